"""A result in words."""

import math
import textwrap
from decimal import ROUND_CEILING, ROUND_FLOOR, Context, Decimal

from lmigen.base.budget import Budget
from lmigen.control.design.design import Design
from lmigen.control.identification.models import DOUBTS, percent
from lmigen.control.lti.state_space import spectral_radius
from lmigen.control.synthesis.certificates.closed_loop import Certified
from lmigen.control.synthesis.certificates.counterexample import Counterexample
from lmigen.control.synthesis.lmi.dual_points import Proof

from .gains import gain_lines
from .record import Record

NORMS = {"hinf": "H∞", "h2": "H2"}


def guarantee(design: Design, bound: float | None, proof: Proof | None) -> str:
    """What is guaranteed, and on what it rests."""
    noise = "the noise in the recording was within the noise bound."
    if design.noise.confidence is not None:
        noise = (
            "the noise is white. The noise bound is then statistical: the set holds the real plant with a "
            f"probability of about {100 * design.noise.confidence:.6g}%."
        )
    plant = f"with a lag of at most {design.lag}"
    if design.model:
        plant = "with the model's orders and dead times"
        noise = noise.replace("is white", "has the model's form")
    floor = ""
    if proof and bound is not None:
        floor = f" {floor_statement(proof.level * proof.scaling.gain, proof.reach)}"
    return (
        f"For every plant that explains the recording, the closed loop {promise(design, bound)}. The "
        f"guarantee rests on two assumptions: the real plant is linear {plant}, and {noise}"
        f"{floor}"
    )


def caveat(result: Record) -> str:
    """The sentence that goes before a verdict whose assumptions failed their tests, with a space; or nothing."""
    reasons = [reason for cause, reason in DOUBTS.items() if cause in result.doubts]
    lead = "The real plant may not keep this guarantee" if result.controller else "The set may not hold the real plant"
    return f"{lead}: {'; '.join(reasons)}. " if reasons else ""


def too_few_states(order: int, smallest: Certified, budget: Budget) -> str:
    """Why there is no controller of the order asked for."""
    least = smallest.controller.order
    bound = "" if smallest.bound is None else f", with the bound {rounded(smallest.bound)}"
    limit = f" {budget.excuse()}" if budget.reached else ""
    return (
        f"No controller of order {order} or less was certified, which does not show that there is none. The least "
        f"order that was certified is {least}{bound}. Ask for order {least} or more.{limit}"
    )


def no_gains(structure: str, full: Certified | None, budget: Budget) -> str:
    """Why there is no controller of the structure asked for."""
    message = f"No {structure.upper()} gains were certified. The search is local, so that does not show there are none."
    if full:
        bound = "" if full.bound is None else f", with the bound {rounded(full.bound)}"
        message += f" A controller of full order is certified{bound}: leave the structure out to get it."
    return f"{message} {budget.excuse()}" if budget.reached else message


def promise(design: Design, bound: float | None) -> str:
    """What a certified closed loop does."""
    if design.goal in NORMS and bound is not None:
        return f"is stable and has an {NORMS[design.goal]} norm below {rounded(bound)}"
    return "is stable and meets the supply rate" if design.goal == "dissipative" else "is stable"


def denial(proof: Proof) -> str:
    task = "stabilises" if proof.level == math.inf else "meets the supply rate for"
    return (
        f"No controller {task} all the plants that explain the recording with one storage function. "
        f"Checked dual points show this for every α{extent(proof.reach)}."
    )


def refutation(example: Counterexample, sample_time: float | None) -> str:
    plant = "one of the plants in the set" if example.delta.any() else "the best-fitting plant"
    if example.angle is None:
        return f"With {plant}, this controller's loop is unstable."
    return f"With {plant}, this controller breaks the supply rate, at {frequency(example.angle, sample_time)}."


def frequency(angle: float, sample_time: float | None) -> str:
    """From radians a sample.

    >>> frequency(math.pi, 0.1), frequency(math.pi, None)
    ('5 Hz', '0.5 cycles a sample')
    """
    return f"{angle / (2 * math.pi * (sample_time or 1)):.3g} {'Hz' if sample_time else 'cycles a sample'}"


def extent(reach: float | None) -> str:
    """How far dual points reach, as the end of a sentence."""
    if reach is None:
        return ", to a tolerance"
    if reach == math.inf:
        return ", and for certificates of every size"
    return f", but only for certificates whose entries in the scaled problem are all below {reach:.0e}"


