"""The route that searches with Riccati equations, in O(n³). It can find a controller, but can never deny one."""

import math
from contextlib import suppress
from dataclasses import replace

import numpy as np

from lmigen.base.errors import InputError
from lmigen.control.synthesis.analysis.bounded_real import Inequality
from lmigen.control.synthesis.certificates.closed_loop import Certified
from lmigen.control.synthesis.controller import Controller
from lmigen.control.synthesis.riccati.oracles import EnergyLevels, Levels, PeakLevels
from lmigen.control.synthesis.riccati.valley import FIRST_STRIDE, FLAT, SPAN, Valley
from lmigen.control.synthesis.task import Task, as_norm

from .interface import RICCATI, Outcome, Step, Tools

FASTER_FROM = 10  # the order from which this route takes less time than the LMIs
LMIS_UP_TO = 150  # the order beyond which the LMIs take hours and tens of gigabytes, and are solved only on request
NEAR = 4e-3  # a gap this small is not worth a solve of the LMIs
# The sizes of the noise and the cost that make the scaled problem regular. Each is tried if the last one mattered.
BLURS = (1e-4, 1e-5, 1e-6, 1e-7, 1e-8)
PRECISION = 2e-4  # of the least level
HARMLESS = 2e-4  # a blur that costs less than this share of the level, against the next, is small enough
ROOMS = (5e-5, 3e-4, 1.2e-3, 4e-3, 3e-2, 0.3)  # above the least level. At it, the controller is fragile
STRIDE = 1 / 16  # in log α, with which the search is taken up again at the next blur
AMPLE = 0.7  # a supply rate's level below this leaves its certificate all the room that it needs
RISE = 1.5  # of the level's logarithm, in the first of the steps that look for any controller


def search(task: Task, tools: Tools, outcome: Outcome, *, quick: bool) -> None:
    """A `Route`. It leaves what it cannot settle to the LMIs, unless they were not asked for or would take hours."""
    order = task.plants.order
    if not (tools.riccati_only or (tools.solver is None and order >= FASTER_FROM)):
        return
    if (posed := as_norm(task)) is None:
        if tools.riccati_only:
            raise InputError(
                "this supply rate is no bound on a gain, as passivity is not, so Riccati equations cannot design for "
                "it. Leave the choice of solver to lmigen."
            )
        return
    with suppress(np.linalg.LinAlgError):
        _Search(task, posed, tools, outcome).run()
    outcome.closed = outcome.gap <= NEAR or tools.riccati_only or quick or order > LMIS_UP_TO
    if outcome.closed and outcome.gap > NEAR:
        outcome.doubt = (
            (
                "The Riccati equations could not show that this bound is near the least."
                if outcome.found
                else "The Riccati equations found no controller, and they cannot show that there is none."
            )
            + ' The solver "structured" may'
            + (f", but at order {order} it takes hours." if order > LMIS_UP_TO else ".")
        )


class Scaled:
    """A task's scaled plants, and the way back to the user's units."""

    def __init__(self, task: Task) -> None:
        self.scaling = scaling = task.scaling()
        self.plants, self.energy = scaling.apply(task.plants), task.aim.goal == "h2"
        self.gain = scaling.gain if task.aim.is_norm else 1.0
        weight = (scaling.w if self.energy else scaling.z)[0] ** 2 if task.aim.is_norm else 1.0
        self.alpha_unit = float(scaling.d**2 / weight)

    def levels(self, blur: float) -> Levels:
        return (EnergyLevels if self.energy else PeakLevels)(self.plants, blur)

    def controller(self, k: Controller) -> Controller:
        u, y = self.scaling.u[:, None], self.scaling.y
        return Controller(k.A, k.B / y, u * k.C, u * k.D / y)


class _Stopped(Exception):
    """A limit was reached."""


