"""Refinement of a solver's dual iterate into an approximate Farkas certificate, by the Gauss-Newton method.

The LMIs F(x) = F(0) + Σ xᵢ Fᵢ ⪰ 0 and the equalities A x = b have no solution if there are Z ⪰ 0 and y with

    F*(Z) + A'y = 0    (the dual equation, with F*(Z)ᵢ = ⟨Fᵢ, Z⟩)    and    b·y - ⟨F(0), Z⟩ > 0    (the dual objective).

Z is kept as R R', so it stays semidefinite. With D the diagonal of R's row norms and r the residual, a step is

    ΔR = D² F(s) R,    where s solves the normal equations, whose matrix is a multiple of ⟨D Fᵢ R, D Fⱼ R⟩,

and F(s) is the linear part. That is the least change of R, relative to each row's norm, that removes r to first order.
A step in Z itself would square the condition number, and stall near 1e-8. The normal equations have the Schur matrix of
[0, F; F, 0] under the congruence diag(D, R), so the interior-point method's code forms them.

The result holds to a tolerance (`certificates/dual_points.py`). It rules out the solutions within its exclusion radius.
"""

import logging
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np
from scipy.linalg import block_diag

from lmigen.base.arrays import Array
from lmigen.base.budget import Budget
from lmigen.lmi.sdp.certificates.dual_points import DUAL_RTOL, DualPoint, dual_equation, measure, with_best_radius
from lmigen.lmi.sdp.problem.program import Program
from lmigen.lmi.sdp.solvers.schur import SchurComplement

logger = logging.getLogger(__name__)

MAX_STEPS = 50
MAX_STALLED_STEPS = 12  # in which the residual does not halve
STEPS_BEFORE_TRUNCATION = 4  # stalled steps after which the factors' rank is lowered,
MAX_TRUNCATION_RESIDUAL = 1e-9  # if the relative residual is below this
NEGATIVE_OBJECTIVE_RTOL = 1e-6  # a dual objective this far below zero, relative to its terms, will not turn positive
DAMPING = 1e-17  # of the normal equations, for the unknowns that have no effect on a face
STEP_LENGTHS = (1.9, 1.0)  # where Z must become singular, the full step goes half the way
ZERO_ROW_RTOLS = (0.0, 1e-12, 1e-8, 1e-5, 1e-3)  # rows below each of these fractions of the largest are tried as zero
MIN_ZERO_ROW_GAIN = 30  # the factor by which that must lower the residual, for the iteration to go on without them


def polish_certificate(
    program: Program,
    factors: Sequence[Array],
    budget: Budget,
    *,
    faces: Sequence[Array] | None = None,
    units: Sequence[Array] | None = None,
    tolerance: float = DUAL_RTOL,
    min_radius: float = 0.0,
) -> DualPoint | None:
    """Refine the factors R of a dual iterate into a Farkas certificate that holds to `tolerance`, or return None.

    The factors stay in the ranges of the projectors `faces`. `units` are the typical norms of their rows. With a
    positive `min_radius`, the result has at least that exclusion radius, and is refined while the radius doubles.
    """
    faces = faces or [np.eye(lmi.size) for lmi in program.lmis]
    units = units or [np.ones(lmi.size) for lmi in program.lmis]
    iterates = _while_improving(_iterates(program, factors, faces, units), budget)
    certificates = ([point for point in points if point.refutes(tolerance)] for points in iterates)
    if min_radius:
        return _with_largest_radius(program, certificates, min_radius)
    return next((points[0] for points in certificates if points), None)


def _with_largest_radius(
    program: Program, certificates: Iterator[list[DualPoint]], min_radius: float
) -> DualPoint | None:
    """Take each step's certificates until the exclusion radius stops doubling, and return the best."""
    best, best_radius = None, 0.0
    for points in certificates:
        previous_radius = best_radius
        for point in points:
            radius = with_best_radius(program, point).exclusion_radius
            if radius >= max(min_radius, best_radius):
                best, best_radius = point, radius
        if previous_radius and best_radius <= 2 * previous_radius:
            break
    return best


def _while_improving(iterates: Iterator[list[DualPoint]], budget: Budget) -> Iterator[list[DualPoint]]:
    """Pass on each step's points until the residual stalls, the dual objective is negative or the time is up."""
    least_error, stalled = np.inf, 0
    for points in iterates:
        yield points
        error = min(point.error for point in points)
        logger.debug("Farkas certificate: relative residual %.2e", error)
        stalled += 1
        if error < least_error / 2:
            least_error, stalled = error, 0
        is_negative = all(point.value < -NEGATIVE_OBJECTIVE_RTOL * point.size for point in points)
        if stalled > MAX_STALLED_STEPS or is_negative or budget.expired:
            return


