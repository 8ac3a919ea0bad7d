"""The stages of an inspection: columns → roles → offset → lags → a recommended design."""

import os
import statistics
from collections.abc import Sequence
from dataclasses import replace
from typing import Literal

import numpy as np

from ...design import settings
from ...design.design import Design
from ...design.noise import Noise
from ...design.samples import load_recording
from ...recordings.recording import Data, Recording, experiments
from ...recordings.request import Column
from ...recordings.sources import Source, read_all, read_headings
from ...runtime.errors import InputError
from ...runtime.module import Array
from ...runtime.threads import solver_settings
from ..identify import described
from .findings import ColumnSummary, Inspection
from .lags import FITTED, best_criterion, choose_lag, compare_lags, excitation
from .roles import Role, name_signals, time_heading

MAX_LAG = 10
CONFIDENCE = 0.95
_EFFORT = 0.3  # the first weight of a control, against 1 for an output
_POOR = 0.05  # an input with less excitation than this gets a warning
_OFF_CENTRE = 0.25  # a mean of so many standard deviations suggests an operating point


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
    max_lag: int = MAX_LAG,
    confidence: float = CONFIDENCE,
) -> Inspection:
    """Describe a recording, compare models of each lag, and recommend a design.

    Parameters
    ----------
    data
        A path, a mapping from name to samples, a data frame or a matrix; or a list of those for several experiments.
    outputs, controls, disturbances
        Headers or column numbers from 1, or a mapping from a name to each. With none, only the columns are described.
    time, sample_time, missing, sheet
        As in `Design`. By default, a column headed as a time is used if it is evenly spaced.
    offset
        "auto" fits a constant if some signal sits away from zero, unless zero is as good an operating point.
    max_lag
        The longest lag to compare. A short recording lowers it.
    confidence
        The confidence of the recommended noise bound.

    Raises
    ------
    InputError
        If the recording cannot be read, or breaks an assumption of the method at every lag.

    Examples
    --------
    >>> from scipy.signal import lfilter
    >>> u, d = np.random.default_rng(0).standard_normal((2, 500))
    >>> y = lfilter([0, 1], [1, -1.2, 0.5], u + 0.1 * d)
    >>> inspect({"u": u, "y": y}, outputs="y", controls="u").design.lag
    2
    """
    sources = experiments(data)
    headings = read_headings(sources[0], sheet)
    roles = name_signals({"outputs": outputs, "controls": controls, "disturbances": disturbances}, headings)
    if not any(roles.values()):
        return _survey(sources, headings, sheet)
    files = [source for source in sources if isinstance(source, str | os.PathLike)]
    design = Design(
        outputs=roles["outputs"],
        controls=roles["controls"],
        disturbances=roles["disturbances"],
        lag=settings.count("the longest lag", max_lag),
        noise=Noise(confidence=confidence),
        measures=[f"{name}[t-1]" for name in roles["outputs"]],
        goal="stabilize",
        file=None if len(files) < len(sources) else files if len(files) > 1 else files[0],
        time=time,
        sample_time=sample_time,
        offset=None if offset == "auto" else offset,
        missing=missing,
        sheet=sheet,
    )
    design, recording = _load(design, sources, headings)
    with solver_settings():
        design = _with_aims(replace(design, lag=_longest_lag(design, recording)), recording)
        if offset == "auto" and _needs_offset(design, recording):
            design = replace(design, offset="mean")
        candidates = compare_lags(design, recording)
        chosen, why = choose_lag(candidates)
        found = described(replace(design, lag=chosen.structure.lag, noise=chosen.structure.noise), recording, chosen)
        shares = excitation(chosen.windows)
    warnings = [
        f"The past and the other inputs predict all but {100 * share:.2g}% of {name}, so the data says little about "
        "its effect. Add a fast random signal to it in the next recording."
        for name, share in shares.items()
        if share < _POOR
    ]
    if found.design.lag == design.lag and chosen.fit.noisy:
        longer = "Compare longer ones with --max-lag" if design.lag == max_lag else "More rows would allow longer ones"
        warnings.append(f"The recommended lag is the longest that was compared. {longer}.")
    reasons = {
        "lag": why,
        "noise": "The residual is no more than rounding, so the data is taken as exact."
        if found.design.noise.confidence is None
        else "The set holds the true plant with about this probability, if the noise is white.",
        "offset": "A constant is fitted too, so the controller works on deviations from an equilibrium.",
    }
    return Inspection(
        rows=len(recording.values),
        columns=_columns(design, recording, headings),
        sample_time=recording.sample_time,
        lags=tuple(candidate.summary for candidate in candidates),
        excitation=shares,
        design=found.design,
        reasons=reasons,
        notes=found.notes,
        warnings=(*found.warnings, *warnings),
    )


