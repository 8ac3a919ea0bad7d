"""One output's prediction errors, and their derivatives.

With the equation's error w = F y - Σ B u - constant, the prediction error is e = D w / M, where M = C for ARMAX and
M = C F otherwise. Each unbroken stretch of the recording starts from an unknown state, which adds a free response of
1/M. That response, the constant and B enter linearly, as does F for ARMAX, so they are solved for at every point.

Filtering a delayed signal and delaying a filtered one differ only by such a free response. So each signal is filtered
once, and every column of the regression is a slice. Time and memory are linear in the rows.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg.lapack import dgeqrf, dtrtrs

from lmigen.base.arrays import Array
from lmigen.control.design.model import ARMAX, Model
from lmigen.control.identification.models import Structure
from lmigen.control.identification.precision import ARITHMETIC, NONZERO
from lmigen.control.recordings.recording import Recording

# Added to an impulse, it keeps the response from decaying into subnormal numbers, which are a hundred times slower.
_FLOOR = 1e-100
_PIVOT = 1e-6  # a triangle whose pivots are all above this share of their columns is solved by substitution
ONE = np.ones(1)


@dataclass(frozen=True, eq=False)
class Log:
    """One output and the inputs, each less its mean and over its scale.

    A stretch has a row for the output, one for each input, and a row of ones. `starts` are their first rows in the
    recording.
    """

    stretches: tuple[Array, ...]
    starts: tuple[int, ...]
    inputs: tuple[str, ...]
    constant: bool
    means: Array
    scales: Array

    @classmethod
    def of(cls, recording: Recording, structure: Structure, output: str) -> "Log":
        inputs = (*structure.controls, *structure.disturbances)
        values = recording.values[:, [recording.names.index(name) for name in (output, *inputs)]]
        complete = values[recording.rows(0)]
        means = structure.constant * complete.mean(axis=0)
        scales = np.sqrt(np.mean((complete - means) ** 2, axis=0))
        signals, spans = np.vstack([((values - means) / scales).T, np.ones(len(values))]), recording.stretches()
        stretches = tuple(np.ascontiguousarray(signals[:, span]) for span in spans)
        return cls(stretches, tuple(span.start for span in spans), inputs, structure.constant, means, scales)

    @property
    def rows(self) -> int:
        return sum(stretch.shape[1] for stretch in self.stretches)

    def between(self, first: int, end: int) -> "Log":
        """The part from one row of the recording up to another."""
        parts = [
            (max(start, first), stretch[:, max(first - start, 0) : max(end - start, 0)])
            for start, stretch in zip(self.starts, self.stretches, strict=True)
        ]
        return self._only([(start, stretch) for start, stretch in parts if stretch.size])

    def without_first(self, rows: int) -> "Log":
        """Without so many rows, if any, at the start of each stretch."""
        rows, pairs = max(rows, 0), zip(self.starts, self.stretches, strict=True)
        return self._only([(start + rows, stretch[:, rows:]) for start, stretch in pairs if stretch.shape[1] > rows])

    def usable(self, model: Model) -> "Log":
        """Without the stretches that the model's past and its unknown state would use up."""
        least = model.lag + model.states
        if all(stretch.shape[1] > least for stretch in self.stretches):
            return self
        return self._only([pair for pair in zip(self.starts, self.stretches, strict=True) if pair[1].shape[1] > least])

    def longest(self, count: int, rows: int) -> "Log":
        """At most so many stretches, the longest first, and at most so many rows."""
        parts = []
        for start, stretch in sorted(zip(self.starts, self.stretches, strict=True), key=lambda p: -p[1].size)[:count]:
            if rows > 0:
                parts.append((start, stretch[:, :rows]))
            rows -= stretch.shape[1]
        return self._only(parts)

    def freedom(self, model: Model) -> int:
        """The prediction errors that there are, less everything that is fitted."""
        left = sum(max(stretch.shape[1] - model.lag - model.states, 0) for stretch in self.stretches)
        return left - model.coefficients - model.noise_poles - model.noise_zeros - self.constant

    def _only(self, parts: list[tuple[int, Array]]) -> "Log":
        return replace(self, starts=tuple(start for start, _ in parts), stretches=tuple(part for _, part in parts))


def filtered(num: Array, den: Array, signals: Array) -> Array:
    """Each row through num/den, from rest."""
    from scipy.signal import lfilter  # it takes a second to load, and the paper's model has no use for it

    if len(den) == 1 and len(num) == 1:
        return signals
    # A denominator of one entry would take scipy's slow path.
    return lfilter(num, den if len(den) > 1 else [1.0, 0.0], signals)


