"""The signals of a file of named arrays: its vectors, and the columns of its matrices."""

import math
import re
from collections import Counter
from dataclasses import replace
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from lmigen.base.arrays import Array
from lmigen.base.containers.container import OBJECTS_HINT, Container
from lmigen.base.containers.tree import Entry
from lmigen.base.errors import InputError, listing, suggestion

from .arrays import matrix_column, to_table
from .request import TIME, Column, Request, Table

MAX_LISTED_COLUMNS = 64  # of a matrix beside other signals, for each to be listed
MAX_SURVEYED_VALUES = 50_000_000  # values in an array that is read only to describe it
_COLUMN = re.compile(r"(.+)\(:, ?(\d{1,9})\)|(.+)\((\d{1,9}), ?:\)")


class _Signal(NamedTuple):
    """An array, or one column or row of it, counted from 1."""

    array: str
    entry: Entry
    axis: int | None = None
    number: int = 0

    @property
    def path(self) -> str:
        return self.array + {None: "", 0: f"({self.number},:)", 1: f"(:,{self.number})"}[self.axis]

    @property
    def label(self) -> str:
        count = 1 if self.axis is None else self.entry.shape[self.axis]
        return self.entry.labels[max(self.number - 1, 0)] if len(self.entry.labels) == count else ""


