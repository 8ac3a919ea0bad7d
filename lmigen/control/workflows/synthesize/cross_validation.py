"""Cross-validation of a controller on plants that it was not designed for. It can raise doubts, but proves nothing.

The plants are the fits to each half of the recording, and the model structures that fit it about as well.
"""

import logging
from dataclasses import replace

import numpy as np

from lmigen.control.design.goal import Objective
from lmigen.control.identification.identify import Identification
from lmigen.control.identification.plants import PlantSet
from lmigen.control.lti.norms import h2_norm, hinf_norm, supply_peak
from lmigen.control.lti.state_space import StateSpace, spectral_radius
from lmigen.control.results.formatting import rounded
from lmigen.control.synthesis.certificates.closed_loop import Certified
from lmigen.control.synthesis.controller import Controller, close_loop

logger = logging.getLogger(__name__)

BOUND_RTOL = 1e-6  # a computed norm must exceed the bound by this fraction to count as a failure
_UNTESTED = (
    "One half of the recording fixes the model far less well than the whole, or not at all, so the halves cannot check "
    "each other. Record for longer, and vary every input throughout."
)


def cross_validated(identified: Identification, found: Certified) -> Identification:
    """Return the identification with the doubts that this controller raises, and their warnings."""
    doubts = failures(identified, found)
    if identified.untested:
        doubts["untested"] = _UNTESTED
    return replace(identified, doubts=(*doubts, *identified.doubts), warnings=(*doubts.values(), *identified.warnings))


def failures(identified: Identification, found: Certified) -> dict[str, str]:
    """Describe the controller's worst failure in each group of plants, by the key of the doubt that it raises."""
    objective, limit = Objective.of(identified.design), (found.bound or 0.0) * (1 + BOUND_RTOL)
    worst: dict[str, tuple[float, str]] = {}
    for doubt, label, plant in identified.cross_validation_plants:
        value = closed_loop_value(plant, found.controller, objective)
        logger.info("Cross-validation on %s gives %.5g, against the limit %.5g.", label, value, limit)
        if value > limit and (doubt not in worst or value > worst[doubt][0]):
            worst[doubt] = value, label
    return {doubt: f"On {label}, the loop {_failure(value, found)}." for doubt, (value, label) in worst.items()}


def closed_loop_value(
    plant: PlantSet, controller: Controller, objective: Objective, stop_above: float = np.inf
) -> float:
    """Compute one plant's closed-loop norm, or the supply rate's peak, or zero for stability alone.

    The value is infinite if the loop is unstable. A frequency sweep ends early once it exceeds `stop_above`.
    """
    step, z, _ = close_loop(plant, controller)
    loop = StateSpace.partition(step, z)
    if spectral_radius(loop.A) >= 1:
        return np.inf
    if objective.goal == "stabilize":
        return 0.0
    if objective.goal == "h2":
        try:
            return h2_norm(loop)
        except np.linalg.LinAlgError as error:  # a pole on the unit circle can round to just inside it
            logger.debug("The loop has no H2 norm: %s", error)
            return np.inf
    if objective.supply:
        return supply_peak(loop, objective.supply, refine=False)
    return hinf_norm(loop, stop_above=stop_above, refine=False)


def _failure(value: float, found: Certified) -> str:
    if value == np.inf:
        return "is unstable"
    if found.bound is None:
        return "does not meet the supply rate"
    return f"has a norm of {rounded(value)}, above the bound of {rounded(found.bound)}"
