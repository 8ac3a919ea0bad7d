"""The paper's set for a recording, with how far to trust it."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from lmigen.base.arrays import Array
from lmigen.base.errors import InputError
from lmigen.control.design.noise import Noise
from lmigen.control.identification.models import (
    LOW_CONFIDENCE,
    STRONG,
    Estimate,
    Models,
    SmallerBound,
    Structure,
    percent,
)
from lmigen.control.identification.residuals import Whiteness, prediction_errors, spread_over, whiteness
from lmigen.control.recordings.recording import Recording, Rows

from . import advice, rounding
from .data_matrix import Windows, cut_windows
from .ellipsoid import Fit
from .fit import fit_models


@dataclass(frozen=True, eq=False, kw_only=True)
class EquationError(Estimate):
    """An estimate of the paper's model, with what it was made from."""

    fit: Fit
    recording: Recording
    structure: Structure
    windows: Windows

    def residuals(self) -> Array:
        """y(t) less the least-squares model's prediction from the recorded past."""
        rows, fit = self.recording.rows(self.structure.lag), self.fit
        errors = np.full((len(self.recording.values), len(fit.coefficients)), np.nan)
        errors[rows] = prediction_errors(self.recording, fit.means, fit.regressors, fit.coefficients, rows)
        return errors

    @property
    def unknowns(self) -> int:
        return len(self.structure.outputs) * (self.fit.unknowns + self.structure.constant)

    def part(self, first: int, end: int) -> Models | None:
        """None too if those rows break an assumption of the method."""
        rows = self.recording.rows(self.structure.lag)
        return self._refitted(self.structure.lag, rows[(first <= rows) & (rows < end)])

    def rivals(self) -> Iterator[tuple[str, Models]]:
        """The next shorter and longer lags, unless Schwarz's criterion has strong evidence against them."""
        lag = self.structure.lag
        rows = self.recording.rows(lag + 1)

        def criterion(fit: Fit) -> float:
            unknowns = fit.unknowns * len(fit.residual_energy)
            return len(rows) * float(np.linalg.slogdet(fit.residual_energy)[1]) + unknowns * math.log(len(rows))

        if own := self._refitted(lag, rows):
            for other in (lag - 1, lag + 1):
                if other and (fit := self._refitted(other, rows)) and criterion(fit) < criterion(own) + STRONG:
                    yield f"the model of lag {other}", fit

    def _refitted(self, lag: int, rows: Rows) -> Fit | None:
        structure = replace(self.structure, lag=lag)
        try:
            return fit_models(structure, cut_windows(structure, self.recording, rows))
        except InputError:
            return None

    def smaller_bound(self, factor: float) -> SmallerBound:
        """The bound comes in the design's own key."""
        return advice.smaller_bound(self.structure.noise, self.fit, factor)

    def weak_spots(self) -> tuple[str, ...]:
        """There are none for exact data."""
        return advice.weak_spots(self.structure, self.windows, self.fit)

    def core(self) -> "EquationError":
        """The same for the samples as written."""
        return _assessed(self.recording, self.structure, self.windows, self.fit.core) if self.fit.core else self

    def too_coarse(self) -> InputError:
        """It names the signal that was rounded most."""
        return rounding.too_coarse(self.windows, "leaves the plant too uncertain to certify a controller")


def estimate_equation_error(
    recording: Recording, structure: Structure, windows: Windows | None = None
) -> EquationError:
    """Every model of the structure's lag that explains the recording. Pass its `windows` if they are at hand."""
    windows = windows or cut_windows(structure, recording)
    return _assessed(recording, structure, windows, fit_models(structure, windows))


def _assessed(recording: Recording, structure: Structure, windows: Windows, fit: Fit) -> EquationError:
    noise, confidence, test = structure.noise, None, None
    # The law of white noise speaks of rows that all count alike.
    if fit.noisy and noise.phi is None and not windows.discounted:
        if law := fit.root_law():
            confidence = noise.confidence or law.probability(fit.slack)
        rows = spread_over(recording.rows(structure.lag))
        errors = prediction_errors(recording, fit.means, fit.regressors, fit.coefficients, rows)
        test = whiteness(fit.in_radii(errors.T).T, rows)
    return EquationError(
        fit=fit,
        samples=windows.samples,
        confidence=confidence,
        whiteness=test,
        notes=tuple(_notes(noise, windows, fit)),
        warnings=tuple(_warnings(noise, fit, confidence, test)),
        recording=recording,
        structure=structure,
        windows=windows,
    )


def _warnings(noise: Noise, fit: Fit, confidence: float | None, test: Whiteness | None) -> list[str]:
    warnings = []
    if confidence is not None and confidence < LOW_CONFIDENCE:
        unless = "" if noise.relative else "Unless you know that the noise kept within it, use"
        warnings.append(
            f"Under white noise this bound has a confidence of only {percent(confidence)}, so the true plant may well "
            f"lie outside the set. {unless or 'Use'} confidence = 0.95 under [noise]."
        )
    # Under a bound that is measured from the residual this is a doubt, which `validation` words.
    if test and not test.white and not (noise.relative and confidence is not None):
        warnings.append(
            f"The residual is not white: its correlation with itself at delay {test.delay} is {test.correlation:.2f}. "
            "The bound must cover this. lmigen inspect shows whether another model suits the noise better."
        )
    if fit.faint:
        warnings.append(
            f"The past samples vary no more than their rounding in {fit.faint} of {fit.order} directions, which the "
            "plant can still reach. They were kept, so the set is very wide there. Shorten the lag, or record with "
            "inputs that change faster."
        )
    return warnings


def _notes(noise: Noise, windows: Windows, fit: Fit) -> list[str]:
    notes = []
    rounding = f"rounding (up to {windows.errors.max():.1g} of a signal's size)"
    if (rank := (fit.core or fit).order) < windows.past:
        notes.append(f"The past samples span {rank} of {windows.past} directions; the rest was treated as {rounding}.")
    if windows.discounted:
        notes.append("The outputs grow by orders of magnitude, so the large rows, which are coarser, count for less.")
    if fit.core:
        notes.append(f"The set was widened to cover rounding, up to {windows.rounding.max():.1g} of a signal's size.")
    if not fit.left.shape[1]:
        notes.append(f"The data was treated as exact, up to {rounding}, so the set is a single plant.")
    elif noise.confidence is not None and fit.noisy:
        margin = 1 + float(f"{(fit.core or fit).slack:.3g}")
        notes.append(
            f"The guarantee is statistical: if the noise is white and Gaussian and the lag is long enough, the set "
            f"holds the true plant in about {100 * noise.confidence:g}% of experiments. Here that is a "
            f"margin of {margin:.10g}."
        )
    elif noise.margin is not None:
        least = windows.samples / fit.freedom
        notes.append(
            "A margin is measured from the residual, which is smaller than the noise, so it can exclude the true "
            f"plant. White noise would have about {least:.4g} times the residual's energy here, and often more."
        )
    if noise.amplitude is not None:
        notes.append("The amplitude was used as a bound on energy, which allows more plants than it does itself.")
    return notes
