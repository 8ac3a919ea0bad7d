"""A model set as an engineer reads it: each path's gain, time constants, resonances and dead time.

The difference equations A(q) y = B(q) u give the transfer function G(z) = A(z)⁻¹ B(z). A pole p is the sampled form of
s = log p, so it has the time constant -1 / Re s, the undamped period 2π / |s| and the damping ratio -Re s / |s|.

An interval is the range of a figure over some plants on the set's boundary: those that move a gain or a pole furthest,
to first order. If a figure changes by tr(Mᵀ dθ) with dθ = left Δ right, that plant has Δ = ±U Vᵀ, from the SVD of
leftᵀ M rightᵀ. So the intervals describe the set, and are no part of any certificate.
"""

import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from lmigen.base.arrays import Array

from .models import Estimate, ModelSet, Structure
from .simulation import companion_matrix

Complexes = NDArray[np.complex128]

_NEAR = 1 + 1e-7  # G is evaluated at this multiple of a point, so that a pole on the point leaves it finite
_INTEGRATOR_ATOL = 1e-9  # a pole this near to 1 is an integrator
_MIN_POLE_MODULUS = math.exp(-2)  # a faster pole has a time constant under half a sample
_MIN_MODE_FRACTION = 0.02  # of the largest mode's amplitude in the step response; a smaller one is not listed
_MAX_RESONANT_DAMPING = 0.85  # a pair of poles with more damping is listed as two equal time constants
_GAIN_POINTS = (_NEAR, 1.02)  # where G is made extreme: for the steady-state gain, and for an integrator's
_GAIN_ITERATIONS = 3
_MAX_LISTED = 4  # time constants, or resonances, in a sentence


@dataclass(frozen=True)
class Interval:
    """A figure of the best-fitting plant, with about its least and largest value in the set."""

    value: float
    low: float
    high: float


@dataclass(frozen=True)
class Resonance:
    """A pair of complex poles, by its undamped period and its damping ratio, which is negative if it grows."""

    period: Interval
    damping: Interval


@dataclass(frozen=True)
class ProcessModel:
    """The response of one output to one input. `str` words it.

    Attributes
    ----------
    output, input
        The signals' names.
    time_unit
        "s", or "samples" if the sample time is not known.
    gain
        The steady-state gain, in the output's unit for each of the input's. If `integrating`, the final slope.
    integrating
        Whether the set holds a plant with an integrator. The slowest pole is then not among the `time_constants`.
    time_constants, unstable_time_constants, resonances
        Of the poles that show in the step response, the slowest first.
    leads
        The time constants of the real zeros, for an output with an equation of its own. A negative one is an inverse
        response.
    dead_time
        Without the one sample that any sampled plant takes. Its interval spans the structures that fit about as well.
    """

    output: str
    input: str
    time_unit: str
    gain: Interval
    integrating: bool
    time_constants: tuple[Interval, ...]
    unstable_time_constants: tuple[Interval, ...]
    resonances: tuple[Resonance, ...]
    leads: tuple[float, ...]
    dead_time: Interval

    def __str__(self) -> str:
        unit = f" {self.time_unit}"
        parts = [f"gain {_worded(self.gain)}"]
        if self.integrating:
            per = "second" if self.time_unit == "s" else "sample"
            parts = [f"integrating (or too slow to tell), gain {_worded(self.gain, f' per {per}')}"]
        parts += [f"unstable, growing by e in {_worded(each, unit)}" for each in self.unstable_time_constants]
        lags = [_worded(each, unit) for each in self.time_constants[:_MAX_LISTED]]
        if lags:
            parts.append(f"time constant{'s' if len(lags) > 1 else ''} {' and '.join(lags)}")
        for each in self.resonances[:_MAX_LISTED]:
            parts.append(f"resonance of period {_worded(each.period, unit)} and damping {_worded(each.damping)}")
        for lead in self.leads:
            parts.append(f"{'lead' if lead > 0 else 'inverse response'} {_number(abs(lead))}{unit}")
        parts.append(f"dead time {_worded(self.dead_time, unit)}")
        return f"{self.input} to {self.output}: {', '.join(parts)}"


def describe_process_models(models: Iterable[ProcessModel]) -> list[str]:
    """Word each model as a sentence, such as "u to y: gain 2 (1.9 to 2.1), time constant 40 s (38 to 42), …"."""
    return [f"{model}." for model in models]


def process_models(estimate: Estimate, structure: Structure, sample_time: float | None) -> tuple[ProcessModel, ...]:
    """Describe the path from each input to each output, where the model has one."""
    models: list[ProcessModel] = []
    shared: _Equations | None = None
    for output in structure.outputs:
        equations = _Equations(estimate.fit, structure.outputs, [output])
        if equations.coupled:
            shared = shared or _Equations(estimate.fit, structure.outputs, structure.outputs)
            equations = shared
        for source in (*structure.controls, *structure.disturbances):
            if equations.acts(source):
                delays = estimate.delays(output, source) or equations.delays(output, source)
                models.append(_process_model(equations, output, source, delays, sample_time))
    return tuple(models)


