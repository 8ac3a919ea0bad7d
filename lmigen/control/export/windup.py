"""Observer-based anti-windup and bumpless transfer for an exported controller.

The controller, with the filters of its measures, where an integrator may also sit, is

    m⁺ = A m + B v + L (u_applied - u),    u = C m + D v.

The memory m is the controller's state and then the filters'. The input v is the past samples and then the present
signals. The term in L is zero while the controls are within their limits, so the certified loop is unchanged.
"""

import logging

import numpy as np
from scipy.linalg import null_space, solve_discrete_are

from lmigen.base.arrays import Array
from lmigen.base.errors import InputError
from lmigen.control.lti.state_space import StateSpace, spectral_radius

from .network import Network

logger = logging.getLogger(__name__)

# A variance on every state and control, against 1 on each signal. It keeps the observer stable where the controller
# has a zero on the unit circle, or fewer signals than controls.
REGULARISATION = 1e-10


class Memory:
    """The system from v to u, scaled so that each entry of m and of v moves u by about 1.

    The user's m, v and u are `state_scale`, `input_scale` and `output_scale` times those of `system`.
    """

    def __init__(self, network: Network, controller: StateSpace) -> None:
        self.network = network
        self.past = [name for name, depth in network.depths.items() for _ in range(depth)]
        A, B, C, D = _delays_as_inputs(network.interconnect(controller), controller.order, len(self.past))
        # The blocks C Aᵏ of the observability matrix, with an unstable A shrunk so that they stay bounded.
        blocks, shrunk = [C], A / max(1.0, spectral_radius(A))
        for _ in range(1, len(A)):
            blocks.append(blocks[-1] @ shrunk)
        u = _row_norms(np.hstack([D, *(block @ B for block in blocks)]))
        blocks = [block / u[:, None] for block in blocks]
        m = 1 / _row_norms(np.vstack(blocks).T)
        v = 1 / _row_norms(np.vstack([D / u[:, None], *(block @ B for block in blocks)]).T)
        self.state_scale, self.input_scale, self.output_scale = m, v, u
        self.system = StateSpace(A * m / m[:, None], B * v / m[:, None], C * m / u[:, None], D * v / u[:, None])

    def anti_windup_gain(self) -> Array:
        """Compute L, for which A - L C is stable, so that the memory stays bounded under any saturation.

        It is the steady-state Kalman gain for white v, which explains the applied controls by the least change in the
        signals. Where the controller has a stable inverse, that is Hanus's conditioning: for a PI, back-calculation
        with the time Ti.
        """
        A, B, C, D = self.system
        if not len(A):
            return C.T
        Q = B @ B.T + REGULARISATION * np.eye(len(A))
        R = D @ D.T + REGULARISATION * np.eye(len(C))
        try:
            P = solve_discrete_are(A.T, C.T, Q, R, s=B @ D.T)
            L = np.linalg.solve(C @ P @ C.T + R, C @ P @ A.T + D @ B.T).T
            if spectral_radius(A - L @ C) < 1:
                return self.state_scale[:, None] * L / self.output_scale
            logger.info("the Kalman gain for anti-windup does not stabilise the observer")
        except ValueError as error:  # LinAlgError is one
            logger.info("the Riccati equation for anti-windup has no solution: %s", error)
        raise InputError("no anti-windup gain keeps this controller's state bounded. Export it without limits.")

    def bumpless_state(self) -> Array:
        """Compute the matrix that maps the present signals and then the applied controls to the initial memory.

        With all signals held, it minimises ‖m⁺ - m‖ subject to C m + D v = u_applied. So an integrator takes up the
        difference, and a filter starts at rest.
        """
        A, B, C, D = self.system
        names = [*self.network.signals, *self.network.controls]
        identity = np.eye(len(names))
        if not len(A):
            return identity[:0]
        v = identity[[names.index(name) for name in (*self.past, *self.network.signals)]] / self.input_scale[:, None]
        u = identity[len(self.network.signals) :] / self.output_scale[:, None]
        particular, kernel = np.linalg.pinv(C) @ (u - D @ v), null_space(C)
        drift = A - np.eye(len(A))
        m = particular - kernel @ np.linalg.pinv(drift @ kernel) @ (drift @ particular + B @ v)
        return self.state_scale[:, None] * m

    @property
    def is_bumpless(self) -> bool:
        """Whether C has full row rank, so that some memory gives any controls."""
        C = self.system.C
        return bool(C.size and np.linalg.matrix_rank(C) == len(C))


def _delays_as_inputs(system: StateSpace, first: int, count: int) -> StateSpace:
    """Turn `count` states from `first` on, which hold past samples, into the first inputs."""
    A, B, C, D = system
    past = np.arange(first, first + count)
    kept = np.setdiff1d(np.arange(system.order), past)
    return StateSpace(
        A[np.ix_(kept, kept)], np.hstack([A[np.ix_(kept, past)], B[kept]]), C[:, kept], np.hstack([C[:, past], D])
    )


def _row_norms(rows: Array) -> Array:
    """Compute the norm of each row, with 1 for a zero row."""
    norms = np.linalg.norm(rows, axis=1)
    return np.where(norms > 0, norms, 1.0)
