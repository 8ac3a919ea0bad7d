"""Frequency and step responses of plants sampled from a set. They illustrate a certificate, and prove nothing."""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np
from scipy.linalg import matrix_balance, solve_discrete_lyapunov

from ..identification.plants import PlantSet
from ..runtime.module import Array
from ..synthesis.analysis.response import Complex, frequency_response
from ..synthesis.controller import Controller, close

# From a response at each frequency to a number that a bad plant makes large, and its gradient.
Badness = Callable[[Complex], tuple[float, Complex]]

SAMPLES, FEW_SAMPLES, LARGE = 20, 8, 30  # beyond that order, random plants cost much and differ little
FREQUENCIES = 300
EVERY_SAMPLE = 1024  # a step response is computed at each of so many samples, and then ever more sparsely
SETTLED = 0.02  # the usual band of a settling time
_ROUNDING = 1e-9  # of the largest response: a smaller one is zero
_DEADBEAT = 1e-3  # a pole nearer zero is a delay, and shapes no frequency
_LOWEST = (1e-7, 1e-2)  # radians a sample, between which a grid begins
_EDGE = 1e-9  # a pole this near the unit circle counts as on it
_LONGEST = 2.0**45  # samples, in which a pole at `_EDGE` comes to rest
_CLIMBS, _LEVEL = 8, 1e-3  # an ascent ends after so many steps, or with one that gains only this share


class Loops:
    """A set of plants under one controller, or under none, as maps from w to z. A Δ picks a plant."""

    def __init__(self, plants: PlantSet, controller: Controller | None) -> None:
        m, p = plants.B.shape[1], len(plants.C)
        idle = Controller(np.zeros((0, 0)), np.zeros((0, p)), np.zeros((m, 0)), np.zeros((m, p)))
        step, z, q = close(plants, controller or idle)
        self.plants, self.states, self.inputs, self.outputs = plants, len(step), plants.B1.shape[1], len(z)
        # The user's units can differ by many decades.
        with np.errstate(all="ignore"):
            scale = matrix_balance(step[:, : self.states], permute=False, separate=True)[1][0]
        self._system = np.vstack([step / scale[:, None], z, q])
        self._system[:, : self.states] *= scale
        self.centre = np.zeros((plants.G.shape[1], len(plants.Wx)))
        self._poles: dict[bytes, Complex] = {}

    def system(self, delta: Array) -> tuple[Array, Array, Array, Array]:
        """A, B, C and D."""
        n, rows, columns = self.states, self.states + self.outputs, self.states + self.inputs
        whole = self._system[:rows, :columns] + self._system[:rows, columns:] @ delta @ self._system[rows:, :columns]
        return whole[:n, :n], whole[:n, n:], whole[n:, :n], whole[n:, n:]

    def poles(self, delta: Array) -> Complex:
        if (key := delta.tobytes()) not in self._poles:
            self._poles[key] = np.linalg.eigvals(self.system(delta)[0]).astype(complex)
        return self._poles[key]

    def stable(self, delta: Array) -> bool:
        return bool(abs(self.poles(delta)).max(initial=0) < 1 - _EDGE)

    def h2_norm(self, delta: Array) -> float:
        """For a stable loop."""
        A, B, C, D = self.system(delta)
        return float(np.sqrt(max(0, np.trace(C @ solve_discrete_lyapunov(A, B @ B.T, "bilinear") @ C.T + D @ D.T))))

    def spectrum(self, angles: Array) -> "Spectrum":
        n = self.states
        top, bottom = self._system[:n], self._system[n:]
        return Spectrum(frequency_response(top[:, :n], top[:, n:], bottom[:, :n], bottom[:, n:], angles), self)

    def steps(self, delta: Array, length: float = math.inf) -> tuple[Array, Array]:
        """Times from 0, and z at each after a unit step of each input, as (time, output, input).

        They reach `length`, or by default go on until a stable loop has come to rest.
        """
        A, state, C, D = self.system(delta)
        # Each round doubles the time span, as x(span + t) = A^span x(t) + x(span).
        span, known, states = 1, np.zeros(1), np.zeros((self.states, 1, self.inputs))
        times, values = [known], [np.tensordot(C, states, 1)]
        while times[-1][-1] < min(length, _LONGEST):
            if length == math.inf and not abs(A).max(initial=0) > _ROUNDING:
                break
            if len(known) == EVERY_SAMPLE:
                known, states = known[::2], states[:, ::2]
            later = np.tensordot(A, states, 1) + state[:, None]
            times.append(span + known)
            values.append(np.tensordot(C, later, 1))
            known, states = np.r_[known, times[-1]], np.concatenate([states, later], axis=1)
            A, state, span = A @ A, A @ state + state, 2 * span
        if length == math.inf:
            times.append(np.array([span]))
            values.append((C @ state)[:, None])
        every = np.concatenate(times)
        end = np.searchsorted(every, length) + 1
        return every[:end], np.concatenate(values, axis=1).swapaxes(0, 1)[:end] + D


