"""The search over the loop shape: for the highest bandwidth, or for the least peak sensitivity at a given speed.

A shape is achieved if its mixed-sensitivity problem has a certified bound of at most 1. The bound rises with the
bandwidth and falls with the peak, so each search finds a root of the bound's logarithm, by safeguarded secant steps.
"""

import logging
import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from lmigen.control.analysis.responses import UncertainLoop
from lmigen.control.design.goal import Objective
from lmigen.control.identification.generalised_plant import generalised_plant
from lmigen.control.identification.plants import PlantSet
from lmigen.control.lti.steps import SETTLING_BAND, settling_time, step_response
from lmigen.control.synthesis.certificates.closed_loop import Certified
from lmigen.control.synthesis.controller import Controller
from lmigen.control.synthesis.fixed_structure.multistart import optimise_pid
from lmigen.control.synthesis.methods.interface import SolverOptions
from lmigen.control.synthesis.search import design_controller
from lmigen.control.synthesis.task import Task

from .weights import DEFAULT_PEAK, LoopShape, TrackingGoal

logger = logging.getLogger(__name__)

# A bound between these ends a search. The upper one leaves a margin for the final design to differ.
MIN_FINAL_BOUND, MAX_BOUND = 0.985, 0.998
MAX_SECANT_STEPS, MAX_SETTLING_STEPS = 10, 6
MIN_BRACKET = 0.02  # a bracket this narrow in the logarithm ends a search too
MAX_LOG_STEP = math.log(5)
INITIAL_SLOPE = 0.3  # of the bound's logarithm, for the first secant step
MAX_BANDWIDTH = 1.0  # radians per sample: a third of the Nyquist frequency
MIN_PEAK = 1.05
RELAXATION_FACTOR = 1.3  # where no bandwidth is achieved, the limits are relaxed by this times the least bound
SIMULATED_TIME_CONSTANTS = 1e3  # of the bandwidth: the length of a step response


