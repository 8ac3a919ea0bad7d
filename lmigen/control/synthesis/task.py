"""All that the synthesis is told."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from lmigen.base.arrays import Array
from lmigen.control.design.goal import Aim
from lmigen.control.identification.plants import PlantSet

from .scaling import Scaling


@dataclass(frozen=True, eq=False)
class Task:
    """Meet the aim for every plant of the set.

    `sizes` are the typical sizes of the entries of "w", "z", "u" and "y". They serve only to scale the problem, and a
    saved result has none.
    """

    plants: PlantSet
    aim: Aim
    sizes: Mapping[str, Array] | None = None

    @property
    def units(self) -> Mapping[str, Array]:
        """The sizes, or else ones."""
        p = self.plants
        counts = {"w": p.B1.shape[1], "z": len(p.C1), "u": p.B.shape[1], "y": len(p.C)}
        return self.sizes or {signal: np.ones(count) for signal, count in counts.items()}

    def scaling(self) -> Scaling:
        """Units and a basis that balance the centre plant."""
        return Scaling.fitted(self.plants, self.units, self.aim)


def as_norm(task: Task) -> Task | None:
    """A supply rate as the H∞ task that meets it at a level of 1, if there is one. Any other task as it is."""
    if task.aim.supply is None:
        return task
    (Q, S, R), p = task.aim.supply, task.plants
    w, z = task.units["w"], task.units["z"]
    Q, S, R = np.outer(w, w) * Q, np.outer(w, z) * S, np.outer(z, z) * R
    # The supply is |T'z + shift·w|² - |U'w|².
    eigenvalues, vectors = np.linalg.eigh(R)
    kept = eigenvalues > len(R) * np.finfo(float).eps * eigenvalues.max()
    T = vectors[:, kept] * np.sqrt(eigenvalues[kept])
    shift = (S @ T / eigenvalues[kept]).T
    if not kept.any() or not np.allclose(T @ shift, S.T, rtol=0, atol=1e-9 * abs(S).max()):
        return None
    try:
        into = np.linalg.inv(np.linalg.cholesky(shift.T @ shift - Q)).T
    except np.linalg.LinAlgError:
        return None
    out, back = T.T / z, w[:, None] * into
    channels = {"C1": out @ p.C1, "E": out @ p.E, "D1": out @ p.D1 @ back + shift @ into}
    plants = replace(p, B1=p.B1 @ back, F=p.F @ back, Ww=p.Ww @ back, **channels)
    return Task(plants, Aim("hinf"), {**task.units, "w": np.ones(len(w)), "z": np.ones(len(out))})
