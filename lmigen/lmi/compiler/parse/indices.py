"""Sizes and indices as a spec writes them, and the check that each index stays in its range."""

import math
from collections.abc import Collection, Mapping, Sequence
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

_DEGREE = 4  # of a size in the dims: enough for a Kronecker product of Kronecker products
_ZERO = sympy.S.Zero


@dataclass(frozen=True)
class Vocabulary:
    """The names that a whole spec declares or defines, and names for the indices of sums that nothing else has."""

    names: frozenset[str] = frozenset()
    spare: tuple[str, ...] = ()

    @classmethod
    def of(cls, statements: Sequence[Node]) -> "Vocabulary":
        def counters(nodes: Sequence[Node]) -> list[str]:
            return [loop.parts[0].text for node in nodes if node.kind == "loops" for loop in node.parts[::-1]]

        heads = [each.parts[0] for each in statements if each.kind in ("dim", "data", "var", "search", "let", "output")]
        targets = [
            target for head in heads for target in (head.parts if head.kind in ("names", "declared") else [head])
        ]
        names = frozenset((target.parts or [target])[0].text for target in targets)
        taken = names.union(*(counters(statement.parts) for statement in statements))
        summed = [name for node in descendants(statements) if node.kind == "total" for name in counters(node.parts)]
        letters = chain(dict.fromkeys([*summed, *"jkl"]), (f"j{k}" for k in count(1) if f"j{k}" not in summed))
        return cls(names, tuple(islice((name for name in letters if name not in taken), 2 * limits.DEPTH + 1)))


class Indices:
    """The loops that are open at one place in a statement, and the bounds that the statement has needed."""

    def __init__(self, declared: Mapping[str, Declared], vocabulary: Vocabulary) -> None:
        self._declared, self._vocabulary = declared, vocabulary
        self.loops: Loops = ()
        self.named: dict[str, Index] = {}
        self.bounds: list[Bound] = []

    def enter(self, written: Node, turns: int, taken: Collection[str] = ()) -> None:
        """Open a loop. With those around it, it may make this many turns."""
        name, low, high = written.parts
        if name.text in taken or name.text in self.named:
            raise name.where.error(f"the name {name.text} is in use here, so it cannot be an index. Choose another.")
        unique = name.text
        while unique in self._vocabulary.names or any(loop.symbol.name == unique for loop in self.loops):
            unique += "_"
        self._open(Loop(Index(unique), self.whole(low), self.whole(high)), written.where, turns)
        self.named = {**self.named, name.text: self.loops[-1].symbol}

    def count(self, counts: Sequence[Node]) -> None:
        """Open a loop over each count of a declared family."""
        for name, written in zip(self._vocabulary.spare, counts, strict=False):
            self._open(Loop(Index(name), ONE, self.size(written)), written.where, limits.MEMBERS)

    def _open(self, loop: Loop, where: Span, turns: int) -> None:
        self.loops += (loop,)
        self.bounds.append(Bound(where, self.loops, turns, "an index has values", loop.symbol, _ZERO, sympy.oo))

    def of_sum(self, depth: int) -> SumIndex:
        """The index of a sum that holds others this deep."""
        return SumIndex(self._vocabulary.spare[depth])

    def require(self, where: Span, subject: str, value: Size, least: Size, most: Size = sympy.oo) -> None:
        self.bounds.append(Bound(where, self.loops, limits.SUMMANDS, subject, value, least, most))

    def size(self, node: Node) -> Size:
        """A number of rows, columns or members."""
        if not is_nonnegative(size := self.whole(node)):
            self.require(node.where, "a size has values", size, _ZERO)
        return size

    def whole(self, node: Node) -> Size:
        """Dims, indices and whole numbers, added, subtracted and multiplied."""
        if node.kind == "NAME":
            return self._name(node)
        signs, parts = [part.text for part in node.parts[1::2]], node.parts[::2]
        if node.kind == "NUMBER" and (number := constants.literal(node)).denominator == 1:
            result = sympy.Integer(number.numerator)
        elif node.kind == "signed":
            result = self.whole(node.parts[1]) * (-1 if node.parts[0].text == "-" else 1)
        elif node.kind == "sum":
            signed = zip(["+", *signs], parts, strict=True)
            result = sympy.Add(*(self.whole(part) * (-1 if sign == "-" else 1) for sign, part in signed))
        elif node.kind == "product" and set(signs) == {"*"}:
            factors = [self.whole(part) for part in parts]
            if sum(sympy.total_degree(factor) for factor in factors if factor.free_symbols) > _DEGREE:
                raise node.where.error(f"this size multiplies more than {_DEGREE} dims. Give it a dim of its own.")
            result = sympy.expand(math.prod(factors))
        else:
            raise node.where.error(
                f"{node.where.text} is not a size or an index. Add, subtract and multiply dims, indices and whole "
                "numbers: 2*n + m - 1"
            )
        if max(map(abs, result.as_coefficients_dict().values())) > limits.SIZE:
            raise node.where.error(f"this size is above {limits.SIZE}. Use a smaller one.")
        return result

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


