"""One suite of problems with known answers, through each solver."""

import importlib.util
import json

import numpy as np
import pytest
import scipy.io
from scipy.linalg import solve_discrete_are

import lmigen
from lmigen.base import memory
from lmigen.lmi.sdp.solvers import choice as solvers
from lmigen.lmi.sdp.solvers.engine import Iterate

SOLVERS = pytest.mark.parametrize("solver", ["structured", "clarabel", "scs"])
SQUARE = ("dim n", "data A: (n, n)", "var P: symmetric(n)")
LYAPUNOV = (*SQUARE, "lmi positive: P > 0", "lmi decrease: He(P*A) < 0")
LQR = (
    *SQUARE,
    "dim m",
    "data B: (n, m)",
    "var L: (m, n)",
    "var Z: symmetric(m)",
    "minimize trace(P) + trace(Z)",
    "lmi gramian: [P - I, A*P + B*L; *, P] >= 0",
    "lmi effort: [Z, L; *, P] >= 0",
    "output K = L*inv(P)",
)
PLANT = {"A": np.array([[1.2, 1.0, 0], [0, 0.7, 1], [0.1, 0, -0.4]]), "B": np.array([[0.0], [0.2], [1]])}
STABLE = np.array([[-1.0, 3.0], [-2.0, -5.0]])


@SOLVERS
def test_lqr_matches_the_riccati_equation(spec, solver):
    A, B = PLANT.values()
    X = solve_discrete_are(A, B, np.eye(3), np.eye(1))
    solution = lmigen.solve(spec(*LQR), PLANT, solver=solver)
    assert (solution.status, solution.solver) == ("certified", solver)
    assert solution.objective == pytest.approx(np.trace(X), rel=1e-5)
    assert abs(solution.objective - np.trace(X)) <= 2 * solution.gap
    np.testing.assert_allclose(solution.values["K"], -np.linalg.solve(1 + B.T @ X @ B, B.T @ X @ A), rtol=1e-2)


@SOLVERS
def test_zero_does_not_pass_for_a_lyapunov_function(spec, solver):
    P = lmigen.solve(spec(*LYAPUNOV), {"A": STABLE}, solver=solver).values["P"]
    assert np.linalg.eigvalsh(P)[0] > 0 > np.linalg.eigvalsh(P @ STABLE + STABLE.T @ P)[-1]
    assert lmigen.solve(spec(*LYAPUNOV), {"A": [[0.1, 1], [0, -1]]}, solver=solver).status == "infeasible"


@pytest.mark.parametrize("A", [[[0, 1], [-1, 0]], [[0, 0], [0, -1]], [[1e-7, 1], [0, -1]], [[0, 1], [0, 0]]])
def test_a_plant_on_the_edge_is_never_certified(spec, A):
    assert lmigen.solve(spec(*LYAPUNOV), {"A": A}, solver="structured").status == "infeasible"


@pytest.mark.parametrize("coupling", [1e3, 1e6, 1e9])
def test_a_solution_that_must_be_huge_is_found(spec, coupling):
    A = np.array([[-1, coupling, 0], [0, -1, coupling], [0, 0, -1]])
    assert lmigen.solve(spec(*LYAPUNOV), {"A": A}, solver="structured").status == "certified"


@SOLVERS
def test_equalities_hold(spec, solver):
    lines = ("data B, C: (n, 1)", "lmi positive: P > 0", "lmi decrease: He(P*A) <= 0", "lmi coupling: P*B == C")
    data = {"A": np.diag([-1.0, -3.0]), "B": [1, 1], "C": [1, 2]}
    P = lmigen.solve(spec(*SQUARE, *lines), data, solver=solver).values["P"]
    np.testing.assert_allclose(P @ data["B"], data["C"], rtol=1e-12)
    # 1/(s + 1) - 2/(s + 3) is not passive.
    assert lmigen.solve(spec(*SQUARE, *lines), data | {"C": [1, -2]}, solver=solver).status == "infeasible"


def test_an_lmi_with_no_interior_is_solved(spec):
    lines = ("data B, C: (n, 1)", "lmi positive: P >= 0", "lmi passive: [He(P*A), P*B - C; *, 0] <= 0")
    P = lmigen.solve(spec(*SQUARE, *lines), {"A": np.diag([-1.0, -3.0]), "B": [1, 1], "C": [1, 2]}).values["P"]
    np.testing.assert_allclose(P.sum(axis=1), [1, 2], rtol=1e-9)


