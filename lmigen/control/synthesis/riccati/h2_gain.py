"""The gain on the estimate with the least H2 bound at one α. No single Riccati equation gives it.

A gain's bound is its H2 norm against the worst feedback from q to the state. Against any one such feedback the best
gain is an LQ regulator's, whose cost is thus a floor under every gain's bound. A quasi-Newton descent closes the gap.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from lmigen.base.arrays import Array
from lmigen.control.identification.plants import PlantSet
from lmigen.control.lti.gramians import gramian
from lmigen.control.lti.riccati import hinf_dare
from lmigen.control.lti.state_space import StateSpace

from .hinf_filter import Estimator

GAP = 1e-4  # of the squared bound, between a gain's and the floor
ROUNDS, MEMORY = 200, 30
# With a free control the floor can stay far below. The descent is then taken to have so many times the gain of its last
# few rounds still before it.
CAUTION, PATIENCE = 10.0, 5
SHORTEST_STEP = 1e-8
RIDGE = 1e-9  # of the covariance's trace: states that nothing reaches have no curvature


class Point(NamedTuple):
    """A gain, its squared bound, the worst feedback, and the covariance of (estimate, ν) under it."""

    cost: float
    gain: Array
    worst: Array
    covariance: Array


class Descent:
    """`best` is the best point so far. `floor` weighs |x|² + |u|² in the cost."""

    best: Point

    def __init__(self, p: PlantSet, estimator: Estimator, floor: float) -> None:
        self.estimator, self.floor, self.controls = estimator, floor, p.B.shape[1]
        (A, B, C, D), error, whiten = estimator.system, estimator.solution.X, estimator.solution.u_scaling
        told = (p.C1 @ error @ p.C.T + p.D1 @ p.F.T) @ whiten
        self.unseen = float(np.sum(p.C1 @ error * p.C1) + np.sum(p.D1**2) - np.sum(told**2))
        # Each from (estimate, ν, u).
        self.step, self.q, self.z = np.hstack([A, B]), np.hstack([C, D]), np.hstack([p.C1, told, p.E])
        self.dual, self.stall, self.rounds = 0.0, 0.0, self._rounds()

    @property
    def least(self) -> float:
        """What no gain is expected to beat: the highest floor, or else where the descent is coming to rest."""
        return max(self.dual, self.stall)

    def begin(self, neighbour: "Descent | None") -> bool:
        """Whether a gain was found whose bound is finite."""
        for gain in self._guesses(neighbour):
            if point := self._point(gain):
                self.best = point
                return True
        return False

    def reaches(self, cost: float) -> bool:
        """Descend only until it is known whether some gain's cost is below this."""
        while self.least < min(cost, (1 - GAP) * self.best.cost) and cost <= self.best.cost:
            if not next(self.rounds, False):
                break
        return self.best.cost < cost

    def _guesses(self, neighbour: "Descent | None") -> Iterator[Array]:
        A, _, C, _ = system = self.estimator.system
        if neighbour:
            units = np.linalg.solve(self.estimator.solution.u_scaling, neighbour.estimator.solution.u_scaling).T
            yield np.hstack([neighbour.best.gain[:, : len(A)], neighbour.best.gain[:, len(A) :] @ units])
        elif (nominal := self._regulator(np.zeros(C.T.shape))) is not None:
            yield nominal
        if len(C) and (central := hinf_dare(system, self.controls, self.floor * float(np.sum(C**2)) / len(A))):
            yield central.gain

    def _rounds(self) -> Iterator[bool]:
        """L-BFGS, whose first guess at the curvature is that of the LQ problem."""
        pairs: list[tuple[Array, Array]] = []
        last = None
        costs = []
        for _ in range(ROUNDS):
            best, target = self.best, self._regulator(self.best.worst)
            yield True
            slope, curvature = self._slope(best)
            if last and np.vdot(moved := best.gain - last[0], turned := slope - last[1]) > 0:
                pairs = [*pairs[-MEMORY:], (moved, turned)]
            last, direction = (best.gain, slope), -_newton(slope, curvature, best.covariance, pairs)
            costs.append(best.cost)
            if len(costs) > PATIENCE:
                self.stall = best.cost - CAUTION * (costs[-1 - PATIENCE] - best.cost - np.vdot(direction, slope))
            # Where the set is small the regulator itself is all but the answer.
            if len(costs) == 1 and target is not None and (point := self._point(target)) and point.cost < best.cost:
                self.best, last = point, None
            elif not self._go(direction, slope):
                if not pairs:
                    return
                pairs = []
            yield True

    def _go(self, direction: Array, slope: Array) -> bool:
        best, length, promise = self.best, 1.0, float(np.vdot(direction, slope))
        while length > SHORTEST_STEP:
            point = self._point(best.gain + length * direction)
            if point and point.cost < best.cost + 1e-2 * length * promise:
                self.best = point
                return True
            length /= 4
        return False

    def _closed(self, rows: Array, gain: Array) -> Array:
        return rows[:, : -self.controls] + rows[:, -self.controls :] @ gain

    def _point(self, gain: Array) -> Point | None:
        n, (step, q, z) = len(self.step), (self._closed(rows, gain) for rows in (self.step, self.q, self.z))
        solution = hinf_dare(StateSpace.partition(step, q).transposed(), 0, 0.0)
        if solution is None:
            return None
        covariance = np.eye(gain.shape[1])
        covariance[:n, :n] = solution.X
        blurred = np.sum(gain @ covariance * gain) + solution.X.trace()
        cost = self.unseen + np.sum(z @ covariance * z) + self.floor * blurred
        return Point(float(cost), gain, solution.worst_case_gain.T, covariance)

    def _slope(self, point: Point) -> tuple[Array, Array]:
        """The cost's gradient, and the factor in u of its curvature against a fixed feedback."""
        n, m, gain, attacked = len(self.step), self.controls, point.gain, self.step + point.worst @ self.q
        step, z, B, E = self._closed(attacked, gain), self._closed(self.z, gain), attacked[:, -m:], self.z[:, -m:]
        weight = z[:, :n].T @ z[:, :n] + self.floor * (np.eye(n) + gain[:, :n].T @ gain[:, :n])
        ahead = B.T @ gramian(step[:, :n].T, weight)
        slope = 2 * (ahead @ step + E.T @ z + self.floor * gain) @ point.covariance
        return slope, 2 * (ahead @ B + E.T @ E + self.floor * np.eye(m))

    def _regulator(self, worst: Array) -> Array | None:
        """The best gain against this feedback. Its cost raises `dual`."""
        cuts = [len(self.step), -self.controls]
        (A, into, B), (C, told, E) = np.hsplit(self.step + worst @ self.q, cuts), np.hsplit(self.z, cuts)
        if (solution := hinf_dare(StateSpace(A, B, C, E), self.controls, self.floor)) is None:
            return None
        cancelled = solution.u_scaling.T @ (B.T @ solution.X @ into + E.T @ told)
        cost = np.sum(solution.X @ into * into) + np.sum(told**2) - np.sum(cancelled**2)
        self.dual = max(self.dual, self.unseen + float(cost - np.sum(solution.X @ worst * worst)))
        return np.hstack([solution.gain, -solution.u_scaling @ cancelled])


def _newton(slope: Array, curvature: Array, covariance: Array, pairs: list[tuple[Array, Array]]) -> Array:
    """The inverse curvature times the slope, corrected by each step taken and the change of slope that it made."""
    shares = []
    for moved, turned in reversed(pairs):
        shares.append(np.vdot(moved, slope) / np.vdot(moved, turned))
        slope = slope - shares[-1] * turned
    ridged = covariance + RIDGE * covariance.trace() * np.eye(len(covariance))
    direction = np.linalg.solve(curvature, np.linalg.solve(ridged, slope.T).T)
    for (moved, turned), share in zip(pairs, reversed(shares), strict=True):
        direction = direction + (share - np.vdot(turned, direction) / np.vdot(moved, turned)) * moved
    return np.asarray(direction, float)
