"""The C solver's gap against known optima, in any units, and where the unknowns have directions that change nothing."""

import itertools
import math
import subprocess

import numpy as np
import pytest
from scipy import linalg

import lmigen
from lmigen.api.specs import bound
from lmigen.lmi.backends.c import binding, calling
from tests.lmi.backends.c.sanitised import Sanitised, needs_gcc, outcome, sanitised

pytestmark = needs_gcc
UNITS = (1e-15, 1e-6, 1, 1e7, 1e15)
NEAREST = "data a: scalar; var x: scalar; minimize abs(x - a); lmi least: x > 2"
LQR = (
    "dim n, m, T; data X0, X1: (n, T); data U0: (m, T); data C: (n, T)",
    "var Q: (T, n); var P: symmetric(n); var V: symmetric(m)",
    "minimize trace(P) + trace(V) + trace(C*Q)",
    "lmi tie: X0*Q == P; lmi effort: [V, U0*Q; *, P] >= 0; lmi gramian: [P - I, X1*Q; *, P] >= 0",
)
PROGRAM = "dim m, n; data A: (m, n); data b: (m, 1); data c: (1, n); var x: (n, 1); minimize c*x; lmi rows: A*x .>= b"


def recording(seed, n=3, m=1, samples=9):
    """Exact data of a random plant, and its LQR cost."""
    rng = np.random.default_rng(seed)
    A, B, U, X = 0.5 * rng.normal(size=(n, n)), rng.normal(size=(n, m)), rng.normal(size=(m, samples)), [np.ones(n)]
    for u in U.T:
        X.append(A @ X[-1] + B @ u)
    X = np.array(X).T
    cost = np.trace(linalg.solve_discrete_are(A, B, np.eye(n), np.eye(m)))
    return {"X0": X[:, :-1], "X1": X[:, 1:], "U0": U, "C": np.zeros((n, samples))}, cost


def test_data_driven_lqr_has_the_riccati_cost_in_any_units_of_the_samples(spec):
    solver = Sanitised(bound(spec(*LQR), recording(0)[0], {})[0])
    for seed in range(20):
        data, cost = recording(seed)
        units = 10.0 ** np.random.default_rng(seed).uniform(-15, 15, 9) if seed % 2 else 1
        status, report, _ = solver({name: matrix * units for name, matrix in data.items()})
        assert (seed, status, report.settled) == (seed, "CERTIFIED", 1)
        assert -1e-9 * cost < report.objective - cost <= report.gap + 1e-9 * cost

    data, cost = recording(0)
    seen = solver(data | {"C": data["X0"]}).report  # trace(P) once more
    assert seen.settled and cost < seen.objective < 2 * cost
    falling = solver(data | {"C": 1e-9 * np.eye(3, 9)}).report
    assert (falling.checked, falling.settled, falling.gap) == (1, 0, math.inf)


def test_dependent_columns_keep_the_optimum_unless_the_cost_tells_them_apart(spec):
    rng, path = np.random.default_rng(0), spec(PROGRAM)
    for _ in range(10):
        A = rng.normal(size=(3, 2)) @ rng.normal(size=(2, 4)) * 10.0 ** rng.uniform(-15, 15, 4)
        b, multipliers = A @ (rng.normal(size=(4, 1)) / abs(A).max(0)[:, None]), np.array([[1.0, 2, 0]])
        b[2] -= 1
        data = {"A": A, "b": b, "c": multipliers @ A}
        report = outcome(path, data).report
        assert report.settled and abs(report.objective - (multipliers @ b).item()) <= report.gap + 1e-12
        report = outcome(path, data | {"c": data["c"] * [1, 1, 1, 1 + 1e-9]}).report
        assert (report.checked, report.settled, report.gap) == (1, 0, math.inf)


def test_no_gap_hides_a_distant_optimum_in_any_units(spec):
    """Minimise x - slope*y over x >= 1 and 0 <= y <= far."""
    path, rng, settled = spec(PROGRAM), np.random.default_rng(0), []
    for far, gain, cost in itertools.product((1, 1e8, 1e16, 1e24, 1e40), (1e-2, 1e3), UNITS):
        rows, columns = 10.0 ** rng.uniform(-15, 15, (3, 1)), 10.0 ** rng.uniform(-15, 15, 2)
        A, b, c = np.array([[1, 0], [0, 1], [0, -1]]), np.array([[1], [0], [-far]]), np.array([[1, -gain / far]])
        report = outcome(path, {"A": rows * A * columns, "b": rows * b, "c": cost * c * columns}).report
        assert report.checked and report.objective / cost - (1 - gain) <= report.gap / cost + 1e-10
        assert not report.settled or report.objective / cost == pytest.approx(1 - gain, rel=2e-4)
        settled.append(report.settled)
    assert all(settled[:20]) and sum(settled) >= 40


