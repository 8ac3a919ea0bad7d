"""The wording of every claim that a result makes.

The terminal, `certify`, `judge`, the report and the exports all take their sentences from here. Each sentence is built
from the record's figures and evidence. A stored message may have been edited, so it is repeated only for an undecided
result, where it claims nothing.
"""

import math
from pathlib import Path

from lmigen.control.design.design import Design, bounds_sensitivity, errors_of
from lmigen.control.identification.models import DOUBTS, percent
from lmigen.control.lti.margins import implied_margins
from lmigen.control.synthesis.certificates.counterexample import Counterexample
from lmigen.control.synthesis.lmi.infeasibility import Proof

from .formatting import counted, frequency, rounded, setting
from .gains import setpoint_weights
from .record import Record

NORMS = {"hinf": "H∞", "h2": "H2"}
HAD_WARNINGS = "This design came with warnings that put the guarantee in doubt. Read them in what lmigen synth wrote."
NO_CHECKSUM = "The noise bound, and whether there were warnings, are as stored, and were not checked again."
_UNCHANGING = "The design allows a dynamic multiplier, so the guarantee is for a plant that does not change."
_UNWEIGHTED = "with the set points taken unweighted"
_CONSTANT = "one storage function and a constant multiplier"
_STORED_PROBABILITY = "That probability is the design's own, and was not checked again."


# The verdict in a paragraph


def statement(result: Record) -> str:
    """State the verdict and what it rests on."""
    if result.status == "certified" and result.controller and result.certificate:
        return _joined(caveat(result), guarantee(result), untested(result))
    if result.status == "refuted" and result.counterexample:
        return _joined(caveat(result), _refutation(result.counterexample, result.sample_time))
    if result.status == "infeasible" and result.proof:
        return _joined(caveat(result), infeasibility(result.proof))
    return result.message


def guarantee(result: Record) -> str:
    """State what a certificate guarantees, and on which assumptions."""
    return _joined(_guarantee(result), time_invariance(result), lower_bound_statement(result))


def exported_statement(result: Record) -> str:
    """State a certified verdict for an exported file, and mark the parts that no check can confirm."""
    return _joined(
        statement(result),
        "" if result.design.noise.confidence is None else _STORED_PROBABILITY,
        "" if result.assumptions_seal else NO_CHECKSUM,
    )


def stored_set_statement(result: Record) -> str:
    """State what a certificate proves without the recording: a property of the stored set of plants."""
    claim = f"For every plant of the stored set, the closed loop {closed_loop_property(result)}."
    return _joined(caveat(result), claim, time_invariance(result), untested(result))


def time_invariance(result: Record) -> str:
    """Say that a dynamic multiplier does not cover a plant that drifts within the set. Empty for a constant one."""
    return _UNCHANGING if result.design.multiplier == "dynamic" and not result.plants.exact else ""


def closed_loop_property(result: Record) -> str:
    """Say what a certified closed loop does, as the predicate of a sentence."""
    goal = result.design.goal
    # The weights change the response to the set points, though not the sensitivity.
    unweighted = f", {_UNWEIGHTED}" if setpoint_weights(result.design) and not _is_tuned_peak(result) else ""
    if goal in NORMS and result.bound is not None:
        return f"is stable and has {_norm_below(result, result.bound)}{unweighted}"
    return f"is stable and meets the supply rate{unweighted}" if goal == "dissipative" else "is stable"


def caveat(result: Record) -> str:
    """Name the assumptions that failed their tests, in a sentence that precedes the verdict, if any did."""
    reasons = [reason for cause, reason in DOUBTS.items() if cause in failed_tests(result)]
    if not reasons:
        return ""
    lead = "The real plant may not keep this guarantee" if result.controller else "The set may not hold the real plant"
    return f"{lead}: {'; '.join(reasons)}."


def failed_tests(result: Record) -> list[str]:
    """List the doubts that come from a test that failed, and not from one that could not be made."""
    return [doubt for doubt in result.doubts if doubt != "untested"]


