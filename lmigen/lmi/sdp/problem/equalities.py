"""Linear equalities, solved for some unknowns in terms of the others."""

import numpy as np
import scipy.linalg

from lmigen.base.arrays import Array

# Rows that are independent only to this relative accuracy count as repeated. The final check sees them all.
RANK_TOLERANCE = 1e-13


class Equalities:
    """matrix x = target, in the form x[bound] = point[bound] + coupling x[free]."""

    def __init__(self, matrix: Array, target: Array) -> None:
        self.matrix, self.target = matrix, target
        size = matrix.shape[1]
        self.bound, self.free = np.zeros(0, np.intp), np.arange(size)
        self.coupling, self.point = np.zeros((0, size)), np.zeros(size)
        self._row_sizes = _sizes(matrix, axis=1)
        self._basis, self._triangle = np.zeros((len(matrix), 0)), np.zeros((0, 0))
        if not matrix.any() or not (np.isfinite(matrix).all() and np.isfinite(target).all()):
            return
        scaled = matrix / self._row_sizes[:, None]
        column_sizes = _sizes(scaled, axis=0)
        basis, triangle, order = scipy.linalg.qr(scaled / column_sizes, mode="economic", pivoting=True)
        rank = int(np.sum(abs(np.diag(triangle)) > RANK_TOLERANCE * abs(triangle[0, 0])))
        triangle = triangle[:rank] * column_sizes[order]
        self.bound, self.free = order[:rank], order[rank:]
        self._basis, self._triangle = basis[:, :rank], triangle[:, :rank]
        self.coupling = -scipy.linalg.solve_triangular(self._triangle, triangle[:, rank:])
        self.point = self.project(self.project(self.point))

    def project(self, x: Array) -> Array:
        """x with its bound unknowns corrected, so that the equalities hold as well as they can."""
        if not len(self.bound):
            return x
        misfit = self._basis.T @ ((self.target - self.matrix @ x) / self._row_sizes)
        corrected = x.copy()
        corrected[self.bound] += scipy.linalg.solve_triangular(self._triangle, misfit, check_finite=False)
        return corrected

    def spread(self, misfit: Array) -> Array:
        """How far `project` can move each unknown, for misfits up to these."""
        spread = np.zeros(len(self.point))
        inverse = scipy.linalg.solve_triangular(self._triangle, self._basis.T, check_finite=False)
        spread[self.bound] = abs(inverse) @ (misfit / self._row_sizes)
        return spread

    def reduce(self, gradient: Array) -> Array:
        """A gradient, or each column of a matrix, by the free unknowns."""
        return gradient[self.free] + self.coupling.T @ gradient[self.bound] if len(self.bound) else gradient

    def expand(self, step: Array) -> Array:
        """The step in all unknowns that keeps the equalities, given the step in the free ones."""
        if not len(self.bound):
            return step
        whole = np.empty(len(self.point))
        whole[self.free], whole[self.bound] = step, self.coupling @ step
        return whole

    def multipliers(self, gradient: Array) -> Array:
        """The y for which matrix' y equals the gradient on the bound unknowns."""
        if not len(self.bound):
            return np.zeros(len(self.matrix))
        inner = scipy.linalg.solve_triangular(self._triangle, gradient[self.bound], trans="T", check_finite=False)
        return self._basis @ inner / self._row_sizes


def _sizes(matrix: Array, axis: int) -> Array:
    largest = abs(matrix).max(axis=axis, initial=0)
    return np.where(largest > 0, largest, 1.0)
