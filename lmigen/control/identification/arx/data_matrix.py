"""A recording cut into windows of lag + 1 samples, scaled, and compressed to a small triangle."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from lmigen.base.arrays import Array
from lmigen.base.errors import InputError
from lmigen.control.design.phi import read_phi
from lmigen.control.design.signals import Sample
from lmigen.control.identification.models import Structure, check_variation
from lmigen.control.identification.precision import ARITHMETIC, COARSEST, are_levels, half_steps
from lmigen.control.recordings.recording import Recording, Rows

from .row_weights import discount_weights, levelling_weights

# A combination of signals counts as zero when it is within this many times their rounding errors.
SAFETY = 2.0
_CHUNK = 16384  # rows in memory at once
_WIDEST = 2000  # states; a longer past would exhaust the memory before any solver refused it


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


def cut_windows(structure: Structure, recording: Recording, rows: Rows | None = None) -> Windows:
    """The windows that end at these rows; by default all. Time and memory are linear in their number."""
    names, lag = structure.names, structure.lag
    times = (recording.rows(lag) if rows is None else rows)[:, None]
    complete = ~np.isnan(recording.values).any(axis=1)
    values = recording.values if complete.all() else recording.values[complete]
    _check_samples(structure, values, len(times))
    roles = (structure.outputs, structure.controls, structure.disturbances)
    past = [Sample(name, delay) for role in roles for delay in range(1, lag + 1) for name in role]
    entries = (*past, *(Sample(name, 0) for name in (*structure.controls, *structure.disturbances, *structure.outputs)))
    signal = [names.index(entry.name) for entry in entries]

    delays, outputs = np.array([entry.delay for entry in entries]), len(structure.outputs)
    constant = int(structure.constant)

    steps = [half_steps(column) for column in recording.values.T]
    levelling = levelling_weights(structure, recording, times)
    discounts = None if levelling is None else discount_weights(structure, recording, steps, times)
    weights = np.ones(len(times)) if discounts is None else discounts
    offsets, scales = _levels(structure, values, recording, times, discounts)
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

    if structure.noise.phi is None:
        triangle, weight, bound = compressed(weights), float(weights @ weights), None
    else:
        enters = structure.noise.directions(outputs)
        phi = read_phi(Path(structure.noise.phi), enters.shape[1], len(times))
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
    coarse, excused = _coarse_signals(structure, values, steps)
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
        rounding=np.where(excused[signal], floors, rounding),
        steady=None if levelling is None else compressed(levelling)[constant:, constant:],
        discounted=discounts is not None,
    )


def _levels(
    structure: Structure, values: Array, recording: Recording, times: Rows, weights: Array | None
) -> tuple[Array, Array]:
    """Each signal's mean, or zero without a constant, and its rms about that. `values` are the complete rows."""
    if weights is None:
        offsets = structure.constant * values.mean(axis=0)
        return offsets, np.sqrt(np.mean((values - offsets) ** 2, axis=0))
    ends = recording.values[times[:, 0]]
    offsets = structure.constant * np.average(ends, axis=0, weights=weights**2)
    scales = np.sqrt(np.average((ends - offsets) ** 2, axis=0, weights=weights**2))
    return offsets, np.where(scales > 0, scales, values.std(axis=0))


def _coarse_signals(
    structure: Structure, values: Array, steps: list[Array]
) -> tuple[NDArray[np.bool_], NDArray[np.bool_]]:
    """Which signals have steps too coarse to decide a rank by, and for which of those the set need not cover them."""
    coarse = [np.sqrt(np.mean(h**2)) > COARSEST * column.std() for h, column in zip(steps, values.T, strict=True)]
    # A bound that is measured from the residual has measured coarse steps with it.
    excused = [
        coarse[j] and (structure.noise.relative or (j >= len(structure.outputs) and are_levels(column)))
        for j, column in enumerate(values.T)
    ]
    return np.array(coarse), np.array(excused)


def _check_samples(structure: Structure, values: Array, windows: int) -> None:
    needed = values.shape[1] * (structure.lag + 1) + structure.lag + structure.constant
    if len(values) < needed:
        raise InputError(
            f"the recording has {len(values)} rows, but {values.shape[1]} signals at lag {structure.lag} need at least "
            f"{needed} (assumption 3, more samples than unknowns). Record more samples, or shorten the lag."
        )
    if windows < needed - structure.lag:
        raise InputError(
            f"joins, gaps and missing values leave {windows} windows of {structure.lag + 1} rows, but the fit needs "
            f"{needed - structure.lag} (assumption 3, more samples than unknowns). Record more, or shorten the lag."
        )
    if values.shape[1] * structure.lag > _WIDEST:
        raise InputError(
            f"{values.shape[1]} signals at lag {structure.lag} make more than {_WIDEST} states, far beyond what a "
            "synthesis can solve. Shorten the lag, and sample more slowly if the plant's memory is that long."
        )
    check_variation(structure, values)
