"""The LMI method: solve the synthesis LMIs by an interior-point method, with α as one more unknown.

It serves every objective, and it is the only method that can show infeasibility or prove a lower bound. The problems
are singular, so a solve may stall. It is then repeated with another state basis, starting point or solver.
"""

import logging
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from lmigen.base.arrays import Array
from lmigen.control.lti.gramians import balance
from lmigen.control.synthesis.lmi.facial_reduction import FALLBACK_RANK_TOLERANCES
from lmigen.control.synthesis.lmi.formulation import SynthesisLmi
from lmigen.control.synthesis.lmi.infeasibility import Proof, min_exclusion_radius
from lmigen.control.synthesis.task import Task
from lmigen.lmi.sdp.certificates.dual_points import DualPoint
from lmigen.lmi.sdp.certificates.intervals import INTERVAL_RTOL, CertifiedInterval
from lmigen.lmi.sdp.driver.interval_search import BelowLevel, IntervalSearch
from lmigen.lmi.sdp.driver.polishing import polish_certificate
from lmigen.lmi.sdp.driver.runs import run
from lmigen.lmi.sdp.problem.program import Program
from lmigen.lmi.sdp.solvers.engine import Engine, Iterate, Start

from .interface import OptimumEstimate, Outcome, SolverOptions, TracePoint

logger = logging.getLogger(__name__)

GAP_RTOL = 2e-4  # the duality gap at which to stop. Nearer the optimum, I - XY is nearly singular
GAP_ATOL = 1e-9  # the same for an optimum of zero, in the scaled problem
SHORTFALL_RTOL = 0.01  # a supply rate's shortfall that is known to this accuracy will not turn negative
# A lower bound is sought at the lower of two levels: the bound over this ratio, and the bound times this fraction less
# the gap. The second keeps it below the optimum, where a strictly feasible dual point exists.
LOWER_BOUND_RATIO, LOWER_BOUND_FRACTION = 1.0049, 0.998
MAX_LOWER_BOUND_RESTARTS = 3
MIN_EIGENVALUE_RTOL = 1e-12  # of the largest: keeps X and Y of an unfinished solve definite beyond rounding
# The initial slack and dual, as multiples of I. They must exceed the solution's, or the steps are short.
SMALL_START, MEDIUM_START, LARGE_START = (1e3, 1e0), (1e4, 1e2), (1e8, 1e4)


def search(task: Task, options: SolverOptions, outcome: Outcome, *, quick: bool) -> None:
    """Run the LMI method. A quick search makes one solve, and does not try to rule out a supply rate for every α."""
    for attempt in _attempts(task, options, outcome):
        attempt.solve(quick=quick)
        if quick or outcome.settled or options.budget.expired:
            break


def prove_lower_bound(task: Task, options: SolverOptions, outcome: Outcome) -> None:
    """Add a certified lower bound to an outcome that has a certified bound, whichever method found that."""
    for attempt in _attempts(task, options, outcome):
        attempt.prove_lower_bound()
        if outcome.proof or options.budget.expired:
            break


def _attempts(task: Task, options: SolverOptions, outcome: Outcome) -> Iterator["_Attempt"]:
    """Yield each combination of coordinates, starting point and solver. Later ones depend on the outcome so far."""
    solvers = options.solvers
    original = SynthesisLmi(task.plants, task.objective, task.scaling(), options.load)
    if solvers.own:
        first = _Attempt("first attempt", original, original, options, outcome, *solvers.own)
        yield first
        if task.objective.goal == "dissipative":
            for tolerance in FALLBACK_RANK_TOLERANCES:
                problem = SynthesisLmi(task.plants, task.objective, original.scaling, options.load, tolerance)
                yield replace(first, label=f"rank tolerance {tolerance:g}", problem=problem)
        rebalanced = _rebalance(original, options, outcome)
        if rebalanced:
            yield replace(first, label="rebalanced", problem=rebalanced, start_sizes=MEDIUM_START)
        yield replace(first, label="large starting point", start_sizes=LARGE_START)
    external = solvers.external(original.multiplier.at(1.0), options.budget)
    if external:
        first = _Attempt("first attempt", original, original, options, outcome, *external)
        yield first
        rebalanced = None if solvers.own else _rebalance(original, options, outcome)
        if rebalanced:
            yield replace(first, label="rebalanced", problem=rebalanced)


