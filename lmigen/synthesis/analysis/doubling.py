"""Gramians, balancing and the bounded-real Riccati equation, all by doubling the horizon. Nothing here is a proof."""

from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from ...runtime.module import Array

DOUBLINGS = 45  # enough for a pole within 10⁻¹² of the unit circle
BLOCK = 32  # columns in each panel of a QR factorisation
ZERO_ROW = 1e-12  # of the longest: a shorter row of a factor is rounding, and must not set a unit
SETTLED = 1e-9  # a power of A this small changes a Gramian by less than rounding does


class System(NamedTuple):
    """x⁺ = A x + B v and e = C x + D v."""

    A: Array
    B: Array
    C: Array
    D: Array

    def transposed(self) -> "System":
        return System(self.A.T, self.C.T, self.B.T, self.D.T)

    def rebased(self, basis: Array, inverse: Array) -> "System":
        """The system whose state is inverse·x."""
        return System(inverse @ self.A @ basis, inverse @ self.B, self.C @ basis, self.D)


def gramian(A: Array, W: Array) -> Array:
    """Σ AᵏWA'ᵏ, as far as the doublings reach."""
    for _ in range(DOUBLINGS):
        if not abs(A).max() > SETTLED:
            break
        W, A = W + A @ W @ A.T, A @ A
    return W


def gramian_factor(A: Array, B: Array) -> Array:
    """L with LL' = Σ AᵏBB'A'ᵏ, which has twice the digits of the sum. Raises LinAlgError unless A is stable."""
    size = len(A)
    factor = np.vstack([B.T, np.zeros((max(0, size - B.shape[1]), size))])
    for _ in range(DOUBLINGS):
        factor = np.vstack([factor, factor @ A.T])
        if len(factor) > 4 * size:
            factor = _compressed(factor)
        A = A @ A
        left = abs(A).max(initial=0)
        if left < SETTLED:
            return factor.T
        if not left < np.inf:
            break
    raise np.linalg.LinAlgError("the system is not stable")


def balancing(reached: Array, seen: Array, floor: float) -> tuple[Array, Array, Array]:
    """A basis, its inverse and the Hankel singular values, from the factors of both Gramians.

    A state that is not reached or not seen gets about `floor` times the largest value, so the basis is invertible.
    """
    rows = [np.linalg.norm(factor, axis=1) for factor in (reached, seen)]
    on_reached, on_seen = (np.maximum(row, ZERO_ROW * row.max(initial=0)) if row.any() else row + 1 for row in rows)
    units = np.sqrt(on_reached / on_seen)[:, None]
    reached, seen = reached / units, seen * units
    size = np.sqrt(on_reached @ on_seen)
    padding = floor * (np.linalg.norm(seen.T @ reached) / size or size) * np.eye(len(units))
    reached, seen = (_compressed(np.vstack([factor.T, padding])).T for factor in (reached, seen))
    left, sigma, right = np.linalg.svd(seen.T @ reached)
    return units * (reached @ right.T) / np.sqrt(sigma), (seen @ left / np.sqrt(sigma) / units).T, sigma


def least_storage(A: Array, G: Array, H: Array) -> Array | None:
    """The Cholesky factor of the least P = H + A'P(I - GP)⁻¹A, for H ≻ 0 and G ⪰ 0.

    With G = BB' and H = C'C it exists if A is stable and the gain of (A, B, C, 0) is below 1. Otherwise None.

    >>> least_storage(np.array([[0.5]]), np.array([[0.1]]), np.array([[1.0]])).round(3)
    array([[1.188]])
    """
    identity = np.eye(len(A))
    for _ in range(DOUBLINGS):
        root, failed = lapack.dpotrf(H, lower=True)
        if failed or not np.isfinite(root[-1, -1]):
            return None
        mixed = root.T @ G
        room, failed = lapack.dpotrf(identity - mixed @ root, lower=True)
        if failed:
            return None
        if abs(A).max() < SETTLED:
            return root
        inverse = lapack.dtrtri(room, lower=True)[0]
        forward, back = inverse @ (root.T @ A), A @ (inverse @ mixed).T
        A, G, H = A @ A + back @ forward, G + A @ G @ A.T + back @ back.T, H + forward.T @ forward
    return None


def _compressed(tall: Array) -> Array:
    """A square R with R'R = tall'tall."""
    if not tall.size:
        return tall[: tall.shape[1]]
    return np.triu(lapack.dgeqrt(min(BLOCK, *tall.shape), tall)[0][: tall.shape[1]])
