"""Bringing each variable out of the sums and the Kronecker and entrywise products that hold it.

Each becomes a loop over plain products, which keeps the structure that the solver lives on:

    kron(M, X) = Σₖ kron(M eₖ, I) X kron(eₖ, I)'          M .* X = Σₖ diag(M eₖ) X eₖ eₖ'
"""

from collections import defaultdict
from collections.abc import Iterator, Mapping
from typing import Any

import sympy

from lmigen.lmi.compiler.parse import tree
from lmigen.lmi.compiler.parse.tree import ONE, Loop, Loops
from lmigen.lmi.compiler.prove import algebra
from lmigen.lmi.compiler.prove.algebra import IDENTITY, Call, Polynomial, Trace, monomial, multiply, transpose
from lmigen.lmi.compiler.prove.blocks import Index


def opened(entries: Mapping[Index, Polynomial], *, symmetric: bool) -> dict[Loops, dict[Index, Polynomial]]:
    """Block matrices that add up to the given one, each over the turns of its loops."""
    if not any(algebra.variables(found) for entry in entries.values() for found in entry.atoms(Call)):
        return {(): dict(entries)}
    parts: dict[Loops, dict[Index, list[Polynomial]]] = defaultdict(lambda: defaultdict(list))
    for (i, j), entry in entries.items():
        # A block and its mirror image must open alike, since products and multiples are mirrored in different ways.
        for loops, term in _terms(entry, ()) if i >= j or not symmetric else ():
            parts[loops][i, j].append(term)
            if symmetric and i != j:
                parts[loops][j, i].append(transpose(term))
    return {loops: {index: algebra.add(part[index]) for index in sorted(part)} for loops, part in parts.items()}


def _terms(polynomial: Polynomial, loops: Loops) -> Iterator[tuple[Loops, Polynomial]]:
    for coefficient, word in algebra.terms(polynomial):
        # This cannot be a spec's name, and is the same for all terms, so that those with one range share a loop.
        index = tree.Index(f"k {len(loops) + 1}")
        scalar = next((factor for factor in sympy.Mul.make_args(coefficient) if algebra.variables(factor)), None)
        if isinstance(scalar, Call):
            loop, inner = _open(scalar, index)
        elif isinstance(scalar, Trace) and (found := _open_word(scalar.args, index)):
            loop, inner = found[0], algebra.trace(found[1], scalar.args[0].shape[0])
        elif found := _open_word(word, index):
            yield from _terms(multiply(coefficient, found[1]), (*loops, found[0]))
            continue
        else:
            yield loops, coefficient * monomial(word)
            continue
        yield from _terms(multiply(coefficient / scalar, inner, monomial(word)), (*loops, loop))


def _open_word(word: algebra.Word, index: tree.Index) -> tuple[Loop, Polynomial] | None:
    for place, factor in enumerate(word):
        if isinstance(factor, Call) and algebra.variables(factor):
            loop, inner = _open(factor, index)
            return loop, multiply(monomial(word[:place]), inner, monomial(word[place + 1 :]))
    return None


def _open(call: Any, index: tree.Index) -> tuple[Loop, Polynomial]:
    """A loop, and the term that adds up to the call over it."""
    if call.name == "sum":
        own, low, high = call.sizes
        return Loop(index, low, high), call.operands[0].xreplace({own: index})
    side = int(bool(algebra.variables(call.operands[1])))
    varying, fixed = call.operands[side], call.operands[1 - side]
    (rows, columns), (height, width) = call.shapes[side], call.shapes[1 - side]
    unit = algebra.selector(index - 1, ONE, width)
    column = multiply(fixed, unit)

    def beside_identity(vector: Polynomial, length: Any, size: Any) -> Polynomial:
        if side:
            return algebra.kron(vector, IDENTITY, (length, ONE, size, size))
        return algebra.kron(IDENTITY, vector, (size, size, length, ONE))

    if call.name == "kron":
        left, right = beside_identity(column, height, rows), beside_identity(unit, width, columns)
    else:
        left = column if rows == 1 else algebra.call("diagonal", (rows, rows), [column], (rows, ONE))
        right = multiply(unit, transpose(unit))
    return Loop(index, ONE, width), multiply(left, varying, transpose(right))