class BandwidthSearch:
    """The search for one tracking goal. Each shape that is tried gets a controller, but only a shape is returned."""

    def __init__(self, goal: TrackingGoal, options: SolverOptions) -> None:
        self.goal, self.options = goal, options
        self.tried: dict[LoopShape, tuple[Task, Certified | None]] = {}
        self.last_found: Certified | None = None
        self.min_bandwidth = 0.1 / goal.identified.samples  # the recording says nothing of slower changes

    def fastest(self) -> LoopShape:
        """Maximise the bandwidth at the default peak, or else at one a little above the least that the plant allows."""
        start = LoopShape(self._initial_bandwidth())
        shape = self._maximise_bandwidth(start)
        if shape:
            return shape
        least_bound = min(map(self.bound, self.tried))
        if least_bound == math.inf or self.options.budget.expired:
            return start
        logger.info("No bandwidth was achieved at the default peak, so the limits on peak and effort are relaxed")
        peak = DEFAULT_PEAK * RELAXATION_FACTOR * least_bound
        relaxed = LoopShape(start.bandwidth, peak, RELAXATION_FACTOR * least_bound)
        return self._maximise_bandwidth(relaxed) or relaxed

    def with_bandwidth(self, bandwidth: float) -> LoopShape:
        """Minimise the peak at this bandwidth. If the bandwidth is not achieved, return the fastest shape."""
        shape = LoopShape(bandwidth)
        if self.bound(shape) > MAX_BOUND:
            fastest = self.fastest()
            if fastest.bandwidth < bandwidth or self.bound(fastest) > MAX_BOUND:
                return fastest
            shape = fastest._replace(bandwidth=bandwidth)
        # The variable is x = -log(peak - 1), with which the bound rises.
        start, end = -math.log(shape.peak - 1), -math.log(MIN_PEAK - 1)
        return self._largest_achieved(lambda x: shape._replace(peak=1 + math.exp(-x)), start, start, end) or shape

    def with_settling_time(self, samples: float) -> LoopShape:
        """Find the slowest shape that settles in time, or else the one that settles soonest."""
        times: dict[LoopShape, float] = {}
        bandwidth = -math.log(SETTLING_BAND) / samples  # that of a first-order loop
        for _ in range(MAX_SETTLING_STEPS):
            shape = self.with_bandwidth(min(bandwidth, MAX_BANDWIDTH))
            if self.bound(shape) == math.inf:
                return shape
            task, found = self.tried[shape]
            assert found
            times[shape] = time = tracking_settling_time(task.plants, found.controller, shape)
            logger.info("That loop settles in %g samples, where %g were asked for", time, samples)
            just_in_time = 0.8 * samples < time <= samples
            cannot_be_faster = time > samples and shape.bandwidth < bandwidth
            if just_in_time or cannot_be_faster:
                break
            bandwidth = shape.bandwidth * float(np.clip(1.1 * time / samples, 0.6, 1.6))
        return min(times, key=lambda shape: (max(times[shape], samples), shape.bandwidth))

    def bound(self, shape: LoopShape) -> float:
        """Return a shape's certified bound, or ∞ if no controller was certified. Each shape is solved only once."""
        if shape not in self.tried:
            self.tried[shape] = self._synthesise(shape)
        _, found = self.tried[shape]
        return found.bound if found and found.bound else math.inf

    def _synthesise(self, shape: LoopShape) -> tuple[Task, Certified | None]:
        identified, design = self.goal.identified, self.goal.design(shape)
        plants, _, sizes = generalised_plant(design, identified.fit, identified.sample_time)
        task = Task(plants, Objective.of(design), sizes)
        if design.structure:
            warm_start = self.last_found.controller if self.last_found else None
            found = optimise_pid(task, self.options.budget, derivative=design.structure == "pid", warm_start=warm_start)
        else:
            found = design_controller(task, self.options).found
        self.last_found = found or self.last_found
        bound = found.bound if found else "none"
        logger.info("Bandwidth %.4g rad/sample and peak %.3g: the bound is %s", shape.bandwidth, shape.peak, bound)
        return task, found

    def _initial_bandwidth(self) -> float:
        """Find the highest frequency at which half of the controls' allowance can follow the set point's step."""
        highest = min(MAX_BANDWIDTH, 0.5 / self.goal.identified.design.lag)
        frequencies = np.geomspace(self.min_bandwidth, highest, 30)
        followed = [frequency for frequency in frequencies if self.goal.least_gain(frequency) > 2 * self.goal.step]
        return max(followed, default=frequencies[0])

    def _maximise_bandwidth(self, start: LoopShape) -> LoopShape | None:
        x, lowest, highest = map(math.log, (start.bandwidth, self.min_bandwidth, MAX_BANDWIDTH))
        return self._largest_achieved(lambda x: start._replace(bandwidth=math.exp(x)), x, lowest, highest)

    def _largest_achieved(
        self, shape_at: Callable[[float], LoopShape], x: float, lowest: float, highest: float
    ) -> LoopShape | None:
        """Find nearly the largest x whose shape is achieved, for a bound that rises with x. None if none is."""
        achieved, failed = -math.inf, math.inf
        previous = None
        for _ in range(MAX_SECANT_STEPS):
            bound = self.bound(shape_at(x))
            if bound <= MAX_BOUND:
                achieved = x
            else:
                failed = x
            converged = MIN_FINAL_BOUND <= bound <= MAX_BOUND or failed - achieved < MIN_BRACKET
            # Weights do not change which controllers stabilise the set, so without one no other x can succeed.
            if converged or self.options.budget.expired or not self.last_found:
                break
            residual = math.log(bound) - math.log((MAX_BOUND + MIN_FINAL_BOUND) / 2)
            next_x = min(max(x + _secant_step(x, residual, previous), lowest), highest)
            if next_x == x:
                break
            previous = x, residual
            x = next_x if achieved < next_x < failed else (achieved + failed) / 2
        return shape_at(achieved) if achieved > -math.inf else None


def tracking_settling_time(plants: PlantSet, controller: Controller, shape: LoopShape) -> float:
    """Count the samples until each loop's error stays within 2% of a step in its set point, for the nominal plant."""
    errors = replace(plants, C1=plants.C, D1=plants.F, E=np.zeros(controller.D.T.shape))
    loops = UncertainLoop(errors, controller)
    times, values = step_response(loops.system(loops.centre), int(SIMULATED_TIME_CONSTANTS / shape.bandwidth))
    own_setpoint = plants.F != 0
    # An error holds the output of the sample before, so the output settles one sample earlier.
    return settling_time(times, values[:, own_setpoint], plants.F[own_setpoint], target=0.0) - 1


def _secant_step(x: float, residual: float, previous: tuple[float, float] | None) -> float:
    """Compute a step of limited length towards the root of a rising function, given the previous (x, residual)."""
    slope = (residual - previous[1]) / (x - previous[0]) if previous else INITIAL_SLOPE
    if not 0 < slope < math.inf:
        return -math.copysign(MAX_LOG_STEP, residual)
    return max(-MAX_LOG_STEP, min(-residual / slope, MAX_LOG_STEP))
