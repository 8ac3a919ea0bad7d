"""Runs on the program in its own coordinates, from a solver's iterates to a certified point and its gap.

The gap is the greater of the solver's own estimate and the distance to the bound of a checked dual point (`bounds`).
Without such a point it is infinite.
"""

import logging
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from lmigen.base.arrays import Array
from lmigen.base.budget import Budget, TimeUp
from lmigen.lmi.arithmetic import balls
from lmigen.lmi.arithmetic.balls import Ball
from lmigen.lmi.sdp.certificates.feasibility import ROUNDING_RTOL
from lmigen.lmi.sdp.problem.program import Program
from lmigen.lmi.sdp.solvers import small
from lmigen.lmi.sdp.solvers.choice import FALLBACK, NamedEngine
from lmigen.lmi.sdp.solvers.engine import SOLVER_RTOL, Iterate, Start, equilibrate, is_interior

from .bounds import lower_bound
from .duals import multipliers
from .points import LOOSE_GAP_RTOL, OPTIMAL_GAP_RTOL, Answer, PointChecker, Slack, best_certified, sparsified
from .runs import MAX_CANDIDATE_INFEASIBILITY, Run, run

logger = logging.getLogger(__name__)

TARGET_GAP_RTOL = 1e-7  # the relative gap that a run aims at
ZERO_GAP_RTOL = 1e-11  # of the data's scale: the gap that counts as none, where the optimum is zero
MAX_OBJECTIVE_GROWTH = 1e9  # over the start's scale: beyond it a run has diverged, and the problem may be unbounded
# The iterates have a limit if they moved by less than this fraction while the infeasibility fell by this factor.
MAX_DRIFT, INFEASIBILITY_FACTOR = 0.05, 1e4


class _Visited(NamedTuple):
    infeasibility: float
    x: Array


@dataclass(frozen=True, eq=False)
class DirectRun:
    """The answer of one run, and the hints that it gives about what to try next."""

    answer: Answer
    solver: str
    is_optimal: bool = False  # the run converged, its end is certified, and a dual point supports the gap
    diverged: bool = False
    outcome: Run = field(default_factory=Run)
    history: Sequence[_Visited] = ()


