"""Proving that no α brings the objective down to a level, by covering (0, ∞) with intervals.

The dual equation does not depend on α, and a dual point's value is v - Aα - B/α with A, B ≥ 0. That is concave in
log α, so a point that refutes both ends of an interval refutes all of it. An interval reaches 0 or ∞ only if the
point is zero on the rows that grow there, or if it refutes a relaxation that the family supplies for that end.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

from lmigen.base.arrays import Array
from lmigen.base.budget import Budget
from lmigen.lmi.sdp.certificates.dual_points import DualPoint, farthest, measure
from lmigen.lmi.sdp.problem.module import Module, Values
from lmigen.lmi.sdp.problem.multiplier import Multiplier
from lmigen.lmi.sdp.problem.program import Program
from lmigen.lmi.sdp.solvers.engine import Engine, Iterate, Start

from .polishing import refutation
from .runs import run

# Of the dual equation. The plants come from a fit, so their structural zeros are no more exact than this.
TOLERANCE = 1e-10
# A point that rules out only smaller solutions than this shows nothing: scaled problems do have ones this large.
LEAST_REACH = 1e6
MOST_PROBES = 150
RETRIES = 3  # with a shorter step, where a probe showed nothing
EARLY_TRIES = 3  # of the first iterates whose duals have a positive value, where the later ones gave nothing
GAP_SHARE = 0.05  # a probe ends when its gap is this share of its distance from the level
FARTHEST, LONGEST_STEP = 25.0, 3.0  # in log α, from the first probe and in one step


@dataclass(frozen=True, eq=False)
class Piece:
    """An interval of α, and the factors of a dual point that refutes it."""

    low: float
    high: float
    factors: tuple[Array, ...]


@dataclass(frozen=True, eq=False)
class Reached:
    """A probe that got below the level."""

    alpha: float
    iterate: Iterate


class Family(Protocol):
    """A problem for each α."""

    module: Module
    multiplier: Multiplier

    @property
    def data(self) -> Values:
        """The module's data, without α."""

    def faces(self, low: float, high: float) -> list[Array]:
        """Where the dual may live, for an interval of α."""

    def end(self, upper: bool) -> "Family | None":
        """A family that reaches the level at an α if this one does anywhere above that α, or else below it."""


class Check(NamedTuple):
    """A dual point that must refute a family at one α."""

    family: Family
    alpha: float
    factors: tuple[Array, ...]

    def point(self, level: float) -> DualPoint | None:
        """The point with the farthest reach, if the check passes. An infinite level leaves only the LMIs."""
        program = self.family.multiplier.at(self.alpha)
        program = program.bounded(level) if level < np.inf else program
        point = measure(program, self.factors)
        return farthest(program, point) if point.refutes(TOLERANCE) else None


def obligations(family: Family, pieces: Sequence[Piece]) -> list[Check] | None:
    """The checks that make the pieces a proof for every α. None if no checks would."""
    edge, checks = 0.0, []
    for piece in sorted(pieces, key=lambda piece: piece.low):
        rows = family.multiplier.finite_rows(piece.low, piece.high)
        ends = [alpha for alpha in (piece.low, piece.high) if 0 < alpha < np.inf]
        refuted: Family | None = family
        if any(factor[~kept].any() for factor, kept in zip(piece.factors, rows, strict=False)):
            refuted = family.end(piece.high == np.inf) if len(ends) == 1 else None
        if refuted is None or not 0 <= piece.low <= min(edge, piece.high):
            return None
        checks += [Check(refuted, alpha, piece.factors) for alpha in ends or [1.0]]
        edge = max(edge, piece.high)
    return checks if edge == np.inf else None


def reach_of(checks: Sequence[Check] | None, level: float) -> float | None:
    """The least reach of the points, or None if one fails its check."""
    points = [check.point(level) for check in checks or ()]
    return min(point.reach for point in points if point) if points and all(points) else None


