"""Plots of the recording, and of the errors that the best fit makes on it. Each returns its caption."""

import math

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from lmigen.base.arrays import Array
from lmigen.control.design.design import Design
from lmigen.control.identification.simulation import simulate

from .context import NothingToDraw, PlotContext
from .drawing import BLUE, GREY, LIGHT, ORANGE, PALE, label, left_out, legend, panels

BUCKETS = 1000
MAX_SIGNALS, MAX_OUTPUTS, DELAYS = 12, 4, 20
SIMULATED_ROWS = 30_000


def recording(context: PlotContext, figure: Figure) -> str:
    """Draw each recorded signal."""
    data, design = context.identification.recording, context.design
    names = data.names[:MAX_SIGNALS]
    columns = 1 if len(names) <= 5 else 2
    grid = panels(figure, math.ceil(len(names) / columns), columns, 1.2 if columns == 1 else 1.0, sharex=True)
    for axes, name, values in zip(grid.T.flat, names, data.values.T, strict=False):
        axes.set_title(label(f"{name} ({_role_and_source(design, name)})", 90 // columns, 1), loc="left")
        _signal(context, axes, values, BLUE if name in design.outputs else GREY)
    if len(names) < grid.size:
        grid[-1, -1].remove()
        grid[-2, -1].tick_params(labelbottom=True)
    figure.supxlabel(_clock(context)[1], fontsize="medium")
    legend(figure)
    caption = f"The {len(data.values):,} rows as they were read, in the file's units."
    return caption + _thinning(len(data.values)) + left_out(len(names), len(data.names), "signals")


def _role_and_source(design: Design, name: str) -> str:
    roles = {"output": design.outputs, "control": design.controls, "disturbance": design.disturbances}
    role, header = next(role for role, names in roles.items() if name in names), design.columns[name]
    if header == name:
        return role
    return f"{role}, column {header}" if isinstance(header, int) else f"{role}, “{header}”"


def simulation(context: PlotContext, figure: Figure) -> str:
    """Draw the measured outputs against the best fit's simulation from the recorded inputs."""
    found, outputs = context.identification, list(context.design.outputs)
    rows, names = len(found.recording.values), outputs[:MAX_OUTPUTS]
    simulated = simulate(found.fit, found.recording, end=SIMULATED_ROWS)[:SIMULATED_ROWS]
    known = np.isfinite(simulated).all(axis=1)
    if not known.any():
        raise NothingToDraw(
            "The best fit is not stable, or the experiments are too short, so it cannot be simulated from the recorded "
            "inputs alone. The residuals show how it predicts one sample ahead."
        )
    grid = panels(figure, len(names), 1, max(1.2, 2.4 / len(names) ** 0.6), sharex=True)
    for axes, name, model, values in zip(grid[:, 0], names, simulated.T, found.recording.values.T, strict=False):
        measured = values[: len(model)]
        spread = np.linalg.norm(measured[known] - measured[known].mean())
        fit = (
            f": fit {math.floor(1000 * (1 - np.linalg.norm((measured - model)[known]) / spread)) / 10:g}%"
            if spread
            else ""
        )
        axes.set_title(label(name, 60, 1) + fit, loc="left")
        _signal(context, axes, measured, LIGHT, 2.0, "measured")
        _signal(context, axes, model, BLUE, 0.9, "simulated by the best fit")
    grid[-1, 0].set_xlabel(_clock(context)[1])
    legend(figure)
    caption = (
        "The model is given only the recorded inputs, and the starting state that suits it best. A fit of 100% is "
        "exact, and one of 0% is no better than the mean; noise alone lowers it. The model was fitted to these same "
        "rows, so this is no independent test."
    )
    caption += _thinning(len(simulated)) + left_out(len(simulated), rows, "rows")
    return caption + left_out(len(names), len(outputs), "outputs")


def residuals(context: PlotContext, figure: Figure) -> str:
    """Draw the one-step prediction errors and their autocorrelation."""
    found = context.identification
    errors, names = found.residuals(), list(context.design.outputs)[:MAX_OUTPUTS]
    exact = found.plants.exact
    grid = panels(figure, len(names), 1 if exact else 2, 1.3, sharex="col", width_ratios=[1] if exact else [5, 2])
    band = 2.576 / np.sqrt(found.samples)
    for row, name, values, noise in zip(grid, names, errors.T, found.fit.enters, strict=False):
        row[0].set_title(f"{label(name, 40, 1)}: rms {np.sqrt(np.nanmean(values**2)):.3g}", loc="left")
        _signal(context, row[0], values, BLUE)
        if not exact and not noise.any():
            row[1].text(0.5, 0.5, "no noise enters here:\nonly rounding", ha="center", transform=row[1].transAxes)
            row[1].set_yticks([])
            row[1].grid(visible=False)
        elif not exact:
            heights = autocorrelation(values, min(DELAYS, len(values) - 1))
            row[1].axhspan(-band, band, color=PALE, alpha=0.5, linewidth=0, label="99% band for white noise")
            row[1].vlines(np.arange(1, len(heights) + 1), 0, heights, linewidth=3.5, color=BLUE)
            extent = 1.2 * max(abs(heights).max(), 2 * band)
            row[1].set_ylim(-extent, extent)
    grid[-1, 0].set_xlabel(_clock(context)[1])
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
    """Return the middle row, the least value and the greatest of each stretch, so that no spike is lost.

    >>> [part.tolist() for part in envelope(np.array([0, 9, 1, np.nan, -3, 2]), 2)]
    [[1.0, 4.0], [0.0, -3.0], [9.0, 2.0]]
    """
    edges = np.linspace(0, len(values), buckets + 1).astype(int)
    return (edges[:-1] + edges[1:] - 1) / 2, np.fmin.reduceat(values, edges[:-1]), np.fmax.reduceat(values, edges[:-1])


def autocorrelation(values: Array, delays: int) -> Array:
    """Compute the normalised autocorrelation at the delays from 1. A pair with a missing value adds nothing."""
    known = np.nan_to_num(values)
    return np.array([known[delay:] @ known[:-delay] for delay in range(1, delays + 1)]) / (known @ known or 1.0)


def _clock(context: PlotContext) -> tuple[float, str]:
    """Return the duration of one row, and the time axis's label."""
    gaps = ", without the gaps" if context.identification.recording.breaks else ""
    return context.units.period, context.time_label + gaps


def _thinning(rows: int) -> str:
    """Say that a long trace is drawn as its envelope, or nothing for a short one."""
    if rows <= 3 * BUCKETS:
        return ""
    return f" The trace spans the least and the greatest value in each stretch of about {round(rows / BUCKETS):,} rows."


def _signal(
    context: PlotContext, axes: Axes, values: Array, color: str, width: float = 0.6, name: str | None = None
) -> None:
    step = _clock(context)[0]
    if _thinning(len(values)):
        rows, least, greatest = envelope(values)
        axes.fill_between(step * rows, least, greatest, color=color, linewidth=width, label=name)
    else:
        axes.plot(step * np.arange(len(values)), values, color=color, linewidth=width, label=name)
    if breaks := context.identification.recording.breaks:
        places = np.array(breaks[:: math.ceil(len(breaks) / BUCKETS)]) - 0.5
        height = axes.get_xaxis_transform()
        axes.vlines(step * places, 0, 1, transform=height, color=ORANGE, linewidth=1, label="gap, or next experiment")
    axes.set_xlim(0, step * (len(values) - 1))
