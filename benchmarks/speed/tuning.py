"""The log and the requests on which `tune` is timed."""

from typing import Any

import numpy as np
from scipy.signal import cont2discrete, lfilter

from lmigen.base.arrays import Array

ROWS = 1500
ROLES: dict[str, Any] = {"outputs": "y", "controls": "u", "sample_time": 1}
REQUESTS: dict[str, dict[str, Any]] = {
    "PI": {},
    "PI that settles in 100 s": {"settling_time": 100},
    "PID": {"structure": "pid"},
    "Full order": {"structure": "full"},
}


def bump_test() -> dict[str, Array]:
    """Simulate random steps on lags of 40 s and 8 s behind a dead time of 5 s, with a noisy sensor."""
    rng = np.random.default_rng(0)
    num, den, _ = cont2discrete(([2.0], np.polymul([40, 1], [8, 1])), 1.0)
    u = np.repeat(rng.choice([-5.0, 5.0], ROWS), rng.integers(12, 100, ROWS))[:ROWS]
    return {"u": 50 + u, "y": 60 + lfilter(np.r_[np.zeros(5), num[0]], den, u) + 0.1 * rng.standard_normal(ROWS)}
