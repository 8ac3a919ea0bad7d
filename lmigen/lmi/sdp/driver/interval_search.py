"""The search for certified intervals that cover all α in (0, ∞). `certificates/intervals` states and checks the proof.

Each probe solves the problem at one α. It ends with a point below the level, which ends the search, or with a Farkas
certificate. That certificate's value v₀ - Aα - B/α stays positive on an interval, whose ends solve a quadratic
equation. The search works in τ = log α. It bisects what lies between two intervals, and steps outwards from the
outermost ones until a relaxation for the whole remaining half-line is infeasible.
"""

import logging
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from lmigen.base.arrays import Array
from lmigen.base.budget import Budget
from lmigen.lmi.sdp.certificates.dual_points import DualPoint, measure
from lmigen.lmi.sdp.certificates.intervals import (
    INTERVAL_RTOL,
    MIN_EXCLUSION_RADIUS,
    CertifiedInterval,
    Family,
    endpoint_checks,
    exclusion_radius,
)
from lmigen.lmi.sdp.problem.program import Program
from lmigen.lmi.sdp.solvers.engine import Engine, Iterate, Start

from .polishing import polish_certificate
from .runs import run

logger = logging.getLogger(__name__)

MAX_PROBES = 150
MAX_RETRIES = 3  # with a shorter step, where a probe on a half-line showed nothing
MAX_EARLY_ITERATES = 3  # the first whose duals have a positive value are polished, if the later ones gave nothing
MAX_LOG_DISTANCE = 25.0  # in τ, from the first probe
MAX_LOG_STEP = 3.0
STEP_GROWTH = 1.2  # of the next step outwards, over the distance from the last probe to its interval's end
# A probe polishes its duals when the gap is this fraction of the distance to the level, and again at smaller ones.
FIRST_GAP_FRACTION = 0.05
MIN_GAP_FRACTION = 1e-5


@dataclass(frozen=True, eq=False)
class BelowLevel:
    """A feasible iterate whose objective is below the level, and its α."""

    alpha: float
    iterate: Iterate


Outcome = CertifiedInterval | BelowLevel | None


class _Uncovered(NamedTuple):
    """An interval of τ that is not certified yet. If it is a half-line, `step` is how far into it to probe."""

    low: float
    high: float
    step: float

    @property
    def is_half_line(self) -> bool:
        return bool(np.isinf(self.low) != np.isinf(self.high))

    @property
    def finite_end(self) -> float:
        return self.low if np.isinf(self.high) else self.high

    def probe_point(self, first: float) -> float:
        """Choose the τ to probe. `first` is the choice on the whole line."""
        if np.isinf(self.low) and np.isinf(self.high):
            return first
        if np.isinf(self.low):
            return self.high - min(self.step, MAX_LOG_STEP)
        if np.isinf(self.high):
            return self.low + min(self.step, MAX_LOG_STEP)
        return (self.low + self.high) / 2

    def without(self, interval: CertifiedInterval, tau: float) -> Iterator["_Uncovered"]:
        """Yield what remains on each side of an interval that was found at τ."""
        left, right = np.log(interval.low), np.log(interval.high)
        if left > self.low:
            yield _Uncovered(self.low, left, STEP_GROWTH * (tau - left))
        if right < self.high:
            yield _Uncovered(right, self.high, STEP_GROWTH * (right - tau))


@dataclass(frozen=True, eq=False)
class IntervalSearch:
    """The search for one family and level. `accepts` says whether an iterate below the level ends it."""

    family: Family
    level: float
    engine: Engine
    start: Callable[[Program], Start]
    budget: Budget
    accepts: Callable[[float, Iterate], bool]

    def cover(self, alpha: float) -> list[CertifiedInterval] | BelowLevel | None:
        """Work outwards from the most promising α. None means that neither outcome could be shown."""
        first, retries = np.log(alpha), 0
        intervals: list[CertifiedInterval] = []
        pending = [_Uncovered(-np.inf, np.inf, 0.0)]
        tried_half_lines: set[tuple[float, float]] = set()
        for _ in range(MAX_PROBES):
            uncovered, outcome = pending.pop(), None
            if uncovered.is_half_line and uncovered[:2] not in tried_half_lines:
                tried_half_lines.add(uncovered[:2])
                tau, outcome = uncovered.finite_end, self._probe_half_line(uncovered)
            if outcome is None:
                tau = uncovered.probe_point(first)
                outcome = _Probe(self, tau, tau).run() if abs(tau - first) < MAX_LOG_DISTANCE else None
            if isinstance(outcome, CertifiedInterval):
                intervals.append(outcome)
                pending.extend(uncovered.without(outcome, tau))
            elif outcome is None and uncovered.is_half_line and retries < MAX_RETRIES:
                retries += 1
                pending.append(uncovered._replace(step=min(uncovered.step, MAX_LOG_STEP) / 3))
            else:
                return outcome
            if not pending:
                return self._checked(intervals)
        logger.info("The intervals do not cover every α after %d probes", MAX_PROBES)
        return None

    def _checked(self, intervals: list[CertifiedInterval]) -> list[CertifiedInterval] | None:
        """Return the intervals if they pass the checker with an exclusion radius that is large enough."""
        radius = exclusion_radius(endpoint_checks(self.family, intervals), self.level) or 0.0
        logger.info("%d intervals cover every α, with an exclusion radius of %.1e", len(intervals), radius)
        return intervals if radius >= MIN_EXCLUSION_RADIUS else None

    def _probe_half_line(self, uncovered: _Uncovered) -> Outcome:
        """Try to certify a half-line at once, by the family's relaxation or else by dropping the rows that grow.

        Dropping them leaves a singular problem, so that is tried only once the intervals have become wide.
        """
        upper = bool(uncovered.high == np.inf)
        relaxation = self.family.end(upper)
        if relaxation is not None:
            search = replace(self, family=relaxation, accepts=lambda *_: True)
            outcome = _Probe(search, uncovered.finite_end, uncovered.finite_end).run()
            if isinstance(outcome, CertifiedInterval) and outcome.low > 0 and outcome.high < np.inf:
                return replace(outcome, high=np.inf) if upper else replace(outcome, low=0.0)
        return _Probe(self, uncovered.low, uncovered.high).run() if uncovered.step > 1 else None


