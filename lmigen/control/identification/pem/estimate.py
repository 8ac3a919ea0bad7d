"""The set of a design's `[model]`, with how far to trust it."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from lmigen.base.arrays import Array
from lmigen.base.errors import InputError
from lmigen.control.design.model import ARMAX, Model
from lmigen.control.identification.models import STRONG, Estimate, Models, SmallerBound, Structure, check_variation
from lmigen.control.identification.precision import NONZERO
from lmigen.control.identification.residuals import SIGNIFICANCE, chi_square_tail, spread_over, whiteness
from lmigen.control.recordings.recording import Recording

from .confidence_region import radius, region
from .fit import Fitted, fit_model, refit
from .predictor import Log
from .structure_search import allowed, neighbours

_RIVALS = 4  # for each output
_SPARE = 5  # prediction errors beyond the unknowns, below which the noise cannot be estimated
_CONFIDENCES = (0.99, 0.95, 0.9, 0.8, 0.7, 0.5, 0.3, 0.1)  # that advice may name


@dataclass(frozen=True, eq=False, kw_only=True)
class PredictionError(Estimate):
    """An estimate from one fit for each output."""

    fits: tuple[Fitted, ...]
    structure: Structure
    rows: int

    @property
    def unknowns(self) -> int:
        return sum(found.unknowns for found in self.fits)

    def residuals(self) -> Array:
        """The errors of predicting each output one sample ahead, with the noise's model."""
        return _residuals(self.fits, self.rows)

    def part(self, first: int, end: int) -> Models | None:
        """Each fit starts from the whole recording's."""
        fits = [fit for found in self.fits if (fit := _part(found, first, end))]
        return self._set(fits) if len(fits) == len(self.fits) else None

    def rivals(self) -> Iterator[tuple[str, Models]]:
        """The models one change away against which Schwarz's criterion has no strong evidence."""
        for place, found in enumerate(self.fits):
            at_once = [*self.structure.disturbances, *(path.source for path in found.model.paths if not path.delay)]
            limit, others = found.criterion + STRONG, dict.fromkeys(neighbours(found.model))
            tried = [refit(found.log, model, found, limit) for model in others if allowed(found.log, model, at_once)]
            # The pole that a vague model cancels is chance, unless that model is clearly the better one.
            near = [rival for rival in tried if rival.criterion < limit - 2 * STRONG * rival.vague]
            # On the unit circle it is a drift or a hum, and no part of the plant.
            near = [rival for rival in near if rival.fixed and not (rival.vague and rival.unstable > found.unstable)]
            for rival in sorted(near, key=lambda rival: rival.criterion)[:_RIVALS]:
                fits = [*self.fits[:place], rival, *self.fits[place + 1 :]]
                yield f"the model of {self.structure.outputs[place]} as {rival.model}", self._set(fits)

    def own_doubts(self) -> dict[str, str]:
        """Chow's test: one plant for both halves must predict about as well as one for each."""
        for name, found in zip(self.structure.outputs, self.fits, strict=True):
            first, second = _part(found, 0, self.rows // 2), _part(found, self.rows // 2, self.rows)
            if first and second:
                gain = self.samples * math.log(found.energy / (first.energy + second.energy))
                if chi_square_tail(max(gain, 0), found.unknowns + found.model.states) < SIGNIFICANCE:
                    return {
                        "change": f"The two halves of the recording give models of {name} that differ by more than "
                        "chance. The plant or its noise changes with time or with the operating point."
                    }
        return {}

    def smaller_bound(self, factor: float) -> SmallerBound:
        """The confidence is the only key that these models take."""
        for confidence in _CONFIDENCES:
            new, old = (level ** (1 / len(self.fits)) for level in (confidence, self.confidence or 1))
            if all(radius(found, new) <= factor * radius(found, old) for found in self.fits):
                return SmallerBound.at_confidence(replace(self.structure.noise, confidence=confidence))
        return SmallerBound(None, None, f"No confidence of {_CONFIDENCES[-1]:.0%} or more gives a controller.")

    def weak_spots(self) -> tuple[str, ...]:
        """The outputs whose models have more poles than the recording shows."""
        spots = [
            f"In some plants of the set, {name} has a pole near the unit circle that the inputs hardly move. Its model "
            "has more poles than the recording shows."
            for name, found in zip(self.structure.outputs, self.fits, strict=True)
            if found.vague
        ]
        return (*spots, "A recording four times as long, or inputs twice as large, would about halve the set's radius.")

    def _set(self, fits: Sequence[Fitted]) -> Models:
        # The input `noise` is defined by the design's own filters, so another fit must keep them.
        return replace(region(self.structure, fits, _confidence(self.structure)), colours=self.fit.colours)


def estimate_prediction_error(recording: Recording, structure: Structure) -> PredictionError:
    """Fit the structure's model of each output, and take the confidence region around it."""
    logs = logs_of(recording, structure)
    fits = [_fit(name, log, model) for log, (name, model) in zip(logs, (structure.model or {}).items(), strict=True)]
    return assessed(recording, structure, fits)


def logs_of(recording: Recording, structure: Structure) -> list[Log]:
    """One for each output."""
    if len(complete := recording.values[recording.rows(0)]) < _SPARE:
        raise InputError(f"the recording has only {len(complete)} complete rows. Record some hundreds.")
    check_variation(structure, complete)
    return [Log.of(recording, structure, name) for name in structure.outputs]


def assessed(recording: Recording, structure: Structure, fits: Sequence[Fitted]) -> PredictionError:
    """The estimate for fits that are at hand."""
    errors, confidence = _residuals(fits, len(recording.values)), _confidence(structure)
    known = np.flatnonzero(~np.isnan(errors).any(axis=1))
    tested = errors[spread_over(known)]
    notes = [
        "The guarantee is statistical: if the model has the right form and the recording is long, the set holds the "
        f"true plant in about {100 * confidence:g}% of experiments."
    ]
    if structure.noise_is_input and any(len(found.C) + len(found.D) > 2 for found in fits):
        notes.append("The input noise passes through the noise filter as it was fitted. The set does not vary that.")
    return PredictionError(
        fit=region(structure, fits, confidence),
        samples=len(known),
        confidence=confidence,
        whiteness=whiteness(tested / (np.linalg.norm(tested, axis=0) + NONZERO), spread_over(known)),
        notes=tuple(notes),
        fits=tuple(fits),
        structure=structure,
        rows=len(recording.values),
    )


def _confidence(structure: Structure) -> float:
    assert structure.noise.confidence  # a design with a model has one
    return structure.noise.confidence


def _fit(name: str, log: Log, model: Model) -> Fitted:
    if (freedom := log.freedom(model)) < _SPARE:
        raise InputError(
            f"the recording has too few unbroken rows for the model of {name}, which reaches {model.lag} rows back. "
            f"Record at least {_SPARE - freedom} more, and better some hundreds, or lower its orders and delays."
        )
    found = fit_model(log, model)
    if not found.fixed:
        unstable = "" if model.kind == ARMAX else f' If the plant is unstable, use kind = "{ARMAX}".'
        raise InputError(
            f"the recording does not fix the model of {name}: other coefficients predict just as well. Lower its "
            f"orders, or record with inputs that change often and independently of one another.{unstable}"
        )
    return found


def _part(found: Fitted, first: int, end: int) -> Fitted | None:
    """The fit to the prediction errors of these rows, if they are enough."""
    log = found.log.between(first - found.model.lag, end)
    return refit(log, found.model, found) if log.freedom(found.model) >= _SPARE else None


def _residuals(fits: Sequence[Fitted], rows: int) -> Array:
    errors = np.full((rows, len(fits)), np.nan)
    for column, found in zip(errors.T, fits, strict=True):
        places, values = found.errors()
        column[places.astype(int)] = values
    return errors
