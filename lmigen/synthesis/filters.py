"""Weighting filters for signal expressions."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..runtime.errors import InputError
from ..runtime.module import Array
from . import settings


@dataclass(frozen=True, kw_only=True)
class Filter:
    """The transfer function num(z) / den(z), with the highest power of z first.

    >>> Filter(num=[0.05], den=[1, -0.98]).stable
    True
    """

    num: Sequence[float]
    den: Sequence[float]

    def __post_init__(self) -> None:
        for key in ("num", "den"):
            given = settings.matrix(key, getattr(self, key))
            if len(given) != 1 or not given.any():
                raise InputError(f"{key} must be a flat list of coefficients, not all zero, such as [1, -0.9].")
            object.__setattr__(self, key, tuple(np.trim_zeros(given[0], "f").tolist()))
        if len(self.num) > len(self.den):
            raise InputError("num is longer than den, so the filter would need future samples. Append zeros to den.")

    @property
    def stable(self) -> bool:
        """Whether every pole is inside the unit circle, beyond rounding."""
        return bool((np.abs(np.roots(self.den)) < 1 - 1e-12).all())

    def realization(self) -> tuple[Array, Array, Array, float]:
        """A, b, c, d with s⁺ = A s + b v and output c s + d v. If stable, unit white noise gives s unit size."""
        from scipy.linalg import solve_discrete_lyapunov

        order = len(self.den) - 1
        den = np.divide(self.den, self.den[0])
        num = np.pad(np.divide(self.num, self.den[0]), (order + 1 - len(self.num), 0))
        A, b, c = np.eye(order, k=-1), np.eye(1, order)[0], num[1:] - num[0] * den[1:]
        A[:1] = -den[1:]
        if order and self.stable:
            variances, axes = np.linalg.eigh(solve_discrete_lyapunov(A, np.outer(b, b), method="bilinear"))
            sizes = np.sqrt(np.maximum(variances, 1e-12 * np.abs(variances).max()))
            forward, back = axes.T / sizes[:, None], axes * sizes
            A, b, c = forward @ A @ back, forward @ b, c @ back
        return A, b, c, float(num[0])
