"""The paper's set of models: an ellipsoid around the least-squares fit."""

from dataclasses import dataclass, replace

import numpy as np

from lmigen.base.arrays import Array
from lmigen.control.identification.models import Models
from lmigen.control.identification.precision import NONZERO

from .largest_root import LargestRoot


@dataclass(frozen=True, eq=False, kw_only=True)
class Fit(Models):
    """The models, with the figures of the regression. x has unit covariance over the (levelled) recording.

    Attributes
    ----------
    residual_energy, noise_bound
        Σ d dᵀ for the least-squares model, and the bound on that sum.
    unknowns, freedom
        The number of coefficients fitted for each output, and the residual's degrees of freedom.
    noisy
        Whether the noise bound leaves the set any width. If not, only rounding does.
    faint
        How many directions of the past were kept although they vary no more than rounding does.
    """

    residual_energy: Array
    noise_bound: Array
    unknowns: int
    freedom: int
    noisy: bool
    faint: int = 0
    core: "Fit | None" = None

    def centre(self) -> "Fit":
        """The least-squares model, as a set of one."""
        return replace(self, left=self.left[:, :0], right=self.right[:0], noisy=False)

    def root_law(self) -> LargestRoot | None:
        """The law, under white noise, of the least margin - 1 that holds the true plant. None with too few samples."""
        channels = self.enters.shape[1]
        return LargestRoot(channels, self.unknowns, self.freedom) if self.freedom >= channels else None

    def in_radii(self, outputs: Array) -> Array:
        """Columns in the outputs' units, in units of `left`: its pseudo-inverse, whatever the outputs' sizes."""
        sizes = np.linalg.norm(self.left, axis=1, keepdims=True)
        weights = np.divide(1, sizes, out=np.zeros_like(sizes), where=sizes > 0)
        return np.linalg.pinv(weights * self.left) @ (weights * outputs)

    @property
    def slack(self) -> float:
        """The largest c such that the set holds that of the margin 1 + c. Not for exact data."""
        mapping = self.in_radii(self.enters)
        return 1 / max(float(np.linalg.eigvalsh(mapping @ self.residual_energy @ mapping.T)[-1]), NONZERO)


def factor(matrix: Array, diagonal: Array, least: float) -> Array:
    """F with F Fᵀ = matrix, but for the eigenvalues up to `least` that it has in the units of `diagonal`."""
    units = np.sqrt(np.where(diagonal > 0, diagonal, 1))
    values, vectors = np.linalg.eigh(matrix / np.outer(units, units))
    kept = values > least
    return units[:, None] * vectors[:, kept] * np.sqrt(values[kept])
