"""Runs on the problem in the coordinates that it came in."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import cached_property

import numpy as np

from lmigen.base.arrays import Array
from lmigen.base.budget import Budget
from lmigen.lmi.arithmetic import balls
from lmigen.lmi.arithmetic.balls import Ball
from lmigen.lmi.sdp.certificates.dual_points import DualPoint
from lmigen.lmi.sdp.certificates.feasibility import ROUNDING
from lmigen.lmi.sdp.problem.program import Program
from lmigen.lmi.sdp.solvers import small
from lmigen.lmi.sdp.solvers.choice import FALLBACK
from lmigen.lmi.sdp.solvers.engine import BLIND, Engine, Iterate, Start, equilibrium, is_interior

from .bounds import lower_bound
from .duals import multipliers
from .points import GOOD_GAP, WIDE_GAP, Answer, Judge, Slack, best_of, snapped
from .runs import NEARLY_FEASIBLE, run

GAP = 1e-7  # the relative gap that a solve aims at
ZERO_GAP = 1e-11  # the share of the data's scale that counts as no gap, where the optimum is zero
ENDLESS = 1e9  # an objective this many times the start's scale suggests a ray
# A point has stopped moving if it changed by less than this share while the infeasibility fell by this factor.
DRIFT, STILL = 0.05, 1e4


class Direct:
    """Makes the runs, and remembers what they hinted at."""

    def __init__(self, judge: Judge, budget: Budget) -> None:
        self.judge, self.program, self.budget = judge, judge.program, budget
        self.last: Iterate | None = None
        self.refuted: DualPoint | None = None  # to a tolerance
        self.diverged = False
        self.converged = False  # the last answer is the end of a run that reached its gap
        self._name = ""
        self._trail: list[tuple[float, Array]] = []  # the last run's infeasibilities and points

    @cached_property
    def unit_start(self) -> Start:
        return Start.equilibrated(self.program, 1.0, 1.0)

    @property
    def zero_gap(self) -> float:
        """The gap that counts as none."""
        return ZERO_GAP * self.unit_start.level**2

    def shortcut(self) -> Answer | None:
        """Clarabel's answer to a small problem, if it is as good as a run's would be."""
        budget, program = self.budget, self.program
        if budget.expired or not (shot := small.solved(program)) or shot.iterations > budget.max_iterations:
            return None
        cost, gap = program.offset + float(program.cost @ shot.x), shot.gap
        if program.cost.any() and gap <= GOOD_GAP * abs(cost):
            joined, factors = shot.dual_factors(program)
            gap = max(gap, self._supported_gap(joined, shot.x, factors, cost))
        if not gap <= GOOD_GAP * abs(cost):
            return None
        if not (answer := self.certified(shot.x)):
            return None
        budget.solves, budget.iterations = budget.solves + 1, budget.iterations + shot.iterations
        return replace(self.with_duals(answer, lambda: shot.duals(program)), gap=gap, solver=FALLBACK)

    def attempt(self, name: str, engine: Engine, start: Start) -> Answer:
        program = self.program
        if not program.lmis or not len(program.equalities.free):
            self.diverged = bool(program.equalities.reduce(program.cost).any())
            answer = self.certified(program.equalities.point)
            if answer and not self.diverged:
                answer = self.with_duals(replace(answer, gap=0.0), lambda: [0 * lmi.constant for lmi in program.lmis])
            return answer or Answer("undecided")

        def enough(iterate: Iterate) -> bool:
            if not program.cost.any():
                return iterate.interior and self.certified(iterate.x) is not None
            self.diverged = iterate.objective - program.offset < -ENDLESS * start.level**2
            return self.diverged or iterate.gap <= GAP * abs(iterate.objective) + self.zero_gap

        def recorded(program: Program, start: Start) -> Iterator[Iterate]:
            for iterate in engine(program, start):
                self._trail.append((iterate.infeasibility, iterate.x))
                yield iterate

        self._name, self._trail, self.converged = name, [], False
        outcome = run(recorded, program, start, self.budget, enough)
        self.last, self.refuted = outcome.last, outcome.refutation or self.refuted
        found = outcome.candidates
        for iterate in found:
            self.judge.saw(iterate.objective)
        if outcome.last:
            self.judge.saw(outcome.last.objective, max(outcome.last.infeasibility, NEARLY_FEASIBLE))
        answer = best_of([each.x for each in found], [each.objective for each in found], self.certified, self.budget)
        if answer is None:
            return Answer("undecided")
        shortfall = answer.cost(self.judge.module) - found[-1].objective
        self.converged = outcome.converged and shortfall <= GOOD_GAP * abs(found[-1].objective)
        return replace(self._with_gap(answer, found), solver=name)

    def certified(self, x: Array, slack: Slack = "none") -> Answer | None:
        judge, program = self.judge, self.program
        for point in snapped(x):
            with suppress(np.linalg.LinAlgError):
                values = judge.module.recover(judge.data, program.layout.unpack(point))
                if (slack != "none" or self._clears_equalities(point)) and (answer := judge.certified(values, slack)):
                    return answer
        return None

    def on_boundary(self) -> Answer:
        """The last point within the data's tolerance, if it had stopped moving as the infeasibility fell."""
        last = self.last
        earlier = [each for each in self._trail if last and each[0] > STILL * last.infeasibility > 0]
        if not (last and earlier) or self.refuted:
            return Answer("undecided")
        sizes, before = equilibrium(self.program)[1], earlier[-1][1]
        still = abs((last.x - before) / sizes).max() < DRIFT * (1 + abs(before / sizes).max())
        firm = is_interior([lmi.value(last.x) - lmi.value(before) / 2 for lmi in self.program.lmis if lmi.strict])
        answer = self.certified(last.x, "tolerance") if still and firm else None
        return replace(self._with_gap(answer, [last]), solver=self._name) if answer else Answer("undecided")

    def _clears_equalities(self, x: Array) -> bool:
        """Whether the LMIs hold without the help of the rounding by which the point misses the equalities."""
        equalities = self.program.equalities
        if not len(equalities.bound):
            return True
        spread = equalities.spread(ROUNDING * (abs(equalities.matrix) @ abs(x) + abs(equalities.target)))
        return all(balls.definite(Ball(lmi.value(x), lmi.magnitude().linear(spread))) for lmi in self.program.lmis)

    def with_duals(self, answer: Answer, duals: Callable[[], Sequence[Array]]) -> Answer:
        """`duals` gives one for each LMI of the program. With no cost, zeros are exact."""
        module, data, program = self.judge.module, self.judge.data, self.program
        return replace(
            answer, duals=lambda: multipliers(module, data, program, [Z * program.cost.any() for Z in duals()])
        )

    def _with_gap(self, answer: Answer, path: Sequence[Iterate]) -> Answer:
        """With the gap of the iterate whose duals promise the best bound, which is often not the last."""
        if not self.program.cost.any():
            return self.with_duals(replace(answer, gap=0.0), lambda: [0 * lmi.constant for lmi in self.program.lmis])
        cost = answer.cost(self.judge.module)
        near = [
            each for each in path if each.gap <= WIDE_GAP * abs(each.objective) + self.zero_gap and not self.diverged
        ]
        gaps = []
        for each in near:
            if (spread := each.gap + self._doubt(each)) <= WIDE_GAP * abs(each.objective) + 10 * self.zero_gap:
                gaps.append((abs(cost - each.objective + spread), each))
        if not gaps:
            return replace(answer, gap=np.inf)
        estimate, best = min(gaps, key=lambda pair: pair[0])
        supported = self._supported_gap(self.program, best.x, best.duals, cost)
        if not supported <= estimate + WIDE_GAP * abs(cost) + 10 * self.zero_gap:
            return replace(answer, gap=np.inf)
        gap = max(estimate, supported)
        return self.with_duals(replace(answer, gap=gap), lambda: [R @ R.T for R in best.duals])

    def _supported_gap(self, program: Program, x: Array, factors: Sequence[Array], cost: float) -> float:
        bound = lower_bound(program, x, factors, self.budget)
        return bound.gap(cost) if bound else np.inf

    def _doubt(self, iterate: Iterate) -> float:
        """By how much rounding at the point, and the residual of its dual, can have misled the solver."""
        program, size = self.program, abs(iterate.x)
        duals = [(lmi, R @ R.T) for lmi, R in zip(program.lmis, iterate.duals, strict=True)]
        noise = sum(balls.EPS * np.vdot(lmi.magnitude().value(size), abs(Z)) for lmi, Z in duals)
        residual = program.cost - sum(lmi.adjoint(Z) for lmi, Z in duals)
        residual = residual - program.equalities.multipliers(residual) @ program.equalities.matrix
        noise += BLIND * abs(program.cost) @ size
        return float(noise + abs(residual @ iterate.x) + np.sqrt(np.mean((residual * size) ** 2)))
