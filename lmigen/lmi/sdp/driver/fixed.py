"""From a module and its data to a checked answer, with the searched scalars fixed.

Clarabel answers most small problems, and one run on the problem as given most others. Where that fails, or its gap
cannot be trusted, the problem is solved again in frames. A problem too large for those gets other starts. An
external solver has the last word.
"""

from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import replace
from functools import cached_property, partial

import numpy as np

from lmigen.base.arrays import Array
from lmigen.base.budget import Budget
from lmigen.lmi.arithmetic.rationals import Rational
from lmigen.lmi.sdp.certificates.dual_points import DUAL_TOLERANCE
from lmigen.lmi.sdp.problem.exact import Exact
from lmigen.lmi.sdp.problem.module import Module, Values
from lmigen.lmi.sdp.problem.program import Program
from lmigen.lmi.sdp.solvers import small
from lmigen.lmi.sdp.solvers.choice import Solvers
from lmigen.lmi.sdp.solvers.engine import Engine, Start

from .deciding import Located, find_ray, locate, refute_large
from .direct import GAP, Direct
from .frames import Frame
from .points import GOOD_GAP, SETTLED_GAP, WIDE_GAP, Answer, Judge, Slack, best_of
from .rescaling import descents


def solve_fixed(module: Module, data: Values, solvers: Solvers, budget: Budget, quick: bool = False) -> Answer:
    """The best checked answer. A `quick` one comes from a single run, and is never `infeasible`."""
    try:
        program = Program.of(module, data)
    except (np.linalg.LinAlgError, ZeroDivisionError, OverflowError):
        return Answer("undecided")
    if not program.finite:
        return Answer("undecided")
    job = _Job(Judge(module, data, program.with_interior()), solvers, budget)
    if solvers.name is None and small.suits(job.judge.program) and (found := job.direct.shortcut()):
        return found
    best = Answer("undecided")
    for answer in job.answers(quick):
        if answer.status == "unbounded" or (answer.status == "infeasible" and best.status != "certified"):
            return answer
        best = _better(module, best, answer)
        if (
            answer.status == "certified" and answer.gap <= SETTLED_GAP * abs(answer.objective or 0.0)
        ) or budget.expired:
            break
    return replace(best, remark=job.remark(best))


def _better(module: Module, old: Answer, new: Answer) -> Answer:
    """The cheaper point, with the later estimate of the optimum where there is one and no point contradicts it."""
    best = min(old, new, key=lambda answer: answer.cost(module))
    best = replace(best, duals=new.duals or old.duals)
    for answer in (new, old):
        if answer.cost(module) - answer.gap <= best.cost(module) and np.isfinite(answer.gap):
            return replace(best, gap=answer.gap - (answer.cost(module) - best.cost(module)))
    return replace(best, gap=np.inf)


