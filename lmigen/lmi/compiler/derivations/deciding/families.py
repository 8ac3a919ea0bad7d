"""Deciding an obligation with families, sums over an index, slices, Kronecker or entrywise products, or functions.

A symbolic proof covers all sizes and members. Without one, the obligation is unrolled at several choices of dims. That
can refute it, but no bound on the sizes is known for these operations, so it is `tested` only if the spec has no dims,
and it has no function and no inequality to show.
"""

import logging
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import islice

from lmigen.lmi.compiler import limits
from lmigen.lmi.compiler.derivations.deadline import Deadline
from lmigen.lmi.compiler.derivations.instances import unrolling
from lmigen.lmi.compiler.derivations.instances.functions import EVALUATED_FUNCTIONS
from lmigen.lmi.compiler.derivations.instances.search import Effort
from lmigen.lmi.compiler.derivations.obligations import Obligation
from lmigen.lmi.compiler.derivations.symbolic.prover import new_prover
from lmigen.lmi.compiler.derivations.verdicts import Verdict, undecided
from lmigen.lmi.compiler.parse import terms
from lmigen.lmi.compiler.parse.tree import Expression, Spec

from . import conditions, inequalities
from .counterexamples import MAX_SEARCH_STEPS
from .identities import IdentityChecker

logger = logging.getLogger(__name__)

_MEMBER_SEARCH = Effort(starts=8, changes=60)  # for a counterexample, at each member
_MAX_SEARCHED_MEMBERS = 12  # over all choices of dims
_NO_INSTANCE = "no instance was found in which its indices are in range and its assumptions hold. Check them"


def decide_family(obligation: Obligation, spec: Spec, deadline: Deadline) -> Verdict:
    """Return the verdict for all sizes and members."""
    proof = _prove(obligation, spec, deadline)
    functions = _functions(obligation)
    if proof and not obligation.is_conditional:
        return proof
    if proof and functions:
        return without_instance(conditions.assumptions(obligation, []), spec, deadline) or proof
    unknown = _without_value(functions, "no proof was found")
    if unknown:
        return unknown
    if functions or (obligation.inequalities and not proof):
        message = inequalities.NO_PROOF if obligation.inequalities else "no proof was found, and no counterexample"
        return _search_members(obligation, spec, deadline) or undecided(message)
    return _test(obligation, proof, spec, deadline)


def without_instance(assumed: Obligation, spec: Spec, deadline: Deadline) -> Verdict | None:
    """Return `undecided` unless, at some small dims, an instance satisfies these assumptions for the last member."""
    unknown = _without_value(_functions(assumed), "no instance can show that its assumptions can be met")
    if unknown:
        return unknown
    for dims in unrolling.small_dims(spec):
        for member, unrolled, _ in list(_members(assumed, spec, dims))[-1:]:
            if conditions.has_instance(member, unrolled, deadline):
                return None
    return conditions.vacuous(assumed) if assumed.definite else undecided(_NO_INSTANCE)


def _prove(obligation: Obligation, spec: Spec, deadline: Deadline) -> Verdict | None:
    prover = new_prover(obligation, spec, deadline)
    if not all(map(prover.proves_zero, obligation.differences)):
        return None
    evidence = inequalities.prove_inequalities(obligation, spec, deadline) if obligation.inequalities else ()
    if evidence is None:
        return None
    return Verdict(
        verdict="proved", message="for all sizes and members", evidence=evidence or tuple(prover.derivations)
    )


def _functions(obligation: Obligation) -> list[Expression]:
    return [node for node in terms.walk(obligation.roots) if node.operation == "function"]


def _without_value(functions: Sequence[Expression], cause: str) -> Verdict | None:
    """Return `undecided` if one of the functions, such as expm, cannot be evaluated in an instance."""
    for function in functions:
        if function.name not in EVALUATED_FUNCTIONS:
            return undecided(f"{cause}, and {function.where.text} has no exact value to test. Give it a name as data")
    return None


