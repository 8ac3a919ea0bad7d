"""Designs on prediction-error sets, judged on the plant that made the log."""

import json
import re

import numpy as np
import pytest

import lmigen
from benchmarks.reliability import benches
from lmigen import Noise, Supply
from lmigen.control.lti.norms import hinf_norm
from lmigen.control.lti.state_space import StateSpace
from tests.control.identification.pem.logs import NOISES, design, log, true_loop


@pytest.mark.parametrize("kind", NOISES)
def test_an_hinf_bound_holds_on_the_true_plant_and_is_tight(kind):
    result = lmigen.synthesize(design(kind), log(kind, rows=2000, noise=0.03))
    assert 0.9 * result.bound < true_loop(result.controller).max() < result.bound
    assert not result.doubts and result.message.startswith("For every plant")


def test_h2_a_supply_rate_and_a_lower_order_hold_on_the_true_plant():
    data = log(noise=0.03)
    h2 = lmigen.synthesize(design(goal="h2"), data)
    assert 0.9 * h2.bound < np.sqrt(np.mean(true_loop(h2.controller) ** 2)) < h2.bound
    supply = lmigen.synthesize(design(goal="dissipative", supply=Supply(Q=[[-0.16]], R=np.eye(2))), data)
    assert true_loop(supply.controller).max() < 0.4
    small = lmigen.synthesize(design(), data, order=1)
    assert small.controller.order == 1 and true_loop(small.controller).max() < small.bound


@pytest.mark.parametrize("family", [benches.feedback, benches.unstable, benches.two_by_two])
def test_following_inspect_gives_a_bound_that_the_true_plant_keeps(family):
    bench = family(np.random.default_rng(4))
    result = lmigen.synthesize(bench.design(lmigen.inspect(bench.log, **bench.roles).design.to_dict()), bench.log)
    k, (A, B1, B, C1, D1, E, C, F) = result.controller, bench.truth().values()
    dynamics = np.block([[A + B @ k.D @ C, B @ k.C], [k.B @ C, k.A]])
    assert abs(np.linalg.eigvals(dynamics)).max() < 1
    into, out = np.vstack([B1 + B @ k.D @ F, k.B @ F]), np.hstack([C1 + E @ k.D @ C, E @ k.C])
    assert 0.8 * result.bound < hinf_norm(StateSpace(dynamics, into, out, D1 + E @ k.D @ F)) < result.bound


def drifting():
    data = log(rows=1500, noise=0.02)
    return data | {"u": 5 + (data["u"] - 5) * np.linspace(0.7, 1.3, 1500)}


def saturated():
    data = log(rows=1500, noise=0.02)
    return data | {"u": 5 + np.sinh(2 * (data["u"] - 5))}


@pytest.mark.parametrize(
    ("made", "doubt"),
    [(drifting, "change"), (drifting, "halves"), (saturated, "inputs"), (lambda: log("box-jenkins"), "residual")],
)
def test_an_assumption_that_fails_its_test_leads_the_verdict(made, doubt):
    result = lmigen.synthesize(design(), made())
    assert result.status == "certified" and doubt in result.doubts
    assert result.message.startswith("The real plant may not keep this guarantee")


def test_a_doubt_reaches_the_report_and_the_export_and_cannot_be_edited_away(tmp_path):
    data, path = drifting(), tmp_path / "result.json"
    result = lmigen.synthesize(design(), data)
    result.save(path)
    assert lmigen.certify(path, exact=True).status == "certified"
    lmigen.report(result, tmp_path / "report.html")
    lmigen.export_as(path, "c", tmp_path / "c")
    for file in (tmp_path / "report.html", next((tmp_path / "c").glob("*.h"))):
        assert "The real plant may not keep this guarantee" in file.read_text(encoding="utf-8")
    path.write_text(json.dumps(json.loads(path.read_text()) | {"doubts": []}))
    assert lmigen.certify(path).status == "rejected"


def test_the_papers_model_under_feedback_is_doubted():
    bench = benches.feedback(np.random.default_rng(3))
    tables = {"data": {**bench.roles, "lag": 3}, "noise": {"confidence": 0.95}}
    assert "feedback" in lmigen.synthesize(bench.design(tables), bench.log).doubts


def test_a_bound_that_the_open_loop_meets_too_is_called_so():
    useless = design(measures=["y[t-1] + w[t]"], performance=["y[t-1] + w[t]", "u[t]"], filters={})
    assert "no better than doing nothing" in " ".join(lmigen.synthesize(useless, log()).advice)
    assert not lmigen.synthesize(design(), log()).advice


def test_a_change_of_model_is_advised_only_with_the_controller_that_it_gave():
    data = log(rows=100, noise=0.02)
    result = lmigen.synthesize(design(model=None, lag=9, noise=Noise(confidence=0.999999)), data)
    assert result.status == "infeasible" and "output-error, poles = 2, delay = 3" in result.advice[0]
    followed = lmigen.synthesize(design(noise=Noise(confidence=0.999999)), data)
    assert float(re.search(r"bound ([\d.]+),", result.advice[0])[1]) == pytest.approx(followed.bound, rel=0.01)


def test_halves_that_cannot_check_each_other_are_a_doubt():
    data = log(noise=0.02)
    data["u"][300:], data["y"][304:] = 5, 20 + 0.02 * np.random.default_rng(1).standard_normal(296)
    assert "untested" in lmigen.synthesize(design(), data).doubts
