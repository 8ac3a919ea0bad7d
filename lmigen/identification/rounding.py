"""Rounding is noise on the regressors too: the set of models that covers it."""

import numpy as np

from ..runtime.errors import InputError
from ..runtime.module import Array
from .windows import Windows


def rounding_energy(windows: Windows, residual: Array) -> Array:
    """M, which bounds what the rounding errors can add to these combinations of a window, whatever their signs."""
    parts = np.sqrt(windows.weight) * windows.rounding[:, None] * residual
    shares = np.maximum(np.linalg.norm(parts / np.abs(parts).sum(axis=0), axis=1), np.finfo(float).tiny)
    return np.asarray(shares.sum() * (parts / shares[:, None]).T @ parts)


def covering_energy(windows: Windows, residual: Array, right: Array, noise: Array) -> Array | None:
    """S such that the true coefficients are the fitted ones plus S^½ Δ `right` with ‖Δ‖₂ ≤ 1, all scaled.

    Σ d dᵀ is at most N = `noise` `noise`ᵀ in the outputs, and `residual` has the fit's combinations V of a window.
    With E the rounding errors, and Γ `right` the error of the coefficients, the true model leaves over

        Res + Γ (orthonormal rows) = d + V E + Γ `right` E.

    There V E Eᵀ Vᵀ ⪯ M and ‖`right` E‖₂ ≤ η, whatever the errors' signs. Young's inequality, twice, gives for any t > 0

        (1 - η) Γ Γᵀ ⪯ ((1 + t) N + (1 + 1/t) M) / (1 - η) - Res Resᵀ.

    None if η ≥ 1: rounding alone may then account for some direction of the regressors.
    """
    errors = windows.rounding * np.sqrt(windows.weight)
    eta = float(np.linalg.norm(right, axis=0) @ errors[: windows.regressors])
    if eta >= 1:
        return None
    allowed = rounding_energy(windows, residual)
    units = np.sqrt(np.diag(allowed))
    if noise.shape[1]:
        # The tightest t is the rounding over the noise, which differs by direction.
        t = np.exp(-np.mean(np.log(np.linalg.svd(noise / units[:, None])[1] + np.finfo(float).eps)))
        allowed = (1 + t) * noise @ noise.T + (1 + 1 / t) * allowed
    root = windows.triangle @ residual
    return np.asarray((allowed / (1 - eta) - windows.weight * root.T @ root) / (1 - eta))


def too_coarse(windows: Windows, effect: str) -> InputError:
    """The refusal of a recording whose rounding has this effect."""
    worst = int(windows.rounding.argmax())
    return InputError(
        f"the rounding of the recording, up to {windows.rounding[worst]:.1g} of the size of "
        f"{windows.entries[worst].name}, {effect}. Save it with more digits, or record with larger and faster "
        f"changes of the inputs.{growth_hint(windows)}"
    )


def growth_hint(windows: Windows) -> str:
    """A sentence to append to a refusal, if the recording grows."""
    if windows.steady is None:
        return ""
    return (
        " The outputs grow by orders of magnitude, so the rounding of the large rows can hide what the small ones "
        "show. Leave out the largest rows, or record in closed loop."
    )
