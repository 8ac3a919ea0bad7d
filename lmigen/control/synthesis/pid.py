"""PID gains, and the controller that they stand for."""

import math
import sys
from collections.abc import Sequence
from dataclasses import dataclass, field
from numbers import Real
from typing import NamedTuple, cast

import numpy as np

from lmigen.base.errors import InputError

from .controller import Controller


class SeriesForm(NamedTuple):
    """The gains of k (1 + 1/(ti s)) (1 + td s)/(1 + tf s), the form of an interacting controller."""

    k: float
    ti: float
    td: float
    tf: float


@dataclass(frozen=True)
class Pid:
    """One loop's gains in parallel form, u = (kp + ki/s + kd s/(tf s + 1)) e, where e is the loop's measure.

    Times are in seconds, or in samples where the sample time T is not known. The integral is sampled by the forward
    rule, 1/s = T/(z - 1), and the derivative by the backward rule, s = (z - 1)/(T z).

    Parameters
    ----------
    kp, ki, kd, tf
        The proportional, integral and derivative gains, and the time of the derivative's filter.
    b, c
        The set-point weights, where e = r - y: the proportional part acts on b r - y, and the derivative on c r - y.
        b lies between 0 and 1. c is 1, or 0 for a derivative on the measurement. Neither changes the feedback loop.

    Examples
    --------
    >>> Pid.standard(2, ti=8, td=1, n=10)
    Pid(kp=2.0, ki=0.25, kd=2.0, tf=0.1)
    """

    kp: float
    ki: float = 0.0
    kd: float = 0.0
    tf: float = 0.0
    b: float = field(default=1.0, kw_only=True)
    c: float = field(default=1.0, kw_only=True)

    def __post_init__(self) -> None:
        for key, value in vars(self).items():
            object.__setattr__(self, key, _number(key, value))
        if self.tf < 0:
            raise InputError(f"tf is {self.tf:g}. The derivative's filter needs a time of 0 or more.")
        if not 0 <= self.b <= 1:
            raise InputError(f"b is {self.b:g}. Give a set-point weight from 0 to 1.")
        if self.c not in (0, 1):
            raise InputError(f"c is {self.c:g}. Give 1 for a derivative on the error, or 0 for one on the measurement.")
        for key in ("b", "c"):
            if vars(self)[key] == 1:
                del vars(self)[key]  # the class holds the default, so `vars` of an unweighted loop is its four gains

    def __repr__(self) -> str:
        return f"Pid({', '.join(f'{key}={value!r}' for key, value in vars(self).items())})"

    @classmethod
    def standard(
        cls, kp: float, ti: float = math.inf, td: float = 0.0, n: float = math.inf, *, b: float = 1.0, c: float = 1.0
    ) -> "Pid":
        """Convert from the standard form, kp (1 + 1/(ti s) + td s/(td s/n + 1))."""
        for key, value in (("ti", ti), ("n", n)):
            if value != math.inf and _number(key, value) <= 0:
                raise InputError(f"{key} is {value:g}, but must be positive. Leave it out to switch its part off.")
        if _number("td", td) < 0:
            raise InputError(f"td is {td:g}, but must be 0 or more. The sign of kp sets the loop's direction.")
        return cls(kp, _number("kp", kp) / ti, kp * td, td / n, b=b, c=c)

    @property
    def ti(self) -> float:
        """The integral time of the standard form."""
        return self.kp / self.ki if self.ki else math.inf

    @property
    def td(self) -> float:
        """The derivative time of the standard form."""
        return self.kd and (self.kd / self.kp if self.kp else math.inf)

    @property
    def n(self) -> float:
        """The standard form's limit on the derivative's gain."""
        return self.td / self.tf if self.tf else math.inf


def series_form(pid: Pid) -> SeriesForm | None:
    """Factor a controller with integral action. Return None unless its zeros are real and in the left half plane.

    >>> series_form(Pid(5, 1, 4))
    SeriesForm(k=4.0, ti=4.0, td=1.0, tf=0.0)
    """
    if not pid.ki:
        return None
    tf = pid.tf if pid.kd else 0.0
    total, product = pid.kp / pid.ki + tf, (pid.kp * tf + pid.kd) / pid.ki  # of ti and td
    if not (total > 0 and 0 <= 4 * product <= total * total < math.inf):
        return None
    ti = (total + math.sqrt(total * total - 4 * product)) / 2
    return SeriesForm(pid.ki * ti, ti, product / ti, tf)


def pid_controller(loops: Sequence[Pid], step: float = 1.0) -> Controller:
    """Realise the feedback of loops that each join a measure to the control in the same place.

    A part whose gain is zero gets no state.
    """
    states, through = [], []
    for place, loop in enumerate(loops):
        kp, ki, kd, tf = loop.kp, loop.ki, loop.kd, loop.tf
        through.append(kp + kd / (tf + step))
        if ki:
            states.append((place, 1.0, 1.0, ki * step))
        if kd:
            states.append((place, tf / (tf + step), step / (tf + step), -kd / (tf + step)))
    places, poles, into, out = np.reshape(states, (-1, 4)).T
    own = places[:, None] == np.arange(len(loops))
    return Controller(np.diag(poles), np.where(own, into[:, None], 0.0), np.where(own.T, out, 0.0), np.diag(through))


def pid_gains(k: Controller, step: float = 1.0) -> tuple[Pid, ...] | None:
    """Invert `pid_controller`. Return None for a controller of another form.

    >>> pid_gains(pid_controller([Pid(2, 0.25, 2, 0.5)], 0.5), 0.5)
    (Pid(kp=2.0, ki=0.25, kd=2.0, tf=0.5),)
    """
    poles, own = np.diag(k.A), (k.B != 0)
    if k.D.shape[0] != k.D.shape[1] or any((np.diag(np.diag(part)) != part).any() for part in (k.A, k.D)):
        return None
    if (own.sum(axis=1) != 1).any() or (own != (k.C != 0).T).any() or (poles < 0).any() or (poles > 1).any():
        return None
    residues, loops = k.B.sum(axis=1) * k.C.sum(axis=0), []
    for through, states in zip(np.diag(k.D), own.T, strict=True):
        filters = states & (poles < 1)
        if filters.sum() > 1:
            return None
        left = 1 - poles[filters].sum()
        kick = -residues[filters].sum() / left + 0.0
        ki = residues[states & ~filters].sum() / step
        loops.append(Pid(through - kick, ki, kick * step / left, step / left - step))
    return tuple(loops)


def _number(key: str, value: object) -> float:
    if isinstance(value, bool) or not isinstance(value, Real) or not abs(cast(float, value)) <= sys.float_info.max:
        raise InputError(f"{key} is {value!r}. Give a finite number.")
    return float(value)
