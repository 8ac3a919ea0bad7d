"""One solve on each solver. Each takes the scaled data and α, and returns the variables, or None."""

import contextlib
import warnings
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from lmigen.runtime.budget import Budget
from lmigen.runtime.model.program import Program
from lmigen.runtime.model.statement import Statement
from lmigen.runtime.search.runs import run
from lmigen.runtime.solver.engine import Start
from lmigen.runtime.solver.interior import iterates
from lmigen.runtime.threads import solver_settings
from lmigen.synthesis.routes.lmi_solver import FIRST

from .task import GAP, Task

Values = dict[str, Any] | None
OPTIONS = {
    "CLARABEL": {"tol_gap_rel": GAP, "tol_gap_abs": 1e-9},
    "SCS": {"eps_rel": GAP, "eps_abs": 1e-9},
    "SDPA": {"epsilonStar": GAP, "lambdaStar": 1e3, "numThreads": 1, "print": "no"},
}


def structured(task: Task, alpha: float) -> Values:
    """From the data to the solution: the generated terms, their stacking, and the iteration."""
    budget = Budget()
    with solver_settings():
        statement = Statement.of(task.problem.module, task.data | {"alpha": alpha}).fixing("gamma_z", 1.0)
        program = replace(Program.stated(statement), offset=0.0)
        ran = run(iterates, program, Start.uniform(program, *FIRST), budget, lambda i: i.gap <= GAP * i.objective)
    counts = {"iterations": budget.iterations, "unknowns": program.layout.size}
    return program.layout.unpack(ran.last.x) | counts if ran.converged else None


def hand_written(data: dict[str, np.ndarray], alpha: float) -> tuple[Any, dict[str, Any]]:
    """The well-scaled Π with all its blocks and variables, as one would type it into cvxpy."""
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
        lower.append([Wx + Wu @ Dc @ C, Wx @ Y + Wu @ Ct, Ww + Wu @ Dc @ F, None, None, None, alpha * I(q)])
        lower.append([None, None, None, None, G.T, G.T @ X, None, I(r) / alpha])
    sizes = [n, n, mw, pz, n, n, q, r]

    def block(i: int, j: int) -> Any:
        if j > i:
            return block(j, i).T
        return np.zeros((sizes[i], sizes[j])) if lower[i][j] is None else lower[i][j]

    present = np.flatnonzero(sizes)
    Pi = cp.bmat([[block(i, j) for j in present] for i in present])
    # A small margin, since the LMI is strict. It is what gives a general solver's point a chance to be certified.
    problem = cp.Problem(cp.Minimize(gamma_w), [Pi >> 1e-7 * I(sum(sizes))])
    return problem, {"X": X, "Y": Y, "At": At, "Bt": Bt, "Ct": Ct, "Dc": Dc, "gamma_w": gamma_w}


def through_cvxpy(solver: str, task: Task, alpha: float) -> Values:
    problem, variables = hand_written(task.data, alpha)
    _solve(problem, solver)
    return _values(variables)


def generated_on_clarabel(task: Task, alpha: float) -> Values:
    """The generated module's own cvxpy problem, with gamma_z held at 1."""
    import cvxpy as cp

    problem = task.problem.module.build_problem(task.data | {"alpha": alpha})
    variables = {variable.name(): variable for variable in problem.variables()}
    _solve(cp.Problem(cp.Minimize(variables["gamma_w"]), [*problem.constraints, variables["gamma_z"] == 1]), "CLARABEL")
    return _values(variables)


def on_qics(task: Task, alpha: float) -> Values:
    """QICS has no cvxpy interface, so cvxpy only turns the same model into a sparse matrix."""
    import qics
    import scipy.sparse

    problem, variables = hand_written(task.data, alpha)
    conic, chain, inverse = problem.get_problem_data("SCS")
    (size,) = conic["dims"].psd
    # SCS packs the lower triangle by columns, with √2 on the entries off the diagonal.
    columns, rows = np.triu_indices(size)
    weights, places = np.where(rows == columns, 0.5, 0.5**0.5), np.arange(len(rows))
    cells = np.r_[rows * size + columns, columns * size + rows]
    unpack = scipy.sparse.csr_matrix((np.tile(weights, 2), (cells, np.tile(places, 2))), (size**2, len(rows)))
    G, h = scipy.sparse.csr_matrix(unpack @ conic["A"]), unpack @ conic["b"]
    model = qics.Model(c=conic["c"][:, None], G=G, h=h[:, None], cones=[qics.cones.PosSemidefinite(size)])
    answer = qics.Solver(model, tol_gap=GAP, verbose=0).solve()
    info = {"status_val": 1, "pobj": answer["p_obj"], "solve_time": 0, "setup_time": 0, "iter": answer["num_iter"]}
    problem.unpack_results({"x": answer["x_opt"].ravel(), "y": np.zeros(len(rows)), "info": info}, chain, inverse)
    return _values(variables)


def _solve(problem: Any, solver: str) -> None:
    import cvxpy as cp

    with warnings.catch_warnings(), contextlib.suppress(cp.SolverError):
        warnings.simplefilter("ignore")
        problem.solve(solver=solver, **OPTIONS[solver])


def _values(variables: dict[str, Any]) -> Values:
    if any(variable.value is None for variable in variables.values()):
        return None
    return {name: np.array(v.value) if v.ndim else float(v.value) for name, v in variables.items()}


SOLVERS: dict[str, Callable[[Task, float], Values]] = {
    "lmigen": structured,
    "QICS": on_qics,
    "SDPA": partial(through_cvxpy, "SDPA"),
    "SCS": partial(through_cvxpy, "SCS"),
    "Clarabel": partial(through_cvxpy, "CLARABEL"),
    "Clarabel, generated module": generated_on_clarabel,
}
