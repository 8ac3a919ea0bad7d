"""The least-squares model of a recording, and all the models around it that the noise bound allows.

    Z = (x, u, w), with x the directions in which the past varies       Zᵀ = Q R
    θ = the least-squares fit of Y on Z                                 Res = Y - θ Z
    F Fᵀ = the bound - Res Resᵀ, widened to cover the rounding          the set: θ + F Δ R⁻ᵀ with ‖Δ‖₂ ≤ 1

Every signal has unit size here, and each rank is decided against the rounding of the signals that take part.
"""

from dataclasses import dataclass, replace

import numpy as np

from ..design.design import NOISE, Design
from ..design.signals import Sample
from ..runtime.errors import InputError
from ..runtime.module import Array
from .precision import ARITHMETIC
from .rounding import covering_energy, growth_hint, rounding_energy, too_coarse
from .roy import LargestRoot
from .windows import SAFETY, Windows, triangular

# Below this share of the signals' size, a direction is too faint to compute with.
_FAINTEST = 1e-8
# Rounding that can move the state equation by less than this share is arithmetic error, and does not widen the set.
_NEGLIGIBLE = 1e-7
# A residual of this many times its rounding is noise, so a bound that is measured from it includes the rounding.
_MEASURED = 5.0
# Under a noise bound of this many times the rounding, the tilt that rounding gives the visited directions is ignored.
_FAR_ABOVE = 1000.0
# Rounding tilts the visited directions by about its size over the weakest one's. Up to so many times that is excused,
# but never more than the steepest tilt, or a real way out of them would pass.
_TILTS, _STEEPEST = 10.0, 1e-2


@dataclass(frozen=True, eq=False)
class Fit:
    """The models y(t) = (coefficients + left Δ right) r(t) + enters d(t) with ‖Δ‖₂ ≤ 1, in the user's units.

    Attributes
    ----------
    regressors
        The entries of r(t): the past samples χ(t), and then u(t) and w(t).
    to_state, from_state
        x = to_state χ has unit covariance over the recording (with its rows levelled, if it grows),
        and χ = from_state x. Where x is shorter than χ, the models speak only of the pasts that the plant can produce.
    residual_energy, noise_bound
        Σ d dᵀ for the least-squares model, and the bound on that sum.
    unknowns, freedom
        The number of coefficients fitted for each output, and the residual's degrees of freedom.
    faint
        How many directions of the past were kept although they vary no more than rounding does.
    core
        None, unless the set was widened to cover rounding. Then it is a part whose models all explain the recording.
    noisy
        Whether the noise bound leaves the set any width. If not, only rounding does.
    """

    regressors: tuple[Sample, ...]
    coefficients: Array
    left: Array
    right: Array
    enters: Array
    to_state: Array
    from_state: Array
    residual_energy: Array
    noise_bound: Array
    unknowns: int
    freedom: int
    faint: int = 0
    core: "Fit | None" = None
    noisy: bool = False

    @property
    def order(self) -> int:
        """The length of x."""
        return len(self.to_state)

    def root_law(self) -> LargestRoot | None:
        """The law, under white noise, of the least margin - 1 that holds the true plant. None with too few samples."""
        channels = self.enters.shape[1]
        return LargestRoot(channels, self.unknowns, self.freedom) if self.freedom >= channels else None

    def in_radii(self, outputs: Array) -> Array:
        """Columns in the outputs' units, in units of `left`: its pseudo-inverse, whatever the outputs' sizes."""
        sizes = np.linalg.norm(self.left, axis=1, keepdims=True)
        weights = np.divide(1, sizes, out=np.zeros_like(sizes), where=sizes > 0)
        return np.linalg.pinv(weights * self.left) @ (weights * outputs)

    @property
    def slack(self) -> float:
        """The largest c such that the set holds that of the margin 1 + c. Not for exact data."""
        mapping = self.in_radii(self.enters)
        return 1 / max(float(np.linalg.eigvalsh(mapping @ self.residual_energy @ mapping.T)[-1]), 1e-300)


class _Escapes(InputError):
    """The plant can leave the directions in which the past varies beyond rounding."""


def fit_models(design: Design, windows: Windows) -> Fit:
    """Fit the model, and check each assumption of the method on the way."""
    try:
        return _fit_or_keep_faint(design, windows)
    except InputError as refusal:
        hint = growth_hint(windows)
        raise InputError(str(refusal).removesuffix(hint) + hint) from None


