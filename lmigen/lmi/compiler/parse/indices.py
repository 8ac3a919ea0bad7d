"""Resolving sizes and indices, and checking that each index stays in its range."""

import math
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass
from itertools import chain, count, islice
from typing import Any

import numpy as np
import sympy

from lmigen.base.errors import InputError, suggestion
from lmigen.lmi.compiler import limits

from . import constants
from .sources import Span
from .syntax import Node, descendants
from .tree import ONE, Bound, Declared, Index, Loop, Loops, Size, SumIndex, evaluate, is_nonnegative

_MAX_SIZE_DEGREE = 4  # of a size in the dims: enough for a Kronecker product of Kronecker products
_ZERO = sympy.S.Zero


@dataclass(frozen=True)
class Vocabulary:
    """The `names` that a whole spec declares or defines, and `fresh` names for the indices that the compiler adds."""

    names: frozenset[str] = frozenset()
    fresh: tuple[str, ...] = ()

    @classmethod
    def of(cls, statements: Sequence[Node]) -> "Vocabulary":
        """Collect the names. Fresh ones are, where possible, those that the spec itself uses in its sums."""
        names = frozenset(name for statement in statements for name in _introduced_names(statement))
        taken = names.union(*(_index_names(statement.parts) for statement in statements))
        in_sums = _index_names(part for node in descendants(statements) if node.kind == "total" for part in node.parts)
        numbered = (f"j{k}" for k in count(1) if f"j{k}" not in in_sums)
        candidates = chain(dict.fromkeys([*in_sums, *"jkl"]), numbered)
        fresh = (name for name in candidates if name not in taken)
        return cls(names, tuple(islice(fresh, 2 * limits.MAX_DEPTH + 1)))


def _introduced_names(statement: Node) -> list[str]:
    """List the names that a statement declares or defines."""
    if statement.kind not in ("dim", "data", "var", "search", "let", "output"):
        return []
    head = statement.parts[0]
    targets = head.parts if head.kind in ("names", "declared") else [head]
    return [target.parts[0].text if target.parts else target.text for target in targets]


def _index_names(nodes: Iterable[Node]) -> list[str]:
    """List the indices of the `for` clauses among the nodes, innermost first."""
    return [loop.parts[0].text for node in nodes if node.kind == "loops" for loop in node.parts[::-1]]


class Indices:
    """The `loops` that are open at one place in a statement, their indices by name, and the range checks so far."""

    def __init__(self, declared: Mapping[str, Declared], vocabulary: Vocabulary) -> None:
        self._declared = declared
        self._vocabulary = vocabulary
        self.loops: Loops = ()
        self.named: dict[str, Index] = {}
        self.bounds: list[Bound] = []

    def open_loop(self, loop: Node, max_iterations: int, taken: Collection[str] = ()) -> None:
        """Open a written loop. `max_iterations` limits it together with the loops around it."""
        name, low, high = loop.parts
        if name.text in taken or name.text in self.named:
            raise name.where.error(f"the name {name.text} is in use here, so it cannot be an index. Choose another.")
        unique = name.text
        while unique in self._vocabulary.names or any(outer.symbol.name == unique for outer in self.loops):
            unique += "_"
        self._open(Loop(Index(unique), self.integer(low), self.integer(high)), loop.where, max_iterations)
        self.named = {**self.named, name.text: self.loops[-1].symbol}

    def open_family(self, counts: Sequence[Node]) -> None:
        """Open a loop from 1 to each count of a declared family."""
        for name, node in zip(self._vocabulary.fresh, counts, strict=False):
            self._open(Loop(Index(name), ONE, self.size(node)), node.where, limits.MAX_MEMBERS)

    def _open(self, loop: Loop, where: Span, max_iterations: int) -> None:
        self.loops += (loop,)
        subject = "an index has values"
        self.bounds.append(Bound(where, self.loops, max_iterations, subject, loop.symbol, _ZERO, sympy.oo))

    def sum_index(self, depth: int) -> SumIndex:
        """Return the bound variable for a sum in which others are nested to this depth."""
        return SumIndex(self._vocabulary.fresh[depth])

    def require(self, where: Span, subject: str, value: Size, least: Size, most: Size = sympy.oo) -> None:
        """Record the check least <= value <= most, for all iterations of the open loops."""
        self.bounds.append(Bound(where, self.loops, limits.MAX_SUMMANDS, subject, value, least, most))

    def size(self, node: Node) -> Size:
        """Resolve a number of rows, columns or members, which must not be negative."""
        size = self.integer(node)
        if not is_nonnegative(size):
            self.require(node.where, "a size has values", size, _ZERO)
        return size

    def integer(self, node: Node) -> Size:
        """Resolve a polynomial in the dims and the indices, with integer coefficients."""
        if node.kind == "NAME":
            return self._name(node)
        result = self._polynomial(node)
        if max(map(abs, result.as_coefficients_dict().values())) > limits.MAX_SIZE:
            raise node.where.error(f"this size is above {limits.MAX_SIZE}. Use a smaller one.")
        return result

    def _polynomial(self, node: Node) -> Size:
        operators, operands = [part.text for part in node.parts[1::2]], node.parts[::2]
        if node.kind == "NUMBER" and constants.literal(node).denominator == 1:
            return sympy.Integer(constants.literal(node).numerator)
        if node.kind == "signed":
            return self._signed(node.parts[0].text, node.parts[1])
        if node.kind == "sum":
            return sympy.Add(*map(self._signed, ["+", *operators], operands))
        if node.kind == "product" and set(operators) == {"*"}:
            factors = [self.integer(operand) for operand in operands]
            if sum(sympy.total_degree(factor) for factor in factors if factor.free_symbols) > _MAX_SIZE_DEGREE:
                raise node.where.error(
                    f"this size multiplies more than {_MAX_SIZE_DEGREE} dims. Give it a dim of its own."
                )
            return sympy.expand(math.prod(factors))
        raise node.where.error(
            f"{node.where.text} is not a size or an index. Add, subtract and multiply dims, indices and whole "
            "numbers: 2*n + m - 1"
        )

    def _signed(self, sign: str, node: Node) -> Size:
        return -self.integer(node) if sign == "-" else self.integer(node)

    def _name(self, node: Node) -> Size:
        if node.text in self.named:
            return self.named[node.text]
        dims = [name for name, entry in self._declared.items() if entry.role == "dim"]
        if node.text not in dims:
            advice = suggestion(node.text, [*dims, *self.named]) or (
                f" Declare it first, with: dim {node.text}. An index needs: for {node.text} in 1..N"
            )
            raise node.where.error(f"{node.text} is not a dim.{advice}")
        return sympy.Symbol(node.text)


