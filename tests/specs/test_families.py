"""The library's specs with families, regions, volumes and complex data, each against an answer found without LMIs."""

import numpy as np
import pytest
from scipy import linalg, optimize

import lmigen
from tests.specs.answers import growth, solved

TIMES = pytest.mark.parametrize("time", ["discrete", "continuous"])


def pair(time, size):
    """Two vertices. Their hull is stable for size < 2, and a common Lyapunov function exists for size < 1."""
    upper = np.array([[0.0, size], [0.0, 0.0]])
    if time == "discrete":
        return [upper, upper.T]
    return [2 * upper - np.eye(2), -2 * upper.T - np.eye(2)]


@TIMES
def test_a_dependent_lyapunov_function_serves_where_no_common_one_does(time):
    def status(kind, size):
        return lmigen.solve(f"polytopic_stability_{kind}_{time}", {"A": pair(time, size)}).status

    assert max(growth(t * A + (1 - t) * B, time) for A, B in [pair(time, 1.1)] for t in np.linspace(0, 1, 51)) < 0
    assert [status("common", 0.98), status("common", 1.02), status("dependent", 1.1)] == [
        "certified",
        "infeasible",
        "certified",
    ]
    unstable = [np.eye(2) * (1.01 if time == "discrete" else 0.01), *pair(time, 0.5)]
    assert lmigen.solve(f"polytopic_stability_dependent_{time}", {"A": unstable}).status == "infeasible"


@TIMES
@pytest.mark.parametrize("kind", ["common", "dependent"])
def test_one_gain_stabilises_the_hull(time, kind):
    generator = np.random.default_rng(1)
    A = 1.2 * np.eye(2) + np.eye(2, k=1) + 0.05 * generator.normal(size=(6, 2, 2))
    B = np.array([[0.0], [1.0]]) + 0.05 * generator.normal(size=(6, 2, 1))
    K = solved(f"polytopic_feedback_{kind}_{time}", {"A": A, "B": B}).values["K"]
    for weights in generator.dirichlet(np.full(6, 0.2), 50):
        assert growth(np.tensordot(weights, A + B @ K, 1), time) < 0


def test_a_gain_exists_for_poles_less_than_two_apart():
    plants = [{"A": [3.0, 4.0, 3.0 + width], "B": [1.0] * 3} for width in (1.99, 2.01)]
    statuses = [lmigen.solve("polytopic_feedback_common_discrete", each).status for each in plants]
    assert statuses == ["certified", "infeasible"]


def test_poles_lie_in_the_region():
    A, B = np.array([[0, 2, 0], [-2, 0.2, 1], [0.5, 0, 1]]), np.array([[0], [1], [0.3]])
    sine, cosine = np.sin(0.4), np.cos(0.4)
    L = linalg.block_diag([[-2, 3], [3, -2]], np.zeros((2, 2)))
    M = linalg.block_diag([[0, 1], [0, 0]], [[sine, cosine], [-cosine, sine]])
    poles = linalg.eigvals(A + B @ solved("pole_region_feedback", {"A": A, "B": B, "L": L, "M": M}).values["K"])
    assert abs(poles + 3).max() < 2 and abs(np.angle(-poles)).max() < 0.4


def test_mixed_feedback_meets_its_limit_and_without_one_is_the_regulator():
    A, B, C = np.array([[0, 1], [-1, 0.2]]), np.array([[0.0], [1.0]]), np.array([[1.0, 0.0]])
    data = {"A": A, "B1": np.eye(2), "B": B, "C1": C, "D11": [[0, 0]], "D12": [[0]]}
    data |= {"C2": np.eye(3, 2), "D22": np.eye(3)[:, 2:]}
    best = np.trace(linalg.solve_continuous_are(A, B, np.eye(2), 1))
    assert solved("mixed_h2_hinf_feedback", data | {"gamma": 1e3}).objective == pytest.approx(best, rel=1e-4)
    tight = solved("mixed_h2_hinf_feedback", data | {"gamma": 1.0})
    K = tight.values["K"]
    peak = max(np.linalg.norm(C @ np.linalg.inv(1j * w * np.eye(2) - A - B @ K)) for w in np.linspace(0, 10, 500))
    cost = np.trace(linalg.solve_continuous_lyapunov((A + B @ K).T, -np.eye(2) - K.T @ K))
    assert peak < 1 and best < cost <= tight.objective


