"""The figures of a tracking loop by which controllers are compared. None of them is certified.

The measures are the errors e = r + P u + P_d d, with u = K e, and the set closes d = Δq around q = Q u + Q_d d. With
S = (I - P K)⁻¹, the closed loop from (r, d) to (e, q) is

    M = [S, S P_d; Q K S, Q_d + Q K S P_d].

If the nominal loop is stable and ‖M_qd‖ < 1 at every frequency, the set's loops are all stable. At one frequency, the
sensitivities of all complex Δ form the matrix ball {C + L Δ' R : ‖Δ'‖ ≤ 1}. For one loop that is a disc, whose farthest
point is at |C| + ‖L‖ ‖R‖. For several, the S-lemma gives the largest squared gain as the least

    λmax(RᴴR/α + Cᴴ (I - α LLᴴ)⁻¹ C),       0 < α < 1/λmax(LLᴴ).

That is the best multiplier at each frequency, which a dynamic multiplier approaches. Each error is counted in its set
point's unit, frequencies are in radians per sample, and times are in samples.
"""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from lmigen.base.arrays import Array
from lmigen.control.identification.plants import PlantSet
from lmigen.control.lti.frequency import frequency_grid, frequency_response
from lmigen.control.lti.state_space import ComplexArray, StateSpace, spectral_radius
from lmigen.control.lti.steps import settling_time, step_response
from lmigen.control.synthesis.controller import Controller

from .setpoints import SetpointWeights

HALF_POWER = math.sqrt(0.5)
MAX_POLE_RADIUS = 1 - 1e-9  # a loop with a slower pole counts as unstable
_SLOW_POLE = 1 - 1e-4  # takes the grid down to where the slowest useful loop acts
_POINTS_PER_DECADE = 40
# The multiplier is sought in log(s/(1 - s)), with s = α λmax(LLᴴ), by a compass search with these steps.
_LOGIT_STEPS = (2.0, 1.0, 0.5, 0.25, 0.1)
_TINY = 1e-30


class TrackingPlant:
    """A set of plants whose measures are tracking errors, and its open-loop responses on a grid.

    `extra_poles` are those of a closed loop, which the grid is to resolve as well.
    """

    def __init__(self, plants: PlantSet, extra_poles: ComplexArray | None = None) -> None:
        self.plants, self.loops, self.controls = plants, len(plants.C), plants.B.shape[1]
        self.units = plants.F.sum(axis=1)  # each row holds its own set point's unit
        self.nominal = StateSpace(plants.A, plants.B, plants.C / self.units[:, None], 0 * plants.C @ plants.B)
        poles = np.r_[self.nominal.poles(), _SLOW_POLE, [] if extra_poles is None else extra_poles]
        self.frequencies = frequency_grid(poles, _POINTS_PER_DECADE)
        inputs, outputs = np.hstack([plants.B, plants.G]), np.vstack([self.nominal.C, plants.Wx])
        feedthrough = np.zeros((len(outputs), inputs.shape[1]))
        feedthrough[self.loops :, : self.controls] = plants.Wu
        response = frequency_response(StateSpace(plants.A, inputs, outputs, feedthrough), self.frequencies)
        regular = np.isfinite(response).all(axis=(1, 2))
        self.frequencies, (to_e, to_q) = self.frequencies[regular], np.split(response[regular], [self.loops], axis=1)
        if len(plants.Wx) > inputs.shape[1]:
            to_q = np.linalg.qr(to_q).R  # only the length of q matters
        self.P, self.Pd = np.split(to_e, [self.controls], axis=2)
        self.Q, self.Qd = np.split(to_q, [self.controls], axis=2)

    def gain_at(self, frequency: float) -> Array:
        """Evaluate the nominal plant at the real point z = 1 + frequency, which gives its size there and its signs."""
        A, B, C, _ = self.nominal
        return C @ np.linalg.lstsq((1 + frequency) * np.eye(len(A)) - A, B)[0]


class _Ball(NamedTuple):
    """The matrix ball at each frequency, as C, LLᴴ and RᴴR. It has a meaning only where `margin` is positive."""

    centre: ComplexArray
    left: ComplexArray
    right: ComplexArray
    margin: Array  # 1 - ‖M_qd‖


