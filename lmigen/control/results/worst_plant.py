"""The worst plant that a search found in the set. It shows how much of a bound the set itself accounts for."""

import logging
from dataclasses import dataclass
from typing import Self

import numpy as np

from lmigen.base.arrays import Array
from lmigen.control.identification.plants import PlantSet
from lmigen.control.lti.frequency import frequency_response
from lmigen.control.lti.norms import h2_norm
from lmigen.control.synthesis.certificates.counterexample import Counterexample
from lmigen.control.synthesis.controller import Controller, closed_loop_system

logger = logging.getLogger(__name__)

MAX_DELTA_NORM = 1 + 1e-9  # the search ends on the boundary of the set, up to rounding
NORM_RTOL, NORM_ATOL = 1e-4, 1e-7  # between two machines' values of one norm. The second is a fraction of the bound


@dataclass(frozen=True, eq=False)
class WorstPlant:
    """A real, constant uncertainty `delta`, and its plant's closed-loop `norm` in floating point. It is not certified.

    For H∞ the norm is the gain at the `frequency` of the peak, in radians per sample. For H2 that is None.
    """

    delta: Array
    norm: float
    frequency: float | None = None

    @classmethod
    def evaluated(cls, plants: PlantSet, controller: Controller, delta: Array, frequency: float | None) -> Self:
        """Compute the norm for this Δ. Raises LinAlgError if the H2 norm is asked of an unstable loop."""
        loop = closed_loop_system(Counterexample(controller, delta).plant(plants), controller)
        if frequency is None:
            return cls(delta, h2_norm(loop))
        response = frequency_response(loop, np.array([frequency]))[0]
        return cls(delta, float(np.linalg.norm(response, 2)), frequency)

    def is_reproduced(self, plants: PlantSet, controller: Controller, bound: float) -> bool:
        """Test whether the plant is in the set, and has the stated norm under this controller."""
        try:
            again = self.evaluated(plants, controller, self.delta, self.frequency)
            in_set = np.linalg.norm(self.delta, 2) <= MAX_DELTA_NORM
        except np.linalg.LinAlgError as error:
            logger.info("The worst plant cannot be evaluated: %s", error)
            return False
        return bool(in_set and abs(again.norm - self.norm) <= NORM_RTOL * again.norm + NORM_ATOL * bound)
