"""The search for a tuning, against polynomial arithmetic on known plants and against sampled plants of a set."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.linalg import block_diag
from scipy.signal import cont2discrete, dlsim, ss2tf, tf2ss

from lmigen import Pid, PlantSet
from lmigen.base.budget import Budget
from lmigen.control.design.goal import Objective
from lmigen.control.lti.state_space import StateSpace
from lmigen.control.synthesis.pid import pid_controller, series_form
from lmigen.control.synthesis.task import Task
from lmigen.control.synthesis.tuning.certification import certified_bandwidth, tune_controller
from lmigen.control.synthesis.tuning.robust_loop import RobustLoop, TrackingPlant
from lmigen.control.synthesis.tuning.search import Specification
from lmigen.control.synthesis.tuning.setpoints import SetpointWeights

PLANTS = {
    "lags": ([-2], [100, 25, 1]),
    "integrating": ([0.1], [4, 1, 0]),
    "resonant": ([0.09], [1, 0.03, 0.09]),
    "unstable": ([1], [40, -1]),
}
ANGLES = np.geomspace(1e-4, np.pi, 3000)


def polynomials(name):
    num, den, _ = cont2discrete(PLANTS[name], 1.0)
    return num[0, 1:], np.r_[den, 0.0]  # one sample late


def plant_set(A, B, C, spread):
    """Build the errors e = r - C x, with each control's gain uncertain by this fraction."""
    (n, m), p = B.shape, len(C)
    errors = {"C1": -C, "D1": np.eye(p), "E": np.zeros((p, m)), "C": -C, "F": np.eye(p)}
    channel = {"G": spread * B, "Wx": np.zeros((m, n)), "Ww": np.zeros((m, p)), "Wu": np.eye(m)}
    return PlantSet(A=A, B1=np.zeros((n, p)), B=B, **errors, **channel)


def single_loop(name):
    return plant_set(*tf2ss(*polynomials(name))[:3], spread=0.05)


def tuned(plants, structure, noise_gain=30.0):
    limits = np.full(plants.B.shape[1], np.inf), np.full(plants.B.shape[1], noise_gain)
    spec = Specification(structure, 1.6, StateSpace.static(np.eye(1)), *limits)
    return tune_controller(Task(plants, Objective("hinf", multiplier="dynamic")), spec, Budget())


def true_sensitivity(name, controller, gain=1.0):
    (num, den), (k_num, k_den) = polynomials(name), ss2tf(*controller)
    free = np.polymul(den, k_den)
    closed = np.polyadd(free, gain * np.polymul(num, k_num[0]))
    assert abs(np.roots(closed)).max() < 1
    return abs(np.polyval(free, np.exp(1j * ANGLES)) / np.polyval(closed, np.exp(1j * ANGLES)))


@pytest.mark.parametrize("name", PLANTS)
def test_each_structure_uses_the_peak_and_a_richer_one_is_no_worse(name):
    errors = []
    for structure in ("pi", "pid", None):
        found = tuned(single_loop(name), structure)
        peak = max(true_sensitivity(name, found.found.controller, gain).max() for gain in (0.95, 1.05))
        assert not found.eased and 1.45 < peak <= found.found.bound <= 1.6 < 1.01 * found.found.bound
        errors.append(found.trial.loop.load_error)
    assert errors[2] <= 1.01 * errors[1] < 0.95 * errors[0]


def test_a_resonance_that_the_first_grid_misses_does_not_cost_the_peak():
    found = tuned(replace(single_loop("resonant"), G=0.002 * single_loop("resonant").B), "pi")
    assert 1.58 < found.found.bound <= 1.6


def test_the_noise_gain_of_a_pid_is_limited():
    controller = tuned(single_loop("lags"), "pid", noise_gain=2.0).found.controller
    k_num, k_den = ss2tf(*controller)
    z = np.exp(1j * ANGLES)
    effort = abs(np.polyval(k_num[0], z) / np.polyval(k_den, z)) * true_sensitivity("lags", controller)
    assert np.sqrt(np.trapezoid(effort**2, ANGLES) / np.pi) == pytest.approx(2.0, rel=0.01)


