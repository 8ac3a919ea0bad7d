"""The search for a tuning, by sequential quadratic programming (SLSQP) from the best of a grid of guesses.

With no speed asked for, the problem is

    minimise    log IAE                                 the integrated absolute error after a load step
    subject to  |W S| ≤ peak                            for the whole set, at each frequency
                |K S| ≤ effort,  ‖K S‖₂ ≤ noise gain    on the nominal plant, for each control.

A speed is one more constraint. It is an exact penalty, so that a speed out of reach gives the nearest loop, and the
cost then also counts the peak and the noise gain, so that the loop is no more aggressive than that speed needs.
A guess that breaks a limit first has its largest violation minimised. The search is local, and certifies nothing.
"""

import logging
import math
from collections.abc import Callable, Iterable
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from lmigen.base.arrays import Array
from lmigen.base.budget import Budget
from lmigen.control.lti.frequency import frequency_response
from lmigen.control.lti.state_space import StateSpace
from lmigen.control.lti.steps import SETTLING_BAND

from .families import Candidate, Family, ObserverBased, pi_guesses, pid_guesses, with_derivative
from .robust_loop import RobustLoop, TrackingPlant
from .setpoints import SetpointWeights

logger = logging.getLogger(__name__)

LIMIT_RTOL = 2e-4  # a limit that is exceeded by less than this fraction counts as kept
ACTIVE_RTOL = 0.01  # a limit that is kept by less than this fraction is active
MAX_ITERATIONS, COST_ATOL = 40, 3e-4
DIFFERENCE_STEP = 1e-5
MAX_LOG_MOVE = 6.0  # of each parameter, in one local search
# With a speed: the cost's weights on log noise gain, on log peak and on the shortfall. The first makes a faster loop
# cost more although its IAE falls with the square of its speed, and the last outweighs the others.
NOISE_WEIGHT, PEAK_WEIGHT, SHORTFALL_WEIGHT = 2.5, 10.0, 100.0
SHORTFALL_ATOL = 2e-3
BANDWIDTH_MARGIN = 1.03  # covers what the bandwidth's certificate loses
SETTLING_MARGIN = 0.9  # of the band: a response that only just stays within it would leave it on a nearby plant
SETTLING_WINDOWS = 1.25 ** np.arange(12)  # of the settling time: the error's peak in each is a constraint of its own
SETTLING_BISECTIONS = 6
# At low frequencies |S| ≈ ω/ω_i. A bandwidth counts only up to this multiple of ω_i, or the integral would be given up.
MAX_BANDWIDTH_RATIO = 4.0
TD_RATIOS = (0.1, 3.0)  # td/ti of the derivative that is added to the best PI: for a lag, and for a resonance
REGULATOR_RATIOS = (1.0, 30.0)  # of the guesses of full order: the regulator's gain over the observer's
MAX_STARTS, ENOUGH_GUESSES = 3, 6
EASED_PEAK, EASED_EFFORT = 1.15, 1.5  # limits that no loop keeps are set this far above the least that was found
_UNSTABLE_COST = 1e3


@dataclass(frozen=True, eq=False)
class Specification:
    """What a loop must keep to. Frequencies are in radians per sample, and times in samples.

    `weight` is the W on the sensitivity. `efforts` and `noise_gains` hold a limit for each control, which may be ∞.
    The settling time is that with the weights `setpoints`.
    """

    structure: str | None
    peak: float
    weight: StateSpace
    efforts: Array
    noise_gains: Array
    bandwidth: float | None = None
    settling_time: float | None = None
    setpoints: SetpointWeights | None = None

    @property
    def has_speed(self) -> bool:
        return self.bandwidth is not None or self.settling_time is not None


