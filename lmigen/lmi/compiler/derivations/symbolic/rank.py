"""Showing that a block matrix has full column rank, by block Gaussian elimination.

A row with one block, which is injective, forces that block's part of a null vector to be zero. A square injective block
of one term is a pivot. A block E is injective if it is a nonzero multiple of a product of injective factors, if it is
known to have an inverse, or if one of E, -E, E + E', -(E + E') and E'*E is positive definite.
"""

from collections.abc import Callable, Iterator, Sequence

from lmigen.lmi.compiler.parse.tree import Partition, Size
from lmigen.lmi.compiler.prove import algebra, blocks
from lmigen.lmi.compiler.prove.algebra import Polynomial
from lmigen.lmi.compiler.prove.blocks import Blocks

from . import matrices
from .context import Context
from .relations import cancels, coefficients, subtract

_MAX_TERMS = 20  # in a block that is tried
_MAX_SQUARED_TERMS = 4  # in an E for which E'*E is tried

IsDefinite = Callable[[Blocks], bool]  # whether a symmetric matrix is known to be positive definite
_Row = tuple[Size, dict[int, Polynomial]]  # its height, and its blocks that are not zero


class Rank:
    """Decides full column rank, given a way to tell that a matrix is definite. All inverses in a matrix must exist."""

    def __init__(self, context: Context, is_definite: IsDefinite) -> None:
        self._context = context
        self._is_definite = is_definite

    def is_full(self, stacked: Sequence[Blocks]) -> bool:
        """Return whether these matrices, one above the other, have full column rank."""
        matrix = blocks.assemble([[each] for each in stacked])
        if matrix in self._context.prover.invertible or self._eliminates(matrix):
            return True
        return any(self._has_definite_form(each) for each in stacked if not matrices.is_single(each))

    def is_injective(self, entry: Polynomial, rows: Size, columns: Size) -> bool:
        """Return whether one block of this shape has full column rank."""
        if rows == columns and self._context.has_inverse(entry):
            return True
        found = coefficients(entry)
        if len(found) == 1:
            ((word, coefficient),) = found.items()
            is_product = len(word) != 1 or coefficient != 1
            factors = (self.is_injective(factor, *factor.shape) for factor in word)
            if is_product and self._context.signs.is_nonzero(coefficient) and all(factors):
                return True
        return self._has_definite_form(Blocks.single(rows, columns, entry))

    def _has_definite_form(self, matrix: Blocks) -> bool:
        return matrices.complexity(matrix) <= _MAX_TERMS and any(map(self._is_definite, _definite_forms(matrix)))

    def _eliminates(self, matrix: Blocks) -> bool:
        rows: list[_Row] = [
            (size, {j: entry for (k, j), entry in matrix.entries.items() if k == i})
            for i, size in enumerate(matrix.rows)
        ]
        for _ in filter(None, matrix.columns):
            pivot = self._pivot(rows, matrix.columns)
            if pivot is None:
                return False
            index, column = pivot
            pivot_row = rows.pop(index)
            rows = [_eliminated(row, pivot_row, column) for row in rows]
            if any(algebra.length(entry) > _MAX_TERMS for _, entries in rows for entry in entries.values()):
                return False
        return True

    def _pivot(self, rows: Sequence[_Row], columns: Partition) -> tuple[int, int] | None:
        """Find a row and a column to eliminate, preferably in a short row and with a simple block."""
        places = [
            (len(entries) > 1, not entry.is_commutative, algebra.length(entry), index, column)
            for index, (size, entries) in enumerate(rows)
            for column, entry in entries.items()
            if len(entries) == 1 or (size == columns[column] and algebra.length(entry) == 1)
        ]
        for *_, index, column in sorted(places):
            size, entries = rows[index]
            if self.is_injective(entries[column], size, columns[column]):
                return index, column
        return None


def _definite_forms(matrix: Blocks) -> Iterator[Blocks]:
    """Yield symmetric matrices of which any one, if it is positive definite, makes this matrix injective."""
    if matrices.height(matrix) == matrices.width(matrix):
        square = matrix.square()
        symmetric = square if square == square.transpose() else matrices.he(square)
        yield symmetric
        yield matrices.negated(symmetric)
    if matrices.complexity(matrix) <= _MAX_SQUARED_TERMS:
        yield matrices.congruent(None, matrix).square()


def _eliminated(row: _Row, pivot_row: _Row, column: int) -> _Row:
    """Subtract the multiple of the pivot's row that removes this column."""
    (size, entries), (pivot_size, pivot_entries) = row, pivot_row
    rest = {j: entry for j, entry in entries.items() if j != column}
    if column in entries and len(pivot_entries) > 1:
        multiplier = algebra.multiply(entries[column], algebra.invert(pivot_entries[column], pivot_size))
        for j in pivot_entries.keys() - {column}:
            rest[j] = subtract(rest.get(j, algebra.ZERO), algebra.multiply(multiplier, pivot_entries[j]))
    return size, {j: rest[j] for j in sorted(rest) if not cancels(rest[j])}
