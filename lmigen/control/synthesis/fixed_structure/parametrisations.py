"""The families of controllers that are searched, each as a function of a vector of parameters."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from lmigen.base.arrays import Array
from lmigen.control.synthesis.controller import Controller
from lmigen.control.synthesis.pid import Pid, pid_controller

DIFFERENCE = 1e-6  # of a logarithm, for a central difference that is good to about ten digits
# In samples. With a shorter integral time the loop is all but an integrator, and a PID block may not take the gains.
LEAST_TI, LEAST_TD = 0.5, 1e-4
LEAST_N, MOST_N = 0.1, 20.0  # the derivative's gain at high frequencies, over the proportional gain


class Form(Protocol):
    """Derivatives are those of the entries of `packed`."""

    @property
    def bounds(self) -> tuple[Array | float, Array | float]:
        """The least and the largest parameters."""

    def controller(self, x: Array) -> Controller:
        """The member with these parameters."""

    def chain(self, x: Array, slopes: Array) -> Array:
        """From a row of derivatives by the entries to a row of derivatives by the parameters."""

    def strides(self, sensitivity: Array) -> Array:
        """A large change in each parameter, given how strongly each entry moves the loop."""


def packed(k: Controller) -> Array:
    """The controller as one matrix."""
    return np.block([[k.A, k.B], [k.C, k.D]])


@dataclass(frozen=True)
class FreeForm:
    """Every controller with the sizes of this one. The parameters are the entries."""

    like: Controller
    bounds = (-np.inf, np.inf)

    def controller(self, x: Array) -> Controller:
        n = self.like.order
        whole = x.reshape(n + len(self.like.D), -1)
        return Controller(whole[:n, :n].copy(), whole[:n, n:].copy(), whole[n:, :n].copy(), whole[n:, n:].copy())

    def chain(self, x: Array, slopes: Array) -> Array:
        return slopes

    def strides(self, sensitivity: Array) -> Array:
        return np.divide(1, sensitivity, out=np.zeros(sensitivity.shape), where=sensitivity > 0)


@dataclass(frozen=True)
class PidForm:
    """A loop for each sign. Its parameters are the logarithms of |kp| and ti, and with a derivative of td and n."""

    signs: tuple[float, ...]
    derivative: bool

    @property
    def bounds(self) -> tuple[Array, Array]:
        low, high = [-np.inf, *np.log([LEAST_TI, LEAST_TD, LEAST_N])], [np.inf] * 3 + [np.log(MOST_N)]
        count = 4 if self.derivative else 2
        return np.tile(low[:count], len(self.signs)), np.tile(high[:count], len(self.signs))

    def controller(self, x: Array) -> Controller:
        rows = zip(self.signs, np.exp(x).reshape(len(self.signs), -1).tolist(), strict=True)
        return pid_controller([Pid.standard(sign * kp, *times) for sign, (kp, *times) in rows])

    def chain(self, x: Array, slopes: Array) -> Array:
        steps = DIFFERENCE * np.eye(len(x))
        changes = [(packed(self.controller(x + step)) - packed(self.controller(x - step))).ravel() for step in steps]
        return slopes @ np.array(changes).T / (2 * DIFFERENCE)

    def strides(self, sensitivity: Array) -> Array:
        return np.ones(len(self.bounds[0]))