def _fit_or_keep_faint(design: Design, windows: Windows) -> Fit:
    try:
        return _fit(design, windows)
    except _Escapes as refusal:
        # The faint directions are no law of the plant, so they may not be cut. Taken as recorded, they only make
        # the set very wide. That needs noise on every output, or rounding alone would fix some coefficients.
        try:
            fit = _fit(design, replace(windows, errors=np.minimum(windows.errors, _FAINTEST)))
        except InputError:
            raise refusal from None
        if fit.left.shape[1] < len(design.outputs):
            raise
        return replace(fit, faint=fit.order - len(_state_basis(windows)[1]))


def _fit(design: Design, windows: Windows) -> Fit:
    past, regressors, scales = windows.past, windows.regressors, windows.scales
    outputs, present = len(design.outputs), regressors - past
    basis, sizes = _state_basis(windows)
    order = len(sizes)

    # These combinations of a window are (x, u, w, y), so one small QR holds every regression that is needed.
    reduced = np.zeros((len(scales), order + present + outputs))
    reduced[:past, :order] = basis / sizes
    reduced[past:, order:] = np.eye(present + outputs)
    R = triangular(windows.triangle @ reduced)
    for place in range(present):
        if windows.excess(_unexplained(reduced, R, order + place, 1)) <= 1:
            raise _not_exciting(windows.entries[past + place].name, design.lag)
    _check_outputs(design, windows)
    known = order + present
    residual = _unexplained(reduced, R, known, outputs)

    enters = design.noise.directions(outputs)
    directions = enters / scales[regressors:, None]
    noise = _noise_combinations(design, windows, residual, directions)
    root = windows.triangle @ noise * np.sqrt(windows.weight)
    energy = root.T @ root
    freedom = windows.samples - known - (design.offset == "mean")
    if design.noise.confidence is not None:
        bound = (1 + LargestRoot(len(energy), known, freedom).quantile(design.noise.confidence)) * energy
    else:
        bound = design.noise.bound(energy, windows.samples) if windows.bound is None else windows.bound
    spare, met = _spare_noise(design, windows, noise, energy, bound)
    left = directions @ spare

    if order < past:
        driven = design.goal != "stabilize" and NOISE in design.input_names
        _check_invariance(design, windows, basis, sizes, residual, directions if driven else left)
    right = np.linalg.solve(R[:known, :known].T, reduced[:regressors, :known].T) / np.sqrt(windows.weight)
    to_state, from_state = _state(windows, basis, sizes)
    fit = Fit(
        regressors=windows.entries[:regressors],
        coefficients=-residual[:regressors].T * scales[regressors:, None] / scales[:regressors],
        left=left * scales[regressors:, None],
        right=right[: known if left.shape[1] else 0] / scales[:regressors],
        enters=enters,
        to_state=to_state,
        from_state=from_state,
        residual_energy=energy,
        noise_bound=bound,
        unknowns=known,
        freedom=freedom,
        noisy=bool(left.shape[1]),
    )
    return _cover_rounding(design, windows, fit, residual, right, met)


def _cover_rounding(design: Design, windows: Windows, fit: Fit, residual: Array, right: Array, met: bool) -> Fit:
    """Widen the set until it holds the true plant, however the samples were rounded. `met` is `_spare_noise`'s."""
    units, (outputs, channels) = windows.scales[windows.regressors :, None], fit.enters.shape
    noise = fit.enters @ _factor(fit.noise_bound, np.diag(fit.noise_bound), ARITHMETIC) / units
    errors = np.linalg.norm(windows.rounding[:, None] * residual, axis=0) * np.sqrt(windows.weight)
    above = np.linalg.norm(noise / errors[:, None], -2) if noise.shape[1] else 0.0
    if design.noise.relative and channels == outputs and above > _MEASURED * np.sqrt(_margin(fit)):
        return fit
    if met and replace(windows, errors=windows.floors).excess(residual) <= 1:
        windows = replace(windows, rounding=windows.floors)  # short numbers that fit to the last bit were not rounded

    def is_negligible(energy: Array) -> bool:
        from_signals = np.diag(windows.scales[: windows.regressors])[:, windows.past - fit.order :]
        from_signals[: windows.past, : fit.order] = fit.from_state
        into = fit.to_state[:, :outputs] @ (units * _factor(energy, errors**2, 0.0))
        out_of = right / windows.scales[: windows.regressors] @ from_signals
        return bool(np.linalg.norm(into) * np.linalg.norm(out_of, 2) <= _NEGLIGIBLE)

    energy = covering_energy(windows, residual, right, noise)
    if energy is None:
        raise too_coarse(windows, "is as large as the weakest combination of its signals, so it bounds no plant")
    left = _factor(energy, np.abs(np.diag(energy)), 0.0)
    if not met and (left.shape[1] < outputs or (np.diag(fit.noise_bound) < 0).any()):
        raise design.noise.too_small(fit.residual_energy, fit.noise_bound, windows.samples)
    if is_negligible(rounding_energy(windows, residual)) and (met or is_negligible(energy)):
        return replace(fit, core=_centre(fit)) if windows.discounted and fit.noisy else fit
    if left.shape[1] < outputs:
        raise design.noise.too_small(fit.residual_energy, fit.noise_bound, windows.samples)
    core = fit if met and not windows.discounted else _centre(fit)
    wide = replace(fit, left=units * left, right=right / windows.scales[: windows.regressors], core=core)
    return wide if fit.order == windows.past or above > _FAR_ABOVE else _with_whole_past(windows, wide)