def require_possible(bound: Bound) -> Bound:
    """Refuse a bound that fails at all sizes at which its loops turn. Others wait for the sizes."""
    if any((loop.high - loop.low).has(Index) or is_nonnegative(loop.low - loop.high - 1) for loop in bound.loops):
        return bound
    for excess in (bound.least - bound.value, bound.value - bound.most):
        ends: dict[Index, Size] = {}
        for index, low, high in bound.loops if excess.is_polynomial() else ():
            ends[index] = (high if excess.coeff(index).is_positive else low).xreplace(ends)
        if not excess.has(sympy.oo, -sympy.oo) and is_nonnegative(sympy.expand(excess.xreplace(ends)) - 1):
            at = {index.name: end for index, end in ends.items() if excess.has(index)}
            raise _out_of_range(bound, at, *(size.xreplace(ends) for size in (bound.value, bound.least, bound.most)))
    return bound


def require_within(bounds: Sequence[Bound], dims: Mapping[str, int]) -> None:
    """Refuse sizes at which an index leaves its range, or a family is too large."""
    for bound in bounds:
        values, turns = _turns(bound, dims)
        value, least, most = (
            np.broadcast_to(np.inf if size is sympy.oo else evaluate(size, values), turns)
            for size in (bound.value, bound.least, bound.most)
        )
        if len(faults := np.flatnonzero((value < least) | (value > most))):
            used = sympy.Tuple(bound.value, bound.least, bound.most).free_symbols
            at = {loop.symbol.name: int(values[loop.symbol.name][faults[0]]) for loop in bound.loops}
            at |= {name: size for name, size in dims.items() if sympy.Symbol(name) in used}
            found = (sympy.oo if np.isinf(x := each[faults[0]]) else int(x) for each in (value, least, most))
            raise _out_of_range(bound, at, *found)


def _turns(bound: Bound, dims: Mapping[str, int]) -> tuple[dict[str, Any], int]:
    """The dims and an array for each index with its value in each turn, and the number of turns."""
    sizes, turns = {name: float(size) for name, size in dims.items()}, 1  # floats, since integers would wrap around
    indices: dict[str, Any] = {}
    for index, *ends in bound.loops:
        low, high = (np.broadcast_to(evaluate(end, sizes | indices), turns) for end in ends)
        lengths = np.maximum(high - low + 1.0, 0)
        if (turns := int(lengths.sum())) > bound.turns:
            raise bound.where.error(
                f"this counts to {turns} at these sizes, and the limit is {bound.turns}. Use fewer."
            )
        repeats = lengths.astype(int)
        indices = {name: np.repeat(values, repeats) for name, values in indices.items()}
        indices[index.name] = np.arange(turns) + np.repeat(low + lengths - np.cumsum(lengths), repeats)
    return sizes | indices, turns


def _out_of_range(bound: Bound, at: Mapping[str, Any], value: Any, least: Any, most: Any) -> InputError:
    place = f" at {', '.join(f'{name} = {each}' for name, each in at.items())}" * bool(at)
    allowed = f"from {least}" + (" on" if most is sympy.oo else f" to {most}")
    return bound.where.error(
        f"{bound.where.text} is out of range{place}: {bound.subject} {allowed}, and this needs {value}. "
        "Correct the index, its range or the sizes."
    )
