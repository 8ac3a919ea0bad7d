"""One controller, tried on the best fit and on sampled plants. Only `certified` holds for the whole set."""

import math
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np

from lmigen.base.arrays import Array
from lmigen.control.lti.frequency import frequency_grid, frequency_response
from lmigen.control.lti.margins import Margins, classical, crossings
from lmigen.control.lti.state_space import ComplexArray
from lmigen.control.lti.steps import settling_time, step_response
from lmigen.control.synthesis.controller import Controller

from .guarantees import Prover
from .responses import LARGE, Loops, Spectrum
from .rig import Rig, unmeasured

MOST_LOOPS, MOST_STEPS = 3, 4
_STRIDE, _MOST_PIECES = 0.02, 6  # of its peak, the most that S should move from one frequency to the next
_NOTHING = 1e-7  # of a response's peak: less than this is rounding
_DOUBTFUL = 0.2  # of the sampled plants: with more of them unstable, the best fit's open loop says nothing
_FOLLOWS = 0.05  # an output that ends nearer zero than this share of the step does not follow it


@dataclass(frozen=True)
class Transient:
    """What a unit step does to one plant, with times in samples. None is a figure that has no meaning for it.

    `peaks` and `ends` hold a size for each output, and `efforts` a peak for each control. The rest is for an output
    that is to follow the step, but `settling` is otherwise the slowest output's, within a share of its peak.
    """

    peaks: Array
    ends: Array
    efforts: Array
    settling: float | None
    error: float | None = None
    overshoot: float | None = None
    rise: float | None = None
    bandwidth: float | None = None


