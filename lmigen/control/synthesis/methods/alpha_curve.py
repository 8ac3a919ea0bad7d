"""The bound against α, by Riccati equations or else by one solve of the LMIs at each α.

Nothing here is certified.
"""

import math
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from itertools import islice, pairwise
from typing import NamedTuple

from lmigen.base.budget import Budget
from lmigen.base.threads import solver_settings
from lmigen.control.synthesis.lmi.formulation import Loader, Problem
from lmigen.control.synthesis.riccati.oracles import Levels
from lmigen.control.synthesis.riccati.valley import Valley
from lmigen.control.synthesis.task import Task
from lmigen.lmi.sdp.driver.runs import run
from lmigen.lmi.sdp.solvers.engine import Iterate, Start
from lmigen.lmi.sdp.solvers.interior import iterates

from .interface import Step
from .lmi_solver import FIRST, NO_GAP, THIRD
from .riccati import BLURS, Scaled

GAP = 4e-4  # of the squared bound
ITERATIONS = 60
RISE = 3.0  # the chosen α reach out until the bound is this many times the least
RISES = (0.02, 0.3, 2.0, 14.0)  # of the bound's logarithm over the least, at which a bisection may begin
SHOWN = 1e-3  # of that rise: its precision
FIRST_DECADES, LAST_DECADES = 0.4, 6.4


class Near(NamedTuple):
    """The best α and its bound, as far as they are known."""

    alpha: float | None
    bound: float | None


def least_bounds(
    task: Task, load: Loader, near: Near, alphas: list[float] | None, points: int, time_limit: float
) -> list[Step]:
    """The least bound at each α, both in the user's units, and infinity where the solver found no solution.

    Without `alphas`, up to `points` values around the best α are chosen to show the curve's shape, and come in
    rising order. Those that `time_limit` cuts off are left out.
    """
    with solver_settings():
        budget = Budget(ITERATIONS, time_limit)
        sweep = _Sweep(_Equations.of(task, near, budget) or _Lmis(task, load, near, budget))
        with suppress(TimeoutError):
            for alpha in islice(sweep.telling_alphas(), points) if alphas is None else alphas:
                sweep.solve(alpha)
    order = sorted(sweep.bounds) if alphas is None else alphas
    return [Step(alpha, sweep.bounds[alpha]) for alpha in order if alpha in sweep.bounds]


class _Equations:
    """A bisection of the level at each α."""

    def __init__(self, scaled: Scaled, levels: Levels, alpha: float, bound: float, budget: Budget) -> None:
        self.scaled, self.levels, self.centre, self.budget = scaled, levels, alpha, budget
        self.least = math.log(bound / scaled.gain)

    @classmethod
    def of(cls, task: Task, near: Near, budget: Budget) -> "_Equations | None":
        """With the most blur that reaches the known bound, if any does."""
        if near.alpha and near.bound:
            scaled = Scaled(task)
            for blur in BLURS:
                equations = cls(scaled, scaled.levels(blur), near.alpha, near.bound, budget)
                if equations.meets(near.alpha, equations.least + GAP):
                    return equations
        return None

    def meets(self, alpha: float, level: float) -> bool:
        at = math.log(alpha / self.scaled.alpha_unit / self.levels.alpha(0.0, level))
        return self.levels.meets(at, level)

    def bound(self, alpha: float) -> float:
        if self.budget.expired:
            raise TimeoutError
        for rise in RISES:
            if self.meets(alpha, self.least + rise):
                valley = Valley(lambda _, level: self.meets(alpha, level), 0.0, self.least + rise, 0.0, rise / 4)
                valley.descend(max(GAP, rise * SHOWN))
                return math.exp(valley.high) * self.scaled.gain
        return math.inf


class _Lmis:
    """The paper fixes one of the objective's two parts at 1. Any other value only changes the units of α."""

    def __init__(self, task: Task, load: Loader, near: Near, budget: Budget) -> None:
        self.problem = problem = Problem(task.plants, task.aim, task.scaling(), load)
        # At this value the two parts are equal near the best α, which is where the LMI is best scaled.
        self.level = (near.bound or problem.gain) / problem.gain
        name = "gamma_z" if task.aim.goal == "hinf" else "gamma_w"
        self.fixed = {name: self.level}
        self.multiplier = replace(problem.multiplier, statement=problem.multiplier.statement.fixing(name, self.level))
        self.unit = problem.alpha({"alpha": 1.0, **self.fixed})
        self.centre, self.budget = float(near.alpha or self.unit), budget

    def bound(self, alpha: float) -> float:
        def enough(iterate: Iterate) -> bool:
            return iterate.interior and iterate.gap <= GAP * (iterate.objective - self.level / 2) + NO_GAP

        program, bound = self.multiplier.at(alpha / self.unit), math.inf
        for sizes in (FIRST, THIRD):
            ran = run(iterates, program, Start.uniform(program, *sizes), self.budget, enough)
            if self.budget.expired and not (ran.converged or ran.refutation):
                raise TimeoutError
            for iterate in (iterate for iterate in ran.candidates if iterate.interior):
                bound = min(bound, self.problem.estimate(program.layout.unpack(iterate.x) | self.fixed) or 0.0)
            if ran.converged or ran.refutation:
                break
        return bound


class _Sweep:
    """The bounds found so far, and where to look next."""

    def __init__(self, solver: _Equations | _Lmis) -> None:
        self.solver, self.centre = solver, solver.centre
        self.bounds: dict[float, float] = {}

    def solve(self, alpha: float) -> None:
        """Add the bound at this α to `bounds`, or raise TimeoutError."""
        self.bounds[alpha] = self.solver.bound(alpha)

    def telling_alphas(self) -> Iterator[float]:
        """Outwards until the curve has risen on both sides, then into its longest stretch. Solve each in turn."""
        yield self.centre
        top, decades, sides = RISE * self.bounds[self.centre], FIRST_DECADES, [-1, 1]
        while sides and decades <= LAST_DECADES:
            yield from (self.centre * 10 ** (side * decades) for side in sides)
            sides = [side for side in sides if self.bounds[self.centre * 10 ** (side * decades)] < top]
            decades *= 2
        least = min(self.bounds.values())
        if not 0 < least < math.inf:
            return
        width = math.log(max(self.bounds) / min(self.bounds))

        def length(ends: tuple[float, float]) -> float:
            low, high = (min(self.bounds[alpha], RISE * least) / (RISE * least) for alpha in ends)
            across = math.log(ends[1] / ends[0]) / width
            # The curve's wall is vertical, and halving would never shorten it.
            return math.hypot(across, min(abs(high - low), 8 * across))

        while True:
            low, high = max(pairwise(sorted(self.bounds)), key=length)
            yield math.sqrt(low) * math.sqrt(high)
