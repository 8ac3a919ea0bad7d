"""The time limit, on a clock that advances each time that it is read."""

from itertools import count

import numpy as np
import pytest

import lmigen
from lmigen.base.budget import Budget

SPEC = "dim n, N; data A[N]: (n, n); var P: symmetric(n); minimize trace(P)"
SUM = "lmi decrease: sum(A[i]'*P*A[i] for i in 1..N)/N + I < P"
A = 0.3 * np.random.default_rng(0).normal(size=(40, 3, 3))
BEST = np.linalg.solve(np.eye(9) - np.einsum("kai,kbj->ijab", A, A).reshape(9, 9) / 40, np.eye(3).ravel())[::4].sum()


def test_a_long_sum_of_traces_is_gathered_without_changing_the_optimum(spec):
    lines = "dim N; data A[N]: (3, 3); var P: symmetric(3); minimize trace(P); lmi positive: P >= 0"
    path = spec(lines, "lmi mean: sum(trace(A[i]'*P*A[i]) for i in 1..N) >= 1")
    largest = np.linalg.eigvalsh(np.einsum("kia,kja->ij", A, A))[-1]
    assert lmigen.solve(path, {"A": A}).objective == pytest.approx(1 / largest, rel=1e-5)


def test_a_long_sum_is_gathered_without_changing_the_optimum(spec):
    assert lmigen.solve(spec(SPEC, SUM), {"A": A}, solver="structured").objective == pytest.approx(BEST, rel=1e-5)


@pytest.mark.parametrize("solver", [None, "structured"])
@pytest.mark.parametrize("extra", ["", "lmi many: P[1, 1]*ones(70, 1) .>= 0", "output K = inv(P)"])
def test_wherever_the_time_runs_out_the_solve_ends_with_a_true_answer(spec, monkeypatch, solver, extra):
    path = spec(SPEC, SUM, extra)
    for limit in (3, 30, 100, 300, 1000):
        ticks = count()
        monkeypatch.setattr(Budget, "seconds", property(lambda _, ticks=ticks: next(ticks)))
        solution = lmigen.solve(path, {"A": A}, solver=solver, time_limit=limit)
        assert next(ticks) < 1.2 * limit + 100
        if solution.status == "certified":
            assert solution.objective >= BEST and "left out" not in solution.message
        else:
            assert solution.status == "undecided" and "time limit" in solution.message


def test_the_compiler_stops_at_the_time_limit(spec, monkeypatch):
    monkeypatch.setattr(Budget, "seconds", 100.0)
    solution = lmigen.solve(spec(SPEC, SUM, "lmi unseen: P > I/7"), {"A": A}, time_limit=1)
    assert (solution.status, solution.dims) == ("undecided", {}) and "time limit" in str(solution)
