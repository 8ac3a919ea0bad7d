"""Frequency responses and grids, against python-control and closed forms."""

import numpy as np
import pytest

from lmigen.control.lti.frequency import frequency_grid, frequency_response, popov_function, singular_values
from lmigen.control.lti.state_space import StateSpace, spectral_radius
from tests.control.lti.systems import STATIC, SYSTEMS, mode, reference, rescaled

FREQUENCIES = np.r_[0, 1e-6, 0.7, np.linspace(0.01, np.pi, 20)]


@pytest.mark.parametrize("decades", [0, 8])
@pytest.mark.parametrize("name", SYSTEMS)
def test_the_response_is_python_controls_in_any_units_of_the_state(name, decades):
    system = SYSTEMS[name]
    expected = np.moveaxis(reference(system)(np.exp(1j * FREQUENCIES), squeeze=False), 2, 0)
    found = frequency_response(rescaled(system, np.logspace(-decades, decades, system.order)), FREQUENCIES)
    np.testing.assert_allclose(found, expected, rtol=1e-8)


def test_a_static_system_has_a_constant_response():
    response = frequency_response(STATIC, FREQUENCIES)
    assert (response == STATIC.D).all()
    assert (singular_values(response) == [4, 3]).all()


def test_the_response_is_nan_only_at_a_pole():
    integrator = StateSpace(*np.array([1.0, 1.0, 1.0, 0.0]).reshape(4, 1, 1))
    gains = singular_values(frequency_response(integrator, np.array([0, np.pi])))
    np.testing.assert_allclose(gains, [[np.nan], [0.5]])


def test_no_frequencies_give_an_empty_response():
    assert frequency_response(SYSTEMS["random"], np.zeros(0)).shape == (0, 3, 2)


@pytest.mark.parametrize("damping", [1e-2, 1e-4, 1e-6])
@pytest.mark.parametrize("angle", [1e-3, 1.0, 3.1])
def test_the_grid_resolves_a_resonance(damping, angle):
    radius = 1 - damping * min(1, 10 * angle)
    system = StateSpace(mode(radius, angle), np.eye(2), np.eye(2), np.zeros((2, 2)))
    grid = frequency_grid(system.poles())
    assert 0 < grid[0] < angle / 10 and grid[-1] == np.pi and (np.diff(grid) > 0).all()
    assert singular_values(frequency_response(system, grid)).max() == pytest.approx(1 / (1 - radius), rel=1e-2)


def test_the_popov_function_is_the_supply_of_a_sinusoid():
    rng = np.random.default_rng(0)
    supply = rng.standard_normal((5, 5))
    supply += supply.T
    response = frequency_response(SYSTEMS["random"], FREQUENCIES)
    found = popov_function(response, supply[:2, :2], supply[:2, 2:], supply[2:, 2:])
    for G, value in zip(response, found, strict=True):
        signals = np.vstack([np.eye(2), G])
        np.testing.assert_allclose(value, signals.conj().T @ supply @ signals)


def test_the_spectral_radius_of_an_empty_and_of_an_invalid_matrix():
    assert spectral_radius(mode(0.8, 1.0)) == pytest.approx(0.8)
    assert spectral_radius(np.zeros((0, 0))) == 0
    assert spectral_radius(np.array([[np.nan]])) == np.inf
