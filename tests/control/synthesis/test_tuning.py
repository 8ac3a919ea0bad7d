"""PI and PID gains and retuned controllers, against direct searches on the true plant and finite differences."""

import json
from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from scipy.optimize import minimize
from scipy.signal import lfilter

import lmigen
from lmigen import Controller, Design, Filter, InputError, Noise, Pid, Result, Supply
from lmigen.control.results.checksums import with_checksums
from lmigen.control.results.record import task_of
from lmigen.control.synthesis.dissipativity.least_bound import certify_controller
from lmigen.control.synthesis.fixed_structure.gradients import log_h2_bound, pole_radius_gradient
from lmigen.control.synthesis.fixed_structure.parametrisations import FreeEntries, system_matrix
from lmigen.control.synthesis.fixed_structure.sampled_loop import SampledPlant
from lmigen.control.synthesis.pid import pid_controller, pid_gains
from tests.control.synthesis.loops import CIRCLE, closed, members, norm, response

NUM, DEN, STEP = [0, 0, 0.06], [1, -1.5, 0.56], 0.5
WEIGHT = Filter(num=[0.5, -0.45], den=[1, -0.9995])


def design(structure="pi", **changes):
    settings = {
        "outputs": ["y"],
        "controls": ["u"],
        "lag": 2,
        "sample_time": STEP,
        "noise": Noise(margin=1.02),
        "filters": {"tight": WEIGHT},
        "measures": ["r[t] - y[t-1]"],
        "structure": structure,
        "goal": "hinf",
        "inputs": ["r"],
        "performance": ["tight(r[t] - y[t-1])", "0.1*u[t]"],
    }
    return Design(**settings | changes)


def log(num=NUM, den=DEN, noise=0.002, rows=400):
    u, d = np.random.default_rng(0).standard_normal((2, rows))
    return {"u": u, "y": lfilter(num, den, u) + lfilter([noise], den, d)}


@cache
def tuned(structure="pi", goal="hinf", noise=0.002):
    bound = Noise(margin=1.02) if noise else Noise(energy=0)
    return lmigen.synthesize(design(structure, goal=goal, noise=bound), log(noise=noise))


def true_peak(kp, ki, kd=0.0, tf=0.0):
    """From the printed formula and the true plant's transfer function."""
    z = CIRCLE[1:]
    s = (z - 1) / (STEP * z)
    K, P = kp + ki * STEP / (z - 1) + kd * s / (tf * s + 1), np.polyval(NUM, z) / np.polyval(DEN, z) / z
    return (np.hypot(abs(np.polyval(WEIGHT.num, z) / np.polyval(WEIGHT.den, z)), 0.1 * abs(K)) / abs(1 + K * P)).max()


def test_the_gains_are_the_best_for_a_known_plant_and_mean_what_they_say():
    pi, pid = tuned("pi", noise=0), tuned("pid", noise=0)
    best = minimize(lambda x: true_peak(*np.exp(x)), np.log([0.3, 0.1]), method="Nelder-Mead").fun
    assert pi.bound == pytest.approx(best, rel=2e-3)
    assert pid.full_bound < pid.bound < 0.9 * pi.bound
    for result in (pi, pid):
        assert true_peak(**vars(result.gains[0])) == pytest.approx(result.bound, rel=2e-3)
        assert result.controller.A[0, 0] == 1


@pytest.mark.parametrize("goal", ["hinf", "h2"])
def test_the_bound_covers_the_set_and_no_nearby_gains_have_a_lower_one(goal):
    result = tuned(goal=goal)
    assert max(norm(plant, result.controller, goal) for plant in members(result.plants, 10)) < result.bound
    (pid,) = result.gains
    for kp, ki in ((1.05, 1), (0.95, 1), (1, 1.05), (1, 0.95)):
        nearby = pid_controller([Pid(kp * pid.kp, ki * pid.ki)], STEP)
        assert certify_controller(task_of(result), nearby).bound > result.bound


@pytest.mark.parametrize(
    ("num", "den", "structure"),
    [
        ([0, -3e4], [1, -0.9], "pi"),  # reverse acting, in large units
        ([0, 0.1], [1, -1.02], "pi"),  # unstable
        ([0, 0.005, 0.005], [1, -2, 1], "pid"),  # a double integrator, which no PI stabilises
    ],
)
def test_awkward_plants(num, den, structure):
    data = log(np.pad(num, (0, len(den) - len(num))), den, noise=0, rows=60)
    result = lmigen.synthesize(design(structure, noise=Noise(energy=0), lag=len(den) - 1), data)
    assert norm(result.plants.matrices(), result.controller, "hinf") < result.bound < 2 * result.full_bound
    assert np.sign(result.gains[0].kp) == np.sign(num[-1])


def test_no_gains_is_undecided_and_says_what_full_order_gives():
    data = log([0, 0.005, 0.005], [1, -2, 1], noise=0, rows=60)
    result = lmigen.synthesize(design(noise=Noise(energy=0)), data)
    assert (result.status, result.gains) == ("undecided", None)
    assert "search is local" in result.message and "full order is certified" in result.message


