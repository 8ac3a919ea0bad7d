"""Dual points which show, for every α, that no controller of the method meets a goal or beats a bound."""

from dataclasses import dataclass

import numpy as np

from ..runtime.cover import TOLERANCE, Piece, covers
from ..runtime.evidence import measure
from .goal import Aim
from .plants import PlantSet
from .problem import Loader, Problem
from .scaling import Scaling


@dataclass(frozen=True, eq=False)
class Proof:
    """No α brings the scaled problem's objective down to the level. An infinite level denies even stability."""

    scaling: Scaling
    level: float
    pieces: tuple[Piece, ...]

    def denies(self, aim: Aim) -> bool:
        """Whether its claim is that the aim cannot be met at all."""
        return self.level == np.inf or (aim.goal == "dissipative" and self.level >= 0)

    def holds(self, plants: PlantSet, aim: Aim, load: Loader) -> bool:
        """Check it afresh, with no solver."""
        if not self.scaling.valid:
            return False
        problem = Problem(plants, aim, self.scaling, load)
        if self.level < np.inf:
            return covers(problem, self.level, self.pieces)
        # The dual equation for the objective's variables makes the point vanish on their rows. The other rows
        # state stability alone, where α scales out.
        return len(self.pieces) == 1 and measure(problem.multiplier.at(1.0), self.pieces[0].factors).refutes(TOLERANCE)
