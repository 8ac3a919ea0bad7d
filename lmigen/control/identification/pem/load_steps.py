"""Steps in a load that was not recorded: where the residual suggests one, and whether it is believable.

A step at row r adds a multiple of h(t - r) to the prediction errors e, where h is the predictor's response to it.
With Q an orthonormal basis of the fit's Jacobian, the score test says that fitting that multiple lowers Σ e² by

    (hᵀe)² / (hᵀh - ‖Qᵀh‖²).

Each product is a correlation with h, so one backward pass of the filter gives it for every r.
"""

import numpy as np

from lmigen.base.arrays import Array
from lmigen.control.design.model import Branch, Model
from lmigen.control.identification.precision import ARITHMETIC_RTOL, TINY

from .fit import PemFit
from .output_data import OutputData
from .predictor import apply_filter
from .structures import MAX_FEW_MOVES

_MIN_SCORE = 25.0  # in variances of the noise. The largest of some thousand χ² seldom reaches it
_MIN_STEP_Z = 5.0  # standard errors of a step's size. A glitch of the sensor has impulses, but no step
_MIN_NEW_FRACTION = 1e-8  # of hᵀh. Where the fit explains more than the rest, the score is rounding
_EDGE_ROWS = 10  # no step is sought this near a segment's ends
_COINCIDENCE_ROWS = 8  # a step comes with a move if it is this near to the move, or to the start of its response


def likely_rows(fit: PemFit) -> list[int]:
    """Return the best row, from 1, for a step at the plant's input and for one at its output, if they stand out."""
    predictor = fit.predictor()
    numerators = (fit.D, np.convolve(fit.D, fit.denominator))
    best = [(_MIN_SCORE, 0)] * len(numerators)
    for start, columns in zip(predictor.data.starts, predictor.jacobians(), strict=True):
        if columns.shape[1] > 2 * _EDGE_ROWS + len(columns):
            first, basis = fit.data.first_predicted(fit.model, start) + 1, np.linalg.qr(columns.T)[0].T
            for place, numerator in enumerate(numerators):
                scores = _scores(basis, numerator, predictor.M) * float(columns[-1] @ columns[-1]) / fit.variance
                row = _EDGE_ROWS + int(scores[_EDGE_ROWS:-_EDGE_ROWS].argmax())
                best[place] = max(best[place], (scores[row], first + row))
    return sorted({row for _, row in best if row})


def _scores(basis: Array, numerator: Array, denominator: Array) -> Array:
    """Return, for each row, the fraction of Σ e² that a step explains. The last row of `basis` is e, at unit length."""
    response = apply_filter(numerator, denominator, np.ones(basis.shape[1]))
    products = apply_filter(numerator, denominator, np.cumsum(basis[:, ::-1], axis=1))[:, ::-1]
    energies = np.cumsum(response**2)[::-1]
    new = energies - (products[:-1] ** 2).sum(axis=0)
    return np.where(new > _MIN_NEW_FRACTION * energies, products[-1] ** 2 / np.maximum(new, TINY), 0)


def has_clear_steps(fit: PemFit) -> bool:
    """Tell whether each load step's size stands far out of its standard error."""
    R = fit.R[:-1, :-1]
    sizes = np.linalg.norm(R, axis=0) + TINY
    errors = np.sqrt(fit.variance) * np.linalg.norm(np.linalg.pinv(R / sizes, ARITHMETIC_RTOL), axis=1) / sizes
    first = int(fit.data.constant)
    step_errors = errors[first : first + fit.loads.size].reshape(fit.loads.shape)[:, 0]
    return bool((np.abs(fit.loads[:, 0]) > _MIN_STEP_Z * step_errors).all())


def mimics_the_test(data: OutputData, model: Model) -> bool:
    """Tell whether a load step comes with an input's only move, and so could take the place of its response."""
    paths = model.paths if model.load_steps else ()
    return any(len(data.move_rows(path.source)) == 1 and _coinciding(data, model, path) for path in paths)


def ambiguous_steps(fit: PemFit) -> list[tuple[int, str]]:
    """Return each load step's row that a nonlinear gain explains as well, with the input.

    Such a step comes with a move of that input, and no value of the input occurs on both sides of it.
    """
    found = []
    rows = np.concatenate(
        [start + np.arange(part.shape[1]) for start, part in zip(fit.data.starts, fit.data.segments, strict=True)]
    )
    for path in fit.model.paths if fit.model.load_steps else ():
        values = np.concatenate([part[1 + fit.data.inputs.index(path.source)] for part in fit.data.segments])
        for row, move in _coinciding(fit.data, fit.model, path):
            if not np.isin(values[rows < move], values[rows >= move]).any():
                found.append((row, path.source))
    return found


def _coinciding(data: OutputData, model: Model, path: Branch) -> list[tuple[int, int]]:
    """Pair each load step with the moves of a stepwise input whose response begins near it."""
    moves = data.move_rows(path.source).tolist()
    if len(moves) > MAX_FEW_MOVES:
        return []
    latest = path.delay + _COINCIDENCE_ROWS
    return [(row, move) for row in model.load_steps for move in moves if -_COINCIDENCE_ROWS <= row - move <= latest]
