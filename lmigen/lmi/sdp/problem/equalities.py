"""Elimination of linear equalities A x = b, by QR factorisation with column pivoting.

The rows and columns of A are scaled to a largest entry of 1. The factorisation A[:, order] = Q [R₁ R₂] then splits
the unknowns into basic ones, which belong to the triangle R₁, and free ones:

    x[basic] = x₀[basic] + C x[free],    with    C = -R₁⁻¹ R₂.

The solvers work in the free unknowns alone. This is the null-space method, with the basis [C; I].
"""

import numpy as np
import scipy.linalg

from lmigen.base.arrays import Array

# Rows that are independent only to this relative accuracy count as repeated. The final check sees them all.
RANK_RTOL = 1e-13


class Equalities:
    """The equalities `matrix` x = `target`.

    `basic` and `free` index the basic and the free unknowns, `coupling` is C, and `point` is x₀, zero in the free ones.
    """

    def __init__(self, matrix: Array, target: Array) -> None:
        self.matrix, self.target = matrix, target
        size = matrix.shape[1]
        self.basic, self.free = np.zeros(0, np.intp), np.arange(size)
        self.coupling, self.point = np.zeros((0, size)), np.zeros(size)
        self._row_sizes = _sizes(matrix, axis=1)
        self._Q, self._R1 = np.zeros((len(matrix), 0)), np.zeros((0, 0))
        if not matrix.any() or not (np.isfinite(matrix).all() and np.isfinite(target).all()):
            return
        scaled = matrix / self._row_sizes[:, None]
        column_sizes = _sizes(scaled, axis=0)
        Q, R, order = scipy.linalg.qr(scaled / column_sizes, mode="economic", pivoting=True)
        rank = int(np.sum(abs(np.diag(R)) > RANK_RTOL * abs(R[0, 0])))
        R = R[:rank] * column_sizes[order]
        self.basic, self.free = order[:rank], order[rank:]
        self._Q, self._R1 = Q[:, :rank], R[:, :rank]
        self.coupling = -scipy.linalg.solve_triangular(self._R1, R[:, rank:])
        self.point = self.project(self.project(self.point))

    def project(self, x: Array) -> Array:
        """Correct the basic unknowns of x, so that the equalities hold in the least-squares sense."""
        if not len(self.basic):
            return x
        residual = self._Q.T @ ((self.target - self.matrix @ x) / self._row_sizes)
        corrected = x.copy()
        corrected[self.basic] += scipy.linalg.solve_triangular(self._R1, residual, check_finite=False)
        return corrected

    def max_correction(self, residual: Array) -> Array:
        """Bound how far `project` moves each unknown, if the residuals are at most these in size."""
        movement = np.zeros(len(self.point))
        inverse = scipy.linalg.solve_triangular(self._R1, self._Q.T, check_finite=False)
        movement[self.basic] = abs(inverse) @ (residual / self._row_sizes)
        return movement

    def reduce(self, gradient: Array) -> Array:
        """Return the reduced gradient, with respect to the free unknowns, of a vector or of each column of a matrix."""
        return gradient[self.free] + self.coupling.T @ gradient[self.basic] if len(self.basic) else gradient

    def expand(self, step: Array) -> Array:
        """Extend a step in the free unknowns to the step in all unknowns that keeps the equalities."""
        if not len(self.basic):
            return step
        whole = np.empty(len(self.point))
        whole[self.free], whole[self.basic] = step, self.coupling @ step
        return whole

    def multipliers(self, gradient: Array) -> Array:
        """Return the Lagrange multipliers y for which A'y equals the gradient on the basic unknowns."""
        if not len(self.basic):
            return np.zeros(len(self.matrix))
        inner = scipy.linalg.solve_triangular(self._R1, gradient[self.basic], trans="T", check_finite=False)
        return self._Q @ inner / self._row_sizes


def _sizes(matrix: Array, axis: int) -> Array:
    """Return the largest absolute entry along an axis, or 1 where all are zero."""
    largest = abs(matrix).max(axis=axis, initial=0)
    return np.where(largest > 0, largest, 1.0)
