"""Phase II in preconditioned coordinates: minimises from a feasible point until one run confirms the one before."""

from dataclasses import dataclass, field, replace

import numpy as np

from lmigen.base.arrays import Array
from lmigen.lmi.sdp.solvers.engine import Engine

from .bounds import lower_bound
from .direct import TARGET_GAP_RTOL, DirectSolver
from .phase_one import Located
from .points import OPTIMAL_GAP_RTOL, Answer, Slack, best_certified
from .refinement import Descent, descents


@dataclass
class _Progress:
    """The points of all runs so far, and the estimate of the optimum that they give."""

    points: list[Array]
    costs: list[float]
    estimate: float = -np.inf  # the last run's cost less its gap
    confirmed: bool = False
    factors: list[Array] = field(default_factory=list)  # of the duals of the last run that had a gap

    def add(self, descent: Descent) -> None:
        """Take in a run. It confirms the estimate if, in its new coordinates, it failed to get much below it.

        Where the optimum lies at infinity, the first run looks converged and is not, and every other run ends because
        its point grew too large, with no estimate.
        """
        self.points += [point[:-1].rounded() for point in descent.points]
        self.costs += descent.costs
        least, previous = min(self.costs), self.estimate
        self.confirmed = descent.gap == 0 or -np.inf < previous <= least + OPTIMAL_GAP_RTOL * abs(least)
        self.estimate = descent.costs[-1] - descent.gap
        if np.isfinite(descent.gap):
            self.factors = descent.duals
        elif self.confirmed:
            self.estimate = least - abs(least - previous)

    def has_converged(self, gap_atol: float) -> bool:
        allowed = TARGET_GAP_RTOL * (abs(self.estimate) + TARGET_GAP_RTOL * gap_atol)
        return self.confirmed and min(self.costs) - self.estimate <= allowed


def minimise_preconditioned(start: Located, engine: Engine, direct: DirectSolver) -> Answer:
    """Return the best certified point of the runs from a feasible start, with its gap."""
    problem, checker, first = start.problem, direct.checker, start.preconditioned.point(start.point)
    progress = _Progress([first[:-1].rounded()], [float((first @ start.preconditioned.cost).rounded())])
    optimum = _descend(start, engine, direct, progress)
    checker.note_unchecked(min(progress.costs))
    slack = _allowed_slack(start, progress, optimum, direct.gap_atol)

    def certify(x: Array) -> Answer | None:
        return checker.certify(problem.layout.unpack(x), slack)

    answer = best_certified(progress.points, progress.costs, certify, direct.budget)
    if answer is None:
        return Answer("undecided")
    if start.preconditioned.has_cost_in_null_space or np.isinf(optimum):
        return answer
    # The exact problem has the LMIs as written, which are the program's unless a variable was eliminated.
    has_same_lmis = [len(R) for R in progress.factors] == [lmi.size for lmi in checker.program.lmis]
    if has_same_lmis and not start.is_reduced:  # the duals on a face are not the spec's multipliers
        answer = direct.with_duals(answer, lambda: [R @ R.T for R in progress.factors])
    return replace(answer, gap=abs(answer.cost(checker.module) - optimum))


def _allowed_slack(start: Located, progress: _Progress, optimum: float, gap_atol: float) -> Slack:
    """Let a point on the boundary miss by rounding, unless that can move the cost by more than any cost seen."""
    if not start.relaxed:
        return "none"
    if np.isfinite(optimum) and min(progress.costs) - optimum > max(map(abs, progress.costs)) + gap_atol:
        return "none"
    return "rounding"


def _descend(start: Located, engine: Engine, direct: DirectSolver, progress: _Progress) -> float:
    """Add runs to the progress until a dual point supports their estimate. Return the optimum, or -inf for none."""
    for descent in descents(start.preconditioned, start.values, engine, direct.budget, TARGET_GAP_RTOL / 100):
        progress.add(descent)
        if progress.has_converged(direct.gap_atol):
            optimum = _supported_optimum(start, progress, direct)
            if np.isfinite(optimum):
                return optimum
    if progress.confirmed and not progress.has_converged(direct.gap_atol):
        return _supported_optimum(start, progress, direct)
    return -np.inf


def _supported_optimum(start: Located, progress: _Progress, direct: DirectSolver) -> float:
    """Return the runs' estimate, lowered to the bound of their dual point, or -inf if that fails its check.

    The check is in the problem's own coordinates, since preconditioned ones cannot tell a distant optimum from none.
    Its own may be so badly conditioned that the bound's value is uncertain. Within that uncertainty the estimate
    stands, because the preconditioning is exact. That does not hold if the LMIs were relaxed by their rounding.
    """
    problem = start.problem
    cost = problem.cost.coefficients(problem.layout).rounded().ravel()
    if not cost.any():
        return progress.estimate
    program = replace(problem.rounded(), cost=cost, offset=float(problem.cost.constant.rounded().item()))
    x = progress.points[int(np.argmin(progress.costs))]
    bound = lower_bound(program, x, progress.factors, direct.budget)
    if bound is None:
        return -np.inf
    if start.relaxed:
        return min(progress.estimate, bound.value - bound.uncertainty)
    return min(progress.estimate, bound.value + bound.uncertainty)
