"""Time a generated C solver, from Python and from C, against a parametrised cvxpy problem on Clarabel."""

import subprocess
import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import cvxpy as cp
import numpy as np

import lmigen
from benchmarks.speed.resolves import Data, timed
from lmigen.lmi.backends.c.building import compiler

HERE = Path(__file__).parent
SPEC, INPUTS, COUNT = HERE / "gain.lmi", 2, 30


def states(n: int) -> list[Data]:
    """Draw one stable plant of order n, and the data of its problem at COUNT random states."""
    rng = np.random.default_rng(0)
    A, B = rng.normal(size=(n, n)), rng.normal(size=(n, INPUTS))
    A *= 0.97 / abs(np.linalg.eigvals(A)).max()
    return [{"A": A, "B": B, "x": x} for x in 0.5 * rng.normal(size=(COUNT, n, 1))]


def by_cvxpy(data: list[Data], reported: list[float]) -> Callable[[Data], Any]:
    """Build a solve that appends Clarabel's own time in milliseconds to `reported`. Only x is a parameter."""
    A, B, n, m = data[0]["A"], data[0]["B"], len(data[0]["A"]), INPUTS
    Q, Y, gamma, x = cp.Variable((n, n), symmetric=True), cp.Variable((m, n)), cp.Variable(), cp.Parameter((n, 1))
    after, weighted, zero = A @ Q + B @ Y, cp.vstack([Q, Y]), np.zeros((n + m, n))
    matrices = [
        [[np.eye(1), x.T], [x, Q]],
        [[Q, after.T, weighted.T], [after, Q, zero.T], [weighted, zero, gamma * np.eye(n + m)]],
        [[4 * np.eye(m), Y], [Y.T, Q]],
    ]
    problem = cp.Problem(cp.Minimize(gamma), [cp.bmat(each) >> 0 for each in matrices])

    def solve(each: Data) -> Any:
        x.value = each["x"]
        processor, wall = time.process_time(), time.perf_counter()
        problem.solve(solver="CLARABEL")
        # Clarabel reports wall-clock time, so the fraction that other programs took is left out.
        busy = min(1, (time.process_time() - processor) / (time.perf_counter() - wall))
        reported.append(1e3 * problem.solver_stats.solve_time * busy)
        return problem.value

    return solve


def from_c(data: list[Data], folder: Path) -> tuple[Any, int, int]:
    """Return the best of three rounds of timer.c, the bytes of code and constants, and those of the workspace."""

    def run(*command: Any, given: bytes = b"") -> list[str]:
        return subprocess.run(command, cwd=folder, input=given, capture_output=True, check=True).stdout.decode().split()

    header = lmigen.generate_c(SPEC, {"n": len(data[0]["A"]), "m": INPUTS}, folder).files[0].read_text("ascii")
    run(*compiler(), "-std=c99", "-O2", "-c", "gain_solver.c")
    run(*compiler(), "-std=c99", "-I.", HERE / "timer.c", "gain_solver.o", "-lm", "-o", "timer")
    structs = b"".join(matrix.tobytes() for each in data for matrix in each.values())
    rounds = np.array(run(folder / "timer", given=3 * structs), float).reshape(3, -1, 3)
    code = next(int(word) for word in run("size", "gain_solver.o") if word.isdigit())
    return (
        min(rounds, key=lambda table: table[:, 0].sum()),
        code,
        int(header.split("The workspace takes ")[1].split()[0]),
    )


def race(n: int) -> list[str]:
    """Measure one row of the table in docs/how-to/embedded.md, and check that all solvers agree."""
    data, reported = states(n), list[float]()
    solves = [lambda each: lmigen.solve(SPEC, each, solver="c"), by_cvxpy(data, reported)]
    (ours, found), (theirs, optima) = timed(solves, data)
    own = np.reshape(reported, (-1, len(data))).mean(axis=1).min()
    with tempfile.TemporaryDirectory() as folder:
        table, code, workspace = from_c(data, Path(folder))
    if any((each.status, each.solver) != ("certified", "c") for each in found):
        raise SystemExit(f"at {n} states the C solver did not certify every answer")
    np.testing.assert_allclose([[each.objective for each in found], table[:, 2]], [optima, optima], rtol=1e-4)
    inside = table[:, 0].mean()
    times = f"{ours:.2f} ms, {theirs / ours:.1f}×", f"{theirs:.1f} ms", f"{inside:.2f} ms, {own / inside:.1f}×"
    sizes = (f"{size / 1e3:.0f} kB" for size in (code, workspace))
    return [str(n), *times, f"{own:.1f} ms", f"{table[:, 1].max():.0f}", *sizes]
