"""`tune`, judged on the true plant by its transfer function and by simulation."""

import json
from functools import cache

import numpy as np
import pytest
from scipy.signal import lfilter

import lmigen
from lmigen import InputError
from lmigen.cli import main

NUM, DEN = np.array([0, 0, -4.0]), np.array([1, -0.98])
ROLES = {"outputs": "y", "controls": "u", "model": "paper", "max_lag": 2}


def log():
    rng = np.random.default_rng(0)
    u = np.repeat(rng.choice([-1.0, 1.0], 60), 10)
    return {"u": 40 + u, "y": 900 + lfilter(NUM, DEN, u) + lfilter([0.05], DEN, rng.standard_normal(len(u)))}


@cache
def tuned(**options):
    return lmigen.tune(log(), **ROLES, **options)


def sensitivity(found):
    """Its numerator and denominator in 1/z, from the printed gains. The measure is one sample old."""
    (pid,), step = found.result.gains, found.result.sample_time or 1
    free = np.convolve([1, -1, 0, 0], DEN)
    return free, free + np.convolve([0, pid.kp, pid.ki * step - pid.kp], NUM)


def true_figures(found):
    angles = np.geomspace(1e-4, np.pi, 3000)
    num, den = sensitivity(found)
    assert abs(np.roots(den)).max() < 1
    gain = abs(np.polyval(num, np.exp(1j * angles)) / np.polyval(den, np.exp(1j * angles)))
    return angles[(gain > 0.5**0.5).argmax()] / (2 * np.pi * (found.result.sample_time or 1)), gain.max()


def test_the_fastest_loop_keeps_its_figures_and_works_off_a_load():
    found = tuned()
    bandwidth, peak = true_figures(found)
    assert found.status == "certified" and "fastest" in found.message
    assert found.bandwidth < bandwidth < 1.5 * found.bandwidth and peak < found.peak <= 2
    assert 0.95 < found.result.bound <= 1
    assert found.result.gains[0].ti < 40  # cancelling the plant's lag would take 50


def test_a_bandwidth_is_met_closely_and_more_gently():
    found = tuned(bandwidth=0.04, sample_time=0.1)
    bandwidth, peak = true_figures(found)
    assert found.status == "certified" and 0.04 <= found.bandwidth < bandwidth < 0.05
    assert peak < found.peak < 1.3


def test_a_settling_time_is_met_on_the_true_plant():
    found = tuned(settling_time=200)
    errors = lfilter(*sensitivity(found), np.ones(2000))
    assert np.flatnonzero(abs(errors) > 0.02)[-1] == pytest.approx(found.settling_time, rel=0.05)
    assert found.status == "certified" and 120 < found.settling_time <= 200


def test_the_command_says_what_it_cannot_reach_and_leaves_a_design_that_runs(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("lmigen.cli.synth._write_report", lambda *_: None)
    np.savez("log.npz", **log())
    command = "tune log.npz --outputs y --controls u --model paper --max-lag 2 --limit u=39.5:40.5 --out loop --json"
    assert main([*command.split(), "--bandwidth", "0.1"]) == 3
    answer = json.loads(capsys.readouterr().out)
    assert answer["message"].startswith("Not reached") and answer["result"]["status"] == "certified"
    assert answer["bandwidth"] < 0.7 * tuned().bandwidth  # the narrow range slows it
    assert "# The weight on each error" in (tmp_path / "loop" / "design.toml").read_text()
    assert lmigen.synthesize("loop/design.toml").gains == lmigen.Result.load("loop").gains
    lmigen.export_as("loop", "c", "firmware")
    assert "y_setpoint" in (tmp_path / "firmware" / "controller.h").read_text()
    assert main(command.split()) == 2 and "--force" in capsys.readouterr().err


def test_a_search_that_was_cut_short_claims_no_best_loop(monkeypatch):
    monkeypatch.setattr("lmigen.base.budget.Budget.expired", True)
    found = lmigen.tune(log(), **ROLES)
    assert found.status == "undecided" and "fastest" not in found.message and "eased" not in found.message


def test_loops_are_paired_and_outputs_of_different_sizes_both_follow():
    a, b = np.random.default_rng(1).standard_normal((2, 80))
    data = {
        "a": a,
        "b": b,
        "y": lfilter([0, 0.2], [1, -0.8], b + 0.3 * a),
        "v": lfilter([0, -200], [1, -0.8], a - 0.2 * b),
    }
    found = lmigen.tune(data, outputs=["y", "v"], controls=["a", "b"], max_lag=1, bandwidth=0.005)
    assert found.result.design.measures == ("1000*v_setpoint_e3[t] - v[t-1]", "y_setpoint[t] - y[t-1]")
    assert found.status == "certified" and "divided by 1000" in str(found)
    assert 1000 * found.result.gains[0].ki == pytest.approx(-found.result.gains[1].ki, rel=0.3)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"bandwidth": 1, "settling_time": 1}, "Give one"),
        ({"bandwidth": -1}, "positive"),
        ({"bandwidth": 2}, "Check its unit"),
        ({"settling_time": 0.1}, "Check its unit"),
        ({"structure": "pd"}, '"pi", "pid" or "full"'),
        ({"limits": {"v": (0, 1)}}, "unknown key v"),
        ({"outputs": (), "controls": ()}, "roles"),
    ],
)
def test_bad_requests(options, cause):
    with pytest.raises(InputError, match=cause):
        lmigen.tune(log(), **ROLES | options)
