"""Side conditions: discharging those that follow from the hypotheses, and checking that the others can hold."""

import logging
from collections.abc import Sequence
from dataclasses import replace
from functools import cache

from lmigen.base.errors import InputError
from lmigen.lmi.compiler import limits
from lmigen.lmi.compiler.derivations.deadline import Deadline
from lmigen.lmi.compiler.derivations.instances.search import Effort, InstanceSearch
from lmigen.lmi.compiler.derivations.obligations import Condition, Definiteness, Need, Obligation, partial_operations
from lmigen.lmi.compiler.derivations.symbolic import matrices
from lmigen.lmi.compiler.derivations.symbolic.certificates import certificate_fault, has_full_column_rank
from lmigen.lmi.compiler.derivations.symbolic.context import Context, Positive
from lmigen.lmi.compiler.derivations.symbolic.prover import Prover, new_prover
from lmigen.lmi.compiler.derivations.symbolic.squares import SquareSearch
from lmigen.lmi.compiler.derivations.verdicts import Verdict, undecided
from lmigen.lmi.compiler.parse.tree import Spec

from .inequalities import known_inequalities

logger = logging.getLogger(__name__)

WITNESS_SEARCH = Effort(starts=40, changes=60)
_MAX_DISCHARGE_STEPS = 40  # of the search for one proof
_MAX_CONDITION_TERMS = 30  # in a condition that is tried
_MAX_INEQUALITY_TERMS = 60  # in a step's own inequality, if it is to serve


def without_discharged(obligation: Obligation, spec: Spec, deadline: Deadline) -> Obligation:
    """Return the obligation with only the side conditions for which no checked proof was found."""
    prover = new_prover(obligation, spec, deadline)
    known = known_inequalities(obligation)

    @cache
    def follows(condition: Condition, *inequalities: Definiteness) -> bool:
        try:
            if any(matrices.complexity(prover.expand(each.matrix)) > _MAX_INEQUALITY_TERMS for each in inequalities):
                return False
            return _proves(condition, prover, [*known, *inequalities], deadline)
        except (InputError, limits.LimitError, ZeroDivisionError) as error:
            logger.info("the proof that %s was abandoned: %r", condition.text, error)
            return False

    def is_discharged(condition: Condition) -> bool:
        if condition.need is Need.NOT_CHECKED:
            return False
        used_with = condition.used_with
        return follows(condition) or (bool(used_with) and all(follows(condition, each) for each in used_with))

    open_texts: set[str] = set()
    for condition in obligation.conditions:
        if condition.text not in open_texts and not is_discharged(condition):
            open_texts.add(condition.text)
    return replace(obligation, conditions=tuple(each for each in obligation.conditions if each.text in open_texts))


def _proves(condition: Condition, prover: Prover, known: Sequence[Definiteness], deadline: Deadline) -> bool:
    matrix = prover.expand(condition.matrix)
    if matrices.complexity(matrix) > _MAX_CONDITION_TERMS:
        return False
    context = Context(prover, known, [condition.matrix])
    search = SquareSearch(context, deadline, _MAX_DISCHARGE_STEPS, _MAX_CONDITION_TERMS)
    if condition.need is Need.FULL_COLUMN_RANK:
        support: list[Positive] = []
        return search.rank(support).is_full([matrix]) and has_full_column_rank(matrix, support, context)
    strictly = condition.need is Need.DEFINITE
    certificate = search.find(matrix, strictly)
    return certificate is not None and certificate_fault(certificate, matrix, strictly, context) is None


def impossible_condition(obligation: Obligation, spec: Spec, deadline: Deadline) -> Verdict | None:
    """Return `refuted` if a matrix that must be definite has a negative multiple of the identity on its diagonal."""
    prover = new_prover(Obligation(()), spec, deadline)
    for condition in obligation.definite:
        try:
            matrix = prover.expand(condition.matrix).square()
        except InputError as error:
            logger.debug("a matrix that is assumed definite cannot be expanded: %s", error)
            continue
        if any(i == j and entry.is_Rational and entry < 0 for (i, j), entry in matrix.entries.items()):
            return Verdict(verdict="refuted", message=f"it needs that {condition.text}, which is false")
    return None


def assumptions(obligation: Obligation, earlier: Sequence[Obligation]) -> Obligation:
    """Return what an instance must satisfy for a claim or a step, with the earlier steps of its chain, to apply."""
    steps = [*earlier, obligation]
    own = partial_operations(obligation.roots if obligation.premises or not obligation.definite else ())
    return Obligation(
        identities=(),
        given=tuple(dict.fromkeys(each for step in steps for each in step.given)),
        premises=tuple(dict.fromkeys(each for step in steps for each in step.premises)),
        ranges=tuple(each for step in steps for each in step.ranges),
        must_exist=tuple(own),
        conditions=tuple(each for step in steps for each in step.conditions),
        loops=obligation.loops,
    )


def has_instance(assumed: Obligation, spec: Spec, deadline: Deadline) -> bool:
    """Return whether an instance was found that satisfies these `assumptions`."""
    return InstanceSearch(assumed, spec, deadline).has_witness(WITNESS_SEARCH)


def vacuous(obligation: Obligation) -> Verdict:
    """Return the verdict on an obligation that holds, but whose assumptions have no instance that was found."""
    if obligation.definite:
        return undecided(
            "the identities hold, but no instance was found in which all that the chain assumes definite so far is so. "
            "Check the signs of the pivots"
        )
    return undecided("it follows from its assumptions, but no instance was found that satisfies them all. Check them")
