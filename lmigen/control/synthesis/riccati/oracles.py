"""Feasibility oracles: whether some controller reaches the level γ at a given α, and which. Neither is a proof.

H∞. The synthesis LMI at (α, γ) asks for an H∞ norm below 1 from (w, d) to (z, q), each with a weight. By the standard
two-Riccati solution, a controller exists exactly if

    1. the filter DARE has a stabilising solution Y ⪰ 0,
    2. the full-information control DARE has a stabilising solution X ⪰ 0, and
    3. the coupling condition ρ(XY) < 1 holds.

Conditions 2 and 3 are tested together. The control DARE is solved for the filter's system (`hinf_filter.py`) in place
of the plant. Its solution is Z = X (I - YX)⁻¹, which exists and is ⪰ 0 exactly if both hold. Its full-information gain
on (x̂, ν) gives the central controller, and I - YX is never inverted.

H2. The filter is solved with q as its only output, and `h2_gain.py` minimises the bound over the gain on (x̂, ν).

Both problems are singular as a rule, with no sensor noise and often no cost on u. So a noise is added to x and y_c, and
a cost on x and u. Their size is the `regularisation`.
"""

import math
from typing import Protocol

from lmigen.control.identification.plants import PlantSet
from lmigen.control.lti.riccati import HinfSolution, hinf_dare
from lmigen.control.synthesis.controller import Controller

from .h2_gain import H2GainSearch
from .hinf_filter import HinfFilter


class Oracle(Protocol):
    """A test of points (log α, log γ), for scaled plants."""

    def feasible(self, log_alpha: float, log_gamma: float) -> bool:
        """Test whether a controller reaches γ."""

    def controller(self, log_alpha: float, log_gamma: float) -> Controller | None:
        """Build a controller that reaches γ, or return None if the test fails."""

    def lower_bound(self, log_alpha: float, log_gamma: float) -> float:
        """Estimate a lower bound on the least log γ at this α, given that the test at `log_gamma` failed."""

    def certificate_alpha(self, log_alpha: float, log_gamma: float) -> float:
        """Convert the oracle's α to the α of the certificate's inequality."""


class HinfOracle:
    """The two-Riccati test, with the inputs (w/√γ, √α·d) and the outputs (z/√γ, q/√α).

    Splitting γ evenly between w and z makes a large γ feasible at every α, if the set can be stabilised at all. The
    certificate weighs z by 1, so it has α/γ in the place of α.
    """

    def __init__(self, plants: PlantSet, regularisation: float) -> None:
        self.plants, self.regularisation = plants, regularisation

    def feasible(self, log_alpha: float, log_gamma: float) -> bool:
        return self._solve_dares(log_alpha, log_gamma) is not None

    def controller(self, log_alpha: float, log_gamma: float) -> Controller | None:
        """Build the central controller."""
        solutions = self._solve_dares(log_alpha, log_gamma)
        if solutions is None:
            return None
        hinf_filter, control_dare = solutions
        return hinf_filter.controller(control_dare.gain)

    def lower_bound(self, log_alpha: float, log_gamma: float) -> float:
        return log_gamma  # the conditions are necessary as well as sufficient

    def certificate_alpha(self, log_alpha: float, log_gamma: float) -> float:
        return math.exp(log_alpha - log_gamma)

    def _solve_dares(self, log_alpha: float, log_gamma: float) -> tuple[HinfFilter, HinfSolution] | None:
        """Solve for Y and then for Z, or return None if either does not exist."""
        weight = math.exp(-log_gamma / 2)
        hinf_filter = HinfFilter.solve(self.plants, weight, weight, math.exp(log_alpha / 2), self.regularisation)
        if hinf_filter is None:
            return None
        control_dare = hinf_dare(hinf_filter.system, self.plants.B.shape[1], (self.regularisation * weight) ** 2)
        if control_dare is None:
            return None
        return hinf_filter, control_dare


class H2Oracle:
    """The test of a robust H2 bound. The minimisation at each α is kept, and resumed only as far as a test needs."""

    def __init__(self, plants: PlantSet, regularisation: float) -> None:
        self.plants, self.regularisation = plants, regularisation
        self.searches: dict[float, H2GainSearch | None] = {}  # by log α. None where no gain has a finite bound

    def feasible(self, log_alpha: float, log_gamma: float) -> bool:
        if log_alpha not in self.searches:
            self.searches[log_alpha] = self._start_search(log_alpha)
        search = self.searches[log_alpha]
        return search is not None and search.reaches(math.exp(2 * log_gamma))

    def controller(self, log_alpha: float, log_gamma: float) -> Controller | None:
        if not self.feasible(log_alpha, log_gamma):
            return None
        search = self.searches[log_alpha]
        assert search
        return search.filter.controller(search.best.gain)

    def lower_bound(self, log_alpha: float, log_gamma: float) -> float:
        self.feasible(log_alpha, log_gamma)
        search = self.searches[log_alpha]
        if search is None:
            return log_gamma
        if not search.least_cost > 0:
            return -math.inf
        return min(log_gamma, math.log(search.least_cost) / 2)

    def certificate_alpha(self, log_alpha: float, log_gamma: float) -> float:
        return math.exp(log_alpha)

    def _start_search(self, log_alpha: float) -> H2GainSearch | None:
        """Solve the filter DARE, and find a first gain, warm-started from the nearest α that has one."""
        hinf_filter = HinfFilter.solve(self.plants, 1.0, None, math.exp(log_alpha / 2), self.regularisation)
        if hinf_filter is None:
            return None
        by_distance = sorted((abs(other - log_alpha), other) for other, search in self.searches.items() if search)
        nearest = self.searches[by_distance[0][1]] if by_distance else None
        search = H2GainSearch(self.plants, hinf_filter, self.regularisation**2)
        return search if search.start(nearest) else None
