"""The margins, ticks and labels of a page's plots, in one pass.

matplotlib makes five artists for each tick, and measures them all several times over. That would be two thirds of the
time that a report takes. Here its locators and formatters still choose the ticks, but all lines are two artists.
"""

from typing import Any, NamedTuple

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure

from lmigen.base.arrays import Array

# In points, for the font of `drawing.SETTINGS`.
DIGIT, LINE, MARK, PAD, OVERHANG = 5.8, 11.5, 3.5, 4.0, 14.0
END_TOLERANCE = 1e-9  # of an axis: a tick that rounding puts this far outside is at its end


class _Scale(NamedTuple):
    """An axis's ticks, as fractions of its length. `factor` is a text such as 1e-5 that applies to all."""

    major: Array
    minor: Array
    texts: list[str]
    factor: str
    ruled: bool

    @classmethod
    def of(cls, axis: Axis) -> "_Scale":
        def fractions(places: Any) -> tuple[Array, Any]:
            mapped = axis.get_transform().transform(np.r_[axis.get_view_interval(), places])
            fraction = (mapped[2:] - mapped[0]) / (mapped[1] - mapped[0])
            return fraction, abs(fraction - 0.5) <= 0.5 + END_TOLERANCE

        places, formatter, style = axis.get_majorticklocs(), axis.get_major_formatter(), axis.get_tick_params()
        (major, inside), (minor, minor_inside) = fractions(places), fractions(axis.get_minor_locator()())
        texts = [text for text, shown in zip(formatter.format_ticks(list(places)), inside, strict=True) if shown]
        named = style.get("labelbottom", style.get("labelleft", True))
        factor = formatter.get_offset() if named else ""
        return cls(major[inside], minor[minor_inside], texts if named else [], factor, style.get("gridOn", True))


class _Panel:
    """One pair of axes, and the space that it needs on each side, in points."""

    def __init__(self, axes: Axes) -> None:
        spec = axes.get_subplotspec()
        assert spec
        self.axes, self.row, self.column = axes, spec.rowspan.start, spec.colspan.start
        self.x, self.y = _Scale.of(axes.xaxis), _Scale.of(axes.yaxis)
        self.numbers = MARK + PAD + DIGIT * max((len(t) - 0.45 * t.count(".") for t in self.y.texts), default=0)
        self.under = MARK + (PAD + LINE) * bool(self.x.texts)
        self.below = self.under + max(_height(axes.get_xlabel()), _height(self.x.factor))
        self.above = LINE * bool(self.y.factor) + max(PAD, _height(axes.get_title() or axes.get_title("left")))

    def draw(self, figure: Figure, numbers: float) -> tuple[list[Any], list[Any]]:
        """Write the texts, and return the grid's lines and the frame's. `numbers` is the column's widest label."""
        axes, size = self.axes, 72 * figure.get_size_inches()
        (left, bottom), (right, top) = axes.get_position().get_points() * size
        xs, ys, middle = (
            left + self.x.major * (right - left),
            bottom + self.y.major * (top - bottom),
            (left + right) / 2,
        )

        def write(x: float, y: float, text: str, ha: str, va: str, **style: Any) -> None:
            if text:
                figure.text(x / size[0], y / size[1], text, ha=ha, va=va, **style)

        for x, text in zip(xs, self.x.texts, strict=False):
            write(x, bottom - MARK - PAD, text, "center", "top")
        for y, text in zip(ys, self.y.texts, strict=False):
            write(left - MARK - PAD, y, text, "right", "center_baseline")
        write(right, bottom - self.under, self.x.factor, "right", "top")
        write(left, top + PAD, self.y.factor, "left", "baseline")
        write(middle, bottom - self.under - PAD / 2, axes.get_xlabel(), "center", "top")
        upright = {"rotation": 90, "rotation_mode": "anchor"}
        write(left - numbers - PAD, (bottom + top) / 2, axes.get_ylabel(), "center", "bottom", **upright)
        over, font = top + 1.5 * PAD + LINE * bool(self.y.factor), matplotlib.rcParams["axes.titlesize"]
        write(middle, over, axes.get_title(), "center", "baseline", size=font)
        write(left, over, axes.get_title("left"), "left", "baseline", size=font)
        axes.set_title("", loc="left")
        axes.set_title("", y=1)  # a title without a place is given one by measuring the ticks
        axes.set_axis_off()

        grid = [[(x, bottom), (x, top)] for x in xs if self.x.ruled] + [
            [(left, y), (right, y)] for y in ys if self.y.ruled
        ]
        frame = [[(left, top), (left, bottom)], [(left, bottom), (right, bottom)]]
        for length, across, up in ((MARK, self.x.major, self.y.major), (MARK / 2, self.x.minor, self.y.minor)):
            frame += [[(x, bottom), (x, bottom - length)] for x in left + across * (right - left)]
            frame += [[(left, y), (left - length, y)] for y in bottom + up * (top - bottom)]
        return grid, frame


def lay_out(figure: Figure) -> None:
    """Finish a figure that is one grid of panels. It cannot be resized or edited afterwards."""
    figure.set_layout_engine(None)
    panels = [_Panel(axes) for axes in figure.axes]
    numbers = _largest([(panel.column, panel.numbers) for panel in panels])
    lefts = _largest([(p.column, numbers[p.column] + _height(p.axes.get_ylabel())) for p in panels])
    aboves, belows = _largest([(p.row, p.above) for p in panels]), _largest([(p.row, p.below) for p in panels])
    width, height = size = 72 * figure.get_size_inches()
    key = sum(72 * legend.get_window_extent().height / figure.dpi + PAD for legend in figure.legends)
    left, top, bottom = lefts[0] + PAD, aboves[0] + key + PAD, belows[-1] + PAD + _height(figure.get_supxlabel())
    across, down = max(lefts[1:], default=0) + OVERHANG, max(belows[:-1] + aboves[1:], default=0) + PAD
    figure.subplots_adjust(
        left=left / width,
        right=1 - OVERHANG / width,
        top=1 - top / height,
        bottom=bottom / height,
        wspace=across * len(lefts) / (width - left - OVERHANG - across * (len(lefts) - 1)),
        hspace=down * len(aboves) / (height - top - bottom - down * (len(aboves) - 1)),
    )
    drawn = zip(*(panel.draw(figure, numbers[panel.column]) for panel in panels), strict=True)
    for parts, color, zorder in zip(drawn, (matplotlib.rcParams["grid.color"], "black"), (-1, 1), strict=True):
        # One path, broken after each line.
        lines = np.array([[*line, (np.nan, np.nan)] for part in parts for line in part]).reshape(-1, 2) / size
        figure.add_artist(LineCollection([lines], colors=color, linewidths=0.8, zorder=zorder))


def _largest(pairs: list[tuple[int, float]]) -> Array:
    """Find the largest value for each index."""
    return np.array([max(value for at, value in pairs if at == index) for index in range(max(pairs)[0] + 1)])


def _height(text: str) -> float:
    return PAD + LINE * len(text.splitlines()) if text else 0.0
