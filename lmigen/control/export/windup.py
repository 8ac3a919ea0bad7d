"""How a controller's memory follows a control that it did not choose: at a limit, and at the start.

The memory is the controller's state and then that of the measures' filters, where an integrator may also sit.
Neither gain acts while the controls are within their limits, so the certified loop stays as it is.
"""

import numpy as np
from scipy.linalg import null_space, solve_discrete_are

from lmigen.base.arrays import Array
from lmigen.base.errors import InputError
from lmigen.control.lti.state_space import spectral_radius
from lmigen.control.synthesis.controller import Controller

from .network import Network

# A variance on every state and control, against 1 on each signal. It keeps the observer stable where the controller
# has a zero on the unit circle, or fewer signals than controls.
_BLUR = 1e-10


class Memory:
    """m⁺ = A m + B v and u = C m + D v, where v holds the past samples and then the present signals.

    The matrices are in units in which each entry of m and of v moves u by about 1.
    """

    def __init__(self, network: Network, k: Controller) -> None:
        whole, self.network = network.around(k), network
        self.past = [name for name, depth in network.depths.items() for _ in range(depth)]
        past = np.arange(k.order, k.order + len(self.past))
        own = np.setdiff1d(np.arange(whole.order), past)
        A, C = whole.A[np.ix_(own, own)], whole.C[:, own]
        B, D = np.hstack([whole.A[np.ix_(own, past)], whole.B[own]]), np.hstack([whole.C[:, past], whole.D])
        seen, tamed = [C], A / max(1.0, spectral_radius(A))
        for _ in own[1:]:
            seen.append(seen[-1] @ tamed)
        self.u = _lengths(np.hstack([D, *(rows @ B for rows in seen)]))
        seen = [rows / self.u[:, None] for rows in seen]
        self.m = 1 / _lengths(np.vstack(seen).T)
        self.v = 1 / _lengths(np.vstack([D / self.u[:, None], *(rows @ B for rows in seen)]).T)
        self.A, self.B = A * self.m / self.m[:, None], B * self.v / self.m[:, None]
        self.C, self.D = C * self.m / self.u[:, None], D * self.v / self.u[:, None]

    def correction(self) -> Array:
        """L, such that adding L (applied - wanted) to the next memory keeps it bounded under any saturation.

        It is the Kalman gain that explains the applied controls by the least change in the signals. Where the
        controller has a stable inverse, that is Hanus's conditioning: for a PI, back-calculation with the time Ti.
        """
        A, B, C, D = self.A, self.B, self.C, self.D
        if not len(A):
            return C.T
        Q, R = B @ B.T + _BLUR * np.eye(len(A)), D @ D.T + _BLUR * np.eye(len(C))
        try:
            P = solve_discrete_are(A.T, C.T, Q, R, s=B @ D.T)
            L = np.linalg.solve(C @ P @ C.T + R, C @ P @ A.T + D @ B.T).T
            if spectral_radius(A - L @ C) < 1:
                return self.m[:, None] * L / self.u
        except ValueError:  # LinAlgError is one
            pass
        raise InputError("no anti-windup gain keeps this controller's state bounded. Export it without limits.")

    def start(self) -> Array:
        """The memory at a bumpless start, as a map from the present signals and then the applied controls.

        Of the memories that give those controls while all signals are held, it is the one that moves least. So an
        integrator takes up the difference, and a filter starts at rest.
        """
        names = [*self.network.signals, *self.network.controls]
        unit = np.eye(len(names))
        if not len(self.A):
            return unit[:0]
        v = unit[[names.index(name) for name in (*self.past, *self.network.signals)]] / self.v[:, None]
        u = unit[len(self.network.signals) :] / self.u[:, None]
        matching, free = np.linalg.pinv(self.C) @ (u - self.D @ v), null_space(self.C)
        drift = self.A - np.eye(len(self.A))
        return self.m[:, None] * (matching - free @ np.linalg.pinv(drift @ free) @ (drift @ matching + self.B @ v))

    @property
    def bumpless(self) -> bool:
        """Whether some memory gives any controls."""
        return bool(self.C.size and np.linalg.matrix_rank(self.C) == len(self.C))


def _lengths(rows: Array) -> Array:
    lengths = np.linalg.norm(rows, axis=1)
    return np.where(lengths > 0, lengths, 1.0)
