"""Where a set has no controller: the share of its radius at which it has one."""

from dataclasses import replace

import numpy as np

from lmigen.control.design.goal import Aim
from lmigen.control.identification.plants import PlantSet

from .methods.interface import Outcome, Tools
from .search import design_controller
from .task import Task

ROOM = 0.995  # at the very limit the set could be stabilised, but hardly with a certificate
HALVINGS = 8


def stabilised_share(task: Task, tools: Tools) -> tuple[float | None, Outcome]:
    """The largest share that can be stabilised, if one is found. The outcome has a proof if not even the centre can."""
    plants = task.plants
    sizes = {**task.units, "w": np.ones(plants.G.shape[1]), "z": np.ones(len(plants.Wx))}
    outcome = design_controller(Task(_around_delta(plants), Aim("hinf"), sizes), tools)
    # By the small-gain theorem, that controller stabilises the set whose radius is below 1 over its bound.
    return min(1.0, ROOM / outcome.found.bound) if outcome.found and outcome.found.bound else None, outcome


def met_share(task: Task, tools: Tools, most: float) -> float | None:
    """A share up to `most` at which the aim is met, by bisection. None if it was not met for the centre alone."""

    def meets(share: float) -> bool:
        plants = replace(task.plants, G=share * task.plants.G) if share else task.plants.centre()
        return bool(design_controller(replace(task, plants=plants), tools, quick=True).found)

    if not meets(0.0):
        return None
    low, high = 0.0, most
    for _ in range(HALVINGS):
        middle = (low + high) / 2 if low else high / 4
        low, high = (middle, high) if meets(middle) else (low, middle)
    return low


def _around_delta(p: PlantSet) -> PlantSet:
    """The centre plant, from Δ's output to Δ's input."""
    r = p.G.shape[1]
    channel = {"B1": p.G, "C1": p.Wx, "E": p.Wu, "D1": np.zeros((len(p.Wx), r)), "F": np.zeros((len(p.C), r))}
    return replace(p.centre(), **channel, Ww=np.zeros((0, r)))
