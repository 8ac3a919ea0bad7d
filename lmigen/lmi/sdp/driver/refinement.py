"""Iterative refinement of a semidefinite program: each run is preconditioned by the end of the one before.

A run in floating point resolves about eight digits. Preconditioning makes its last point the identity, so that the
next run resolves eight more, whatever the condition of the problem as it was given. For the homogeneous LMIs F(u),
with n rows in all, there are two phases:

    phase I  (`stages`):    maximise t    subject to  F(u) ⪰ tI,  trace F(u) = n(1 + t)
    phase II (`descents`):  minimise the cost subject to  F(u) ⪰ 0,  τ fixed.

The phase-I problem has a bounded solution and is strictly feasible on both sides, whatever the given one is like. If
t > 0, its point is strictly feasible. If t < 0, its dual is a candidate for a Farkas certificate.
"""

import logging
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy.linalg import null_space

from lmigen.base.arrays import Array
from lmigen.base.budget import Budget
from lmigen.lmi.arithmetic.rationals import Rational
from lmigen.lmi.sdp.problem.program import Program
from lmigen.lmi.sdp.solvers.engine import Engine, Iterate, Start, is_interior

from .preconditioning import PreconditionedProblem, dense_program
from .runs import Converged, run

logger = logging.getLogger(__name__)

MAX_REFINEMENTS = 8  # runs in each phase
RUN_RTOL = 1e-8  # by how much one run shrinks the gap; its inverse is how far the point may grow
# Fractions of the largest eigenvalue at a run's end.
MAX_VANISHING_EIGENVALUE = 1e-3  # an eigenvalue below this is on its way to zero,
MIN_STEADY_EIGENVALUE = 0.2  # and one above this is not
RESTART_SIZE = 30.0  # of phase II's first slack and dual, so that it can leave a boundary that it came too near


@dataclass(frozen=True, eq=False)
class Stage:
    """The end of one phase-I run: F(point) = slacks + margin·I, and duals that nearly meet F*(Z) = 0 if margin ≤ 0."""

    preconditioned: PreconditionedProblem
    point: Array
    margin: float
    slacks: list[Array]
    duals: list[Array]

    @property
    def strictly_feasible(self) -> bool:
        """Whether the point is strictly feasible, beyond the run's accuracy."""
        return self.margin > RUN_RTOL / 100

    @property
    def values(self) -> list[Array]:
        """The LMIs' values at the point, or the slacks if it is infeasible."""
        return [slack + max(self.margin, 0) * np.eye(len(slack)) for slack in self.slacks]

    def strict_eigenvalue_ratio(self) -> float:
        """Return the strict LMIs' least eigenvalue over the largest of all. It is near 1 if only others lose rank."""
        spectra = [np.linalg.eigvalsh(slack) for slack in self.slacks]
        least = min(spectrum[0] for spectrum, strict in zip(spectra, self.preconditioned.strict, strict=True) if strict)
        return float(least / max(spectrum[-1] for spectrum in spectra))

    def dual_factors(self) -> list[Array]:
        """Return factors of the duals. Unless the margin is clearly negative, vanishing eigenvalues are dropped."""
        spectra = [np.linalg.eigh(dual) for dual in self.duals]
        least = 0.0
        if self.margin >= -RUN_RTOL:
            least = MAX_VANISHING_EIGENVALUE * max(values[-1] for values, _ in spectra)
        return [vectors[:, values > least] * np.sqrt(values[values > least]) for values, vectors in spectra]


def stages(problem: PreconditionedProblem, engine: Engine, budget: Budget) -> Iterator[Stage]:
    """Yield the runs of phase I, until one finds a strictly feasible point."""
    for _ in range(MAX_REFINEMENTS):
        stage = _maximise_margin(problem, engine, budget)
        if stage is None:
            return
        yield stage
        if stage.strictly_feasible or budget.expired:
            return
        problem = problem.around(stage.slacks)


def _maximise_margin(problem: PreconditionedProblem, engine: Engine, budget: Budget) -> Stage | None:
    """Solve the phase-I problem. Eliminating t = trace F(u) / n - 1 leaves one whose slack at u = 0 is I."""
    matrices = problem.matrices()
    identities = [np.eye(stack.shape[1]) for stack in matrices]
    order, traces = sum(map(len, identities)), _traces(matrices)
    stage = _stage_by_projection(problem, matrices, identities)
    if stage:
        return stage
    traceless = [stack - np.multiply.outer(traces / order, I) for stack, I in zip(matrices, identities, strict=True)]
    program = dense_program(identities, traceless, -traces)

    def enough(iterate: Iterate) -> bool:
        """Stop once the sign of t is known, or at the run's accuracy."""
        return iterate.interior and iterate.gap < max(0.3 * abs(iterate.objective + order), RUN_RTOL / 10 * order)

    start = Start(tuple(np.ones(len(I)) for I in identities), 1.0)
    found = _interior_iterates(engine, program, start, budget, enough)
    if not found:
        return None
    last = found[-1]
    margin = -last.objective / order - 1
    shift = 1 - sum(np.vdot(R, R) for R in last.duals) / order
    duals = [R @ R.T + shift * I for R, I in zip(last.duals, identities, strict=True)]
    slacks = [lmi.value(last.x) for lmi in program.lmis]
    return Stage(problem, last.x, margin, slacks, duals) if is_interior(slacks) else None


