"""Smaller controllers, against sweeps of the true plant, closed forms and the controller that they came from."""

import json
from dataclasses import replace
from functools import cache
from pathlib import Path

import numpy as np
import pytest

import lmigen
from examples import simulate
from lmigen import Controller, Design, InputError, Noise, Result, Supply
from lmigen.base.budget import Budget
from lmigen.cli import main
from lmigen.control.design.goal import Objective
from lmigen.control.synthesis.dissipativity import bounded_real
from lmigen.control.synthesis.dissipativity.least_bound import certify_controller
from lmigen.control.synthesis.reduction.order_search import ControllerStructure, Reducer
from lmigen.control.synthesis.task import Task
from tests.control.synthesis.loops import CIRCLE, closed, members, norm, response

EXAMPLES = Path(simulate.__file__).parent


@cache
def design(make, goal, **options):
    experiment = make(goal=goal)
    return experiment, lmigen.synthesize(experiment.design, experiment.recording, solver="structured", **options)


def transfer(k):
    return k.C @ np.linalg.solve(CIRCLE[:, None, None] * np.eye(k.order) - k.A, k.B[None]) + k.D


@pytest.mark.parametrize("goal", ["hinf", "h2"])
@pytest.mark.parametrize("make", [simulate.academic, simulate.suspension])
def test_negligible_states_go_by_default_at_next_to_no_cost(make, goal):
    _, result = design(make, goal)
    assert result.controller.order <= result.plants.order - 3
    assert result.loss < 0.01
    assert f"from order {result.plants.order}" in str(result)
    rounded = Controller(*(matrix.astype(np.float32).astype(float) for matrix in vars(result.controller).values()))
    assert certify_controller(Task(result.plants, Objective(goal)), rounded).bound < 1.0001 * result.bound


def test_added_negligible_states_are_found_in_any_basis():
    _, result = design(simulate.suspension, "h2", order=4)
    k, rng = result.controller, np.random.default_rng(0)
    # State 5 is uncontrollable, and state 6 is unobservable.
    A = np.block([[k.A, np.ones((4, 1)), np.zeros((4, 1))], [np.zeros(4), 0.9, 0], [np.ones(4), 1, -0.5]])
    B, C = np.vstack([k.B, [0], [1]]), np.hstack([k.C, [[1, 0]]])
    basis = rng.standard_normal((6, 6)) * np.geomspace(1e-3, 1e3, 6)
    padded = Controller(np.linalg.solve(basis, A @ basis), np.linalg.solve(basis, B), C @ basis, k.D)
    plants, sizes, objective = result.plants, result.identification.scales, Objective("h2")
    found = Reducer(
        Task(plants, objective, sizes), certify_controller(Task(plants, objective, sizes), padded), Budget()
    ).reduce(ControllerStructure())
    assert found.controller.order == 4
    assert transfer(found.controller) == pytest.approx(transfer(k), rel=1e-5)


@pytest.mark.parametrize("goal", ["hinf", "h2"])
def test_the_least_order_within_a_loss_keeps_its_bound(goal):
    """Truncation alone needs three states for H∞, and two for H2."""
    experiment, result = design(simulate.academic, goal, max_loss=1)
    assert result.controller.order == 1
    assert result.bound <= 1.01 * result.full_bound
    for plant in (experiment.plant.matrices(), *members(result.plants, 3)):
        assert norm(plant, result.controller, goal) < result.bound


def test_no_loss_means_none():
    experiment = simulate.suspension(0.0, samples=200)
    assert lmigen.synthesize(experiment.design, experiment.recording, max_loss=0).loss <= 0


