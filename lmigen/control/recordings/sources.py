"""The choice of a reader for one experiment."""

import os
from collections import Counter
from dataclasses import replace
from pathlib import Path
from typing import Any, Protocol

import numpy as np

from lmigen.base.arrays import Array
from lmigen.base.containers.container import is_container
from lmigen.base.errors import InputError

from . import arrays, delimited, workbook
from .array_files import ArrayFile
from .columns import read_columns
from .layout import Layout
from .request import Request, Table

_UNREADABLE = (".xls", ".xlsb", ".ods", ".numbers", ".parquet", ".tdms", ".mf4", ".zip", ".gz")


class Keyed(Protocol):
    """Samples by name: a mapping or a data frame."""

    def keys(self) -> Any: ...

    def __getitem__(self, key: Any, /) -> Any: ...


Source = str | os.PathLike[str] | Keyed | Array


def read_table(source: Source, request: Request) -> Table:
    """Read the requested columns of one experiment."""
    if isinstance(source, np.ndarray) and source.dtype.names is None:
        return arrays.from_matrix(source, request)
    if not isinstance(source, str | os.PathLike):
        return arrays.from_mapping(_keyed(source), request)
    file = _open(Path(source), request)
    return file.table(request) if isinstance(file, ArrayFile) else read_columns(file, request)


def read_headings(source: Source, request: Request) -> list[str]:
    """Read the header of each column, which is empty where there is none."""
    if isinstance(source, np.ndarray) and source.dtype.names is None:
        return [""] * min(source.shape, default=0)
    if not isinstance(source, str | os.PathLike):
        return [key if isinstance(key, str) else "" for key in list(_keyed(source).keys())]
    return _open(Path(source), request).headings()


def read_all(sources: list[Source], headings: list[str], request: Request) -> tuple[list[Array], tuple[str, ...]]:
    """Read the samples under each of the first source's headers, with NaN for text. Return them with notes."""
    counts = Counter(headings)
    columns = {
        f"column {place}": heading if heading and counts[heading] == 1 else place
        for place, heading in enumerate(headings, 1)
    }
    request = replace(request, columns=columns, drop=True, lenient=True)
    parts, notes = zip(*(_survey(source, headings, request) for source in sources), strict=True)
    return [np.concatenate(pieces) for pieces in zip(*parts, strict=True)], notes[0]


def _survey(source: Source, headings: list[str], request: Request) -> tuple[list[Array], tuple[str, ...]]:
    file = _open(Path(source), request) if isinstance(source, str | os.PathLike) else None
    if isinstance(file, ArrayFile) and file.headings() == headings:
        return file.survey()
    table = read_columns(file, request) if isinstance(file, Layout) else read_table(source, request)
    return list(table.values.T), table.notes


def _keyed(source: Any) -> Keyed:
    if isinstance(source, np.ndarray):
        return {name: source[name] for name in source.dtype.names or ()}
    if not hasattr(source, "keys"):
        raise InputError(
            f"the recording must be a path, a mapping from name to samples, a data frame or a matrix, but it is "
            f"a {type(source).__name__}. Pass one of those, or a list of them for several experiments."
        )
    return source


def _open(path: Path, request: Request) -> Layout | ArrayFile:
    if path.suffix.lower() in _UNREADABLE:
        raise InputError(f"{path}: {path.suffix} files cannot be read. Export the recording as CSV or .xlsx.")
    if path.suffix.lower() in workbook.SUFFIXES:
        return Layout(workbook.read_grid(path, request.sheet))
    return ArrayFile(path) if is_container(path) else Layout(delimited.read_grid(path, request.decimal))
