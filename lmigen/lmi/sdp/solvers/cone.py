"""One LMI's slack S and dual Z during the iteration.

They are kept as a basis G and a vector λ with G'SG = G⁻¹ZG⁻ᵀ = diag(λ), which is Nesterov and Todd's scaling. All
steps are taken in that basis, where both are well conditioned however large the solution grows.
"""

import numpy as np
from scipy.linalg import blas, lapack

from lmigen.base.arrays import Array
from lmigen.lmi.sdp.problem.lmi import Lmi

LARGE = 100  # from this many rows on, numpy's wrappers are used: they cost more to call, but let other threads run


class Cone:
    """The methods run in the order of a step: `place`, `scale`, then `push` and `respond` twice, and `advance`."""

    def __init__(self, scale: Array, level: float) -> None:
        self.basis, self.level = np.diag(scale), np.full(len(scale), level)
        self._identity = np.eye(len(scale))
        self.weight = level * scale**2  # the first dual's diagonal

    def place(self, lmi: Lmi, x: Array) -> None:
        """Evaluate the LMI at a new point."""
        value = lmi.value(x)
        self.interior = lapack.dpotrf(value, lower=True, clean=False)[1] == 0
        self.trace = float(self.weight @ value.diagonal())
        self.diagonal = self._identity * self.level
        self.residual = self.basis.T @ value @ self.basis - self.diagonal
        self.excess = float(self.residual.diagonal() @ self.level)

    def scale(self, lmi: Lmi) -> Lmi:
        """The LMI's linear part in the basis."""
        self._lmi = lmi.scaled(self.basis)
        root = self.level**-0.5
        self._relative = root[:, None] * root
        return self._lmi

    def push(self, target: float | None) -> Array:
        """The share of Newton's right side: for the predictor, or for the corrector that aims at S Z = target·I."""
        if target is None:
            self._aim = -self.diagonal
            return -self._lmi.adjoint(self.residual)
        product = self.slack_change @ self.dual_change
        aim = self._identity * (target / self.level) - (product + product.T) / (self.level[:, None] + self.level)
        self._aim = aim - self.diagonal
        return self._lmi.adjoint(aim - self.residual)

    def respond(self, step: Array) -> None:
        """The changes of the slack and the dual that go with a step in the unknowns."""
        self.slack_change = self.residual + self._lmi.linear(step)
        self.dual_change = self._aim - self.slack_change

    def predictor_room(self) -> tuple[float, float]:
        """How far the slack and the dual can go. The predictor has dZ = -diag(λ) - dS, so one spectrum gives both."""
        spectrum = _eigenvalues(self.slack_change * self._relative)
        return 1 / max(1.0, -spectrum[0]), 1 / max(1.0, 1 + spectrum[-1])

    def room(self, change: Array, most: float) -> float:
        """How far the change can go within the cone, up to `most`. A factorisation is far cheaper than a spectrum."""
        relative = change * self._relative
        if lapack.dpotrf((self._identity + most * relative).T, lower=True, clean=False, overwrite_a=True)[1] == 0:
            return most
        least, _, _, _, failed = lapack.dsyevr(relative.T, compute_v=False, range="I", il=1, iu=1, lower=True)
        if failed or not np.isfinite(least[0]):
            raise np.linalg.LinAlgError("the step is not finite")
        return 1 / max(1 / most, -least[0])

    def gap_after(self, primal: float, dual: float) -> float:
        """⟨S, Z⟩ after steps of these lengths."""
        return float(np.vdot(self.diagonal + primal * self.slack_change, self.diagonal + dual * self.dual_change))

    def advance(self, primal: float, dual: float) -> None:
        """Step, and find the new G and λ. With S = LL' and L'ZL = Q diag(λ²) Q', G changes by L⁻ᵀ Q diag(λ)^½."""
        root, failed = lapack.dpotrf((self.diagonal + primal * self.slack_change).T, lower=True, overwrite_a=True)
        product = root.T @ (self.diagonal + dual * self.dual_change) @ root
        if len(root) < LARGE:
            squares, vectors, unconverged = lapack.dsyevd(product.T, lower=True, overwrite_a=True)
        else:
            (squares, vectors), unconverged = np.linalg.eigh(product), 0
        if failed or unconverged or not squares[0] > 0:
            raise np.linalg.LinAlgError("the step left the cone")
        self.level = np.sqrt(squares)
        self.basis = self.basis @ blas.dtrsm(1.0, root, vectors * np.sqrt(self.level), lower=True, trans_a=True)


def _eigenvalues(matrix: Array) -> Array:
    if len(matrix) < LARGE:
        spectrum, _, failed = lapack.dsyev(matrix.T, compute_v=False, lower=True, overwrite_a=True)
    else:
        spectrum, failed = np.linalg.eigvalsh(matrix), 0
    if failed or not np.isfinite(spectrum[0]):
        raise np.linalg.LinAlgError("the step is not finite")
    return spectrum
