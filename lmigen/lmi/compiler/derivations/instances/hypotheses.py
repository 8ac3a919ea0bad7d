"""Turning a random instance into one that satisfies a claim's hypotheses.

A *definition* (N == EXPRESSION, or M*N == I) is satisfied by computing the names in N. Every solution arises in this
way, so random instances are generic among all solutions. Any other hypothesis is *implicit*. It is satisfied by a
heuristic search that can miss whole components of the solution set: A*B == 0 gives B = 0 for almost every A. Such
instances can refute a claim, but never make it `tested`.
"""

import random
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from fractions import Fraction
from functools import cache

import numpy as np

from lmigen.lmi.compiler import limits
from lmigen.lmi.compiler.parse import terms
from lmigen.lmi.compiler.parse.tree import Claim, Declared, Expression

from .fields import Matrix
from .instance import Instance

Draw = Callable[[Declared], Matrix]  # returns a random value for a declared name
_LINEAR_OPERATIONS = ("let", "sum", "negate", "transpose", "he", "trace", "block")
_TRANSPOSE_SIGNS = {"symmetric": 1, "skew": -1}


@dataclass(frozen=True)
class Definition:
    """target == value, where `target` is a name or a block matrix of names."""

    target: Expression
    value: Expression


def inverse_pair(hypothesis: Claim) -> tuple[Expression, ...]:
    """Return (M, N) if the hypothesis is M*N == I with both square, and otherwise ()."""
    left, right = terms.unwrapped(hypothesis.left), terms.unwrapped(hypothesis.right)
    for product, other in ((left, right), (right, left)):
        is_inverse = product.operation == "product" and other.operation == "identity"
        if is_inverse and all(factor.shape == other.shape for factor in product.operands):
            return product.operands
    return ()


class Hypotheses:
    """The `given` hypotheses, split into `definitions`, in an order in which they can be computed, and `implicit`."""

    def __init__(self, given: Sequence[Claim], declared: Mapping[str, Declared]) -> None:
        self.given = given
        self._declared = declared
        self.definitions: list[Definition] = []
        self.implicit = list(given)
        while True:
            found = self._last_definition()
            if found is None:
                break
            hypothesis, definition = found
            self.implicit.remove(hypothesis)
            self.definitions.insert(0, definition)

    def satisfy(self, instance: Instance, draw: Draw, rng: random.Random) -> Instance | None:
        """Change the instance's values so that each hypothesis holds exactly. Return None if that fails."""
        instance = self.apply_definitions(self._solve_implicit(instance, draw, rng))
        if not all(_has_structure(self._declared[name], value, instance) for name, value in instance.values.items()):
            return None
        return instance if all(_holds(hypothesis, instance) for hypothesis in self.given) else None

    def apply_definitions(self, instance: Instance) -> Instance:
        """Compute the defined names from the others. Raises ZeroDivisionError where an inverse does not exist."""
        for definition in self.definitions:
            value = instance.value(definition.value)
            instance = instance.with_values(dict(_unpack(definition.target, value, instance)))
        return instance

    def _last_definition(self) -> tuple[Claim, Definition] | None:
        """Find a remaining hypothesis that defines names on which no other remaining one depends."""
        for hypothesis in self.implicit:
            others = [side for each in self.implicit if each is not hypothesis for side in (each.left, each.right)]
            for definition in self._candidate_definitions(hypothesis):
                defined = terms.arranged_names(definition.target)
                defines_dim = any(self._declared[name].role == "dim" for name in defined)
                if defined and not defines_dim and defined.isdisjoint(terms.names(definition.value, *others)):
                    return hypothesis, definition
        return None

    def _candidate_definitions(self, hypothesis: Claim) -> list[Definition]:
        """List the ways to solve the hypothesis, unstructured targets first: in P == A, a symmetric P defines A."""
        candidates = [Definition(hypothesis.left, hypothesis.right), Definition(hypothesis.right, hypothesis.left)]
        pair = inverse_pair(hypothesis)
        if pair:
            candidates += [Definition(pair[1], terms.inverted(pair[0])), Definition(pair[0], terms.inverted(pair[1]))]
        return sorted(candidates, key=self._has_structured_target)

    def _has_structured_target(self, definition: Definition) -> bool:
        kinds = {self._declared[name].kind for name in terms.arranged_names(definition.target)}
        return not kinds.isdisjoint(("symmetric", "diagonal", "skew"))

    def _solve_implicit(self, instance: Instance, draw: Draw, rng: random.Random) -> Instance:
        """Try to satisfy each implicit hypothesis in turn, preferably through names that no earlier one uses."""
        fixed: set[str] = set()
        for count, hypothesis in enumerate(self.implicit, 1):
            used = terms.names(hypothesis.left, hypothesis.right) & set(instance.values)
            free = sorted(used - fixed) or sorted(used)
            rng.shuffle(free)
            so_far = self.implicit[:count]
            if not _holds(hypothesis, instance):
                candidates = self._candidate_solutions(so_far, instance, free, draw, rng)
                instance = next((each for each in candidates if all(_holds(h, each) for h in so_far)), instance)
            fixed |= used
        return instance

    def _candidate_solutions(
        self, hypotheses: Sequence[Claim], instance: Instance, free: Sequence[str], draw: Draw, rng: random.Random
    ) -> Iterator[Instance]:
        """Yield solutions of the last hypothesis for one name, and of all for several in which they are affine."""
        residuals = [terms.minus(each.left, each.right) for each in hypotheses]
        names = [*free, *sorted(terms.names(*residuals) & set(instance.values) - set(free))]
        groups = [[name] for name in free]
        groups += [_affine_names(residuals, names[start:] + names[:start]) for start in range(len(names))]
        for group in dict.fromkeys(map(tuple, map(sorted, filter(None, groups)))):
            start = instance.with_values({name: draw(self._declared[name]) for name in group})
            solution = _solve_affine(residuals, start, [self._declared[name] for name in group])
            if solution:
                yield solution
        # Diagonal matrices of 0, 1 and -1 solve many nonlinear equations, such as U'*U == I and P*P == P.
        for entries in ((1, -1), (0, 1), (1,)):
            values = {name: instance.field.identity(*instance.values[name].shape) for name in free}
            for value in values.values():
                for index in range(min(value.shape)):
                    value[index, index] = rng.choice(entries)
            yield instance.with_values(values)


