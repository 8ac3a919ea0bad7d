"""Set-point weights in the exports, against the textbook's difference equations."""

import shutil
from functools import cache

import numpy as np
import pytest
from scipy.signal import dlsim, lfilter

import lmigen
from tests.control.export.test_c import Compiled

needs_gcc = pytest.mark.skipif(not shutil.which("gcc"), reason="needs gcc")


@cache
def result(structure):
    rng = np.random.default_rng(0)
    u = np.repeat(rng.choice([-1.0, 1.0], 30), 10)
    y = lfilter([0, 0, 0.02], [1, -1.65, 0.665], u + 0.01 * rng.standard_normal(len(u)))
    options = {"structure": structure, "derivative": "measurement" if structure == "pid" else None}
    roles = {"outputs": "y", "controls": "u", "model": "arx", "max_lag": 2, "limits": {"u": (30, 50)}}
    return lmigen.tune({"u": 40 + u, "y": 20 + y}, **roles, **options).result


def track(code, targets):
    """Run the true plant from rest, and return its outputs and controls."""
    y, u = [0.0, 0.0], [0.0, 0.0]
    for target in targets:
        y.append(1.65 * y[-1] - 0.665 * y[-2] + 0.02 * u[-2])
        u.append(code.call("step", y_setpoint=20 + target, y=20 + y[-1])["u"] - 40)
    return np.array(y[2:]), np.array(u[2:])


def started(folder, found, **options):
    lmigen.export_as(found, "c", folder, **options)
    code = Compiled(folder)
    code.outputs.u = 40.0
    code.call("start", y_setpoint=20.0, y=20.0)
    return code


@needs_gcc
@pytest.mark.parametrize("precision", ["double", "float"])
def test_the_c_runs_the_printed_gains_and_weights(tmp_path, precision):
    (pid,), targets = result("pid").gains, np.full(80, 0.5)
    y, u = track(started(tmp_path, result("pid"), precision=precision), targets)
    seen = np.r_[0, y[:-1]]
    derivative = lfilter([pid.kd, -pid.kd], [pid.tf + 1, -pid.tf], -seen)
    expected = pid.kp * (pid.b * targets - seen) + lfilter([0, pid.ki], [1, -1], targets - seen) + derivative
    assert pid.b < 1 and pid.c == 0 and u == pytest.approx(expected, abs=1e-3)
    assert lmigen.certify(tmp_path / "controller.json").status == "certified"


@needs_gcc
@pytest.mark.parametrize("structure", ["pi", "pid", "full"])
def test_the_overshoot_is_moderate_and_a_limit_causes_no_windup(tmp_path, structure):
    code = started(tmp_path, result(structure))
    y, u = track(code, [0.1] * 150 + [30.0] * 300 + [2.0] * 150)
    assert y[:150].max() < 0.115 and y[149] == pytest.approx(0.1, abs=1e-3) and u.max() == 10
    assert abs(y[-50:] - 2).max() < 0.05


def test_the_arrays_hold_the_feedback_and_the_whole_step(tmp_path):
    found = result("pid")
    lmigen.export_as(found, "npz", tmp_path / "k.npz")
    arrays, (pid,) = np.load(tmp_path / "k.npz"), found.gains
    assert (arrays["B"] == found.controller.B).all() and (arrays["setpoint_b"], arrays["setpoint_c"]) == (pid.b, 0)
    setpoint = np.tile(arrays["signals"] == "y_setpoint", (5, 1))
    u = dlsim((*(arrays[f"step_{key}"] for key in "ABCD"), 1), setpoint)[1][:, 0]
    assert u == pytest.approx(pid.b * pid.kp + pid.ki * np.arange(5))
