"""Small designs around one plant, and their results."""

from functools import cache

import numpy as np

from lmigen import Design, Filter, Noise, Supply, synthesize

FILTERS = {
    "total": Filter(num=[1, 0], den=[1, -1]),
    "smooth": Filter(num=[0.3, 0.1, 0.05], den=[1, -0.7, 0.15]),
    "lag": Filter(num=[2], den=[1, 2], domain="s"),
    "twice": Filter(num=[2], den=[1]),
}
KINDS = {
    "plain": {},
    "long delays": {"measures": ["y[t-1] - 0.3*y[t-4]", "u[t-3]", "w[t] + 0.1*w[t-2]"], "goal": "h2"},
    "integrator": {
        "measures": ["total(r[t] - y[t-1])", "r[t] - y[t-1] + 0.01*n[t-1]"],
        "performance": ["0.1*total(r[t] - y[t-1])", "0.1*u[t]"],
        "inputs": ["r", "w", "n"],
    },
    "nested filters": {
        "measures": ["smooth(lag(y[t-1]) - u[t-1]/7) + lag(y[t-1])", "-twice(r[t-2])"],
        "performance": ["lag(r[t]) - y[t-1]", "0.1*u[t]"],
        "inputs": ["w", "r"],
    },
    "no sensor": {"measures": ["w[t]"]},
    "stabilize": {"goal": "stabilize", "measures": ["total(r[t] - y[t-1])"], "inputs": ["r"], "performance": []},
    "dissipative": {"goal": "dissipative", "supply": Supply(Q=-4, R=np.eye(2))},
}


def recording(seed=0, noise=0.01, samples=300):
    """A plant whose output answers to its control within the same sample, far from zero."""
    rng = np.random.default_rng(seed)
    u, w, d = rng.standard_normal((3, samples))
    y = np.zeros(samples)
    for t in range(1, samples):
        y[t] = 0.8 * y[t - 1] + 0.5 * u[t - 1] + 0.2 * u[t] + 0.3 * w[t - 1] + noise * d[t]
    return {"y": y + 20, "u": u - 5, "w": w + 3}


def design(kind="plain", **changes):
    settings = {
        "outputs": ["y"],
        "controls": ["u"],
        "disturbances": ["w"],
        "lag": 1,
        "offset": "mean",
        "sample_time": 0.1,
        "noise": Noise(margin=1.1),
        "filters": FILTERS,
        "measures": ["y[t-1]"],
        "goal": "hinf",
        "performance": ["y[t-1]", "0.1*u[t]"],
    }
    return Design(**settings | KINDS[kind] | changes)


@cache
def result(kind="plain", order=None):
    found = synthesize(design(kind), recording(), order=order)
    assert found.status == "certified"
    return found


def certified_controls(found, w):
    """The controls of the loop that was certified, for its centre plant and a row of w for each sample."""
    p, k = found.plants, found.controller
    x, state, controls = np.zeros(p.order), np.zeros(k.order), []
    for now in w:
        y = p.C @ x + p.F @ now
        controls.append(k.C @ state + k.D @ y)
        x, state = p.A @ x + p.B1 @ now + p.B @ controls[-1], k.A @ state + k.B @ y
    return np.array(controls)