def planted(rng, n=4, unknowns=5):
    """Data with a complementary primal and dual point, in random units and often far from zero; and the optimum."""
    F = rng.normal(size=(unknowns, n, n))
    F += F.transpose(0, 2, 1)
    F[0] = np.eye(n)  # so that there is an interior
    if rng.random() < 0.3:
        F[-1] = F[1] - F[2]
    basis, rank = linalg.qr(rng.normal(size=(n, n)))[0], rng.integers(1, n)
    S, Z = basis[:, :rank] @ basis[:, :rank].T, basis[:, rank:] @ basis[:, rank:].T
    x = rng.normal(size=unknowns) * 10.0 ** rng.choice([0, 0, 4, 8])
    c, constant = np.tensordot(F, Z), S - np.tensordot(x, F, 1)
    rows, units, cost = (2.0 ** rng.integers(-50, 51, size) for size in ((n, 1), unknowns, ()))
    data = {"F": rows * F * rows.T * units[:, None, None], "G": rows * constant * rows.T, "c": cost * c * units}
    return data, cost * (c @ x), cost * (abs(c) @ abs(x))


def test_the_gap_covers_the_planted_optimum_of_random_programs(spec):
    path = spec(
        "dim n, N; data F[N]: symmetric(n); data G: symmetric(n); data c[N]: scalar; var x[N]: scalar",
        "minimize sum(c[k]*x[k] for k in 1..N); lmi cone: G + sum(x[k]*F[k] for k in 1..N) >= 0",
    )
    settled = 0
    for seed in range(40):
        data, optimum, terms = planted(np.random.default_rng(seed))
        report = outcome(path, data).report
        assert not report.checked or abs(report.objective - optimum) <= report.gap + 1e-13 * terms, seed
        assert not report.settled or abs(report.objective - optimum) <= 1e-4 * abs(optimum), seed
        settled += report.settled
    assert settled >= 38


def test_a_distant_constraint_does_not_make_a_large_gap_negligible(spec):
    for far in (1e6, 1e20, 1e30, 1e60):
        report = outcome(spec(PROGRAM), {"A": [[1], [-1]], "b": [[1e-3], [-far]], "c": [[1]]}).report
        assert report.objective - 1e-3 <= report.gap + 1e-15
        assert report.settled or far > 1e20
        assert not report.settled or report.objective == pytest.approx(1e-3, rel=2e-4)


@pytest.mark.parametrize("unit", UNITS)
def test_a_norm_has_its_gap_whatever_the_unit_of_the_output(unit):
    """The second state is never excited, so the feasible set is unbounded, and the dual has no interior."""
    data = {"A": np.diag([0.5, 0.9]), "B": [[1], [0]], "C": [[unit, unit]], "D": [[0]]}
    report = outcome("hinf_norm_discrete", data).report
    assert report.settled and 0 <= report.objective - 2 * unit <= report.gap + 1e-12 * unit


def test_the_example_warns_in_its_first_line_and_python_falls_back(spec, tmp_path, monkeypatch):
    path = spec("data a: scalar; var x, y: scalar; minimize x + a*y; lmi least: x > 2")
    files = lmigen.generate_c(path, {}, tmp_path / "out").files
    subprocess.run(["gcc", *(file for file in files if str(file).endswith(".c")), "-lm"], cwd=tmp_path, check=True)
    for a, warns in (("0", False), ("1e-30", True)):
        said = subprocess.run([tmp_path / "a.out"], input=a, capture_output=True, text=True).stdout.splitlines()
        assert said[0].startswith("certified")
        assert ("may be far from optimal" in said[0], said[1].endswith("gap inf")) == (warns, warns)
    monkeypatch.setattr(calling, "compiled", sanitised)
    found = lmigen.solve(path, {"a": 1e-3}, solver="c")
    assert found.status == "unbounded" and "took over" in found.message


def test_the_gap_covers_the_distance_to_a_far_target(spec):
    for a in (1e3, 1e12, 1e16, 1e20, 1e60):
        report = outcome(spec(NEAREST), {"a": a}).report
        assert report.checked and report.objective <= report.gap + 1e-14 * a
        assert report.settled or a > 1e12


def test_coefficients_that_rounding_has_lost_support_no_gap(spec):
    """With a or b at 1e20, its sum in brackets is 1, but 0 in doubles. So the optimum is 1, and seems to be 2."""
    path = spec(
        "data a, b: scalar; var x, y: scalar; minimize x + (b + b*1e-20 - b)*y",
        "lmi least: x + (a + a*1e-20 - a)*y > 2; lmi below: y < 1; lmi above: y > -1",
    )
    assert outcome(path, {"a": 0, "b": 0}).report.settled
    for name in "ab":
        report = outcome(path, {"a": 0, "b": 0} | {name: 1e20}).report
        assert (report.settled, report.gap) == (0, math.inf)


def test_an_unsettled_point_is_kept_with_a_warning_if_no_solver_does_better(spec, monkeypatch):
    monkeypatch.setattr(calling, "compiled", sanitised)
    path = spec("data a: scalar; var x: scalar; minimize x", "lmi cone: x > 1", "output y = 1/x", "ensure small: y < a")
    worse = lmigen.Solution(name="worse", status="certified", message="", objective=1e9)
    for fallback in (worse, lmigen.Solution(name="none", status="undecided", message="")):
        monkeypatch.setattr(binding, "solve_checked", lambda *_, result=fallback: result)
        found = lmigen.solve(path, {"a": 0.9}, solver="c")
        assert (found.status, found.solver) == ("certified", "c")
        assert "far from optimal" in str(found).splitlines()[0] and found.objective - found.gap <= 1 / 0.9
