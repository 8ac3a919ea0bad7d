"""The one-step predictor of one output: its prediction errors and their Jacobian.

With the equation error w = F y - Σ B u - constant, the prediction error is

    e = D w / M,        M = C for ARMAX, and M = C F otherwise.

Each unbroken segment of the recording starts from an unknown state, which adds a free response of 1/M. That response,
the constant and B enter linearly, as does F for ARMAX, so linear least squares eliminates them at every point (variable
projection). For the other parameters, at delay k:

    -∂e/∂f_k = q⁻ᵏ (e / F - D y / M)        -∂e/∂c_k = q⁻ᵏ e / C        -∂e/∂d_k = -q⁻ᵏ w / M

Filtering a delayed signal and delaying a filtered one differ only by such a free response. So each signal is filtered
once, and every column of the regression is a slice. Time and memory are linear in the rows.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg.lapack import dgeqrf, dtrtrs

from lmigen.base.arrays import Array
from lmigen.control.design.model import ARMAX, Model
from lmigen.control.identification.models import Structure
from lmigen.control.identification.precision import ARITHMETIC_RTOL, TINY
from lmigen.control.recordings.recording import Recording

# Added to an impulse, it keeps the response from decaying into subnormal numbers, which are a hundred times slower.
_IMPULSE_FLOOR = 1e-100
_PIVOT_RTOL = 1e-6  # R is solved by substitution if each pivot is above this fraction of its column
ONE = np.ones(1)


@dataclass(frozen=True, eq=False)
class OutputData:
    """The data for one output's model: that output and all inputs, each centred and scaled.

    Each of the `segments` is an unbroken part of the recording, with a row for the output, one for each input, and a
    row of ones. `starts` are their first rows in the recording.
    """

    segments: tuple[Array, ...]
    starts: tuple[int, ...]
    inputs: tuple[str, ...]
    constant: bool
    means: Array
    scales: Array

    @classmethod
    def of(cls, recording: Recording, structure: Structure, output: str) -> "OutputData":
        """Extract the data of one output. Means are subtracted only if the structure has a constant."""
        inputs = (*structure.controls, *structure.disturbances)
        values = recording.values[:, [recording.names.index(name) for name in (output, *inputs)]]
        complete = values[recording.rows(0)]
        means = structure.constant * complete.mean(axis=0)
        scales = np.sqrt(np.mean((complete - means) ** 2, axis=0))
        signals, spans = np.vstack([((values - means) / scales).T, np.ones(len(values))]), recording.segments()
        segments = tuple(np.ascontiguousarray(signals[:, span]) for span in spans)
        return cls(segments, tuple(span.start for span in spans), inputs, structure.constant, means, scales)

    @property
    def rows(self) -> int:
        """The number of samples in all segments."""
        return sum(segment.shape[1] for segment in self.segments)

    def between(self, first: int, end: int) -> "OutputData":
        """Keep the recording's rows from `first` up to `end`."""
        parts = [
            (max(start, first), segment[:, max(first - start, 0) : max(end - start, 0)])
            for start, segment in zip(self.starts, self.segments, strict=True)
        ]
        return self._with_segments([(start, segment) for start, segment in parts if segment.size])

    def without_first(self, rows: int) -> "OutputData":
        """Drop so many rows, if positive, at the start of each segment."""
        rows, pairs = max(rows, 0), zip(self.starts, self.segments, strict=True)
        return self._with_segments(
            [(start + rows, segment[:, rows:]) for start, segment in pairs if segment.shape[1] > rows]
        )

    def usable(self, model: Model) -> "OutputData":
        """Drop the segments that the model's lag and its unknown initial state would use up."""
        least = model.lag + model.states
        if all(segment.shape[1] > least for segment in self.segments):
            return self
        return self._with_segments(
            [pair for pair in zip(self.starts, self.segments, strict=True) if pair[1].shape[1] > least]
        )

    def longest(self, count: int, rows: int) -> "OutputData":
        """Keep at most `count` segments, the longest first, and at most so many rows."""
        parts = []
        for start, segment in sorted(zip(self.starts, self.segments, strict=True), key=lambda p: -p[1].size)[:count]:
            if rows > 0:
                parts.append((start, segment[:, :rows]))
            rows -= segment.shape[1]
        return self._with_segments(parts)

    def dof(self, model: Model) -> int:
        """Count the degrees of freedom: the prediction errors less all fitted parameters."""
        left = sum(max(segment.shape[1] - model.lag - model.states, 0) for segment in self.segments)
        return left - model.coefficients - model.noise_poles - model.noise_zeros - self.constant

    def _with_segments(self, parts: list[tuple[int, Array]]) -> "OutputData":
        return replace(self, starts=tuple(start for start, _ in parts), segments=tuple(part for _, part in parts))


def apply_filter(num: Array, den: Array, signals: Array) -> Array:
    """Filter each row by num/den, from rest."""
    from scipy.signal import lfilter  # it takes a second to load, and ARX has no use for it

    if len(den) == 1 and len(num) == 1:
        return signals
    # A denominator of one entry would take scipy's slow path.
    return lfilter(num, den if len(den) > 1 else [1.0, 0.0], signals)


