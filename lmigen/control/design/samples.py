"""Loading the recording that a design names, with its selection of rows and its decimation."""

from dataclasses import replace

import numpy as np

from lmigen.base.errors import InputError
from lmigen.control.recordings.recording import Data, Recording, read_recording
from lmigen.control.recordings.request import Request
from lmigen.control.recordings.timing import hold_length

from .design import Design


def load_recording(design: Design, data: Data | None = None) -> Recording:
    """Read the design's signals from `data`, or from the design's own files."""
    request = Request(
        columns=design.columns,
        time=design.time,
        sheet=design.sheet,
        decimal=design.decimal,
        resample=design.resample,
        drop=design.missing == "drop" or design.resample is not None,
    )
    recording = read_recording(design.file if data is None else data, request, design.sample_time)
    if design.rows:
        recording = _between(recording, *design.rows)
    if design.decimate:
        return _decimated(recording, design.decimate, len(design.outputs))
    if held := held_output(design, recording):
        name, rows = held
        warning = (
            f"{name} changes only once in {rows} rows, as a slow transmitter's reading does, but the model takes each "
            f"row as a new sample. Set decimate = {rows} under [data]."
        )
        return replace(recording, warnings=(*recording.warnings, warning))
    return recording


def held_output(design: Design, recording: Recording) -> tuple[str, int] | None:
    """Find the output whose readings are repeated for the most rows. Return it with that count, or None."""
    if design.resample:
        return None
    rows, name = max((hold_length(recording.values[:, place]), name) for place, name in enumerate(design.outputs))
    return (name, rows) if rows > 1 else None


def _between(recording: Recording, first: int, last: int) -> Recording:
    rows = len(recording.values)
    if last > rows:
        raise InputError(f"rows ends at {last}, but the recording has only {rows} rows. End it there or before.")
    return replace(
        recording,
        values=recording.values[first - 1 : last],
        breaks=tuple(row - first + 1 for row in recording.breaks if first <= row < last),
        notes=(*recording.notes, f"Only rows {first:,} to {last:,} of {rows:,} were used."),
    )


def _decimated(recording: Recording, factor: int, outputs: int) -> Recording:
    """Downsample as a slower loop would: sample each output, and average each input over its hold interval."""
    parts = []
    for span in recording.segments():
        count = (span.stop - span.start) // factor
        if count:
            blocks = recording.values[span][: count * factor].reshape(count, factor, -1)
            parts.append(np.hstack([blocks[:, 0, :outputs], blocks[:, :, outputs:].mean(axis=1)]))
    if not parts:
        raise InputError(f"decimate = {factor} leaves no row of the recording. Lower it.")
    note = (
        f"One row in {factor} was kept, with each input averaged up to the next, and the controller runs at that "
        "slower rate. This is exact only where the inputs hold still between the kept rows."
    )
    return replace(
        recording,
        values=np.vstack(parts),
        breaks=tuple(np.cumsum([len(part) for part in parts[:-1]], dtype=int).tolist()),
        sample_time=recording.sample_time and factor * recording.sample_time,
        notes=(*recording.notes, note),
    )
