"""Which models are in the set: all that explain the recording with noise inside the bound.

With the past X, the inputs U and W, the outputs Y, and the bound Σ d dᵀ ⪯ Φ on noise that enters through B_d:

    1. Z = (X_sᵀ X, U, W) and Zᵀ = Q R          X_s spans the directions in which the past varies
    2. Res = Y - θ Z                            θ is the least-squares fit
    3. F Fᵀ = B_d Φ B_dᵀ - Res Resᵀ             if this is negative, no model explains the recording
    4. the set is θ + F Δ R⁻ᵀ with ‖Δ‖₂ ≤ 1
    5. F is widened to cover the rounding of the samples

Every signal has unit size until step 4. Neither Z Zᵀ nor any N by N matrix is formed, so the error grows with the
condition number of Z and not with its square. `windows` has brought a general Φ to this form.
"""

from dataclasses import replace

import numpy as np

from lmigen.base.arrays import Array
from lmigen.base.errors import InputError
from lmigen.control.design.noise import Noise
from lmigen.control.identification.models import Structure
from lmigen.control.identification.precision import ARITHMETIC

from .assumptions import Escapes, check_cliff, check_excitation, check_invariance, check_outputs, noise_combinations
from .data_matrix import SAFETY, Windows
from .ellipsoid import Fit, factor
from .largest_root import LargestRoot
from .regression import Regression, visited_directions
from .rounding import cover_rounding, growth_hint

# About the root of the machine's precision: a direction below this share of the signals' size would cost the
# coefficients over half their digits.
_FAINTEST = 1e-8


def fit_models(structure: Structure, windows: Windows) -> Fit:
    """Fit the model, and check each assumption of the method on the way."""
    try:
        try:
            return _fit(structure, windows)
        except Escapes as refusal:
            return _fit_with_faint_directions(structure, windows, refusal)
    except InputError as refusal:
        hint = growth_hint(windows)
        raise InputError(str(refusal).removesuffix(hint) + hint) from None


def _fit(structure: Structure, windows: Windows) -> Fit:
    regressor_units, output_units = windows.scales[: windows.regressors], windows.scales[windows.regressors :, None]

    # 1. Z and its QR factorisation.
    regression = Regression(windows)
    check_excitation(structure, regression)
    check_outputs(structure, windows)

    # 2. The residual, and the noise d that would account for it.
    residual = regression.residual()
    enters = structure.noise.directions(len(structure.outputs))
    B_d = enters / output_units
    d = noise_combinations(structure, windows, residual, B_d)
    root = windows.triangle @ d * np.sqrt(windows.weight)
    energy = root.T @ root

    # 3. What the bound leaves over.
    freedom = windows.samples - regression.unknowns - structure.constant
    bound = _bound(structure.noise, windows, energy, regression.unknowns, freedom)
    spare, met = _spare_noise(structure.noise, windows, d, energy, bound)
    F = B_d @ spare
    if regression.order < windows.past:
        check_invariance(structure, regression, residual, B_d if structure.noise_is_input else F)
        check_cliff(windows, regression.order)

    # 4. The set, in the user's units.
    right, noisy = regression.right(), bool(F.shape[1])
    to_state, from_state = regression.state_maps()
    fit = Fit(
        regressors=windows.entries[: windows.regressors],
        coefficients=-residual[: windows.regressors].T * output_units / regressor_units,
        left=F * output_units,
        right=(right if noisy else right[:0]) / regressor_units,
        enters=enters,
        to_state=to_state,
        from_state=from_state,
        scales=windows.scales,
        means=windows.means,
        noise_rms=np.sqrt(np.maximum(np.diag(bound), 0) / windows.weight),
        precision=float(windows.errors.max()),
        residual_energy=energy,
        noise_bound=bound,
        unknowns=regression.unknowns,
        freedom=freedom,
        noisy=noisy,
    )

    # 5. Rounding may also account for a residual above the bound, so only this step refuses one.
    return cover_rounding(structure.noise, windows, fit, residual, right, met=met)


def _bound(noise: Noise, windows: Windows, energy: Array, unknowns: int, freedom: int) -> Array:
    """Φ, given the residual's energy."""
    if noise.confidence is not None:
        return (1 + LargestRoot(len(energy), unknowns, freedom).quantile(noise.confidence)) * energy
    return noise.bound(energy, windows.samples) if windows.bound is None else windows.bound


def _spare_noise(noise: Noise, windows: Windows, d: Array, energy: Array, bound: Array) -> tuple[Array, bool]:
    """A factor of full column rank of bound - energy, and whether the residual is within the bound."""
    # Only arithmetic error is dropped here. To drop more would shrink the set below what the user asked for.
    arithmetic = windows.weight * np.sum((SAFETY * windows.floors[:, None] * d) ** 2, axis=0)
    negligible = ARITHMETIC * np.abs(np.diag(bound)) + arithmetic
    spare = factor(bound - energy, negligible, 1.0)
    if noise.relative:
        return spare, True
    allowance = factor(bound, np.diag(bound), 0.0).T / np.sqrt(windows.weight)
    used_up = spare.shape[1] < factor(bound, negligible, 1.0).shape[1]
    return spare, not (used_up or windows.excess(d, allowance) > 1 or (np.diag(bound) < 0).any())


def _fit_with_faint_directions(structure: Structure, windows: Windows, refusal: Escapes) -> Fit:
    """Directions that vary no more than rounding, but that the plant can reach, are no law of it and may not be cut.

    Taken as recorded, they only make the set very wide. That needs width on every output, or rounding alone would
    fix some coefficients.
    """
    try:
        fit = _fit(structure, replace(windows, errors=np.minimum(windows.errors, _FAINTEST)))
    except InputError:
        raise refusal from None
    if fit.left.shape[1] < len(structure.outputs):
        raise refusal
    faint, precision = fit.order - len(visited_directions(windows)[1]), float(windows.errors.max())
    core = fit.core and replace(fit.core, precision=precision)
    return replace(fit, faint=faint, precision=precision, core=core)
