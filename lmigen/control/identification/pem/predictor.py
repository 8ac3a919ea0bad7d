"""The one-step predictor of one output: its prediction errors and their Jacobian.

The polynomials F, B, C and D are those of the package's docstring: the plant is B/F, and C and D model the noise.
With the equation error w = F y - Σ B u - constant, the prediction error is

    e = D w / M,        M = C for ARMAX, and M = C F otherwise.

Each unbroken segment of the recording starts from an unknown state, which adds a free response of 1/M. That response,
the constant and B enter linearly, as does F for ARMAX, so linear least squares eliminates them at every point (variable
projection). For the other parameters, at delay k:

    -∂e/∂f_k = q⁻ᵏ (e / F - D y / M)        -∂e/∂c_k = q⁻ᵏ e / C        -∂e/∂d_k = -q⁻ᵏ w / M

Filtering a delayed signal and delaying a filtered one differ only by such a free response. So each signal is filtered
once, and every column of the regression is a slice. Time and memory are linear in the rows.

A plant at rest before the first row has no free response, and its inputs' past is known, so every row is predicted.
With u counted from its value at rest, and the output's level y₀ in the constant's place,

    e = D/C (y - y₀ - Σ B/F u),        -∂e/∂f_k = -q⁻ᵏ D Σ B u / (C F²).

A load step adds to w a step and as many impulses as F has poles. They span its response at the plant's input and at its
output, and enter linearly. An integrator is a fixed factor 1 - q⁻¹ of F.
"""

from dataclasses import dataclass

import numpy as np
from scipy.linalg.lapack import dgeqrf, dtrtrs

from lmigen.base.arrays import Array
from lmigen.control.design.model import ARMAX, Model
from lmigen.control.identification.precision import ARITHMETIC_RTOL, TINY

from .output_data import OutputData

# Added to an impulse, it keeps the response from decaying into subnormal numbers, which are a hundred times slower.
_IMPULSE_FLOOR = 1e-100
_PIVOT_RTOL = 1e-6  # R is solved by substitution if each pivot is above this fraction of its column
ONE = np.ones(1)


def apply_filter(num: Array, den: Array, signals: Array) -> Array:
    """Filter each row by num/den, from rest."""
    from scipy.signal import lfilter  # it takes a second to load, and ARX has no use for it

    if len(den) == 1 and len(num) == 1:
        return signals
    # A denominator of one entry would take scipy's slow path.
    return lfilter(num, den if len(den) > 1 else [1.0, 0.0], signals)


def with_integrator(model: Model, polynomial: Array) -> Array:
    """Multiply by 1 - q⁻¹ if the model integrates."""
    return np.convolve(polynomial, [1, -1]) if model.integrating else polynomial


@dataclass(frozen=True, eq=False)
class _Segment:
    """A segment's signals before and after the filter D/M, and its regression.

    The regression has a row for each regressor, and last the target. The first `free` rows span the free response.
    """

    raw: Array
    filtered: Array
    regression: Array
    free: int
    at_rest: bool


