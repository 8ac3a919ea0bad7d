"""The tables of margins and of step figures, as plain text. A column is either certified or sampled, never both."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from operator import attrgetter
from typing import NamedTuple

from lmigen.control.analysis.loop_figures import LoopFigures, Transient
from lmigen.control.lti.margins import Margins, worst_of
from lmigen.control.lti.steps import SETTLING_BAND
from lmigen.control.results.formatting import rounded
from lmigen.control.results.result import Result

MAX_SIGNALS = 4
MAX_ROBUST_PEAK = 2.0  # the usual limit on a peak sensitivity
BLANK, UNLIMITED, UNPROVED = "–", "no limit", "none certified"
DECIMAL_RTOL = 1e-12  # keeps a time such as 0.3 s, which no double holds exactly, from being rounded down to 0.299


class Column(NamedTuple):
    """One column of figures, whose `kind` is "certified" or "sampled"."""

    kind: str
    name: str
    cells: dict[str, str]


class Table(NamedTuple):
    """A titled table of figures, with a note under it."""

    title: str
    columns: list[Column]
    note: str = ""

    @property
    def rows(self) -> list[tuple[str, list[tuple[str, str]]]]:
        """Each figure's name, and its cells with their kinds."""
        names = dict.fromkeys(name for column in self.columns for name in column.cells)
        return [(name, [(column.kind, column.cells.get(name, BLANK)) for column in self.columns]) for name in names]


@dataclass(frozen=True)
class Units:
    """Times and frequencies in seconds and hertz, or in samples where the sample time is not known."""

    sample_time: float | None

    @property
    def time(self) -> str:
        return "s" if self.sample_time else "samples"

    @property
    def frequency(self) -> str:
        return "Hz" if self.sample_time else "cycles/sample"

    @property
    def period(self) -> float:
        return self.sample_time or 1.0

    @property
    def per_radian(self) -> float:
        """The frequency of one radian a sample."""
        return 1 / (2 * math.pi * self.period)


def margin_tables(figures: LoopFigures, units: Units) -> list[Table]:
    """Tabulate the margins at each control, and at all controls at once."""
    plant, tables = figures.plant, []
    if not plant.has_loads:
        return []
    for loop, proved in zip(figures.loops, figures.certified, strict=True):
        sampled = figures.sampled(loop)
        columns = [_certified(proved, units)]
        if figures.samples:
            columns.append(Column("sampled", f"worst of {len(sampled)}", _margin_cells(worst_of(sampled), units)))
        columns.append(Column("sampled", "best fit", _margin_cells(sampled[0], units)))
        title = f"At {plant.controls[loop]}"
        if len(plant.controls) > 1:
            title += ", with the other loops closed"
        tables.append(Table(title, columns, _caution(proved, sampled)))
    if len(plant.controls) > 1:
        note = "Each control may change by an amount of its own."
        if len(plant.controls) > len(tables):
            note += f" This also covers those of the {len(plant.controls)} controls that have no table above."
        together = _certified(figures.together, units)
        together.cells.pop("Peak sensitivity")
        tables.append(Table("At all controls at once", [together], note))
    return tables


def step_tables(figures: LoopFigures, result: Result) -> list[Table]:
    """Tabulate the figures of each step response."""
    plant, tables = figures.plant, []
    for column in figures.columns:
        cells = partial(_step_cells, figures, result, column)
        found, open_loop = figures.transients(column), figures.open_loop(column)
        columns = [Column("sampled", f"worst of {len(found)}", cells(found))] if figures.samples else []
        columns.append(Column("sampled", "best fit", cells(found[:1])))
        alone = cells([open_loop]) if open_loop else {}
        notes = _open_loop_notes(figures)
        if plant.is_set_point(column):
            alone.pop("Final error", None)
            if open_loop:
                notes.append("In the open loop the controls step straight to their final values.")
        title = f"After a unit {plant.step_name(column)}"
        row = plant.follower(column)
        if row is not None and not plant.is_set_point(column):
            title += f", which {plant.outputs[row]} is to follow"
        if len(plant.outputs) < len(result.design.outputs):
            notes.append("A saved result shows only the outputs that the design reads with no filter.")
        if max(len(plant.outputs), len(plant.controls)) > MAX_SIGNALS:
            notes.append(f"At most {MAX_SIGNALS} outputs and {MAX_SIGNALS} controls are listed.")
        tables.append(Table(title, [*columns, Column("sampled", "open loop", alone)], " ".join(notes)))
    return tables


def side_by_side(yours: list[Table], ours: list[Table]) -> list[Table]:
    """Merge two controllers' tables, keeping the certified columns and the worst sampled ones."""

    def kept(tables: list[Table], title: str, owner: str, kind: str) -> list[Column]:
        found = [column for table in tables if table.title == title for column in table.columns if column.kind == kind]
        return [column._replace(name=f"{owner}, {column.name}") for column in found[:1]]

    sides = (yours, "yours"), (ours, "lmigen's")
    return [
        Table(
            title,
            [c for kind in ("certified", "sampled") for side, owner in sides for c in kept(side, title, owner, kind)],
        )
        for title in (table.title for table in yours if ours)
    ]


def number(value: float, digits: int = 3) -> str:
    """Format a number with a few digits, and with no exponent if it has an everyday size.

    >>> number(1234.5), number(0.012345), number(2e-7)
    ('1,230', '0.0123', '2e-07')
    """
    return f"{float(f'{value:.3g}'):,.0f}" if 999 < abs(value) < 1e7 else f"{value:.{digits}g}"


