"""Rows that are not evenly spaced in time: reordering, a coarse clock, resampling, and readings that are held."""

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from lmigen.base.arrays import Array
from lmigen.base.errors import InputError
from lmigen.base.memory import require_bytes

from .request import Table

MIN_TICKS = 5  # of a coarse clock, for its rate to be measured
MIN_HELD_READINGS = 20
MIN_HELD_FRACTION = 0.9  # of the readings, that last within a row of the usual count
MIN_CHANGE_SIZES = 4  # a quantised signal that moves slowly also stands still, but then changes by one step


def in_time_order(table: Table, source: str) -> Table:
    """Put the oldest row first, where the times fall throughout or where sorting makes them evenly spaced.

    A clock that starts again is left alone: that is another experiment.
    """
    times = table.values[:, -1]
    steps = np.diff(times[np.isfinite(times)])
    falling = np.sum(steps < 0)
    if not falling:
        return table
    if falling > 3 * np.sum(steps > 0):
        return _reordered(table, np.arange(len(times))[::-1], f"The newest row of {source} comes first")
    order = np.argsort(times, kind="stable")
    sorted_steps = np.diff(times[order])
    if (sorted_steps > 0).all() and _irregular(sorted_steps).sum() < _irregular(steps).sum():
        return _reordered(table, order, f"The rows of {source} are out of order")
    return table


def _irregular(steps: Array) -> Array:
    usual = np.quantile(abs(steps), 0.5, method="lower")
    return np.asarray(abs(steps - usual) >= usual / 2)


def _reordered(table: Table, order: NDArray[np.intp], cause: str) -> Table:
    lines = None if table.lines is None else table.lines[order]
    note = f"{cause}, so they were read from the oldest to the newest."
    return replace(table, values=table.values[order], lines=lines, notes=(*table.notes, note))


def with_coarse_clock_smoothed(table: Table, source: str) -> Table:
    """Replace the stamps of a clock that ticks more slowly than the samples come, by the line through them.

    That is done only if stamps repeat, and no stamp is further from the line than the clock's tick explains.
    """
    times = table.values[:, -1]
    steps = np.diff(times)
    ticks = steps[steps != 0]
    if not (MIN_TICKS <= len(ticks) < len(steps) and (ticks > 0).all()):
        return table
    rows = np.arange(len(times))
    step, start = np.polyfit(rows, times - times[0], 1)
    line = start + step * rows
    if not (step < ticks.min() and np.ptp(times - times[0] - line) <= ticks.min() + step / 2):
        return table
    note = f"The clock of {source} is coarser than its sampling, so the rows were taken as evenly spaced."
    return replace(table, values=np.column_stack([table.values[:, :-1], times[0] + line]), notes=(*table.notes, note))


def resampled(table: Table, step: float, source: str) -> Table:
    """Resample at this step, in the time column's unit, with each value held until it is logged again.

    That is the meaning of a log that is written on change, where an empty cell is a value that did not change.
    """
    values = table.values[np.isfinite(table.values[:, -1])]
    times = values[:, -1]
    if len(times) < 2 or (np.diff(times) < 0).any():
        raise InputError(f"the time in {source} runs backwards, so it cannot be resampled. Split the file there.")
    count = int((times[-1] - times[0]) / step + 1e-6) + 1
    require_bytes(32.0 * count * values.shape[1], f"{source}, resampled to {count:,} rows,", "Resample it more slowly.")
    grid = times[0] + step * np.arange(count)
    columns = []
    for signal in values[:, :-1].T:
        logged = ~np.isnan(signal)
        latest = np.searchsorted(times[logged], grid + 1e-6 * step, side="right")
        columns.append(np.r_[np.nan, signal[logged]][latest])
    held = np.column_stack([*columns, grid])
    held = held[~np.isnan(held).any(axis=1)]  # the rows before each signal has been logged
    note = f"The {len(times):,} rows of {source} were resampled to {len(held):,}, holding each value until the next."
    return replace(table, values=held, lines=None, notes=(*table.notes, note))


def hold_length(samples: Array) -> int:
    """Count the rows that each reading lasts. That is over 1 for a transmitter that is slower than the log."""
    known = samples[~np.isnan(samples)]
    changes = np.diff(known)
    lengths = np.diff(np.flatnonzero(changes))
    if len(lengths) < MIN_HELD_READINGS:
        return 1
    sizes = abs(changes[changes != 0])
    if len(np.unique(np.round(sizes / sizes.min()))) < MIN_CHANGE_SIZES:
        return 1
    usual = int(np.median(lengths))
    # A reading that happens to equal the last one lasts a multiple of the usual count.
    fits = (lengths >= 2) & ((abs(lengths - usual) <= 1) | (lengths % usual == 0))
    return usual if fits.mean() >= MIN_HELD_FRACTION else 1