@dataclass(eq=False)
class Trial:
    """A controller's standing against the specification of a search."""

    search: "TuningSearch"
    candidate: Candidate
    loop: RobustLoop

    @cached_property
    def peak(self) -> float:
        """The largest weighted sensitivity of the set, on the grid."""
        least = float((self.loop.distances / self.search.weights).min())
        return 1 / least if least > 0 else math.inf

    @cached_property
    def margins(self) -> Array:
        """The fraction by which each limit is kept: the peak in each band of frequencies, the effort and the noise."""
        spec, loop = self.search.spec, self.loop
        peaks = np.minimum.reduceat(spec.peak * loop.distances / self.search.weights, self.search.bands) - 1
        efforts = np.r_[loop.efforts.max(axis=0) / spec.efforts, loop.noise_gains / spec.noise_gains]
        return np.r_[peaks, -np.log(efforts.clip(0.1))]

    @cached_property
    def violation(self) -> float:
        """By how much the worst limit is broken. It is infinite for a loop that is not stable."""
        violation = -float(self.margins.min())
        return violation if math.isfinite(violation) and self.loop.stable else math.inf

    @property
    def feasible(self) -> bool:
        return -float(self.margins.min()) <= LIMIT_RTOL and self.loop.stable

    @cached_property
    def shortfalls(self) -> Array:
        """About the fraction by which the speed is missed, in several parts. There are none without a speed."""
        spec = self.search.spec
        if spec.bandwidth is not None:
            integral_rate = self.search.plant.frequencies[0] * max(self.loop.distances[0], 1e-9)
            reached = np.array([self.loop.bandwidth, MAX_BANDWIDTH_RATIO * integral_rate])
            return np.log(BANDWIDTH_MARGIN * spec.bandwidth / reached)
        if spec.settling_time is None:
            return np.zeros(0)
        times, errors = self.loop.steps.times, abs(self.loop.own_errors).max(axis=1)
        starts = np.searchsorted(times, (math.floor(spec.settling_time) + 1) * SETTLING_WINDOWS, side="right") - 1
        tails = np.maximum.reduceat(errors, starts).clip(1e-6)
        return np.log(tails / (SETTLING_MARGIN * SETTLING_BAND)) / -math.log(SETTLING_BAND)

    @property
    def shortfall(self) -> float:
        return float(self.shortfalls.max(initial=0))

    @cached_property
    def cost(self) -> float:
        """The cost, without the penalty on the shortfall."""
        cost = math.log(self.loop.load_error)
        if self.search.spec.has_speed:
            noise = float(np.log(self.loop.noise_gains + 1e-300).mean())
            cost += NOISE_WEIGHT * noise + PEAK_WEIGHT * math.log(min(self.peak, 1e3))
        return cost

    @property
    def at_effort_limit(self) -> bool:
        """Whether a limit on effort or on noise gain is active."""
        return bool(self.margins[len(self.search.bands) :].min() < ACTIVE_RTOL)

    @property
    def satisfies(self) -> bool:
        """Whether the loop keeps the limits and has the speed."""
        return self.feasible and self.shortfall <= SHORTFALL_ATOL

    @property
    def rank(self) -> tuple[float, float, float]:
        """Order trials, the best first: by the limits, then by the speed, then by the cost."""
        if not self.feasible:
            return self.violation, math.inf, math.inf
        if self.satisfies:
            return 0.0, 0.0, self.cost
        if self.search.spec.settling_time is not None:
            return 0.0, self.loop.settling_time, self.shortfall
        return 0.0, 1.0, self.cost + SHORTFALL_WEIGHT * self.shortfall


