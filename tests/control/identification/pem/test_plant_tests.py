"""What `inspect` makes of square waves, single steps, loads and loops in automatic, on known plants."""

import numpy as np
import pytest
from scipy.signal import cont2discrete, lfilter

import lmigen
from lmigen.cli import main
from lmigen.control.design.model import Branch, Model
from lmigen.control.identification.identify import identify
from lmigen.control.identification.models import Structure
from lmigen.control.identification.pem.output_data import OutputData
from lmigen.control.identification.pem.predictor import Predictor
from tests.control.identification.pem.logs import ROLES, design, log, model

ROWS = np.arange(400)


def respond(u, lags=(20, 4), dead_time=3, gain=2.0, lead=0.0):
    """A lag of 0 stands for an integrator."""
    den = np.poly([-1 / lag if lag else 0 for lag in lags]) * np.prod([lag or 1 for lag in lags])
    num, den, _ = cont2discrete((gain * np.trim_zeros(np.array([lead, 1]), "f"), den), 1.0)
    return lfilter(np.r_[np.zeros(dead_time), num[0]], den, u)


def logged(u, y, noise=0.01):
    return {"u": 50 + u, "y": 20 + y + noise * np.random.default_rng(0).standard_normal(len(y))}


def square_wave(rows, half_period=12):
    return 1.0 - 2 * (np.arange(rows) // half_period % 2)


def random_steps(rows=400):
    return np.repeat(np.random.default_rng(1).choice([-1.0, 1.0], rows), 20)[:rows]


def assert_found(found, gain=2.0, dead_time=3):
    (plant,) = found.process_models
    assert plant.gain.low <= gain <= plant.gain.high and plant.gain.value == pytest.approx(gain, rel=0.15)
    assert abs(plant.dead_time.value - dead_time) <= 1


def causes(found, data):
    return {cause for cause, _, _ in identify(found.design, data).cross_validation_plants}


@pytest.mark.parametrize(("gain", "dead_time"), [(2, 3), (-2, 3), (2, 17)])
def test_a_square_wave_from_rest_gives_the_sign_and_the_dead_time(gain, dead_time):
    u = square_wave(400)
    data = logged(u, respond(u, gain=gain, dead_time=dead_time))
    found = lmigen.inspect(data, **ROLES)
    assert_found(found, gain, dead_time)
    assert found.design.model["y"].rest == (("u", 50),) and "dead_time" not in causes(found, data)


def steady_square_wave(dead_time):
    u = square_wave(1005, 20)
    return logged(u[605:], respond(u, lags=(8,), dead_time=dead_time)[605:])


def test_a_steady_square_wave_gives_the_shortest_dead_time_and_a_doubt():
    data = steady_square_wave(3)
    found = lmigen.inspect(data, **ROLES)
    assert_found(found)
    assert found.process_models[0].dead_time.high >= 23
    assert lmigen.tune(data, **ROLES).result.doubts[0] == "dead_time"


def test_the_arx_model_of_a_square_wave_is_doubted():
    data = steady_square_wave(3)
    assert "dead_time" in identify(design(model=None, lag=10), data).doubts
    assert "dead_time" not in identify(design(model=None, lag=10), log()).doubts


@pytest.mark.parametrize("known", [{"gain_sign": "positive"}, {"dead_time": (15, 30)}])
def test_what_the_user_knows_picks_the_longer_dead_time_and_is_written(known, tmp_path):
    data = steady_square_wave(23)
    found = lmigen.inspect(data, **ROLES, **known)
    assert_found(found, dead_time=23)
    found.save_design(tmp_path / "design.toml")
    assert lmigen.read_design(tmp_path / "design.toml").model == found.design.model
    assert ("dead_time" in causes(found, data)) == ("gain_sign" in known)  # a whole period longer has the same sign


def test_the_options_take_the_dead_time_in_seconds(tmp_path):
    np.savez(tmp_path / "log.npz", **steady_square_wave(23))
    options = "--outputs y --controls u --sample-time 0.1 --dead-time 1.5 3 --gain-sign positive --no-at-rest"
    assert main(["inspect", str(tmp_path / "log.npz"), *options.split(), "--out", str(tmp_path / "d.toml")]) == 0
    written = lmigen.read_design(tmp_path / "d.toml").model["y"]
    assert written.delay_range == (("u", (16, 31)),) and written.gain_sign == (("u", "positive"),)


@pytest.mark.parametrize(("quiet", "lead"), [(1, 0), (30, 0), (8, -8)])
def test_a_single_step_is_enough(quiet, lead):
    u = 1.0 * (quiet <= ROWS)
    data = logged(u, respond(u, lags=(40, 12), dead_time=6, lead=lead), 0.003)
    found = lmigen.inspect(data, **ROLES)
    assert_found(found, dead_time=6)
    assert any("taken to be at rest" in note for note in found.notes) == (quiet < 30 and not lead)
    identified = identify(found.design, data)
    assert identified.process_models == found.process_models
    assert identified.offsets["y"] - 20 == pytest.approx(2 * (identified.offsets["u"] - 50), abs=0.01)


def test_noise_alone_after_an_early_step_is_no_effect():
    wandering = lfilter([1], [1, -0.9], np.random.default_rng(2).standard_normal(400))
    with pytest.raises(lmigen.InputError, match="no clear effect"):
        lmigen.inspect(logged(1.0 * (ROWS >= 20), wandering), **ROLES)


def test_a_log_that_begins_in_motion_is_not_taken_to_be_at_rest():
    u = random_steps(470)
    found = lmigen.inspect(logged(u[70:], respond(u)[70:]), **ROLES)
    assert_found(found)
    assert not found.design.model["y"].rest


@pytest.mark.parametrize("at_input", [True, False])
def test_a_load_step_is_found_fitted_and_simulated(at_input):
    u, load = random_steps(), 0.7 * (ROWS >= 250)
    data = logged(u, respond(u) + (respond(load) if at_input else load))
    found = lmigen.inspect(data, **ROLES)
    assert_found(found)
    (row,) = found.design.model["y"].load_steps
    assert abs(row - 253) <= 4 and not found.warnings and any(f"row {row} " in note for note in found.notes)
    identified = identify(found.design, data)
    assert np.nanstd(identified.simulation()[:, 0] - data["y"]) < 0.012
    offset = identified.offsets["y"] - 20 - 2 * (identified.offsets["u"] - 50)
    assert offset == pytest.approx(1.4 if at_input else 0.7, abs=0.01)


def test_a_gain_that_changes_up_a_staircase_does_not_pass_for_a_load():
    u = np.repeat([0.0, 1, 2, 3], [40, 120, 120, 120])
    data = logged(u, respond(np.where(u == 3, 3.4, u)))
    assert "inputs" in identify(lmigen.inspect(data, **ROLES).design, data).doubts


def test_every_plant_in_the_set_integrates_if_the_user_says_so():
    u = random_steps()
    data = logged(u, respond(u, lags=(0, 5), gain=0.1))
    found = lmigen.inspect(data, **ROLES, integrating=True)
    assert_found(found, gain=0.1)
    fit = identify(found.design, data).fit
    own = [entry.name == "y" for entry in fit.regressors]
    assert fit.coefficients[0, own].sum() == pytest.approx(1, abs=1e-12)
    assert np.abs(fit.right[:, own].sum(axis=1)).max() < 1e-12 * np.abs(fit.right).max()


@pytest.mark.parametrize("moves", [False, True])
def test_a_loop_in_automatic_needs_its_set_point_to_move(moves):
    rng = np.random.default_rng(0)
    u, clean, y, integral = *np.zeros((3, 800)), 0.0
    for t in range(3, 800):
        clean[t] = 0.9 * clean[t - 1] + 0.2 * u[t - 3] + 0.05 * rng.standard_normal()
        y[t], error = clean[t] + 0.01 * rng.standard_normal(), 3.0 * (moves and t > 400) - y[t - 1]
        u[t], integral = 0.6 * error + integral, integral + 0.06 * error
    data = {"u": u.round(3), "y": y.round(3)}
    assert ("feedback" in identify(design(), data).doubts) != moves


@pytest.mark.parametrize(
    ("known", "message"),
    [
        ({"gain_sign": "negative"}, "other sign fits"),
        ({"gain_sign": "up"}, "must be"),
        ({"dead_time": (5, 2)}, "least ≤ largest"),
        ({"dead_time": 5}, "least and its largest"),
        ({"dead_time": (500, 600)}, "no model agrees"),
        ({"integrating": "yes"}, "True or False"),
        ({"integrating": True, "model": "arx"}, "ARX model cannot"),
        ({"at_rest": True, "offset": None}, "offset"),
    ],
)
def test_knowledge_that_cannot_hold_is_refused(known, message):
    with pytest.raises(lmigen.InputError, match=message):
        lmigen.inspect(log(rows=300), **ROLES, **known)


@pytest.mark.parametrize(
    ("keys", "changes", "message"),
    [
        ({"rest": {}}, {}, "lacks the key u"),
        ({"rest": {"u": 5}}, {"offset": None}, "offset"),
        ({"load_steps": 7}, {}, "list of rows"),
        ({"integrating": 1}, {}, "true or false"),
        ({"delay_range": {"u": [4, 9]}}, {}, "outside its delay_range"),
        ({"delay_range": {"u": [9, 1]}}, {}, "Swap"),
        ({"gain_sign": {"u": "negative"}}, {}, "other sign"),
    ],
)
def test_a_model_with_an_impossible_key_is_refused(keys, changes, message):
    with pytest.raises(lmigen.InputError, match=message):
        identify(design(model=model(**keys), **changes), log())


@pytest.mark.parametrize("rest", [(), (("u", 5.2),)])
@pytest.mark.parametrize("integrating", [False, True])
def test_the_jacobian_gives_the_slope_of_the_cost(rest, integrating):
    """Two segments and a load step, against central differences."""
    samples = log(rows=200)
    samples["y"][120] = np.nan
    identified = identify(design(missing="drop"), samples)
    data = OutputData.of(identified.recording, Structure.of(identified.design), "y")
    structure = Model("box-jenkins", 2, (Branch("u", 3, 1),), 1, 1, integrating, rest, (60,))

    def predictor(point):
        return Predictor(data, structure, np.r_[1, point[:2]], np.r_[1, point[2]], np.r_[1, point[3]])

    point = np.array([-1.1, 0.4, 0.3, -0.5])
    R = predictor(point).linearised()
    slopes = [(predictor(point + step).energy - predictor(point - step).energy) / 2e-6 for step in 1e-6 * np.eye(4)]
    assert -2 * R[:, -5:-1].T @ R[:, -1] == pytest.approx(slopes, rel=1e-4)
