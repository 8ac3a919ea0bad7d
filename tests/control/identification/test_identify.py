"""The set of plants, against the plants that made the data and against regressions done from scratch."""

import re
import tracemalloc
from dataclasses import replace

import numpy as np
import pytest
from scipy.signal import butter, lfilter

from examples.simulate import SIZES, academic, random_plant, suspension
from lmigen.base.errors import InputError
from lmigen.control.design.design import Design
from lmigen.control.design.filters import Filter
from lmigen.control.design.noise import Noise
from lmigen.control.identification.identify import identify

POINT = 1.2 + 0.5j


def regression(design, recording):
    """The rows (χ, u, w) and y, built without lmigen."""
    lag, roles = design.lag, (design.outputs, design.controls, design.disturbances)
    Z = [recording[name][lag - k : -k] for role in roles for k in range(1, lag + 1) for name in role]
    Z += [recording[name][lag:] for role in roles[1:] for name in role]
    return np.array(Z), np.array([recording[name][lag:] for name in design.outputs])


def response(plants, delta=None):
    """The transfer matrix from (w, u) to (z, y_c) of one member."""
    delta = np.zeros((plants.G.shape[1], len(plants.Wx))) if delta is None else delta
    A = plants.A + plants.G @ delta @ plants.Wx
    B = np.hstack([plants.B1, plants.B]) + plants.G @ delta @ np.hstack([plants.Ww, plants.Wu])
    D = np.block([[plants.D1, plants.E], [plants.F, np.zeros((len(plants.C), plants.B.shape[1]))]])
    return np.vstack([plants.C1, plants.C]) @ np.linalg.solve(POINT * np.eye(len(A)) - A, B) + D


def uncertainty_gain(plants):
    return np.linalg.norm(plants.Wx @ np.linalg.solve(POINT * np.eye(plants.order) - plants.A, plants.G), 2)


def rounded(recording, form):
    return {name: np.array([float(format(value, form)) for value in values]) for name, values in recording.items()}


@pytest.mark.parametrize(
    ("make", "order"),
    [(academic, 9), (suspension, 8), *((lambda n=n: random_plant(n), n) for n in SIZES)],
)
def test_the_true_plant_is_a_member(make, order):
    experiment = make()
    found = identify(experiment.design, experiment.recording)
    fit = found.fit
    Z, _ = regression(experiment.design, experiment.recording)
    delta = np.linalg.pinv(fit.left) @ (experiment.coefficients - fit.coefficients) @ Z @ (fit.right @ Z).T
    assert found.plants.order == order
    assert 0 < np.linalg.norm(delta, 2) < 1
    np.testing.assert_allclose(response(found.plants, delta), response(experiment.plant), rtol=1e-7, atol=1e-9)
    states = fit.to_state @ Z[: len(fit.from_state)]
    np.testing.assert_allclose(states @ states.T / found.samples, np.eye(order), atol=1e-9)


@pytest.mark.parametrize("make", [academic, suspension])
@pytest.mark.parametrize("noise", [Noise(energy=0), Noise(margin=1.1)])
def test_exact_data_gives_the_true_plant(make, noise):
    experiment = make(0.0, samples=100)
    plants = identify(replace(experiment.design, noise=noise), experiment.recording).plants
    assert plants.exact
    assert len(plants.Wx) == len(plants.Ww) == len(plants.Wu) == 0
    np.testing.assert_allclose(response(plants), response(experiment.plant), rtol=1e-8, atol=1e-11)


@pytest.mark.parametrize(
    ("noise", "bound"),
    [
        (Noise(rms=0.03), 300 * 0.03**2 * np.eye(2)),
        (Noise(amplitude=0.1), 300 * 0.1**2 * np.eye(2)),
        (Noise(energy=[[0.4, 0.1], [0.1, 0.3]]), np.array([[0.4, 0.1], [0.1, 0.3]])),
        (Noise(energy=0.2, enters=[[1, 1], [0, 2]]), 0.2 * np.array([[2, 2], [2, 4]])),
        (Noise(margin=1.2), None),
    ],
)
def test_members_on_the_boundary_use_up_the_noise_bound(noise, bound):
    experiment = random_plant(8, samples=300)
    fit = identify(replace(experiment.design, noise=noise), experiment.recording).fit
    Z, Y = regression(experiment.design, experiment.recording)
    if bound is None:
        residual = Y - Y @ np.linalg.pinv(Z) @ Z
        bound = 1.2 * residual @ residual.T
    delta = np.linalg.qr(np.random.default_rng(1).standard_normal((10, 2)))[0].T
    needed = Y - (fit.coefficients + fit.left @ delta @ fit.right) @ Z
    np.testing.assert_allclose(needed @ needed.T, bound, atol=1e-11)


