"""The local search: stabilise the centre plant, then the whole set, and then lower the bound.

Each round solves a smooth problem by sequential quadratic programming, within a box around the last point. It only
proposes. `Analysis` says whether the proposal is better, and the certificate has the last word.
"""

import warnings
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy.optimize import Bounds, minimize

from lmigen.base.arrays import Array
from lmigen.base.budget import Budget
from lmigen.control.design.goal import Aim
from lmigen.control.synthesis.analysis.least_bound import Analysis
from lmigen.control.synthesis.task import Task, as_norm

from . import slopes
from .parametrisations import Form
from .sampled_loop import Grid

ROUNDS, STEPS = 12, 40  # a search's rounds, and the iterations in each
ROUGH, PRECISION = 3e-2, 1e-3  # of log α, for a start and for a proposal. A level is good to a tenth of that
SETTLED = 2e-4  # a round that changes the bound by less than this share ends the search
REACH, LEAST_REACH = 1.5, 0.05  # half the box's width, in strides
WEIGHT_REACH = 4.0  # the same for log α and the level's logarithm
AMPLE = 0.7  # a gain from d to q, or a supply rate's level, that leaves a certificate all the room that it needs
UNSTABLE = 1e3  # stands in for a gain or a logarithm where there is none, so that a line search turns back
STIFFENING = 1e-2  # of a supply rate's S: what is added to its R, where the rate is no bound on a gain


class Point(NamedTuple):
    """Parameters whose controller seems to stabilise the set, with its least bound. That is not certified."""

    x: Array
    level: float
    at: float = 0.0


def posed(task: Task) -> Task | None:
    """The norm to lower. For "stabilize" it is the gain from d to q, and a supply rate is met where it is below 1."""
    if task.aim.goal == "stabilize":
        return robustness(task)
    if (norm := as_norm(task)) or task.aim.supply is None:
        return norm
    Q, S, R = task.aim.supply
    w, z = task.units["w"], task.units["z"]
    more = STIFFENING * abs(np.outer(w, z) * S).max() * np.diag(z**-2.0)
    return as_norm(replace(task, aim=Aim("dissipative", (Q, S, R + more))))


def robustness(task: Task) -> Task:
    """The task of lowering the gain from d to q, which is below 1 if a certificate of stability exists."""
    p = task.plants
    D1, F = np.zeros((len(p.Wx), p.G.shape[1])), np.zeros((len(p.C), p.G.shape[1]))
    return Task(replace(p, B1=p.G, C1=p.Wx, D1=D1, E=p.Wu, F=F, Ww=D1).centre(), Aim("hinf"))


