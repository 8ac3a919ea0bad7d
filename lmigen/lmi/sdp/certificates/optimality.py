"""The lower bound on the optimum that a dual point supports. Every gap that `solve` reports is measured from one.

For the program "minimise c·x where F(x) ⪰ 0 and A x = b", any Z ⪰ 0 and y give, at every feasible x,

    c·x ≥ b·y - ⟨F(0), Z⟩ + r·x,    where r = c - F*(Z) - A'y.

Z is kept as a factor R, so it is semidefinite by construction. A residual r that is small in norm shows nothing: an
unknown in small units has small coefficients, and a distant optimum multiplies r by a huge x. So each entry of r is
compared with the terms that it sums, which is a componentwise backward error in the sense of Oettli and Prager:

    |rᵢ| ≤ tolerance · (|cᵢ| + Σⱼₖ |Fᵢ|ⱼₖ √(Zⱼⱼ Zₖₖ) + Σⱼ |Aⱼᵢ yⱼ|).

Neither side holds x, F(0) or b, so a shift of the unknowns changes nothing. A change of unit of an unknown, a row or
the objective multiplies both sides alike. The bound is not a proof: the dual equation holds only to the tolerance.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from lmigen.base.arrays import Array
from lmigen.lmi.arithmetic.balls import EPS
from lmigen.lmi.sdp.problem.program import Program

TOLERANCE = 1e-11  # of the dual equation


class LowerBound(NamedTuple):
    """The dual objective, and by how much the residual and rounding may have changed it."""

    value: float
    uncertainty: float

    def gap(self, cost: float) -> float:
        """The distance from a point's cost to the bound. A point within the data's tolerance can lie below it."""
        return abs(cost - self.value) + self.uncertainty


class DualSolution:
    """A factor of each LMI's dual and a multiplier for each equality, with the residual of the dual equation."""

    def __init__(self, program: Program, factors: Sequence[Array], multipliers: Array) -> None:
        self.program, self.factors, self.multipliers = program, factors, multipliers
        self.row_norms = [np.sqrt((factor * factor).sum(axis=1)) for factor in factors]
        matrix = program.equalities.matrix
        self.residual = program.cost - multipliers @ matrix
        self.terms = abs(program.cost) + abs(multipliers) @ abs(matrix)
        for lmi, factor, norms in zip(program.lmis, factors, self.row_norms, strict=True):
            self.residual -= lmi.adjoint(factor @ factor.T)
            self.terms += lmi.magnitude().adjoint(norms[:, None] * norms)
        self.backward_error = float((abs(self.residual) / np.where(self.terms == 0, 1.0, self.terms)).max(initial=0))

    def lower_bound(self, x: Array, tolerance: float = TOLERANCE) -> LowerBound | None:
        """The bound, or None if this is no dual point. The primal point x only sizes the uncertainty."""
        if not self.backward_error <= tolerance:
            return None
        program, target = self.program, self.program.equalities.target
        value = program.offset + self.multipliers @ target
        magnitude = abs(program.offset) + abs(self.multipliers) @ abs(target) + self.terms @ abs(x)
        for lmi, factor, norms in zip(program.lmis, self.factors, self.row_norms, strict=True):
            value -= np.vdot(lmi.constant @ factor, factor)
            magnitude += norms @ abs(lmi.constant) @ norms
        uncertainty = abs(self.residual) @ abs(x) + EPS * magnitude
        if not np.isfinite(uncertainty):  # overflow, in which any residual looks small beside its terms
            return None
        return LowerBound(float(value), float(uncertainty))
