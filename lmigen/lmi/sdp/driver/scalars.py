"""The search over a spec's searched scalars, which assumes neither monotonicity nor a single minimum.

Each scalar's range is mapped to the real line: by the logit if it is bounded, by the logarithm if it has one end, and
by asinh if it has none. The local searches of `pattern_search.py` run in these coordinates, from points of a grid.

Where the objective depends on the scalars alone, the search starts from the first feasible point of the grid, and then
tries the rest of the grid for a better one. Otherwise it solves the whole grid, and refines its best local minima.

Most points get the cheapest attempt. Greater effort goes only to the points just beyond the result, and the search goes
on with that effort if one of them is better after all.
"""

import logging
from collections.abc import Iterator
from dataclasses import replace
from enum import IntEnum
from functools import cached_property
from itertools import permutations, product

import numpy as np

from lmigen.base.arrays import Array
from lmigen.base.budget import Budget
from lmigen.lmi.sdp.problem.module import Module, Range, Values
from lmigen.lmi.sdp.solvers.choice import Solvers

from .fixed import probe, seek_interior, solve_fixed
from .pattern_search import (
    COARSE_STEP,
    FINEST_STEP,
    FIRST_STEP,
    MAX_COORDINATE,
    Point,
    along_boundary,
    compass_search,
    follow_boundary,
    is_better,
    moved,
    neighbours,
)
from .points import OPTIMAL_GAP_RTOL, Answer

logger = logging.getLogger(__name__)

GRID = (0.4, 0.8, 1.3, 2.0, 3.0, 4.5, 6.5, 9.0, 12.0, 16.0, 22.0, MAX_COORDINATE)  # and zero, and their negatives
MAX_GRID_POINTS = 400
MAX_STARTS = 3
MIN_EXTREME_COORDINATE = 9.0  # from here on a scalar counts as near the end of its range
# How far from the result a greater effort is tried, for points that are badly conditioned. With several scalars, going
# on from there takes hundreds of solves.
BEYOND_ONE, BEYOND_SEVERAL = 2e-4, 2e-3
GENERIC_COORDINATE = 0.377  # where no coefficient of the objective vanishes by chance


class Effort(IntEnum):
    """How much is tried at a point before it counts as infeasible."""

    PROBE = 0  # one call of Clarabel, for a small problem of feasibility
    QUICK = 1  # one run of the structured solver too
    INTERIOR = 2  # preconditioned runs too, but no proof of infeasibility
    THOROUGH = 3  # every attempt


def solve_module(module: Module, data: Values, solvers: Solvers, budget: Budget) -> Answer:
    """Return the best certified answer over the searched scalars. Its values include them."""
    if not module.SEARCH:
        return solve_fixed(module, data, solvers, budget)
    cost = _Cost(module, data, solvers, budget)
    starts = _find_starts(cost)
    if not starts:
        unchecked = (answer.unchecked for answer in cost.answers.values() if answer.unchecked)
        return cost.conclusive or Answer("undecided", unchecked=min(unchecked, default=None))
    best = _minimise(cost, starts)
    if cost.conclusive:
        return cost.conclusive
    answer, range_remark = cost.thorough_answer(best), _range_remark(cost, best)
    if answer.status != "certified":
        return answer
    remark = f"{answer.remark} {range_remark}".strip()
    # Nothing is known of the scalars that were not tried, so there is no gap to report.
    return replace(answer, gap=np.inf, remark=remark, suboptimal=answer.suboptimal or bool(range_remark))