def _margin(fit: Fit) -> float:
    return float(np.trace(fit.noise_bound) / np.trace(fit.residual_energy)) if fit.residual_energy.any() else np.inf


def _centre(fit: Fit) -> Fit:
    return replace(fit, left=fit.left[:, :0], right=fit.right[:0], noisy=False)


def _with_whole_past(windows: Windows, fit: Fit) -> Fit:
    """The same equations with all of χ as the state, since rounding blurs which pasts the plant can produce."""
    units = np.linalg.norm(fit.from_state, axis=1, keepdims=True)
    units = np.where(units > 0, units, 1)
    unvisited = np.linalg.svd(fit.from_state / units)[0][:, fit.order :]
    from_state = np.hstack([fit.from_state, units * unvisited])
    return replace(fit, from_state=from_state, to_state=np.linalg.inv(from_state / units) / units.T)


def _state(windows: Windows, basis: Array, sizes: Array) -> tuple[Array, Array]:
    """`to_state` and `from_state`. Against a state of the largest rows' size, the inputs would seem to do nothing."""
    units = windows.scales[: windows.past]
    if windows.steady is not None:
        block = windows.steady[: windows.past, : windows.past]
        lengths = np.maximum(np.linalg.norm(block, axis=0), np.finfo(float).tiny)
        span = np.linalg.qr(basis / lengths[:, None])[0]
        _, sizes, axes = np.linalg.svd(block / lengths @ span, full_matrices=False)
        basis, units = span @ axes.T, units * lengths
    return (basis / sizes).T / units, basis * sizes * units[:, None]


def _state_basis(windows: Windows) -> tuple[Array, Array]:
    """Orthonormal directions in which the scaled past varies beyond rounding, and its rms along each."""
    block = windows.triangle[: windows.past, : windows.past]
    samples, above_rounding, _ = np.linalg.svd(block / windows.errors[: windows.past])
    kept = above_rounding > SAFETY
    basis, sizes, _ = np.linalg.svd(block.T if kept.all() else block.T @ samples[:, kept], full_matrices=False)
    return basis, sizes


def _unexplained(reduced: Array, R: Array, known: int, count: int) -> Array:
    """The combinations that are left of `count` columns of `reduced` after regression on the `known` before them."""
    wanted = slice(known, known + count)
    return reduced[:, wanted] - reduced[:, :known] @ np.linalg.solve(R[:known, :known], R[:known, wanted])


def _not_exciting(name: str, lag: int) -> InputError:
    return InputError(
        f"{name} does not excite the plant enough for lag {lag}: it follows from the past samples and the other "
        "inputs, so its effect cannot be told from theirs (assumption 3, persistent excitation). Record again with "
        f"an independent random signal added to {name}, or shorten the lag."
    )


def _check_outputs(design: Design, windows: Windows) -> None:
    """The latest sample of each output, which leads the window, must add a direction."""
    columns = np.eye(len(windows.entries))
    for place, name in enumerate(design.outputs):
        diagonal = windows.triangle[place, place]
        if not diagonal or windows.excess(_unexplained(columns, windows.triangle, place, 1)) <= 1:
            earlier = ", ".join(list(design.outputs)[:place])
            cause = f"is a combination of {earlier}" if earlier else "is zero in nearly every row"
            raise InputError(
                f"the output {name} {cause} (assumption 2, independent outputs). "
                "Remove it from outputs; an expression can still form it from the others."
            )


