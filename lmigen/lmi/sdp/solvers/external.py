"""Solve a generated module's cvxpy problem with any solver that cvxpy has, as an Engine.

A general solver returns no strictly feasible point, and fails where the optimum is at infinity. So it is given a
sequence of regularised problems,

    minimise c'x + ε Σ trace(U Fₖ(x) U)   subject to   U Fₖ(x) U ⪰ δ I,

where U is a fixed diagonal scaling of the rows. With the duals Zₖ, the regularisation biases the objective by about

    ε Σ trace(U Fₖ U) + δ Σ trace(U⁻¹ Zₖ U⁻¹).

That is the estimated gap, and the penalty ε and the margin δ are chosen to reduce it tenfold in each round. Each round
also rescales the rows by the last feasible point. Until there is one, a failed round is followed by phase I, which
maximises δ. cvxpy is imported only when it is used.
"""

import logging
import warnings
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from lmigen.base.arrays import Array
from lmigen.base.budget import Budget
from lmigen.base.errors import InputError, suggestion
from lmigen.lmi.sdp.problem.lmi import Lmi
from lmigen.lmi.sdp.problem.program import Program

from .engine import Engine, Iterate, Start, is_interior
from .module_problem import ModuleProblem

logger = logging.getLogger(__name__)

MAX_ROUNDS = 24
MAX_FAILURES = 4  # rounds that give no strictly feasible optimum
FIRST_MARGIN, FIRST_PENALTY = 1e-4, 1e-6
GAP_REDUCTION = 0.1
_TIME_LIMITS = {"CLARABEL": "time_limit", "SCS": "time_limit_secs", "COPT": "TimeLimit", "COSMO": "time_limit"}
_SCS_INTERRUPTED = -5
_OPTIONS: dict[str, dict[str, Any]] = {"SCS": {"eps_abs": 1e-8, "eps_rel": 1e-8, "max_iters": 20_000}}


@dataclass(frozen=True, eq=False)
class _PrimalDual:
    x: Array
    duals: list[Array]


def external_engine(name: str, budget: Budget) -> Engine:
    """Return the engine for one of cvxpy's solvers. Raises InputError unless it is installed and can solve LMIs."""
    solver = _installed(name)

    def iterates(program: Program, start: Start) -> Iterator[Iterate]:
        if not (program.statement and program.statement.build_problem):
            raise ValueError(f"{name} needs a program that was made from a generated module")
        return _Regularisation(solver, program, start, budget).iterates()

    return iterates


def _installed(name: str) -> str:
    """Return cvxpy's name for the solver, or raise an InputError that lists the usable ones."""
    try:
        import cvxpy
    except ImportError:  # as in a bundle
        raise InputError(f"the solver {name} needs cvxpy. Run pip install cvxpy, or name no solver.") from None
    from cvxpy.reductions.solvers.defines import SOLVER_MAP_CONIC

    solver, installed = name.upper(), cvxpy.installed_solvers()
    semidefinite = [
        known
        for known, interface in SOLVER_MAP_CONIC.items()
        if any("PSD" in kind.__name__ for kind in interface.SUPPORTED_CONSTRAINTS)
    ]
    usable = [known.lower() for known in semidefinite if known in installed]
    choose = f"one of {', '.join(usable)}"
    if solver not in semidefinite:
        fault = "cannot solve LMIs" if solver in installed else "is not a solver for LMIs that cvxpy knows"
        raise InputError(f"{name} {fault}.{suggestion(name, usable)} Choose {choose}.")
    if solver not in installed:
        how = "pip install 'lmigen[mosek]', and get a licence" if solver == "MOSEK" else "Install it"
        raise InputError(f"the solver {name} is not installed. {how}, or choose {choose}.")
    return solver


