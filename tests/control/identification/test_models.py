"""The interface between a kind of model and the rest of identification."""

import numpy as np
import pytest

from lmigen import Design, Noise
from lmigen.control.design.signals import Sample
from lmigen.control.identification.identify import assemble_identification
from lmigen.control.identification.models import Estimate, ModelSet
from lmigen.control.recordings.recording import Recording


class Given(Estimate):
    residuals = smaller_bound = None


def test_another_kind_of_model_needs_only_its_equations():
    # y(t) - 3 = (0.5 ± 0.1) (y(t-1) - 3) + 2 (u(t-2) - 1): a dead time, which adds states but no uncertainty.
    fit = ModelSet(
        regressors=(Sample("y", 1), Sample("u", 1), Sample("u", 2), Sample("u", 0)),
        coefficients=np.array([[0.5, 0, 2, 0]]),
        left=np.array([[0.1]]),
        right=np.eye(1, 4),
        enters=np.eye(1),
        to_state=np.eye(3),
        from_state=np.eye(3),
        scales=np.ones(5),
        means=np.array([3.0, 1, 1, 1, 3]),
        noise_rms=np.ones(1),
    )
    keys = {"outputs": ["y"], "controls": ["u"], "measures": ["y[t-1]"], "goal": "stabilize", "offset": "mean"}
    design = Design(**keys, lag=2, noise=Noise(confidence=0.9))
    found = assemble_identification(
        design, Recording(("y", "u"), np.zeros((9, 2))), Given(fit=fit, samples=7, notes=("Given.",))
    )
    p = found.plants
    for delta in (-1, 0, 1):
        gain = p.C @ np.linalg.solve(np.eye(3) - p.A - delta * p.G @ p.Wx, p.B)
        assert gain.item() == pytest.approx(2 / (0.5 - 0.1 * delta))
    assert found.offsets == pytest.approx({"y": 3, "u": 1}) and found.notes == ("Given.",)
