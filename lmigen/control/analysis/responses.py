"""Frequency and step responses of plants sampled from a set. They illustrate a certificate, and prove nothing."""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from lmigen.base.arrays import Array
from lmigen.control.identification.plants import PlantSet
from lmigen.control.lti.frequency import frequency_response, popov_function
from lmigen.control.lti.state_space import ComplexArray, StateSpace
from lmigen.control.synthesis.controller import Controller, close

# From a response at each frequency to a number that a bad plant makes large, and its gradient.
Badness = Callable[[ComplexArray], tuple[float, ComplexArray]]

SAMPLES, FEW_SAMPLES, LARGE = 20, 8, 30  # beyond that order, random plants cost much and differ little
_EDGE = 1e-9  # a pole this near the unit circle counts as on it
_CLIMBS, _LEVEL = 8, 1e-3  # an ascent ends after so many steps, or with one that gains only this share


class Loops:
    """A set of plants under one controller, or under none, as maps from w to z. A Δ picks a plant."""

    def __init__(self, plants: PlantSet, controller: Controller | None) -> None:
        idle = Controller.static(np.zeros((plants.B.shape[1], len(plants.C))))
        step, z, q = close(plants, controller or idle)
        self.plants, self.states, self.inputs, self.outputs = plants, len(step), plants.B1.shape[1], len(z)
        # The user's units can differ by many decades.
        A, B, C, D = self._interconnection = StateSpace.partition(step, np.vstack([z, q])).equilibrated()
        self._system = np.block([[A, B], [C, D]])
        self.centre = np.zeros((plants.G.shape[1], len(plants.Wx)))
        self._poles: dict[bytes, ComplexArray] = {}

    def system(self, delta: Array) -> StateSpace:
        """Close the loop through this Δ."""
        n, rows, columns = self.states, self.states + self.outputs, self.states + self.inputs
        whole = self._system[:rows, :columns] + self._system[:rows, columns:] @ delta @ self._system[rows:, :columns]
        return StateSpace.partition(whole[:n], whole[n:])

    def poles(self, delta: Array) -> ComplexArray:
        if (key := delta.tobytes()) not in self._poles:
            self._poles[key] = self.system(delta).poles()
        return self._poles[key]

    def stable(self, delta: Array) -> bool:
        return bool(abs(self.poles(delta)).max(initial=0) < 1 - _EDGE)

    def spectrum(self, angles: Array) -> "Spectrum":
        return Spectrum(frequency_response(self._interconnection, angles), self)


class Spectrum:
    """The response from (w, Δ's output) to (z, Δ's input), from which each plant's follows by one small solve."""

    def __init__(self, whole: ComplexArray, loops: Loops) -> None:
        top, bottom, w = whole[:, : loops.outputs], whole[:, loops.outputs :], loops.inputs
        self.zw, self.zd, self.qw, self.qd = top[..., :w], top[..., w:], bottom[..., :w], bottom[..., w:]
        self._q = np.ascontiguousarray(bottom.swapaxes(0, 1))
        self._known: dict[bytes, ComplexArray] = {}

    def of(self, delta: Array) -> ComplexArray:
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


def peak_supply(Q: Array, S: Array, R: Array) -> Badness:
    """The supply form's largest eigenvalue at any frequency. For Q = S = 0 and R = I it is the squared H∞ norm."""

    def badness(response: ComplexArray) -> tuple[float, ComplexArray]:
        values, vectors = np.linalg.eigh(popov_function(response, Q, S, R))
        peak, slope = values[:, -1].argmax(), np.zeros_like(response)
        w = vectors[peak, :, -1:]
        slope[peak] = (S.T + R @ response[peak]) @ w @ w.conj().T
        return float(values[peak, -1]), slope

    return badness


def energy(angles: Array) -> Badness:
    """The squared H2 norm, roughly, as a sum over these frequencies."""
    weights = np.gradient(angles)[:, None, None] / np.pi
    return lambda response: (float(np.sum(weights * abs(response) ** 2)), weights * response)
