"""The judge and the tallies of the benchmark of tuned loops."""

import control
import numpy as np
import pytest

from benchmarks.reliability import tuning
from benchmarks.reliability.plant_tests import peak_sensitivity, plant_test


def test_the_peak_agrees_with_python_control():
    plant, kp, ki = control.tf([0.2], [1, -0.9, 0], True), 0.8, 0.1
    controller = control.tf([kp, ki - kp], [1, -1, 0], True)
    peak = abs(control.feedback(1, plant * controller)(np.exp(1j * np.linspace(1e-3, np.pi, 20_000)))).max()
    assert peak_sensitivity(np.array([0, 0, 0.2]), np.array([1, -0.9]), kp, ki) == pytest.approx(peak, rel=1e-4)
    assert peak_sensitivity(np.array([0, 0, -0.2]), np.array([1, -0.9]), kp, ki) == np.inf


@pytest.mark.parametrize(
    ("change", "missed"),
    [
        ({}, False),
        ({"true": np.inf, "doubts": ["dead_time"]}, False),
        ({"true": np.inf}, True),
        ({"drawn": 1.61}, True),
        ({"doubts": ["residual"]}, True),
        ({"status": "crashed"}, True),
    ],
)
def test_each_target_can_be_missed(change, missed):
    row = {"status": "certified", "doubts": ["untested"], "peak": 1.6, "true": 1.5, "drawn": 1.59}
    assert tuning.misses_a_target([row, row | change]) == missed


def test_a_single_step_gives_a_loop_that_keeps_its_peak():
    assert (plant_test(70).test, plant_test(70).flaw) == ("single step", "none")
    row = tuning.trial(70, {})
    assert max(row["true"], row["drawn"]) <= row["peak"] <= 1.6
