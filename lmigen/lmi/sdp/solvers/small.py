"""Clarabel, called without cvxpy, for programs so small that numpy's calls cost more than their arithmetic.

Clarabel minimises q·x subject to Ax + s = b, with s in a product of cones. Each LMI is one semidefinite cone, in the
form svec: its triangle, with the entries off the diagonal times √2. It is asked for F(x) ⪰ δI with a small margin δ, so
that its point lies strictly inside. It gets one try, and its point is checked like any other.
"""

import logging
from dataclasses import replace
from functools import cache, lru_cache
from importlib.util import find_spec
from typing import Any, NamedTuple

import numpy as np

from lmigen.base.arrays import Array
from lmigen.base.budget import Budget
from lmigen.lmi.arithmetic.balls import EPS
from lmigen.lmi.sdp.problem.layout import Indices
from lmigen.lmi.sdp.problem.lmi import Lmi
from lmigen.lmi.sdp.problem.program import Program

from .engine import SOLVER_RTOL, semidefinite_factor

logger = logging.getLogger(__name__)

RELATIVE_MARGIN = 3e-8  # δ over the largest constant: above Clarabel's residual, and below the gap that is aimed at
TOLERANCE = 2e-8
FEASIBILITY_TOLERANCE = 1e-2  # with no objective, any point well inside will do
MIN_ROUGH_MARGIN = 0.2  # of at most 1: a rough solve's error can hide a narrower one
MAX_ITERATIONS = 30  # a problem that needs more is badly scaled, or infeasible
# An iteration of the structured solver, in multiplications of Clarabel's factorisation: a fixed cost, and one per row.
STRUCTURED_ITERATION_COST, STRUCTURED_ROW_COST = 1.5e6, 5e4
MIN_FAST_ROWS, FAST_SPEEDUP = 24, 3  # Clarabel factorises the block of a full cone of this size so much faster
MAX_JOINED_ROWS = 48  # up to which the dual is checked faster as that of one dense LMI


class ClarabelResult(NamedTuple):
    """An unchecked point, with an estimate of its objective's distance from the optimum."""

    x: Array
    gap: float
    iterations: int
    dual: Array  # svec(Z), for one LMI after another
    coefficients: Array  # svec(F(x)) = constants + coefficients @ x
    constants: Array

    def dual_factors(self, program: Program) -> tuple[Program, list[Array]]:
        """Return factors of the duals, and the equivalent program to whose LMIs they belong."""
        sizes, unknowns = tuple(lmi.size for lmi in program.lmis), len(self.x)
        order = sum(sizes)
        if order > MAX_JOINED_ROWS:
            return program, [semidefinite_factor(dual) for dual in self.duals(program)]
        places, weights = _block_diagonal(sizes)
        vectors = np.zeros((unknowns + 2, len(self.dual) + 1))
        vectors[:-2, :-1], vectors[-2, :-1], vectors[-1, :-1] = self.coefficients.T, self.constants, self.dual
        matrices = (vectors / weights).take(places, axis=1)
        coefficients, constant, dual = matrices[:-2], matrices[-2], matrices[-1]
        none = np.zeros(0, np.intp)
        lmi = Lmi("", False, constant, np.zeros((order, 0)), 0, none, none, {}, np.eye(unknowns), coefficients)
        return replace(program, lmis=(lmi,)), [semidefinite_factor(dual)]

    def duals(self, program: Program) -> list[Array]:
        """Return the dual Z of each LMI."""
        matrices, start = [], 0
        for lmi in program.lmis:
            rows, columns, weights = _triangle(lmi.size)
            matrix = np.empty((lmi.size, lmi.size))
            matrix[rows, columns] = matrix[columns, rows] = self.dual[start : start + len(rows)] / weights
            matrices.append(matrix)
            start += len(rows)
        return matrices


class _ConicProblem(NamedTuple):
    """Minimise q·x where b - Ax lies in the cones."""

    q: Array
    A: Array
    b: Array
    cones: list[Any]


class ByColumns(NamedTuple):
    """A sparse matrix, with the fields of scipy's csc_matrix that Clarabel reads. It reads lists faster than arrays."""

    data: list[float]
    indices: list[int]
    indptr: list[int]
    shape: tuple[int, ...]
    has_canonical_format: bool = True


