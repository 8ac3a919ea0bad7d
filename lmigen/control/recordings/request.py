"""What a reader is asked for, and what it gives back."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Literal

from lmigen.base.arrays import Array

Column = str | int
DecimalMark = Literal["point", "comma"]

# The name of the time column among the signals. The space keeps it from being any signal's name.
TIME = "the time"
DROP_HINT = 'or set missing = "drop" under [data] to leave out the regression rows that hold it'


@dataclass(frozen=True, kw_only=True)
class Request:
    """Which columns to read, by header or by number from 1, and how.

    With `drop`, a missing value becomes NaN and is no error. With `lenient`, so does any text. `resample` is
    a step in seconds.
    """

    columns: Mapping[str, Column]
    time: Column | None = None
    sheet: str | None = None
    decimal: DecimalMark | None = None
    resample: float | None = None
    drop: bool = False
    lenient: bool = False

    @property
    def wanted(self) -> dict[str, Column]:
        """The signals' columns, and then the time's."""
        return dict(self.columns) if self.time is None else {**self.columns, TIME: self.time}


@dataclass(frozen=True, eq=False)
class Table:
    """The wanted columns side by side.

    `lines` holds each row's line, if the source has lines. `time_label` is the text that may give the time's unit.
    """

    values: Array
    notes: tuple[str, ...] = ()
    lines: Array | None = None
    time_label: str = ""

    def place(self, row: int) -> str:
        """Say where the user finds a row: at a line or at an index."""
        return f"index {row}" if self.lines is None else f"line {self.lines[row]:.0f}"