def _survey(sources: list[Source], headings: list[str], sheet: str | None) -> Inspection:
    """Every column, before any has a role. The rows are those that most columns have."""
    if not headings:
        raise InputError("the recording has no columns. Give it a vector for each signal.")
    columns, notes = read_all(sources, headings, sheet)
    rows = statistics.mode([len(samples) for samples in columns if len(samples)] or [0])
    summaries = (
        _measured(ColumnSummary(place, heading, rows=len(samples) if len(samples) not in (0, rows) else None), samples)
        for place, (heading, samples) in enumerate(zip(headings, columns, strict=True), 1)
    )
    return Inspection(rows, tuple(summaries), notes=notes)


def _measured(column: ColumnSummary, samples: Array) -> ColumnSummary:
    known = samples[~np.isnan(samples)]
    if not len(known):
        return column
    size = float(np.abs(known).max()) or 1.0  # so that no square overflows
    mean, deviation = size * float(np.mean(known / size)), size * float(np.std(known / size))
    least, most = float(known.min()), float(known.max())
    return replace(column, mean=mean, deviation=deviation, least=least, most=most, missing=len(samples) - len(known))


def _columns(design: Design, recording: Recording, headings: Sequence[str]) -> tuple[ColumnSummary, ...]:
    summaries = [ColumnSummary(place, heading) for place, heading in enumerate(headings, 1)]

    def find(column: Column) -> int:
        if isinstance(column, int) and column <= len(headings):
            return column - 1
        if column in headings:
            return headings.index(column)
        summaries.append(ColumnSummary(None, str(column)))
        return len(summaries) - 1

    for (name, column), samples in zip(design.columns.items(), recording.values.T, strict=True):
        role = "output" if name in design.outputs else "control" if name in design.controls else "disturbance"
        place = find(name if isinstance(column, int) and name in headings else column)
        summaries[place] = _measured(replace(summaries[place], name=name, role=role), samples)
    if design.time is not None:
        place = find(design.time)
        summaries[place] = replace(summaries[place], role="time")
    return tuple(summaries)


def _load(design: Design, sources: list[Source], headings: list[str]) -> tuple[Design, Recording]:
    """The recording, with the time column that the headers suggest if none was named."""
    guess = time_heading(headings, list(design.columns.values())) if design.time is None else None
    if guess is None:
        return design, load_recording(design, sources)
    try:
        timed = replace(design, time=guess)
        return timed, load_recording(timed, sources)
    except InputError as error:
        recording = load_recording(design, sources)
        return design, replace(recording, warnings=(f"The column {guess} was not used as the time: {error}",))


def _longest_lag(design: Design, recording: Recording) -> int:
    """The longest lag that leaves two fitted windows for each unknown."""
    lag, signals = 1, len(design.columns)
    while lag < design.lag and FITTED * len(recording.rows(lag + 1)) >= 2 * signals * (lag + 2):
        lag += 1
    if (windows := len(recording.rows(lag))) < (needed := 3 * signals + 4):
        raise InputError(
            f"the recording has {len(recording.values)} rows, which give {windows} windows at lag 1, but holding some "
            f"out needs at least {needed}. Record more samples."
        )
    return lag


def _with_aims(design: Design, recording: Recording) -> Design:
    """An H∞ goal that weighs outputs against effort, whatever their units."""
    deviations = dict(zip(design.columns, np.nan_to_num(np.nanstd(recording.values, axis=0), posinf=0), strict=True))
    aims = [f"{name}[t-1] / {deviations[name] or 1:.3g}" for name in design.outputs]
    aims += [f"{_EFFORT} * {name}[t] / {deviations[name] or 1:.3g}" for name in design.controls]
    return replace(design, goal="hinf", performance=aims, inputs=design.input_names)


def _needs_offset(design: Design, recording: Recording) -> bool:
    away = np.abs(np.nanmean(recording.values, axis=0)) > _OFF_CENTRE * np.nanstd(recording.values, axis=0)
    if not away.any() or away[len(design.outputs) :].any():
        return bool(away.any())
    # Under centred inputs, an output may only have wandered from its true zero, as an integrator's does.
    return best_criterion(replace(design, offset="mean"), recording) < best_criterion(design, recording)
