"""The loop's pole radius and its H2 bound, with their derivatives by the controller's entries."""

import numpy as np
from scipy.linalg import eig

from lmigen.base.arrays import Array
from lmigen.control.identification.plants import PlantSet
from lmigen.control.lti.gramians import gramian
from lmigen.control.lti.state_space import spectral_radius
from lmigen.control.synthesis.analysis.bounded_real import Inequality
from lmigen.control.synthesis.controller import Controller, close
from lmigen.control.synthesis.task import Task


def pole_radius(plants: PlantSet, k: Controller) -> float:
    """That of the centre plant's loop."""
    step = close(plants, k).step
    return spectral_radius(step[:, : len(step)]) if np.isfinite(step).all() else np.inf


def radius_slope(A: Array) -> tuple[float, Array]:
    """A's spectral radius, and a direction in which it grows fastest: its derivative, if the pole is simple."""
    poles, left, right = eig(A, left=True)
    top = int(abs(poles).argmax())
    overlap = left[:, top].conj() @ right[:, top]
    slope = np.outer(left[:, top].conj(), right[:, top]) * np.exp(-1j * np.angle(poles[top])) / (overlap or 1.0)
    return float(abs(poles[top])), slope.real


def radius(plants: PlantSet, k: Controller) -> tuple[float, Array]:
    """The pole radius and its derivatives."""
    step, z, q = close(plants, k)
    slope = np.zeros((len(step) + len(z) + len(q), step.shape[1]))
    value, slope[: len(step), : len(step)] = radius_slope(step[:, : len(step)])
    return value, _by_entries(plants, k.order, slope)


def energy(task: Task, k: Controller, at: float) -> tuple[float, Array, float] | None:
    """The logarithm of the H2 bound at this log α, and its derivatives by the entries and by log α.

    The storage's inverse X is the Gramian of the loop under its worst Δ, which acts as a gain F from q. As F is a
    maximiser, its own change drops out of the derivatives.
    """
    inequality, alpha = Inequality(task, k), np.exp(at)
    if (storage := inequality.storage(alpha, 1.0)) is None:
        return None
    (A, B, C, D), root = inequality.weighted(alpha, 1.0), np.linalg.inv(storage)
    X, states, z, w = root @ root.T, len(A), inequality.outputs, inequality.inputs
    room = np.eye(len(C) - z) - C[z:] @ X @ C[z:].T - D[z:] @ D[z:].T
    F = np.linalg.solve(room, C[z:] @ X @ A.T + D[z:] @ B.T).T
    on_step = gramian((A + F @ C[z:]).T, C[:z].T @ C[:z]) @ np.hstack([(A + F @ C[z:]) @ X, B + F @ D[z:]])
    if not (squared := inequality.h2_estimate(storage) ** 2) > 0:
        return None
    slope = np.vstack([on_step, np.hstack([C[:z] @ X, D[:z]]), F.T @ on_step]) / squared
    shares = slope * np.block([[A, B], [C, D]])
    by_alpha = (shares[:, states + w :].sum() - shares[states + z :].sum()) / 2
    slope[:, states + w :] *= np.sqrt(alpha)
    slope[states + z :] /= np.sqrt(alpha)
    return float(np.log(squared) / 2), _by_entries(task.plants, k.order, slope), float(by_alpha)


def _by_entries(p: PlantSet, order: int, slope: Array) -> Array:
    """From derivatives by the rows of `close`, which is affine in the controller."""
    on_x, on_k, rest = np.split(slope, [p.order, p.order + order])
    rows = np.vstack([on_k, p.B.T @ on_x + np.vstack([p.E, p.Wu]).T @ rest])
    of_x, of_k, of_w, _ = np.split(rows, np.cumsum([p.order, order, p.F.shape[1]]), axis=1)
    return np.hstack([of_k, of_x @ p.C.T + of_w @ p.F.T]).ravel()
