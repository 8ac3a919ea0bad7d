"""Approximate Farkas certificates in floating point, and the radius within which they exclude solutions.

The constraints are F₀ + F(x) ⪰ 0 and Ax = b, and F* is the adjoint of F. A dual point, that is a candidate for a Farkas
certificate, is a matrix Z = RR' ⪰ 0 for each LMI, with multipliers y for the equalities. Its value and residual are

    v = b'y - ⟨F₀, Z⟩,    r = -F*(Z) - A'y.

Weak duality gives v + r'x = -⟨F₀ + F(x), Z⟩ ≤ 0 for every feasible x. So r = 0 and v > 0 prove infeasibility: that is
Farkas's lemma. If Z is nonzero for a strict LMI, v = 0 is enough.

In floating point r is only small, and the point excludes just the x with ‖x‖∞ < v/‖r‖₁, its exclusion radius. Rounding
is allowed for here by one rounding unit of each sum's terms, which is an estimate and not a bound. `existence` makes a
point exact, and `exact_intervals` computes its radius exactly.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from lmigen.base.arrays import Array
from lmigen.lmi.arithmetic.balls import EPS, SAFE_MIN
from lmigen.lmi.sdp.problem.program import Program

DUAL_RTOL = 1e-12  # of the dual equation r = 0: some thousands of rounding units, which polishing attains
MIN_ROW_NORM = 1e-140  # a shorter row of R counts as this long in the bounds, where its square would underflow
PERTURBATION_STEPS = np.logspace(-4, -9, 11)  # the best is near the square root of the residual


@dataclass(frozen=True, eq=False)
class DualPoint:
    """The factor R of each LMI's dual matrix, with the value and the residual that they give."""

    factors: tuple[Array, ...]
    value: float  # v
    size: float  # a bound on the sum of the absolute values of v's terms
    error: float  # the largest entry of r, each relative to its own terms
    strict: bool  # whether Z is nonzero for a strict LMI
    residual_norm: float = np.inf  # ‖r‖₁, plus what rounding may hide of it

    @property
    def exclusion_radius(self) -> float:
        """Return v/‖r‖₁. No feasible point has all its entries below this."""
        if not self.residual_norm:
            sign_is_certain = self.value > EPS * self.size or not self.size
            return np.inf if sign_is_certain and self.refutes() else 0.0
        return max(self.value - EPS * self.size, 0.0) / self.residual_norm

    def refutes(self, tolerance: float = DUAL_RTOL) -> bool:
        """Test whether the point is a Farkas certificate to this relative tolerance."""
        if self.value > 10 * tolerance * self.size:
            return self.error <= tolerance
        # With a value of zero only strictness is contradicted, which leaves no margin for error.
        return self.strict and self.value >= 0 and self.error <= tolerance / 100


def measure(program: Program, factors: Sequence[Array]) -> DualPoint:
    """Evaluate a dual point, with the best multipliers for the equalities. After an overflow it refutes nothing."""
    A, b = program.equalities.matrix, program.equalities.target
    residual, term_sizes = dual_equation(program, factors)
    y = program.equalities.multipliers(residual)
    residual, term_sizes = residual - y @ A, term_sizes + abs(y) @ abs(A)
    value, size = _dual_value(program, factors)
    value, size = value + float(b @ y), size + float(abs(b) @ abs(y))
    residual_norm = float(abs(residual).sum() + EPS * term_sizes.sum())
    if term_sizes.any() or _involves_unknowns(program, factors):
        residual_norm += _underflow(*(part for lmi in program.lmis for part in (lmi.factors, lmi.weights)))
    if not np.isfinite([value, size, residual_norm]).all():
        return DualPoint(tuple(factors), value=-np.inf, size=0.0, error=np.inf, strict=False)
    return DualPoint(
        factors=tuple(factors),
        value=value,
        size=size,
        error=float((abs(residual) / np.where(term_sizes == 0, 1.0, term_sizes)).max(initial=0)),
        strict=any(lmi.strict and (R * R).any() for lmi, R in zip(program.lmis, factors, strict=True)),
        residual_norm=residual_norm,
    )


def dual_equation(program: Program, factors: Sequence[Array]) -> tuple[Array, Array]:
    """Return -F*(Z), and for each unknown a bound on the sum of the absolute values of its terms."""
    residual = term_sizes = np.zeros_like(program.cost)
    for lmi, R in zip(program.lmis, factors, strict=True):
        norms = _row_norms(R)
        residual = residual - lmi.adjoint(R @ R.T)
        term_sizes = term_sizes + lmi.magnitude().adjoint(np.outer(norms, norms))
    return residual, term_sizes


def _dual_value(program: Program, factors: Sequence[Array]) -> tuple[float, float]:
    """Return -⟨F₀, Z⟩, and a bound on the sum of the absolute values of its terms."""
    value = size = 0.0
    for lmi, R in zip(program.lmis, factors, strict=True):
        norms = _row_norms(R)
        value -= float(np.vdot(lmi.constant @ R, R))
        size += float(norms @ abs(lmi.constant) @ norms)
        if lmi.constant[np.ix_(norms > 0, norms > 0)].any():
            size += _underflow(R)
    return value, size


def _row_norms(factor: Array) -> Array:
    """Return the rows' norms, which are zero only for rows of zeros."""
    return np.maximum(np.linalg.norm(factor, axis=1), np.where(factor.any(axis=1), MIN_ROW_NORM, 0.0))


def _underflow(*multipliers: Array) -> float:
    """Return a generous bound on what a sum of products loses to underflow, if it is then multiplied by these."""
    return SAFE_MIN * max(float(abs(each).max(initial=1)) for each in multipliers)


def _involves_unknowns(program: Program, factors: Sequence[Array]) -> bool:
    """Test whether F*(Z) has any term, however small."""
    rows = [np.where(factor.any(axis=1), 1.0, 0.0) for factor in factors]
    pairs = zip(program.lmis, rows, strict=True)
    return any(lmi.magnitude(pattern=True).adjoint(np.outer(used, used)).any() for lmi, used in pairs)


def with_best_radius(program: Program, point: DualPoint, fixed_rows: Sequence[Any] = ()) -> DualPoint:
    """Return the point, or if its value is zero, a perturbation with a positive value and exclusion radius.

    The zero rows of each R take a step t along the value's gradient. The value grows with t, and the residual often
    only with t². `fixed_rows` holds, for the first LMIs, masks of the rows that must not move.
    """
    if point.value:
        return point
    gradients = [
        np.where(R.any(axis=1, keepdims=True), 0.0, -lmi.constant @ R)
        for lmi, R in zip(program.lmis, point.factors, strict=True)
    ]
    for gradient, rows in zip(gradients, fixed_rows, strict=False):
        gradient[rows] = 0.0
    candidates = [point]
    for t in PERTURBATION_STEPS:
        factors = [R + t * gradient for R, gradient in zip(point.factors, gradients, strict=True)]
        candidates.append(measure(program, factors))
    return max(candidates, key=lambda each: each.exclusion_radius)
