"""Where there is no controller: how much smaller the set of plants would have to be."""

from dataclasses import replace

import numpy as np

from ..design.goal import Aim
from ..identification.identify import Identification
from ..identification.plants import PlantSet
from ..runtime.budget import Budget
from ..runtime.solvers import Solvers
from ..synthesis.lmi.attempts import design_controller
from ..synthesis.lmi.dual_points import Proof
from ..synthesis.lmi.formulation import Loader

ROOM = 0.995  # at the very limit the set could be stabilised, but hardly with a certificate
HALVINGS = 8
_HIDDEN_MODE = (
    "Even the best-fitting plant cannot be stabilised: it has an unstable mode that the controls do not move or the "
    "measures do not show. Measure more outputs, or add a control."
)
_TOO_STRICT = (
    "The supply rate was not met even for the best-fitting plant alone, so less noise would not help. "
    'Ask for less, or measure more. The goal "hinf" shows what gain can be had.'
)


def what_would_help(
    found: Identification, aim: Aim, proof: Proof, load: Loader, solvers: Solvers, budget: Budget
) -> tuple[str, ...]:
    """The largest noise bound that has a certified controller, and what the data pins down worst."""
    stability = proof.level == np.inf
    if found.plants.exact:
        return (_HIDDEN_MODE if stability else _TOO_STRICT,)
    share = 1.0
    if stability:
        sizes = found.scales | {"w": np.ones(found.plants.G.shape[1]), "z": np.ones(len(found.plants.Wx))}
        outcome = design_controller(_around_delta(found.plants), sizes, Aim("hinf"), load, solvers, budget)
        if not (outcome.found and outcome.found.bound):
            return (_HIDDEN_MODE,) if outcome.proof else found.estimate.weak_spots()
        # By the small-gain theorem, that controller stabilises the set whose radius is below 1 over its bound.
        share = min(1.0, ROOM / outcome.found.bound)
    if aim.goal == "dissipative":

        def meets(radius: float) -> bool:
            plants = replace(found.plants, G=radius * found.plants.G) if radius else found.plants.centre()
            return bool(design_controller(plants, found.scales, aim, load, solvers, budget, quick=True).found)

        if not meets(0.0):
            return () if budget.expired else (_TOO_STRICT,)
        low, high = 0.0, share
        for _ in range(HALVINGS):
            middle = (low + high) / 2 if low else high / 4
            low, high = (middle, high) if meets(middle) else (low, middle)
        share = low
    return (*([found.estimate.smaller_bound(share).sentence] if share else []), *found.estimate.weak_spots())


def _around_delta(p: PlantSet) -> PlantSet:
    """The centre plant, from Δ's output to Δ's input."""
    r = p.G.shape[1]
    channel = {"B1": p.G, "C1": p.Wx, "E": p.Wu, "D1": np.zeros((len(p.Wx), r)), "F": np.zeros((len(p.C), r))}
    return replace(p.centre(), **channel, Ww=np.zeros((0, r)))
