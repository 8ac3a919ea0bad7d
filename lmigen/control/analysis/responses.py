"""Frequency responses of the plants in a set under one controller, and a local search for the worst of them.

The loop is a linear fractional transformation. With M the response from (w, d) to (z, q), the plant d = Δq has

    T(Δ) = M_zw + M_zd (I - Δ M_qd)⁻¹ Δ M_qw,       ‖Δ‖₂ ≤ 1, Δ real and constant.

M is computed once, so each plant costs one small solve at each frequency. The worst-case search is a conditional
gradient (Frank-Wolfe) ascent: it moves to the Δ with unit singular values that maximises the linearised objective.
These plants illustrate a certificate, and prove nothing about the rest of the set.
"""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from lmigen.base.arrays import Array
from lmigen.control.identification.plants import PlantSet
from lmigen.control.lti.frequency import frequency_response, popov_function
from lmigen.control.lti.state_space import ComplexArray, StateSpace
from lmigen.control.synthesis.controller import Controller, close_loop

# Maps a response at each frequency to a value that a bad plant makes large, and to that value's gradient.
WorstCaseObjective = Callable[[ComplexArray], tuple[float, ComplexArray]]

LARGE_ORDER = 30  # above this order, random plants cost much and differ little
SAMPLES, SAMPLES_AT_LARGE_ORDER = 20, 8
STABILITY_MARGIN = 1e-9  # a pole this near the unit circle counts as on it
MAX_ASCENT_STEPS = 8
ASCENT_RTOL = 1e-3
PEAK_STARTS = 12  # the frequencies at which a Δ is aligned with the loop


class UncertainLoop:
    """A set of plants under one controller, or under none, as maps from w to z. A Δ picks a plant."""

    def __init__(self, plants: PlantSet, controller: Controller | None) -> None:
        no_feedback = Controller.static(np.zeros((plants.B.shape[1], len(plants.C))))
        step, z, q = close_loop(plants, controller or no_feedback)
        self.plants, self.states, self.inputs, self.outputs = plants, len(step), plants.B1.shape[1], len(z)
        # The user's units can differ by many decades.
        A, B, C, D = self._interconnection = StateSpace.partition(step, np.vstack([z, q])).equilibrated()
        self._system = np.block([[A, B], [C, D]])
        self.centre = np.zeros((plants.G.shape[1], len(plants.Wx)))  # the Δ of the nominal plant
        self._poles: dict[bytes, ComplexArray] = {}

    def system(self, delta: Array) -> StateSpace:
        """Close the loop through this Δ."""
        n, rows, columns = self.states, self.states + self.outputs, self.states + self.inputs
        whole = self._system[:rows, :columns] + self._system[:rows, columns:] @ delta @ self._system[rows:, :columns]
        return StateSpace.partition(whole[:n], whole[n:])

    def poles(self, delta: Array) -> ComplexArray:
        """Compute one plant's poles in the loop."""
        key = delta.tobytes()
        if key not in self._poles:
            self._poles[key] = self.system(delta).poles()
        return self._poles[key]

    def stable(self, delta: Array) -> bool:
        """Tell whether the loop is stable with one plant."""
        return bool(abs(self.poles(delta)).max(initial=0) < 1 - STABILITY_MARGIN)

    def response(self, angles: Array) -> "UncertainResponse":
        """Evaluate M at these frequencies, in radians per sample."""
        return UncertainResponse(frequency_response(self._interconnection, angles), self)


