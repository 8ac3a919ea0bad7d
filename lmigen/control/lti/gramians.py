"""Gramians by Smith's doubling iteration, and balancing by the square-root method.

The Gramian W = Σ Aᵏ Q Aᵀᵏ solves the Stein equation W = A W Aᵀ + Q. With Q = B Bᵀ it is the controllability Gramian,
and for (Aᵀ, Cᵀ) the observability Gramian. Each step W ← W + A W Aᵀ, A ← A² doubles the number of terms.
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from lmigen.base.arrays import Array

MAX_DOUBLINGS = 45  # enough for a pole within 10⁻¹² of the unit circle
NEGLIGIBLE_POWER = 1e-9  # a power of A this small changes a Gramian by less than rounding does
_NEGLIGIBLE_TERM = 1e-12  # of a diagonal entry. Where the states' units differ widely, a small power may add more
_QR_PANEL = 32  # columns in each panel of a QR factorisation
_ZERO_ROW_RTOL = 1e-12  # of the longest: a shorter row of a factor is rounding, and must not set a scale


class Balancing(NamedTuple):
    """The transformation x = basis·x̃ after which both Gramians are diag(hankel_values), the largest first."""

    basis: Array
    inverse: Array
    hankel_values: Array


def gramian(A: Array, Q: Array, doublings: int = MAX_DOUBLINGS) -> Array:
    """Compute Σ Aᵏ Q Aᵀᵏ over the first 2^doublings terms, or until they vanish."""
    for _ in range(doublings):
        increment = A @ Q @ A.T
        if not abs(A).max(initial=0) > NEGLIGIBLE_POWER and _is_negligible(increment.diagonal(), Q.diagonal()):
            break
        Q, A = Q + increment, A @ A
    return Q


@np.errstate(over="ignore", invalid="ignore")
def gramian_factor(A: Array, B: Array) -> Array:
    """Compute L with L Lᵀ = Σ Aᵏ B Bᵀ Aᵀᵏ. Raises LinAlgError unless A is stable.

    The Gramian is never formed, so L resolves twice as many digits of its small eigenvalues as `gramian` does.
    """
    order = len(A)
    factor = np.vstack([B.T, np.zeros((max(0, order - B.shape[1]), order))])
    for _ in range(MAX_DOUBLINGS):
        factor = np.vstack([factor, factor @ A.T])
        if len(factor) > 4 * order:
            factor = _triangular_factor(factor)
        A = A @ A
        remainder = abs(A).max(initial=0)
        if remainder < NEGLIGIBLE_POWER and _is_negligible(((factor @ A.T) ** 2).sum(axis=0), (factor**2).sum(axis=0)):
            return factor.T
        if not remainder < np.inf:
            break
    raise np.linalg.LinAlgError("the system is not stable")


def balance(controllability: Array, observability: Array) -> Balancing:
    """Balance two positive definite Gramians. Raises LinAlgError if one is not."""
    Lc, Lo = (np.asarray(np.linalg.cholesky(W), np.float64) for W in (controllability, observability))
    return _square_root_method(Lc, Lo)


def balance_factors(controllability: Array, observability: Array, regularisation: float) -> Balancing:
    """Balance two Gramians that are given by their factors, and may be singular.

    A state that is not controllable or not observable gets about `regularisation` times the largest Hankel singular
    value, so that the transformation is invertible.
    """
    controllable, observable = _row_norms(controllability), _row_norms(observability)
    scales = np.sqrt(controllable / observable)[:, None]
    factors = controllability / scales, observability * scales
    size = np.sqrt(controllable @ observable)
    padding = regularisation * (np.linalg.norm(factors[1].T @ factors[0]) / size or size) * np.eye(len(scales))
    padded = (_triangular_factor(np.vstack([factor.T, padding])).T for factor in factors)
    basis, inverse, hankel_values = _square_root_method(*padded)
    return Balancing(scales * basis, inverse / scales.T, hankel_values)


def _is_negligible(increment: Array, diagonal: Array) -> bool:
    """Test whether an increment changes no entry of a Gramian's diagonal, each judged by its own size."""
    return not (abs(increment) > _NEGLIGIBLE_TERM * abs(diagonal)).any()


def _square_root_method(Lc: Array, Lo: Array) -> Balancing:
    """Balance the Gramians Lc Lcᵀ and Lo Loᵀ: with Loᵀ Lc = U Σ Vᵀ, the basis is Lc V Σ^-½."""
    U, sigma, Vt = np.linalg.svd(Lo.T @ Lc)
    return Balancing(Lc @ Vt.T / np.sqrt(sigma), (Lo @ U / np.sqrt(sigma)).T, sigma)


def _row_norms(factor: Array) -> Array:
    """Compute the norm of each row, raised where it is zero to within rounding."""
    norms = np.linalg.norm(factor, axis=1)
    return np.maximum(norms, _ZERO_ROW_RTOL * norms.max()) if norms.any() else np.ones(len(norms))


def _triangular_factor(tall: Array) -> Array:
    """Compute the square R of a QR factorisation, for which Rᵀ R = tallᵀ tall."""
    if not tall.size:
        return tall[: tall.shape[1]]
    return np.triu(lapack.dgeqrt(min(_QR_PANEL, *tall.shape), tall)[0][: tall.shape[1]])
