"""A storage function for a given controller, at a given α and level, by the bounded real lemma.

The certificate (`certificates/closed_loop.py`) is a storage function ξᵀPξ, with P = TᵀT, that satisfies

    ξ⁺ᵀPξ⁺ - ξᵀPξ + s(w, z) + (|q|² - |d|²)/α < 0        for all nonzero (ξ, w, d).

Weights absorb α and the level, and leave a closed loop (A, B, C, D) from v = (w, d) to e = (z, q). For H∞ its supply
rate is |e|² - |v|². By the bounded real lemma, P exists exactly if A is stable and the loop's H∞ norm is below 1, and
the least P is the stabilising solution of the DARE

    P = AᵀPA + CᵀC + (AᵀPB + CᵀD) (I - DᵀD - BᵀPB)⁻¹ (BᵀPA + DᵀC).

Any other quadratic supply rate only changes the constant terms (the Kalman-Yakubovich-Popov lemma). For H2 the supply
is -|w|², and the bound is √trace(Cz P⁻¹ Czᵀ + Dz Dzᵀ), so the largest P is wanted. Its inverse is the least solution
for the transposed loop.

The DARE satisfies the inequality with equality. Adding margin·(|ξ|² + |v|²) to the supply makes it strict, and a
balanced basis lets one margin suit all states. The result counts only once it passes `closed_loop.holds`.
"""

import logging
from collections.abc import Iterator
from itertools import islice

import numpy as np
from scipy.linalg import lapack

from lmigen.base.arrays import Array
from lmigen.control.lti.gramians import balance_factors, gramian_factor
from lmigen.control.lti.norms import Supply
from lmigen.control.lti.riccati import bounded_real_dare
from lmigen.control.lti.state_space import StateSpace
from lmigen.control.synthesis.certificates.closed_loop import MIN_H2_FRACTION, Certificate, Certified, h2_bound, holds
from lmigen.control.synthesis.certificates.filtered_set import MultiplierFilter, filtered_set
from lmigen.control.synthesis.controller import Controller, closed_loop_system
from lmigen.control.synthesis.task import Task

logger = logging.getLogger(__name__)

BALANCING_REGULARISATION = 1e-2  # for closed-loop states that are uncontrollable or unobservable
MIN_MARGIN = 1e-13  # keeps P definite where the inequality need not be strict yet
MARGINS = tuple(10.0**-power for power in range(2, 13))  # tried in this order
NORM_MARGINS = MARGINS[2:]  # a level near the least norm leaves no room for the larger ones
MAX_CHECKS = 2  # each smaller margin is more exposed to rounding, so few are worth a check
MIN_LEVEL_RTOL = 1e-12  # of |C||B|: a gain below this is lost in the rounding of the loop
ZERO_GAIN_LEVEL = 1e-9  # stands in where C or B is zero, since a level must be positive


