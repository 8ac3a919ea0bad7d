"""The attempt on a large problem with LMIs of the Kalman-Yakubovich-Popov (KYP) form, in O(n³) time and O(n²) memory.

The method of `solvers/kyp` solves a relaxation without bounds such as P ≻ 0. Its points get the usual check against
the whole spec, and its dual the usual check against the whole program. Nothing here is allowed to cost more than the
method does, so there is no rational arithmetic in the check, and no search for a Farkas certificate or a ray.
"""

import logging
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import islice
from typing import NamedTuple

import numpy as np

from lmigen.base.arrays import Array
from lmigen.base.budget import Budget, TimeUp
from lmigen.base.memory import bytes_installed, bytes_needed
from lmigen.lmi.sdp.certificates.optimality import DualSolution, LowerBound
from lmigen.lmi.sdp.problem.layout import count_unknowns
from lmigen.lmi.sdp.problem.module import Declaration, Module, Values
from lmigen.lmi.sdp.problem.program import Program
from lmigen.lmi.sdp.problem.statement import Statement
from lmigen.lmi.sdp.solvers.engine import Iterate, Start
from lmigen.lmi.sdp.solvers.kyp.frequencies import ROUNDING_RTOL, SampledDual
from lmigen.lmi.sdp.solvers.kyp.method import iterates
from lmigen.lmi.sdp.solvers.kyp.pattern import MIN_STATES, Pattern, candidates, find_pattern
from lmigen.lmi.sdp.solvers.kyp.scaling import starts

from .bounds import LARGE_TOLERANCE, refined_factors, with_multipliers
from .direct import MAX_OBJECTIVE_GROWTH, TARGET_GAP_RTOL, DirectSolver
from .points import FINAL_GAP_RTOL, LOOSE_GAP_RTOL, OPTIMAL_GAP_RTOL, Answer, PointChecker, best_certified
from .runs import Run, run

logger = logging.getLogger(__name__)

NAME = "kyp"
MIN_UNKNOWNS = 500  # in the Lyapunov matrices together. Below this the general method is as fast, and more accurate
MAX_UNKNOWNS_RATIO = 0.5  # of the unknowns in the reduced Newton equations to those of the problem
MAX_GENERAL_UNKNOWNS = 12_000  # beyond this one iteration of the general method takes longer than all of the KYP method
BYTES_PER_UNKNOWN = 2500  # for the iterates and the checks, which hold some 150 matrices of P's size
MAX_FARKAS_RATIO = 1e4  # beyond this the dual diverges, as it does if the relaxation is infeasible
MAX_RUNS = 4
MAX_INFEASIBLE_ITERATIONS = 50  # in one run
# Few inputs leave P free to grow in most directions, and the rounding in the check grows with it. So the regularisation
# is stronger than the general method's. The second value keeps P smaller still, but takes half as many more iterations.
REGULARISATION, STRONG_REGULARISATION = 1.0, 10.0
BOUND_RTOL = 1e-12  # of a bound's largest eigenvalue: a negative one below this is not mere rounding
RANK_RTOLS = (1e-4, 1e-7)  # of the dual's largest eigenvalue: the parts below each of these are dropped in turn


class KypAttempt(NamedTuple):
    """The answer, and whether it is final. If it is not, the general method should take over."""

    answer: Answer
    is_final: bool


def solve_kyp(module: Module, data: Values, budget: Budget) -> KypAttempt | None:
    """Solve a problem by the KYP method. Return None if it does not have that form, or the general method is faster."""
    found = _suitable_pattern(module, data)
    if found is None:
        return None
    whole, pattern = found
    for lmi in pattern.lmis.values():
        figures = (
            lmi.name,
            lmi.variable,
            count_unknowns({"": pattern.relaxed.variables[lmi.variable]}),
            lmi.dual_unknowns,
        )
        logger.info("%s has the KYP form in %s: its %d unknowns become %d in the dual", *figures)
    if pattern.bounds:
        logger.info("left out while solving, and checked afterwards: %s", ", ".join(pattern.bounds))
    answer, is_optimal = _best_of_starts(PointChecker(module, data, whole, rational=False), pattern, budget)
    if is_optimal:
        return KypAttempt(answer, is_final=True)
    unknowns = whole.layout.size
    if unknowns <= MAX_GENERAL_UNKNOWNS and bytes_needed(unknowns) <= bytes_installed() and not budget.expired:
        return KypAttempt(answer, is_final=False)
    if answer.has_gap_within(LOOSE_GAP_RTOL):
        return KypAttempt(replace(answer, remark=""), is_final=True)
    remark = (
        f"{answer.remark} The general method was not tried on {unknowns:,} unknowns, since it needs "
        f"{bytes_needed(unknowns) / 1e9:,.1f} GB of memory. To try it, choose the solver 'structured'."
    )
    return KypAttempt(replace(answer, remark=remark, suboptimal=answer.status == "certified"), is_final=True)


