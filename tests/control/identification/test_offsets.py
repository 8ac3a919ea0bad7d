"""An unknown operating point, against regressions with a column of ones."""

import numpy as np
import pytest
from scipy.signal import lfilter

from lmigen import Design, Noise
from lmigen.control.identification.identify import identify


def design(noise, lag=1):
    keys = {"outputs": ["y"], "controls": ["u"], "measures": ["y[t-1]"], "goal": "stabilize"}
    return Design(**keys, lag=lag, noise=noise, offset="mean")


def drifting(seed, rows=25):
    rng = np.random.default_rng(seed)
    u, d = 2 + rng.standard_normal(rows), 0.05 * rng.standard_normal(rows)
    return {"u": 40 + u, "y": 20 + lfilter([0, 1], [1, -1.05], u) + lfilter([1], [1, -1.05], d)}


def rows(*experiments):
    Z = np.vstack([np.c_[e["y"][:-1], e["u"][:-1], e["u"][1:], np.ones(len(e["u"]) - 1)] for e in experiments])
    return Z, np.concatenate([e["y"][1:] for e in experiments])


def test_experiments_share_one_constant_and_the_offsets_are_its_equilibrium():
    experiments = [drifting(0), drifting(1, 15)]
    found = identify(design(Noise(confidence=0.9)), experiments)
    Z, y = rows(*experiments)
    theta = np.linalg.lstsq(Z, y)[0]
    np.testing.assert_allclose(found.fit.coefficients[0], theta[:3], atol=1e-9)
    np.testing.assert_allclose(found.residuals()[found.recording.rows(1), 0], y - Z @ theta, atol=1e-9)
    assert found.fit.dof == len(y) - 4
    level = found.offsets
    assert theta @ [level["y"], level["u"], level["u"], 1] == pytest.approx(level["y"], abs=1e-8)


def test_a_phi_weighs_the_constant_too(tmp_path):
    weights = np.linspace(0.2, 3, 24)
    np.save(tmp_path / "phi.npy", np.diag(np.r_[1, -(weights**2)]))
    fit = identify(design(Noise(phi=tmp_path / "phi.npy")), drifting(2)).fit
    Z, y = rows(drifting(2))
    theta, energy = np.linalg.lstsq(weights[:, None] * Z, weights * y)[:2]
    np.testing.assert_allclose(fit.coefficients[0], theta[:3], atol=1e-9)
    assert fit.left.item() ** 2 == pytest.approx(1 - energy.item())


def test_an_integrator_is_in_equilibrium_at_one_input():
    u = 1 + np.random.default_rng(0).standard_normal(50)
    found = identify(design(Noise(energy=0)), {"u": 7 + u, "y": lfilter([0, 1], [1, -1], u)})
    assert found.offsets["u"] == pytest.approx(7) and not found.warnings


def test_a_drift_that_no_input_stops_is_named():
    u = np.random.default_rng(0).standard_normal(50)
    found = identify(design(Noise(energy=0)), {"u": u, "y": u + 0.1 * np.arange(50)})
    assert "no equilibrium" in found.warnings[0]
