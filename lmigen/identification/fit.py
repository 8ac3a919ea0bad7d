"""The least-squares model of a recording, and all the models around it that the noise bound allows."""

from dataclasses import dataclass, replace

import numpy as np

from ..design.design import NOISE, Design
from ..design.signals import Sample
from ..runtime.errors import InputError
from ..runtime.module import Array
from .roy import LargestRoot
from .windows import SAFETY, Windows, triangular

# Below this share of the signals' size, a direction is too faint to compute with.
_FAINTEST = 1e-8


@dataclass(frozen=True, eq=False)
class Fit:
    """The models y(t) = (coefficients + left Δ right) r(t) + enters d(t) with ‖Δ‖₂ ≤ 1, in the user's units.

    Attributes
    ----------
    regressors
        The entries of r(t): the past samples χ(t), and then u(t) and w(t).
    to_state, from_state
        x = to_state χ has unit covariance over the recording, and χ = from_state x. Where x is shorter than χ,
        the models speak only of the pasts that the plant can produce.
    residual_energy, noise_bound
        Σ d dᵀ for the least-squares model, and the bound on that sum.
    unknowns, freedom
        The number of coefficients fitted for each output, and the residual's degrees of freedom.
    faint
        How many directions of the past were kept although they vary no more than rounding does.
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

    @property
    def order(self) -> int:
        """The rank of the past samples."""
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
    left = directions @ _spare_noise(design, windows, noise, energy, bound)

    if order < past:
        driven = design.goal != "stabilize" and NOISE in design.input_names
        _check_invariance(design, windows, basis, sizes, residual, directions if driven else left)
    right = np.linalg.solve(R[:known, :known].T, reduced[:regressors, :known].T) / np.sqrt(windows.weight)
    return Fit(
        regressors=windows.entries[:regressors],
        coefficients=-residual[:regressors].T * scales[regressors:, None] / scales[:regressors],
        left=left * scales[regressors:, None],
        right=right[: known if left.shape[1] else 0] / scales[:regressors],
        enters=enters,
        to_state=(basis / sizes).T / scales[:past],
        from_state=basis * sizes * scales[:past, None],
        residual_energy=energy,
        noise_bound=bound,
        unknowns=known,
        freedom=freedom,
    )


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


def _spare_noise(design: Design, windows: Windows, noise: Array, energy: Array, bound: Array) -> Array:
    """A factor F, of full column rank, of the energy that the bound leaves over: F Fᵀ = bound - energy."""
    # Only arithmetic error is dropped here. To drop more would shrink the set below what the user asked for.
    arithmetic = windows.weight * np.sum((SAFETY * windows.floors[:, None] * noise) ** 2, axis=0)
    negligible = 1e-13 * np.abs(np.diag(bound)) + arithmetic
    spare = _factor(bound - energy, negligible, 1.0)
    if not design.noise.relative:
        # Rounding is excused where the bound is zero. Elsewhere it must not use the bound up, and pass for exact data.
        allowance = _factor(bound, np.diag(bound), 0.0).T / np.sqrt(windows.weight)
        used_up = spare.shape[1] < _factor(bound, negligible, 1.0).shape[1]
        if used_up or windows.excess(noise, allowance) > 1 or (np.diag(bound) < 0).any():
            raise design.noise.too_small(energy, bound, windows.samples)
    return spare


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
    allowed = 10 * (rounding + np.linalg.norm(windows.errors[:, None] * leaving, 2))
    summary = f"the past samples span {len(sizes)} of {past} directions"
    # Rounding tilts the visited directions by about its own size over that of the weakest one.
    tilt = min(10 * rounding / sizes[-1], 1e-2)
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
