"""Where the table lies among a file's rows: its width, and its header."""

import re
from collections import Counter
from collections.abc import Collection
from itertools import islice

from lmigen.base.errors import InputError, listing

from .cells import (
    COMMENT,
    RECALCULATE_HINT,
    SPACE,
    UNCALCULATED,
    Cell,
    Grid,
    Row,
    alike,
    heading,
    is_missing,
    is_number,
    is_word,
)
from .delimited import SEPARATORS, split
from .time_units import is_unit

MAX_HEAD_ROWS = 500  # rows in which to look for the header and for the first sample
_TYPICAL_ROWS = 200  # rows that show what a sample looks like


class Layout:
    """The position of the table in a file.

    Attributes
    ----------
    head, body
        The file's first rows, and the index among them of the first sample.
    width, size
        The number of cells in a typical sample, without and with the empty ones at its end.
    numeric, first
        The columns that hold mostly numbers, and the first that holds numbers or time stamps.
    lacks_values
        Whether some formula in `head` was saved without its value.
    """

    def __init__(self, grid: Grid) -> None:
        self.grid, self.path = grid, grid.path
        rows = list(islice(grid.rows(), 2 * MAX_HEAD_ROWS))
        self.head = rows[:MAX_HEAD_ROWS]
        self.lacks_values = any(UNCALCULATED in row.cells for row in self.head)
        rows = _typical_samples(rows)
        self.width = Counter(len(row.cells) for row in rows).most_common(1)[0][0] if rows else 0
        if self.width < 2 and self.lacks_values:
            raise InputError(f"the formulas in {self.path} have no stored values. {RECALCULATE_HINT}")
        if self.width < 2:
            raise InputError(
                f"{self.path} has no rows of numbers. Give each sample a line, with a column for each signal, "
                "separated by commas, semicolons, tabs or spaces."
            )
        self.size = Counter(row.size for row in rows).most_common(1)[0][0]
        self.numeric = _numeric_columns(rows)
        self.first = next((place for place in range(self.width) if _holds_values(rows, place)), 0)
        self.body = next((place for place, row in enumerate(self.head) if self._is_sample(row)), len(self.head))

    def is_labelled(self, row: Row) -> bool:
        """Tell whether a word stands where samples have their first value, as in a header or a setting."""
        return is_word(row.at(self.first))

    def headings(self) -> list[str]:
        """Return each column's header, or "" where there is none."""
        header = self.likely_header()
        return [heading(cell) for cell in header.cells] if header else [""] * self.width

    def likely_header(self) -> Row | None:
        """Find the header in the last block of full rows above the samples or, failing that, among the comments."""
        above = self.head[: self.body]
        block = self._last_header_block([row for row in above if not row.comment])
        if not block:
            block = self._last_header_block([row for row in above if row.comment])
        if not block:
            return None
        names = [row for row in block if not is_unit(str(row.at(self.first)))] or block
        return next((row for row in names if not any(map(is_number, row.cells))), names[-1])

    def _last_header_block(self, rows: list[Row]) -> list[Row]:
        """Return the last run of adjacent rows that could each be a header, such as names above units."""
        block: list[Row] = []
        for row in reversed(rows):
            header = self._as_header(row)
            if header is None:
                continue
            is_multiline = "\n" in "".join(map(str, row.cells))
            if block and block[0].line > row.line + 1 and not is_multiline:
                break
            block.insert(0, header)
        return block

    def _as_header(self, row: Row) -> Row | None:
        """Split a row into a cell for each column. Return None if that fails, or if it does not read as names."""
        full = next((row._replace(cells=cells) for cells in self._readings(row) if self._is_full(cells)), None)
        if full and (self.is_labelled(full) or not any(map(is_number, full.cells))) and _has_text(full):
            return full
        return None

    def header_with(self, names: Collection[str]) -> Row:
        """Find the row that holds most of these headers. It may be a comment, as numpy writes it."""
        wanted = {heading(name) for name in names}
        likely = self.likely_header()
        candidates = []
        # The first row of numbers may be a header of numbers, but no later one.
        for row in (row for place, row in enumerate(self.head) if place <= self.body or not self._is_sample(row)):
            for cells in self._readings(row):
                found = _count_matches(row._replace(cells=cells), wanted)
                is_likely = likely is not None and likely.line == row.line
                if found or is_likely:
                    rank = (found, is_likely, len(cells) == self.width, not row.comment, -row.line)
                    candidates.append((rank, row._replace(cells=cells)))
        if not candidates:
            raise InputError(
                f"{self.path} has no header that names {listing(sorted(wanted))}. Add one, or give column numbers "
                "from 1, as in outputs = { y = 1 }."
            )
        header = max(candidates, key=lambda candidate: candidate[0])[1]
        if not self._is_full(header.cells) and (self.grid.separator == SPACE or not self._is_aligned(header)):
            raise InputError(
                f"{self.path}, line {header.line}: the header has {len(header.cells)} names, but the rows have "
                f"{self.width} values. Give each column one name, in quotes if it has spaces, and write numbers "
                "with a decimal point."
            )
        return header

    def _is_aligned(self, header: Row) -> bool:
        """Tell whether a short header only leaves the last columns without a name."""
        return self.grid.aligned or (header.size >= self.width and self.width - 1 not in self.numeric)

    def _is_full(self, cells: list[Cell]) -> bool:
        """Tell whether there is a cell for each column of numbers."""
        if self.grid.separator == SPACE:
            return len(cells) == self.width
        return len(cells) > max(self.numeric, default=self.width - 1) and (
            self.grid.aligned or len(cells) >= self.width
        )

    def _is_sample(self, row: Row) -> bool:
        if row.comment or self.is_labelled(row):
            return False
        cells = [row.at(place) for place in self.numeric]
        return 2 * sum(map(is_number, cells)) > len(cells) and not any(map(is_word, cells))

    def _readings(self, row: Row) -> list[list[Cell]]:
        """List the ways in which a row could be split into headers."""
        mark = COMMENT.match(row.text) if row.comment else None
        if mark:
            # In "#,y,u" the mark is the heading of a column of row numbers.
            bare = row.text[mark.end() :].strip(" ")
            return [split(bare, separator) for separator in (self.grid.separator, *SEPARATORS)]
        return [row.cells, [*re.split(r"\s{2,}|\t", row.text.strip())]] if self.grid.separator == SPACE else [row.cells]