def _best_of_starts(checker: PointChecker, pattern: Pattern, budget: Budget) -> KypAttempt:
    """Make runs until one has a small gap, which makes the attempt final."""
    answers = []
    for solver in islice(_solvers(checker, pattern, budget), MAX_RUNS):
        answer = solver.solve()
        if answer.has_gap_within(FINAL_GAP_RTOL, solver.gap_atol):
            logger.info("the KYP method: certified, with the gap %.0e", answer.gap)
            return KypAttempt(answer, is_final=True)
        logger.info("the KYP method: %s. %s", answer.status, answer.remark)
        answers.append(answer)
        if budget.reached or solver.missed_bounds():
            break
    best = min(answers, key=lambda answer: (answer.cost(checker.module), answer.gap))
    return KypAttempt(replace(best, unchecked=checker.best_unchecked), is_final=False)


def _solvers(checker: PointChecker, pattern: Pattern, budget: Budget) -> Iterator["_KypSolver"]:
    """Yield a run for each start. One that reaches feasible points is repeated with stronger regularisation."""
    for start in starts(pattern):
        solver = _KypSolver(checker, pattern, start, REGULARISATION, budget)
        yield solver
        if solver.path:
            yield _KypSolver(checker, pattern, start, STRONG_REGULARISATION, budget)


def _suitable_pattern(module: Module, data: Values) -> tuple[Program, Pattern] | None:
    """Return the whole program and its pattern, if the KYP method is the faster one and fits in memory."""
    variables = {name: Declaration(*kind) for name, kind in module.VARIABLES.items() if name not in module.ELIMINATED}
    unknowns = count_unknowns(variables)
    removable = count_unknowns({name: variables[name] for name in candidates(variables, MIN_STATES)})
    if not removable or removable < MIN_UNKNOWNS or unknowns - removable > MAX_UNKNOWNS_RATIO * unknowns:
        return None
    if BYTES_PER_UNKNOWN * unknowns > bytes_installed():
        return None
    try:
        statement = Statement(variables, module.terms(data), -1.0 if module.SENSE == "maximize" else 1.0)
        pattern = find_pattern(statement, MIN_STATES)
    except (np.linalg.LinAlgError, ZeroDivisionError, OverflowError) as error:
        logger.debug("no KYP form, as the terms cannot be evaluated: %s", error)
        return None
    if pattern is None or not _is_cheaper(pattern, unknowns):
        return None
    whole = Program.stated(statement)
    return (whole, pattern) if whole.finite and not _has_empty_row(whole) else None


def _has_empty_row(program: Program) -> bool:
    """Test whether a non-strict LMI has no term on a diagonal entry. Its row then holds equalities, mostly in P."""
    return any(lmi.empty_rows().any() for lmi in program.lmis if not lmi.strict)


def _is_cheaper(pattern: Pattern, unknowns: int) -> bool:
    """Test whether the reduced Newton equations are much smaller than the Schur complement equations, and fit."""
    others = count_unknowns(pattern.other_variables)
    duals = [lmi.dual_unknowns for lmi in pattern.lmis.values()]
    plain = [each for each in pattern.relaxed.terms.constraints if each.name not in pattern.lmis]
    entries = sum(size**2 for size in duals) + others * (sum(duals) + sum(each.constant.size for each in plain))
    return entries <= (MAX_UNKNOWNS_RATIO * unknowns) ** 2 and 4 * 8 * entries <= bytes_installed()


