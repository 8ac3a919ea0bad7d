"""What the C solver itself says, against independent answers and the Python solver."""

import math

import numpy as np
import pytest
from scipy import linalg

import lmigen
from benchmarks.verdicts.judge import Answer, falsehood
from benchmarks.verdicts.trial import draw
from lmigen.api.specs import bound
from lmigen.base.resources import library
from lmigen.lmi.backends.c.problem import traced
from lmigen.lmi.compiler.cache import load_module
from lmigen.lmi.compiler.pipeline import check_spec
from lmigen.lmi.sdp.certificates.feasibility import check_point
from lmigen.lmi.sdp.certificates.outputs import check_guarantees
from lmigen.lmi.sdp.problem.flat import flattened
from tests.lmi.backends.c.sanitised import ADDRESSES, Sanitised, needs_gcc, outcome, sanitised

pytestmark = needs_gcc


def library_data(name):
    """A stable system of order 3, for whichever data the spec declares."""
    rng, dims = np.random.default_rng(1), dict.fromkeys(check_spec(library()[name]).spec.having("dim"), 2) | {"n": 3}
    if name == "noisy_state_feedback":
        X, U = rng.normal(size=(3, 12)), rng.normal(size=(2, 12))
        following = rng.normal(size=(3, 3)) @ X + rng.normal(size=(3, 2)) @ U + 0.01 * rng.normal(size=X.shape)
        return {"X": X, "Xnext": following, "U": U, "energy": 0.01 * np.eye(3)}
    module = load_module(library()[name], dims)
    counts = {key: np.shape(members) for key, members in getattr(module, "FAMILIES", {}).items()}
    data = {key: rng.normal(size=counts.get(key, ()) + shape) for key, (_, shape) in module.DATA.items()}
    for key in data:
        if key.startswith("A"):
            data[key] = 0.15 * data[key] - np.eye(3) * name.endswith(("continuous", "hinf_feedback"))
    return data | PARTICULAR.get(name, {})


PARTICULAR = {
    "h2_norm_continuous": {"D": np.zeros((2, 2))},
    "h2_output_feedback_continuous": {"D11": np.zeros((2, 2))},
    "mixed_h2_hinf_feedback": {"gamma": 5},
    "observer_continuous": {"A": np.diag([1, 2, 3])},
    "observer_discrete": {"A": np.diag([1.5, 2, 3])},
    "passivity_continuous": {"D": 9 * np.eye(2)},
    "passivity_discrete": {"D": 9 * np.eye(2)},
    "pole_region_feedback": {"L": [[-1, 2], [2, -1]], "M": [[0, 1], [0, 0]]},
    "robust_predictive_control": {"W": np.eye(3), "R": np.eye(2), "most": [0.1, 0.2], "x": [1, -0.5, 0.3]},
}
REFUSED = {
    "decay_rate_continuous": "`search rate`",
    "decay_rate_discrete": "`search rate`",
    "largest_invariant_ellipsoid": "`logdet`",
    "mu_upper_bound": "`search ",
    "polytopic_feedback_dependent_continuous": "`search step`",
    "smallest_invariant_ellipsoid": "`search share`",
}
# Their optimum needs a gain without bound, and in doubles the controller passes its check only well before that.
UNSETTLED = {"h2_output_feedback_continuous": 2e-3, "hinf_output_feedback_continuous": 3e-2}


@pytest.mark.parametrize("name", library())
def test_it_agrees_with_python_on_the_library(name):
    if name in REFUSED:
        with pytest.raises(lmigen.InputError, match=REFUSED[name]):
            traced(load_module(library()[name], dict.fromkeys(check_spec(library()[name]).spec.having("dim"), 2)))
        return
    module, checked = bound(name, data := library_data(name), {})
    expected, (status, report, answer) = lmigen.solve(name, data), Sanitised(module, ADDRESSES)(checked)
    assert (status, expected.status) == ("CERTIFIED", "certified")
    if name in UNSETTLED:
        assert not report.settled and abs(answer.objective - expected.objective) < answer.gap
    if expected.objective is not None:
        assert answer.objective == pytest.approx(expected.objective, rel=UNSETTLED.get(name, 2e-4))
    flat = (*flattened(module, checked), answer.values)
    exactly = (*check_point(*flat), *check_guarantees(*flat))
    assert [(each.name, each.holds) for each in exactly] == [(each.name, True) for each in answer.checks]


def test_a_cost_and_its_gain_are_those_of_the_riccati_equation(spec):
    path = spec(
        "dim n, m; data A: (n, n); data B: (n, m); var P: symmetric(n)",
        "maximize trace(P)/3 - 0.1",
        "lmi bellman: [A'*P*A - P + I, *; B'*P*A, B'*P*B + I] >= 0",
        "output K = -inv(B'*P*B + I)*B'*P*A",
        "output Q = inv(P)",
    )
    A, B = np.array([[1.2, 1, 0], [0, 0.9, 1], [0.3, 0, 0.5]]), np.array([[0.0], [0.1], [1]])
    P = linalg.solve_discrete_are(A, B, np.eye(3), np.eye(1))
    status, report, answer = outcome(path, {"A": A, "B": B})
    assert (status, report.settled) == ("CERTIFIED", 1)
    assert 0 <= np.trace(P) / 3 - 0.1 - answer.objective <= answer.gap < 1e-5
    np.testing.assert_allclose(answer.values["K"], -np.linalg.solve(B.T @ P @ B + 1, B.T @ P @ A), rtol=1e-4)
    assert np.array_equal(answer.values["Q"], answer.values["Q"].T)


