"""Solves a module's problem, with its searched scalars fixed, by a series of attempts.

They go on until one gives a verdict, or a certified point with a small gap. In order of their cost, they are:

1. If no solver was named: Clarabel for a program whose sparse form is the cheaper (`routing.py`) or that is small, or
   the KYP method for a large one of that form.
2. A run of each of `_Job.first_solvers` on the program as it is given. A new solver belongs in that list.
3. Runs in preconditioned coordinates, which also decide feasibility. A program that is too large for them gets a
   search for a Farkas certificate, and a check of the last run's limit.
4. A search for an improving ray, runs from other starts, and the fallback solver.

A gap is finite only where a dual point supports it: see `certificates/optimality.py`.
"""

import logging
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import cached_property, wraps
from typing import ParamSpec, TypeVar

import numpy as np

from lmigen.base.budget import Budget, TimeUp
from lmigen.base.errors import InputError, TooCostlyError
from lmigen.lmi.sdp.certificates.dual_points import DUAL_RTOL
from lmigen.lmi.sdp.problem.exact import Exact
from lmigen.lmi.sdp.problem.module import Module, Values
from lmigen.lmi.sdp.problem.program import Program
from lmigen.lmi.sdp.solvers import small
from lmigen.lmi.sdp.solvers.choice import NamedEngine, Solvers
from lmigen.lmi.sdp.solvers.engine import Engine, Start

from .deciding import find_ray, locate, refute_large
from .direct import TARGET_GAP_RTOL, ZERO_GAP_RTOL, DirectRun, DirectSolver
from .kyp import solve_kyp
from .phase_one import Located, PhaseOne
from .phase_two import minimise_preconditioned
from .points import FINAL_GAP_RTOL, LOOSE_GAP_RTOL, Answer, PointChecker
from .preconditioning import PreconditionedProblem
from .routing import require_factored_form, shapes, sparse_solver

logger = logging.getLogger(__name__)

# The sizes of the first slack and dual in the equilibrated program. Steps are short unless they exceed the solution's.
FIRST_START, RESCALED_START, DISTANT_START = (1e3, 1e2), (1e2, 1e2), (1e9, 1e6)
MAX_SECOND_OPINION_COST = 1e9  # of an iteration (`routing.py`), to improve on a point that has a loose gap

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")

_NO_BOUND = "No dual point supports a bound on the optimum, and there may be no optimum."
_NO_NEARER_POINT = "No point nearer to the dual bound passed its checks once rounded."


def _undecided_at_time_limit(attempt: Callable[Arguments, Result]) -> Callable[Arguments, Result | Answer]:
    """Make an attempt that is cut short by the time limit return `undecided`."""

    @wraps(attempt)
    def limited(*arguments: Arguments.args, **keywords: Arguments.kwargs) -> Result | Answer:
        try:
            return attempt(*arguments, **keywords)
        except TimeUp as error:
            logger.info("the attempt was cut short: %s", error)
            return Answer("undecided")

    return limited


def solve_fixed(module: Module, data: Values, solvers: Solvers, budget: Budget, quick: bool = False) -> Answer:
    """Return the best checked answer. A `quick` one comes from a single run, and is never `infeasible`."""
    best = Answer("undecided")
    try:
        sparse = sparse_solver(module, data) if solvers.name is None else None
        if sparse:
            best = _logged("Clarabel on the sparse form", sparse.solve(budget))
            if best.has_gap_within(FINAL_GAP_RTOL) or best.has_gap_within(0, ZERO_GAP_RTOL * sparse.cost_scale):
                return best
            is_costly = best.has_gap and shapes(module, data).structured_cost > MAX_SECOND_OPINION_COST
            if quick or budget.reached or is_costly:
                return _with_remark(best)
        return _solve_factored(module, data, solvers, budget, quick, best)
    except TimeUp as error:
        logger.info("the attempt was cut short: %s", error)
    except InputError:  # the factored form does not fit in memory
        if best.status != "certified":
            raise
    return _with_remark(best)


