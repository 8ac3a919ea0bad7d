"""Small results of every kind, each designed once."""

from dataclasses import replace
from functools import cache

import numpy as np

import lmigen
from lmigen import Design, Noise, Supply

HEADER = "<script>alert(1)</script> $\\frac{$ 温度\x01" + "w" * 150
BASE = Design(
    outputs={"y": HEADER},
    controls=["u"],
    disturbances=["w"],
    lag=1,
    sample_time=0.1,
    noise=Noise(rms=0.06),
    measures=["y[t-1]"],
    goal="hinf",
    performance=["y[t-1]", "0.5*u[t]"],
)
CHANGES = {
    "hinf": {},
    "h2": {"goal": "h2"},
    "stabilize": {"goal": "stabilize"},
    "dissipative": {"goal": "dissipative", "supply": Supply(Q=-90, S=[[-1, 0]], R=np.eye(2))},
    "infeasible": {"noise": Noise(rms=1.0)},
    "exact": {"noise": Noise(energy=0)},
    "undecided": {},
}


def recording(sigma):
    """The unstable y(t) = 1.2 y(t-1) + u(t-1) + w(t-1) + d(t), in closed loop."""
    y, (u, w, d) = np.zeros(200), np.random.default_rng(0).standard_normal((3, 200))
    for t in range(1, 200):
        y[t] = 1.2 * y[t - 1] + u[t - 1] + w[t - 1] + sigma * d[t]
        u[t] -= 1.2 * y[t]
    return {"y": y, "u": u, "w": w}


@cache
def case(name):
    limit = {"time_limit": 1e-9} if name == "undecided" else {}
    result = lmigen.synthesize(replace(BASE, **CHANGES[name]), recording(0 if name == "exact" else 0.05), **limit)
    assert result.status == (name if name in ("infeasible", "undecided") else "certified")
    return result
