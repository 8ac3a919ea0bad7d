"""Errors in variables: widening an ARX set to cover the rounding of the samples, which perturbs the regressors too."""

from dataclasses import replace

import numpy as np

from lmigen.base.arrays import Array
from lmigen.base.errors import InputError
from lmigen.control.design.noise import Noise
from lmigen.control.identification.precision import ARITHMETIC_RTOL

from .data_matrix import DataMatrix
from .ellipsoid import ArxSet, psd_factor

# Rounding that can move the state equation by less than this fraction is arithmetic error, and does not widen the set.
# It keeps data with all its digits a single plant.
_NEGLIGIBLE_PERTURBATION = 1e-7
# A residual of this many times its rounding is noise, so a bound that is measured from it includes the rounding.
_MIN_RESIDUAL_TO_ROUNDING = 5.0
# Under a noise bound of this many times the rounding, the rotation of the excited subspace by rounding is ignored.
_MIN_BOUND_TO_ROUNDING = 1000.0


def cover_rounding(
    noise: Noise, data: DataMatrix, fit: ArxSet, residual: Array, right: Array, *, within_bound: bool
) -> ArxSet:
    """Widen the set until it holds the true plant however the samples were rounded, or refuse an empty one.

    `residual` and `right` are the regression's, and `within_bound` says whether the residual is within the bound.
    """
    units, outputs = data.scales[data.regressors :, None], len(fit.enters)
    allowed = fit.enters @ psd_factor(fit.noise_bound, np.diag(fit.noise_bound), ARITHMETIC_RTOL) / units
    errors = np.linalg.norm(data.rounding[:, None] * residual, axis=0) * np.sqrt(data.weight)
    bound_to_rounding = float(np.linalg.norm(allowed / errors[:, None], -2)) if allowed.shape[1] else 0.0
    if _bound_includes_rounding(noise, fit, bound_to_rounding):
        return fit
    if within_bound and replace(data, errors=data.arithmetic_errors).rounding_ratio(residual) <= 1:
        data = replace(data, rounding=data.arithmetic_errors)  # short numbers that fit to the last bit were not rounded

    energy = _covering_energy(data, residual, right, allowed)
    left = psd_factor(energy, np.abs(np.diag(energy)), 0.0)
    empty, right = left.shape[1] < outputs, right / data.scales[: data.regressors]
    if not within_bound and (empty or (np.diag(fit.noise_bound) < 0).any()):
        raise noise.too_small(fit.residual_energy, fit.noise_bound, data.samples)
    added = [_rounding_energy(data, residual)]
    if not within_bound:
        added.append(energy)
    gains = (_perturbation_gain(fit, units * psd_factor(each, errors**2, 0.0), right) for each in added)
    if all(gain <= _NEGLIGIBLE_PERTURBATION for gain in gains):
        return _unwidened(fit, data)
    if empty:
        raise noise.too_small(fit.residual_energy, fit.noise_bound, data.samples)
    core = fit if within_bound and not data.downweighted else fit.centre()
    wide = replace(fit, left=units * left, right=right, core=core)
    return _with_whole_past(wide, bound_to_rounding)


def _bound_includes_rounding(noise: Noise, fit: ArxSet, bound_to_rounding: float) -> bool:
    """Tell whether the bound was measured from a residual that is far above the rounding on every output."""
    outputs, channels = fit.enters.shape
    if not noise.relative or channels < outputs:
        return False
    return bool(bound_to_rounding > _MIN_RESIDUAL_TO_ROUNDING * np.sqrt(_margin(fit)))


def _unwidened(fit: ArxSet, data: DataMatrix) -> ArxSet:
    """Return the set as it is. Downweighted rows let in models that the data refutes, so their core is the nominal."""
    if data.downweighted and fit.noisy:
        return replace(fit, core=fit.centre())
    return fit


def _rounding_energy(data: DataMatrix, residual: Array) -> Array:
    """Return M, a bound on the energy that rounding adds to these combinations, whatever its signs."""
    parts = np.sqrt(data.weight) * data.rounding[:, None] * residual
    shares = np.maximum(np.linalg.norm(parts / np.abs(parts).sum(axis=0), axis=1), np.finfo(float).tiny)
    return np.asarray(shares.sum() * (parts / shares[:, None]).T @ parts)