def untested(result: Record) -> str:
    """Say that the controller could not be cross-validated, if so."""
    return f"One test could not be made: {DOUBTS['untested']}." if "untested" in result.doubts else ""


def infeasibility(proof: Proof) -> str:
    """State what a proof of infeasibility rules out."""
    task = "stabilises" if proof.level == math.inf else "meets the supply rate for"
    return f"No controller {task} all the plants that explain the recording with {_CONSTANT}. {_scope(proof)}"


def lower_bound_statement(result: Record) -> str:
    """State the proved lower bound. The text is empty if there is none."""
    if result.proof is None or result.lower_bound is None:
        return ""
    bound = rounded(result.lower_bound, up=False)
    return f"With {_CONSTANT}, no controller gives a bound below {bound}. {_scope(result.proof)}"


def lower_bound_fact(result: Record) -> str:
    """Give the proved lower bound and what it covers, for a table. The text is empty if there is none."""
    if result.lower_bound is None:
        return ""
    return f"{rounded(result.lower_bound, up=False)}, proved for every α of a constant multiplier"


def worst_plant_fact(result: Record) -> str:
    """Give the norm of the worst plant that a search found, for a table. The text is empty if there is none."""
    if result.worst_plant is None:
        return ""
    return f"a plant of the set reaches {rounded(result.worst_plant.norm, up=False)} (found by a search, not certified)"


def multiplier_fact(result: Record) -> str:
    """Describe a dynamic multiplier, for a table. The text is empty if the design does not allow one."""
    if result.certificate is None or not time_invariance(result):
        return ""
    if result.certificate.filter is None:
        return "constant, since no filter was needed"
    return f"dynamic, with a filter of order {result.certificate.filter.order}"


def dynamic_advice(reached: str) -> str:
    """Say what a dynamic multiplier reached, which is given as a clause, and what that would assume."""
    return f'With multiplier = "dynamic" under [certificate], for a plant that does not change, {reached}.'


def _guarantee(result: Record) -> str:
    design = result.design
    plant = "with the model's orders and dead times" if design.model else f"with a lag of at most {design.lag}"
    if design.noise.confidence is None:
        noise = "the noise in the recording was within the noise bound."
    else:
        form = "has the model's form" if design.model else "is white"
        noise = (
            f"the noise {form}. The noise bound is then statistical: the set holds the real plant with a "
            f"probability of about {100 * design.noise.confidence:.6g}%."
        )
    return (
        f"For every plant that explains the recording, the closed loop {closed_loop_property(result)}. The "
        f"guarantee rests on two assumptions: the real plant is linear {plant}, and {noise}"
    )


def _refutation(example: Counterexample, sample_time: float | None) -> str:
    plant = "one of the plants in the set" if example.delta.any() else "the best-fitting plant"
    if example.angle is None:
        return f"With {plant}, this controller's loop is unstable."
    return f"With {plant}, this controller breaks the supply rate, at {frequency(example.angle, sample_time)}."


def _scope(proof: Proof) -> str:
    """Say how much the proof's Farkas certificates exclude."""
    if proof.reach is None:
        extent = "to a tolerance"
    elif proof.reach == math.inf:
        extent = "and for solutions of every size"
    else:
        extent = f"but only for solutions whose entries in the scaled problem are all below {proof.reach:.0e}"
    return f"Checked Farkas certificates show this for every α, {extent}."


# The verdict in a line


def status_line(result: Record) -> str:
    """Give the status and the bound, as the first line for the terminal."""
    bound = "" if result.bound is None else f": {_named_bound(result, result.bound)}"
    return result.status + bound + _doubt_mark(result)


def short_verdict(result: Record) -> str:
    """Give the status, the bound and the order, for a comparison of two controllers."""
    parts = [str(result.status)]
    if result.bound is not None:
        parts.append(f"with the {_named_bound(result, result.bound)}")
    if result.controller and not result.gains:
        parts.append(f"at order {result.controller.order}")
    return ", ".join(parts) + _doubt_mark(result)


