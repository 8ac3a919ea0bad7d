"""Drawing exact random instances of an obligation, in which its hypotheses hold and its inverses exist."""

import math
import random
from collections.abc import Iterator, Mapping, Sequence
from fractions import Fraction
from functools import partial

import numpy as np
import sympy

from lmigen.lmi.compiler.derivations.deadline import Deadline
from lmigen.lmi.compiler.derivations.obligations import Obligation
from lmigen.lmi.compiler.parse import terms
from lmigen.lmi.compiler.parse.tree import Declared, Expression, Spec, evaluate

from .fields import Field, Matrix
from .hypotheses import Draw, Hypotheses
from .instance import Instance

_MAX_ATTEMPTS = 24  # to find dims at which the inverses exist and the hypotheses can be satisfied
_DEFINITE_FRACTION = 0.75  # of the small symmetric matrices and scalars
_PERTURBATION = Fraction(1, 64)  # scales the random entries that are added to a multiple of I


class Sampler:
    """Draws instances of one obligation, reproducibly. `dims` and `names` list what it depends on."""

    def __init__(self, obligation: Obligation, hypotheses: Hypotheses, spec: Spec, deadline: Deadline) -> None:
        self._roots = obligation.roots
        self._hypotheses = hypotheses
        self._deadline = deadline
        nodes = list(terms.walk(self._roots))
        self._sizes = {size for node in nodes for size in node.shape}
        used = terms.names(*self._roots) | {dim.name for dim in sympy.Tuple(*self._sizes).atoms(sympy.Symbol)}
        self.dims = [name for name in spec.having("dim") if name in used]
        self.names = [each for name, each in spec.declared.items() if name in used and each.role != "dim"]
        # The seed depends on every number in the claim, so that none can be chosen to suit the primes.
        self.rng = random.Random(" ".join(f"{node.operation}{node.name}{node.number}" for node in nodes))

    def largest_size(self, dims: Mapping[str, int]) -> int:
        """Return the largest number of rows or columns of any matrix at these dims."""
        return int(max(evaluate(size, dims) for size in self._sizes))

    def with_distinct_dims(self, smallest: int, count: int) -> Iterator[Instance]:
        """Yield up to `count` modular instances in which all dims differ and are at least `smallest`."""
        found = 0
        for attempt in range(_MAX_ATTEMPTS):
            failures = attempt - found
            width = len(self.dims) + 2 + smallest * (failures // 6)
            values = self.rng.sample(range(smallest, smallest + width), len(self.dims))
            if attempt < 2:  # so that each pair of dims comes in both orders
                values.sort(reverse=attempt == 1)
            instance = self.modular(dict(zip(self.dims, values, strict=True)))
            if instance:
                yield instance
                found += 1
                if found == count:
                    return

    def with_equal_dims(self) -> Iterator[Instance]:
        """Yield small modular instances with all dims equal, which may be the only ones that exist."""
        return filter(None, (self.modular(dict.fromkeys(self.dims, size)) for size in (3, 2, 1)))

    def modular(self, dims: Mapping[str, int]) -> Instance | None:
        """Draw a uniformly random instance over a random prime field, or return None if the draw is not admissible."""
        field = Field.modular(self._deadline, self.rng)
        return self.instance(field, dims, partial(self._integers, field, dims, 0, field.prime - 1), self._roots)

    def rational(self, dims: Mapping[str, int], max_entry: int) -> Instance | None:
        """Draw a rational instance from integers of at most this magnitude, or return None if it is not admissible."""
        field = Field(self._deadline)
        return self.instance(field, dims, partial(self._integers, field, dims, -max_entry, max_entry), self._roots)

    def admits(self, dims: Mapping[str, int]) -> bool:
        """Return whether no size is negative at these dims."""
        return all(evaluate(size, dims) >= 0 for size in self._sizes)

    def base_point(self, required: Sequence[Expression]) -> Instance | None:
        """Draw a base point, as `size_bound` defines it. Return None if a `required` expression has no value there."""
        field = Field.modular(self._deadline, self.rng)
        dims = dict.fromkeys(self.dims, 1)
        instance = Instance(field, dims, {each.name: self._base_value(field, dims, each) for each in self.names})
        try:
            instance = self._hypotheses.apply_definitions(instance)
            for expression in required:
                instance.value(expression)
        except ZeroDivisionError:
            return None
        return instance

    def instance(
        self, field: Field, dims: Mapping[str, int], draw: Draw, required: Sequence[Expression]
    ) -> Instance | None:
        """Draw values and make them satisfy the identities. Return None unless the `required` expressions exist."""
        if not self.admits(dims):
            return None
        try:
            drawn = Instance(field, dims, {each.name: draw(each) for each in self.names})
            instance = self._hypotheses.satisfy(drawn, draw, self.rng)
            if instance:
                for expression in required:
                    instance.value(expression)
        except ZeroDivisionError:
            return None
        return instance

    def _integers(self, field: Field, dims: Mapping[str, int], low: int, high: int, declared: Declared) -> Matrix:
        """Draw a matrix of the declared structure whose independent entries are uniform on low..high."""
        matrix = field.zeros(*(evaluate(size, dims) for size in declared.shape))
        generator = np.random.default_rng(self.rng.getrandbits(64))
        matrix[:] = generator.integers(low, high, matrix.shape, endpoint=True).astype(matrix.dtype)
        return field.reduce(with_structure(matrix, declared.kind))

    def _base_value(self, field: Field, dims: Mapping[str, int], declared: Declared) -> Matrix:
        rows, columns = declared.shape
        if rows.is_number and columns.is_number:
            return self._integers(field, dims, 0, field.prime - 1, declared)
        shape = evaluate(rows, dims), evaluate(columns, dims)
        if rows == columns and declared.kind != "skew":
            return field.identity(*shape) * self.rng.randrange(field.prime)
        return field.zeros(*shape)

    def small(self, field: Field, dims: Mapping[str, int], declared: Declared) -> Matrix:
        """Draw a matrix of small integers. One that can be positive definite is so more often than not."""
        matrix = self._integers(field, dims, -2, 2, declared)
        if declared.kind in ("matrix", "skew") or self.rng.random() > _DEFINITE_FRACTION:
            return matrix
        factor = self._integers(field, dims, -1, 1, declared)
        return field.multiply(factor, factor) + field.identity(*matrix.shape) * self.rng.choice((1, 1, 2))

    def near_identity(self, field: Field, dims: Mapping[str, int], variety: float, declared: Declared) -> Matrix:
        """Draw a rational matrix that is likely to make others definite.

        At `variety` 0, scalars and symmetric matrices are close to I and the others close to 0. A larger value, up to
        1, makes other signs and scales more likely.
        """
        perturbation = self._integers(field, dims, 1, 3, declared) * _PERTURBATION
        if declared.kind == "skew" or (declared.kind == "matrix" and self.rng.random() >= variety):
            return perturbation
        sign = -1 if self.rng.random() < variety / 2 else 1
        max_exponent = math.ceil(6 * variety)
        scale = Fraction(2) ** self.rng.randint(-max_exponent, max_exponent)
        return perturbation + field.identity(*perturbation.shape) * sign * scale


def with_structure(matrix: Matrix, kind: str) -> Matrix:
    """Return the skew, symmetric or diagonal matrix that the lower triangle gives. Other kinds stay as they are."""
    if kind == "skew":
        return np.tril(matrix, -1) - np.tril(matrix, -1).T
    if kind == "symmetric":
        return np.tril(matrix) + np.tril(matrix, -1).T
    if kind == "diagonal":
        return np.triu(np.tril(matrix))
    return matrix