class ArrayFile:
    """A .mat, .npy, .npz or HDF5 file of signals.

    A header names a signal by its path or its label. A number is a signal's place in the list that `headings`
    gives, which begins with the columns of the file's matrices.
    """

    def __init__(self, path: Path) -> None:
        self.path, self.container = path, Container(path)

    def headings(self) -> list[str]:
        return [heading for heading, _ in self._listed]

    def survey(self) -> tuple[list[Array], tuple[str, ...]]:
        """Return the samples under each heading, and notes on the rest of the file."""
        columns = []
        for _, signal in self._listed:
            samples = self._samples(signal) if math.prod(signal.entry.shape) <= MAX_SURVEYED_VALUES else np.zeros(0)
            real = samples.astype(float).ravel() if samples.dtype.kind in "biuf" else np.zeros(0)
            columns.append(np.where(np.isinf(real), np.nan, real))
        signals = {signal.array for _, signal in self._listed}
        note_items = {
            "These names stand for: {}.": [f"{h} = {s.path}" for h, s in self._listed if h and h != s.path],
            "The columns with no header are those of {}.": [*{s.array for h, s in self._listed if not h}],
            "Other arrays: {}.": [self._described(name) for name in self._entries if name not in signals],
            "No array of numbers is in: {}." + self._hint: self._unread,
        }
        return columns, tuple(form.format(listing(items)) for form, items in note_items.items() if items)

    def table(self, request: Request) -> Table:
        """Read the requested signals."""
        signals = {name: self._find(name, column) for name, column in request.wanted.items()}
        samples = {name: self._samples(signal) for name, signal in signals.items()}
        try:
            table = to_table(samples, request)
        except InputError as error:
            raise InputError(f"{self.path}: {error}") from None
        if TIME not in signals or samples[TIME].dtype.kind in "mM":
            return table
        time = signals[TIME]  # only its own name tells a unit, and not that of a struct above it
        return replace(table, time_label=f"({time.entry.unit})" if time.entry.unit else time.array.rpartition(".")[2])

    def only_matrix(self) -> NDArray[Any]:
        """Load the one array that has several rows and several columns."""
        matrices = [name for name, entry in self._entries.items() if _is_matrix(entry)]
        if len(matrices) != 1:
            raise InputError(
                f"{self.path} must hold exactly one matrix for this use, but it holds "
                f"{listing(map(self._described, self._entries))}. Save just that one."
            )
        return self.container.load(matrices[0])

    def _find(self, name: str, column: Column) -> _Signal:
        if isinstance(column, int):
            signals = self._numbered
            return signals[matrix_column(name, column, len(signals), str(self.path))]
        for path in (column, column.strip("/").replace("/", ".")):
            signal = self._at_path(path)
            if signal:
                return signal
        labelled = [signal for _, signal in self._listed if signal.label == column]
        if len(labelled) == 1:
            return labelled[0]
        known = [heading or signal.path for heading, signal in self._listed]
        raise InputError(
            f"{self.path} has no vector {column}.{suggestion(column, known)} It holds {listing(known) or 'none'}. "
            f"A column of a matrix is written log(:,2).{self._hint}"
        )

    def _at_path(self, path: str) -> _Signal | None:
        """Look up an array, or a column or row of one, written as log(:,2) or log(2,:)."""
        entry = self.container.find(path)
        if entry:
            return _Signal(path, entry)
        match = _COLUMN.fullmatch(path)
        if match is None:
            return None
        array, axis, number = (match[1], 1, int(match[2])) if match[1] else (match[3], 0, int(match[4]))
        entry = self.container.find(array)
        if entry and len(entry.shape) == 2 and 1 <= number <= entry.shape[axis]:
            return _Signal(array, entry, axis, number)
        return None

    def _samples(self, signal: _Signal) -> NDArray[Any]:
        array = self.container.load(signal.array)
        return array if signal.axis is None else array.take(signal.number - 1, signal.axis)

    @cached_property
    def _entries(self) -> dict[str, Entry]:
        entries = self.container.entries()
        if not entries:
            raise InputError(f"{self.path} holds no arrays of numbers. Save plain vectors or a matrix.{self._hint}")
        return entries

    @cached_property
    def _matrices(self) -> list[str]:
        """The matrices that could be a recording, which a square one could not."""
        return [name for name, entry in self._entries.items() if _is_matrix(entry) and len(set(entry.shape)) > 1]

    @cached_property
    def _listed(self) -> list[tuple[str, _Signal]]:
        """Each signal with its heading. A matrix that numbers refer to comes first, so that they match the list."""
        entries = self._entries
        vectors = [name for name, entry in entries.items() if 1 < math.prod(entry.shape) in entry.shape]
        main = self._main_matrix(vectors)
        if main and math.prod(entries[main].shape) <= MAX_SURVEYED_VALUES:
            matrices = [main]
        else:
            matrices = [name for name in self._matrices if min(entries[name].shape) <= MAX_LISTED_COLUMNS]
        signals = [signal for name in matrices for signal in _signals(name, entries[name])]
        signals += [_Signal(name, entries[name]) for name in vectors]
        counts = Counter([*entries, *(signal.label for signal in signals)])

        def heading(signal: _Signal) -> str:
            if signal.label and counts[signal.label] == 1:
                return signal.label
            return "" if signal.array == main else signal.path

        return [(heading(signal), signal) for signal in signals]

    @cached_property
    def _numbered(self) -> list[_Signal]:
        """The signals that numbers refer to: the listed ones, or those of a main matrix that is too large to list."""
        listed = [signal for _, signal in self._listed]
        main = self._main_matrix([signal.array for signal in listed if signal.axis is None])
        if main and not any(signal.array == main for signal in listed):
            return _signals(main, self._entries[main])
        return listed

    def _main_matrix(self, vectors: list[str]) -> str | None:
        """Return the name of the file's only matrix, if that is larger than each of its vectors."""
        if len(self._matrices) != 1:
            return None
        name = self._matrices[0]
        longest = max((math.prod(self._entries[vector].shape) for vector in vectors), default=0)
        return name if math.prod(self._entries[name].shape) > longest else None

    @property
    def _unread(self) -> list[str]:
        return [variable for variable in self.container.variables if not self.container.under(variable)]

    @property
    def _hint(self) -> str:
        return f" {OBJECTS_HINT}" if self.path.suffix.lower() == ".mat" and self._unread else ""

    def _described(self, name: str) -> str:
        shape = self._entries[name].shape
        if math.prod(shape) == 1:
            value = self.container.load(name)
            if value.dtype.kind in "biuf":
                return f"{name} = {value.item():g}"
        return f"{name} ({' by '.join(map(str, shape))})"


def _is_matrix(entry: Entry) -> bool:
    return len(entry.shape) == 2 and min(entry.shape) > 1


def _signals(name: str, matrix: Entry) -> list[_Signal]:
    """Split a matrix into signals. Time runs along its longer side."""
    axis = 1 if matrix.shape[0] >= matrix.shape[1] else 0
    return [_Signal(name, matrix, axis, number) for number in range(1, matrix.shape[axis] + 1)]