@dataclass(frozen=True)
class Descent:
    """The search within one form. The task's goal is a norm, as `posed` gives it."""

    task: Task
    form: Form
    budget: Budget
    enough: float = 0.0  # a bound at which to stop

    def run(self, x: Array) -> Point | None:
        """The best point that was reached from these parameters, or None if none stabilised the set."""
        with suppress(np.linalg.LinAlgError), warnings.catch_warnings(), np.errstate(all="ignore"):
            warnings.filterwarnings("ignore", "Values in x were outside bounds")
            x = self._stabilised(x)
            point = self._judged(x)
            if point is None and not self.task.plants.exact:
                robust = replace(self, task=robustness(self.task), enough=AMPLE).run(x)
                point = robust and self._judged(robust.x)
            return point and self._lowered(point)
        return None

    def _judged(self, x: Array, at: float | None = None) -> Point | None:
        """The point with these parameters: roughly over every α, or closely at one that was proposed with them."""
        k, plants = self.form.controller(x), self.task.plants
        if not plants.D1.size:  # one plant, and only stability to seek
            return Point(x, 0.0) if slopes.pole_radius(plants, k) < 1 else None
        if (analysis := Analysis.of(self.task, k)) is None:
            return None
        if at is not None:
            analysis.narrow(at, 2 * PRECISION)
        if (level := analysis.estimate(ROUGH if at is None else PRECISION)) == np.inf:
            return None if at is None else self._judged(x)
        return Point(x, level, analysis.best.at)

    def _stabilised(self, x: Array) -> Array:
        plants, form = self.task.plants, self.form

        def radius(x: Array, _: Array) -> tuple[float, Array]:
            value, slope = slopes.radius(plants, form.controller(x))
            return value, form.chain(x, slope)

        least = slopes.pole_radius(plants, form.controller(x))
        for _ in range(ROUNDS):
            if least < 1 or self.budget.expired:
                break
            strides = form.strides(abs(slopes.radius(plants, form.controller(x))[1]) / (least - AMPLE))
            moved, _ = self._minimised(radius, x, np.zeros(0), strides, REACH)
            if not (value := slopes.pole_radius(plants, form.controller(moved))) < least - SETTLED * (least - 1):
                break
            x, least = moved, value
        return x

    def _lowered(self, point: Point) -> Point:
        reach = REACH
        for count in range(1, ROUNDS + 1):
            if point.level <= self.enough or reach < LEAST_REACH or self.budget.expired:
                break
            if self.budget.progress:
                self.budget.progress(f"tuning, round {count}: {point.level:.5g}")
            rival = None
            with suppress(np.linalg.LinAlgError):
                rival = self._judged(*self._proposal(point, reach))
            gain = 1 - rival.level / point.level if rival else -np.inf
            point, reach = (rival, reach) if rival and gain > 0 else (point, reach / 4)
            if abs(gain) < SETTLED:
                break
        return point

    def _proposal(self, point: Point, reach: float) -> tuple[Array, float]:
        """Parameters and a log α."""
        task, form, k = self.task, self.form, self.form.controller(point.x)
        weights = np.array([point.at, np.log(point.level)])
        grid = Grid.fine(task.plants, k).thinned(k, *weights)
        # The H2 inequality weighs z by the level where this one weighs w, which moves α.
        shifted = weights - [2 * weights[1] * (task.aim.goal == "h2"), 0]
        strides = form.strides(grid.sensitivity(k, *shifted))
        rows = len(grid.gains(k, *weights))

        def energy(x: Array, at: Array) -> tuple[float, Array]:
            if (found := slopes.energy(task, form.controller(x), at[0])) is None:
                return UNSTABLE, np.zeros(len(x) + 1)
            return found[0], np.r_[form.chain(x, found[1]), found[2]]

        def gains(x: Array, weights: Array) -> Array:
            k = form.controller(x)
            return grid.gains(k, *weights) if slopes.pole_radius(task.plants, k) < 1 else np.full(rows, UNSTABLE)

        def gain_slopes(x: Array, weights: Array) -> Array:
            by_entries, by_weights = grid.slopes(form.controller(x), *weights)
            return np.hstack([form.chain(x, by_entries), by_weights])

        if task.aim.goal == "h2":
            x, weights = self._minimised(energy, point.x, weights[:1], strides, reach)
        else:
            last, limits = np.eye(len(point.x) + 2)[-1], (gains, gain_slopes)
            x, weights = self._minimised(lambda _, given: (given[1], last), point.x, weights, strides, reach, limits)
        return x, weights[0]

    def _minimised(
        self,
        cost: Callable[[Array, Array], tuple[float, Array]],
        x: Array,
        weights: Array,
        strides: Array,
        reach: float,
        below_one: tuple[Callable[[Array, Array], Array], Callable[[Array, Array], Array]] | None = None,
    ) -> tuple[Array, Array]:
        """Minimise over the parameters and the weights. The cost and the constraints come with their derivatives."""
        units, (low, high) = np.r_[strides, np.ones(len(weights))], self.form.bounds
        room = np.full(len(weights), WEIGHT_REACH)
        box = Bounds(
            np.r_[np.fmax((low - x) / strides, -reach), -room], np.r_[np.fmin((high - x) / strides, reach), room]
        )

        def split(move: Array) -> tuple[Array, Array]:
            if not np.isfinite(move).all():
                raise np.linalg.LinAlgError("the step is not finite")
            return np.clip(x + strides * move[: len(x)], low, high), weights + move[len(x) :]

        def scaled(move: Array) -> tuple[float, Array]:
            value, slope = cost(*split(move))
            return value, slope * units

        constraints = []
        if below_one:
            values, derivatives = below_one
            fun, jac = (lambda move: 1 - values(*split(move))), (lambda move: -derivatives(*split(move)) * units)
            constraints.append({"type": "ineq", "fun": fun, "jac": jac})
        options = {"maxiter": min(STEPS, self.budget.max_iterations), "ftol": SETTLED / 100}
        start = np.zeros(len(units))
        found = minimize(scaled, start, jac=True, method="SLSQP", bounds=box, constraints=constraints, options=options)
        return split(found.x)
