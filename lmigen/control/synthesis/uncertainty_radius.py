"""For a set that has no controller: the fraction of its uncertainty radius at which it has one."""

import logging
from dataclasses import replace

from .methods.interface import Outcome, SolverOptions
from .search import design_controller
from .task import Task, robust_stability_task

logger = logging.getLogger(__name__)

BACK_OFF = 0.995  # at the small-gain limit itself, a certificate would have no margin
BISECTION_STEPS = 8


def stabilisable_fraction(task: Task, options: SolverOptions) -> tuple[float | None, Outcome]:
    """Find the largest fraction of the radius that can be stabilised: 1/γ, for the least H∞ norm γ from d to q.

    The fraction is None if no controller was found. The outcome then holds a certificate of infeasibility if even the
    nominal plant cannot be stabilised.
    """
    logger.info("Seeking the largest uncertainty radius that can be stabilised")
    outcome = design_controller(robust_stability_task(task), options)
    if not (outcome.found and outcome.found.bound):
        return None, outcome
    return min(1.0, BACK_OFF / outcome.found.bound), outcome


def feasible_fraction(task: Task, options: SolverOptions, largest: float) -> float | None:
    """Bisect for a fraction of the radius, up to `largest`, at which the objective is met.

    The result is None if the objective was not met even for the nominal plant.
    """

    def feasible(fraction: float) -> bool:
        plants = replace(task.plants, G=fraction * task.plants.G) if fraction else task.plants.centre()
        found = design_controller(replace(task, plants=plants), options, quick=True).found
        logger.info("At %.3g of the uncertainty radius: %s", fraction, "certified" if found else "no controller found")
        return found is not None

    if not feasible(0.0):
        return None
    low, high = 0.0, largest
    for _ in range(BISECTION_STEPS):
        middle = (low + high) / 2 if low else high / 4
        if feasible(middle):
            low = middle
        else:
            high = middle
    return low
