"""Where the local search starts, and the certificate for where it ends."""

from collections.abc import Iterable
from dataclasses import replace
from itertools import product
from typing import NamedTuple

import numpy as np

from lmigen.base.arrays import Array
from lmigen.base.budget import Budget
from lmigen.control.identification.plants import PlantSet
from lmigen.control.synthesis.analysis.least_bound import certify_controller
from lmigen.control.synthesis.certificates.closed_loop import Certified
from lmigen.control.synthesis.controller import Controller, close
from lmigen.control.synthesis.pid import pid_gains
from lmigen.control.synthesis.task import Task

from .local_search import AMPLE, ROUGH, Descent, posed
from .parametrisations import LEAST_TD, LEAST_TI, Form, FreeForm, PidForm, packed
from .sampled_loop import Grid
from .slopes import pole_radius

MOST_ENTRIES = 400  # of a controller that is tuned freely. Each step costs their cube
CROSSOVERS = np.geomspace(1e-4, 1.0, 13)  # of the first guesses, in radians a sample
INTEGRAL_TIMES, DERIVATIVE_TIMES = (0.2, 1.5, 8.0), (0.3, 1.5)  # each times the crossover
USUAL_TD, FIRST_N = 0.1, 8.0  # the derivative that is first added to the best PI; td is a share of ti
SAME = 1e-3  # bounds that differ by less than this share are taken for the same minimum
STARTS = 3  # the guesses that are searched from
RANKING = np.geomspace(1e-6, 3.14, 130)  # the frequencies at which guesses are compared


class End(NamedTuple):
    """Where a search ended, with the bound that it seems to have."""

    level: float
    form: Form
    x: Array


def retuned(task: Task, starts: Iterable[Controller], budget: Budget, limit: float) -> Certified | None:
    """The best controller that the search finds from these, which need not stabilise, if it is within the limit."""
    small = ((FreeForm(k), packed(k).ravel()) for k in starts if packed(k).size <= MOST_ENTRIES)
    found = _certified(task, [end for end in _ends(task, small, budget) if end.level <= (1 + ROUGH) * limit])
    return found if found and (found.bound or 0.0) <= limit else None


def tuned_pid(task: Task, budget: Budget, *, derivative: bool, near: Controller | None = None) -> Certified | None:
    """The best PI or PID loops that the search finds. None shows nothing, since the search is local.

    `near` is its own answer to a similar task. It is the only start, unless it leads nowhere.
    """
    if (norm := posed(task)) is None:
        return None
    if near and (loops := pid_gains(near)):
        form = PidForm(tuple(np.sign([loop.kp for loop in loops])), derivative)
        x = np.log([[abs(loop.kp), loop.ti, *([loop.td, loop.n] if derivative else [])] for loop in loops]).ravel()
        if found := _certified(task, _ends(task, [(form, x.clip(*form.bounds))], budget)):
            return found
    ends = _ends(task, _guesses(norm, derivative=False), budget)
    if derivative:
        best = ends[:1]
        usual = [_with_derivative(end, USUAL_TD) for end in best]
        ends = _ends(task, [*usual, *_guesses(norm, derivative=True)], budget)
        if best and not (ends and ends[0].level < best[0].level):
            ends = [End(best[0].level, *_with_derivative(best[0], 0.0)), *ends]
    return _certified(task, ends)


def _ends(task: Task, starts: Iterable[tuple[Form, Array]], budget: Budget) -> list[End]:
    """The best comes first. Once two starts lead to the same best bound, no more are tried."""
    norm, enough = posed(task), 0.0 if task.aim.is_norm else AMPLE
    ends: list[End] = []
    for form, x in starts:
        if norm and (point := Descent(norm, form, budget, enough).run(x)):
            ends = sorted([*ends, End(point.level, form, point.x)], key=lambda end: end.level)
            if point.level <= enough or (len(ends) > 1 and ends[1].level < (1 + SAME) * ends[0].level):
                break
    return ends


def _certified(task: Task, ends: list[End]) -> Certified | None:
    return next(filter(None, (certify_controller(task, end.form.controller(end.x)) for end in ends)), None)


def _with_derivative(pi: End, share: float) -> tuple[Form, Array]:
    """With this share of the integral time as the derivative time, or else the least that the form allows."""
    assert isinstance(pi.form, PidForm)
    rows = [(kp, ti, max(share * ti, LEAST_TD), FIRST_N) for kp, ti in np.exp(pi.x).reshape(-1, 2)]
    return replace(pi.form, derivative=True), np.log(rows).ravel()


def _guesses(task: Task, *, derivative: bool) -> list[tuple[Form, Array]]:
    """The most promising of the loops that have a gain of 1 at some crossover."""
    plants, loops = task.plants, task.plants.B.shape[1]
    paths = np.diagonal(Grid(plants, CROSSOVERS).response[:, -loops:, -loops:], axis1=1, axis2=2)
    grid, ranked = Grid(plants, RANKING), []
    # With u = +K y_c, a stable path needs the sign opposite to its steady gain. An unstable one may need either.
    usual = np.where(paths[0].real - paths[0].imag > 0, -1.0, 1.0)
    flips = np.unique(np.vstack([np.ones(loops), -np.ones(loops), 1 - 2 * np.eye(loops)]), axis=0)
    shapes = list(product(INTEGRAL_TIMES, DERIVATIVE_TIMES if derivative else [0.0]))
    for flip, (crossover, path), (ti, td) in product(flips, zip(CROSSOVERS, paths, strict=True), shapes):
        gains = abs(path * (1 + 1j * (td - 1 / ti)))
        gains = np.where(gains > 0, gains, gains.max() or 1.0)  # a control may act only through another loop
        times = [max(ti / crossover, LEAST_TI), *([td / crossover, FIRST_N] if derivative else [])]
        form, x = PidForm(tuple(flip * usual), derivative), np.log([[1 / gain, *times] for gain in gains]).ravel()
        ranked.append((_promise(plants, grid, form.controller(x)), form, x))
    return [(form, x) for _, form, x in sorted(ranked, key=lambda guess: guess[0])[:STARTS]]


def _promise(plants: PlantSet, grid: Grid, k: Controller) -> tuple[int, float]:
    """How many stages of the search a controller still needs, and roughly how far it is from passing the next."""
    if (radius := pole_radius(plants, k)) >= 1:
        # A tiny gain of the wrong sign has a radius just above 1 too, but leads nowhere.
        step = close(plants, k).step
        return 2 + int(np.linalg.slogdet(np.eye(len(step)) - step[:, : len(step)])[0] <= 0), radius
    z, q = np.split(grid.closed(k, 0.0, 0.0).loop, [len(plants.C1)], axis=1)
    blocks = (block for rows in (z, q) for block in np.split(rows, [plants.B1.shape[1]], axis=2))
    zw, zd, qw, qd = (np.linalg.norm(block, axis=(1, 2)) for block in blocks)
    return (1, float(qd.max())) if qd.max() >= 1 else (0, float((zw + zd * qw / (1 - qd)).max()))