class UncertainResponse:
    """The four blocks of M, each an array of (frequency, output, input)."""

    def __init__(self, M: ComplexArray, loop: UncertainLoop) -> None:
        top, bottom, w = M[:, : loop.outputs], M[:, loop.outputs :], loop.inputs
        self.zw, self.zd, self.qw, self.qd = top[..., :w], top[..., w:], bottom[..., :w], bottom[..., w:]
        self._q = np.ascontiguousarray(bottom.swapaxes(0, 1))
        self._cache: dict[bytes, ComplexArray] = {}

    def of(self, delta: Array) -> ComplexArray:
        """Evaluate T(Δ), as (frequency, output, input)."""
        key = delta.tobytes()
        if key not in self._cache:
            # One real product gives Δ [M_qw, M_qd] at all frequencies.
            flat = self._q.reshape(len(self._q), math.prod(self._q.shape[1:]))
            product = (delta @ flat.view(float)).view(complex).reshape(len(delta), *self._q.shape[1:])
            on_w, on_d = np.split(product.swapaxes(0, 1), [self.zw.shape[2]], axis=2)
            self._cache[key] = self.zw + self.zd @ np.linalg.solve(np.eye(len(delta)) - on_d, on_w)
        return self._cache[key]

    def worst(self, samples: list[Array], objective: WorstCaseObjective) -> Array:
        """Search the boundary of the set for the Δ that maximises the objective.

        The ascent starts from the nominal plant, from the worst sample, and from a Δ that is aligned with the peak of
        M_qd, since random plants seldom come near the one that is closest to instability.
        """
        aligned = on_boundary(self.qd[np.linalg.norm(self.qd, axis=(1, 2)).argmax()].real.T)
        worst_sample = max(samples, key=lambda delta: objective(self.of(delta))[0])
        visited = [pair for start in (0 * aligned, worst_sample, aligned) for pair in self._ascent(start, objective)]
        return max(visited, key=lambda pair: pair[0])[1]

    def worst_at_each_peak(self) -> list[Array]:
        """Propose, for some frequencies, the Δ that raises the gain most there. The peak of a bad plant can be far off.

        The frequencies are spread over those where the first-order estimate |M_zw| + |M_zd| |M_qw| is high.
        """
        zw, zd, qw, qd = (np.linalg.norm(block, axis=(1, 2)) for block in (self.zw, self.zd, self.qw, self.qd))
        estimates = zw + zd * qw / (1 - (qd / np.sqrt(self.qd.shape[2])).clip(max=0.99))
        high = np.flatnonzero(estimates >= zw.max())
        bands = np.array_split(high, min(PEAK_STARTS, len(high)))
        return [self._worst_at(band[estimates[band].argmax()]) for band in bands]

    def _worst_at(self, index: int) -> Array:
        """Ascend on the gain at one frequency."""
        zw, zd, qw, qd = (block[index] for block in (self.zw, self.zd, self.qw, self.qd))
        delta = np.zeros(qd.T.shape)
        for _ in range(MAX_ASCENT_STEPS // 2):
            inverse = np.linalg.inv(np.eye(len(delta)) - delta @ qd)
            d = inverse @ (delta @ qw)
            left, _, right = np.linalg.svd(zw + zd @ d)
            delta = on_boundary(np.outer(left[:, 0].conj() @ zd @ inverse, (qw + qd @ d) @ right[0].conj()).real)
        return delta

    def _ascent(self, delta: Array, objective: WorstCaseObjective) -> list[tuple[float, Array]]:
        """List the points on the boundary that one ascent visits, each with its value."""
        value, gradient = objective(self.of(delta))
        visited = [(value, delta)] if delta.any() else []
        for _ in range(MAX_ASCENT_STEPS):
            delta, previous = on_boundary(self._gradient_in_delta(delta, gradient)), value
            value, gradient = objective(self.of(delta))
            visited.append((value, delta))
            if abs(value - previous) <= ASCENT_RTOL * abs(value):
                break
        return visited

    def _gradient_in_delta(self, delta: Array, gradient: ComplexArray) -> Array:
        """Apply the chain rule through dT = M_zd (I - Δ M_qd)⁻¹ dΔ (I - M_qd Δ)⁻¹ M_qw."""
        active = gradient.any(axis=(1, 2))  # a peak is at one frequency
        zd, qw, qd = self.zd[active], self.qw[active], self.qd[active]
        inverse = np.linalg.inv(np.eye(len(delta)) - delta @ qd)
        left, right = zd @ inverse, qw + qd @ (inverse @ (delta @ qw))
        return (left.conj().mT @ gradient[active] @ right.conj().mT).real.sum(axis=0)


def on_boundary(direction: Array) -> Array:
    """Return the nearest matrix whose singular values are all 1: the polar factor."""
    left, _, right = np.linalg.svd(direction, full_matrices=False)
    return left @ right


def sample_deltas(plants: PlantSet) -> list[Array]:
    """Draw random plants on the boundary of the set, the same each time. A set of one plant has none."""
    if plants.exact:
        return []
    rng, shape = np.random.default_rng(0), (plants.G.shape[1], len(plants.Wx))
    count = SAMPLES if plants.order <= LARGE_ORDER else SAMPLES_AT_LARGE_ORDER
    return [on_boundary(rng.standard_normal(shape)) for _ in range(count)]


def from_controls(plants: PlantSet) -> PlantSet:
    """Return the same plants, with w added to the controls and with the measures as z."""
    zero = np.zeros((len(plants.C), plants.B.shape[1]))
    return replace(plants, B1=plants.B, Ww=plants.Wu, F=zero, C1=plants.C, D1=zero, E=zero)


def peak_supply(Q: Array, S: Array, R: Array) -> WorstCaseObjective:
    """Make the objective max over ω of λmax(Popov function). For Q = S = 0 and R = I it is the squared H∞ norm."""

    def objective(response: ComplexArray) -> tuple[float, ComplexArray]:
        values, vectors = np.linalg.eigh(popov_function(response, Q, S, R))
        peak, gradient = values[:, -1].argmax(), np.zeros_like(response)
        w = vectors[peak, :, -1:]
        gradient[peak] = (S.T + R @ response[peak]) @ w @ w.conj().T
        return float(values[peak, -1]), gradient

    return objective


def squared_h2_norm(angles: Array) -> WorstCaseObjective:
    """Make the objective ‖T‖₂², approximated by a quadrature over these frequencies."""
    weights = np.gradient(angles)[:, None, None] / np.pi
    return lambda response: (float(np.sum(weights * abs(response) ** 2)), weights * response)
