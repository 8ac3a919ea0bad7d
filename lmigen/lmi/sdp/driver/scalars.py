"""The search over a spec's searched scalars, which assumes neither monotonicity nor a single minimum.

Each scalar's range is mapped to the real line: by the logit if it is bounded, by the logarithm if it has one end, and
by asinh if it has none. A grid in these coordinates finds certified points, and a compass search refines the best few
of its local minima. Most points get one quick run. Those that decide the result get every attempt.
"""

import logging
from dataclasses import replace
from itertools import product

import numpy as np

from lmigen.base.arrays import Array
from lmigen.base.budget import Budget
from lmigen.lmi.sdp.problem.module import Module, Range, Values
from lmigen.lmi.sdp.solvers.choice import Solvers

from .fixed import solve_fixed
from .points import OPTIMAL_GAP_RTOL, Answer

logger = logging.getLogger(__name__)

Point = tuple[float, ...]  # a coordinate for each scalar

MAX_COORDINATE = 36.0  # exp(-36) is the rounding unit
GRID = (0.4, 0.8, 1.3, 2.0, 3.0, 4.5, 6.5, 9.0, 12.0, 16.0, 22.0, MAX_COORDINATE)  # and zero, and their negatives
MAX_GRID_POINTS = 400
MAX_STARTS = 3
MIN_EXTREME_COORDINATE = 9.0  # from here on a scalar counts as near the end of its range
FIRST_STEP, COARSE_STEP, FINEST_STEP = 1.0, 1e-2, 1e-6  # only the best start is refined beyond the coarse step
DECREASE_RTOL = 1e-9  # a smaller decrease of the cost is no reason to move


def solve_module(module: Module, data: Values, solvers: Solvers, budget: Budget) -> Answer:
    """Return the best certified answer over the searched scalars. Its values include them."""
    if not module.SEARCH:
        return solve_fixed(module, data, solvers, budget)
    return _Search(module, data, solvers, budget).best_answer()


