"""Margins and step figures of one controller, on the best fit and on sampled plants.

Only `certified` and `together` hold for the whole set.
"""

import math
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np

from lmigen.base.arrays import Array
from lmigen.control.lti.frequency import frequency_grid, frequency_response
from lmigen.control.lti.margins import Margins, classical_margins, zero_crossings
from lmigen.control.lti.state_space import ComplexArray
from lmigen.control.lti.steps import settling_time, step_response
from lmigen.control.synthesis.controller import Controller

from .analysis_plant import AnalysisPlant, unmeasured
from .certified_margins import MarginCertifier
from .responses import LARGE_ORDER, UncertainLoop, UncertainResponse

MAX_LOOPS, MAX_STEPS = 3, 4
MAX_SENSITIVITY_STEP = 0.02  # of its peak: how far S may move from one frequency of the grid to the next
MAX_SUBDIVISIONS = 6
ROUNDING_RTOL = 1e-7  # of a response's peak: less than this is rounding
MAX_UNSTABLE_FRACTION = 0.2  # of the sampled plants: with more of them unstable, the best fit's open loop says nothing
MIN_TRACKING_GAIN = 0.05  # an output that ends nearer zero than this fraction of the step does not follow it


@dataclass(frozen=True)
class Transient:
    """The figures of one plant's unit step response, with times in samples. None has no meaning for this step.

    `peaks` and `ends` hold a size for each output, and `efforts` a peak for each control. The rest is for an output
    that is to follow the step, but `settling` is otherwise the slowest output's, within a fraction of its peak.
    """

    peaks: Array
    ends: Array
    efforts: Array
    settling: float | None
    error: float | None = None
    overshoot: float | None = None
    rise: float | None = None
    bandwidth: float | None = None


