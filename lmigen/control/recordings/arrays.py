"""Columns from arrays: a mapping, a data frame or a matrix."""

from collections.abc import Collection, Mapping
from typing import Any

import numpy as np

from lmigen.base.arrays import Array
from lmigen.base.errors import InputError, suggestion

from .clock import Stamps
from .request import DROP_HINT, TIME, Column, Request, Table


def from_matrix(matrix: Any, request: Request) -> Table:
    """Read signals from a matrix. Column numbers count along its shorter side."""
    numbers = {name: column for name, column in request.wanted.items() if isinstance(column, int)}
    if matrix.ndim != 2 or len(numbers) < len(request.wanted):
        raise InputError(
            "an array as the recording must be a matrix, with each signal given by its column number. "
            f"Or pass a mapping with the keys {', '.join(request.columns)}."
        )
    by_signal = matrix.T if len(matrix) >= matrix.shape[1] else matrix
    places = {name: matrix_column(name, column, len(by_signal), "the matrix") for name, column in numbers.items()}
    return to_table({name: by_signal[place] for name, place in places.items()}, request)


def from_mapping(arrays: Any, request: Request) -> Table:
    """Read signals from a mapping or a data frame, whose keys are the headers or else the signals' names."""
    keys, columns = dict.fromkeys(arrays.keys()), request.columns
    by_header = all(isinstance(column, str) and column in keys for column in columns.values())
    by_name = not by_header and all(name in keys for name in columns)
    signals = {}
    for name, column in request.wanted.items():
        key = name if by_name and name != TIME else column
        signals[name] = _look_up(arrays, keys, name, key)
    return to_table(signals, request)


def _look_up(arrays: Any, keys: Collection[Any], name: str, key: Column) -> Any:
    """Find a signal by its key or, failing that, its name. A number is a place among the keys, from 1."""
    is_frame = hasattr(arrays, "iloc") and arrays.ndim == 2
    if isinstance(key, int) and is_frame:
        return arrays.iloc[:, matrix_column(name, key, arrays.shape[1], "the data frame")]
    if isinstance(key, str) and key in keys:
        return arrays[key]
    if name == TIME and is_frame and key in (arrays.index.name, "index"):
        return arrays.index
    if name in keys:
        return arrays[name]
    if isinstance(key, int):
        return arrays[list(keys)[matrix_column(name, key, len(keys), "the recording")]]
    known = [str(each) for each in keys]
    lacking = key if name == TIME else name
    raise InputError(f"the recording has no {lacking}.{suggestion(str(lacking), known)} It has {', '.join(known)}.")


def matrix_column(name: str, column: int, count: int, source: str) -> int:
    """Convert a column number from 1 to an index, after a check against the `count` of columns."""
    if column > count:
        raise InputError(f"{name} is column {column}, but {source} has {count}. Count from 1.")
    return column - 1


def to_table(given: Mapping[str, Any], request: Request) -> Table:
    """Check that the signals are vectors of one length, and put them side by side."""
    signals, stamps = {}, Stamps(request.time if isinstance(request.time, str) else "")
    for name, values in given.items():
        try:
            samples = _array(name, values)
            if name == TIME and samples.dtype.kind not in "biuf":
                samples = _seconds(samples, stamps)
            signals[name] = _samples(name, samples, drop=request.drop)
        except InputError:
            if not request.lenient:
                raise
    if len({len(samples) for samples in signals.values()}) > 1:
        lengths = ", ".join(f"{name} has {len(samples)}" for name, samples in signals.items())
        raise InputError(f"the signals differ in length: {lengths} samples. Give them over the same times.")
    blank = np.full(max(map(len, signals.values()), default=0), np.nan)
    values = np.column_stack([signals.get(name, blank) for name in given])
    return Table(values, time_label=stamps.label)


def _array(name: str, given: Any) -> Any:
    """Convert to a plain array, with NaN for what numpy masks or pandas calls missing."""
    numeric = getattr(getattr(given, "dtype", None), "kind", "O") in "biuf"
    if numeric and np.ma.isMA(given):
        return np.ma.filled(given.astype(float), np.nan)
    if numeric and hasattr(given, "isna"):
        return given.to_numpy(dtype=float, na_value=np.nan)
    try:
        samples = np.asarray(given)
    except ValueError:
        raise InputError(f"{name} has rows of unequal length. Give one number for each sample.") from None
    plain = samples.dtype.kind == "O" and all(isinstance(value, int | float | None) for value in samples.flat)
    return samples.astype(float) if plain else samples


def _seconds(times: Any, stamps: Stamps) -> Array:
    """Convert dates, durations or time stamps in text to seconds."""
    stamps.label = "(s)"
    if times.dtype.kind in "mM":
        known = times[~np.isnat(times)]
        return (times - known[0]) / np.timedelta64(1, "s") if len(known) else np.full(times.shape, np.nan)
    texts = (time.total_seconds() if hasattr(time, "total_seconds") else str(time) for time in times.flat)
    return np.array([stamps.seconds(text) if isinstance(text, str) else text for text in texts], float)


def _samples(name: str, samples: Any, *, drop: bool) -> Array:
    if samples.dtype.kind not in "biuf":
        raise InputError(f"{name} must hold real numbers, but its type is {samples.dtype}. Convert it to float.")
    if samples.ndim == 0 or samples.size not in samples.shape:
        raise InputError(f"{name} has the shape {samples.shape}. Give each signal as a vector with its own name.")
    samples = samples.astype(float).ravel()
    infinite, missing = np.flatnonzero(np.isinf(samples)), np.flatnonzero(np.isnan(samples))
    if len(infinite):
        raise InputError(f"{name} is infinite at index {infinite[0]}. Correct it, or mark it as missing with NaN.")
    if not drop and len(missing):
        raise InputError(f"{name} is missing at index {missing[0]}. Fill it in, {DROP_HINT}.")
    return samples
