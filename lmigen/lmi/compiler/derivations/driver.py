"""The driver of `verify`: from a spec to a verdict on each claim and step.

Only a counterexample in rationals refutes an identity. Only a proof, or a test at sizes that suffice for all, passes
one, and only if some instance satisfies its assumptions.
"""

import logging
from collections.abc import Collection, Sequence
from dataclasses import replace

from lmigen.base.errors import InputError, suggestion
from lmigen.lmi.compiler import limits
from lmigen.lmi.compiler.parse.tree import Claim, Spec, Step
from lmigen.lmi.compiler.prove.expand import Expander

from . import rules
from .deadline import Deadline, OutOfTimeError
from .definiteness import with_definiteness_checked
from .families import decide_family
from .identities import IdentityChecker
from .obligations import Obligation, claim_obligation
from .unrolling import needs_unrolling
from .verdicts import Verdict, Verification, undecided

logger = logging.getLogger(__name__)


def verify_claims(spec: Spec, only: Collection[str], seconds: float) -> Verification:
    """Decide all claims and steps within a time limit, or those that `only` lists by name or by chain."""
    if not seconds > 0:
        raise InputError(f"the time limit cannot be {seconds}. Give a positive number of seconds.")
    deadline = Deadline.after(seconds)
    expander = Expander(spec)
    verdicts: dict[str, Verdict] = {}
    chains: dict[str, list[Obligation]] = {}  # the steps of each chain whose assumptions must hold together
    for claim in _selected(spec, only):
        logger.info("verifying %s", claim.name)
        if not _is_supported(claim):
            verdicts[claim.name] = undecided("no rule decides this form")
            continue
        if isinstance(claim, Claim):
            obligation = claim_obligation(claim)
            verdict = _decide(obligation, [], spec, deadline)
        else:
            obligation = rules.step_obligation(claim, spec, expander)
            if claim.rule == "substitution":  # it gives the names a new meaning
                chains[claim.chain] = []
            else:
                chains.setdefault(claim.chain, []).append(obligation)
            verdict = _step_verdict(_decide(obligation, chains[claim.chain], spec, deadline), claim, obligation)
        logger.info("%s is %s: %s", claim.name, verdict.verdict, verdict.message)
        verdicts[claim.name] = replace(verdict, assumes=obligation.assumes)
    return Verification(spec.name, verdicts)


def _is_supported(claim: Claim | Step) -> bool:
    if not all(each.is_assumed and each.relation == "==" for each in claim.given):
        return False
    if isinstance(claim, Claim):
        return claim.relation == "=="
    return claim.rule in rules._RULES and claim.required is None


def _selected(spec: Spec, only: Collection[str]) -> list[Claim | Step]:
    """Return the claims and steps that `only` names, or all if it is empty."""

    def names(claim: Claim | Step) -> list[str]:
        return [claim.name, claim.chain] if isinstance(claim, Step) else [claim.name]

    known = [name for claim in spec.claims for name in names(claim)]
    for name in only:
        if name not in known:
            advice = suggestion(name, known) or f" It has: {', '.join(dict.fromkeys(known)) or 'none'}."
            raise InputError(f"the spec has no claim, step or chain {name}.{advice}")
    return [claim for claim in spec.claims if not only or any(name in only for name in names(claim))]


def _decide(obligation: Obligation, chain: Sequence[Obligation], spec: Spec, deadline: Deadline) -> Verdict:
    """Decide one obligation. Reaching a limit makes it `undecided`."""
    try:
        deadline.check()
        if any(map(needs_unrolling, [obligation, *chain])):
            return decide_family(obligation, chain, spec, deadline)
        verdict = IdentityChecker(obligation, spec, deadline).decide()
        return with_definiteness_checked(verdict, obligation, chain, spec, deadline)
    except OutOfTimeError:
        return undecided("the time ran out. Raise the time limit, or verify fewer claims at once")
    except limits.LimitError as error:
        return undecided(f"a test {error}. Split it into smaller claims")
    except RecursionError:
        return undecided("it is nested too deeply. Split it into smaller claims")


def _step_verdict(verdict: Verdict, step: Step, obligation: Obligation) -> Verdict:
    """Add the step's chain, rule and direction. A step that cites a lemma is at best `assumed`."""
    verdict = replace(verdict, chain=step.chain, rule=step.rule)
    if not verdict.holds:
        return verdict
    if obligation.cites_lemma:
        verdict = replace(verdict, verdict="assumed", message=f"the lemma is cited, and its form is {verdict.verdict}")
    return replace(verdict, direction=obligation.direction)