def suits(program: Program) -> bool:
    """Return whether Clarabel is installed and likely the faster. It factorises a dense block for each LMI's svec."""
    unknowns, entries = program.layout.size, [lmi.size * (lmi.size + 1) // 2 for lmi in program.lmis]
    clarabel_cost = sum(count * (count**2 / 3 + count * unknowns + unknowns**2) for count in entries)
    structured_cost = STRUCTURED_ITERATION_COST + STRUCTURED_ROW_COST * sum(lmi.size for lmi in program.lmis)
    return bool(entries and unknowns and clarabel_cost < structured_cost) and installed()


def solve(program: Program, budget: Budget, precise: bool = False) -> ClarabelResult | None:
    """Return Clarabel's last point, or None if it did not converge.

    With no objective it maximises the margin. A rough solve serves if that is wide, unless `precise` is set.
    """
    coefficients, constants, identity = _vectorised(program)
    margin = RELATIVE_MARGIN * (abs(constants).max() or 1.0)
    problem, has_objective = _conic_problem(program, coefficients, constants - margin * identity), program.cost.any()
    if has_objective:
        found = _call(problem, TOLERANCE, budget)
    else:
        problem = _maximising_margin(problem, identity)
        found = None if precise else _call(problem, FEASIBILITY_TOLERANCE, budget)
        if precise or (found is not None and found.x[-1] < MIN_ROUGH_MARGIN):
            found = _call(problem, TOLERANCE, budget)
    if found is None:
        return None
    x, z = program.equalities.project(np.array(found.x[: program.layout.size])), np.array(found.z)
    result = ClarabelResult(x, 0.0, found.iterations, z[: len(constants)], coefficients, constants)
    if not has_objective:
        return result
    return result._replace(gap=_estimated_gap(program, result, multipliers=z[len(constants) :]))


def _vectorised(program: Program) -> tuple[Array, Array, Array]:
    """Return the svec of the LMIs' coefficients, of their constants, and of the identity."""
    coefficients, constants, identity = [], [], []
    for lmi in program.lmis:
        rows, columns, weights = _triangle(lmi.size)
        coefficients.append(lmi.entries(rows, columns) * weights[:, None])
        constants.append(lmi.constant[rows, columns] * weights)
        identity.append(rows == columns)
    return np.vstack(coefficients), np.concatenate(constants), np.concatenate(identity).astype(float)


def _conic_problem(program: Program, coefficients: Array, constants: Array) -> _ConicProblem:
    import clarabel

    equalities, sizes = program.equalities, [lmi.size for lmi in program.lmis]
    cones = [clarabel.PSDTriangleConeT(size) if size > 1 else clarabel.NonnegativeConeT(1) for size in sizes]
    if len(equalities.target):
        cones.append(clarabel.ZeroConeT(len(equalities.target)))
    A, b = np.vstack([-coefficients, equalities.matrix]), np.concatenate([constants, equalities.target])
    return _ConicProblem(program.cost, A, b, cones)


def _maximising_margin(problem: _ConicProblem, identity: Array) -> _ConicProblem:
    """Return the problem "maximise t where F(x) ⪰ tI and t ≤ 1", with t as one more unknown."""
    import clarabel

    A = np.zeros((problem.A.shape[0] + 1, problem.A.shape[1] + 1))
    A[:-1, :-1], A[: len(identity), -1], A[-1, -1] = problem.A, identity, 1.0
    cones = [*problem.cones, clarabel.NonnegativeConeT(1)]
    return _ConicProblem(np.append(problem.q, -1.0), A, np.append(problem.b, 1.0), cones)


def _call(problem: _ConicProblem, tolerance: float, budget: Budget) -> Any:
    """Return Clarabel's solution object, or None unless it converged."""
    q, A, b, cones = problem
    columns, rows = np.nonzero(A.T)
    sparse = ByColumns(
        A[rows, columns].tolist(), rows.tolist(), columns.searchsorted(np.arange(len(q) + 1)).tolist(), A.shape
    )
    found = call_clarabel(q, sparse, b, cones, _settings(tolerance), budget)
    return found if found and str(found.status) in ("Solved", "AlmostSolved") else None


def call_clarabel(q: Array, A: ByColumns, b: Array, cones: list[Any], settings: Any, budget: Budget) -> Any:
    """Return Clarabel's solution object, whatever its status, or None if it fails. It stops at the time limit."""
    import clarabel

    settings.time_limit = max(budget.time_limit - budget.seconds, 0.0)
    hessian = ByColumns([], [], [0] * (len(q) + 1), (len(q), len(q)))
    try:
        found = clarabel.DefaultSolver(hessian, q.tolist(), A, b.tolist(), cones, settings).solve()
    except (KeyboardInterrupt, SystemExit):
        raise
    except BaseException as error:  # a panic in Clarabel is no Exception
        logger.info("Clarabel failed: %s", error)
        return None
    logger.info("Clarabel ended after %d iterations: %s", found.iterations, found.status)
    return found


def _estimated_gap(program: Program, result: ClarabelResult, multipliers: Array) -> float:
    """Return ⟨F(x), Z⟩, plus the errors that the dual residual and the rounding of F(x) can cause."""
    x, _, _, dual, coefficients, constants = result
    residual = program.cost - dual @ coefficients + multipliers @ program.equalities.matrix
    residual_error = (abs(residual) + SOLVER_RTOL * abs(program.cost)) @ abs(x)
    rounding_error = EPS * abs(dual) @ (abs(constants) + abs(coefficients) @ abs(x))
    return float(abs(dual @ (constants + coefficients @ x)) + residual_error + rounding_error)


@cache
def _triangle(size: int) -> tuple[Indices, Indices, Array]:
    """Return the rows, columns and weights of svec's entries, in Clarabel's order."""
    rows, columns = np.tril_indices(size)
    return rows, columns, np.where(rows == columns, 1.0, 2**0.5)


@lru_cache(maxsize=64)
def _block_diagonal(sizes: tuple[int, ...]) -> tuple[Indices, Array]:
    """Return each entry's place in the svec of a block-diagonal matrix, and the weights. Zeros come after the end."""
    weights = np.concatenate([*(_triangle(size)[2] for size in sizes), [1.0]])
    places, top, start = np.full((sum(sizes), sum(sizes)), len(weights) - 1), 0, 0
    for size in sizes:
        rows, columns, _ = _triangle(size)
        places[top + rows, top + columns] = places[top + columns, top + rows] = start + np.arange(len(rows))
        top, start = top + size, start + len(rows)
    return places, weights


@cache
def installed() -> bool:
    """Return whether Clarabel is installed, as it may not be beside a bundle."""
    return find_spec("clarabel") is not None


def _settings(tolerance: float) -> Any:
    import clarabel

    settings = clarabel.DefaultSettings()
    settings.verbose, settings.max_iter, settings.iterative_refinement_enable = False, MAX_ITERATIONS, False
    settings.direct_solve_method, settings.max_threads, settings.presolve_enable = "qdldl", 1, False
    settings.tol_gap_abs = settings.tol_feas = tolerance
    settings.tol_gap_rel = 10 * settings.tol_gap_abs
    return settings
