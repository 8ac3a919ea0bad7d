"""A study's plots. Each draws rows of one goal into an empty figure, and returns the caption."""

import math
import statistics
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from lmigen.control.reports.drawing import BLUE, GREY, LIMIT, ORANGE, label, left_out, legend, logarithmic, panels
from lmigen.control.workflows.study.study_file import describe
from lmigen.control.workflows.study.table import Row, grouped

FIGURES = {
    "hinf": "H∞ norm",
    "h2": "H2 norm",
    "dissipative": "peak of the supply rate",
    "stabilize": "spectral radius",
}
COLOURS = (BLUE, ORANGE, "#1a7038", "#8e44ad", "#17a2b8", "#8c564b", "#d6639b", GREY)
MAX_PANELS = 6
MAX_TICKS = 24
MAX_LINEAR_SPAN = 20.0  # values that span more than this factor get a logarithmic axis
# The marker, the line, and the shift that keeps the two apart on an axis of names.
_MARKS = {"bound": ("o", "-", -0.06), "true": ("v", "--", 0.06)}


def finite(rows: Sequence[Row], column: str) -> list[float]:
    """List a column's finite values."""
    return [row[column] for row in rows if row[column] is not None and math.isfinite(row[column])]


def against(rows: Sequence[Row], key: str, others: Sequence[str], figure: Figure) -> str:
    """Draw the figures against one swept key, in a colour for each combination of the others."""
    axes, levels = panels(figure, 1, 1, 3.0)[0, 0], [level for (level,) in grouped(rows, [key])]
    numeric = all(type(level) in (int, float) for level in levels)
    places = {level: level if numeric else place for place, level in enumerate(levels)}
    series = grouped(rows, others)
    note = f" The colours are the values of {', '.join(others)}." if others else ""
    if len(series) > len(COLOURS):
        series, note = grouped(rows, ()), " The other swept keys are pooled."
    for colour, (labels, members) in zip(COLOURS, series.items(), strict=False):
        groups = {places[level]: group for (level,), group in grouped(members, [key]).items()}
        _draw_series(axes, dict(sorted(groups.items())), labels, colour, numeric)
    if numeric:
        _numeric_axis(axes, levels)
    else:
        _named_axis(axes, levels)
    _use_log_axis_if_wide(axes, "y", finite(rows, "bound") + finite(rows, "true"))
    axes.set(xlabel=label(key, 80, 1), ylabel=FIGURES[rows[0]["goal"]])
    legend(figure)
    return f"A small mark for each run, and a hollow one for their median.{note}{_unmarked(rows)}"


def _draw_series(axes: Any, groups: dict[float, list[Row]], labels: Sequence[Any], colour: str, numeric: bool) -> None:
    """Draw each run and the medians of one series, whose rows are grouped by their x."""
    for column, (marker, dashes, shift) in _MARKS.items():
        x = [place if numeric else place + shift for place in groups]
        ys = [finite(group, column) for group in groups.values()]
        if not any(ys):
            continue
        dots: Any = {"color": colour, "alpha": 0.3, "s": 9, "marker": marker, "linewidths": 0}
        axes.scatter(np.repeat(x, [len(y) for y in ys]), np.concatenate(ys), rasterized=True, **dots)
        name = label(", ".join([column, *(str(part) for part in labels if part is not None)]), 44, 3)
        medians = [statistics.median(y) if y else math.nan for y in ys]
        axes.plot(x, medians, marker + dashes if numeric else marker, color=colour, markerfacecolor="white", label=name)


def _numeric_axis(axes: Any, levels: list[Any]) -> None:
    if not _use_log_axis_if_wide(axes, "x", levels):
        axes.xaxis.set_major_locator(MaxNLocator(integer=all(type(level) is int for level in levels)))
        axes.update_datalim([(level, 0) for level in levels], updatey=False)


def _named_axis(axes: Any, levels: list[Any]) -> None:
    places = range(0, len(levels), math.ceil(len(levels) / MAX_TICKS))
    names = [label("as designed" if levels[place] is None else str(levels[place]), 22) for place in places]
    axes.set_xticks(list(places), names, rotation=90 if len(places) > 4 else 0)
    axes.set_xlim(-0.5, len(levels) - 0.5)


def true_against_bound(rows: Sequence[Row], figure: Figure) -> str:
    """Draw each run's true figure against its certified bound."""
    axes, drawn = panels(figure, 1, 1, 3.0)[0, 0], [row for row in rows if finite([row], "true")]
    bounds, trues = finite(drawn, "bound"), finite(drawn, "true")
    axes.scatter(bounds, trues, s=12, color=BLUE, alpha=0.6, linewidths=0, label="a run", rasterized=True)
    ends = [min(bounds + trues), max(bounds + trues)]
    axes.plot(ends, ends, label="true = bound", **LIMIT)
    for which in "xy":
        _use_log_axis_if_wide(axes, which, ends)
    axes.set(xlabel="certified bound", ylabel=f"true {FIGURES[rows[0]['goal']]}")
    legend(figure)
    return f"The true plant meets the bound in every run that is not above the line.{_unmarked(rows)}"


def histograms(cases: Sequence[Sequence[Row]], keys: Sequence[str], figure: Figure) -> str:
    """Draw how the figures of each case vary over the draws."""
    shown = cases[:MAX_PANELS]
    for axes, rows in zip(panels(figure, len(shown), 1, 1.5 + 0.8 / len(shown))[:, 0], shown, strict=True):
        numbers = finite(rows, "bound") + finite(rows, "true")
        count = min(60, 10 + len(numbers) // 4)
        wide = _use_log_axis_if_wide(axes, "x", numbers)
        edges = np.geomspace(min(numbers), max(numbers), count) if wide else np.histogram_bin_edges(numbers, count)
        for column, colour in (("bound", BLUE), ("true", ORANGE)):
            if found := finite(rows, column):
                axes.hist(found, edges, color=colour, alpha=0.75, label=column)
        axes.yaxis.set_major_locator(MaxNLocator(5, integer=True))
        axes.set(ylabel="runs", title=label(describe({key: rows[0][key] for key in keys}), 90, 1))
    figure.axes[-1].set_xlabel(FIGURES[cases[0][0]["goal"]])
    legend(figure)
    return f"How the figures vary from one draw to the next.{left_out(len(shown), len(cases), 'cases')}"


def _use_log_axis_if_wide(axes: Any, which: str, numbers: Sequence[float]) -> bool:
    """Make an axis logarithmic if its values span a wide range, and tell whether they do."""
    wide = bool(0 < MAX_LINEAR_SPAN * min(numbers) < max(numbers))
    if wide:
        logarithmic(axes, which, min(numbers) / 1.2, max(numbers) * 1.2)
    return wide


def _unmarked(rows: Sequence[Row]) -> str:
    count = sum(row["status"] != "certified" or row["true"] == math.inf for row in rows)
    return f" Runs with no controller or with an unstable true loop have no mark for it: {count:,}." if count else ""
