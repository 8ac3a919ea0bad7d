"""The certificate that a controller fails its goal on one plant of the set. Its check bounds every rounding error.

The plant is given by its uncertainty Δ, and is in the set if I - ΔΔ' ≻ 0. Let (A, B, C, D) be its closed loop.

Instability, by Lyapunov's instability theorem. If A'PA - ρ²P ≻ 0 with ρ ≥ 1, and x'Px > 0 for some x, then x'Px grows
without limit from that state.

A violated supply rate, by the frequency-domain inequality of the KYP lemma. With T = C(e^{iθ}I - A)⁻¹B + D, some
sinusoid w has w*(Q + ST + T*S' + T*RT)w > 0. The loop then violates the rate, or else is not stable.

Floating point proposes P, ρ, x and w. Only the inequalities, evaluated in a rigorous arithmetic, decide.
"""

import logging
import warnings
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.linalg import matrix_balance, solve_discrete_lyapunov

from lmigen.base.arrays import Array
from lmigen.base.errors import TooCostlyError
from lmigen.control.design.goal import Objective
from lmigen.control.identification.plants import PlantSet
from lmigen.control.synthesis.controller import Controller, close_loop
from lmigen.lmi.arithmetic import balls
from lmigen.lmi.arithmetic.interface import Arithmetic

logger = logging.getLogger(__name__)

_MAX_ANGLE = np.pi - 1e-12  # the half angle's tangent must be finite


@dataclass(frozen=True, eq=False)
class Counterexample:
    """An uncertainty Δ, `delta`, whose plant makes the controller's loop unstable.

    If there is an `angle`, the loop instead violates the supply rate at that frequency, in radians a sample.
    """

    controller: Controller
    delta: Array
    angle: float | None = None

    def plant(self, p: PlantSet) -> PlantSet:
        """Return that plant, as a set of one."""
        G_delta = p.G @ self.delta
        return replace(p.centre(), A=p.A + G_delta @ p.Wx, B1=p.B1 + G_delta @ p.Ww, B=p.B + G_delta @ p.Wu)


def refutes(plants: PlantSet, objective: Objective, example: Counterexample, xp: Arithmetic = balls) -> bool:
    """Check that the plant is in the set, and that its loop fails as the example says. `xp` is the arithmetic."""
    numbers = (*plants.matrices().values(), *vars(example.controller).values(), example.delta, example.angle or 0.0)
    if not all(np.isfinite(number).all() for number in numbers):
        return False
    delta = xp.exact(example.delta)
    if not (plants.exact or xp.definite(xp.eye(len(example.delta)) - delta @ delta.T)):
        return False
    try:
        with warnings.catch_warnings(), np.errstate(all="ignore"):
            warnings.simplefilter("ignore")  # a badly conditioned guess only fails the check
            rounded, loop = _closed_loop(plants, example, np), _closed_loop(plants, example, xp)
            if example.angle is None:
                return _is_unstable(rounded[0], loop[0], xp)
            return objective.supply is not None and _violates_supply(rounded, loop, objective.supply, example.angle, xp)
    except (np.linalg.LinAlgError, TooCostlyError, ValueError) as error:  # scipy refuses overflow with a ValueError
        logger.debug("The counterexample is not confirmed: %s", error)
        return False


def _closed_loop(plants: PlantSet, example: Counterexample, xp: Any) -> tuple[Any, ...]:
    """Return A, B, C and D from w to z, with the controller and d = Δq closed."""
    step, z, q = close_loop(plants, example.controller, xp)
    states, before_d = step.shape[0], step.shape[1] - plants.G.shape[1]
    if not plants.exact:
        step = step[:, :before_d] + step[:, before_d:] @ (example.delta @ q[:, :before_d])
    return step[:, :states], step[:, states:before_d], z[:, :states], z[:, states:before_d]


def _is_unstable(rounded: Array, A: Any, xp: Arithmetic) -> bool:
    """Check Lyapunov's instability theorem for A, of which `rounded` is the value in floating point."""
    balanced, (scale, _) = matrix_balance(rounded, permute=False, separate=True)
    A = np.diag(1 / scale) @ A @ np.diag(scale)  # an exact similarity, since the scales are powers of two
    rho, P = _propose_lyapunov_matrix(balanced)
    P = (P + P.T) / 2
    if not (rho >= 1 and np.isfinite(P).all()):
        return False
    x = _top_eigenvector(P)
    P, rho_I = xp.exact(P), xp.exact(rho * np.eye(len(P)))
    return bool(xp.definite(A.T @ P @ A - rho_I @ P @ rho_I) and xp.definite(x.T @ P @ x))


def _propose_lyapunov_matrix(A: Array) -> tuple[float, Array]:
    """Choose ρ in the widest gap between 1 and the unstable poles' radii, and solve A'PA - ρ²P = ρ²I."""
    radii = np.sort(abs(np.linalg.eigvals(A)))
    edges = np.r_[1.0, radii[radii > 1]]
    if len(edges) == 1:
        raise np.linalg.LinAlgError("no pole seems to lie outside the unit circle")
    widest = int(np.diff(edges).argmax())
    rho = float(edges[widest : widest + 2].mean())
    return rho, solve_discrete_lyapunov(A.T / rho, -np.eye(len(A)), "bilinear")


def _violates_supply(
    rounded: tuple[Any, ...], loop: tuple[Any, ...], supply: tuple[Array, ...], angle: float, xp: Arithmetic
) -> bool:
    """Check that some sinusoid of this frequency has a positive supply. `rounded` is the loop in floating point."""
    w = _top_eigenvector(_popov_function(rounded, supply, angle, np))
    return bool(xp.definite(w.T @ _popov_function(loop, supply, angle, xp) @ w))


def _popov_function(loop: tuple[Any, ...], supply: tuple[Array, ...], angle: float, xp: Any) -> Any:
    """Return Q + ST + T*S' + T*RT at a frequency, as a real matrix that acts on [Re w; Im w]."""

    def realified(matrix: Any) -> Any:
        zero = np.zeros(matrix.shape)
        return xp.block([[matrix, zero], [zero, matrix]])

    # With t = tan(θ/2), the point (1 + it)/(1 - it) is exactly on the unit circle, whatever the rounding of t.
    I = np.eye(loop[0].shape[0])
    t = np.tan(min(angle, _MAX_ANGLE) / 2) * I
    numerator = xp.block([[I, -t], [t, I]])
    denominator = numerator.T
    A, B, C, D, Q, S, R = map(realified, (*loop, *supply))
    T = C @ (xp.linalg.inv(numerator - denominator @ A) @ (denominator @ B)) + D
    return Q + S @ T + (S @ T).T + T.T @ R @ T


def _top_eigenvector(matrix: Array) -> Array:
    return np.linalg.eigh(matrix)[1][:, -1:]
