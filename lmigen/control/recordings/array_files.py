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

MOST_COLUMNS = 64  # of a matrix beside other signals, for each to be listed
MOST_SURVEYED = 50_000_000  # values in an array that is read only to describe it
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
    """Headers name signals by path or by label. Numbers count along the shorter side of the file's one matrix."""

    def __init__(self, path: Path) -> None:
        self.path, self.container = path, Container(path)

    def headings(self) -> list[str]:
        return [heading for heading, _ in self._listed]

    def survey(self) -> tuple[list[Array], tuple[str, ...]]:
        """The samples under each heading, and notes on the rest of the file."""
        columns = []
        for _, signal in self._listed:
            samples = self._samples(signal) if math.prod(signal.entry.shape) <= MOST_SURVEYED else np.zeros(0)
            real = samples.astype(float).ravel() if samples.dtype.kind in "biuf" else np.zeros(0)
            columns.append(np.where(np.isinf(real), np.nan, real))
        signals = {signal.array for _, signal in self._listed}
        rests = {
            "These names stand for: {}.": [f"{h} = {s.path}" for h, s in self._listed if h and h != s.path],
            "The columns with no header are those of {}.": [*{s.array for h, s in self._listed if not h}],
            "Other arrays: {}.": [self._described(name) for name in self._entries if name not in signals],
            "No array of numbers is in: {}." + self._hint: self._unread,
        }
        return columns, tuple(form.format(listing(items)) for form, items in rests.items() if items)

    def table(self, request: Request) -> Table:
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
        """The one array that has several rows and several columns."""
        return self.container.load(self._only([name for name, e in self._entries.items() if _is_matrix(e)], ""))

    def _only(self, matrices: list[str], other_fix: str) -> str:
        if len(matrices) != 1:
            raise InputError(
                f"{self.path} must hold exactly one matrix for this use, but it holds "
                f"{listing(map(self._described, self._entries))}. Save just that one{other_fix}."
            )
        return matrices[0]

    def _find(self, name: str, column: Column) -> _Signal:
        if isinstance(column, int):
            array = self._only(self._matrices, ", or give each signal by the name that lmigen inspect lists")
            signals = _signals(array, self._entries[array])
            return signals[matrix_column(name, column, len(signals), str(self.path))]
        for path in (column, column.strip("/").replace("/", ".")):
            if entry := self.container.find(path):
                return _Signal(path, entry)
            if (part := _COLUMN.fullmatch(path)) and (entry := self.container.find(array := part[1] or part[3])):
                axis, number = (1, int(part[2])) if part[1] else (0, int(part[4]))
                if len(entry.shape) == 2 and 1 <= number <= entry.shape[axis]:
                    return _Signal(array, entry, axis, number)
        if len(labelled := [signal for _, signal in self._listed if signal.label == column]) == 1:
            return labelled[0]
        known = [heading or signal.path for heading, signal in self._listed]
        raise InputError(
            f"{self.path} has no vector {column}.{suggestion(column, known)} It holds {listing(known) or 'none'}. "
            f"A column of a matrix is written log(:,2).{self._hint}"
        )

    def _samples(self, signal: _Signal) -> NDArray[Any]:
        array = self.container.load(signal.array)
        return array if signal.axis is None else array.take(signal.number - 1, signal.axis)

    @cached_property
    def _entries(self) -> dict[str, Entry]:
        if not (entries := self.container.entries()):
            raise InputError(f"{self.path} holds no arrays of numbers. Save plain vectors or a matrix.{self._hint}")
        return entries

    @cached_property
    def _matrices(self) -> list[str]:
        """Those that could be a recording, as a square one could not."""
        return [name for name, entry in self._entries.items() if _is_matrix(entry) and len(set(entry.shape)) > 1]

    @cached_property
    def _listed(self) -> list[tuple[str, _Signal]]:
        """Each signal with its heading. A matrix that numbers refer to comes first, so that they match the list."""
        entries, matrices = self._entries, self._matrices
        vectors = [name for name, entry in entries.items() if 1 < math.prod(entry.shape) in entry.shape]
        longest = max((math.prod(entries[name].shape) for name in vectors), default=0)
        main = matrices[0] if len(matrices) == 1 and math.prod(entries[matrices[0]].shape) > longest else None
        narrow = [name for name in matrices if min(entries[name].shape) <= MOST_COLUMNS]
        narrow = [main] if main and math.prod(entries[main].shape) <= MOST_SURVEYED else narrow
        signals = [signal for name in narrow for signal in _signals(name, entries[name])]
        signals += [_Signal(name, entries[name]) for name in vectors]
        counts = Counter([*entries, *(signal.label for signal in signals)])
        return [
            (
                signal.label if signal.label and counts[signal.label] == 1 else signal.path * (signal.array != main),
                signal,
            )
            for signal in signals
        ]

    @property
    def _unread(self) -> list[str]:
        return [variable for variable in self.container.variables if not self.container.under(variable)]

    @property
    def _hint(self) -> str:
        return f" {OBJECTS_HINT}" if self.path.suffix.lower() == ".mat" and self._unread else ""

    def _described(self, name: str) -> str:
        shape = self._entries[name].shape
        if math.prod(shape) == 1 and (value := self.container.load(name)).dtype.kind in "biuf":
            return f"{name} = {value.item():g}"
        return f"{name} ({' by '.join(map(str, shape))})"


def _is_matrix(entry: Entry) -> bool:
    return len(entry.shape) == 2 and min(entry.shape) > 1


def _signals(name: str, matrix: Entry) -> list[_Signal]:
    """Time runs along the longer side."""
    axis = int(matrix.shape[0] >= matrix.shape[1])
    return [_Signal(name, matrix, axis, number) for number in range(1, matrix.shape[axis] + 1)]
