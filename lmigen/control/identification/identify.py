"""The driver of the identification: estimate a model set, validate it, and build the generalised plant."""

import logging
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from lmigen.base.arrays import Array
from lmigen.control.design.design import Design
from lmigen.control.design.limits import require_solvable
from lmigen.control.design.samples import load_recording
from lmigen.control.recordings.recording import Data, Recording

from .arx.estimate import estimate_arx
from .equilibrium import operating_point
from .generalised_plant import generalised_plant
from .models import Estimate, ModelSet, Structure
from .pem.estimate import estimate_pem
from .plants import PlantSet
from .process_model import ProcessModel, process_models
from .residuals import Whiteness
from .simulation import simulate
from .validation import validate

logger = logging.getLogger(__name__)

# A half of the recording whose set is this many times wider than the whole's is too uninformative for the split-half
# test. A ratio of √2 is usual.
_MAX_HALF_WIDTH_RATIO = 5.0


@dataclass(frozen=True, eq=False)
class Identification:
    """The set of plants that explain a recording, with its signals' names and the results of its validation.

    Attributes
    ----------
    plants
        The set. Its state is `fit`'s, followed by the states of filters and of delays beyond the lag.
    inputs, controls, measures, performance
        A name for each entry of w, u, y_c and z. For the goal "stabilize", w and z are empty.
    offsets
        The operating point: an equilibrium of the fitted model. Zero unless the design asks for one.
    notes
        Sentences for the user about what was assumed.
    warnings
        Sentences about what puts the guarantee in doubt.
    doubts
        The keys in `DOUBTS` of the assumptions that failed their tests. The first warnings give the figures.
    confidence
        The probability with which a set of this size holds the true plant, under white Gaussian noise. For a bound
        in the noise's own units it is that of the largest confidence region inside the set. None for exact data,
        under a `phi`, and where too few samples are left to estimate the noise.
    whiteness
        The test of the residual, or None where there is nothing to test.
    samples
        N, the number of regression rows: for one unbroken experiment, the rows less the lag.
    scales
        The typical size of each entry of "w", "u", "z" and "y" (for y_c), all positive.
    design, recording, estimate
        What the set was made from.
    better_fits
        Models of another kind that fit better, each with its name. A controller is cross-validated on them too.
    """

    plants: PlantSet
    inputs: tuple[str, ...]
    controls: tuple[str, ...]
    measures: tuple[str, ...]
    performance: tuple[str, ...]
    offsets: dict[str, float]
    notes: tuple[str, ...]
    samples: int
    scales: dict[str, Array]
    warnings: tuple[str, ...]
    doubts: tuple[str, ...]
    confidence: float | None
    whiteness: Whiteness | None
    design: Design
    recording: Recording
    estimate: Estimate
    better_fits: tuple[tuple[str, ModelSet], ...] = ()

    @property
    def sample_time(self) -> float | None:
        """Seconds between samples: the design's, or else the time column's."""
        return self.recording.sample_time

    @property
    def fit(self) -> ModelSet:
        """The same set as difference equations."""
        return self.estimate.fit

    @cached_property
    def process_models(self) -> tuple[ProcessModel, ...]:
        """The gain, time constants and dead time of each path, with their intervals."""
        return process_models(self.estimate, Structure.of(self.design), self.sample_time)

    def core(self) -> "Identification":
        """Return the identification without the widening for rounding, if there was any."""
        return assemble_identification(self.design, self.recording, self.estimate.core())

    def residuals(self) -> Array:
        """Compute the one-step prediction errors.

        The array has a row for each of the recording's and a column for each output. A row without a full past is
        NaN.
        """
        return self.estimate.residuals()

    def simulation(self) -> Array:
        """Simulate the nominal model from the recorded inputs alone.

        The array has the shape of `residuals`. It is NaN where the model diverges, as an unstable one does.
        """
        return simulate(self.fit, self.recording)

    @cached_property
    def cross_validation_plants(self) -> list[tuple[str, str, PlantSet]]:
        """The nominal plants on which to cross-validate a controller, as (key in `DOUBTS`, description, plant).

        They are the fits to each half of the recording (the split-half test), and the alternative structures whose BIC
        is about as good. There are none under a bound in the noise's own units, which is given and not inferred.
        """
        if not _is_statistical(self.design, self.estimate):
            return []
        rows = len(self.recording.values)
        sets = []
        for name, span in (("first", (0, rows // 2)), ("second", (rows // 2, rows))):
            half = self.estimate.fit_to_rows(*span)
            if half and _width_ratio(half, self.fit) < _MAX_HALF_WIDTH_RATIO:
                sets.append(("halves", f"the model fitted to the {name} half of the recording", half))
            else:
                logger.info("Split-half test: the %s half is too uninformative to use", name)
        for name, fit in (*self.estimate.alternatives(), *self.better_fits):
            logger.info("Alternative structure kept for cross-validation: %s", name)
            sets.append(("rivals", f"{name}, which fits about as well or better", fit))
        for name, fit in self.estimate.aliases():
            logger.info("Distant dead time kept for cross-validation: %s", name)
            sets.append(("dead_time", f"{name}, which only a dead time that you give can rule out", fit))
        return [
            (key, name, generalised_plant(self.design, fit, self.sample_time)[0].centre()) for key, name, fit in sets
        ]

    @property
    def untested(self) -> bool:
        """Whether the set is statistical, but a half of the data is too poor for the split-half test."""
        halves = sum(cause == "halves" for cause, _, _ in self.cross_validation_plants)
        return _is_statistical(self.design, self.estimate) and halves < 2

    def widened(self, factor: float) -> "Identification":
        """Return the identification with the set's radius multiplied by `factor`."""
        note = (
            f"The set was made {factor:g} times as wide, so that the goal is met on the models that fit about as well."
        )
        estimate = replace(self.estimate, fit=replace(self.fit, left=factor * self.fit.left))
        plants = replace(self.plants, G=factor * self.plants.G)
        return replace(self, plants=plants, estimate=estimate, notes=(*self.notes, note))


def identify(design: Design, data: Data | None = None) -> Identification:
    """Find every plant of the design's model that explains the recording within the noise bound.

    Parameters
    ----------
    design
        The signals, the lag, the noise bound and the performance channel.
    data
        A path, a mapping from each signal's name to its samples, a data frame or a matrix; or a list of those for
        several experiments. The default is the design's file.

    Returns
    -------
    Identification
        The set of plants, with the results of its validation.

    Raises
    ------
    InputError
        If the recording cannot be read, or breaks an assumption of the method.

    Examples
    --------
    >>> from lmigen.control.design.noise import Noise
    >>> design = Design(outputs=["y"], controls=["u"], lag=1, noise=Noise(energy=0), measures=["y[t-1]"],
    ...                 goal="stabilize")
    >>> found = identify(design, {"u": [1, 0, 0, 1, -1, 0, 0], "y": [0, 1, 2, 4, 9, 17, 34]})
    >>> str(found.fit.regressors[0]), round(float(found.fit.coefficients[0, 0]), 9)
    ('y[t-1]', 2.0)
    """
    require_solvable(design)
    return identify_from(design, load_recording(design, data))


def identify_from(design: Design, recording: Recording) -> Identification:
    """Run `identify` on a recording that was already read."""
    estimate = estimate_pem if design.model else estimate_arx
    return assemble_identification(design, recording, estimate(recording, Structure.of(design)))


def assemble_identification(design: Design, recording: Recording, estimate: Estimate) -> Identification:
    """Validate an estimate of any kind, and connect it to the design's inputs and expressions."""
    plants, inputs, scales = generalised_plant(design, estimate.fit, recording.sample_time)
    point = operating_point(Structure.of(design), estimate.fit, recording.values)
    doubts = validate(estimate, recording, Structure.of(design)) if _is_statistical(design, estimate) else {}
    logger.info(
        "Identified %d states from %d regression rows; failed tests: %s",
        plants.order,
        estimate.samples,
        ", ".join(doubts) or "none",
    )
    return Identification(
        plants=plants,
        inputs=inputs,
        controls=tuple(design.controls),
        measures=tuple(design.measures),
        performance=() if design.goal == "stabilize" else tuple(design.performance),
        offsets=point.offsets,
        notes=(*recording.notes, *estimate.notes, *_unused_notes(design)),
        samples=estimate.samples,
        scales=scales,
        warnings=(*doubts.values(), *recording.warnings, *point.warnings, *estimate.warnings),
        doubts=tuple(doubts),
        confidence=estimate.confidence,
        whiteness=estimate.whiteness,
        design=design,
        recording=recording,
        estimate=estimate,
    )


def _is_statistical(design: Design, estimate: Estimate) -> bool:
    """Tell whether the set is a confidence region, whose size was inferred from the residual."""
    return design.noise.relative and estimate.confidence is not None


def _width_ratio(part: ModelSet, whole: ModelSet) -> float:
    """Estimate how many times wider the set `part` is than `whole`, in the worst direction."""
    scales, units = np.split(whole.scales, [len(whole.regressors)])
    left = np.linalg.norm(part.left / units[:, None]) / np.linalg.norm(whole.left / units[:, None])
    return float(left * np.linalg.norm((part.right * scales) @ np.linalg.pinv(whole.right * scales), 2))


def _unused_notes(design: Design) -> list[str]:
    """Return a note on what the design names but the guarantee leaves out."""
    if design.goal == "stabilize":
        named = design.performance or design.inputs
        return ['The goal "stabilize" makes no use of the performance inputs and outputs.'] if named else []
    idle = [name for name in design.disturbances if name not in design.input_names]
    return [f"The guarantee takes {', '.join(idle)} to be zero, because inputs does not list it."] if idle else []
