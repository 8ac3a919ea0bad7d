"""The set of ARX models: a matrix ellipsoid around the least-squares estimate. `fit` derives it."""

from dataclasses import dataclass, replace

import numpy as np

from lmigen.base.arrays import Array
from lmigen.control.identification.models import ModelSet
from lmigen.control.identification.precision import TINY

from .largest_root import LargestRoot


@dataclass(frozen=True, eq=False, kw_only=True)
class ArxSet(ModelSet):
    """An ARX model set, with the statistics of its regression. The state x has unit covariance over the data.

    Attributes
    ----------
    residual_energy, noise_bound
        Σ d dᵀ for the least-squares model, and the bound on that sum.
    unknowns, dof
        The number of coefficients fitted for each output, and the residual's degrees of freedom.
    noisy
        Whether the noise bound leaves the set any width. If not, only rounding does.
    weak_directions
        How many directions of the past were kept although they vary no more than rounding does.
    """

    residual_energy: Array
    noise_bound: Array
    unknowns: int
    dof: int
    noisy: bool
    weak_directions: int = 0
    core: "ArxSet | None" = None

    def centre(self) -> "ArxSet":
        """Return the nominal (least-squares) model, as a set of one."""
        return replace(self, left=self.left[:, :0], right=self.right[:0], noisy=False)

    def root_distribution(self) -> LargestRoot | None:
        """Return the distribution of Roy's largest root, or None with too few samples.

        Under white Gaussian noise, that root is the least c for which the margin 1 + c holds the true plant.
        """
        channels = self.enters.shape[1]
        return LargestRoot(channels, self.unknowns, self.dof) if self.dof >= channels else None

    def normalised(self, outputs: Array) -> Array:
        """Apply the pseudo-inverse of `left`, after row scaling, to columns in the outputs' units."""
        sizes = np.linalg.norm(self.left, axis=1, keepdims=True)
        weights = np.divide(1, sizes, out=np.zeros_like(sizes), where=sizes > 0)
        return np.linalg.pinv(weights * self.left) @ (weights * outputs)

    @property
    def excess_margin(self) -> float:
        """The largest c for which this set contains the set of Φ = (1 + c)·`residual_energy`. Not for exact data."""
        mapping = self.normalised(self.enters)
        return 1 / max(float(np.linalg.eigvalsh(mapping @ self.residual_energy @ mapping.T)[-1]), TINY)


def psd_factor(matrix: Array, diagonal: Array, threshold: float) -> Array:
    """Return F with F Fᵀ = matrix, less the eigenvalues up to `threshold` after scaling by `diagonal`."""
    units = np.sqrt(np.where(diagonal > 0, diagonal, 1))
    values, vectors = np.linalg.eigh(matrix / np.outer(units, units))
    kept = values > threshold
    return units[:, None] * vectors[:, kept] * np.sqrt(values[kept])
