"""Step responses and settling times, against python-control and closed forms."""

import math

import control
import numpy as np
import pytest

from lmigen.control.lti.state_space import StateSpace
from lmigen.control.lti.steps import settling_time, step_response
from tests.control.lti.systems import STATIC, SYSTEMS, reference, rescaled


def lag(pole):
    return StateSpace(*np.array([pole, 1 - pole, 1.0, 0.0]).reshape(4, 1, 1))


@pytest.mark.parametrize("length", [1, 100, 3000])
@pytest.mark.parametrize("name", SYSTEMS)
def test_the_response_is_python_controls(name, length):
    times, values = step_response(SYSTEMS[name], length)
    assert times[0] == 0 and times[-2] < length <= times[-1] and (np.diff(times) > 0).all()
    expected = control.step_response(reference(SYSTEMS[name]), np.arange(times[-1] + 1), squeeze=False).outputs
    np.testing.assert_allclose(values, np.moveaxis(expected, 2, 0)[times.astype(int)], atol=1e-9 * abs(expected).max())


@pytest.mark.parametrize("decades", [0, 8, -8])
@pytest.mark.parametrize("name", SYSTEMS)
def test_by_default_it_ends_at_the_steady_gain(name, decades):
    A, B, C, D = system = SYSTEMS[name]
    _, values = step_response(rescaled(system, np.logspace(-decades, decades, len(A))))
    np.testing.assert_allclose(values[-1], C @ np.linalg.solve(np.eye(len(A)) - A, B) + D, rtol=1e-6)


@pytest.mark.parametrize("length", [5, math.inf])
def test_a_static_system_has_settled_at_once(length):
    times, values = step_response(STATIC, length)
    assert (values == STATIC.D).all()
    assert settling_time(times, values[:, :, 0]) == 0


@pytest.mark.parametrize("pole", [0.0, 0.5, 0.99, 1 - 1e-7])
def test_the_settling_time_of_a_lag_has_its_closed_form(pole):
    times, values = step_response(lag(pole))
    expected = math.ceil(math.log(0.02) / math.log(pole)) if pole else 1
    assert expected <= settling_time(times, values[:, 0]) <= 1.002 * expected


def test_a_response_that_misses_its_target_never_settles():
    times, values = step_response(lag(0.5))
    assert settling_time(times, values[:, 0], np.ones(1), target=1.01) == 7
    assert settling_time(times, values[:, 0], np.ones(1), target=1.03) == math.inf
