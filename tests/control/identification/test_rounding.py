"""Rounded and growing recordings, against the plants that made them."""

from itertools import product

import numpy as np
import pytest
from scipy.signal import lfilter

from lmigen import Design, InputError, Noise, synthesize
from lmigen.control.identification.identify import identify
from tests.control.synthesis.loops import closed


def experiment(poles, rows, sigma, form, seed=0):
    """A recording, its noise's energy, and the coefficients on (past y, past u, u(t))."""
    rng, den = np.random.default_rng(seed), np.poly(poles)
    num, u, d = rng.standard_normal(len(poles)), rng.standard_normal(rows), sigma * rng.standard_normal(rows)
    signals = {"u": u, "y": lfilter([0, *num], den, u) + lfilter([1], den, d)}
    saved = {name: np.array([float(format(value, form)) for value in values]) for name, values in signals.items()}
    return saved, float(d[len(poles) :] @ d[len(poles) :]), np.r_[-den[1:], num, 0]


def design(lag, noise):
    return Design(outputs=["y"], controls=["u"], lag=lag, noise=noise, measures=["y[t-1]"], goal="stabilize")


@pytest.mark.parametrize("form", [".4g", ".6g", ".3f", ".5f"])
@pytest.mark.parametrize("sigma", [0, 1e-5, 1e-3])
def test_the_set_holds_the_true_plant_under_the_tightest_true_bound(form, sigma):
    for seed in range(1, 9):  # seed 0 has a zero that cancels the pole at 1.05
        recording, energy, truth = experiment([1.05, 0.5], 40, sigma, form, seed)
        fit = identify(design(2, Noise(energy=energy)), recording).fit
        assert np.linalg.norm(np.linalg.solve(fit.right.T, truth - fit.coefficients[0])) <= abs(fit.left.item())


def test_noise_that_only_the_small_rows_show_is_not_rounding():
    with pytest.raises(InputError, match="too small"):
        identify(design(1, Noise(energy=0)), experiment([1.2], 70, 0.02, ".5g")[0])


@pytest.mark.parametrize("rows", [60, 120, 300])
def test_a_growing_recording_has_a_controller(rows):
    recording, energy, truth = experiment([1.3, 0.5], rows, 0.001, ".17g")
    result = synthesize(design(2, Noise(energy=1.5 * energy)), recording)
    A = np.array([truth[:4], [1, 0, 0, 0], [0, 0, 0, 0], [0, 0, 1, 0]])
    B, C, zero = np.eye(4, 1, -2), np.eye(1, 4), np.zeros((1, 1))
    assert result.status == "certified"
    closed({"A": A, "B": B, "B1": B, "C": C, "C1": C, "D1": zero, "E": zero, "F": zero}, result.controller)


def test_a_set_that_rounding_makes_too_wide_is_refused_and_not_infeasible():
    with pytest.raises(InputError, match="rounding"):
        synthesize(design(3, Noise(energy=0)), experiment([1.05, 0.95, 0.9], 60, 0, ".3g")[0])


def test_a_pole_that_has_sunk_into_the_rounding_is_not_taken_for_a_rank_deficiency():
    poles, hidden = 0.985 * np.exp(1j * np.array([0.1, -0.1, 0.055, -0.055])), 0
    for seed, form in product(range(20), (".4g", ".5g", ".6g")):
        recording, _, true = experiment(poles, 60, 0, form, seed)
        try:
            fit = identify(design(4, Noise(energy=0)), recording).fit
        except InputError as refusal:
            assert "no plant explains" not in str(refusal)
            hidden += "may hide more" in str(refusal)
        else:
            assert np.linalg.norm(np.linalg.solve(fit.right.T, true - fit.coefficients[0])) < abs(fit.left.item())
    assert 3 < hidden < 40
