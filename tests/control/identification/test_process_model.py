"""The gain, time constants and dead time that `inspect` prints, against the continuous plants that made the logs."""

import json

import numpy as np
import pytest
from scipy.signal import cont2discrete, lfilter

import lmigen
from lmigen.control.identification.identify import identify

PERIOD = 0.5


def inspected(num, den, dead_samples, noise=0.02, **options):
    rng = np.random.default_rng(0)
    top, bottom, _ = cont2discrete((num, den), PERIOD)
    u = np.repeat(rng.choice([-1.0, 1.0], 60), 10)
    y = lfilter(np.r_[np.zeros(dead_samples), top[0]], bottom, u)
    log = {"u": u, "y": y + noise * y.std() * rng.standard_normal(len(u))}
    return lmigen.inspect(log, outputs="y", controls="u", sample_time=PERIOD, **options), log


def holds(interval, truth, width=0.3):
    return interval.low <= truth <= interval.high and interval.high - interval.low <= width * abs(truth)


def test_two_lags_and_a_dead_time_are_printed_first_in_seconds():
    found, log = inspected([-2.0], np.polymul([10, 1], [2, 1]), 4)
    (model,) = found.process_models
    assert holds(model.gain, -2)
    assert all(holds(lag, truth, 0.6) for lag, truth in zip(model.time_constants, (10, 2), strict=True))
    assert model.dead_time.low <= 2 <= model.dead_time.high <= 3
    assert str(found).startswith("Plant\n  u to y: gain -")
    assert json.loads(json.dumps(found.to_dict()))["process_models"][0]["time_unit"] == "s"
    assert identify(found.design, log).process_models == found.process_models


def test_a_resonance_has_its_period_and_damping():
    (model,) = inspected([1.0], [1, 0.4, 1], 0)[0].process_models
    assert holds(model.resonances[0].period, 2 * np.pi)
    assert holds(model.resonances[0].damping, 0.2)


def test_an_integrator_has_a_slope_for_its_gain():
    (model,) = inspected([0.3], [1, 0], 2)[0].process_models
    assert model.integrating
    assert holds(model.gain, 0.3)
    assert "per second" in str(model)


def test_an_inverse_response_is_named():
    (model,) = inspected([-3.0, 1], np.polymul([6, 1], [2, 1]), 0, noise=0.005)[0].process_models
    assert model.leads == pytest.approx([-3], rel=0.1)


def test_exact_data_of_an_unstable_plant_give_figures_without_intervals():
    u = np.random.default_rng(0).standard_normal(40)
    y = lfilter([0, 0, 0.5], [1, -1.1], u)
    (model,) = lmigen.inspect({"u": u, "y": y}, outputs="y", controls="u").process_models
    assert str(model) == "u to y: gain -5, unstable, growing by e in 10.5 samples, dead time 1 sample"


def test_coupled_equations_give_the_gain_of_every_path():
    rng = np.random.default_rng(0)
    A, B = np.array([[0.8, 0.1], [-0.2, 0.6]]), np.array([[1.0, 0.5], [0.2, -1.0]])
    u, y = rng.standard_normal((400, 2)), np.zeros((400, 2))
    for t in range(1, 400):
        y[t] = A @ y[t - 1] + B @ u[t - 1] + 0.05 * rng.standard_normal(2)
    found = lmigen.inspect(np.hstack([y, u]), outputs=[1, 2], controls=[3, 4], model="arx")
    gains = np.linalg.solve(np.eye(2) - A, B).ravel()
    assert all(holds(model.gain, gain) for model, gain in zip(found.process_models, gains, strict=True))
