"""The doubling solvers, against scipy's Schur method and the bounded real lemma."""

import numpy as np
import pytest
from scipy.linalg import solve_discrete_are

from lmigen.control.lti.norms import hinf_norm
from lmigen.control.lti.riccati import bounded_real_dare, hinf_dare
from lmigen.control.lti.state_space import StateSpace, spectral_radius
from tests.control.lti.systems import SYSTEMS, random_system, rescaled


def schur_solution(system, controls, regularisation=0.0):
    A, B, C, D = system
    inputs = np.repeat([-1.0, regularisation], [B.shape[1] - controls, controls])
    return solve_discrete_are(A, B, C.T @ C + regularisation * np.eye(len(A)), D.T @ D + np.diag(inputs), s=C.T @ D)


def with_weight_on_w(system, weight):
    """The first input is w."""
    weights = np.r_[weight, np.ones(system.B.shape[1] - 1)]
    return StateSpace(system.A, system.B * weights, system.C, system.D * weights)


def with_norm(system, norm):
    """Strictly proper, and with a small output for each state, so that CᵀC is definite."""
    A, B, C, _ = system
    C = np.vstack([C, 1e-2 * np.eye(len(A))])
    D = np.zeros((len(C), B.shape[1]))
    return StateSpace(A, B * norm / hinf_norm(StateSpace(A, B, C, D)), C, D)


def assert_close(found, expected, rtol):
    np.testing.assert_allclose(found, expected, rtol=0, atol=rtol * abs(expected).max())


PLANTS = SYSTEMS | {"unstable": random_system(1, radius=1.5)}


@pytest.mark.parametrize("name", PLANTS)
def test_without_w_it_is_the_lq_regulator(name):
    A, B, _, _ = system = PLANTS[name]
    solution = hinf_dare(system, B.shape[1], 1e-6)
    assert_close(solution.X, schur_solution(system, B.shape[1], 1e-6), 1e-7)
    assert spectral_radius(A + B @ solution.gain) < 1


@pytest.mark.parametrize("name", [name for name in PLANTS if name != "not minimal"])
def test_the_hinf_solution_is_scipys_and_its_gain_keeps_the_norm_below_one(name):
    A, B, C, D = system = with_weight_on_w(PLANTS[name], 1e-5 if name == "lightly damped" else 1e-3)
    solution = hinf_dare(system, 1, 1e-8)
    assert_close(solution.X, schur_solution(system, 1, 1e-8), 1e-6)
    u = solution.gain
    loop = StateSpace.partition(np.c_[A, B[:, :1]] + B[:, 1:] @ u, np.c_[C, D[:, :1]] + D[:, 1:] @ u)
    assert spectral_radius(loop.A) < 1 and hinf_norm(loop) < 1


def test_an_indefinite_solution_is_refused():
    system = with_weight_on_w(PLANTS["lightly damped"], 1e-3)
    assert np.linalg.eigvalsh(schur_solution(system, 1, 1e-8))[0] < -1
    assert hinf_dare(system, 1, 1e-8) is None


def test_the_factors_complete_the_squares():
    A, B, C, D = system = with_weight_on_w(PLANTS["random"], 0.03)
    solution, rng = hinf_dare(system, 1, 0.0), np.random.default_rng(0)
    x, (w, u), X = rng.standard_normal(len(A)), rng.standard_normal((2, 1)), solution.X
    following, z = A @ x + B @ np.r_[w, u], C @ x + D @ np.r_[w, u]
    u_error = solution.coupling @ np.r_[x, w] + np.linalg.solve(solution.u_scaling, u)
    w_error = np.linalg.solve(solution.w_scaling, w - solution.worst_case_gain @ x)
    assert z @ z - w @ w + following @ X @ following == pytest.approx(x @ X @ x + u_error @ u_error - w_error @ w_error)


@pytest.mark.parametrize("norm", [0.5, 0.999, 1.001, 3.0])
@pytest.mark.parametrize("name", SYSTEMS)
def test_both_solvers_decide_the_bounded_real_lemma(name, norm):
    A, B, C, _ = system = with_norm(SYSTEMS[name], norm)
    factor, solution = bounded_real_dare(A, B @ B.T, C.T @ C), hinf_dare(system, 0, 0.0)
    assert (factor is not None, solution is not None) == (norm < 1, norm < 1)
    if norm < 1:
        for X in (factor @ factor.T, solution.X):
            assert_close(X, schur_solution(system, 0), 1e-5)  # a pole 10⁻⁵ from the circle conditions X badly
            assert_close(C.T @ C + A.T @ X @ np.linalg.solve(np.eye(len(A)) - B @ B.T @ X, A), X, 1e-10)


def test_the_solutions_follow_the_units_of_the_state():
    system, scales = with_norm(SYSTEMS["random"], 0.9), np.logspace(-5, 5, 6)
    A, B, C, _ = scaled = rescaled(system, scales)
    factor = bounded_real_dare(A, B @ B.T, C.T @ C)
    for X in (factor @ factor.T, hinf_dare(scaled, 0, 0.0).X):
        assert_close(X / np.outer(scales, scales), schur_solution(system, 0), 1e-8)


@pytest.mark.parametrize("pole", [1.0, 1.2, 50.0])
def test_an_unstable_mode_that_no_control_reaches_has_no_solution(pole):
    A, B = np.diag([0.5, pole]), np.array([[0.1], [0.0]])
    assert hinf_dare(StateSpace(A, B, np.eye(2), np.zeros((2, 1))), 1, 1e-8) is None
    assert bounded_real_dare(A, B @ B.T, np.eye(2)) is None


@pytest.mark.parametrize(("direct", "solvable"), [(0.9, True), (1.1, False)])
def test_a_static_system_is_decided_by_the_part_of_w_that_u_cannot_cancel(direct, solvable):
    solution = hinf_dare(StateSpace.static(np.array([[5.0, 2.0], [direct, 0.0]])), 1, 0.0)
    assert (solution is not None) == solvable
    assert not solvable or solution.gain == pytest.approx(-2.5)
    assert bounded_real_dare(*np.zeros((3, 0, 0))).shape == (0, 0)
