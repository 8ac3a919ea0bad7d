"""A recording cut into windows of lag + 1 samples, scaled, and compressed to a small triangle."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ..design.design import Design
from ..design.phi import read_phi
from ..design.signals import Sample
from ..recordings.recording import Recording, Rows
from ..runtime.errors import InputError
from ..runtime.module import Array
from .precision import ARITHMETIC, COARSEST, are_levels, half_steps

# A combination of signals counts as zero when it is within this many times their rounding errors.
SAFETY = 2.0
# Outputs grow if their largest window is this many times the size of the smallest tenth.
_GROWTH = 100.0
# A row whose rounding is below this share of the noise, or within this factor of the finest rows', counts in full.
_QUIET, _ALIKE = 1e-3, 10.0
_CHUNK = 16384
_WIDEST = 2000


@dataclass(frozen=True, eq=False)
class Windows:
    """The matrix H with the row (χ(t), u(t), w(t), y(t)) for each t, where χ holds the past `lag` samples.

    Attributes
    ----------
    entries
        What each column of H holds. The first `past` are χ, and the first `regressors` are all but y(t).
    triangle
        A square R with ‖R v‖ = rms(H v) for every v, once each column of H is divided by its scale.
    scales, errors
        Each column's root mean square, and its rounding error as a share of that.
    floors
        The part of `errors` that arithmetic alone accounts for.
    samples
        N, the number of rows of H.
    weight, bound
        The sum of the rows' squared weights, which by default is N. Under a Φ, H is shifted and weighted by it, and
        `bound` is the bound on the weighted energy.
    means
        What was subtracted from each column, in the user's units. Under `offset` it is the column's own weighted
        mean, which is the same as fitting a constant and projecting it out. Otherwise it is zero.
    rounding
        What the set must cover: `errors`, and steps that are too coarse to decide a rank by.
    steady
        None, unless the outputs grow by orders of magnitude. Then it is `triangle` for rows scaled to one size.
    discounted
        Whether rows with coarse rounding have a weight below 1. The noise bound holds for those rows all the more.
    """

    entries: tuple[Sample, ...]
    past: int
    regressors: int
    triangle: Array
    scales: Array
    errors: Array
    floors: Array
    samples: int
    weight: float
    bound: Array | None
    means: Array
    rounding: Array
    steady: Array | None = None
    discounted: bool = False

    def excess(self, combinations: Array, allowance: Array | None = None) -> float:
        """The largest ratio of a combination's size to what rounding explains, over the span of these columns.

        Above 1, some combination is not zero. With an `allowance` F, combination v may have the size ‖F v‖ besides.
        """
        if not combinations.shape[1]:
            return 0.0
        allowed = SAFETY * self.errors[:, None] * combinations
        root = triangular(allowed if allowance is None else np.vstack([allowance, allowed]))
        return float(np.linalg.norm(np.linalg.solve(root.T, (self.triangle @ combinations).T), 2))


def triangular(matrix: Array) -> Array:
    """R of the matrix's QR factorisation."""
    return np.asarray(np.linalg.qr(matrix, mode="r"))


def cut_windows(design: Design, recording: Recording, rows: Rows | None = None) -> Windows:
    """The windows that end at these rows; by default all. Time and memory are linear in their number."""
    names, lag = list(design.columns), design.lag
    times = (recording.rows(lag) if rows is None else rows)[:, None]
    complete = ~np.isnan(recording.values).any(axis=1)
    values = recording.values if complete.all() else recording.values[complete]
    _check_samples(design, values, len(times))
    roles = (design.outputs, design.controls, design.disturbances)
    past = [Sample(name, delay) for role in roles for delay in range(1, lag + 1) for name in role]
    entries = (*past, *(Sample(name, 0) for name in (*design.controls, *design.disturbances, *design.outputs)))
    signal = [names.index(entry.name) for entry in entries]

    delays, outputs = np.array([entry.delay for entry in entries]), len(design.outputs)
    constant = int(design.offset == "mean")

    steps = [half_steps(column) for column in recording.values.T]
    levelling = _levelling(design, recording, times)
    discounts = None if levelling is None else _discounts(design, recording, steps, times)
    weights = np.ones(len(times)) if discounts is None else discounts
    if discounts is None:
        offsets = constant * values.mean(axis=0)
        scales = np.sqrt(np.mean((values - offsets) ** 2, axis=0))
    else:
        ends = recording.values[times[:, 0]]
        offsets = constant * np.average(ends, axis=0, weights=weights**2)
        scales = np.sqrt(np.average((ends - offsets) ** 2, axis=0, weights=weights**2))
        scales = np.where(scales > 0, scales, values.std(axis=0))
    scaled = recording.values - offsets
    scaled /= scales

    def block(ends: Rows) -> Array:
        return np.hstack([np.ones((len(ends), constant)), scaled[ends - delays, signal]])

    def compressed(factors: Array) -> Array:
        triangle = np.zeros((0, constant + len(entries)))
        for start in range(0, len(times), _CHUNK):
            part = slice(start, start + _CHUNK)
            triangle = triangular(np.vstack([triangle, factors[part, None] * block(times[part])]))
        return np.asarray(triangle / np.linalg.norm(factors))

    if design.noise.phi is None:
        triangle, weight, bound = compressed(weights), float(weights @ weights), None
    else:
        enters = design.noise.directions(outputs)
        phi = read_phi(Path(design.noise.phi), enters.shape[1], len(times))
        H = block(times)
        H[:, -outputs:] -= (enters @ phi.centre).T / scales[:outputs]
        weight, bound = float(np.sum(phi.factor**2)), phi.bound
        triangle = triangular(phi.factor.T @ H) / np.sqrt(weight)
        # The factor stretches no error by more than its norm, which these two norms bound.
        weights *= np.sqrt(np.linalg.norm(phi.factor, 1) * np.linalg.norm(phi.factor, np.inf))
    # The constant leads the QR factorisation, so the first row holds the regression on it, and the rest is free of it.
    means = offsets[signal] + (scales[signal] * triangle[0, 1:] / triangle[0, 0] if constant else 0)

    floors = ARITHMETIC * np.hypot(1, offsets / scales)[signal]
    norms = [np.linalg.norm(weights * steps[j][times[:, 0] - k]) for j, k in zip(signal, delays, strict=True)]
    rounding = np.maximum(floors, np.array(norms) / np.sqrt(weight) / scales[signal])
    coarse = np.array([np.sqrt(np.mean(h**2)) > COARSEST * v.std() for h, v in zip(steps, values.T, strict=True)])
    # A bound that is measured from the residual has measured coarse steps with it.
    excused = [
        coarse[j] and (design.noise.relative or (j >= outputs and are_levels(values[:, j]))) for j in range(len(names))
    ]
    return Windows(
        entries=entries,
        past=len(past),
        regressors=len(entries) - outputs,
        triangle=triangle[constant:, constant:],
        scales=scales[signal],
        errors=np.where(coarse[signal], floors, rounding),
        floors=floors,
        samples=len(times),
        weight=weight,
        bound=bound,
        means=means,
        rounding=np.where(np.array(excused)[signal], floors, rounding),
        steady=None if levelling is None else compressed(levelling)[constant:, constant:],
        discounted=discounts is not None,
    )


