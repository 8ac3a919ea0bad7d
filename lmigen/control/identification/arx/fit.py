"""Set-membership identification of an ARX model under a bound on the noise's energy.

The model is y(t) = Θ z(t) + B_d d(t), where z(t) holds the past `lag` samples of all signals and the present inputs.
X, U, W and Y have a column for each t: the past, the controls, the disturbances and the outputs. The models that
explain them with Σ d dᵀ ⪯ Φ satisfy (Y - Θ Z)(Y - Θ Z)ᵀ ⪯ B_d Φ B_dᵀ. Completing the square gives a matrix ellipsoid:

    1. Z = (X_sᵀ X, U, W) and Zᵀ = Q R          X_s is a basis of the excited subspace, the range of X
    2. Res = Y - θ Z                            θ is the least-squares estimate
    3. F Fᵀ = B_d Φ B_dᵀ - Res Resᵀ             if this has a negative eigenvalue, the set is empty
    4. Θ = θ + F Δ R⁻ᵀ with ‖Δ‖₂ ≤ 1            `left` is F, and `right` is R⁻ᵀ
    5. F is widened to cover the rounding of the samples

For a `confidence`, Φ is 1 + c times the residual's energy, with c a quantile of Roy's largest root. The set is then
the confidence ellipsoid of a multivariate regression.

Every signal has unit size until step 4. Neither Z Zᵀ nor any N by N matrix is formed, so the error grows with the
condition number of Z and not with its square. `data_matrix` has brought a general quadratic bound to this form.
"""

import logging
from dataclasses import replace

import numpy as np

from lmigen.base.arrays import Array
from lmigen.base.errors import InputError
from lmigen.control.design.noise import Noise
from lmigen.control.identification.models import Structure
from lmigen.control.identification.precision import ARITHMETIC_RTOL

from .assumptions import (
    NotInvariantError,
    check_excitation,
    check_invariance,
    check_outputs,
    check_singular_value_gap,
    noise_combinations,
)
from .data_matrix import RANK_SAFETY_FACTOR, DataMatrix
from .ellipsoid import ArxSet, psd_factor
from .largest_root import LargestRoot
from .regression import Regression, excited_subspace
from .rounding import cover_rounding, growth_hint

logger = logging.getLogger(__name__)

# About the root of the machine's precision: a direction below this fraction of the signals' size would cost the
# coefficients over half their digits.
_MIN_DIRECTION_RTOL = 1e-8


def fit_arx_set(structure: Structure, data: DataMatrix) -> ArxSet:
    """Compute the set of ARX models. Raise InputError if the data breaks an assumption of the method."""
    try:
        try:
            return _fit(structure, data)
        except NotInvariantError as refusal:
            logger.info("ARX of lag %d: retrying without truncating the rank, since %s", structure.lag, refusal)
            return _fit_with_weak_directions(structure, data, refusal)
    except InputError as refusal:
        hint = growth_hint(data)
        raise InputError(str(refusal).removesuffix(hint) + hint) from None


def _fit(structure: Structure, data: DataMatrix) -> ArxSet:
    """Carry out steps 1 to 5."""
    regressor_units, output_units = data.scales[: data.regressors], data.scales[data.regressors :, None]

    # 1. Z and its QR factorisation.
    regression = Regression(data)
    check_excitation(structure, regression)
    check_outputs(structure, data)

    # 2. The residual, and the noise d that would account for it. Both are combinations of the data matrix's columns.
    residual = regression.residual()
    enters = structure.noise.directions(len(structure.outputs))
    B_d = enters / output_units
    d = noise_combinations(structure, data, residual, B_d)
    energy_factor = data.R @ d * np.sqrt(data.weight)
    energy = energy_factor.T @ energy_factor  # Σ d dᵀ

    # 3. What the bound leaves over.
    dof = data.samples - regression.unknowns - int(structure.constant)
    bound = _bound(structure.noise, data, energy, regression.unknowns, dof)
    unused, within_bound = _unused_noise(structure.noise, data, d, energy, bound)
    F = B_d @ unused
    if regression.order < data.past:
        check_invariance(structure, regression, residual, B_d if structure.noise_is_input else F)
        check_singular_value_gap(data, regression.order)

    # 4. The set, in the user's units.
    right, noisy = regression.right(), bool(F.shape[1])
    to_state, from_state = regression.state_maps()
    fit = ArxSet(
        regressors=data.entries[: data.regressors],
        coefficients=-residual[: data.regressors].T * output_units / regressor_units,
        left=F * output_units,
        right=(right if noisy else right[:0]) / regressor_units,
        enters=enters,
        to_state=to_state,
        from_state=from_state,
        scales=data.scales,
        means=data.means,
        noise_rms=np.sqrt(np.maximum(np.diag(bound), 0) / data.weight),
        precision=float(data.errors.max()),
        residual_energy=energy,
        noise_bound=bound,
        unknowns=regression.unknowns,
        dof=dof,
        noisy=noisy,
    )

    # 5. Rounding may also account for a residual above the bound, so only this step refuses one.
    return cover_rounding(structure.noise, data, fit, residual, right, within_bound=within_bound)


def _bound(noise: Noise, data: DataMatrix, energy: Array, unknowns: int, dof: int) -> Array:
    """Return Φ, given the residual's energy."""
    if noise.confidence is not None:
        return (1 + LargestRoot(len(energy), unknowns, dof).quantile(noise.confidence)) * energy
    return noise.bound(energy, data.samples) if data.bound is None else data.bound


def _unused_noise(noise: Noise, data: DataMatrix, d: Array, energy: Array, bound: Array) -> tuple[Array, bool]:
    """Factor bound - energy with full column rank, and tell whether the residual is within the bound."""
    # Only arithmetic error is dropped here. To drop more would shrink the set below what the user asked for.
    arithmetic = data.weight * np.sum((RANK_SAFETY_FACTOR * data.arithmetic_errors[:, None] * d) ** 2, axis=0)
    negligible = ARITHMETIC_RTOL * np.abs(np.diag(bound)) + arithmetic
    unused = psd_factor(bound - energy, negligible, 1.0)
    if noise.relative:
        return unused, True
    allowance = psd_factor(bound, np.diag(bound), 0.0).T / np.sqrt(data.weight)
    used_up = unused.shape[1] < psd_factor(bound, negligible, 1.0).shape[1]
    return unused, not (used_up or data.rounding_ratio(d, allowance) > 1 or (np.diag(bound) < 0).any())


def _fit_with_weak_directions(structure: Structure, data: DataMatrix, refusal: NotInvariantError) -> ArxSet:
    """Fit again, and keep the directions that are reachable but vary no more than rounding.

    Taken as recorded, they only make the set very wide. That needs uncertainty on every output, or rounding alone would
    determine some coefficients. Raise `refusal` if this fit fails too.
    """
    try:
        fit = _fit(structure, replace(data, errors=np.minimum(data.errors, _MIN_DIRECTION_RTOL)))
    except InputError:
        raise refusal from None
    if fit.left.shape[1] < len(structure.outputs):
        raise refusal
    weak_directions, precision = fit.order - len(excited_subspace(data)[1]), float(data.errors.max())
    core = fit.core and replace(fit.core, precision=precision)
    return replace(fit, weak_directions=weak_directions, precision=precision, core=core)
