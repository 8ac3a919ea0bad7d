"""The data matrix H of an ARX regression: block Hankel in the signals, scaled, and compressed by QR factorisation.

A *regression row* holds lag + 1 consecutive samples of every signal. The factor R of H = Q R is accumulated over chunks
of rows. It holds all that least squares needs, so H is formed whole only under a general noise bound Φ.
"""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from lmigen.base.arrays import Array
from lmigen.base.errors import InputError
from lmigen.control.design.phi import read_phi
from lmigen.control.design.signals import Sample
from lmigen.control.identification.models import Structure, check_variation
from lmigen.control.identification.precision import (
    ARITHMETIC_RTOL,
    MAX_QUANTISATION_RTOL,
    is_multilevel,
    rounding_bounds,
)
from lmigen.control.recordings.recording import Recording, Rows

from .row_weights import levelling_weights, rounding_weights

# A combination of signals counts as zero when it is within this many times their rounding errors.
RANK_SAFETY_FACTOR = 2.0
_CHUNK_ROWS = 16384  # rows in memory at once
_MAX_PAST_LENGTH = 2000  # states; a longer past would exhaust the memory before any solver refused it


@dataclass(frozen=True, eq=False)
class DataMatrix:
    """The matrix H with the row (χ(t), u(t), w(t), y(t)) for each t, where χ holds the past `lag` samples.

    Attributes
    ----------
    entries
        What each column of H holds. The first `past` are χ, and the first `regressors` are all but y(t).
    R
        A square R with ‖R v‖ = rms(H v) for every v, once each column of H is divided by its scale.
    scales, errors
        Each column's root mean square, and its rounding error as a fraction of that.
    arithmetic_errors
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
    R_levelled
        None, unless the outputs grow by orders of magnitude. Then it is `R` for rows scaled to one size.
    downweighted
        Whether rows with coarse rounding have a weight below 1. The noise bound holds for those rows all the more.
    """

    entries: tuple[Sample, ...]
    past: int
    regressors: int
    R: Array
    scales: Array
    errors: Array
    arithmetic_errors: Array
    samples: int
    weight: float
    bound: Array | None
    means: Array
    rounding: Array
    R_levelled: Array | None = None
    downweighted: bool = False

    def rounding_ratio(self, combinations: Array, allowance: Array | None = None) -> float:
        """Return the largest ratio of a combination's rms to its rounding, over these columns' span.

        Above 1, some combination is not zero. With an `allowance` F, combination v may have the size ‖F v‖ besides.
        """
        if not combinations.shape[1]:
            return 0.0
        allowed = RANK_SAFETY_FACTOR * self.errors[:, None] * combinations
        root = qr_factor(allowed if allowance is None else np.vstack([allowance, allowed]))
        return float(np.linalg.norm(np.linalg.solve(root.T, (self.R @ combinations).T), 2))


def qr_factor(matrix: Array) -> Array:
    """Return R of the matrix's QR factorisation."""
    return np.asarray(np.linalg.qr(matrix, mode="r"))


