"""From a module and its data to a checked answer, with the searched scalars fixed.

`_Job.answers` lists the attempts, cheapest first. They go on until one gives a verdict, or a certified point with a
small gap. A gap is finite only where a dual point supports it: see `certificates/optimality.py`.
"""

from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import replace
from functools import cached_property

import numpy as np

from lmigen.base.budget import Budget
from lmigen.lmi.sdp.certificates.dual_points import DUAL_TOLERANCE
from lmigen.lmi.sdp.problem.exact import Exact
from lmigen.lmi.sdp.problem.module import Module, Values
from lmigen.lmi.sdp.problem.program import Program
from lmigen.lmi.sdp.solvers import small
from lmigen.lmi.sdp.solvers.choice import Solvers
from lmigen.lmi.sdp.solvers.engine import Engine, Start

from .deciding import Located, find_ray, locate, refute_large
from .direct import Direct
from .frames import Frame
from .points import SETTLED_GAP, WIDE_GAP, Answer, Judge
from .preconditioned import minimise_in_frames


def solve_fixed(module: Module, data: Values, solvers: Solvers, budget: Budget, quick: bool = False) -> Answer:
    """The best checked answer. A `quick` one comes from a single run, and is never `infeasible`."""
    try:
        program = Program.of(module, data)
    except (np.linalg.LinAlgError, ZeroDivisionError, OverflowError):
        return Answer("undecided")
    if not program.finite:
        return Answer("undecided")
    job = _Job(Judge(module, data, program.with_interior()), solvers, budget)
    if solvers.name is None and small.suits(job.judge.program):
        found = job.direct.shortcut()
        if found:
            return found
    best = Answer("undecided")
    for answer in job.answers(quick):
        if answer.status == "unbounded" or (answer.status == "infeasible" and best.status != "certified"):
            return answer
        best = _better(module, best, answer)
        if _has_gap_within(answer, SETTLED_GAP) or budget.expired:
            break
    return job.explained(best)


def _has_gap_within(answer: Answer, rtol: float, atol: float = 0.0) -> bool:
    return answer.status == "certified" and answer.gap <= rtol * abs(answer.objective or 0.0) + atol


def _better(module: Module, old: Answer, new: Answer) -> Answer:
    """The point of lower cost, with the later lower bound if there is one and no point contradicts it."""
    best = min(old, new, key=lambda answer: answer.cost(module))
    best = replace(best, duals=new.duals or old.duals)
    for answer in (new, old):
        if not np.isfinite(answer.gap):
            continue
        improvement = answer.cost(module) - best.cost(module)
        if improvement <= answer.gap:
            return replace(best, gap=answer.gap - improvement)
    return replace(best, gap=np.inf)


class _Job:
    """The attempts on one problem."""

    def __init__(self, judge: Judge, solvers: Solvers, budget: Budget) -> None:
        self.judge, self.solvers, self.budget = judge, solvers, budget
        self.direct = Direct(judge, budget)
        self.strictly_feasible = False  # a frame has shown that an interior point exists

    @cached_property
    def problem(self) -> Exact | None:
        with suppress(np.linalg.LinAlgError):
            return Exact.of(self.judge.module, self.judge.data).with_interior()
        return None

    def answers(self, quick: bool) -> Iterator[Answer]:
        """Ever more costly attempts, until one has a gap that a dual point supports."""
        for name, engine, start in self.first_runs():
            answer = self.direct.attempt(name, engine, start)
            yield answer
            if self.direct.diverged:
                yield self.search_exactly(self.unbounded)
            if quick or (self.direct.converged and np.isfinite(answer.gap)):
                return

        if self.problem and Frame.fits(self.problem):
            answer = self.search_exactly(self.in_frames)
            yield answer
        elif answer.status != "certified":
            yield self.search_exactly(self.infeasible)
            answer = self.direct.on_boundary()
            yield answer
        if np.isfinite(answer.gap):
            return

        is_feasible = self.strictly_feasible or answer.status == "certified"
        if is_feasible and self.judge.program.cost.any() and not self.direct.diverged:
            yield self.search_exactly(self.unbounded)
        if not self.strictly_feasible:
            yield from self.restarts()

    def first_runs(self) -> Iterator[tuple[str, Engine, Start]]:
        """The solver that the user named, if any, and then the structured one."""
        named = self.solvers.named_external(self.budget)
        if named:
            yield *named, self.direct.unit_start
        yield *self.solvers.structured, Start.equilibrated(self.judge.program, 1e3, 1e2)

    def restarts(self) -> Iterator[Answer]:
        """Runs scaled by the last iterate, from a distant start, and by the fallback solver."""
        direct, program, structured = self.direct, self.judge.program, self.solvers.structured
        if direct.last is not None and direct.last.x.any():
            yield direct.attempt(*structured, Start.equilibrated(program, 1e2, 1e2, direct.last.x))
        yield direct.attempt(*structured, Start.equilibrated(program, 1e9, 1e6))
        fallback = self.solvers.fallback(program, self.budget)
        if fallback:
            yield direct.attempt(*fallback, direct.unit_start)

    def search_exactly(self, search: Callable[[Exact, Engine], Answer]) -> Answer:
        """The answer of a search that needs the problem in rational numbers, and the structured solver."""
        name, engine = self.solvers.structured
        with suppress(np.linalg.LinAlgError):
            if self.problem and not self.budget.reached:
                return replace(search(self.problem, engine), solver=name)
        return Answer("undecided")

    def unbounded(self, problem: Exact, engine: Engine) -> Answer:
        """Look for an improving ray."""
        ray = find_ray(problem, engine, self.budget)
        return Answer("unbounded" if ray else "undecided", witness=ray)

    def infeasible(self, problem: Exact, engine: Engine) -> Answer:
        """Look for a certificate of infeasibility, without frames."""
        certificate = refute_large(problem, engine, self.budget)
        return Answer("infeasible" if certificate else "undecided", witness=certificate)

    def in_frames(self, problem: Exact, engine: Engine) -> Answer:
        """Decide feasibility in preconditioned coordinates, and then minimise in them."""

        def misses_by_rounding(found: Located, well_conditioned: bool) -> bool:
            x = found.frame.point(found.point)[:-1].rounded()
            return self.judge.touches(problem.layout.unpack(x), well_conditioned)

        found = locate(problem, engine, self.budget, misses_by_rounding)
        if not isinstance(found, Located):
            return Answer("infeasible" if found else "undecided", witness=found)
        self.strictly_feasible = not found.relaxed
        return minimise_in_frames(problem, found, engine, self.direct)

    def explained(self, answer: Answer) -> Answer:
        """The final answer, with what was seen short of a verdict or of the optimum."""
        if answer.status != "certified":
            return replace(answer, remark=self._why_undecided(), unchecked=self.judge.best_unchecked)
        if np.isinf(answer.gap):
            remark = "No dual point supports a bound on the optimum, and there may be no optimum."
        elif _has_gap_within(answer, WIDE_GAP, self.direct.zero_gap):
            return answer
        elif self.judge.outputs_failed:
            remark = "Once rounded, the outputs of better points failed their checks."
        else:
            remark = "No point nearer to the dual bound passed its checks once rounded."
        return replace(answer, remark=remark, suboptimal=True)

    def _why_undecided(self) -> str:
        if self.judge.outputs_failed:
            return "Points met the constraints, but once rounded, their outputs did not meet what the spec ensures."
        if self.strictly_feasible:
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
