"""Models of every lag up to a longest one, compared on rows that they were not fitted to."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from lmigen.base.arrays import Array
from lmigen.base.errors import InputError
from lmigen.control.design.design import Design
from lmigen.control.design.noise import Noise
from lmigen.control.identification.arx.data_matrix import SAFETY, Windows, cut_windows
from lmigen.control.identification.arx.estimate import EquationError, estimate_equation_error
from lmigen.control.identification.models import Structure
from lmigen.control.identification.precision import ARITHMETIC, NONZERO
from lmigen.control.identification.residuals import prediction_errors, spread_over, whiteness
from lmigen.control.recordings.recording import Recording

from .findings import LagSummary

FITTED = 0.7  # the share of the windows that the compared models are fitted to
_NEARLY_BEST = 1.1
# Regressors are dependent below this ratio of singular values. Solving there would fit arithmetic error.
_DEPENDENT = 100 * ARITHMETIC


@dataclass(frozen=True, eq=False)
class Candidate:
    """A lag's summary, its set of plants unless that was refused, and Schwarz's criterion on the fitted rows."""

    summary: LagSummary
    found: EquationError | None
    criterion: float
    exact: bool


def compare_lags(design: Design, recording: Recording) -> list[Candidate]:
    """A candidate for each lag up to the design's. All are fitted to the same rows, and judged on the rest."""
    rows = recording.rows(design.lag)
    fitted, held = np.split(rows, [int(FITTED * len(rows))])
    held = spread_over(held)
    windows = cut_windows(Structure.of(design), recording, fitted)
    outputs = len(design.outputs)
    deviations = np.nanstd(recording.values[:, :outputs], axis=0)
    candidates = []
    for lag in range(1, design.lag + 1):
        chosen, residual = _regress(windows, lag)
        coefficients = -residual[chosen].T * windows.scales[-outputs:, None] / windows.scales[chosen]
        entries = [windows.entries[place] for place in chosen]
        means = np.r_[windows.means[chosen], windows.means[-outputs:]]
        errors = prediction_errors(recording, means, entries, coefficients, held) / deviations
        sizes = np.sqrt(np.mean(errors**2, axis=0))

        whole = cut_windows(Structure.of(replace(design, lag=lag)), recording)
        residual_whole = _regress(whole, lag)[1]
        noisy = np.array([whole.excess(residual_whole[:, [place]]) > 1 for place in range(outputs)])
        root = whole.triangle @ residual_whole * whole.scales[-outputs:]
        found, fault = _attempt(replace(design, lag=lag, noise=_noise(design, root, noisy)), recording, whole)
        test = whiteness(errors[:, noisy] / np.maximum(sizes[noisy], NONZERO), held)
        summary = LagSummary(
            lag=lag,
            errors=tuple(sizes.tolist()),
            correlation=test.correlation if test else None,
            white=test.white if test else None,
            least_rms=float(np.linalg.norm(root, 2)),
            weakest=float(np.linalg.norm(whole.triangle[:, : whole.regressors], -2)),
            fault=fault,
        )
        candidates.append(Candidate(summary, found, _criterion(design, windows, lag), exact=not noisy.any()))
    return candidates


def choose_lag(candidates: list[Candidate]) -> tuple[EquationError | None, str]:
    """The set of the lag to recommend, if any, and the reason. Whether a controller exists plays no part."""
    usable = [(each, each.found) for each in candidates if each.found and not each.summary.fault]
    if not usable:
        return None, f"no lag can be used. At lag 1, {candidates[0].summary.fault}"
    for each, found in usable:
        if each.exact:
            return found, "This is the shortest lag that explains the recording down to its rounding."
    best, found = min(usable, key=lambda pair: pair[0].criterion)
    if best.summary.white and found.whiteness and found.whiteness.white:
        return found, "A longer lag fits no better than chance would have it, and the residual passes as white."
    errors = [np.exp(np.mean(np.log(np.maximum(each.summary.errors, NONZERO)))) for each, _ in usable]
    found = next(pair[1] for pair, error in zip(usable, errors, strict=True) if error <= _NEARLY_BEST * min(errors))
    return found, "This is the shortest lag whose held-out error is within 10% of the best usable lag's."


def best_criterion(design: Design, recording: Recording) -> float:
    """The least of Schwarz's criterion over the lags up to the design's. One more lag can absorb any constant."""
    windows = cut_windows(Structure.of(design), recording, spread_over(recording.rows(design.lag)))
    return min(_criterion(design, windows, lag) for lag in range(1, design.lag + 1))


def _criterion(design: Design, windows: Windows, lag: int) -> float:
    chosen, residual = _regress(windows, lag)
    # Errors below rounding say nothing about the model.
    spread = np.maximum(np.linalg.svd(windows.triangle @ residual)[1], SAFETY * windows.errors.max())
    misfit = np.log(spread * windows.scales[windows.regressors :]).sum()
    unknowns = (len(chosen) + (design.offset == "mean")) * len(spread)
    return float(2 * windows.samples * misfit + np.log(windows.samples) * unknowns)


def excitation(windows: Windows) -> dict[str, float]:
    """For each input, the share of its size that is left after a regression on the past and the other inputs."""
    shares = {}
    for place in range(windows.past, windows.regressors):
        others = [other for other in range(windows.regressors) if other != place]
        left = windows.triangle @ _left_over(windows, others, [place])
        shares[windows.entries[place].name] = float(np.linalg.norm(left))
    return shares


def _regress(windows: Windows, lag: int) -> tuple[list[int], Array]:
    """The regressors of a lag, and the combinations of a window that are its residual."""
    chosen = [place for place, entry in enumerate(windows.entries[: windows.regressors]) if entry.delay <= lag]
    return chosen, _left_over(windows, chosen, list(range(windows.regressors, len(windows.entries))))


def _left_over(windows: Windows, known: list[int], wanted: list[int]) -> Array:
    combinations = np.eye(len(windows.entries))[:, wanted]
    combinations[known] = -np.linalg.lstsq(windows.triangle[:, known], windows.triangle[:, wanted], _DEPENDENT)[0]
    return combinations


def _noise(design: Design, root: Array, noisy: NDArray[np.bool_]) -> Noise:
    """A noise for each output whose residual is more than rounding, of that residual's size."""
    if not noisy.any():
        return Noise(energy=0)
    sizes = [float(f"{size:.3g}") for size in np.linalg.norm(root, axis=0)]
    return replace(design.noise, enters=np.diag(sizes)[:, np.flatnonzero(noisy)])


def _attempt(design: Design, recording: Recording, windows: Windows) -> tuple[EquationError | None, str | None]:
    try:
        found = estimate_equation_error(recording, Structure.of(design), windows)
    except InputError as error:
        return None, str(error)
    return found, "some combinations of the past samples vary no more than their rounding." if found.fit.faint else None
