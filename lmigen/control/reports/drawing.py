"""The look that all plots share."""

import textwrap
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, LogLocator, MaxNLocator, NullFormatter, NullLocator

from lmigen.base.arrays import Array

WIDTH = 7.6  # inches
BLUE, PALE, ORANGE, RED, GREY, LIGHT = "#0b5394", "#9dc3e6", "#e08a00", "#c0262d", "#5f6670", "#a9afb8"
SETTINGS: Any = {
    # Users' names are text, whatever they hold.
    "text.parse_math": False,
    "text.usetex": False,
    "axes.formatter.use_mathtext": False,
    "axes.formatter.useoffset": False,
    "axes.formatter.limits": (-4, 7),
    "font.family": "sans-serif",
    "font.sans-serif": ["DejaVu Sans"],
    "font.size": 9,
    "axes.titlesize": 9.5,
    "axes.grid": True,
    "axes.axisbelow": True,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "grid.color": "#e4e7eb",
    "legend.frameon": False,
    "lines.linewidth": 1.4,
    "svg.fonttype": "none",
    "svg.hashsalt": "lmigen",
}
BEST: Any = {"color": BLUE, "label": "best fit", "zorder": 4}
WORST: Any = {"color": ORANGE, "label": "worst plant found", "linewidth": 1.2, "zorder": 3}
COMPARED: Any = {"color": "#7b3fa0", "label": "lmigen's controller, best fit", "zorder": 3}
LIMIT: Any = {"color": RED, "linewidth": 1.2, "linestyle": (0, (6, 2)), "zorder": 5}
SAMPLED = "sampled plants"
_RAISED = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")
MIN_GAIN_RATIO = 1e-6  # of the largest gain: a notch or a zero must not squeeze the rest of a plot


def open_style(stable: bool) -> Any:
    """Return the line style of an open-loop curve."""
    label = "open loop" if stable else "open loop (not stable)"
    return {"color": GREY, "linestyle": (0, (2, 1.5)), "linewidth": 1.2, "label": label, "zorder": 2}


def panels(figure: Figure, rows: int, columns: int, height: float, **options: Any) -> Any:
    """Make a two-dimensional array of axes, each row this many inches high."""
    figure.set_size_inches(WIDTH, rows * height + 0.8)
    figure.set_layout_engine("constrained")
    return figure.subplots(rows, columns, squeeze=False, **options)


def cloud(axes: Axes, x: Array, curves: Sequence[Array]) -> None:
    """Draw the sampled plants' curves. They are stored as pixels, which keeps a page small."""
    if curves:
        lines = list(np.stack(np.broadcast_arrays(x, curves), axis=2))
        axes.add_collection(LineCollection(lines, colors=PALE, linewidths=0.8, label=SAMPLED, rasterized=True))


def legend(figure: Figure) -> None:
    """Put one legend above all panels, with each label once."""
    entries: dict[str, Any] = {}
    for axes in figure.axes:
        handles, labels = axes.get_legend_handles_labels()
        entries |= {text: handle for text, handle in zip(labels, handles, strict=True) if text not in entries}
    if entries:
        columns = len(entries) if sum(len(label) + 8 for label in entries) < 108 else (len(entries) + 1) // 2
        figure.legend(entries.values(), entries, loc="outside upper center", ncols=columns, columnspacing=1.4)


def logarithmic(axes: Axes, which: str, low: float, high: float) -> None:
    """Make "x" or "y" logarithmic over this range, with plain numbers at its ticks."""
    axes.set(**{f"{which}lim": (low, high)})  # first, or a curve of zeros would be autoscaled with a warning
    axes.set(**{f"{which}scale": "log"})
    axis, decades = axes.xaxis if which == "x" else axes.yaxis, np.log10(high / low)
    grid = axes.get_gridspec()
    crowded = grid is not None and (grid.ncols > 1 if which == "x" else grid.nrows > 2)
    fine = decades < (1.7 if crowded else 2.6)
    axis.set_major_locator(LogLocator(subs=(1, 2, 5) if fine else (1,), numticks=5 if crowded and not fine else 9))
    if decades < 0.8:
        axis.set_major_locator(MaxNLocator(3 if crowded else 6, steps=[1, 2, 5, 10]))
    axis.set_major_formatter(FuncFormatter(lambda value, _: _tick(value)))
    axis.set_minor_formatter(NullFormatter())
    if crowded or decades > 6:
        axis.set_minor_locator(NullLocator())  # ticks are most of the time that a plot takes


def _tick(value: float) -> str:
    """Format a tick's number without matplotlib's mathematics.

    >>> _tick(0.002), _tick(1e-4), _tick(2.5e6)
    ('0.002', '10⁻⁴', '2.5·10⁶')
    """
    if 0.00099 < value < 9999:
        return f"{value:g}"
    digits, exponent = f"{value:.4e}".split("e")
    return f"{float(digits):g}·10".removeprefix("1·") + str(int(exponent)).translate(_RAISED)


def gain_axis(axes: Axes, shown: Sequence[Array], also: Array | None = None) -> None:
    """Make y logarithmic, to hold the peaks of `shown`, and `also` as far as it stays within a decade of them."""
    values = np.concatenate([np.ravel(curve) for curve in shown])
    values = values[np.isfinite(values) & (values > 0)]
    if not len(values):
        axes.text(0.5, 0.5, "zero at every frequency", ha="center", color=GREY, transform=axes.transAxes)
    low, high = (values.min(), values.max()) if len(values) else (1.0, 1.0)
    if also is not None and (also > 0).any():
        low, high = np.clip(also[also > 0].min(), low / 10, low), np.clip(also[also > 0].max(), high, 10 * high)
    logarithmic(axes, "y", max(low, MIN_GAIN_RATIO * high) / 1.6, high * 1.6)


def label(text: str, width: int = 28, lines: int = 2) -> str:
    """Wrap and cut a user's text to fit, and remove the characters that an image cannot hold.

    >>> label("a\\x01b"), label("x" * 30, 10, 2)
    ('a b', 'xxxxxxxxxx\\nxxxxxxxxx…')
    """
    parts = textwrap.wrap("".join(letter if letter.isprintable() else " " for letter in text), width)
    if len(parts) > lines:
        parts[lines - 1 :] = [parts[lines - 1][: width - 1] + "…"]
    return "\n".join(parts)


def left_out(shown: int, count: int, things: str) -> str:
    """Say how many things a plot leaves out, if any."""
    return f" Only {shown:,} of the {count:,} {things} are drawn." if shown < count else ""
