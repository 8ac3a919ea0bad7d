"""A reported gap covers the distance to the optimum, ordinary problems have one, and its absence is said first."""

import logging
from dataclasses import replace

import control
import numpy as np
import pytest
from scipy.linalg import solve_continuous_are, solve_discrete_lyapunov

import lmigen
from lmigen.lmi.sdp.driver import bounds, direct
from lmigen.lmi.sdp.driver import phase_two as preconditioned
from lmigen.lmi.sdp.driver.points import PointChecker

FLOOR = ("var x: scalar", "minimize x", "lmi a: x >= 3")


def stable_plant(order, seed=0):
    rng = np.random.default_rng(seed)
    A, B, C, D = (rng.standard_normal(shape) for shape in [(order, order), (order, 2), (2, order), (2, 2)])
    return {"A": A - (np.linalg.eigvals(A).real.max() + 0.5) * np.eye(order), "B": B, "C": C, "D": D}


def assert_honest(solution, optimum):
    assert solution.status == "certified"
    if solution.gap is None:
        assert "far from optimal" in str(solution).splitlines()[0]
    else:
        assert abs(solution.objective - optimum) <= solution.gap + 1e-12 * abs(optimum)


@pytest.mark.parametrize("solver", [None, "structured"])
@pytest.mark.parametrize("unit", [1e-15, 1e-12, 1e13])
def test_a_sensor_in_other_units_changes_no_optimum(unit, solver):
    A, B, C, D = (
        np.array([[-1.0, 2], [0, -3]]),
        np.array([[1.0, 0], [2, 0]]),
        np.array([[1.0, 0]]),
        np.array([[0, 0.2]]),
    )
    optimum = np.trace(solve_continuous_are(A.T, C.T, B @ B.T, D @ D.T))
    solution = lmigen.solve("observer_continuous", {"A": A, "B": B, "C": unit * C, "D": unit * D}, solver=solver)
    assert_honest(solution, optimum)
    assert solution.objective == pytest.approx(optimum, rel=1e-4)


@pytest.mark.parametrize("a", [1e9, 1e17, 1e25])
def test_a_distant_optimum_gets_no_small_gap_from_afar(spec, a):
    path = spec("data a: scalar", "var x, t: scalar", "minimize t", "lmi a: [t, x + a; *, t] >= 0", "lmi b: x < 1")
    assert_honest(lmigen.solve(path, {"a": a}), 0.0)


@pytest.mark.parametrize("slope", [1e-8, 1e-10])
def test_a_slight_slope_to_a_distant_optimum_is_not_overlooked(spec, slope):
    lines = ("data c: scalar", "var x, y: scalar", "minimize x - c*y + 1", "lmi a: x >= y", "lmi b: y >= -1e15")
    c = 1 - slope
    assert_honest(lmigen.solve(spec(*lines), {"c": c}), 1 - (1 - c) * 1e15)


def test_the_structured_solver_takes_over_from_a_named_one_that_stops_far_off():
    plant = {"A": [[0.5, 0], [0, 0.2]], "B": [[700], [1]], "C": [[1, 1]], "D": 0}
    solution = lmigen.solve("hinf_norm_discrete", plant, solver="clarabel")
    assert_honest(solution, 1401.25)
    assert solution.objective == pytest.approx(1401.25, rel=1e-3)


@pytest.mark.parametrize(("order", "seed"), [(3, 0), (8, 0), (8, 1), (16, 1), (34, 0)])
def test_an_hinf_norm_has_its_gap_after_one_solve(order, seed):
    """Its dual has rank 1 or 2, at which the refinement of a full factor stalls."""
    plant = stable_plant(order, seed)
    solution = lmigen.solve("hinf_norm_continuous", plant)
    assert (solution.solves, solution.gap < 1e-4 * solution.objective) == (1, True)
    assert abs(solution.objective - control.norm(control.ss(*plant.values()), "inf", tol=1e-9)) <= solution.gap


@pytest.mark.parametrize("dense_entries", [0, 10**6])
def test_a_dual_of_full_rank_is_refined_by_either_step(spec, monkeypatch, dense_entries):
    monkeypatch.setattr(bounds, "MAX_DENSE_ENTRIES", dense_entries)
    monkeypatch.setattr(bounds, "LARGE_TOLERANCE", 1e-10)
    A = stable_plant(4)["A"] / 5
    path = spec("dim n", "data A: (n, n)", "var P: symmetric(n)", "minimize trace(P)", "lmi a: P >= A*P*A' + I")
    solution = lmigen.solve(path, {"A": A}, solver="structured")
    assert (solution.solves, solution.gap is None) == (1, False)
    assert_honest(solution, np.trace(solve_discrete_lyapunov(A, np.eye(4))))


def test_without_a_dual_point_there_is_no_gap_and_the_first_line_says_so(spec, monkeypatch):
    assert str(lmigen.solve(spec(*FLOOR))).splitlines()[0].endswith(": certified")
    for module in (direct, preconditioned):
        monkeypatch.setattr(module, "lower_bound", lambda *_: None)
    solution = lmigen.solve(spec(*FLOOR))
    assert (solution.status, solution.gap) == ("certified", None)
    assert solution.message.startswith("The objective may be far from optimal.")
    for shown in (solution, replace(solution, message=f"Another solver took over. {solution.message}")):
        assert str(shown).splitlines()[0].endswith("certified, but the objective may be far from optimal")


@pytest.mark.parametrize(("goal", "best"), [("minimize x", 3), ("maximize 1 - x", -2)])
def test_an_undecided_result_shows_its_best_objective_as_unchecked(spec, monkeypatch, goal, best):
    path = spec("var x: scalar", goal, "lmi a: x >= 3")
    assert lmigen.solve(path).unchecked_objective is None
    monkeypatch.setattr(PointChecker, "certify", lambda *_: None)
    solution = lmigen.solve(path, solver="structured")
    assert (solution.status, solution.objective, solution.gap) == ("undecided", None, None)
    assert solution.to_dict()["unchecked_objective"] == pytest.approx(best)
    assert "(unchecked" in str(solution)


def test_each_attempt_and_iteration_is_logged(spec, caplog):
    with caplog.at_level(logging.DEBUG, "lmigen.lmi.sdp"):
        solution = lmigen.solve(spec(*FLOOR), solver="structured")
    info, debug = ([r.getMessage() for r in caplog.records if r.levelname == level] for level in ("INFO", "DEBUG"))
    assert f"solve 1 ended after {solution.iterations} iterations: it converged" in info
    assert any(line.startswith("structured from the first start: certified") for line in info)
    assert sum(line.startswith("iteration ") for line in debug) == solution.iterations + 1