class _Cost:
    """The certified cost as a function of the coordinates, with the answers at all the points that were solved."""

    def __init__(self, module: Module, data: Values, solvers: Solvers, budget: Budget) -> None:
        self.module, self.data, self.solvers, self.budget = module, data, solvers, budget
        self.ranges = {name: Range(*limits) for name, limits in module.SEARCH.items()}
        self.effort = Effort.PROBE
        self.answers: dict[tuple[float, ...], Answer] = {}  # by the scalars' values
        self.efforts: dict[tuple[float, ...], Effort] = {}
        self.best = Answer("undecided")
        self.conclusive: Answer | None = None  # an answer that no other point can improve on

    def __call__(self, point: Point) -> float:
        """Return the certified cost at a point, or inf. A point is solved again only with a greater effort."""
        key = self.scalars(point)
        known = self.answers.get(key)
        if known and (known.status != "undecided" or self.efforts[key] >= self.effort):
            return known.cost(self.module)
        explicit = self.explicit(point)
        if self.conclusive or self.budget.expired or (explicit is not None and explicit >= self.best.cost(self.module)):
            return np.inf
        answer, self.efforts[key] = self.solve(key)
        self.answers[key] = answer
        self.best = min(self.best, answer, key=lambda each: each.cost(self.module))
        if answer.status == "unbounded" or (answer.status == "certified" and self.module.SENSE is None):
            self.conclusive = answer
        return answer.cost(self.module)

    def explicit(self, point: Point) -> float | None:
        """Evaluate an objective that depends on the scalars alone. It takes some answer's values for the variables."""
        if not (self.best.status == "certified" and self.module.SENSE and self.is_feasibility_problem):
            return None
        try:
            objective = np.asarray(self.module.objective(self.data_at(self.scalars(point)), self.best.values)).item()
        except (np.linalg.LinAlgError, ArithmeticError) as error:
            logger.debug("the objective has no value: %s", error)
            return np.inf
        return float(-objective if self.module.SENSE == "maximize" else objective)

    @cached_property
    def is_feasibility_problem(self) -> bool:
        """Whether the objective, if there is one, holds no variable."""
        try:
            terms = self.module.terms(self.data_at(self.scalars((GENERIC_COORDINATE,) * len(self.ranges))))
        except (np.linalg.LinAlgError, ArithmeticError) as error:
            logger.debug("the spec cannot be evaluated: %s", error)
            return False
        return not any(np.any(cost) for cost in terms.costs.values())

    def scalars(self, point: Point) -> tuple[float, ...]:
        return tuple(_scalar(limits, s) for limits, s in zip(self.ranges.values(), point, strict=True))

    def data_at(self, scalars: tuple[float, ...]) -> Values:
        return {**self.data, **dict(zip(self.ranges, scalars, strict=True))}

    def solve(self, scalars: tuple[float, ...]) -> tuple[Answer, Effort]:
        """Solve at these scalars. Return the answer and the effort, which is greater where no probe applies."""
        named, data = dict(zip(self.ranges, scalars, strict=True)), self.data_at(scalars)
        logger.info("trying %s", named)
        answer, effort = None, self.effort
        if effort == Effort.PROBE and self.is_feasibility_problem:
            answer = probe(self.module, data, self.solvers, self.budget)
        if answer is None:
            effort = max(effort, Effort.QUICK)
            answer = solve_fixed(self.module, data, self.solvers, self.budget, quick=effort < Effort.THOROUGH)
        if effort == Effort.INTERIOR and answer.status == "undecided":
            answer = seek_interior(self.module, data, self.solvers, self.budget)
        return replace(answer, values={**answer.values, **named}), effort

    def thorough_answer(self, point: Point) -> Answer:
        """Return the answer at a point, solved again if a single run left it far from optimal."""
        key = self.scalars(point)
        first = self.answers[key]
        if not first.suboptimal or self.budget.expired:
            return first
        second, _ = self.solve(key)
        is_kept = second.status == "unbounded" or second.cost(self.module) <= first.cost(self.module)
        return second if is_kept else first


def _find_starts(cost: _Cost) -> list[Point]:
    """Find feasible points of a grid. While there are none, halve its spacing, and then raise the effort."""
    coarse = _coarse_axis(len(cost.ranges))
    for effort in (Effort.PROBE, Effort.QUICK, Effort.THOROUGH):
        cost.effort = effort
        for axis in [coarse] if cost.effort == Effort.THOROUGH else _refinements(coarse, len(cost.ranges)):
            starts = _first_feasible(cost, axis) if cost.is_feasibility_problem else _local_minima(cost, axis)
            if starts:
                return starts
    return []


