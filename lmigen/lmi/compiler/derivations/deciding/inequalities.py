"""Deciding an obligation that has inequalities, as claims or as hypotheses.

An inequality is proved only by a checked sum of squares, and refuted only by an exact instance that satisfies all
hypotheses. Instances that satisfy it show nothing, so it is never `tested`.
"""

import logging
from collections.abc import Iterable, Sequence
from dataclasses import replace

from lmigen.base.errors import InputError
from lmigen.lmi.compiler import limits
from lmigen.lmi.compiler.derivations.deadline import Deadline
from lmigen.lmi.compiler.derivations.instances.search import Effort, InstanceSearch
from lmigen.lmi.compiler.derivations.obligations import Definiteness, Identity, Obligation, positivity, symmetry
from lmigen.lmi.compiler.derivations.symbolic.context import Context, Positive
from lmigen.lmi.compiler.derivations.symbolic.prover import new_prover
from lmigen.lmi.compiler.derivations.symbolic.squares import SquareSearch
from lmigen.lmi.compiler.derivations.symbolic.structure import prove_positive
from lmigen.lmi.compiler.derivations.verdicts import Verdict, undecided
from lmigen.lmi.compiler.parse.tree import Spec

from .counterexamples import counterexample_at
from .identities import IdentityChecker

logger = logging.getLogger(__name__)

QUICK_SEARCH = Effort(starts=8, changes=12)  # for a counterexample, before a proof is sought
THOROUGH_SEARCH = Effort(starts=48, changes=120)  # after none was found
_MAX_PROOF_STEPS = 600
_MAX_PROOF_TERMS = 400  # in a remainder
NO_PROOF = "no sum of squares was found, and no counterexample. Give a hint with by squares(...), or cite a claim"


def decide_plain(obligation: Obligation, spec: Spec, deadline: Deadline) -> Verdict:
    """Return the verdict for all sizes on an obligation without indices, slices or functions."""
    verdict = within_premises(IdentityChecker(obligation, spec, deadline).decide(), obligation, spec, deadline)
    if not verdict.holds or not obligation.inequalities:
        return verdict
    refutation = refute(obligation.inequalities, obligation, spec, deadline, QUICK_SEARCH)
    if refutation:
        return refutation
    certificates = prove_inequalities(obligation, spec, deadline) if verdict.verdict == "proved" else None
    if certificates:
        return replace(verdict, evidence=certificates)
    return refute(obligation.inequalities, obligation, spec, deadline, THOROUGH_SEARCH) or undecided(NO_PROOF)


def within_premises(verdict: Verdict, obligation: Obligation, spec: Spec, deadline: Deadline) -> Verdict:
    """Return the verdict on the identities, where a counterexample must also satisfy the given inequalities."""
    if verdict.verdict != "refuted" or not obligation.premises:
        return verdict
    failing = [each for each in obligation.identities if each.failure == verdict.message]
    return refute(failing, obligation, spec, deadline, THOROUGH_SEARCH) or undecided(
        f"{verdict.message} in general, but no counterexample was found that satisfies the inequalities which are given"
    )


def refute(
    statements: Iterable[Identity | Definiteness],
    obligation: Obligation,
    spec: Spec,
    deadline: Deadline,
    effort: Effort,
) -> Verdict | None:
    """Return the verdict `refuted` if the search finds an instance at which one of the statements fails."""
    search = InstanceSearch(obligation, spec, deadline)
    for statement in statements:
        instance = search.violation(statement, effort)
        if instance:
            found = counterexample_at(statement, instance, new_prover(obligation, spec, deadline))
            message = statement.failure if isinstance(statement, Identity) else statement.text
            return Verdict(verdict="refuted", message=message, counterexample=found)
    return None


def prove_inequalities(obligation: Obligation, spec: Spec, deadline: Deadline) -> tuple[Positive, ...] | None:
    """Return a checked certificate for each inequality, or None."""
    certificates = []
    try:
        context = Context(new_prover(obligation, spec, deadline), known_inequalities(obligation), obligation.roots)
        for each in obligation.inequalities:
            search = SquareSearch(context, deadline, _MAX_PROOF_STEPS, _MAX_PROOF_TERMS)
            certificate = prove_positive(each.matrix, each.strictly, search, each.hints)
            if certificate is None:
                return None
            certificates.append(certificate)
    except (InputError, limits.LimitError, ZeroDivisionError) as error:
        logger.info("the search for a sum of squares was abandoned: %r", error)
        return None
    return tuple(certificates)


def known_inequalities(obligation: Obligation) -> Sequence[Definiteness]:
    """List the inequalities that a proof may use, with the cited claims first."""
    claims = (*obligation.lemmas, *obligation.premises, *obligation.ranges)
    return [positivity(each) for each in claims if each.relation != "=="]


def asymmetric_premise(obligation: Obligation, spec: Spec, deadline: Deadline) -> Verdict | None:
    """Return `undecided` if an inequality that is given is not provably symmetric, and so has no clear meaning."""
    prover = new_prover(obligation, spec, deadline)
    for premise in obligation.premises:
        if not prover.proves_zero(symmetry(premise.name, positivity(premise).matrix).difference):
            return undecided(
                f"the hypothesis {premise.name} is not symmetric. Declare its matrices symmetric, or write it with He"
            )
    return None
