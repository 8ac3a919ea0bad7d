"""A controller on plants that it was not designed for, and a bound beside doing nothing. Neither is a proof."""

from dataclasses import replace

import numpy as np

from lmigen.control.design.goal import Aim
from lmigen.control.identification.identify import Identification
from lmigen.control.identification.plants import PlantSet
from lmigen.control.lti.norms import h2_norm, hinf_norm, supply_peak
from lmigen.control.lti.state_space import StateSpace, spectral_radius
from lmigen.control.results.summary import rounded
from lmigen.control.synthesis.certificates.closed_loop import Certified
from lmigen.control.synthesis.controller import Controller, close

_WORTHWHILE = 0.99  # a bound above this share of the open loop's norm has gained nothing
_ROUNDING = 1e-6  # a sampled norm must pass the bound by this share
_UNTESTED = (
    "One half of the recording fixes the model far less well than the whole, or not at all, so the halves cannot check "
    "each other. Record for longer, and vary every input throughout."
)


def challenge(identified: Identification, found: Certified) -> dict[str, str]:
    """A doubt for the halves and one for the rivals, if the controller fails its goal on one of them."""
    aim, worst = Aim.of(identified.design), dict[str, tuple[float, str]]()
    for cause, label, plant in identified.challengers:
        figure = _figure(plant, found.controller, aim)
        if figure > max((found.bound or 0.0) * (1 + _ROUNDING), worst.get(cause, (0.0, ""))[0]):
            worst[cause] = figure, label
    return {cause: f"On {label}, the loop {_failure(figure, found)}." for cause, (figure, label) in worst.items()}


def challenged(identified: Identification, found: Certified) -> Identification:
    """With the doubts that this controller raises. It is one that it could not be tried on both halves."""
    doubts = challenge(identified, found) | ({"untested": _UNTESTED} if identified.untested else {})
    return replace(identified, doubts=(*doubts, *identified.doubts), warnings=(*doubts.values(), *identified.warnings))


def beside_nothing(identified: Identification, found: Certified) -> tuple[str, ...]:
    """A sentence if the best-fitting plant meets the bound with its controls left alone."""
    if found.bound is None:
        return ()
    idle, enough = Controller.static(np.zeros_like(found.controller.D)), found.bound / _WORTHWHILE
    if (norm := _figure(identified.plants.centre(), idle, Aim.of(identified.design), enough)) > enough:
        return ()
    return (
        f"This bound is no better than doing nothing: with no controller, the best-fitting plant has a norm of about "
        f"{norm:.4g}. Either the set is too wide, or feedback cannot help with this goal.",
    )


def _failure(figure: float, found: Certified) -> str:
    if figure == np.inf:
        return "is unstable"
    if found.bound is None:
        return "does not meet the supply rate"
    return f"has a norm of {rounded(figure)}, above the bound of {rounded(found.bound)}"


def _figure(plant: PlantSet, controller: Controller, aim: Aim, enough: float = np.inf) -> float:
    """The goal's norm, or the supply's peak, or zero for stability alone. It is infinite if the loop is unstable.

    The sweep over frequencies stops once it is above `enough`.
    """
    step, z, _ = close(plant, controller)
    loop = StateSpace.partition(step, z)
    if spectral_radius(loop.A) >= 1:
        return np.inf
    if aim.goal == "stabilize":
        return 0.0
    if aim.goal == "h2":
        return h2_norm(loop)
    if aim.supply:
        return supply_peak(loop, aim.supply, refine=False)
    return hinf_norm(loop, stop_above=enough, refine=False)
