"""`judge`, against polynomials' roots and frequency sweeps."""

import json
from dataclasses import replace
from functools import cache
from types import SimpleNamespace

import numpy as np
import pytest
from scipy.io import savemat
from scipy.optimize import brentq
from scipy.signal import lfilter

import lmigen
from lmigen import Controller, Design, InputError, Noise, Pid, Result, Supply
from lmigen.cli import main
from lmigen.control.design.goal import Objective
from lmigen.control.results.checksums import with_checksums
from lmigen.control.synthesis.certificates.counterexample import refutes
from lmigen.control.workflows.judge.given import read_controller
from lmigen.lmi.arithmetic import balls, rationals
from tests.control.synthesis.loops import members, norm

DESIGN = Design(
    outputs=["y"],
    controls=["u"],
    lag=1,
    sample_time=0.5,
    noise=Noise(margin=1.3),
    measures=["r[t] - y[t-1]"],
    goal="hinf",
    inputs=["r"],
    performance=["r[t] - y[t-1]", "0.1*u[t]"],
)


def log(noise=0.1):
    u, d = np.random.default_rng(0).standard_normal((2, 200))
    return {"u": u, "y": lfilter([0, 0.5], [1, -0.8], u) + lfilter([noise], [1, -0.8], d)}


@cache
def judged(kp, ki=0.1):
    return lmigen.judge(DESIGN, Pid(kp, ki), log())


@cache
def worst_norm():
    result = judged(0.5).yours
    return max(norm(plant, result.controller, "hinf") for plant in members(result.plants, 20))


def radius(a, b, kp, ki=0.1):
    """Of y[t] = a y[t-1] + b u[t-1] under those gains."""
    return abs(np.roots(np.convolve([1, -1, 0], [1, -a]) + b * np.array([0, 0, kp, 0.5 * ki - kp]))).max()


def test_a_sound_controller_gets_a_tight_bound_beside_ours():
    found = judged(0.5)
    assert found.status == "certified" and worst_norm() < found.yours.bound < 1.1 * worst_norm()
    assert found.ours.bound < found.yours.bound
    assert "Ti = 5 s" in str(found) and "lmigen's    certified" in str(found)


def test_a_plant_near_the_edge_breaks_gains_that_suit_the_best_fit():
    fit = judged(0.5).yours.identification.fit
    names = [str(term) for term in fit.regressors]
    places = [names.index("y[t-1]"), names.index("u[t-1]")]
    limit = brentq(lambda kp: radius(*fit.coefficients[0, places], kp) - 1, 0.5, 5)
    result = judged(0.97 * limit).yours
    example = result.counterexample
    assert (result.status, result.controller) == ("refuted", None) and "one of the plants" in result.message
    assert 0 < np.linalg.norm(example.delta, 2) <= 1
    objective = Objective.of(DESIGN)
    assert refutes(result.plants, objective, example, rationals)
    for xp in (balls, rationals):
        for factor in (0, -1, 1.01):
            assert not refutes(result.plants, objective, replace(example, delta=factor * example.delta), xp)
    plant = example.plant(result.plants)
    k = example.controller
    loop = np.block([[plant.A + plant.B @ k.D @ plant.C, plant.B @ k.C], [k.B @ plant.C, k.A]])
    assert abs(np.linalg.eigvals(loop)).max() > 1


def test_a_supply_rate_is_refuted_only_below_the_worst_norm():
    def at(level):
        design = replace(DESIGN, goal="dissipative", supply=Supply(Q=-(level**2), R=np.eye(2)))
        return lmigen.judge(design, Pid(0.5, 0.1), log()).yours

    broken, kept = at(worst_norm()), at(1.01 * judged(0.5).yours.bound)
    assert (broken.status, kept.status) == ("refuted", "certified")
    example = broken.counterexample
    assert norm(example.plant(broken.plants).matrices(), example.controller, "hinf") > worst_norm()
    assert lmigen.certify(broken, exact=True).status == "refuted"
    assert not refutes(kept.plants, Objective.of(kept.design), example)


