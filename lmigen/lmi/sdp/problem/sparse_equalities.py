"""Projection onto many sparse equalities A x = b, by the normal equations of the least change in x.

With the rows of A scaled to unit length, the change is A'(AA')⁻¹(b - Ax). That squares the condition number, so rows
that are nearly dependent are left to the dense QR factorisation of `equalities.py`, as are a few rows.
"""

import logging
from typing import Any

import numpy as np
from scipy.sparse import csc_array, diags_array
from scipy.sparse.linalg import splu

from lmigen.base.arrays import Array
from lmigen.base.budget import checkpoint
from lmigen.base.memory import SMALLER_HINT, require_bytes

from .equalities import Equalities

logger = logging.getLogger(__name__)

MAX_DENSE_ROWS = 150
MIN_PIVOT = 1e-9  # of AA', whose diagonal is 1
COLUMNS_AT_ONCE = 64  # of the pseudoinverse
QR_COPIES = 6  # of A, that its dense factorisation holds


class SparseEqualities:
    """The equalities `matrix` x = `target`. Raises LinAlgError unless the rows are clearly independent."""

    def __init__(self, matrix: Any, target: Array) -> None:
        self.matrix, self.target = matrix, target
        lengths = np.sqrt(matrix.multiply(matrix).sum(axis=1))
        self._scales = 1 / np.where(lengths > 0, lengths, 1.0)
        self._scaled = diags_array(self._scales) @ matrix
        normal = csc_array(self._scaled @ self._scaled.T)
        try:
            self._factors = splu(normal, "MMD_AT_PLUS_A", 0.0, options={"SymmetricMode": True})
        except RuntimeError as error:
            raise np.linalg.LinAlgError(str(error)) from None
        if not self._factors.U.diagonal().min() > MIN_PIVOT:
            raise np.linalg.LinAlgError("the rows are nearly dependent")

    def project(self, x: Array) -> Array:
        """Return the nearest point on the equalities."""
        return np.asarray(x + self._factors.solve(self._scales * (self.target - self.matrix @ x)) @ self._scaled)

    def max_correction(self, residual: Array) -> Array:
        """Bound how far `project` moves each unknown, if the residuals are at most these in size."""
        count, movement = len(residual), np.zeros(self.matrix.shape[1])
        for start in range(0, count, COLUMNS_AT_ONCE):
            checkpoint()
            sizes = (self._scales * residual)[start : start + COLUMNS_AT_ONCE]
            movement += abs(self._scaled.T @ self._factors.solve(np.eye(count, len(sizes), -start))) @ sizes
        return movement


def factorised(matrix: Any, target: Array) -> Equalities | SparseEqualities:
    """Return the equalities with the cheaper factorisation that is accurate enough."""
    if len(target) > MAX_DENSE_ROWS:
        try:
            return SparseEqualities(matrix, target)
        except np.linalg.LinAlgError as error:
            logger.info("the equalities need a dense factorisation: %s", error)
    require_bytes(8 * QR_COPIES * matrix.shape[0] * matrix.shape[1], "the equalities, as a dense matrix,", SMALLER_HINT)
    return Equalities(matrix.toarray(), target)
