"""The driver of `verify`: from a spec to a verdict on each claim and step, and a summary of each chain.

Only a counterexample in rationals refutes a statement. Only a proof, or a test of an identity at sizes that suffice
for all, passes one, and only if some instance satisfies its assumptions.
"""

import logging
from collections.abc import Collection, Sequence
from dataclasses import replace
from functools import cache, partial

from lmigen.base.errors import InputError, suggestion
from lmigen.lmi.compiler.parse.tree import Claim, Spec, Step
from lmigen.lmi.compiler.prove.expand import Expander

from .appendix import appendix
from .chains.steps import step_obligations
from .chains.summary import summarise
from .deadline import Deadline
from .deciding.decision import Decision, decide
from .obligations import Obligation, claim_obligation
from .symbolic.explanation import proof_lines
from .verdicts import Verdict, Verification

logger = logging.getLogger(__name__)


def verify_claims(spec: Spec, only: Collection[str], seconds: float) -> Verification:
    """Decide all claims and steps within a time limit, or those that `only` lists by name or by chain."""
    if not seconds > 0:
        raise InputError(f"the time limit cannot be {seconds}. Give a positive number of seconds.")
    verifier = _Verifier(spec, Deadline.after(seconds))
    verdicts: dict[str, Verdict] = {}
    for claim in _selected(spec, only):
        verdict = verifier.claim(claim) if isinstance(claim, Claim) else verifier.step(claim)
        logger.info("%s is %s: %s", claim.name, verdict.verdict, verdict.message)
        verdicts[claim.name] = replace(verdict, proof=tuple(proof_lines(verdict.evidence)))
    chains = {
        name: summarise({step.name: verdicts[step.name] for step in steps}, steps[0].required)
        for name, steps in verifier.chains.items()
        if all(step.name in verdicts for step in steps)
    }
    return Verification(spec.name, verdicts, chains, partial(appendix, spec))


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


class _Verifier:
    """Decides the claims and steps of one spec. A claim is decided once, when it is first asked for or cited."""

    def __init__(self, spec: Spec, deadline: Deadline) -> None:
        self._spec = spec
        self._deadline = deadline
        self._expander = Expander(spec)
        self.claim = cache(self._claim)
        self.chains: dict[str, list[Step]] = {}
        for step in spec.claims:
            if isinstance(step, Step):
                self.chains.setdefault(step.chain, []).append(step)
        self._earlier: dict[str, list[Obligation]] = {}  # the steps of each chain whose assumptions hold together

    def step(self, step: Step) -> Verdict:
        """Return the verdict on a step, after those on the earlier steps of its chain."""
        forms = step_obligations(step, self.chains[step.chain], self._spec, self._expander)
        earlier = self._earlier.setdefault(step.chain, [])
        is_substitution = bool(step.forward or step.backward)
        if is_substitution:  # it gives the names a new meaning
            earlier.clear()
        verdict, obligation = self._decide(forms, step, earlier)
        if not is_substitution:
            earlier.append(obligation)
        verdict = replace(verdict, chain=step.chain, rule=step.rule)
        if not verdict.holds:
            return verdict
        if obligation.lemma:
            verdict = replace(
                verdict, verdict="assumed", message=f"the lemma is cited, and its form is {verdict.verdict}"
            )
        if obligation.caveat:
            verdict = replace(verdict, message=f"{verdict.message}. It runs one way, since {obligation.caveat}")
        return replace(verdict, direction=obligation.direction)

    def _claim(self, claim: Claim) -> Verdict:
        return self._decide([claim_obligation(claim)], claim, []).verdict

    def _decide(self, forms: Sequence[Obligation], statement: Claim | Step, earlier: Sequence[Obligation]) -> Decision:
        """Return the decision on the first form that holds, or else on the one that comes closest."""
        cited = {each: self.claim(each) for each in statement.given if not each.is_assumed}
        proved = [each for each, verdict in cited.items() if verdict.verdict == "proved"]
        logger.info("verifying %s", statement.name)
        decisions = []
        for form in forms:
            decision = decide(form.citing(statement.given, proved, self._spec), earlier, self._spec, self._deadline)
            if decision.verdict.holds:
                return decision
            decisions.append(decision)
        verdict, obligation = max(decisions, key=_closeness)
        unusable = [f"{each.name} is {cited[each].verdict}" for each in cited if each not in proved]
        if unusable:
            verdict = replace(verdict, message=f"{verdict.message}. Only a proved claim serves, and {unusable[0]}")
        return Decision(verdict, obligation)


def _closeness(decision: Decision) -> tuple[bool, int]:
    """Rank a form that does not hold: first if it is not refuted, and then by how many of its identities hold."""
    failures = [identity.failure for identity in decision.obligation.identities]
    message = decision.verdict.message
    return decision.verdict.verdict != "refuted", failures.index(message) if message in failures else len(failures)
