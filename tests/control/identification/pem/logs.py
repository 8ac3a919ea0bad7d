"""Logs of one known plant, y = (0.2 + 0.1/z) / (1 - 1.2/z + 0.45/z²) u three rows later, under each kind of noise."""

import numpy as np
from scipy.signal import lfilter

from lmigen import Design, Noise

NUM, DEN = [0, 0, 0, 0.2, 0.1], [1, -1.2, 0.45]
TRUE = {"y[t-1]": 1.2, "y[t-2]": -0.45, "u[t-3]": 0.2, "u[t-4]": 0.1}
NOISES = {
    "output-error": ([1], [1], {}),
    "box-jenkins": ([1, 0.4], [1, -0.9], {"noise_poles": 1, "noise_zeros": 1}),
    "armax": ([1, 0.6], DEN, {"noise_zeros": 1}),
}
ROLES = {"outputs": "y", "controls": "u"}


def log(kind="output-error", seed=0, rows=600, noise=0.1):
    """It begins in mid-motion, about u = 5 and y = 20."""
    rng = np.random.default_rng(seed)
    u = np.repeat(rng.uniform(-1, 1, rows + 50), 3)[: rows + 50]
    errors = lfilter(*NOISES[kind][:2], rng.standard_normal(len(u)))
    return {"u": 5 + u[50:], "y": 20 + (lfilter(NUM, DEN, u) + noise * errors / errors.std())[50:]}


def model(kind="output-error", **changes):
    return {"y": {"kind": kind, "poles": 2, "paths": {"u": {"delay": 3, "zeros": 1}}, **NOISES[kind][2], **changes}}


def design(kind="output-error", **changes):
    """Rejects a load w on the output."""
    keys = {"outputs": ["y"], "controls": ["u"], "model": model(kind), "noise": Noise(confidence=0.95)}
    keys |= {"offset": "mean", "filters": {"slow": {"num": [0.05], "den": [1, -0.95]}}, "inputs": ["w"]}
    keys |= {"measures": ["y[t-1] + slow(w[t])"], "goal": "hinf", "performance": ["y[t-1] + slow(w[t])", "0.2*u[t]"]}
    return Design(**keys | changes)


def true_loop(k):
    """That design's channel on the true plant, at 2,000 frequencies from 0 to π. The loop must be stable."""
    A, B = np.eye(5, k=-1), np.eye(5, 1)  # the canonical form of NUM/DEN, and one row later
    A[0, :2], C = -np.array(DEN[1:]), np.array([NUM])
    assert abs(np.linalg.eigvals(np.block([[A + B @ k.D @ C, B @ k.C], [k.B @ C, k.A]]))).max() < 1
    z = np.exp(1j * np.linspace(0, np.pi, 2000))
    gain = (k.C @ np.linalg.solve(z[:, None, None] * np.eye(k.order) - k.A, k.B[None] + 0j) + k.D)[:, 0, 0]
    plant = np.polyval(NUM[::-1], 1 / z) / np.polyval(DEN[::-1], 1 / z) / z
    return np.hypot(1, 0.2 * abs(gain)) * abs(0.05 / (z - 0.95) / (1 - plant * gain))