def _holds(hypothesis: Claim, instance: Instance) -> bool:
    try:
        return bool((instance.value(hypothesis.left) == instance.value(hypothesis.right)).all())
    except ZeroDivisionError:
        return False


def _has_structure(declared: Declared, value: Matrix, instance: Instance) -> bool:
    """Return whether the value is symmetric, skew or diagonal, if it is declared so."""
    if declared.kind == "skew":
        return not instance.field.reduce(value + value.T).any()
    if declared.kind == "diagonal":
        return bool(np.count_nonzero(value) == np.count_nonzero(value.diagonal()))
    return declared.kind != "symmetric" or bool((value == value.T).all())


def _unpack(target: Expression, value: Matrix, instance: Instance) -> Iterator[tuple[str, Matrix]]:
    """Yield each name in the target with its block of the value."""
    if target.operation == "name":
        yield target.name, value
    elif target.operation == "block":
        for rows, block_row in zip(instance.slices(target.rows), target.grid, strict=True):
            for columns, entry in zip(instance.slices(target.columns), block_row, strict=True):
                yield from _unpack(entry, value[rows, columns], instance)
    else:
        yield from _unpack(target.operands[0], value.T if target.operation == "transpose" else value, instance)


def _free_entries(kind: str, shape: tuple[int, ...]) -> list[tuple[int, ...]]:
    """List the entries that determine a matrix of this kind."""
    entries = list(np.ndindex(shape))
    if kind == "matrix":
        return entries
    if kind == "symmetric":
        return [(i, j) for i, j in entries if i >= j]
    if kind == "skew":
        return [(i, j) for i, j in entries if i > j]
    return [(i, j) for i, j in entries if i == j]


def _affine_names(residuals: Sequence[Expression], names: Sequence[str]) -> list[str]:
    """Take the names in turn, and keep each with which the residuals are still affine in all that are kept."""

    @cache
    def degree(node: Expression, chosen: tuple[str, ...]) -> int:
        degrees = [degree(operand, chosen) for operand in node.operands]
        if node.operation == "name":
            return 1 if node.name in chosen else 0
        if node.operation in _LINEAR_OPERATIONS:
            return max(degrees)
        if node.operation == "quotient":
            return degrees[0] + 2 * degrees[1]
        return sum(degrees) if node.operation in ("product", "kron", "entrywise") else 2 * sum(degrees)

    kept: list[str] = []
    for name in names:
        if all(degree(residual, (*kept, name)) <= 1 for residual in residuals):
            kept.append(name)
    return kept


def _solve_affine(residuals: Sequence[Expression], start: Instance, unknowns: Sequence[Declared]) -> Instance | None:
    """Solve residuals = 0 for some names by a Newton step from `start`, which is exact if they are affine in them."""
    field = start.field
    entries = [(each, place) for each in unknowns for place in _free_entries(each.kind, start.values[each.name].shape)]
    if len(entries) > limits.MAX_UNKNOWNS:
        return None

    def stepped(step: Mapping[int, int | Fraction]) -> Instance:
        values = {each.name: start.values[each.name].copy() for each in unknowns}
        for index, change in step.items():
            unknown, (i, j) = entries[index]
            value = values[unknown.name]
            value[i, j] += change
            if unknown.kind in _TRANSPOSE_SIGNS:
                value[j, i] = _TRANSPOSE_SIGNS[unknown.kind] * value[i, j]
        return start.with_values({name: field.reduce(value) for name, value in values.items()})

    def residual(instance: Instance) -> Matrix:
        return np.concatenate([instance.value(each).ravel() for each in residuals])

    try:
        at_start = residual(start)
        jacobian = [residual(stepped({index: 1})) - at_start for index in range(len(entries))]
    except ZeroDivisionError:
        return None
    reduced, pivots = field.row_reduce(field.reduce(np.column_stack([*jacobian, -at_start])))
    if len(entries) in pivots:  # the linear system is inconsistent
        return None
    return stepped({pivot: reduced[row, -1] for row, pivot in enumerate(pivots)})
