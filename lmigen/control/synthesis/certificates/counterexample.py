"""The proof that a controller fails its goal on one plant of the set, and its check, with every rounding bounded."""

import warnings
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.linalg import matrix_balance, solve_discrete_lyapunov

from lmigen.base.arrays import Array
from lmigen.control.design.goal import Aim
from lmigen.control.identification.plants import PlantSet
from lmigen.control.synthesis.controller import Controller, close
from lmigen.lmi.arithmetic import balls
from lmigen.lmi.arithmetic.interface import Arithmetic

_NEAR_NYQUIST = np.pi - 1e-12  # the half angle's tangent must be finite


@dataclass(frozen=True, eq=False)
class Counterexample:
    """With the plant that `delta` picks, the controller's loop is unstable.

    If there is an `angle`, the loop instead breaks the supply rate at that frequency, in radians a sample.
    """

    controller: Controller
    delta: Array
    angle: float | None = None

    def plant(self, p: PlantSet) -> PlantSet:
        """That plant, as a set of one."""
        push = p.G @ self.delta
        return replace(p.centre(), A=p.A + push @ p.Wx, B1=p.B1 + push @ p.Ww, B=p.B + push @ p.Wu)


def refutes(plants: PlantSet, aim: Aim, example: Counterexample, xp: Arithmetic = balls) -> bool:
    """Whether the plant is in the set, and fails as the example says. `xp` is the arithmetic."""
    numbers = (*plants.matrices().values(), *vars(example.controller).values(), example.delta, example.angle or 0.0)
    if not all(np.isfinite(number).all() for number in numbers):
        return False
    delta = xp.exact(example.delta)
    if not (plants.exact or xp.definite(xp.eye(len(example.delta)) - delta @ delta.T)):
        return False
    try:
        with warnings.catch_warnings(), np.errstate(all="ignore"):
            warnings.simplefilter("ignore")  # a badly conditioned guess only fails the check
            near, enclosed = _loop(plants, example, np), _loop(plants, example, xp)
            if example.angle is None:
                return _grows(near[0], enclosed[0], xp)
            return aim.supply is not None and _supplies(near, enclosed, aim.supply, example.angle, xp)
    except ValueError:  # a LinAlgError, or scipy's refusal of a loop that overflows
        return False


def _loop(plants: PlantSet, example: Counterexample, xp: Any) -> tuple[Any, ...]:
    """A, B, C and D from w to z."""
    step, z, q = close(plants, example.controller, xp)
    n, known = step.shape[0], step.shape[1] - plants.G.shape[1]
    if not plants.exact:
        step = step[:, :known] + step[:, known:] @ (example.delta @ q[:, :known])
    return step[:, :n], step[:, n:known], z[:, :n], z[:, n:known]


def _grows(near: Array, A: Any, xp: Arithmetic) -> bool:
    """If AᵀPA ≻ ρ²P with ρ ≥ 1, a state where the form P is positive grows without limit."""
    near, (scale, _) = matrix_balance(near, permute=False, separate=True)
    radii = np.sort(abs(np.linalg.eigvals(near)))
    edges = np.r_[1.0, radii[radii > 1]]
    if len(edges) == 1:
        return False
    widest = int(np.diff(edges).argmax())
    rate = edges[widest : widest + 2].mean()
    P = solve_discrete_lyapunov(near.T / rate, -np.eye(len(near)), "bilinear")
    if not np.isfinite(P := (P + P.T) / 2).all():
        return False
    start, P = np.linalg.eigh(P)[1][:, -1:], xp.block([[P]])
    # The scales are powers of two, so this change of basis is exact.
    A, slower = np.diag(1 / scale) @ A @ np.diag(scale), xp.block([[rate * np.eye(len(near))]])
    return bool(xp.definite(A.T @ P @ A - slower @ P @ slower) and xp.definite(start.T @ P @ start))


def _supplies(
    near: tuple[Any, ...], loop: tuple[Any, ...], supply: tuple[Array, ...], angle: float, xp: Arithmetic
) -> bool:
    """Whether some sinusoid's supply is positive. A stable loop then breaks the rate, and any other is no better."""

    def twice(matrix: Any, arithmetic: Any) -> Any:
        """As it acts on a real part above an imaginary part."""
        return arithmetic.block([[matrix, np.zeros(matrix.shape)], [np.zeros(matrix.shape), matrix]])

    def form(system: tuple[Any, ...], arithmetic: Any) -> Any:
        # (1 + it)/(1 - it) is exactly on the unit circle, whatever the rounding of t.
        unit = np.eye(system[0].shape[0])
        t = np.tan(min(angle, _NEAR_NYQUIST) / 2) * unit
        ahead, behind = (arithmetic.block([[unit, -sign * t], [sign * t, unit]]) for sign in (1, -1))
        A, B, C, D, Q, S, R = (twice(matrix, arithmetic) for matrix in (*system, *supply))
        T = C @ (arithmetic.linalg.inv(ahead - behind @ A) @ (behind @ B)) + D
        return Q + S @ T + (S @ T).T + T.T @ R @ T

    w = np.linalg.eigh(form(near, np))[1][:, -1:]
    return bool(xp.definite(w.T @ form(loop, xp) @ w))
