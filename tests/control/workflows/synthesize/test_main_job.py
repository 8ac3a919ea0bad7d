"""The whole job, against published values, Riccati equations and frequency sweeps."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.linalg import solve_discrete_are

import lmigen
from examples import simulate
from lmigen import Design, Noise, Supply
from lmigen.base.budget import Budget
from lmigen.control.design.goal import Objective
from lmigen.control.identification.identify import identify
from lmigen.control.synthesis.certificates.closed_loop import holds
from lmigen.control.synthesis.lmi import formulation as problem
from lmigen.control.synthesis.scaling import Scaling
from lmigen.control.workflows.synthesize.modules import synthesis_module
from lmigen.lmi.sdp.driver.runs import run
from lmigen.lmi.sdp.solvers.engine import Start
from lmigen.lmi.sdp.solvers.interior import iterates
from tests.control.synthesis.loops import closed, members, norm, response


def synthesize(experiment, **changes):
    solver = changes.pop("solver", "structured")
    return lmigen.synthesize(replace(experiment.design, **changes), experiment.recording, solver=solver)


def first_order(a, sigma, seed=0, samples=200, **settings):
    """y(t) = a y(t-1) + u(t-1) + w(t-1) + d(t), recorded in closed loop."""
    rng = np.random.default_rng(seed)
    y, (u, w, d) = np.zeros(samples), rng.standard_normal((3, samples))
    for t in range(1, samples):
        y[t] = a * y[t - 1] + u[t - 1] + w[t - 1] + sigma * d[t]
        u[t] -= a * y[t]
    settings = {"measures": ["y[t-1]"], "goal": "stabilize", "noise": Noise(rms=1.2 * sigma)} | settings
    return Design(outputs=["y"], controls=["u"], disturbances=["w"], lag=1, **settings), {"y": y, "u": u, "w": w}


@pytest.mark.parametrize(
    ("make", "goal", "published"),
    [(simulate.academic, "hinf", 3.25), (simulate.academic, "h2", 3.00), (simulate.suspension, "hinf", 1.27)],
)
def test_exact_data_gives_the_published_bound_in_one_solve(make, goal, published):
    experiment = make(0.0, goal=goal, samples=200)
    result = synthesize(experiment)
    assert (result.status, result.solves, result.alpha) == ("certified", 1, None)
    assert result.bound == pytest.approx(published, abs=0.005)
    assert 0.995 * result.bound < norm(experiment.plant.matrices(), result.controller, goal) < result.bound


def test_h2_with_the_whole_state_measured_is_the_riccati_optimum():
    measures = ["y[t-1]", "u[t-1]", "w[t-1]"]
    design, data = first_order(1.5, 0.0, goal="h2", measures=measures, performance=["y[t-1]", "2*u[t]"])
    # The state is y(t), which those three measures give.
    (X,) = solve_discrete_are([[1.5]], [[1.0]], [[1.0]], [[4.0]]).ravel()
    assert lmigen.synthesize(design, data).bound == pytest.approx(np.sqrt(X), rel=3e-4)


@pytest.mark.parametrize("goal", ["hinf", "h2"])
@pytest.mark.parametrize(
    "make", [simulate.academic, simulate.suspension, lambda goal: simulate.random_plant(8, goal=goal)]
)
def test_the_bound_holds_for_the_true_plant_and_the_edge_of_the_set(make, goal):
    experiment = make(goal=goal)
    result = synthesize(experiment)
    assert (result.status, result.solves) == ("certified", 1)
    assert result.gap < 1e-3
    assert f"lag of at most {experiment.design.lag}" in result.message
    assert "noise bound" in result.message
    for plant in (experiment.plant.matrices(), *members(result.plants, 5)):
        assert norm(plant, result.controller, goal) < result.bound


@pytest.mark.parametrize(("goal", "fixed"), [("hinf", "gamma_z"), ("h2", "gamma_w")])
def test_one_solve_is_as_good_as_a_sweep_of_the_papers_lmi(goal, fixed):
    experiment = simulate.random_plant(8, 0.1, goal=goal)
    found, objective = identify(experiment.design, experiment.recording), Objective(goal)
    task = problem.SynthesisLmi(
        found.plants, objective, Scaling.fitted(found.plants, found.scales, objective), synthesis_module
    )
    paper, bounds = replace(task.multiplier, statement=task.multiplier.statement.fixing(fixed, 1.0)), []
    for alpha in np.geomspace(0.1, 10, 21):
        program = paper.at(alpha)
        ran = run(
            iterates, program, Start.uniform(program, 1e4, 10), Budget(30), lambda i: i.gap < 1e-4, lambda i: None
        )
        bounds += [task.gain * np.sqrt(2 * ran.last.objective - 1)] if ran.converged else []
    assert len(bounds) > 5
    assert 0.995 * min(bounds) < synthesize(experiment).bound < 1.0005 * min(bounds)


def test_clarabel_agrees_with_the_structured_solver():
    design, data = first_order(1.2, 0.05, goal="hinf", performance=["y[t-1]", "0.5*u[t]"])
    own, other = (lmigen.synthesize(design, data, solver=name) for name in ("structured", "clarabel"))
    assert other.solver == "clarabel"
    assert other.bound == pytest.approx(own.bound, rel=1e-3)


def test_units_do_not_matter():
    design, data = first_order(1.2, 0.05, goal="hinf", performance=["y[t-1]", "0.5*u[t]"])
    other = replace(design, performance=["1e5*y[t-1]", "0.5e-4*u[t]"], noise=Noise(rms=1e-5 * design.noise.rms))
    scaled = {"y": 1e-5 * data["y"], "u": 1e4 * data["u"], "w": 1e3 * data["w"]}
    assert 1e3 * lmigen.synthesize(other, scaled).bound == pytest.approx(
        lmigen.synthesize(design, data).bound, rel=3e-4
    )


@pytest.mark.parametrize("goal", ["stabilize", "hinf", "h2"])
def test_too_much_noise_is_infeasible_with_a_proof(goal):
    design, data = first_order(1.5, 0.05, goal=goal, performance=["y[t-1]"])
    for plant in members((result := lmigen.synthesize(design, data)).plants, 5):
        closed(plant, result.controller)
    result = lmigen.synthesize(replace(design, noise=Noise(rms=1.0)), data)
    assert (result.status, result.controller, result.solves) == ("infeasible", None, 1)
    assert result.proof.holds(result.plants, Objective(goal), synthesis_module)
    smaller = replace(result.plants, G=0.01 * result.plants.G)
    assert not result.proof.holds(smaller, Objective(goal), synthesis_module)


def test_an_unstable_mode_that_is_not_measured_is_infeasible():
    design, data = first_order(1.5, 0.0, measures=["w[t-1]"])
    assert lmigen.synthesize(design, data).status == "infeasible"


@pytest.mark.parametrize("sigma", [0.0, 0.05])
@pytest.mark.parametrize(("ratio", "status"), [(1.005, "certified"), (0.995, "infeasible")])
def test_a_supply_rate_with_a_cross_term_is_decided_on_both_sides_of_its_limit(sigma, ratio, status):
    """|z - 2w|² < γ²|w|², with a second output that R does not weigh."""
    design, data = first_order(1.2, sigma, goal="hinf", performance=["y[t-1] - 2*w[t]"])
    gamma = ratio * lmigen.synthesize(design, data).bound
    supply = Supply(Q=4 - gamma**2, S=[[-2, 0]], R=[[1, 0], [0, 0]])
    design = replace(design, goal="dissipative", performance=["y[t-1]", "u[t]"], supply=supply)
    result = lmigen.synthesize(design, data, solver="structured")
    assert result.status == status
    if result.controller:
        assert abs(response(result.plants.matrices(), result.controller)[:, 0] - 2).max() < gamma
    else:
        assert result.proof.holds(result.plants, Objective.of(design), synthesis_module)
        assert not replace(result.proof, pieces=result.proof.pieces[1:]).holds(
            result.plants, Objective.of(design), synthesis_module
        )


@pytest.mark.parametrize(("through", "status"), [(1.5, "certified"), (0.3, "infeasible"), (0.0, "infeasible")])
def test_pure_passivity(through, status):
    """z = y(t-1) + through·w(t) has the impulse response (through, 0, 1, …) whatever the controller does."""
    settings = {"performance": [f"y[t-1] + {through}*w[t]"], "supply": Supply(Q=0, S=-1, R=0)}
    result = lmigen.synthesize(*first_order(0.5, 0.02, goal="dissipative", **settings), solver="structured")
    assert result.status == status
    for plant in members(result.plants, 5 if result.controller else 0):
        assert response(plant, result.controller).real.min() > 0


def test_an_optimum_of_zero_gives_a_tiny_bound():
    design, data = first_order(0.5, 0.0, goal="hinf", measures=["w[t]"], performance=["y[t-1]"])
    assert 0 < lmigen.synthesize(design, data, solver="structured").bound < 1e-5


@pytest.mark.parametrize("goal", ["hinf", "h2"])
def test_the_certificate_rejects_any_change_that_matters(goal):
    result = synthesize(simulate.academic(goal=goal))
    plants, k, objective, bound, proof = (
        result.plants,
        result.controller,
        Objective(goal),
        result.bound,
        result.certificate,
    )
    assert holds(plants, k, objective, bound, proof)
    assert not holds(plants, k, objective, 0.999 * bound, proof)
    assert not holds(plants, k, objective, -bound, proof)
    assert not holds(plants, replace(k, D=1.01 * k.D), objective, bound, proof)
    assert not holds(replace(plants, G=1.1 * plants.G), k, objective, bound, proof)
    assert not holds(plants, k, objective, bound, replace(proof, alpha=-proof.alpha))
    assert not holds(plants, k, objective, bound, replace(proof, storage=0 * proof.storage))


def test_a_wrong_reconstruction_is_undecided(monkeypatch):
    monkeypatch.setattr(problem, "Controller", lambda A, B, C, D: lmigen.Controller(-A, B, C, D))
    result = synthesize(simulate.academic(samples=200))
    assert (result.status, result.controller, result.bound) == ("undecided", None, None)


def test_a_limit_leaves_a_looser_certified_bound_and_says_so():
    experiment = simulate.academic()
    cut = lmigen.synthesize(experiment.design, experiment.recording, solver="structured", max_iterations=10)
    assert cut.bound > 1.01 * synthesize(experiment).bound
    assert cut.gap > 0.01
    assert any("10 iterations" in note for note in cut.notes)