class _Search:
    """One search, with the answers at all the scalars that it has tried."""

    def __init__(self, module: Module, data: Values, solvers: Solvers, budget: Budget) -> None:
        self.module, self.data, self.solvers, self.budget = module, data, solvers, budget
        self.ranges = {name: Range(*limits) for name, limits in module.SEARCH.items()}
        self.answers: dict[tuple[float, ...], Answer] = {}  # by the scalars' values
        self.quick = True
        self.conclusive: Answer | None = None  # an answer that no other point can improve on

    def best_answer(self) -> Answer:
        """Scan the grid, refine its best local minima, and explain the result."""
        starts = self.find_starts()
        if not starts:
            unchecked = (answer.unchecked for answer in self.answers.values() if answer.unchecked)
            return self.conclusive or Answer("undecided", unchecked=min(unchecked, default=None))
        best = self.minimise(starts)
        if self.conclusive:
            return self.conclusive
        answer, range_remark = self.thorough_answer(best), self.range_remark(best)
        if answer.status != "certified":
            return answer
        remark = f"{answer.remark} {range_remark}".strip()
        # Nothing is known of the scalars that were not tried, so there is no gap to report.
        return replace(answer, gap=np.inf, remark=remark, suboptimal=answer.suboptimal or bool(range_remark))

    def find_starts(self) -> list[Point]:
        """Return a grid's local minima. While there are none, halve its spacing, and at last make every attempt."""
        coarse = np.array([*(-s for s in reversed(GRID)), 0.0, *GRID])
        while len(coarse) ** len(self.ranges) > MAX_GRID_POINTS and len(coarse) > 1:
            coarse = coarse[len(coarse) // 2 % 2 :: 2]  # every other point, keeping zero
        axis = coarse
        starts = self.local_minima(axis)
        while not starts and 1 < (2 * len(axis) - 1) ** len(self.ranges) <= MAX_GRID_POINTS:
            axis = np.union1d(axis, (axis[1:] + axis[:-1]) / 2)
            starts = self.local_minima(axis)
        if starts:
            return starts
        self.end_quick_runs()
        return self.local_minima(coarse)

    def minimise(self, starts: list[Point]) -> Point:
        """Return the best point of the compass searches. Search on if a neighbour is better after every attempt."""
        best = min((self.compass_search(each, FIRST_STEP, COARSE_STEP) for each in starts[:MAX_STARTS]), key=self.cost)
        best = self.compass_search(best, COARSE_STEP, FINEST_STEP)
        self.end_quick_runs()
        if any(self.cost(other) < self.cost(best) for other in _neighbours(best, COARSE_STEP)):
            return self.compass_search(best, FIRST_STEP, FINEST_STEP)
        return best

    def end_quick_runs(self) -> None:
        """Make every attempt from now on, and forget the failures: one run misses a badly conditioned point."""
        if self.quick:
            self.quick = False
            self.answers = {key: answer for key, answer in self.answers.items() if answer.status == "certified"}

    def thorough_answer(self, point: Point) -> Answer:
        """Return the answer at a point, solved again if a single run left it far from optimal."""
        key = self.scalars(point)
        first = self.answers[key]
        if not first.suboptimal or self.budget.expired:
            return first
        second = self.solve(key)
        if second.status == "unbounded" or second.cost(self.module) <= first.cost(self.module):
            self.answers[key] = second
        return self.answers[key]

    def range_remark(self, best: Point) -> str:
        """Return a sentence for each scalar that is near an end of its range, unless a point beyond is worse."""
        sentences = []
        for k, (name, coordinate) in enumerate(zip(self.ranges, best, strict=True)):
            beyond = (*best[:k], coordinate + np.sign(coordinate), *best[k + 1 :])
            if abs(coordinate) >= MIN_EXTREME_COORDINATE and not self.is_worse(beyond, best):
                end = "upper" if coordinate > 0 else "lower"
                sentences.append(f"{name} ran off to the {end} end of its range, so the best value may lie beyond.")
        return " ".join(sentences)

    def is_worse(self, point: Point, best: Point) -> bool:
        """Return whether the point is infeasible, or certified at a clearly higher cost."""
        if self.cost(best) + OPTIMAL_GAP_RTOL * abs(self.cost(best)) < self.cost(point) < np.inf:
            return True
        answer = self.answers.get(self.scalars(point))
        return answer is not None and answer.status == "infeasible"

    def local_minima(self, axis: Array) -> list[Point]:
        """Return the grid's certified points that no neighbour beats, best first. The grid is solved centre first."""
        cells = sorted(product(range(len(axis)), repeat=len(self.ranges)), key=lambda cell: abs(axis[[*cell]]).max())
        costs: dict[Point, float] = {cell: self.cost(tuple(axis[[*cell]])) for cell in cells}
        minima = [
            cell
            for cell in cells
            if costs[cell] < np.inf and all(costs[cell] <= costs.get(other, np.inf) for other in _neighbours(cell, 1))
        ]
        return [tuple(axis[[*cell]]) for cell in sorted(minima, key=costs.__getitem__)]

    def compass_search(self, point: Point, step: float, last_step: float) -> Point:
        """Move to the first better neighbour, and halve the step when there is none."""
        while step >= last_step:
            trials = (tuple(np.clip(other, -MAX_COORDINATE, MAX_COORDINATE)) for other in _neighbours(point, step))
            threshold = self.cost(point) - DECREASE_RTOL * abs(self.cost(point))
            better = next((other for other in trials if self.cost(other) < threshold), None)
            if better is None:
                step /= 2
            else:
                point = better
        return point

    def scalars(self, point: Point) -> tuple[float, ...]:
        return tuple(_scalar(limits, s) for limits, s in zip(self.ranges.values(), point, strict=True))

    def cost(self, point: Point) -> float:
        """Return the certified cost at a point, or inf. Each point is solved only once."""
        key = self.scalars(point)
        if key not in self.answers:
            if self.conclusive or self.budget.expired:
                return np.inf
            answer = self.answers[key] = self.solve(key)
            if answer.status == "unbounded" or (answer.status == "certified" and self.module.SENSE is None):
                self.conclusive = answer
        return self.answers[key].cost(self.module)

    def solve(self, values: tuple[float, ...]) -> Answer:
        scalars = dict(zip(self.ranges, values, strict=True))
        logger.info("trying %s", scalars)
        answer = solve_fixed(self.module, {**self.data, **scalars}, self.solvers, self.budget, self.quick)
        return replace(answer, values={**answer.values, **scalars})


def _neighbours(point: Point, step: float) -> list[Point]:
    """Return the neighbours along the axes, and with two scalars along the diagonals too."""
    size = len(point)
    moves = product((-1, 0, 1), repeat=size) if size <= 2 else np.vstack([np.eye(size), -np.eye(size)])
    return [tuple(s + step * m for s, m in zip(point, move, strict=True)) for move in moves if any(move)]


def _scalar(limits: Range, coordinate: float) -> float:
    """Return the point of the range that has this coordinate. The extreme coordinates give the closed ends."""
    low, high, s = limits.low, limits.high, min(max(coordinate, -MAX_COORDINATE), MAX_COORDINATE)
    if np.isinf(low) and np.isinf(high):
        return float(np.sinh(s))
    if s == -MAX_COORDINATE and limits.includes_low:
        return float(low)
    if s == MAX_COORDINATE and limits.includes_high:
        return float(high)
    if np.isinf(high):
        value = low + (abs(low) or 1.0) * np.exp(s)
    elif np.isinf(low):
        value = high - (abs(high) or 1.0) * np.exp(-s)
    else:
        value = low + (high - low) / (1 + np.exp(-s))
    least = low if limits.includes_low else np.nextafter(low, np.inf)
    greatest = high if limits.includes_high else np.nextafter(high, -np.inf)
    return float(np.clip(value, least, greatest))
