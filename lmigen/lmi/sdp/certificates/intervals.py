"""Checking that no value of an S-lemma multiplier α in (0, ∞) brings the objective down to a level.

The multiplier enters the LMIs only in their constant terms, as α·rising + falling/α with nonnegative diagonals. So the
dual equation does not depend on α, and the value of a dual point is

    v(α) = v₀ - Aα - B/α,    A, B ≥ 0,

which is concave. A point that is a Farkas certificate at both ends of an interval is therefore one on all of it. The
proof is a list of such certified intervals whose union is (0, ∞).

An interval extends to ∞ only if A = 0, that is, if its point is zero on the rising rows. Likewise it extends to 0 only
if the point is zero on the falling rows. Otherwise the point must refute a relaxation that the family supplies for
that end. `dual_points` defines the value and the exclusion radius.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np

from lmigen.base.arrays import Array
from lmigen.lmi.sdp.problem.module import Module, Values
from lmigen.lmi.sdp.problem.multiplier import Multiplier

from .dual_points import DualPoint, measure, with_best_radius

# Of the dual equation. The plants come from a fit, so their structural zeros are no more exact than this.
INTERVAL_RTOL = 1e-10
# A point that excludes only smaller solutions than this shows nothing: scaled problems do have ones this large.
MIN_EXCLUSION_RADIUS = 1e6


@dataclass(frozen=True, eq=False)
class CertifiedInterval:
    """An interval of α, and the factors of a dual point that is a Farkas certificate on it."""

    low: float
    high: float
    factors: tuple[Array, ...]


class Family(Protocol):
    """A problem for each α."""

    module: Module
    multiplier: Multiplier

    @property
    def data(self) -> Values:
        """Return the module's data, without α."""

    def faces(self, low: float, high: float) -> list[Array]:
        """Return projectors onto the faces on which the dual matrices must lie, for an interval of α."""

    def end(self, upper: bool) -> "Family | None":
        """Return a relaxation for the upper or the lower end of (0, ∞), if there is one.

        It attains the level at an α if this family does anywhere between that α and the end.
        """


class EndpointCheck(NamedTuple):
    """A dual point that must be a Farkas certificate for a family at one α."""

    family: Family
    alpha: float
    factors: tuple[Array, ...]

    def point(self, level: float) -> DualPoint | None:
        """Return the point with its best exclusion radius, or None if it fails.

        A perturbation stays off the rows that depend on α, so that the radius holds beyond this α. An infinite level
        asks whether the LMIs alone are infeasible, at this α only.
        """
        multiplier = self.family.multiplier
        program, alpha_rows = multiplier.at(self.alpha), []
        if level < np.inf:
            program = program.bounded(level)
            alpha_rows = [~rows for rows in multiplier.finite_rows(0.0, np.inf)]
        point = measure(program, self.factors)
        return with_best_radius(program, point, alpha_rows) if point.refutes(INTERVAL_RTOL) else None


def endpoint_checks(family: Family, intervals: Sequence[CertifiedInterval]) -> list[EndpointCheck] | None:
    """Return the checks that make the intervals a proof for every α, or None if no checks would."""
    covered, checks = 0.0, []
    for interval in sorted(intervals, key=lambda interval: interval.low):
        if not (0 <= interval.low <= covered and interval.low <= interval.high):
            return None
        ends = [alpha for alpha in (interval.low, interval.high) if 0 < alpha < np.inf]
        refuted: Family | None = family
        if not _value_is_bounded(family, interval):
            refuted = family.end(interval.high == np.inf) if ends else None
        if refuted is None:
            return None
        checks += [EndpointCheck(refuted, alpha, interval.factors) for alpha in ends or [1.0]]
        covered = max(covered, interval.high)
    return checks if covered == np.inf else None


def _value_is_bounded(family: Family, interval: CertifiedInterval) -> bool:
    """Test whether the dual point is zero on each row that grows without limit in the interval."""
    bounded_rows = family.multiplier.finite_rows(interval.low, interval.high)
    return not any(factor[~rows].any() for factor, rows in zip(interval.factors, bounded_rows, strict=False))


def exclusion_radius(checks: Sequence[EndpointCheck] | None, level: float) -> float | None:
    """Return the least exclusion radius of the checks' points, or None if there are none or one fails."""
    radii = []
    for check in checks or ():
        point = check.point(level)
        if point is None:
            return None
        radii.append(point.exclusion_radius)
    return min(radii, default=None)
