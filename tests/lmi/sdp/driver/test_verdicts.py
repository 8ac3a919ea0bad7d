"""Problems on which a tolerance, or a solver's word, gives the wrong verdict."""

import numpy as np
import pytest
import scipy.signal

import lmigen

SYSTEM = ("dim n", "data A: (n, n)", "data B: (n, 1)", "data C: (1, n)", "var P: symmetric(n)")
BOUNDED_REAL = (
    *SYSTEM,
    "var g: scalar",
    "minimize g",
    "lmi positive: P >= 0",
    "lmi gain: [He(P*A), P*B, C'; *, -g, 0; *, *, -g] <= 0",
)


def butterworth(order, corner):
    """In companion form. It is stable, and its gain peaks at 1."""
    A, B, C, _ = scipy.signal.tf2ss(*scipy.signal.butter(order, corner, analog=True))
    return {"A": A, "B": B, "C": C}


@pytest.mark.parametrize(("order", "corner"), [(3, 1e4), (4, 1e-2), (6, 300.0), (8, 50.0)])
def test_a_filter_in_companion_form_is_stable_and_has_its_gain(spec, order, corner):
    data = butterworth(order, corner)
    assert lmigen.solve("lyapunov_continuous", data).status == "certified"
    solution = lmigen.solve(spec(*BOUNDED_REAL), data)
    assert solution.status == "certified"
    assert 1 - 1e-9 <= solution.objective <= min(1.001, 1 + 10 * solution.gap + 1e-9)


def test_a_gramian_of_a_slow_filter_is_not_unbounded(spec):
    path = spec(*SYSTEM, "maximize trace(C*P*C')", "lmi gramian: He(A*P) + B*B' >= 0")
    # The integral of 1 / (1 + (w / corner)^8) over all w, over 2 pi.
    assert lmigen.solve(path, butterworth(4, 1e-3)).objective == pytest.approx(1e-3 / (8 * np.sin(np.pi / 8)), rel=1e-4)


def test_a_large_entry_buys_no_violation(spec):
    path = spec(
        "var P: symmetric(2)", "data E: (2, 1)", "maximize trace(P)", "lmi a: E'*P*E >= 2", "lmi b: E'*P*E <= 1"
    )
    assert lmigen.solve(path, {"E": [1, 1]}).status == "infeasible"


def test_a_problem_with_no_solution_but_a_limit_is_not_certified(spec):
    lines = ("var x, y: scalar", "lmi a: [x, 1; 1, y] >= 0", "lmi b: y <= 0")
    assert lmigen.solve(spec(*lines)).status in ("infeasible", "undecided")


def test_a_lossless_plant_stays_passive_when_its_data_is_rounded():
    rng = np.random.default_rng(0)
    M, B = rng.standard_normal((4, 4)), rng.standard_normal((4, 2))
    T = np.eye(4) + M / 20
    data = {"A": np.linalg.solve(T, (M - M.T) @ T), "B": np.linalg.solve(T, B), "C": B.T @ T, "D": np.zeros((2, 2))}
    solution = lmigen.solve("passivity_continuous", data)
    assert solution.status == "certified"
    assert "except passive to within" in solution.message
    np.testing.assert_allclose(solution.values["P"], T.T @ T, atol=1e-9)
    assert lmigen.solve("passivity_continuous", data | {"A": data["A"] + 1e-6 * np.eye(4)}).status == "infeasible"


def test_an_unstable_plant_too_large_to_precondition_is_refuted():
    A = np.random.default_rng(1).standard_normal((33, 33)) / 6
    A -= (np.linalg.eigvals(A).real.max() - 0.1) * np.eye(33)
    assert lmigen.solve("lyapunov_continuous", {"A": A}).status == "infeasible"


def test_an_objective_whose_terms_cancel_is_rounded_once(spec):
    lines = ("var x, y: scalar", "minimize x + y - 1e17", "lmi a: x == 1e17", "lmi b: y == 3")
    assert lmigen.solve(spec(*lines)).objective == 3


def test_a_search_says_when_it_ran_off(spec):
    lines = ("var x: scalar", "search t in (0, inf)", "maximize t", "lmi a: x > 1")
    assert "t ran off to the upper end" in lmigen.solve(spec(*lines)).message
