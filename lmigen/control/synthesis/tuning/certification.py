"""A tuning with its certificate, and the certified bandwidth of a loop.

The search sees a grid of frequencies and the best multiplier at each. The certificate covers all frequencies with a
multiplier of finite order, so its bound is a little higher. The search therefore aims just below the peak, and aims
lower if the bound still exceeds it.
"""

import logging
import math
from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import block_diag

from lmigen.base.budget import Budget
from lmigen.control.design.goal import Objective
from lmigen.control.identification.plants import PlantSet
from lmigen.control.lti.state_space import StateSpace
from lmigen.control.synthesis.certificates.closed_loop import Certified
from lmigen.control.synthesis.controller import Controller
from lmigen.control.synthesis.dissipativity.least_bound import certify_controller
from lmigen.control.synthesis.fixed_structure.multistart import optimise_pid
from lmigen.control.synthesis.task import Task

from .families import as_candidate
from .robust_loop import HALF_POWER, RobustLoop, TrackingPlant
from .search import Specification, Trial, TuningSearch

logger = logging.getLogger(__name__)

PEAK_MARGIN = 0.006  # the fraction of peak - 1 that the search leaves to the certificate
MAX_ATTEMPTS = 4
MIN_AIM_RATIO = 0.7  # of peak - 1, from one attempt to the next
CORNERS = np.geomspace(0.3, 3.0, 40)  # of the weight that certifies a bandwidth, over that bandwidth
_ROUNDING_RTOL = 1e-6  # taken off a bandwidth, for the rounding of that weight's realisation


@dataclass(frozen=True, eq=False)
class Tuned:
    """A certified loop. `eased` says that no loop was found within the limits that were asked for."""

    found: Certified
    trial: Trial
    eased: bool

    @property
    def gap(self) -> float:
        """The fraction by which the best multiplier at each frequency would lower the bound."""
        return max(1 - self.trial.peak / (self.found.bound or math.inf), 0.0)


def tune_controller(task: Task, spec: Specification, budget: Budget) -> Tuned | None:
    """Find and certify the best loop for a task whose measures are tracking errors. None shows nothing."""
    with np.errstate(all="ignore"):
        search = TuningSearch(TrackingPlant(task.plants), _aimed(spec, spec.peak), budget)
        trial = search.run()
        if trial is None or trial.peak == math.inf:
            trial = _from_stabilising_gains(task, search)
        if trial is None:
            return None
        if trial.feasible:
            return _certified(task, trial, spec.peak)
        trial = search.eased(trial)
        if trial is None:
            return None
        tuned = _certified(task, trial, spec.peak if trial.peak <= spec.peak else math.inf)
    return replace(tuned, eased=True) if tuned else None


def nominal_tuning(plants: PlantSet, spec: Specification, budget: Budget) -> Trial | None:
    """Tune for the nominal plant alone, to show what the uncertainty costs. Nothing is certified."""
    with np.errstate(all="ignore"):
        trial = TuningSearch(TrackingPlant(plants.centre()), spec, budget).run()
    return trial if trial and trial.feasible else None


def certified_bandwidth(plants: PlantSet, controller: Controller) -> float | None:
    """Certify a frequency, in radians per sample, up to which the sensitivity of every plant is below -3 dB.

    With W a Butterworth low-pass filter of order 2, ‖W S‖∞ < γ gives |S| < γ/|W|, which rises with the frequency. The
    corner of W is the one for which that curve touches |S| near -3 dB.
    """
    with np.errstate(all="ignore"):
        loop = RobustLoop(TrackingPlant(plants), controller)
        warped = 2 * np.tan(loop.plant.frequencies / 2)

        def predicted(corner: float) -> float:
            return _crossing(corner, float((1 / np.hypot(1, (warped / corner) ** 2) / loop.distances).max()))

        corner = max(CORNERS * 2 * math.tan(min(loop.bandwidth, 3.0) / 2), key=predicted)
        weighted = _with_weighted_errors(loop.plant, _butterworth(corner))
        found = certify_controller(Task(weighted, Objective("hinf", multiplier="dynamic")), controller)
    if not (found and found.bound):
        return None
    return _crossing(corner, found.bound * (1 + _ROUNDING_RTOL)) or None


