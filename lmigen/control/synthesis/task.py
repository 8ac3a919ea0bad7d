"""The statement of a synthesis problem, and its transformations into H∞ problems."""

import logging
from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from lmigen.base.arrays import Array
from lmigen.control.design.goal import Multiplier, Objective
from lmigen.control.identification.plants import PlantSet

from .certificates.filtered_set import MultiplierFilter, filtered_set
from .scaling import Scaling

logger = logging.getLogger(__name__)

_RANGE_RTOL = 1e-9  # of S's largest entry: how far Sᵀ may lie outside the range of R


@dataclass(frozen=True, eq=False)
class Task:
    """The problem of meeting an objective for every plant of a set.

    `sizes` holds the typical magnitude of each entry of "w", "z", "u" and "y". It serves only to scale the problem, and
    a task from a saved result has none.
    """

    plants: PlantSet
    objective: Objective
    sizes: Mapping[str, Array] | None = None

    @property
    def signal_sizes(self) -> Mapping[str, Array]:
        """`sizes`, or ones if they are not known."""
        p = self.plants
        counts = {"w": p.B1.shape[1], "z": len(p.C1), "u": p.B.shape[1], "y": len(p.C)}
        return self.sizes or {signal: np.ones(count) for signal, count in counts.items()}

    @property
    def is_dynamic(self) -> bool:
        """Whether a dynamic multiplier is allowed and can help.

        It cannot for a single plant. Nor can it for stability alone, since a scalar filter cancels around Δ's loop.
        """
        return self.objective.multiplier == "dynamic" and not self.plants.exact and self.objective.goal != "stabilize"

    def with_multiplier(self, multiplier: Multiplier) -> "Task":
        """Return the same task for this kind of multiplier."""
        return replace(self, objective=replace(self.objective, multiplier=multiplier))

    def filtered(self, phi: MultiplierFilter | None) -> "Task":
        """Return the task for the filtered set, whose multiplier is constant."""
        return replace(self.with_multiplier("constant"), plants=filtered_set(self.plants, phi))

    def estimated_sizes(self) -> tuple[Array, Array]:
        """Return the typical sizes of w and z. If they are not known, estimate them from the state's, near 1."""
        if self.sizes:
            return self.sizes["w"], self.sizes["z"]
        p = self.plants
        w, u = 1 / _row_norms(p.B1.T), 1 / _row_norms(p.B.T)
        return w, _row_norms(np.hstack([p.C1, p.D1 * w, p.E * u]))

    def scaling(self) -> Scaling:
        """Compute units and a state basis that balance the nominal plant."""
        return Scaling.fitted(self.plants, self.signal_sizes, self.objective)


def supply_as_hinf(task: Task) -> Task | None:
    """Rewrite a supply rate as the equivalent H∞ task with γ = 1. A task without a supply rate is returned unchanged.

    With R = T Tᵀ and Sᵀ = T N, completing the square gives

        wᵀQw + 2 wᵀSz + zᵀRz = |Tᵀz + N w|² - |Uᵀw|²,        U Uᵀ = NᵀN - Q.

    The new output is Tᵀz + N w, and the new input Uᵀw. The result is None if no such N or no invertible U exists, as
    for passivity.
    """
    if task.objective.supply is None:
        return task
    (Q, S, R), p = task.objective.supply, task.plants
    w, z = task.signal_sizes["w"], task.signal_sizes["z"]
    Q, S, R = np.outer(w, w) * Q, np.outer(w, z) * S, np.outer(z, z) * R
    eigenvalues, vectors = np.linalg.eigh(R)
    positive = eigenvalues > len(R) * np.finfo(float).eps * eigenvalues.max()
    T = vectors[:, positive] * np.sqrt(eigenvalues[positive])
    N = (S @ T / eigenvalues[positive]).T
    if not positive.any() or not np.allclose(T @ N, S.T, rtol=0, atol=_RANGE_RTOL * abs(S).max()):
        logger.debug("The supply rate bounds no gain: R is zero, or S is not in its range")
        return None
    try:
        Ut_inverse = np.linalg.inv(np.linalg.cholesky(N.T @ N - Q)).T
    except np.linalg.LinAlgError:
        logger.debug("The supply rate bounds no gain: S R⁺ Sᵀ - Q is not positive definite")
        return None
    from_z, to_w = T.T / z, w[:, None] * Ut_inverse
    outputs = {"C1": from_z @ p.C1, "E": from_z @ p.E, "D1": from_z @ p.D1 @ to_w + N @ Ut_inverse}
    plants = replace(p, B1=p.B1 @ to_w, F=p.F @ to_w, Ww=p.Ww @ to_w, **outputs)
    objective = Objective("hinf", multiplier=task.objective.multiplier)
    return Task(plants, objective, {**task.signal_sizes, "w": np.ones(len(w)), "z": np.ones(len(from_z))})


def robust_stability_task(task: Task) -> Task:
    """Pose the H∞ task from d to q for the nominal plant.

    By the small-gain theorem, a controller with the bound γ there stabilises every plant with ‖Δ‖ ≤ 1/γ.
    """
    p = task.plants
    q_count, d_count = len(p.Wx), p.G.shape[1]
    no_feedthrough = np.zeros((q_count, d_count))
    channel = replace(p, B1=p.G, C1=p.Wx, D1=no_feedthrough, E=p.Wu, F=np.zeros((len(p.C), d_count)), Ww=no_feedthrough)
    return Task(
        channel.centre(), Objective("hinf"), {**task.signal_sizes, "w": np.ones(d_count), "z": np.ones(q_count)}
    )


def _row_norms(rows: Array) -> Array:
    """Compute the norm of each row, or 1 for a zero row."""
    norms = np.linalg.norm(rows, axis=1)
    return np.where(norms > 0, norms, 1.0)
