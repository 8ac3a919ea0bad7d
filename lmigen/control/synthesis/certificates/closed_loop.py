"""The proof that a controller meets its goal for every plant of the set, and its check.

With ξ the closed loop's state, q the input of Δ and d its output, the storage |Tξ|² must satisfy

    |Tξ⁺|² - |Tξ|² + supply(w, z) + (|q|² - |d|²)/α < 0

for all nonzero (ξ, w, d). As |d| ≤ |q| for each plant of the set, each is then dissipative. It is stable if the
inequality also holds for w = 0 without the supply. That follows for a norm, and is checked for a supply rate, whose R
is semidefinite only up to rounding. The check uses only the plants, the controller and these numbers, in the user's
units, and bounds every rounding error.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from lmigen.base.arrays import Array
from lmigen.control.design.goal import Aim
from lmigen.control.identification.plants import PlantSet
from lmigen.control.synthesis.controller import Controller, Loop, close
from lmigen.lmi.arithmetic import balls
from lmigen.lmi.arithmetic.interface import Arithmetic

H2_ROOM = 1e-9  # the share added to a squared H2 bound, so that its strict inequality holds beyond rounding
# Of the bound that was aimed at. An output that is exactly zero would give one that no strict inequality can prove.
LEAST_H2_SHARE = 1e-9


@dataclass(frozen=True, eq=False)
class Certificate:
    """The storage's factor T, and the multiplier α."""

    storage: Array
    alpha: float


@dataclass(frozen=True, eq=False)
class Certified:
    """A controller whose certificate has passed its check."""

    controller: Controller
    certificate: Certificate
    bound: float | None


def holds(
    plants: PlantSet, controller: Controller, aim: Aim, bound: float | None, proof: Certificate, xp: Arithmetic = balls
) -> bool:
    """Whether the certificate proves the aim, with this bound if the aim is a norm. `xp` is the arithmetic."""
    numbers = (*plants.matrices().values(), *vars(controller).values(), proof.storage, proof.alpha, bound or 0.0)
    if not (all(np.isfinite(number).all() for number in numbers) and proof.alpha > 0):
        return False
    if aim.is_norm and not (bound is not None and bound > 0):
        return False
    try:
        frame = _Frame(plants, controller, proof, xp)
        if not xp.definite(frame.dissipation(aim, bound)):
            return False
        if aim.goal == "h2":
            return xp.definite(frame.h2_room(bound))
        return aim.supply is None or xp.definite(frame.stability())
    except np.linalg.LinAlgError:
        return False


def h2_bound(plants: PlantSet, controller: Controller, proof: Certificate) -> float:
    """The H2 bound that the storage gives, a little above the least that `holds` accepts."""
    on_state, on_w, P = _Frame(plants, controller, proof, balls).energies()
    # Generous, because another machine's V rounds differently.
    spread = H2_ROOM + 10 * (P - np.eye(P.shape[0])).reach.sum(axis=1).max()
    return float(np.sqrt((on_state.reach + 10 * on_state.radius + on_w.reach + 10 * on_w.radius) * (1 + spread)))


class _Frame:
    """The loop in coordinates ξ = Vζ, with V near T's inverse, where the storage is near the identity.

    That is a congruence, so V need not be exact.
    """

    def __init__(self, plants: PlantSet, controller: Controller, proof: Certificate, xp: Arithmetic) -> None:
        self.xp, self.alpha = xp, xp.exact(proof.alpha)
        self.states, self.inputs = len(proof.storage), plants.B1.shape[1]
        columns = abs(proof.storage).max(axis=0, initial=0)
        if not columns.all():
            raise np.linalg.LinAlgError("the storage is singular")
        V = np.linalg.inv(proof.storage / columns) / columns[:, None]
        self.size = self.states + self.inputs + plants.G.shape[1]
        change = np.eye(self.size)
        change[: self.states, : self.states] = V
        step, z, q = close(plants, controller, xp)
        self.loop = Loop(proof.storage @ (step @ change), z @ change, q @ change)
        self.stored = xp.exact(proof.storage) @ change[: self.states]

    def square(self, number: float | None) -> Any:
        exact = self.xp.exact(number)
        return exact * exact

    @cached_property
    def decrease(self) -> Any:
        """|Tξ|² - |Tξ⁺|² + (|d|² - |q|²)/α, as a quadratic form in (ζ, w, d)."""
        step, _, q = self.loop
        d = self.xp.eye(self.size)[self.states + self.inputs :]
        return self.stored.T @ self.stored - step.T @ step + (d.T @ d - q.T @ q) / self.alpha

    def stability(self) -> Any:
        """The decrease for w = 0. If it is positive definite, each plant's loop is stable."""
        kept = np.r_[: self.states, self.states + self.inputs : self.size]
        return self.decrease[np.ix_(kept, kept)]

    def dissipation(self, aim: Aim, bound: float | None) -> Any:
        """The decrease less the supply, which must be positive definite."""
        matrix, z = self.decrease, self.loop.z
        w = self.xp.eye(self.size)[self.states : self.states + self.inputs]
        if aim.goal == "hinf":
            return matrix + self.square(bound) * (w.T @ w) - z.T @ z
        if aim.goal == "h2":
            return matrix + w.T @ w
        if aim.supply is None:
            return matrix
        Q, S, R = aim.supply
        cross = w.T @ S @ z
        return matrix - w.T @ Q @ w - cross - cross.T - z.T @ R @ z

    def energies(self) -> tuple[Any, Any, Any]:
        """The squared sizes of z's gains from ζ and from w, and the storage P in ζ.

        P⁻¹ bounds each plant's controllability Gramian. So the squared H2 norm is at most the first number over
        P's least eigenvalue, plus the second.
        """
        on_state, on_w, factor = (
            self.loop.z[:, : self.states],
            self.loop.z[:, self.states :],
            self.stored[:, : self.states],
        )
        return self.xp.trace(on_state @ on_state.T), self.xp.trace(on_w @ on_w.T), factor.T @ factor

    def h2_room(self, bound: float | None) -> Any:
        """A matrix that is positive definite if the H2 norm is below the bound."""
        on_state, on_w, P = self.energies()
        return (self.square(bound) - on_w) * P - on_state * np.eye(self.states)