@dataclass(frozen=True, eq=False)
class Coverer:
    """Finds the pieces. `reaches` says whether a feasible iterate at some α ends the search."""

    family: Family
    level: float
    engine: Engine
    start: Callable[[Program], Start]
    budget: Budget
    reaches: Callable[[float, Iterate], bool]

    def cover(self, alpha: float) -> list[Piece] | Reached | None:
        """Work outwards from the most promising α. None means that neither outcome could be shown."""
        pieces: list[Piece] = []
        # Each open interval in log α has the step to take into it, where it is unbounded.
        pending = [(-np.inf, np.inf, 0.0)]
        failures = 0
        tried: set[tuple[float, float]] = set()
        for _ in range(MOST_PROBES):
            low, high, step = pending.pop()
            open_ended = np.isinf(low) != np.isinf(high)
            found: Piece | Reached | None = None
            if open_ended and (low, high) not in tried:
                tried.add((low, high))
                found, tau = self._probe_end(low, high), low if np.isinf(high) else high
                if found is None and step > 1:
                    found = self._probe(low, high)
            if found is None:
                tau = _inside(low, high, step, np.log(alpha))
                found = self._probe(tau, tau) if abs(tau - np.log(alpha)) < FARTHEST else None
            if found is None and open_ended and (failures := failures + 1) <= RETRIES:
                pending.append((low, high, min(step, LONGEST_STEP) / 3))
                continue
            if not isinstance(found, Piece):
                return found
            pieces.append(found)
            left, right = np.log(found.low), np.log(found.high)
            if left > low:
                pending.append((low, left, 1.2 * (tau - left)))
            if right < high:
                pending.append((right, high, 1.2 * (right - tau)))
            if not pending:
                return pieces if (reach_of(obligations(self.family, pieces), self.level) or 0) >= LEAST_REACH else None
        return None

    def _probe_end(self, log_low: float, log_high: float) -> Piece | None:
        """Dropping the rows that grow leaves a singular problem, so the family's own relaxation is tried first."""
        upper = bool(log_high == np.inf)
        if end := self.family.end(upper):
            edge = log_low if upper else log_high
            found = replace(self, family=end, reaches=lambda *_: True)._probe(edge, edge)
            if isinstance(found, Piece) and found.low > 0 and found.high < np.inf:
                return replace(found, high=np.inf) if upper else replace(found, low=0.0)
        return None

    def _probe(self, log_low: float, log_high: float) -> Piece | Reached | None:
        low, high = float(np.exp(log_low)), float(np.exp(log_high))
        program, rows = self.family.multiplier.relaxed(low, high), self.family.multiplier.finite_rows(low, high)
        alpha = low if low > 0 else high
        question = self.family.multiplier.at(alpha).bounded(self.level)
        outcome: list[Piece | Reached] = []
        early: list[Iterate] = []
        share = GAP_SHARE

        def factors(iterate: Iterate) -> list[Array]:
            return [*(_padded(dual, kept) for dual, kept in zip(iterate.duals, rows, strict=True)), np.eye(1)]

        def watched(program: Program, start: Start) -> Iterator[Iterate]:
            for iterate in self.engine(program, start):
                if len(early) < EARLY_TRIES and measure(question, factors(iterate)).value > 0:
                    early.append(iterate)
                yield iterate

        def refute(iterate: Iterate) -> DualPoint | None:
            faces, least = [*self.family.faces(low, high), np.eye(1)], 3 * LEAST_REACH
            point = refutation(question, factors(iterate), self.budget, faces=faces, tolerance=TOLERANCE, reach=least)
            if point:
                outcome.append(self._widest(point, alpha))
            return point

        def enough(iterate: Iterate) -> bool:
            nonlocal share
            if iterate.interior and iterate.objective < self.level:
                if low == high and self.reaches(alpha, iterate):
                    outcome.append(Reached(alpha, iterate))
                return low != high or bool(outcome)
            if iterate.gap < share * (iterate.objective - self.level):
                share /= 30
                refute(iterate)
            return bool(outcome) or share < 1e-5

        run(watched, program, self.start(program), self.budget, enough, refute)
        # These duals are further inside the cone than the last ones, which leaves more room to polish them.
        while early and not outcome and not self.budget.expired:
            refute(early.pop())
        return outcome[0] if outcome else None

    def _widest(self, point: DualPoint, alpha: float) -> Piece:
        """The interval around α where the point's value keeps a little of itself."""
        squares = [(factor**2).sum(axis=1) for factor in point.factors]
        A = alpha * sum(map(np.dot, self.family.multiplier.rising, squares))
        B = sum(map(np.dot, self.family.multiplier.falling, squares)) / alpha
        spare = max(0.0, 0.99 * point.value - max(20 * TOLERANCE * point.size, 2 * LEAST_REACH * point.misfit))
        # The ratios t to α with A t + B / t = A + B + spare.
        total = A + B + spare
        root = total + np.sqrt(max(total**2 - 4 * A * B, 0.0))
        low, high = 2 * B / root if B else 0.0, root / (2 * A) if A else np.inf
        return Piece(float(alpha * min(low, 1.0)), float(alpha * max(high, 1.0)), point.factors)


def _inside(low: float, high: float, step: float, centre: float) -> float:
    if np.isinf(low) and np.isinf(high):
        return centre
    if np.isinf(low) or np.isinf(high):
        return high - min(step, LONGEST_STEP) if np.isinf(low) else low + min(step, LONGEST_STEP)
    return (low + high) / 2


def _padded(factor: Array, kept: NDArray[np.bool_]) -> Array:
    padded = np.zeros((len(kept), len(kept)))
    padded[np.ix_(kept, kept)] = factor
    return padded
