"""The stages of an inspection: columns → roles → a recommended design."""

import os
import statistics
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Literal

import numpy as np

from lmigen.base.arrays import Array
from lmigen.base.errors import InputError
from lmigen.base.threads import solver_settings
from lmigen.control.design import settings
from lmigen.control.design.design import Design
from lmigen.control.design.model import ARX, KINDS, read_kind
from lmigen.control.design.noise import Noise
from lmigen.control.design.samples import held_output, load_recording
from lmigen.control.identification.prior import read_priors
from lmigen.control.recordings.recording import Data, Recording, experiments
from lmigen.control.recordings.request import Column, Request
from lmigen.control.recordings.sources import Source, read_all, read_headings

from .findings import ARX_KIND, ColumnSummary, Inspection
from .recommendation import recommend
from .roles import Role, name_signals, time_heading

DEFAULT_MAX_LAG = 10
DEFAULT_CONFIDENCE = 0.95


def inspect(
    data: Data,
    *,
    outputs: Role = (),
    controls: Role = (),
    disturbances: Role = (),
    time: Column | None = None,
    sample_time: float | None = None,
    offset: Literal["auto", "mean"] | None = "auto",
    missing: Literal["drop"] | None = None,
    sheet: str | None = None,
    decimal: Literal["point", "comma"] | None = None,
    resample: float | None = None,
    max_lag: int = DEFAULT_MAX_LAG,
    confidence: float = DEFAULT_CONFIDENCE,
    model: str | None = None,
    gain_sign: Literal["positive", "negative"] | None = None,
    dead_time: tuple[float, float] | None = None,
    integrating: bool = False,
    at_rest: bool | None = None,
    rows: tuple[int, int] | None = None,
    decimate: int | None = None,
    progress: Callable[[str], None] | None = None,
) -> Inspection:
    """Describe a recording, compare models of each kind, and recommend a design.

    Parameters
    ----------
    data
        A path, a mapping from name to samples, a data frame or a matrix; or a list of those for several experiments.
    outputs, controls, disturbances
        Headers or column numbers from 1, or a mapping from a name to each. With none, only the columns are described.
    time, sample_time, missing, sheet, decimal, resample, rows, decimate
        As in `Design`. By default, a column headed as a time is used, and an output whose readings are repeated for
        several rows is decimated to its own rate.
    offset
        "auto" fits a constant if some signal sits away from zero, unless zero is as good an operating point.
    max_lag
        The longest lag of the ARX model to compare. A short recording lowers it.
    confidence
        The confidence of the recommended noise bound.
    model
        "arx" (or "paper"), "output-error" ("oe"), "box-jenkins" ("bj") or "armax". By default the best is chosen.
    gain_sign, dead_time
        What you know of each loop: which way its control moves its output in the end, and the least and the largest
        dead time, in seconds or else in samples.
    integrating
        Whether each output ramps under a constant control, as a level does.
    at_rest
        Whether the plant was at rest before the first row. By default the recording decides.
    progress
        Called with a line of text after each model.

    Returns
    -------
    Inspection
        The columns' statistics, the models that were compared, and the recommended `design`.

    Raises
    ------
    InputError
        If the recording cannot be read, or supports no model.

    Examples
    --------
    >>> from scipy.signal import lfilter
    >>> u, d = np.random.default_rng(0).standard_normal((2, 500))
    >>> y = lfilter([0, 1], [1, -1.2, 0.5], u + 0.1 * d)
    >>> inspect({"u": u, "y": y}, outputs="y", controls="u").design.lag
    2
    """
    sources = experiments(data)
    if decimal is not None:
        settings.choice("the decimal mark", decimal, ("point", "comma"))
    reading = Request(columns={}, sheet=sheet, decimal=decimal)
    headings = read_headings(sources[0], reading)
    roles = name_signals({"outputs": outputs, "controls": controls, "disturbances": disturbances}, headings)
    if not any(roles.values()):
        return _survey(sources, headings, reading)
    files = [source for source in sources if isinstance(source, str | os.PathLike)]
    used = [column for role in roles.values() for column in role.values()]
    design = Design(
        outputs=roles["outputs"],
        controls=roles["controls"],
        disturbances=roles["disturbances"],
        lag=settings.count("the longest lag", max_lag),
        noise=Noise(confidence=confidence),
        measures=[f"{name}[t-1]" for name in roles["outputs"]],
        goal="stabilize",
        file=None if len(files) < len(sources) else files if len(files) > 1 else files[0],
        time=time_heading(headings, used) if time is None else time,
        sample_time=sample_time,
        offset=None if offset == "auto" else offset,
        missing=missing,
        sheet=sheet,
        decimal=decimal,
        resample=resample,
        rows=rows,
        decimate=decimate,
    )
    kinds = _kinds_to_compare(model)
    design, recording = _load(design, sources, is_time_guessed=time is None)
    priors = read_priors(
        design,
        recording.sample_time,
        gain_sign=gain_sign,
        dead_time=dead_time,
        integrating=integrating,
        at_rest=at_rest,
    )
    if at_rest and offset is None:
        raise InputError("a plant at rest needs its level to be fitted. Leave the offset at auto.")
    with solver_settings():
        found = recommend(design, recording, kinds, priors, find_offset=offset == "auto", progress=progress)
    return replace(found, columns=_columns(design, recording, headings))