def test_a_controller_that_is_a_gain_in_theory_reduces_to_that_gain():
    """With y(t) = 1.5 y(t-1) + u(t-1) + w(t-1) and y(t) known, the H2 optimum is the LQR gain."""
    u, w = np.random.default_rng(0).standard_normal((2, 60))
    y = np.zeros(60)
    for t in range(1, 60):
        y[t] = 1.5 * y[t - 1] + u[t - 1] + w[t - 1]
        u[t] -= 1.5 * y[t]
    settings = {"measures": ["1.5*y[t-1] + u[t-1] + w[t-1]"], "performance": ["y[t-1]", "2*u[t]"], "goal": "h2"}
    task = Design(outputs=["y"], controls=["u"], disturbances=["w"], lag=1, noise=Noise(energy=0), **settings)
    result = lmigen.synthesize(task, {"y": y, "u": u, "w": w}, order=0)
    X = 3 + np.sqrt(13)  # the root of X = 1 + 2.25·4X/(4 + X)
    assert result.controller.order == 0
    assert result.controller.D[0, 0] == pytest.approx(-1.5 * X / (4 + X), rel=1e-3)
    assert result.bound == pytest.approx(np.sqrt(X), rel=1e-4)


def test_a_costly_reduction_shows_in_the_gap_and_survives_saving(tmp_path):
    _, result = design(simulate.academic, "h2", order=0, prove_optimal=True)
    best = design(simulate.academic, "h2")[1].bound
    assert result.bound > 1.01 * best
    assert result.loss == pytest.approx(100 * (result.bound / best - 1), abs=0.02)
    assert result.bound * (1 - result.gap) == pytest.approx(best, rel=1e-3)
    assert 0.99 * best < result.lower_bound < best
    result.save(tmp_path / "result.json")
    assert Result.load(tmp_path).loss == result.loss
    assert lmigen.certify(tmp_path, exact=True).status == "certified"
    assert lmigen.certify(replace(result, bound=result.full_bound)).status == "rejected"


def test_goals_with_no_bound_get_the_least_certified_order(tmp_path):
    experiment, result = design(simulate.academic, "stabilize", max_loss=0)
    assert (result.controller.order, result.loss) == (0, None)
    closed(experiment.plant.matrices(), result.controller)
    result.save(tmp_path / "result.json")
    assert lmigen.certify(tmp_path, exact=True).status == "certified"

    experiment = simulate.academic(0.0, samples=200)
    task = replace(experiment.design, goal="dissipative", supply=Supply(Q=-16, R=1))
    result = lmigen.synthesize(task, experiment.recording, max_loss=0)
    assert result.controller.order <= 4
    assert abs(response(experiment.plant.matrices(), result.controller)).max() < 4


def test_an_order_that_is_too_low_is_undecided_and_names_one_that_works(capsys):
    arguments = ["synth", str(EXAMPLES / "suspension/paper.toml"), "--json", "--order"]
    assert main([*arguments, "1"]) == 3
    answer = json.loads(capsys.readouterr().out)
    assert (answer["status"], answer["controller"], answer["bound"], answer["proof"]) == ("undecided", None, None, None)
    assert "least order that was certified is 2" in answer["message"]
    assert main([*arguments, "2"]) == 0
    assert len(json.loads(capsys.readouterr().out)["controller"]["A"]) == 2


def test_the_states_stay_where_no_smaller_controller_passes_the_check(monkeypatch):
    monkeypatch.setattr(bounded_real, "holds", lambda *_: False)
    _, result = design.__wrapped__(simulate.academic, "hinf")
    assert (result.controller.order, result.loss) == (result.plants.order, 0)
    assert lmigen.certify(result).status == "certified"


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"order": -1}, "whole number"),
        ({"order": 2.5}, "whole number"),
        ({"max_loss": -1}, "percentage"),
        ({"max_loss": float("nan")}, "percentage"),
        ({"max_loss": "1%"}, "percentage"),
        ({"order": 2, "max_loss": 1}, "only one"),
    ],
)
def test_bad_orders_and_losses_are_refused(options, cause):
    with pytest.raises(InputError, match=cause):
        lmigen.synthesize(EXAMPLES / "academic/design.toml", **options)
