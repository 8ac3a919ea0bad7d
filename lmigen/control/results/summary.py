"""A result as a few lines for the terminal: the verdict, a table of facts, and the remarks."""

import textwrap

from lmigen.control.identification.models import percent
from lmigen.control.lti.state_space import spectral_radius

from . import claims
from .formatting import counted, percentage, rounded
from .gains import gain_lines
from .record import Record

WIDTH = 100
_KEY_WIDTH = 11
CONTINUATION = " " * (_KEY_WIDTH + 3)  # the indent of a fact's further lines


def summary(result: Record) -> str:
    """Write the text that printing a result gives."""
    facts = _controller_facts(result) | _bound_facts(result) | _computation_facts(result) | _optimality_facts(result)
    lines = [claims.status_line(result), textwrap.fill(claims.statement(result), WIDTH)]
    lines += [fact_line(key, text) for key, text in facts.items()]
    for kind, sentences in (("advice", result.advice), ("warning", result.warnings), ("note", result.notes)):
        lines += [textwrap.fill(f"{kind}: {sentence}", WIDTH, subsequent_indent="  ") for sentence in sentences]
    return "\n".join(lines)


def fact_line(key: str, text: str) -> str:
    """Format one row of the table of facts."""
    return f"  {key:{_KEY_WIDTH}} {text}"


def structure_cost(result: Record) -> str:
    """Say by how much a PI or PID controller's bound exceeds that of full order."""
    return percentage(result.loss) if result.loss and result.loss > 0 else "nothing"


def _controller_facts(result: Record) -> dict[str, str]:
    controller, design = result.controller, result.design
    if controller is None:
        return {}
    if result.gains:
        facts = {"controller": str(design.structure).upper(), "gains": f"\n{CONTINUATION}".join(gain_lines(result))}
        if result.full_bound and result.loss is not None:
            facts["full order"] = f"bound {rounded(result.full_bound)}, so the structure costs {structure_cost(result)}"
        return facts
    facts = {
        "controller": f"order {controller.order}, from {', '.join(design.measures)} to {', '.join(design.controls)}"
    }
    if spectral_radius(controller.A) > 1:
        facts["controller"] += "; unstable outside the loop"
    # A controller that was designed for a filtered set began with more states than the plants have.
    if result.design.multiplier == "dynamic" and not result.plants.exact:
        if result.full_bound and not result.given:
            facts["reduced"] = f"from full order{_reduction_cost(result)}"
    elif controller.order < result.plants.order and not result.given:
        facts["reduced"] = f"from order {result.plants.order}{_reduction_cost(result)}"
    return facts


def _bound_facts(result: Record) -> dict[str, str]:
    facts = {"worst plant": claims.worst_plant_fact(result), "multiplier": claims.multiplier_fact(result)}
    return {key: text for key, text in facts.items() if text}


def _reduction_cost(result: Record) -> str:
    if result.loss is None or result.full_bound is None:
        return ""
    if result.loss <= 0:
        return ", at no cost in the bound"
    return f", which raised the bound by {percentage(result.loss)} from {rounded(result.full_bound)}"


def _computation_facts(result: Record) -> dict[str, str]:
    facts = {"plants": f"order {result.plants.order}, from {result.samples:,} samples"}
    if result.plants.exact:
        facts["plants"] += ", exact"
    if not result.given:
        work = f"{counted(result.solves, 'solve')}, {counted(result.iterations, 'iteration')}"
        facts["solver"] = f"{result.solver}, {work}" if result.solver else work
    if result.alpha is not None:
        facts["alpha"] = f"{result.alpha:.4g}"
    if result.confidence is not None:
        condition = "the model has the right form" if result.design.model else "the noise is white"
        facts["confidence"] = f"{percent(result.confidence)} that the set holds the real plant, if {condition}"
    return facts


def _optimality_facts(result: Record) -> dict[str, str]:
    if result.lower_bound is not None:
        return {"lower bound": f"{claims.lower_bound_fact(result)}, as stated above"}
    if result.gap is not None and not result.gains:
        return {"gap": f"the method's best bound is about {percentage(100 * result.gap)} lower (an estimate)"}
    return {}