class _Regularisation:
    """The sequence of regularised problems for one program."""

    def __init__(self, solver: str, program: Program, start: Start, budget: Budget) -> None:
        self.solver, self.program, self.budget = solver, program, budget
        self.problem = ModuleProblem(program)
        self.lmis, self.cost = program.lmis, program.cost  # or their tangents at the last feasible point
        self.feasible_point: Array | None = None
        self.margin, self.penalty = FIRST_MARGIN, FIRST_PENALTY
        largest = max(scale.max() for scale in start.scales)
        self.units = [scale / largest for scale in start.scales]  # the diagonals of U
        self.row_scales = list(self.units)

    def iterates(self) -> Iterator[Iterate]:
        """Yield the answer of each round that has one."""
        previous_objective, failures = np.inf, 0
        for _ in range(MAX_ROUNDS):
            answer = self._solve(self.cost) if self.cost.any() else None
            if answer is not None:
                iterate = self._accept_optimum(answer, previous_objective)
                yield iterate
                previous_objective = iterate.objective
                if iterate.interior:
                    continue
            elif self.feasible_point is not None:
                self.margin, self.penalty = 3 * self.margin, 3 * self.penalty
            else:
                answer = self._solve(None)
                if answer is None:
                    logger.info("%s stopped: phase I has no answer", self.solver)
                    return
                yield self._accept(answer)
                self.margin, self.penalty = self.margin / 100, self.penalty / 100
            failures += 1
            if failures > MAX_FAILURES:
                logger.info("%s stopped: %d rounds gave no strictly feasible optimum", self.solver, failures)
                return

    def _accept_optimum(self, answer: _PrimalDual, previous_objective: float) -> Iterate:
        """Turn a regularised optimum into an iterate with a gap, and choose the next penalty and margin."""
        parts = list(zip(self.lmis, self.units, answer.duals, strict=True))
        primal_trace = sum(abs(lmi.value(answer.x).diagonal()) @ unit**2 for lmi, unit, _ in parts)
        dual_trace = sum(abs(dual.diagonal()) @ unit**-2 for _, unit, dual in parts)
        bias = self.penalty * primal_trace + self.margin * dual_trace
        iterate = self._accept(answer)
        # Each tangent is a step of a search that converges linearly, so the last decrease bounds the rest.
        decrease = abs(previous_objective - iterate.objective) if self.program.tangent else 0.0
        if iterate.interior:
            next_bias = GAP_REDUCTION * max(bias, min(decrease, bias / GAP_REDUCTION))
            self.margin = min(self.margin, next_bias / 2 / dual_trace)
        else:
            next_bias = GAP_REDUCTION * bias
            self.margin *= 3
        self.penalty = min(self.penalty, next_bias / 2 / primal_trace)
        return replace(iterate, gap=bias + decrease)

    def _accept(self, answer: _PrimalDual) -> Iterate:
        """Turn an answer into an iterate with no gap. If it is strictly feasible, rescale and linearise there."""
        x = self.program.equalities.project(answer.x)
        values = [lmi.value(x) for lmi in self.lmis]
        interior = is_interior(values)
        if interior:
            self.feasible_point = x
            if self.program.tangent:
                self.lmis, self.cost = self.program.tangent(x)
            pairs = zip(values, self.units, strict=True)
            self.row_scales = [1 / np.sqrt(value.diagonal() + 1e-2 * unit**-2) for value, unit in pairs]
        objective = float(self.program.offset + self.cost @ x)
        conflict = 0.0 if interior else np.inf
        return Iterate(x, objective, interior, 0.0, np.inf, conflict, tuple(_factor(dual) for dual in answer.duals))

    def _solve(self, cost: Array | None) -> _PrimalDual | None:
        """Solve one regularised problem. With no cost, solve phase I: maximise the margin, up to 1."""
        import cvxpy

        if self.budget.expired:
            return None
        column_scales = _column_scales(self.lmis, self.row_scales)
        unknowns = cvxpy.Variable(len(column_scales))
        x = cvxpy.multiply(column_scales, unknowns)
        margin: Any = self.margin
        others = self.problem.equalities(x) + self._trust_region(x)
        if cost is None:
            margin = cvxpy.Variable()
            objective = -margin
            others.append(margin <= 1)
        else:
            objective = self.problem.objective(x, cost)
        trace = self.program.trace_gradient([unit**2 for unit in self.units]) @ x
        cones = self.problem.inequalities(x, self.lmis, self.row_scales, margin, [unit**-2 for unit in self.units])
        problem = cvxpy.Problem(cvxpy.Minimize(objective + self.penalty * trace), cones + others)
        self._call(problem)
        logger.debug("%s with margin %.1e, penalty %.1e: %s", self.solver, self.margin, self.penalty, problem.status)
        if unknowns.value is None or not np.isfinite(unknowns.value).all():
            return None
        return _PrimalDual(column_scales * unknowns.value, self.problem.duals(cones, self.row_scales))

    def _trust_region(self, x: Any) -> list[Any]:
        """Keep log α, the last unknown of a program with tangents, within 1 of the point of tangency."""
        if not self.program.tangent:
            return []
        if self.feasible_point is None:
            return [x[-1] == self.program.equalities.point[-1]]
        return [x[-1] >= self.feasible_point[-1] - 1, x[-1] <= self.feasible_point[-1] + 1]

    def _call(self, problem: Any) -> None:
        """Run the solver. If it fails, the problem's variables are left without values."""
        import cvxpy

        options = _options(self.solver, max(self.budget.time_limit - self.budget.seconds, 1e-3))
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")  # the answer is checked whatever the solver thinks of it
                _run(problem, self.solver, options)
        except (KeyboardInterrupt, SystemExit):
            raise
        except BaseException as error:  # a panic in Clarabel is no Exception
            if "licen" in str(error).lower():
                raise InputError(
                    f"{self.solver} has no valid licence on this machine ({str(error).strip().rstrip('.')}). "
                    "Install a licence, or use the default solver, which needs none."
                ) from None
            if isinstance(error, Exception) and not isinstance(error, cvxpy.SolverError | ArithmeticError | ValueError):
                raise
            logger.info("%s failed: %s", self.solver, error)


