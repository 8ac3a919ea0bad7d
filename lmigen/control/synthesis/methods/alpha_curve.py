"""The least bound as a function of α, for a plot. Nothing here is certified.

Each point is a bisection of γ with the Riccati oracle. If that oracle cannot reproduce the known optimum, each point is
one solve of the LMIs at a fixed α.
"""

import logging
import math
from collections.abc import Iterator
from dataclasses import replace
from itertools import islice, pairwise
from typing import NamedTuple

from lmigen.base.budget import Budget
from lmigen.base.threads import solver_settings
from lmigen.control.synthesis.lmi.formulation import Loader, SynthesisLmi
from lmigen.control.synthesis.riccati.oracles import Oracle
from lmigen.control.synthesis.riccati.pattern_search import PatternSearch
from lmigen.control.synthesis.task import Task
from lmigen.lmi.sdp.driver.runs import run
from lmigen.lmi.sdp.solvers.engine import Iterate, Start
from lmigen.lmi.sdp.solvers.interior import iterates

from .interface import TracePoint
from .lmi_solver import GAP_ATOL, LARGE_START, SMALL_START
from .riccati import REGULARISATIONS, ScaledTask

logger = logging.getLogger(__name__)

BOUND_RTOL = 4e-4
MAX_ITERATIONS = 60  # of each LMI solve
MAX_BOUND_RATIO = 3.0  # the sweep extends until the bound is this many times the least
LOG_EXCESSES = (0.02, 0.3, 2.0, 14.0)  # of log γ over its minimum. A bisection starts at the first that is feasible
EXCESS_RTOL = 1e-3  # of that excess: the bisection's tolerance
MIN_DECADES, MAX_DECADES = 0.4, 6.4  # the distances from the best α at which the outward sweep starts and ends
MAX_CURVE_SLOPE = 8  # a segment counts as no steeper than this, or halving would never shorten a vertical one


class KnownOptimum(NamedTuple):
    """The best α and its bound, as far as they are known."""

    alpha: float | None
    bound: float | None


def least_bounds(
    task: Task, load: Loader, optimum: KnownOptimum, alphas: list[float] | None, points: int, time_limit: float
) -> list[TracePoint]:
    """Compute the least bound at each α, both in the user's units. It is infinite where no solution was found.

    Without `alphas`, up to `points` values around the best α are chosen to show the curve's shape, and come in
    rising order. Those that `time_limit` cuts off are left out.
    """
    with solver_settings():
        budget = Budget(MAX_ITERATIONS, time_limit)
        sweep = _Sweep(_RiccatiBounds.of(task, optimum, budget) or _LmiBounds(task, load, optimum, budget))
        try:
            for alpha in islice(sweep.adaptive_alphas(), points) if alphas is None else alphas:
                sweep.solve(alpha)
        except TimeoutError:
            logger.info("The sweep over α reached its time limit after %d points", len(sweep.bounds))
    ordered = sorted(sweep.bounds) if alphas is None else alphas
    return [TracePoint(alpha, sweep.bounds[alpha]) for alpha in ordered if alpha in sweep.bounds]


class _RiccatiBounds:
    """The least bound at a given α, by bisection of γ."""

    def __init__(self, scaled: ScaledTask, oracle: Oracle, alpha: float, bound: float, budget: Budget) -> None:
        self.scaled, self.oracle, self.best_alpha, self.budget = scaled, oracle, alpha, budget
        self.least_log_gamma = math.log(bound / scaled.gamma_unit)

    @classmethod
    def of(cls, task: Task, optimum: KnownOptimum, budget: Budget) -> "_RiccatiBounds | None":
        """Choose the largest regularisation that reproduces the known optimum. None if there is none."""
        if not (optimum.alpha and optimum.bound):
            return None
        scaled = ScaledTask(task)
        for regularisation in REGULARISATIONS:
            bounds = cls(scaled, scaled.oracle(regularisation), optimum.alpha, optimum.bound, budget)
            if bounds.feasible(optimum.alpha, bounds.least_log_gamma + BOUND_RTOL):
                return bounds
        logger.info("The Riccati equations do not reproduce the known bound, so the sweep over α solves the LMIs")
        return None

    def feasible(self, alpha: float, log_gamma: float) -> bool:
        """Test a scaled log γ at the certificate's α, which is in the user's units."""
        log_alpha = math.log(alpha / self.scaled.alpha_unit / self.oracle.certificate_alpha(0.0, log_gamma))
        return self.oracle.feasible(log_alpha, log_gamma)

    def bound(self, alpha: float) -> float:
        """Compute the least bound. Raises TimeoutError."""
        if self.budget.expired:
            raise TimeoutError
        for excess in LOG_EXCESSES:
            upper = self.least_log_gamma + excess
            if self.feasible(alpha, upper):
                bisection = PatternSearch(
                    lambda _, log_gamma: self.feasible(alpha, log_gamma), 0.0, upper, step=0.0, width=excess / 4
                )
                bisection.minimise(max(BOUND_RTOL, excess * EXCESS_RTOL))
                return math.exp(bisection.upper) * self.scaled.gamma_unit
        return math.inf


