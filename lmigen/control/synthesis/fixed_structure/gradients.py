"""The closed loop's spectral radius and robust H2 bound, with their gradients.

A gradient is with respect to the entries of the controller's matrix [Ac Bc; Cc Dc], row by row. Each is first taken
with respect to the closed loop's matrix [A B; C D], which is affine in the controller's.
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg import eig

from lmigen.base.arrays import Array
from lmigen.control.identification.plants import PlantSet
from lmigen.control.lti.gramians import gramian
from lmigen.control.lti.state_space import spectral_radius
from lmigen.control.synthesis.controller import Controller, closed_loop_system
from lmigen.control.synthesis.dissipativity.bounded_real import DissipationInequality
from lmigen.control.synthesis.task import Task


class LogH2Bound(NamedTuple):
    """The logarithm of the H2 bound, and its derivatives by the controller's entries and by log α."""

    value: float
    by_entries: Array
    by_log_alpha: float


def pole_radius(plants: PlantSet, k: Controller) -> float:
    """Compute the spectral radius of the nominal closed loop. It is ∞ if an entry of the loop is not finite."""
    A, B, _, _ = closed_loop_system(plants, k)
    return spectral_radius(A) if np.isfinite(B).all() else np.inf


def spectral_radius_gradient(A: Array) -> tuple[float, Array]:
    """Compute the spectral radius of A and its gradient.

    A simple eigenvalue λ, with the left and right eigenvectors u and v, changes by uᴴ dA v / uᴴv. For a defective one
    the result is only a direction of ascent.
    """
    poles, left, right = eig(A, left=True)
    dominant = int(abs(poles).argmax())
    pole, u_conjugate, v = poles[dominant], left[:, dominant].conj(), right[:, dominant]
    gradient = np.outer(u_conjugate, v) * np.exp(-1j * np.angle(pole)) / (u_conjugate @ v or 1.0)
    return float(abs(pole)), gradient.real


def pole_radius_gradient(plants: PlantSet, k: Controller) -> tuple[float, Array]:
    """Compute the nominal closed loop's spectral radius, and its gradient."""
    loop = closed_loop_system(plants, k)
    n, (outputs, inputs) = loop.order, loop.D.shape
    by_loop = np.zeros((n + outputs, n + inputs))
    radius, by_loop[:n, :n] = spectral_radius_gradient(loop.A)
    return radius, _chain_to_controller(plants, k.order, by_loop)


def log_h2_bound(task: Task, k: Controller, log_alpha: float) -> LogH2Bound | None:
    """Compute the logarithm of the robust H2 bound at this α, with its derivatives. None if it is infinite or zero.

    The squared bound is trace(Cz X Czᵀ + Dz Dzᵀ), where X, the storage's inverse, solves a bounded-real DARE in filter
    form. That is a Lyapunov equation for the loop under the worst-case injection L from q. As L is a maximiser, its own
    change drops out of the derivatives (Danskin's theorem).
    """
    inequality, alpha = DissipationInequality(task, k), np.exp(log_alpha)
    storage = inequality.storage(alpha, 1.0)
    if storage is None:
        return None
    squared_bound = inequality.h2_estimate(storage) ** 2
    if not squared_bound > 0:
        return None
    A, B, C, D = inequality.weighted_loop(alpha, 1.0)
    (Cz, Cq), (Dz, Dq) = np.vsplit(C, [inequality.z_count]), np.vsplit(D, [inequality.z_count])
    factor = np.linalg.inv(storage)
    X = factor @ factor.T
    L = np.linalg.solve(np.eye(len(Cq)) - Cq @ X @ Cq.T - Dq @ Dq.T, Cq @ X @ A.T + Dq @ B.T).T
    A_worst, B_worst = A + L @ Cq, B + L @ Dq
    by_state_rows = gramian(A_worst.T, Cz.T @ Cz) @ np.hstack([A_worst @ X, B_worst])
    by_loop = np.vstack([by_state_rows, np.hstack([Cz @ X, Dz]), L.T @ by_state_rows]) / squared_bound

    # The weighted loop has its columns for d multiplied by √α, and its rows for q divided by √α.
    d, q = slice(len(A) + inequality.w_count, None), slice(len(A) + inequality.z_count, None)
    by_log_entries = by_loop * np.block([[A, B], [C, D]])
    by_log_alpha = (by_log_entries[:, d].sum() - by_log_entries[q].sum()) / 2
    by_loop[:, d] *= np.sqrt(alpha)
    by_loop[q] /= np.sqrt(alpha)
    by_entries = _chain_to_controller(task.plants, k.order, by_loop)
    return LogH2Bound(float(np.log(squared_bound) / 2), by_entries, float(by_log_alpha))


def _chain_to_controller(p: PlantSet, order: int, by_loop: Array) -> Array:
    """Convert a gradient by the closed loop's matrix to one by the entries of a controller of this order."""
    x_rows, xc_rows, output_rows = np.split(by_loop, [p.order, p.order + order])
    u_rows = p.B.T @ x_rows + np.vstack([p.E, p.Wu]).T @ output_rows
    cuts = np.cumsum([p.order, order, p.F.shape[1]])
    x_columns, xc_columns, w_columns, _ = np.split(np.vstack([xc_rows, u_rows]), cuts, axis=1)
    return np.hstack([xc_columns, x_columns @ p.C.T + w_columns @ p.F.T]).ravel()
