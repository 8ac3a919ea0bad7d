"""The set point's own path into a controller of two degrees of freedom, u = K e + K_r r, with e = r - y.

For PID loops, K_r = -(1 - b) kp - (1 - c) kd s/(tf s + 1), which needs no further state. Any other controller with
integral action has K ≈ ki/s + kp at low frequencies. It reads its set point through (b ti s + 1)/(ti s + 1), with
ti = kp/ki, which for a PI controller is the same thing. K_r lies outside the feedback loop, so it changes neither the
stability nor the sensitivity.
"""

from dataclasses import dataclass

import numpy as np

from lmigen.base.arrays import Array
from lmigen.control.lti.frequency import frequency_response
from lmigen.control.synthesis.controller import Controller
from lmigen.control.synthesis.pid import pid_gains

_LOW_FREQUENCY = 1e-6  # at which ki and kp are read from a controller's response


@dataclass(frozen=True)
class SetpointWeights:
    """The weight b of each loop, and the weight c of all: 1, or 0 for a derivative on the measurement."""

    b: tuple[float, ...]
    c: float = 1.0

    def applied_to(self, k: Controller) -> Controller:
        """Extend a controller with integral action, so that it reads its errors and then its set points."""
        removed, loops = 1 - np.array(self.b), pid_gains(k)
        if loops is None:
            return _with_prefilters(k, removed)
        derivative_states = np.diag(k.A)[:, None] < 1
        kicks = np.array([loop.kd / (loop.tf + 1) for loop in loops])
        B = np.where(derivative_states, (self.c - 1) * k.B, 0.0)
        D = np.diag((self.c - 1) * kicks - removed * [loop.kp for loop in loops])
        return Controller(k.A, np.hstack([k.B, B]), k.C, np.hstack([k.D, D]))


def _with_prefilters(k: Controller, removed: Array) -> Controller:
    """Let K read e - (1 - b)(r - f), where f follows r with the time constant ti."""
    scaled = (np.exp(1j * _LOW_FREQUENCY) - 1) * frequency_response(k, np.array([_LOW_FREQUENCY]))[0]
    ti = np.diag(np.linalg.pinv(scaled.real) @ scaled.imag) / _LOW_FREQUENCY
    rate, count = np.diag(1 / np.nan_to_num(ti).clip(1.0)), len(removed)
    return Controller(
        np.block([[k.A, k.B * removed], [np.zeros((count, k.order)), np.eye(count) - rate]]),
        np.block([[k.B, -k.B * removed], [np.zeros((count, count)), rate]]),
        np.hstack([k.C, k.D * removed]),
        np.hstack([k.D, -k.D * removed]),
    )