def test_members_on_the_boundary_meet_a_general_phi_with_equality(tmp_path):
    experiment, rng = random_plant(8, samples=50), np.random.default_rng(2)
    cross, mixing = 0.01 * rng.standard_normal((2, 50)), rng.standard_normal((50, 50)) / 7
    phi = np.block([[np.eye(2), cross], [cross.T, -np.eye(50) - mixing @ mixing.T]])
    design = replace(experiment.design, noise=Noise(phi=tmp_path / "phi.npy"))
    np.save(tmp_path / "phi.npy", phi)
    fit = identify(design, experiment.recording).fit
    Z, Y = regression(design, experiment.recording)
    outer = np.hstack([np.eye(2), Y - (fit.coefficients + fit.left @ np.eye(2, 10) @ fit.right) @ Z])
    np.testing.assert_allclose(outer @ phi @ outer.T, 0, atol=1e-11)
    tight = phi - np.diag([2, 2] + [0] * 50)
    for wrong, message in ((-phi, "negative definite"), (phi[1:, 1:], "52 by 52"), (tight, "too small")):
        np.save(tmp_path / "phi.npy", wrong)
        with pytest.raises(InputError, match=message):
            identify(design, experiment.recording)


def test_units_do_not_matter():
    experiment = academic(samples=200)
    units = {"y1": 1e7, "y2": 1e-6, "u1": 1e-5, "u2": 1e4, "w": 1e3}
    design = replace(
        experiment.design,
        noise=replace(experiment.design.noise, enters=[[0], [1e-6]]),
        measures=["1e-7*y1[t-1]", "1e6*y2[t-1]"],
        performance=["1e-7*y1[t-1] - 1e-3*w[t-1]"],
    )
    plain = identify(experiment.design, experiment.recording)
    mixed = identify(design, {name: units[name] * values for name, values in experiment.recording.items()})
    np.testing.assert_allclose(response(mixed.plants) * [1e3, 1e-5, 1e4], response(plain.plants), atol=1e-9)
    assert uncertainty_gain(mixed.plants) == pytest.approx(uncertainty_gain(plain.plants))
    np.testing.assert_allclose(mixed.scales["u"], plain.scales["u"] * [1e-5, 1e4])
    np.testing.assert_allclose(mixed.scales["z"], plain.scales["z"])


@pytest.mark.parametrize("sigma", [0.0, 0.1])
@pytest.mark.parametrize("form", [".6g", ".4f", ".12g", "single"])
def test_rounding_does_not_hide_the_rank(sigma, form):
    experiment = academic(sigma, samples=300)
    single = {name: values.astype(np.float32) for name, values in experiment.recording.items()}
    found = identify(experiment.design, single if form == "single" else rounded(experiment.recording, form))
    assert (found.fit.core or found.fit).order == 9 and found.fit.noisy == bool(sigma)
    assert (found.fit.core is None) == (form == ".12g")
    assert "9 of 10" in found.notes[0]
    full = identify(experiment.design, experiment.recording).plants
    np.testing.assert_allclose(response(found.plants), response(full), atol=1e-3)


def test_rounding_that_uses_up_the_bound_does_not_pass_for_exact_data():
    experiment = academic(0.01)
    fit = identify(experiment.design, rounded(experiment.recording, ".4g")).fit
    Z, _ = regression(experiment.design, experiment.recording)
    error = np.linalg.solve(fit.left, (experiment.coefficients - fit.coefficients) @ Z)
    assert np.linalg.norm(error @ np.linalg.pinv(fit.right @ Z), 2) < 1