class Steps(NamedTuple):
    """The nominal errors after a step in each set point, and in a load on each control, as (time, error, step)."""

    times: Array
    after_setpoint: Array
    after_load: Array


@dataclass(eq=False)
class RobustLoop:
    """One controller on a tracking plant. Each figure is computed when it is first used.

    `neighbour` is a loop so near that it lends this one its stability and its multipliers. By the envelope theorem,
    differences between the two then give the derivatives of the figures.
    """

    plant: TrackingPlant
    controller: Controller
    weights: SetpointWeights | None = None
    neighbour: "RobustLoop | None" = None

    @cached_property
    def closed(self) -> StateSpace:
        """The nominal closed loop, from the set points and the loads to the errors."""
        (A, B, C, _), identity = self.plant.nominal, np.eye(self.plant.loops)
        k = self.weights.applied_to(self.controller) if self.weights else self.controller
        on_inputs = np.vstack([B @ k.D, k.B]).reshape(len(A) + k.order, -1, len(C)) * self.plant.units
        on_errors, on_setpoints = on_inputs[:, 0], on_inputs.sum(axis=1)
        return StateSpace(
            np.hstack([np.vstack([A, np.zeros((k.order, len(A)))]) + on_errors @ C, np.vstack([B @ k.C, k.A])]),
            np.hstack([on_setpoints, np.vstack([B, np.zeros((k.order, B.shape[1]))])]),
            np.hstack([C, np.zeros((len(C), k.order))]),
            np.hstack([identity, np.zeros((len(C), B.shape[1]))]),
        )

    @cached_property
    def stable(self) -> bool:
        """Whether the nominal loop is stable."""
        return self.neighbour.stable if self.neighbour else spectral_radius(self.closed.A) < MAX_POLE_RADIUS

    @cached_property
    def distances(self) -> Array:
        """At each frequency, the inverse of the set's largest sensitivity: the distance to the critical point.

        Where the set fails the small-gain condition, this continues below zero.
        """
        centre, left, right, margin = self._ball
        if self.plant.plants.exact:
            gains: Array = np.sqrt(_largest_eigenvalue(centre.conj().mT @ centre))
        elif self.plant.loops == 1:
            gains = np.asarray(abs(centre) + np.sqrt(abs(left * right)), float)[:, 0, 0]
        else:
            gains = np.sqrt(self._squared_gains(self._logits))
        return np.where(margin > 0, 1 / (gains + _TINY), margin)

    @cached_property
    def bandwidth(self) -> float:
        """The frequency up to which the set's sensitivity is below -3 dB."""
        frequencies, excess = self.plant.frequencies, self.distances * HALF_POWER - 1
        outside = np.flatnonzero(excess <= 0)
        if not len(outside):
            return math.pi
        first = outside[0]
        if not first:
            return float(frequencies[0] * max(excess[0] + 1, _TINY))
        fraction = excess[first - 1] / (excess[first - 1] - excess[first])
        return float(frequencies[first - 1] * (frequencies[first] / frequencies[first - 1]) ** fraction)

    @cached_property
    def efforts(self) -> Array:
        """The nominal gain from the errors to each control, as (frequency, control)."""
        return np.linalg.norm(self._sensitivities[1], axis=2)

    @cached_property
    def noise_gains(self) -> Array:
        """The rms of each control under white noises of variance 1 on the errors."""
        return np.sqrt(np.trapezoid(self.efforts**2, self.plant.frequencies, axis=0) / math.pi)

    @cached_property
    def steps(self) -> Steps:
        """The nominal step responses. The loop must be stable."""
        times, values = step_response(self.closed)
        return Steps(times, *np.split(values, [self.plant.loops], axis=2))

    @cached_property
    def load_error(self) -> float:
        """The integrated absolute error after a unit load step. With several controls, the geometric mean."""
        integrals = np.trapezoid(abs(self.steps.after_load).sum(axis=1), self.steps.times, axis=0)
        return float(np.exp(np.log(integrals + _TINY).mean()))

    @property
    def own_errors(self) -> Array:
        """Each loop's error after a step in its own set point, as (time, loop)."""
        return np.diagonal(self.steps.after_setpoint, axis1=1, axis2=2)

    @property
    def settling_time(self) -> float:
        """The samples until each output stays within 2% of a step in its set point."""
        # An error holds the output of the sample before, so the output settles one sample earlier.
        return settling_time(self.steps.times, self.own_errors, np.ones(self.plant.loops), target=0.0) - 1

    @cached_property
    def _sensitivities(self) -> tuple[ComplexArray, ComplexArray]:
        """S and K S."""
        K = _controller_response(self.controller, self.plant.frequencies) * self.plant.units
        S = _inverse(np.eye(self.plant.loops) - self.plant.P @ K)
        return S, K @ S

    @cached_property
    def _ball(self) -> _Ball:
        plant, (S, KS) = self.plant, self._sensitivities
        if plant.plants.exact:
            return _Ball(S, 0 * S, 0 * S, np.ones(len(S)))
        ed, qr = S @ plant.Pd, plant.Q @ KS
        qd = plant.Qd + qr @ plant.Pd
        gram, cross = qd.conj().mT @ qd, qd.conj().mT @ qr
        margin = 1 - np.sqrt(_largest_eigenvalue(gram))
        inverse = _inverse(np.eye(qd.shape[2]) - np.where(margin[:, None, None] > 0, gram, 0))
        on_r = inverse @ cross
        return _Ball(S + ed @ on_r, ed @ inverse @ ed.conj().mT, qr.conj().mT @ qr + cross.conj().mT @ on_r, margin)

    @cached_property
    def _principal_axes(self) -> tuple[Array, ComplexArray, ComplexArray]:
        """The ball with L scaled to unit norm, and in its left singular vectors: (σ(L)², C, RᴴR)."""
        eigenvalues, axes = np.linalg.eigh(self._ball.left)
        largest = abs(eigenvalues[:, -1:]) + _TINY
        return eigenvalues / largest, axes.conj().mT @ self._ball.centre, self._ball.right * largest[..., None]

    def _squared_gains(self, logits: Array) -> Array:
        eigenvalues, centre, right = self._principal_axes
        alpha = 1 / (1 + np.exp(-logits[:, None, None]))
        return _largest_eigenvalue(right / alpha + centre.conj().mT @ (centre / (1 - alpha * eigenvalues[..., None])))

    @cached_property
    def _logits(self) -> Array:
        """The best multiplier at each frequency. The search starts from the one that is exact for a disc."""
        if self.neighbour:
            return self.neighbour._logits
        _, centre, right = self._principal_axes
        ratio = (_largest_eigenvalue(right) + _TINY) / (_largest_eigenvalue(centre.conj().mT @ centre) + _TINY)
        logits = np.minimum(np.log(ratio) / 2, 20.0)
        values = self._squared_gains(logits)
        for step in _LOGIT_STEPS:
            for trial in (logits - step, logits + step):
                found = self._squared_gains(trial)
                logits, values = np.where(found < values, trial, logits), np.minimum(found, values)
        return logits


def _controller_response(k: Controller, frequencies: Array) -> ComplexArray:
    """Evaluate K(z). PID loops have a diagonal A, which needs no Schur form."""
    poles = np.diag(k.A)
    if (np.diag(poles) != k.A).any():
        return frequency_response(k, frequencies)
    return np.tensordot(1 / (np.exp(1j * frequencies)[:, None] - poles), k.C.T[:, :, None] * k.B[:, None], 1) + k.D


def _inverse(matrices: Any) -> ComplexArray:
    return 1 / matrices if matrices.shape[1] == 1 else np.linalg.inv(matrices)


def _largest_eigenvalue(forms: ComplexArray) -> Array:
    """Compute λmax of each positive semidefinite matrix, in closed form up to two rows."""
    if forms.shape[1] == 1:
        return np.abs(forms[:, 0, 0])
    if forms.shape[1] == 2:
        first, second = forms[:, 0, 0].real, forms[:, 1, 1].real
        return abs((first + second) / 2 + np.hypot((first - second) / 2, abs(forms[:, 0, 1])))
    return np.abs(np.linalg.eigvalsh(forms)[:, -1])
