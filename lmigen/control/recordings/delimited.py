"""Delimited text as rows of cells, as loggers, scripts and spreadsheets write it."""

import csv
import logging
import re
from collections.abc import Iterator
from functools import partial
from itertools import chain
from pathlib import Path

from lmigen.base.files import read_text

from .captures import is_cut, labelled_table, with_labview_times
from .cells import COMMENT, SPACE, Cell, Grid, Row, is_number, trimmed
from .request import DecimalMark

logger = logging.getLogger(__name__)

SEPARATORS = ("\t", ";", "|", ",", SPACE)
_WORD = re.compile(r'"([^"]*)"|(\S+)')
_MAX_PROBED_ROWS = 1000  # lines in which to look for the separator
_MAX_RECORD_LINES = 100  # lines
_MIN_END_ROWS, _MAX_END_ROWS = 6, 20  # with which the last one is compared


def read_grid(path: Path, decimal: DecimalMark | None = None) -> Grid:
    """Read a text file, with the separator under which most cells are numbers."""
    lines = with_labview_times(path, read_text(path).replace("\N{MINUS SIGN}", "-").split("\n"))
    header: list[Row] = []
    if labelled := labelled_table(lines):
        (labels, lines), separator = labelled, "\t"
        header.append(Row(0, [*labels], len(labels), separator.join(labels), False))
    else:
        separator = max(SEPARATORS, key=partial(_numeric_fraction, lines[:_MAX_PROBED_ROWS], decimal))
    logger.info("Reading %s with the separator %r", path, separator)
    lines, notes = _without_cut_end(lines, separator)
    return Grid(path, lambda: chain(header, _converted_rows(lines, separator, decimal)), separator, notes=notes)


def _without_cut_end(lines: list[str], separator: str) -> tuple[list[str], tuple[str, ...]]:
    """Leave out a last line that a stopped capture cut short. Return the lines and a note."""
    end = max((place + 1 for place, line in enumerate(lines[-3:], max(len(lines) - 3, 0)) if line.strip()), default=0)
    rows = [[*map(str, row.cells)] for row in _rows(lines[max(end - _MAX_END_ROWS, 1) : end], separator) if row.cells]
    if len(rows) < _MIN_END_ROWS or not is_cut(rows[-1], rows[:-1], is_terminated=end < len(lines)):
        return lines, ()
    return lines[: end - 1], (f"Line {end}, the last, is cut short and was left out.",)


def _converted_rows(lines: list[str], separator: str, decimal: DecimalMark | None) -> Iterator[Row]:
    """Yield the rows. If the decimal mark is known, their numbers get a decimal point and no thousands separators."""
    for row in _rows(lines, separator):
        yield row._replace(cells=[_with_point(str(cell), decimal) for cell in row.cells]) if decimal else row


def _with_point(cell: str, decimal: DecimalMark) -> str:
    mark, grouping = (".", ",") if decimal == "point" else (",", ".")
    if re.fullmatch(rf"[-+]?[1-9]\d{{0,2}}([{grouping}' \xa0\u202f]\d{{3}})+([{mark}]\d*)?", cell):
        return re.sub(f"[{grouping}' \xa0\u202f]", "", cell).replace(mark, ".")
    if not is_number(cell):
        return cell
    return f"{cell} (which has no decimal {decimal})" if grouping in cell else cell.replace(mark, ".")


def split(line: str, separator: str) -> list[Cell]:
    """Split one line into cells."""
    return trimmed(_record([line], 0, separator)[0])


def _rows(lines: list[str], separator: str) -> Iterator[Row]:
    at = 0
    while at < len(lines):
        line, comment = lines[at], COMMENT.match(lines[at]) is not None
        cells, taken = _record([line], 0, separator) if comment else _record(lines, at, separator)
        if cells and (line.strip() or (separator == "\t" and "\t" in line)):
            size = len(cells)
            yield Row(at + 1, trimmed(cells), size, line if taken == 1 else " ".join(lines[at : at + taken]), comment)
        at += taken


def _record(lines: list[str], at: int, separator: str) -> tuple[list[Cell], int]:
    """Parse the record that begins on a line. Return its cells, and the number of lines that it takes.

    The cells have no quotes, stray spaces or closing comment.
    """
    line = lines[at]
    if '"' not in line:
        if "#" in line:
            line = re.split(r"(?<=\d)\s+#\s", line)[0]
        return [*line.split()] if separator == SPACE else [cell.strip() for cell in line.split(separator)], 1
    if separator == SPACE:
        return [(quoted or bare).strip() for quoted, bare in _WORD.findall(line)], 1
    stream = (lines[number] + "\n" for number in range(at, min(at + _MAX_RECORD_LINES, len(lines))))
    reader = csv.reader(stream, delimiter=separator, skipinitialspace=True)
    try:
        cells = next(reader)
    except csv.Error:
        return [line], 1
    # A quote that is never closed, or a ditto mark, must not swallow the samples below it.
    if reader.line_num > 1 and any(_holds_samples(cell, separator) for cell in cells if "\n" in cell):
        return _record([line], 0, separator)
    return [cell.strip() for cell in cells], reader.line_num


def _holds_samples(cell: str, separator: str) -> bool:
    return any(sum(is_number(part.strip()) for part in line.split(separator)) > 1 for line in cell.split("\n"))


def _numeric_fraction(lines: list[str], decimal: DecimalMark | None, separator: str) -> float:
    """Return the fraction of these lines' cells that are numbers under a separator."""
    converted = _converted_rows(lines, separator, decimal)
    filled = [row.cells for row in converted if not row.comment and re.search(r"\d", row.text)][-200:]
    rows = [cells for cells in filled if len(cells) > 1]
    cells = [cell for row in rows for cell in row if cell]
    return sum(map(is_number, cells)) / len(cells) if cells and 2 * len(rows) >= len(filled) else 0.0
