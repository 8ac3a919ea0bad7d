"""The samples of a design's signals, from a file or from arrays."""

import os
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..runtime.errors import InputError, suggestion
from ..runtime.module import Array
from .array_files import SUFFIXES, only_matrix, read_arrays
from .delimited import read_columns
from .design import Design

Data = str | os.PathLike[str] | Mapping[str, ArrayLike]

_UNREADABLE = (".xlsx", ".xls", ".ods", ".h5", ".parquet", ".zip", ".gz")


@dataclass(frozen=True, eq=False)
class Recording:
    """One row for each sample, and one column for each of `Design.columns`, in the user's units."""

    values: Array
    notes: tuple[str, ...] = ()


def load_recording(design: Design, data: Data | None = None) -> Recording:
    """The design's signals from `data`, or from the design's own file."""
    source = design.file if data is None else data
    if source is None:
        raise InputError("there is no recording. Set file under [data], or pass one.")
    if isinstance(source, str | os.PathLike):
        path = Path(source)
        if path.suffix.lower() in _UNREADABLE:
            raise InputError(f"{path}: {path.suffix} files cannot be read. Export the recording as CSV.")
        if path.suffix.lower() in SUFFIXES:
            return Recording(_from_array_file(path, design.columns))
        values, notes = read_columns(path, design.columns)
        return Recording(values, tuple(notes))
    if not hasattr(source, "keys"):
        raise InputError(
            f"the recording must be a path or a mapping from name to samples, but it is a {type(source).__name__}. "
            f"Pass a dict with the keys {', '.join(design.columns)}."
        )
    return Recording(_from_arrays(source, design.columns))


def _from_array_file(path: Path, columns: Mapping[str, str | int]) -> Array:
    """Headers name the file's vectors, and numbers count along the shorter side of its one matrix."""
    arrays = read_arrays(path)
    signals = {}
    for name, column in columns.items():
        if isinstance(column, int):
            matrix = only_matrix(path, arrays)
            by_signal = matrix.T if len(matrix) >= matrix.shape[1] else matrix
            if column > len(by_signal):
                raise InputError(f"{name} is column {column}, but {path} has {len(by_signal)}. Count from 1.")
            signals[name] = by_signal[column - 1]
        elif column in arrays:
            signals[name] = arrays[column]
        else:
            raise InputError(
                f"{path} has no vector {column}.{suggestion(column, arrays)} It holds {', '.join(arrays)}. "
                f"To read a column of a matrix, give its number, as in {{ {name} = 1 }}."
            )
    return _from_arrays(signals, {name: name for name in columns})


def _from_arrays(arrays: Mapping[Any, Any], columns: Mapping[str, str | int]) -> Array:
    keys = list(arrays.keys())
    by_header = all(isinstance(column, str) and column in keys for column in columns.values())
    signals = {}
    for name, column in columns.items():
        key = column if by_header else name
        if key not in keys:
            known = [str(key) for key in keys]
            raise InputError(f"the recording has no {name}.{suggestion(name, known)} It has {', '.join(known)}.")
        signals[name] = _samples(name, arrays[key])
    if len({len(samples) for samples in signals.values()}) > 1:
        lengths = ", ".join(f"{name} has {len(samples)}" for name, samples in signals.items())
        raise InputError(f"the signals differ in length: {lengths} samples. Give them over the same times.")
    return np.column_stack(list(signals.values()))


def _samples(name: str, given: Any) -> Array:
    try:
        samples = np.asarray(given)
    except ValueError:
        raise InputError(f"{name} has rows of unequal length. Give one number for each sample.") from None
    if samples.dtype.kind not in "biuf":
        raise InputError(f"{name} must hold real numbers, but its type is {samples.dtype}. Convert it to float.")
    if samples.ndim == 0 or samples.size not in samples.shape:
        raise InputError(f"{name} has the shape {samples.shape}. Give each signal as a vector with its own name.")
    bad = np.flatnonzero(~np.isfinite(samples) | np.ma.getmaskarray(given if np.ma.isMA(given) else samples))
    if len(bad):
        raise InputError(
            f"{name} is missing or infinite at index {bad[0]}. Fill it in, or use the samples on one side of it."
        )
    return samples.astype(float).ravel()