class LoopFigures:
    """The figures of one loop. Each list begins with the best fit. The controller must stabilise the whole set."""

    def __init__(self, plant: AnalysisPlant, controller: Controller, samples: list[Array]) -> None:
        self.plant, self.controller, self.samples = plant, controller, samples
        self.closed, self.open = UncertainLoop(plant.plants, controller), UncertainLoop(unmeasured(plant.plants), None)
        self.centre = self.closed.centre
        self.open_is_stable = self.open.stable(self.centre)
        self.loops = range(min(len(plant.controls), MAX_LOOPS))

    @cached_property
    def angles(self) -> Array:
        """The grid from 0 to π. For a small loop it is denser where the best fit's sensitivity changes fast."""
        angles = np.r_[0, frequency_grid(np.r_[self.closed.poles(self.centre), self.open.poles(self.centre)])]
        if self.plant.plants.order > LARGE_ORDER:
            return angles
        response = frequency_response(self.closed.system(self.centre), angles)
        S = 1 + np.array([response[:, *self._entry(loop)] for loop in self.loops])
        pieces = np.ceil(
            (abs(np.diff(S)).T / (MAX_SENSITIVITY_STEP * abs(S).max(axis=1))).max(axis=1).clip(1, MAX_SUBDIVISIONS)
        )
        return np.interp(np.arange(pieces.sum() + 1), np.r_[0, pieces.cumsum()], angles)

    @cached_property
    def response(self) -> UncertainResponse:
        return self.closed.response(self.angles)

    @cached_property
    def deltas(self) -> list[Array]:
        """The best fit, the samples, and for each loop the plant of least disk margin that a local search finds."""
        searched = self.loops if self.samples and self.plant.has_loads else ()
        found = [self.response.worst(self.samples, partial(_disk_peak, *self._entry(loop))) for loop in searched]
        return [self.centre, *self.samples, *found]

    def sensitivities_less_one(self, loop: int) -> list[ComplexArray]:
        """Evaluate S - 1 at one control for each plant, with the other loops closed."""
        return [self.response.of(delta)[:, *self._entry(loop)] for delta in self.deltas]

    def sampled(self, loop: int) -> list[Margins]:
        """Compute each plant's classical margins at one control."""
        return [classical_margins(self.angles, response) for response in self.sensitivities_less_one(loop)]

    @cached_property
    def together(self) -> Margins:
        """The certified margins for changes in all loops at once."""
        return self._certifier.margins(list(range(len(self.plant.controls))))

    @cached_property
    def certified(self) -> list[Margins]:
        """The certified margins of each loop by itself. Large plants reuse `together`, which covers each loop."""
        own = len(self.plant.controls) > 1 and self.plant.plants.order <= LARGE_ORDER
        return [self._certifier.margins([loop]) if own else self.together for loop in self.loops]

    @cached_property
    def columns(self) -> list[int]:
        """The entries of w to take a step in: those to follow, then the recorded disturbances, then the loads."""
        plant = self.plant
        inputs = sorted(range(len(plant.inputs)), key=lambda column: plant.inputs[column] not in plant.follows)
        return inputs[:MAX_STEPS] + [len(inputs) + loop for loop in self.loops if plant.has_loads]

    @cached_property
    def steps(self) -> list[tuple[Array, Array]]:
        return [step_response(self.closed.system(delta)) for delta in self.deltas]

    def transients(self, column: int) -> list[Transient]:
        """Compute each plant's figures after a step in one of the inputs or loads."""
        return [
            self._transient(column, times, values[..., column], self.response.of(delta)[..., column])
            for delta, (times, values) in zip(self.deltas, self.steps, strict=True)
        ]

    @cached_property
    def unstable_samples(self) -> int:
        """The number of sampled plants that are not stable with no feedback."""
        return sum(not self.open.stable(delta) for delta in self.samples)

    @property
    def open_settles(self) -> bool:
        """Whether the open loop settles. An integrator's fitted pole may be below 1, but many samples' are not."""
        return self.open_is_stable and self.unstable_samples <= MAX_UNSTABLE_FRACTION * len(self.samples)

    def open_loop(self, column: int) -> Transient | None:
        """Compute the step figures of the best fit with no feedback, or None if that does not settle."""
        if not self.open_settles:
            return None
        return self._transient(column, *self.open_loop_step(column), self._open_response @ self._drive(column))

    def open_loop_step(self, column: int, length: float = math.inf) -> tuple[Array, Array]:
        """Simulate the best fit with no feedback. Return the times and the signals."""
        (times, values), drive = step_response(self.open.system(self.centre), length), self._drive(column)
        values = values @ drive
        if self.plant.is_set_point(column):
            values[:, len(self.plant.outputs) :] = drive[len(self.plant.inputs) :]
        return times, values

    def _drive(self, column: int) -> Array:
        """Return the open loop's w. A set point does not reach the plant, so the controls step to their ends."""
        drive = np.eye(self.open.inputs)[column]
        if self.plant.is_set_point(column):
            drive[len(self.plant.inputs) :] = self.steps[0][1][-1, len(self.plant.outputs) :, column]
        return drive

    @cached_property
    def _certifier(self) -> MarginCertifier:
        return MarginCertifier(self.plant, self.controller, self.angles, self.response)

    @cached_property
    def _open_response(self) -> ComplexArray:
        return frequency_response(self.open.system(self.centre), self.angles)

    def _entry(self, loop: int) -> tuple[int, int]:
        return len(self.plant.outputs) + loop, len(self.plant.inputs) + loop

    def _transient(self, column: int, times: Array, values: Array, response: ComplexArray) -> Transient:
        outputs, controls = np.split(values, [len(self.plant.outputs)], axis=1)
        peaks, efforts = abs(outputs).max(axis=0), abs(controls).max(axis=0)
        ends = np.where(abs(outputs[-1]) > ROUNDING_RTOL * peaks, abs(outputs[-1]), 0)
        times, row = times - 1, self.plant.follower(column)  # each output is that of the sample before
        if row is None:
            moved = peaks > 0
            settling = settling_time(times, outputs[:, moved], peaks[moved]) if moved.any() else None
            return Transient(peaks, ends, efforts, settling)
        end = outputs[-1, row]
        error = abs(1 - end) if abs(1 - end) > ROUNDING_RTOL else 0.0
        if end < MIN_TRACKING_GAIN:
            return Transient(peaks, ends, efforts, None, error)
        normalised = outputs[:, row] / end
        falls = zero_crossings(self.angles, response[:, row], abs(response[:, row]) - end / math.sqrt(2))[0]
        return Transient(
            peaks,
            ends,
            efforts,
            settling=settling_time(times, normalised[:, None], np.ones(1)),
            error=error,
            overshoot=normalised.max() - 1 if normalised.max() - 1 > ROUNDING_RTOL else 0.0,
            rise=times[(normalised >= 0.9).argmax()] - times[(normalised >= 0.1).argmax()],
            bandwidth=falls.min(initial=math.inf),
        )


def _disk_peak(row: int, column: int, response: ComplexArray) -> tuple[float, ComplexArray]:
    """Return the peak of |S - 1/2|, the inverse of the disk margin, and its gradient."""
    shifted, gradient = response[:, row, column] + 0.5, np.zeros_like(response)
    peak = abs(shifted).argmax()
    gradient[peak, row, column] = shifted[peak]
    return float(abs(shifted[peak])), gradient