def require_possible(bound: Bound) -> None:
    """Raise an InputError if a range check fails at all dims at which its loops are not empty.

    Any other check has to wait for `require_within`, when the dims are known.
    """
    lengths = [loop.high - loop.low + 1 for loop in bound.loops]
    if any(length.has(Index) or is_nonnegative(-length) for length in lengths):
        return
    for violation in (bound.least - bound.value, bound.value - bound.most):
        if violation.has(sympy.oo, -sympy.oo):
            continue
        worst = _worst_iteration(violation, bound.loops)
        if is_nonnegative(sympy.expand(violation.xreplace(worst)) - 1):
            place = {index.name: end for index, end in worst.items() if violation.has(index)}
            value, least, most = (size.xreplace(worst) for size in (bound.value, bound.least, bound.most))
            raise _out_of_range(bound, place, value, least, most)


def _worst_iteration(violation: Size, loops: Loops) -> dict[Index, Size]:
    """Put each index at the end of its range towards which the violation grows."""
    ends: dict[Index, Size] = {}
    for index, low, high in loops:
        end = high if violation.coeff(index).is_positive else low
        ends[index] = end.xreplace(ends)
    return ends


def require_within(bounds: Sequence[Bound], dims: Mapping[str, int]) -> None:
    """Raise an InputError if, at these dims, an index leaves its range or a family is too large."""
    for bound in bounds:
        values, iterations = _enumerate_iterations(bound, dims)
        value, least, most = (
            np.broadcast_to(np.inf if size is sympy.oo else evaluate(size, values), iterations)
            for size in (bound.value, bound.least, bound.most)
        )
        violations = np.flatnonzero((value < least) | (value > most))
        if violations.size:
            first = violations[0]
            used = sympy.Tuple(bound.value, bound.least, bound.most).free_symbols
            place = {loop.symbol.name: int(values[loop.symbol.name][first]) for loop in bound.loops}
            place |= {name: size for name, size in dims.items() if sympy.Symbol(name) in used}
            upper = sympy.oo if np.isinf(most[first]) else int(most[first])
            raise _out_of_range(bound, place, int(value[first]), int(least[first]), upper)


def _enumerate_iterations(bound: Bound, dims: Mapping[str, int]) -> tuple[dict[str, Any], int]:
    """Return the dims together with an array of each index's value in each iteration, and the number of iterations."""
    sizes = {name: float(size) for name, size in dims.items()}  # floats, since numpy's integers would wrap around
    indices: dict[str, Any] = {}
    iterations = 1
    for index, *ends in bound.loops:
        low, high = (np.broadcast_to(evaluate(end, sizes | indices), iterations) for end in ends)
        lengths = np.maximum(high - low + 1.0, 0)
        iterations = int(lengths.sum())
        if iterations > bound.max_iterations:
            raise bound.where.error(
                f"this counts to {iterations} at these sizes, and the limit is {bound.max_iterations}. Use fewer."
            )
        repeats = lengths.astype(int)
        indices = {name: np.repeat(values, repeats) for name, values in indices.items()}
        indices[index.name] = np.arange(iterations) + np.repeat(low + lengths - np.cumsum(lengths), repeats)
    return sizes | indices, iterations


def _out_of_range(bound: Bound, place: Mapping[str, Any], value: Any, least: Any, most: Any) -> InputError:
    at = f" at {', '.join(f'{name} = {each}' for name, each in place.items())}" if place else ""
    allowed = f"from {least} on" if most is sympy.oo else f"from {least} to {most}"
    return bound.where.error(
        f"{bound.where.text} is out of range{at}: {bound.subject} {allowed}, and this needs {value}. "
        "Correct the index, its range or the sizes."
    )
