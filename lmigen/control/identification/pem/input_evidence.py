"""The evidence that the inputs move an output at all: a fit's BIC against that of models of noise alone."""

import math

import numpy as np

from lmigen.control.design.model import ARMAX, Model
from lmigen.control.identification.precision import TINY

from .fit import PemFit, fit_from_pole

_ARMA_ORDERS = ((0, 0), (1, 0), (1, 1), (2, 2), (4, 2))
_AR_ORDERS = (1, 2, 4, 8)


def input_evidence(fit: PemFit) -> float:
    """Return by how much the BIC prefers this model to the best one with no input, on the same rows."""
    others = _from_rest(fit) if fit.data.begins_at_rest(fit.model) else _from_unknown_state(fit)
    dof, cost = fit.data.dof(fit.model), math.log(fit.data.rows)
    own = fit.unknowns - fit.loads.size
    return min(dof * math.log(variance / fit.variance) - (own - unknowns) * cost for variance, unknowns in others)


def _from_unknown_state(fit: PemFit) -> list[tuple[float, int]]:
    """Return the variance and the number of parameters of some ARMA models."""
    found = []
    for poles, zeros in _ARMA_ORDERS:
        model = Model(ARMAX, poles, (), 0, zeros, load_steps=fit.model.load_steps)
        data = fit.data.without_first(fit.model.lag - model.lag)
        if data.dof(model) > 0:
            other = fit_from_pole(data, model, 0.5)
            found.append((other.variance, other.unknowns - other.loads.size))
    return found


def _from_rest(fit: PemFit) -> list[tuple[float, int]]:
    """Return the same for white noise, and for autoregressions that begin at rest too.

    With an initial state of its own, noise could imitate the whole response to an early step.
    """
    level, longest = fit.data.rest_levels(fit.model)[0], max(_AR_ORDERS)
    blocks = []
    for start, segment in zip(fit.data.starts, fit.data.segments, strict=True):
        output = np.pad(segment[0] - level, (longest if fit.data.at_rest(fit.model, start) else 0, 0))
        if len(output) > longest:
            blocks.append(np.lib.stride_tricks.sliding_window_view(output, longest + 1)[:, ::-1])
    rows = np.vstack(blocks)
    found = [(float(rows[:, 0].var()) + TINY, 1)]
    for order in (order for order in _AR_ORDERS if 2 * order < len(rows)):
        past = rows[:, 1 : order + 1]
        errors = rows[:, 0] - past @ np.linalg.lstsq(past, rows[:, 0])[0]
        found.append((float(errors @ errors) / (len(rows) - order) + TINY, order + 1))
    return found