def _coarse_axis(count: int) -> Array:
    axis = np.array([*(-s for s in reversed(GRID)), 0.0, *GRID])
    while len(axis) ** count > MAX_GRID_POINTS and len(axis) > 1:
        axis = axis[len(axis) // 2 % 2 :: 2]  # every other point, keeping zero
    return axis


def _refinements(axis: Array, count: int) -> Iterator[Array]:
    yield axis
    while 1 < (2 * len(axis) - 1) ** count <= MAX_GRID_POINTS:
        axis = np.union1d(axis, (axis[1:] + axis[:-1]) / 2)
        yield axis


def _grid(axis: Array, count: int) -> list[Point]:
    """List a grid's points, the centre first."""
    return sorted(product(axis.tolist(), repeat=count), key=lambda point: max(map(abs, point)))


def _first_feasible(cost: _Cost, axis: Array) -> list[Point]:
    return next(([point] for point in _grid(axis, len(cost.ranges)) if cost(point) < np.inf), [])


def _local_minima(cost: _Cost, axis: Array) -> list[Point]:
    """Return the grid's certified points that no neighbour beats, the best first."""
    costs = {point: cost(point) for point in _grid(axis, len(cost.ranges))}

    def is_minimum(point: Point) -> bool:
        indices = np.searchsorted(axis, point)
        moves = np.array(neighbours((0.0,) * len(point), 1), int)
        around = (tuple(axis[np.clip(indices + move, 0, len(axis) - 1)].tolist()) for move in moves)
        return costs[point] < np.inf and all(costs[point] <= costs[other] for other in around)

    return sorted(filter(is_minimum, costs), key=costs.__getitem__)


def _minimise(cost: _Cost, starts: list[Point]) -> Point:
    """Refine the starts, look further afield, and search on if a greater effort finds a better point."""
    best = min((compass_search(cost, each, FIRST_STEP, COARSE_STEP) for each in starts[:MAX_STARTS]), key=cost)
    best = _refined(cost, best, COARSE_STEP)
    while distant := _better_far_away(cost, best):
        best = _refined(cost, distant, FIRST_STEP)
    if cost.effort < Effort.INTERIOR:
        cost.effort = Effort.INTERIOR
        step = BEYOND_ONE if len(best) == 1 else BEYOND_SEVERAL
        if any(is_better(cost, other, best) for other in neighbours(best, step)):
            best = _refined(cost, best, step)
    cost.effort = Effort.THOROUGH
    return best


def _refined(cost: _Cost, point: Point, step: float) -> Point:
    return follow_boundary(cost, compass_search(cost, point, step, FINEST_STEP))


def _better_far_away(cost: _Cost, best: Point) -> Point | None:
    """Try the grid for a better point of an explicit cost. With several scalars, vary each along the grid in turn."""
    if cost.explicit(best) is None:
        return None
    count = len(best)
    for (line, lateral), coordinate in product(permutations(range(count), 2), _coarse_axis(1).tolist()):
        through = moved(best, lateral, coordinate - best[lateral])
        affects_cost = cost.explicit(moved(best, line, COARSE_STEP)) != cost.explicit(best)
        found = along_boundary(cost, best, line, through, COARSE_STEP) if affects_cost else None
        if found:
            return found
    return next((point for point in _grid(_coarse_axis(count), count) if is_better(cost, point, best)), None)


def _range_remark(cost: _Cost, best: Point) -> str:
    """Return a sentence for each scalar that is near an end of its range, unless a point beyond is worse."""
    sentences = []
    for axis, (name, coordinate) in enumerate(zip(cost.ranges, best, strict=True)):
        beyond = moved(best, axis, float(np.sign(coordinate)))
        if abs(coordinate) >= MIN_EXTREME_COORDINATE and not _is_worse(cost, beyond, best):
            end = "upper" if coordinate > 0 else "lower"
            sentences.append(f"{name} ran off to the {end} end of its range, so the best value may lie beyond.")
    return " ".join(sentences)


def _is_worse(cost: _Cost, point: Point, best: Point) -> bool:
    """Tell whether the point is infeasible, or has a clearly higher cost."""
    limit, explicit = cost(best) + OPTIMAL_GAP_RTOL * abs(cost(best)), cost.explicit(point)
    if (explicit is not None and explicit > limit) or limit < cost(point) < np.inf:
        return True
    answer = cost.answers.get(cost.scalars(point))
    return answer is not None and answer.status == "infeasible"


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
