"""Time `lmigen.solve` on new data against a parametrised cvxpy problem on Clarabel, in processor time."""

import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import cvxpy as cp
import numpy as np

import lmigen

VERTICES, TURNS = 32, 4
SQUARE = "dim n\nvar P: symmetric(n)\n"
Data = dict[str, Any]
Model = tuple[str, list[Data], cp.Problem]  # a spec, some data for it, and the same problem with parameters


def stable(rng: np.random.Generator, n: int) -> Any:
    A = rng.standard_normal((n, n)) / n**0.5
    return A - (np.linalg.eigvals(A).real.max() + 0.5) * np.eye(n)


def lyapunov(rng: np.random.Generator, n: int, count: int) -> Model:
    P, A = cp.Variable((n, n), symmetric=True), cp.Parameter((n, n), name="A")
    spec = f"{SQUARE}data A: (n, n)\nminimize trace(P)\nlmi a: P >= 0\nlmi b: He(P*A) <= -I"
    problem = cp.Problem(cp.Minimize(cp.trace(P)), [P >> 0, P @ A + A.T @ P << -np.eye(n)])
    return spec, [{"A": stable(rng, n)} for _ in range(count)], problem


def hinf(rng: np.random.Generator, n: int, count: int) -> Model:
    P, gain = cp.Variable((n, n), symmetric=True), cp.Variable((1, 1))
    A, B, C = (cp.Parameter(shape, name=name) for name, shape in {"A": (n, n), "B": (n, 1), "C": (1, n)}.items())
    spec = f"{SQUARE}data A: (n, n)\ndata B: (n, 1)\ndata C: (1, n)\nvar g: scalar\nminimize g\nlmi a: P >= 0\n"
    spec += "lmi b: [He(P*A), P*B, C'; *, -g, 0; *, *, -g] <= 0"
    zero = np.zeros((1, 1))
    lmi = cp.bmat([[P @ A + A.T @ P, P @ B, C.T], [B.T @ P, -gain, zero], [C, zero, -gain]])
    data = [{"A": stable(rng, n), "B": rng.normal(size=(n, 1)), "C": rng.normal(size=(1, n))} for _ in range(count)]
    return spec, data, cp.Problem(cp.Minimize(gain), [P >> 0, lmi << 0])


def vertices(rng: np.random.Generator, n: int, count: int) -> Model:
    names, P = [f"A{k}" for k in range(VERTICES)], cp.Variable((n, n), symmetric=True)
    spec = f"{SQUARE}data {', '.join(names)}: (n, n)\nminimize trace(P)\nlmi a: P >= 0\n"
    spec += "".join(f"lmi at_{name}: He(P*{name}) <= -I\n" for name in names)
    rules = [P @ A + A.T @ P << -np.eye(n) for A in (cp.Parameter((n, n), name=name) for name in names)]
    centres = [stable(rng, n) for _ in range(count)]
    data = [{name: A + 0.05 * rng.standard_normal((n, n)) / n**0.5 for name in names} for A in centres]
    return spec, data, cp.Problem(cp.Minimize(cp.trace(P)), [P >> 0, *rules])


def timed(solves: list[Callable[[Data], Any]], data: list[Data]) -> list[tuple[float, list[Any]]]:
    """For each, the least milliseconds for a solve and the answers. They take turns, and the first turn compiles."""

    def turn(solve: Callable[[Data], Any]) -> tuple[float, list[Any]]:
        started = time.process_time()
        found = [solve(each) for each in data]
        return 1e3 * (time.process_time() - started) / len(data), found

    turns = [[turn(solve) for solve in solves] for _ in range(TURNS)]
    return [min(own) for own in zip(*turns, strict=True)]


def race(text: str, data: list[Data], problem: cp.Problem) -> str:
    def by_cvxpy(each: Data) -> Any:
        for name, parameter in problem.param_dict.items():
            parameter.value = each[name]
        return problem.solve(solver="CLARABEL")

    with tempfile.TemporaryDirectory() as folder:
        (spec := Path(folder, "race.lmi")).write_text(text, encoding="utf-8")
        (ours, found), (theirs, best) = timed([lambda each: lmigen.solve(spec, each).objective, by_cvxpy], data)
    np.testing.assert_allclose(found, best, rtol=1e-4)
    return f"{ours:.1f} ms, {theirs / ours:.1f}×"


def races(n: int) -> list[str]:
    models = (model(np.random.default_rng(n), n, max(2, 40 // n)) for model in (lyapunov, hinf, vertices))
    return [race(*model) for model in models]
