"""The two speed-ups for small LMIs: batches, and Clarabel called directly."""

from itertools import islice

import numpy as np
import pytest
from scipy.linalg import solve_continuous_lyapunov

import lmigen
from lmigen.lmi.compiler.cache import load_for_data
from lmigen.lmi.sdp.problem.program import Program
from lmigen.lmi.sdp.solvers import batches, small
from lmigen.lmi.sdp.solvers.engine import Start
from lmigen.lmi.sdp.solvers.interior import iterates

GRAMIAN = ("dim n", "data A: (n, n)", "var P: symmetric(n)", "minimize trace(P)", "lmi a: He(A*P) <= -I")
A = np.array([[-1.0, 3.0], [-2.0, -5.0]])


def test_batches_change_neither_the_iterates_nor_the_duals(spec, monkeypatch):
    lines = ("var t: scalar", "var L: (1, n)", "var D: diagonal(n)", "lmi b: P >= D", "lmi c: [t, L; *, P] >= 0")
    lines += ("lmi d: t <= trace(D) + 2", "lmi e: D >= -t*I", "lmi f: t + trace(P) <= 9")
    program = Program.of(*load_for_data(spec(*GRAMIAN, *lines), {"A": A}, {}))
    start = Start.equilibrated(program, 10, 10)
    joined = list(islice(iterates(program, start), 5))[-1]
    monkeypatch.setattr(batches, "MAX_BATCH_ROWS", 0)
    apart = list(islice(iterates(program, start), 5))[-1]
    np.testing.assert_allclose(joined.x, apart.x, atol=1e-9)
    for ours, theirs in zip(joined.duals, apart.duals, strict=True):
        np.testing.assert_allclose(ours @ ours.T, theirs @ theirs.T, atol=1e-9)


def test_a_small_problem_goes_to_clarabel_and_lands_just_inside(spec):
    solution, best = lmigen.solve(spec(*GRAMIAN), {"A": A}), np.trace(solve_continuous_lyapunov(A, -np.eye(2)))
    assert (solution.status, solution.solver, solution.solves) == ("certified", "clarabel", 1)
    assert best < solution.objective < best + 2 * solution.gap < best * (1 + 1e-5)


def test_a_wrong_point_from_clarabel_is_not_passed_on(spec, monkeypatch):
    solve = small.solve
    monkeypatch.setattr(small, "solve", lambda *given: solve(*given)._replace(x=np.full(3, 1e-3), gap=0.0))
    solution = lmigen.solve(spec(*GRAMIAN), {"A": A})
    assert solution.solver == "structured"
    assert solution.objective == pytest.approx(np.trace(solve_continuous_lyapunov(A, -np.eye(2))))


def test_a_diagonal_variable_costs_no_more_than_its_unknowns(spec):
    """Its 300 unknowns, treated as a full matrix, would need 60 GB. Here p >= 1 / (2 |a|), entry by entry."""
    rates = np.linspace(1, 2, 300)
    path = spec("dim n", "data A: (n, n)", "var P: diagonal(n)", "minimize trace(P)", "lmi a: He(P*A) <= -I")
    assert lmigen.solve(path, {"A": -np.diag(rates)}).objective == pytest.approx(sum(0.5 / rates), rel=1e-6)
