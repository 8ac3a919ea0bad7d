"""The least certified bound of a given controller, by a golden-section search over log α.

The dissipation inequality is jointly linear in the storage, in 1/α and in γ². So the least level is a unimodal function
of α. For H2, one DARE gives the level at an α. For the other goals the DARE of `bounded_real.py` only tests a level, so
each α holds a bracket, which is bisected just far enough to compare it with another.

For a dynamic multiplier, a frequency sweep proposes the filter and α, and only the level is left to bisect.
"""

import logging
from dataclasses import dataclass

import numpy as np

from lmigen.base.threads import solver_settings
from lmigen.control.lti.frequency import FINE
from lmigen.control.lti.state_space import spectral_radius
from lmigen.control.synthesis.certificates.closed_loop import Certified
from lmigen.control.synthesis.controller import Controller
from lmigen.control.synthesis.dissipativity.bounded_real import DissipationInequality
from lmigen.control.synthesis.multipliers.fitting import FittedMultiplier, fit_multiplier
from lmigen.control.synthesis.multipliers.sweep import Sweep
from lmigen.control.synthesis.task import Task

logger = logging.getLogger(__name__)

LOG_SEARCH_RADIUS = 16.0  # log α and the level's logarithm are sought this far on both sides of their guesses
BOUND_RTOL = 1e-5  # the last of the five digits that are printed
GOLDEN_FRACTION = (3 - 5**0.5) / 2
# The relative increases of the bound that are tried in turn, until the inequality is strict enough to pass its check.
BACK_OFFS = (1e-5, 1e-4, 3e-4, 1e-3, 3e-3, 1e-2, 1e-1, 1.0, 1e2, 1e4)
SWEEP_RTOL = 2e-3  # by this fraction a sweep's level usually falls short, since a peak lies between its frequencies


def certify_controller(task: Task, controller: Controller) -> Certified | None:
    """Certify a controller of any order for the whole set. None means that no certificate was found, and no more.

    If the task's objective allows a dynamic multiplier, the certificate has a filter wherever one does better than a
    constant multiplier.
    """
    with solver_settings():
        search = bound_search(task, controller)
        found = search.certify() if search else None
    logger.info("A given controller of order %d is %s", controller.order, "certified" if found else "not certified")
    return found


def least_of(*candidates: Certified | None) -> Certified | None:
    """Return the controller with the least bound, or on a tie the first. None if there is no controller."""
    return min(filter(None, candidates), key=lambda candidate: candidate.bound or 0.0, default=None)


def bound_search(task: Task, controller: Controller) -> "AnyBoundSearch | None":
    """Start the search for the task's kind of multiplier. None if the controller does not seem to stabilise the set."""
    if not task.is_dynamic:
        return BoundSearch.of(task, controller)
    sweep = Sweep.of(task, controller, FINE)
    if sweep is None:
        return None
    if not sweep.depends_on_alpha:
        return BoundSearch.of(task, controller)
    return DynamicBoundSearch(task, controller, sweep)


def certify_with(task: Task, controller: Controller, multiplier: FittedMultiplier) -> Certified | None:
    """Certify a controller with the multiplier that a sweep proposes."""
    inequality, alpha = DissipationInequality(task, controller, multiplier.filter), multiplier.alpha
    level = float(np.sqrt(multiplier.peak)) if task.objective.is_norm else 1.0
    try:
        inequality.balance(alpha, level)
    except np.linalg.LinAlgError as error:
        logger.debug("The filtered loop cannot be balanced: %s", error)
        return None
    search = BoundSearch(inequality, alpha, level)
    search.confirm(SWEEP_RTOL if task.objective.is_norm else 0.0)
    return search.certify()