class DirectSolver:
    """Solves one program without preconditioning, by any solver and from any start."""

    def __init__(self, checker: PointChecker, budget: Budget) -> None:
        self.checker, self.program, self.budget = checker, checker.program, budget

    @cached_property
    def unit_start(self) -> Start:
        return Start.equilibrated(self.program, 1.0, 1.0)

    @property
    def gap_atol(self) -> float:
        """The gap that counts as none."""
        return ZERO_GAP_RTOL * self.unit_start.level**2

    def solve_small(self, precise: bool = False) -> Answer | None:
        """Return the answer of one call of Clarabel, if it is certified and its supported gap is small."""
        budget, program = self.budget, self.program
        result = None if budget.expired else small.solve(program, budget, precise)
        if result is None or result.iterations > budget.max_iterations:
            return None
        cost, gap = program.offset + float(program.cost @ result.x), result.gap
        if program.cost.any() and gap <= OPTIMAL_GAP_RTOL * abs(cost):
            joined, factors = result.dual_factors(program)
            gap = max(gap, self._supported_gap(joined, result.x, factors, cost))
        if not gap <= OPTIMAL_GAP_RTOL * abs(cost):
            logger.info("Clarabel's point is set aside: its gap is %.0e", gap)
            return None
        answer = self.certify(result.x)
        if answer is None:
            logger.info("Clarabel's point is set aside: it failed its checks")
            return None
        gap += abs(answer.cost(self.checker.module) - cost)  # setting tiny entries to zero can change the objective
        if not gap <= OPTIMAL_GAP_RTOL * abs(cost):
            logger.info("Clarabel's point is set aside: once checked, its gap is %.0e", gap)
            return None
        budget.solves += 1
        budget.iterations += result.iterations
        return replace(self.with_duals(answer, lambda: result.duals(program)), gap=gap, solver=FALLBACK)

    def solve(self, solver: NamedEngine, start: Start) -> DirectRun:
        """Make one run, and certify the best of its iterates that passes the checks."""
        program, history = self.program, []
        if not program.lmis or not len(program.equalities.free):
            return self._solve_equalities(solver.name)

        def has_diverged(iterate: Iterate) -> bool:
            return iterate.objective - program.offset < -MAX_OBJECTIVE_GROWTH * start.level**2

        def enough(iterate: Iterate) -> bool:
            if not program.cost.any():
                return iterate.interior and self.certify(iterate.x) is not None
            return has_diverged(iterate) or iterate.gap <= TARGET_GAP_RTOL * abs(iterate.objective) + self.gap_atol

        def recorded(program: Program, start: Start) -> Iterator[Iterate]:
            for iterate in solver.engine(program, start):
                history.append(_Visited(iterate.infeasibility, iterate.x))
                yield iterate

        outcome = run(recorded, program, start, self.budget, enough)
        diverged = outcome.converged and has_diverged(outcome.candidates[-1])
        return self._certify_run(DirectRun(Answer("undecided"), solver.name, False, diverged, outcome, history))

    def _solve_equalities(self, solver: str) -> DirectRun:
        """Answer a program that has no LMI or no free unknown. Any cost on a free unknown makes it unbounded."""
        equalities = self.program.equalities
        diverged = bool(equalities.reduce(self.program.cost).any())
        answer = self.certify(equalities.point)
        if answer and not diverged:
            answer = self._with_zero_gap(answer)
        return DirectRun(answer or Answer("undecided"), solver, diverged=diverged)

    def _certify_run(self, ran: DirectRun) -> DirectRun:
        """Return the run with the answer of its best certified iterate, if it has one."""
        candidates, last = ran.outcome.candidates, ran.outcome.last
        costs = [iterate.objective for iterate in candidates]
        if candidates:
            self.checker.note_unchecked(min(costs))
        elif last:
            self.checker.note_unchecked(last.objective, max(last.infeasibility, MAX_CANDIDATE_INFEASIBILITY))
        answer = best_certified([iterate.x for iterate in candidates], costs, self.certify, self.budget)
        if answer is None:
            return ran
        if not ran.diverged:
            with suppress(TimeUp):  # the point then has no gap
                answer = self._with_gap(answer, candidates)
        back_off = answer.cost(self.checker.module) - costs[-1]
        is_optimal = ran.outcome.converged and back_off <= OPTIMAL_GAP_RTOL * abs(costs[-1]) and answer.has_gap
        return replace(ran, answer=replace(answer, solver=ran.solver), is_optimal=is_optimal)

    def certify(self, x: Array, slack: Slack = "none") -> Answer | None:
        """Return the answer that x gives, as it is or with its tiny entries set to zero, if it passes the checks."""
        checker = self.checker
        for point in sparsified(x):
            try:
                values = checker.module.recover(checker.data, self.program.layout.unpack(point))
                if slack == "none" and not self._is_robust_to_equalities(point):
                    continue
                answer = checker.certify(values, slack)
            except np.linalg.LinAlgError as error:
                logger.debug("a point could not be checked: %s", error)
                continue
            if answer:
                return answer
        return None

    def certify_limit(self, ran: DirectRun) -> Answer:
        """Certify a run's last point to the data's tolerance, if the iterates converged to it from outside.

        That is how a run ends where the LMIs have no interior. The strict LMIs must not be losing rank.
        """
        last = ran.outcome.last
        if last is None or not last.infeasibility > 0:
            return Answer("undecided")
        earlier = [each.x for each in ran.history if each.infeasibility > INFEASIBILITY_FACTOR * last.infeasibility]
        if not earlier or not self._has_settled(earlier[-1], last.x):
            return Answer("undecided")
        answer = self.certify(last.x, "tolerance")
        if answer is None:
            return Answer("undecided")
        if not ran.diverged:
            answer = self._with_gap(answer, [last])
        return replace(answer, solver=ran.solver)

    def _has_settled(self, before: Array, after: Array) -> bool:
        """Return whether the point has hardly moved, and each strict LMI has kept half of its value."""
        sizes = equilibrate(self.program)[1]
        has_stopped = abs((after - before) / sizes).max() < MAX_DRIFT * (1 + abs(before / sizes).max())
        strict = [lmi for lmi in self.program.lmis if lmi.strict]
        return has_stopped and is_interior([lmi.value(after) - lmi.value(before) / 2 for lmi in strict])

    def _is_robust_to_equalities(self, x: Array) -> bool:
        """Return whether the LMIs hold without the help of the rounding by which x misses the equalities."""
        equalities = self.program.equalities
        if not len(equalities.basic):
            return True
        spread = equalities.max_correction(ROUNDING_RTOL * (abs(equalities.matrix) @ abs(x) + abs(equalities.target)))
        return all(balls.definite(Ball(lmi.value(x), lmi.magnitude().linear(spread))) for lmi in self.program.lmis)

    def with_duals(self, answer: Answer, duals: Callable[[], Sequence[Array]]) -> Answer:
        """Attach the multipliers, to be computed on demand. `duals` returns a Z for each LMI of the program."""
        module, data, program = self.checker.module, self.checker.data, self.program
        if not program.cost.any():
            duals = self._zero_duals  # which are exact
        return replace(answer, duals=lambda: multipliers(module, data, program, duals()))

    def _zero_duals(self) -> list[Array]:
        return [np.zeros_like(lmi.constant) for lmi in self.program.lmis]

    def _with_zero_gap(self, answer: Answer) -> Answer:
        return self.with_duals(replace(answer, gap=0.0), self._zero_duals)

    def _with_gap(self, answer: Answer, path: Sequence[Iterate]) -> Answer:
        """Attach the gap and the duals of the iterate that promises the best bound, which is often not the last."""
        if not self.program.cost.any():
            return self._with_zero_gap(answer)
        cost, estimates = answer.cost(self.checker.module), []
        for iterate in path:
            if not iterate.gap <= LOOSE_GAP_RTOL * abs(iterate.objective) + self.gap_atol:
                continue
            gap = iterate.gap + self._gap_error(iterate)
            if gap <= LOOSE_GAP_RTOL * abs(iterate.objective) + 10 * self.gap_atol:
                estimates.append((abs(cost - iterate.objective + gap), iterate))
        if not estimates:
            return answer
        estimate, best = min(estimates, key=lambda pair: pair[0])
        supported = self._supported_gap(self.program, best.x, best.duals, cost)
        if not supported <= estimate + LOOSE_GAP_RTOL * abs(cost) + 10 * self.gap_atol:
            return answer
        return self.with_duals(replace(answer, gap=max(estimate, supported)), lambda: [R @ R.T for R in best.duals])

    def _supported_gap(self, program: Program, x: Array, factors: Sequence[Array], cost: float) -> float:
        bound = lower_bound(program, x, factors, self.budget)
        return bound.gap(cost) if bound else np.inf

    def _gap_error(self, iterate: Iterate) -> float:
        """Estimate the error in the solver's own gap, from the rounding of F(x) and from the dual residual."""
        program, size = self.program, abs(iterate.x)
        duals = [(lmi, R @ R.T) for lmi, R in zip(program.lmis, iterate.duals, strict=True)]
        rounding = sum(balls.EPS * np.vdot(lmi.magnitude().value(size), abs(Z)) for lmi, Z in duals)
        unresolved = SOLVER_RTOL * abs(program.cost) @ size
        residual = program.cost - sum(lmi.adjoint(Z) for lmi, Z in duals)
        residual = residual - program.equalities.multipliers(residual) @ program.equalities.matrix
        return float(rounding + unresolved + abs(residual @ iterate.x) + np.sqrt(np.mean((residual * size) ** 2)))