class _Equations:
    """The difference equations of some outputs. A plant among them is a matrix θ of coefficients."""

    def __init__(self, fit: ModelSet, all_outputs: Sequence[str], outputs: Sequence[str]) -> None:
        rows = [all_outputs.index(name) for name in outputs]
        self.outputs, self.regressors = list(outputs), fit.regressors
        self.nominal, self.left, self.right = fit.coefficients[rows], fit.left[rows], fit.right
        self.names = np.array([entry.name for entry in fit.regressors])
        self.lags = np.array([entry.delay for entry in fit.regressors])
        self.selection = (self.names[:, None] == self.outputs).astype(float)
        self.coupled = any(self.acts(name) for name in all_outputs if name not in outputs)
        self.poles = self.poles_of(self.nominal)
        self.pole_plants = [plant for pole in self.poles if pole.imag >= 0 for plant in self._moving(pole)]
        self.pole_sets = [self.poles_of(plant) for plant in self.pole_plants]

    def acts(self, name: str) -> bool:
        """Tell whether a signal has a term in these equations."""
        return bool(self.nominal[:, self.names == name].any())

    def poles_of(self, plant: Array) -> Complexes:
        """Return the poles, the slowest first."""
        own = np.flatnonzero(self.selection.any(axis=1))
        poles = np.linalg.eigvals(companion_matrix([self.regressors[place] for place in own], plant[:, own]))
        return np.array(sorted(poles, key=abs, reverse=True), complex)

    def response(self, plant: Array, output: str, source: str, z: complex) -> complex:
        """Evaluate one entry of G(z)."""
        return complex(self._linearised(plant, output, source, z)[0])

    def gain_plants(self, output: str, source: str) -> Iterator[Array]:
        """Yield the plants that make the low-frequency gain extreme, by the conditional gradient method."""
        for z in _GAIN_POINTS:
            for sign in (1, -1):
                plant = self.nominal
                for _ in range(_GAIN_ITERATIONS):
                    plant = self._extreme(sign * self._linearised(plant, output, source, z)[1].real)
                    yield plant

    def delays(self, output: str, source: str) -> tuple[int, int, int]:
        """Return the likely, the least and the largest delay, by the first coefficients that stand out of the set."""
        own, row = self.names == source, self.outputs.index(output)
        radii = np.linalg.norm(self.left[row]) * np.linalg.norm(self.right[:, own], axis=0)
        sizes, lags = np.abs(self.nominal[row, own]), self.lags[own]
        sizes[sizes < _MIN_MODE_FRACTION**2 * sizes.max()] = 0
        largest = int(lags[sizes > radii].min(initial=lags.max()))
        likely = int(lags[sizes > radii / 2].min(initial=lags[sizes.argmax()]))
        least = int(lags[(sizes > 0) | (radii > _MIN_MODE_FRACTION * sizes.max())].min(initial=likely))
        return likely, least, max(likely, largest)

    def leads(self, source: str) -> list[float]:
        """Return the time constants of the real zeros, in samples. Coupled equations have none of their own."""
        if len(self.outputs) > 1:
            return []
        own = self.names == source
        zeros = np.roots(self.nominal[0, own][self.lags[own].argsort()])
        slow = [zero.real for zero in zeros if not zero.imag and _MIN_POLE_MODULUS < zero.real < 1 / _MIN_POLE_MODULUS]
        return [-1 / math.log(zero) for zero in slow if zero != 1]

    def _denominator(self, plant: Array, z: complex) -> NDArray[Any]:
        return np.asarray(np.eye(len(plant)) - (plant * z ** -self.lags.astype(float)) @ self.selection)

    def _linearised(self, plant: Array, output: str, source: str, z: complex) -> tuple[Any, NDArray[Any]]:
        """Return one entry of G(z), and its gradient in θ."""
        powers, inverse = z ** -self.lags.astype(float), np.linalg.inv(self._denominator(plant, z))
        forced = powers * (self.names == source)
        column, row = inverse @ plant @ forced, self.outputs.index(output)
        return column[row], np.outer(inverse[row], forced + powers * (self.selection @ column))

    def _moving(self, pole: complex) -> Iterator[Array]:
        """Yield the plants that move a pole furthest in each of eight directions."""
        if abs(pole) < _MIN_POLE_MODULUS:
            return
        lefts, _, rights = np.linalg.svd(self._denominator(self.nominal, pole))
        gradient = np.outer(
            lefts[:, -1].conj(), pole ** -self.lags.astype(float) * (self.selection @ rights[-1].conj())
        )
        for turn in np.exp(2j * np.pi * np.arange(8) / 8) if pole.imag else (1, -1):
            yield self._extreme((turn * gradient / gradient.flat[np.abs(gradient).argmax()]).real)

    def _extreme(self, gradient: Array) -> Array:
        if not (self.left.size and self.right.size):
            return self.nominal
        U, sizes, Vt = np.linalg.svd(self.left.T @ gradient @ self.right.T, full_matrices=False)
        kept = sizes > _INTEGRATOR_ATOL * sizes[0]
        return np.asarray(self.nominal + self.left @ U[:, kept] @ Vt[kept] @ self.right)


