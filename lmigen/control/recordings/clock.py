"""A time column: its stamps as seconds, its sample time, and its gaps."""

import logging
import re
from dataclasses import dataclass
from datetime import UTC, datetime

import numpy as np

from lmigen.base.arrays import Array
from lmigen.base.errors import InputError

from .request import Table
from .time_units import Unit, read_unit
from .timing import in_time_order, resampled, with_coarse_clock_smoothed

logger = logging.getLogger(__name__)

_DAY = 86400.0
_OF_DAY = re.compile(r"(?:.*[\sT])?(\d+):(\d\d)(?::(\d\d))?([.,]\d+)?\s*([AP]M)?", re.IGNORECASE)
# The label of stamps such as 05:30, which may be hours and minutes or minutes and seconds.
_TWO_FIELDS = "two fields"
_MAX_LISTED_GAPS = 3
_LONG_STEP = 5.0  # seconds; from here on, a column with no unit may well count milliseconds
_MAX_JITTER = 0.05  # of the step, as an rms: more than a logger's clock and the rounding of its stamps explain
_MAX_REAL_JITTER = 0.15  # likewise: above this, a model of evenly spaced rows is of another plant
_MAX_PAUSE_FRACTION = 0.02
_MAX_DRIFT = 3.0  # steps, by which imprecise stamps may stray from an even clock


@dataclass(frozen=True)
class Spacing:
    """The mean regular step in seconds, the rows that follow an irregular one, and sentences about both."""

    sample_time: float
    breaks: tuple[int, ...]
    notes: tuple[str, ...]
    warnings: tuple[str, ...]


class Stamps:
    """Reads a column's stamps in order, as seconds from the first.

    `label` is the text that tells the unit of the results: the header, until a stamp has been read.
    """

    def __init__(self, header: str = "") -> None:
        self.label = header
        self.in_minutes = re.search(r"(?i)(?<![:a-z])(m+|min):s", header) is not None
        self.in_hours = re.search(r"(?i)h:m", header) is not None
        self.first: datetime | None = None
        self.latest = 0.0

    def seconds(self, text: str) -> float | None:
        """Convert the next stamp to seconds. Return None if it is no ISO date and holds no time of day.

        >>> stamps = Stamps()
        >>> -stamps.seconds("01/02/2024 23:59:59,5") + stamps.seconds("02/02/2024 00:00:01")
        1.5
        """
        seconds = self._from_iso_date(text)
        if seconds is not None:
            return seconds
        # Any other date is ambiguous, and the spacing does not need it.
        match = _OF_DAY.fullmatch(text)
        return self._from_time_of_day(match) if match else None

    def _from_iso_date(self, text: str) -> float | None:
        if not re.match(r"\d{4}-\d\d-\d\d", text):
            return None
        try:
            moment = datetime.fromisoformat(text)
        except ValueError:
            return None
        moment = moment if moment.tzinfo else moment.replace(tzinfo=UTC)
        self.first, self.label = self.first or moment, "(s)"
        return (moment - self.first).total_seconds()

    def _from_time_of_day(self, match: re.Match[str]) -> float:
        """Convert a clock reading, and unwrap it where it passes midnight or the full hour."""
        first, second, third, fraction, meridiem = match.groups()
        bare = third is None and not fraction and match.start(1) == 0 and not meridiem
        self.label = _TWO_FIELDS if bare and not (self.in_minutes or self.in_hours) else "(s)"
        if third is None and (fraction or self.in_minutes):  # minutes and seconds, as spreadsheets shorten them
            first, second, third, period = "0", first, second, 3600.0
        else:
            period = _DAY
        hours = int(first)
        if meridiem:
            hours = hours % 12 + (12 if meridiem.upper() == "PM" else 0)
        value = 3600 * hours + 60 * int(second) + int(third or 0) + float((fraction or "0").replace(",", "."))
        self.latest = value + period * max(0, round((self.latest - value) / period))
        return self.latest


def evenly_spaced(table: Table, source: str, resample: float | None) -> Table:
    """Order the rows by time. Then resample them if a step in seconds is given, or else smooth a coarse clock."""
    table = in_time_order(table, source)
    if resample is None:
        return with_coarse_clock_smoothed(table, source)
    steps = np.diff(table.values[:, -1])
    unit = _unit(table, float(np.median(steps[steps > 0]))) if (steps > 0).any() else Unit()
    return resampled(table, resample / unit.seconds, source)