def _stage_by_projection(
    problem: PreconditionedProblem, matrices: list[Array], identities: list[Array]
) -> Stage | None:
    """Settle phase I with no run, if the identity is close to the range of F or to its orthogonal complement."""
    traces = _traces(matrices)
    projections = _values_at(traces, matrices)
    pairs = list(zip(projections, identities, strict=True))
    margin = min(np.linalg.eigvalsh(projection)[0] for projection in projections)
    if margin > 0.5:
        return Stage(problem, traces, margin, [projection - margin * I for projection, I in pairs], identities)
    if traces @ traces < 0.25:
        return Stage(problem, 0 * traces, -1.0, identities, [I - projection for projection, I in pairs])
    return None


@dataclass(frozen=True, eq=False)
class Descent:
    """One phase-II run: its strictly feasible points as (x, 1), their costs, and the last one's estimated gap."""

    points: list[Rational]
    costs: list[float]
    gap: float  # infinite if the run ended because its point grew too large
    duals: list[Array]  # factors of the last point's duals, for the LMIs without preconditioning


def descents(
    problem: PreconditionedProblem, values: list[Array], engine: Engine, budget: Budget, gap_rtol: float
) -> Iterator[Descent]:
    """Yield the runs of phase II, from a point at which the LMIs have these values."""
    for _ in range(MAX_REFINEMENTS):
        problem = problem.around(values)
        section = _AffineSection(problem)
        if section.cost_unit == 0:
            no_duals = [np.zeros((T.shape[0], 0)) for T in problem.congruences[:-1]]
            yield Descent([problem.point(section.origin)], [section.first_cost], 0.0, no_duals)
            return
        found = section.minimise(engine, budget, gap_rtol)
        if not found:
            return
        descent = section.descent(found)
        logger.info("phase II: cost %.8g, estimated gap %.0e", descent.costs[-1], descent.gap)
        yield descent
        values = _values_at(section.point(found[-1]), section.matrices)
        if budget.expired:
            return


class _AffineSection:
    """The points u = origin + v @ directions, at which τ is fixed. At the origin the LMIs are near the identity.

    There the cost is first_cost + gradient·v. The solver sees it in units of the gradient's norm.
    """

    def __init__(self, problem: PreconditionedProblem) -> None:
        self.problem, self.matrices = problem, problem.matrices()
        self.origin = _traces(self.matrices)
        self.directions = null_space(self.matrices[-1].reshape(1, -1)).T
        self.tau = (self.origin @ problem.basis)[-1]
        first_cost = problem.point(self.origin) @ problem.cost
        gradient_in_u = (problem.basis @ problem.cost - problem.basis[:, -1] * first_cost) / self.tau
        self.gradient = self.directions @ gradient_in_u.rounded()
        self.first_cost, self.cost_unit = float(first_cost.rounded()), float(np.linalg.norm(self.gradient))

    def minimise(self, engine: Engine, budget: Budget, gap_rtol: float) -> list[Iterate]:
        """Return the strictly feasible iterates of a run."""
        lmis = self.matrices[:-1]
        coefficients = _values_at(self.directions, lmis)
        program = dense_program(_values_at(self.origin, lmis), coefficients, self.gradient / self.cost_unit)

        def enough(iterate: Iterate) -> bool:
            attainable = RUN_RTOL * (1 - iterate.objective)
            wanted = min(gap_rtol * abs(self.first_cost / self.cost_unit + iterate.objective), 1e-2)
            return iterate.interior and (iterate.gap < max(attainable, wanted) or _has_outgrown(iterate))

        return _interior_iterates(engine, program, Start.uniform(program, RESTART_SIZE, RESTART_SIZE), budget, enough)

    def point(self, iterate: Iterate) -> Array:
        return self.origin + iterate.x @ self.directions

    def descent(self, iterates: list[Iterate]) -> Descent:
        """Return the iterates in the problem's own unknowns and units."""
        last, dual_unit = iterates[-1], abs(self.cost_unit * self.tau.rounded()) ** 0.5
        return Descent(
            points=[self.problem.point(self.point(iterate)) for iterate in iterates],
            costs=[self.first_cost + self.cost_unit * iterate.objective for iterate in iterates],
            gap=np.inf if _has_outgrown(last) else last.gap * self.cost_unit,
            duals=[dual_unit * T.rounded() @ R for T, R in zip(self.problem.congruences[:-1], last.duals, strict=True)],
        )


def _has_outgrown(iterate: Iterate) -> bool:
    """Return whether the point is too large for its coordinates to resolve."""
    return bool(abs(iterate.x).max() > 1 / RUN_RTOL)


def _interior_iterates(
    engine: Engine, program: Program, start: Start, budget: Budget, enough: Converged
) -> list[Iterate]:
    """Run on a program that is known to be feasible, and return the iterates that are strictly so."""
    outcome = run(engine, program, start, budget, enough, lambda iterate: None)
    return [iterate for iterate in outcome.candidates if iterate.interior]


def _values_at(u: Array, matrices: list[Array]) -> list[Array]:
    return [np.tensordot(u, stack, 1) for stack in matrices]


def _traces(matrices: list[Array]) -> Array:
    """Return F*(I). The coefficients are orthonormal, so this is also the u at which F(u) is nearest to I."""
    return np.sum([np.trace(stack, axis1=1, axis2=2) for stack in matrices], axis=0)
