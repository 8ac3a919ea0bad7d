"""Minimisation in frames: runs in ever finer preconditioned coordinates, until one confirms the one before."""

from dataclasses import dataclass, field, replace

import numpy as np

from lmigen.base.arrays import Array
from lmigen.lmi.sdp.problem.exact import Exact
from lmigen.lmi.sdp.solvers.engine import Engine

from .bounds import lower_bound
from .deciding import Located
from .direct import GAP, Direct
from .points import GOOD_GAP, Answer, Slack, best_of
from .rescaling import Descent, descents


@dataclass
class _Progress:
    """The points of all runs so far, and the estimate of the optimum that they give."""

    points: list[Array]
    costs: list[float]
    estimate: float = -np.inf  # the last run's cost less its gap
    confirmed: bool = False
    factors: list[Array] = field(default_factory=list)  # of the duals of the last run that had a gap

    def add(self, descent: Descent) -> None:
        """An estimate is confirmed once a run in a fresh frame has failed to get much below it.

        Where the optimum lies at infinity, the first run looks converged and is not, and every other run leaves its
        frame with no estimate.
        """
        self.points += [point[:-1].rounded() for point in descent.points]
        self.costs += descent.costs
        least, previous = min(self.costs), self.estimate
        self.confirmed = descent.gap == 0 or -np.inf < previous <= least + GOOD_GAP * abs(least)
        self.estimate = descent.costs[-1] - descent.gap
        if np.isfinite(descent.gap):
            self.factors = descent.duals
        elif self.confirmed:
            self.estimate = least - abs(least - previous)

    def has_converged(self, zero_gap: float) -> bool:
        return self.confirmed and min(self.costs) - self.estimate <= GAP * (abs(self.estimate) + GAP * zero_gap)


def minimise_in_frames(problem: Exact, start: Located, engine: Engine, direct: Direct) -> Answer:
    """The best certified point of the runs from a feasible start, with its gap."""
    judge, budget, first = direct.judge, direct.budget, start.frame.point(start.point)
    progress = _Progress([first[:-1].rounded()], [float((first @ start.frame.cost).rounded())])
    optimum, factors = -np.inf, progress.factors
    for descent in descents(start.frame, start.values, engine, budget, GAP / 100):
        progress.add(descent)
        optimum, factors = -np.inf, progress.factors
        if progress.has_converged(direct.zero_gap):
            optimum = _supported_optimum(problem, progress, direct)
            if np.isfinite(optimum):
                break
    else:
        if progress.confirmed and not progress.has_converged(direct.zero_gap):
            optimum = _supported_optimum(problem, progress, direct)

    slack: Slack = "rounding" if start.relaxed else "none"
    judge.saw(min(progress.costs))
    answer = best_of(
        progress.points, progress.costs, lambda x: judge.certified(problem.layout.unpack(x), slack), budget
    )
    if answer is None:
        return Answer("undecided")
    if start.frame.slips or np.isinf(optimum):
        return answer
    # A frame has the LMIs as written, which are the program's unless a variable was eliminated.
    if [len(R) for R in factors] == [lmi.size for lmi in judge.program.lmis]:
        answer = direct.with_duals(answer, lambda: [R @ R.T for R in factors])
    return replace(answer, gap=abs(answer.cost(judge.module) - optimum))


def _supported_optimum(problem: Exact, progress: _Progress, direct: Direct) -> float:
    """The runs' estimate, lowered to the bound of their dual point in the problem's own coordinates, or else -inf.

    A frame cannot tell a distant optimum from none, and the problem's own coordinates can. Those may be so badly
    conditioned that the bound is uncertain, and within that uncertainty the estimate stands, as frames are exact.
    """
    cost = problem.cost.lines(problem.layout).rounded().ravel()
    if not cost.any():
        return progress.estimate
    program = replace(problem.rounded(), cost=cost, offset=float(problem.cost.constant.rounded().item()))
    x = progress.points[int(np.argmin(progress.costs))]
    bound = lower_bound(program, x, progress.factors, direct.budget)
    if bound is None:
        return -np.inf
    return min(progress.estimate, bound.value + bound.uncertainty)
