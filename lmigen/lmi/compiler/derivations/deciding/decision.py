"""The stages that decide an obligation: its statements, then its side conditions, then that it is not vacuous."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

from lmigen.lmi.compiler import limits
from lmigen.lmi.compiler.derivations.deadline import Deadline, OutOfTimeError
from lmigen.lmi.compiler.derivations.instances.unrolling import needs_unrolling
from lmigen.lmi.compiler.derivations.obligations import Obligation
from lmigen.lmi.compiler.derivations.verdicts import Verdict, undecided
from lmigen.lmi.compiler.parse.tree import Spec

from . import conditions, families, inequalities


class Decision(NamedTuple):
    """A verdict, and the obligation with the side conditions that remain."""

    verdict: Verdict
    obligation: Obligation


def decide(obligation: Obligation, earlier: Sequence[Obligation], spec: Spec, deadline: Deadline) -> Decision:
    """Decide an obligation. The assumptions of the `earlier` steps must be able to hold together with its own."""
    remaining = obligation
    try:
        deadline.check()
        verdict = _decide_statements(obligation, spec, deadline)
        if verdict.holds:
            remaining = conditions.without_discharged(obligation, spec, deadline)
            verdict = _objection(remaining, earlier, spec, deadline) or verdict
    except OutOfTimeError:
        verdict = undecided("the time ran out. Raise the time limit, or verify fewer claims at once")
    except limits.LimitError as error:
        verdict = undecided(f"a test {error}. Split it into smaller claims")
    except RecursionError:
        verdict = undecided("it is nested too deeply. Split it into smaller claims")
    discharged = tuple(text for text in obligation.assumes if text not in remaining.assumes)
    return Decision(replace(verdict, assumes=remaining.assumes, discharged=discharged), remaining)


def _decide_statements(obligation: Obligation, spec: Spec, deadline: Deadline) -> Verdict:
    decide_all = families.decide_family if needs_unrolling(obligation) else inequalities.decide_plain
    return inequalities.asymmetric_premise(obligation, spec, deadline) or decide_all(obligation, spec, deadline)


def _objection(obligation: Obligation, earlier: Sequence[Obligation], spec: Spec, deadline: Deadline) -> Verdict | None:
    """Return a worse verdict if the definiteness that the obligation assumes cannot be shown possible."""
    if not obligation.definite and not obligation.premises:
        return None
    impossible = conditions.impossible_condition(obligation, spec, deadline)
    if impossible:
        return impossible
    assumed = conditions.assumptions(obligation, earlier)
    if needs_unrolling(assumed):
        return families.without_instance(assumed, spec, deadline)
    return None if conditions.has_instance(assumed, spec, deadline) else conditions.vacuous(obligation)
