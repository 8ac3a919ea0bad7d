"""What a controller achieves on the true plant. No LMI and no certificate is used."""

import math

from lmigen.control.design.design import Design
from lmigen.control.identification.plants import PlantSet
from lmigen.control.lti.norms import h2_norm, hinf_norm, supply_peak
from lmigen.control.lti.state_space import StateSpace, spectral_radius
from lmigen.control.synthesis.controller import Controller, close_loop


def true_performance(
    design: Design, plant: PlantSet, controller: Controller, bound: float | None
) -> tuple[float, bool]:
    """Compute the goal's figure on this loop, and tell whether the claim holds.

    The figure is the norm, or the supply's peak for "dissipative", and is infinite on an unstable loop.
    For "stabilize" it is the spectral radius.
    """
    step, z, _ = close_loop(plant.centre(), controller)
    loop = StateSpace.partition(step, z)
    radius = spectral_radius(loop.A)
    if design.goal == "stabilize":
        return radius, radius < 1
    if radius >= 1:
        return math.inf, False
    if supply := design.supply:
        peak = supply_peak(loop, (supply.Q, supply.S, supply.R))
        return peak, peak < 0
    norm = h2_norm(loop) if design.goal == "h2" else hinf_norm(loop)
    return norm, bound is not None and norm <= bound
