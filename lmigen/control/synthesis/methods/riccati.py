"""The Riccati method: a search over (α, γ) with the tests of `riccati/oracles.py`, each of which costs O(n³).

1. Find a feasible (α, γ), and minimise γ by a pattern search, for a regularised plant.
2. Repeat with a tenth of the regularisation, until that no longer lowers γ. This also gives the estimate of the gap.
3. Build the controller a little above the least γ, and certify it for the plants without regularisation.

The estimate assumes one minimum over α: the smaller regularisation must reach γ, and must miss a slightly lower γ at
the best α and its two neighbours.

A failed test proves nothing, so this method can find a controller but can never show infeasibility.
"""

import logging
import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from lmigen.base.errors import InputError
from lmigen.control.synthesis.certificates.closed_loop import Certified
from lmigen.control.synthesis.controller import Controller
from lmigen.control.synthesis.dissipativity.bounded_real import DissipationInequality
from lmigen.control.synthesis.riccati.oracles import H2Oracle, HinfOracle, Oracle
from lmigen.control.synthesis.riccati.pattern_search import FLATNESS_WIDTHS, INITIAL_STEP, MAX_LOG, PatternSearch
from lmigen.control.synthesis.task import Task, supply_as_hinf

from .interface import RICCATI, OptimumEstimate, Outcome, SolverOptions, TracePoint

logger = logging.getLogger(__name__)

MIN_ORDER = 10  # below this order the LMIs take less time
MAX_LMI_ORDER = 150  # beyond this order the LMIs take hours and tens of gigabytes, and are solved only on request
MAX_FINAL_GAP = 4e-3  # a gap this small is not worth a solve of the LMIs
REGULARISATIONS = (1e-4, 1e-5, 1e-6, 1e-7, 1e-8)  # the search moves on to the next while that lowers γ
STABILISING_REGULARISATIONS = (1e-2, 1e-4, 1e-6)  # for the goal "stabilize"
GAMMA_RTOL = 2e-4  # of the least γ at one regularisation
REGULARISATION_RTOL = 2e-4  # a regularisation that raises γ by less than this, against the next, is small enough
BACK_OFFS = (5e-5, 3e-4, 1.2e-3, 4e-3, 3e-2, 0.3)  # in log γ. At the least γ itself, the controller is fragile
RESTART_STEP = 1 / 16  # the least step in log α with which the search resumes at the next regularisation
SUPPLY_TARGET_LEVEL = 0.7  # a supply rate needs γ < 1. At this γ its certificate has all the margin that it needs
FIRST_LOG_GAMMA_INCREMENT = 1.5  # in the search for a first feasible point


def search(task: Task, options: SolverOptions, outcome: Outcome, *, quick: bool) -> None:
    """Run the Riccati method. What it cannot settle is left to the LMIs, unless they are excluded or too costly."""
    order = task.plants.order
    if not (options.riccati_only or (options.solver is None and order >= MIN_ORDER)):
        logger.info("Riccati method skipped: %s", "another solver was named" if options.solver else "the order is low")
        return
    norm_task = supply_as_hinf(task)
    if norm_task is None:
        if options.riccati_only:
            raise InputError(
                "this supply rate is no bound on a gain, as passivity is not, so Riccati equations cannot design for "
                "it. Leave the choice of solver to lmigen."
            )
        logger.info("Riccati method skipped: the supply rate is no bound on a gain")
        return
    try:
        _Search(task, norm_task, options, outcome).run()
    except np.linalg.LinAlgError as error:
        logger.info("Riccati method failed: %s", error)
    logger.info("Riccati method ended with %s", outcome)
    outcome.final = outcome.gap <= MAX_FINAL_GAP or options.riccati_only or quick or order > MAX_LMI_ORDER
    if outcome.final and outcome.gap > MAX_FINAL_GAP:
        outcome.termination_reason = _termination_reason(outcome, order)


def _termination_reason(outcome: Outcome, order: int) -> str:
    """Tell the user what the method left open, and what could settle it."""
    if outcome.found:
        reason = "The Riccati equations could not show that this bound is near the least."
    else:
        reason = "The Riccati equations found no controller, and they cannot show that there is none."
    cost = f", but at order {order} it takes hours" if order > MAX_LMI_ORDER else ""
    return f'{reason} The solver "structured" may{cost}.'


