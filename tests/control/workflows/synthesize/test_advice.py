"""Advice for a set of plants that no controller can handle."""

import re
from dataclasses import replace

import numpy as np
import pytest
from scipy.signal import butter, lfilter

from examples.simulate import academic, random_plant
from lmigen.control.design.design import Design
from lmigen.control.design.noise import Noise
from lmigen.control.identification.identify import identify

EXPERIMENT = random_plant(8, samples=300)


def found(noise):
    return identify(replace(EXPERIMENT.design, noise=noise), EXPERIMENT.recording)


def relative_radius(inner, outer):
    return np.linalg.norm(np.linalg.lstsq(outer.plants.G, inner.plants.G)[0], 2)


@pytest.mark.parametrize("factor", [0.6, 0.97])
@pytest.mark.parametrize(
    "noise",
    [
        Noise(rms=0.03),
        Noise(amplitude=0.1, enters=[[1, 0], [0, 0.8]]),
        Noise(energy=0.4),
        Noise(energy=[[0.4, 0.1], [0.1, 0.3]]),
        Noise(margin=1.002),
        Noise(confidence=0.999),
    ],
)
def test_the_smaller_bound_just_fits_in_the_shrunken_set(noise, factor):
    outer = found(noise)
    advice = outer.estimate.smaller_bound(factor)
    inner = found(advice.noise)
    assert advice.noise.key == noise.key
    assert 0.96 * factor < relative_radius(inner, outer) <= factor
    assert advice.confidence == pytest.approx(inner.confidence)


def test_where_the_key_cannot_shrink_enough_a_margin_is_offered():
    outer = found(Noise(rms=0.03, enters=[[1, 0], [0, 5]]))
    advice = outer.estimate.smaller_bound(0.1)
    assert advice.noise is None
    margin = float(re.search(r"margin = (\d\.\d+)", advice.sentence)[1])
    assert 0.098 < relative_radius(found(Noise(margin=margin)), outer) <= 0.1
    assert "No confidence" in found(Noise(confidence=0.95)).estimate.smaller_bound(0.1).sentence


def test_a_phi_is_cut_in_its_first_block(tmp_path):
    def under(cut):
        np.save(tmp_path / "phi.npy", np.diag([0.5 - cut] * 2 + [-1] * 300))
        return found(Noise(phi=tmp_path / "phi.npy"))

    outer = under(0)
    cut = float(re.search(r"if (\S+) times", outer.estimate.smaller_bound(0.5).sentence)[1])
    assert 0.48 < relative_radius(under(cut), outer) <= 0.5


def spots(u, v, lag, gain=1.0):
    y = lfilter([0, 1], [1, -0.5], u + gain * v + 0.5 * np.random.default_rng(1).standard_normal(len(u)))
    noise = Noise(confidence=0.95)
    design = Design(outputs=["y"], controls=["u", "v"], lag=lag, noise=noise, measures=["y[t-1]"], goal="stabilize")
    return " ".join(identify(design, {"u": u, "v": v, "y": y}).estimate.weak_spots())


def test_weak_spots_name_the_fault_that_was_built_in():
    u, v = np.random.default_rng(0).standard_normal((2, 1000))
    healthy = spots(u, v, 1)
    assert "varies well" in healthy
    assert "no effect" not in healthy
    assert "v changes too smoothly" in spots(u, lfilter(*butter(4, 0.1), v), 2)
    assert "u and v change too smoothly, or together" in spots(u, u + 0.01 * v, 1)
    assert "v has no effect" in spots(u, v, 1, gain=0)


def test_exact_data_needs_no_advice():
    experiment = academic(0.0, samples=50)
    exact = identify(experiment.design, experiment.recording)
    assert exact.estimate.weak_spots() == ()
    assert exact.estimate.smaller_bound(0.5).noise is None