class Predictor:
    """The predictor for given F, C and D, at the least-squares values of the linear parameters.

    For ARMAX, F is one of those. So it is with a `prefilter`, which takes F's place in M: that is one
    Steiglitz-McBride iteration. F leaves out the integrator of a model that has one.

    Attributes
    ----------
    B
        The coefficients of every path in turn.
    errors, energy
        The prediction errors of each segment from its first predicted row on, and the sum of their squares.
    M
        The denominator of the predictor.
    """

    def __init__(
        self, data: OutputData, model: Model, F: Array, C: Array, D: Array, prefilter: Array | None = None
    ) -> None:
        self.data, self.model, self.C, self.D = data, model, C, D
        self._solves_F = model.kind == ARMAX or prefilter is not None
        self._plant_filter = ONE
        if model.kind != ARMAX:
            self._plant_filter = with_integrator(model, F if prefilter is None else prefilter)
        self.M = np.convolve(C, self._plant_filter)
        self._lag, self._load_rows = model.lag, data.load_steps(model)
        self._levels = data.rest_levels(model) if data.begins_at_rest(model) else None
        self._segments = [self._segment(start, part, F) for start, part in zip(data.starts, data.segments, strict=True)]
        factors = [_qr_of_columns(segment.regression) for segment in self._segments]
        R = self._joined(factors)
        self._solved = _solve_triangular(R[:-1, :-1], R[:-1, -1])
        self._first = data.nuisance_count(model)
        last = self._first + model.coefficients - model.poles
        self.B = self._solved[self._first : last]
        self.F = np.concatenate([ONE, self._solved[last:]]) if self._solves_F else F
        weights = np.append(-self._solved, 1)
        self.errors = []
        for R, segment in zip(factors, self._segments, strict=True):
            state = _solve_triangular(R[: segment.free, : segment.free], -R[: segment.free, segment.free :] @ weights)
            self.errors.append(np.append(state, weights) @ segment.regression)
        self.energy = max(sum(float(errors @ errors) for errors in self.errors), ARITHMETIC_RTOL**2)

    @property
    def loads(self) -> Array:
        """For each load step, a row with the size of its step in the equation, and then those of its impulses."""
        return self._solved[int(self.data.constant) : self._first].reshape(-1, self.model.order + 1)

    @property
    def constant(self) -> float:
        """The equation's constant after the last load step."""
        constant = float(self._solved[0]) if self.data.constant else 0.0
        if self._levels is not None:
            levels = dict(zip(self.data.inputs, self._levels[1:-1], strict=True))
            inputs = [levels[path.source] for path in self.model.paths for _ in path.delays]
            constant *= self._plant_filter.sum()
            constant += with_integrator(self.model, self.F).sum() * self._levels[0] - self.B @ inputs
        return float(constant + self.loads[:, 0].sum())

    def jacobians(self) -> list[Array]:
        """Return, for each segment, the columns of J = -∂e/∂(initial state, constant, loads, B, F, C, D) and then e."""
        return [
            np.vstack([segment.regression[:-1], *self._nonlinear_rows(segment, errors), errors])
            for segment, errors in zip(self._segments, self.errors, strict=True)
        ]

    def linearised(self) -> Array:
        """Return R of the QR factorisation of (J, e), with the initial states projected out."""
        return self._joined([_qr_of_columns(columns) for columns in self.jacobians()])

    def _segment(self, start: int, signals: Array, F: Array) -> _Segment:
        """Append the load steps to a segment's signals, prepend its past if it was at rest, and filter them."""
        at_rest = self.data.at_rest(self.model, start)
        if self._levels is not None:
            signals = signals - self._levels[:, None]
        if self._load_rows:
            signals = np.vstack([signals, start + np.arange(signals.shape[1]) >= np.array(self._load_rows)[:, None]])
        if at_rest:
            signals = np.hstack([np.zeros((len(signals), self._lag)), signals])
        filtered = apply_filter(self.D, self.M, signals)
        free_denominator = self.C if at_rest else self.M  # at rest, only the noise filter's state is unknown
        free = self.data.unknown_states(self.model, start)
        impulse = np.full(signals.shape[1] - self._lag, _IMPULSE_FLOOR)
        impulse[0] = 1
        responses = _delayed(apply_filter(ONE, free_denominator, impulse), range(free)) if free else []
        return _Segment(signals, filtered, np.array([*responses, *self._equation(filtered, F)]), free, at_rest)

    def _equation(self, signals: Array, F: Array) -> list[Array]:
        """List the regressors of the constant, the loads, B and perhaps F, and last the target."""
        model, lag, end = self.model, self._lag, signals.shape[1]
        ones, *steps = signals[1 + len(self.data.inputs) :]
        rows = []
        if self.data.constant:
            rows.append(ones[lag:] if self._levels is None else np.convolve(ones, self._plant_filter)[lag:end])
        for step in steps:
            impulse = np.diff(step, prepend=0)
            rows += [step[lag:], *(impulse[lag - k : end - k] for k in range(model.order))]
        for path in model.paths:
            source = signals[1 + self.data.inputs.index(path.source)]
            rows += [source[lag - delay : end - delay] for delay in path.delays]
        output = with_integrator(model, signals[0])
        if self._solves_F:
            return [*rows, *(-output[lag - k : end - k] for k in range(1, model.poles + 1)), output[lag:end]]
        return [*rows, np.convolve(output, F)[lag:end]]

    def _nonlinear_rows(self, segment: _Segment, errors: Array) -> list[Array]:
        """Compute the columns of J, as rows, for the parameters that do not enter linearly."""
        model = self.model
        rows = [] if self._solves_F else self._pole_rows(segment, errors)
        if model.noise_zeros:
            rows += _delayed(apply_filter(ONE, self.C, errors), range(1, model.noise_zeros + 1))
        if model.noise_poles:
            w = np.append(-self._solved, 1) @ np.array(self._equation(segment.raw, self.F))
            rows += _delayed(apply_filter(ONE, self.M, -w), range(1, model.noise_poles + 1))
        return rows

    def _pole_rows(self, segment: _Segment, errors: Array) -> list[Array]:
        """Compute -∂e/∂F."""
        delays, lag, end = range(1, self.model.poles + 1), self._lag, segment.raw.shape[1]
        if segment.at_rest:
            forced = self._solved[1:] @ segment.regression[segment.free + 1 : -1]
            return _delayed(apply_filter(ONE, self.F, -forced), delays)
        output = segment.filtered[0]
        if self._levels is not None:
            output = output - self._solved[0] * segment.filtered[1 + len(self.data.inputs)]
        output = with_integrator(self.model, output)
        errors_over_F = _delayed(apply_filter(ONE, self.F, errors), delays)
        return [row - output[lag - k : end - k] for k, row in zip(delays, errors_over_F, strict=True)]

    def _joined(self, factors: list[Array]) -> Array:
        """Merge the segments' triangular factors, each with its own free response projected out."""
        parts = [R[segment.free :, segment.free :] for R, segment in zip(factors, self._segments, strict=True)]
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
