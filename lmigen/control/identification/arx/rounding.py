"""Rounding is noise on the regressors too: the set of models that covers it."""

from dataclasses import replace

import numpy as np

from lmigen.base.arrays import Array
from lmigen.base.errors import InputError
from lmigen.control.design.noise import Noise
from lmigen.control.identification.precision import ARITHMETIC

from .data_matrix import Windows
from .ellipsoid import Fit, factor

# Rounding that can move the state equation by less than this share is arithmetic error, and does not widen the set.
# It keeps data with all its digits a single plant.
_NEGLIGIBLE = 1e-7
# A residual of this many times its rounding is noise, so a bound that is measured from it includes the rounding.
_MEASURED = 5.0
# Under a noise bound of this many times the rounding, the tilt that rounding gives the visited directions is ignored.
_FAR_ABOVE = 1000.0


def cover_rounding(noise: Noise, windows: Windows, fit: Fit, residual: Array, right: Array, *, met: bool) -> Fit:
    """Widen the set until it holds the true plant however the samples were rounded, or refuse an empty one.

    `residual` and `right` are the regression's, and `met` says whether the residual is within the bound.
    """
    units, (outputs, channels) = windows.scales[windows.regressors :, None], fit.enters.shape
    allowed = fit.enters @ factor(fit.noise_bound, np.diag(fit.noise_bound), ARITHMETIC) / units
    errors = np.linalg.norm(windows.rounding[:, None] * residual, axis=0) * np.sqrt(windows.weight)
    above_rounding = np.linalg.norm(allowed / errors[:, None], -2) if allowed.shape[1] else 0.0
    if noise.relative and channels == outputs and above_rounding > _MEASURED * np.sqrt(_margin(fit)):
        return fit
    if met and replace(windows, errors=windows.floors).excess(residual) <= 1:
        windows = replace(windows, rounding=windows.floors)  # short numbers that fit to the last bit were not rounded

    energy = _covering_energy(windows, residual, right, allowed)
    left = factor(energy, np.abs(np.diag(energy)), 0.0)
    empty, right = left.shape[1] < outputs, right / windows.scales[: windows.regressors]
    if not met and (empty or (np.diag(fit.noise_bound) < 0).any()):
        raise noise.too_small(fit.residual_energy, fit.noise_bound, windows.samples)
    added = [_rounding_energy(windows, residual), *([] if met else [energy])]
    if all(_reach(fit, units * factor(each, errors**2, 0.0), right) <= _NEGLIGIBLE for each in added):
        return replace(fit, core=fit.centre()) if windows.discounted and fit.noisy else fit
    if empty:
        raise noise.too_small(fit.residual_energy, fit.noise_bound, windows.samples)
    # Discounted rows let in models that the whole recording refutes, so there only the centre is vouched for.
    wide = replace(fit, left=units * left, right=right, core=fit if met and not windows.discounted else fit.centre())
    return wide if fit.order == fit.past or above_rounding > _FAR_ABOVE else _with_whole_past(wide)


def _rounding_energy(windows: Windows, residual: Array) -> Array:
    """M, which bounds what the rounding errors can add to these combinations of a window, whatever their signs."""
    parts = np.sqrt(windows.weight) * windows.rounding[:, None] * residual
    shares = np.maximum(np.linalg.norm(parts / np.abs(parts).sum(axis=0), axis=1), np.finfo(float).tiny)
    return np.asarray(shares.sum() * (parts / shares[:, None]).T @ parts)


def _covering_energy(windows: Windows, residual: Array, right: Array, noise: Array) -> Array:
    """S such that the true coefficients are the fitted ones plus S^½ Δ `right` with ‖Δ‖₂ ≤ 1, all scaled.

    Σ d dᵀ is at most N = `noise` `noise`ᵀ in the outputs, and `residual` has the fit's combinations V of a window.
    With E the rounding errors, and Γ `right` the error of the coefficients, the true model leaves over

        Res + Γ (orthonormal rows) = d + V E + Γ `right` E.

    There V E Eᵀ Vᵀ ⪯ M and ‖`right` E‖₂ ≤ η, whatever the errors' signs. Young's inequality, twice, gives for any t > 0

        (1 - η) Γ Γᵀ ⪯ ((1 + t) N + (1 + 1/t) M) / (1 - η) - Res Resᵀ.

    With η ≥ 1, rounding alone may account for some direction of the regressors, and the recording is refused.
    """
    errors = windows.rounding * np.sqrt(windows.weight)
    eta = float(np.linalg.norm(right, axis=0) @ errors[: windows.regressors])
    if eta >= 1:
        raise too_coarse(windows, "is as large as the weakest combination of its signals, so it bounds no plant")
    allowed = _rounding_energy(windows, residual)
    units = np.sqrt(np.diag(allowed))
    if noise.shape[1]:
        # The tightest t is the rounding over the noise, which differs by direction.
        t = np.exp(-np.mean(np.log(np.linalg.svd(noise / units[:, None])[1] + np.finfo(float).eps)))
        allowed = (1 + t) * noise @ noise.T + (1 + 1 / t) * allowed
    root = windows.triangle @ residual
    return np.asarray((allowed / (1 - eta) - windows.weight * root.T @ root) / (1 - eta))


def _reach(fit: Fit, left: Array, right: Array) -> float:
    """How far `left` Δ `right` can move the next state, for a state and inputs of their typical sizes."""
    from_signals = np.diag(fit.scales[: len(fit.regressors)])[:, fit.past - fit.order :]
    from_signals[: fit.past, : fit.order] = fit.from_state
    return float(np.linalg.norm(fit.to_state[:, : len(left)] @ left) * np.linalg.norm(right @ from_signals, 2))


def _margin(fit: Fit) -> float:
    return float(np.trace(fit.noise_bound) / np.trace(fit.residual_energy)) if fit.residual_energy.any() else np.inf


def _with_whole_past(fit: Fit) -> Fit:
    """The same equations with all of χ as the state, since rounding blurs which pasts the plant can produce."""
    units = np.linalg.norm(fit.from_state, axis=1, keepdims=True)
    units = np.where(units > 0, units, 1)
    unvisited = np.linalg.svd(fit.from_state / units)[0][:, fit.order :]
    from_state = np.hstack([fit.from_state, units * unvisited])
    return replace(fit, from_state=from_state, to_state=np.linalg.inv(from_state / units) / units.T)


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
