"""Smaller controllers by balancing in closed loop, which also suits an unstable controller. Nothing here is a proof.

The controller's state is balanced with its own blocks of the closed loop's Gramians. Two pairs of Gramians serve:
those of the channels that the certificate speaks of, and those of signals added to u and y_c, which guard stability.
"""

from collections.abc import Iterator
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from lmigen.base.arrays import Array
from lmigen.control.lti.gramians import balance_factors, gramian_factor
from lmigen.control.synthesis.analysis.bounded_real import Inequality
from lmigen.control.synthesis.certificates.closed_loop import Certified
from lmigen.control.synthesis.controller import Controller
from lmigen.control.synthesis.task import Task

FLOOR = 1e-7  # keeps the basis invertible where states are dead


class Factors(NamedTuple):
    """The factors of two Gramians of the controller's state."""

    reached: Array
    seen: Array

    @property
    def size(self) -> float:
        """The norm of their Hankel singular values."""
        return float(np.linalg.norm(self.seen.T @ self.reached))

    def scaled(self, on_reached: float, on_seen: float) -> "Factors":
        return Factors(on_reached * self.reached, on_seen * self.seen)


class Realisation:
    """A controller in a balanced basis. `weights` say how much each state matters, and fall from about 1."""

    def __init__(self, controller: Controller, factors: Factors) -> None:
        self.basis, inverse, self.weights = balance_factors(*factors, FLOOR)
        self.controller = controller.transformed(self.basis, inverse)

    def truncated(self, order: int) -> Controller:
        """With the other states held at zero."""
        k = self.controller
        return Controller(k.A[:order, :order].copy(), k.B[:order].copy(), k.C[:, :order].copy(), k.D)

    def residualised(self, order: int) -> Controller:
        """With the other states at rest, which keeps the gain for constant signals. May raise LinAlgError."""
        k, kept, gone = self.controller, slice(order), slice(order, None)
        rest = np.linalg.solve(np.eye(k.order - order) - k.A[gone, gone], np.hstack([k.A[gone, kept], k.B[gone]]))
        on_x, on_y, small = rest[:, kept], rest[:, gone], self.truncated(order)
        to_x, to_u = k.A[kept, gone], k.C[:, gone]
        return Controller(small.A + to_x @ on_x, small.B + to_x @ on_y, small.C + to_u @ on_x, small.D + to_u @ on_y)


class Truncations:
    """The smaller versions of a certified controller. Raises LinAlgError if its loop cannot be balanced."""

    def __init__(self, task: Task, found: Certified) -> None:
        plants, sizes = task.plants, task.units
        self.controller = k = found.controller
        A, B, C, _ = Inequality(task, k).weighted(found.certificate.alpha, found.bound or 1.0)
        u, y = sizes["u"], sizes["y"]
        added = np.block([[plants.B * u, plants.B @ k.D * y], [np.zeros((k.order, len(u))), k.B * y]])
        watched = np.block([[plants.C, np.zeros((len(y), k.order))], [k.D @ plants.C, k.C]]) / np.r_[y, u][:, None]
        self.pairs = []
        for into, out in ((added, watched), (B, C)):
            pair = Factors(gramian_factor(A, into)[plants.order :], gramian_factor(A.T, out.T)[plants.order :])
            self.pairs.append(pair.scaled(*[max(1.0, pair.size) ** -0.5] * 2))
        self.pairs = [pair for pair in self.pairs if pair.size]
        self.joint = Realisation(k, _joined(self.pairs, k.order))
        self._all: list[Realisation] = []

    def of_order(self, order: int) -> Iterator[Controller]:
        """The candidates with this many states."""
        if not self._all:
            apart = self.pairs if len(self.pairs) > 1 else []
            self._all = [self.joint, *(Realisation(self.controller, pair) for pair in apart)]
        # All bases give the same controller of order zero.
        for realisation in self._all if order else [self.joint]:
            yield realisation.truncated(order)
            with suppress(np.linalg.LinAlgError):
                yield realisation.residualised(order)


def _joined(pairs: list[Factors], order: int) -> Factors:
    """The sums of the Gramians, with the second pair's two halves weighed so that both cross terms are equal."""
    if len(pairs) < 2:
        return pairs[0] if pairs else Factors(np.zeros((order, 1)), np.zeros((order, 1)))
    first, second = pairs
    up, down = Factors(first.reached, second.seen).size, Factors(second.reached, first.seen).size
    ratio = (up / down) ** 0.5 if up and down else 1.0
    second = second.scaled(ratio, 1 / ratio)
    return Factors(np.hstack([first.reached, second.reached]), np.hstack([first.seen, second.seen]))