def headline(result: Record) -> str:
    """Give the verdict as a report's title."""
    title = _certified_title(result) if result.status == "certified" else _uncertified_title(result)
    return f"{title}, on assumptions that failed their tests" if failed_tests(result) else title


def _certified_title(result: Record) -> str:
    design = result.design
    kind = f"A {design.structure.upper()} controller" if design.structure else "A controller"
    if result.given:
        kind += " of your own"
    if result.bound is not None:
        return f"{kind} with {_norm_below(result, result.bound)}"
    return f"{kind} that {'meets the supply rate' if design.supply else 'stabilises the plant'}"


def _uncertified_title(result: Record) -> str:
    if result.status == "infeasible":
        return "No controller can be certified for this design with a constant multiplier"
    if result.status == "refuted":
        return "A plant in the set breaks this controller"
    if result.given:
        return "This controller was not certified, and no plant was found that breaks it"
    return "No controller was found, and none was ruled out"


def _doubt_mark(result: Record) -> str:
    if failed_tests(result):
        return " (in doubt for the real plant)"
    return " (one test could not be made)" if result.doubts else ""


def _named_bound(result: Record, bound: float) -> str:
    if _is_tuned_peak(result):
        return f"peak sensitivity below {rounded(bound, digits=3)}"
    return f"{NORMS[result.design.goal]} bound {rounded(bound)}"


def _norm_below(result: Record, bound: float) -> str:
    if _is_tuned_peak(result):
        return f"a {_named_bound(result, bound)}{peak_units(result.design)}"
    return f"an {NORMS[result.design.goal]} norm below {rounded(bound)}"


def _is_tuned_peak(result: Record) -> bool:
    return result.design.tuning is not None and bounds_sensitivity(result.design)


# The figures of a tracking loop


def peak_fact(peak: float | None) -> str:
    """Give a certified peak sensitivity, for a table."""
    if peak is None:
        return "none was certified for the whole set"
    return f"certified: the sensitivity is below {rounded(peak, digits=3)} for every plant in the set"


def peak_units(design: Design) -> str:
    """Say in which units the peak of several loops holds, as the end of a sentence. It is empty for one loop."""
    errors = errors_of(design)
    if len(errors) < 2:
        return ""
    units = ", ".join(f"{error.output} in units of {error.unit:g}" for error in errors)
    return f", as the largest singular value with {units}"


def margins_fact(peak: float, *, several: bool) -> str:
    """Give the gain and phase margins that a certified peak sensitivity above 1 implies."""
    margins = implied_margins(None, peak)
    gain, phase = (rounded(value or 0, up=False, digits=3) for value in (margins.most_gain, margins.phase))
    return f"certified: at least gain ×{gain} or phase {phase}°" + (", in all outputs at once" if several else "")


def bandwidth_fact(result: Record, bandwidth: float) -> str:
    """Give a certified bandwidth, which is in the user's units."""
    unit = "Hz" if result.sample_time else "cycles a sample"
    return f"certified: the sensitivity is below -3 dB up to {rounded(bandwidth, up=False, digits=3)} {unit}"


def tuning_outcome(result: Record, has_speed: bool, eased: bool, at_effort_limit: bool, timed_out: bool) -> str:
    """Say what a tuning sought, and whether it was reached."""
    goal = result.design.tuning
    assert goal and result.bound
    if timed_out:
        return "The time limit cut the search short, so this loop may be far from the one that was sought."
    limits = ""
    if result.bound > goal.peak:
        limits = f"No loop was found with a peak of {goal.peak:g}, so that limit was eased."
    elif eased:
        limits = "No loop was found within the limits on effort, so those were eased."
    elif at_effort_limit:
        limits = "The limit on effort or on noise, under [tuning], holds it back."
    if goal.bandwidth is not None:
        asked = f"a bandwidth of {goal.bandwidth:g} {'Hz' if result.sample_time else 'cycles a sample'}"
    elif goal.settling_time is not None:
        asked = f"a settling time of {goal.settling_time:g} {'s' if result.sample_time else 'samples'}"
    else:
        return _joined("This is the loop with the least error after a load step that was found.", limits)
    if has_speed:
        return _joined(f"This is a gentle loop with {asked}.", limits)
    return _joined(f"Not reached: {asked}. This is the nearest loop that was found within the peak.", limits)


