"""One solve on each solver. Each takes the scaled data, and returns the variables at α = 1, or None."""

import contextlib
import warnings
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from lmigen.base.budget import Budget
from lmigen.base.threads import solver_settings
from lmigen.control.synthesis.methods.lmi_solver import SMALL_START
from lmigen.lmi.sdp.driver.runs import run
from lmigen.lmi.sdp.problem.program import Program
from lmigen.lmi.sdp.problem.statement import Statement
from lmigen.lmi.sdp.solvers.engine import Start
from lmigen.lmi.sdp.solvers.interior import iterates

from .task import GAP, Task

Values = dict[str, Any] | None
OPTIONS = {
    "CLARABEL": {"tol_gap_rel": GAP, "tol_gap_abs": 1e-9},
    "SCS": {"eps_rel": GAP, "eps_abs": 1e-9},
    "SDPA": {"epsilonStar": GAP, "lambdaStar": 1e3, "numThreads": 1, "print": "no"},
}


def structured(task: Task, eliminated: bool) -> Values:
    """From the data to the solution: the generated terms, their stacking, and the iteration."""
    budget = Budget()
    with solver_settings():
        statement = Statement.of(task.problem.module, task.data | {"alpha": 1.0}).fixing("gamma_z", 1.0)
        program = replace(Program.stated(statement), offset=0.0)
        ran = run(iterates, program, Start.uniform(program, *SMALL_START), budget, lambda i: i.gap <= GAP * i.objective)
    return program.layout.unpack(ran.last.x) if ran.converged else None


def hand_written(data: dict[str, np.ndarray], eliminated: bool) -> tuple[Any, dict[str, Any]]:
    """The well-scaled Π as one would type it into cvxpy, or with At eliminated: Π without block 6, and Π without 2."""
    import cvxpy as cp

    A, B1, B, C1, D1, E, C, F, G, Wx, Ww, Wu = data.values()
    (n, m), (pz, mw), p, q, r = B.shape, D1.shape, len(C), len(Wx), G.shape[1]
    X, Y, gamma_w = cp.Variable((n, n), symmetric=True), cp.Variable((n, n), symmetric=True), cp.Variable()
    At, Bt, Ct, Dc = (cp.Variable(shape) for shape in ((n, n), (n, p), (m, n), (m, p)))
    I = np.eye
    lower = [
        [X],
        [I(n), Y],
        [None, None, gamma_w * I(mw)],
        [C1 + E @ Dc @ C, C1 @ Y + E @ Ct, D1 + E @ Dc @ F, I(pz)],
        [A + B @ Dc @ C, A @ Y + B @ Ct, B1 + B @ Dc @ F, None, Y],
        [X @ A + Bt @ C, At, X @ B1 + Bt @ F, None, I(n), X],
    ]
    if r:
        lower.append([Wx + Wu @ Dc @ C, Wx @ Y + Wu @ Ct, Ww + Wu @ Dc @ F, None, None, None, I(q)])
        lower.append([None, None, None, None, G.T, G.T @ X, None, I(r)])
    sizes = [n, n, mw, pz, n, n, q, r]

    def block(i: int, j: int) -> Any:
        if j > i:
            return block(j, i).T
        return np.zeros((sizes[i], sizes[j])) if lower[i][j] is None else lower[i][j]

    lmis = []
    for gone in (5, 1) if eliminated else (None,):
        present = [i for i in np.flatnonzero(sizes) if i != gone]
        Pi = cp.bmat([[block(i, j) for j in present] for i in present])
        # A small margin, since the LMI is strict. It is what gives a general solver's point a chance to be certified.
        lmis.append(Pi >> 1e-7 * I(Pi.shape[0]))
    variables = {"X": X, "Y": Y, "Bt": Bt, "Ct": Ct, "Dc": Dc, "gamma_w": gamma_w}
    return cp.Problem(cp.Minimize(gamma_w), lmis), variables if eliminated else variables | {"At": At}


def through_cvxpy(solver: str, task: Task, eliminated: bool) -> Values:
    problem, variables = hand_written(task.data, eliminated)
    _solve(problem, solver)
    return _values(variables)


def on_qics(task: Task, eliminated: bool) -> Values:
    """QICS has no cvxpy interface, so cvxpy only turns the same model into a sparse matrix."""
    problem, variables = hand_written(task.data, eliminated)
    conic, chain, inverse = problem.get_problem_data("SCS")
    problem.unpack_results(qics_solution(conic, GAP), chain, inverse)
    return _values(variables)


def qics_solution(conic: dict[str, Any], gap: float) -> dict[str, Any]:
    """Solve a problem in SCS's form by QICS, and return the answer as SCS would."""
    import qics
    import scipy.sparse

    def unpacking(size: int) -> Any:
        """SCS packs the lower triangle by columns, with √2 on the entries off the diagonal."""
        columns, rows = np.triu_indices(size)
        weights, places = np.where(rows == columns, 0.5, 0.5**0.5), np.arange(len(rows))
        cells = np.r_[rows * size + columns, columns * size + rows]
        return scipy.sparse.csr_matrix((np.tile(weights, 2), (cells, np.tile(places, 2))), (size**2, len(rows)))

    dims, A, b = conic["dims"], scipy.sparse.csr_matrix(conic["A"]), conic["b"]
    cones = [qics.cones.NonNegOrthant(dims.nonneg)] if dims.nonneg else []
    cones += [*(qics.cones.SecondOrder(size - 1) for size in dims.soc), *map(qics.cones.PosSemidefinite, dims.psd)]
    vector_rows = scipy.sparse.identity(dims.nonneg + sum(dims.soc))
    unpack = scipy.sparse.block_diag([vector_rows, *map(unpacking, dims.psd)], "csr")
    G, h = scipy.sparse.csr_matrix(unpack @ A[dims.zero :]), unpack @ b[dims.zero :]
    equalities = {"A": A[: dims.zero].toarray(), "b": b[: dims.zero, None]} if dims.zero else {}
    model = qics.Model(c=conic["c"][:, None], G=G, h=h[:, None], cones=cones, **equalities)
    answer = qics.Solver(model, tol_gap=gap, verbose=0).solve()
    info = {"status_val": 1, "pobj": answer["p_obj"], "solve_time": 0, "setup_time": 0, "iter": answer["num_iter"]}
    return {"x": answer["x_opt"].ravel(), "y": np.zeros(len(b)), "info": info}


def _solve(problem: Any, solver: str) -> None:
    import cvxpy as cp

    with warnings.catch_warnings(), contextlib.suppress(cp.SolverError):
        warnings.simplefilter("ignore")
        problem.solve(solver=solver, **OPTIONS[solver])


def _values(variables: dict[str, Any]) -> Values:
    if any(variable.value is None for variable in variables.values()):
        return None
    return {name: np.array(v.value) if v.ndim else float(v.value) for name, v in variables.items()}


SOLVERS: dict[str, Callable[[Task, bool], Values]] = {
    "lmigen": structured,
    "QICS": on_qics,
    "SDPA": partial(through_cvxpy, "SDPA"),
    "SCS": partial(through_cvxpy, "SCS"),
    "Clarabel": partial(through_cvxpy, "CLARABEL"),
}
