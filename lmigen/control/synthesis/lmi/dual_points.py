"""Dual points which show, for every α, that no controller of the method meets a goal or beats a bound."""

import math
from dataclasses import dataclass, replace

import numpy as np

from lmigen.control.design.goal import Aim
from lmigen.control.identification.plants import PlantSet
from lmigen.control.synthesis.scaling import Scaling
from lmigen.lmi.sdp.driver.cover import LEAST_REACH, Check, Piece, obligations, reach_of
from lmigen.lmi.sdp.driver.exact_cover import exact_reach_of

from .formulation import Loader, Problem

# A hidden mode is refuted by X ≻ 1/Y alone, so the reach is only the root of what rounding allows elsewhere.
LEAST_STABILITY_REACH = 1e5
LEAST_UNSTATED_REACH = 1e3  # the first release did not polish for reach; an easy problem's solution is this large
REACH_SLACK = 3.0  # a residual near rounding comes out differently in another arithmetic, or on another machine
FARTHEST_STATED = 1e300  # JSON has no infinity


@dataclass(frozen=True, eq=False)
class Proof:
    """No α brings the scaled problem's objective down to the level. An infinite level denies even stability.

    That is shown for the solutions whose entries are all below `reach`. Results of the first release state none.
    """

    scaling: Scaling
    level: float
    pieces: tuple[Piece, ...]
    reach: float | None = None

    @classmethod
    def of(cls, problem: Problem, level: float, pieces: list[Piece]) -> "Proof":
        """With the reach that the points have."""
        proof = cls(problem.scaling, level, tuple(pieces))
        return replace(proof, reach=power_below(reach_of(proof.checks(problem), level) or 0.0))

    def denies(self, aim: Aim) -> bool:
        """Whether its claim is that the aim cannot be met at all."""
        return self.level == np.inf or (aim.goal == "dissipative" and self.level >= 0)

    def checks(self, problem: Problem) -> list[Check] | None:
        """What the points must refute. None if that would not prove the claim."""
        if self.level < np.inf:
            return obligations(problem, self.pieces)
        # The dual equation for the objective's variables makes the point vanish on their rows. The other rows
        # state stability alone, where α scales out.
        return [Check(problem, 1.0, self.pieces[0].factors)] if len(self.pieces) == 1 else None

    def measured(self, plants: PlantSet, aim: Aim, load: Loader, exact: bool = False) -> float | None:
        """The reach, found afresh with no solver. None if a point fails its check."""
        if not self.scaling.valid:
            return None
        checks = self.checks(Problem(plants, aim, self.scaling, load))
        return (exact_reach_of if exact else reach_of)(checks, self.level)

    def holds(self, plants: PlantSet, aim: Aim, load: Loader) -> bool:
        """Whether the points pass their check, and reach far enough to mean something."""
        return (self.measured(plants, aim, load) or 0.0) >= self.required

    @property
    def required(self) -> float:
        """The reach below which it shows nothing."""
        return LEAST_UNSTATED_REACH if self.reach is None else least_reach(self.level) / REACH_SLACK


def least_reach(level: float) -> float:
    return LEAST_REACH if level < np.inf else LEAST_STABILITY_REACH


def power_below(reach: float) -> float:
    """The power of ten to state for a reach, whose digits depend on the machine's rounding."""
    return float(f"1e{math.floor(math.log10(min(reach, FARTHEST_STATED)))}") if reach > 0 else 0.0