def _process_model(
    equations: _Equations, output: str, source: str, delays: tuple[int, int, int], sample_time: float | None
) -> ProcessModel:
    """Gather the figures of one path, over the nominal plant and the extreme ones."""
    period = sample_time or 1.0
    gain_plants = [equations.nominal, *equations.gain_plants(output, source)]
    plants = [*gain_plants, *equations.pole_plants]
    pole_sets = [*map(equations.poles_of, gain_plants), *equations.pole_sets]
    gains = np.array([equations.response(plant, output, source, _NEAR).real for plant in plants])
    tracks = _pole_tracks(equations, output, source, pole_sets)
    integrator = next((track for track in tracks if _may_integrate(track)), None)
    if integrator is not None:
        gains *= np.abs(_NEAR - integrator) * np.sign(_NEAR - integrator.real) / period
    rates = [np.log(track).astype(complex) / period for track in tracks if track is not integrator]
    lags, unstable, resonances = _modes(rates)
    likely, least, largest = (period * max(delay - 1, 0) for delay in delays)
    return ProcessModel(
        output=output,
        input=source,
        time_unit="s" if sample_time else "samples",
        gain=_interval(gains),
        integrating=integrator is not None,
        time_constants=lags,
        unstable_time_constants=unstable,
        resonances=resonances,
        leads=tuple(period * lead for lead in equations.leads(source)),
        dead_time=Interval(likely, least, largest),
    )


def _pole_tracks(equations: _Equations, output: str, source: str, pole_sets: list[Complexes]) -> list[Complexes]:
    """Follow each pole that shows in the step response through the plants. A complex pair counts once."""
    poles = [pole for pole in equations.poles if abs(pole) > _MIN_POLE_MODULUS and pole.imag >= 0]
    poles = [pole for pole in poles if pole.imag or pole.real > 0 or abs(pole) > 1]
    residues = [abs(equations.response(equations.nominal, output, source, _NEAR * pole) * pole) for pole in poles]
    # An integrator's mode has no amplitude, so a pole counts as no slower than ten times the next.
    distances = np.abs(1 - np.array(poles))
    amplitudes = residues / np.maximum(distances, np.sort(distances)[1:2].sum() / 10 + _INTEGRATOR_ATOL)
    return [
        np.array([others[np.abs(others - pole).argmin()] for others in pole_sets])
        for pole, amplitude in zip(poles, amplitudes, strict=True)
        if amplitude >= _MIN_MODE_FRACTION * amplitudes.max()
    ]


def _may_integrate(track: Complexes) -> bool:
    """Tell whether a real pole reaches 1 within the set."""
    return bool(not track[0].imag and track.real.min() - _INTEGRATOR_ATOL <= 1 <= track.real.max() + _INTEGRATOR_ATOL)


def _modes(rates: list[Complexes]) -> tuple[tuple[Interval, ...], tuple[Interval, ...], tuple[Resonance, ...]]:
    """Sort the poles in continuous time into stable time constants, unstable ones and resonances."""
    lags, unstable, resonances = [], [], []
    for s in rates:
        speed = np.maximum(np.abs(s), _INTEGRATOR_ATOL * abs(s[0]))
        damping = -s.real / speed
        if s[0].imag and damping[0] < _MAX_RESONANT_DAMPING:
            resonances.append(Resonance(_interval(2 * np.pi / speed), _interval(damping)))
        elif damping[0] < 0:
            unstable.append(_interval(1 / speed))
        else:
            lags += [_interval(1 / speed)] * (2 if s[0].imag else 1)
    return tuple(sorted(lags, key=lambda lag: -lag.value)), tuple(unstable), tuple(resonances)


def _interval(values: Array) -> Interval:
    """Take the first value as the nominal one."""
    return Interval(float(values[0]), float(values.min()), float(values.max()))


def _worded(interval: Interval, unit: str = "") -> str:
    """Format a figure, and its interval unless that vanishes in the rounding."""
    value, low, high = map(_number, (interval.value, interval.low, interval.high))
    if value == "1":
        unit = unit.replace("samples", "sample")
    return f"{value}{unit}" if low == high else f"{value}{unit} ({low} to {high})"


def _number(value: float) -> str:
    return f"{float(f'{value:.3g}'):g}"