def _with_remark(answer: Answer) -> Answer:
    """Return an answer of the sparse form, with a warning if its gap is loose."""
    if answer.status != "certified" or answer.has_gap_within(LOOSE_GAP_RTOL):
        return answer
    return replace(answer, remark=_NO_NEARER_POINT if answer.has_gap else _NO_BOUND, suboptimal=True)


def _solve_factored(
    module: Module, data: Values, solvers: Solvers, budget: Budget, quick: bool, best: Answer
) -> Answer:
    """Return the best of an earlier answer and those of the attempts on the factored program."""
    kyp = solve_kyp(module, data, budget) if solvers.name is None and best.status != "certified" else None
    if kyp and (kyp.is_final or quick):
        return kyp.answer
    if kyp:
        best = replace(kyp.answer, remark="")
    program = _program(module, data, budget)
    if program is None:
        return _with_remark(best)
    job = _Job(PointChecker(module, data, program.facially_reduced()), solvers, budget)
    if solvers.name is None and small.suits(job.program):
        found = job.direct.solve_small()
        if found:
            return _logged("one call of Clarabel", found)
    return _best_of_attempts(job, quick, best)


def _best_of_attempts(job: "_Job", quick: bool, best: Answer) -> Answer:
    """Go on until there is a verdict or a small gap, or no time is left."""
    module, budget = job.checker.module, job.budget
    try:
        for answer in job.answers(quick):
            if answer.status == "unbounded" or (answer.status == "infeasible" and best.status != "certified"):
                return answer
            best = _better(module, best, answer)
            if answer.has_gap_within(FINAL_GAP_RTOL) or budget.expired:
                break
    except TimeUp as error:
        logger.info("the attempt was cut short: %s", error)
    return job.explained(best)


@_undecided_at_time_limit
def probe(module: Module, data: Values, solvers: Solvers, budget: Budget) -> Answer | None:
    """Seek a feasible point by one call of Clarabel, and no more. Return None if that does not suit the program."""
    program = _program(module, data, budget)
    if program is None:
        return Answer("undecided")
    program = program.facially_reduced()
    if solvers.name is not None or not small.suits(program):
        return None
    return DirectSolver(PointChecker(module, data, program), budget).solve_small(precise=True) or Answer("undecided")


@_undecided_at_time_limit
def seek_interior(module: Module, data: Values, solvers: Solvers, budget: Budget) -> Answer:
    """Solve in preconditioned coordinates, with no proof of infeasibility. A larger program gets every attempt."""
    program = _program(module, data, budget)
    if program is None:
        return Answer("undecided")
    job = _Job(PointChecker(module, data, program.facially_reduced()), solvers, budget)
    if job.problem is None or not PreconditionedProblem.fits(job.problem):
        return solve_fixed(module, data, solvers, budget)
    return job.search("preconditioned runs", job.solve_in_interior)


def _program(module: Module, data: Values, budget: Budget) -> Program | None:
    """Return the program for these data, or None if a coefficient has no finite value."""
    try:
        require_factored_form(module, data, budget)
        program = Program.of(module, data)
    except (np.linalg.LinAlgError, ZeroDivisionError, OverflowError) as error:
        logger.info("the spec cannot be evaluated: %s", error)
        return None
    if not program.finite:
        logger.info("a coefficient has overflowed")
        return None
    return program


def _logged(attempt: str, answer: Answer) -> Answer:
    if answer.status == "certified" and answer.objective is not None:
        logger.info("%s: certified, objective %.8g, gap %.0e", attempt, answer.objective, answer.gap)
    else:
        logger.info("%s: %s", attempt, answer.status)
    return answer


