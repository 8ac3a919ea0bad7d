"""A fresh certificate, and the least bound, for a given controller.

The inequality is linear in the storage, in 1/α and in the squared bound. So the least bound has one minimum over α,
which a golden-section search finds.
"""

from dataclasses import dataclass

import numpy as np

from lmigen.base.threads import solver_settings
from lmigen.control.lti.state_space import spectral_radius
from lmigen.control.synthesis.certificates.closed_loop import Certified
from lmigen.control.synthesis.controller import Controller
from lmigen.control.synthesis.task import Task

from .bounded_real import Inequality

SPAN = 16.0  # log α and the level's logarithm are sought this far on both sides of their guesses
PRECISION = 1e-5  # of the least bound: the last of the five digits that are printed
GOLDEN = (3 - 5**0.5) / 2
# The shares of the bound that may be given up for a strict inequality.
ROOMS = (1e-5, 1e-4, 3e-4, 1e-3, 3e-3, 1e-2, 1e-1, 1.0, 1e2, 1e4)


def certify_controller(task: Task, controller: Controller) -> Certified | None:
    """Certify a controller of any order for the whole set. None means that no certificate was found, and no more."""
    with solver_settings():
        analysis = Analysis.of(task, controller)
        return analysis.certified() if analysis else None


@dataclass
class _Point:
    """A log α, and what is known of the logarithm of its least level. `high` is infinite until a level is met."""

    at: float
    low: float
    high: float = np.inf


class Analysis:
    """The search over α for one controller, which can be left off at a rough answer and taken up again."""

    def __init__(self, inequality: Inequality, alpha: float, level: float) -> None:
        self.inequality, self.goal, self.level = inequality, inequality.aim.goal, level
        self.bottom, self.top = np.log(level) - SPAN, np.log(level) + SPAN
        span = 0.0 if inequality.plants.exact or self.goal == "stabilize" else SPAN
        self.left, self.right = np.log(alpha) - span, np.log(alpha) + span
        self.best = self._point(np.log(alpha))

    @classmethod
    def of(cls, task: Task, controller: Controller) -> "Analysis | None":
        """None if the controller does not seem to stabilise the set."""
        inequality = Inequality(task, controller)
        try:
            if spectral_radius(inequality.loop.A) >= 1:
                return None
            alpha, level = inequality.guess()
            inequality.balance(alpha, level)
            return cls(inequality, alpha, level) if inequality.robustly_stable(alpha, level) else None
        except np.linalg.LinAlgError:
            return None

    def narrow(self, at: float, span: float) -> None:
        """Search only this near to a log α."""
        if self.left < self.right:
            self.left, self.right, self.best = at - span, at + span, self._point(at)

    def estimate(self, precision: float = PRECISION) -> float:
        """The least level, to about this share. It is not certified."""
        if self.goal == "stabilize":
            return 1.0
        while self.right - self.left > 3 * precision:
            at = self.best.at
            far = self.left if at - self.left > self.right - at else self.right
            rival = self._point(at + GOLDEN * (far - at))
            if self._beats(rival, precision / 10):
                self.best, rival = rival, self.best
            self.left, self.right = (rival.at, self.right) if rival.at < self.best.at else (self.left, rival.at)
        while self._is_open(self.best, precision / 10):
            self._halve(self.best)
        return float(np.exp(self.best.high))

    def certified(self) -> Certified | None:
        """The certificate with the least bound that passes the check."""
        level, inequality = self.estimate(), self.inequality
        alpha = float(np.exp(self.best.at))
        if level == np.inf or (self.goal == "dissipative" and level > 1):
            return None
        try:
            if not inequality.aim.is_norm:
                inequality.balance(alpha, 1.0)
                return inequality.certified(alpha, 1.0)
            inequality.balance(alpha, level)
            for room in ROOMS:
                # The best α may lie at the edge of those that work. This move leads away from that edge.
                moved = alpha * (1 + min(room, 1.0)) ** (1 if self.goal == "h2" else -1)
                if found := inequality.certified(moved, level * (1 + room)):
                    return found
        except np.linalg.LinAlgError:
            pass
        return None

    def _point(self, at: float) -> _Point:
        if self.goal != "h2":
            return _Point(at, self.bottom)
        storage = self.inequality.storage(np.exp(at), self.level)
        value = np.inf if storage is None else max(np.log(self.inequality.h2_estimate(storage)), self.bottom)
        return _Point(at, value, value)

    def _is_open(self, point: _Point, width: float) -> bool:
        return point.low < self.top and point.high - point.low > width

    def _test(self, point: _Point, level: float) -> None:
        if point.low < level < point.high:
            if self.inequality.storage(np.exp(point.at), np.exp(level)) is None:
                point.low = level
            else:
                point.high = level

    def _halve(self, point: _Point) -> None:
        self._test(point, min((point.low + point.high) / 2, self.top))

    def _beats(self, rival: _Point, width: float) -> bool:
        """Narrow both levels only until they part."""
        best = self.best
        while True:
            self._test(rival, min(best.high, self.top))
            self._test(rival, best.low)
            if rival.high == best.high == np.inf and best.low >= self.top:
                # Once the set is stabilised, H2 works for every large α, and the other goals for every small one.
                return (rival.at > best.at) == (self.goal == "h2")
            if rival.high <= best.low or rival.low >= best.high or not self._is_open(best, width):
                return rival.high < best.high
            self._halve(best)
