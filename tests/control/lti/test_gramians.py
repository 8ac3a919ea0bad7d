"""Gramians and balancing, against scipy's Lyapunov solver and closed forms."""

import numpy as np
import pytest
from scipy.linalg import hankel, solve_discrete_lyapunov

from lmigen.control.lti.gramians import balance, balance_factors, gramian, gramian_factor
from tests.control.lti.systems import STATIC, SYSTEMS, random_system, rescaled


def gramians(system):
    A, B, C, _ = system
    return solve_discrete_lyapunov(A, B @ B.T), solve_discrete_lyapunov(A.T, C.T @ C)


def factors(system):
    return gramian_factor(system.A, system.B), gramian_factor(system.A.T, system.C.T)


@pytest.mark.parametrize("decades", [0, 8, -8])
@pytest.mark.parametrize("name", SYSTEMS)
def test_both_forms_solve_the_lyapunov_equation_in_any_units(name, decades):
    expected, _ = gramians(SYSTEMS[name])
    scales = np.logspace(-decades, decades, len(expected))
    A, B, _, _ = rescaled(SYSTEMS[name], scales)
    factor = gramian_factor(A, B)
    for found in (gramian(A, B @ B.T), factor @ factor.T):
        np.testing.assert_allclose(found * np.outer(scales, scales), expected, atol=1e-9 * expected.max())


def test_a_finite_horizon_suits_an_unstable_system():
    assert gramian(np.array([[2.0]]), np.eye(1), doublings=2) == 1 + 4 + 16 + 64


def test_a_static_system_has_empty_gramians():
    assert gramian(STATIC.A, STATIC.A).shape == (0, 0)
    assert len(gramian_factor(STATIC.A, STATIC.B)) == 0


@pytest.mark.parametrize("seed", range(3))
def test_balancing_makes_both_gramians_the_same_diagonal(seed):
    system = random_system(seed)
    basis, inverse, hankel_values = balance(*gramians(system))
    np.testing.assert_allclose(inverse @ basis, np.eye(system.order), atol=1e-10)
    for found in gramians(system.transformed(basis, inverse)):
        np.testing.assert_allclose(found, np.diag(hankel_values), atol=1e-9)


@pytest.mark.parametrize("decades", [0, 4])
def test_the_hankel_values_of_a_finite_impulse_response_are_those_of_its_hankel_matrix(decades):
    A, B, C, D = SYSTEMS["delay"]
    system = type(STATIC)(A, B[:, :1], C[:1], D[:1, :1])
    markov = [(system.C @ np.linalg.matrix_power(A, k) @ system.B).item() for k in range(len(A))]
    expected = np.linalg.svd(hankel(markov), compute_uv=False)
    found = balance_factors(*factors(rescaled(system, np.logspace(-decades, decades, len(A)))), 1e-12)
    np.testing.assert_allclose(found.hankel_values, expected, atol=1e-9 * expected[0])


def test_a_system_that_is_not_minimal_is_balanced_only_with_regularisation():
    system = SYSTEMS["not minimal"]
    with pytest.raises(np.linalg.LinAlgError):
        balance(*gramians(system))
    basis, inverse, hankel_values = balance_factors(*factors(system), 1e-7)
    np.testing.assert_allclose(hankel_values, [1 / (1 - 0.5**2), 0, 0], atol=1e-6)
    balanced = system.transformed(basis, inverse)
    assert (balanced.A[0, 0], balanced.B[0, 0] * balanced.C[0, 0]) == pytest.approx((0.5, 1))