@dataclass(frozen=True)
class DynamicBoundSearch:
    """The search for a dynamic multiplier for one controller. It estimates from the sweep alone, with no filter."""

    task: Task
    controller: Controller
    sweep: Sweep

    def estimate(self, rtol: float = BOUND_RTOL) -> float:
        """Estimate the least level. For a supply rate it says only whether that is met: 1, or else ∞."""
        if self.task.objective.is_norm:
            return self.sweep.least_bound
        return 1.0 if self.sweep.least_values.max() < 0 else np.inf

    def certify(self) -> Certified | None:
        """Fit a filter and certify with it. A constant multiplier is tried too, unless the sweep rules it out."""
        constant_peak = self.sweep.best_constant[1]  # no constant multiplier does better between the frequencies
        if not self.task.objective.is_norm:
            found = self._with_constant() if constant_peak < 0 else None
            return found or self._with_filter()
        found = self._with_filter()
        if found and (found.bound or 0.0) ** 2 <= constant_peak:
            return found
        return least_of(self._with_constant(), found)

    def _with_constant(self) -> Certified | None:
        search = BoundSearch.of(self.task, self.controller)
        return search.certify() if search else None

    def _with_filter(self) -> Certified | None:
        if not 0 < self.estimate() < np.inf:
            return None
        multiplier = fit_multiplier(self.sweep)
        return certify_with(self.task, self.controller, multiplier) if multiplier.filter else None


@dataclass
class _Bracket:
    """Bounds on the logarithm of the least level at one α. `upper` is infinite until a level is feasible."""

    log_alpha: float
    lower: float
    upper: float = np.inf


