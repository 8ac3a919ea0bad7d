"""Checking results again, lower bounds, and advice."""

import json
import re
from dataclasses import replace
from fractions import Fraction

import numpy as np
import pytest

import lmigen
from examples import simulate
from lmigen import Noise, Supply
from lmigen.cli import main
from lmigen.control.results import checksums as seals
from lmigen.lmi.arithmetic import rationals
from lmigen.lmi.sdp.solvers import choice as solvers


@pytest.fixture(scope="module", params=["hinf", "h2"])
def result(request):
    experiment = simulate.academic(goal=request.param)
    return lmigen.synthesize(experiment.design, experiment.recording, prove_optimal=True)


def forged(result, **changes):
    """The altered result with a seal to match, so that only the mathematics can tell."""
    changed = replace(result, **changes)
    return seals.with_checksums(changed)


@pytest.mark.parametrize("exact", [False, True])
def test_a_saved_result_is_checked_with_no_solver(result, tmp_path, monkeypatch, exact):
    monkeypatch.delattr(solvers, "iterates")
    result.save(tmp_path / "result.json")
    audit = lmigen.certify(tmp_path / "result.json", exact=exact)
    assert audit.status == "certified"
    assert ("rational" in audit.message) == exact


@pytest.mark.parametrize("exact", [False, True])
def test_a_forgery_is_rejected(result, exact):
    k, proof = result.controller, result.proof
    for changes in (
        {"bound": 0.999 * result.bound},
        {"bound": float("nan")},
        {"controller": replace(k, B=1.01 * k.B)},
        {"plants": replace(result.plants, G=1.1 * result.plants.G)},
        {"proof": replace(proof, level=1.01 * proof.level)},
        {"proof": replace(proof, scaling=replace(proof.scaling, inverse=2 * proof.scaling.inverse))},
        {"status": "infeasible"},
    ):
        assert lmigen.certify(forged(result, **changes), exact=exact).status == "rejected", changes


@pytest.mark.parametrize("key", ["bound", "sample_time", "offsets", "design"])
def test_an_alteration_that_the_certificate_cannot_see_is_reported(result, tmp_path, capsys, key):
    swapped = replace(result.design, measures=result.design.measures[::-1]).to_dict()
    changes = {"bound": 2 * result.bound, "sample_time": 0.1, "offsets": result.offsets | {"u1": 1}, "design": swapped}
    (tmp_path / "result.json").write_text(json.dumps(result.to_dict() | {key: changes[key]}))
    assert main(["certify", str(tmp_path)]) == 1
    assert "altered" in capsys.readouterr().out


def test_the_lower_bound_is_within_half_a_percent(result):
    assert result.bound / 1.005 < result.lower_bound < result.bound * (1 - result.gap)
    assert "proved for every α" in str(result)


def test_only_a_norm_has_a_lower_bound():
    experiment = simulate.academic(goal="stabilize")
    with pytest.raises(lmigen.InputError, match="no bound to prove"):
        lmigen.synthesize(experiment.design, experiment.recording, prove_optimal=True)


def test_rational_arithmetic_is_exact():
    A, B = np.random.default_rng(0).standard_normal((2, 3, 3))
    a, b = (np.vectorize(Fraction, otypes=[object])(matrix) for matrix in (A, B))
    result = (A @ rationals.exact(B).T - A) / rationals.exact(-0.3)
    assert (result.numerators * Fraction(1, result.denominator) == (a @ b.T - a) / Fraction(-0.3)).all()
    factor = rationals.exact(A[:, :2])
    assert not rationals.definite(factor @ factor.T)
    assert rationals.definite(factor @ factor.T + 1e-12 * np.eye(3))


@pytest.mark.parametrize("supply", [None, Supply(Q=-(3.6**2), R=1)])
def test_the_advised_noise_bound_is_nearly_the_largest_with_a_controller(supply):
    experiment = simulate.academic(samples=300)
    goal = {"goal": "dissipative", "supply": supply} if supply else {}

    def synthesize(rms):
        noise = Noise(rms=rms, enters=experiment.design.noise.enters)
        return lmigen.synthesize(replace(experiment.design, noise=noise, **goal), experiment.recording)

    result = synthesize(5.0)
    assert lmigen.certify(result).status == "infeasible"
    advised = float(re.search(r"exists at rms = ([\d.]+\d)", result.advice[0])[1])
    assert synthesize(advised).status == "certified"
    assert synthesize(1.05 * advised).status == "infeasible"


def test_a_supply_rate_that_no_noise_bound_would_meet_is_told_apart():
    experiment = simulate.academic(samples=300)
    design = replace(experiment.design, goal="dissipative", supply=Supply(Q=-4, R=1))
    assert "less noise would not help" in lmigen.synthesize(design, experiment.recording).advice[0]
