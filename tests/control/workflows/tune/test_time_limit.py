"""`tune` under a time limit, on a clock that is set by hand."""

import logging

import numpy as np
from scipy.signal import lfilter

import lmigen
from lmigen.base.budget import Budget


def test_a_search_for_a_model_that_is_cut_short_certifies_nothing_in_silence(monkeypatch, caplog):
    rng = np.random.default_rng(0)
    u = np.repeat(rng.choice([-1.0, 1.0], 20), 15)
    y = lfilter([0, 0.1], [1, -0.9], u) + 0.003 * rng.standard_normal(300)
    monkeypatch.setattr(Budget, "seconds", 7.0)
    with caplog.at_level(logging.INFO, "lmigen"):
        tuning = lmigen.tune({"u": u, "y": y}, outputs="y", controls="u", time_limit=10)
    assert "out of 1 structures" in caplog.text
    assert tuning.status == "undecided" and "time limit" in tuning.message
    assert any("time limit" in warning for warning in tuning.result.warnings)
