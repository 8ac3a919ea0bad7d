"""The lower bound that a dual point of a sparse program supports: the check of `optimality.py`, entry by stored entry.

The dual Z = R R' is semidefinite by construction, and only its entries in the pattern of F are formed.
"""

from typing import Any

import numpy as np

from lmigen.base.arrays import Array
from lmigen.lmi.arithmetic.balls import EPS
from lmigen.lmi.sdp.problem.sparse import SparseProgram

from .optimality import LowerBound


class SparseDual:
    """A sparse factor R and the equalities' multipliers, with the residual of the dual equation and its terms."""

    def __init__(self, program: SparseProgram, factor: Any, multipliers: Array) -> None:
        self.program, self.factor, self.multipliers = program, factor, multipliers
        self.row_norms = np.sqrt(factor.multiply(factor).sum(axis=1))
        self._entries = program.multiplicity * factor[program.rows].multiply(factor[program.columns]).sum(axis=1)
        self._sizes = program.multiplicity * self.row_norms[program.rows] * self.row_norms[program.columns]
        A = program.equalities
        self.residual = program.cost - self._entries @ program.coefficients - multipliers @ A
        self.terms = abs(program.cost) + self._sizes @ program.magnitudes + abs(multipliers) @ abs(A)
        self.backward_error = float((abs(self.residual) / np.where(self.terms == 0, 1.0, self.terms)).max(initial=0))

    def lower_bound(self, x: Array, tolerance: float) -> LowerBound | None:
        """Return the bound, or None if this is no dual point. The primal point x only sizes the uncertainty."""
        if not self.backward_error <= tolerance:
            return None
        program, y = self.program, self.multipliers
        value = program.offset + y @ program.target - self._entries @ program.constants
        magnitude = abs(program.offset) + abs(y) @ abs(program.target) + self._sizes @ abs(program.constants)
        uncertainty = abs(self.residual) @ abs(x) + EPS * (magnitude + self.terms @ abs(x))
        if not np.isfinite(uncertainty):  # overflow, in which any residual looks small beside its terms
            return None
        return LowerBound(float(value), float(uncertainty))
