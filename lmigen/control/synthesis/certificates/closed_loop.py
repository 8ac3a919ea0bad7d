"""The certificate that a controller meets its goal for every plant of a set: a robust dissipation inequality.

The closed loop has the state ξ, the disturbance w and the performance output z. The uncertainty enters as d = Δq, with
‖Δ‖ ≤ 1. The certificate is a quadratic storage function |Tξ|² and an S-lemma multiplier 1/α > 0 with

    |Tξ⁺|² - |Tξ|² + s(w, z) + (|q|² - |d|²)/α < 0    for all nonzero (ξ, w, d).

Every plant of the set has |d| ≤ |q|, so each satisfies the dissipation inequality |Tξ⁺|² - |Tξ|² + s(w, z) < 0.

    goal           s(w, z)                 what follows
    stabilize      0                       |Tξ|² is a common Lyapunov function
    hinf           |z|² - γ²|w|²           the H∞ norm is below γ (bounded real lemma)
    h2             -|w|²                   (T'T)⁻¹ bounds the controllability Gramian, and so the H2 norm
    dissipative    w'Qw + 2w'Sz + z'Rz     the sum of s over time is never positive, starting from rest

The sign of s is the opposite of that of Willems's supply rate. Robust stability is the inequality for w = 0 without s.
It follows for a norm, and is checked separately for a supply rate, whose R is semidefinite only up to rounding. The
check uses only the plants, the controller and the certificate, in the user's units, and bounds every rounding error.

With a dynamic multiplier the certificate also holds a filter, and the same inequality is checked for the filtered set
of `filtered_set.py`, which the check builds in its own arithmetic. The goal then follows for each constant Δ. That
argument needs a goal that the transfer matrix decides frequency by frequency, so it is not made for H2.
"""

import logging
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from lmigen.base.arrays import Array
from lmigen.control.design.goal import Objective
from lmigen.control.identification.plants import PlantSet
from lmigen.control.synthesis.controller import ClosedLoop, Controller, close_loop
from lmigen.lmi.arithmetic import balls
from lmigen.lmi.arithmetic.interface import Arithmetic

from .filtered_set import MultiplierFilter, filtered_set

logger = logging.getLogger(__name__)

H2_BACKOFF = 1e-9  # the fraction added to a squared H2 bound, so that its strict inequality holds beyond rounding
# The least H2 bound, as a fraction of the target. If z is exactly zero, no strict inequality can prove a bound of zero.
MIN_H2_FRACTION = 1e-9


@dataclass(frozen=True, eq=False)
class Certificate:
    """The factor T of the storage function ‖Tξ‖², and the α of the S-lemma multiplier 1/α.

    With a `filter` φ the multiplier is 1/(α‖φ‖²), and ξ is the state of the filtered set and then the controller's.
    """

    storage: Array
    alpha: float
    filter: MultiplierFilter | None = None


@dataclass(frozen=True, eq=False)
class Certified:
    """A controller whose certificate has passed its check."""

    controller: Controller
    certificate: Certificate
    bound: float | None


def holds(
    plants: PlantSet,
    controller: Controller,
    objective: Objective,
    bound: float | None,
    proof: Certificate,
    xp: Arithmetic = balls,
) -> bool:
    """Check that the certificate proves the goal, with this bound if it is a norm, in the arithmetic `xp`."""
    numbers = (*plants.matrices().values(), *vars(controller).values(), proof.storage, proof.alpha, bound or 0.0)
    if not (all(np.isfinite(number).all() for number in numbers) and proof.alpha > 0):
        return False
    if objective.is_norm and not (bound is not None and bound > 0):
        return False
    if proof.filter and not _is_admissible(proof.filter, objective):
        return False
    try:
        forms = _QuadraticForms(plants, controller, proof, xp)
        if not xp.definite(forms.dissipation(objective, bound)):
            return False
        if objective.goal == "h2":
            return all(xp.definite(slack) for slack in forms.h2_slacks(bound))
        return objective.supply is None or xp.definite(forms.stability())
    except np.linalg.LinAlgError as error:
        logger.debug("The closed-loop certificate cannot be evaluated: %s", error)
        return False


def _is_admissible(phi: MultiplierFilter, objective: Objective) -> bool:
    """Check that the objective allows a dynamic multiplier, and that the filter is scalar: no other commutes."""
    shapes = (phi.A.shape, phi.B.shape, phi.C.shape)
    return objective.multiplier == "dynamic" and shapes == ((phi.order, phi.order), (phi.order, 1), (1, phi.order))