@SOLVERS
def test_an_unbounded_objective_is_shown_by_a_ray(spec, solver):
    path = spec(*SQUARE, "maximize trace(P)", "lmi decrease: He(P*A) <= -I")
    assert lmigen.solve(path, {"A": STABLE}, solver=solver).status == "unbounded"


@pytest.mark.parametrize(
    ("lines", "status", "objective"),
    [
        (("minimize x", "lmi a: x >= 3"), "certified", 3),
        (("maximize x", "lmi a: x <= 1e12", "lmi b: y > 0"), "certified", 1e12),
        (("maximize x", "lmi a: 1e-9*x <= 1"), "certified", 1e9),
        (("minimize x", "lmi a: [x, 1; 1, y] >= 0"), "certified", 0),
        (("minimize x + y", "lmi a: x == 2", "lmi b: y == -5"), "certified", -3),
        (("minimize x", "lmi a: x >= 1", "lmi b: x <= 1"), "certified", 1),
        (("minimize x - y", "lmi a: x >= 0"), "unbounded", None),
        (("minimize x", "lmi a: x == y"), "unbounded", None),
        (("minimize y", "lmi a: x >= 1", "lmi b: x <= 0"), "infeasible", None),
        (("lmi a: x == 1", "lmi b: 2*x == 3"), "infeasible", None),
        (("lmi a: x == 1", "lmi b: y == 1", "lmi c: x + y > 3"), "infeasible", None),
        (("lmi a: x > y", "lmi b: y > x"), "infeasible", None),
        (("lmi a: [x, y; y, 0] > 0",), "infeasible", None),
        (("lmi a: [x, 1; 1, 0] >= 0",), "infeasible", None),
    ],
)
def test_small_problems_at_the_corners(spec, lines, status, objective):
    solution = lmigen.solve(spec("var x, y: scalar", *lines), solver="structured")
    assert solution.status == status
    assert solution.objective == (None if objective is None else pytest.approx(objective, rel=1e-6, abs=1e-5))


def test_a_search_finds_the_decay_rate(spec):
    lines = ("search t in (0, inf)", "maximize t", "lmi normal: P >= I", "lmi decay: He(P*A) + 2*t*P <= 0")
    solution = lmigen.solve(spec(*SQUARE, *lines), {"A": STABLE})
    assert solution.objective == solution.values["t"] == pytest.approx(3, rel=1e-4)
    assert solution.gap is None


def test_a_search_passes_a_local_minimum(spec):
    """The quartic's minima are near 1 and near -2, where it is lower."""
    path = spec("var x: scalar", "search t in [-5, 5]", "minimize x", "lmi a: x >= (t - 1)^2*(t + 2)^2 + t/2")
    t = np.linspace(-5, 5, 200_001)
    assert lmigen.solve(path).objective == pytest.approx(((t - 1) ** 2 * (t + 2) ** 2 + t / 2).min(), rel=1e-6)


def test_two_scalars_are_searched_together(spec):
    lines = ("search a in (0, inf)", "search b in [0, 1]", "minimize x", "lmi c: x >= a/3 + 3/a + (b - 0.3)^2")
    assert lmigen.solve(spec("var x: scalar", *lines)).objective == pytest.approx(2, rel=1e-5)


def test_a_search_that_finds_nothing_claims_nothing(spec):
    solution = lmigen.solve(spec("var x: scalar", "search t in [0, 1]", "lmi a: x > t", "lmi b: x < t - 1"))
    assert solution.status == "undecided"
    assert "narrow the range" in solution.message


def test_limits_end_a_solve_with_no_claim(spec):
    cut = lmigen.solve(spec(*LQR), PLANT, solver="structured", max_iterations=1)
    assert (cut.status, cut.values) == ("undecided", {})
    assert "1 iterations" in cut.message
    assert "time limit" in lmigen.solve(spec(*LQR), PLANT, time_limit=1e-9).message
    with pytest.raises(lmigen.InputError, match="positive"):
        lmigen.solve(spec(*LQR), PLANT, time_limit=0)


