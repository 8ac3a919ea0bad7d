"""The families of controllers that the local search ranges over, each as a function of a vector x of parameters."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from lmigen.base.arrays import Array
from lmigen.control.synthesis.controller import Controller
from lmigen.control.synthesis.pid import Pid, pid_controller

DIFFERENCE_STEP = 1e-6  # in a logarithm, for a central difference that is good to about ten digits
# In samples. With a shorter integral time the loop is nearly a pure integrator, and a PID block may refuse the gains.
MIN_TI, MIN_TD = 0.5, 1e-4
MIN_N, MAX_N = 0.1, 20.0  # the derivative's gain at high frequencies, over the proportional gain


class Parametrisation(Protocol):
    """A family of controllers. A controller's entries are those of `system_matrix`, row by row."""

    @property
    def bounds(self) -> tuple[Array | float, Array | float]:
        """The lower and the upper bounds on x."""

    def controller(self, x: Array) -> Controller:
        """Build the controller with these parameters."""

    def chain(self, x: Array, by_entries: Array) -> Array:
        """Convert each row of derivatives by the entries to derivatives by x."""

    def scales(self, sensitivity: Array) -> Array:
        """Choose the unit of each parameter in the trust region, given how strongly each entry moves the loop."""


def system_matrix(k: Controller) -> Array:
    """Return [A B; C D]."""
    return np.block([[k.A, k.B], [k.C, k.D]])


@dataclass(frozen=True)
class FreeEntries:
    """All controllers with the sizes of `template`. The parameters are the entries."""

    template: Controller
    bounds = (-np.inf, np.inf)

    def controller(self, x: Array) -> Controller:
        n = self.template.order
        matrix = x.reshape(n + len(self.template.D), -1)
        return Controller(*(block.copy() for block in Controller.partition(matrix[:n], matrix[n:])))

    def chain(self, x: Array, by_entries: Array) -> Array:
        return by_entries

    def scales(self, sensitivity: Array) -> Array:
        return np.divide(1, sensitivity, out=np.zeros(sensitivity.shape), where=sensitivity > 0)


@dataclass(frozen=True)
class PidLoops:
    """Decentralised PI or PID loops, with these signs of kp.

    Each loop's parameters are the logarithms of |kp| and ti, and with a derivative also of td and n.
    """

    signs: tuple[float, ...]
    derivative: bool

    @property
    def bounds(self) -> tuple[Array, Array]:
        lower = [-np.inf, *np.log([MIN_TI, MIN_TD, MIN_N])]
        upper = [np.inf, np.inf, np.inf, np.log(MAX_N)]
        count = 4 if self.derivative else 2
        return np.tile(lower[:count], len(self.signs)), np.tile(upper[:count], len(self.signs))

    def controller(self, x: Array) -> Controller:
        loops = zip(self.signs, np.exp(x).reshape(len(self.signs), -1).tolist(), strict=True)
        return pid_controller([Pid.standard(sign * kp, *others) for sign, (kp, *others) in loops])

    def chain(self, x: Array, by_entries: Array) -> Array:
        differences = [
            (system_matrix(self.controller(x + step)) - system_matrix(self.controller(x - step))).ravel()
            for step in DIFFERENCE_STEP * np.eye(len(x))
        ]
        return by_entries @ np.array(differences).T / (2 * DIFFERENCE_STEP)

    def scales(self, sensitivity: Array) -> Array:
        return np.ones(len(self.bounds[0]))
