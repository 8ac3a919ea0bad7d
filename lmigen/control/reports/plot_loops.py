"""Plots of the plants, of the controller, and of the loop that they make. Each returns its caption."""

from collections.abc import Callable, Sequence
from functools import partial

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from lmigen.base.arrays import Array
from lmigen.control.analysis import responses
from lmigen.control.analysis.analysis_plant import pruned
from lmigen.control.analysis.responses import UncertainLoop
from lmigen.control.design.goal import Objective
from lmigen.control.lti.frequency import frequency_grid, frequency_response, popov_function, singular_values
from lmigen.control.lti.norms import h2_norm
from lmigen.control.lti.state_space import ComplexArray
from lmigen.control.lti.steps import DENSE_SAMPLES, settling_time
from lmigen.control.results.formatting import rounded

from . import drawing
from .context import NothingToDraw, PlotContext
from .drawing import BEST, LIMIT, WORST, cloud, gain_axis, label, left_out, legend, logarithmic, open_style, panels

MAX_INPUTS, MAX_OUTPUTS, MAX_PANELS = 3, 6, 12
ROW_LABEL_WIDTHS, MIN_ROW_LABEL_WIDTH = {1: 36, 2: 20, 3: 17, 4: 17}, 14  # characters in a line, by the grid's rows
NO_MARGINS = (
    "A measure filters past controls. The set of plants does not tell those from the controls that the plant "
    "receives, so the loop cannot be broken between the two, and no margins are given."
)


def frequency(context: PlotContext, figure: Figure) -> str:
    """Draw the closed loop's gain against the bound, and for a supply rate the Popov function."""
    goal, bound, supply = context.design.goal, context.result.bound, Objective.of(context.design).supply
    family = _Family(context)
    grid = panels(
        figure, 2 if supply else 1, 2 if goal == "h2" else 1, 2.2 if supply else 3.0, **_FREQUENCY_LAYOUT.get(goal, {})
    )
    axes = grid[0, 0]
    shown, open_loop = family.draw(axes, _gain)
    axes.set_ylabel("Gain" if family.best.shape[1:] == (1, 1) else "Gain (largest singular value)")
    grid[-1, 0].set_xlabel(context.frequency_label)
    caption = "The gain from the performance inputs to the performance outputs."
    if not context.has_channel:
        caption = "The gain from a disturbance at the controls to the measures. Only stability is certified."
    if goal == "hinf" and bound:
        axes.axhline(bound, label=f"bound {rounded(bound)}", **LIMIT)
        shown.append(np.array([bound]))
        peak = max(curve.max() for curve in shown[:-1])
        caption += f" No plant of the set reaches the bound at any frequency; the highest peak drawn is {peak:.5g}."
    gain_axis(axes, shown, open_loop)
    if goal == "h2" and bound:
        caption += _h2_norms(context, grid[0, 1], bound)
    if supply:
        curves, _ = family.draw(grid[1, 0], lambda T: _largest_eigenvalues(popov_function(T, *supply)))
        low = min(curve.min() for curve in curves)
        grid[1, 0].axhline(0, label="limit", **LIMIT)
        grid[1, 0].set(ylabel="Supply (largest eigenvalue)", ylim=(1.1 * low, -0.4 * low))
        caption += " Below it, the supply for the worst unit sinusoid, which is negative for every plant of the set."
    legend(figure)
    if not context.open_is_stable:
        caption += " The open loop is not stable, so its curve is no steady-state gain."
    return caption


def channels(context: PlotContext, figure: Figure) -> str:
    """Draw the gain from each performance input to each performance output."""
    family, inputs = _Family(context), context.inputs[:MAX_INPUTS]
    outputs = context.outputs[: _max_rows(len(inputs))]
    if len(inputs) == len(outputs) == 1:
        raise NothingToDraw('There is only one input and one output. Plot "frequency" instead.')
    grid = panels(figure, len(outputs), len(inputs), 1.6 if len(outputs) < 5 else 1.25, sharex=True)
    for (row, column), axes in np.ndenumerate(grid):
        gain_axis(axes, *family.draw(axes, partial(_entry, row, column)))
    _name_grid(grid, [f"from {name}" for name in inputs], outputs, context.frequency_label)
    legend(figure)
    return (
        "The gain from each input to each output, with any weights included."
        + left_out(len(inputs), len(context.inputs), "inputs")
        + left_out(len(outputs), len(context.outputs), "outputs")
    )