def test_a_lying_solver_is_caught_and_the_fallback_answers(spec, monkeypatch):
    def liar(program, start):
        duals = tuple(np.eye(lmi.size) for lmi in program.lmis)
        yield Iterate(np.zeros(program.layout.size), 0.0, False, 1.0, 0.0, np.inf, duals)
        yield Iterate(np.zeros(program.layout.size), 0.0, True, 0.0, 0.0, 0.0, duals)

    monkeypatch.setattr(solvers, "iterates", liar)
    assert lmigen.solve(spec(*LYAPUNOV), {"A": STABLE}, solver="structured").status == "undecided"
    solution = lmigen.solve(spec(*LYAPUNOV), {"A": STABLE})
    assert (solution.status, solution.solver) == ("certified", "clarabel")


def test_a_problem_too_large_for_memory_is_refused_with_the_estimate(spec, monkeypatch):
    monkeypatch.setattr(memory, "bytes_installed", lambda: 4e9)
    with pytest.raises(lmigen.InputError, match=r"45,150 unknowns and needs about \d+\.\d GB"):
        lmigen.solve(spec(*LYAPUNOV), {"A": -np.eye(300)})


@pytest.mark.parametrize(("name", "words"), [("clarable", "Did you mean clarabel"), ("osqp", "cannot solve LMIs")])
def test_a_wrong_solver_is_named(spec, name, words):
    with pytest.raises(lmigen.InputError, match=words):
        lmigen.solve(spec(*LYAPUNOV), {"A": STABLE}, solver=name)


def test_mosek_without_a_licence_says_so(spec, monkeypatch, tmp_path):
    monkeypatch.setenv("MOSEKLM_LICENSE_FILE", str(tmp_path / "none.lic"))
    words = "no valid licence" if importlib.util.find_spec("mosek") else r"lmigen\[mosek\]"
    with pytest.raises(lmigen.InputError, match=words):
        lmigen.solve(spec(*LYAPUNOV), {"A": STABLE}, solver="mosek")


def test_each_kind_of_data_file_gives_the_same_answer(spec, tmp_path):
    path = spec(*LQR)
    (tmp_path / "a.json").write_text(json.dumps({name: value.tolist() for name, value in PLANT.items()}), "utf-16")
    np.savez(tmp_path / "a.npz", **PLANT)
    scipy.io.savemat(tmp_path / "a.mat", PLANT)
    for file in ("a.json", "a.npz", "a.mat"):
        assert lmigen.solve(path, tmp_path / file).objective == pytest.approx(lmigen.solve(path, PLANT).objective)


@pytest.mark.parametrize(
    ("content", "words"),
    [(b'{"A": 1, "A": 2}', "A is given twice"), (b"[1]", "must name"), (b"{A", "JSON"), (b"PK\x03\x04", "damaged")],
)
def test_a_bad_data_file_is_refused(spec, tmp_path, content, words):
    (tmp_path / "data").write_bytes(content)
    with pytest.raises(lmigen.InputError, match=words):
        lmigen.solve(spec(*LYAPUNOV), tmp_path / "data")


@pytest.mark.parametrize("seed", range(12))
def test_a_planted_optimum_is_found_in_any_units(spec, seed):
    """S and Z are complementary, and the data is built around them. Rows and unknowns differ by up to 10⁸."""
    rng, n = np.random.default_rng(seed), 5
    rows, units, x = 10 ** rng.uniform(-2, 2, n), 10 ** rng.uniform(-4, 4, 3), rng.standard_normal(3)
    primal, dual = np.split(np.linalg.qr(rng.standard_normal((n, n)))[0], [4], axis=1)
    S, Z, F = primal @ primal.T, dual @ dual.T, rng.standard_normal((3, n, n))
    F = F + F.transpose(0, 2, 1)
    cost, scale = np.tensordot(F, Z), np.outer(rows, rows)
    data = {f"F{k + 1}": scale * F[k] * units[k] for k in range(3)} | {"F0": scale * (S - np.tensordot(x, F, 1))}
    data |= {f"c{k + 1}": cost[k] * units[k] for k in range(3)}
    lines = ("dim n", "data F0, F1, F2, F3: symmetric(n)", "data c1, c2, c3: scalar", "var x, y, z: scalar")
    lines += ("lmi a: F0 + x*F1 + y*F2 + z*F3 >= 0",)
    solution = lmigen.solve(spec(*lines, "minimize c1*x + c2*y + c3*z"), data, solver="structured")
    assert solution.objective == pytest.approx(cost @ x, rel=1e-5)
    below = f"lmi b: c1*x + c2*y + c3*z <= {cost @ x - 1e-3:.9f}"
    assert lmigen.solve(spec(*lines, below), data, solver="structured").status == "infeasible"
