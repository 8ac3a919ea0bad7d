"""The other structures that fit a recording about as well as a chosen one. A controller is tried on them too."""

import math
from collections.abc import Sequence
from dataclasses import replace

from lmigen.control.design.model import Model
from lmigen.control.identification.models import STRONG_BIC_DIFFERENCE

from .fit import PemFit, refit
from .structures import aliases, is_admissible, neighbours

_MAX_NEIGHBOURS = 4


def plausible_neighbours(fit: PemFit, disturbances: Sequence[str]) -> list[PemFit]:
    """Return the best structures one change away whose BIC is no strong evidence against them."""
    feedthrough_inputs = [*disturbances, *(path.source for path in fit.model.paths if not path.delay)]
    candidates = [
        refit(fit.data, model, fit, fit.bic + STRONG_BIC_DIFFERENCE)
        for model in dict.fromkeys([*neighbours(fit.model), replace(fit.model, rest=())])
        if model != fit.model and is_admissible(fit.data, model, feedthrough_inputs)
    ]
    plausible = [other for other in candidates if _is_plausible(other, fit)]
    return sorted(plausible, key=lambda other: other.bic)[:_MAX_NEIGHBOURS]


def _is_plausible(other: PemFit, chosen: PemFit) -> bool:
    if other.bic >= chosen.bic + STRONG_BIC_DIFFERENCE or not other.identifiable or other.wrong_signs:
        return False
    if not other.near_cancellation:
        return True
    # A nearly cancelled pole is chance, unless its model is clearly the better one. On the unit circle it is a drift
    # or a hum, and no part of the plant.
    adds_unstable_pole = other.unstable and not chosen.unstable
    return other.bic < chosen.bic - STRONG_BIC_DIFFERENCE and not adds_unstable_pole


def plausible_aliases(fit: PemFit) -> list[PemFit]:
    """Return the structures with a distant dead time that predict the same rows about as well."""
    found = []
    for model in aliases(fit.data, fit.model):
        other, excess = on_the_same_rows(fit, model)
        if other and excess < STRONG_BIC_DIFFERENCE and other.identifiable and not other.wrong_signs:
            found.append(other)
    return found


def on_the_same_rows(fit: PemFit, model: Model) -> tuple[PemFit | None, float]:
    """Fit another dead time to the rows that both predict. Also return its excess of -2 log-likelihood there."""
    extra = 0 if fit.data.begins_at_rest(model) else model.lag - fit.model.lag
    own_rows, other_rows = fit.data.without_first(extra), fit.data.without_first(-extra)
    if model == fit.model or min(own_rows.dof(fit.model), other_rows.dof(model)) <= model.coefficients:
        return None, math.inf
    own = refit(own_rows, fit.model, fit) if extra > 0 else fit
    other = refit(other_rows, model, fit)
    return other, other_rows.dof(model) * math.log(other.variance / own.variance)
