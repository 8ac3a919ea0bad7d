"""All that the synthesis is told."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from ..design.goal import Aim
from ..identification.plants import PlantSet
from ..runtime.module import Array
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