class _LmiBounds:
    """The least bound at a given α, by one solve of the LMIs.

    The objective has one term for w and one for z, and α has a meaning only once one of them is fixed. The paper fixes
    it at 1. Here it is fixed at the scaled optimum, where the LMI is best conditioned, which only changes α's unit.
    """

    def __init__(self, task: Task, load: Loader, optimum: KnownOptimum, budget: Budget) -> None:
        self.problem = problem = SynthesisLmi(task.plants, task.objective, task.scaling(), load)
        self.level = (optimum.bound or problem.gain) / problem.gain
        name = "gamma_z" if task.objective.goal == "hinf" else "gamma_w"
        self.fixed = {name: self.level}
        self.multiplier = replace(problem.multiplier, statement=problem.multiplier.statement.fixing(name, self.level))
        self.alpha_unit = problem.alpha({"alpha": 1.0, **self.fixed})
        self.best_alpha, self.budget = float(optimum.alpha or self.alpha_unit), budget

    def bound(self, alpha: float) -> float:
        """Compute the least bound, from a second starting point if the first solve stalls. Raises TimeoutError."""
        program, bound = self.multiplier.at(alpha / self.alpha_unit), math.inf
        for start_sizes in (SMALL_START, LARGE_START):
            result = run(iterates, program, Start.uniform(program, *start_sizes), self.budget, self._can_stop)
            decided = result.converged or result.farkas_certificate
            if self.budget.expired and not decided:
                raise TimeoutError
            for iterate in result.candidates:
                if iterate.interior:
                    bound = min(bound, self.problem.estimate(program.layout.unpack(iterate.x) | self.fixed) or 0.0)
            if decided:
                break
        return bound

    def _can_stop(self, iterate: Iterate) -> bool:
        return iterate.interior and iterate.gap <= BOUND_RTOL * (iterate.objective - self.level / 2) + GAP_ATOL


class _Sweep:
    """The bounds found so far, and the choice of the next α."""

    def __init__(self, solver: _RiccatiBounds | _LmiBounds) -> None:
        self.solver = solver
        self.bounds: dict[float, float] = {}

    def solve(self, alpha: float) -> None:
        """Add the bound at this α to `bounds`. Raises TimeoutError."""
        self.bounds[alpha] = self.solver.bound(alpha)
        logger.debug("At α = %.4g the least bound is %.6g", alpha, self.bounds[alpha])

    def adaptive_alphas(self) -> Iterator[float]:
        """Yield values of α that show the curve's shape. Each must be solved before the next is asked for."""
        yield from self._outwards()
        if 0 < min(self.bounds.values()) < math.inf:
            yield from self._refinements()

    def _outwards(self) -> Iterator[float]:
        """Move away from the best α in doubling steps, until the curve has risen on both sides."""
        centre = self.solver.best_alpha
        yield centre
        ceiling, decades, sides = MAX_BOUND_RATIO * self.bounds[centre], MIN_DECADES, [-1, 1]
        while sides and decades <= MAX_DECADES:
            yield from (centre * 10 ** (side * decades) for side in sides)
            sides = [side for side in sides if self.bounds[centre * 10 ** (side * decades)] < ceiling]
            decades *= 2

    def _refinements(self) -> Iterator[float]:
        """Halve the segment that is longest on the plot, without end."""
        ceiling = MAX_BOUND_RATIO * min(self.bounds.values())
        width = math.log(max(self.bounds) / min(self.bounds))

        def length(ends: tuple[float, float]) -> float:
            left, right = (min(self.bounds[alpha], ceiling) / ceiling for alpha in ends)
            across = math.log(ends[1] / ends[0]) / width
            return math.hypot(across, min(abs(right - left), MAX_CURVE_SLOPE * across))

        while True:
            low, high = max(pairwise(sorted(self.bounds)), key=length)
            yield math.sqrt(low) * math.sqrt(high)
