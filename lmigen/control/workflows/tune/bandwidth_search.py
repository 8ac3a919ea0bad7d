"""The search over the tracking goal's weights: for the fastest loop, or for the gentlest one that is fast enough."""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from lmigen.control.analysis.responses import Loops
from lmigen.control.design.goal import Aim
from lmigen.control.identification.plants import PlantSet
from lmigen.control.identification.wiring import wire
from lmigen.control.lti.steps import SETTLING_BAND, settling_time, step_response
from lmigen.control.synthesis.certificates.closed_loop import Certified
from lmigen.control.synthesis.controller import Controller
from lmigen.control.synthesis.fixed_structure.multistart import tuned_pid
from lmigen.control.synthesis.methods.interface import Tools
from lmigen.control.synthesis.search import design_controller
from lmigen.control.synthesis.task import Task

from .weights import PEAK, Spec, Tracking

MET, NEAR = 0.998, 0.985  # a bound between these ends a search. The first leaves room for the final design to differ
TRIES, SETTLING_TRIES = 10, 6
CLOSE = 0.02  # so does a bracket this narrow, in the logarithm
STRIDE = math.log(5)
FASTEST = 1.0  # radians a sample: a third of the Nyquist frequency
LEAST_PEAK = 1.05
EASING = 1.3  # times the least bound, where no bandwidth has a bound of 1
HORIZON = 1e3  # a step response is followed for so many time constants of the bandwidth


class Pace:
    """Each goal that is tried gets a certified controller. Only the weights of the last are kept."""

    def __init__(self, goal: Tracking, tools: Tools) -> None:
        self.goal, self.tools = goal, tools
        self.tried: dict[Spec, tuple[Task, Certified | None]] = {}
        self.last: Certified | None = None
        self.slowest = 0.1 / goal.identified.samples  # the recording says nothing of slower changes

    def fastest(self) -> Spec:
        """With the usual peak, or else with one a little above the least that the plant allows."""
        angles = np.geomspace(self.slowest, min(FASTEST, 0.5 / self.goal.identified.design.lag), 30)
        start = Spec(max((angle for angle in angles if self.goal.gain(angle) > 2 * self.goal.step), default=angles[0]))
        if found := self._widest(start):
            return found
        least = min(map(self.bound, self.tried))
        if least == math.inf or self.tools.budget.expired:
            return start
        eased = Spec(start.bandwidth, PEAK * EASING * least, EASING * least)
        return self._widest(eased) or eased

    def with_bandwidth(self, bandwidth: float) -> Spec:
        """The least peak that has it. If it is out of reach, the fastest loop."""
        spec = Spec(bandwidth)
        if self.bound(spec) > MET:
            if (fastest := self.fastest()).bandwidth < bandwidth or self.bound(fastest) > MET:
                return fastest
            spec = fastest._replace(bandwidth=bandwidth)
        first, last = -math.log(spec.peak - 1), -math.log(LEAST_PEAK - 1)
        return self._edge(lambda x: spec._replace(peak=1 + math.exp(-x)), first, first, last) or spec

    def with_settling_time(self, samples: float) -> Spec:
        """The slowest loop found that settles in time, or else the one that settles soonest."""
        times: dict[Spec, float] = {}
        bandwidth = -math.log(SETTLING_BAND) / samples  # that of a loop of first order
        for _ in range(SETTLING_TRIES):
            spec = self.with_bandwidth(min(bandwidth, FASTEST))
            if self.bound(spec) == math.inf:
                return spec
            task, found = self.tried[spec]
            assert found
            times[spec] = time = tracking_settling_time(task.plants, found.controller, spec)
            if 0.8 * samples < time <= samples or (time > samples and spec.bandwidth < bandwidth):
                break
            bandwidth = spec.bandwidth * float(np.clip(1.1 * time / samples, 0.6, 1.6))
        return min(times, key=lambda spec: (max(times[spec], samples), spec.bandwidth))

    def bound(self, spec: Spec) -> float:
        """Infinite if no controller was certified."""
        if spec not in self.tried:
            identified, design, budget = self.goal.identified, self.goal.design(spec), self.tools.budget
            plants, _, sizes = wire(design, identified.fit, identified.sample_time)
            task = Task(plants, Aim.of(design), sizes)
            if design.structure:
                near = self.last.controller if self.last else None
                found = tuned_pid(task, budget, derivative=design.structure == "pid", near=near)
            else:
                found = design_controller(task, self.tools).found
            self.tried[spec], self.last = (task, found), found or self.last
        found = self.tried[spec][1]
        return found.bound if found and found.bound else math.inf

    def _widest(self, start: Spec) -> Spec | None:
        ends = map(math.log, (start.bandwidth, self.slowest, FASTEST))
        return self._edge(lambda x: start._replace(bandwidth=math.exp(x)), *ends)

    def _edge(self, spec_at: Callable[[float], Spec], x: float, least: float, most: float) -> Spec | None:
        """Near the largest x that has a bound of 1, by secants on the bound's logarithm, which grows with x."""
        good, bad, before, aim = -math.inf, math.inf, None, math.log((MET + NEAR) / 2)
        for _ in range(TRIES):
            bound = self.bound(spec_at(x))
            good, bad = (x, bad) if bound <= MET else (good, x)
            # Weights do not change which controllers stabilise the set.
            if NEAR <= bound <= MET or bad - good < CLOSE or self.tools.budget.expired or not self.last:
                break
            excess = math.log(bound) - aim
            slope = (excess - before[1]) / (x - before[0]) if before else 0.3
            move = -excess / slope if 0 < slope < math.inf else -math.copysign(STRIDE, excess)
            before, x = (x, excess), min(max(x + max(-STRIDE, min(move, STRIDE)), least), most)
            if x == before[0]:
                break
            if not good < x < bad:
                x = (good + bad) / 2
        return spec_at(good) if good > -math.inf else None


def tracking_settling_time(plants: PlantSet, controller: Controller, spec: Spec) -> float:
    """The samples until each loop's error stays within 2% of a step in its set point, for the best-fitting plant."""
    errors = replace(plants, C1=plants.C, D1=plants.F, E=np.zeros(controller.D.T.shape))
    loops = Loops(errors, controller)
    times, values = step_response(loops.system(loops.centre), int(HORIZON / spec.bandwidth))
    own = plants.F != 0
    return settling_time(times, values[:, own], plants.F[own], target=0.0) - 1  # an error holds the last output