class ScaledTask:
    """A task's scaled plants, and the conversions back to the user's units.

    The user's γ and α are `gamma_unit` and `alpha_unit` times the scaled ones.
    """

    def __init__(self, task: Task) -> None:
        self.scaling = scaling = task.scaling()
        self.plants, self.is_h2 = scaling.apply(task.plants), task.objective.goal == "h2"
        self.gamma_unit, supply_unit = 1.0, 1.0
        if task.objective.is_norm:
            self.gamma_unit = scaling.gain
            # The H2 certificate weighs w by 1, and the H∞ certificate z.
            supply_unit = (scaling.w if self.is_h2 else scaling.z)[0] ** 2
        self.alpha_unit = float(scaling.d**2 / supply_unit)

    def oracle(self, regularisation: float) -> Oracle:
        """Build the feasibility test for the task's norm."""
        if self.is_h2:
            return H2Oracle(self.plants, regularisation)
        return HinfOracle(self.plants, regularisation)

    def unscale(self, k: Controller) -> Controller:
        """Convert a controller for the scaled plants to the user's units."""
        u, y = self.scaling.u[:, None], self.scaling.y
        return Controller(k.A, k.B / y, u * k.C, u * k.D / y)


class _LimitReached(Exception):
    """The limit on iterations or on time was reached."""


class _Candidate(NamedTuple):
    """A point at which to build a controller. Its certificate is sought at `log_gamma + back_off`."""

    oracle: Oracle
    log_alpha: float
    log_gamma: float
    back_off: float