def _open_loop_notes(figures: LoopFigures) -> list[str]:
    if not figures.open_is_stable:
        return ["The open loop is not stable, or integrates, so it never settles."]
    count = figures.unstable_samples
    if not count:
        return []
    outcome = "the open loop's figures are uncertain" if figures.open_settles else "the open loop may never settle"
    return [f"With no feedback, {count} of the {len(figures.samples)} random plants are not stable, so {outcome}."]


def _caution(proved: Margins, sampled: list[Margins]) -> str:
    """Warn of a large peak sensitivity."""
    remedy = "A slower loop, or more weight on the control's effort, usually lowers it."
    fragile = f"A peak sensitivity above {MAX_ROBUST_PEAK:g} marks a fragile loop"
    if max(entry.sensitivity or 0 for entry in sampled) > MAX_ROBUST_PEAK:
        return f"{fragile}. {remedy}"
    if (proved.sensitivity or math.inf) > MAX_ROBUST_PEAK:
        return f"{fragile}, and is not ruled out for the whole set."
    return ""


def _digits(gain: float) -> int:
    """Count the digits that tell a factor from 1.

    >>> _digits(2.5), _digits(1.02), _digits(0.9993)
    (3, 4, 6)
    """
    return 2 - math.floor(math.log10(min(max(abs(gain - 1), DECIMAL_RTOL), 0.5)))


def _certified(margins: Margins, units: Units) -> Column:
    """Format certified margins, each rounded to its safe side."""

    def down(value: float, digits: int = 3) -> str:
        return number(float(rounded(value, up=False, digits=digits)), digits)

    def up(value: float, digits: int = 3) -> str:
        return number(float(rounded(value, digits=digits)), digits)

    cells = dict.fromkeys(("Gain margin", "Phase margin", "Delay margin", "Disk margin", "Peak sensitivity"), UNPROVED)
    least, most = margins.least_gain, margins.most_gain
    if least and most and margins.phase:
        cells["Gain margin"] = f"×{up(least, _digits(least))} to ×{down(most, _digits(most))}"
        cells["Phase margin"] = f"≥ {down(margins.phase)}°"
    if margins.delay:
        delay = _singular(f"{down(margins.delay * units.period * (1 + DECIMAL_RTOL))} {units.time}")
        cells["Delay margin"] = f"≥ {delay}"
    if margins.disk:
        cells["Disk margin"] = f"≥ {down(margins.disk)}"
    if margins.sensitivity:
        cells["Peak sensitivity"] = f"≤ {up(margins.sensitivity)}"
    return Column("certified", "whole set", cells)


def _margin_cells(margins: Margins, units: Units) -> dict[str, str]:
    gains = margins.least_gain or 0, margins.most_gain or 0
    least, most = (f"×{number(gain, _digits(gain))}".replace("inf", "∞") for gain in gains)
    return {
        "Gain margin": f"{least} to {most}",
        "Phase margin": _cell(margins.phase, "°"),
        "Delay margin": _cell(margins.delay, f" {units.time}", units.period),
        "Disk margin": _cell(margins.disk),
        "Peak sensitivity": _cell(margins.sensitivity),
        "Loop bandwidth (crossover)": (
            _cell(margins.crossover, f" {units.frequency}", units.per_radian) if margins.crossover else "gain below 1"
        ),
    }


def _step_cells(figures: LoopFigures, result: Result, column: int, found: Sequence[Transient]) -> dict[str, str]:
    """Format each step figure at its worst among these transients."""
    plant, units, cells = figures.plant, Units(result.sample_time), {}

    def worst(key: str, pick: Callable[[list[float]], float] = max) -> float | None:
        values = list(map(attrgetter(key), found))
        return None if None in values else pick(values)

    settling = {f"Settling time ({SETTLING_BAND:.0%})": _cell(worst("settling"), f" {units.time}", units.period)}
    if plant.follower(column) is not None:
        bandwidth = _cell(worst("bandwidth", min), f" {units.frequency}", units.per_radian)
        cells["Bandwidth (−3 dB)"] = bandwidth.replace(UNLIMITED, "above Nyquist")
        cells["Rise time (10% to 90%)"] = _cell(worst("rise"), f" {units.time}", units.period)
        cells["Overshoot"] = _cell(worst("overshoot"), "%", 100)
        cells |= settling | {"Final error": _cell(worst("error"), "%", 100)}
    for row, name in enumerate(plant.outputs[:MAX_SIGNALS]):
        if row != plant.follower(column):
            cells[f"Peak of {name}"] = _cell(max(entry.peaks[row] for entry in found))
            cells[f"Final size of {name}"] = _cell(max(entry.ends[row] for entry in found))
    if plant.outputs and plant.follower(column) is None:
        cells |= settling
    efforts = {name: max(entry.efforts[place] for entry in found) for place, name in enumerate(plant.controls)}
    cells |= {f"Peak effort of {name}": _cell(peak) for name, peak in list(efforts.items())[:MAX_SIGNALS]}
    if limits := result.design.limits:
        steps = [
            max(0, min(limits[name][1] - result.offsets[name], result.offsets[name] - limits[name][0])) / peak
            for name, peak in efforts.items()
            if name in limits and peak
        ]
        cells["Largest step within the limits"] = _cell(min(steps, default=math.inf))
    return cells


def _cell(value: float | None, unit: str = "", factor: float = 1.0) -> str:
    if value is None:
        return BLANK
    return UNLIMITED if value == math.inf else _singular(number(factor * value) + unit)


def _singular(text: str) -> str:
    return "1 sample" if text == "1 samples" else text