def _better(module: Module, old: Answer, new: Answer) -> Answer:
    """Return the point of lower cost, with the later lower bound if there is one and no point contradicts it."""
    best = min(old, new, key=lambda answer: answer.cost(module))
    best = replace(best, duals=new.duals or old.duals)
    for answer in (new, old):
        if not answer.has_gap:
            continue
        improvement = answer.cost(module) - best.cost(module)
        if improvement <= answer.gap:
            return replace(best, gap=answer.gap - improvement)
    return replace(best, gap=np.inf)


class _Job:
    """The attempts on one program, and what they have found out about it."""

    def __init__(self, checker: PointChecker, solvers: Solvers, budget: Budget) -> None:
        self.checker, self.program, self.solvers, self.budget = checker, checker.program, solvers, budget
        self.direct = DirectSolver(checker, budget)
        self.runs: list[DirectRun] = []
        self.strictly_feasible = False  # a preconditioned run has found an interior point

    @cached_property
    def problem(self) -> Exact | None:
        """The problem in rational numbers, if it can be stated in them."""
        try:
            return Exact.of(self.checker.module, self.checker.data).facially_reduced()
        except (np.linalg.LinAlgError, TooCostlyError) as error:
            logger.info("the problem cannot be stated exactly: %s", error)
            return None

    @property
    def seems_infeasible(self) -> bool:
        """Whether a run has found a Farkas certificate that holds to a tolerance."""
        return any(each.outcome.farkas_certificate for each in self.runs)

    def answers(self, quick: bool) -> Iterator[Answer]:
        """Yield the answers of ever more costly attempts, until one has a gap that a dual point supports."""
        for solver, start in self.first_solvers():
            first = self.run(solver, start, "the first start")
            yield first.answer
            if first.diverged:
                yield self.look_for_ray()
            if quick or first.is_optimal:
                return

        answer = first.answer
        for answer in self.exact_attempts(first):
            yield answer
        if not answer.has_gap:
            yield from self.last_resorts(first, answer)

    def first_solvers(self) -> Iterator[tuple[NamedEngine, Start]]:
        """Yield the solver that the user named, if any, and then the structured one, each with its start."""
        named = self.solvers.named_external(self.budget)
        if named:
            yield named, self.direct.unit_start
        yield self.solvers.structured, Start.equilibrated(self.program, *FIRST_START)

    def exact_attempts(self, first: DirectRun) -> Iterator[Answer]:
        """Solve in preconditioned coordinates. For a program too large for that, only decide feasibility."""
        if self.problem and PreconditionedProblem.fits(self.problem):
            yield self.search("preconditioned runs", self._solve_preconditioned)
        elif first.answer.status != "certified":
            yield self.search("the search for a Farkas certificate", self._find_farkas_certificate)
            if not self.seems_infeasible:
                yield _logged("the limit of the last run", self.direct.certify_limit(first))

    def last_resorts(self, first: DirectRun, latest: Answer) -> Iterator[Answer]:
        """Look for a ray if the problem is feasible. Unless an interior point is known, try other starts too."""
        is_feasible = self.strictly_feasible or latest.status == "certified"
        if is_feasible and self.program.cost.any() and not first.diverged:
            yield self.look_for_ray()
        if self.strictly_feasible:
            return
        structured, last = self.solvers.structured, first.outcome.last
        if last is not None and last.x.any():
            start = Start.equilibrated(self.program, *RESCALED_START, last.x)
            yield self.run(structured, start, "a start scaled by the last iterate").answer
        yield self.run(structured, Start.equilibrated(self.program, *DISTANT_START), "a distant start").answer
        fallback = self.solvers.fallback(self.program, self.budget)
        if fallback:
            yield self.run(fallback, self.direct.unit_start, "the first start").answer

    def run(self, solver: NamedEngine, start: Start, start_name: str) -> DirectRun:
        """Make and record one run on the program as it is given."""
        self.runs.append(self.direct.solve(solver, start))
        _logged(f"{solver.name} from {start_name}", self.runs[-1].answer)
        return self.runs[-1]

    def look_for_ray(self) -> Answer:
        return self.search("the search for an improving ray", self._find_ray)

    def search(self, attempt: str, find: Callable[[Exact, Engine], Answer]) -> Answer:
        """Make an attempt that needs the problem in rational numbers, and the structured solver."""
        if self.problem is None or self.budget.reached:
            return Answer("undecided")
        name, engine = self.solvers.structured
        try:
            return _logged(attempt, replace(find(self.problem, engine), solver=name))
        except (np.linalg.LinAlgError, TooCostlyError) as error:
            logger.info("%s failed: %s", attempt, error)
            return Answer("undecided")

    def _find_ray(self, problem: Exact, engine: Engine) -> Answer:
        ray = find_ray(problem, engine, self.budget)
        return Answer("unbounded" if ray else "undecided", witness=ray)

    def _find_farkas_certificate(self, problem: Exact, engine: Engine) -> Answer:
        certificate = refute_large(problem, engine, self.budget)
        return Answer("infeasible" if certificate else "undecided", witness=certificate)

    def _solve_preconditioned(self, problem: Exact, engine: Engine) -> Answer:
        """Find a feasible point or a Farkas certificate (phase I), and minimise from the point (phase II)."""

        def misses_by_rounding(found: Located, well_conditioned: bool) -> bool:
            return self.checker.misses_by_rounding(problem.layout.unpack(found.unknowns.rounded()), well_conditioned)

        found = locate(problem, engine, self.budget, misses_by_rounding)
        if not isinstance(found, Located):
            return Answer("infeasible" if found else "undecided", witness=found)
        self.strictly_feasible = not found.relaxed
        if found.relaxed and self.checker.may_hide_violation(problem.layout.unpack(found.unknowns.rounded())):
            logger.info("the point on the boundary is too badly conditioned to get a tolerance")
            found = replace(found, relaxed=False)
        answer = minimise_preconditioned(found, engine, self.direct)
        if found.relaxed and self.program.cost.any() and not answer.has_gap_within(TARGET_GAP_RTOL):
            interior = self.solve_in_interior(problem, engine)
            if interior.has_gap_within(LOOSE_GAP_RTOL, answer.gap):
                return interior
        return answer

    def solve_in_interior(self, problem: Exact, engine: Engine) -> Answer:
        """Minimise without any tolerance, if further runs of phase I find an interior after all.

        Far from the origin, an interior that is wide enough to matter to the objective looks like a boundary.
        """
        for stage in PhaseOne(problem, engine, self.budget):
            if stage.strictly_feasible:
                return minimise_preconditioned(Located.inside(problem, stage), engine, self.direct)
        return Answer("undecided")

    def explained(self, answer: Answer) -> Answer:
        """Return the final answer, with a remark on what kept it from a verdict or from the optimum."""
        if answer.status != "certified":
            return replace(answer, remark=self._why_undecided(), unchecked=self.checker.best_unchecked)
        if not answer.has_gap:
            remark = _NO_BOUND
        elif answer.has_gap_within(LOOSE_GAP_RTOL, self.direct.gap_atol):
            return answer
        elif self.checker.outputs_failed:
            remark = "Once rounded, the outputs of better points failed their checks."
        else:
            remark = _NO_NEARER_POINT
        return replace(answer, remark=remark, suboptimal=True)

    def _why_undecided(self) -> str:
        if self.checker.outputs_failed:
            return "Points met the constraints, but once rounded, their outputs did not meet what the spec ensures."
        if self.strictly_feasible:
            return (
                "The constraints seem to have a solution, but none that was found survives rounding to floating point. "
                "State the problem in better conditioned coordinates."
            )
        if self.seems_infeasible and not self.budget.reached:
            return (
                f"A dual point rules out each solution whose terms do not cancel to {DUAL_RTOL:g} of their size. "
                "It could not be made exact, so larger solutions may exist."
            )
        return ""
