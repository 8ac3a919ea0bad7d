"""One run of a solver: its termination criteria, and when it looks for a certificate of infeasibility."""

import logging
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from enum import Enum

import numpy as np

from lmigen.base.budget import Budget
from lmigen.lmi.sdp.certificates.dual_points import DualPoint
from lmigen.lmi.sdp.problem.program import Program
from lmigen.lmi.sdp.solvers.engine import Engine, Iterate, Start

from .polishing import polish_certificate

logger = logging.getLogger(__name__)

MAX_CANDIDATE_INFEASIBILITY = 1e-10  # an iterate outside the LMIs is still worth checking below this
MIN_INFEASIBILITY = 1e-32  # far below rounding: if no iterate is inside by now, the LMIs have no interior
MIN_FARKAS_RATIO = 5.0  # of ⟨S - F(x), Z⟩ to ⟨S, Z⟩, to look for a certificate. Hard feasible problems reach about 3
MAX_STALLED_ITERATIONS = 15
# The relative decrease of the gap, the infeasibility or the objective that counts as progress.
MIN_DECREASE = np.array([0.3, 0.3, 1e-3])

Converged = Callable[[Iterate], bool]
Refute = Callable[[Iterate], DualPoint | None]


class Termination(Enum):
    """Why a run ended."""

    CONVERGED = "it converged"
    INFEASIBLE = "its dual is a Farkas certificate to a tolerance"
    NO_INTERIOR = "the LMIs seem to have no interior"
    STALLED = "it made no more progress"
    SOLVER_STOPPED = "the solver gave no further iterate"
    ITERATION_LIMIT = "it reached the limit on iterations"
    TIME_LIMIT = "it reached the time limit"


@dataclass
class Run:
    """What a run gave. Only `refutation`, a Farkas certificate to a tolerance, has been checked."""

    candidates: list[Iterate] = field(default_factory=list)  # feasible or nearly so, in the order that they came
    last: Iterate | None = None
    farkas_certificate: DualPoint | None = None
    termination: Termination = Termination.TIME_LIMIT

    @property
    def converged(self) -> bool:
        return self.termination is Termination.CONVERGED


def run(
    engine: Engine, program: Program, start: Start, budget: Budget, enough: Converged, refute: Refute | None = None
) -> Run:
    """Iterate until a candidate is good `enough`, the program seems infeasible, or there is no more progress.

    `refute` tries to make a Farkas certificate of an iterate's dual. By default it is one for the program itself.
    """
    if budget.expired:
        return Run()
    budget.solves += 1
    number, iterations_before = budget.solves, budget.iterations

    def refute_program(iterate: Iterate) -> DualPoint | None:
        return polish_certificate(program, iterate.duals, budget, units=start.scales)

    monitor = _Monitor(budget, enough, refute or refute_program)
    outcome = monitor.follow(engine(program, start))
    iterations = budget.iterations - iterations_before
    logger.info("solve %d ended after %d iterations: %s", number, iterations, outcome.termination.value)
    return outcome


class _Monitor:
    """Applies the termination criteria to the iterates of one run."""

    def __init__(self, budget: Budget, enough: Converged, refute: Refute) -> None:
        self.budget, self.enough, self.refute = budget, enough, refute
        self.outcome = Run()
        self.was_feasible = False
        # A search for a certificate is costly, so each one raises the bar for the next.
        self.next_ratio, self.next_infeasibility = MIN_FARKAS_RATIO, MAX_CANDIDATE_INFEASIBILITY
        self.last_searched: Iterate | None = None
        self.least_measures = np.full(len(MIN_DECREASE), np.inf)
        self.stalled_iterations = 0

    def follow(self, iterates: Iterable[Iterate]) -> Run:
        """Consume the iterates until a criterion holds. A run that fails gets a last search for a certificate."""
        outcome = self.outcome
        outcome.termination = self._first_termination(iterates)
        if outcome.termination in (Termination.CONVERGED, Termination.INFEASIBLE, Termination.ITERATION_LIMIT):
            return outcome
        if not self.was_feasible and outcome.last and outcome.last is not self.last_searched:
            outcome.farkas_certificate = self.refute(outcome.last)
        if outcome.farkas_certificate:
            outcome.termination = Termination.INFEASIBLE
        return outcome

    def _first_termination(self, iterates: Iterable[Iterate]) -> Termination:
        for count, iterate in enumerate(iterates):
            self._record(count, iterate)
            if iterate.interior or iterate.infeasibility < MAX_CANDIDATE_INFEASIBILITY:
                self.outcome.candidates.append(iterate)
                if self.enough(iterate):
                    return Termination.CONVERGED
            if not self.was_feasible and self._finds_certificate(iterate):
                return Termination.INFEASIBLE
            if count >= self.budget.max_iterations:
                self.budget.reached = f"the limit of {self.budget.max_iterations} iterations"
                return Termination.ITERATION_LIMIT
            if self.stalled_iterations > MAX_STALLED_ITERATIONS:
                return Termination.STALLED
            if not self.was_feasible and iterate.infeasibility < MIN_INFEASIBILITY:
                return Termination.NO_INTERIOR
            if self.budget.expired:
                return Termination.TIME_LIMIT
        return Termination.SOLVER_STOPPED

    def _record(self, count: int, iterate: Iterate) -> None:
        """Count the iteration, note whether it made progress, and report it."""
        self.outcome.last = iterate
        self.was_feasible = self.was_feasible or iterate.interior
        if count > 0:
            self.budget.iterations += 1

        measures = np.array([iterate.gap, iterate.infeasibility, iterate.objective if iterate.interior else np.inf])
        improved = measures + abs(measures) * MIN_DECREASE < self.least_measures
        self.least_measures = np.where(improved, measures, self.least_measures)
        self.stalled_iterations = 0 if improved.any() else self.stalled_iterations + 1

        figures = count, iterate.objective, iterate.gap, iterate.infeasibility
        logger.debug("iteration %d: objective %.8g, gap %.1e, infeasibility %.1e", *figures)
        if self.budget.progress:
            relative_gap = iterate.gap / max(abs(iterate.objective), 1e-300)
            state = f"gap {relative_gap:.0e}" if self.was_feasible else "looking for a feasible point"
            self.budget.progress(f"solve {self.budget.solves}, iteration {count}: {state}")

    def _finds_certificate(self, iterate: Iterate) -> bool:
        """Look for a Farkas certificate if the dual diverges, or if the residual has vanished outside the LMIs."""
        if not (iterate.farkas_ratio >= self.next_ratio or iterate.infeasibility < self.next_infeasibility):
            return False
        self.next_ratio = max(self.next_ratio, 10 * iterate.farkas_ratio)
        self.next_infeasibility = min(self.next_infeasibility, iterate.infeasibility / 1e4)
        self.outcome.farkas_certificate, self.last_searched = self.refute(iterate), iterate
        return self.outcome.farkas_certificate is not None
