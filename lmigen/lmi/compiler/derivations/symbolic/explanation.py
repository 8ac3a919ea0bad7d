"""Writing out the certificates of a proof, in the spec's notation or in another."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import count
from typing import NamedTuple

from lmigen.lmi.compiler.prove import algebra
from lmigen.lmi.compiler.prove.algebra import Polynomial
from lmigen.lmi.compiler.prove.blocks import Blocks

from . import certificates, matrices, relations
from .context import Positive, Square
from .relations import Multiple, Relation


class Line(NamedTuple):
    """The formula `left` = the sum of `terms`, followed by `relation` to zero if there is one, and its reason."""

    left: str
    terms: Sequence[str]
    relation: str
    reason: str


@dataclass(frozen=True)
class Notation:
    """The spec's own notation. A subclass gives another."""

    times: str = "*"
    transpose: str = "'"
    difference: str = "the difference"  # the greater side less the lesser

    def polynomial(self, value: Polynomial, is_scalar: bool) -> str:
        return algebra.describe(value, "" if is_scalar else "I")

    def grid(self, cells: Sequence[Sequence[str]]) -> str:
        return f"[{'; '.join(', '.join(row) for row in cells)}]"

    def group(self, formula: str) -> str:
        return f"({formula})"

    def trace(self, formula: str) -> str:
        return f"trace({formula})"

    def label(self, letter: str, number: int) -> str:
        return f"{letter}#{number}"


def proof_lines(evidence: Sequence[Positive | Relation]) -> Iterator[str]:
    """Yield the lines of text that state a proof."""
    for left, terms, relation, reason in explain(evidence, Notation()):
        formula = " = ".join(filter(None, [left, " + ".join(terms).replace("+ -", "- ")]))
        yield f"{formula} {relation} 0" + (f", by {reason}" if reason else "")


def explain(evidence: Sequence[Positive | Relation], notation: Notation) -> Iterator[Line]:
    """Yield one line for each statement of the certificates, after those that it uses."""
    writer = _Writer(notation)
    for each in evidence:
        yield from writer.derivation(each) if isinstance(each, Relation) else writer.sum_of_squares(each)


class _Writer:
    """Labels the statements of a proof as it writes them: D for semidefinite matrices, and R for relations."""

    def __init__(self, notation: Notation) -> None:
        self._notation = notation
        self._labels: dict[Positive | Relation, str] = {}
        self._numbers = count(1)

    def sum_of_squares(self, certificate: Positive) -> Iterator[Line]:
        for positive in certificates.in_order(certificate):
            if positive in self._labels:
                continue
            relation = ">" if positive.strictly else ">="
            squares = [self._square(square) for square in positive.squares]
            matrix = self._matrix(positive.matrix)
            reason = positive.name or ("" if squares else "expansion and the identities that are given")
            if positive is certificate:
                yield Line(self._notation.difference, squares, relation, reason)
            elif matrices.term_count(positive.matrix) == 1 and matrices.is_single(positive.matrix):
                self._labels[positive] = self._factor(positive.matrix)
                yield Line(matrix, squares if squares != [matrix] else [], relation, reason)
            else:
                self._labels[positive] = self._notation.label("D", next(self._numbers))
                yield Line(f"{self._labels[positive]} = {matrix}", squares, relation, reason)

    def derivation(self, conclusion: Relation) -> Iterator[Line]:
        for relation in relations.in_order(conclusion):
            if relation not in self._labels:
                self._labels[relation] = self._notation.label("R", next(self._numbers))
                left = f"{self._labels[relation]} = {self._notation.polynomial(relation.zero, False)}"
                yield Line(left, [self._multiple(each) for each in relation.multiples], "=", relation.reason)

    def _multiple(self, multiple: Multiple) -> str:
        coefficient, left, relation, right = multiple
        words = [self._notation.polynomial(algebra.monomial(word), False) if word else "" for word in (left, right)]
        return self._scaled(coefficient, [words[0], self._labels[relation], words[1]])

    def _square(self, square: Square) -> str:
        weight = self._labels[square.weight] if square.weight else ""
        if square.factor == matrices.identity(square.factor.rows):
            parts = [weight or self._matrix(matrices.identity((matrices.height(square.factor),)))]
        else:
            factor = self._factor(square.factor)
            is_word = matrices.is_single(square.factor) and matrices.term_count(square.factor) == 1
            transposed = self._factor(square.factor.transpose()) if is_word else factor + self._notation.transpose
            parts = [transposed, weight, factor]
        if square.is_traced:
            parts = [self._notation.trace(self._notation.times.join(filter(None, parts)))]
        return self._scaled(square.scalar, parts)

    def _scaled(self, scalar: Polynomial, parts: Sequence[str]) -> str:
        product = self._notation.times.join(filter(None, parts))
        if scalar in (1, -1):
            return product if scalar == 1 else f"-{product}"
        text = self._notation.polynomial(scalar, True)
        if scalar.is_Add:
            text = self._notation.group(text)
        return text if product == "1" else text + self._notation.times + product

    def _factor(self, matrix: Blocks) -> str:
        """Write a matrix so that it can stand in a product."""
        text = self._matrix(matrix)
        needs_group = matrices.is_single(matrix) and (matrix[0, 0].is_Add or text.startswith("-"))
        return self._notation.group(text) if needs_group else text

    def _matrix(self, matrix: Blocks) -> str:
        cells = [
            [self._notation.polynomial(matrix[i, j], rows == columns == 1) for j, columns in enumerate(matrix.columns)]
            for i, rows in enumerate(matrix.rows)
        ]
        return cells[0][0] if matrices.is_single(matrix) else self._notation.grid(cells)
