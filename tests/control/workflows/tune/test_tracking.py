"""`tune`, judged on the true plant by its transfer function and by simulation."""

import json
import re
from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from scipy.signal import lfilter

import lmigen
from lmigen import InputError, Pid
from lmigen.cli import main
from lmigen.control.results.checksums import with_checksums
from lmigen.control.workflows.tune import tracking

NUM, DEN = np.array([0, 0, -4.0]), np.array([1, -0.98])
ROLES = {"outputs": "y", "controls": "u", "model": "paper", "max_lag": 2}


def log(noise=0.05, rows=600):
    rng = np.random.default_rng(0)
    u = np.repeat(rng.choice([-1.0, 1.0], rows // 10), 10)
    return {"u": 40 + u, "y": 900 + lfilter(NUM, DEN, u) + lfilter([noise], DEN, rng.standard_normal(len(u)))}


@cache
def tuned(**options):
    return lmigen.tune(log(), **ROLES, **options)


def sensitivity(pid, step=1.0):
    """Return its numerator and denominator in 1/z, for PI gains. The measure is one sample old."""
    free = np.convolve([1, -1, 0, 0], DEN)
    return free, free + np.convolve([0, pid.kp, pid.ki * step - pid.kp], NUM)


def true_figures(pid, step=1.0):
    """Return the true loop's bandwidth, peak sensitivity and summed error after a load step."""
    angles, (num, den) = np.geomspace(1e-4, np.pi, 1000), sensitivity(pid, step)
    if abs(np.roots(den)).max() >= 1:
        return 0.0, np.inf, np.inf
    gain = abs(np.polyval(num, np.exp(1j * angles)) / np.polyval(den, np.exp(1j * angles)))
    load_error = abs(lfilter(np.convolve(NUM, [1, -1]), den, np.ones(1000))).sum()
    return angles[(gain > 0.5**0.5).argmax()] / (2 * np.pi * step), gain.max(), load_error


def true_step(pid):
    return lfilter(np.convolve(NUM, [pid.b * pid.kp, pid.ki - pid.b * pid.kp]), sensitivity(pid)[1], np.ones(2000))


@pytest.mark.parametrize("peak", [None, 1.3])
def test_the_loop_uses_its_peak_and_rejects_a_load_as_well_as_any_pi_on_a_grid(peak):
    found, limit = tuned(**({"peak": peak} if peak else {})), peak or 1.6
    bandwidth, reached, error = true_figures(found.result.gains[0])
    assert found.status == "certified" and found.bandwidth < bandwidth < 1.1 * found.bandwidth
    assert 0.98 * limit < reached < found.peak == found.result.bound <= limit
    grid = [true_figures(Pid.standard(-kp, ti)) for kp in np.geomspace(0.01, 0.05, 15) for ti in range(7, 25, 2)]
    assert error < 1.02 * min(each[2] for each in grid if each[1] <= limit)


def test_a_set_point_weight_keeps_the_overshoot_moderate():
    (pid,) = tuned().result.gains
    assert 1.03 < true_step(pid).max() < 1.105 and true_step(replace(pid, b=1)).max() > 1.2
    assert f"overshoot {100 * (true_step(pid).max() - 1):.0f}%" in str(tuned())
    (unweighted,) = tuned(setpoint_weight=1).result.gains
    assert unweighted == replace(pid, b=1)


def test_a_bandwidth_is_met_closely_and_more_gently():
    found = tuned(bandwidth=0.04, sample_time=0.1)
    bandwidth, peak, _ = true_figures(found.result.gains[0], 0.1)
    assert found.status == "certified" and 0.04 <= found.bandwidth < bandwidth < 0.05
    assert peak < found.peak < 1.3


@pytest.mark.parametrize("samples", [200, 15])
def test_a_settling_time_is_met_on_the_true_plant(samples):
    found = tuned(settling_time=samples)
    settled = 1 + np.flatnonzero(abs(true_step(found.result.gains[0]) - 1) > 0.02)[-1]
    assert settled == pytest.approx(found.settling_time, rel=0.05)
    assert found.status == "certified" and 0.6 * samples < found.settling_time <= samples


def test_the_command_says_what_it_cannot_reach_and_leaves_a_design_that_runs(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("lmigen.cli.synth._write_report", lambda *_: None)
    np.savez("log.npz", **log())
    command = "tune log.npz --outputs y --controls u --model paper --max-lag 2 --limit u=39.5:40.5 --out loop --json"
    assert main([*command.split(), "--bandwidth", "0.1"]) == 3
    answer = json.loads(capsys.readouterr().out)
    assert answer["message"].startswith("Not reached") and answer["result"]["status"] == "certified"
    assert answer["bandwidth"] < 0.9 * tuned(bandwidth=0.1).bandwidth and "limit on effort" in answer["message"]
    assert "# The limit on the bound" in (tmp_path / "loop" / "design.toml").read_text()
    assert lmigen.synthesize("loop/design.toml").gains == lmigen.Result.load("loop").gains
    lmigen.export_as("loop", "c", "firmware")
    assert "y_setpoint" in (tmp_path / "firmware" / "controller.h").read_text()
    assert main(command.split()) == 2 and "--force" in capsys.readouterr().err

    assert main(["synth", "loop/design.toml"]) == 0
    quiet = capsys.readouterr().out
    assert "margins" in quiet and "advice: Not reached" in quiet and "alpha" not in quiet
    assert main(["synth", "loop/design.toml", "--verbose"]) == 0 and "alpha" in capsys.readouterr().out


def test_the_terminal_and_the_report_lead_with_the_same_figures(tmp_path):
    found = tuned(peak=1.45)
    lmigen.report(found.result, tmp_path / "report.html")
    text, page = str(found), (tmp_path / "report.html").read_text()
    keys = ["\n  plant ", "\n  gains ", "\n  peak ", "\n  margins ", "\n  set point ", "\n  load ", "assumptions"]
    assert sorted(keys, key=text.index) == keys and text.count("assumptions") == 1
    assert set(re.findall(r"sensitivity (?:is )?below (1[\d.]*\d)", text + page)) == {"1.45"} and "≤ 1.45" in page
    assert page.index('id="overview"') < page.index('id="plot-simulation"') < page.index('id="gains"')
    assert re.search(r"overshoot \d+%", text)[0] in page


def test_judge_gives_the_same_figures_and_holds_a_controller_to_the_peak():
    found, design = tuned(), tuned().inspection.design
    same = lmigen.judge(design, found.result.gains[0], log())
    assert same.yours.gains[0].b == found.result.gains[0].b and same.ours.gains == found.result.gains
    assert same.yours.bound == pytest.approx(found.peak, rel=1e-3) and "It keeps the design's peak" in str(same)
    assert str(same).count(re.search(r"rise .*", str(found))[0]) == 2
    hot = Pid.standard(-0.06, 8)
    verdict = lmigen.judge(design, hot, log())
    assert verdict.yours.bound == pytest.approx(true_figures(hot)[1], rel=0.02)
    assert "It does not keep the design's peak" in str(verdict) and verdict.yours.design.setpoint_weight is None


def test_a_norm_from_the_set_point_is_not_claimed_for_a_weighted_one():
    design = replace(tuned().inspection.design, tuning=None, performance=["y_setpoint[t] - y[t-1]", "u[t]"])
    plain, weighted = (lmigen.judge(design, Pid.standard(-0.02, 20, b=b), log()).yours for b in (1, 0.5))
    assert "unweighted" in weighted.message and "unweighted" not in plain.message + tuned().result.message


def test_a_study_sweeps_the_peak(tmp_path):
    np.savez(tmp_path / "log.npz", **log())
    lmigen.tune(tmp_path / "log.npz", **ROLES).save_design(tmp_path / "design.toml")
    (tmp_path / "study.toml").write_text('design = "design.toml"\n[sweep]\ntuning.peak = [1.3, 2]\n')
    rows = lmigen.run_study(tmp_path / "study.toml", workers=1).rows
    assert [row["bound"] for row in rows] == pytest.approx([1.3, 2], rel=0.01)


def test_uncertainty_is_blamed_only_where_it_cost_speed():
    assert "it would allow Kp" in str(tuned()) and "uncertainty cost" not in str(tuned())
    assert "uncertainty cost the speed" in str(lmigen.tune(log(noise=2.0, rows=60), **ROLES))


def test_a_peak_that_an_unstable_plant_cannot_have_is_eased_and_said():
    rng, y, u = np.random.default_rng(0), np.zeros(300), np.zeros(300)
    for t in range(2, 300):
        y[t] = 1.25 * y[t - 1] + u[t - 1] + 0.001 * rng.standard_normal()
        u[t] = -0.6 * y[t] + rng.standard_normal()
    by_default, asked = (lmigen.tune({"u": u, "y": y}, **ROLES, peak=peak) for peak in (None, 1.6))
    assert (by_default.status, asked.status) == ("certified", "undecided")
    assert 1.6 < asked.peak == by_default.peak < 4 and "eased" in asked.message


def test_another_model_is_tried_where_the_best_has_no_loop(monkeypatch):
    real, tried = tracking.tuned_loop, []

    def failing_once(identified, options):
        tried.append(identified.design.model)
        return real(identified, options) if len(tried) > 1 else None

    monkeypatch.setattr(tracking, "tuned_loop", failing_once)
    found = lmigen.tune(log(rows=300), outputs="y", controls="u")
    assert found.status == "certified" and found.inspection.design.model == found.result.design.model != tried[0]
    assert any("had no certified loop" in warning for warning in found.result.warnings)


def test_a_loop_for_a_stand_in_is_doubted_if_it_fails_on_the_recommended_model(monkeypatch):
    real_loop, real_identify, tried = tracking.tuned_loop, tracking.identify_from, []

    def failing_once(identified, options):
        tried.append(identified)
        return real_loop(identified, options) if len(tried) > 1 else None

    def first_with_the_other_sign(design, recording):
        if not tried:
            recording = replace(recording, values=recording.values * [-1, 1])
        return real_identify(design, recording)

    monkeypatch.setattr(tracking, "tuned_loop", failing_once)
    monkeypatch.setattr(tracking, "identify_from", first_with_the_other_sign)
    found = lmigen.tune(log(rows=300), outputs="y", controls="u")
    assert "rivals" in found.result.doubts
    assert any("inspect recommends, which" in text and "unstable" in text for text in found.result.warnings)


@pytest.mark.parametrize(("doubts", "replaced"), [(("inputs",), True), (("inputs", "rivals"), False)])
def test_another_model_is_tried_only_for_a_failed_test_of_the_residual(monkeypatch, doubts, replaced):
    real, tried = tracking.tuned_loop, []

    def doubted_once(identified, options):
        tried.append(identified.design)
        return real(replace(identified, doubts=doubts) if len(tried) == 1 else identified, options)

    monkeypatch.setattr(tracking, "tuned_loop", doubted_once)
    found = lmigen.tune(log(rows=300), outputs="y", controls="u")
    assert (found.inspection.design != tried[0]) == replaced == (not found.result.doubts)
    assert str(found).splitlines()[1].startswith("The real plant may not keep") != replaced


def test_a_test_that_could_not_be_made_does_not_read_as_one_that_failed(tmp_path):
    result = with_checksums(replace(tuned().result, doubts=("untested",)))
    lmigen.report(result, tmp_path / "report.html")
    for text in (str(result), (tmp_path / "report.html").read_text()):
        assert "could not be made" in text and not re.search("in doubt|may not keep|failed their", text)


def test_a_search_that_was_cut_short_claims_no_best_loop(monkeypatch):
    monkeypatch.setattr("lmigen.base.budget.Budget.expired", True)
    found = lmigen.tune(log(), **ROLES)
    assert found.status == "undecided" and "least" not in found.message and "eased" not in found.message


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
    text = " ".join(str(found).split())
    assert found.status == "certified" and "v in units of 1000, y in units of 1" in text and "divided by 1000" in text
    assert 1000 * found.result.gains[0].ki == pytest.approx(-found.result.gains[1].ki, rel=0.3)


def test_a_weight_on_the_sensitivity_is_obeyed_and_is_not_called_the_peak():
    design = replace(tuned().inspection.design, filters={"tight": lmigen.Filter(num=[1.2], den=[1])})
    result = lmigen.synthesize(design, log())
    assert true_figures(result.gains[0])[1] == pytest.approx(1.6 / 1.2, rel=0.02)
    assert "H∞ bound" in str(result) and "peak sensitivity" not in str(result)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"bandwidth": 1, "settling_time": 1}, "Give one"),
        ({"bandwidth": -1}, "positive"),
        ({"bandwidth": 2}, "Check its unit"),
        ({"settling_time": 0.1}, "Check its unit"),
        ({"peak": 1}, "between 1.02 and 20"),
        ({"peak": float("nan")}, "finite"),
        ({"setpoint_weight": 2}, "from 0 to 1"),
        ({"derivative": "measurement"}, "only the structure"),
        ({"structure": "pd"}, '"pi", "pid" or "full"'),
        ({"limits": {"v": (0, 1)}}, "unknown key v"),
        ({"outputs": (), "controls": ()}, "roles"),
    ],
)
def test_bad_requests(options, cause):
    with pytest.raises(InputError, match=cause):
        lmigen.tune(log(), **ROLES | options)


@pytest.mark.parametrize("option", [{"order": 1}, {"max_loss": 1}, {"prove_optimal": True}])
def test_options_about_the_least_bound_are_refused(option):
    with pytest.raises(InputError, match=r"under \[tuning\]"):
        lmigen.synthesize(replace(tuned().inspection.design, structure=None), log(), **option)
