"""Designs with a dynamic multiplier, from the recording to the stored result and what is made of it."""

import json
from dataclasses import replace
from functools import cache
from pathlib import Path

import numpy as np
import pytest
from scipy.signal import lfilter

import lmigen
from benchmarks import multipliers as benchmark
from lmigen import Design, InputError, Noise, Pid, Supply
from lmigen.control.analysis.analysis_plant import AnalysisPlant
from lmigen.control.analysis.loop_figures import LoopFigures
from lmigen.control.analysis.responses import sample_deltas
from lmigen.control.design.design_file import read_design
from lmigen.control.export.checked import for_export, in_single_precision
from lmigen.control.results.checksums import with_checksums
from lmigen.control.results.record import format_version
from lmigen.control.workflows.synthesize.modules import synthesis_module
from tests.control.synthesis.loops import members, norm, response

SUSPENSION = read_design(Path(__file__).parents[4] / "examples" / "suspension" / "paper.toml")
UNCHANGING = "a plant that does not change"
ERROR = ["r[t] - y[t-1]"]


@cache
def suspension(multiplier, order=None):
    return lmigen.synthesize(replace(SUSPENSION, multiplier=multiplier), order=order)


def bench(multiplier="dynamic", **changes):
    """A PI loop on a model with more poles than it needs, which a constant multiplier pays dearly for."""
    rng = np.random.default_rng(0)
    u = np.repeat(rng.choice([-1.0, 1.0], 30), 20)
    y = lfilter([0, 0, 0.02], np.poly([0.9, 0.8]), u) + 0.03 * rng.standard_normal(600)
    tables = {
        "data": {"outputs": ["y"], "controls": ["u"]},
        "model": {"y": {"kind": "oe", "poles": 2, "paths": {"u": {"delay": 1, "zeros": 2}}}},
        "noise": {"confidence": 0.95},
        "controller": {"measures": ERROR, "structure": "pi"},
        "performance": {"goal": "hinf", "inputs": ["r"], "outputs": ERROR},
    }
    return replace(Design.from_dict(tables), multiplier=multiplier, **changes), {"u": u, "y": y}


@cache
def judged(multiplier, **changes):
    design, log = bench(multiplier, **changes)
    return lmigen.judge(design, Pid(1.2, 0.1), log)


def test_the_iteration_halves_the_papers_bound():
    constant, dynamic = suspension("constant"), suspension("dynamic")
    assert constant.bound == pytest.approx(11.89, rel=2e-3) and constant.certificate.filter is None
    assert dynamic.bound < 0.5 * constant.bound and dynamic.gap is None
    assert max(norm(plant, dynamic.controller, "hinf") for plant in members(dynamic.plants, 10)) < dynamic.bound
    assert UNCHANGING in dynamic.message and UNCHANGING not in constant.message
    np.testing.assert_array_equal(dynamic.plants.A, constant.plants.A)


def test_the_advice_gives_what_a_dynamic_multiplier_reached():
    (advice,) = [sentence for sentence in suspension("constant").advice if "dynamic" in sentence]
    assert suspension("dynamic").bound < float(advice.split()[-1][:-1]) < 7
    assert not any("dynamic" in sentence for sentence in suspension("dynamic").advice)


def test_a_reduced_controller_is_no_worse_than_a_constant_multipliers():
    reduced = suspension("dynamic", order=4)
    assert reduced.controller.order <= 4 and reduced.bound < 0.6 * suspension("constant").bound
    assert lmigen.certify(reduced).status == "certified"


@pytest.mark.parametrize("multiplier", ["constant", "dynamic"])
def test_the_worst_plant_is_in_the_set_and_has_its_norm(multiplier):
    result = suspension(multiplier)
    worst, p = result.worst_plant, result.plants.matrices()
    plant = p | {a: p[a] + p["G"] @ worst.delta @ p[w] for a, w in (("A", "Wx"), ("B1", "Ww"), ("B", "Wu"))}
    assert np.linalg.norm(worst.delta, 2) < 1 + 1e-12
    assert norm(plant, result.controller, "hinf") == pytest.approx(worst.norm, rel=1e-2)
    assert max(norm(each, result.controller, "hinf") for each in members(result.plants, 10)) < worst.norm < result.bound


def test_an_h2_bound_has_a_worst_plant_too():
    result = lmigen.synthesize(replace(SUSPENSION, goal="h2"))
    sampled = max(norm(plant, result.controller, "h2") for plant in members(result.plants, 10))
    assert sampled < result.worst_plant.norm < result.bound and lmigen.certify(result).status == "certified"


def test_a_result_is_stored_in_version_3_only_if_it_needs_that(tmp_path):
    result = suspension("dynamic")
    result.save(tmp_path / "result.json")
    stored = lmigen.Result.load(tmp_path).to_dict()
    assert stored == result.to_dict() and (stored["format_version"], stored["worst_plant"]["certified"]) == (3, False)
    audit = lmigen.certify(tmp_path, exact=True)
    assert audit.status == "certified" and UNCHANGING in audit.message
    assert suspension("constant").to_dict()["format_version"] < 3