class _KypSolver:
    """One run on a pattern's relaxation, and the checks of what it gives."""

    def __init__(
        self, checker: PointChecker, pattern: Pattern, start: Start, regularisation: float, budget: Budget
    ) -> None:
        self.checker, self.pattern, self.start, self.budget = checker, pattern, start, budget
        self.regularisation = regularisation
        self.path: list[Iterate] = []  # the iterates that are feasible for the relaxation
        self.direct = DirectSolver(checker, budget)
        self.gap_atol = self.direct.gap_atol

    def solve(self) -> Answer:
        """Return the best certified point, with its gap if there is one. The remark says what is missing."""
        try:
            outcome = run(
                self._iterates, self.pattern.program, self.start, self.budget, self._is_enough, lambda _: None
            )
        except np.linalg.LinAlgError as error:
            return Answer("undecided", remark=f"The KYP method cannot start: {error}.")
        self.path = path = [iterate for iterate in outcome.candidates if iterate.interior]
        costs = [iterate.objective for iterate in path]
        answer = best_certified([iterate.x for iterate in path], costs, self.direct.certify, self.budget)
        if answer is None:
            if costs:
                self.checker.note_unchecked(min(costs))
            return Answer("undecided", remark=self._why_undecided(outcome))
        answer = replace(answer, solver=NAME)
        try:
            answer = self._with_gap(answer, path)
        except (TimeUp, np.linalg.LinAlgError) as error:
            logger.info("the search for a dual point was cut short: %s", error)
        if not answer.has_gap:
            return replace(answer, remark="No dual point supports a bound on the optimum, and there may be no optimum.")
        if not answer.has_gap_within(FINAL_GAP_RTOL, self.gap_atol):
            return replace(answer, remark="No point nearer to the dual bound passed its checks.")
        return answer

    def missed_bounds(self) -> list[str]:
        """Return the names of the bounds that the last point misses by more than rounding."""
        if not self.path:
            return []
        bounds = [lmi for lmi in self.checker.program.lmis if lmi.name in self.pattern.bounds]
        spectra = {lmi.name: np.linalg.eigvalsh(lmi.value(self.path[-1].x)) for lmi in bounds}
        return [name for name, spectrum in spectra.items() if spectrum[0] < -BOUND_RTOL * abs(spectrum[-1])]

    def _iterates(self, program: Program, start: Start) -> Iterator[Iterate]:
        """Yield the iterates, until they show that no feasible one will come."""
        for count, iterate in enumerate(iterates(self.pattern, start, self.regularisation, self.budget)):
            yield iterate
            if not iterate.interior and (iterate.farkas_ratio > MAX_FARKAS_RATIO or count >= MAX_INFEASIBLE_ITERATIONS):
                return

    def _is_enough(self, iterate: Iterate) -> bool:
        program = self.pattern.program
        if not program.cost.any():
            return iterate.interior and self.direct.certify(iterate.x) is not None
        has_diverged = iterate.objective - program.offset < -MAX_OBJECTIVE_GROWTH * self.start.level**2
        return has_diverged or iterate.gap <= TARGET_GAP_RTOL * abs(iterate.objective) + self.gap_atol

    def _why_undecided(self, outcome: Run) -> str:
        if not self.path:
            if outcome.last and outcome.last.farkas_ratio > MAX_FARKAS_RATIO:
                return "The KYP method found no feasible point, and the problem seems infeasible. That is not proved."
            return "The KYP method found no feasible point: the problem is infeasible, or badly conditioned."
        if self.checker.outputs_failed:
            return "Points met the constraints, but once rounded, their outputs did not meet what the spec ensures."
        missed = self.missed_bounds()
        if missed:
            return (
                f"The points of the KYP method miss {', '.join(missed)}, which it leaves out while solving. "
                "An unstable system has that effect."
            )
        return "No point of the KYP method passed its check: the problem is badly conditioned."

    def _with_gap(self, answer: Answer, path: Sequence[Iterate]) -> Answer:
        """Attach the gap and the duals of the best dual point that passes its check."""
        whole, cost = self.checker.program, answer.cost(self.checker.module)
        if not whole.cost.any():
            return self.direct.with_duals(replace(answer, gap=0.0), list)
        last = min(path, key=lambda iterate: iterate.gap)
        if not last.gap <= LOOSE_GAP_RTOL * abs(last.objective) + self.gap_atol:
            return answer
        bounds: list[tuple[LowerBound, DualSolution]] = []
        for factors in self._dual_factors(last):
            dual = with_multipliers(whole, self.pattern.lifted(whole, factors))
            bound = dual.lower_bound(last.x, LARGE_TOLERANCE)
            logger.info(
                "a dual point has a backward error of %.0e, and gives %s", dual.backward_error, bound or "no bound"
            )
            if bound is None:
                continue
            bounds.append((bound, dual))
            if bound.gap(cost) <= OPTIMAL_GAP_RTOL * abs(cost):
                break
        if not bounds:
            return answer
        bound, best = min(bounds, key=lambda pair: pair[0].gap(cost))
        gap = max(bound.gap(cost), abs(cost - last.objective + last.gap))
        return self.direct.with_duals(replace(answer, gap=gap), lambda: [R @ R.T for R in best.factors])

    def _dual_factors(self, iterate: Iterate) -> Iterator[Sequence[Array]]:
        """Yield unchecked dual points of the relaxation: sums over a few frequencies, and then the iterate's own."""
        pattern = self.pattern
        z = np.zeros(pattern.remainder.layout.size)
        z[: len(pattern.other_unknowns)] = iterate.x[pattern.other_unknowns]
        has_cost_on_lyapunov_matrix = np.delete(pattern.program.cost, pattern.other_unknowns).any()
        for rank_rtol in () if has_cost_on_lyapunov_matrix else RANK_RTOLS:
            if self.budget.expired:
                break
            try:
                sampled = SampledDual(pattern, iterate.duals, self.start.scales, rank_rtol)
            except np.linalg.LinAlgError as error:
                logger.info("the dual cannot be reduced to frequencies: %s", error)
                continue
            factors = refined_factors(sampled.program, z, sampled.factors, self.budget)
            yield sampled.expanded(factors)
            yield sampled.expanded(factors, ROUNDING_RTOL)
        yield iterate.duals