def _rebalance(problem: SynthesisLmi, options: SolverOptions, outcome: Outcome) -> SynthesisLmi | None:
    """Pose the problem in the state basis where the last solve's X and Y are equal and diagonal."""
    values = outcome.last_values
    if values is None:
        return None
    try:
        basis, inverse, _ = balance(_make_definite(values["Y"]), _make_definite(values["X"]))
    except np.linalg.LinAlgError as error:
        logger.info("The last X and Y cannot be balanced: %s", error)
        return None
    return SynthesisLmi(problem.plants, problem.objective, problem.scaling.rebased(basis, inverse), options.load)


@dataclass(frozen=True)
class _Attempt:
    """One solve over all α, and the checks of what it gives. `original` is the problem in the task's own scaling."""

    label: str
    problem: SynthesisLmi
    original: SynthesisLmi
    options: SolverOptions
    outcome: Outcome
    solver: str
    engine: Engine
    start_sizes: tuple[float, float] = SMALL_START

    @cached_property
    def program(self) -> Program:
        """The semidefinite program over all α."""
        return self.problem.program()

    def solve(self, *, quick: bool = False) -> None:
        """Solve the LMIs, and store a certified controller or a certificate of infeasibility in the outcome."""
        logger.info("LMI method, by the solver %s: %s", self.solver, self.label)
        problem, program, budget = self.problem, self.program, self.options.budget
        result = run(self.engine, program, self._start(program), budget, self._can_stop, self._refute_stability)
        feasible = [iterate for iterate in result.candidates if iterate.interior]
        if result.last and problem is self.original:
            last = feasible[-1] if feasible else result.last
            self.outcome.last_values = problem.values(program, last.x)
        self._extend_trace(feasible)

        if result.farkas_certificate:
            self._keep_infeasibility(np.inf, [CertifiedInterval(0.0, np.inf, result.farkas_certificate.factors)])
        elif problem.objective.is_norm and feasible:
            self._keep_least_bound(feasible)
            self._update_gap(feasible)
        elif problem.objective.goal == "dissipative" and not quick and not self.outcome.found:
            self._search_all_alphas(problem.values(program, feasible[-1].x)["alpha"] if feasible else 1.0)
        logger.info("LMI solve gave %d feasible iterates, and leaves %s", len(feasible), self.outcome)

    def prove_lower_bound(self, restarts: int = MAX_LOWER_BOUND_RESTARTS) -> None:
        """Show that no α gives a bound much below the one found. If one does, solve again from there."""
        problem, found = self.problem, self.outcome.found
        assert found and found.bound
        level = found.bound / problem.gain * min(1 / LOWER_BOUND_RATIO, LOWER_BOUND_FRACTION - self.outcome.gap)
        if level <= 0:
            logger.info("No lower bound is sought, since the gap is too large")
            return
        logger.info(
            "Seeking a lower bound of %.6g, by the solver %s: %s", level * problem.gain, self.solver, self.label
        )
        coverer = IntervalSearch(problem, level, self.engine, self._start, self.options.budget, lambda *_: True)
        intervals = coverer.cover(problem.scaled_alpha(found))
        if isinstance(intervals, BelowLevel):
            # This unit of d moves the better α to 1, where the next solve starts.
            scaling = replace(problem.scaling, d=problem.scaling.d * np.sqrt(intervals.alpha))
            recentred = SynthesisLmi(problem.plants, problem.objective, scaling, self.options.load)
            attempt = replace(self, label="restart from a better α", problem=recentred)
            attempt.solve()
            if restarts and self.outcome.found is not found:
                attempt.prove_lower_bound(restarts - 1)
        elif intervals:
            logger.info("The lower bound is certified on %d intervals of α", len(intervals))
            self.outcome.proof = Proof.of(problem, level, intervals)
        else:
            logger.info("The lower bound could not be certified for every α")

    def _start(self, program: Program) -> Start:
        return Start.uniform(program, *self.start_sizes)

    def _can_stop(self, iterate: Iterate) -> bool:
        """Test whether the solve can stop: the gap is small, or a goal without a bound is certified."""
        if not iterate.interior:
            return False
        if self.problem.objective.is_norm:
            return iterate.gap <= GAP_RTOL * iterate.objective + GAP_ATOL
        if self.problem.objective.goal == "dissipative" and iterate.objective >= 0:
            return iterate.gap <= SHORTFALL_RTOL * iterate.objective + GAP_ATOL
        return self._keep_if_certified(self.program, iterate)

    def _refute_stability(self, iterate: Iterate) -> DualPoint | None:
        """Try to polish the iterate's dual into a Farkas certificate that the set cannot be stabilised."""
        if self.outcome.found:
            return None
        lmis, faces = self.problem.multiplier.at(1.0), self.problem.stability_faces()
        radius = min_exclusion_radius(np.inf)
        return polish_certificate(
            lmis, iterate.duals, self.options.budget, faces=faces, tolerance=INTERVAL_RTOL, min_radius=radius
        )

    def _extend_trace(self, feasible: list[Iterate]) -> None:
        for iterate in feasible:
            values = self.problem.values(self.program, iterate.x)
            estimate = self.problem.estimate(values)
            if estimate is not None:
                self.outcome.trace.append(TracePoint(self.problem.alpha(values), estimate))

    def _keep_if_certified(self, program: Program, iterate: Iterate, alpha: float = 1.0) -> bool:
        """For a goal without a bound, store the iterate's controller if it is certified, and return whether it is."""
        found = self.problem.certify(self.problem.values(program, iterate.x, alpha))
        if found:
            self.outcome.found, self.outcome.gap, self.outcome.solver = found, 0.0, self.solver
        return found is not None

    def _keep_least_bound(self, feasible: list[Iterate]) -> None:
        """Find the best iterate whose controller is certified, and store that if it improves on the outcome."""
        outcome = self.outcome
        for iterate in sorted(feasible, key=lambda iterate: iterate.objective):
            found = self.problem.certify(self.problem.values(self.program, iterate.x))
            if found:
                if not outcome.found or (found.bound or 0.0) < (outcome.found.bound or 0.0):
                    outcome.found, outcome.solver = found, self.solver
                return

    def _update_gap(self, feasible: list[Iterate]) -> None:
        """Estimate the optimum from the least duality gap, and the outcome's gap from the narrowest such estimate."""
        outcome, gain = self.outcome, self.problem.gain
        least_objective = min(iterate.objective for iterate in feasible)
        tightest = min(feasible, key=lambda iterate: (iterate.gap, iterate.objective))
        lower = gain * max(0.0, min(least_objective, tightest.objective - tightest.gap))
        outcome.estimates.append(OptimumEstimate(gain * tightest.gap, lower))
        if outcome.found and outcome.found.bound:
            bound, narrowest = outcome.found.bound, min(outcome.estimates)
            outcome.gap = max(bound - narrowest.lower, narrowest.width) / max(bound, gain * GAP_ATOL / GAP_RTOL)

    def _search_all_alphas(self, first_alpha: float) -> None:
        """Rule out the supply rate for every α, or find an α that meets it, after a solve that failed near one α."""
        logger.info("The supply rate was not met near one α, so all intervals of α are searched")

        def certified(alpha: float, iterate: Iterate) -> bool:
            return self._keep_if_certified(self.problem.multiplier.at(alpha), iterate, alpha)

        intervals = IntervalSearch(self.problem, 0.0, self.engine, self._start, self.options.budget, certified).cover(
            first_alpha
        )
        if intervals and not isinstance(intervals, BelowLevel):
            self._keep_infeasibility(0.0, intervals)

    def _keep_infeasibility(self, level: float, intervals: list[CertifiedInterval]) -> None:
        self.outcome.proof, self.outcome.solver = Proof.of(self.problem, level, intervals), self.solver


def _make_definite(matrix: Array) -> Array:
    """Replace each eigenvalue of a symmetric matrix by its modulus, raised to a fraction of the largest."""
    eigenvalues, vectors = np.linalg.eigh(matrix)
    return vectors * np.maximum(abs(eigenvalues), MIN_EIGENVALUE_RTOL * abs(eigenvalues).max()) @ vectors.T
