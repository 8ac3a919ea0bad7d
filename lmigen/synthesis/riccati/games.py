"""The full-information game, by doubling the horizon. Nothing here is a proof.

In x⁺ = A x + B (v, u) and e = C x + D (v, u), the player u sees x and v, and keeps the sum of |e|² - |v|² down. The
value x'Xx is the stabilising solution of a Riccati equation. It loses digits as `floor` falls, about half of those
that 1/floor has, and where a pole of the best play nears the unit circle.
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from ...runtime.module import Array
from ..analysis.doubling import System

DOUBLINGS = 32  # enough for a pole within 10⁻⁸ of the unit circle
SETTLED = 1e-6  # the value is then off by about the square of this
ROUNDING = 1e-9  # of the value's largest entry: an eigenvalue no more negative than this counts as zero
# Of the same. A value this negative has passed through infinity. One that falls by this much in more rounds than the
# fading of the terminal cost explains swings for ever.
CLEARLY, MOST_FALLS = 1e-4, 5


class Play(NamedTuple):
    """One step with the value X to come, as squares: the step's cost is x'·value·x + |ũ|² - |ṽ|², where

    v = worst·x + v_unit·ṽ      and      ũ = seen·(x, v) + u_unit⁻¹·u.
    """

    value: Array
    worst: Array
    v_unit: Array
    seen: Array
    u_unit: Array

    @property
    def gain(self) -> Array:
        """The best u, from (x, v)."""
        return -self.u_unit @ self.seen


def solve_game(system: System, controls: int, floor: float) -> Play | None:
    """The best play, or None if v seems to win. u is the last `controls` inputs, and floor·(|x|² + |u|²) is added."""
    A, B, C, D = system
    n, split = len(A), B.shape[1] - controls
    step, out = np.hstack([A, B]), np.hstack([C, D])
    cost = out.T @ out
    # Doubling inverts the cost of u, which may be as small as the floor. A terminal cost halves the digits so lost.
    terminal = float(np.sqrt(floor * cost.diagonal()[:n].max(initial=floor)))
    cost.flat[:: len(cost) + 1] += np.repeat([floor, -1.0, floor], [n, split, controls])
    first = _play(cost + terminal * (step.T @ step), n, split)
    if first is None:
        return None
    steered = B[:, split:] @ first.u_unit
    after = step[:, : n + split] - steered @ first.seen
    pushed, identity = after[:, n:] @ first.v_unit, np.eye(n)
    G = steered @ steered.T - pushed @ pushed.T
    rise = _doubled(after[:, :n] + after[:, n:] @ first.worst, G, first.value - terminal * identity, terminal)
    if rise is None:
        return None
    X = rise + terminal * identity
    if lapack.dpotrf(X + (ROUNDING * X.diagonal().max() + floor) * identity, lower=True)[1]:
        return None
    return _play(cost + step.T @ (X @ step), n, split)


def _play(cost: Array, n: int, split: int) -> Play | None:
    """Complete the squares of a form in (x, v, u). None unless it is convex in u, and then concave in v."""
    known = n + split
    if (u_unit := _unit(cost[known:, known:])) is None:
        return None
    seen = u_unit.T @ cost[known:, :known]
    rest = cost[:known, :known] - seen.T @ seen
    if (v_unit := _unit(-rest[n:, n:])) is None:
        return None
    lure = v_unit.T @ rest[n:, :n]
    return Play(rest[:n, :n] + lure.T @ lure, v_unit @ lure, v_unit, seen, u_unit)


def _unit(form: Array) -> Array | None:
    """U with U'·form·U = I, or None unless the form is positive definite."""
    if not len(form):
        return form
    root, failed = lapack.dpotrf(form)
    return None if failed or not np.isfinite(root[-1, -1]) else lapack.dtrtri(root, overwrite_c=True)[0]


def _doubled(A: Array, G: Array, H: Array, terminal: float) -> Array | None:
    """The stabilising P = H + A'P(I + GP)⁻¹A. Each round doubles the horizon of the recursion from P = 0."""
    identity, falls = np.eye(len(A)), 0
    for _ in range(DOUBLINGS):
        factors, pivots, failed = lapack.dgetrf((H @ G + identity).T, overwrite_a=True)  # I + GH, in LAPACK's order
        if failed:
            return None
        inverse = lapack.dgetri(factors, pivots, lwork=64 * len(A), overwrite_lu=True)[0]
        ahead = inverse @ A
        growth = A.T @ (H @ ahead)
        H = _symmetric(H + growth)
        slack = CLEARLY * H.diagonal().max() + 2 * terminal
        falls += growth.diagonal().min() < -slack
        if falls > MOST_FALLS or not H.diagonal().min() >= -abs(slack) - terminal:
            return None
        squared = A @ ahead
        if abs(squared).max() < SETTLED:
            return H
        A, G = squared, _symmetric(G + A @ (inverse @ G) @ A.T)
    return None


def _symmetric(matrix: Array) -> Array:
    return 0.5 * (matrix + matrix.T)
