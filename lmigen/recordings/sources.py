"""The choice of a reader for one experiment."""

import os
from collections import Counter
from pathlib import Path
from typing import Any, Protocol

import numpy as np

from ..runtime.errors import InputError
from ..runtime.files import read_text
from ..runtime.module import Array
from . import array_files, arrays, delimited, workbook
from .request import Request, Table

_UNREADABLE = (".xls", ".xlsb", ".ods", ".numbers", ".parquet", ".zip", ".gz")


class Keyed(Protocol):
    """Samples by name: a mapping or a data frame."""

    def keys(self) -> Any: ...

    def __getitem__(self, key: Any, /) -> Any: ...


Source = str | os.PathLike[str] | Keyed | Array


def read_table(source: Source, request: Request) -> Table:
    """The requested columns of one experiment."""
    if isinstance(source, np.ndarray) and source.dtype.names is None:
        return arrays.from_matrix(source, request)
    if not isinstance(source, str | os.PathLike):
        return arrays.from_mapping(_keyed(source), request)
    path = Path(source)
    if path.suffix.lower() in array_files.SUFFIXES:
        return arrays.from_file(path, request)
    return delimited.read_columns(_layout(path, request.sheet), request)


def read_headings(source: Source, sheet: str | None) -> list[str]:
    """The header of each column, which is empty where there is none."""
    if isinstance(source, np.ndarray) and source.dtype.names is None:
        return [""] * min(source.shape, default=0)
    if not isinstance(source, str | os.PathLike):
        return [key if isinstance(key, str) else "" for key in list(_keyed(source).keys())]
    path = Path(source)
    if path.suffix.lower() in array_files.SUFFIXES:
        return arrays.file_headings(path)
    return _layout(path, sheet).headings()


def read_all(source: Source, headings: list[str], sheet: str | None) -> list[Array]:
    """The samples under each of these headers, with NaN for all that is no number."""
    counts = Counter(headings)
    columns = {
        f"column {place}": heading if heading and counts[heading] == 1 else place
        for place, heading in enumerate(headings, 1)
    }
    return list(read_table(source, Request(columns=columns, sheet=sheet, drop=True, lenient=True)).values.T)


def _keyed(source: Any) -> Keyed:
    if isinstance(source, np.ndarray):
        return {name: source[name] for name in source.dtype.names or ()}
    if not hasattr(source, "keys"):
        raise InputError(
            f"the recording must be a path, a mapping from name to samples, a data frame or a matrix, but it is "
            f"a {type(source).__name__}. Pass one of those, or a list of them for several experiments."
        )
    return source


def _layout(path: Path, sheet: str | None) -> delimited.Layout:
    if path.suffix.lower() in _UNREADABLE:
        raise InputError(f"{path}: {path.suffix} files cannot be read. Export the recording as CSV or .xlsx.")
    if path.suffix.lower() in workbook.SUFFIXES:
        return delimited.Layout(path, workbook.read_sheet(path, sheet), (workbook.SEPARATOR,))
    return delimited.Layout(path, read_text(path).split("\n"))
