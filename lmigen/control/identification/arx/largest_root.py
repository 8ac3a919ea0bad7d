"""The distribution of Roy's largest root, which sizes a confidence region for a regression with several outputs.

With white Gaussian noise, the error H = (θ̂ - θ) Z Zᵀ (θ̂ - θ)ᵀ and the residual's energy E are independent Wishart
matrices, and the root is the least c with H ⪯ c E. Written as tan² φ, the eigenvalues of E⁻¹H have a density
Π w(φᵢ) Π |sin² φᵢ - sin² φⱼ|. By de Bruijn's identity, the chance that all lie below a limit is then the Pfaffian of
a small matrix of double integrals. Orthonormal polynomials keep that matrix well conditioned for any size.
"""

import math
from bisect import bisect_left

import numpy as np

_QUADRATURE_CELLS = 8000
# A Gaussian matrix's singular values stray this far from their bulk with a chance below 1e-13.
_TAIL_WIDTH = 8.0


class LargestRoot:
    """The distribution for so many noise channels, regressors and degrees of freedom (at least `channels`).

    With one channel it is a multiple of Fisher's F:

    >>> round(LargestRoot(1, 4, 20).quantile(0.95) * 20 / 4, 3)
    2.866
    """

    def __init__(self, channels: int, regressors: int, dof: int) -> None:
        largest = math.sqrt(regressors) + math.sqrt(channels) + _TAIL_WIDTH
        self.step = math.atan2(largest, max(math.sqrt(dof) - math.sqrt(channels) - _TAIL_WIDTH, 0)) / _QUADRATURE_CELLS
        angles = (np.arange(_QUADRATURE_CELLS) + 0.5) * self.step
        logs = abs(regressors - channels) * np.log(np.sin(angles)) + (dof - channels) * np.log(np.cos(angles))
        self.basis = np.zeros((min(channels, regressors), _QUADRATURE_CELLS))
        function = np.exp(logs - logs.max())
        for row in self.basis:
            for _ in range(2):
                function = function - self.basis @ function @ self.basis
            row[:] = function / np.linalg.norm(function)
            function = row * np.sin(angles) ** 2
        self.integrals = np.cumsum(self.basis, axis=1)
        self.log_normaliser = self._log_pfaffian(_QUADRATURE_CELLS)

    def probability(self, root: float) -> float:
        """Evaluate the cumulative distribution function at `root`."""
        cells = min(math.atan(math.sqrt(root)) / self.step, _QUADRATURE_CELLS)
        whole = min(int(cells), _QUADRATURE_CELLS - 1)
        low, high = self._cdf_at_cell(whole), self._cdf_at_cell(whole + 1)
        return min(low + (cells - whole) * (high - low), 1.0)

    def quantile(self, probability: float) -> float:
        """Invert `probability`."""
        cell = bisect_left(range(_QUADRATURE_CELLS), probability, key=self._cdf_at_cell)
        low, high = self._cdf_at_cell(cell - 1), self._cdf_at_cell(cell)
        return math.tan((cell - (high - probability) / (high - low)) * self.step) ** 2

    def _cdf_at_cell(self, cells: int) -> float:
        return math.exp(self._log_pfaffian(cells) - self.log_normaliser) if cells else 0.0

    def _log_pfaffian(self, cells: int) -> float:
        """Compute the log of de Bruijn's Pfaffian over the first cells, from Pf² = det."""
        pairs = self.integrals[:, :cells] @ self.basis[:, :cells].T
        skew = pairs - pairs.T
        if len(skew) % 2:
            border = self.integrals[:, cells - 1 : cells]
            skew = np.block([[skew, border], [-border.T, np.zeros((1, 1))]])
        with np.errstate(all="ignore"):
            return float(np.linalg.slogdet(skew)[1]) / 2