@TIMES
def test_the_observer_is_kalmans(time):
    A, C = np.array([[1.0, 0.5], [-0.3, 0.8]]), np.array([[1.0, 0.0]])
    riccati = linalg.solve_discrete_are if time == "discrete" else linalg.solve_continuous_are
    X = riccati(A.T, C.T, np.eye(2), 0.25)
    gain = A @ X @ C.T / (C @ X @ C.T + 0.25) if time == "discrete" else X @ C.T / 0.25
    solution = solved(f"observer_{time}", {"A": A, "B": np.eye(2, 3), "C": C, "D": [[0, 0, 0.5]]})
    assert solution.objective == pytest.approx(np.trace(X), rel=1e-4)
    np.testing.assert_allclose(solution.values["L"], gain, rtol=1e-2)


def test_the_largest_ellipsoid_of_decoupled_states():
    """x+ = 3x + u with |u| <= 1 holds |x| < 1/2. The stable state is held by its limit alone."""
    data = {"A": np.diag([3, 0.5]), "B": [[1], [0]], "F": [[0.1, 0], [0, 0.25]], "most": [[1]]}
    solution = solved("largest_invariant_ellipsoid", data)
    assert solution.objective == pytest.approx(np.log(0.25 * 16), abs=1e-5)


def test_the_smallest_ellipsoid_of_a_scalar_system_is_its_reachable_set():
    assert solved("smallest_invariant_ellipsoid", {"A": [[0.6]], "B": [[2]]}).objective == pytest.approx(25, rel=1e-4)


def test_mu_of_a_scalar_and_a_full_block():
    generator = np.random.default_rng(3)
    M = generator.normal(size=(3, 3)) + 1j * generator.normal(size=(3, 3))

    def excess(mu):
        points = mu * np.exp(2j * np.pi * np.arange(1000) / 1000)[:, None, None]
        closed = M[2:, 2:] + M[2:, :2] @ np.linalg.inv(points * np.eye(2) - M[:2, :2]) @ M[:2, 2:]
        return abs(closed).max() - mu

    best = optimize.brentq(excess, 1.001 * abs(linalg.eigvals(M[:2, :2])).max(), 10)
    data = {"M": M, "repeated": linalg.block_diag(np.ones((2, 2)), 0), "full": [[0, 0, 1]]}
    assert solved("mu_upper_bound", data).objective == pytest.approx(best, rel=1e-3)


def test_predictive_control_is_the_regulator_until_a_limit_binds():
    A, B, x = np.array([[1, 0.1], [0, 0.99]]), np.array([[0], [0.1]]), np.array([1.0, 0.0])
    data = {"A": [A], "B": [B], "W": np.eye(2), "R": [[1]], "F": [[0, 0.01]], "most": [100], "x": x}
    best = x @ linalg.solve_discrete_are(A, B, np.eye(2), 1) @ x
    assert solved("robust_predictive_control", data).objective == pytest.approx(best, rel=1e-4)
    vertices = [A, A - np.diag([0, 0.2])]
    solution = solved("robust_predictive_control", data | {"A": vertices, "B": [B, B], "F": [[0, 4]], "most": [0.3]})
    K, cost = solution.values["K"], 0.0
    for vertex in np.random.default_rng(0).integers(0, 2, 2000):
        u = K @ x
        cost, x = cost + x @ x + u @ u, vertices[vertex] @ x + B @ u
        assert abs(u) <= 0.3 and abs(4 * x[1]) <= 1
    assert best < cost < solution.objective
