"""Least squares on the compressed windows, in the directions in which the past varies.

Every signal has unit size here. A *combination* is a vector v of weights on a window's entries. It stands for the
signal H v, and `windows.triangle` v has that signal's rms and its angles to other such signals.
"""

import numpy as np

from lmigen.base.arrays import Array

from .data_matrix import SAFETY, Windows, triangular


def visited_directions(windows: Windows) -> tuple[Array, Array]:
    """X_s: orthonormal directions in which the past varies beyond its rounding, and its rms along each."""
    block = windows.triangle[: windows.past, : windows.past]
    samples, above_rounding, _ = np.linalg.svd(block / windows.errors[: windows.past])
    kept = above_rounding > SAFETY
    basis, sizes, _ = np.linalg.svd(block.T if kept.all() else block.T @ samples[:, kept], full_matrices=False)
    return basis, sizes


class Regression:
    """The QR factorisation of the signals (x, u, w, y), which holds every regression that is needed.

    Attributes
    ----------
    basis, sizes
        The `visited_directions`. x is the past along those, divided by these.
    order, unknowns
        The lengths of x and of Z = (x, u, w).
    """

    def __init__(self, windows: Windows) -> None:
        self.windows = windows
        self.basis, self.sizes = visited_directions(windows)
        self.order, present = len(self.sizes), len(windows.entries) - windows.past
        self.unknowns = self.order + windows.regressors - windows.past
        self._signals = np.zeros((len(windows.entries), self.order + present))
        self._signals[: windows.past, : self.order] = self.basis / self.sizes
        self._signals[windows.past :, self.order :] = np.eye(present)
        self._R = triangular(windows.triangle @ self._signals)

    def new_in_input(self, place: int) -> Array:
        """The combination that is left of an input after regression on x and the inputs before it."""
        return unexplained(self._signals, self._R, self.order + place, 1)

    def residual(self) -> Array:
        """Res = Y - θ Z, as a combination for each output. So its rows for the regressors are -θᵀ."""
        return unexplained(self._signals, self._R, self.unknowns, len(self.windows.entries) - self.windows.regressors)

    def right(self) -> Array:
        """R⁻ᵀ for Zᵀ = Q R, as a map from the regressors: it turns their samples into orthonormal rows."""
        R, Z = self._R[: self.unknowns, : self.unknowns], self._signals[: self.windows.regressors, : self.unknowns]
        return np.asarray(np.linalg.solve(R.T, Z.T) / np.sqrt(self.windows.weight))

    def state_maps(self) -> tuple[Array, Array]:
        """`to_state` and `from_state`, in the user's units."""
        windows, basis, sizes = self.windows, self.basis, self.sizes
        units = windows.scales[: windows.past]
        if windows.steady is not None:
            # Against a state of the largest rows' size, the inputs would seem to do nothing.
            block = windows.steady[: windows.past, : windows.past]
            lengths = np.maximum(np.linalg.norm(block, axis=0), np.finfo(float).tiny)
            span = np.linalg.qr(basis / lengths[:, None])[0]
            _, sizes, axes = np.linalg.svd(block / lengths @ span, full_matrices=False)
            basis, units = span @ axes.T, units * lengths
        return (basis / sizes).T / units, basis * sizes * units[:, None]


def unexplained(signals: Array, R: Array, known: int, count: int) -> Array:
    """The combinations that are left of `count` of the `signals` after regression on the `known` before them."""
    wanted = slice(known, known + count)
    return signals[:, wanted] - signals[:, :known] @ np.linalg.solve(R[:known, :known], R[:known, wanted])
