"""One LMI's slack S and dual Z under Nesterov-Todd scaling, and its part of the Newton equations.

S and Z are never stored. They are kept as a matrix G and a vector λ with

    G'SG = G⁻¹ZG⁻ᵀ = Λ = diag(λ),

so W = GG' is the Nesterov-Todd scaling point, WSW = Z. The directions ΔS and ΔZ below are scaled likewise, and stay
well conditioned however large the solution grows. With the scaled map F̃(Δx) = G'(Σ ΔxᵢFᵢ)G, the scaled primal residual
R = G'F(x)G - Λ and the symmetrised product A∘B = (AB + BA)/2, the Newton equations are

    ΔS = R + F̃(Δx)        primal feasibility
    F̃*(Λ + ΔZ) = c        dual feasibility, summed over the LMIs
    ΔS + ΔZ = T - Λ       complementarity.

The predictor has T = 0. Mehrotra's corrector has Λ∘T = σμI - ΔS∘ΔZ, with the predictor's ΔS and ΔZ. Eliminating both
directions leaves the Schur complement equations F̃*F̃(Δx) = F̃*(T - R) - c.
"""

import numpy as np
from scipy.linalg import blas, lapack

from lmigen.base.arrays import Array
from lmigen.lmi.sdp.problem.lmi import Lmi

# From this many rows on, numpy's eigensolvers are used: they cost more to call, but let other threads run.
MIN_ROWS_FOR_NUMPY = 100


class ScaledCone:
    """The state of one LMI. An iteration calls the methods in the order in which they stand."""

    def __init__(self, row_scales: Array, first_eigenvalue: float) -> None:
        self.scaling = np.diag(row_scales)  # G
        self.eigenvalues = np.full(len(row_scales), first_eigenvalue)  # λ
        self.first_dual = first_eigenvalue * row_scales**2  # the diagonal of Z₀
        self._identity = np.eye(len(row_scales))

    def evaluate(self, lmi: Lmi, x: Array) -> None:
        """Compute F(x) and the primal residual at a new point."""
        value = lmi.value(x)
        self.interior = lapack.dpotrf(value, lower=True, clean=False)[1] == 0
        self.weighted_trace = float(self.first_dual @ value.diagonal())  # ⟨Z₀, F(x)⟩
        self._lambda = self._identity * self.eigenvalues  # Λ
        self._residual = self.scaling.T @ value @ self.scaling - self._lambda  # R
        self.residual_dot_dual = float(self._residual.diagonal() @ self.eigenvalues)  # ⟨F(x) - S, Z⟩

    def dual_factor(self) -> Array:
        """Return GΛ^½, whose product with its transpose is Z."""
        return self.scaling * np.sqrt(self.eigenvalues)

    def scale(self, lmi: Lmi) -> Lmi:
        """Return the scaled map F̃, and keep it for this iteration."""
        self._scaled_lmi = lmi.scaled(self.scaling)
        inverse_root = self.eigenvalues**-0.5
        self._normaliser = inverse_root[:, None] * inverse_root  # times Δ entry by entry, it gives Λ^-½ Δ Λ^-½
        return self._scaled_lmi

    def predictor_rhs(self) -> Array:
        """Return this LMI's term F̃*(T - R) of the right-hand side, for T = 0."""
        self._direction_sum = -self._lambda  # ΔS + ΔZ
        return -self._scaled_lmi.adjoint(self._residual)

    def set_direction(self, dx: Array) -> None:
        """Compute the ΔS and ΔZ that go with Δx, for the last right-hand side."""
        self.slack_direction = self._residual + self._scaled_lmi.linear(dx)
        self.dual_direction = self._direction_sum - self.slack_direction

    def max_predictor_steps(self) -> tuple[float, float]:
        """Return the longest primal and dual steps, up to 1. As ΔZ = -Λ - ΔS, one spectrum gives both."""
        spectrum = _eigenvalues(self.slack_direction * self._normaliser)
        return 1 / max(1.0, -spectrum[0]), 1 / max(1.0, 1 + spectrum[-1])

    def complementarity_after(self, primal: float, dual: float) -> float:
        """Return ⟨S, Z⟩ after steps of these lengths."""
        return float(np.vdot(self._lambda + primal * self.slack_direction, self._lambda + dual * self.dual_direction))

    def corrector_rhs(self, sigma_mu: float) -> Array:
        """Return this LMI's term F̃*(T - R) of the right-hand side, for the corrector that aims at S Z = σμI."""
        product = self.slack_direction @ self.dual_direction
        second_order = (product + product.T) / (self.eigenvalues[:, None] + self.eigenvalues)
        target = self._identity * (sigma_mu / self.eigenvalues) - second_order  # T
        self._direction_sum = target - self._lambda
        return self._scaled_lmi.adjoint(target - self._residual)

    def max_step(self, direction: Array, limit: float) -> float:
        """Return the greatest α up to the limit with Λ + α·direction ⪰ 0.

        The limit is tried first, since a Cholesky factorisation is far cheaper than an eigenvalue.
        """
        normalised = direction * self._normaliser
        if lapack.dpotrf((self._identity + limit * normalised).T, lower=True, clean=False, overwrite_a=True)[1] == 0:
            return limit
        least, _, _, _, failed = lapack.dsyevr(normalised.T, compute_v=False, range="I", il=1, iu=1, lower=True)
        if failed or not np.isfinite(least[0]):
            raise np.linalg.LinAlgError("the direction is not finite")
        return 1 / max(1 / limit, -least[0])

    def update(self, primal: float, dual: float) -> None:
        """Take steps of these lengths, and update the scaling.

        If the new scaled S is LL', and L'ZL = Q diag(λ²) Q', then G is multiplied by L⁻ᵀ Q diag(λ)^½.
        """
        L, failed = lapack.dpotrf((self._lambda + primal * self.slack_direction).T, lower=True, overwrite_a=True)
        product = L.T @ (self._lambda + dual * self.dual_direction) @ L
        if len(L) < MIN_ROWS_FOR_NUMPY:
            squares, Q, unconverged = lapack.dsyevd(product.T, lower=True, overwrite_a=True)
        else:
            (squares, Q), unconverged = np.linalg.eigh(product), 0
        if failed or unconverged or not squares[0] > 0:
            raise np.linalg.LinAlgError("the step left the cone")
        self.eigenvalues = np.sqrt(squares)
        self.scaling = self.scaling @ blas.dtrsm(1.0, L, Q * np.sqrt(self.eigenvalues), lower=True, trans_a=True)


def _eigenvalues(matrix: Array) -> Array:
    """Return a symmetric matrix's eigenvalues in ascending order. The matrix may be overwritten."""
    if len(matrix) < MIN_ROWS_FOR_NUMPY:
        spectrum, _, failed = lapack.dsyev(matrix.T, compute_v=False, lower=True, overwrite_a=True)
    else:
        spectrum, failed = np.linalg.eigvalsh(matrix), 0
    if failed or not np.isfinite(spectrum[0]):
        raise np.linalg.LinAlgError("the direction is not finite")
    return spectrum
