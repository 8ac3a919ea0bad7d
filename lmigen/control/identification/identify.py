"""From a design and its recording to the set of plants that explain it."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from lmigen.base.arrays import Array
from lmigen.control.design.design import Design
from lmigen.control.design.limits import require_solvable
from lmigen.control.design.samples import load_recording
from lmigen.control.recordings.recording import Data, Recording

from .arx.estimate import estimate_equation_error
from .equilibrium import operating_point
from .models import Estimate, Models, Structure
from .pem.estimate import estimate_prediction_error
from .plants import PlantSet
from .residuals import Whiteness
from .simulation import simulate
from .validation import doubts_about
from .wiring import wire

# A half whose set is this many times wider than the whole's saw too little to speak against it. √2 is usual.
_UNINFORMED = 5.0


@dataclass(frozen=True, eq=False)
class Identification:
    """A set of plants, with what is needed to read it.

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
        N, the number of windows: for one unbroken experiment, the rows less the lag.
    scales
        The typical size of each entry of "w", "u", "z" and "y" (for y_c), all positive.
    design, recording, estimate
        What the set was made from.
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

    @property
    def sample_time(self) -> float | None:
        """Seconds between samples: the design's, or else the time column's."""
        return self.recording.sample_time

    @property
    def fit(self) -> Models:
        """The same set as difference equations."""
        return self.estimate.fit

    def core(self) -> "Identification":
        """The same without the widening for rounding, if there was any."""
        return described(self.design, self.recording, self.estimate.core())

    def residuals(self) -> Array:
        """The fit's prediction errors, computed on each call: a row for each of the recording's, and a column for
        each output. A row that ends no window is NaN."""
        return self.estimate.residuals()

    def simulation(self) -> Array:
        """The best-fitting model's outputs for the recorded inputs alone, in the shape of `residuals`. They are NaN
        where the model diverges, as an unstable one does."""
        return simulate(self.fit, self.recording)

    @cached_property
    def challengers(self) -> list[tuple[str, str, PlantSet]]:
        """Plants that the recording could as well have led to, as (key in `DOUBTS`, name, a set of one).

        There are none under a bound in the noise's own units, which is the user's word and no inference.
        """
        if not _is_statistical(self.design, self.estimate):
            return []
        rows, found = len(self.recording.values), []
        for name, span in (("first", (0, rows // 2)), ("second", (rows // 2, rows))):
            if (half := self.estimate.part(*span)) and _widening(half, self.fit) < _UNINFORMED:
                found.append(("halves", f"the model fitted to the {name} half of the recording", half))
        found += [
            ("rivals", f"{name}, which fits about as well or better", fit) for name, fit in self.estimate.rivals()
        ]
        return [(cause, name, wire(self.design, fit, self.sample_time)[0].centre()) for cause, name, fit in found]

    @property
    def untested(self) -> bool:
        """Whether the set is statistical, and its halves could not both be fitted well enough to test it."""
        halves = sum(cause == "halves" for cause, _, _ in self.challengers)
        return _is_statistical(self.design, self.estimate) and halves < 2

    def widened(self, factor: float) -> "Identification":
        """The same with the set's radius times this."""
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
    """`identify`, for a recording that was already read."""
    estimate = estimate_prediction_error if design.model else estimate_equation_error
    return described(design, recording, estimate(recording, Structure.of(design)))


def described(design: Design, recording: Recording, estimate: Estimate) -> Identification:
    """An estimate of any kind, wired to the design's inputs and expressions."""
    plants, inputs, scales = wire(design, estimate.fit, recording.sample_time)
    point = operating_point(Structure.of(design), estimate.fit)
    doubts = doubts_about(estimate, recording, Structure.of(design)) if _is_statistical(design, estimate) else {}
    return Identification(
        plants=plants,
        inputs=inputs,
        controls=tuple(design.controls),
        measures=tuple(design.measures),
        performance=() if design.goal == "stabilize" else tuple(design.performance),
        offsets=point.offsets,
        notes=(*recording.notes, *estimate.notes, *_unused(design)),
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
    return design.noise.relative and estimate.confidence is not None


def _widening(part: Models, whole: Models) -> float:
    """About how many times wider one set is than the other, in the direction where it is most so."""
    scales, units = np.split(whole.scales, [len(whole.regressors)])
    left = np.linalg.norm(part.left / units[:, None]) / np.linalg.norm(whole.left / units[:, None])
    return float(left * np.linalg.norm((part.right * scales) @ np.linalg.pinv(whole.right * scales), 2))


def _unused(design: Design) -> list[str]:
    """A note on what the design names and the guarantee leaves out."""
    if design.goal == "stabilize":
        named = design.performance or design.inputs
        return ['The goal "stabilize" makes no use of the performance inputs and outputs.'] if named else []
    idle = [name for name in design.disturbances if name not in design.input_names]
    return [f"The guarantee takes {', '.join(idle)} to be zero, because inputs does not list it."] if idle else []
