"""Weighting filters for signal expressions."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
from scipy.linalg import solve_discrete_lyapunov

from lmigen.base.arrays import Array
from lmigen.base.errors import InputError
from lmigen.control.lti.state_space import StateSpace

from . import settings

MAX_STATES = 1_000  # of a whole design, and so of one filter
_STABILITY_RTOL = 1e-12  # rounding in the roots can put a pole that is on the edge of stability this far inside it
_GRAMIAN_RTOL = 1e-12  # of the largest: keeps the basis invertible where a state is hardly reached
_MIN_POLE, _MAX_POLE = 1e-9, 1e9  # radians a sample; beyond these a sampled pole keeps too few of its digits
_TUSTIN_ATOL = 1e-9  # this near 2 / sample_time, Tustin's rule divides by rounding


@dataclass(frozen=True, kw_only=True)
class Filter:
    """A weighting filter: the scalar transfer function num / den.

    Parameters
    ----------
    num, den
        The coefficients, with the highest power first. The filter must be proper.
    domain
        "z" for discrete time. With "s" it is in radians per second, and is discretised by Tustin's (bilinear) rule.

    Examples
    --------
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
        order = len(self.den) - 1
        if order > MAX_STATES:
            raise InputError(f"its order is {order:,}, but the limit is {MAX_STATES:,}. Fit a filter of low order.")
        if len(self.num) > len(self.den):
            if self.domain == "s":
                raise InputError("num is longer than den, so the gain grows without limit. Add a fast pole to den.")
            raise InputError("num is longer than den, so the filter would need future samples. Append zeros to den.")

    @property
    def stable(self) -> bool:
        """Whether every pole is inside the unit circle, or for "s" in the left half plane, beyond rounding."""
        poles = np.roots(self.den)
        return bool(
            (
                poles.real < -_STABILITY_RTOL * np.abs(poles)
                if self.domain == "s"
                else np.abs(poles) < 1 - _STABILITY_RTOL
            ).all()
        )

    def to_dict(self) -> dict[str, Any]:
        """Return the filter as a design file writes it."""
        return {"num": list(self.num), "den": list(self.den)} | ({"domain": "s"} if self.domain == "s" else {})

    def state_space(self, sample_time: float | None = None) -> StateSpace:
        """Realise the filter in discrete time. One in s needs the `sample_time`, in seconds.

        A stable filter is in input-normal form: its controllability Gramian is the identity.
        """
        order = len(self.den) - 1
        den = np.divide(self.den, self.den[0])
        num = np.pad(np.divide(self.num, self.den[0]), (order + 1 - len(self.num), 0))
        system = _controllable_form(num, den) if self.domain == "z" else _tustin(num, den, sample_time)
        if not (order and self.stable):
            return system
        variances, axes = np.linalg.eigh(solve_discrete_lyapunov(system.A, system.B @ system.B.T, method="bilinear"))
        sizes = np.sqrt(np.maximum(variances, _GRAMIAN_RTOL * np.abs(variances).max()))
        return system.transformed(axes * sizes, axes.T / sizes[:, None])

    def realization(self, sample_time: float | None = None) -> tuple[Array, Array, Array, float]:
        """Return `state_space` as (A, b, c, d), with vectors b and c and a number d."""
        A, B, C, D = self.state_space(sample_time)
        return A, B[:, 0], C[0], float(D[0, 0])


def _controllable_form(num: Array, den: Array) -> StateSpace:
    """Realise num/den in controllable canonical form. They have one length, and den is monic."""
    order = len(den) - 1
    A = np.eye(order, k=-1)
    A[:1] = -den[1:]
    return StateSpace(A, np.eye(order, 1), (num[1:] - num[0] * den[1:])[None], num[None, :1])


def _tustin(num: Array, den: Array, sample_time: float | None) -> StateSpace:
    """Discretise by Tustin's rule in state space, since a polynomial in z cannot hold several poles close to 1."""
    if sample_time is None:
        raise InputError("a filter in s needs the sample time. Give sample_time or time under [data].")
    poles = np.roots(den)
    moduli = np.abs(poles[poles != 0])
    frequency_unit = float(np.exp(np.log(moduli).mean())) if len(moduli) else 1 / sample_time
    if len(moduli) and not _MIN_POLE < moduli.min() * sample_time <= moduli.max() * sample_time < _MAX_POLE:
        raise InputError(f"a pole is far out of range at {sample_time:g} s a sample. Give poles in radians per second.")
    if (np.abs(poles * sample_time - 2) < _TUSTIN_ATOL).any():
        raise InputError("Tustin's rule cannot sample a pole at 2 / sample_time. Move that pole.")
    powers = frequency_unit ** np.arange(len(den))
    A, B, C, D = _controllable_form(num / powers, den / powers)
    half_step, identity = frequency_unit * sample_time / 2, np.eye(len(A))
    inverse = np.linalg.inv(identity - half_step * A)
    return StateSpace(
        inverse @ (identity + half_step * A), 2 * half_step * inverse @ B, C @ inverse, D + half_step * C @ inverse @ B
    )
