from pathlib import Path

import control
import numpy as np
import pytest
from scipy.signal import dlsim

from examples import simulate
from lmigen import Controller, Design, Filter, InputError, Noise, Supply
from lmigen.control.lti.frequency import frequency_response
from lmigen.control.lti.norms import hinf_norm
from lmigen.control.lti.state_space import StateSpace
from lmigen.control.workflows.study.study_file import read_study
from lmigen.control.workflows.study.truth.performance import true_performance
from lmigen.control.workflows.study.truth.plant import Plant
from lmigen.control.workflows.study.truth.simulation import Simulation

ANGLES = np.linspace(0.01, np.pi, 7)
FIRST_ORDER = {"equations": {"y": "0.5*y[t-1] + u[t-1]"}}


def design(outputs=("y",), controls=("u",), **changes):
    keys = {"lag": 1, "noise": Noise(energy=0), "measures": [f"{outputs[0]}[t-1]"], "goal": "stabilize"}
    return Design(outputs=outputs, controls=controls, **keys | changes)


def open_loop(plant):
    """The response from (w, u) to (z, y_c)."""
    feedthrough = np.block([[plant.D1, plant.E], [plant.F, np.zeros((len(plant.C), plant.B.shape[1]))]])
    B, C = np.hstack([plant.B1, plant.B]), np.vstack([plant.C1, plant.C])
    return frequency_response(StateSpace(plant.A, B, C, feedthrough), ANGLES)


def random_system(seed, n, m, p, radius):
    rng = np.random.default_rng(seed)
    A, B, C, D = (rng.standard_normal(shape) for shape in ((n, n), (n, m), (p, n), (p, m)))
    return A * radius / np.abs(np.linalg.eigvals(A)).max(), B, C, D


@pytest.mark.parametrize(("n", "m", "p"), [(1, 1, 1), (3, 2, 2), (4, 1, 2), (5, 2, 3), (2, 1, 3)])
def test_a_state_space_plant_is_simulated_as_scipy_does_and_gains_no_poles(n, m, p):
    system = random_system(n, n, m, p, 0.9)
    named = design([f"y{i}" for i in range(p)], [f"u{i}" for i in range(m)])
    simulation = Simulation.read({"samples": 50, "sigma": 0}, dict(zip("ABCD", system, strict=True)), named)
    signals = np.column_stack(list(simulation.draw(named, 1)[0].values()))
    np.testing.assert_allclose(signals[:, :p], dlsim((*system, 1), signals[:, p:])[1], atol=1e-9)
    assert simulation.plant.lag == -(-n // p)
    assert np.abs(np.linalg.eigvals(simulation.plant.wired(named).A)).max() == pytest.approx(0.9)


@pytest.mark.parametrize("name", ["academic", "suspension"])
def test_the_papers_studies_hold_the_plants_of_the_examples(name):
    case = read_study(Path(simulate.__file__).parent / "paper" / f"{name}.toml").cases[0]
    expected = open_loop(getattr(simulate, name)(samples=30).plant)
    found = open_loop(case.simulation.plant.wired(case.design))
    np.testing.assert_allclose(found, expected, rtol=1e-6, atol=1e-9)


def test_the_true_plant_has_the_designs_filters_delays_and_inputs():
    tracking = design(
        goal="hinf",
        noise=Noise(rms=1, enters=[[3]]),
        inputs=["r", "noise"],
        filters={"slow": Filter(num=[0.1], den=[1, -0.9])},
        measures=["r[t] - y[t-3]"],
        performance=["slow(r[t] - y[t-1])"],
    )
    z = np.exp(1j * ANGLES)
    y, r = np.array([0 * z, 3 * z, z**0]) / (z - 0.5), np.array([[1], [0], [0]])
    expected = np.array([0.1 / (z - 0.9) * (r - y / z), r - y / z**3]).transpose(2, 0, 1)
    found = open_loop(Plant.read(FIRST_ORDER, tracking).wired(tracking))
    np.testing.assert_allclose(found, expected, atol=1e-12)


@pytest.mark.parametrize("seed", range(3))
def test_the_norm_agrees_with_python_control(seed):
    system = random_system(seed, 6, 2, 2, [0.5, 0.9, 0.9999][seed])
    reference = control.ss(*system, True)
    assert hinf_norm(StateSpace(*system)) == pytest.approx(
        control.norm(reference, "inf", tol=1e-9, method="scipy"), rel=1e-5
    )


def test_false_claims_are_seen():
    def judge(gain, bound=None, **changes):
        objective = design(performance=["y[t-1]"], **changes)
        static = Controller(np.zeros((0, 0)), np.zeros((0, 1)), np.zeros((1, 0)), np.array([[gain]]))
        return true_performance(objective, Plant.read(FIRST_ORDER, objective).wired(objective), static, bound)

    assert judge(0, 2.01, goal="hinf") == (pytest.approx(2), True)
    assert judge(0, 1.99, goal="hinf") == (pytest.approx(2), False)
    assert judge(0, 1.1, goal="h2") == (pytest.approx(0.75**-0.5), False)
    assert judge(1.5, 100, goal="hinf") == (np.inf, False)
    assert judge(1.5) == (pytest.approx(1.5), False)
    assert judge(0, goal="dissipative", supply=Supply(Q=-5, R=1)) == (pytest.approx(-1), True)
    assert judge(0, goal="dissipative", supply=Supply(Q=0, S=-1, R=0)) == (pytest.approx(4 / 3), False)


@pytest.mark.parametrize("noise", [Noise(rms=0.1), Noise(confidence=0.5), "phi"])
def test_draws_that_break_the_bound_are_counted_and_drawn_again(noise, tmp_path):
    np.save(tmp_path / "phi.npy", np.diag([0.99] + [-1.0] * 99))
    bounded = design(noise=Noise(phi=tmp_path / "phi.npy") if noise == "phi" else noise)
    simulation = Simulation.read({"samples": 100, "sigma": 0.1}, FIRST_ORDER, bounded)
    draws = [simulation.draw(bounded, number) for number in range(30)]
    assert 10 < sum(redraws for _, redraws in draws) < 60  # each bound holds about half of the time
    if not bounded.noise.relative:
        for recording, _ in draws:
            y, u = recording.values()
            assert np.sum((y[1:] - 0.5 * y[:-1] - u[:-1]) ** 2) <= 0.99


def test_a_bound_that_no_draw_meets_is_an_error():
    with pytest.raises(InputError, match="100 draws in a row"):
        Simulation.read({"samples": 50, "sigma": 1}, FIRST_ORDER, design()).draw(design(), 1)


def test_an_unstable_plant_is_recorded_under_feedback():
    unstable, table = {"equations": {"y": "2*y[t-1] + u[t]"}}, {"samples": 2000, "sigma": 0}
    with pytest.raises(InputError, match="diverges"):
        Simulation.read(table, unstable, design()).draw(design(), 1)
    table |= {"feedback": {"u": "-2*y[t-1]"}, "inputs": {"u": {"uniform": 3}}}
    y, u = Simulation.read(table, unstable, design()).draw(design(), 1)[0].values()
    np.testing.assert_allclose(y[1:], 2 * y[:-1] + u[1:], atol=1e-12)
    assert 2.9 < np.abs(y).max() <= 3
