"""The ARX estimator: the model set of a recording, with its confidence level, whiteness test and remarks."""

import logging
import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from lmigen.base.arrays import Array
from lmigen.base.errors import InputError
from lmigen.control.design.noise import Noise
from lmigen.control.identification.models import (
    LOW_CONFIDENCE,
    STRONG_BIC_DIFFERENCE,
    Estimate,
    ModelSet,
    SmallerBound,
    Structure,
    percent,
)
from lmigen.control.identification.residuals import Whiteness, prediction_errors, subsample, whiteness
from lmigen.control.recordings.recording import Recording, Rows

from . import advice, rounding
from .data_matrix import DataMatrix, build_data_matrix
from .ellipsoid import ArxSet
from .fit import fit_arx_set

logger = logging.getLogger(__name__)


@dataclass(frozen=True, eq=False, kw_only=True)
class ArxEstimate(Estimate):
    """An estimate of the ARX model, with the data that it was made from."""

    fit: ArxSet
    recording: Recording
    structure: Structure
    data: DataMatrix

    def residuals(self) -> Array:
        """Compute y(t) less the least-squares model's one-step prediction."""
        rows, fit = self.recording.rows(self.structure.lag), self.fit
        errors = np.full((len(self.recording.values), len(fit.coefficients)), np.nan)
        errors[rows] = prediction_errors(self.recording, fit.means, fit.regressors, fit.coefficients, rows)
        return errors

    @property
    def unknowns(self) -> int:
        return len(self.structure.outputs) * (self.fit.unknowns + self.structure.constant)

    def fit_to_rows(self, first: int, end: int) -> ModelSet | None:
        """Fit the same lag to these rows. Return None if they break an assumption of the method."""
        rows = self.recording.rows(self.structure.lag)
        return self._refitted(self.structure.lag, rows[(first <= rows) & (rows < end)])

    def alternatives(self) -> Iterator[tuple[str, ModelSet]]:
        """Yield the next shorter and longer lags, unless their BIC is strong evidence against them."""
        lag = self.structure.lag
        rows = self.recording.rows(lag + 1)

        def bic(fit: ArxSet) -> float:
            unknowns = fit.unknowns * len(fit.residual_energy)
            return len(rows) * float(np.linalg.slogdet(fit.residual_energy)[1]) + unknowns * math.log(len(rows))

        own = self._refitted(lag, rows)
        if own is None:
            return
        for other in (lag - 1, lag + 1):
            fit = self._refitted(other, rows) if other else None
            if fit is None:
                continue
            logger.info("ARX of lag %d: BIC %+.1f against lag %d", other, bic(fit) - bic(own), lag)
            if bic(fit) < bic(own) + STRONG_BIC_DIFFERENCE:
                yield f"the model of lag {other}", fit

    def _refitted(self, lag: int, rows: Rows) -> ArxSet | None:
        structure = replace(self.structure, lag=lag)
        try:
            return fit_arx_set(structure, build_data_matrix(structure, self.recording, rows))
        except InputError as error:
            logger.info("ARX of lag %d on %d rows rejected: %s", lag, len(rows), error)
            return None

    def smaller_bound(self, factor: float) -> SmallerBound:
        """Find the smaller bound in the design's own key."""
        return advice.smaller_bound(self.structure.noise, self.fit, factor)

    def weak_spots(self) -> tuple[str, ...]:
        """Describe where the excitation is weak. Return nothing for exact data."""
        return advice.weak_spots(self.structure, self.data, self.fit)

    def core(self) -> "ArxEstimate":
        """Return the estimate that takes the samples as written, with no rounding error."""
        return _build_estimate(self.recording, self.structure, self.data, self.fit.core) if self.fit.core else self

    def too_coarse(self) -> InputError:
        """Build the error, which names the most coarsely rounded signal."""
        return rounding.too_coarse(self.data, "leaves the plant too uncertain to certify a controller")


