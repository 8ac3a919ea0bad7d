"""Reading columns of numbers from delimited text, as loggers, scripts and spreadsheets write it."""

import csv
import math
import re
import unicodedata
from array import array
from collections import Counter
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ..runtime.errors import InputError, suggestion
from .clock import Stamps
from .request import DROP_HINT, TIME, Request, Table

_SPACE = " "
_SEPARATORS = ("\t", ";", "|", ",", _SPACE)
_COMMENT = re.compile(r"\s*(#(?![A-Z/0]+[!?]|N/A)|%|//|```)+")  # but not a spreadsheet's #N/A or #DIV/0!
_WORD = re.compile(r'"([^"]*)"|(\S+)')
_NUMBER = re.compile(r"[-+]?(\d+[.,]?\d*|[.,]\d+)([eEdD][-+]?\d+)?")
_MAYBE_THOUSANDS = re.compile(r"[-+]?[1-9]\d{0,2},\d{3}")
_MISSING = {"", "nan", "-nan", "na", "n/a", "#n/a", "null", "none", "-", "--", "?"}
_HEAD = 500  # lines in which to look for the header and for the first row


class _Row(NamedTuple):
    line: int
    cells: list[str]


def read_columns(layout: "Layout", request: Request) -> Table:
    """The columns with these headers or numbers, side by side."""
    return _Reader(layout, request).table()


def _split(line: str, separator: str) -> list[str]:
    """A line's cells, without quotes, stray spaces, a closing comment, or empty cells at the end."""
    if '"' not in line:
        if "#" in line:
            line = re.split(r"(?<=\d)\s+#\s", line)[0]
        cells = line.split() if separator == _SPACE else [cell.strip() for cell in line.split(separator)]
    elif separator == _SPACE:
        cells = [(quoted or bare).strip() for quoted, bare in _WORD.findall(line)]
    else:
        try:
            cells = [cell.strip() for cell in next(csv.reader([line], delimiter=separator, skipinitialspace=True))]
        except csv.Error:
            cells = [line]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def _is_number(cell: str) -> bool:
    return _NUMBER.fullmatch(cell) is not None


def _heading(text: str) -> str:
    return " ".join(unicodedata.normalize("NFKC", text).replace("\u200b", "").split()).strip("'")


def _alike(heading: str, wanted: str) -> bool:
    """Whether two headers differ only in case, or in the accents and symbols that a legacy code page lost."""
    if "\ufffd" in heading + wanted and len(re.findall("[A-Za-z0-9]", wanted)) > 1:
        heading, wanted = (re.sub(r"[^\0-\x7f]+", "\ufffd", text) for text in (heading, wanted))
    return heading.casefold() == wanted.casefold()


def _numeric_share(lines: list[str], separator: str) -> float:
    """How much of these lines comes out as numbers under a separator."""
    rows = [cells for line in lines if len(cells := _split(line, separator)) > 1]
    cells = [cell for row in rows for cell in row if cell]
    if 2 * len(rows) < len(lines) or not cells:
        return 0.0
    return sum(map(_is_number, cells)) / len(cells)


