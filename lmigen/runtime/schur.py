"""The Schur matrix M[i, j] = Σ ⟨∂F/∂xᵢ, ∂F/∂xⱼ⟩ of scaled LMIs, formed from their factors.

For entry (a, b) of one variable and (c, d) of another, with products He(Lₖ U Rₖ') and He(Lₗ V Rₗ'),

    M = 2 Σₖₗ (Lₖ'Lₗ)[a, c] (Rₖ'Rₗ)[b, d] + (Lₖ'Rₗ)[a, d] (Rₖ'Lₗ)[b, c]

Each sum over k, l and the LMIs is the inner dimension of one matrix product. A mirrored variable lists each of its
products both ways round. Then the second sum is the first with c and d exchanged, and need not be formed.
"""

from collections.abc import Sequence
from itertools import combinations_with_replacement, pairwise

import numpy as np
from scipy.linalg import blas, lapack

from .axes import Axes
from .layout import Indices, Slot
from .lmi import Lmi
from .module import Array
from .program import Program

# A product with more entries than this is formed a row of the variable at a time, which keeps it in the cache.
WHOLE_PRODUCT = 40_000
# From the first pivot this far below its diagonal entry on, the variables are turned to better axes.
SMALL_PIVOT = 1e-9
IDLE = 1e-20  # the diagonal entry of an unknown that no LMI holds, so that a cost on it runs away
LEAST_SHIFT, GREATEST_SHIFT = 1e-15, 1e-6


class _Sum:
    """One sum, Σⱼ first[a, c, j] second[b, d, j]. The indices point into the Gram matrices of the factors."""

    def __init__(self, one: Slot, other: Slot, first: Indices, second: Indices, crossed: bool) -> None:
        self._block, self._first, self._second, self._adds = (one.span, other.span), first, second, crossed
        entries = [(other.rows, other.columns), (other.columns, other.rows)]
        entries = entries if other.mirrored else [entries[crossed]]
        (na, nc, _), (nb, nd, _) = first.shape, second.shape
        self._picks: list[Indices] = []
        self._bands: list[tuple[slice, slice, int, int, list[Indices]]] = []
        if na * nc * nb * nd <= WHOLE_PRODUCT:
            self._picks = [((one.rows * nc * nb + one.columns) * nd)[:, None] + (c * nb * nd + d) for c, d in entries]
            return
        starts = np.searchsorted(one.rows, np.arange(na + 1))
        for a, (top, bottom) in enumerate(pairwise(starts)):
            # Only the upper triangle is used. In a mirrored variable's own block, c and d are at least a there.
            skip, side = (a, top) if one is other and one.mirrored else (0, 0)
            picks = [(d[side:] - skip) * (nc - skip) + c[side:] - skip for c, d in entries]
            b = one.columns[top]
            self._bands.append((slice(top, bottom), slice(b, b + bottom - top), skip, side, picks))

    def write(self, grams: Array, matrix: Array) -> None:
        first, second = 2 * grams.take(self._first), grams.take(self._second)
        block, inner = matrix[self._block], first.shape[2]
        if self._picks:
            product = first.reshape(-1, inner) @ second.reshape(-1, inner).T
            self._store(block, [product.take(picks) for picks in self._picks])
        for a, (rows, b, skip, side, all_picks) in enumerate(self._bands):
            product = (second[b, skip:] @ first[a, skip:].T).reshape(b.stop - b.start, -1)
            self._store(block[rows, side:], [product.take(picks, axis=1) for picks in all_picks])

    def _store(self, block: Array, parts: list[Array]) -> None:
        if len(parts) == 2:
            np.add(parts[0], parts[1], out=block)
        elif self._adds:
            block += parts[0]
        else:
            block[...] = parts[0]


class Schur:
    """Forms and factorises the Schur matrix of a program, for any congruences of its LMIs."""

    def __init__(self, program: Program) -> None:
        self._equalities = program.equalities
        self._matrix = np.zeros((program.layout.size, program.layout.size))
        self._factor = self._matrix
        self._shift = LEAST_SHIFT
        self._layout, self._turning = program.layout, False
        self._axes: Axes | None = None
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
            if not (shared and len(one.rows) and len(other.rows)):
                self._unfilled.append((one.span, other.span))
                continue
            for crossed in (False,) if other.mirrored else (False, True):
                first = np.dstack([_cells(at, width, of_u[0], of_v[crossed]) for at, width, of_u, of_v in shared])
                second = np.dstack([_cells(at, width, of_u[1], of_v[not crossed]) for at, width, of_u, of_v in shared])
                self._sums.append(_Sum(one, other, first, second, crossed))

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

    def factorise(self, lmis: Sequence[Lmi], damping: Array | None = None) -> None:
        """Prepare `solve`. Where rounding or idle unknowns make the matrix singular, its diagonal is raised a little.

        `damping` is added to the diagonal, in the variables' own axes. Raises LinAlgError if that does not help.
        """
        self._shift = max(LEAST_SHIFT, self._shift / 3)
        while self._shift <= GREATEST_SHIFT:
            self._axes = Axes(self._layout, lmis) if self._turning else None
            matrix = self.form([self._axes.turn(lmi) for lmi in lmis] if self._axes else lmis)
            if damping is not None:
                np.fill_diagonal(matrix, matrix.diagonal() + damping)
            if len(self._equalities.bound):
                matrix = self._equalities.reduce(self._equalities.reduce(np.triu(matrix) + np.triu(matrix, 1).T).T)
            diagonal = matrix.diagonal()
            diagonal = np.where(diagonal > 0, diagonal * (1 + self._shift), IDLE * (diagonal.max(initial=0) or 1.0))
            np.fill_diagonal(matrix, diagonal)
            # The transpose is the same memory in LAPACK's order, so nothing is copied.
            self._factor, failed = lapack.dpotrf(matrix.T, lower=True, clean=False, overwrite_a=True)
            could_turn = damping is None and not self._turning and not len(self._equalities.bound)
            if could_turn and (failed or (self._factor.diagonal() ** 2 < SMALL_PIVOT * diagonal).any()):
                self._turning = True
            elif failed:
                self._shift *= 30
            if not failed:
                return
        raise np.linalg.LinAlgError("the Schur matrix is not positive definite")

    def solve(self, gradient: Array, reach: float = np.inf) -> Array:
        """The step x with M x = gradient, within the equalities' null space. The last unknown moves at most `reach`."""
        step = self._axes.gradient(gradient) if self._axes else self._equalities.reduce(gradient)
        if len(step):
            step = blas.dtrsv(self._factor, step, lower=True)
            limit = reach * self._factor[-1, -1]
            step[-1] = min(max(step[-1], -limit), limit)
            step = blas.dtrsv(self._factor, step, lower=True, trans=1)
        return self._axes.step(step) if self._axes else self._equalities.expand(step)


def _cells(offset: int, width: int, rows: Indices, columns: Indices) -> Indices:
    """At [a, c, (k, l)]: the flat position of Gram entry (rows[k, a], columns[l, c])."""
    cells = (offset + width * rows.T)[:, None, :, None] + columns.T[None, :, None, :]
    return cells.reshape(rows.shape[1], columns.shape[1], -1)
