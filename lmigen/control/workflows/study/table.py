"""The result of a study: a row for each run."""

import csv
import io
import math
import re
import statistics
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, fields
from pathlib import Path
from typing import Any, get_args

from .running.outcome import Outcome, Status
from .study_file import describe

FORMAT_VERSION = 1
TABLE, REPORT = "table.csv", "report.html"
MAX_SHOWN_CASES = 20

Row = dict[str, Any]


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class StudyResult:
    """What `run_study` found. Printing it gives a summary.

    Attributes
    ----------
    keys
        The columns that hold swept values.
    rows
        A dict for each run, in the study's order. `pandas.DataFrame(result.rows)` makes a data frame of them.
    folder
        Where the table, the report and each row's `result` are.
    reused
        How many of the rows an earlier start had finished.
    outdated
        How many runs in the folder belong to other settings or recordings. They are kept, but not used.
    """

    title: str
    keys: tuple[str, ...]
    rows: tuple[Row, ...]
    folder: Path
    reused: int
    outdated: int

    @property
    def counts(self) -> dict[str, int]:
        """The number of runs with each status."""
        found = Counter(row["status"] for row in self.rows)
        return {status: found[status] for status in get_args(Status)}

    @property
    def broken(self) -> list[Row]:
        """The rows whose claim the true plant breaks."""
        return [row for row in self.rows if row["holds"] is False]

    @property
    def unanswered(self) -> list[Row]:
        """The rows that are neither certified nor infeasible."""
        return [row for row in self.rows if row["status"] not in ("certified", "infeasible")]

    def to_dict(self) -> dict[str, Any]:
        """Return the whole result in types that JSON can hold. An infinite `true` becomes "inf"."""
        return {
            "format_version": FORMAT_VERSION,
            "title": self.title,
            "folder": self.folder.as_posix(),
            "counts": self.counts,
            "reused": self.reused,
            "outdated": self.outdated,
            "keys": list(self.keys),
            "rows": [row | {"true": "inf"} if row["true"] == math.inf else row for row in self.rows],
        }

    def __repr__(self) -> str:
        lines = [self.title, *findings(self)]
        if self.reused:
            lines.append(f"{self.reused:,} had been finished before.")
        if self.outdated:
            lines.append(f"{self.outdated:,} earlier runs were not used: their settings or recordings have changed.")
        header, *body = summary(self)
        widths = [max(map(len, column)) for column in zip(header, *body[:MAX_SHOWN_CASES], strict=True)]
        lines += ["", *("  ".join(map(str.ljust, row, widths)).rstrip() for row in (header, *body[:MAX_SHOWN_CASES]))]
        if len(body) > MAX_SHOWN_CASES:
            lines.append(f"and {len(body) - MAX_SHOWN_CASES:,} more cases")
        for name, rows in (("claim broken", self.broken), ("no answer", self.unanswered)):
            if rows:
                lines += ["", f"{name}, first in {place(self, rows[0])}: {rows[0]['message']}".rstrip(": ")]
        return "\n".join(lines)


def as_csv(result: StudyResult) -> str:
    """Write the table. Numbers have all their digits, and nothing depends on the time or on the workers."""
    text = io.StringIO()
    writer = csv.DictWriter(text, [*columns(result.keys), "format_version"], lineterminator="\n")
    writer.writeheader()
    writer.writerows(
        {key: _as_text(value) for key, value in row.items()} | {"format_version": FORMAT_VERSION} for row in result.rows
    )
    return text.getvalue()


def _as_text(value: object) -> object:
    """Keep a spreadsheet from running a text as a formula, by an apostrophe. Some begin a cell at each semicolon."""
    if not isinstance(value, str):
        return value
    return re.sub(r"""(?:^|(?<=[;\t\n]))(?=[\s"]*[-=+@])""", "'", value.replace("\r", "\n"))


def columns(keys: Sequence[str]) -> list[str]:
    """List the table's columns."""
    return ["run", *keys, "goal", "seed", "draw", *(entry.name for entry in fields(Outcome)), "result"]


def place(result: StudyResult, row: Row) -> str:
    """Name a row by its number and its settings."""
    settings = describe({key: row[key] for key in (*result.keys, "seed", "draw")})
    return f"run {row['run']} ({settings})" if settings else f"run {row['run']}"


def grouped(rows: Sequence[Row], keys: Sequence[str]) -> dict[tuple[Any, ...], list[Row]]:
    """Group the rows by their values of these keys, in order of appearance."""
    groups: dict[tuple[Any, ...], list[Row]] = {}
    for row in rows:
        groups.setdefault(tuple(row[key] for key in keys), []).append(row)
    return groups


def values(rows: Sequence[Row], column: str) -> list[float]:
    """List a column's values, without its empty cells."""
    return [row[column] for row in rows if row[column] is not None]


def findings(result: StudyResult) -> list[str]:
    """Sum up the study in a few sentences."""
    counts = ", ".join(f"{count:,} {status}" for status, count in result.counts.items() if count)
    sentences = [f"{len(result.rows):,} {'run' if len(result.rows) == 1 else 'runs'}: {counts}."]
    if judged := len(values(result.rows, "holds")):
        sentences.append(f"The true plant meets the claim in {judged - len(result.broken):,} of {judged:,}.")
    if redraws := values(result.rows, "redraws"):
        sentences.append(f"Draws that broke the noise bound and were drawn again: {sum(redraws):,}.")
    return sentences


def summary(result: StudyResult) -> list[list[str]]:
    """Tabulate a header, and a line for each case with the median and the range of its figures."""
    figures = [column for column in ("bound", "true") if values(result.rows, column)]
    lines = [[*result.keys, "certified", *figures]]
    for labels, rows in grouped(result.rows, result.keys).items():
        named = ["" if label is None else str(label) for label in labels]
        lines.append([*named, _certified_cell(rows), *(spread(values(rows, column)) for column in figures)])
    return lines


def _certified_cell(rows: Sequence[Row]) -> str:
    certified = sum(row["status"] == "certified" for row in rows)
    if len(rows) > 1:
        return f"{certified} of {len(rows)}"
    return "yes" if certified else rows[0]["status"]


def spread(numbers: Sequence[float]) -> str:
    """Format the median, and the range where there is one.

    >>> spread([3.0, 1.0, 2.5]), spread([2.0]), spread([])
    ('2.500 (1.000 to 3.000)', '2.000', '')
    """
    if not numbers:
        return ""
    low, middle, high = (f"{pick(numbers):#.4g}".rstrip(".") for pick in (min, statistics.median, max))
    return middle if low == high else f"{middle} ({low} to {high})"
