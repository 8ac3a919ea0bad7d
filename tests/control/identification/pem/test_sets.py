import numpy as np
import pytest

from lmigen import InputError, Noise
from lmigen.control.identification.identify import identify
from tests.control.identification.pem.logs import NOISES, TRUE, design, log, model


def distance(fit):
    """The least ‖Δ‖ that gives the true plant, so at most 1 if it is in the set."""
    miss = np.array([TRUE.get(str(entry), 0) for entry in fit.regressors]) - fit.coefficients[0]
    delta = np.linalg.lstsq(fit.left.item() * fit.right.T, miss)[0]
    return np.linalg.norm(delta) if np.allclose(fit.left.item() * delta @ fit.right, miss) else np.inf


@pytest.mark.parametrize("kind", NOISES)
def test_the_set_holds_the_true_plant_and_is_not_much_wider_than_it_needs(kind):
    distances = [distance(identify(design(kind), log(kind, seed)).fit) for seed in range(40)]
    assert np.quantile(distances, 0.95) < 1 and np.median(distances) > 0.35


def test_the_arx_model_misses_the_plant_that_has_noise_on_its_sensor():
    assert distance(identify(design(model=None, lag=4), log(rows=3000)).fit) > 2
    assert distance(identify(design(), log(rows=3000)).fit) < 1


def test_the_operating_point_is_an_equilibrium_of_the_true_plant():
    offsets = identify(design(), log(noise=0.01)).offsets
    assert offsets["y"] - 20 == pytest.approx(0.3 / 0.25 * (offsets["u"] - 5), abs=2e-3)


def test_short_experiments_each_start_from_a_state_of_their_own():
    fit = identify(design(), [log(seed=seed, rows=40, noise=1e-4) for seed in range(8)]).fit
    assert distance(fit) < 1 and fit.coefficients[0, 0] == pytest.approx(1.2, abs=1e-3)


def test_rows_outside_the_range_play_no_part():
    data = log()
    data["y"][:100] += 7
    assert distance(identify(design(rows=(101, 600)), data).fit) < 1 < distance(identify(design(), data).fit)


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"noise": Noise(rms=0.1)}, "confidence"),
        ({"model": model(kind="armax", noise_poles=1)}, "has no noise_poles"),
        ({"model": model(paths={})}, "is empty"),
        ({"model": model(paths={"u": {"delay": -1}})}, "whole number"),
        ({"model": model(paths={"u": {"delay": 598}})}, "too few unbroken rows|limit"),
    ],
)
def test_a_model_that_cannot_be_fitted_is_refused_with_its_cause(changes, cause):
    with pytest.raises(InputError, match=cause):
        identify(design(**changes), log())
