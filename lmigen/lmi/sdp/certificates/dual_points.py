"""Dual points in floating point, and how far they reach.

For Z ⪰ 0 with F*(Z) + A'y = 0, any feasible x gives 0 ≥ b·y - ⟨F(0), Z⟩. So where the right side is positive, no x is
feasible. Each Z is kept as a factor R, so that it is semidefinite by construction. The equation is checked to a
relative tolerance for each unknown. What is left of it, r, adds r·x to the left side, so the point rules out only the
x whose entries are all below its reach: the right side over the sum of |r|.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from lmigen.base.arrays import Array
from lmigen.lmi.arithmetic.balls import EPS
from lmigen.lmi.sdp.problem.program import Program

DUAL_TOLERANCE = 1e-12  # of the dual equation: some thousands of rounding units, which polishing reaches
TILTS = np.logspace(-4, -9, 11)  # the best is near the root of the residual


@dataclass(frozen=True, eq=False)
class DualPoint:
    """A factor of each LMI's dual, and what follows from them."""

    factors: tuple[Array, ...]
    value: float  # b·y - ⟨F(0), Z⟩
    size: float  # the sum of that expression's terms, without their signs
    error: float  # the largest relative residual of the dual equation
    strict: bool  # whether a strict LMI takes part
    misfit: float = np.inf  # the sum of the residuals without their signs, and of what rounding may hide of them

    @property
    def reach(self) -> float:
        """No feasible point has all its entries below this."""
        if not self.misfit:
            return np.inf if self.refutes() else 0.0
        return max(self.value - EPS * self.size, 0.0) / self.misfit

    def refutes(self, tolerance: float = DUAL_TOLERANCE) -> bool:
        """Whether the point shows that nothing is feasible."""
        if self.value > 10 * tolerance * self.size:
            return self.error <= tolerance
        # With a value of zero only strictness is contradicted, which leaves no room for error.
        return self.strict and self.value >= 0 and self.error <= tolerance / 100


def measure(program: Program, factors: Sequence[Array]) -> DualPoint:
    """Evaluate a dual point, with the best multipliers for the equalities."""
    residual, yardstick = dual_equation(program, factors)
    value = size = 0.0
    for lmi, factor in zip(program.lmis, factors, strict=True):
        lengths = np.linalg.norm(factor, axis=1)
        value -= float(np.vdot(lmi.constant @ factor, factor))
        size += float(lengths @ abs(lmi.constant) @ lengths)
    equalities = program.equalities
    y = equalities.multipliers(residual)
    residual, yardstick = residual - y @ equalities.matrix, yardstick + abs(y) @ abs(equalities.matrix)
    return DualPoint(
        factors=tuple(factors),
        value=value + float(equalities.target @ y),
        size=size + float(abs(equalities.target) @ abs(y)),
        error=float((abs(residual) / np.where(yardstick == 0, 1.0, yardstick)).max(initial=0)),
        strict=any(lmi.strict and (f * f).any() for lmi, f in zip(program.lmis, factors, strict=True)),
        misfit=float(abs(residual).sum() + EPS * yardstick.sum()),
    )


def farthest(program: Program, point: DualPoint) -> DualPoint:
    """The point, or if its value is zero, a neighbour with a positive value and so with a reach.

    Its empty rows are tilted by t up the value's gradient. The value grows with t, and the residual often with t².
    """
    if point.value:
        return point
    pairs = [
        (f, lmi.constant @ f * ~f.any(axis=1, keepdims=True))
        for lmi, f in zip(program.lmis, point.factors, strict=True)
    ]
    tilted = [measure(program, [f - t * slope for f, slope in pairs]) for t in TILTS]
    return max([point, *tilted], key=lambda each: each.reach)


def dual_equation(program: Program, factors: Sequence[Array]) -> tuple[Array, Array]:
    """-F*(Z), and for each unknown a bound on the terms that it sums."""
    residual = yardstick = np.zeros_like(program.cost)
    for lmi, factor in zip(program.lmis, factors, strict=True):
        lengths = np.linalg.norm(factor, axis=1)
        residual = residual - lmi.adjoint(factor @ factor.T)
        yardstick = yardstick + lmi.magnitude().adjoint(np.outer(lengths, lengths))
    return residual, yardstick
