"""Farkas certificates which show, for every α, that the synthesis LMIs are infeasible or cannot beat a bound.

For LMIs F₀ + Σ xᵢFᵢ ≻ 0, a Farkas certificate is a Z ⪰ 0 with ⟨Z, Fᵢ⟩ = 0 for all i and ⟨Z, F₀⟩ < 0. In floating
point the equations hold only up to a residual r, so Z excludes only the solutions with ‖x‖∞ < |⟨Z, F₀⟩|/‖r‖₁. That is
its exclusion radius, which results store as `reach`. A lower bound is the infeasibility of "objective ≤ level". Each
certificate serves an interval of α, and the intervals must cover (0, ∞).
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from lmigen.control.design.goal import Objective
from lmigen.control.identification.plants import PlantSet
from lmigen.control.synthesis.scaling import Scaling
from lmigen.lmi.sdp.certificates.exact_intervals import exact_exclusion_radius
from lmigen.lmi.sdp.certificates.intervals import (
    MIN_EXCLUSION_RADIUS,
    CertifiedInterval,
    EndpointCheck,
    endpoint_checks,
    exclusion_radius,
)

from .formulation import Loader, SynthesisLmi

# An uncontrollable or unobservable mode is refuted by X ≻ Y⁻¹ alone, so the radius is only the square root of what
# rounding allows elsewhere.
MIN_STABILITY_RADIUS = 1e5
MIN_UNSTATED_RADIUS = 1e3  # for the first release's results, which state none. Easy problems have solutions this large
RADIUS_SLACK = 3.0  # a factor, since a residual near rounding differs in another arithmetic or on another machine
MAX_STATED_RADIUS = 1e300  # JSON has no infinity


@dataclass(frozen=True, eq=False)
class Proof:
    """Farkas certificates that no α brings the scaled problem's objective down to a level.

    Attributes
    ----------
    scaling
        The coordinates in which the certificates hold.
    level
        A scaled lower bound on the norm; 0 if a supply rate cannot be met; ∞ if the set cannot be stabilised.
    pieces
        The intervals of α, each with its certificate.
    reach
        The exclusion radius: the claim covers the solutions whose entries are all below it. None in a result of the
        first release.
    """

    scaling: Scaling
    level: float
    pieces: tuple[CertifiedInterval, ...]
    reach: float | None = None

    @classmethod
    def of(cls, problem: SynthesisLmi, level: float, intervals: list[CertifiedInterval]) -> "Proof":
        """Build the proof, and state the exclusion radius that its certificates have."""
        proof = cls(problem.scaling, level, tuple(intervals))
        return replace(proof, reach=stated_radius(exclusion_radius(proof.checks(problem), level) or 0.0))

    def claims_infeasibility(self, objective: Objective) -> bool:
        """Test whether the claim is that the objective is infeasible, and not only a lower bound."""
        return self.level == np.inf or (objective.goal == "dissipative" and self.level >= 0)

    def checks(self, problem: SynthesisLmi) -> list[EndpointCheck] | None:
        """List the LMIs that each certificate must refute. None if refuting them would not prove the claim."""
        if self.level < np.inf:
            return endpoint_checks(problem, self.pieces)
        # The dual equation for the objective's variables makes Z vanish on their rows. The other rows state stability
        # alone, where α scales out, so one certificate serves every α.
        if len(self.pieces) != 1:
            return None
        return [EndpointCheck(problem, 1.0, self.pieces[0].factors)]

    def exclusion_radius(
        self, plants: PlantSet, objective: Objective, load: Loader, exact: bool = False
    ) -> float | None:
        """Compute the exclusion radius afresh, with no solver. None if a certificate fails its check."""
        if not self.scaling.valid:
            return None
        checks = self.checks(SynthesisLmi(plants, objective, self.scaling, load))
        if exact:
            return exact_exclusion_radius(checks, self.level)
        return exclusion_radius(checks, self.level)

    def holds(self, plants: PlantSet, objective: Objective, load: Loader) -> bool:
        """Test whether the certificates pass their check, with at least the required exclusion radius."""
        return (self.exclusion_radius(plants, objective, load) or 0.0) >= self.required_radius

    @property
    def required_radius(self) -> float:
        """The exclusion radius below which the proof shows nothing."""
        return MIN_UNSTATED_RADIUS if self.reach is None else min_exclusion_radius(self.level) / RADIUS_SLACK


def min_exclusion_radius(level: float) -> float:
    """Return the exclusion radius that a new proof at this level must have."""
    return MIN_EXCLUSION_RADIUS if level < np.inf else MIN_STABILITY_RADIUS


def stated_radius(radius: float) -> float:
    """Round an exclusion radius down to a power of ten, since its digits depend on the machine's rounding."""
    if not radius > 0:
        return 0.0
    return float(f"1e{math.floor(math.log10(min(radius, MAX_STATED_RADIUS)))}")