def _iterates(
    program: Program, factors: Sequence[Array], faces: Sequence[Array], units: Sequence[Array]
) -> Iterator[list[DualPoint]]:
    """Yield for each Gauss-Newton step its dual point, followed by the same with small rows set to zero."""
    gauss_newton = _GaussNewton(program, faces)
    factors = [face @ factor for face, factor in zip(faces, factors, strict=True)]
    errors: list[float] = []
    for _ in range(MAX_STEPS):
        if not all(np.isfinite(factor).all() for factor in factors):
            return
        points = list(_with_zero_rows(program, factors, units))
        yield points
        factors = _next_start(points).factors
        errors.append(points[0].error)
        if _needs_lower_rank(errors):
            factors = _truncated(factors, units, 30 * np.sqrt(errors[-1]))
            errors = []
        try:
            factors = gauss_newton.step(factors)
        except np.linalg.LinAlgError as error:
            logger.debug("Farkas certificate: the Gauss-Newton step failed: %s", error)
            return


def _next_start(points: Sequence[DualPoint]) -> DualPoint:
    """Choose the first point whose zero rows lower the residual much, or else the one without them."""
    for point in points[1:]:
        if point.error < points[0].error / MIN_ZERO_ROW_GAIN and point.value >= 0:
            return point
    return points[0]


def _needs_lower_rank(errors: Sequence[float]) -> bool:
    """Test whether the residual is small but has stopped halving, as it does near a singular Z."""
    if len(errors) <= STEPS_BEFORE_TRUNCATION:
        return False
    earlier, *recent = errors[-STEPS_BEFORE_TRUNCATION - 1 :]
    return errors[-1] < MAX_TRUNCATION_RESIDUAL and min(recent) > earlier / 2


class _GaussNewton:
    """The steps for one program, within the ranges of the projectors `faces`."""

    def __init__(self, program: Program, faces: Sequence[Array]) -> None:
        self.program, self.faces = program, faces
        self.doubled = replace(program, lmis=tuple(lmi.doubled() for lmi in program.lmis))
        self.schur = SchurComplement(self.doubled)

    def step(self, factors: Sequence[Array]) -> list[Array]:
        """Return the factors after one step, of the length that leaves the least residual."""
        weights = [face * np.linalg.norm(R, axis=1) for face, R in zip(self.faces, factors, strict=True)]
        parts = zip(self.doubled.lmis, weights, factors, strict=True)
        scaled = [lmi.congruent(block_diag(D, R)) for lmi, D, R in parts]
        residual, terms = dual_equation(self.program, factors)
        self.schur.factorise(scaled, damping=DAMPING * terms**2)
        s = self.schur.solve(residual)
        changes = [D @ lmi.linear(s)[: len(D), len(D) :] for lmi, D in zip(scaled, weights, strict=True)]
        trials = [[R + length * change for R, change in zip(factors, changes, strict=True)] for length in STEP_LENGTHS]
        return min(trials, key=lambda trial: self._residual_norm(trial, terms))

    def _residual_norm(self, factors: Sequence[Array], terms: Array) -> float:
        """Return the norm of the dual equation's residual on the free unknowns, each entry relative to its terms."""
        equalities = self.program.equalities
        residual = equalities.reduce(dual_equation(self.program, factors)[0])
        if len(equalities.basic):
            terms = terms[equalities.free]
        return float(np.linalg.norm(residual / np.where(terms > 0, terms, np.inf)))


def _truncated(factors: Sequence[Array], units: Sequence[Array], rtol: float) -> list[Array]:
    """Drop the singular values below `rtol` of the largest, in whose directions the method does not converge."""
    svds = [np.linalg.svd(R / unit[:, None]) for R, unit in zip(factors, units, strict=True)]
    largest = max(sigma.max(initial=0) for _, sigma, _ in svds)
    return [R @ Vt.T * (sigma > rtol * largest) for R, (_, sigma, Vt) in zip(factors, svds, strict=True)]


def _with_zero_rows(program: Program, factors: Sequence[Array], units: Sequence[Array]) -> Iterator[DualPoint]:
    """Yield the dual point, and then the same with ever more of its small rows set to zero."""
    row_norms = [np.linalg.norm(R, axis=1) / unit for R, unit in zip(factors, units, strict=True)]
    largest = max(norms.max(initial=0) for norms in row_norms)
    counts = set()
    for rtol in ZERO_ROW_RTOLS:
        kept = [norms > rtol * largest for norms in row_norms]
        count = sum(int(rows.sum()) for rows in kept)
        if count not in counts:
            counts.add(count)
            yield measure(program, [R * rows[:, None] for R, rows in zip(factors, kept, strict=True)])