def against_the_peak(result: Record) -> str:
    """Compare a given controller's bound with the limit under `[tuning]`. The text is empty without either."""
    goal = result.design.tuning
    if goal is None or result.bound is None:
        return ""
    if result.bound <= goal.peak:
        return f"It keeps the design's peak of {goal.peak:g}."
    if result.worst_plant and result.worst_plant.norm > goal.peak:
        return f"It does not keep the design's peak of {goal.peak:g}: a plant of the set exceeds that."
    return f"It is not certified to keep the design's peak of {goal.peak:g}."


# The verdict spelled out, for the report


def guarantee_points(result: Record) -> list[str]:
    """List what holds for every plant of the set, in terms of signals."""
    if result.controller is None:
        return []
    points, goal = ["The closed loop is stable."], result.design.goal
    if _is_tuned_peak(result) and result.bound is not None:
        factor = f"{rounded(result.bound, digits=3)}{peak_units(result.design)}"
        return [*points, f"At no frequency does the loop amplify a disturbance on the outputs by a factor of {factor}."]
    if goal == "hinf" and result.bound is not None:
        points.append(
            f"From rest, the rms of the performance outputs is less than {rounded(result.bound)} times the rms of the "
            "performance inputs, whatever those inputs are."
        )
    elif goal == "h2" and result.bound is not None:
        points.append(
            "If the performance inputs are independent white noises of variance 1, the performance outputs together "
            f"have an rms below {rounded(result.bound)}."
        )
    elif goal == "dissipative":
        points.append(
            "From rest, the supply [w; z]ᵀ [Q S; Sᵀ R] [w; z] sums to less than zero over time, for any performance "
            "inputs w but zero and their performance outputs z."
        )
    if goal != "stabilize" and setpoint_weights(result.design):
        points.append(f"That is {_UNWEIGHTED}. The weights change only the response to the set points.")
    return points


def assumptions(result: Record) -> list[str]:
    """List the assumptions under which the real plant is in the set."""
    design = result.design
    if design.model:
        form = "has the orders and dead times of the model"
    else:
        form = f"its outputs depend on at most {counted(design.lag, 'past sample')} of each signal"
    lines = [f"The real plant is linear and does not change, and {form}.", _noise_assumption(result)]
    if any(result.offsets.values()):
        lines.append("The plant can rest at the operating point. If it rests elsewhere, the gap is a constant load.")
    return lines


def _noise_assumption(result: Record) -> str:
    design = result.design
    coverage = (
        f"The set then holds the real plant in about {percent(design.noise.confidence or 0)} of experiments, so the "
        "guarantee is statistical."
    )
    if design.model:
        return f"The noise in the recording had the model's form, and the recording is long. {coverage}"
    if result.plants.exact:
        return "The recording has no noise."
    if design.noise.confidence is not None:
        return f"The noise in the recording was white and Gaussian. {coverage}"
    bounded = f"The noise in the recording kept within its bound, {noise_settings(design)[0]}."
    if result.confidence is None:
        return bounded
    return (
        f"{bounded} Were the noise white and Gaussian, a set of this size would hold the real plant with a "
        f"probability of {percent(result.confidence)}."
    )


def noise_settings(design: Design) -> list[str]:
    """List the design's noise bound, and then where the noise enters if that is given."""
    given = design.noise.to_dict()
    if "phi" in given:
        given["phi"] = Path(given["phi"]).name
    return [f"{key} = {setting(given[key])}" for key in sorted(given, key=lambda key: key == "enters")]


def _joined(*sentences: str) -> str:
    return " ".join(sentence for sentence in sentences if sentence)