def step(context: PlotContext, figure: Figure) -> str:
    """Draw the responses to steps in the set points, the disturbances and the loads."""
    figures, plant = context.figures, context.figures.plant
    columns = figures.columns[:MAX_INPUTS]
    if not columns:
        raise NothingToDraw("The design has no set point and no recorded disturbance to take a step in.")
    names, controls = (
        [*(f"{name}[t-1]" for name in plant.outputs), *(f"{name}[t]" for name in plant.controls)],
        len(plant.controls),
    )
    # Many outputs must leave room for some controls.
    most = _max_rows(len(columns))
    outputs = min(len(plant.outputs), most - min(controls, most // 2))
    rows = [*range(outputs), *range(len(plant.outputs), len(names))][:most]
    grid = panels(figure, len(rows), len(columns), 1.6 if len(rows) < 5 else 1.25, sharex="col")
    lengths = [_step_column(context, column, rows, axes) for column, axes in zip(columns, grid.T, strict=True)]
    _name_grid(grid, list(map(plant.step_name, columns)), [names[row] for row in rows], context.time_label)
    legend(figure)
    caption = "The response to a step of 1, from rest. A control is drawn as the controller sets it, without the load."
    if max(lengths) > DENSE_SAMPLES:
        caption += f" After {DENSE_SAMPLES:,} samples, not every one is drawn."
    steps = len(plant.inputs) + (controls if plant.has_loads else 0)
    return caption + left_out(len(columns), steps, "steps") + left_out(len(rows), len(names), "signals")


def _step_column(context: PlotContext, column: int, rows: list[int], column_axes: Sequence[Axes]) -> float:
    """Draw these signals after one step. Return the number of samples in view."""
    figures = context.figures
    steps = [(times, values[:, rows, column]) for times, values in figures.steps]
    settled = [settling_time(times, values) for times, values in steps]
    compared = [] if context.compared is None else [context.compared.figures.steps[0]]
    compared = [(times, values[:, rows, column]) for times, values in compared]
    settled += [settling_time(times, values) for times, values in compared]
    length = max(20, 1.5 * settled[0], min(max(settled), 4 * settled[0]))
    times, values = figures.open_loop_step(column, length)
    # A short response is drawn as the staircase that it is.
    held = 2 if length <= 100 else 1
    x = context.units.period * np.repeat(times, held)[held - 1 :]
    for place, axes in enumerate(column_axes):
        closed = (np.interp(times, at, z[:, place]) for at, z in steps + compared)
        other, *curves = (np.repeat(z, held)[: len(x)] for z in (values[:, rows[place]], *closed))
        axes.plot(x, curves[0], **BEST)
        cloud(axes, x, curves[1 : len(steps)])
        if compared:
            axes.plot(x, curves[-1], **drawing.COMPARED)
        low, high = min(0, np.min(curves)), max(0, np.max(curves))
        span = high - low or 1.0
        axes.plot(x, np.where(abs(other) < 1e6 * span, other, np.nan), **open_style(figures.open_is_stable))
        if figures.open_settles:
            low, high = np.clip(other.min(), low - 3 * span, low), np.clip(other.max(), high, high + 3 * span)
        margin = 0.08 * (high - low or 1.0)
        axes.set(xlim=(0, x[-1]), ylim=(low - margin, high + margin))
    axes.xaxis.set_major_locator(MaxNLocator(5, steps=[1, 2, 5, 10], integer=not context.result.sample_time))
    return length


def margins(context: PlotContext, figure: Figure) -> str:
    """Draw the Nyquist curve and the sensitivity at each control, with their certified limits."""
    figures = context.figures
    if not figures.plant.has_loads:
        raise NothingToDraw(NO_MARGINS)
    grid = panels(figure, len(figures.loops), 2, 2.5, width_ratios=[3, 4])
    x, circle = figures.angles[1:] * context.units.per_radian, np.exp(1j * np.linspace(0, 2 * np.pi, 200))
    for loop, proved, (left, right) in zip(figures.loops, figures.certified, grid, strict=True):
        S = 1 + np.array(figures.sensitivities_less_one(loop))[:, 1:]
        L = 1 / np.where(S == 0, np.nan, S) - 1
        worst = abs(S - 0.5).max(axis=1).argmax()
        for axes, xs, ys in ((left, L.real, L.imag), (right, np.tile(x, (len(S), 1)), abs(S))):
            axes.plot(xs[0], ys[0], **BEST)
            if figures.samples:
                axes.plot(xs[worst], ys[worst], **WORST)
                cloud(axes, xs[1:], list(ys[1:]))
        left.plot(circle.real, circle.imag, color=drawing.LIGHT, linewidth=0.8)
        left.plot(-1, 0, "+", color=drawing.RED)
        if proved.disk:
            # Where |S - 1/2| equals its bound.
            edge = 1 / (0.5 + circle / proved.disk) - 1
            left.plot(edge.real, edge.imag, label="certified limit", **LIMIT)
        left.set(aspect="equal", xlim=(-3, 1.2), ylim=(-2.3, 1.5), xlabel="Real part", ylabel="Imaginary part")
        right.axhline(1, **open_style(figures.open_is_stable))
        if proved.sensitivity:
            right.axhline(proved.sensitivity, label="certified limit", **LIMIT)
        logarithmic(right, "x", x[0], x[-1])
        logarithmic(right, "y", max(abs(S).min(), 1e-3) / 1.3, 1.3 * max(abs(S).max(), proved.sensitivity or 1))
        name = label(figures.plant.controls[loop], 22, 1)
        left.set_title(f"Loop gain L at {name}")
        right.set(title=f"Sensitivity at {name}", xlabel=context.frequency_label, ylabel="|1 / (1 + L)|")
    legend(figure)
    caption = (
        "The Nyquist curve, with the sign that makes −1 the critical point, and the fraction of a load that the loop "
        "lets through. No plant of the set has a curve that crosses a certified limit."
    )
    return caption + left_out(len(figures.loops), len(figures.plant.controls), "loops")


def plant(context: PlotContext, figure: Figure) -> str:
    """Draw the open-loop gain from each control to each measure."""
    loops, design = UncertainLoop(pruned(responses.from_controls(context.result.plants)), None), context.design
    angles = frequency_grid(loops.poles(loops.centre))
    response, x = loops.response(angles), angles * context.units.per_radian
    best, *sampled = (np.asarray(abs(response.of(delta)), float) for delta in (loops.centre, *context.samples))
    inputs = list(design.controls)[:MAX_INPUTS]
    outputs = design.measures[: _max_rows(len(inputs))]
    grid = panels(figure, len(outputs), len(inputs), max(1.25, 2.4 / len(outputs) ** 0.6), sharex=True)
    for (row, column), axes in np.ndenumerate(grid):
        curves = [gains[:, row, column] for gains in sampled]
        axes.plot(x, best[:, row, column], **BEST)
        cloud(axes, x, curves)
        logarithmic(axes, "x", x[0], x[-1])
        # The model may leave out a coupling that other plants of the set have.
        shown = [best[:, row, column]] if best[:, row, column].any() or not curves else curves
        gain_axis(axes, shown, np.ravel(curves))
    _name_grid(grid, [f"from {name}" for name in inputs], outputs, context.frequency_label)
    legend(figure)
    caption = "The gain from each control to each measure, with no controller."
    if sampled:
        caption += " Where the curves spread, the recording says little about the plant."
    return (
        caption
        + left_out(len(inputs), len(design.controls), "controls")
        + left_out(len(outputs), len(design.measures), "measures")
    )


def poles(context: PlotContext, figure: Figure) -> str:
    """Draw the poles of the open and of the closed loop."""
    loops = {"Open loop": context.open} | ({"Closed loop": context.closed} if context.result.controller else {})
    circle, sentences = np.exp(1j * np.linspace(0, 2 * np.pi, 200)), []
    for axes, (name, loop) in zip(panels(figure, 1, len(loops), 3.1)[0], loops.items(), strict=True):
        best, sampled = loop.poles(loop.centre), np.array([loop.poles(delta) for delta in context.samples])
        axes.plot(circle.real, circle.imag, color=drawing.GREY, linewidth=0.8)
        axes.plot(best.real, best.imag, "x", **BEST)
        sentence = f"{name}: the best fit's largest pole has modulus {abs(best).max(initial=0):.6g}"
        if sampled.size:
            points = sampled.ravel()
            axes.plot(points.real, points.imag, ".", color=drawing.PALE, label=drawing.SAMPLED, rasterized=True)
            stable = sum(loop.stable(delta) for delta in context.samples)
            sentence += f"; stable for {stable} of the {len(sampled)} sampled plants"
        extent = 1.1 * abs(np.r_[best, sampled.ravel()]).max(initial=1)
        axes.set(title=name, aspect="equal", xlim=(-extent, extent), ylim=(-extent, extent), xlabel="Real part")
        axes.set_ylabel("Imaginary part")
        axes.locator_params(nbins=5)
        sentences.append(sentence + ".")
    figure.set_layout_engine("compressed")
    legend(figure)
    return " ".join([*sentences, *(["The filters' poles are included."] if context.design.filters else [])])


def controller(context: PlotContext, figure: Figure) -> str:
    """Draw the controller's Bode plot, or its singular values."""
    k = context.controller
    loop = context.figures.closed
    angles = frequency_grid(np.r_[k.poles(), loop.poles(loop.centre)])
    response, x = frequency_response(k, angles), angles * context.units.per_radian
    single, gains = k.D.size == 1, singular_values(response)
    grid = panels(figure, 2 if single else 1, 1, 1.6 if single else 2.4, sharex=True)
    grid[0, 0].plot(x, gains, color=drawing.BLUE)
    gain_axis(grid[0, 0], [gains[:, 0]], gains)
    logarithmic(grid[0, 0], "x", x[0], x[-1])
    grid[0, 0].set_ylabel("Gain" if single else "Singular values")
    grid[-1, 0].set_xlabel(context.frequency_label)
    if single:
        grid[1, 0].plot(x, np.degrees(np.unwrap(np.angle(response[:, 0, 0]))), color=drawing.BLUE)
        grid[1, 0].set_ylabel("Phase (degrees)")
        grid[1, 0].yaxis.set_major_locator(MaxNLocator(5, steps=[1, 1.5, 3, 4.5, 9, 10]))
        figure.align_ylabels()
    return "The controller's response from the measures to the controls, up to the Nyquist frequency."


_FREQUENCY_LAYOUT: dict[str, dict[str, object]] = {"h2": {"width_ratios": [4, 1]}, "dissipative": {"sharex": True}}


class _Family:
    """The frequency responses of the closed loop for each plant that is drawn, and of the open loop."""

    def __init__(self, context: PlotContext) -> None:
        response, centre = context.response, context.closed.centre
        self.x, self.stable = context.angles * context.units.per_radian, context.open_is_stable
        self.best, self.sampled = response.of(centre), [response.of(delta) for delta in context.samples]
        self.worst = [] if context.worst is None else [response.of(context.worst)]
        self.open = frequency_response(context.open.system(centre), context.angles)

    def draw(self, axes: Axes, measure: Callable[[ComplexArray], Array]) -> tuple[list[Array], Array]:
        """Draw one real number for each frequency. Return the closed loop's curves, and the open loop's."""
        open_loop, *curves = (measure(response) for response in (self.open, self.best, *self.worst, *self.sampled))
        axes.plot(self.x, curves[0], **BEST)
        if self.worst:
            axes.plot(self.x, curves[1], **WORST)
        cloud(axes, self.x, curves[2:])
        axes.plot(self.x, open_loop, **open_style(self.stable))
        logarithmic(axes, "x", self.x[0], self.x[-1])
        return curves, open_loop


def _max_rows(columns: int) -> int:
    """Limit the rows of a grid, since panels are most of the time that a report takes."""
    return min(MAX_OUTPUTS, MAX_PANELS // columns)


def _gain(response: ComplexArray) -> Array:
    return singular_values(response)[:, 0]


def _entry(row: int, column: int, response: ComplexArray) -> Array:
    return np.asarray(abs(response[:, row, column]), float)


def _largest_eigenvalues(forms: ComplexArray) -> Array:
    """Compute the largest eigenvalue at each frequency, or NaN."""
    finite = np.isfinite(forms.sum(axis=(1, 2)))
    return np.where(finite, np.linalg.eigvalsh(np.where(finite[:, None, None], forms, 0))[:, -1], np.nan)


def _h2_norms(context: PlotContext, axes: Axes, bound: float) -> str:
    """Draw the H2 norms in a panel of their own, since their bound limits no single frequency. Return a caption."""
    closed, worst = context.closed, [] if context.worst is None else [context.worst]
    norms = [h2_norm(closed.system(delta)) for delta in (closed.centre, *worst, *context.samples)]
    axes.plot(np.linspace(-0.6, 0.6, len(norms[2:])), norms[2:], ".", color=drawing.PALE)
    axes.plot(0, norms[0], "o", color=drawing.BLUE)
    axes.plot([0] * len(worst), norms[1:2], "o", color=drawing.ORANGE)
    axes.axhline(bound, label=f"bound {rounded(bound)}", **LIMIT)
    caption = f" The bound is on the H2 norm, at the right, which is at most {max(norms):.5g} for the plants drawn."
    low, high = min(*norms, 0.98 * bound), bound
    if context.open_is_stable:
        open_loop = h2_norm(context.open.system(closed.centre))
        axes.axhline(open_loop, **open_style(stable=True))
        caption += f" The open loop's is {open_loop:.5g}."
        low, high = min(low, open_loop), max(bound, open_loop) if open_loop < 3 * bound else bound
    margin = 0.1 * (high - low)
    axes.set(ylabel="H2 norm", xticks=[], xlim=(-1, 1), ylim=(low - margin, high + margin))
    return caption


def _name_grid(grid: Array, columns: list[str], rows: Sequence[str], across: str) -> None:
    """Title the columns and label the rows of a grid of panels."""
    for top, bottom, title in zip(grid[0], grid[-1], columns, strict=True):
        top.set_title(label(title, 75 // len(columns)))
        bottom.set_xlabel(across)
    width = ROW_LABEL_WIDTHS.get(len(rows), MIN_ROW_LABEL_WIDTH)
    for axes, name in zip(grid[:, 0], rows, strict=True):
        axes.set_ylabel(label(name, width, 3))
    grid[0, 0].figure.align_ylabels()