def floor_statement(lower_bound: float, reach: float | None = None) -> str:
    return (
        f"With one storage function, no controller gives a bound below {rounded(lower_bound, up=False)}. "
        f"Checked dual points show this for every α{extent(reach)}."
    )


def statement(result: Record) -> str:
    """The verdict from the result's figures. A stored message may have been edited, so it serves only as an excuse."""
    if result.status == "certified" and result.controller and result.certificate:
        return caveat(result) + guarantee(result.design, result.bound, result.proof)
    if result.status == "refuted" and result.counterexample:
        return caveat(result) + refutation(result.counterexample, result.sample_time)
    return caveat(result) + denial(result.proof) if result.status == "infeasible" and result.proof else result.message


def summary(result: Record) -> str:
    """A few lines for the terminal."""
    plants, facts = result.plants, {}
    if result.controller:
        measures, controls = ", ".join(result.design.measures), ", ".join(result.design.controls)
        facts["controller"] = f"order {result.controller.order}, from {measures} to {controls}"
        if spectral_radius(result.controller.A) > 1:
            facts["controller"] += "; unstable outside the loop"
        if result.gains:
            facts["controller"] = str(result.design.structure).upper()
            facts["gains"] = ("\n" + " " * 14).join(gain_lines(result))
            if result.full_bound and result.loss is not None:
                facts["full order"] = (
                    f"bound {rounded(result.full_bound)}, so the structure costs {structure_cost(result)}"
                )
        elif result.controller.order < plants.order and not result.given:
            facts["reduced"] = f"from order {plants.order}{_cost(result)}"
    facts["plants"] = f"order {plants.order}, from {result.samples:,} samples" + (", exact" if plants.exact else "")
    work = f"{_count(result.solves, 'solve')}, {_count(result.iterations, 'iteration')}"
    if not result.given:
        facts["solver"] = f"{result.solver}, {work}" if result.solver else work
    if result.alpha is not None:
        facts["alpha"] = f"{result.alpha:.4g}"
    if result.confidence is not None:
        condition = "the model has the right form" if result.design.model else "the noise is white"
        facts["confidence"] = f"{percent(result.confidence)} that the set holds the real plant, if {condition}"
    if result.lower_bound is not None:
        facts["lower bound"] = (
            f"{rounded(result.lower_bound, up=False)}, proved for every α, as far as the dual points reach"
        )
    elif result.gap is not None and not result.gains:
        facts["gap"] = f"the method's best bound is about {_percentage(100 * result.gap)} lower (an estimate)"
    headline = f": {NORMS[result.design.goal]} bound {rounded(result.bound)}" if result.bound is not None else ""
    headline += " (in doubt for the real plant)" if result.doubts else ""
    lines = [result.status + headline, textwrap.fill(statement(result), 100)]
    lines += [f"  {key:11} {text}" for key, text in facts.items()]
    for kind, sentences in (("advice", result.advice), ("warning", result.warnings), ("note", result.notes)):
        lines += [textwrap.fill(f"{kind}: {sentence}", 100, subsequent_indent="  ") for sentence in sentences]
    return "\n".join(lines)


def rounded(bound: float, up: bool = True, digits: int = 5) -> str:
    """A few digits, rounded in the direction that keeps a bound true.

    >>> rounded(1.26821), rounded(1.26829, up=False)
    ('1.2683', '1.2682')
    """
    return (
        f"{float(Context(prec=digits, rounding=ROUND_CEILING if up else ROUND_FLOOR).plus(Decimal(bound))):.{digits}g}"
    )


def structure_cost(result: Record) -> str:
    """By how much a PI or PID controller's bound exceeds that of full order."""
    return _percentage(result.loss) if result.loss and result.loss > 0 else "nothing"


def _cost(result: Record) -> str:
    if result.loss is None or result.full_bound is None:
        return ""
    if result.loss <= 0:
        return ", at no cost in the bound"
    return f", which raised the bound by {_percentage(result.loss)} from {rounded(result.full_bound)}"


def _percentage(number: float) -> str:
    return f"{number:.2g}%" if number < 10 else f"{number:,.0f}%"


def _count(number: int, noun: str) -> str:
    return f"{number} {noun}{'' if number == 1 else 's'}"
