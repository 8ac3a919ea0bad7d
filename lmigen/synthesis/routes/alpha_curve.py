"""The bound against α, from one solve of the paper's LMI at each α. Nothing here is certified."""

import math
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from itertools import islice, pairwise
from typing import NamedTuple

from ...runtime.budget import Budget
from ...runtime.search.runs import run
from ...runtime.solver.engine import Iterate, Start
from ...runtime.solver.interior import iterates
from ...runtime.threads import solver_settings
from ..lmi.formulation import Loader, Problem
from ..task import Task
from .interface import Step
from .lmi_solver import FIRST, NO_GAP, THIRD

GAP = 4e-4  # of the squared bound
ITERATIONS = 60
RISE = 3.0  # the chosen α reach out until the bound is this many times the least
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
        sweep = _Sweep(task, load, near, Budget(ITERATIONS, time_limit))
        with suppress(TimeoutError):
            for alpha in islice(sweep.telling_alphas(), points) if alphas is None else alphas:
                sweep.solve(alpha)
    order = sorted(sweep.bounds) if alphas is None else alphas
    return [Step(alpha, sweep.bounds[alpha]) for alpha in order if alpha in sweep.bounds]


class _Sweep:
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
        self.bounds: dict[float, float] = {}

    def solve(self, alpha: float) -> None:
        """Add the bound at this α to `bounds`, or raise TimeoutError."""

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
        self.bounds[alpha] = bound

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