class _Probe:
    """One run of the solver, at one α or on the relaxation for a half-line, and the polishing of its duals."""

    def __init__(self, search: IntervalSearch, log_low: float, log_high: float) -> None:
        self.search, self.multiplier = search, search.family.multiplier
        self.low, self.high = float(np.exp(log_low)), float(np.exp(log_high))
        self.alpha = self.low if self.low > 0 else self.high
        self.rows = self.multiplier.finite_rows(self.low, self.high)
        self.at_level = self.multiplier.at(self.alpha).bounded(search.level)  # what a Farkas certificate refutes
        self.gap_fraction = FIRST_GAP_FRACTION
        self.early: list[Iterate] = []
        self.outcome: Outcome = None

    def run(self) -> Outcome:
        """Solve until there is an outcome, or no more progress."""
        program, budget = self.multiplier.relaxed(self.low, self.high), self.search.budget
        run(self._iterates, program, self.search.start(program), budget, self._is_finished, self._polish)
        # These duals are further inside the cone than the last ones, so they are easier to polish.
        while self.early and self.outcome is None and not budget.expired:
            self._polish(self.early.pop())
        logger.info("Probe of α in [%.4g, %.4g]: %s", self.low, self.high, _describe(self.outcome))
        return self.outcome

    def _iterates(self, program: Program, start: Start) -> Iterator[Iterate]:
        """Yield the solver's iterates, and keep the first whose duals have a positive value."""
        for iterate in self.search.engine(program, start):
            if len(self.early) < MAX_EARLY_ITERATES and measure(self.at_level, self._factors(iterate)).value > 0:
                self.early.append(iterate)
            yield iterate

    def _is_finished(self, iterate: Iterate) -> bool:
        """Look for an outcome in a feasible iterate, and say whether the run can stop."""
        level = self.search.level
        if iterate.interior and iterate.objective < level:
            if self.low != self.high:  # a feasible relaxation shows nothing
                return True
            if self.search.accepts(self.alpha, iterate):
                self.outcome = BelowLevel(self.alpha, iterate)
            return self.outcome is not None
        if iterate.gap < self.gap_fraction * (iterate.objective - level):
            self.gap_fraction /= 30
            self._polish(iterate)
        return self.outcome is not None or self.gap_fraction < MIN_GAP_FRACTION

    def _factors(self, iterate: Iterate) -> list[Array]:
        """Return the duals' factors with zeros for the dropped rows, and a multiplier of 1 for the level."""
        return [*(_padded(dual, kept) for dual, kept in zip(iterate.duals, self.rows, strict=True)), np.eye(1)]

    def _polish(self, iterate: Iterate) -> DualPoint | None:
        """Try to make a Farkas certificate of the iterate's duals, and keep its interval as the outcome."""
        point = polish_certificate(
            self.at_level,
            self._factors(iterate),
            self.search.budget,
            faces=[*self.search.family.faces(self.low, self.high), np.eye(1)],
            tolerance=INTERVAL_RTOL,
            min_radius=3 * MIN_EXCLUSION_RADIUS,
        )
        if point is not None:
            self.outcome = self._widest_interval(point)
        return point

    def _widest_interval(self, point: DualPoint) -> CertifiedInterval:
        """Return the interval around α on which the point's value stays above what its check needs."""
        diagonals = [(factor**2).sum(axis=1) for factor in point.factors]
        A = self.alpha * sum(map(np.dot, self.multiplier.rising, diagonals))
        B = sum(map(np.dot, self.multiplier.falling, diagonals)) / self.alpha
        needed = max(20 * INTERVAL_RTOL * point.size, 2 * MIN_EXCLUSION_RADIUS * point.residual_norm)
        spare = max(0.0, 0.99 * point.value - needed)
        # At tα the value has fallen by `spare` where At + B/t = A + B + spare.
        total = A + B + spare
        root = total + np.sqrt(max(total**2 - 4 * A * B, 0.0))
        low = 2 * B / root if B else 0.0
        high = root / (2 * A) if A else np.inf
        return CertifiedInterval(float(self.alpha * min(low, 1.0)), float(self.alpha * max(high, 1.0)), point.factors)


def _describe(outcome: Outcome) -> str:
    if isinstance(outcome, CertifiedInterval):
        return f"a Farkas certificate holds on [{outcome.low:.4g}, {outcome.high:.4g}]"
    return "undecided" if outcome is None else "a point lies below the level"


def _padded(factor: Array, kept: NDArray[np.bool_]) -> Array:
    padded = np.zeros((len(kept), len(kept)))
    padded[np.ix_(kept, kept)] = factor
    return padded