def test_a_loop_on_the_edge_of_stability_is_undecided():
    idle = Controller(np.eye(1), np.zeros((1, 1)), np.zeros((1, 1)), np.zeros((1, 1)))
    result = lmigen.judge(replace(DESIGN, noise=Noise(energy=0)), idle, log(0)).yours
    assert result.status == "undecided" and "no plant in the set that breaks it" in result.message


def test_a_refutation_is_stored_checked_and_reported_but_not_exported(tmp_path):
    result = judged(-1.0, -0.1).yours
    assert "opposite sign" in result.advice[0] and "best-fitting" in result.message
    result.save(tmp_path / "result.json")
    assert lmigen.certify(tmp_path, exact=True).status == "refuted"
    lmigen.report(tmp_path, tmp_path / "report.html")
    assert "A plant in the set breaks this controller" in (tmp_path / "report.html").read_text()
    with pytest.raises(InputError, match="refuted"):
        lmigen.export_as(tmp_path, "c", tmp_path / "c")
    loaded = Result.load(tmp_path)
    forged = replace(loaded, counterexample=replace(loaded.counterexample, controller=judged(0.5).yours.controller))
    assert "altered" in lmigen.certify(forged).message
    assert lmigen.certify(with_checksums(forged)).status == "rejected"


def test_matrices_in_each_form(tmp_path):
    result = judged(0.5).yours
    matrices = vars(result.controller)
    savemat(tmp_path / "k.mat", matrices | {"Ts": 0.5})
    result.save(tmp_path / "result.json")
    for given in (tmp_path / "k.mat", tmp_path / "result.json", matrices, SimpleNamespace(**matrices, dt=True)):
        read = read_controller(given, DESIGN, 0.5).controller
        assert all(np.array_equal(getattr(read, key), matrices[key]) for key in "ABCD")
    assert read_controller({"D": 2}, DESIGN, 0.5).controller.B.shape == (0, 1)


@pytest.mark.parametrize(
    ("given", "cause"),
    [
        (SimpleNamespace(A=-1, B=1, C=1, D=0, dt=0), "continuous time"),
        (SimpleNamespace(A=-1, B=1, C=1, D=0, dt=None), "discrete time"),
        ({"D": 1, "Ts": 0.1}, "runs every 0.1 s"),
        ({"A": 1, "D": 1}, "needs the matrices"),
        ({"D": [[1, 2]]}, "must be 1 by 1"),
        ({"D": np.nan}, "finite"),
        ([Pid(1), Pid(1)], "as many of each"),
    ],
)
def test_controllers_that_do_not_fit(given, cause):
    with pytest.raises(InputError, match=cause):
        read_controller(given, DESIGN, 0.5)


def test_the_command_reads_both_forms_of_gains(monkeypatch, capsys):
    monkeypatch.setattr("lmigen.api.designs.read_design", lambda _: DESIGN)
    monkeypatch.setattr("lmigen.cli.judge.Path", lambda name: log() if name == "log" else name)

    def run(*gains):
        return main(["judge", "design", "--data", "log", "--json", "--pid", *gains])

    assert run("Kp=0.5,", "Ti=5") == 0
    assert json.loads(capsys.readouterr().out)["yours"]["bound"] == judged(0.5).yours.bound
    assert run("kp=9", "ki=1") == 1
    assert [run(*words) for words in (["kp=1", "ki=1", "ti=1"], ["kp=1", "kp=2"], ["kp"], ["kp=1", "ti=0"])] == [2] * 4


@pytest.mark.parametrize("gains", [(1e308, 1, 1e308), (1e308, 1e308, 0), (1e200, 1e200, 1e200), (1e150, 1e-300, 0)])
def test_huge_gains_get_a_refusal_or_a_verdict_against_them(gains):
    try:
        status = lmigen.judge(DESIGN, Pid(*gains), log()).status
    except InputError:
        status = "refused"
    assert status in ("refused", "refuted", "undecided")