class Layout:
    """A file's lines, their separator, and how many cells a row has."""

    def __init__(self, path: Path, lines: list[str], separators: Sequence[str] = _SEPARATORS) -> None:
        self.path, self.lines = path, [line.replace("\N{MINUS SIGN}", "-") for line in lines]
        filled = (line for line in self.lines[: 2 * _HEAD] if re.search(r"\d", line) and not _COMMENT.match(line))
        probe = list(filled)[-200:]
        shares = {separator: _numeric_share(probe, separator) for separator in separators}
        self.separator = max(shares, key=shares.__getitem__)
        if not shares[self.separator]:
            raise InputError(
                f"{path} has no rows of numbers. Give each sample a line, with a column for each signal, "
                "separated by commas, semicolons, tabs or spaces."
            )
        rows = [cells for line in probe if any(map(_is_number, cells := _split(line, self.separator)))]
        self.width = Counter(map(len, rows)).most_common(1)[0][0]

    def headings(self) -> list[str]:
        """The first full row of words above the samples, and otherwise empty names. A comment comes second."""
        found = []
        for line in self.lines[:_HEAD]:
            comment = _COMMENT.match(line)
            cells = _split(line[comment.end() :].strip(" ") if comment else line, self.separator)
            if self.separator == _SPACE and len(cells) > self.width:
                cells = re.split(r"\s{2,}|\t", line.strip())
            if len(cells) >= self.width and not any(map(_is_number, cells)):
                if self.separator != _SPACE or len(cells) == self.width:
                    found.append((bool(comment), [_heading(cell) for cell in cells]))
            elif not comment and sum(map(_is_number, cells)) >= max(2, self.width - 2):
                break
        return min(found, key=lambda entry: entry[0])[1] if found else [""] * self.width


