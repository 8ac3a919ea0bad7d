"""The bound against α, from one solve of the paper's LMI at each α. Nothing here is certified."""

import math
from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import replace
from itertools import islice, pairwise

import numpy as np

from ...design.goal import Aim
from ...results.result import Result
from ...runtime.budget import Budget
from ...runtime.engine import Iterate, Start
from ...runtime.errors import InputError
from ...runtime.interior import iterates
from ...runtime.runs import run
from ...runtime.threads import solver_settings
from ..scaling import Scaling
from .attempts import FIRST, NO_GAP, THIRD, Step
from .formulation import Loader, Problem

POINTS = 21
GAP = 4e-4  # of the squared bound
ITERATIONS = 60
RISE = 3.0  # the chosen α reach out until the bound is this many times the least
FIRST_DECADES, LAST_DECADES = 0.4, 6.4


def bound_against_alpha(
    result: Result,
    load: Loader,
    alphas: Iterable[float] | None = None,
    *,
    points: int = POINTS,
    time_limit: float = math.inf,
) -> list[Step]:
    """The least bound at each α, both in the user's units, and infinity where the solver found no solution.

    Without `alphas`, up to `points` values around the best α are chosen to show the curve's shape, and come in
    rising order. Those that `time_limit` cuts off are left out.
    """
    if not Aim.of(result.design).is_norm:
        raise InputError(f'the goal "{result.design.goal}" has no bound to draw against α. Use "hinf" or "h2".')
    if result.plants.exact:
        raise InputError("with exact data the bound does not depend on α. Give a noise bound above zero.")
    given = None if alphas is None else [float(alpha) for alpha in alphas]
    if given and not all(0 < alpha < math.inf for alpha in given):
        raise InputError("each α must be a positive, finite number.")
    with solver_settings():
        sweep = _Sweep(result, load, Budget(ITERATIONS, time_limit))
        with suppress(TimeoutError):
            for alpha in islice(sweep.telling_alphas(), points) if given is None else given:
                sweep.solve(alpha)
    order = sorted(sweep.bounds) if given is None else given
    return [Step(alpha, sweep.bounds[alpha]) for alpha in order if alpha in sweep.bounds]


class _Sweep:
    """The paper fixes one of the objective's two parts at 1. Any other value only changes the units of α."""

    def __init__(self, result: Result, load: Loader, budget: Budget) -> None:
        plants, aim = result.plants, Aim.of(result.design)
        counts = {"w": plants.B1.shape[1], "z": len(plants.C1), "u": plants.B.shape[1], "y": len(plants.C)}
        sizes = result.identification.scales if result.identification else {k: np.ones(n) for k, n in counts.items()}
        self.problem = problem = Problem(plants, aim, Scaling.fitted(plants, sizes, aim), load)
        # At this value the two parts are equal near the best α, which is where the LMI is best scaled.
        self.level = (result.full_bound or result.bound or problem.gain) / problem.gain
        name = "gamma_z" if aim.goal == "hinf" else "gamma_w"
        self.fixed = {name: self.level}
        self.multiplier = replace(problem.multiplier, statement=problem.multiplier.statement.fixing(name, self.level))
        self.unit = problem.alpha({"alpha": 1.0, **self.fixed})
        # A reduced controller's α can lie far from the best one, which the trace still knows.
        best = min(result.trace, key=lambda step: step.value, default=Step(result.alpha or self.unit, math.inf))
        self.centre, self.budget = float(best.alpha), budget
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
