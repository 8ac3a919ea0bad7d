"""The plot of the bound against α."""

import math
from collections.abc import Iterable

import numpy as np
from matplotlib.figure import Figure

from lmigen.base.errors import InputError
from lmigen.control.results.record import task_of
from lmigen.control.results.result import Result
from lmigen.control.results.summary import NORMS, rounded
from lmigen.control.synthesis.lmi.formulation import Loader
from lmigen.control.synthesis.methods.alpha_curve import RISE, Near, least_bounds
from lmigen.control.synthesis.methods.interface import Step

from .drawing import BLUE, GREY, RED, legend, logarithmic, panels
from .subject import NothingToDraw, Subject

POINTS = {12: 19, 24: 13, 60: 9}  # up to each order, the solves that take a fraction of a second
SECONDS = 2.0


def bound_against_alpha(
    result: Result,
    load: Loader,
    alphas: Iterable[float] | None = None,
    *,
    points: int = 21,
    time_limit: float = math.inf,
) -> list[Step]:
    """`least_bounds` for a result's set of plants, around its best α."""
    task = task_of(result)
    if not task.aim.is_norm:
        raise InputError(f'the goal "{task.aim.goal}" has no bound to draw against α. Use "hinf" or "h2".')
    if task.plants.exact:
        raise InputError("with exact data the bound does not depend on α. Give a noise bound above zero.")
    given = None if alphas is None else [float(alpha) for alpha in alphas]
    if given and not all(0 < alpha < math.inf for alpha in given):
        raise InputError("each α must be a positive, finite number.")
    # A reduced controller's α can lie far from the best one, which the trace still knows.
    best = min(result.trace, key=lambda step: step.value).alpha if result.trace else result.alpha
    return least_bounds(task, load, Near(best, result.full_bound or result.bound), given, points, time_limit)


def alpha(subject: Subject, figure: Figure) -> str:
    result, goal = subject.result, subject.design.goal
    if goal not in NORMS:
        raise NothingToDraw(f'The goal "{goal}" has no bound to draw against α. Only "hinf" and "h2" have one.')
    if result.plants.exact:
        raise NothingToDraw("With exact data the set is one plant, and the bound does not depend on α.")
    if result.bound is None or result.alpha is None:
        raise NothingToDraw(f"The result is {result.status}, so it has no bound to draw against α.")
    if result.given:
        raise NothingToDraw("The bound against α is drawn only for a controller that lmigen designed.")
    points = next((count for order, count in POINTS.items() if result.plants.order <= order), 0)
    curve = bound_against_alpha(result, subject.load, points=points, time_limit=SECONDS) if points else []
    swept = sum(math.isfinite(step.value) for step in curve) >= 3
    steps = curve if swept else [step for step in result.trace if step.value < RISE * result.bound]
    alphas, values = np.array(steps or [Step(result.alpha, result.bound)]).T
    solved = np.isfinite(values)

    axes = panels(figure, 1, 1, 2.7)[0, 0]
    name = "one solve at each α" if swept else "the solver's iterates"
    axes.plot(
        alphas[solved], values[solved], "o-" if swept else "o:", color=BLUE, ms=3.5, label=f"{name} (not certified)"
    )
    if not solved.all():
        top = np.full((~solved).sum(), 0.97)
        axes.plot(
            alphas[~solved], top, "x", color=GREY, transform=axes.get_xaxis_transform(), label="no solution found"
        )
    axes.plot(result.alpha, result.bound, "*", color=RED, ms=13, zorder=5, label=f"certified: {rounded(result.bound)}")
    if result.lower_bound is not None:
        axes.axhline(result.lower_bound, color=RED, linewidth=0.8, linestyle=":", label="proved lower bound")
    seen = np.r_[alphas[~solved | (values < RISE * result.bound)], result.alpha]
    logarithmic(axes, "x", seen.min() / 1.6, seen.max() * 1.6)
    least = min(values.min(), result.bound)
    rise = max(min(values[solved].max(), RISE * least) - least, result.bound - least, 0.05 * least)
    axes.set(xlabel="Multiplier α", ylabel=f"{NORMS[goal]} bound", ylim=(least - 0.1 * rise, least + 1.12 * rise))
    legend(figure)

    caption = "The multiplier α weighs the uncertainty against the goal, and each α gives its own bound. "
    if not swept:
        why = (
            f"At order {result.plants.order} a solve for each α would take long"
            if not points
            else (f"Too few solves at fixed α succeeded within {SECONDS:g} s")
        )
        return caption + f"{why}, so this is only the path of the search. Its points lie above the true curve."
    caption += f"The curve is from {len(curve)} solves at fixed α, made for this plot."
    if len(curve) < points:
        caption += f" More did not fit into {SECONDS:g} s."
    if (result.loss or 0) > 0.1:
        caption += " It is for the best controllers of full order, and the star is for this page's."
    return caption + " Only the starred point was checked."
