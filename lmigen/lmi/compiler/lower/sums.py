"""Rewrite the sums, Kronecker products and entrywise products that hold a variable as loops.

Each becomes a sum of plain products L X R', which is the form that the structured solver exploits:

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


def as_loops(entries: Mapping[Index, Polynomial], *, symmetric: bool) -> dict[Loops, dict[Index, Polynomial]]:
    """Split a block matrix into parts that add up to it, each summed over the loops that are its key."""
    if not any(algebra.variables(found) for entry in entries.values() for found in entry.atoms(Call)):
        return {(): dict(entries)}
    parts: dict[Loops, dict[Index, list[Polynomial]]] = defaultdict(lambda: defaultdict(list))
    for (i, j), entry in entries.items():
        if symmetric and i < j:  # it must match its mirror image term by term, so it is made from that
            continue
        for loops, term in _terms(entry, ()):
            parts[loops][i, j].append(term)
            if symmetric and i != j:
                parts[loops][j, i].append(transpose(term))
    return {loops: {index: algebra.add(part[index]) for index in sorted(part)} for loops, part in parts.items()}


def _terms(polynomial: Polynomial, loops: Loops) -> Iterator[tuple[Loops, Polynomial]]:
    """Yield each plain term of the polynomial, with the loops that it is summed over."""
    # This cannot be a spec's name, and is the same for all terms, so that those with one range share a loop.
    index = tree.Index(f"k {len(loops) + 1}")
    for coefficient, word in algebra.terms(polynomial):
        found = _term_as_loop(coefficient, word, index)
        if found is None:
            yield loops, coefficient * monomial(word)
        else:
            loop, summand = found
            yield from _terms(summand, (*loops, loop))


def _term_as_loop(coefficient: Any, word: algebra.Word, index: tree.Index) -> tuple[Loop, Polynomial] | None:
    """Return a loop and its summand, if the term's variable is inside a call: in the coefficient or in the word."""
    scalar = next((factor for factor in sympy.Mul.make_args(coefficient) if algebra.variables(factor)), None)
    if isinstance(scalar, Call):
        loop, inner = _call_as_loop(scalar, index)
        return loop, multiply(coefficient / scalar, inner, monomial(word))
    found = _word_as_loop(scalar.args if isinstance(scalar, Trace) else word, index)
    if found is None:
        return None
    loop, inner = found
    if isinstance(scalar, Trace):
        return loop, multiply(coefficient / scalar, algebra.trace(inner, scalar.args[0].shape[0]), monomial(word))
    return loop, multiply(coefficient, inner)


def _word_as_loop(word: algebra.Word, index: tree.Index) -> tuple[Loop, Polynomial] | None:
    """Return a loop and its summand, if a factor of the word is a call that holds a variable."""
    for place, factor in enumerate(word):
        if isinstance(factor, Call) and algebra.variables(factor):
            loop, inner = _call_as_loop(factor, index)
            return loop, multiply(monomial(word[:place]), inner, monomial(word[place + 1 :]))
    return None


def _call_as_loop(call: Any, index: tree.Index) -> tuple[Loop, Polynomial]:
    """Return a loop and the summand that adds up to the call over it."""
    if call.name == "sum":
        own, low, high = call.sizes
        return Loop(index, low, high), call.operands[0].xreplace({own: index})
    side = 1 if algebra.variables(call.operands[1]) else 0  # the variable's
    with_variable, data = call.operands[side], call.operands[1 - side]
    (rows, columns), (height, width) = call.shapes[side], call.shapes[1 - side]
    unit = algebra.selector(index - 1, ONE, width)
    column = multiply(data, unit)

    def beside_identity(vector: Polynomial, length: Any, size: Any) -> Polynomial:
        if side == 1:
            return algebra.kron(vector, IDENTITY, (length, ONE, size, size))
        return algebra.kron(IDENTITY, vector, (size, size, length, ONE))

    if call.name == "kron":
        left, right = beside_identity(column, height, rows), beside_identity(unit, width, columns)
    else:
        left = column if rows == 1 else algebra.call("diagonal", (rows, rows), [column], (rows, ONE))
        right = multiply(unit, transpose(unit))
    return Loop(index, ONE, width), multiply(left, with_variable, transpose(right))
