"""A result as a few lines for the terminal: the verdict, a table of facts, and the remarks."""

import textwrap
from collections.abc import Collection

from lmigen.control.identification.models import percent
from lmigen.control.lti.state_space import spectral_radius

from . import claims
from .formatting import counted, percentage, rounded
from .gains import gain_lines
from .record import Record

Facts = dict[str, list[str]]  # the lines under each key

WIDTH = 100
_KEY_WIDTH = 11
_STATISTICAL_NOTE = "The guarantee is statistical"
_POLE_ATOL = 1e-9  # rounding may put an integrator's pole this far beyond 1


def summary(result: Record) -> str:
    """Write the text that printing a result gives."""
    facts = controller_facts(result) | _set_facts(result) | _optimality_facts(result)
    lines = [claims.status_line(result), textwrap.fill(claims.statement(result), WIDTH), *fact_lines(facts)]
    return "\n".join([*lines, *_remarks(result)])


def loop_summary(result: Record, facts: Facts, title: str, outcome: str = "") -> str:
    """Write a loop's summary: any failed test, the table of its figures, and only then what the guarantee rests on."""
    if result.controller is None:
        opening, closing, said = [title, claims.statement(result)], [], []
    else:
        opening, closing = [title, claims.caveat(result)], [outcome, claims.guarantee(result)]
        # The guarantee has just said on what the probability rests.
        said = [outcome, *(note for note in result.notes if note.startswith(_STATISTICAL_NOTE))]
    blocks = [_paragraphs(opening), fact_lines(facts), _paragraphs(closing) + _remarks(result, said)]
    return "\n\n".join("\n".join(block) for block in blocks if block)


def computation_lines(result: Record) -> list[str]:
    """List the solver's work and the multiplier's α, which --verbose shows."""
    facts: Facts = {}
    if not result.given:
        work = f"{counted(result.solves, 'solve')}, {counted(result.iterations, 'iteration')}"
        facts["solver"] = [f"{result.solver}, {work}" if result.solver else work]
    facts["alpha"] = [] if result.alpha is None else [f"{result.alpha:.4g}"]
    return fact_lines(facts)


def fact_lines(facts: Facts) -> list[str]:
    """Format a table of facts. A key stands before its first line, and a long line is wrapped."""
    lines = []
    for key, texts in facts.items():
        for place, text in enumerate(filter(None, texts)):
            start = f"  {'' if place else key:{_KEY_WIDTH}} "
            hanging = " " * (len(start) + len(text) - len(text.lstrip()) + 2)
            lines += textwrap.wrap(text, WIDTH, initial_indent=start, subsequent_indent=hanging)
    return lines


def structure_cost(result: Record) -> str:
    """Say by how much a PI or PID controller's bound exceeds that of full order."""
    return percentage(result.loss) if result.loss and result.loss > 0 else "nothing"


def controller_facts(result: Record) -> Facts:
    """Describe the controller by its gains or its order, and say what that form has cost."""
    controller, design = result.controller, result.design
    if controller is None:
        return {}
    if result.gains:
        facts = {"controller": [str(design.structure).upper()], "gains": gain_lines(result)}
        if result.full_bound and result.loss is not None and not design.tuning:
            cost = structure_cost(result)
            facts["full order"] = [f"bound {rounded(result.full_bound)}, so the structure costs {cost}"]
        return facts
    description = f"order {controller.order}, from {', '.join(design.measures)} to {', '.join(design.controls)}"
    if spectral_radius(controller.A) > 1 + _POLE_ATOL:
        description += "; unstable outside the loop"
    facts = {"controller": [description]}
    if design.setpoint_weight:
        facts["controller"].append(f"set-point weight b = {', '.join(f'{b:g}' for b in design.setpoint_weight)}")
    if result.given or design.tuning:
        return facts
    # A controller that was designed for a filtered set began with more states than the plants have.
    if design.multiplier == "dynamic" and not result.plants.exact and result.full_bound:
        facts["reduced"] = [f"from full order{_reduction_cost(result)}"]
    elif controller.order < result.plants.order:
        facts["reduced"] = [f"from order {result.plants.order}{_reduction_cost(result)}"]
    return facts


def _reduction_cost(result: Record) -> str:
    if result.loss is None or result.full_bound is None:
        return ""
    if result.loss <= 0:
        return ", at no cost in the bound"
    return f", which raised the bound by {percentage(result.loss)} from {rounded(result.full_bound)}"


def _set_facts(result: Record) -> Facts:
    size = f"order {result.plants.order}, from {result.samples:,} samples"
    facts = {"plants": [f"{size}, exact" if result.plants.exact else size]}
    if result.confidence is not None and not (result.controller and result.design.noise.confidence):
        condition = "the model has the right form" if result.design.model else "the noise is white"
        facts["confidence"] = [f"{percent(result.confidence)} that the set holds the real plant, if {condition}"]
    return facts


def _optimality_facts(result: Record) -> Facts:
    facts = {"worst plant": [claims.worst_plant_fact(result)], "multiplier": [claims.multiplier_fact(result)]}
    facts["lower bound"] = [claims.lower_bound_fact(result)]
    if result.lower_bound is None and result.gap is not None and not (result.gains or result.design.tuning):
        facts["gap"] = [f"the method's best bound is about {percentage(100 * result.gap)} lower (an estimate)"]
    return facts


def _paragraphs(texts: list[str]) -> list[str]:
    return [textwrap.fill(text, WIDTH) for text in texts if text]


def _remarks(result: Record, said: Collection[str] = ()) -> list[str]:
    """List the advice, the warnings and the notes, but not the sentences that were `said` already."""
    return [
        textwrap.fill(f"{kind}: {sentence}", WIDTH, subsequent_indent="  ")
        for kind, sentences in (("advice", result.advice), ("warning", result.warnings), ("note", result.notes))
        for sentence in sentences
        if sentence not in said
    ]
