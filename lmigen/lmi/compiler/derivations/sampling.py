"""Drawing exact random instances of an obligation, in which its hypotheses hold and its inverses exist."""

import math
import random
from collections.abc import Iterator, Mapping, Sequence
from fractions import Fraction
from functools import partial

import numpy as np
import sympy

from lmigen.lmi.compiler.parse import terms
from lmigen.lmi.compiler.parse.tree import Declared, Expression, Spec, evaluate

from .deadline import Deadline
from .fields import Field, Matrix
from .hypotheses import Draw, Hypotheses
from .instance import Instance
from .obligations import Obligation

_MAX_ATTEMPTS = 24  # to find dims at which the inverses exist and the hypotheses can be satisfied
_PERTURBATION = Fraction(1, 64)  # scales the random entries that are added to a multiple of I


class Sampler:
    """Draws instances of one obligation, reproducibly. `dims` lists the dims that it depends on."""

    def __init__(self, obligation: Obligation, hypotheses: Hypotheses, spec: Spec, deadline: Deadline) -> None:
        self._roots = obligation.roots
        self._hypotheses = hypotheses
        self._deadline = deadline
        nodes = list(terms.walk(self._roots))
        self._sizes = {size for node in nodes for size in node.shape}
        used = terms.names(*self._roots) | {dim.name for dim in sympy.Tuple(*self._sizes).atoms(sympy.Symbol)}
        self.dims = [name for name in spec.having("dim") if name in used]
        self._names = [each for name, each in spec.declared.items() if name in used and each.role != "dim"]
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
        return self._instance(field, dims, partial(self._integers, field, dims, 0, field.prime - 1), self._roots)

    def rational(self, dims: Mapping[str, int], max_entry: int) -> Instance | None:
        """Draw a rational instance from integers of at most this magnitude, or return None if it is not admissible."""
        field = Field(self._deadline)
        return self._instance(field, dims, partial(self._integers, field, dims, -max_entry, max_entry), self._roots)

    def near_identity(self, dims: Mapping[str, int], variety: float, required: Sequence[Expression]) -> Instance | None:
        """Draw a rational instance that is likely to make matrices definite, or return None if it is not admissible.

        At `variety` 0, scalars and symmetric matrices are close to I and the others close to 0. A larger value, up to
        1, makes other signs and scales more likely. Only the `required` expressions need to have a value.
        """
        field = Field(self._deadline)
        return self._instance(field, dims, partial(self._near_identity, field, dims, variety), required)

    def base_point(self, required: Sequence[Expression]) -> Instance | None:
        """Draw a base point, as `size_bound` defines it. Return None if a `required` expression has no value there."""
        field = Field.modular(self._deadline, self.rng)
        dims = dict.fromkeys(self.dims, 1)
        instance = Instance(field, dims, {each.name: self._base_value(field, dims, each) for each in self._names})
        try:
            instance = self._hypotheses.apply_definitions(instance)
            for expression in required:
                instance.value(expression)
        except ZeroDivisionError:
            return None
        return instance

    def _instance(
        self, field: Field, dims: Mapping[str, int], draw: Draw, required: Sequence[Expression]
    ) -> Instance | None:
        if any(evaluate(size, dims) < 0 for size in self._sizes):
            return None
        try:
            drawn = Instance(field, dims, {each.name: draw(each) for each in self._names})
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
        if declared.kind == "skew":
            return field.reduce(np.tril(matrix, -1) - np.tril(matrix, -1).T)
        if declared.kind == "symmetric":
            return np.tril(matrix) + np.tril(matrix, -1).T
        if declared.kind == "diagonal":
            return np.triu(np.tril(matrix))
        return matrix

    def _base_value(self, field: Field, dims: Mapping[str, int], declared: Declared) -> Matrix:
        rows, columns = declared.shape
        if rows.is_number and columns.is_number:
            return self._integers(field, dims, 0, field.prime - 1, declared)
        shape = evaluate(rows, dims), evaluate(columns, dims)
        if rows == columns and declared.kind != "skew":
            return field.identity(*shape) * self.rng.randrange(field.prime)
        return field.zeros(*shape)

    def _near_identity(self, field: Field, dims: Mapping[str, int], variety: float, declared: Declared) -> Matrix:
        perturbation = self._integers(field, dims, 1, 3, declared) * _PERTURBATION
        if declared.kind == "skew" or (declared.kind == "matrix" and self.rng.random() >= variety):
            return perturbation
        sign = -1 if self.rng.random() < variety / 2 else 1
        max_exponent = math.ceil(6 * variety)
        scale = Fraction(2) ** self.rng.randint(-max_exponent, max_exponent)
        return perturbation + field.identity(*perturbation.shape) * sign * scale
