"""What a loop tuner reads first: the plant, the gains, the peak, the margins and the step figures, as lines of text.

`tune`, `judge`, `synth` and the report all take these lines from here. A figure is of the best fit unless its line
says that it is certified.
"""

import logging
import math

import numpy as np

from lmigen.base.budget import Budget
from lmigen.base.threads import solver_settings
from lmigen.control.analysis.loop_figures import Transient
from lmigen.control.analysis.tracking_figures import ResultFigures
from lmigen.control.design.design import errors_of
from lmigen.control.design.references import references
from lmigen.control.identification.process_model import describe_process_models
from lmigen.control.results import claims
from lmigen.control.results.gains import gain_lines, standard_form
from lmigen.control.results.result import Result
from lmigen.control.results.summary import Facts, controller_facts
from lmigen.control.synthesis.controller import Controller
from lmigen.control.synthesis.pid import pid_gains
from lmigen.control.synthesis.tuning.certification import nominal_tuning
from lmigen.control.synthesis.tuning.robust_loop import RobustLoop, TrackingPlant
from lmigen.control.workflows.synthesize.tuned import specification

logger = logging.getLogger(__name__)

COSTLY_UNCERTAINTY = 1.25  # the factor on the load error from which the uncertainty is said to have cost speed
MIN_NOTABLE_RATIO = 1.005  # below this the two searches differ only by their tolerances
_COST_OF_UNCERTAINTY = "The uncertainty cost the speed. A longer test, or larger moves, would narrow the set."


def plant_facts(result: Result) -> Facts:
    """Describe the plant by its gain, time constants and dead time. A saved result lacks the model for that."""
    models = result.identification.process_models if result.identification else ()
    return {"plant": describe_process_models(models)} if models else {}


def loop_facts(result: Result, bandwidth: float | None = None) -> Facts:
    """List a certified controller's gains and figures, with a certified `bandwidth` if there is one."""
    if result.controller is None:
        return {}
    facts = {"gains": gain_lines(result)} if result.gains else controller_facts(result)
    try:
        with solver_settings(), np.errstate(all="ignore"):
            figures = ResultFigures(result, result.controller, [])
            if figures.plant.has_loads:
                facts |= _robustness(result, figures)
            facts["bandwidth"] = [claims.bandwidth_fact(result, bandwidth)] if bandwidth else []
            facts |= _steps(result, figures)
            facts["best fit"] = _nominal_tuning(result) if result.design.tuning and not result.given else []
    except np.linalg.LinAlgError as error:
        logger.info("Some of the loop's figures could not be computed: %s", error)
    return {key: lines for key, lines in facts.items() if lines}


def _robustness(result: Result, figures: ResultFigures) -> Facts:
    """List the certified peak and margins, and then each loop's classical margins."""
    several = len(figures.plant.controls) > 1
    places = [f"at {figures.plant.controls[loop]}: " if several else "" for loop in figures.loops]
    if figures.peak is None:
        peaks = [at + claims.peak_fact(each.sensitivity) for at, each in zip(places, figures.certified, strict=True)]
    else:
        peaks = [claims.peak_fact(figures.peak) + claims.peak_units(result.design)]
    margins = []
    for at, loop in zip(places, figures.loops, strict=True):
        found = figures.sampled(loop)[0]
        gain = f"gain ×{_number(found.most_gain)}"
        if found.least_gain:
            gain += f" (and down to ×{_number(found.least_gain)})"
        delay = _time(result, found.delay)
        margins.append(
            f"best fit: {at}{gain}, phase {_number(found.phase)}°, delay {delay}, peak {_number(found.sensitivity)}"
        )
    if figures.peak is not None and figures.peak > 1:
        margins.append(claims.margins_fact(figures.peak, several=len(result.design.measures) > 1))
    return {"peak": peaks, "margins": margins}


def _steps(result: Result, figures: ResultFigures) -> Facts:
    """List the figures after a step in each set point, and in a load on each control."""
    plant = figures.plant
    facts: Facts = {"set point": [], "load": []}
    for column in figures.columns:
        found = figures.transients(column)[0]
        if plant.is_set_point(column):
            facts["set point"].append(f"{plant.follows[plant.inputs[column]]}: {_tracking(result, found)}")
        elif column >= len(plant.inputs) and plant.outputs:
            times, values = figures.steps[0]
            errors = np.ravel(np.trapezoid(abs(values[:, : len(plant.outputs), column]), times, axis=0))
            moves = map(_load_error, plant.outputs, found.peaks, found.ends, errors * (result.sample_time or 1.0))
            control = plant.controls[column - len(plant.inputs)]
            facts["load"].append(f"a step of 1 in {control} moves {'; '.join(moves)}")
    return facts


def _tracking(result: Result, found: Transient) -> str:
    if found.overshoot is None:
        return "does not follow it"
    text = f"rise {_time(result, found.rise)}, overshoot {100 * found.overshoot:.0f}%"
    if found.error:
        return f"{text}, final error {_number(100 * found.error)}%"
    return f"{text}, settles to 2% in {_time(result, found.settling)}"


def _load_error(output: str, peak: float, end: float, integral: float) -> str:
    ending = f"{_number(end)} remains" if end else f"integrated error {_number(integral)}"
    return f"{output} by up to {_number(peak)}, {ending}"


def _nominal_tuning(result: Result) -> list[str]:
    """Give the tuning that the best-fitting plant alone would allow, and say if the uncertainty cost the speed."""
    assert result.controller
    spec = specification(result.design, result.sample_time)
    nominal = None if result.plants.exact else nominal_tuning(result.plants, spec, Budget())
    if nominal is None:
        return []
    line = f"alone, it would allow {_briefly(result, nominal.loop.controller)}"
    if not spec.has_speed:
        ratio = RobustLoop(nominal.loop.plant, result.controller).load_error / nominal.loop.load_error
        if ratio < MIN_NOTABLE_RATIO:
            return ["no better tuning was found for it alone"]
        line += f", with {100 / ratio:.0f}% of this load error (not certified)"
        return [line, _COST_OF_UNCERTAINTY] if ratio > COSTLY_UNCERTAINTY else [line]
    missed = _misses_speed(result)
    if not nominal.satisfies:
        return ["no tuning with that speed was found for it alone either"] if missed else []
    line += f", with a peak of {nominal.peak:.3g} (not certified)"
    return [line, _COST_OF_UNCERTAINTY] if missed else [line]


def _briefly(result: Result, controller: Controller) -> str:
    """Name another controller of the result's structure by its gains, if it has any."""
    loops = pid_gains(controller, result.sample_time or 1.0) if result.design.structure else None
    unit = "s" if result.sample_time else "samples"
    return "; ".join(standard_form(loop, unit, digits=3) for loop in loops or ()) or "another controller"


def _misses_speed(result: Result) -> bool:
    assert result.controller
    spec = specification(result.design, result.sample_time)
    loop = RobustLoop(TrackingPlant(result.plants), result.controller, spec.setpoints)
    return loop.bandwidth < (spec.bandwidth or 0.0) or loop.settling_time > (spec.settling_time or math.inf)


def is_tracking(result: Result) -> bool:
    """Tell whether a result's design has a set point to follow."""
    return bool(errors_of(result.design) or references(result.design))


def _time(result: Result, samples: float | None) -> str:
    if samples is None or samples == math.inf:
        return "∞"
    return f"{_number(samples * result.sample_time)} s" if result.sample_time else f"{_number(samples)} samples"


def _number(value: float | None) -> str:
    if value is None or value == math.inf:
        return "∞"
    return f"{float(f'{value:.3g}'):g}"
