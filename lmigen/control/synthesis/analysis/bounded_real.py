"""The certificate's inequality for a given controller. Once α and the bound are fixed, it is a Riccati equation."""

from itertools import islice

import numpy as np
from scipy.linalg import lapack

from lmigen.base.arrays import Array
from lmigen.control.identification.plants import PlantSet
from lmigen.control.lti.gramians import balance_factors, gramian_factor
from lmigen.control.lti.riccati import bounded_real_dare
from lmigen.control.lti.state_space import StateSpace
from lmigen.control.synthesis.certificates.closed_loop import LEAST_H2_SHARE, Certificate, Certified, h2_bound, holds
from lmigen.control.synthesis.controller import Controller, close
from lmigen.control.synthesis.task import Task

FLOOR = 1e-2  # for the loop's states that are not reached or not seen
TINY = 1e-13  # the shift that keeps a storage definite where strictness does not matter yet
SHIFTS = tuple(10.0**-power for power in range(2, 13))
ROUNDING_LEVEL = 1e-12  # of |C||B|: a gain below this is lost in the rounding of the loop
ZERO_LEVEL = 1e-9  # stands in where C or B is zero, since a level must be positive
CHECKS = 2  # smaller shifts leave less margin and round worse, so few are worth a check


class Inequality:
    """The closed loop from (w, d) to (z, q), and its storages.

    A `level` is the bound for "hinf". For "dissipative", level² - 1 times the size of the supply rate is taken off
    its Q, so a level of 1 is the goal. The other goals have no level.
    """

    def __init__(self, task: Task, controller: Controller) -> None:
        plants, aim, sizes = task.plants, task.aim, task.sizes
        self.plants, self.aim, self.controller = plants, aim, controller
        step, z, q = close(plants, controller)
        states, (self.outputs, self.inputs) = len(step), plants.D1.shape
        out = np.vstack([z, q])
        self.loop = StateSpace.partition(step, out)
        self.inverse = np.eye(states)  # from the user's state to the loop's
        if aim.supply is not None:
            Q, S, R = aim.supply
            w, z = (sizes["w"], sizes["z"]) if sizes else _signal_sizes(plants)
            self.rate = float(max(w @ abs(Q) @ w, w @ abs(S) @ z, z @ abs(R) @ z)) or 1.0
            self.w_unit, self.z_unit = w / np.sqrt(self.rate), z / np.sqrt(self.rate)

    def balance(self, alpha: float, level: float) -> None:
        """Move the loop to a balanced basis. Raises LinAlgError unless it is stable."""
        A, B, C, _ = self.weighted(alpha, level)
        basis, inverse, _ = balance_factors(gramian_factor(A, B), gramian_factor(A.T, C.T), FLOOR)
        self.loop, self.inverse = self.loop.transformed(basis, inverse), inverse @ self.inverse

    def weighted(self, alpha: float, level: float) -> StateSpace:
        """The loop in the units of w, d, z and q in which the inequality asks for a gain of about 1."""
        A, B, C, D = self.loop
        into, out = np.full(B.shape[1], np.sqrt(alpha)), np.full(len(C), 1 / np.sqrt(alpha))
        if self.aim.goal == "h2":
            into[: self.inputs], out[: self.outputs] = 1.0, 1 / level
        elif self.aim.supply is None:
            into[: self.inputs], out[: self.outputs] = 1 / level, 1.0
        else:
            into[: self.inputs], out[: self.outputs] = self.w_unit, 1 / self.z_unit
        return StateSpace(A, B * into, out[:, None] * C, out[:, None] * D * into)

    def guess(self) -> tuple[float, float]:
        """α and the level, roughly, from the loop's H2 norms. Raises LinAlgError unless the loop is stable."""
        A, B, C, D = self.weighted(1.0, 1.0)
        gains = []
        for columns in (slice(self.inputs), slice(self.inputs, None)):
            response = np.hstack([C @ gramian_factor(A, B[:, columns]), D[:, columns]])
            gains += [float(np.linalg.norm(part)) for part in np.split(response, [self.outputs])]
        zw, qw, zd, _ = gains
        # Where z does not depend on w, any bound is true, and the least that can be proved is set by rounding.
        rounding = ROUNDING_LEVEL * float(np.linalg.norm(C[: self.outputs]) * np.linalg.norm(B))
        level = max(zw + zd * qw, rounding) or ZERO_LEVEL
        level = level if self.aim.is_norm else 1.0
        # α makes the weighted gains from d to z and from w to q equal, or makes the only one of them 1.
        zd, qw = (zd / level, qw) if self.aim.goal == "h2" else (zd, qw / level)
        return (qw / zd if zd and qw else zd**-2 if zd else qw**2 or 1.0), level

    def robustly_stable(self, alpha: float, level: float) -> bool:
        """Whether the gain from d to q is below 1, which every goal needs."""
        A, B, C, D = self.weighted(alpha, level)
        w, z = self.inputs, self.outputs
        return _storage(StateSpace(A, B[:, w:], C[z:], D[z:, w:]), None, TINY) is not None

    def storage(self, alpha: float, level: float, shift: float = TINY) -> Array | None:
        """T in the loop's basis, with a margin of `shift` in the inequality, or None if there is none."""
        loop = self.weighted(alpha, level)
        if self.aim.goal == "h2":
            # The best storage is the largest, whose inverse is the least storage of the transposed loop.
            A, B, C, D = loop
            root = _storage(StateSpace(A, B, C[self.outputs :], D[self.outputs :]).transposed(), None, shift)
            return None if root is None else lapack.dtrtri(root, lower=True)[0]
        root = _storage(loop, self._supply(level), shift)
        return None if root is None else root.T

    def h2_estimate(self, storage: Array) -> float:
        """The H2 bound that a storage in the loop's basis promises."""
        _, _, C, D = self.loop
        return float(np.linalg.norm(np.hstack([C[: self.outputs] @ np.linalg.inv(storage), D[: self.outputs]])))

    def certified(self, alpha: float, level: float, widest: float = 1.0) -> Certified | None:
        """The certificate with the widest margin, if it passes the check. For a norm, `level` is the most allowed.

        `widest` spares the solves for margins that the caller knows to be out of reach.
        """
        storages = (self.storage(alpha, level, shift) for shift in SHIFTS[2 * self.aim.is_norm :] if shift <= widest)
        usable = (T for T in storages if T is not None and (self.aim.goal != "h2" or self.h2_estimate(T) <= level))
        for storage in islice(usable, CHECKS):
            certificate = Certificate(storage @ self.inverse, float(alpha))
            bound = float(level) if self.aim.is_norm else None
            if self.aim.goal == "h2":
                bound = max(h2_bound(self.plants, self.controller, certificate), LEAST_H2_SHARE * level)
            if (bound or 0.0) <= level and holds(self.plants, self.controller, self.aim, bound, certificate):
                return Certified(self.controller, certificate, bound)
        return None

    def _supply(self, level: float) -> tuple[Array, Array, Array] | None:
        """The supply rate on the weighted (w, d) and (z, q)."""
        if self.aim.supply is None:
            return None
        (rows, columns), w, z = self.loop.D.shape, self.inputs, self.outputs
        Q, S, R = -np.eye(columns), np.zeros((columns, rows)), np.eye(rows)
        Q[:w, :w] = np.outer(self.w_unit, self.w_unit) * self.aim.supply[0] - (level**2 - 1) * np.eye(w)
        S[:w, :z] = np.outer(self.w_unit, self.z_unit) * self.aim.supply[1]
        R[:z, :z] = np.outer(self.z_unit, self.z_unit) * self.aim.supply[2]
        return Q, S, R