def _levelling(design: Design, recording: Recording, times: Rows) -> Array | None:
    """Weights that bring all windows to one size, if the outputs grow by orders of magnitude while inputs act."""
    outputs, weights, ends = len(design.outputs), np.ones(len(times)), times[:, 0]
    driven = (recording.values[ends, outputs:] != recording.values[ends - 1, outputs:]).any(axis=1)
    for column in recording.values.T[:outputs]:
        sizes, level = np.zeros(len(ends)), column[ends] if design.offset else 0
        for delay in range(design.lag + 1):
            np.maximum(sizes, np.abs(column[ends - delay] - level), out=sizes)
        ranked = np.sort(sizes[driven & (sizes > 0)])
        if len(ranked) and sizes.max() > _GROWTH * ranked[len(ranked) // 10]:
            small = ranked[min(len(ranked) // 4, _unknowns(design))]
            weights = np.minimum(weights, small / np.maximum(sizes, small))
    return weights if weights.min() < 1 else None


def _discounts(design: Design, recording: Recording, steps: list[Array], times: Rows) -> Array | None:
    """Weights up to 1 that keep the rounding of large rows from swamping the small ones, if it would."""
    if design.noise.relative or design.noise.phi is not None:
        return None
    enters, weights = design.noise.directions(len(design.outputs)), np.ones(len(times))
    energies = np.diag(enters @ design.noise.bound(enters.T @ enters, len(times)) @ enters.T)
    for column, step, energy in zip(recording.values.T, steps, energies, strict=False):
        errors = np.maximum(step, ARITHMETIC * np.abs(column))[times - np.arange(design.lag + 1)].max(axis=1)
        ranked = np.sort(errors[errors > 0])
        if len(ranked):
            fine = ranked[min(len(ranked) // 4, _unknowns(design))]
            full = max(_ALIKE * fine, _QUIET * np.sqrt(energy / len(times)))
            weights = np.minimum(weights, full / np.maximum(errors, full))
    return weights if weights.min() < 1 else None


def _unknowns(design: Design) -> int:
    return len(design.columns) * (design.lag + 1)


def _check_samples(design: Design, values: Array, windows: int) -> None:
    needed = values.shape[1] * (design.lag + 1) + design.lag + (design.offset == "mean")
    if len(values) < needed:
        raise InputError(
            f"the recording has {len(values)} rows, but {values.shape[1]} signals at lag {design.lag} need at least "
            f"{needed} (assumption 3, more samples than unknowns). Record more samples, or shorten the lag."
        )
    if windows < needed - design.lag:
        raise InputError(
            f"joins, gaps and missing values leave {windows} windows of {design.lag + 1} rows, but the fit needs "
            f"{needed - design.lag} (assumption 3, more samples than unknowns). Record more, or shorten the lag."
        )
    if values.shape[1] * design.lag > _WIDEST:
        raise InputError(
            f"{values.shape[1]} signals at lag {design.lag} make more than {_WIDEST} states, far beyond what a "
            "synthesis can solve. Shorten the lag, and sample more slowly if the plant's memory is that long."
        )
    for name, samples in zip(design.columns, values.T, strict=True):
        if samples.min() == samples.max():
            if name in design.outputs:
                raise InputError(
                    f"the output {name} never changes (assumption 2, independent outputs). "
                    "Check its column and its sensor, or remove it from outputs."
                )
            raise InputError(
                f"{name} never changes, so it does not excite the plant (assumption 3, persistent excitation). "
                f"Record again while varying {name}, or remove it from the design."
            )
        if not 1e-100 < np.abs(samples).max() < 1e100:
            raise InputError(f"{name} has the size {np.abs(samples).max():.3g}. Use units that bring it nearer to 1.")