class _Job:
    def __init__(self, judge: Judge, solvers: Solvers, budget: Budget) -> None:
        self.judge, self.solvers, self.budget = judge, solvers, budget
        self.direct = Direct(judge, budget)
        self.inside = False  # a frame has shown that a point exists

    @cached_property
    def problem(self) -> Exact | None:
        with suppress(np.linalg.LinAlgError):
            return Exact.of(self.judge.module, self.judge.data).with_interior()
        return None

    def answers(self, quick: bool) -> Iterator[Answer]:
        """Ever more costly attempts, until one has a gap that can be trusted."""
        direct, program, solvers = self.direct, self.judge.program, self.solvers
        own, external = solvers.own, partial(solvers.external, program, self.budget)
        start = Start.equilibrated(program, 1e3, 1e2) if own else direct.plain
        yield (answer := direct.attempt(*solvers.first(self.budget), start))
        if direct.ran_away:
            yield self.unbounded()
        if quick or (direct.converged and np.isfinite(answer.gap)):
            return
        if self.problem and Frame.fits(self.problem) and (own or answer.status != "certified"):
            yield (answer := self.checked(self.in_frames))
        elif answer.status != "certified":
            yield self.checked(self.refuted)
            yield (answer := direct.on_edge())
        if np.isfinite(answer.gap):
            return
        if program.cost.any() and not direct.ran_away and (self.inside or answer.status == "certified"):
            yield self.unbounded()
        if own and not self.inside:
            if direct.last is not None and direct.last.x.any():
                yield direct.attempt(*own, Start.equilibrated(program, 1e2, 1e2, direct.last.x))
            yield direct.attempt(*own, Start.equilibrated(program, 1e9, 1e6))
            if fallback := external():
                yield direct.attempt(*fallback, direct.plain)

    def checked(self, search: Callable[[Exact, Engine], Answer]) -> Answer:
        """What a search that needs the exact problem finds."""
        name, engine = self.solvers.rescaling
        with suppress(np.linalg.LinAlgError):
            if self.problem and not self.budget.reached:
                return replace(search(self.problem, engine), solver=name)
        return Answer("undecided")

    def unbounded(self) -> Answer:
        def search(problem: Exact, engine: Engine) -> Answer:
            ray = find_ray(problem, engine, self.budget)
            return Answer("unbounded" if ray else "undecided", witness=ray)

        return self.checked(search)

    def refuted(self, problem: Exact, engine: Engine) -> Answer:
        witness = refute_large(problem, engine, self.budget)
        return Answer("infeasible" if witness else "undecided", witness=witness)

    def in_frames(self, problem: Exact, engine: Engine) -> Answer:
        def near(found: Located, plain: bool) -> bool:
            point = values(floats(found.frame.point(found.point)))
            return self.judge.touches(point, plain)

        def floats(point: Rational) -> Array:
            return point[:-1].rounded()

        values = problem.layout.unpack
        found = locate(problem, engine, self.budget, near)
        if not isinstance(found, Located):
            return Answer("infeasible" if found else "undecided", witness=found)
        slack: Slack = "rounding" if found.relaxed else "none"
        start, self.inside = found.frame.point(found.point), not found.relaxed
        points, costs, floor = [floats(start)], [float((start @ found.frame.cost).rounded())], -np.inf
        confirmed = False
        factors: list[Array] = []
        for descent in descents(found.frame, found.values, engine, self.budget, GAP / 100):
            points, costs = [*points, *map(floats, descent.points)], costs + descent.costs
            factors = descent.duals if np.isfinite(descent.gap) else factors
            # An estimate counts once a run in a fresh frame has failed to get much below it. Where the optimum lies at
            # infinity, the first looks settled and is not, and every other run leaves its frame with no estimate.
            least, earlier, floor = min(costs), floor, descent.costs[-1] - descent.gap
            confirmed = -np.inf < earlier <= least + GOOD_GAP * abs(least) or not descent.gap
            floor = least - abs(least - earlier) if confirmed and np.isinf(floor) else floor
            if confirmed and least - floor <= GAP * (abs(floor) + GAP * self.direct.floor):
                break
        else:
            floor = floor if confirmed else -np.inf
        answer = best_of(points, costs, lambda x: self.judge.certified(values(x), slack), self.budget)
        if answer is None:
            return Answer("undecided")
        # A frame has the LMIs as written, which are the program's unless a variable was eliminated.
        if np.isfinite(floor) and [len(R) for R in factors] == [lmi.size for lmi in self.judge.program.lmis]:
            answer = self.direct.with_duals(answer, lambda: [R @ R.T for R in factors])
        return replace(answer, gap=np.inf if found.frame.slips else abs(answer.cost(self.judge.module) - floor))

    def remark(self, answer: Answer) -> str:
        """What was seen, short of a verdict."""
        if answer.status == "certified":
            if np.isinf(answer.gap):
                return "The solver did not settle, so the objective may be far from its optimum, or have none."
            if answer.gap <= WIDE_GAP * abs(answer.objective or 0.0) + self.direct.floor:
                return ""
            cause = "the outputs of better points" if self.judge.withheld else "better points"
            return f"The objective is some way from its optimum: once rounded, {cause} failed their checks."
        if self.judge.withheld:
            return "Points met the constraints, but once rounded, their outputs did not meet what the spec ensures."
        if self.inside:
            return (
                "The constraints seem to have a solution, but none that was found survives rounding to floating point. "
                "State the problem in better conditioned coordinates."
            )
        if self.direct.refuted and not self.budget.reached:
            return (
                f"A dual point rules out each solution whose terms do not cancel to {DUAL_TOLERANCE:g} of their size. "
                "It could not be made exact, so larger solutions may exist."
            )
        return ""