def estimate_arx(recording: Recording, structure: Structure, data: DataMatrix | None = None) -> ArxEstimate:
    """Find every ARX model of the structure's lag that explains the recording. Pass `data` if it is at hand."""
    data = data or build_data_matrix(structure, recording)
    return _build_estimate(recording, structure, data, fit_arx_set(structure, data))


def _build_estimate(recording: Recording, structure: Structure, data: DataMatrix, fit: ArxSet) -> ArxEstimate:
    noise, confidence, test = structure.noise, None, None
    # Roy's distribution holds only for rows of equal weight.
    if fit.noisy and noise.phi is None and not data.downweighted:
        distribution = fit.root_distribution()
        if distribution:
            confidence = noise.confidence or distribution.probability(fit.excess_margin)
        rows = subsample(recording.rows(structure.lag))
        errors = prediction_errors(recording, fit.means, fit.regressors, fit.coefficients, rows)
        test = whiteness(fit.normalised(errors.T).T, rows)
    return ArxEstimate(
        fit=fit,
        samples=data.samples,
        confidence=confidence,
        whiteness=test,
        notes=tuple(_notes(noise, data, fit)),
        warnings=tuple(_warnings(noise, fit, confidence, test)),
        recording=recording,
        structure=structure,
        data=data,
    )


def _warnings(noise: Noise, fit: ArxSet, confidence: float | None, test: Whiteness | None) -> list[str]:
    warnings = []
    if confidence is not None and confidence < LOW_CONFIDENCE:
        use = "Use" if noise.relative else "Unless you know that the noise kept within it, use"
        warnings.append(
            f"Under white noise this bound has a confidence of only {percent(confidence)}, so the true plant may well "
            f"lie outside the set. {use} confidence = 0.95 under [noise]."
        )
    # Under a bound that is measured from the residual this is a doubt, which `validation` words.
    if test and not test.white and not (noise.relative and confidence is not None):
        warnings.append(
            f"The residual is not white: its correlation with itself at delay {test.delay} is {test.correlation:.2f}. "
            "The bound must cover this. lmigen inspect shows whether another model suits the noise better."
        )
    if fit.weak_directions:
        warnings.append(
            f"The past samples vary no more than their rounding in {fit.weak_directions} of {fit.order} "
            "directions, which the plant can still reach. They were kept, so the set is very wide there. Shorten the "
            "lag, or record with inputs that change faster."
        )
    return warnings


def _notes(noise: Noise, data: DataMatrix, fit: ArxSet) -> list[str]:
    notes = []
    rounding = f"rounding (up to {data.errors.max():.1g} of a signal's size)"
    rank = (fit.core or fit).order
    if rank < data.past:
        notes.append(f"The past samples span {rank} of {data.past} directions; the rest was treated as {rounding}.")
    if data.downweighted:
        notes.append("The outputs grow by orders of magnitude, so the large rows, which are coarser, count for less.")
    if fit.core:
        notes.append(f"The set was widened to cover rounding, up to {data.rounding.max():.1g} of a signal's size.")
    if not fit.left.shape[1]:
        notes.append(f"The data was treated as exact, up to {rounding}, so the set is a single plant.")
    elif noise.confidence is not None and fit.noisy:
        margin = 1 + float(f"{(fit.core or fit).excess_margin:.3g}")
        notes.append(
            f"The guarantee is statistical: if the noise is white and Gaussian and the lag is long enough, the set "
            f"holds the true plant in about {100 * noise.confidence:g}% of experiments. Here that is a "
            f"margin of {margin:.10g}."
        )
    elif noise.margin is not None:
        least = data.samples / fit.dof
        notes.append(
            "A margin is measured from the residual, which is smaller than the noise, so it can exclude the true "
            f"plant. White noise would have about {least:.4g} times the residual's energy here, and often more."
        )
    if noise.amplitude is not None:
        notes.append("The amplitude was used as a bound on energy, which allows more plants than it does itself.")
    return notes
