"""A sheet of an Excel workbook as rows of typed cells."""

import io
import warnings
from collections.abc import Callable, Iterator
from datetime import timedelta
from functools import cache
from itertools import islice
from pathlib import Path
from typing import Any

from lmigen.base.errors import InputError, suggestion
from lmigen.base.files import read_bytes

from .cells import COMMENT, UNCALCULATED, Cell, Duration, Grid, Row, is_number, trimmed

SUFFIXES = (".xlsx", ".xlsm")
_DAY = 86400
_MAX_CLOCK_DAYS = 366  # a smaller serial number is a time with no date, and no day in 1900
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
            book = load_workbook(content, read_only=True, data_only=True)
            book._date_formats = set()  # openpyxl would round times to milliseconds, so `_cell` converts them
            pages = {page.title: page for page in book.worksheets}
            title = _choose(path, pages, sheet)
            formulas = cache(lambda: _formula_cells(load_workbook(content, read_only=True)[title]))
            rows = list(_rows(pages[title], formulas))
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
        if sum(sum(map(is_number, row.cells)) > 1 for row in islice(_rows(page, set), _MAX_PROBED_ROWS)) > 1
    ]
    if len(numeric) > 1:
        raise InputError(
            f'{path} has numbers on the sheets {", ".join(numeric)}. Choose one, as in sheet = "{numeric[0]}".'
        )
    return [*numeric, *pages][0]


def _rows(page: Any, formulas: Callable[[], set[tuple[int, int]]]) -> Iterator[Row]:
    """Yield a sheet's rows. Of several empty ones only the first is given, since a format alone can make a million.

    `formulas` gives the row and column of each formula. It reads the sheet again, so it is called only if needed.
    """
    page.reset_dimensions()  # some writers declare a wrong size
    last = 0
    for line, stored in enumerate(page.iter_rows(), 1):
        cells = trimmed([_cell(cell, formulas) for cell in stored or ()])
        if cells:
            if line > last + 1:
                yield Row(last + 1, [], 0, "", False)
            text, last = "\t".join(map(str, cells)), line
            yield Row(line, cells, len(cells), text, COMMENT.match(str(cells[0])) is not None)


def _formula_cells(page: Any) -> set[tuple[int, int]]:
    page.reset_dimensions()
    return {(cell.row, cell.column) for row in page.iter_rows() for cell in row or () if cell.data_type == "f"}


def _cell(cell: Any, formulas: Callable[[], set[tuple[int, int]]]) -> Cell:
    """Convert a cell's value. Dates and times of day become text, which says what they are."""
    value = cell.value
    if value is None:
        is_stored = hasattr(cell, "row") and cell.data_type == "n"  # a formula that gave "" has the type of text
        return UNCALCULATED if is_stored and (cell.row, cell.column) in formulas() else ""
    if isinstance(value, bool):
        return int(value)
    if isinstance(value, timedelta):
        return Duration(value.total_seconds())
    if isinstance(value, int | float):
        return _time(value, cell) if _is_time_format(cell.number_format) else value
    return " ".join(str(value).replace("\N{MINUS SIGN}", "-").split())


@cache
def _is_time_format(number_format: str) -> bool:
    from openpyxl.styles.numbers import is_date_format

    return is_date_format(number_format)


def _time(days: float, cell: Any) -> Cell:
    """Convert a serial number of days to a duration, a clock reading or a date, with all its digits."""
    from openpyxl.styles.numbers import is_timedelta_format

    if is_timedelta_format(cell.number_format) or days < 0:
        return Duration(days * _DAY)
    if days < _MAX_CLOCK_DAYS:
        minutes, nanoseconds = divmod(round(days * _DAY * 10**9), 60 * 10**9)
        return f"{minutes // 60:02}:{minutes % 60:02}:{nanoseconds / 10**9:012.9f}"
    try:
        return str(cell.parent.parent.epoch + timedelta(days=days))
    except OverflowError:
        return "#VALUE!"