class TuningSearch:
    """The search for one specification on one plant."""

    def __init__(self, plant: TrackingPlant, spec: Specification, budget: Budget) -> None:
        self.plant, self.spec, self.budget = plant, spec, budget
        self.weights = abs(frequency_response(spec.weight, plant.frequencies)[:, 0, 0]) + 1e-30
        self.bands = np.arange(0, len(plant.frequencies), 4)

    def with_spec(self, spec: Specification) -> "TuningSearch":
        """Return the search for another specification."""
        return TuningSearch(self.plant, spec, self.budget)

    def run(self) -> Trial | None:
        """Find the best loop, or the one that breaks the limits least. Return None if no guess is stable."""
        if self.spec.structure == "pi":
            return self._from_guesses(pi_guesses(self.plant))
        if self.spec.structure == "pid":
            return self._best_pid(TD_RATIOS)
        family = ObserverBased.of(self.plant)
        found = [self._from_guesses(family.guesses(self.plant, ratio), starts=1) for ratio in REGULATOR_RATIOS]
        if self.plant.loops == self.plant.controls:
            # Where the model's fast modes are uncertain, a PID can be the better one.
            found.append(self._best_pid(TD_RATIOS[:1]))
        return _best(found)

    def refined(self, start: Candidate) -> Trial | None:
        """Search from one start: for a loop within the limits, and then for the best such loop."""
        trial = self.trial(start)
        if trial is None or trial.violation == math.inf:
            return None
        if not trial.feasible:
            trial = _LocalSearch(self, trial).least_violation()
        if trial.feasible:
            trial = _LocalSearch(self, trial).least_cost()
        logger.info("A local search ended at the peak %.4g, with the rank %s", trial.peak, trial.rank)
        return trial

    def eased(self, nearest: Trial) -> Trial | None:
        """Raise the limits to a little above the least that can be kept, and search within those."""
        unlimited = np.full(self.plant.controls, np.inf)
        relaxed = self.with_spec(replace(self.spec, efforts=unlimited, noise_gains=unlimited))
        trial = relaxed.trial(nearest.candidate)
        assert trial
        if not trial.feasible:
            trial = _LocalSearch(relaxed, trial).least_violation()
        if trial.peak == math.inf:
            return None
        spec = replace(
            self.spec,
            peak=self.spec.peak if trial.feasible else EASED_PEAK * trial.peak,
            efforts=np.maximum(self.spec.efforts, EASED_EFFORT * trial.loop.efforts.max(axis=0)),
            noise_gains=np.maximum(self.spec.noise_gains, EASED_EFFORT * trial.loop.noise_gains),
        )
        logger.info("No loop keeps the limits, so they are eased, to the peak %.3g", spec.peak)
        return self.with_spec(spec).refined(trial.candidate)

    def trial(self, candidate: Candidate, neighbour: RobustLoop | None = None) -> Trial | None:
        """Build a trial, or return None where the family has no member."""
        try:
            weights = None if self.spec.settling_time is None else self.spec.setpoints
            loop = RobustLoop(self.plant, candidate.family.controller(candidate.x), weights, neighbour)
            trial = Trial(self, candidate, loop)
            return trial if np.isfinite(trial.margins).all() else None
        except np.linalg.LinAlgError as error:
            logger.debug("No loop at %s: %s", candidate.x, error)
            return None

    def _best_pid(self, td_ratios: Iterable[float]) -> Trial | None:
        """Add a derivative to the best PI loops. If those miss a limit or the speed, start from guesses too."""
        pi, found = self._from_guesses(pi_guesses(self.plant)), []
        if pi:
            found = [self.refined(with_derivative(pi.candidate, ratio)) for ratio in td_ratios]
            found.append(self.trial(with_derivative(pi.candidate, 0.0)))
        if not any(trial and trial.satisfies for trial in found):
            found.append(self._from_guesses(pid_guesses(self.plant)))
        return _best(found)

    def _from_guesses(self, guesses: Iterable[Candidate], starts: int = MAX_STARTS) -> Trial | None:
        """Search from the best guess, and from further ones while a limit or the speed is missed."""
        best = None
        for start in self._ranked(guesses)[:starts]:
            best = _best([best, self.refined(start.candidate)])
            if self.budget.expired or (best and best.satisfies):
                break
        if best and best.feasible and not best.satisfies and self.spec.settling_time is not None:
            return self._soonest_settling(best, self.spec.settling_time)
        return best

    def _ranked(self, guesses: Iterable[Candidate]) -> list[Trial]:
        """Order the stable guesses. They come the fastest first, so the rest are skipped once enough are too slow."""
        feasible, others = [], []
        for trial in filter(None, map(self.trial, guesses)):
            if not trial.feasible:
                others.append(trial)
                continue
            feasible.append(trial)
            if len(feasible) >= ENOUGH_GUESSES and not (
                self.spec.has_speed and any(t.satisfies for t in feasible[-3:])
            ):
                break
        if feasible:
            return sorted(feasible, key=lambda trial: trial.rank)
        return sorted((trial for trial in others if trial.loop.stable), key=lambda trial: trial.violation)

    def _soonest_settling(self, best: Trial, missed: float) -> Trial | None:
        """Bisect on the settling time. The penalty on one that is far out of reach does not lead towards it."""
        for _ in range(SETTLING_BISECTIONS):
            if not missed + 1 < best.loop.settling_time < math.inf or self.budget.expired:
                break
            target = math.sqrt(missed * best.loop.settling_time)
            trial = self.with_spec(replace(self.spec, settling_time=target)).refined(best.candidate)
            if trial and trial.feasible and trial.loop.settling_time < best.loop.settling_time:
                best = trial
            if best.loop.settling_time > target:
                missed = target
        return self.trial(best.candidate)