def build_data_matrix(structure: Structure, recording: Recording, rows: Rows | None = None) -> DataMatrix:
    """Build the data matrix from the regression rows that end at `rows`, by default all.

    Time and memory are linear in their number.
    """
    names, lag = structure.names, structure.lag
    times = (recording.rows(lag) if rows is None else rows)[:, None]
    complete = ~np.isnan(recording.values).any(axis=1)
    values = recording.values if complete.all() else recording.values[complete]
    _check_samples(structure, values, len(times))
    entries, past = _column_layout(structure)
    signal = [names.index(entry.name) for entry in entries]

    delays, outputs = np.array([entry.delay for entry in entries]), len(structure.outputs)
    constant = int(structure.constant)

    steps = [rounding_bounds(column) for column in recording.values.T]
    levelling = levelling_weights(structure, recording, times)
    downweights = None if levelling is None else rounding_weights(structure, recording, steps, times)
    weights = np.ones(len(times)) if downweights is None else downweights
    offsets, scales = _means_and_scales(structure, values, recording, times, downweights)
    scaled = recording.values - offsets
    scaled /= scales

    def block(ends: Rows) -> Array:
        return np.hstack([np.ones((len(ends), constant)), scaled[ends - delays, signal]])

    def compressed(factors: Array) -> Array:
        R = np.zeros((0, constant + len(entries)))
        for start in range(0, len(times), _CHUNK_ROWS):
            part = slice(start, start + _CHUNK_ROWS)
            R = qr_factor(np.vstack([R, factors[part, None] * block(times[part])]))
        return np.asarray(R / np.linalg.norm(factors))

    if structure.noise.phi is None:
        R, weight, bound = compressed(weights), float(weights @ weights), None
    else:
        enters = structure.noise.directions(outputs)
        phi = read_phi(Path(structure.noise.phi), enters.shape[1], len(times))
        H = block(times)
        H[:, -outputs:] -= (enters @ phi.centre).T / scales[:outputs]
        weight, bound = float(np.sum(phi.factor**2)), phi.bound
        R = qr_factor(phi.factor.T @ H) / np.sqrt(weight)
        # The factor stretches no error by more than its norm, which these two norms bound.
        weights *= np.sqrt(np.linalg.norm(phi.factor, 1) * np.linalg.norm(phi.factor, np.inf))
    # The constant leads the QR factorisation, so the first row holds the regression on it, and the rest is free of it.
    means = offsets[signal] + (scales[signal] * R[0, 1:] / R[0, 0] if constant else 0)

    arithmetic_errors = ARITHMETIC_RTOL * np.hypot(1, offsets / scales)[signal]
    norms = [np.linalg.norm(weights * steps[j][times[:, 0] - k]) for j, k in zip(signal, delays, strict=True)]
    rounding = np.maximum(arithmetic_errors, np.array(norms) / np.sqrt(weight) / scales[signal])
    coarse, exempt = _coarse_signals(structure, values, steps)
    return DataMatrix(
        entries=entries,
        past=past,
        regressors=len(entries) - outputs,
        R=R[constant:, constant:],
        scales=scales[signal],
        errors=np.where(coarse[signal], arithmetic_errors, rounding),
        arithmetic_errors=arithmetic_errors,
        samples=len(times),
        weight=weight,
        bound=bound,
        means=means,
        rounding=np.where(exempt[signal], arithmetic_errors, rounding),
        R_levelled=None if levelling is None else compressed(levelling)[constant:, constant:],
        downweighted=downweights is not None,
    )


def _column_layout(structure: Structure) -> tuple[tuple[Sample, ...], int]:
    """Return what each column of H holds, and the length of the past χ, which comes first."""
    roles = (structure.outputs, structure.controls, structure.disturbances)
    past = [Sample(name, delay) for role in roles for delay in range(1, structure.lag + 1) for name in role]
    present = [Sample(name, 0) for name in (*structure.controls, *structure.disturbances, *structure.outputs)]
    return (*past, *present), len(past)


def _means_and_scales(
    structure: Structure, values: Array, recording: Recording, times: Rows, weights: Array | None
) -> tuple[Array, Array]:
    """Return each signal's mean (0 without a constant) and its rms about that, over complete rows."""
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
    """Mark the signals too coarse to decide a rank by, and those whose steps the set need not cover."""
    coarse = [
        np.sqrt(np.mean(h**2)) > MAX_QUANTISATION_RTOL * column.std() for h, column in zip(steps, values.T, strict=True)
    ]
    # A bound that is measured from the residual has measured coarse steps with it.
    exempt = [
        coarse[j] and (structure.noise.relative or (j >= len(structure.outputs) and is_multilevel(column)))
        for j, column in enumerate(values.T)
    ]
    return np.array(coarse), np.array(exempt)


def _check_samples(structure: Structure, values: Array, regression_rows: int) -> None:
    needed = values.shape[1] * (structure.lag + 1) + structure.lag + int(structure.constant)
    if len(values) < needed:
        raise InputError(
            f"the recording has {len(values)} rows, but {values.shape[1]} signals at lag {structure.lag} need at least "
            f"{needed} (assumption 3, more samples than unknowns). Record more samples, or shorten the lag."
        )
    if regression_rows < needed - structure.lag:
        raise InputError(
            f"joins, gaps and missing values leave {regression_rows} regression rows of {structure.lag + 1} samples, "
            f"but the fit needs {needed - structure.lag} (assumption 3, more samples than unknowns). "
            "Record more, or shorten the lag."
        )
    if values.shape[1] * structure.lag > _MAX_PAST_LENGTH:
        raise InputError(
            f"{values.shape[1]} signals at lag {structure.lag} make more than {_MAX_PAST_LENGTH} states, far beyond "
            "what a synthesis can solve. Shorten the lag, and sample more slowly if the plant's memory is that long."
        )
    check_variation(structure, values)
