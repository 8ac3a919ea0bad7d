"""The main job for a design with `[tuning]`: set of plants → tuned loop → set-point weights → result."""

import logging
import math
from dataclasses import dataclass, replace

import numpy as np

from lmigen.base.errors import InputError
from lmigen.control.design.design import Design, sensitivity_weight
from lmigen.control.design.tracking import TuningGoal
from lmigen.control.identification.identify import Identification
from lmigen.control.results import claims
from lmigen.control.results.formatting import frequency
from lmigen.control.results.gains import setpoint_weights
from lmigen.control.results.result import Result
from lmigen.control.synthesis.methods.interface import Outcome, SolverOptions
from lmigen.control.synthesis.reduction.order_search import ControllerStructure
from lmigen.control.synthesis.tuning.certification import Tuned, certified_bandwidth, tune_controller
from lmigen.control.synthesis.tuning.overshoot import choose_weights
from lmigen.control.synthesis.tuning.robust_loop import RobustLoop
from lmigen.control.synthesis.tuning.search import Specification

from .advice import advice_for
from .assembly import Effort, assemble
from .attempts import MAX_BOUND_INCREASE, WIDENING_FACTORS, Attempt, Designer, task_for
from .cross_validation import cross_validated, failures

logger = logging.getLogger(__name__)

MIN_BANDWIDTH = 1e-5  # radians per sample. The grid of frequencies ends a little below this
_SOLVER = "slsqp"
_TIME_RTOL = 1e-9  # a settling time in seconds may be this far from a whole number of samples
_RICHER_STRUCTURES = {"pi": ' Try the structure "pid", or full order.', "pid": " Try full order."}


@dataclass(frozen=True, eq=False)
class TunedLoop:
    """A certified result, with its speed in the user's units and what it has missed.

    `bandwidth` is certified, and `settling_time` is simulated on the nominal plant. `outcome` says in a sentence or two
    what was sought and reached, and is also the result's first note or advice.
    """

    result: Result
    outcome: str
    bandwidth: float | None
    settling_time: float
    has_speed: bool
    has_peak: bool


def refuse_options(design: Design, requested: ControllerStructure, prove_optimal: bool) -> None:
    """Raise InputError for the options of `synthesize` that are about the least bound, if the design is a tuning."""
    if design.tuning and (prove_optimal or requested.order is not None or requested.max_loss is not None):
        raise InputError(
            "under [tuning] the bound is a limit and is not minimised, so it can be neither traded for order nor "
            'proved optimal. Drop the option. For few states, use the structure "pi" or "pid".'
        )


def specification(design: Design, sample_time: float | None) -> Specification:
    """Convert a design's `[tuning]` to samples. Raises InputError if its speed is out of the sample rate's range."""
    goal, weight = design.tuning, sensitivity_weight(design)
    assert goal and weight
    efforts, noise_gains = (
        np.array([(limits or {}).get(name, np.inf) for name in design.controls])
        for limits in (goal.effort, goal.noise_gain)
    )
    speed = _speed_in_samples(goal, sample_time)
    W = weight.state_space(sample_time)
    return Specification(design.structure, goal.peak, W, efforts, noise_gains, *speed, setpoint_weights(design))


def tuned_loop(identified: Identification, options: SolverOptions) -> TunedLoop | None:
    """Tune, certify and cross-validate a loop. Return None if none was certified."""
    spec = specification(identified.design, identified.sample_time)
    tuned = tune_controller(task_for(identified), spec, options.budget)
    if tuned is None:
        return None
    identified, tuned = _covering_alternatives(identified, tuned, spec, options)
    identified = cross_validated(_with_setpoint_weights(identified, tuned, spec), tuned.found)
    outcome = Outcome(found=tuned.found, gap=tuned.gap, solver=_SOLVER)
    effort = Effort(options.budget.solves, options.budget.iterations)
    result = assemble(Attempt(identified, outcome, tuned.found), ControllerStructure(), options.budget, effort)
    return _described(result, tuned, spec, timed_out=options.budget.expired)


