"""Weighting filters for signal expressions."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from lmigen.base.arrays import Array
from lmigen.base.errors import InputError

from . import settings

MOST_STATES = 1_000  # of a whole design, and so of one filter
_EDGE = 1e-12  # rounding in the roots can put a pole that is on the edge of stability this far inside it
_LEAST_VARIANCE = 1e-12  # of the largest: keeps the basis invertible where a state is hardly reached
_SLOWEST, _FASTEST = 1e-9, 1e9  # radians a sample; beyond these a sampled pole keeps too few of its digits
_SINGULAR = 1e-9  # this near 2 / sample_time, Tustin's rule divides by rounding


@dataclass(frozen=True, kw_only=True)
class Filter:
    """The transfer function num / den, with the highest power first.

    With `domain` "s" it is in continuous time, in radians per second, and is sampled by Tustin's rule.

    >>> Filter(num=[0.05], den=[1, -0.98]).stable, Filter(num=[1], den=[1, -0.98], domain="s").stable
    (True, False)
    """

    num: Sequence[float]
    den: Sequence[float]
    domain: Literal["z", "s"] = "z"

    def __post_init__(self) -> None:
        for key in ("num", "den"):
            given = settings.matrix(key, getattr(self, key))
            if len(given) != 1 or not given.any():
                raise InputError(f"{key} must be a flat list of coefficients, not all zero, such as [1, -0.9].")
            object.__setattr__(self, key, tuple(np.trim_zeros(given[0], "f").tolist()))
        settings.choice("domain", self.domain, ("z", "s"))
        if (order := len(self.den) - 1) > MOST_STATES:
            raise InputError(f"its order is {order:,}, but the limit is {MOST_STATES:,}. Fit a filter of low order.")
        if len(self.num) > len(self.den):
            if self.domain == "s":
                raise InputError("num is longer than den, so the gain grows without limit. Add a fast pole to den.")
            raise InputError("num is longer than den, so the filter would need future samples. Append zeros to den.")

    @property
    def stable(self) -> bool:
        """Whether every pole is inside the unit circle, or for "s" in the left half plane, beyond rounding."""
        poles = np.roots(self.den)
        return bool((poles.real < -_EDGE * np.abs(poles) if self.domain == "s" else np.abs(poles) < 1 - _EDGE).all())

    def to_dict(self) -> dict[str, Any]:
        """The filter as a design file writes it."""
        return {"num": list(self.num), "den": list(self.den)} | ({"domain": "s"} if self.domain == "s" else {})

    def realization(self, sample_time: float | None = None) -> tuple[Array, Array, Array, float]:
        """A, b, c, d with s⁺ = A s + b v and output c s + d v. If stable, unit white noise gives s unit size."""
        from scipy.linalg import solve_discrete_lyapunov

        order = len(self.den) - 1
        den = np.divide(self.den, self.den[0])
        num = np.pad(np.divide(self.num, self.den[0]), (order + 1 - len(self.num), 0))
        A, b, c, d = _companion(num, den) if self.domain == "z" else _sampled(num, den, sample_time)
        if order and self.stable:
            variances, axes = np.linalg.eigh(solve_discrete_lyapunov(A, np.outer(b, b), method="bilinear"))
            sizes = np.sqrt(np.maximum(variances, _LEAST_VARIANCE * np.abs(variances).max()))
            forward, back = axes.T / sizes[:, None], axes * sizes
            A, b, c = forward @ A @ back, forward @ b, c @ back
        return A, b, c, d


def _companion(num: Array, den: Array) -> tuple[Array, Array, Array, float]:
    order = len(den) - 1
    A = np.eye(order, k=-1)
    A[:1] = -den[1:]
    return A, np.eye(1, order)[0], num[1:] - num[0] * den[1:], float(num[0])


def _sampled(num: Array, den: Array, sample_time: float | None) -> tuple[Array, Array, Array, float]:
    """Tustin's rule in state space, since a polynomial in z cannot hold several poles close to 1."""
    if sample_time is None:
        raise InputError("a filter in s needs the sample time. Give sample_time or time under [data].")
    poles = np.roots(den)
    speeds = np.abs(poles[poles != 0])
    speed = float(np.exp(np.log(speeds).mean())) if len(speeds) else 1 / sample_time
    if len(speeds) and not _SLOWEST < speeds.min() * sample_time <= speeds.max() * sample_time < _FASTEST:
        raise InputError(f"a pole is far out of range at {sample_time:g} s a sample. Give poles in radians per second.")
    if (np.abs(poles * sample_time - 2) < _SINGULAR).any():
        raise InputError("Tustin's rule cannot sample a pole at 2 / sample_time. Move that pole.")
    powers = speed ** np.arange(len(den))
    A, b, c, d = _companion(num / powers, den / powers)
    half, unit = speed * sample_time / 2, np.eye(len(A))
    back = np.linalg.inv(unit - half * A)
    return back @ (unit + half * A), 2 * half * back @ b, c @ back, float(d + half * c @ back @ b)
