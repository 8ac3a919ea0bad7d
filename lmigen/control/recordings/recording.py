"""The samples of named signals, from one experiment or from several."""

import logging
import os
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from lmigen.base.arrays import Array
from lmigen.base.errors import InputError

from .clock import evenly_spaced, read_spacing
from .request import Request
from .sources import Source, read_table

logger = logging.getLogger(__name__)

Data = Source | Sequence[Source]
Rows = NDArray[np.intp]

# Sample times that differ by less than this fraction count as the same.
_SAMPLE_TIME_RTOL = 0.02


@dataclass(frozen=True, eq=False)
class Recording:
    """The experiments one after another, in the user's units.

    Attributes
    ----------
    names, values
        The signals, and their samples with one column each. A missing value is NaN.
    breaks
        The rows that do not follow the row before: each begins an experiment, or ends a gap in time.
    sample_time
        Seconds between samples: the one that was given, or else the time column's.
    notes, warnings
        Sentences on how it was read, and on what looks wrong.
    """

    names: tuple[str, ...]
    values: Array
    breaks: tuple[int, ...] = ()
    sample_time: float | None = None
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()

    def rows(self, lag: int) -> Rows:
        """Return the rows that end a regression row: with the `lag` before them, complete and consecutive."""
        rows = np.arange(len(self.values))
        starts = np.where(np.isnan(self.values).any(axis=1), rows + 1, 0)
        breaks = np.array(self.breaks, int)
        starts[breaks] = np.maximum(starts[breaks], breaks)
        return rows[rows - np.maximum.accumulate(starts) >= min(lag, len(rows))]

    def segments(self) -> list[slice]:
        """Return the segments of the recording: its runs of complete, consecutive rows."""
        complete, continued = self.rows(0), self.rows(1)
        firsts, lasts = (np.setdiff1d(complete, continued - back, assume_unique=True) for back in (0, 1))
        return [slice(int(first), int(last) + 1) for first, last in zip(firsts, lasts, strict=True)]


def experiments(data: Data | None) -> list[Source]:
    """List one source for each experiment."""
    if data is None or (isinstance(data, list | tuple) and not data):
        raise InputError("there is no recording. Set file under [data], or pass one.")
    return list(data) if isinstance(data, Sequence) and not isinstance(data, str) else [data]


def read_recording(data: Data | None, request: Request, sample_time: float | None = None) -> Recording:
    """Read the requested columns of each experiment. A given `sample_time` overrules the time column's."""
    sources = experiments(data)
    parts: list[Array] = []
    breaks: list[int] = []
    notes: list[str] = []
    warnings: list[str] = []
    steps: dict[str, float] = {}
    for number, source in enumerate(sources, 1):
        label = "the recording" if len(sources) == 1 else f"experiment {number}"
        try:
            table = read_table(source, request)
        except InputError as error:
            if len(sources) == 1 or isinstance(source, str | os.PathLike):
                raise
            raise InputError(f"{label}: {error}") from None
        if request.time is not None:
            table = evenly_spaced(table, label, request.resample)
        first = sum(map(len, parts))
        if first and len(table.values):
            breaks.append(first)
        notes += table.notes
        values = table.values[:, : len(request.columns)]
        if request.time is not None:
            spacing = read_spacing(table, label, overruled=sample_time is not None)
            steps[label] = spacing.sample_time
            breaks += [first + row for row in spacing.breaks]
            notes += spacing.notes
            warnings += spacing.warnings
            values[np.isnan(table.values[:, -1])] = np.nan
        incomplete = np.flatnonzero(np.isnan(values).any(axis=1))
        logger.info("Read %d rows of %s, of which %d are incomplete", len(values), label, len(incomplete))
        if len(incomplete):
            notes.append(
                f"Values are missing in {len(incomplete):,} of the {len(values):,} rows of {label}, first at "
                f"{table.place(incomplete[0])}. The regression rows that hold them were dropped."
            )
        _refuse_repeat(values, parts)
        parts.append(values)
    if len(parts) > 1:
        notes.append(f"{len(parts)} experiments were combined, with no regression row across their joins.")
    sample_time = _sample_time(sample_time, steps, warnings)
    joined = parts[0] if len(parts) == 1 else np.vstack(parts)
    unique_notes = tuple(dict.fromkeys(notes))
    return Recording(tuple(request.columns), joined, tuple(breaks), sample_time, unique_notes, tuple(warnings))


def _refuse_repeat(values: Array, earlier: list[Array]) -> None:
    for number, part in enumerate(earlier, 1):
        if np.array_equal(part, values, equal_nan=True):
            raise InputError(
                f"experiments {number} and {len(earlier) + 1} hold the same samples, which would count as twice "
                "the evidence. Remove one."
            )


def _sample_time(given: float | None, steps: dict[str, float], warnings: list[str]) -> float | None:
    """Reconcile the given sample time with each experiment's, and add to `warnings` if they differ."""
    if not steps:
        return given
    if max(steps.values()) > (1 + _SAMPLE_TIME_RTOL) * min(steps.values()):
        listed = ", ".join(f"{step:.4g} s in {label}" for label, step in steps.items())
        raise InputError(f"the sample times differ: {listed}. Resample the experiments to one rate.")
    found = float(f"{np.mean(list(steps.values())):.6g}")
    if given is not None and abs(found / given - 1) > _SAMPLE_TIME_RTOL:
        warnings.append(
            f"The time column has steps of {found:.4g}, but sample_time is {given:g} s, which was used. "
            "Correct it, unless the column is not in seconds."
        )
    return given or found
