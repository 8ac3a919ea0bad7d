"""The H2 and H∞ norms, against python-control and closed forms."""

import control
import numpy as np
import pytest
from scipy.linalg import block_diag, solve_discrete_lyapunov

from lmigen.control.lti.norms import h2_norm, hinf_norm, supply_peak
from lmigen.control.lti.state_space import StateSpace
from tests.control.lti.systems import STATIC, SYSTEMS, mode, random_system, reference, rescaled, with_dynamics

ALL = SYSTEMS | {f"random {seed}": random_system(seed, order=10, radius=0.98) for seed in range(1, 6)}


def slicot_norm(system):
    pytest.importorskip("slycot")
    return control.linfnorm(reference(system), tol=1e-12)[0]


@pytest.mark.parametrize("name", ALL)
def test_the_h2_norm_is_that_of_the_lyapunov_equation(name):
    A, B, C, D = system = ALL[name]
    expected = np.sqrt(np.trace(C @ solve_discrete_lyapunov(A, B @ B.T) @ C.T + D @ D.T))
    assert h2_norm(system) == pytest.approx(expected, rel=1e-8)


def test_the_h2_norm_is_python_controls():
    assert h2_norm(ALL["random"]) == pytest.approx(control.norm(reference(ALL["random"]), 2), rel=1e-10)


@pytest.mark.parametrize("name", ALL)
def test_the_hinf_norm_is_python_controls(name):
    assert hinf_norm(ALL[name]) == pytest.approx(slicot_norm(ALL[name]), rel=1e-8)


@pytest.mark.parametrize("norm", [h2_norm, hinf_norm])
@pytest.mark.parametrize("name", ALL)
def test_a_norm_does_not_depend_on_units(norm, name):
    A, B, C, D = system = ALL[name]
    expected = pytest.approx(norm(system), rel=1e-8)
    for scales in (np.logspace(-8, 8, len(A)), np.logspace(8, -8, len(A)), np.full(len(A), 1e12)):
        assert norm(rescaled(system, scales)) == expected
    for unit in (1e-12, 1e12):
        assert norm(StateSpace(A, unit * B, C, unit * D)) / unit == expected
        assert norm(StateSpace(A, B, unit * C, unit * D)) / unit == expected


@pytest.mark.parametrize("seed", range(3))
def test_a_state_that_is_driven_only_by_rounding_costs_no_accuracy(seed):
    """The last state sums the difference of two copies of the system, in different units."""
    A, B, C, D = system = random_system(seed, radius=0.98)
    whole = block_diag(A, A, 0.5)
    whole[-1, :6], whole[-1, 6:12] = 1, -1 / 3
    padded = StateSpace(whole, np.vstack([B, 3 * B, [0, 0]]), np.hstack([C, 0 * C, np.ones((3, 1))]), D)
    assert hinf_norm(padded) == pytest.approx(hinf_norm(system), rel=1e-8)


def test_a_very_sharp_resonance_has_its_closed_form():
    system = StateSpace(mode(1 - 1e-7, 1.0), np.eye(2), np.eye(2), np.zeros((2, 2)))
    assert hinf_norm(system) == pytest.approx(1e7, rel=1e-7)
    assert h2_norm(system) == pytest.approx(np.sqrt(2 / (1 - (1 - 1e-7) ** 2)), rel=1e-7)


def test_static_zero_and_empty_systems():
    assert (h2_norm(STATIC), hinf_norm(STATIC)) == pytest.approx((5, 4))
    A, B, C, D = ALL["random"]
    for system in (
        StateSpace(A, 0 * B, C, 0 * D),
        StateSpace(A, B[:, :0], C, D[:, :0]),
        StateSpace(A, B, C[:0], D[:0]),
    ):
        assert (h2_norm(system), hinf_norm(system)) == (0, 0)


@pytest.mark.parametrize("pole", [1.0, -1.0, 1.001, 50.0])
def test_an_unstable_system_has_no_h2_norm(pole):
    with pytest.raises(np.linalg.LinAlgError, match="not stable"):
        h2_norm(with_dynamics(np.diag([0.5, pole])))


@pytest.mark.parametrize("inputs", [1, 3])
def test_an_integrator_has_an_infinite_peak(inputs):
    assert hinf_norm(with_dynamics(np.diag([0.5, 1.0]), inputs=inputs)) == np.inf


def test_the_shortcuts_never_overstate_the_norm():
    system = ALL["random 1"]
    norm = hinf_norm(system)
    assert 0.99 * norm < hinf_norm(system, refine=False) <= norm
    assert norm / 2 < hinf_norm(system, stop_above=norm / 2) <= norm
    assert hinf_norm(system, stop_above=2 * norm) == norm


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("offset", [0.0, 100.0])
def test_the_peak_of_a_passivity_supply_is_that_of_a_dense_sweep(seed, offset):
    system = random_system(seed, inputs=2, outputs=2)
    G = np.moveaxis(reference(system)(np.exp(1j * np.linspace(0, np.pi, 4000))), 2, 0)
    swept = np.linalg.eigvalsh(-G - G.conj().mT).max() - offset
    peak = supply_peak(system, (-offset * np.eye(2), -np.eye(2), np.zeros((2, 2))))
    assert swept - 1e-9 <= peak < swept + 1e-3
