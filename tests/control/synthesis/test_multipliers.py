"""The sweep and the fit of a dynamic multiplier, against the S-lemma's matrix and against plants of the set."""

from dataclasses import replace

import numpy as np
import pytest

from lmigen.control.design.goal import Objective
from lmigen.control.identification.plants import SHAPES, PlantSet
from lmigen.control.lti.frequency import frequency_response
from lmigen.control.synthesis.controller import Controller, closed_loop_system
from lmigen.control.synthesis.dissipativity.least_bound import certify_controller
from lmigen.control.synthesis.fixed_structure.sampled_loop import SampledPlant
from lmigen.control.synthesis.multipliers.sweep import Sweep
from lmigen.control.synthesis.task import Task
from tests.control.synthesis.loops import members, norm
from tests.control.synthesis.scalar_plants import gain, plant_set

DYNAMIC = Objective("hinf", multiplier="dynamic")


def random_task(seed):
    """A stable set with up to three entries in each signal, whose gain around Δ is 0.6 with no feedback."""
    rng = np.random.default_rng(seed)
    sizes = {"n": 5, "m": 1, "p": 1} | {name: rng.integers(1, 4) for name in ("mw", "pz", "q", "r")}
    p = PlantSet(**{name: rng.normal(size=[sizes[size] for size in shape]) for name, shape in SHAPES.items()})
    p = replace(p, A=0.95 * p.A / abs(np.linalg.eigvals(p.A)).max())
    channel = p.matrices() | {"B1": p.G, "C1": p.Wx, "D1": 0 * p.Wx @ p.G, "E": p.Wu, "F": 0 * p.C @ p.G}
    return Task(replace(p, G=0.6 * p.G / norm(channel, gain(), "hinf")), DYNAMIC)


@pytest.mark.parametrize("seed", range(4))
def test_the_sweep_is_where_the_s_lemma_turns_singular(seed):
    task = random_task(seed)
    (pz, mw), (q, r), rng = (
        task.plants.D1.shape,
        (len(task.plants.Wx), task.plants.G.shape[1]),
        np.random.default_rng(0),
    )
    Q, S, root = -np.eye(mw), rng.normal(size=(mw, pz)), rng.normal(size=(pz, 1))
    R = root @ root.T
    sizes = {"w": np.ones(mw), "z": np.ones(pz)}
    sweep = Sweep.of(Task(task.plants, Objective("dissipative", (Q, S, R)), sizes), gain())
    responses = frequency_response(closed_loop_system(task.plants, gain()), sweep.frequencies)
    for M, log_alpha, value in list(zip(responses, sweep.best_log_alphas, sweep.least_values, strict=True))[::25]:
        (z, into), (w, d) = np.split(M, [pz]), np.split(np.eye(mw + r), [mw])
        cross = w.T @ S @ z
        form = w.T @ (Q - value * np.eye(mw)) @ w + cross + cross.conj().T + z.conj().T @ R @ z
        form += (into.conj().T @ into - d.T @ d) / np.exp(log_alpha)
        assert into.shape[0] == q and abs(np.linalg.eigvalsh(form)[-1]) < 1e-8 * abs(form).max()
    for shift in (-0.05, 0.05):
        assert (
            sweep.values(sweep.best_log_alphas + shift) >= sweep.least_values - 1e-6 * abs(sweep.least_values)
        ).all()


@pytest.mark.parametrize("seed", range(10))
def test_a_dynamic_bound_lies_between_the_plants_and_the_constant_bound(seed):
    task = random_task(seed)
    found = certify_controller(task, gain())
    assert found.bound <= certify_controller(task.with_multiplier("constant"), gain()).bound
    assert found.bound <= 1.02 * Sweep.of(task, gain()).least_bound
    assert max(norm(plant, gain(), "hinf") for plant in members(task.plants, 5)) < found.bound


def test_the_bound_does_not_depend_on_the_units():
    task = random_task(1)
    p = task.plants
    scaled = replace(p, C1=1e6 * p.C1, D1=1e6 * p.D1, E=1e6 * p.E, G=1e-5 * p.G, Wx=1e5 * p.Wx, Ww=1e5 * p.Ww)
    bound = certify_controller(Task(scaled, DYNAMIC), gain()).bound
    assert bound == pytest.approx(1e6 * certify_controller(task, gain()).bound, rel=5e-3)


@pytest.mark.parametrize(
    "plants",
    [
        plant_set(A=0.5, B1=1, C1=1),
        plant_set(A=0.5, B1=1, C1=1, G=0.1, Wx=0),
        plant_set(A=0.5 * np.eye(2), B1=[[1], [0]], C1=[1, 0], G=[[0], [0.1]], Wx=[1, 0]),
    ],
    ids=["exact", "nothing reaches Δ", "Δ reaches nothing"],
)
def test_an_uncertainty_without_effect_needs_no_filter(plants):
    found = certify_controller(Task(plants, DYNAMIC), gain())
    assert found.certificate.filter is None and found.bound == pytest.approx(2, rel=1e-3)


def test_a_set_with_an_unstable_plant_has_no_certificate():
    assert certify_controller(Task(plant_set(A=0.5, B1=1, C1=1, G=0.51, Wx=1), DYNAMIC), gain()) is None


def test_the_least_gains_have_the_derivatives_of_their_differences():
    sampled = SampledPlant(random_task(2).plants, np.array([0.1, 0.9, 2.5]))
    _, jacobian = sampled.least_gains_jacobian(gain())
    above, below = (sampled.least_gains(Controller.static(np.array([[step]])))[1] for step in (1e-5, -1e-5))
    np.testing.assert_allclose(jacobian[:, 0], (above - below) / 2e-5, rtol=2e-2)