def _aimed(spec: Specification, peak: float) -> Specification:
    return replace(spec, peak=peak - PEAK_MARGIN * (peak - 1))


def _from_stabilising_gains(task: Task, search: TuningSearch) -> Trial | None:
    """Start from the gains with the least bound, whose search can first stabilise the set."""
    if search.spec.structure is None or search.budget.expired:
        return None
    logger.info("No guess leads to a loop that stabilises the set, so gains that do are sought first")
    derivative = search.spec.structure == "pid"
    found = optimise_pid(task, search.budget, derivative=derivative)
    start = as_candidate(found.controller, derivative=derivative) if found else None
    return search.refined(start) if start else None


def _certified(task: Task, start: Trial, peak: float) -> Tuned | None:
    """Certify a loop, and search again with more margin while its bound exceeds the peak. Return the least bound."""
    best, trial = None, start
    for _ in range(MAX_ATTEMPTS):
        found = certify_controller(task, trial.loop.controller)
        bound = found.bound if found and found.bound else math.inf
        logger.info("The loop has the peak %.5g on the grid, and the certified bound %.5g", trial.peak, bound)
        if found and bound <= peak:
            return Tuned(found, trial, eased=False)
        if found and (best is None or bound < (best.found.bound or math.inf)):
            best = Tuned(found, trial, eased=True)
        # The grid may have missed a resonance of the closed loop, or the multiplier's order was too low.
        plant, search = TrackingPlant(task.plants, trial.loop.closed.poles()), trial.search
        finer = TuningSearch(plant, search.spec, search.budget)
        on_finer_grid = finer.trial(trial.candidate) or trial
        seen = on_finer_grid.peak if on_finer_grid.peak < math.inf else trial.peak
        fraction = (peak - 1) / (bound - 1) if found else 0.0
        aim = max(fraction * (seen - 1), MIN_AIM_RATIO * (trial.peak - 1))
        again = finer.with_spec(_aimed(search.spec, 1 + min(aim, search.spec.peak - 1))).refined(trial.candidate)
        if again is None or not again.feasible:
            break
        trial = again
    return best


def _crossing(corner: float, bound: float) -> float:
    """Find the frequency at which bound/|W| rises to -3 dB, or 0 if it starts above that."""
    excess = max((HALF_POWER / bound) ** 2 - 1, 0.0)
    return 2 * math.atan(corner * excess**0.25 / 2)


def _butterworth(corner: float) -> StateSpace:
    """Realise 1/((s/corner)² + √2 s/corner + 1), with s = 2 (z - 1)/(z + 1)."""
    A, B = corner / 2 * np.array([[0, 1], [-1, -math.sqrt(2)]]), corner / 2 * np.array([[0.0], [1.0]])
    inverse = np.linalg.inv(np.eye(2) - A)
    return StateSpace(inverse @ (np.eye(2) + A), 2 * inverse @ B, inverse[:1], inverse[:1] @ B)


def _with_weighted_errors(plant: TrackingPlant, weight: StateSpace) -> PlantSet:
    """Make the performance outputs the errors, each in its unit and through the weight."""
    p, (A, B, C, D) = plant.plants, (block_diag(*[part] * plant.loops) for part in weight)
    on_x, on_w, added = plant.nominal.C, p.F / plant.units[:, None], len(A)
    return replace(
        p,
        A=np.block([[p.A, np.zeros((p.order, added))], [B @ on_x, A]]),
        B1=np.vstack([p.B1, B @ on_w]),
        C1=np.hstack([D @ on_x, C]),
        D1=D @ on_w,
        E=np.zeros((plant.loops, plant.controls)),
        **{name: np.pad(getattr(p, name), ((0, added), (0, 0))) for name in ("B", "G")},
        **{name: np.pad(getattr(p, name), ((0, 0), (0, added))) for name in ("C", "Wx")},
    )