def _storage(system: StateSpace, supply: tuple[Array, Array, Array] | None, shift: float) -> Array | None:
    """The factor of the least storage for a supply rate, by default |e|² - |v|², plus shift·(|x|² + |v|²)."""
    A, B, C, D = system
    if supply is None:
        on_x, cross, on_v = C.T @ C, D.T @ C, D.T @ D - np.eye(B.shape[1])
    else:
        Q, S, R = supply
        on_x, cross, on_v = C.T @ R @ C, (S + D.T @ R) @ C, Q + S @ D + (S @ D).T + D.T @ R @ D
    try:
        unit = np.linalg.inv(np.linalg.cholesky(-on_v - shift * np.eye(len(on_v))))
    except np.linalg.LinAlgError:
        return None
    B, cross = B @ unit.T, unit @ cross
    H = on_x + cross.T @ cross
    return bounded_real_dare(A + B @ cross, B @ B.T, H + max(shift, TINY * H.trace()) * np.eye(len(A)))


def _signal_sizes(p: PlantSet) -> tuple[Array, Array]:
    """Typical sizes of w and z, which a saved result lacks. They follow from the state's, which is near 1."""

    def lengths(rows: Array) -> Array:
        found = np.linalg.norm(rows, axis=1)
        return np.where(found > 0, found, 1.0)

    w, u = 1 / lengths(p.B1.T), 1 / lengths(p.B.T)
    return w, lengths(np.hstack([p.C1, p.D1 * w, p.E * u]))
