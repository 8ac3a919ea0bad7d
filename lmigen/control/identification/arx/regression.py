"""Least squares by QR factorisation, on the subspace that the past samples excite.

Every signal has unit size here. A *combination* is a vector v of weights on the columns of the data matrix H. It stands
for the signal H v, and `data.R @ v` has that signal's rms and its angles to other such signals.
"""

import numpy as np

from lmigen.base.arrays import Array

from .data_matrix import RANK_SAFETY_FACTOR, DataMatrix, qr_factor


def excited_subspace(data: DataMatrix) -> tuple[Array, Array]:
    """Return X_s, an orthonormal basis of the past's numerical range, and its singular values."""
    block = data.R[: data.past, : data.past]
    samples, above_rounding, _ = np.linalg.svd(block / data.errors[: data.past])
    kept = above_rounding > RANK_SAFETY_FACTOR
    basis, sizes, _ = np.linalg.svd(block.T if kept.all() else block.T @ samples[:, kept], full_matrices=False)
    return basis, sizes


class Regression:
    """The QR factorisation of the signals (x, u, w, y), which holds every regression that is needed.

    Attributes
    ----------
    basis, sizes
        The `excited_subspace`. x is the past along those, divided by these.
    order, unknowns
        The lengths of x and of Z = (x, u, w).
    """

    def __init__(self, data: DataMatrix) -> None:
        self.data = data
        self.basis, self.sizes = excited_subspace(data)
        self.order, present = len(self.sizes), len(data.entries) - data.past
        self.unknowns = self.order + data.regressors - data.past
        self._signals = np.zeros((len(data.entries), self.order + present))
        self._signals[: data.past, : self.order] = self.basis / self.sizes
        self._signals[data.past :, self.order :] = np.eye(present)
        self._R = qr_factor(data.R @ self._signals)

    def input_residual(self, place: int) -> Array:
        """Regress an input on x and on the inputs before it. Return the residual, as a combination."""
        return unexplained(self._signals, self._R, self.order + place, 1)

    def residual(self) -> Array:
        """Return Res = Y - θ Z, as a combination for each output. Its rows for the regressors are -θᵀ."""
        return unexplained(self._signals, self._R, self.unknowns, len(self.data.entries) - self.data.regressors)

    def right(self) -> Array:
        """Return R⁻ᵀ for Zᵀ = Q R, as a map from the regressors. It turns their samples into orthonormal rows."""
        R, Z = self._R[: self.unknowns, : self.unknowns], self._signals[: self.data.regressors, : self.unknowns]
        return np.asarray(np.linalg.solve(R.T, Z.T) / np.sqrt(self.data.weight))

    def state_maps(self) -> tuple[Array, Array]:
        """Return `to_state` and `from_state`, in the user's units."""
        data, basis, sizes = self.data, self.basis, self.sizes
        units = data.scales[: data.past]
        if data.R_levelled is not None:
            # Against a state of the largest rows' size, the inputs would seem to do nothing.
            block = data.R_levelled[: data.past, : data.past]
            lengths = np.maximum(np.linalg.norm(block, axis=0), np.finfo(float).tiny)
            span = np.linalg.qr(basis / lengths[:, None])[0]
            _, sizes, axes = np.linalg.svd(block / lengths @ span, full_matrices=False)
            basis, units = span @ axes.T, units * lengths
        return (basis / sizes).T / units, basis * sizes * units[:, None]


def unexplained(signals: Array, R: Array, known: int, count: int) -> Array:
    """Regress `count` of the `signals` on the `known` before them. Return the residuals, as combinations."""
    wanted = slice(known, known + count)
    return signals[:, wanted] - signals[:, :known] @ np.linalg.solve(R[:known, :known], R[:known, wanted])