class _LocalSearch:
    """One run of SLSQP over (x, slack). Its answer is the best trial that it visited, not its last."""

    def __init__(self, search: TuningSearch, start: Trial) -> None:
        self.search, self.start, self.best = search, start, start
        self.family: Family = start.candidate.family
        self._trials: dict[bytes, Trial | None] = {start.candidate.x.tobytes(): start}

    def least_violation(self) -> Trial:
        """Minimise the slack that lets every limit hold, until it is negative."""

        def figures(trial: Trial) -> Array:
            return np.r_[0.0, trial.margins]

        on_slack = np.ones(1 + len(self.start.margins))
        return self._minimise(figures, on_slack, self.start.violation, least_slack=-0.02)

    def least_cost(self) -> Trial:
        """Minimise the cost, and the penalty on the slack that covers the shortfalls."""
        scale = PEAK_WEIGHT if self.search.spec.has_speed else 1.0  # keeps the first step short

        def figures(trial: Trial) -> Array:
            return np.r_[trial.cost / scale, trial.margins, -trial.shortfalls]

        on_slack = np.r_[SHORTFALL_WEIGHT / scale, 0 * self.start.margins, np.ones(len(self.start.shortfalls))]
        return self._minimise(figures, on_slack, self.start.shortfall, least_slack=0.0)

    def _minimise(self, figures: Callable[[Trial], Array], on_slack: Array, slack: float, least_slack: float) -> Trial:
        """Minimise the first entry of figures + on_slack·slack, and keep the others from being negative."""
        from scipy.optimize import minimize  # loaded late, since it is slow to import

        unstable = np.r_[_UNSTABLE_COST, -np.ones(len(on_slack) - 1)]
        jacobians: dict[bytes, Array] = {}

        def values(v: Array) -> Array:
            trial = self._visit(v[:-1])
            return (figures(trial) if trial else unstable) + on_slack * v[-1]

        def jacobian(v: Array) -> Array:
            if v.tobytes() not in jacobians:
                jacobians[v.tobytes()] = np.column_stack([*self._differences(v[:-1], figures, unstable), on_slack])
            return jacobians[v.tobytes()]

        def count_iteration(_: Array) -> None:
            self.search.budget.iterations += 1
            if self.search.budget.expired:
                raise StopIteration

        x, (lower, upper) = self.start.candidate.x, self.family.bounds
        bounds = zip(np.maximum(lower, x - MAX_LOG_MOVE), np.minimum(upper, x + MAX_LOG_MOVE), strict=True)
        with suppress(StopIteration):
            minimize(
                lambda v: values(v)[0],
                np.r_[x, slack],
                jac=lambda v: jacobian(v)[0].copy(),
                method="SLSQP",
                bounds=[*bounds, (least_slack, None)],
                constraints={"type": "ineq", "fun": lambda v: values(v)[1:], "jac": lambda v: jacobian(v)[1:]},
                callback=count_iteration,
                options={"maxiter": min(MAX_ITERATIONS, self.search.budget.max_iterations), "ftol": COST_ATOL},
            )
        return self.best

    def _visit(self, x: Array) -> Trial | None:
        """Evaluate a point once, and keep it if it is the best. Return None if its loop is not stable."""
        if x.tobytes() not in self._trials:
            trial = self.search.trial(Candidate(self.family, x.copy()))
            self._trials[x.tobytes()] = trial if trial and trial.loop.stable else None
            self.best = _best([self.best, trial]) or self.best
        return self._trials[x.tobytes()]

    def _differences(self, x: Array, figures: Callable[[Trial], Array], unstable: Array) -> list[Array]:
        """Differentiate the figures by each parameter, with forward differences."""
        centre, columns = self._visit(x), []
        for step in DIFFERENCE_STEP * np.eye(len(x)):
            moved = centre and self.search.trial(Candidate(self.family, x + step), centre.loop)
            columns.append((figures(moved) - figures(centre)) / DIFFERENCE_STEP if centre and moved else 0 * unstable)
        return columns


def _best(trials: Iterable[Trial | None]) -> Trial | None:
    return min(filter(None, trials), key=lambda trial: trial.rank, default=None)