def _kinds_to_compare(model: str | None) -> tuple[str, ...]:
    """Resolve the option `model`, with its aliases."""
    if model is None:
        return (ARX_KIND, *KINDS)
    if model in (ARX, ARX_KIND):
        return (ARX_KIND,)
    return (read_kind("the model", model),)


def _survey(sources: list[Source], headings: list[str], reading: Request) -> Inspection:
    """Describe every column, before any has a role. The number of rows is that which most columns have."""
    if not headings:
        raise InputError("the recording has no columns. Give it a vector for each signal.")
    columns, notes = read_all(sources, headings, reading)
    rows = statistics.mode([len(samples) for samples in columns if len(samples)] or [0])
    summaries = (
        _with_statistics(
            ColumnSummary(place, heading, rows=len(samples) if len(samples) not in (0, rows) else None), samples
        )
        for place, (heading, samples) in enumerate(zip(headings, columns, strict=True), 1)
    )
    return Inspection(rows, tuple(summaries), notes=notes)


def _with_statistics(column: ColumnSummary, samples: Array) -> ColumnSummary:
    known = samples[~np.isnan(samples)]
    if not len(known):
        return column
    size = float(np.abs(known).max()) or 1.0  # so that no square overflows
    mean, deviation = size * float(np.mean(known / size)), size * float(np.std(known / size))
    least, most = float(known.min()), float(known.max())
    return replace(column, mean=mean, deviation=deviation, least=least, most=most, missing=len(samples) - len(known))


def _columns(design: Design, recording: Recording, headings: Sequence[str]) -> tuple[ColumnSummary, ...]:
    """Describe the columns, with the role and the statistics of those that the design uses."""
    summaries = [ColumnSummary(place, heading) for place, heading in enumerate(headings, 1)]

    def find(column: Column) -> int:
        if isinstance(column, int) and column <= len(headings):
            return column - 1
        if column in headings:
            return headings.index(column)
        summaries.append(ColumnSummary(None, str(column)))
        return len(summaries) - 1

    roles = dict.fromkeys(design.outputs, "output")
    roles |= dict.fromkeys(design.controls, "control")
    roles |= dict.fromkeys(design.disturbances, "disturbance")
    for (name, column), samples in zip(design.columns.items(), recording.values.T, strict=True):
        role = roles[name]
        place = find(name if isinstance(column, int) and name in headings else column)
        summaries[place] = _with_statistics(replace(summaries[place], name=name, role=role), samples)
    if design.time is not None:
        place = find(design.time)
        summaries[place] = replace(summaries[place], role="time")
    return tuple(summaries)


def _load(design: Design, sources: list[Source], is_time_guessed: bool) -> tuple[Design, Recording]:
    """Read the recording, at the rate of its slowest output. Return it with the design that reads it so."""
    try:
        recording = load_recording(design, sources)
    except InputError as error:
        # Only the user's own sample time can stand in for a time column that cannot be used.
        if not (is_time_guessed and design.time and design.sample_time and not design.resample):
            raise
        warning = f"The rows were taken as {design.sample_time:g} s apart, and not as {design.time} says: {error}"
        design = replace(design, time=None)
        recording = load_recording(design, sources)
        recording = replace(recording, warnings=(*recording.warnings, warning))
    held = None if design.decimate else held_output(design, recording)
    if held is None:
        return design, recording
    name, rows = held
    design = replace(design, decimate=rows)
    recording = load_recording(design, sources)
    note = f"{name} changes only once in {rows} rows, so the design has decimate = {rows}."
    return design, replace(recording, notes=(note, *recording.notes))
