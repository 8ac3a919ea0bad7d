"""Random instances that meet a claim's hypotheses.

A hypothesis that defines names (N == ..., or M*N == I) is met by computing them. Every solution arises so, and
random instances then stand for all. Any other hypothesis is met by a search that may miss whole families of
solutions: A*B == 0 gives B = 0 for almost every A. Such instances can refute a claim, but never pass it.
"""

import random
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from fractions import Fraction

import numpy as np

from lmigen.lmi.compiler import limits
from lmigen.lmi.compiler.parse import terms
from lmigen.lmi.compiler.parse.tree import Claim, Declared, Expression

from .fields import Matrix
from .instance import Instance

Draw = Callable[[Declared], Matrix]
_MIRRORS = {"symmetric": 1, "skew": -1}


@dataclass(frozen=True)
class Definition:
    """The names that `target` arranges are the blocks of `value`."""

    target: Expression
    value: Expression


def inverse_pair(hypothesis: Claim) -> tuple[Expression, ...]:
    """M and N, if the hypothesis is M*N == I with both square."""
    left, right = terms.unwrapped(hypothesis.left), terms.unwrapped(hypothesis.right)
    for product, other in ((left, right), (right, left)):
        is_inverse = product.operation == "product" and other.operation == "identity"
        if is_inverse and all(factor.shape == other.shape for factor in product.operands):
            return product.operands
    return ()


class Hypotheses:
    """The definitions among the hypotheses, in an order in which they can be computed, and the `others`."""

    def __init__(self, given: Sequence[Claim], declared: Mapping[str, Declared]) -> None:
        self.given, self._declared = given, declared
        self.definitions: list[Definition] = []
        self.others = list(given)
        while found := next(self._last_definitions(), None):
            self.others.remove(found[0])
            self.definitions.insert(0, found[1])

    def _last_definitions(self) -> Iterator[tuple[Claim, Definition]]:
        """The hypotheses that define names on which no remaining one depends."""
        for hypothesis in self.others:
            rest = [side for each in self.others if each is not hypothesis for side in (each.left, each.right)]
            readings = [(hypothesis.left, hypothesis.right), (hypothesis.right, hypothesis.left)]
            if pair := inverse_pair(hypothesis):
                readings += [(pair[1], terms.inverted(pair[0])), (pair[0], terms.inverted(pair[1]))]
            for target, value in sorted(readings, key=lambda reading: self._is_structured(reading[0])):
                defined = terms.pattern(target)
                has_dim = any(self._declared[name].role == "dim" for name in defined)
                if defined and not has_dim and defined.isdisjoint(terms.names(value, *rest)):
                    yield hypothesis, Definition(target, value)

    def _is_structured(self, target: Expression) -> bool:
        """Whether it has a name that cannot take any value. In P == A, it is A that a symmetric P defines."""
        return any(self._declared[name].kind in ("symmetric", "diagonal", "skew") for name in terms.pattern(target))

    def meet(self, instance: Instance, draw: Draw, chance: random.Random) -> Instance | None:
        """The instance with values changed so that each hypothesis holds exactly, or None if that fails."""
        fixed: set[str] = set()
        for hypothesis in self.others:
            used = terms.names(hypothesis.left, hypothesis.right) & set(instance.values)
            free = sorted(used - fixed) or sorted(used)
            chance.shuffle(free)
            if not _holds(hypothesis, instance):
                candidates = self._candidates(hypothesis, instance, free, draw, chance)
                instance = next((each for each in candidates if _holds(hypothesis, each)), instance)
            fixed |= used
        for definition in self.definitions:
            instance = instance.changed(dict(_assigned(definition.target, instance.value(definition.value), instance)))
        is_typed = all(_has_kind(self._declared[name], value, instance) for name, value in instance.values.items())
        return instance if is_typed and all(_holds(each, instance) for each in self.given) else None

    def _candidates(
        self, hypothesis: Claim, instance: Instance, free: Sequence[str], draw: Draw, chance: random.Random
    ) -> Iterator[Instance]:
        residual = terms.minus(hypothesis.left, hypothesis.right)
        for name in free:
            if solved := _solved(residual, instance, self._declared[name], draw(self._declared[name])):
                yield solved
        # Diagonals of 0, 1 and -1 meet many equations that are not linear, such as U'*U == I and P*P == P.
        for choices in ((1, -1), (0, 1), (1,)):
            values = {name: instance.field.identity(*instance.values[name].shape) for name in free}
            for value in values.values():
                for index in range(min(value.shape)):
                    value[index, index] = chance.choice(choices)
            yield instance.changed(values)


def _holds(hypothesis: Claim, instance: Instance) -> bool:
    try:
        return bool((instance.value(hypothesis.left) == instance.value(hypothesis.right)).all())
    except ZeroDivisionError:
        return False


def _has_kind(declared: Declared, value: Matrix, instance: Instance) -> bool:
    if declared.kind == "skew":
        return not instance.field.reduce(value + value.T).any()
    if declared.kind == "diagonal":
        return bool(np.count_nonzero(value) == np.count_nonzero(value.diagonal()))
    return declared.kind != "symmetric" or bool((value == value.T).all())


def _assigned(target: Expression, value: Matrix, instance: Instance) -> Iterator[tuple[str, Matrix]]:
    if target.operation == "name":
        yield target.name, value
    elif target.operation == "block":
        for rows, line in zip(instance.slices(target.rows), target.grid, strict=True):
            for columns, entry in zip(instance.slices(target.columns), line, strict=True):
                yield from _assigned(entry, value[rows, columns], instance)
    else:
        yield from _assigned(target.operands[0], value.T if target.operation == "transpose" else value, instance)


def _solved(residual: Expression, instance: Instance, unknown: Declared, start: Matrix) -> Instance | None:
    """The instance in which one name makes the residual zero, provided that the residual is affine in it."""
    field = instance.field
    places = [
        (i, j)
        for i, j in np.ndindex(start.shape)
        if unknown.kind == "matrix" or (i == j and unknown.kind != "skew") or (unknown.kind in _MIRRORS and i > j)
    ]
    if len(places) > limits.UNKNOWNS:
        return None

    def moved(amounts: Mapping[int, int | Fraction]) -> Instance:
        value = start.copy()
        for index, amount in amounts.items():
            i, j = places[index]
            value[i, j] += amount
            if unknown.kind in _MIRRORS:
                value[j, i] = _MIRRORS[unknown.kind] * value[i, j]
        return instance.changed({unknown.name: field.reduce(value)})

    try:
        base = moved({}).value(residual).ravel()
        slopes = [moved({index: 1}).value(residual).ravel() - base for index in range(len(places))]
    except ZeroDivisionError:
        return None
    reduced, pivots = field.echelon(field.reduce(np.column_stack([*slopes, -base])))
    return None if len(places) in pivots else moved({pivot: reduced[row, -1] for row, pivot in enumerate(pivots)})
