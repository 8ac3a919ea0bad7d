"""A sheet of an Excel workbook as rows of typed cells."""

import io
import warnings
from collections.abc import Iterator
from datetime import timedelta
from itertools import islice
from pathlib import Path
from typing import Any

from lmigen.base.errors import InputError, suggestion
from lmigen.base.files import read_bytes

from .cells import COMMENT, Cell, Duration, Grid, Row, is_number, trimmed

SUFFIXES = (".xlsx", ".xlsm")
_MAX_PROBED_ROWS = 1000  # rows of each sheet in which to look for numbers


def read_grid(path: Path, sheet: str | None) -> Grid:
    """Read the named sheet, or the only one that holds rows of numbers."""
    content = io.BytesIO(read_bytes(path))
    try:
        from openpyxl import load_workbook
    except ImportError:
        raise InputError(f"reading {path} needs openpyxl. Run pip install openpyxl, or export it as CSV.") from None
    try:
        with warnings.catch_warnings(action="ignore"):  # about styles and extensions, which hold no samples
            pages = {page.title: page for page in load_workbook(content, read_only=True, data_only=True).worksheets}
            rows = list(_rows(pages[_choose(path, pages, sheet)]))
    except (InputError, MemoryError):
        raise
    except Exception:  # on a damaged file the reader raises errors of a dozen kinds
        raise InputError(f"{path} is damaged, or locked by a password. Save it again, or export it as CSV.") from None
    return Grid(path, lambda: iter(rows), "\t", aligned=True)


def _choose(path: Path, pages: dict[str, Any], sheet: str | None) -> str:
    if sheet is not None and sheet not in pages:
        raise InputError(f"{path} has no sheet {sheet}.{suggestion(sheet, pages)} It has {', '.join(pages)}.")
    if sheet is not None or len(pages) == 1:
        return sheet or next(iter(pages))
    numeric = [
        title
        for title, page in pages.items()
        if sum(sum(map(is_number, row.cells)) > 1 for row in islice(_rows(page), _MAX_PROBED_ROWS)) > 1
    ]
    if len(numeric) > 1:
        raise InputError(
            f'{path} has numbers on the sheets {", ".join(numeric)}. Choose one, as in sheet = "{numeric[0]}".'
        )
    return [*numeric, *pages][0]


def _rows(page: Any) -> Iterator[Row]:
    """Yield a sheet's rows. Of several empty ones only the first is given, since a format alone can make a million."""
    page.reset_dimensions()  # some writers declare a wrong size
    last = 0
    for line, values in enumerate(page.iter_rows(values_only=True), 1):
        cells = trimmed([_cell(value) for value in values or ()])
        if cells:
            if line > last + 1:
                yield Row(last + 1, [], 0, "", False)
            text, last = "\t".join(map(str, cells)), line
            yield Row(line, cells, len(cells), text, COMMENT.match(str(cells[0])) is not None)


def _cell(value: object) -> Cell:
    """Convert a cell's value. Dates and times of day become ISO text, which says what they are."""
    if isinstance(value, timedelta):
        return Duration(value.total_seconds())
    if isinstance(value, int | float):
        return int(value) if isinstance(value, bool) else value
    return "" if value is None else " ".join(str(value).replace("\N{MINUS SIGN}", "-").split())
