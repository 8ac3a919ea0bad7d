"""Closed-loop balanced truncation of a controller. Nothing here is a proof.

Balanced truncation changes the basis so that the controllability and observability Gramians are both diag(σ), with σ
the Hankel singular values, and drops the states with the smallest σ. A controller may be unstable, and then has no
Gramians of its own. So the controller's diagonal blocks of the closed loop's Gramians take their place. These weigh
each state by its effect on the loop, but they give no error bound.

Three pairs of Gramians are used, each in factored form (the square-root method):

- from signals added to u and y_c, to u and y_c, which guards stability;
- from the weighted (w, d) to (z, q), which the certificate speaks of;
- the sum of those two.
"""

import logging
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from lmigen.base.arrays import Array
from lmigen.control.lti.gramians import balance_factors, gramian_factor
from lmigen.control.synthesis.certificates.closed_loop import Certified
from lmigen.control.synthesis.controller import Controller
from lmigen.control.synthesis.dissipativity.bounded_real import DissipationInequality
from lmigen.control.synthesis.task import Task

logger = logging.getLogger(__name__)

BALANCING_REGULARISATION = 1e-7  # keeps the basis invertible where states are uncontrollable or unobservable


class GramianFactors(NamedTuple):
    """Lc and Lo, for the Gramians Lc Lcᵀ and Lo Loᵀ of the controller's state."""

    controllability: Array
    observability: Array

    @property
    def norm(self) -> float:
        """The 2-norm of the vector of Hankel singular values."""
        return float(np.linalg.norm(self.observability.T @ self.controllability))

    def scaled(self, on_controllability: float, on_observability: float) -> "GramianFactors":
        """Multiply each factor by a number."""
        return GramianFactors(on_controllability * self.controllability, on_observability * self.observability)


class BalancedRealisation:
    """A controller in a balanced basis, with its Hankel singular values, the largest first."""

    def __init__(self, controller: Controller, factors: GramianFactors) -> None:
        self.basis, inverse, self.hankel_values = balance_factors(*factors, BALANCING_REGULARISATION)
        self.controller = controller.transformed(self.basis, inverse)

    def truncate(self, order: int) -> Controller:
        """Keep the first states x₁, and set the others to x₂ = 0."""
        k = self.controller
        return Controller(k.A[:order, :order].copy(), k.B[:order].copy(), k.C[:, :order].copy(), k.D)

    def residualise(self, order: int) -> Controller:
        """Set x₂ to its steady state (I - A₂₂)⁻¹ (A₂₁ x₁ + B₂ y_c): the singular perturbation approximation.

        This keeps the gain at zero frequency. Raises LinAlgError if A₂₂ has an eigenvalue at 1.
        """
        k, x1, x2 = self.controller, slice(order), slice(order, None)
        steady_state = np.linalg.solve(np.eye(k.order - order) - k.A[x2, x2], np.hstack([k.A[x2, x1], k.B[x2]]))
        from_x1, from_y = np.hsplit(steady_state, [order])
        A11, B1, C1, D = self.truncate(order)
        A12, C2 = k.A[x1, x2], k.C[:, x2]
        return Controller(A11 + A12 @ from_x1, B1 + A12 @ from_y, C1 + C2 @ from_x1, D + C2 @ from_y)


class Truncations:
    """The reduced versions of a certified controller. Raises LinAlgError if its loop cannot be balanced."""

    def __init__(self, task: Task, found: Certified) -> None:
        self.controller = found.controller
        self.pairs = _closed_loop_gramians(task.filtered(found.certificate.filter), found)
        self.joint = BalancedRealisation(self.controller, _sum_gramians(self.pairs, self.controller.order))
        self._realisations: list[BalancedRealisation] = []

    def of_order(self, order: int) -> Iterator[Controller]:
        """Yield the truncation and the residualisation to this order, in each basis."""
        if not self._realisations:
            separate = self.pairs if len(self.pairs) > 1 else []
            self._realisations = [self.joint, *(BalancedRealisation(self.controller, pair) for pair in separate)]
        # All bases give the same controller of order zero.
        for realisation in self._realisations if order else [self.joint]:
            yield realisation.truncate(order)
            try:
                residualised = realisation.residualise(order)
            except np.linalg.LinAlgError:
                logger.debug("No residualisation to order %d: the dropped states hold an integrator", order)
                continue
            yield residualised


def _closed_loop_gramians(task: Task, found: Certified) -> list[GramianFactors]:
    """Compute the pairs for stability and for performance, scaled to a norm of at most 1. A zero pair is left out."""
    p, k = task.plants, found.controller
    u, y = task.signal_sizes["u"], task.signal_sizes["y"]
    A, B, C, _ = DissipationInequality(task, k).weighted_loop(found.certificate.alpha, found.bound or 1.0)
    from_u_and_y = np.block([[p.B * u, p.B @ k.D * y], [np.zeros((k.order, len(u))), k.B * y]])
    to_y_and_u = np.block([[p.C, np.zeros((len(y), k.order))], [k.D @ p.C, k.C]]) / np.r_[y, u][:, None]
    pairs = []
    for inputs, outputs in ((from_u_and_y, to_y_and_u), (B, C)):
        pair = GramianFactors(gramian_factor(A, inputs)[p.order :], gramian_factor(A.T, outputs.T)[p.order :])
        scale = max(1.0, pair.norm) ** -0.5
        pairs.append(pair.scaled(scale, scale))
    return [pair for pair in pairs if pair.norm]


def _sum_gramians(pairs: list[GramianFactors], order: int) -> GramianFactors:
    """Add two pairs of Gramians, with the second scaled so that the two cross terms of their product are equal."""
    if not pairs:
        return GramianFactors(np.zeros((order, 1)), np.zeros((order, 1)))
    if len(pairs) == 1:
        return pairs[0]
    first, second = pairs
    first_to_second = GramianFactors(first.controllability, second.observability).norm
    second_to_first = GramianFactors(second.controllability, first.observability).norm
    ratio = (first_to_second / second_to_first) ** 0.5 if first_to_second and second_to_first else 1.0
    second = second.scaled(ratio, 1 / ratio)
    return GramianFactors(
        np.hstack([first.controllability, second.controllability]),
        np.hstack([first.observability, second.observability]),
    )