def _noise_combinations(design: Design, windows: Windows, residual: Array, directions: Array) -> Array:
    """The combinations of a window that give d(t), once the residual is seen to lie where the noise enters."""
    channels = directions.shape[1]
    # Measured in rounding errors, a precise output is not blamed for the rounding of a coarse one.
    weights = 1 / np.linalg.norm(windows.errors[:, None] * residual, axis=0)
    axes, triangle = np.linalg.qr(directions * weights[:, None], mode="complete")
    rotated = residual * weights @ axes
    if windows.excess(rotated[:, channels:]) > 1:
        raise InputError(
            "no plant explains the recording, whatever the noise bound: the outputs hold noise in a direction that "
            "enters leaves out (assumption 3, a set that is not empty). Remove enters to allow noise on every output, "
            f"save the recording with more digits, or check the offset and the lag, which is {design.lag}."
        )
    return np.linalg.solve(triangle[:channels], rotated[:, :channels].T).T


def _spare_noise(design: Design, windows: Windows, noise: Array, energy: Array, bound: Array) -> tuple[Array, bool]:
    """F of full column rank with F Fᵀ = bound - energy, and whether the residual is within the bound."""
    # Only arithmetic error is dropped here. To drop more would shrink the set below what the user asked for.
    arithmetic = windows.weight * np.sum((SAFETY * windows.floors[:, None] * noise) ** 2, axis=0)
    negligible = ARITHMETIC * np.abs(np.diag(bound)) + arithmetic
    spare = _factor(bound - energy, negligible, 1.0)
    if design.noise.relative:
        return spare, True
    allowance = _factor(bound, np.diag(bound), 0.0).T / np.sqrt(windows.weight)
    used_up = spare.shape[1] < _factor(bound, negligible, 1.0).shape[1]
    return spare, not (used_up or windows.excess(noise, allowance) > 1 or (np.diag(bound) < 0).any())


def _factor(matrix: Array, diagonal: Array, least: float) -> Array:
    """F with F Fᵀ = matrix, but for the eigenvalues up to `least` that it has in the units of `diagonal`."""
    units = np.sqrt(np.where(diagonal > 0, diagonal, 1))
    values, vectors = np.linalg.eigh(matrix / np.outer(units, units))
    kept = values > least
    return units[:, None] * vectors[:, kept] * np.sqrt(values[kept])


def _check_invariance(
    design: Design, windows: Windows, basis: Array, sizes: Array, residual: Array, pushed: Array
) -> None:
    """Neither the fitted model nor noise along `pushed` may lead out of the pasts that the recording has visited."""
    past, outputs = windows.past, len(design.outputs)
    unvisited = np.linalg.svd(basis)[0][:, len(sizes) :]
    following = np.zeros((len(windows.entries), past))
    for place, entry in enumerate(windows.entries[:past]):
        following[windows.entries.index(Sample(entry.name, entry.delay - 1)), place] = 1
    following[:, :outputs] -= residual
    rounding = np.linalg.norm(windows.errors[:past, None] * unvisited, 2)
    leaving = following @ unvisited
    allowed = _TILTS * (rounding + np.linalg.norm(windows.errors[:, None] * leaving, 2))
    summary = f"the past samples span {len(sizes)} of {past} directions"
    tilt = min(_TILTS * rounding / sizes[-1], _STEEPEST)
    # The recorded inputs may have been too smooth to lead out, but a controller's can be anything.
    reachable = np.vstack([basis.T @ leaving[:past], leaving[past:]])
    escapes = np.linalg.norm(reachable, 2) > tilt
    if escapes or np.linalg.norm(windows.triangle @ leaving, 2) > allowed:
        raise _Escapes(
            f"{summary}, and the plant can leave those (assumption 1, the data covers every reachable state). "
            "Record for longer with inputs that excite the plant more richly, or shorten the lag."
        )
    if pushed.shape[1] and np.linalg.norm(unvisited[:outputs].T @ np.linalg.qr(pushed)[0], 2) > tilt:
        raise InputError(
            f"{summary}, and the noise would drive the plant out of those (assumption 1, the data covers every "
            "reachable state). Shorten the lag, or set enters to the directions in which noise really enters. "
            "If the data is exact, write energy = 0 and use recorded disturbances as the inputs."
        )
