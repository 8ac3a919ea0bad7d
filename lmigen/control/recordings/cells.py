"""The rows of a text file or a sheet, and what a cell holds."""

import re
import unicodedata
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

Cell = str | float

SPACE = " "
COMMENT = re.compile(r"\s*(#(?![A-Z/0]+[!?]|N/A)|%|//|```)+")  # but not a spreadsheet's #N/A or #DIV/0!
UNCALCULATED = "#FORMULA!"  # stands for a formula that was saved without its value
RECALCULATE_HINT = "Open the workbook in a spreadsheet program, recalculate it and save it."
_NUMBER = re.compile(r"[-+]?(\d+[.,]?\d*|[.,]\d+)([eEdD][-+]?\d+)?")
_MISSING = {"", "nan", "-nan", "na", "n/a", "#n/a", "null", "none", "-", "--", "?"}


class Duration(float):
    """Seconds, from a cell whose type says so."""


class Row(NamedTuple):
    """A row of a file. `cells` leaves out the empty ones at the end, and `size` counts them too."""

    line: int
    cells: list[Cell]
    size: int
    text: str
    comment: bool

    def at(self, place: int) -> Cell:
        return self.cells[place] if place < len(self.cells) else ""


@dataclass(frozen=True)
class Grid:
    """A file's rows. In a sheet, which is `aligned`, no cell can slip into another's column."""

    path: Path
    rows: Callable[[], Iterator[Row]]
    separator: str
    aligned: bool = False
    notes: tuple[str, ...] = ()


def trimmed(cells: list[Cell]) -> list[Cell]:
    """Remove the empty cells from the end of the list, in place."""
    while cells and cells[-1] == "":
        cells.pop()
    return cells


def is_number(cell: Cell) -> bool:
    return not isinstance(cell, str) or _NUMBER.fullmatch(cell) is not None


def is_missing(cell: Cell) -> bool:
    return isinstance(cell, str) and cell.casefold() in _MISSING


def is_word(cell: Cell) -> bool:
    """Tell whether a cell is text that is no attempt at a value."""
    return (
        isinstance(cell, str) and not is_missing(cell) and not re.match(r"(?i)\W*(\d|inf(inity)?$)|#[A-Z/0]+[!?]", cell)
    )


def heading(cell: Cell) -> str:
    """Normalise a header's Unicode form, spaces and quotes."""
    return " ".join(unicodedata.normalize("NFKC", str(cell)).replace("\u200b", "").split()).strip("'")


def alike(found: str, wanted: str) -> bool:
    """Tell whether two headers differ only in case, or in the accents and symbols that a legacy code page lost."""
    if "\ufffd" in found + wanted and len(re.findall("[A-Za-z0-9]", wanted)) > 1:
        found, wanted = (re.sub(r"[^\0-\x7f]+", "\ufffd", text) for text in (found, wanted))
    return found.casefold() == wanted.casefold()