def _options(solver: str, seconds: float) -> dict[str, Any]:
    """Return the solver's options, with its own form of a time limit. One that has none is stopped between rounds."""
    if solver == "MOSEK":
        return {"mosek_params": {"MSK_DPAR_OPTIMIZER_MAX_TIME": float(seconds) if seconds < np.inf else -1.0}}
    options = dict(_OPTIONS.get(solver, {}))
    if solver in _TIME_LIMITS and seconds < np.inf:  # SCS rejects an infinite limit
        options[_TIME_LIMITS[solver]] = seconds
    return options


def _run(problem: Any, solver: str, options: dict[str, Any]) -> None:
    """Take the three steps of cvxpy's solve one by one: SCS catches Ctrl-C, and only its raw answer says so."""
    data, chain, inverse = problem.get_problem_data(solver, ignore_dpp=True, solver_opts=dict(options))
    answer = chain.solve_via_data(problem, data, solver_opts=dict(options))
    if solver == "SCS" and answer["info"]["status_val"] == _SCS_INTERRUPTED:
        raise KeyboardInterrupt
    problem.unpack_results(answer, chain, inverse)


def _column_scales(lmis: Sequence[Lmi], row_scales: Sequence[Array]) -> Array:
    """Return the scale of each unknown that gives its coefficients in the scaled LMIs a norm of 1."""
    scaled = [lmi.congruent(np.diag(scale)) for lmi, scale in zip(lmis, row_scales, strict=True)]
    norms = np.sqrt(sum(np.square(lmi.row(index)).sum(axis=0) for lmi in scaled for index in range(lmi.size)))
    return 1 / np.where(norms > 0, norms, 1.0)


def _factor(dual: Array) -> Array:
    """Return R such that R R' is positive definite and near the dual."""
    eigenvalues, vectors = np.linalg.eigh(np.nan_to_num(dual + dual.T) / 2)
    return vectors * np.sqrt(np.maximum(eigenvalues, 1e-10 * abs(eigenvalues).max()))