@pytest.mark.parametrize("added", [{"data": {"new": 1}}, {"new": {"key": 1}}, {"filters": {"f": {"new": 1}}}])
def test_any_new_design_key_needs_version_3_and_is_in_the_checksum(monkeypatch, added):
    result, to_dict = suspension("constant"), Design.to_dict
    monkeypatch.setattr(Design, "to_dict", lambda design: to_dict(design) | added)
    assert format_version(result) == 3 and with_checksums(result).seal != result.seal


@pytest.mark.parametrize(
    ("edit", "words"),
    [
        (lambda stored: stored["design"].pop("certificate"), "altered"),
        (lambda stored: stored["certificate"]["filter"]["C"][0].__setitem__(0, 1e-3), "altered"),
        (lambda stored: stored["worst_plant"].update(norm=4.0), "worst plant"),
        (lambda stored: stored["worst_plant"].update(frequency=None), "worst plant"),
        (lambda stored: stored["worst_plant"]["delta"][0].__setitem__(0, 2.0), "worst plant"),
    ],
)
def test_an_edit_of_what_is_new_is_rejected(tmp_path, edit, words):
    stored = suspension("dynamic").to_dict()
    edit(stored)
    (tmp_path / "result.json").write_text(json.dumps(stored))
    audit = lmigen.certify(tmp_path)
    assert audit.status == "rejected" and words in audit.message


def test_a_worst_plant_outside_the_set_is_rejected_though_it_has_its_norm():
    result = suspension("constant")
    worst = result.worst_plant
    outside = worst.evaluated(result.plants, result.controller, 1.01 * worst.delta, worst.frequency)
    assert lmigen.certify(replace(result, worst_plant=outside)).status == "rejected"


def test_a_dynamic_result_cannot_pass_for_a_constant_one():
    forged = with_checksums(replace(suspension("dynamic"), design=SUSPENSION))
    assert "does not prove" in lmigen.certify(forged).message


def test_the_floats_of_an_export_are_certified():
    exported = in_single_precision(for_export(suspension("dynamic"), synthesis_module))
    assert exported.bound < 1.02 * suspension("dynamic").bound and UNCHANGING in exported.message
    assert lmigen.certify(exported, exact=True).status == "certified"


def test_a_supply_rate_that_a_constant_multiplier_cannot_meet():
    design = replace(SUSPENSION, goal="dissipative", supply=Supply(Q=-49, R=np.eye(2)))
    constant, dynamic = (lmigen.synthesize(replace(design, multiplier=kind)) for kind in ("constant", "dynamic"))
    assert constant.status == "infeasible" and "constant multiplier" in constant.message
    assert "dynamic" in constant.advice[-1] and "was certified" in constant.advice[-1]
    assert (dynamic.status, dynamic.proof) == ("certified", None) and lmigen.certify(dynamic).status == "certified"
    gains = np.linalg.norm(response(dynamic.plants.matrices(), dynamic.controller), 2, axis=(1, 2))
    assert gains.max() < 7


def test_a_proof_about_constant_multipliers_does_not_settle_a_dynamic_design():
    design, log = bench(goal="dissipative", supply=Supply(Q=-0.25, R=1), structure=None)  # |S| is 1 or more somewhere
    assert lmigen.synthesize(replace(design, multiplier="constant"), log).status == "infeasible"
    result = lmigen.synthesize(design, log)
    assert (result.status, result.proof) == ("undecided", None) and "does not show that there is none" in result.message


def test_stability_alone_needs_no_filter():
    result = lmigen.synthesize(replace(SUSPENSION, goal="stabilize", performance=(), multiplier="dynamic"))
    assert result.status == "certified" and result.certificate.filter is None
    wide = lmigen.synthesize(replace(SUSPENSION, noise=Noise(rms=0.1, enters=[[1], [1]]), multiplier="dynamic"))
    assert wide.status == "infeasible" and "constant multiplier" in wide.message


def test_h2_is_refused():
    with pytest.raises(InputError, match="h2"):
        lmigen.synthesize(replace(SUSPENSION, goal="h2", multiplier="dynamic"))


def test_a_given_pi_gets_a_bound_near_its_worst_plant():
    constant, dynamic = judged("constant").yours, judged("dynamic").yours
    assert dynamic.worst_plant.norm < dynamic.bound < 1.03 * dynamic.worst_plant.norm < constant.bound / 1.2
    assert any("same controller was certified" in sentence for sentence in constant.advice)
    assert judged("dynamic").ours.bound <= judged("constant").ours.bound


def test_the_margins_use_the_multiplier_of_the_design():
    def margins(result):
        plant = AnalysisPlant.of(result)
        figures = LoopFigures(plant, result.controller, sample_deltas(plant.plants))
        return figures.together, figures.sampled(0)

    (constant, _), (dynamic, sampled) = margins(judged("constant").yours), margins(judged("dynamic").yours)
    assert max(each.sensitivity for each in sampled) <= dynamic.sensitivity < constant.sensitivity / 1.2


def test_no_bound_of_the_benchmark_breaks_on_its_set():
    trials = [benchmark.trial(seed) for seed in range(len(benchmark.KINDS))]
    assert all(trial.certified and trial.worst_in_set <= 1 for trial in trials)
    assert all(0.5 < trial.true_plant <= 1 for trial in trials)