def test_two_loops_of_opposite_sign_stay_apart():
    a, b = np.random.default_rng(1).standard_normal((2, 100))
    data = {
        "a": a,
        "b": b,
        "y": lfilter([0, 0.2], [1, -0.8], a + 0.3 * b),
        "v": lfilter([0, -9], [1, -0.9], b - 0.2 * a),
    }
    errors = ["r[t] - y[t-1]", "s[t] - 0.01*v[t-1]"]
    signals = {"outputs": ["y", "v"], "controls": ["a", "b"], "inputs": ["r", "s"], "measures": errors}
    aims = [*(f"tight({error})" for error in errors), "0.1*a[t]", "0.1*b[t]"]
    result = lmigen.synthesize(design(**signals, performance=aims, lag=1, noise=Noise(energy=0)), data)
    assert [np.sign(loop.ki) for loop in result.gains] == [1, -1]
    assert norm(result.plants.matrices(), result.controller, "hinf") < result.bound < 1.2 * result.full_bound


def test_goals_with_no_bound():
    result = tuned(goal="stabilize")
    for plant in members(result.plants, 5):
        closed(plant, result.controller)
    result = lmigen.synthesize(design(goal="dissipative", supply=Supply(Q=-1, R=np.eye(2))), log())
    assert norm(result.plants.matrices(), result.controller, "hinf") < 1
    passive = design(goal="dissipative", performance=["1.05*r[t] - y[t-1]"], supply=Supply(Q=0, S=-1, R=0))
    result = lmigen.synthesize(passive, log())
    assert response(result.plants.matrices(), result.controller).real.min() > 0


def test_the_gradients_are_those_of_finite_differences():
    result, rng = tuned("pid"), np.random.default_rng(0)
    task, k, log_alpha = task_of(result), result.controller, np.log(result.alpha)
    grid = SampledPlant(task.plants, np.geomspace(0.01, 3, 7))
    h2_task = replace(task, objective=replace(task.objective, goal="h2"))
    direction = rng.standard_normal(system_matrix(k).size)

    def measured(move):
        moved = FreeEntries(k).controller(system_matrix(k).ravel() + move * direction)
        gains = grid.gains(moved, log_alpha + move, 2 * move)
        return np.r_[
            gains, pole_radius_gradient(task.plants, moved)[0], log_h2_bound(h2_task, moved, log_alpha + 1 + move)[0]
        ]

    entries, weights = grid.jacobians(k, log_alpha, 0.0)
    _, of_entries, of_alpha = log_h2_bound(h2_task, k, log_alpha + 1)
    expected = np.r_[
        entries @ direction + weights @ [1, 2],
        pole_radius_gradient(task.plants, k)[1] @ direction,
        of_entries @ direction + of_alpha,
    ]
    np.testing.assert_allclose((measured(1e-6) - measured(-1e-6)) / 2e-6, expected, rtol=1e-3, atol=1e-5)


def test_a_reduced_controller_is_no_worse_than_the_pi_of_its_order():
    assert lmigen.synthesize(design(None), log(), order=1).bound < 1.001 * tuned().bound


def test_gains_are_stored_checked_and_exported(tmp_path):
    result = tuned("pid")
    result.save(tmp_path / "result.json")
    assert Result.load(tmp_path).gains == result.gains
    assert lmigen.certify(tmp_path, exact=True).status == "certified"
    (pid,) = result.gains
    assert f"Ti = {pid.kp / pid.ki:.6g} s" in str(result) and "the structure costs" in str(result)
    lmigen.export_as(result, "npz", tmp_path / "k.npz")
    assert np.load(tmp_path / "k.npz")["Kd"] == [pid.kd]
    lmigen.export_as(result, "c", tmp_path / "c", precision="float")
    assert "standard form: Kp" in (tmp_path / "c" / "controller.h").read_text()
    assert Result.load(tmp_path / "c" / "controller.json").controller.A[0, 0] == 1

    assert "no PI controller" in lmigen.certify(with_checksums(replace(result, design=design("pi")))).message
    stored = result.to_dict()
    stored["gains"][0]["kp"] *= 2
    (tmp_path / "result.json").write_text(json.dumps(stored))
    with pytest.raises(InputError, match="gains are not those"):
        Result.load(tmp_path)


def test_other_controllers_have_no_gains():
    coupled = Controller(np.eye(1), np.ones((1, 2)), np.ones((2, 1)), np.eye(2))
    assert pid_gains(coupled) is None and pid_gains(pid_controller([Pid(1), Pid(0, 2)])) == (Pid(1), Pid(0, 2))


def test_bad_structures():
    with pytest.raises(InputError, match='"pi" or "pid"'):
        design("PD")
    with pytest.raises(InputError, match="as many entries as controls"):
        design(measures=["r[t]", "y[t-1]"])
    with pytest.raises(InputError, match="fixes the order"):
        lmigen.synthesize(design(), log(), order=1)