class DissipationInequality:
    """The certificate's inequality for one controller, and for one filter `phi` if the multiplier is dynamic.

    For a norm, a `level` is the bound γ. For "dissipative", it relaxes the supply rate: level² - 1 times the rate's
    size is taken off Q, so the level 1 is the goal itself. For "stabilize" it has no effect.
    """

    def __init__(self, task: Task, controller: Controller, phi: MultiplierFilter | None = None) -> None:
        self.plants, self.objective, self.controller = task.plants, task.objective, controller
        self.z_count, self.w_count = task.plants.D1.shape
        self.filter = phi
        self.loop = closed_loop_system(filtered_set(task.plants, phi), controller)
        self.to_loop_basis = np.eye(self.loop.order)  # from ξ in the user's units to the state of `loop`
        if task.objective.supply is not None:
            Q, S, R = task.objective.supply
            w, z = task.estimated_sizes()
            supply_size = float(max(w @ abs(Q) @ w, w @ abs(S) @ z, z @ abs(R) @ z)) or 1.0
            self.w_unit, self.z_unit = w / np.sqrt(supply_size), z / np.sqrt(supply_size)

    def balance(self, alpha: float, level: float) -> None:
        """Change `loop` to the basis that balances the weighted loop. Raises LinAlgError unless it is stable."""
        A, B, C, _ = self.weighted_loop(alpha, level)
        basis, inverse, _ = balance_factors(gramian_factor(A, B), gramian_factor(A.T, C.T), BALANCING_REGULARISATION)
        self.loop = self.loop.transformed(basis, inverse)
        self.to_loop_basis = inverse @ self.to_loop_basis

    def weighted_loop(self, alpha: float, level: float) -> StateSpace:
        """Scale (w, d) and (z, q) so that the inequality asks for a gain of about 1."""
        A, B, C, D = self.loop
        input_weights, output_weights = np.full(B.shape[1], np.sqrt(alpha)), np.full(len(C), 1 / np.sqrt(alpha))
        w, z = slice(self.w_count), slice(self.z_count)
        if self.objective.goal == "h2":
            input_weights[w], output_weights[z] = 1.0, 1 / level
        elif self.objective.supply is None:
            input_weights[w], output_weights[z] = 1 / level, 1.0
        else:
            input_weights[w], output_weights[z] = self.w_unit, 1 / self.z_unit
        return StateSpace(
            A, B * input_weights, output_weights[:, None] * C, output_weights[:, None] * D * input_weights
        )

    def initial_guess(self) -> tuple[float, float]:
        """Estimate α and the level from the H2 norms of the loop's blocks. Raises LinAlgError unless it is stable."""
        A, B, C, D = self.weighted_loop(1.0, 1.0)
        norms = []
        for inputs in (slice(self.w_count), slice(self.w_count, None)):
            factor = np.hstack([C @ gramian_factor(A, B[:, inputs]), D[:, inputs]])
            norms += [float(np.linalg.norm(rows)) for rows in np.split(factor, [self.z_count])]
        w_to_z, w_to_q, d_to_z, _ = norms

        level = 1.0
        if self.objective.is_norm:
            # Where z does not depend on w, any bound is true, and the least that can be proved is set by rounding.
            rounding = MIN_LEVEL_RTOL * float(np.linalg.norm(C[: self.z_count]) * np.linalg.norm(B))
            level = max(w_to_z + d_to_z * w_to_q, rounding) or ZERO_GAIN_LEVEL
        if self.objective.goal == "h2":
            d_to_z /= level
        else:
            w_to_q /= level
        return _equalising_alpha(d_to_z, w_to_q), level

    def robustly_stable(self, alpha: float, level: float) -> bool:
        """Test the small-gain condition, which every goal needs: an H∞ norm below 1 from d to q."""
        A, B, C, D = self.weighted_loop(alpha, level)
        d, q = slice(self.w_count, None), slice(self.z_count, None)
        return _least_storage(StateSpace(A, B[:, d], C[q], D[q, d]), None, MIN_MARGIN) is not None

    def storage(self, alpha: float, level: float, margin: float = MIN_MARGIN) -> Array | None:
        """Solve for the storage's factor T, in the basis of `loop`. None if the DARE has no solution."""
        loop = self.weighted_loop(alpha, level)
        if self.objective.goal == "h2":
            A, B, C, D = loop
            factor = _least_storage(StateSpace(A, B, C[self.z_count :], D[self.z_count :]).transposed(), None, margin)
            return None if factor is None else lapack.dtrtri(factor, lower=True)[0]
        factor = _least_storage(loop, self._weighted_supply(level), margin)
        return None if factor is None else factor.T

    def h2_estimate(self, storage: Array) -> float:
        """Compute the H2 bound that a storage gives, with no allowance for rounding."""
        Cz, Dz = self.loop.C[: self.z_count], self.loop.D[: self.z_count]
        return float(np.linalg.norm(np.hstack([Cz @ np.linalg.inv(storage), Dz])))

    def certified(self, alpha: float, level: float, max_margin: float = 1.0) -> Certified | None:
        """Find a certificate that passes the check, with the widest margin. A norm's bound is at most `level`.

        `max_margin` saves the solves for margins that the caller knows to be infeasible.
        """
        for storage in islice(self._strict_storages(alpha, level, max_margin), MAX_CHECKS):
            certificate = Certificate(storage @ self.to_loop_basis, float(alpha), self.filter)
            bound = float(level) if self.objective.is_norm else None
            if self.objective.goal == "h2":
                bound = max(h2_bound(self.plants, self.controller, certificate), MIN_H2_FRACTION * level)
            if (bound or 0.0) <= level and holds(self.plants, self.controller, self.objective, bound, certificate):
                return Certified(self.controller, certificate, bound)
            logger.debug("A storage function at α = %.4g and the level %.6g failed its check", alpha, level)
        return None

    def _strict_storages(self, alpha: float, level: float, max_margin: float) -> Iterator[Array]:
        """Yield the storages that reach the level, by falling margin."""
        for margin in NORM_MARGINS if self.objective.is_norm else MARGINS:
            if margin > max_margin:
                continue
            storage = self.storage(alpha, level, margin)
            if storage is not None and (self.objective.goal != "h2" or self.h2_estimate(storage) <= level):
                yield storage

    def _weighted_supply(self, level: float) -> Supply | None:
        """Extend the goal's supply rate to the weighted (w, d) and (z, q). None for a goal that has none."""
        if self.objective.supply is None:
            return None
        (outputs, inputs), w, z = self.loop.D.shape, self.w_count, self.z_count
        Q, S, R = -np.eye(inputs), np.zeros((inputs, outputs)), np.eye(outputs)
        Q[:w, :w] = np.outer(self.w_unit, self.w_unit) * self.objective.supply[0] - (level**2 - 1) * np.eye(w)
        S[:w, :z] = np.outer(self.w_unit, self.z_unit) * self.objective.supply[1]
        R[:z, :z] = np.outer(self.z_unit, self.z_unit) * self.objective.supply[2]
        return Q, S, R


def _least_storage(system: StateSpace, supply: Supply | None, margin: float) -> Array | None:
    """Solve a supply rate's DARE for the lower Cholesky factor of P, or None. The default rate is |e|² - |v|²."""
    A, B, C, D = system
    # The supply as a quadratic form in (ξ, v).
    if supply is None:
        state_weight, cross_weight, input_weight = C.T @ C, D.T @ C, D.T @ D - np.eye(B.shape[1])
    else:
        Q, S, R = supply
        state_weight, cross_weight = C.T @ R @ C, (S + D.T @ R) @ C
        input_weight = Q + S @ D + (S @ D).T + D.T @ R @ D
    try:
        normaliser = np.linalg.inv(np.linalg.cholesky(-input_weight - margin * np.eye(len(input_weight))))
    except np.linalg.LinAlgError:
        logger.debug("No storage function: the feedthrough alone violates the supply rate")
        return None
    # Completing the square in v removes the cross term, and leaves the weight -I on the new input.
    B, cross_weight = B @ normaliser.T, normaliser @ cross_weight
    H = state_weight + cross_weight.T @ cross_weight
    return bounded_real_dare(A + B @ cross_weight, B @ B.T, H + max(margin, MIN_MARGIN * H.trace()) * np.eye(len(A)))


def _equalising_alpha(d_to_z: float, w_to_q: float) -> float:
    """Choose α so that the weighted gains √α·d_to_z and w_to_q/√α are equal, or the only nonzero one is 1."""
    if d_to_z and w_to_q:
        return w_to_q / d_to_z
    if d_to_z:
        return d_to_z**-2
    return w_to_q**2 or 1.0
