"""Time `lmigen.solve` on LMIs from the literature, beside the fastest general solver that gets each right.

lmigen's time is that of a whole call with the module compiled, its checks included. A peer gets the generated cvxpy
problem. At the small size its time is that of a repeated solve with new parameters. At the large size, where parameters
would slow it, and for QICS, the data are constants and its time is that of the solver alone. A peer is right if
its objective is within 0.1% of the certified one, and its point misses no inequality by more than 1e-6 of that
inequality's size; with no objective, a strict inequality must hold. All times are processor seconds on one thread.
"""

import math
import multiprocessing
import signal
import time
import warnings
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

import lmigen
from lmigen.api.specs import bound

from .literature_problems import PROBLEMS
from .solvers import qics_solution

PEERS = ("SDPA", "CLARABEL", "SCS", "QICS")
OBJECTIVE_RTOL, FEASIBILITY_RTOL = 1e-3, 1e-6
MIN_TIMED_SECONDS, MAX_TURNS = 0.3, 10
_OPTIONS: dict[str, dict[str, Any]] = {
    "SDPA": {"numThreads": 1, "print": "no"},
    "CLARABEL": {"max_threads": 1},
    "SCS": {"eps_abs": 1e-6, "eps_rel": 1e-6},
}


def least_time(work: Callable[[], Any]) -> tuple[float, Any]:
    """Return the least time of a few turns, and the answer. Long work gets one turn."""
    times: list[float] = []
    while sum(times) < MIN_TIMED_SECONDS and len(times) < MAX_TURNS:
        started = time.process_time()
        answer = work()
        times.append(time.process_time() - started)
    return min(times), answer


def race(name: str, states: int, limit: float) -> dict[str, Any]:
    """Time one problem. `peer` is empty if none was right within the limit, which is then the peer's time."""
    data = _data(name, states)
    bound(name, data, {})  # compiles the module
    seconds, solution = least_time(lambda: lmigen.solve(name, data))
    _warm_up()
    best, peer = limit, ""
    for solver in PEERS:
        theirs = _in_fork(partial(_peer_time, solver, name, states, solution.objective, best))
        if theirs < best:
            best, peer = theirs, solver
    return {"status": solution.status, "seconds": seconds, "peer": peer, "peer seconds": best}


def _data(name: str, states: int) -> dict[str, Any]:
    return PROBLEMS[name].data(np.random.default_rng(states), states)


def _warm_up() -> None:
    """Have QICS compile its kernels before any fork."""
    import cvxpy as cp

    X = cp.Variable((3, 3), symmetric=True)
    qics_solution(cp.Problem(cp.Minimize(cp.trace(X)), [X >> np.eye(3), X[0, 1] >= 1]).get_problem_data("SCS")[0], 1e-7)


def _peer_time(solver: str, name: str, states: int, optimum: float | None, limit: float) -> float:
    module, values = bound(name, _data(name, states), {})
    problem = module.build_problem(values)
    options, is_whole = _OPTIONS.get(solver, {}), solver != "QICS" and states == PROBLEMS[name].sizes[0]
    form = "SCS" if solver == "QICS" else solver
    conic, chain, inverse = problem.get_problem_data(form, ignore_dpp=not is_whole, solver_opts=dict(options))

    def solve() -> Any:
        signal.setitimer(signal.ITIMER_REAL, 1.5 * limit + 0.1)  # which ends this process
        if is_whole:
            module.set_data(problem, values)
            return problem.solve(solver=solver, warm_start=False, **options)
        if solver == "QICS":
            return qics_solution(conic, 1e-7)
        return chain.solve_via_data(problem, conic, warm_start=False, solver_opts=dict(options))

    seconds, answer = least_time(solve)
    signal.setitimer(signal.ITIMER_REAL, 0)
    if not is_whole:
        problem.unpack_results(answer, chain, inverse)
    return seconds if _is_right(problem, optimum) else math.inf


def _is_right(problem: Any, optimum: float | None) -> bool:
    if any(variable.value is None for variable in problem.variables()):
        return False
    for constraint in problem.constraints:
        size = np.abs(constraint.expr.value).max()
        # With no objective, the generated problem asks for a margin of 1 where it can, so a small miss does no harm.
        if np.max(constraint.violation()) > max(FEASIBILITY_RTOL * size, 0.5 if optimum is None else FEASIBILITY_RTOL):
            return False
    return optimum is None or math.isclose(problem.objective.value, optimum, rel_tol=OBJECTIVE_RTOL)


def _in_fork(work: Callable[[], float]) -> float:
    """Return the work's result, or inf if it failed or was ended."""
    context = multiprocessing.get_context("fork")
    result = context.Value("d", math.inf)

    def run() -> None:
        import cvxpy as cp

        with warnings.catch_warnings(action="ignore"):
            try:
                result.value = work()
            except (cp.SolverError, ValueError):
                return

    process = context.Process(target=run)
    process.start()
    process.join()
    return result.value
