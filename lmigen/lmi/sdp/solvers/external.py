"""Any solver that cvxpy has, as a source of iterates.

A general solver cannot return a strictly feasible point, and fails where the optimum is at infinity. So it is asked,
in rounds, for the least cost + ε·trace(F) with F ⪰ δ·I. Both ε and δ fall from round to round, and each round scales
the rows and the unknowns by the last one's answer. This module imports cvxpy only when it is used.
"""

import warnings
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import scipy.sparse

from lmigen.base.arrays import Array
from lmigen.base.budget import Budget
from lmigen.base.errors import InputError, suggestion
from lmigen.lmi.sdp.problem.lmi import Lmi
from lmigen.lmi.sdp.problem.program import Program

from .engine import Engine, Iterate, Start, is_interior

ROUNDS = 24
FIRST_MARGIN, FIRST_PENALTY = 1e-4, 1e-6
SHRINK = 0.1
_TIME_LIMITS = {"CLARABEL": "time_limit", "SCS": "time_limit_secs", "COPT": "TimeLimit", "COSMO": "time_limit"}
_SCS_INTERRUPTED = -5
_OPTIONS: dict[str, dict[str, Any]] = {"SCS": {"eps_abs": 1e-8, "eps_rel": 1e-8, "max_iters": 20_000}}


@dataclass(frozen=True, eq=False)
class _Answer:
    x: Array
    duals: list[Array]


def external_engine(name: str, budget: Budget) -> Engine:
    """Raises InputError unless the solver is installed and can solve LMIs."""
    solver = _installed(name)

    def iterates(program: Program, start: Start) -> Iterator[Iterate]:
        return _Rounds(solver, program, start, budget).iterates()

    return iterates


def _installed(name: str) -> str:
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


