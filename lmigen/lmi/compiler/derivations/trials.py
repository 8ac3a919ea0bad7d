"""Exact random trials of an obligation: tests, counterexamples, and instances that meet its assumptions."""

import math
import random
from collections.abc import Callable, Iterator, Mapping, Sequence
from fractions import Fraction
from functools import partial

import numpy as np
import sympy

from lmigen.lmi.compiler.parse import terms
from lmigen.lmi.compiler.parse.tree import Declared, Expression, Spec, evaluate

from .fields import Clock, Field, Matrix
from .hypotheses import Hypotheses
from .instance import Instance
from .obligations import Obligation

_ATTEMPTS = 24  # at sizes for which the inverses exist and the hypotheses can be met
_SEARCHES = 200  # for an instance with definite matrices
_SMALL = Fraction(1, 64)  # scales random entries, so that the identity beside them decides definiteness
_MOST_DARING = 0.5  # the largest chance that a matrix is not drawn the likely way, reached after a quarter of a search


class Trials:
    """Draws instances of one obligation. The same spec gives the same ones."""

    def __init__(self, obligation: Obligation, hypotheses: Hypotheses, spec: Spec, clock: Clock) -> None:
        self._obligation, self._hypotheses, self._spec, self._clock = obligation, hypotheses, spec, clock
        self._roots = obligation.roots
        parts = list(terms.walk(self._roots))
        used = terms.names(*self._roots)
        sizes = {size for each in parts for size in each.shape}
        used |= {dim.name for size in sizes for dim in size.atoms(sympy.Symbol)}
        self.dims = [name for name in spec.having("dim") if name in used]
        self._names = [each for name, each in spec.declared.items() if name in used and each.role != "dim"]
        # The seed depends on every number in the claim, so that none can be chosen to suit the primes.
        self._chance = random.Random(" ".join(f"{each.operation}{each.name}{each.number}" for each in parts))

    def unequal(self, least: int, count: int, spread: int = 0) -> Iterator[Instance]:
        """Up to `count` modular instances in which all dims differ, and are at least `least`.

        `spread` widens the range that they are drawn from.
        """
        found = 0
        for attempt in range(max(_ATTEMPTS, 2 * count)):
            span = len(self.dims) + 2 + spread + least * ((attempt - found) // 6)
            values = self._chance.sample(range(least, least + span), len(self.dims))
            if attempt < 2:  # each pair of dims comes in both orders
                values.sort(reverse=attempt == 1)
            if instance := self.modular(dict(zip(self.dims, values, strict=True))):
                yield instance
                found += 1
                if found == count:
                    return

    def equal(self) -> Iterator[Instance]:
        """Small modular instances with all dims equal, which may be the only ones that exist."""
        return filter(None, (self.modular(dict.fromkeys(self.dims, size)) for size in (3, 2, 1)))

    def sizes(self, low: int, high: int) -> dict[str, int]:
        """Random dims in this range."""
        return {name: self._chance.randint(low, high) for name in self.dims}

    def modular(self, dims: Mapping[str, int]) -> Instance | None:
        """An instance modulo a random prime, if the assumptions can be met at these sizes."""
        field = Field.modular(self._clock, self._chance)
        return self._instance(field, dims, partial(self._integers, field, dims, 0, field.prime - 1))

    def counterexample(self, dims: Mapping[str, int], fails: Callable[[Instance], bool]) -> Instance | None:
        """A rational instance that fails, with small numbers and no larger sizes than these."""
        sizes = dict(dims)
        for name in sizes:
            for size in range(1, sizes[name]):
                if (instance := self.modular(sizes | {name: size})) and fails(instance):
                    sizes[name] = size
                    break
        field = Field(self._clock)
        for attempt in range(2 * _ATTEMPTS):
            reach = 2 ** (1 + attempt // 4)
            instance = self._instance(field, sizes, partial(self._integers, field, sizes, -reach, reach))
            if instance and fails(instance):
                return instance
        return None

    def can_be_positive(self) -> bool:
        """Whether a rational instance was found in which the matrices assumed definite all are."""
        field = Field(self._clock)
        for attempt in range(_SEARCHES):
            # Not 1, at which too much is definite. A rank condition may need one dim well above the others.
            dims = {name: self._chance.choice((2, 2, 2, 3, 7)[: 1 + attempt]) for name in self.dims}
            draw = partial(self._near_identity, field, dims, min(_MOST_DARING, 2 * attempt / _SEARCHES))
            instance = self._instance(field, dims, draw, [each.matrix for each in self._obligation.positives])
            positives = self._obligation.positives
            if instance and all(field.is_positive(instance.value(each.matrix), each.strictly) for each in positives):
                return True
        return False

    def _instance(
        self,
        field: Field,
        dims: Mapping[str, int],
        draw: Callable[[Declared], Matrix],
        roots: Sequence[Expression] = (),
    ) -> Instance | None:
        try:
            drawn = Instance(field, dims, {each.name: draw(each) for each in self._names})
            instance = self._hypotheses.meet(drawn, draw, self._chance)
            if instance:
                for root in roots or self._roots:
                    instance.value(root)
        except ZeroDivisionError:
            return None
        return instance

    def _integers(self, field: Field, dims: Mapping[str, int], low: int, high: int, declared: Declared) -> Matrix:
        matrix = field.zeros(*(evaluate(size, dims) for size in declared.shape))
        generator = np.random.default_rng(self._chance.getrandbits(64))
        matrix[:] = generator.integers(low, high, matrix.shape, endpoint=True).astype(matrix.dtype)
        if declared.kind == "skew":
            return field.reduce(np.tril(matrix, -1) - np.tril(matrix, -1).T)
        if declared.kind == "symmetric":
            return np.tril(matrix) + np.tril(matrix, -1).T
        return np.triu(np.tril(matrix)) if declared.kind == "diagonal" else matrix

    def _near_identity(self, field: Field, dims: Mapping[str, int], daring: float, declared: Declared) -> Matrix:
        """A small matrix, plus a multiple of the identity if it is symmetric. `daring` is the chance of surprises."""
        matrix = self._integers(field, dims, 1, 3, declared) * _SMALL
        if declared.kind == "skew" or (declared.kind == "matrix" and self._chance.random() >= daring):
            return matrix
        sign = -1 if self._chance.random() < daring / 2 else 1
        power = self._chance.randint(-math.ceil(6 * daring), math.ceil(6 * daring))
        return matrix + field.identity(*matrix.shape) * sign * Fraction(2) ** power
