"""Whether some controller reaches a level at a given α, and which. Nothing here is a proof.

At a fixed α, Π ≻ 0 asks for a gain below 1 from (w, d) to (z, q), each with its weight. The filter's game turns that
into a problem whose state is known, the estimate of x. A second game, or for H2 a few, then give the gain on it.
"""

import math
from typing import Protocol

from lmigen.control.identification.plants import PlantSet
from lmigen.control.lti.riccati import HinfSolution, hinf_dare
from lmigen.control.synthesis.controller import Controller

from .h2_gain import Descent
from .hinf_filter import Estimator


class Levels(Protocol):
    """`at` and `level` are logarithms, for the scaled plants. The problems are singular, so each is given a noise on
    x and y_c, and a cost on x and u, of the size `blur`."""

    def meets(self, at: float, level: float) -> bool: ...

    def controller(self, at: float, level: float) -> Controller | None: ...

    def floor(self, at: float, level: float) -> float:
        """Up to this level, one that is not met is out of reach, and was not merely missed."""

    def alpha(self, at: float, level: float) -> float:
        """The certificate's α, for the scaled plants."""


class PeakLevels:
    """For H∞. w and z share the level evenly, so every `at` has a finite least level if the set can be stabilised."""

    def __init__(self, plants: PlantSet, blur: float) -> None:
        self.plants, self.blur = plants, blur

    def meets(self, at: float, level: float) -> bool:
        return self._solved(at, level) is not None

    def controller(self, at: float, level: float) -> Controller | None:
        solved = self._solved(at, level)
        return solved[0].controller(solved[1].gain) if solved else None

    def floor(self, at: float, level: float) -> float:
        return level

    def alpha(self, at: float, level: float) -> float:
        return math.exp(at - level)

    def _solved(self, at: float, level: float) -> tuple[Estimator, HinfSolution] | None:
        weight = math.exp(-level / 2)
        if (estimator := Estimator.of(self.plants, weight, weight, math.exp(at / 2), self.blur)) is None:
            return None
        solution = hinf_dare(estimator.system, self.plants.B.shape[1], (self.blur * weight) ** 2)
        return (estimator, solution) if solution else None


class EnergyLevels:
    """For H2. The work at each α is kept, and goes only as far as the levels asked for need."""

    def __init__(self, plants: PlantSet, blur: float) -> None:
        self.plants, self.blur = plants, blur
        self.descents: dict[float, Descent | None] = {}

    def meets(self, at: float, level: float) -> bool:
        if at not in self.descents:
            self.descents[at] = self._begun(at)
        descent = self.descents[at]
        return descent is not None and descent.reaches(math.exp(2 * level))

    def controller(self, at: float, level: float) -> Controller | None:
        descent = self.descents[at] if self.meets(at, level) else None
        return descent.estimator.controller(descent.best.gain) if descent else None

    def floor(self, at: float, level: float) -> float:
        self.meets(at, level)
        if (descent := self.descents[at]) is None:
            return level
        return min(level, math.log(descent.least) / 2) if descent.least > 0 else -math.inf

    def alpha(self, at: float, level: float) -> float:
        return math.exp(at)

    def _begun(self, at: float) -> Descent | None:
        if (estimator := Estimator.of(self.plants, 1.0, None, math.exp(at / 2), self.blur)) is None:
            return None
        near = sorted((abs(other - at), other) for other, descent in self.descents.items() if descent)
        descent = Descent(self.plants, estimator, self.blur**2)
        return descent if descent.begin(self.descents[near[0][1]] if near else None) else None
