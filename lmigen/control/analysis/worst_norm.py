"""The search of a set for the real, constant Δ whose closed loop has the largest norm. It is local."""

import logging

import numpy as np

from lmigen.control.design.goal import Objective
from lmigen.control.identification.plants import PlantSet
from lmigen.control.lti.frequency import frequency_grid, singular_values
from lmigen.control.lti.norms import gain_supply
from lmigen.control.results.worst_plant import WorstPlant
from lmigen.control.synthesis.controller import Controller

from .responses import UncertainLoop, peak_supply, sample_deltas, squared_h2_norm

logger = logging.getLogger(__name__)


def find_worst_plant(plants: PlantSet, objective: Objective, controller: Controller) -> WorstPlant | None:
    """Search under a controller that stabilises the set. None for a single plant, or a goal that is no norm."""
    if plants.exact or not objective.is_norm:
        return None
    try:
        loop = UncertainLoop(plants, controller)
        angles = np.r_[0.0, frequency_grid(loop.poles(loop.centre))]
        response = loop.response(angles)
        if objective.goal == "h2":
            delta = response.worst(sample_deltas(plants), squared_h2_norm(angles))
            return WorstPlant.evaluated(plants, controller, delta, None)
        starts = [*sample_deltas(plants), *response.worst_at_each_peak()]
        delta = response.worst(starts, peak_supply(*gain_supply(*plants.D1.shape)))
        peak = angles[singular_values(response.of(delta))[:, 0].argmax()]
        return WorstPlant.evaluated(plants, controller, delta, float(peak))
    except np.linalg.LinAlgError as error:
        logger.info("The search for the worst plant failed: %s", error)
        return None