class Predictor:
    """The predictor for given F, C and D, at the least-squares values of the linear parameters.

    For ARMAX, F is one of those. So it is with a `prefilter`, which takes F's place in M: that is one
    Steiglitz-McBride iteration.

    Attributes
    ----------
    B, constant
        The coefficients of every path in turn, and the equation's constant.
    errors, energy
        The prediction errors of each segment from its row `model.lag` on, and the sum of their squares.
    """

    def __init__(
        self, data: OutputData, model: Model, F: Array, C: Array, D: Array, prefilter: Array | None = None
    ) -> None:
        self.data, self.model, self.C, self.D = data, model, C, D
        self._solves_F = model.kind == ARMAX or prefilter is not None
        self._M = C if model.kind == ARMAX else np.convolve(C, F if prefilter is None else prefilter)
        self._free = max(len(self._M), len(D)) - 1
        self._signals = [apply_filter(D, self._M, segment) for segment in data.segments]
        self._columns = [self._regression(signals, F) for signals in self._signals]
        factors = [_qr_of_columns(columns) for columns in self._columns]
        R = self._joined(factors)
        solved = _solve_triangular(R[:-1, :-1], R[:-1, -1])
        first, last = int(data.constant), data.constant + model.coefficients - model.poles
        self.constant, self.B = float(solved[:first].sum()), solved[first:last]
        self.F = np.concatenate([ONE, solved[last:]]) if self._solves_F else F
        weights, free = np.append(-solved, 1), self._free
        self.errors = [
            np.append(_solve_triangular(R[:free, :free], -R[:free, free:] @ weights), weights) @ columns
            for R, columns in zip(factors, self._columns, strict=True)
        ]
        self.energy = max(sum(float(errors @ errors) for errors in self.errors), ARITHMETIC_RTOL**2)

    def linearised(self) -> Array:
        """Return R of the QR factorisation of (J, e), where J = -∂e/∂(constant, B, F, C, D)."""
        parts = zip(self.data.segments, self._signals, self._columns, self.errors, strict=True)
        return self._joined(
            [
                _qr_of_columns(np.vstack([columns[:-1], *self._jacobian_rows(segment, signals[0], errors), errors]))
                for segment, signals, columns, errors in parts
            ]
        )

    def _regression(self, signals: Array, F: Array) -> Array:
        """Stack the regressors of the free responses, the constant, B and perhaps F, and last the target."""
        model, lag, end = self.model, self.model.lag, signals.shape[1]
        impulse = np.full(end - lag, _IMPULSE_FLOOR)
        impulse[0] = 1
        rows = _delayed(apply_filter(ONE, self._M, impulse), range(self._free)) if self._free else []
        if self.data.constant:
            rows.append(signals[-1, lag:])
        rows += self._inputs(signals)
        if self._solves_F:
            return np.array(
                [*rows, *(-signals[0, lag - k : end - k] for k in range(1, model.poles + 1)), signals[0, lag:]]
            )
        return np.array([*rows, np.convolve(signals[0], F)[lag:end]])

    def _inputs(self, signals: Array) -> list[Array]:
        lag, end = self.model.lag, signals.shape[1]
        return [
            signals[1 + self.data.inputs.index(path.source), lag - delay : end - delay]
            for path in self.model.paths
            for delay in path.delays
        ]

    def _jacobian_rows(self, segment: Array, output: Array, errors: Array) -> list[Array]:
        """Compute the columns of J, as rows, for the parameters that do not enter linearly."""
        model, lag, end = self.model, self.model.lag, len(output)
        rows = []
        if not self._solves_F:
            through = _delayed(apply_filter(ONE, self.F, errors), range(1, model.poles + 1))
            rows += [row - output[lag - k : end - k] for k, row in enumerate(through, 1)]
        if model.noise_zeros:
            rows += _delayed(apply_filter(ONE, self.C, errors), range(1, model.noise_zeros + 1))
        if model.noise_poles:
            w = np.convolve(segment[0], self.F)[lag:end] - self.B @ np.array(self._inputs(segment)) - self.constant
            rows += _delayed(apply_filter(ONE, self._M, -w), range(1, model.noise_poles + 1))
        return rows

    def _joined(self, factors: list[Array]) -> Array:
        """Merge the segments' triangular factors, each with its own free response projected out."""
        parts = [R[self._free :, self._free :] for R in factors]
        return parts[0] if len(parts) == 1 else _qr_of_columns(np.vstack(parts).T)


def _delayed(signal: Array, delays: range) -> list[Array]:
    padded = np.concatenate([np.zeros(delays.stop), signal])
    return [padded[delays.stop - delay : len(padded) - delay] for delay in delays]


def _qr_of_columns(rows: Array) -> Array:
    """Return the square factor R of the matrix that has these rows as its columns."""
    top = dgeqrf(rows.T)[0][: len(rows)]
    R = np.zeros((len(rows), len(rows)))
    R[: len(top)] = np.triu(top)
    return R


def _solve_triangular(R: Array, target: Array) -> Array:
    """Solve R x = target, by minimum-norm least squares if R is numerically singular."""
    if not len(R):
        return np.zeros(0)
    sizes = np.sqrt((R * R).sum(axis=0)) + TINY
    if (np.abs(R.diagonal()) > _PIVOT_RTOL * sizes).all():
        return dtrtrs(R, target)[0]
    return np.linalg.lstsq(R / sizes, target, rcond=ARITHMETIC_RTOL)[0] / sizes