class _Rounds:
    def __init__(self, solver: str, program: Program, start: Start, budget: Budget) -> None:
        self.solver, self.program, self.budget = solver, program, budget
        self.lmis, self.cost, self.x = program.lmis, program.cost, program.equalities.point
        largest = max(scale.max() for scale in start.scales)
        self.units = [scale / largest for scale in start.scales]  # the rows' scales, in which ε and δ are measured
        self.rows = list(self.units)
        self.feasible = False

    def iterates(self) -> Iterator[Iterate]:
        margin, penalty, previous, failures = FIRST_MARGIN, FIRST_PENALTY, np.inf, 0
        for _ in range(ROUNDS):
            answer = self._solve(self.cost, margin, penalty) if self.cost.any() else None
            if answer is None and not self.feasible:
                if (answer := self._solve(None, margin, penalty)) is None:
                    return
                yield self._accept(answer, np.inf)
                margin, penalty, failures = margin / 100, penalty / 100, failures + 1
            elif answer is None:
                margin, penalty, failures = 3 * margin, 3 * penalty, failures + 1
            else:
                pairs = list(zip(self.lmis, self.units, answer.duals, strict=True))
                trace = sum(abs(lmi.value(answer.x).diagonal()) @ unit**2 for lmi, unit, _ in pairs)
                dual_trace = sum(abs(dual.diagonal()) @ unit**-2 for _, unit, dual in pairs)
                bias = penalty * trace + margin * dual_trace
                iterate = self._accept(answer, bias)
                # Each tangent is a step of a search that converges linearly, so the last gain bounds the rest.
                gain = abs(previous - iterate.objective) if self.program.tangent else 0.0
                yield replace(iterate, gap=bias + gain)
                aim = SHRINK * (max(bias, min(gain, bias / SHRINK)) if iterate.interior else bias) / 2
                penalty, previous = min(penalty, aim / trace), iterate.objective
                margin = min(margin, aim / dual_trace) if iterate.interior else 3 * margin
                failures += not iterate.interior
            if failures > 4:
                return

    def _accept(self, answer: _Answer, gap: float) -> Iterate:
        x = self.program.equalities.project(answer.x)
        values = [lmi.value(x) for lmi in self.lmis]
        if interior := is_interior(values):
            self.x, self.feasible = x, True
            if self.program.tangent:
                self.lmis, self.cost = self.program.tangent(x)
            self.rows = [
                1 / np.sqrt(v.diagonal() + 1e-2 * unit**-2) for v, unit in zip(values, self.units, strict=True)
            ]
        objective = float(self.program.offset + self.cost @ x)
        conflict = 0.0 if interior else np.inf
        return Iterate(x, objective, interior, 0.0, gap, conflict, tuple(_factor(dual) for dual in answer.duals))

    def _solve(self, cost: Array | None, margin: float, penalty: float) -> _Answer | None:
        """With no cost: the greatest margin, up to 1."""
        import cvxpy

        if self.budget.expired:
            return None
        scaled = [lmi.congruent(np.diag(row)) for lmi, row in zip(self.lmis, self.rows, strict=True)]
        maps = [_sparse(lmi) for lmi in scaled]
        equalities = self.program.equalities
        lengths = np.sqrt(sum(np.ravel(matrix.power(2).sum(axis=0)) for matrix in maps))
        sizes = 1 / np.where(lengths > 0, lengths, 1.0)
        unknowns, slack = cvxpy.Variable(len(sizes)), cvxpy.Variable() if cost is None else margin
        x = cvxpy.multiply(sizes, unknowns)
        cones = [
            cvxpy.reshape(matrix @ x, (lmi.size, lmi.size), order="C")
            + lmi.constant
            - slack * np.diag((row / unit) ** 2)
            >> 0
            for lmi, matrix, row, unit in zip(scaled, maps, self.rows, self.units, strict=True)
        ]
        others = [slack <= 1] if cost is None else []
        if len(equalities.target):
            others.append(equalities.matrix @ x == equalities.target)
        pull = self.program.trace_gradient([unit**2 for unit in self.units])
        if self.program.tangent:
            others.append(cvxpy.abs(x[-1] - self.x[-1]) <= 1 if self.feasible else x[-1] == self.x[-1])
        problem = cvxpy.Problem(
            cvxpy.Minimize(penalty * pull @ x + (-slack if cost is None else cost @ x)), cones + others
        )
        if not self._call(problem) or unknowns.value is None or not np.isfinite(unknowns.value).all():
            return None
        duals = [
            np.eye(len(row)) if cone.dual_value is None else np.outer(row, row) * cone.dual_value
            for cone, row in zip(cones, self.rows, strict=True)
        ]
        return _Answer(sizes * unknowns.value, duals)

    def _call(self, problem: Any) -> bool:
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
            if isinstance(error, cvxpy.SolverError | ArithmeticError | ValueError) or not isinstance(error, Exception):
                return False
            raise
        return True


def _options(solver: str, seconds: float) -> dict[str, Any]:
    """Each solver's own name for a time limit. The others are stopped only between rounds."""
    if solver == "MOSEK":
        return {"mosek_params": {"MSK_DPAR_OPTIMIZER_MAX_TIME": float(seconds) if seconds < np.inf else -1.0}}
    options = dict(_OPTIONS.get(solver, {}))
    if solver in _TIME_LIMITS and seconds < np.inf:  # SCS rejects an infinite limit
        options[_TIME_LIMITS[solver]] = seconds
    return options


def _run(problem: Any, solver: str, options: dict[str, Any]) -> None:
    """cvxpy's solve, in its three steps: SCS catches Ctrl-C itself, and only its raw answer says so."""
    data, chain, inverse = problem.get_problem_data(solver, solver_opts=dict(options))
    answer = chain.solve_via_data(problem, data, solver_opts=dict(options))
    if solver == "SCS" and answer["info"]["status_val"] == _SCS_INTERRUPTED:
        raise KeyboardInterrupt
    problem.unpack_results(answer, chain, inverse)


def _sparse(lmi: Lmi) -> Any:
    """The linear part, with a line for each entry of the matrix."""
    return scipy.sparse.vstack([scipy.sparse.csr_array(lmi.row(index)) for index in range(lmi.size)], format="csr")


def _factor(dual: Array) -> Array:
    """A factor of a positive definite matrix near the dual."""
    eigenvalues, vectors = np.linalg.eigh(np.nan_to_num(dual + dual.T) / 2)
    return vectors * np.sqrt(np.maximum(eigenvalues, 1e-10 * abs(eigenvalues).max()))
