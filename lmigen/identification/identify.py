"""From a design and its recording to the set of plants that explain it."""

import math
from dataclasses import dataclass

import numpy as np

from ..design.design import Design
from ..recordings.recording import Data, Recording, load_recording
from ..runtime.module import Array
from .equilibrium import operating_point
from .fit import Fit, fit_models
from .plants import PlantSet
from .residuals import Whiteness, prediction_errors, spread_over, whiteness
from .windows import Windows, cut_windows
from .wiring import wire

LOW_CONFIDENCE = 0.9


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
    fit
        The same set as difference equations.
    design, recording, windows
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
    fit: Fit
    warnings: tuple[str, ...]
    confidence: float | None
    whiteness: Whiteness | None
    design: Design
    recording: Recording
    windows: Windows

    @property
    def sample_time(self) -> float | None:
        """Seconds between samples: the design's, or else the time column's."""
        return self.recording.sample_time

    def core(self) -> "Identification":
        """The same without the widening for rounding, if there was any."""
        return described(self.design, self.recording, self.windows, self.fit.core or self.fit)

    def residuals(self) -> Array:
        """The fit's prediction errors, computed on each call: a row for each of the recording's, and a column for
        each output. A row that ends no window is NaN."""
        rows, fit = self.recording.rows(self.design.lag), self.fit
        errors = np.full((len(self.recording.values), len(fit.coefficients)), np.nan)
        errors[rows] = prediction_errors(self.recording, self.windows.means, fit.regressors, fit.coefficients, rows)
        return errors


def identify(design: Design, data: Data | None = None) -> Identification:
    """Find every plant of the design's lag that explains the recording within the noise bound.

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
    >>> from lmigen.design.noise import Noise
    >>> design = Design(outputs=["y"], controls=["u"], lag=1, noise=Noise(energy=0), measures=["y[t-1]"],
    ...                 goal="stabilize")
    >>> found = identify(design, {"u": [1, 0, 0, 1, -1, 0, 0], "y": [0, 1, 2, 4, 9, 17, 34]})
    >>> str(found.fit.regressors[0]), round(float(found.fit.coefficients[0, 0]), 9)
    ('y[t-1]', 2.0)
    """
    recording = load_recording(design, data)
    return identify_recording(design, recording, cut_windows(design, recording))


def identify_recording(design: Design, recording: Recording, windows: Windows) -> Identification:
    """`identify` for a recording that has been read, and cut at the design's lag."""
    return described(design, recording, windows, fit_models(design, windows))


def described(design: Design, recording: Recording, windows: Windows, fit: Fit) -> Identification:
    """A fit as a set of plants, with its notes and warnings."""
    plants, inputs, scales = wire(design, windows, fit, recording.sample_time)
    point = operating_point(design, windows, fit)
    confidence, test = None, None
    if fit.noisy and design.noise.phi is None and not windows.discounted:
        if law := fit.root_law():
            confidence = design.noise.confidence or law.probability(fit.slack)
        rows = spread_over(recording.rows(design.lag))
        errors = prediction_errors(recording, windows.means, fit.regressors, fit.coefficients, rows)
        test = whiteness(fit.in_radii(errors.T).T, rows)
    return Identification(
        plants=plants,
        inputs=inputs,
        controls=tuple(design.controls),
        measures=tuple(design.measures),
        performance=() if design.goal == "stabilize" else tuple(design.performance),
        offsets=point.offsets,
        notes=(*recording.notes, *_notes(design, windows, fit)),
        samples=windows.samples,
        scales=scales,
        fit=fit,
        warnings=(*recording.warnings, *point.warnings, *_warnings(design, fit, confidence, test)),
        confidence=confidence,
        whiteness=test,
        design=design,
        recording=recording,
        windows=windows,
    )


def percent(probability: float) -> str:
    """A probability in words that never overstate it.

    >>> percent(0.95), percent(0.99996), percent(1e-9)
    ('95%', 'over 99.99%', 'under 0.01%')
    """
    if probability > 0.9999 + 1e-12:
        return "over 99.99%"
    return f"{math.floor(1e4 * probability + 1e-6) / 100:g}%" if probability >= 1e-4 else "under 0.01%"


def _warnings(design: Design, fit: Fit, confidence: float | None, test: Whiteness | None) -> list[str]:
    warnings = []
    if confidence is not None and confidence < LOW_CONFIDENCE:
        unless = "" if design.noise.relative else "Unless you know that the noise kept within it, use"
        warnings.append(
            f"Under white noise this bound has a confidence of only {percent(confidence)}, so the true plant may well "
            f"lie outside the set. {unless or 'Use'} confidence = 0.95 under [noise]."
        )
    if test and not test.white:
        effect = "The confidence is then only a rough guide" if design.noise.relative else "The bound must cover this"
        warnings.append(
            f"The residual is not white: its correlation with itself at delay {test.delay} is {test.correlation:.2f}. "
            f"{effect}. A longer lag may help, unless the cause is drift or a nonlinear plant."
        )
    if fit.faint:
        warnings.append(
            f"The past samples vary no more than their rounding in {fit.faint} of {fit.order} directions, which the "
            "plant can still reach. They were kept, so the set is very wide there. Shorten the lag, or record with "
            "inputs that change faster."
        )
    return warnings


def _notes(design: Design, windows: Windows, fit: Fit) -> list[str]:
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
    elif design.noise.confidence is not None and fit.noisy:
        margin = 1 + float(f"{(fit.core or fit).slack:.3g}")
        notes.append(
            f"The guarantee is statistical: if the noise is white and Gaussian and the lag is long enough, the set "
            f"holds the true plant in about {100 * design.noise.confidence:g}% of experiments. Here that is a margin "
            f"of {margin:.10g}."
        )
    elif design.noise.margin is not None:
        least = windows.samples / fit.freedom
        notes.append(
            "A margin is measured from the residual, which is smaller than the noise, so it can exclude the true "
            f"plant. White noise would have about {least:.4g} times the residual's energy here, and often more."
        )
    if design.noise.amplitude is not None:
        notes.append("The amplitude was used as a bound on energy, which allows more plants than it does itself.")
    if design.goal == "stabilize":
        if design.performance or design.inputs:
            notes.append('The goal "stabilize" makes no use of the performance inputs and outputs.')
    elif idle := [name for name in design.disturbances if name not in design.input_names]:
        notes.append(f"The guarantee takes {', '.join(idle)} to be zero, because inputs does not list it.")
    return notes
