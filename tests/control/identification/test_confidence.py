"""The confidence region: its law against independent ones, and how often it holds the true plant."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import stats
from scipy.signal import lfilter

from examples.simulate import academic, random_plant, suspension
from lmigen.base.errors import InputError
from lmigen.control.design.design import Design
from lmigen.control.design.noise import Noise
from lmigen.control.identification.arx.data_matrix import build_data_matrix
from lmigen.control.identification.arx.fit import fit_arx_set
from lmigen.control.identification.arx.largest_root import LargestRoot
from lmigen.control.identification.identify import identify
from lmigen.control.identification.models import Structure
from lmigen.control.recordings.recording import Recording


@pytest.mark.parametrize("level", [0.05, 0.95, 0.9999])
@pytest.mark.parametrize(("regressors", "freedom"), [(3, 3), (9, 40), (400, 10**6)])
def test_one_channel_is_fishers_f(level, regressors, freedom):
    law = LargestRoot(1, regressors, freedom)
    expected = stats.f.ppf(level, regressors, freedom) * regressors / freedom
    assert law.quantile(level) == pytest.approx(expected, rel=1e-3)
    assert law.probability(expected) == pytest.approx(level, abs=1e-5)


@pytest.mark.parametrize("sizes", [(2, 5, 2), (3, 11, 25), (4, 30, 10**6), (9, 120, 2000)])
def test_several_channels_agree_with_drawn_wishart_matrices(sizes):
    channels, rng = sizes[0], np.random.default_rng(0)
    H, E = (stats.wishart(count, np.eye(channels)).rvs(2000, rng) for count in sizes[1:])
    roots = np.linalg.eigvals(np.linalg.solve(E, H)).real.max(axis=1)
    law = LargestRoot(*sizes)
    for level in (0.1, 0.5, 0.95):
        assert np.mean(roots <= law.quantile(level)) == pytest.approx(level, abs=0.08 * (level - level**2) ** 0.5)


def coverage(outputs, rows, trials, level=0.9, offset=None):
    """The share of simulated experiments whose set holds the plant, which has correlated noise and a slow pole."""
    rng, names = np.random.default_rng(outputs), [f"y{place}" for place in range(outputs)]
    design = Design(
        outputs=names,
        controls=["u"],
        lag=1,
        noise=Noise(confidence=level),
        measures=["y0[t-1]"],
        goal="stabilize",
        offset=offset,
    )
    poles, gains = np.linspace(0.9, -0.5, outputs), np.arange(1.0, outputs + 1)
    truth, mixing = np.column_stack([np.diag(poles), gains, 0 * gains]), rng.standard_normal((outputs, outputs))
    held = 0
    for _ in range(trials):
        u, d = rng.standard_normal(rows), mixing @ rng.standard_normal((outputs, rows))
        y = [lfilter([0, 1], [1, -pole], gain * u + noise) for pole, gain, noise in zip(poles, gains, d, strict=True)]
        recording = Recording((*names, "u"), np.column_stack([*y, u]))
        fit = fit_arx_set(Structure.of(design), build_data_matrix(Structure.of(design), recording))
        delta = np.linalg.solve(fit.left, truth - fit.coefficients) @ np.linalg.inv(fit.right)
        held += np.linalg.norm(delta, 2) <= 1
    return held / trials


@pytest.mark.parametrize("outputs", [1, 2, 3, 4])
@pytest.mark.parametrize("rows", [16, 60])
def test_the_set_holds_the_true_plant_as_often_as_stated(outputs, rows):
    assert 0.82 <= coverage(outputs, rows, 150) <= 0.98  # 0.9, give or take 3.3 standard errors


def test_every_key_reports_the_confidence_of_its_bound():
    experiment = suspension(samples=300)

    def found(**bound):
        return identify(replace(experiment.design, noise=Noise(**bound, enters=[[1], [1]])), experiment.recording)

    stated = found(confidence=0.8)
    assert "statistical" in stated.notes[-1]
    assert "only 80%" in stated.warnings[0]
    energy = stated.fit.noise_bound.item()
    for bound in ({"energy": energy}, {"rms": (energy / 300) ** 0.5}, {"margin": 1 + stated.fit.excess_margin}):
        assert found(**bound).confidence == pytest.approx(0.8)
    assert found(margin=1.35).warnings == ()
    exact = academic(0.0, samples=50)
    assert identify(exact.design, exact.recording).confidence is None


def test_too_short_a_lag_leaves_a_residual_that_is_not_white():
    experiment = random_plant(8, samples=400)
    design = replace(experiment.design, noise=Noise(confidence=0.95))
    found = identify(design, experiment.recording)
    assert found.warnings == ()
    errors = found.residuals()
    assert np.isnan(errors[:2]).all()
    np.testing.assert_allclose(errors[2:].T @ errors[2:], found.fit.residual_energy)
    assert "not white" in identify(replace(design, lag=1), experiment.recording).warnings[0]


def test_bad_confidences():
    with pytest.raises(InputError, match=r"write 0\.95"):
        Noise(confidence=95)
    experiment = random_plant(8, samples=12)
    with pytest.raises(InputError, match=r"14 rows.*at least 15"):
        identify(replace(experiment.design, noise=Noise(confidence=0.9), offset="mean"), experiment.recording)
