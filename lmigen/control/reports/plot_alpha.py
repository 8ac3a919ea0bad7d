"""The plot of the bound against α."""

import math
from collections.abc import Iterable

import numpy as np
from matplotlib.figure import Figure

from lmigen.base.errors import InputError
from lmigen.control.results.claims import NORMS
from lmigen.control.results.formatting import rounded
from lmigen.control.results.record import task_of
from lmigen.control.results.result import Result
from lmigen.control.synthesis.lmi.formulation import Loader
from lmigen.control.synthesis.methods.alpha_curve import MAX_BOUND_RATIO, KnownOptimum, least_bounds
from lmigen.control.synthesis.methods.interface import TracePoint

from .context import NothingToDraw, PlotContext
from .drawing import BLUE, GREY, RED, legend, logarithmic, panels

POINTS = {12: 19, 24: 13, 60: 9}  # up to each order, the solves that take a fraction of a second
SECONDS = 2.0
MIN_CURVE_POINTS = 3
_PURPOSE = "The multiplier α weighs the uncertainty against the goal, and each α gives its own bound. "


def bound_against_alpha(
    result: Result,
    load: Loader,
    alphas: Iterable[float] | None = None,
    *,
    points: int = 21,
    time_limit: float = math.inf,
) -> list[TracePoint]:
    """Compute the least bound at each α for a result's set of plants, by default around its best α."""
    task = task_of(result)
    if not task.objective.is_norm:
        raise InputError(f'the goal "{task.objective.goal}" has no bound to draw against α. Use "hinf" or "h2".')
    if task.plants.exact:
        raise InputError("with exact data the bound does not depend on α. Give a noise bound above zero.")
    if task.is_dynamic:
        raise InputError('a dynamic multiplier has no single α to draw against. Design with multiplier = "constant".')
    given = None if alphas is None else [float(alpha) for alpha in alphas]
    if given and not all(0 < alpha < math.inf for alpha in given):
        raise InputError("each α must be a positive, finite number.")
    # A reduced controller's α can lie far from the best one, which the trace still knows.
    best = min(result.trace, key=lambda step: step.value).alpha if result.trace else result.alpha
    return least_bounds(task, load, KnownOptimum(best, result.full_bound or result.bound), given, points, time_limit)


def alpha(context: PlotContext, figure: Figure) -> str:
    """Draw the bound against α, from fresh solves or else from the search's iterates."""
    result = context.result
    best = _certified_point(result)
    points = next((count for order, count in POINTS.items() if result.plants.order <= order), 0)
    curve = bound_against_alpha(result, context.load, points=points, time_limit=SECONDS) if points else []
    if sum(math.isfinite(step.value) for step in curve) >= MIN_CURVE_POINTS:
        _draw(figure, result, best, curve, "o-", "one solve at each α")
        return _PURPOSE + _curve_caption(result, len(curve), points)
    iterates = [step for step in result.trace if step.value < MAX_BOUND_RATIO * best.value]
    _draw(figure, result, best, iterates or [best], "o:", "the solver's iterates")
    if points:
        why = f"Too few solves at fixed α succeeded within {SECONDS:g} s"
    else:
        why = f"At order {result.plants.order} a solve for each α would take long"
    return _PURPOSE + f"{why}, so this is only the path of the search. Its points lie above the true curve."


def _certified_point(result: Result) -> TracePoint:
    """Return the result's α and bound. Raises NothingToDraw if it has no curve to draw."""
    goal = result.design.goal
    if goal not in NORMS:
        raise NothingToDraw(f'The goal "{goal}" has no bound to draw against α. Only "hinf" and "h2" have one.')
    if result.plants.exact:
        raise NothingToDraw("With exact data the set is one plant, and the bound does not depend on α.")
    if result.bound is None or result.alpha is None:
        raise NothingToDraw(f"The result is {result.status}, so it has no bound to draw against α.")
    if result.design.multiplier == "dynamic":
        raise NothingToDraw("A dynamic multiplier has an α for each frequency, so the bound is no curve against one α.")
    if result.given:
        raise NothingToDraw("The bound against α is drawn only for a controller that lmigen designed.")
    return TracePoint(result.alpha, result.bound)


def _draw(figure: Figure, result: Result, best: TracePoint, steps: list[TracePoint], style: str, name: str) -> None:
    alphas, values = np.array(steps).T
    solved = np.isfinite(values)
    axes = panels(figure, 1, 1, 2.7)[0, 0]
    axes.plot(alphas[solved], values[solved], style, color=BLUE, ms=3.5, label=f"{name} (not certified)")
    if not solved.all():
        top = np.full((~solved).sum(), 0.97)
        axes.plot(
            alphas[~solved], top, "x", color=GREY, transform=axes.get_xaxis_transform(), label="no solution found"
        )
    axes.plot(best.alpha, best.value, "*", color=RED, ms=13, zorder=5, label=f"certified: {rounded(best.value)}")
    if result.lower_bound is not None:
        axes.axhline(result.lower_bound, color=RED, linewidth=0.8, linestyle=":", label="proved lower bound")
    in_view = np.r_[alphas[~solved | (values < MAX_BOUND_RATIO * best.value)], best.alpha]
    logarithmic(axes, "x", in_view.min() / 1.6, in_view.max() * 1.6)
    least = min(values.min(), best.value)
    height = max(min(values[solved].max(), MAX_BOUND_RATIO * least) - least, best.value - least, 0.05 * least)
    axes.set(xlabel="Multiplier α", ylabel=f"{NORMS[result.design.goal]} bound")
    axes.set_ylim(least - 0.1 * height, least + 1.12 * height)
    legend(figure)


def _curve_caption(result: Result, solves: int, planned: int) -> str:
    caption = f"The curve is from {solves} solves at fixed α, made for this plot."
    if solves < planned:
        caption += f" More did not fit into {SECONDS:g} s."
    if (result.loss or 0) > 0.1:
        caption += " It is for the best controllers of full order, and the star is for this page's."
    return caption + " Only the starred point was checked."
