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
    Estimate,
    ModelSet,
    SmallerBound,
    Structure,
    check_variation,
)
from lmigen.control.identification.precision import TINY
from lmigen.control.identification.residuals import SIGNIFICANCE_LEVEL, chi_square_tail, subsample, whiteness
from lmigen.control.recordings.recording import Recording

from .alternatives import plausible_aliases, plausible_neighbours
from .confidence_region import confidence_region, radius
from .fit import PemFit, fit_model, refit
from .load_steps import ambiguous_steps
from .output_data import OutputData
from .structures import predicts_the_test

logger = logging.getLogger(__name__)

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
        fits = [fit for fit in refits if fit and fit.identifiable]
        return self._model_set(fits) if len(fits) == len(self.fits) else None

    def alternatives(self) -> Iterator[tuple[str, ModelSet]]:
        """Yield the neighbouring structures whose BIC is no strong evidence against them."""
        return self._sets_with(self._neighbours)

    def aliases(self) -> Iterator[tuple[str, ModelSet]]:
        """Yield the structures with a distant dead time that a periodic input makes fit about as well."""
        return self._sets_with(self._aliases)

    def delays(self, output: str, source: str) -> tuple[int, int, int]:
        """Return a path's delay, and the least and largest among the structures that fit about as well."""
        index = self.structure.outputs.index(output)
        fits = (self.fits[index], *self._neighbours[index], *self._aliases[index])
        delays = [path.delay for fit in fits for path in fit.model.paths if path.source == source]
        return delays[0], min(delays), max(delays)

    @cached_property
    def _neighbours(self) -> list[list[PemFit]]:
        return [plausible_neighbours(fit, self.structure.disturbances) for fit in self.fits]

    @cached_property
    def _aliases(self) -> list[list[PemFit]]:
        return [plausible_aliases(fit) for fit in self.fits]

    def _sets_with(self, others: list[list[PemFit]]) -> Iterator[tuple[str, ModelSet]]:
        """Yield the set in which one output has one of its other fits, with a description."""
        for index, name in enumerate(self.structure.outputs):
            for other in others[index]:
                fits = [*self.fits[:index], other, *self.fits[index + 1 :]]
                yield f"the model of {name} as {other.model}", self._model_set(fits)

    def specific_doubts(self) -> dict[str, str]:
        """Test for a change between the recording's halves, and for a load step that may be none."""
        doubts = {}
        for name, fit in zip(self.structure.outputs, self.fits, strict=True):
            if self._halves_differ(fit):
                doubts["change"] = (
                    f"The two halves of the recording give models of {name} that differ by more than chance. The "
                    "plant or its noise changes with time or with the operating point."
                )
            for row, source in ambiguous_steps(fit):
                doubts["inputs"] = (
                    f"The load step on {name} in row {row} comes with a move of {source}. It may be no load, but a "
                    "gain that depends on the operating point."
                )
        return doubts

    def _halves_differ(self, fit: PemFit) -> bool:
        """Run Chow's test: with V the sum of squared errors, N log(V / (V₁ + V₂)) is about χ² if nothing changed.

        A shift of the output's level is no change of the plant, so V is that of a fit with a load step in the middle.
        """
        middle = self.rows // 2
        first, second = _refit_rows(fit, 0, middle), _refit_rows(fit, middle, self.rows)
        if not (first and second):
            return False
        whole = refit(fit.data, replace(fit.model, load_steps=tuple(sorted({*fit.model.load_steps, middle + 1}))), fit)
        likelihood_ratio = self.samples * math.log(whole.energy / (first.energy + second.energy))
        dof = max(first.unknowns + second.unknowns + fit.model.states - whole.unknowns, fit.model.coefficients)
        return chi_square_tail(max(likelihood_ratio, 0), dof) < SIGNIFICANCE_LEVEL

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
    for name, fit in zip(structure.outputs, fits, strict=True):
        notes += _condition_notes(name, fit)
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


def _condition_notes(name: str, fit: PemFit) -> list[str]:
    """Say where a model rests on the plant's being at rest, and which load steps it fits."""
    notes = []
    if fit.model.rest and not predicts_the_test(fit.data, replace(fit.model, rest=())):
        notes.append(
            f"{name} is taken to be at rest before the first row, which the log begins too late to show. If it was "
            "still moving, the gain is wrong."
        )
    for row in fit.data.load_steps(fit.model):
        notes.append(
            f"A load that was not recorded steps in about row {row + 1:,} of those used, and moves {name}. The step "
            "was fitted, so the rows on both sides of it are used. The operating point is the one after it."
        )
    return notes


def _confidence(structure: Structure) -> float:
    assert structure.noise.confidence  # a design with a model has one
    return structure.noise.confidence


def _fit_output(name: str, data: OutputData, model: Model) -> PemFit:
    """Fit one output's model. Raise InputError if the data is too short, or the model is not identifiable."""
    if model.rest and not data.constant:
        raise InputError(f'rest in [model.{name}] needs the level at rest to be fitted. Add offset = "mean" to [data].')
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
    if fit.wrong_signs:
        raise InputError(
            f"the fitted gain from {fit.wrong_signs[0]} to {name} has the other sign than its gain_sign. Check the "
            "columns and the delay, or correct the sign."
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
