"""Derivative-free minimisation of a cost that is infinite outside an unknown feasible region.

Each value of the cost takes a solve, so the methods here are chosen to need few.

- A compass search polls a step up and down each axis, doubles the step after a success and halves it after a failure.
  Where the cost falls up to a boundary, that is a bisection.
- With several axes a compass search stops on a curved boundary, since every polled point is worse or infeasible. The
  boundary is then followed by a nested search: a step along one axis, and a line search along another.

A cost is `explicit` if its value at a feasible point is known without a solve, as when the objective is one of the
searched scalars. A point that would not beat the best one is then never solved. So a step along the boundary takes one
solve to reject: at the point of the new line whose cost is just below the best.
"""

from collections.abc import Iterator, Sequence
from itertools import permutations, product
from typing import Protocol

import numpy as np

Point = tuple[float, ...]

MAX_COORDINATE = 36.0  # exp(-36) is the rounding unit
FIRST_STEP, COARSE_STEP, FINEST_STEP = 1.0, 1e-2, 1e-6
FINEST_LATERAL_STEP = 1e-4  # along a smooth boundary, the error in the cost is about the square of this
DECREASE_RTOL = 1e-9  # a smaller decrease of the cost is no reason to move
MIN_LATERAL_DECREASE_RTOL = 2 * FINEST_STEP  # what a line search leaves is no reason to move along the boundary
LEVEL_BISECTIONS = 40


class Cost(Protocol):
    """The function to minimise."""

    def __call__(self, point: Point) -> float:
        """Return the cost at a certified point, or inf. An explicit cost may be inf where it would not be the best."""

    def explicit(self, point: Point) -> float | None:
        """Return the cost that the point would have if it were feasible, or None if that takes a solve."""


def moved(point: Point, axis: int, offset: float) -> Point:
    """Return the point that lies this far along an axis, within the coordinates' range."""
    return (*point[:axis], min(max(point[axis] + offset, -MAX_COORDINATE), MAX_COORDINATE), *point[axis + 1 :])


def neighbours(point: Point, step: float, axes: Sequence[int] | None = None) -> list[Point]:
    """Return the neighbours along these axes, by default all. With two axes, the diagonal ones count too."""
    axes = range(len(point)) if axes is None else axes
    if len(axes) != 2:
        return [moved(point, axis, sign * step) for axis in axes for sign in (-1, 1)]
    moves = (move for move in product((-1, 0, 1), repeat=2) if any(move))
    return [moved(moved(point, axes[0], a * step), axes[1], b * step) for a, b in moves]


def is_better(cost: Cost, point: Point, than: Point) -> bool:
    """Tell whether a point's cost is lower by more than rounding."""
    reference = cost(than)
    return cost(point) < reference - DECREASE_RTOL * abs(reference)


def compass_search(cost: Cost, point: Point, step: float, last_step: float, axes: Sequence[int] | None = None) -> Point:
    """Move to the first better neighbour, and halve the step when there is none. Until then, double it."""
    is_bracketed = False
    while step >= last_step:
        better = next((other for other in neighbours(point, step, axes) if is_better(cost, other, point)), None)
        if better is None:
            step, is_bracketed = step / 2, True
        else:
            point, step = better, step if is_bracketed else 2 * step
    return point


def follow_boundary(cost: Cost, point: Point, step: float = FIRST_STEP) -> Point:
    """Move along the boundary of the feasible region for as long as the cost falls."""
    pairs = [(line, lateral) for line, lateral in permutations(range(len(point)), 2) if _is_blocked(cost, point, line)]
    while pairs and step >= FINEST_LATERAL_STEP:
        trials = (
            along_boundary(cost, point, line, moved(point, lateral, sign * step), step)
            for line, lateral in pairs
            for sign in (-1, 1)
        )
        better = next((trial for trial in trials if trial is not None), None)
        if better is None:
            step /= 2
        else:
            point = better
    return compass_search(cost, point, FINEST_LATERAL_STEP, FINEST_STEP) if pairs else point


def along_boundary(cost: Cost, best: Point, line: int, through: Point, step: float) -> Point | None:
    """Search the line along one axis through a point. Return a point of it that beats `best`, or None."""
    if through == best:
        return None
    tolerance = max(min(step, 1.0) ** 2 / 100, FINEST_STEP)
    target = cost(best) - max(tolerance, MIN_LATERAL_DECREASE_RTOL) * abs(cost(best))
    start = next((each for each in _starts(cost, through, line, step, target) if cost(each) < np.inf), None)
    if start is None:
        return None
    found = compass_search(cost, start, step / 4, tolerance, [line])
    return found if is_better(cost, found, best) else None


def _is_blocked(cost: Cost, point: Point, axis: int) -> bool:
    """Tell whether the feasible region ends near the point along an axis, on a side where the cost might fall."""
    for other in neighbours(point, COARSE_STEP, [axis]):
        explicit = cost.explicit(other)
        if (explicit is None or explicit < cost(point)) and cost(other) == np.inf:
            return True
    return False


def _starts(cost: Cost, through: Point, line: int, step: float, target: float) -> Iterator[Point]:
    """Yield the points of a line from which to seek a cost below the target."""
    if cost.explicit(through) is None:
        yield through
        for distance in (step / 4, step, 4 * step):
            yield from neighbours(through, distance, [line])
    elif level_point := _level_point(cost, through, line, target):
        yield level_point


def _level_point(cost: Cost, through: Point, line: int, target: float) -> Point | None:
    """Find the nearest point of a line where an explicit cost has just fallen below the target."""

    def is_below(offset: float) -> bool:
        explicit = cost.explicit(moved(through, line, offset))
        return explicit is not None and explicit < target

    starts_below = is_below(0.0)
    offsets = (sign * FINEST_STEP * 4.0**power for power in range(14) for sign in (-1, 1))
    other_side = next((offset for offset in offsets if is_below(offset) != starts_below), None)
    if other_side is None:
        return through if starts_below else None
    below, above = (0.0, other_side) if starts_below else (other_side, 0.0)
    for _ in range(LEVEL_BISECTIONS):
        if abs(below - above) < FINEST_STEP / 10:
            break
        middle = (below + above) / 2
        below, above = (middle, above) if is_below(middle) else (below, middle)
    return moved(through, line, below)