class Spectrum:
    """The response from (w, Δ's output) to (z, Δ's input), from which each plant's follows by one small solve."""

    def __init__(self, whole: Complex, loops: Loops) -> None:
        top, bottom, w = whole[:, : loops.outputs], whole[:, loops.outputs :], loops.inputs
        self.zw, self.zd, self.qw, self.qd = top[..., :w], top[..., w:], bottom[..., :w], bottom[..., w:]
        self._q = np.ascontiguousarray(bottom.swapaxes(0, 1))
        self._known: dict[bytes, Complex] = {}

    def of(self, delta: Array) -> Complex:
        """One plant's response, as (frequency, output, input)."""
        if (key := delta.tobytes()) not in self._known:
            # One real product serves all frequencies.
            fed = (delta @ self._q.reshape(len(self._q), math.prod(self._q.shape[1:])).view(float)).view(complex)
            on_w, on_d = np.split(
                fed.reshape(len(delta), *self._q.shape[1:]).swapaxes(0, 1), [self.zw.shape[2]], axis=2
            )
            self._known[key] = self.zw + self.zd @ np.linalg.solve(np.eye(len(delta)) - on_d, on_w)
        return self._known[key]

    def worst(self, starts: list[Array], badness: Badness) -> Array:
        """The worst Δ on the edge that a local ascent finds, from the centre, the worst start and a frail one."""
        # Random plants seldom come near the one that is closest to instability.
        frail = on_edge(self.qd[np.linalg.norm(self.qd, axis=(1, 2)).argmax()].real.T)
        start = max(starts, key=lambda delta: badness(self.of(delta))[0])
        seen = []
        for delta in (0 * start, start, frail):
            value, slope = badness(self.of(delta))
            seen += [(value, delta)] * bool(delta.any())
            for _ in range(_CLIMBS):
                felt = slope.any(axis=(1, 2))  # a peak is at one frequency
                back = np.linalg.inv(np.eye(len(delta)) - delta @ self.qd[felt])
                left, right = self.zd[felt] @ back, self.qw[felt] + self.qd[felt] @ (back @ (delta @ self.qw[felt]))
                delta = on_edge((left.conj().mT @ slope[felt] @ right.conj().mT).real.sum(axis=0))
                before, (value, slope) = value, badness(self.of(delta))
                seen.append((value, delta))
                if abs(value - before) <= _LEVEL * abs(value):
                    break
        return max(seen, key=lambda pair: pair[0])[1]


def settling_time(times: Array, values: Array, sizes: Array | None = None) -> float:
    """The first time from which each column stays near its last value: by default, for its largest distance from it."""
    away = abs(values - values[-1])
    # A response that is zero but for rounding never settles.
    sizes = np.maximum(away.max(axis=0), _ROUNDING * away.max(initial=0)) if sizes is None else sizes
    late = np.flatnonzero((away > SETTLED * sizes).any(axis=1))
    return float(times[late[-1] + 1]) if len(late) else 0.0


def on_edge(direction: Array) -> Array:
    """The nearest matrix whose singular values are all 1."""
    left, _, right = np.linalg.svd(direction, full_matrices=False)
    return left @ right


def sample_deltas(plants: PlantSet) -> list[Array]:
    """Random plants on the edge of the set, the same each time. A set of one has none."""
    rng, shape = np.random.default_rng(0), (plants.G.shape[1], len(plants.Wx))
    count = SAMPLES if plants.order <= LARGE else FEW_SAMPLES
    return [] if plants.exact else [on_edge(rng.standard_normal(shape)) for _ in range(count)]


def from_controls(plants: PlantSet) -> PlantSet:
    """The same plants, with w added to the controls and with the measures as z."""
    nothing = np.zeros((len(plants.C), plants.B.shape[1]))
    return replace(plants, B1=plants.B, Ww=plants.Wu, F=nothing, C1=plants.C, D1=nothing, E=nothing)


def angles_for(poles: Complex) -> Array:
    """A logarithmic grid from below the slowest pole to the Nyquist frequency, and points around each resonance."""
    rates = np.log(poles[abs(poles) > _DEADBEAT])
    lowest = np.clip(abs(rates[abs(rates) > _EDGE]).min(initial=1) / 10, *_LOWEST)
    sharp = rates[(abs(rates.real) < 0.1 * rates.imag) & (abs(rates.real) > _EDGE)]
    extra = (sharp.imag + np.outer([-2, -1, -0.4, 0, 0.4, 1, 2], sharp.real)).ravel()
    grid = np.r_[np.geomspace(lowest, np.pi, FREQUENCIES), np.linspace(0.5, np.pi, FREQUENCIES // 4), extra]
    return np.unique(grid[(grid >= lowest) & (grid <= np.pi)])


def singular_values(response: Complex) -> Array:
    """At each frequency, the largest first."""
    finite = np.isfinite(response).all(axis=(1, 2))
    values = np.full((len(response), min(response.shape[1:])), np.nan)
    values[finite] = np.linalg.svd(response[finite], compute_uv=False)
    return values


def supply_form(response: Complex, Q: Array, S: Array, R: Array) -> Complex:
    """[I; T]ᴴ [Q S; Sᵀ R] [I; T] at each frequency. The loop meets the supply rate where this is negative definite."""
    cross = S @ response
    return Q + cross + cross.conj().mT + response.conj().mT @ R @ response


def peak_supply(Q: Array, S: Array, R: Array) -> Badness:
    """The supply form's largest eigenvalue at any frequency. For Q = S = 0 and R = I it is the squared H∞ norm."""

    def badness(response: Complex) -> tuple[float, Complex]:
        values, vectors = np.linalg.eigh(supply_form(response, Q, S, R))
        peak, slope = values[:, -1].argmax(), np.zeros_like(response)
        w = vectors[peak, :, -1:]
        slope[peak] = (S.T + R @ response[peak]) @ w @ w.conj().T
        return float(values[peak, -1]), slope

    return badness


def energy(angles: Array) -> Badness:
    """The squared H2 norm, roughly, as a sum over these frequencies."""
    weights = np.gradient(angles)[:, None, None] / np.pi
    return lambda response: (float(np.sum(weights * abs(response) ** 2)), weights * response)