def test_the_certified_bandwidth_is_just_below_that_of_the_slowest_plant():
    controller = pid_controller([Pid.standard(-0.5, 20)])
    slowest = ANGLES[(true_sensitivity("lags", controller, 0.95) > 0.5**0.5).argmax()]
    assert 0.95 * slowest < certified_bandwidth(single_loop("lags"), controller) < slowest


@pytest.mark.parametrize("loops", [2, 3])
def test_the_bound_at_a_frequency_is_that_of_the_worst_complex_plant(loops):
    rng = np.random.default_rng(loops)
    plants = plant_set(
        0.9 * np.eye(loops), 0.1 * np.eye(loops) + 0.03 * rng.normal(size=(loops, loops)), np.eye(loops), 0.2
    )
    loop = RobustLoop(TrackingPlant(plants), pid_controller([Pid(2, 0.5)] * loops))
    at = loop.distances.argmin()
    z = np.exp(1j * loop.plant.frequencies[at])
    deltas = np.linalg.qr(rng.normal(size=(20000, loops, loops, 2)) @ [1, 1j])[0] * np.exp(
        2j * np.pi * rng.random((20000, 1, loops))
    )
    L = (plants.B + plants.G @ deltas) / (z - 0.9) * (2 + 0.5 / (z - 1))
    worst = np.linalg.norm(np.linalg.inv(np.eye(loops) + L), 2, axis=(1, 2)).max()
    assert worst <= 1 / loop.distances[at] < 1.01 * worst


def test_more_controls_than_errors_share_the_work():
    plants = plant_set(np.diag([0.9, 0.7]), np.diag([0.1, 30.0]), np.ones((1, 2)), 0.0).centre()
    found = tuned(plants, None)
    assert found.found.bound <= 1.6 and abs(found.trial.loop.steps.after_load[-1]).max() < 1e-6


@pytest.mark.parametrize(("b", "c"), [(0.3, 0), (1, 0), (0, 1)])
def test_set_point_weights_give_the_textbook_difference_equations(b, c):
    r, y = np.random.default_rng(0).normal(size=(2, 30))
    integral = derivative = before = 0.0
    expected = []
    for setpoint, output in zip(r, y, strict=True):
        derivative, before = (0.5 * derivative + 3 * (c * setpoint - output - before)) / 1.5, c * setpoint - output
        expected.append(2 * (b * setpoint - output) + integral + derivative)
        integral += 0.1 * (setpoint - output)
    controller = SetpointWeights((b,), c).applied_to(pid_controller([Pid(2, 0.1, 3, 0.5)]))
    assert dlsim((*controller, 1), np.c_[r - y, r])[1][:, 0] == pytest.approx(expected)


def test_the_prefilter_of_any_other_controller_is_a_pi_controllers_weight():
    pi, signals = pid_controller([Pid(2, 0.1)]), np.random.default_rng(0).normal(size=(30, 2))
    disguised = replace(pi, A=block_diag(pi.A, -0.5), B=np.vstack([pi.B, 0]), C=np.c_[pi.C, 1.0])
    outputs = [dlsim((*SetpointWeights((0.4,)).applied_to(k), 1), signals)[1] for k in (pi, disguised)]
    assert outputs[1] == pytest.approx(outputs[0], abs=1e-4)


def test_the_series_form_is_the_same_controller_or_there_is_none():
    pid, s = Pid.standard(-2, 30, 4, 8), 0.1 + 0.3j
    k, ti, td, tf = series_form(pid)
    parallel = pid.kp + pid.ki / s + pid.kd * s / (pid.tf * s + 1)
    assert k * (1 + 1 / (ti * s)) * (1 + td * s) / (1 + tf * s) == pytest.approx(parallel) and ti > td
    assert series_form(Pid.standard(1, 10, 5)) is None and series_form(Pid(1)) is None
