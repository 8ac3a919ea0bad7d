"""Reading the linear systems of python-control and scipy.signal, without importing either unless it is in use."""

import sys
from typing import Any, Literal, NamedTuple

import numpy as np

from .arrays import Array
from .errors import InputError


class Realisation(NamedTuple):
    """A system's state-space matrices, and its time domain, which is None where the system fits either."""

    matrices: dict[str, Array]
    time: Literal["continuous", "discrete"] | None
    sample_time: float | None


def is_system(value: Any) -> bool:
    """Return whether the value is a system of python-control or of scipy.signal."""
    return _is_instance(value, "control", "InputOutputSystem") or _is_instance(value, "scipy.signal", "lti", "dlti")


def has_states(system: Any) -> bool:
    """Return whether the system is in state-space form, so that its coordinates are the user's own."""
    return _is_instance(system, "control", "StateSpace") or _is_instance(system, "scipy.signal", "StateSpace")


def realisation(system: Any) -> Realisation:
    """Return the matrices A, B, C and D of a system. Raises InputError if it has none."""
    matrices = dict(zip("ABCD", map(np.asarray, _matrices(system)), strict=True))
    if _is_instance(system, "scipy.signal", "lti") or system.dt == 0:
        return Realisation(matrices, "continuous", None)
    if system.dt is None:
        return Realisation(matrices, None, None)
    return Realisation(matrices, "discrete", None if system.dt is True else float(system.dt))


def _is_instance(value: Any, module: str, *classes: str) -> bool:
    """Test for a class of a module. If that was never imported, the value cannot be one."""
    return isinstance(value, tuple(getattr(sys.modules.get(module), name, ()) for name in classes))


def _matrices(system: Any) -> tuple[Any, ...]:
    if has_states(system):
        return system.A, system.B, system.C, system.D
    if _is_instance(system, "scipy.signal", "ZerosPolesGain"):
        return _controllable_form(system.gain * np.poly(system.zeros), np.poly(system.poles))
    if _is_instance(system, "scipy.signal", "TransferFunction"):
        return _controllable_form(system.num, system.den)
    if not _is_instance(system, "control", "TransferFunction"):
        raise InputError(f"a {type(system).__name__} has no state-space matrices. Give a linear system, or matrices.")
    if system.issiso():
        return _controllable_form(system.num[0][0], system.den[0][0])
    # Entry by entry, shared poles would be repeated as hidden modes, and those can change a verdict.
    try:
        minimal = sys.modules["control"].ss(system)
    except (NotImplementedError, ValueError) as error:
        raise InputError(
            f"python-control cannot realise this transfer matrix: {error}. Give a StateSpace, or install slycot."
        ) from None
    return _matrices(minimal)


def _controllable_form(numerators: Any, denominator: Any) -> tuple[Any, ...]:
    """Realise a column of transfer functions with one denominator.

    scipy's tf2ss gives a static gain a state with a pole at zero, and drops coefficients below 1e-14.
    """
    numerators, denominator = np.atleast_2d(numerators), np.trim_zeros(np.atleast_1d(denominator), "f")
    order = len(denominator) - 1
    if order < 0 or numerators[:, : -order - 1].any():
        raise InputError("the transfer function is improper, so it has no state-space form. Add poles to it.")
    kept = numerators[:, -order - 1 :]
    padded = np.pad(kept, ((0, 0), (order + 1 - kept.shape[1], 0))) / denominator[0]
    coefficients = denominator[1:] / denominator[0]
    B, D = np.eye(order, 1), padded[:, :1]
    return np.eye(order, k=-1) - B * coefficients, B, padded[:, 1:] - D * coefficients, D
