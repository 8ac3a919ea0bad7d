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
from .precision import ARITHMETIC, rounding_error

# A combination of signals counts as zero when it is within this many times their rounding errors.
SAFETY = 2.0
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
        N and None, unless the noise has a Φ. Then H is shifted and weighted by it, and these are the total weight
        of the rows and the bound on the weighted energy.
    means
        What was subtracted from each column, in the user's units. Under `offset` it is the column's own weighted
        mean, which is the same as fitting a constant and projecting it out. Otherwise it is zero.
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

    offsets = values.mean(axis=0) if design.offset == "mean" else np.zeros(len(names))
    scales = np.sqrt(np.mean((values - offsets) ** 2, axis=0))
    scaled = recording.values - offsets
    scaled /= scales
    floors = ARITHMETIC * np.hypot(1, offsets / scales)
    errors = np.maximum(floors, [rounding_error(column) for column in values.T] / scales)

    delays = np.array([entry.delay for entry in entries])
    outputs = len(design.outputs)
    constant = int(design.offset == "mean")

    def block(ends: Rows) -> Array:
        return np.hstack([np.ones((len(ends), constant)), scaled[ends - delays, signal]])

    if design.noise.phi is None:
        triangle, weight, bound = np.zeros((0, constant + len(entries))), float(len(times)), None
        for start in range(0, len(times), _CHUNK):
            triangle = triangular(np.vstack([triangle, block(times[start : start + _CHUNK])]))
    else:
        enters = design.noise.directions(outputs)
        phi = read_phi(Path(design.noise.phi), enters.shape[1], len(times))
        H = block(times)
        H[:, -outputs:] -= (enters @ phi.centre).T / scales[:outputs]
        triangle, weight, bound = triangular(phi.factor.T @ H), float(np.sum(phi.factor**2)), phi.bound
    # The constant leads the QR factorisation, so the first row holds the regression on it, and the rest is free of it.
    means = offsets[signal] + (scales[signal] * triangle[0, 1:] / triangle[0, 0] if constant else 0)
    return Windows(
        entries=entries,
        past=len(past),
        regressors=len(entries) - outputs,
        triangle=triangle[constant:, constant:] / np.sqrt(weight),
        scales=scales[signal],
        errors=errors[signal],
        floors=floors[signal],
        samples=len(times),
        weight=weight,
        bound=bound,
        means=means,
    )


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
