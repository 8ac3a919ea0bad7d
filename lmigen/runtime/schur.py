"""The Schur matrix M[i, j] = Σ ⟨∂F/∂xᵢ, ∂F/∂xⱼ⟩ of scaled LMIs, formed from their factors.

For entry (a, b) of one variable and (c, d) of another, with products He(Lₖ U Rₖ') and He(Lₗ V Rₗ'),

    M = 2 Σₖₗ (Lₖ'Lₗ)[a, c] (Rₖ'Rₗ)[b, d] + (Lₖ'Rₗ)[a, d] (Rₖ'Lₗ)[b, c]

Each sum over k, l and the LMIs is the inner dimension of one matrix product. A mirrored variable lists each of its
products both ways round, which makes the two sums equal.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import combinations_with_replacement

import numpy as np
from scipy.linalg import blas, lapack

from .layout import Indices, Slot
from .lmi import Lmi
from .module import Array
from .program import Program

# A product with more entries than this is formed a row of the variable at a time, which keeps it in the cache.
WHOLE_PRODUCT = 40_000
LEAST_SHIFT, GREATEST_SHIFT = 1e-15, 1e-6


@dataclass(frozen=True, eq=False)
class _Sum:
    """One sum, Σⱼ first[a, c, j] second[b, d, j]. The indices point into the Gram matrices of the factors."""

    one: Slot
    other: Slot
    first: Indices
    second: Indices
    c: Indices
    d: Indices
    weight: float
    adds: bool  # whether an earlier sum has filled the block
    picks: Indices | None  # the block's entries in the whole product, if that is small

    def write(self, grams: Array, matrix: Array) -> None:
        first, second = self.weight * grams.take(self.first), grams.take(self.second)
        block, inner = matrix[self.one.span, self.other.span], first.shape[2]
        if self.picks is not None:
            self._store(block, (first.reshape(-1, inner) @ second.reshape(-1, inner).T).take(self.picks))
            return
        starts = np.searchsorted(self.one.rows, np.arange(len(first) + 1))
        triangular = self.one is self.other and self.one.mirrored
        picks = self.d * first.shape[1] + self.c
        for a in range(len(first)):
            top, bottom = starts[a], starts[a + 1]
            b = self.one.columns[top]
            # Only the upper triangle is used. There c ≥ a.
            skipped, side = (a, top) if triangular else (0, 0)
            if triangular:
                picks = self.d[side:] * (first.shape[1] - a) + (self.c[side:] - a)
            product = second[b : b + bottom - top].reshape(-1, inner) @ first[a, skipped:].T
            self._store(block[top:bottom, side:], product.reshape(bottom - top, -1).take(picks, axis=1))

    def _store(self, block: Array, entries: Array) -> None:
        if self.adds:
            block += entries
        else:
            block[...] = entries


class Schur:
    """Forms and factorises the Schur matrix of a program, for any congruences of its LMIs."""

    def __init__(self, program: Program) -> None:
        self._equalities = program.equalities
        self._matrix = np.zeros((program.layout.size, program.layout.size))
        self._factor = self._matrix
        self._shift = LEAST_SHIFT
        self._sums: list[_Sum] = []
        self._unfilled: list[tuple[slice, slice]] = []
        self._touched = [np.flatnonzero(lmi.weights.any(axis=0)) for lmi in program.lmis]
        self._offsets = np.cumsum([0] + [lmi.factors.shape[1] ** 2 for lmi in program.lmis])
        self._grams = np.empty(self._offsets[-1])
        for (u, one), (v, other) in combinations_with_replacement(program.layout.slots.items(), 2):
            shared = [
                (offset, lmi.factors.shape[1], lmi.columns[u], lmi.columns[v])
                for offset, lmi in zip(self._offsets, program.lmis, strict=False)
                if u in lmi.columns and v in lmi.columns
            ]
            if not shared:
                self._unfilled.append((one.span, other.span))
                continue
            mirrored = one.mirrored or other.mirrored
            for crossed in (False,) if mirrored else (False, True):
                first = np.dstack([_cells(at, width, of_u[0], of_v[crossed]) for at, width, of_u, of_v in shared])
                second = np.dstack([_cells(at, width, of_u[1], of_v[not crossed]) for at, width, of_u, of_v in shared])
                c, d = (other.columns, other.rows) if crossed else (other.rows, other.columns)
                (na, nc, _), (nb, nd, _) = first.shape, second.shape
                picks = None
                if na * nc * nb * nd <= WHOLE_PRODUCT:
                    picks = ((one.rows * nc * nb + one.columns) * nd)[:, None] + (c * nb * nd + d)
                self._sums.append(_Sum(one, other, first, second, c, d, 4.0 if mirrored else 2.0, crossed, picks))

    def form(self, lmis: Sequence[Lmi]) -> Array:
        """The matrix, valid in its upper triangle until the next call."""
        matrix = self._matrix
        for at, lmi in zip(self._offsets, lmis, strict=False):
            width = lmi.factors.shape[1]
            np.matmul(lmi.factors.T, lmi.factors, out=self._grams[at : at + width**2].reshape(width, width))
        for block in self._unfilled:
            matrix[block] = 0
        for term in self._sums:
            term.write(self._grams, matrix)
        for lmi, touched in zip(lmis, self._touched, strict=True):
            if len(touched):
                flat = lmi.matrices.reshape(len(lmi.matrices), -1)
                lines = np.array([lmi.adjoint_of_products(m) for m in lmi.matrices]) + flat @ flat.T @ lmi.weights / 2
                update = lmi.weights[:, touched].T @ lines
                matrix[touched] += update
                matrix[:, touched] += update.T
        return matrix

    def factorise(self, lmis: Sequence[Lmi]) -> None:
        """Prepare `solve`. Where rounding or idle unknowns make the matrix singular, its diagonal is raised a little.

        Raises LinAlgError if that does not help.
        """
        self._shift = max(LEAST_SHIFT, self._shift / 3)
        while self._shift <= GREATEST_SHIFT:
            matrix = self.form(lmis)
            if len(self._equalities.bound):
                matrix = self._equalities.reduce(self._equalities.reduce(np.triu(matrix) + np.triu(matrix, 1).T).T)
            diagonal = np.einsum("ii->i", matrix)
            diagonal[:] = np.where(diagonal > 0, diagonal * (1 + self._shift), diagonal.max(initial=0) or 1.0)
            # The transpose is the same memory in LAPACK's order, so nothing is copied.
            self._factor, failed = lapack.dpotrf(matrix.T, lower=True, clean=False, overwrite_a=True)
            if not failed:
                return
            self._shift *= 30
        raise np.linalg.LinAlgError("the Schur matrix is not positive definite")

    def solve(self, gradient: Array) -> Array:
        """The step x with M x = gradient, within the equalities' null space."""
        step = self._equalities.reduce(gradient)
        if len(step):
            step = blas.dtrsv(self._factor, blas.dtrsv(self._factor, step, lower=True), lower=True, trans=1)
        return self._equalities.expand(step)


def _cells(offset: int, width: int, rows: Indices, columns: Indices) -> Indices:
    """At [a, c, (k, l)]: the flat position of Gram entry (rows[k, a], columns[l, c])."""
    cells = (offset + width * rows.T)[:, None, :, None] + columns.T[None, :, None, :]
    return cells.reshape(rows.shape[1], columns.shape[1], -1)
