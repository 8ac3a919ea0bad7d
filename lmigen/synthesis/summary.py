"""A result in words."""

import textwrap
from decimal import ROUND_CEILING, ROUND_FLOOR, Context, Decimal

from ..runtime.budget import Budget
from .design import Design
from .driver import Outcome
from .result import Result

NORMS = {"hinf": "H∞", "h2": "H2"}


def verdict(design: Design, outcome: Outcome, budget: Budget) -> str:
    """What is guaranteed and on what it rests, or why there is no controller."""
    if outcome.found:
        promise = "is stable"
        if outcome.found.bound is not None:
            promise += f" and has an {NORMS[design.goal]} norm below {rounded(outcome.found.bound)}"
        elif design.goal == "dissipative":
            promise += " and meets the supply rate"
        return (
            f"For every plant that explains the recording, the closed loop {promise}. The guarantee rests on two "
            f"assumptions: the real plant is linear with a lag of at most {design.lag}, and the noise in the "
            "recording was within the noise bound."
        )
    if outcome.proof:
        task = "meets the supply rate for" if outcome.proof.level == 0 else "stabilises"
        return (
            f"No controller {task} all the plants that explain the recording with one storage function. "
            "Checked dual points show this for every α."
        )
    return budget.excuse()


def summary(result: Result) -> str:
    """A few lines for the terminal."""
    plants, facts = result.plants, {}
    if result.controller:
        measures, controls = ", ".join(result.design.measures), ", ".join(result.design.controls)
        facts["controller"] = f"order {result.controller.order}, from {measures} to {controls}"
    facts["plants"] = f"order {plants.order}, from {result.samples:,} samples" + (", exact" if plants.exact else "")
    work = f"{_count(result.solves, 'solve')}, {_count(result.iterations, 'iteration')}"
    facts["solver"] = f"{result.solver}, {work}" if result.solver else work
    if result.alpha is not None:
        facts["alpha"] = f"{result.alpha:.4g}"
    if result.gap is not None:
        facts["gap"] = f"about {100 * result.gap:.2g}% above the method's best bound (an estimate)"
    headline = f": {NORMS[result.design.goal]} bound {rounded(result.bound)}" if result.bound is not None else ""
    lines = [result.status + headline, textwrap.fill(result.message, 100)]
    lines += [f"  {key:11} {text}" for key, text in facts.items()]
    lines += [textwrap.fill(f"note: {note}", 100, subsequent_indent="  ") for note in result.notes]
    return "\n".join(lines)


def rounded(bound: float, up: bool = True) -> str:
    """Five digits, rounded in the direction that keeps a bound true.

    >>> rounded(1.26821), rounded(1.26829, up=False)
    ('1.2683', '1.2682')
    """
    return f"{float(Context(prec=5, rounding=ROUND_CEILING if up else ROUND_FLOOR).plus(Decimal(bound))):.5g}"


def _count(number: int, noun: str) -> str:
    return f"{number} {noun}{'' if number == 1 else 's'}"