def h2_bound(plants: PlantSet, controller: Controller, proof: Certificate) -> float:
    """Return the H2 bound that the storage function gives, a little above the least that `holds` accepts."""
    trace_CC, trace_DD, P = _QuadraticForms(plants, controller, proof, balls).h2_terms()
    # Generous, because another machine's V rounds differently.
    backoff = H2_BACKOFF + 10 * (P - np.eye(P.shape[0])).magnitude.sum(axis=1).max(initial=0)
    squared = trace_CC.magnitude + 10 * trace_CC.radius + trace_DD.magnitude + 10 * trace_DD.radius
    return float(np.sqrt(squared * (1 + backoff)))


class _QuadraticForms:
    """The matrices that must be positive definite, in coordinates ξ = Vζ with V near T's inverse.

    There the storage function is near |ζ|², which keeps the rounding small. The change is a congruence, so
    V need not be exact.
    """

    def __init__(self, plants: PlantSet, controller: Controller, proof: Certificate, xp: Arithmetic) -> None:
        self.xp, self.alpha = xp, xp.exact(proof.alpha)
        self.states, self.inputs = len(proof.storage), plants.B1.shape[1]
        self.size = self.states + self.inputs + plants.G.shape[1]
        change = np.eye(self.size)
        change[: self.states, : self.states] = _approximate_inverse(proof.storage)
        step, z, q = close_loop(filtered_set(plants, proof.filter, xp), controller, xp)
        self.loop = ClosedLoop(proof.storage @ (step @ change), z @ change, q @ change)
        self.weighted_state = xp.exact(proof.storage) @ change[: self.states]

    def square(self, number: float | None) -> Any:
        exact = self.xp.exact(number)
        return exact * exact

    @cached_property
    def decrease(self) -> Any:
        """Return |Tξ|² - |Tξ⁺|² + (|d|² - |q|²)/α, as a quadratic form in (ζ, w, d)."""
        step, _, q = self.loop
        d = self.xp.eye(self.size)[self.states + self.inputs :]
        return self.weighted_state.T @ self.weighted_state - step.T @ step + (d.T @ d - q.T @ q) / self.alpha

    def stability(self) -> Any:
        """Return the decrease for w = 0. If it is positive definite, each plant's loop is stable."""
        kept = np.r_[: self.states, self.states + self.inputs : self.size]
        return self.decrease[np.ix_(kept, kept)]

    def dissipation(self, objective: Objective, bound: float | None) -> Any:
        """Return the decrease less s(w, z), which must be positive definite."""
        matrix, z = self.decrease, self.loop.z
        w = self.xp.eye(self.size)[self.states : self.states + self.inputs]
        if objective.goal == "hinf":
            return matrix + self.square(bound) * (w.T @ w) - z.T @ z
        if objective.goal == "h2":
            return matrix + w.T @ w
        if objective.supply is None:
            return matrix
        Q, S, R = objective.supply
        cross = w.T @ S @ z
        return matrix - w.T @ Q @ w - cross - cross.T - z.T @ R @ z

    def h2_terms(self) -> tuple[Any, Any, Any]:
        """Return tr CC' and tr DD' for z = Cζ + Dw, and the matrix P of the storage function ζ'Pζ.

        P⁻¹ bounds each plant's controllability Gramian. So the squared H2 norm is at most tr CC'/λmin(P) + tr DD'.
        """
        C, D = self.loop.z[:, : self.states], self.loop.z[:, self.states :]
        factor = self.weighted_state[:, : self.states]
        return self.xp.trace(C @ C.T), self.xp.trace(D @ D.T), factor.T @ factor

    def h2_slacks(self, bound: float | None) -> tuple[Any, Any]:
        """Return two matrices whose definiteness puts the H2 norm below the bound. The second may be empty."""
        trace_CC, trace_DD, P = self.h2_terms()
        remaining = self.square(bound) - trace_DD
        return remaining * np.eye(1), remaining * P - trace_CC * np.eye(self.states)


def _approximate_inverse(T: Array) -> Array:
    """Invert in floating point, with the columns scaled first. Raises LinAlgError if T is singular."""
    scales = abs(T).max(axis=0, initial=0)
    if not scales.all():
        raise np.linalg.LinAlgError("the storage function is singular")
    return np.linalg.inv(T / scales) / scales[:, None]
