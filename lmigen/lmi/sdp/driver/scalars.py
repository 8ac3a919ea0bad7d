"""The search over a spec's scalars, which assumes neither monotonicity nor one minimum.

Each range is mapped to the real line, so that its ends and its orders of magnitude are all near. A grid there finds
certified points, and a compass search refines the best few.
"""

from dataclasses import replace
from itertools import product

import numpy as np

from lmigen.base.budget import Budget
from lmigen.lmi.sdp.problem.module import Module, Range, Values
from lmigen.lmi.sdp.solvers.choice import Solvers

from .fixed import solve_fixed
from .points import GOOD_GAP, Answer

Point = tuple[float, ...]

EDGE = 36.0  # exp(-36) is the rounding unit
GRID = (0.4, 0.8, 1.3, 2.0, 3.0, 4.5, 6.5, 9.0, 12.0, 16.0, 22.0, EDGE)
MOST_POINTS = 400
STARTS = 3
FAR = 9.0  # from here on a scalar counts as near the end of its range
FINEST, COARSE = 1e-6, 1e-2  # the last step for the best start, and for the others


def solve_module(module: Module, data: Values, solvers: Solvers, budget: Budget) -> Answer:
    """The best certified answer over the searched scalars. Its values include them."""
    if not module.SEARCH:
        return solve_fixed(module, data, solvers, budget)
    return _Search(module, data, solvers, budget).best()


class _Search:
    def __init__(self, module: Module, data: Values, solvers: Solvers, budget: Budget) -> None:
        self.module, self.data, self.solvers, self.budget = module, data, solvers, budget
        self.ranges = {name: Range(*limits) for name, limits in module.SEARCH.items()}
        self.answers: dict[Point, Answer] = {}
        self.quick = True
        self.final: Answer | None = None  # one that no other point can improve on

    def best(self) -> Answer:
        coarse = np.array([*(-s for s in reversed(GRID)), 0.0, *GRID])
        while len(coarse) ** len(self.ranges) > MOST_POINTS and len(coarse) > 1:
            coarse = coarse[len(coarse) // 2 % 2 :: 2]
        axis = coarse
        while not (found := self.scan(axis)) and 1 < (2 * len(axis) - 1) ** len(self.ranges) <= MOST_POINTS:
            axis = np.union1d(axis, (axis[1:] + axis[:-1]) / 2)
        if not found:
            self.take_care()
            if not (found := self.scan(coarse)):
                seen = (answer.unchecked for answer in self.answers.values() if answer.unchecked)
                return self.final or Answer("undecided", unchecked=min(seen, default=None))
        best = min((self.refine(point, 1.0, COARSE) for point in found[:STARTS]), key=self.cost)
        best = self.refine(best, COARSE, FINEST)
        self.take_care()
        if any(self.cost(other) < self.cost(best) for other in _around(best, COARSE)):
            best = self.refine(best, 1.0, FINEST)
        if self.final:
            return self.final
        answer, ran_off = self.in_full(best), self.remark(best)
        if answer.status != "certified":
            return answer
        remark = f"{answer.remark} {ran_off}".strip()
        # Nothing is known of the scalars that were not tried, so there is no gap to report.
        return replace(answer, gap=np.inf, remark=remark, suboptimal=answer.suboptimal or bool(ran_off))

    def in_full(self, point: Point) -> Answer:
        """The answer at a point, solved again if a single run left it far from optimal."""
        key = self.scalars(point)
        first = self.answers[key]
        if not first.suboptimal or self.budget.expired:
            return first
        del self.answers[key]
        if not self.cost(point) <= first.cost(self.module) and not self.final:
            self.answers[key] = first
        return self.answers[key]

    def take_care(self) -> None:
        """From now on solve in full: single runs miss the points at which the problem is badly conditioned."""
        if self.quick:
            self.quick, self.answers = False, {k: a for k, a in self.answers.items() if a.status == "certified"}

    def remark(self, best: Point) -> str:
        """A sentence for each scalar that ran off: it is far out, and nothing beyond was shown to be worse."""
        sentences = []
        for k, (name, s) in enumerate(zip(self.ranges, best, strict=True)):
            beyond = (*best[:k], s + np.sign(s), *best[k + 1 :])
            if abs(s) < FAR or self.cost(best) + GOOD_GAP * abs(self.cost(best)) < self.cost(beyond) < np.inf:
                continue
            if self.answers.get(self.scalars(beyond), Answer("undecided")).status != "infeasible":
                end = "upper" if s > 0 else "lower"
                sentences.append(f"{name} ran off to the {end} end of its range, so the best value may lie beyond.")
        return " ".join(sentences)

    def scan(self, axis: np.ndarray) -> list[Point]:
        """The grid's certified points that no neighbour beats, best first."""
        cells = sorted(product(range(len(axis)), repeat=len(self.ranges)), key=lambda cell: abs(axis[[*cell]]).max())
        costs: dict[Point, float] = {cell: self.cost(tuple(axis[[*cell]])) for cell in cells}
        minima = [
            cell
            for cell in cells
            if costs[cell] < np.inf and all(costs[cell] <= costs.get(other, np.inf) for other in _around(cell, 1))
        ]
        return [tuple(axis[[*cell]]) for cell in sorted(minima, key=costs.__getitem__)]

    def refine(self, point: Point, step: float, last: float) -> Point:
        while step >= last:
            moves = (tuple(np.clip(other, -EDGE, EDGE)) for other in _around(point, step))
            cost = self.cost(point)
            better = next((other for other in moves if self.cost(other) < cost - 1e-9 * abs(cost)), None)
            point, step = (point, step / 2) if better is None else (better, step)
        return point

    def scalars(self, point: Point) -> Point:
        return tuple(_scalar(limits, s) for limits, s in zip(self.ranges.values(), point, strict=True))

    def cost(self, point: Point) -> float:
        key = self.scalars(point)
        if key not in self.answers:
            if self.final or self.budget.expired:
                return np.inf
            scalars = dict(zip(self.ranges, key, strict=True))
            answer = solve_fixed(self.module, {**self.data, **scalars}, self.solvers, self.budget, self.quick)
            answer = self.answers[key] = replace(answer, values={**answer.values, **scalars})
            if answer.status == "unbounded" or (answer.status == "certified" and self.module.SENSE is None):
                self.final = answer
        return self.answers[key].cost(self.module)


def _around(point: Point, step: float) -> list[Point]:
    """The neighbours along the axes, and with two scalars along the diagonals too."""
    size = len(point)
    moves = product((-1, 0, 1), repeat=size) if size <= 2 else np.vstack([np.eye(size), -np.eye(size)])
    return [tuple(s + step * m for s, m in zip(point, move, strict=True)) for move in moves if any(move)]


def _scalar(limits: Range, s: float) -> float:
    """The point of the range that s stands for."""
    low, high, s = limits.low, limits.high, min(max(s, -EDGE), EDGE)
    if np.isinf(low) and np.isinf(high):
        return float(np.sinh(s))
    least = low if limits.includes_low else np.nextafter(low, np.inf)
    greatest = high if limits.includes_high else np.nextafter(high, -np.inf)
    if (s <= -EDGE and limits.includes_low) or (s >= EDGE and limits.includes_high):
        return float(low if s < 0 else high)
    if np.isinf(high):
        value = low + (abs(low) or 1.0) * np.exp(s)
    elif np.isinf(low):
        value = high - (abs(high) or 1.0) * np.exp(-s)
    else:
        value = low + (high - low) / (1 + np.exp(-s))
    return float(np.clip(value, least, greatest))