def read_spacing(table: Table, source: str, *, overruled: bool = False) -> Spacing:
    """Find the sample time and the gaps of a table's last column. A gap is a step half a sample off.

    If a given sample time `overruled` the column's, a doubt about its unit does not matter.
    """
    steps = np.diff(table.values[:, -1])
    known = np.isfinite(steps)
    usual = float(np.quantile(steps[known], 0.5, method="lower")) if known.any() else 0.0
    if usual <= 0:
        raise InputError(
            f"the time in {source} does not increase from row to row. Log it with more digits; "
            "or, if the rows are evenly spaced, give sample_time in place of time."
        )
    unit = _unit(table, usual)
    steps, usual = steps * unit.seconds, usual * unit.seconds
    regular = np.abs(steps - usual) < usual / 2
    if regular.sum() < 0.75 * known.sum() or _wanders(steps[known], steps[regular]):
        raise InputError(
            f"the samples of {source} are not evenly spaced: its steps range from {np.nanmin(steps):.4g} to "
            f"{np.nanmax(steps):.4g} s. If rows were logged on change, hold each value until the next: "
            "give resample = SECONDS under [data], or the option --resample. If they are evenly spaced after all, give "
            "sample_time in place of time."
        )
    sample_time = float(f"{steps[regular].mean():.6g}")
    logger.info("The sample time of %s is %g s", source, sample_time)
    notes, warnings = _unit_remarks(unit, source, usual, sample_time, overruled=overruled)
    gaps = np.flatnonzero(known & ~regular)
    if len(gaps):
        listed = ", ".join(f"{steps[gap]:.4g} s before {table.place(gap + 1)}" for gap in gaps[:_MAX_LISTED_GAPS])
        more = f", and {len(gaps) - _MAX_LISTED_GAPS:,} more" if len(gaps) > _MAX_LISTED_GAPS else ""
        notes.append(
            f"The time in {source} has {'a gap' if len(gaps) == 1 else 'gaps'}: the step is {sample_time:.4g} s, "
            f"but {listed}{more}. No regression row spans a gap."
        )
    jitter = float(steps[regular].std() / sample_time)
    if jitter > _MAX_JITTER:
        warnings.append(f"The time steps of {source} vary by {jitter:.0%} (rms), but the model takes them as equal.")
    return Spacing(sample_time, tuple((gaps + 1).tolist()), tuple(notes), tuple(warnings))


def _wanders(steps: Array, regular: Array) -> bool:
    """Tell steps that really vary from stamps that are only imprecise, whose errors do not add up."""
    step = regular.mean()
    if regular.std() <= _MAX_REAL_JITTER * step:
        return False
    # A few gaps are pauses of the logger, which are no drift.
    counted = regular if len(regular) >= (1 - _MAX_PAUSE_FRACTION) * len(steps) else steps
    return bool(np.ptp(np.cumsum(counted - counted.mean())) > _MAX_DRIFT * step)


def _unit_remarks(
    unit: Unit, source: str, usual_step: float, sample_time: float, *, overruled: bool
) -> tuple[list[str], list[str]]:
    """Return the notes and the warnings on the unit in which the times were read."""
    read = f"The times of {source} were read in {unit.word or 'seconds'}"
    notes: list[str] = []
    warnings: list[str] = []
    if unit.seconds != 1:
        notes.append(f"{read}.")
    if overruled:
        return notes, warnings
    if unit.doubt:
        warnings.append(f"{read}, but {unit.doubt}. If that is wrong, give sample_time.")
    elif not unit.word and usual_step >= _LONG_STEP:
        notes.append(f"{read}, since the header names no unit. That gives {sample_time:g} s a sample.")
    return notes, warnings


def _unit(table: Table, step: float) -> Unit:
    if table.time_label == _TWO_FIELDS:
        return Unit(
            word="hours and minutes", doubt="they could be minutes and seconds, which a header can say as mm:ss"
        )
    return read_unit(table.time_label, float(np.nanmin(table.values[:, -1])), step)