def _covering_energy(data: DataMatrix, residual: Array, right: Array, noise: Array) -> Array:
    """Return S such that the true coefficients are the fitted ones plus S^½ Δ `right` with ‖Δ‖₂ ≤ 1.

    Σ d dᵀ is at most N = `noise` `noise`ᵀ in the outputs, and `residual` has the fit's combinations V of the columns.
    With E the rounding errors, and Γ `right` the error of the coefficients, the true model leaves over

        Res + Γ (orthonormal rows) = d + V E + Γ `right` E.

    There V E Eᵀ Vᵀ ⪯ M and ‖`right` E‖₂ ≤ η, whatever the errors' signs. Young's inequality, twice, gives for any t
    > 0

        (1 - η) Γ Γᵀ ⪯ ((1 + t) N + (1 + 1/t) M) / (1 - η) - Res Resᵀ.

    With η ≥ 1, rounding alone may account for some direction of the regressors, and the recording is refused.
    """
    errors = data.rounding * np.sqrt(data.weight)
    eta = float(np.linalg.norm(right, axis=0) @ errors[: data.regressors])
    if eta >= 1:
        raise too_coarse(data, "is as large as the weakest combination of its signals, so it bounds no plant")
    allowed = _rounding_energy(data, residual)
    units = np.sqrt(np.diag(allowed))
    if noise.shape[1]:
        # The tightest t is the rounding over the noise, which differs by direction.
        t = np.exp(-np.mean(np.log(np.linalg.svd(noise / units[:, None])[1] + np.finfo(float).eps)))
        allowed = (1 + t) * noise @ noise.T + (1 + 1 / t) * allowed
    root = data.R @ residual
    return np.asarray((allowed / (1 - eta) - data.weight * root.T @ root) / (1 - eta))


def _perturbation_gain(fit: ArxSet, left: Array, right: Array) -> float:
    """Bound how far `left` Δ `right` can move the next state, for signals of their typical sizes."""
    from_signals = np.diag(fit.scales[: len(fit.regressors)])[:, fit.past - fit.order :]
    from_signals[: fit.past, : fit.order] = fit.from_state
    return float(np.linalg.norm(fit.to_state[:, : len(left)] @ left) * np.linalg.norm(right @ from_signals, 2))


def _margin(fit: ArxSet) -> float:
    """Return the ratio of the noise bound to the residual's energy, by their traces."""
    return float(np.trace(fit.noise_bound) / np.trace(fit.residual_energy)) if fit.residual_energy.any() else np.inf


def _with_whole_past(fit: ArxSet, bound_to_rounding: float) -> ArxSet:
    """Take all of χ as the state, if rounding leaves the excited subspace uncertain. The equations stay the same."""
    if fit.order == fit.past or bound_to_rounding > _MIN_BOUND_TO_ROUNDING:
        return fit
    units = np.linalg.norm(fit.from_state, axis=1, keepdims=True)
    units = np.where(units > 0, units, 1)
    complement = np.linalg.svd(fit.from_state / units)[0][:, fit.order :]
    from_state = np.hstack([fit.from_state, units * complement])
    return replace(fit, from_state=from_state, to_state=np.linalg.inv(from_state / units) / units.T)


def too_coarse(data: DataMatrix, effect: str) -> InputError:
    """Build the error for a recording whose rounding has this effect."""
    worst = int(data.rounding.argmax())
    return InputError(
        f"the rounding of the recording, up to {data.rounding[worst]:.1g} of the size of "
        f"{data.entries[worst].name}, {effect}. Save it with more digits, or record with larger and faster "
        f"changes of the inputs.{growth_hint(data)}"
    )


def growth_hint(data: DataMatrix) -> str:
    """Return a sentence to append to an error if the outputs grow by orders of magnitude, or else ""."""
    if data.R_levelled is None:
        return ""
    return (
        " The outputs grow by orders of magnitude, so the rounding of the large rows can hide what the small ones "
        "show. Leave out the largest rows, or record in closed loop."
    )