class Trials:
    """Each list begins with the best fit. The controller must stabilise every plant of the set."""

    def __init__(self, rig: Rig, controller: Controller, samples: list[Array]) -> None:
        self.rig, self.controller, self.samples = rig, controller, samples
        self.closed, self.open = Loops(rig.plants, controller), Loops(unmeasured(rig.plants), None)
        self.centre = self.closed.centre
        self.open_is_stable = self.open.stable(self.centre)
        self.loops = range(min(len(rig.controls), MOST_LOOPS))

    @cached_property
    def angles(self) -> Array:
        """From 0 to π. For a small loop, they are closer where the best fit's sensitivity moves fast."""
        angles = np.r_[0, frequency_grid(np.r_[self.closed.poles(self.centre), self.open.poles(self.centre)])]
        if self.rig.plants.order > LARGE:
            return angles
        response = frequency_response(self.closed.system(self.centre), angles)
        S = 1 + np.array([response[:, *self._entry(loop)] for loop in self.loops])
        pieces = np.ceil((abs(np.diff(S)).T / (_STRIDE * abs(S).max(axis=1))).max(axis=1).clip(1, _MOST_PIECES))
        return np.interp(np.arange(pieces.sum() + 1), np.r_[0, pieces.cumsum()], angles)

    @cached_property
    def spectrum(self) -> Spectrum:
        return self.closed.spectrum(self.angles)

    @cached_property
    def deltas(self) -> list[Array]:
        """The best fit, the samples, and for each loop the plant of least disk margin that a local search finds."""
        searched = self.loops if self.samples and self.rig.has_loads else ()
        found = [self.spectrum.worst(self.samples, partial(_off_centre, *self._entry(loop))) for loop in searched]
        return [self.centre, *self.samples, *found]

    def returned(self, loop: int) -> list[ComplexArray]:
        """S - 1 at one control, with the other loops closed."""
        return [self.spectrum.of(delta)[:, *self._entry(loop)] for delta in self.deltas]

    def sampled(self, loop: int) -> list[Margins]:
        return [classical(self.angles, response) for response in self.returned(loop)]

    @cached_property
    def together(self) -> Margins:
        """Certified for changes in all loops at once."""
        return self._prover.margins(list(range(len(self.rig.controls))))

    @cached_property
    def certified(self) -> list[Margins]:
        """For each loop by itself. Large plants save time: what holds for all at once holds for one."""
        own = len(self.rig.controls) > 1 and self.rig.plants.order <= LARGE
        return [self._prover.margins([loop]) if own else self.together for loop in self.loops]

    @cached_property
    def columns(self) -> list[int]:
        """The entries of w to take a step in: those to follow, then the recorded disturbances, then the loads."""
        rig = self.rig
        inputs = sorted(range(len(rig.inputs)), key=lambda column: rig.inputs[column] not in rig.follows)
        return inputs[:MOST_STEPS] + [len(inputs) + loop for loop in self.loops if rig.has_loads]

    @cached_property
    def steps(self) -> list[tuple[Array, Array]]:
        return [step_response(self.closed.system(delta)) for delta in self.deltas]

    def transients(self, column: int) -> list[Transient]:
        """After a step in one of the rig's inputs or loads."""
        return [
            self._transient(column, times, values[..., column], self.spectrum.of(delta)[..., column])
            for delta, (times, values) in zip(self.deltas, self.steps, strict=True)
        ]

    @cached_property
    def unstable_samples(self) -> int:
        """With no feedback."""
        return sum(not self.open.stable(delta) for delta in self.samples)

    @property
    def open_settles(self) -> bool:
        """Noise moves an integrator's fitted pole to either side of 1, and then many sampled plants are not stable."""
        return self.open_is_stable and self.unstable_samples <= _DOUBTFUL * len(self.samples)

    def unaided(self, column: int) -> Transient | None:
        """The best fit with no feedback, if that settles."""
        if not self.open_settles:
            return None
        return self._transient(column, *self.unaided_step(column), self._open_response @ self._drive(column))

    def unaided_step(self, column: int, length: float = math.inf) -> tuple[Array, Array]:
        """The times, and the signals of the best fit with no feedback."""
        (times, values), drive = step_response(self.open.system(self.centre), length), self._drive(column)
        values = values @ drive
        if self.rig.is_set_point(column):
            values[:, len(self.rig.outputs) :] = drive[len(self.rig.inputs) :]
        return times, values

    def _drive(self, column: int) -> Array:
        """The open loop's w. A set point does not reach the plant, so the controls go straight to their ends."""
        drive = np.eye(self.open.inputs)[column]
        if self.rig.is_set_point(column):
            drive[len(self.rig.inputs) :] = self.steps[0][1][-1, len(self.rig.outputs) :, column]
        return drive

    @cached_property
    def _prover(self) -> Prover:
        return Prover(self.rig, self.controller, self.angles, self.spectrum)

    @cached_property
    def _open_response(self) -> ComplexArray:
        return frequency_response(self.open.system(self.centre), self.angles)

    def _entry(self, loop: int) -> tuple[int, int]:
        return len(self.rig.outputs) + loop, len(self.rig.inputs) + loop

    def _transient(self, column: int, times: Array, values: Array, response: ComplexArray) -> Transient:
        outputs, controls = np.split(values, [len(self.rig.outputs)], axis=1)
        peaks, efforts = abs(outputs).max(axis=0), abs(controls).max(axis=0)
        ends = np.where(abs(outputs[-1]) > _NOTHING * peaks, abs(outputs[-1]), 0)
        times, row = times - 1, self.rig.follower(column)  # each output is that of the sample before
        if row is None:
            moved = peaks > 0
            settling = settling_time(times, outputs[:, moved], peaks[moved]) if moved.any() else None
            return Transient(peaks, ends, efforts, settling)
        end = outputs[-1, row]
        error = abs(1 - end) if abs(1 - end) > _NOTHING else 0.0
        if end < _FOLLOWS:
            return Transient(peaks, ends, efforts, None, error)
        share = outputs[:, row] / end
        falls = crossings(self.angles, response[:, row], abs(response[:, row]) - end / math.sqrt(2))[0]
        return Transient(
            peaks,
            ends,
            efforts,
            settling=settling_time(times, share[:, None], np.ones(1)),
            error=error,
            overshoot=share.max() - 1 if share.max() - 1 > _NOTHING else 0.0,
            rise=times[(share >= 0.9).argmax()] - times[(share >= 0.1).argmax()],
            bandwidth=falls.min(initial=math.inf),
        )


def _off_centre(row: int, column: int, response: ComplexArray) -> tuple[float, ComplexArray]:
    """The peak of |S - 1/2|, as a `Badness`."""
    shifted, slope = response[:, row, column] + 0.5, np.zeros_like(response)
    peak = abs(shifted).argmax()
    slope[peak, row, column] = shifted[peak]
    return float(abs(shifted[peak])), slope
