"""A sheet of an Excel workbook as lines of text, so that one reader finds the header and the rows in both."""

import io
import warnings
from datetime import timedelta
from pathlib import Path

from ..runtime.errors import InputError, suggestion
from ..runtime.files import read_bytes

SUFFIXES = (".xlsx", ".xlsm")
SEPARATOR = "|"


def read_sheet(path: Path, sheet: str | None) -> list[str]:
    """One line for each row of the named sheet, or of the only one that holds rows of numbers."""
    content = io.BytesIO(read_bytes(path))
    try:
        from openpyxl import load_workbook
    except ImportError:
        raise InputError(f"reading {path} needs openpyxl. Run pip install openpyxl, or export it as CSV.") from None
    sheets = {}
    try:
        with warnings.catch_warnings(action="ignore"):  # about styles and extensions, which hold no samples
            book = load_workbook(content, read_only=True, data_only=True)
            for page in book.worksheets:
                if sheet in (None, page.title):
                    page.reset_dimensions()  # some writers declare a wrong size
                    sheets[page.title] = list(page.iter_rows(values_only=True))
    except Exception:  # on a damaged file the reader raises errors of a dozen kinds
        raise InputError(f"{path} is damaged, or locked by a password. Save it again, or export it as CSV.") from None
    if sheet is not None and not sheets:
        titles = book.sheetnames
        raise InputError(f"{path} has no sheet {sheet}.{suggestion(sheet, titles)} It has {', '.join(titles)}.")
    numeric = [title for title, rows in sheets.items() if sum(map(_has_numbers, rows[:1000])) > 1]
    if len(numeric) > 1:
        raise InputError(
            f'{path} has numbers on the sheets {", ".join(numeric)}. Choose one, as in sheet = "{numeric[0]}".'
        )
    rows = sheets[numeric[0]] if numeric else max(sheets.values(), key=len, default=[])
    width = max(map(len, rows), default=0)
    return [SEPARATOR.join([*map(_text, row), *[""] * (width - len(row))]) for row in rows]


def _has_numbers(row: tuple[object, ...]) -> bool:
    return sum(isinstance(cell, int | float) for cell in row) > 1


def _text(cell: object) -> str:
    if isinstance(cell, timedelta):
        cell = cell.total_seconds()
    text = "" if cell is None else " ".join(str(int(cell) if isinstance(cell, bool) else cell).split())
    return '"' + text.replace('"', '""') + '"' if SEPARATOR in text or '"' in text else text