class _Reader:
    """Where a file's samples begin, and which cell of a row each signal is."""

    def __init__(self, layout: Layout, request: Request) -> None:
        self.path, self.lines, self.separator, self.width = layout.path, layout.lines, layout.separator, layout.width
        self.request, self.columns = request, request.wanted
        columns, path = self.columns, self.path
        self.notes: list[str] = []
        self.stamps, self.time_label = Stamps(), ""
        self.header = self._find_header()
        self.places = [self._place(name, column) for name, column in columns.items()]
        for name, place in zip(columns, self.places, strict=True):
            first = list(columns)[self.places.index(place)]
            if first != name:
                raise InputError(f"{first} and {name} both read column {place + 1} of {path}. Give each its own.")
        self.start = self._find_start()
        self.decimal_comma: _Row | None = None
        self.comma_is_certain = False

    def _find_header(self) -> _Row | None:
        """The line that holds most of the wanted headers. It may be a comment, as numpy writes it."""
        wanted = {_heading(column) for column in self.columns.values() if isinstance(column, str)}
        folded = {heading.casefold() for heading in wanted}
        if not wanted:
            return None
        candidates = []
        for number, line in enumerate(self.lines[:_HEAD], 1):
            comment = _COMMENT.match(line)
            readings = [_split(line, self.separator)]
            if comment:
                bare = line[comment.end() :].strip(" ")
                # In "#,y,u" the mark is the heading of a column of row numbers.
                readings = [_split(bare, separator) for separator in (self.separator, *_SEPARATORS)]
            elif self.separator == _SPACE:
                readings.append(re.split(r"\s{2,}|\t", line.strip()))
            for cells in readings:
                cells = [_heading(cell) for cell in cells]
                found = len(folded.intersection(cell.casefold() for cell in cells))
                if "\ufffd" in line:
                    found = sum(any(_alike(cell, heading) for cell in cells) for heading in wanted)
                words = not any(map(_is_number, cells))
                if found or (words and len(cells) >= self.width):
                    rank = (found, len(cells) == self.width, not comment, -number)
                    candidates.append((rank, _Row(number, cells)))
        if not candidates:
            raise InputError(
                f"{self.path} has no header that names {', '.join(sorted(wanted))}. Add one, or give column numbers "
                f"from 1, as in outputs = {{ {next(iter(self.columns))} = 1 }}."
            )
        header = max(candidates, key=lambda candidate: candidate[0])[1]
        if len(header.cells) < self.width or (self.separator == _SPACE and len(header.cells) > self.width):
            raise InputError(
                f"{self.path}, line {header.line}: the header has {len(header.cells)} names, but the rows have "
                f"{self.width} values. Give each column one name, in quotes if it has spaces, and write numbers "
                "with a decimal point."
            )
        return header

    def _place(self, name: str, column: str | int) -> int:
        if isinstance(column, int):
            if column > self.width:
                raise InputError(f"{name} is column {column}, but {self.path} has {self.width}. Count from 1.")
            return column - 1
        headings, column = self.header.cells if self.header else [], _heading(column)
        alike = [heading for heading in headings if _alike(heading, column)]
        # Single letters differ by case alone, as t does from T.
        if column not in headings and len(alike) == 1 and len(column) > 1:
            self.notes.append(f"{name} was read from the column {alike[0]}.")
            column = alike[0]
        if headings.count(column) > 1:
            raise InputError(f"{self.path} has several columns headed {column}. Give {name} by its column number.")
        if column not in headings:
            legacy = " Save the file as UTF-8 to keep its accents." if "\ufffd" in "".join(headings) else ""
            key = 'time = "its header"' if name == TIME else f'{{ {name} = "its header" }}'
            raise InputError(
                f"{self.path} has no column {column}.{suggestion(column, headings)} Its columns are "
                f"{', '.join(headings)}. To read another, write {key}.{legacy}"
            )
        return headings.index(column)

    def _find_start(self) -> int:
        """The number of the first line of samples: titles, a header and units come before it."""
        skipped: list[_Row] = []
        first = self.header.line if self.header else 0
        for number, line in enumerate(self.lines[first : first + _HEAD], first + 1):
            cells = _split(line, self.separator)
            if not cells or _COMMENT.match(line):
                continue
            used = [cells[place] for place in self.places if place < len(cells)]
            numbers = sum(map(_is_number, used))
            gaps = all(cell.casefold() in _MISSING - {"-", "--"} for cell in used)
            if self.header:
                is_sample = numbers > 0 or gaps
            else:
                enough = sum(map(_is_number, cells)) >= min(len(cells), max(2, self.width - 1))
                is_sample = enough or (len(cells) == self.width and (numbers > 0 or gaps))
            if is_sample:
                self._refuse_numbered_header(_Row(number, cells))
                for row in [self.header] if self.header else skipped:
                    self._refuse_contradiction(row)
                above = [row.cells for row in ([self.header] if self.header else []) + skipped]
                self.time_label = " ".join(row[self.places[-1]] for row in above if len(row) > max(1, self.places[-1]))
                if skipped and (self.header or len(skipped) > 1):
                    self.notes.append(f"The samples begin on line {number}; the text above was read as headings.")
                return number
            skipped.append(_Row(number, cells))
        raise InputError(
            f"{self.path} has no numbers in the columns of {', '.join(self.columns)}. "
            "Check the columns, and write plain numbers with no units."
        )

    def _refuse_contradiction(self, header: _Row) -> None:
        """A column given by number must not have its signal's name over another column."""
        headings = [_heading(cell) for cell in header.cells]
        for name, column in self.columns.items():
            named = len(headings) == self.width and name in headings
            if isinstance(column, int) and named and headings[column - 1] != name:
                raise InputError(
                    f"{name} is given as column {column}, but line {header.line} of {self.path} heads column "
                    f"{headings.index(name) + 1} with that name. Correct the number, or rename the signal."
                )

    def _refuse_numbered_header(self, row: _Row) -> None:
        """pandas heads unnamed columns 0, 1, 2, which would pass for a sample."""
        cells = [cell for cell in row.cells if cell]
        counting = any(cells == [str(start + step) for step in range(len(cells))] for start in (0, 1))
        following = [cell for line in self.lines[row.line : row.line + 20] for cell in _split(line, self.separator)]
        if counting and not self.header and not all(cell.lstrip("-").isdigit() for cell in following):
            raise InputError(
                f"{self.path}, line {row.line}: {', '.join(cells)} could be a header or a sample. "
                "Delete it if it is a header, or write it with decimal points if it is a sample."
            )

    def table(self) -> Table:
        values, lines = array("d"), array("d")
        widest = max(self.width, len(self.header.cells) if self.header else 0)
        gap, point, reach = None, None, max(self.width, max(self.places) + 1)
        for number in range(self.start, len(self.lines) + 1):
            line = self.lines[number - 1]
            if not line.strip() and (self.separator != "\t" or line.count("\t") < self.width - 1):
                continue
            cells = _split(line, self.separator)
            if not cells or _COMMENT.match(line):
                if not cells or self._hides_sample(cells):
                    gap = gap or number
                continue
            if gap and self.request.drop:
                values.extend([math.nan] * len(self.places))
                lines.append(gap)
                gap = None
            if gap:
                raise InputError(
                    f"{self.path}, line {gap}: this row is empty or commented out, so a sample may be missing. "
                    f"Delete the line if no time passed, {DROP_HINT}."
                )
            if not reach <= len(cells) <= widest:
                cells = self._padded(_Row(number, cells), line, widest)
            try:
                row = [float(cells[place]) for place in self.places]
                plain = math.isfinite(sum(row)) and "_" not in line
            except (ValueError, IndexError):
                plain = False
            if not plain:
                row = [self._value(_Row(number, cells), index) for index in range(len(self.places))]
            if point is None and any("." in cells[place] and _is_number(cells[place]) for place in self.places):
                point = number
            values.extend(row)
            lines.append(number)
        self._check_decimal_mark(point)
        return Table(
            np.array(values).reshape(-1, len(self.places)), tuple(self.notes), np.array(lines), self.time_label
        )

    def _hides_sample(self, cells: list[str]) -> bool:
        """Whether a comment is a row of numbers behind its mark."""
        return len(cells) >= self.width and sum(map(_is_number, cells)) >= self.width - 1

    def _padded(self, row: _Row, line: str, widest: int) -> list[str]:
        """A row whose last cells are empty. Any other length could shift values into the wrong column."""
        if len(row.cells) < widest and self.separator != _SPACE and line.count(self.separator) + 1 >= self.width:
            return row.cells + [""] * widest
        raise InputError(
            f"{self.path}, line {row.line}: this row has {len(row.cells)} cells, but the others have {self.width}. "
            f"Correct it, or begin it with # if it is not a sample.\n    {line[:120]}"
        )

    def _value(self, row: _Row, index: int) -> float:
        place = self.places[index]
        cell = row.cells[place] if place < len(row.cells) else ""
        if _is_number(cell):
            if "," in cell:
                self.decimal_comma = self.decimal_comma or _Row(row.line, [cell])
                self.comma_is_certain = self.comma_is_certain or not _MAYBE_THOUSANDS.fullmatch(cell)
            value = float(cell.replace(",", ".").lower().replace("d", "e"))
            if math.isfinite(value):
                return value
        name = list(self.columns)[index]
        if name == TIME and (seconds := self.stamps.seconds(cell)) is not None:
            self.time_label = ""
            return seconds
        if self.request.lenient or (self.request.drop and cell.casefold() in _MISSING):
            return math.nan
        where = f"{self.path}, line {row.line}, column {place + 1} ({name})"
        if cell.casefold() in _MISSING:
            raise InputError(f"{where}: the value is missing. Fill it in, {DROP_HINT}.")
        if name == TIME:
            raise InputError(f"{where}: {cell[:40]!r} is no time. Write seconds, 13:05:00.25 or 2024-05-31 13:05:00.")
        raise InputError(
            f"{where}: {cell[:40]!r} is not a finite number. Write it with no unit and no thousands separator, "
            "or begin the line with # if it is not a sample."
        )

    def _check_decimal_mark(self, point: int | None) -> None:
        if self.decimal_comma is None:
            return
        line, (cell,) = self.decimal_comma
        if point is not None or not self.comma_is_certain:
            rival = f", and line {point} has a decimal point" if point else ""
            raise InputError(
                f"{self.path}, line {line}: the comma in {cell} could mark decimals or thousands{rival}. "
                "Save the file with decimal points and no thousands separators."
            )
        self.notes.append("Commas in numbers were read as decimal marks.")