def _typical_samples(rows: list[Row]) -> list[Row]:
    """Pick the rows that show what a sample looks like."""
    rows = [row for row in rows if not row.comment and any(map(is_number, row.cells))]
    # Settings above the table, such as "Gain, 10", may outnumber the samples of a short recording.
    unlabelled = [row for row in rows if not is_word(row.cells[0])]
    return (unlabelled or rows)[-_TYPICAL_ROWS:]


def _numeric_columns(rows: list[Row]) -> list[int]:
    counts = Counter(place for row in rows for place, cell in enumerate(row.cells) if is_number(cell))
    return sorted(place for place, count in counts.items() if 2 * count > len(rows))


def _count_matches(row: Row, wanted: set[str]) -> int:
    """Count the wanted headers in a row, regardless of case and of characters that a legacy code page lost."""
    texts = [heading(cell) for cell in row.cells]
    found = len({name.casefold() for name in wanted}.intersection(text.casefold() for text in texts))
    if "\ufffd" in row.text and found < len(wanted):
        return sum(any(alike(text, name) for text in texts) for name in wanted)
    return found


def _has_text(row: Row) -> bool:
    return not all(map(is_missing, row.cells))


def _holds_values(rows: list[Row], place: int) -> bool:
    """Tell whether a column has mostly numbers or time stamps."""
    return 2 * sum(not is_word(row.at(place)) and not is_missing(row.at(place)) for row in rows) > len(rows)
