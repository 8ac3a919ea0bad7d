"""Dual points which show, for every α, that no controller of the method meets a goal or beats a bound."""

from dataclasses import dataclass

import numpy as np

from ..runtime.budget import Budget
from ..runtime.cover import Piece, covers
from ..runtime.engine import Iterate
from ..runtime.evidence import DualPoint, measure, refutation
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

    def holds(self, plants: PlantSet, aim: Aim, load: Loader) -> bool:
        """Check it afresh, with no solver."""
        multiplier = Problem(plants, aim, self.scaling, load).multiplier
        if self.level < np.inf:
            return covers(multiplier, self.level, self.pieces)
        # The dual equation for the objective's variables makes the point vanish on their rows. The other rows
        # state stability alone, where α scales out.
        return len(self.pieces) == 1 and measure(multiplier.at(1.0), self.pieces[0].factors).refutes()


def refute_stability(problem: Problem, iterate: Iterate, budget: Budget) -> DualPoint | None:
    """A dual point near the iterate's which shows that the set cannot be stabilised."""
    program = problem.multiplier.at(1.0)
    performance = [np.diag(lmi.magnitude().linear(abs(program.cost))) > 0 for lmi in program.lmis]
    factors = [np.where(rows[:, None], 0.0, dual) for dual, rows in zip(iterate.duals, performance, strict=True)]
    return refutation(program, factors, budget)