class Predictor:
    """The best predictor with these F, C and D. For ARMAX, F is solved for too.

    With a `prefilter`, F is solved for with that in its place in M, which is a round of Steiglitz and McBride.

    Attributes
    ----------
    B, constant
        The coefficients of every path in turn, and the equation's constant.
    errors, energy
        The prediction errors of each stretch from its row `model.lag` on, and the sum of their squares.
    """

    def __init__(self, log: Log, model: Model, F: Array, C: Array, D: Array, prefilter: Array | None = None) -> None:
        self.log, self.model, self.C, self.D = log, model, C, D
        self._solves_F = model.kind == ARMAX or prefilter is not None
        self._M = C if model.kind == ARMAX else np.convolve(C, F if prefilter is None else prefilter)
        self._free = max(len(self._M), len(D)) - 1
        self._signals = [filtered(D, self._M, stretch) for stretch in log.stretches]
        self._columns = [self._regression(signals, F) for signals in self._signals]
        triangles = [_triangle(columns) for columns in self._columns]
        R = self._joined(triangles)
        solved = _solve(R[:-1, :-1], R[:-1, -1])
        first, last = int(log.constant), log.constant + model.coefficients - model.poles
        self.constant, self.B = float(solved[:first].sum()), solved[first:last]
        self.F = np.concatenate([ONE, solved[last:]]) if self._solves_F else F
        weights, free = np.append(-solved, 1), self._free
        self.errors = [
            np.append(_solve(R[:free, :free], -R[:free, free:] @ weights), weights) @ columns
            for R, columns in zip(triangles, self._columns, strict=True)
        ]
        self.energy = max(sum(float(errors @ errors) for errors in self.errors), ARITHMETIC**2)

    def linearised(self) -> Array:
        """R of the QR factorisation of (J, e), where J is minus the errors' derivative in (constant, B, F, C, D)."""
        parts = zip(self.log.stretches, self._signals, self._columns, self.errors, strict=True)
        return self._joined(
            [
                _triangle(np.vstack([columns[:-1], *self._slopes(stretch, signals[0], errors), errors]))
                for stretch, signals, columns, errors in parts
            ]
        )

    def _regression(self, signals: Array, F: Array) -> Array:
        """Rows for the free responses, the constant, B and perhaps F, and last the row that they are to explain."""
        model, lag, end = self.model, self.model.lag, signals.shape[1]
        impulse = np.full(end - lag, _FLOOR)
        impulse[0] = 1
        rows = _delayed(filtered(ONE, self._M, impulse), range(self._free)) if self._free else []
        rows += [signals[-1, lag:]] * self.log.constant
        rows += self._inputs(signals)
        if self._solves_F:
            return np.array(
                [*rows, *(-signals[0, lag - k : end - k] for k in range(1, model.poles + 1)), signals[0, lag:]]
            )
        return np.array([*rows, np.convolve(signals[0], F)[lag:end]])

    def _inputs(self, signals: Array) -> list[Array]:
        lag, end = self.model.lag, signals.shape[1]
        return [
            signals[1 + self.log.inputs.index(path.source), lag - delay : end - delay]
            for path in self.model.paths
            for delay in path.delays
        ]

    def _slopes(self, stretch: Array, output: Array, errors: Array) -> list[Array]:
        """The rows of J for the coefficients that do not enter linearly."""
        model, lag, end = self.model, self.model.lag, len(output)
        rows = []
        if not self._solves_F:
            through = _delayed(filtered(ONE, self.F, errors), range(1, model.poles + 1))
            rows += [row - output[lag - k : end - k] for k, row in enumerate(through, 1)]
        if model.noise_zeros:
            rows += _delayed(filtered(ONE, self.C, errors), range(1, model.noise_zeros + 1))
        if model.noise_poles:
            w = np.convolve(stretch[0], self.F)[lag:end] - self.B @ np.array(self._inputs(stretch)) - self.constant
            rows += _delayed(filtered(ONE, self._M, -w), range(1, model.noise_poles + 1))
        return rows

    def _joined(self, triangles: list[Array]) -> Array:
        """One triangle for all the stretches, each with its own free response projected out."""
        parts = [R[self._free :, self._free :] for R in triangles]
        return parts[0] if len(parts) == 1 else _triangle(np.vstack(parts).T)


def _delayed(signal: Array, delays: range) -> list[Array]:
    padded = np.concatenate([np.zeros(delays.stop), signal])
    return [padded[delays.stop - delay : len(padded) - delay] for delay in delays]


def _triangle(rows: Array) -> Array:
    """The square R of the matrix that has these rows as its columns."""
    top = dgeqrf(rows.T)[0][: len(rows)]
    R = np.zeros((len(rows), len(rows)))
    R[: len(top)] = np.triu(top)
    return R


def _solve(R: Array, target: Array) -> Array:
    """Least squares that leaves alone the directions which only rounding would fix."""
    if not len(R):
        return np.zeros(0)
    sizes = np.sqrt((R * R).sum(axis=0)) + NONZERO
    if (np.abs(R.diagonal()) > _PIVOT * sizes).all():
        return dtrtrs(R, target)[0]
    return np.linalg.lstsq(R / sizes, target, rcond=ARITHMETIC)[0] / sizes
