"""Certificates for a given controller, against closed forms, frequency sweeps and the synthesis LMI."""

from dataclasses import replace

import numpy as np
import pytest

from examples import simulate
from lmigen.base.budget import Budget
from lmigen.control.design.goal import Objective
from lmigen.control.identification.identify import identify
from lmigen.control.identification.plants import PlantSet
from lmigen.control.synthesis.certificates.closed_loop import holds
from lmigen.control.synthesis.controller import Controller
from lmigen.control.synthesis.dissipativity import bounded_real
from lmigen.control.synthesis.dissipativity.least_bound import certify_controller
from lmigen.control.synthesis.methods.interface import SolverOptions
from lmigen.control.synthesis.search import design_controller
from lmigen.control.synthesis.task import Task
from lmigen.control.workflows.synthesize.modules import synthesis_module
from lmigen.lmi.arithmetic import rationals
from lmigen.lmi.sdp.solvers.choice import Solvers
from tests.control.synthesis.loops import norm


def scalar(radius, unit=1.0, through=0.0):
    """x⁺ = (1.5 + radius·Δ) x + w + u and y_c = x, with z = unit·x + through·w."""
    numbers = {"A": 1.5, "B1": 1, "B": 1, "C1": unit, "D1": through, "E": 0, "C": 1, "F": 0}
    numbers |= {"G": radius, "Wx": 1, "Ww": 0, "Wu": 0}
    plants = PlantSet(**{name: np.full((1, 1), float(value)) for name, value in numbers.items()})
    return plants if radius else plants.centre()


def gain(k):
    return Controller(np.zeros((0, 0)), np.zeros((0, 1)), np.zeros((1, 0)), np.array([[k]]))


def supply(Q, S, R):
    return Objective("dissipative", tuple(np.full((1, 1), float(part)) for part in (Q, S, R)))


@pytest.mark.parametrize("unit", [1e-8, 1.0, 1e8])
@pytest.mark.parametrize("radius", [0.0, 0.2, 0.49])
@pytest.mark.parametrize("goal", ["hinf", "h2"])
def test_a_static_gain_gets_the_norm_of_the_worst_plant(goal, radius, unit):
    plants, pole = scalar(radius, unit), 0.5 + radius
    worst = unit / (1 - pole) if goal == "hinf" else unit / np.sqrt(1 - pole**2)
    found = certify_controller(Task(plants, Objective(goal)), gain(-1.0))
    assert worst < found.bound < 1.0002 * worst
    assert holds(plants, found.controller, Objective(goal), found.bound, found.certificate, rationals)


@pytest.mark.parametrize("goal", ["hinf", "h2", "stabilize"])
def test_only_a_gain_that_stabilises_the_whole_set_is_certified(goal):
    def certified(radius, k):
        plants = scalar(radius)
        if goal == "stabilize":
            no_w = {name: getattr(plants, name)[:, :0] for name in ("B1", "F", "Ww")}
            plants = replace(plants, **no_w, C1=plants.C1[:0], E=plants.E[:0], D1=np.zeros((0, 0)))
        return certify_controller(Task(plants, Objective(goal)), gain(k)) is not None

    assert certified(0.499, -1.0)
    assert not certified(0.501, -1.0)
    assert certified(0.0, -0.501)
    assert not certified(0.0, -0.5)
    assert not certified(0.0, np.nan)


@pytest.mark.parametrize("radius", [0.0, 0.2])
@pytest.mark.parametrize("ratio", [0.999, 1.001])
def test_a_supply_rate_is_met_up_to_its_limit(radius, ratio):
    pole = 0.5 + radius
    bounded = certify_controller(Task(scalar(radius), supply(-((ratio / (1 - pole)) ** 2), 0, 1)), gain(-1.0))
    # At each frequency, 1/(z - 0.5 - radius·Δ) fills a disc. This is the leftmost point of them all.
    circle = np.exp(1j * np.linspace(0, np.pi, 2000)) - 0.5
    least = ((circle.real - radius) / (abs(circle) ** 2 - radius**2)).min()
    passive = certify_controller(Task(scalar(radius, through=-ratio * least), supply(0, -1, 0)), gain(-1.0))
    assert (bounded is not None, passive is not None) == (ratio > 1, ratio > 1)


@pytest.mark.parametrize(("make", "goal"), [(simulate.academic, "h2"), (simulate.suspension, "hinf")])
def test_the_bound_agrees_with_the_synthesis_lmi_and_with_a_sweep(make, goal):
    experiment, objective = make(goal=goal), Objective(goal)
    identified = identify(experiment.design, experiment.recording)
    plants, sizes = identified.plants, identified.scales
    full = design_controller(
        Task(plants, objective, sizes), SolverOptions(synthesis_module, Solvers("structured"), Budget())
    ).found
    assert certify_controller(Task(plants, objective, sizes), full.controller).bound == pytest.approx(
        full.bound, rel=3e-4
    )
    swept = norm(plants.matrices(), full.controller, goal)
    assert swept < certify_controller(Task(plants.centre(), objective, sizes), full.controller).bound < 1.001 * swept


def test_an_output_that_is_zero_gets_a_tiny_bound():
    plants = replace(scalar(0.2), E=np.ones((1, 1)))
    assert 0 < certify_controller(Task(plants, Objective("hinf")), gain(-1.0)).bound < 1e-5
    assert 0 < certify_controller(Task(plants, Objective("h2")), gain(-1.0)).bound < 1e-5


def test_a_wrong_riccati_solution_gives_no_certificate(monkeypatch):
    monkeypatch.setattr(bounded_real, "bounded_real_dare", lambda A, G, H: np.eye(len(A)))
    assert certify_controller(Task(scalar(0.6), Objective("hinf")), gain(-1.0)) is None
