"""A symmetric block matrix D read as a quadratic form in words, and the steps of its block LDL' factorisation.

A *border* is a word u in block column j such that a term of D[j, j] is u' m u. The sum W of all such middles m is the
border's pivot, and the other terms u' r of block row j are its coupling R. With e_j the j-th block row of I,

    D = T' W T + (a remainder without u),    T = u e_j + inv(W) R.

Where R = W Q, the factor is T = u e_j + Q, and W need not be invertible. The empty border gives the usual block pivot.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import sympy

from lmigen.lmi.compiler.parse.tree import Size
from lmigen.lmi.compiler.prove import algebra, blocks
from lmigen.lmi.compiler.prove.algebra import Polynomial, Trace, Word
from lmigen.lmi.compiler.prove.blocks import Blocks

from . import matrices
from .relations import coefficients, denominators, subtract
from .signs import Signs

Terms = dict[Word, Any]  # the coefficient of each word
_HALF = sympy.S.Half
_MAX_QUOTIENT_TERMS = 40


class Border(NamedTuple):
    """A word in a block column, with the number of its rows."""

    column: int
    word: Word
    size: Size


@dataclass(frozen=True)
class Pivot:
    """A border's pivot W, with its factor's parts: T = `exact` + inv(W) * `undivided`."""

    weight: Blocks
    exact: Blocks
    undivided: Blocks

    def factor(self) -> Blocks:
        if not self.undivided.entries:
            return self.exact
        return blocks.add([self.exact, blocks.multiply(self.weight.invert(), self.undivided)])

    def square(self) -> Blocks:
        """Return T' W T, with each W inv(W) cancelled."""
        parts = [matrices.congruent(self.weight, self.exact)]
        if self.undivided.entries:
            parts.append(matrices.he(blocks.multiply(self.exact.transpose(), self.undivided)))
            parts.append(matrices.congruent(self.weight.invert(), self.undivided))
        return blocks.add(parts)


class QuadraticForm:
    """The terms of a symmetric block matrix, by border."""

    def __init__(self, matrix: Blocks) -> None:
        self.matrix = matrix
        self._terms = {
            (i, j): _scalar_terms(entry) if matrix.rows[i] == matrix.columns[j] == 1 else coefficients(entry)
            for (i, j), entry in matrix.entries.items()
        }
        self.middles: dict[Border, Terms] = {}
        for j, size in enumerate(matrix.columns):
            for word, coefficient in self.terms(j, j).items():
                for length in range(border_length(word) + 1):
                    end = len(word) - length
                    border = Border(j, word[end:], word[end].shape[0] if length else size)
                    self.middles.setdefault(border, {})[word[length:end]] = coefficient

    def terms(self, row: int, column: int) -> Terms:
        return self._terms.get((row, column), {})

    def row(self, border: Border) -> Blocks:
        """Return u e_j."""
        return Blocks.of((border.size,), self.matrix.columns, [((0, border.column), algebra.monomial(border.word))])

    def pivot(self, border: Border, middle: Terms, shared: Terms, signs: Signs) -> Pivot:
        """Return the pivot of these middle terms. Half of each `shared` middle term joins the coupling."""
        weight = polynomial(middle)
        couplings = [polynomial(self._coupling(border, column)) for column in range(len(self.matrix.columns))]
        halves = algebra.multiply(_HALF, polynomial(shared), algebra.monomial(border.word))
        couplings[border.column] = algebra.add([couplings[border.column], halves])
        quotients, remainders = zip(*(_divide_left(each, weight, signs) for each in couplings), strict=True)
        quotient, undivided = (
            Blocks.of((border.size,), self.matrix.columns, (((0, j), entry) for j, entry in enumerate(entries)))
            for entries in (quotients, remainders)
        )
        exact = blocks.add([self.row(border), quotient])
        return Pivot(Blocks.single(border.size, border.size, weight), exact, undivided)

    def uncoupled_pivot(self, border: Border, middle: Terms) -> Pivot:
        """Return the pivot that takes only the terms u' m u of these middles."""
        row = self.row(border)
        return Pivot(Blocks.single(border.size, border.size, polynomial(middle)), row, row.scale(algebra.ZERO))

    def _coupling(self, border: Border, column: int) -> Terms:
        """Return the r of each term u' r in one block of the border's row, other than the terms u' m u."""
        start, length = algebra.transpose_word(border.word), len(border.word)
        found = {}
        for word, coefficient in self.terms(border.column, column).items():
            if word[:length] != start:
                continue
            if column != border.column or word[len(word) - length :] != border.word:
                found[word[length:]] = coefficient
            elif len(word) < 2 * length:  # u' and u overlap, so the term and its transpose both count
                found[word[length:]] = coefficient * _HALF
        return found


def border_length(word: Word) -> int:
    """Return the length of the longest u for which the word is u' m u."""
    mirrored = algebra.transpose_word(word)
    return next((k for k in range(len(word) // 2) if word[k] != mirrored[k]), len(word) // 2)


def polynomial(terms: Mapping[Word, Any]) -> Polynomial:
    parts = ((part, word) for word, coefficient in terms.items() for part in sympy.Add.make_args(coefficient))
    return algebra.add(part * algebra.monomial(word) for part, word in parts)


def in_lowest_terms(matrix: Blocks, signs: Signs) -> Blocks:
    return matrix.apply(lambda entry: lowest_terms(entry, signs))


def lowest_terms(entry: Polynomial, signs: Signs) -> Polynomial:
    """Put each coefficient over one denominator if one divides by a sum, so that terms which cancel are gone."""
    if not any(each.is_Add for coefficient, _ in algebra.terms(entry) for each in denominators(coefficient)):
        return entry
    return polynomial({word: signs.simplify(each) for word, each in coefficients(entry).items()})


def _scalar_terms(entry: Polynomial) -> Terms:
    """Return the terms of a 1 by 1 block. The normal form holds x' M y as a trace, which is opened into two halves."""
    found: Terms = {}
    for coefficient, _ in algebra.terms(entry):
        traces = [each for each in sympy.Mul.make_args(coefficient) if isinstance(each, Trace)]
        word = traces[0].args if len(traces) == 1 else ()
        start = next((k for k, factor in enumerate(word) if factor.shape[0] == 1), None)
        if start is None:
            found[()] = found.get((), 0) + coefficient
            continue
        word = word[start:] + word[:start]
        for each in (word, algebra.transpose_word(word)):
            found[each] = found.get(each, 0) + coefficient / traces[0] * _HALF
    return found


def _divide_left(dividend: Polynomial, divisor: Polynomial, signs: Signs) -> tuple[Polynomial, Polynomial]:
    """Return Q and R with dividend = divisor*Q + R, by division by the divisor's longest word."""
    if divisor == 0:
        return algebra.ZERO, dividend
    leading, scale = list(coefficients(divisor).items())[-1]
    quotient = algebra.ZERO
    for _ in range(_MAX_QUOTIENT_TERMS):
        divisible = (
            (word[len(leading) :], signs.simplify(coefficient / scale))
            for word, coefficient in reversed(coefficients(dividend).items())
            if word[: len(leading)] == leading
        )
        found = next(((word, ratio) for word, ratio in divisible if ratio != 0 and signs.is_defined(ratio)), None)
        if found is None:
            break
        term = polynomial(dict([found]))
        quotient = algebra.add([quotient, term])
        rest = coefficients(subtract(dividend, algebra.multiply(divisor, term)))
        dividend = polynomial({word: signs.simplify(each) for word, each in rest.items()})
    return quotient, dividend
