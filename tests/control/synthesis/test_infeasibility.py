"""Farkas certificates: the unbounded intervals of α, the exclusion radius, and what `certify` says of them."""

import json
from dataclasses import replace

import numpy as np
import pytest

import lmigen
from lmigen import Design, Noise, Supply
from lmigen.control.design.goal import Objective
from lmigen.control.synthesis.lmi.formulation import SynthesisLmi
from lmigen.control.workflows.synthesize.modules import synthesis_module
from lmigen.lmi.sdp.certificates.exact_intervals import exact_exclusion_radius
from lmigen.lmi.sdp.certificates.intervals import MIN_EXCLUSION_RADIUS, CertifiedInterval, endpoint_checks


def experiment(poles, zeros, sigma, seed=0, **keys):
    """A plant from u and w to y. With noise, its fit has a tiny direct term, and so a zero near infinity."""
    rng, den = np.random.default_rng(seed), np.poly(poles)
    lag, num = len(poles), np.atleast_1d(np.poly(zeros))
    (u, w, noise), y = rng.standard_normal((3, 120)), np.zeros(120)
    for t in range(lag, 120):
        y[t] = -den[1:] @ y[t - lag : t][::-1] + num @ u[t - len(num) : t][::-1] + w[t - 1] + sigma * noise[t]
    keys = {"measures": ["y[t-1]"], "goal": "hinf", "performance": ["y[t-1]"]} | keys
    design = Design(outputs=["y"], controls=["u"], disturbances=["w"], lag=lag, noise=Noise(rms=1.3 * sigma), **keys)
    return design, {"y": y, "u": u, "w": w}


def too_strict(seed, sigma=1e-5, ratio=0.99):
    """|y - 0.3 w|² < γ²|w|², for a γ just off what H∞ design reaches."""
    design, data = experiment([0.4, -0.3], [-2.0], sigma, seed, performance=["y[t-1] - 0.3*w[t]"])
    gamma = ratio * lmigen.synthesize(design, data).bound
    supply = Supply(Q=0.09 - gamma**2, S=-0.3, R=1)
    return lmigen.synthesize(replace(design, goal="dissipative", performance=["y[t-1]"], supply=supply), data)


@pytest.fixture(scope="module")
def infeasible():
    return too_strict(0)


def problem_of(result):
    return SynthesisLmi(result.plants, Objective.of(result.design), result.proof.scaling, synthesis_module)


@pytest.mark.parametrize("seed", range(4))
def test_a_supply_rate_is_decided_where_the_far_ends_are_singular(seed):
    assert [too_strict(seed, ratio=ratio).status for ratio in (0.99, 1.01)] == ["infeasible", "certified"]


@pytest.mark.parametrize("seed", range(3))
def test_the_supply_of_each_end_lies_below_every_multiple_that_it_stands_for(infeasible, seed):
    rng = np.random.default_rng(seed)
    objective = Objective("dissipative", (rng.standard_normal((1, 1)), rng.standard_normal((1, 1)), rng.random((1, 1))))
    problem = SynthesisLmi(infeasible.plants, objective, infeasible.proof.scaling, synthesis_module)

    def supply(data):
        return np.block([[data["Q0"], data["S"]], [data["S"].T, data["T"] @ data["Rt"] @ data["T"].T]])

    for t in np.logspace(-6, 0, 7):
        assert np.linalg.eigvalsh(t * supply(problem.data) - supply(problem.end(False).data))[0] >= 0
    upper = problem.end(True).data
    assert not any(upper[key].any() for key in ("B1", "D1", "F", "Ww", "S"))
    assert supply(upper)[1, 1] == supply(problem.data)[1, 1]


def test_passivity_has_no_least_supply_and_so_no_relaxed_end(infeasible):
    objective = Objective("dissipative", (np.zeros((1, 1)), -np.eye(1), np.zeros((1, 1))))
    problem = SynthesisLmi(infeasible.plants, objective, infeasible.proof.scaling, synthesis_module)
    assert (problem.end(False), problem.end(True)) == (None, None)


def test_a_certificate_for_one_alpha_cannot_be_passed_off_for_all(infeasible):
    first, problem = infeasible.proof.pieces[0], problem_of(infeasible)
    assert endpoint_checks(problem, [CertifiedInterval(0.0, np.inf, first.factors)]) is None
    halves = (CertifiedInterval(0.0, first.high, first.factors), CertifiedInterval(first.high, np.inf, first.factors))
    for exact in (False, True):
        assert (
            lmigen.certify(replace(infeasible, proof=replace(infeasible.proof, pieces=halves)), exact=exact).status
            == "rejected"
        )


@pytest.mark.parametrize("exact", [False, True])
def test_the_exclusion_radius_is_stated_and_measured_again(infeasible, exact):
    reach = infeasible.to_dict()["proof"]["reach"]
    assert reach >= MIN_EXCLUSION_RADIUS
    assert f"below {reach:.0e}" in infeasible.message
    audit = lmigen.certify(infeasible, exact=exact)
    assert (audit.status, "rational" in audit.message) == ("infeasible", exact)
    assert reach / 10 <= audit.to_dict()["reach"] < np.inf
    assert f"below {audit.reach:.0e}" in audit.message
    inflated = replace(infeasible, proof=replace(infeasible.proof, reach=1e6 * reach))
    assert lmigen.certify(inflated, exact=exact).status == "rejected"


def test_the_exact_radius_agrees_with_the_float_one_where_rounding_is_no_matter(infeasible):
    check, rng = endpoint_checks(problem_of(infeasible), infeasible.proof.pieces)[0], np.random.default_rng(0)
    rough = check._replace(factors=tuple(f * (1 + 1e-11 * rng.standard_normal(f.shape)) for f in check.factors))
    assert exact_exclusion_radius([rough], 0.0) == pytest.approx(rough.point(0.0).exclusion_radius, rel=0.02)


@pytest.mark.parametrize("goal", ["hinf", "h2"])
@pytest.mark.parametrize("exact", [False, True])
def test_a_hidden_mode_has_an_exclusion_radius_too(goal, exact):
    design, data = experiment([1.05], [], 0.0, measures=["w[t-1]"], goal=goal)
    audit = lmigen.certify(lmigen.synthesize(design, data), exact=exact)
    assert audit.status == "infeasible"
    assert audit.reach >= 1e5


def test_an_exclusion_radius_that_is_too_small_decides_nothing(monkeypatch, infeasible):
    monkeypatch.setattr("lmigen.control.synthesis.lmi.infeasibility.MIN_EXCLUSION_RADIUS", 1e20)
    assert lmigen.certify(infeasible).status == "undecided"
    monkeypatch.setattr("lmigen.lmi.sdp.driver.interval_search.MIN_EXCLUSION_RADIUS", 1e20)
    design, data = experiment([0.5], [], 0.0, goal="dissipative", supply=Supply(Q=-0.25, R=1))
    assert lmigen.synthesize(design, data, solver="structured").status == "undecided"


def test_an_edited_message_is_never_shown_as_the_verdict(infeasible, tmp_path):
    certified = lmigen.synthesize(*experiment([0.5], [], 0.01), prove_optimal=True)
    assert f"below {certified.proof.reach:.0e}" in certified.message
    for result in (infeasible, certified):
        (tmp_path / "result.json").write_text(json.dumps(result.to_dict() | {"message": "Anything goes."}))
        assert str(lmigen.Result.load(tmp_path)) == str(result)
        assert "Anything" not in str(lmigen.certify(tmp_path))