class BoundSearch:
    """The search over α for one controller. It can stop at a rough estimate, and resume for a finer one."""

    def __init__(self, inequality: DissipationInequality, alpha: float, level: float) -> None:
        self.inequality, self.goal, self.initial_level = inequality, inequality.objective.goal, level
        self.min_log_level, self.max_log_level = np.log(level) - LOG_SEARCH_RADIUS, np.log(level) + LOG_SEARCH_RADIUS
        alpha_matters = not inequality.plants.exact and self.goal != "stabilize"
        radius = LOG_SEARCH_RADIUS if alpha_matters else 0.0
        self.left, self.right = np.log(alpha) - radius, np.log(alpha) + radius  # the interval of log α
        self.best = self._new_bracket(np.log(alpha))

    @classmethod
    def of(cls, task: Task, controller: Controller) -> "BoundSearch | None":
        """Start the search, or return None if the controller does not seem to stabilise the set."""
        inequality = DissipationInequality(task, controller)
        try:
            if spectral_radius(inequality.loop.A) >= 1:
                logger.debug("The nominal closed loop is unstable")
                return None
            alpha, level = inequality.initial_guess()
            inequality.balance(alpha, level)
            if not inequality.robustly_stable(alpha, level):
                logger.debug("The closed loop fails the small-gain condition")
                return None
            return cls(inequality, alpha, level)
        except np.linalg.LinAlgError as error:
            logger.debug("The closed loop cannot be balanced: %s", error)
            return None

    def restrict(self, log_alpha: float, radius: float) -> None:
        """Confine the search to within `radius` of this log α."""
        if self.left < self.right:
            self.left, self.right = log_alpha - radius, log_alpha + radius
            self.best = self._new_bracket(log_alpha)

    def confirm(self, rtol: float) -> None:
        """Keep the initial α and skip the search over it, if it is feasible within `rtol` of the initial level."""
        log_level = np.log(self.initial_level)
        self._test(self.best, log_level + rtol)
        if self.best.upper < np.inf:
            self.left = self.right = self.best.log_alpha
            self.best.lower = log_level

    def estimate(self, rtol: float = BOUND_RTOL) -> float:
        """Estimate the least level, to about this relative accuracy. It is not certified."""
        if self.goal == "stabilize":
            return 1.0
        while self.right - self.left > 3 * rtol:
            self._golden_section_step(rtol / 10)
        while self._is_wider(self.best, rtol / 10):
            self._bisect(self.best)
        return float(np.exp(self.best.upper))

    def certify(self) -> Certified | None:
        """Finish the search, and return the certificate with the least bound that passes the check."""
        level = self.estimate()
        alpha = float(np.exp(self.best.log_alpha))
        if level == np.inf or (self.goal == "dissipative" and level > 1):
            logger.debug("No α meets the goal: the least level is %.6g", level)
            return None
        try:
            if self.inequality.objective.is_norm:
                return self._certify_norm(alpha, level)
            self.inequality.balance(alpha, 1.0)
            return self.inequality.certified(alpha, 1.0)
        except np.linalg.LinAlgError as error:
            logger.debug("No storage function at α = %.4g: %s", alpha, error)
            return None

    def _certify_norm(self, alpha: float, level: float) -> Certified | None:
        """Back off from the least level until a certificate passes the check."""
        self.inequality.balance(alpha, level)
        # The best α may be at the edge of the feasible ones. Their interior lies above it for H2, and below for H∞.
        inwards = 1 if self.goal == "h2" else -1
        for back_off in BACK_OFFS:
            found = self.inequality.certified(alpha * (1 + min(back_off, 1.0)) ** inwards, level * (1 + back_off))
            if found:
                return found
        return None

    def _golden_section_step(self, width: float) -> None:
        """Try a point in the longer part of the interval, and cut the interval at the worse of it and the best."""
        log_alpha = self.best.log_alpha
        far_end = self.left if log_alpha - self.left > self.right - log_alpha else self.right
        other = self._new_bracket(log_alpha + GOLDEN_FRACTION * (far_end - log_alpha))
        if self._is_better(other, width):
            self.best, other = other, self.best
        if other.log_alpha < self.best.log_alpha:
            self.left = other.log_alpha
        else:
            self.right = other.log_alpha

    def _new_bracket(self, log_alpha: float) -> _Bracket:
        """Open a bracket at this α. For H2 it is closed at once, since one DARE gives the level."""
        if self.goal != "h2":
            return _Bracket(log_alpha, self.min_log_level)
        storage = self.inequality.storage(np.exp(log_alpha), self.initial_level)
        if storage is None:
            return _Bracket(log_alpha, np.inf, np.inf)
        log_level = max(np.log(self.inequality.h2_estimate(storage)), self.min_log_level)
        return _Bracket(log_alpha, log_level, log_level)

    def _is_wider(self, bracket: _Bracket, width: float) -> bool:
        """Test whether a bracket is wider than `width`, and can still be narrowed."""
        return bracket.lower < self.max_log_level and bracket.upper - bracket.lower > width

    def _test(self, bracket: _Bracket, log_level: float) -> None:
        """Narrow a bracket by testing a level, if that lies inside it."""
        if bracket.lower < log_level < bracket.upper:
            if self.inequality.storage(np.exp(bracket.log_alpha), np.exp(log_level)) is None:
                bracket.lower = log_level
            else:
                bracket.upper = log_level

    def _bisect(self, bracket: _Bracket) -> None:
        self._test(bracket, min((bracket.lower + bracket.upper) / 2, self.max_log_level))

    def _is_better(self, trial: _Bracket, width: float) -> bool:
        """Compare a trial α with the best, narrowing their brackets only until they are disjoint or `width` wide."""
        best = self.best
        while True:
            self._test(trial, min(best.upper, self.max_log_level))
            self._test(trial, best.lower)
            if trial.upper == best.upper == np.inf and best.lower >= self.max_log_level:
                # Neither is feasible. For a stabilised set, H2 is feasible at every large α, the others at every small.
                if self.goal == "h2":
                    return trial.log_alpha > best.log_alpha
                return trial.log_alpha <= best.log_alpha
            if trial.upper <= best.lower or trial.lower >= best.upper or not self._is_wider(best, width):
                return trial.upper < best.upper
            self._bisect(best)


AnyBoundSearch = BoundSearch | DynamicBoundSearch