def test_redundant_equalities_hold_to_rounding(spec):
    path = spec(
        "dim n; data C: symmetric(n); data d: diagonal(n); var X: (n, n); var S: diagonal(n); var idle: scalar",
        "minimize trace(C*X)",
        "lmi mirrored: X == X'; lmi total: trace(X) == 1; lmi copy: S == d; lmi cone: He(X) >= 0",
    )
    C = np.array([[2, 1, 0], [1, 3, 0.5], [0, 0.5, -1]])
    status, report, answer = outcome(path, {"C": C, "d": [1, 2, 3]})
    assert (status, report.settled) == ("CERTIFIED", 1)
    assert answer.objective == pytest.approx(linalg.eigvalsh(C)[0], rel=1e-6)
    assert abs(np.trace(answer.values["X"]) - 1) <= answer.checks[1].tolerance < 1e-14
    assert np.array_equal(answer.values["S"], np.diag([1, 2, 3]))


def test_equalities_that_conflict_or_that_leave_no_interior_are_undecided(spec):
    path = spec(
        "data a, b, c: scalar; var x, y: scalar", "lmi one: x + y == a; lmi two: x + y == b; lmi cone: x + y > c"
    )
    assert outcome(path, {"a": 1, "b": 1, "c": 0.99}).status == "CERTIFIED"
    for data in ({"a": 1, "b": 1 + 1e-11, "c": 0}, {"a": 0.1, "b": 0.1, "c": 0.1}):
        assert not outcome(path, data).report.checked


def test_an_unbounded_objective_has_no_gap(spec):
    path = spec("data a, b: scalar; var x, y: scalar", "minimize x + b*y", "lmi cone: a*x > 1")
    assert outcome(path, {"a": 1, "b": 0}).report.settled
    for data in ({"a": -1, "b": 0}, {"a": 1, "b": 1e-3}, {"a": -1e300, "b": 0}):
        report = outcome(path, data).report
        assert (report.checked, report.settled, report.gap) == (1, 0, math.inf)


def test_each_fault_has_its_status_and_leaves_no_numbers(spec):
    path = spec(
        "dim n; data A: (n, n); data W: symmetric(n); data D: diagonal(n); var P: symmetric(n)",
        "minimize trace(D*P)",
        "lmi positive: P > 0; lmi decrease: A'*P*A - P + W < 0",
    )
    module, good = bound(path, {"A": [[0.5, 1], [0, 0.9]], "W": np.eye(2), "D": np.eye(2)}, {})
    solver = sanitised(module)
    faults = [
        ("NOT_FINITE", {"A": [[0.5, np.nan], [0, 0]]}, 99),
        ("NOT_FINITE", {"W": [[1, 0], [0, -np.inf]]}, 99),
        ("BAD_STRUCTURE", {"W": [[1, 0.5], [0, 1]]}, 99),
        ("BAD_STRUCTURE", {"D": [[1, 0.5], [0.5, 1]]}, 99),
        ("UNDECIDED", {"A": [[1.1, 0], [0, 0]]}, 999),
        ("UNDECIDED", {"A": [[1e200, 0], [0, 0]]}, 99),
        ("ITERATION_LIMIT", {}, 0),
        ("ITERATION_LIMIT", {}, -1),
    ]
    for expected, change, cap in faults:
        status, report, _ = solver(good | change, cap)
        assert (status, report.checked) == (expected, 0) and np.isnan([*solver.solution, report.objective]).all()
    needed = solver(good).report.iterations
    status, report, answer = solver(good, needed - 3)
    assert (status, report.checked, report.iterations) == ("ITERATION_LIMIT", 1, needed - 3)
    assert all(check.holds for check in check_point(module, good, answer.values))
    assert solver(good | {"W": [[1, 1e-17], [0, 1]]}, needed).status == "CERTIFIED"
    solver.arguments = ["upward"]
    assert solver(good).status == "BAD_ARITHMETIC"


def test_it_backs_off_until_the_outputs_meet_the_postconditions(spec):
    path = spec("data a: scalar; var x: scalar; minimize x", "lmi cone: x > 1", "output y = 1/x", "ensure room: y < a")
    _, report, answer = outcome(path, {"a": 0.9})
    assert report.checked and not report.settled and answer.values["y"] < 0.9
    assert outcome(path, {"a": -1}).status == "UNDECIDED"


def test_no_false_verdict_on_problems_with_known_answers(tmp_path):
    """Those of the first seeds that share the commonest spec and sizes, so that one build serves all."""
    groups = {}
    for problem, hidden in map(draw, range(150)):
        data = {name: matrix.astype(float) for name, matrix in hidden.hide(problem.data).items()}
        groups.setdefault((problem.form.text, *map(np.shape, data.values())), []).append((problem, hidden, data))
    checked = []
    for problem, hidden, data in max(groups.values(), key=len):
        (tmp_path / "known.lmi").write_text(problem.form.text, encoding="utf-8")
        _, report, found = outcome(tmp_path / "known.lmi", data)
        checked.append(report.checked)
        if report.checked:
            point, blur = hidden.reveal(found.values), hidden.rounding_error(found.values)
            assert not falsehood(problem, Answer("certified", point, found.objective, found.gap, blur))
    assert set(checked) == {0, 1}
