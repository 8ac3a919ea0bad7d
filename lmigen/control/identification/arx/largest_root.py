"""The distribution of Roy's largest root, which sizes a confidence region for a regression with several outputs.

With white Gaussian noise, the error H = (θ̂ - θ) Z Zᵀ (θ̂ - θ)ᵀ and the residual's energy E are independent Wishart
matrices, and the root is the least c with H ⪯ c E. Written as tan² φ, the eigenvalues of E⁻¹H have a density
Π w(φᵢ) Π |sin² φᵢ - sin² φⱼ|. By de Bruijn's identity, the chance that all lie below a limit is then the Pfaffian of
a small matrix of double integrals. Orthonormal polynomials keep that matrix well conditioned for any size.
"""

import math
from bisect import bisect_left

import numpy as np

_CELLS = 8000
# A Gaussian matrix's singular values stray this far from their bulk with a chance below 1e-13.
_TAIL = 8.0


class LargestRoot:
    """The root for so many noise channels, regressors and residual degrees of freedom (at least `channels`).

    With one channel it is a multiple of Fisher's F:

    >>> round(LargestRoot(1, 4, 20).quantile(0.95) * 20 / 4, 3)
    2.866
    """

    def __init__(self, channels: int, regressors: int, freedom: int) -> None:
        largest = math.sqrt(regressors) + math.sqrt(channels) + _TAIL
        self.step = math.atan2(largest, max(math.sqrt(freedom) - math.sqrt(channels) - _TAIL, 0)) / _CELLS
        angles = (np.arange(_CELLS) + 0.5) * self.step
        logs = abs(regressors - channels) * np.log(np.sin(angles)) + (freedom - channels) * np.log(np.cos(angles))
        self.basis = np.zeros((min(channels, regressors), _CELLS))
        function = np.exp(logs - logs.max())
        for row in self.basis:
            for _ in range(2):
                function = function - self.basis @ function @ self.basis
            row[:] = function / np.linalg.norm(function)
            function = row * np.sin(angles) ** 2
        self.integrals = np.cumsum(self.basis, axis=1)
        self.total = self._log_pfaffian(_CELLS)

    def probability(self, root: float) -> float:
        """The chance that the largest root is at most this."""
        cells = min(math.atan(math.sqrt(root)) / self.step, _CELLS)
        whole = min(int(cells), _CELLS - 1)
        low, high = self._below(whole), self._below(whole + 1)
        return min(low + (cells - whole) * (high - low), 1.0)

    def quantile(self, probability: float) -> float:
        """The inverse of `probability`."""
        cell = bisect_left(range(_CELLS), probability, key=self._below)
        low, high = self._below(cell - 1), self._below(cell)
        return math.tan((cell - (high - probability) / (high - low)) * self.step) ** 2

    def _below(self, cells: int) -> float:
        return math.exp(self._log_pfaffian(cells) - self.total) if cells else 0.0

    def _log_pfaffian(self, cells: int) -> float:
        pairs = self.integrals[:, :cells] @ self.basis[:, :cells].T
        skew = pairs - pairs.T
        if len(skew) % 2:
            border = self.integrals[:, cells - 1 : cells]
            skew = np.block([[skew, border], [-border.T, np.zeros((1, 1))]])
        with np.errstate(all="ignore"):
            return float(np.linalg.slogdet(skew)[1]) / 2