def without_loop(identified: Identification, options: SolverOptions) -> Result:
    """Find out why no loop was certified: whether any controller stabilises the set, and what would help."""
    attempt = Designer(options, ControllerStructure(), prove_optimal=False).full_order(identified)
    effort, structure = Effort(options.budget.solves, options.budget.iterations), identified.design.structure
    advice = advice_for(attempt, options)
    kind = structure.upper() if structure else "tracking"
    reason = f"No {kind} controller was certified. The search is local, so that does not show there is none."
    if attempt.outcome.found:
        reason += f" Some controller does stabilise the set.{_RICHER_STRUCTURES.get(structure or '', '')}"
    attempt = replace(attempt, outcome=replace(attempt.outcome, termination_reason=reason))
    return assemble(attempt, ControllerStructure(), options.budget, effort, advice)


def _speed_in_samples(goal: TuningGoal, period: float | None) -> tuple[float | None, float | None]:
    """Convert the bandwidth to radians per sample, and the settling time to samples."""
    if goal.bandwidth is not None:
        bandwidth = 2 * math.pi * goal.bandwidth * (period or 1.0)
        if not MIN_BANDWIDTH <= bandwidth < math.pi:
            raise InputError(
                f"the bandwidth is {frequency(bandwidth, period)}, but at this sample rate it must lie between "
                f"{frequency(MIN_BANDWIDTH, period)} and {frequency(math.pi, period)}. "
                "Check its unit and the sample time."
            )
        return bandwidth, None
    if goal.settling_time is not None:
        samples = goal.settling_time / (period or 1.0) * (1 + _TIME_RTOL)
        if not 1 <= samples <= 1 / MIN_BANDWIDTH:
            raise InputError(
                f"the settling time is {samples:.3g} samples, but must lie between 1 and {1 / MIN_BANDWIDTH:,.0f}. "
                "Check its unit and the sample time."
            )
        return None, samples
    return None, None


def _covering_alternatives(
    identified: Identification, first: Tuned, spec: Specification, options: SolverOptions
) -> tuple[Identification, Tuned]:
    """Widen the set as `Designer.covering_alternatives` does. Here the price is paid in load error."""
    if not identified.design.model or identified.doubts or list(failures(identified, first.found)) != ["rivals"]:
        return identified, first
    for factor in WIDENING_FACTORS:
        logger.info("The loop fails on another model structure. Widening the set by %g.", factor)
        wider = identified.widened(factor)
        tuned = tune_controller(task_for(wider), spec, options.budget)
        if tuned is None or tuned.eased or (first.trial.satisfies and not tuned.trial.satisfies):
            break
        if tuned.trial.loop.load_error > MAX_BOUND_INCREASE * first.trial.loop.load_error:
            break
        if not failures(identified, tuned.found):
            return wider, tuned
    return identified, first


def _with_setpoint_weights(identified: Identification, tuned: Tuned, spec: Specification) -> Identification:
    """Put the weights that keep the overshoot moderate in the design, unless it has its own."""
    if identified.design.setpoint_weight:
        return identified
    weights = choose_weights(tuned.trial.loop, spec.setpoints.c if spec.setpoints else 1.0, spec.settling_time)
    if min(weights.b) == 1:
        return identified
    return replace(identified, design=replace(identified.design, setpoint_weight=weights.b))


def _described(result: Result, tuned: Tuned, spec: Specification, *, timed_out: bool) -> TunedLoop:
    """Measure the loop's speed, and add a sentence on what was reached to the result."""
    period, controller = result.sample_time or 1.0, tuned.found.controller
    bandwidth = certified_bandwidth(result.plants, controller)
    settling = RobustLoop(tuned.trial.loop.plant, controller, setpoint_weights(result.design)).settling_time
    has_speed = (bandwidth or 0.0) >= (spec.bandwidth or 0.0) and settling <= (spec.settling_time or math.inf)
    has_peak = (result.bound or math.inf) <= spec.peak
    at_effort_limit = tuned.trial.at_effort_limit
    outcome = claims.tuning_outcome(result, has_speed, tuned.eased, at_effort_limit, timed_out)
    if has_speed and not tuned.eased:
        result = replace(result, notes=(outcome, *result.notes))
    else:
        result = replace(result, advice=(outcome, *result.advice))
    hertz = bandwidth and bandwidth / (2 * math.pi * period)
    return TunedLoop(result, outcome, hertz, period * settling, has_speed and not timed_out, has_peak)
