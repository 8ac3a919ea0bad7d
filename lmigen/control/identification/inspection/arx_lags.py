"""Order selection for the ARX model: every lag up to a longest one, compared by BIC and by cross-validation.

All lags are fitted to the same early rows, and their one-step predictions are judged on the rest. For N rows, k
parameters and the residual covariance Σ, BIC = N log det Σ + k log N.
"""

import logging
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from lmigen.base.arrays import Array
from lmigen.base.errors import InputError
from lmigen.control.design.design import Design
from lmigen.control.design.noise import Noise
from lmigen.control.identification.arx.data_matrix import RANK_SAFETY_FACTOR, DataMatrix, build_data_matrix
from lmigen.control.identification.arx.estimate import ArxEstimate, estimate_arx
from lmigen.control.identification.models import Structure
from lmigen.control.identification.precision import ARITHMETIC_RTOL, TINY
from lmigen.control.identification.residuals import prediction_errors, subsample, whiteness
from lmigen.control.recordings.recording import Recording

from .findings import LagSummary

logger = logging.getLogger(__name__)

# The fraction of the rows that the compared models are fitted to. The rest is the validation data.
ESTIMATION_FRACTION = 0.7
_MAX_ERROR_RATIO = 1.1
# Regressors are dependent below this ratio of singular values. Solving there would fit arithmetic error.
_RANK_RTOL = 100 * ARITHMETIC_RTOL


@dataclass(frozen=True, eq=False)
class Candidate:
    """A lag's summary, its estimate unless that was refused, and its BIC on the estimation data."""

    summary: LagSummary
    found: ArxEstimate | None
    bic: float
    exact: bool


def compare_lags(design: Design, recording: Recording) -> list[Candidate]:
    """Return a candidate for each lag up to the design's."""
    rows = recording.rows(design.lag)
    fitted, held_out = np.split(rows, [int(ESTIMATION_FRACTION * len(rows))])
    held_out = subsample(held_out)
    data = build_data_matrix(Structure.of(design), recording, fitted)
    outputs = len(design.outputs)
    deviations = np.nanstd(recording.values[:, :outputs], axis=0)
    candidates = []
    for lag in range(1, design.lag + 1):
        chosen, residual = _regress(data, lag)
        coefficients = -residual[chosen].T * data.scales[-outputs:, None] / data.scales[chosen]
        entries = [data.entries[place] for place in chosen]
        means = np.r_[data.means[chosen], data.means[-outputs:]]
        errors = prediction_errors(recording, means, entries, coefficients, held_out) / deviations
        sizes = np.sqrt(np.mean(errors**2, axis=0))

        whole = build_data_matrix(Structure.of(replace(design, lag=lag)), recording)
        residual_whole = _regress(whole, lag)[1]
        noisy = np.array([whole.rounding_ratio(residual_whole[:, [place]]) > 1 for place in range(outputs)])
        root = whole.R @ residual_whole * whole.scales[-outputs:]
        found, fault = _try_estimate(replace(design, lag=lag, noise=_noise(design, root, noisy)), recording, whole)
        test = whiteness(errors[:, noisy] / np.maximum(sizes[noisy], TINY), held_out)
        summary = LagSummary(
            lag=lag,
            errors=tuple(sizes.tolist()),
            correlation=test.correlation if test else None,
            white=test.white if test else None,
            least_rms=float(np.linalg.norm(root, 2)),
            weakest=float(np.linalg.norm(whole.R[:, : whole.regressors], -2)),
            fault=fault,
        )
        candidates.append(Candidate(summary, found, _bic(design, data, lag), exact=not noisy.any()))
        logger.info("ARX of lag %d: BIC %.1f, %s", lag, candidates[-1].bic, fault or "usable")
    return candidates


def choose_lag(candidates: list[Candidate]) -> tuple[ArxEstimate | None, str]:
    """Return the estimate of the lag to recommend, if any, and the reason. No controller plays a part in this."""
    usable = [(each, each.found) for each in candidates if each.found and not each.summary.fault]
    if not usable:
        return None, f"no lag can be used. At lag 1, {candidates[0].summary.fault}"
    for each, found in usable:
        if each.exact:
            return found, "This is the shortest lag that explains the recording down to its rounding."
    best, found = min(usable, key=lambda pair: pair[0].bic)
    if best.summary.white and found.whiteness and found.whiteness.white:
        return found, "A longer lag fits no better than chance would have it, and the residual passes as white."
    errors = [np.exp(np.mean(np.log(np.maximum(each.summary.errors, TINY)))) for each, _ in usable]
    found = next(pair[1] for pair, error in zip(usable, errors, strict=True) if error <= _MAX_ERROR_RATIO * min(errors))
    return found, "This is the shortest lag whose held-out error is within 10% of the best usable lag's."


def least_bic(design: Design, recording: Recording) -> float:
    """Return the least BIC over all lags up to the design's, since one more lag can absorb any constant."""
    data = build_data_matrix(Structure.of(design), recording, subsample(recording.rows(design.lag)))
    return min(_bic(design, data, lag) for lag in range(1, design.lag + 1))


def _bic(design: Design, data: DataMatrix, lag: int) -> float:
    chosen, residual = _regress(data, lag)
    # Errors below rounding say nothing about the model.
    singular_values = np.maximum(np.linalg.svd(data.R @ residual)[1], RANK_SAFETY_FACTOR * data.errors.max())
    misfit = np.log(singular_values * data.scales[data.regressors :]).sum()
    unknowns = (len(chosen) + (design.offset == "mean")) * len(singular_values)
    return float(2 * data.samples * misfit + np.log(data.samples) * unknowns)


def excitation(data: DataMatrix) -> dict[str, float]:
    """Return, for each input, the fraction of its rms that the past and the other inputs do not predict."""
    shares = {}
    for place in range(data.past, data.regressors):
        others = [other for other in range(data.regressors) if other != place]
        left = data.R @ _residual_combinations(data, others, [place])
        shares[data.entries[place].name] = float(np.linalg.norm(left))
    return shares


def _regress(data: DataMatrix, lag: int) -> tuple[list[int], Array]:
    """Return the columns that are a lag's regressors, and its residual as combinations of all columns."""
    chosen = [place for place, entry in enumerate(data.entries[: data.regressors]) if entry.delay <= lag]
    return chosen, _residual_combinations(data, chosen, list(range(data.regressors, len(data.entries))))


def _residual_combinations(data: DataMatrix, known: list[int], wanted: list[int]) -> Array:
    combinations = np.eye(len(data.entries))[:, wanted]
    combinations[known] = -np.linalg.lstsq(data.R[:, known], data.R[:, wanted], _RANK_RTOL)[0]
    return combinations


def _noise(design: Design, root: Array, noisy: NDArray[np.bool_]) -> Noise:
    """Build a bound with a channel for each output whose residual is more than rounding, of that residual's size."""
    if not noisy.any():
        return Noise(energy=0)
    sizes = [float(f"{size:.3g}") for size in np.linalg.norm(root, axis=0)]
    return replace(design.noise, enters=np.diag(sizes)[:, np.flatnonzero(noisy)])


def _try_estimate(design: Design, recording: Recording, data: DataMatrix) -> tuple[ArxEstimate | None, str | None]:
    """Return the estimate, if there is one, and what makes it unusable, if anything."""
    try:
        found = estimate_arx(recording, Structure.of(design), data)
    except InputError as error:
        return None, str(error)
    return (
        found,
        "some combinations of the past samples vary no more than their rounding."
        if found.fit.weak_directions
        else None,
    )