class _Search:
    """One run of the method. Each feasibility test counts as an iteration, and the whole run as one solve."""

    oracle: Oracle  # for the current regularisation

    def __init__(self, task: Task, norm_task: Task, options: SolverOptions, outcome: Outcome) -> None:
        self.task, self.scaled, self.budget, self.outcome = task, ScaledTask(norm_task), options.budget, outcome
        self.tests = 0
        self.stages: list[tuple[Oracle, PatternSearch]] = []  # one for each regularisation, the largest first

    def run(self) -> None:
        """Search, and store the best certified controller in the outcome, even if a limit ends the search."""
        self.budget.solves += 1
        lower_bound = 0.0
        try:
            if self.task.objective.goal == "stabilize":
                self._stabilise()
            else:
                lower_bound = self._minimise_gamma()
        except _LimitReached:
            logger.info("Riccati search reached %s", self.budget.reached)
        self._keep_best(lower_bound)

    def _set_regularisation(self, regularisation: float) -> None:
        logger.info("Riccati method, with a regularisation of %g", regularisation)
        self.oracle, self.tests = self.scaled.oracle(regularisation), 0

    def _feasible(self, log_alpha: float, log_gamma: float) -> bool:
        """Ask the oracle, charge the budget and record the point. Raises _LimitReached."""
        budget = self.budget
        if self.tests >= budget.max_iterations:
            budget.reached = f"the limit of {budget.max_iterations} iterations"
            raise _LimitReached
        if budget.expired:
            raise _LimitReached
        self.tests += 1
        budget.iterations += 1
        if budget.progress:
            budget.progress(f"Riccati equations, test {self.tests}")
        feasible = self.oracle.feasible(log_alpha, log_gamma)
        logger.debug("Test %d: scaled log α %.4f, log γ %.5f, feasible: %s", self.tests, log_alpha, log_gamma, feasible)
        if feasible and self.task.objective.is_norm:
            alpha = self.oracle.certificate_alpha(log_alpha, log_gamma) * self.scaled.alpha_unit
            self.outcome.trace.append(TracePoint(alpha, math.exp(log_gamma) * self.scaled.gamma_unit))
        return feasible

    def _stabilise(self) -> None:
        """Find a stabilising controller, at the largest regularisation that works, which gives the lowest gains.

        With no w and no z, α and γ only rescale the regularisation, so both stay at 1.
        """
        for regularisation in STABILISING_REGULARISATIONS:
            self._set_regularisation(regularisation)
            if not self._feasible(0.0, 0.0):
                continue
            found = self._certify(_Candidate(self.oracle, 0.0, 0.0, 0.0))
            if found:
                self.outcome.found, self.outcome.gap, self.outcome.solver = found, 0.0, RICCATI
                return

    def _minimise_gamma(self) -> float:
        """Minimise γ at ever smaller regularisations. Return an estimated lower bound on its limit, or else 0."""
        target = -MAX_LOG if self.task.objective.is_norm else math.log(SUPPLY_TARGET_LEVEL / self.scaled.gamma_unit)
        self._set_regularisation(REGULARISATIONS[0])
        pattern = self._first_feasible_point()
        if pattern is None:
            logger.info("The Riccati equations had no solution at any γ")
            return 0.0
        for smaller in REGULARISATIONS[1:]:
            self.stages.append((self.oracle, pattern))
            pattern.minimise(GAMMA_RTOL, target)
            logger.info("Least γ %.6g, after %d tests", math.exp(pattern.upper) * self.scaled.gamma_unit, self.tests)
            if pattern.upper <= target:
                break
            self._set_regularisation(smaller)
            if not self._feasible(pattern.log_alpha, pattern.upper + GAMMA_RTOL):
                logger.info("Less regularisation raised γ, which only rounding can do, so the gap is unknown")
                break
            improved = pattern.lower - REGULARISATION_RTOL
            if not any(self._feasible(log_alpha, improved) for log_alpha in pattern.stencil()):
                logger.info("Less regularisation does not lower γ, so the search has converged")
                return self._lower_bound(pattern, improved)
            step = max(pattern.step, RESTART_STEP) if pattern.step else 0.0
            pattern = replace(pattern, upper=pattern.upper + GAMMA_RTOL, step=step)
        return 0.0

    def _lower_bound(self, pattern: PatternSearch, infeasible: float) -> float:
        """Estimate a lower bound on γ over all α, from a log γ that failed on the whole stencil."""
        log_gamma = min(self.oracle.lower_bound(log_alpha, infeasible) for log_alpha in pattern.stencil())
        if pattern.step:
            log_gamma -= FLATNESS_WIDTHS * GAMMA_RTOL  # the most that γ can dip between the stencil's points
        return self.scaled.gamma_unit * math.exp(log_gamma)

    def _first_feasible_point(self) -> PatternSearch | None:
        """Raise γ until a test succeeds, as one must if the set can be stabilised. H2 also needs a large α."""
        uncertain = not self.scaled.plants.exact
        log_gamma, increment = 0.0, FIRST_LOG_GAMMA_INCREMENT
        while log_gamma < MAX_LOG:
            log_alpha = log_gamma if self.scaled.is_h2 and uncertain else 0.0
            if self._feasible(log_alpha, log_gamma):
                return PatternSearch(self._feasible, log_alpha, log_gamma, INITIAL_STEP if uncertain else 0.0)
            log_gamma += increment
            increment *= 1.5
        return None

    def _candidates(self) -> list[_Candidate]:
        """List the points to certify, by rising bound. On a tie, prefer more regularisation, for its lower gains."""
        ranked = []
        for stage, (oracle, pattern) in enumerate(self.stages):
            for back_off in self._back_offs(pattern.upper):
                rank = pattern.upper + 2 * back_off + stage * REGULARISATION_RTOL
                ranked.append((rank, _Candidate(oracle, pattern.log_alpha, pattern.upper + back_off, back_off)))
        return [candidate for _, candidate in sorted(ranked, key=lambda entry: entry[0])]

    def _back_offs(self, log_gamma: float) -> tuple[float, ...]:
        """List the back-offs to try from a least log γ. A supply rate's goes halfway to the user's γ = 1."""
        if self.task.objective.is_norm:
            return BACK_OFFS
        slack = -math.log(self.scaled.gamma_unit) - log_gamma
        return (slack / 2,) if slack > 0 else ()

    def _keep_best(self, lower_bound: float) -> None:
        """Store the first candidate that is certified in the outcome."""
        found = next(filter(None, map(self._certify, self._candidates())), None)
        if found is None:
            return
        outcome = self.outcome
        outcome.found, outcome.solver = found, RICCATI
        outcome.gap = max(1 - lower_bound / found.bound, GAMMA_RTOL) if found.bound else 0.0
        if found.bound and lower_bound:
            outcome.estimates.append(OptimumEstimate(found.bound - lower_bound, lower_bound))

    def _certify(self, candidate: _Candidate) -> Certified | None:
        """Build a candidate's controller, and seek its certificate for the task itself."""
        oracle, log_alpha, log_gamma, back_off = candidate
        controller = oracle.controller(log_alpha, log_gamma)
        if controller is None:
            logger.info("No controller at a back-off of %g: a Riccati equation has no solution", back_off)
            return None
        if self.scaled.is_h2:
            log_alpha += min(back_off, 0.1)  # the best α may be the least feasible one, so move into the interior
        alpha = oracle.certificate_alpha(log_alpha, log_gamma + back_off) * self.scaled.alpha_unit
        level = math.exp(log_gamma + back_off) * self.scaled.gamma_unit if self.task.objective.is_norm else 1.0
        try:
            inequality = DissipationInequality(self.task, self.scaled.unscale(controller))
            inequality.balance(alpha, level)
            found = inequality.certified(alpha, level, max_margin=back_off / 10 or 1.0)
        except np.linalg.LinAlgError as error:
            logger.info("No certificate at a back-off of %g: %s", back_off, error)
            return None
        logger.info("The controller at a back-off of %g is %s", back_off, "certified" if found else "not certified")
        return found