class _Search:
    """Each test of a level counts as an iteration, and the whole search as one solve."""

    levels: Levels

    def __init__(self, task: Task, posed: Task, tools: Tools, outcome: Outcome) -> None:
        self.task, self.scaled, self.budget, self.outcome = task, Scaled(posed), tools.budget, outcome
        self.tests = 0
        self.ends: list[tuple[Levels, Valley]] = []  # where the search at each blur ended

    def run(self) -> None:
        least, self.budget.solves = 0.0, self.budget.solves + 1
        with suppress(_Stopped):
            if self.task.aim.goal == "stabilize":
                self._stabilise()
                return
            least = self._least_level()
        self._keep_best(least)

    def _use(self, blur: float) -> None:
        self.levels, self.tests = self.scaled.levels(blur), 0

    def _meets(self, at: float, level: float) -> bool:
        budget = self.budget
        if self.tests >= budget.max_iterations:
            budget.reached = f"the limit of {budget.max_iterations} iterations"
        if self.tests >= budget.max_iterations or budget.expired:
            raise _Stopped
        self.tests, budget.iterations = self.tests + 1, budget.iterations + 1
        if budget.progress:
            budget.progress(f"Riccati equations, test {self.tests}")
        met = self.levels.meets(at, level)
        if met and self.task.aim.is_norm:
            alpha = self.levels.alpha(at, level) * self.scaled.alpha_unit
            self.outcome.trace.append(Step(alpha, math.exp(level) * self.scaled.gain))
        return met

    def _stabilise(self) -> None:
        """With no w and no z, the level only weighs the blur. The largest that works gives the gentlest controller."""
        for blur in (1e-2, 1e-4, 1e-6):
            self._use(blur)
            if self._meets(0.0, 0.0) and (found := self._certified(self.levels, 0.0, 0.0, 0.0)):
                self.outcome.found, self.outcome.gap, self.outcome.solver = found, 0.0, RICCATI
                break

    def _least_level(self) -> float:
        """An estimate of the least bound of the problem without blur, or 0 if the blurs do not agree on one."""
        enough = -SPAN if self.task.aim.is_norm else math.log(AMPLE / self.scaled.gain)
        self._use(BLURS[0])
        if (valley := self._first_point()) is None:
            return 0.0
        for finer in BLURS[1:]:
            self.ends.append((self.levels, valley))
            valley.descend(PRECISION, enough)
            if valley.high <= enough:
                break
            self._use(finer)
            # Less blur can only help. If it does not, rounding has taken over, and a failed test says nothing.
            if not self._meets(valley.at, valley.high + PRECISION):
                break
            if not any(self._meets(at, valley.low - HARMLESS) for at in valley.around()):
                floor = min(self.levels.floor(at, valley.low - HARMLESS) for at in valley.around())
                return self.scaled.gain * math.exp(floor - FLAT * PRECISION * bool(valley.stride))
            valley = replace(valley, high=valley.high + PRECISION, stride=valley.stride and max(valley.stride, STRIDE))
        return 0.0

    def _first_point(self) -> Valley | None:
        """Once the set can be stabilised, a large level is met: for H2 at a large α."""
        level, rise = 0.0, RISE
        while level < SPAN:
            if self._meets(at := level * self.scaled.energy * (not self.scaled.plants.exact), level):
                return Valley(self._meets, at, level, 0.0 if self.scaled.plants.exact else FIRST_STRIDE)
            level, rise = level + rise, 1.5 * rise
        return None

    def _keep_best(self, least: float) -> None:
        """The lowest level whose controller is certified. Among equals, more blur gives the gentler controller."""
        outcome, ceiling = self.outcome, math.inf if self.task.aim.is_norm else -math.log(self.scaled.gain)
        trials = [
            (valley.high + 2 * room + count * HARMLESS, levels, valley, room)
            for count, (levels, valley) in enumerate(self.ends)
            for room in (ROOMS if self.task.aim.is_norm else [(ceiling - valley.high) / 2])
            if room > 0
        ]
        for _, levels, valley, room in sorted(trials, key=lambda trial: trial[0]):
            if found := self._certified(levels, valley.at, valley.high + room, room):
                outcome.found, outcome.solver = found, RICCATI
                outcome.gap = max(1 - least / found.bound, PRECISION) if found.bound else 0.0
                if found.bound and least:
                    outcome.estimates.append((found.bound - least, least))
                return

    def _certified(self, levels: Levels, at: float, level: float, room: float) -> Certified | None:
        """The controller for a level, with a certificate at that level plus the room."""
        if (controller := levels.controller(at, level)) is None:
            return None
        if self.scaled.energy:
            at += min(room, 0.1)  # as in `Analysis.certified`, away from the edge of the α that work
        alpha = levels.alpha(at, level + room) * self.scaled.alpha_unit
        bound = math.exp(level + room) * self.scaled.gain if self.task.aim.is_norm else 1.0
        try:
            inequality = Inequality(self.task, self.scaled.controller(controller))
            inequality.balance(alpha, bound)
            return inequality.certified(alpha, bound, room / 10 or 1.0)
        except np.linalg.LinAlgError:
            return None
