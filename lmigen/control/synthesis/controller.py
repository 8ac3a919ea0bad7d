"""A controller, and the loop that it closes."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from lmigen.base.arrays import Array
from lmigen.control.identification.plants import PlantSet
from lmigen.control.lti.state_space import StateSpace


@dataclass(frozen=True, eq=False)
class Controller(StateSpace):
    """A controller in the user's units, with positive feedback::

    x_c(t+1) = A x_c(t) + B y_c(t)
    u(t)     = C x_c(t) + D y_c(t)
    """


class Loop(NamedTuple):
    """The closed loop, as maps from (state, w, Δ's output) to the next state, to z, and to Δ's input."""

    step: Any
    z: Any
    q: Any


def close(p: PlantSet, k: Controller, xp: Any = np) -> Loop:
    """Close the loop, in numpy's arithmetic or in that of `xp`. The state is the plant's, then the controller's."""

    def wide(on_x: Array, on_w: Array, on_k: Array | None = None, on_d: Array | None = None) -> Any:
        on_k = np.zeros((len(on_x), k.order)) if on_k is None else on_k
        return xp.block([[on_x, on_k, on_w, np.zeros((len(on_x), p.G.shape[1])) if on_d is None else on_d]])

    y = wide(p.C, p.F)
    state = wide(np.zeros((k.order, p.order)), np.zeros((k.order, p.F.shape[1])), on_k=np.eye(k.order))
    u = k.C @ state + k.D @ y
    step = xp.block([[wide(p.A, p.B1, on_d=p.G) + p.B @ u], [k.A @ state + k.B @ y]])
    return Loop(step, wide(p.C1, p.D1) + p.E @ u, wide(p.Wx, p.Ww) + p.Wu @ u)
