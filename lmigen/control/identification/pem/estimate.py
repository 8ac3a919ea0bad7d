"""The prediction-error estimator of a design's `[model]`: its confidence region, alternatives and Chow test."""

import logging
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from lmigen.base.arrays import Array
from lmigen.base.errors import InputError
from lmigen.control.design.model import ARMAX, Model
from lmigen.control.identification.models import (
    STRONG_BIC_DIFFERENCE,
    Estimate,
    ModelSet,
    SmallerBound,
    Structure,
    check_variation,
)
from lmigen.control.identification.precision import TINY
from lmigen.control.identification.residuals import SIGNIFICANCE_LEVEL, chi_square_tail, subsample, whiteness
from lmigen.control.recordings.recording import Recording

from .confidence_region import confidence_region, radius
from .fit import PemFit, fit_model, refit
from .predictor import OutputData
from .structure_search import is_admissible, neighbours

logger = logging.getLogger(__name__)

_MAX_ALTERNATIVES = 4  # for each output
_MIN_DOF = 5  # prediction errors beyond the unknowns, below which the noise cannot be estimated
_ADVISED_CONFIDENCES = (0.99, 0.95, 0.9, 0.8, 0.7, 0.5, 0.3, 0.1)  # that advice may name


@dataclass(frozen=True, eq=False, kw_only=True)
class PemEstimate(Estimate):
    """An estimate that consists of one prediction-error fit for each output."""

    fits: tuple[PemFit, ...]
    structure: Structure
    rows: int

    @property
    def unknowns(self) -> int:
        return sum(fit.unknowns for fit in self.fits)

    def residuals(self) -> Array:
        """Compute the one-step prediction errors, which estimate the innovations."""
        return _residuals(self.fits, self.rows)

    def fit_to_rows(self, first: int, end: int) -> ModelSet | None:
        """Refit each output to these rows, starting from its fit to the whole recording."""
        refits = [_refit_rows(fit, first, end) for fit in self.fits]
        fits = [fit for fit in refits if fit]
        return self._model_set(fits) if len(fits) == len(self.fits) else None

    def alternatives(self) -> Iterator[tuple[str, ModelSet]]:
        """Yield the neighbouring structures whose BIC is no strong evidence against them."""
        for index, others in enumerate(self._alternative_fits):
            for other in others:
                fits = [*self.fits[:index], other, *self.fits[index + 1 :]]
                yield f"the model of {self.structure.outputs[index]} as {other.model}", self._model_set(fits)

    def delays(self, output: str, source: str) -> tuple[int, int, int]:
        """Return a path's delay, and the least and largest among the alternative structures."""
        index = self.structure.outputs.index(output)
        fits = (self.fits[index], *self._alternative_fits[index])
        delays = [path.delay for fit in fits for path in fit.model.paths if path.source == source]
        return delays[0], min(delays), max(delays)

    @cached_property
    def _alternative_fits(self) -> list[list[PemFit]]:
        return [_alternatives(fit, self.structure.disturbances) for fit in self.fits]

    def specific_doubts(self) -> dict[str, str]:
        """Run Chow's test for a change of the parameters between the recording's two halves.

        With V the sum of squared prediction errors, N log(V / (V₁ + V₂)) is approximately χ² if nothing changed.
        """
        for name, fit in zip(self.structure.outputs, self.fits, strict=True):
            first, second = _refit_rows(fit, 0, self.rows // 2), _refit_rows(fit, self.rows // 2, self.rows)
            if first and second:
                likelihood_ratio = self.samples * math.log(fit.energy / (first.energy + second.energy))
                if chi_square_tail(max(likelihood_ratio, 0), fit.unknowns + fit.model.states) < SIGNIFICANCE_LEVEL:
                    return {
                        "change": f"The two halves of the recording give models of {name} that differ by more than "
                        "chance. The plant or its noise changes with time or with the operating point."
                    }
        return {}

    def smaller_bound(self, factor: float) -> SmallerBound:
        """Find a lower confidence, which is the only kind of bound that these models take."""
        for confidence in _ADVISED_CONFIDENCES:
            new, old = (level ** (1 / len(self.fits)) for level in (confidence, self.confidence or 1))
            if all(radius(fit, new) <= factor * radius(fit, old) for fit in self.fits):
                return SmallerBound.at_confidence(replace(self.structure.noise, confidence=confidence))
        return SmallerBound(None, None, f"No confidence of {_ADVISED_CONFIDENCES[-1]:.0%} or more gives a controller.")

    def weak_spots(self) -> tuple[str, ...]:
        """Name the outputs whose models have a near pole-zero cancellation."""
        spots = [
            f"In some plants of the set, {name} has a pole near the unit circle that the inputs hardly move. Its model "
            "has more poles than the recording shows."
            for name, fit in zip(self.structure.outputs, self.fits, strict=True)
            if fit.near_cancellation
        ]
        return (*spots, "A recording four times as long, or inputs twice as large, would about halve the set's radius.")

    def _model_set(self, fits: Sequence[PemFit]) -> ModelSet:
        # The input `noise` is defined by the design's own filters, so another fit must keep them.
        return replace(
            confidence_region(self.structure, fits, _confidence(self.structure)), noise_models=self.fit.noise_models
        )


def _alternatives(fit: PemFit, disturbances: Sequence[str]) -> list[PemFit]:
    feedthrough_inputs = [*disturbances, *(path.source for path in fit.model.paths if not path.delay)]
    candidates = [
        refit(fit.data, model, fit, fit.bic + STRONG_BIC_DIFFERENCE)
        for model in dict.fromkeys(neighbours(fit.model))
        if is_admissible(fit.data, model, feedthrough_inputs)
    ]
    plausible = [other for other in candidates if _is_plausible(other, fit)]
    return sorted(plausible, key=lambda other: other.bic)[:_MAX_ALTERNATIVES]


def _is_plausible(other: PemFit, chosen: PemFit) -> bool:
    """Tell whether another structure explains the data about as well as the chosen one."""
    if other.bic >= chosen.bic + STRONG_BIC_DIFFERENCE or not other.identifiable:
        return False
    if not other.near_cancellation:
        return True
    # A nearly cancelled pole is chance, unless its model is clearly the better one. On the unit circle it is a drift
    # or a hum, and no part of the plant.
    adds_unstable_pole = other.unstable and not chosen.unstable
    return other.bic < chosen.bic - STRONG_BIC_DIFFERENCE and not adds_unstable_pole


def estimate_pem(recording: Recording, structure: Structure) -> PemEstimate:
    """Fit the structure's model of each output, and take the confidence region around it."""
    datasets = output_data(recording, structure)
    fits = [
        _fit_output(name, data, model)
        for data, (name, model) in zip(datasets, (structure.model or {}).items(), strict=True)
    ]
    return build_estimate(recording, structure, fits)


def output_data(recording: Recording, structure: Structure) -> list[OutputData]:
    """Split the recording into the scaled data of each output."""
    complete = recording.values[recording.rows(0)]
    if len(complete) < _MIN_DOF:
        raise InputError(f"the recording has only {len(complete)} complete rows. Record some hundreds.")
    check_variation(structure, complete)
    return [OutputData.of(recording, structure, name) for name in structure.outputs]


def build_estimate(recording: Recording, structure: Structure, fits: Sequence[PemFit]) -> PemEstimate:
    """Build the estimate from a finished fit for each output."""
    errors, confidence = _residuals(fits, len(recording.values)), _confidence(structure)
    known = np.flatnonzero(~np.isnan(errors).any(axis=1))
    tested = errors[subsample(known)]
    notes = [
        "The guarantee is statistical: if the model has the right form and the recording is long, the set holds the "
        f"true plant in about {100 * confidence:g}% of experiments."
    ]
    if structure.noise_is_input and any(len(fit.C) + len(fit.D) > 2 for fit in fits):
        notes.append("The input noise passes through the noise filter as it was fitted. The set does not vary that.")
    return PemEstimate(
        fit=confidence_region(structure, fits, confidence),
        samples=len(known),
        confidence=confidence,
        whiteness=whiteness(tested / (np.linalg.norm(tested, axis=0) + TINY), subsample(known)),
        notes=tuple(notes),
        fits=tuple(fits),
        structure=structure,
        rows=len(recording.values),
    )


def _confidence(structure: Structure) -> float:
    assert structure.noise.confidence  # a design with a model has one
    return structure.noise.confidence


def _fit_output(name: str, data: OutputData, model: Model) -> PemFit:
    """Fit one output's model. Raise InputError if the data is too short, or the model is not identifiable."""
    dof = data.dof(model)
    if dof < _MIN_DOF:
        raise InputError(
            f"the recording has too few unbroken rows for the model of {name}, which reaches {model.lag} rows back. "
            f"Record at least {_MIN_DOF - dof} more, and better some hundreds, or lower its orders and delays."
        )
    fit = fit_model(data, model)
    logger.info("Fitted %s as %s: BIC %.1f", name, model, fit.bic)
    if not fit.identifiable:
        unstable = "" if model.kind == ARMAX else f' If the plant is unstable, use kind = "{ARMAX}".'
        raise InputError(
            f"the recording does not fix the model of {name}: other coefficients predict just as well. Lower its "
            f"orders, or record with inputs that change often and independently of one another.{unstable}"
        )
    return fit


def _refit_rows(fit: PemFit, first: int, end: int) -> PemFit | None:
    """Refit to the prediction errors of these rows. Return None if they are too few."""
    data = fit.data.between(first - fit.model.lag, end)
    return refit(data, fit.model, fit) if data.dof(fit.model) >= _MIN_DOF else None


def _residuals(fits: Sequence[PemFit], rows: int) -> Array:
    errors = np.full((rows, len(fits)), np.nan)
    for column, fit in zip(errors.T, fits, strict=True):
        places, values = fit.errors()
        column[places.astype(int)] = values
    return errors