def test_an_on_off_input_and_an_operating_point():
    rng = np.random.default_rng(0)
    u = rng.integers(0, 2, 20000)
    y = lfilter([0, 1], [1, -0.5], u - 0.5 + 0.01 * rng.standard_normal(20000))
    design = replace(
        random_plant(8, samples=1, goal="stabilize").design,
        outputs=["y1"],
        disturbances=[],
        lag=1,
        measures=["y1[t-1]"],
        performance=[],
        offset="mean",
    )
    found = identify(design, {"u1": u, "y1": y + 300})
    np.testing.assert_allclose(found.fit.coefficients, [[0.5, 1, 0]], atol=1e-3)
    assert found.offsets == pytest.approx({"y1": 300, "u1": 0.5}, abs=0.02)


def test_every_kind_of_input_with_filters_and_long_delays():
    experiment = random_plant(8, 0.0, samples=60)
    design = replace(
        experiment.design,
        noise=Noise(energy=0, enters=[[2], [-1]]),
        filters={"f": Filter(num=[2, 1, 0.5], den=[2, -1, 0.4]), "gain": Filter(num=[3], den=[1])},
        inputs=["r", "noise", "w1"],
        measures=["f(r[t] - y1[t-1])", "w1[t] + u1[t-1]"],
        performance=["2*f(r[t] - y1[t-1])", "gain(y2[t-4]) + r[t-2] - u1[t]"],
    )
    found = identify(design, experiment.recording)
    z, theta = POINT, experiment.coefficients
    r, d, w, u = np.eye(4)
    pushed = np.outer(theta[:, 4:6] @ [1 / z, z**-2], u) + np.outer(theta[:, 6:8] @ [1 / z, z**-2], w)
    y = np.linalg.solve(np.eye(2) - theta[:, :2] / z - theta[:, 2:4] / z**2, pushed + np.outer([2, -1], d))
    error = (2 * z**2 + z + 0.5) / (2 * z**2 - z + 0.4) * (r - y[0] / z)
    expected = [2 * error, 3 * y[1] / z**4 + r / z**2 - u, error, w + u / z]
    np.testing.assert_allclose(response(found.plants), expected, atol=1e-10)
    assert found.plants.order == 8 + 2 + 2 + 2
    assert found.inputs == ("r", "noise", "w1")
    assert {key: int((sizes > 0).sum()) for key, sizes in found.scales.items()} == {"w": 3, "u": 1, "z": 2, "y": 2}


def test_only_recorded_inputs_are_uncertain():
    experiment = random_plant(8, samples=300)
    found = identify(replace(experiment.design, inputs=["noise", "w1"]), experiment.recording)
    assert found.inputs == ("noise[1]", "noise[2]", "w1")
    assert found.plants.Ww.any(axis=0).tolist() == [False, False, True]
    alone = identify(replace(experiment.design, inputs=["noise"]), experiment.recording)
    np.testing.assert_allclose(response(alone.plants), response(found.plants)[:, [0, 1, 3]], atol=1e-12)
    assert "w1 to be zero" in alone.notes[-1]


def test_stabilize_has_no_performance_channel():
    experiment = academic(0.0, goal="stabilize", samples=50)
    found = identify(experiment.design, experiment.recording)
    assert found.inputs == found.performance == ()
    assert found.plants.D1.shape == (0, 0)
    np.testing.assert_allclose(response(found.plants), response(experiment.plant), atol=1e-9)


