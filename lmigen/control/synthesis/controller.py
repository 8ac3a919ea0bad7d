"""A linear controller, and its feedback interconnection with a set of plants."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from lmigen.base.arrays import Array
from lmigen.control.identification.plants import PlantSet
from lmigen.control.lti.state_space import StateSpace


@dataclass(frozen=True, eq=False)
class Controller(StateSpace):
    """A discrete-time controller in the user's units, with positive feedback.

    Its equations are::

        x_c(t+1) = A x_c(t) + B y_c(t)
        u(t)     = C x_c(t) + D y_c(t)

    Parameters
    ----------
    A, B, C, D
        Two-dimensional arrays. B and D have a column for each of the design's measures, and C and D a row for each of
        its controls.

    Examples
    --------
    >>> integrator = Controller(np.eye(1), np.eye(1), np.array([[0.1]]), np.zeros((1, 1)))
    >>> integrator.order
    1
    >>> Controller.static(np.array([[-2.0]])).order
    0
    """


class ClosedLoop(NamedTuple):
    """The closed loop's matrices, as three block rows that act on (ξ, w, d), with ξ = (x, x_c).

    `next_state` gives ξ⁺, `z` the performance output, and `q` the input of Δ.
    """

    next_state: Any
    z: Any
    q: Any


def close_loop(plants: PlantSet, controller: Controller, xp: Any = np) -> ClosedLoop:
    """Form the lower linear fractional transformation, leaving Δ open, in numpy's arithmetic or in that of `xp`."""
    p, k = plants, controller

    def block_row(on_x: Array, on_w: Array, on_xc: Array | None = None, on_d: Array | None = None) -> Any:
        if on_xc is None:
            on_xc = np.zeros((on_x.shape[0], k.order))
        if on_d is None:
            on_d = np.zeros((on_x.shape[0], p.G.shape[1]))
        return xp.block([[on_x, on_xc, on_w, on_d]])

    y = block_row(p.C, p.F)
    xc = block_row(np.zeros((k.order, p.A.shape[0])), np.zeros((k.order, p.F.shape[1])), on_xc=np.eye(k.order))
    u = k.C @ xc + k.D @ y
    next_state = xp.block([[block_row(p.A, p.B1, on_d=p.G) + p.B @ u], [k.A @ xc + k.B @ y]])
    return ClosedLoop(next_state, block_row(p.C1, p.D1) + p.E @ u, block_row(p.Wx, p.Ww) + p.Wu @ u)


def closed_loop_system(plants: PlantSet, controller: Controller) -> StateSpace:
    """Return the nominal closed loop as a system from (w, d) to (z, q)."""
    next_state, z, q = close_loop(plants, controller)
    return StateSpace.partition(next_state, np.vstack([z, q]))
