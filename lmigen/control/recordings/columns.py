"""Reading the wanted columns of a text file or a sheet as numbers."""

import math
import re
from array import array
from collections import defaultdict
from collections.abc import Iterator

import numpy as np

from lmigen.base.errors import InputError, listing, suggestion

from .cells import RECALCULATE_HINT, SPACE, UNCALCULATED, Duration, Row, alike, heading, is_missing, is_number, is_word
from .clock import Stamps
from .layout import Layout
from .request import DROP_HINT, TIME, Request, Table

_MAYBE_THOUSANDS = re.compile(r"[-+]?[1-9]\d{0,2},\d{3}")
_SUMMARY = re.compile(r"(?i)(grand |sub)?total|sum(me)?|mean|average|avg|median|min(imum)?|max(imum)?|std\.? ?(dev)?")


def read_columns(layout: Layout, request: Request) -> Table:
    """Read the columns with these headers or numbers, side by side."""
    return _Reader(layout, request).table()


class _Reader:
    """A reader of one file. It finds where the samples begin and end, and which cell of a row holds each signal."""

    def __init__(self, layout: Layout, request: Request) -> None:
        self.layout, self.path, self.width, self.request = layout, layout.path, layout.width, request
        self.notes = list(layout.grid.notes)
        names = [column for column in request.wanted.values() if isinstance(column, str)]
        self.header = layout.header_with(names) if names else layout.likely_header()
        self.headings = [heading(cell) for cell in self.header.cells] if self.header else []
        self.widest = max(self.width, len(self.headings))
        self.headed = defaultdict[str, list[int]](list)
        for place, text in enumerate(self.headings):
            self.headed[text].append(place)
        self.names: dict[int, str] = {}
        for name, column in request.wanted.items():
            place = self._numbered(name, column) if isinstance(column, int) else self._named(name, heading(column))
            first = self.names.setdefault(place, name)
            if first != name:
                raise InputError(f"{first} and {name} both read column {place + 1} of {self.path}. Give each its own.")
        self.places = list(self.names)
        self.start, above = self._find_start()
        self.stamps = Stamps(" ".join(str(row.at(self.places[-1])) for row in above if len(row.cells) > 1))
        self.decimal_comma: tuple[int, str] | None = None
        self.comma_is_certain = False

    def _numbered(self, name: str, column: int) -> int:
        """Return the index of a numbered column, unless its name or number is the header of another."""
        if column > self.widest:
            raise InputError(f"{name} is column {column}, but {self.path} has {self.widest}. Count from 1.")
        if self.header is None or self.request.lenient:
            return column - 1
        given = f"{name} is given as column {column}, but line {self.header.line} of {self.path} heads column"
        places = self.headed.get(name)
        if places and column - 1 not in places:
            raise InputError(f"{given} {places[0] + 1} with that name. Correct the number, or rename the signal.")
        places = self.headed.get(str(column))
        if places and column - 1 not in places:
            raise InputError(
                f'{given} {places[0] + 1} with "{column}". Give the header that you mean in quotes: "{column}" in a '
                f"design, or \"'{column}'\" on the command line."
            )
        return column - 1

    def _named(self, name: str, column: str) -> int:
        """Return the index of the column with this header, or with the only one that is like it."""
        if column not in self.headed:
            similar = [text for text in self.headings if alike(text, column)]
            # Single letters differ by case alone, as t does from T, unless the whole header has changed its case.
            if len(similar) != 1 or (len(column) == 1 and self.headed.keys() & self.request.wanted.values()):
                legacy = " Save the file as UTF-8 to keep its accents." if "\ufffd" in "".join(self.headings) else ""
                key = 'time = "its header"' if name == TIME else f'{{ {name} = "its header" }}'
                raise InputError(
                    f"{self.path} has no column {column}.{suggestion(column, self.headings)} Its columns are "
                    f"{listing(self.headings)}. To read another, write {key}.{legacy}"
                )
            self.notes.append(f"{name} was read from the column {similar[0]}.")
            column = similar[0]
        if len(self.headed[column]) > 1:
            raise InputError(f"{self.path} has several columns headed {column}. Give {name} by its column number.")
        return self.headed[column][0]

    def _find_start(self) -> tuple[Row, list[Row]]:
        """Return the first sample, and the rows from the header down to it, such as units and settings."""
        skipped: list[Row] = []
        for row in self.layout.head:
            if not row.cells or row.comment or (self.header and row.line <= self.header.line):
                continue
            if self._may_be_first_sample(row):
                self._refuse_numbered_header(row)
                if skipped:
                    self.notes.append(f"The samples begin on line {row.line}; the text above was read as headings.")
                return row, [self.header, *skipped] if self.header else []
            skipped.append(row)
        raise InputError(
            f"{self.path} has no numbers in the columns of {listing(self.names.values())}. "
            + (RECALCULATE_HINT if self.layout.lacks_values else "Check the columns, and write numbers with no units.")
        )

    def _may_be_first_sample(self, row: Row) -> bool:
        """Tell a sample from a row of units or settings. A mistyped value counts, so that it is reported."""
        used = [row.at(place) for place in self.places]
        has_values = any(map(is_number, used)) or all(is_missing(cell) and cell not in ("-", "--") for cell in used)
        is_full = row.size >= self.width or sum(map(is_number, row.cells)) >= max(2, self.width - 1)
        if not has_values or not (is_full or self.header):
            return False
        is_mistyped = self.layout.first in self.names and re.search(r"\s[-+]?\d", str(row.at(self.layout.first)))
        return bool(is_mistyped) or not self.layout.is_labelled(row)

    def _refuse_numbered_header(self, row: Row) -> None:
        """Refuse a first row 0, 1, 2, …, which may be a sample or the header that pandas writes."""
        cells = [str(cell) for cell in row.cells if cell != ""]
        counting = any(cells == [str(start + step) for step in range(len(cells))] for start in (0, 1))
        following = (cell for below in self.layout.head if 0 < below.line - row.line <= 20 for cell in below.cells)
        if counting and not self.header and not all(str(cell).lstrip("-").isdigit() for cell in following):
            raise InputError(
                f"{self.path}, line {row.line}: {listing(cells)} could be a header or a sample. "
                "Delete it if it is a header, or write it with decimal points if it is a sample."
            )

    def table(self) -> Table:
        values, lines, point = array("d"), array("d"), None
        for row in self._samples():
            try:
                sample = [float(row.cells[place]) for place in self.places]
                plain = math.isfinite(sum(sample)) and "_" not in row.text
            except (ValueError, IndexError):
                plain = False
            if not plain:
                sample = [self._value(row, place) for place in self.places]
            if point is None and any(_has_point(row.at(place)) for place in self.places):
                point = row.line
            values.extend(sample)
            lines.append(row.line)
        self._check_decimal_mark(point)
        label = "(s)" if isinstance(self.start.at(self.places[-1]), Duration) else self.stamps.label
        return Table(np.array(values).reshape(-1, len(self.places)), tuple(self.notes), np.array(lines), label)

    def _samples(self) -> Iterator[Row]:
        """Yield the rows of samples. Empty rows and footers are held back until a sample follows them."""
        pending: list[Row] = []
        for row in self.layout.grid.rows():
            if row.line < self.start.line or (not row.cells and not row.text.strip() and self._is_blank(row)):
                continue
            if row.comment:
                if self._hides_sample(row):
                    pending.append(row._replace(cells=[]))
            elif not row.cells or (row.line > self.start.line and self._may_be_footer(row)):
                pending.append(row)
            else:
                if pending:
                    yield from self._interior_rows(pending)
                pending.clear()
                yield row if len(row.cells) == self.width else self._checked(row)
        footer = next(filter(self._has_content, pending), None)
        if footer:
            self.notes.append(f"The text from line {footer.line} on was read as a footer, and not as samples.")

    def _interior_rows(self, rows: list[Row]) -> Iterator[Row]:
        """Yield rows that were held back but lie inside the table, as samples or as gaps."""
        for row in rows:
            if self._has_content(row):
                yield self._checked(row)
            elif self.request.time is None:  # a time column shows by itself whether a sample is missing
                yield self._gap(row)

    def _is_blank(self, row: Row) -> bool:
        """Tell a line of a few stray tabs from a row of empty cells."""
        return not self.layout.grid.aligned and row.size < self.width

    def _has_content(self, row: Row) -> bool:
        return any(cell != "" for cell in row.cells[: max(self.width, max(self.places) + 1)])

    def _hides_sample(self, row: Row) -> bool:
        """Tell whether a comment is a row of numbers that was commented out."""
        return len(row.cells) >= self.width and sum(map(is_number, row.cells)) >= self.width - 1

    def _may_be_footer(self, row: Row) -> bool:
        """Tell whether a row could stand below the table: a total, a remark, or a note to one side."""
        first = row.cells[0]
        if not isinstance(first, str) or (
            first[-1:].isdigit() and first[0] in "+-.0123456789" and row.size >= self.width
        ):
            return False
        label = next(str(cell) for cell in row.cells if cell != "")
        if not self._has_content(row) or (_SUMMARY.fullmatch(label.rstrip(":")) and not is_word(self.start.cells[0])):
            return True
        worded = is_word(label) or re.search(r"\s[^\W\d]{3}", label) is not None
        return worded and (row.size < self.width or not any(map(is_number, row.cells)))

    def _gap(self, row: Row) -> Row:
        if not self.request.drop:
            raise InputError(
                f"{self.path}, line {row.line}: this row is empty or commented out, so a sample may be missing. "
                f"Delete the line if no time passed, {DROP_HINT}."
            )
        return row._replace(cells=[])

    def _checked(self, row: Row) -> Row:
        """Refuse a row whose length could shift values to another column. Empty cells or a remark may end it."""
        layout, count = self.layout, len(row.cells)
        if count > self.widest:
            remark = self.width - 1 in layout.numeric and not is_number(row.cells[self.width])
            fits = remark or (row.size == layout.size and layout.grid.separator != SPACE)
        else:
            fits = row.size >= self.width
        if fits or layout.grid.aligned:
            return row
        raise InputError(
            f"{self.path}, line {row.line}: this row has {count} cells, but the others have {self.width}. "
            f"Correct it, or begin it with # if it is not a sample.\n    {row.text[:120]}"
        )

    def _value(self, row: Row, place: int) -> float:
        """Convert a cell that `float` cannot: a decimal comma, a Fortran exponent, a time or a missing value."""
        cell, name = row.at(place), self.names[place]
        if not isinstance(cell, str):
            return cell
        if is_number(cell):
            self._note_decimal_comma(row, cell)
            value = float(cell.replace(",", ".").lower().replace("d", "e"))
            if math.isfinite(value):
                return value
        seconds = self.stamps.seconds(cell) if name == TIME else None
        if seconds is not None:
            return seconds
        if self.request.lenient or (self.request.drop and is_missing(cell)):
            return math.nan
        where = f"{self.path}, line {row.line}, column {place + 1} ({name})"
        if cell == UNCALCULATED:
            raise InputError(f"{where}: this formula has no stored value. {RECALCULATE_HINT}")
        if is_missing(cell):
            raise InputError(f"{where}: the value is missing. Fill it in, {DROP_HINT}.")
        if name == TIME:
            raise InputError(f"{where}: {cell[:40]!r} is no time. Write seconds, 13:05:00.25 or 2024-05-31 13:05:00.")
        raise InputError(
            f"{where}: {cell[:40]!r} is not a finite number. Write it with no unit and no thousands separator, "
            "or begin the line with # if it is not a sample."
        )

    def _note_decimal_comma(self, row: Row, cell: str) -> None:
        """Remember the first number with a comma, and whether any such comma cannot separate thousands."""
        if "," in cell:
            self.decimal_comma = self.decimal_comma or (row.line, cell)
            self.comma_is_certain = self.comma_is_certain or not _MAYBE_THOUSANDS.fullmatch(cell)

    def _check_decimal_mark(self, point: int | None) -> None:
        if self.decimal_comma is None:
            return
        line, cell = self.decimal_comma
        if point is not None or not self.comma_is_certain:
            conflict = f", and line {point} has a decimal point" if point else ""
            raise InputError(
                f"{self.path}, line {line}: the comma in {cell} could mark decimals or thousands{conflict}. "
                'Give the decimal mark: decimal = "comma" or "point" under [data], or the option --decimal.'
            )
        self.notes.append("Commas in numbers were read as decimal marks.")


def _has_point(cell: object) -> bool:
    return isinstance(cell, str) and "." in cell and is_number(cell)