def _test(obligation: Obligation, proof: Verdict | None, spec: Spec, deadline: Deadline) -> Verdict:
    """Test the identities at a few small dims, which shows that a proof is not vacuous, or may refute them."""
    passed = []
    for dims in unrolling.small_dims(spec):
        verdict = _test_members(obligation, spec, dims, deadline)
        if verdict.verdict == "refuted":
            return verdict
        if verdict.holds and (proof or not dims):
            return proof or verdict
        if verdict.holds:
            passed.append(dims)
    return _search_counterexample(obligation, spec, deadline) or _undecided_after(passed)


def _test_members(obligation: Obligation, spec: Spec, dims: dict[str, int], deadline: Deadline) -> Verdict:
    """Return one verdict on the identities of all members at these dims."""
    words = set()
    for member, unrolled, place in _members(obligation, spec, dims):
        verdict = IdentityChecker(member, unrolled, deadline).decide_unrolled()
        verdict = inequalities.within_premises(verdict, member, unrolled, deadline)
        if verdict.verdict == "refuted":
            return _at(place, verdict)
        words.add(verdict.verdict)
    if not words or "undecided" in words:
        return undecided("it has no member, or one that is undecided")
    return Verdict(verdict="tested", message="exactly, on random instances of each member")


def _search_members(obligation: Obligation, spec: Spec, deadline: Deadline) -> Verdict | None:
    """Search the members at a few small dims for a rational counterexample."""
    members = (each for dims in unrolling.smallest_dims(spec) for each in _members(obligation, spec, dims))
    for member, unrolled, place in islice(members, _MAX_SEARCHED_MEMBERS):
        verdict = inequalities.refute(member.identities, member, unrolled, deadline, inequalities.QUICK_SEARCH)
        verdict = verdict or inequalities.refute(member.inequalities, member, unrolled, deadline, _MEMBER_SEARCH)
        if verdict:
            return _at(place, verdict)
    return None


def _members(
    obligation: Obligation, spec: Spec, dims: dict[str, int]
) -> Iterator[tuple[Obligation, Spec, dict[str, int]]]:
    """Yield each member unrolled, with the spec that declares its names, and the values of its dims and indices."""
    for indices in unrolling.index_values(obligation.loops, dims):
        unroller = unrolling.Unroller(spec, dims)
        member = unroller.member(obligation, indices)
        yield member, unroller.spec, dims | {index.name: int(value) for index, value in indices.items()}


def _at(place: dict[str, int], verdict: Verdict) -> Verdict:
    """Give an unrolled member's counterexample the spec's own dims and indices."""
    if verdict.counterexample is None:
        return verdict
    return replace(verdict, counterexample=replace(verdict.counterexample, dims=place, difference=None))


def _search_counterexample(obligation: Obligation, spec: Spec, deadline: Deadline) -> Verdict | None:
    """Try ever larger dims until one refutes an identity, or a limit on size or effort is reached."""
    last_step = deadline.steps + MAX_SEARCH_STEPS
    try:
        for dims in unrolling.growing_dims(spec):
            verdict = _test_members(obligation, spec, dims, deadline)
            if verdict.verdict == "refuted":
                return verdict
            if deadline.steps > last_step:
                raise limits.LimitError(f"takes more than {MAX_SEARCH_STEPS} steps")
    except limits.LimitError as error:
        logger.info("the search for a counterexample ended at a limit: %r", error)
    return None


def _undecided_after(passed: Sequence[dict[str, int]]) -> Verdict:
    if not passed:
        return undecided(_NO_INSTANCE)
    places = " and at ".join(", ".join(f"{name} = {size}" for name, size in dims.items()) for dims in passed)
    return undecided(
        f"no proof was found. It holds at {places}, but tests cannot cover all counts, slices and "
        "Kronecker products. Give the sizes as numbers to test those"
    )