@pytest.mark.parametrize(("key", "unit"), [("rms", 1), ("energy", 1), ("amplitude", 1), ("energy", np.diag([1, 3]))])
def test_the_least_bound_that_fits(key, unit):
    experiment = random_plant(8, samples=200)

    def attempt(value):
        return identify(replace(experiment.design, noise=Noise(**{key: value * unit})), experiment.recording)

    with pytest.raises(InputError, match=f"{key} = .* is too small") as caught:
        attempt(1e-3)
    figure, relative = re.search(r"([\d.]+)( times this energy)?(?: fits)?, and", str(caught.value)).groups()
    least = float(figure) * (1e-3 if relative else 1)
    assert not attempt(least).plants.exact
    with pytest.raises(InputError, match="too small"):
        attempt(0.998 * least)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda r: {name: values[:13] for name, values in r.items()}, "13 rows.*at least 14"),
        (lambda r: {"u1": np.ones(202)}, "u1 never changes.*assumption 3"),
        (lambda r: {"u1": np.sin(np.arange(202))}, "u1 does not excite.*assumption 3"),
        (lambda r: {"u1": np.sin(np.arange(202)).round(5)}, "u1 does not excite"),
        (lambda r: {"u1": np.append(0, 2 * r["y1"][:-1])}, "u1 does not excite"),
        (lambda r: {"w1": -r["u1"]}, "w1 does not excite"),
        (lambda r: {"y2": np.zeros(202)}, "y2 never changes.*assumption 2"),
        (lambda r: {"y2": 3 * r["y1"]}, "y2 is a combination of y1.*assumption 2"),
        (lambda r: {"y2": 1e200 * r["y2"]}, "Use units"),
    ],
)
def test_a_recording_that_breaks_an_assumption(change, message):
    experiment = random_plant(8, samples=200)
    with pytest.raises(InputError, match=message):
        identify(experiment.design, experiment.recording | change(experiment.recording))


@pytest.mark.parametrize(
    ("sigma", "changes", "message"),
    [
        (0.1, {"noise": Noise(rms=1)}, "noise would drive.*assumption 1"),
        (0.0, {"noise": Noise(rms=0), "inputs": ["w", "noise"]}, "noise would drive.*assumption 1"),
        (0.1, {"noise": Noise(rms=1, enters=[[1], [0]])}, "enters leaves out"),
        (0.1, {"noise": Noise(energy=0)}, "too small"),
    ],
)
def test_a_noise_model_that_breaks_an_assumption(sigma, changes, message):
    experiment = academic(sigma, samples=200)
    with pytest.raises(InputError, match=message):
        identify(replace(experiment.design, **changes), experiment.recording)


def test_a_direction_that_only_the_last_sample_reaches():
    experiment = academic(samples=200)
    experiment.recording["y1"][-1] += 1
    with pytest.raises(InputError, match=r"can leave those.*assumption 1"):
        identify(replace(experiment.design, noise=Noise(rms=1)), experiment.recording)


@pytest.mark.parametrize("lag", range(2, 12))
def test_a_smooth_input_is_not_taken_for_a_rank_deficiency(lag):
    rng = np.random.default_rng(0)
    u = lfilter(*butter(8, 0.15), rng.standard_normal(2000))[100:].round(4)
    y = lfilter([0, 1], [1, -0.5], u + 0.1 * rng.standard_normal(len(u)))
    design = Design(
        outputs=["y"], controls=["u"], lag=lag, noise=Noise(margin=1.1), measures=["y[t-1]"], goal="stabilize"
    )
    if lag in (5, 7, 9, 10):  # here u(t) itself follows from its past, up to rounding
        with pytest.raises(InputError, match="shorten the lag"):
            identify(design, {"u": u, "y": y})
        return
    found = identify(design, {"u": u, "y": y})
    assert found.plants.order == 2 * lag
    assert any("They were kept" in warning for warning in found.warnings) == (lag > 4)
    truth = np.array([{"y[t-1]": 0.5, "u[t-1]": 1}.get(str(entry), 0) for entry in found.fit.regressors])
    delta = np.linalg.solve(found.fit.right.T, truth - found.fit.coefficients[0]) / found.fit.left[0]
    assert np.linalg.norm(delta) < 1


def test_a_long_recording_needs_little_more_memory_than_itself():
    design, rng = random_plant(8, samples=1).design, np.random.default_rng(0)
    recording = {name: 0.02 * rng.standard_normal(300_000) for name in design.columns}
    tracemalloc.start()
    found = identify(design, recording)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 5 * sum(values.nbytes for values in recording.values())
    Z, Y = regression(design, recording)
    np.testing.assert_allclose(found.fit.coefficients, np.linalg.lstsq(Z.T, Y.T)[0].T, atol=1e-12)
