"""From a design and its recording to the set of plants that explain it."""

from dataclasses import dataclass

from ..runtime.module import Array
from .design import Design
from .fit import Fit, fit_models
from .plants import PlantSet
from .recording import Data, load_recording
from .windows import Windows, cut_windows
from .wiring import wire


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
        What was subtracted from each recorded signal; zero unless the design asks for it.
    notes
        Sentences for the user about what was assumed.
    samples
        N, the number of rows less the lag.
    scales
        The typical size of each entry of "w", "u", "z" and "y" (for y_c), all positive.
    fit
        The same set as difference equations.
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


def identify(design: Design, data: Data | None = None) -> Identification:
    """Find every plant of the design's lag that explains the recording within the noise bound.

    Parameters
    ----------
    design
        The signals, the lag, the noise bound and the performance channel.
    data
        A path, or a mapping from each signal's name to its samples. The default is the design's file.

    Raises
    ------
    InputError
        If the recording cannot be read, or breaks an assumption of the method.

    Examples
    --------
    >>> from lmigen.synthesis.noise import Noise
    >>> design = Design(outputs=["y"], controls=["u"], lag=1, noise=Noise(energy=0), measures=["y[t-1]"],
    ...                 goal="stabilize")
    >>> found = identify(design, {"u": [1, 0, 0, 1, -1, 0, 0], "y": [0, 1, 2, 4, 9, 17, 34]})
    >>> str(found.fit.regressors[0]), round(float(found.fit.coefficients[0, 0]), 9)
    ('y[t-1]', 2.0)
    """
    recording = load_recording(design, data)
    windows = cut_windows(design, recording.values)
    fit = fit_models(design, windows)
    plants, inputs, scales = wire(design, windows, fit)
    return Identification(
        plants=plants,
        inputs=inputs,
        controls=tuple(design.controls),
        measures=tuple(design.measures),
        performance=() if design.goal == "stabilize" else tuple(design.performance),
        offsets=windows.offsets,
        notes=(*recording.notes, *_notes(design, windows, fit)),
        samples=windows.samples,
        scales=scales,
        fit=fit,
    )


def _notes(design: Design, windows: Windows, fit: Fit) -> list[str]:
    notes = []
    rounding = f"rounding (up to {windows.errors.max():.1g} of a signal's size)"
    if fit.order < windows.past:
        notes.append(
            f"The past samples span {fit.order} of {windows.past} directions; the rest was treated as {rounding}."
        )
    if not fit.left.shape[1]:
        notes.append(f"The data was treated as exact, up to {rounding}, so the set is a single plant.")
    elif design.noise.margin is not None:
        unknowns = len(fit.right)
        least = windows.samples / (windows.samples - unknowns)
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
