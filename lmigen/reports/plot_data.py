"""Plots of the recording, and of the errors that the best fit makes on it. Each returns its caption."""

import math

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ..runtime.module import Array
from .drawing import BLUE, GREY, ORANGE, PALE, label, left_out, legend, panels
from .subject import Subject

BUCKETS = 1000
MOST_SIGNALS, MOST_RESIDUALS, DELAYS = 24, 8, 20


def recording(subject: Subject, figure: Figure) -> str:
    data, design = subject.identification.recording, subject.design
    names = data.names[:MOST_SIGNALS]
    columns = 1 if len(names) <= 5 else 2
    grid = panels(figure, math.ceil(len(names) / columns), columns, 1.2 if columns == 1 else 1.0, sharex=True)
    for axes, name, values in zip(grid.T.flat, names, data.values.T, strict=False):
        role = "output" if name in design.outputs else "control" if name in design.controls else "disturbance"
        header = design.columns[name]
        source = "" if header == name else f", column {header}" if isinstance(header, int) else f", “{header}”"
        axes.set_title(label(f"{name} ({role}{source})", 90 // columns, 1), loc="left")
        _signal(subject, axes, values, BLUE if role == "output" else GREY)
    if len(names) < grid.size:
        grid[-1, -1].remove()
        grid[-2, -1].tick_params(labelbottom=True)
    figure.supxlabel(_clock(subject)[1], fontsize="medium")
    legend(figure)
    caption = f"The {len(data.values):,} rows as they were read, in the file's units."
    return caption + _thinning(len(data.values)) + left_out(len(names), len(data.names), "signals")


def residuals(subject: Subject, figure: Figure) -> str:
    found = subject.identification
    errors, names = found.residuals(), list(subject.design.outputs)[:MOST_RESIDUALS]
    exact = found.plants.exact
    grid = panels(figure, len(names), 2 - exact, 1.3, sharex="col", width_ratios=[1] if exact else [5, 2])
    band = 2.576 / np.sqrt(found.samples)
    for row, name, values, noise in zip(grid, names, errors.T, found.fit.enters, strict=False):
        row[0].set_title(f"{label(name, 40, 1)}: rms {np.sqrt(np.nanmean(values**2)):.3g}", loc="left")
        _signal(subject, row[0], values, BLUE)
        if not exact and not noise.any():
            row[1].text(0.5, 0.5, "no noise enters here:\nonly rounding", ha="center", transform=row[1].transAxes)
            row[1].set_yticks([])
            row[1].grid(visible=False)
        elif not exact:
            heights = autocorrelation(values, min(DELAYS, len(values) - 1))
            row[1].axhspan(-band, band, color=PALE, alpha=0.5, linewidth=0, label="99% band for white noise")
            row[1].bar(np.arange(1, len(heights) + 1), heights, width=0.6, color=BLUE)
            reach = 1.2 * max(abs(heights).max(), 2 * band)
            row[1].set_ylim(-reach, reach)
    grid[-1, 0].set_xlabel(_clock(subject)[1])
    caption = "What the best fit fails to predict, one sample ahead."
    if exact:
        caption += " The data was taken as exact, so this is rounding."
    else:
        grid[0, 1].set_title("correlation with its past", loc="left")
        grid[-1, 1].set(xlabel="Delay (samples)", xticks=[1, 5, 10, 15, 20])
        caption += " Bars far outside the band point to a model that is too simple, to drift, or to a nonlinear plant."
    legend(figure)
    return caption + _thinning(len(errors)) + left_out(len(names), errors.shape[1], "outputs")


def envelope(values: Array, buckets: int = BUCKETS) -> tuple[Array, Array, Array]:
    """The middle row, the least value and the greatest of each stretch, so that no spike is lost.

    >>> [part.tolist() for part in envelope(np.array([0, 9, 1, np.nan, -3, 2]), 2)]
    [[1.0, 4.0], [0.0, -3.0], [9.0, 2.0]]
    """
    edges = np.linspace(0, len(values), buckets + 1).astype(int)
    return (edges[:-1] + edges[1:] - 1) / 2, np.fmin.reduceat(values, edges[:-1]), np.fmax.reduceat(values, edges[:-1])


def autocorrelation(values: Array, delays: int) -> Array:
    """At the delays from 1. A pair with a missing value adds nothing."""
    known = np.nan_to_num(values)
    return np.array([known[delay:] @ known[:-delay] for delay in range(1, delays + 1)]) / (known @ known or 1.0)


def _clock(subject: Subject) -> tuple[float, str]:
    """The x of one row, and the axis's label. Across a break, rows do not measure time."""
    if subject.identification.recording.breaks or not subject.result.sample_time:
        return 1.0, "Sample"
    return subject.period, subject.time_label


def _thinning(rows: int) -> str:
    if rows <= 3 * BUCKETS:
        return ""
    return f" The trace spans the least and the greatest value in each stretch of about {round(rows / BUCKETS):,} rows."


def _signal(subject: Subject, axes: Axes, values: Array, color: str) -> None:
    step = _clock(subject)[0]
    if _thinning(len(values)):
        rows, least, greatest = envelope(values)
        axes.fill_between(step * rows, least, greatest, color=color, linewidth=0.5)
    else:
        axes.plot(step * np.arange(len(values)), values, color=color, linewidth=0.6)
    if breaks := subject.identification.recording.breaks:
        places = np.array(breaks[:: math.ceil(len(breaks) / BUCKETS)]) - 0.5
        height = axes.get_xaxis_transform()
        axes.vlines(places, 0, 1, transform=height, color=ORANGE, linewidth=1, label="gap, or next experiment")
    axes.set_xlim(0, step * (len(values) - 1))
