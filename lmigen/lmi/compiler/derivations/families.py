"""Deciding an obligation with families, sums over an index, slices, Kronecker or entrywise products, or functions.

A symbolic proof covers all sizes and members. Without one, the obligation is unrolled at several choices of dims. That
can refute it, but no bound on the sizes is known for these operations, so it is `tested` only if the spec has no dims.
"""

import logging
from collections.abc import Iterator, Sequence
from dataclasses import replace

from lmigen.lmi.compiler import limits
from lmigen.lmi.compiler.parse import terms
from lmigen.lmi.compiler.parse.tree import Spec

from . import unrolling
from .counterexamples import SEARCH_TIME_FRACTION
from .deadline import Deadline, OutOfTimeError
from .definiteness import with_definiteness_checked
from .hypotheses import Hypotheses
from .identities import IdentityChecker
from .obligations import Obligation
from .prover import Prover
from .verdicts import Verdict, undecided

logger = logging.getLogger(__name__)

_PROVED = Verdict(verdict="proved", message="for all sizes and members")


def decide_family(obligation: Obligation, chain: Sequence[Obligation], spec: Spec, deadline: Deadline) -> Verdict:
    """Return the verdict for all sizes and members. `chain` holds the steps whose assumptions must hold together."""
    prover = Prover(spec, Hypotheses(obligation.given, spec.declared), deadline)
    is_proved = all(map(prover.proves_zero, obligation.differences))
    if is_proved and not obligation.is_conditional and not obligation.definite:
        return _PROVED
    function = _first_function([obligation, *chain])
    if function:
        cause = "no instance can show that its assumptions can be met" if is_proved else "no proof was found"
        return undecided(f"{cause}, and {function} has no exact value to test. Give it a name as data")
    passed = []
    for dims in unrolling.small_dims(spec):
        verdict = _decide_members(obligation, chain, spec, dims, deadline)
        if verdict.verdict == "refuted":
            return verdict
        if verdict.holds and is_proved:  # the instance shows that the assumptions are not vacuous
            return _PROVED
        if verdict.holds and not dims:
            return verdict
        if verdict.holds:
            passed.append(dims)
    return _search_counterexample(obligation, spec, deadline) or _undecided_after(passed)


def _first_function(obligations: Sequence[Obligation]) -> str | None:
    """Return the text of the first call of a function such as expm, if there is one."""
    nodes = terms.walk(root for obligation in obligations for root in obligation.roots)
    return next((node.where.text for node in nodes if node.operation == "function"), None)


def _decide_members(
    obligation: Obligation, chain: Sequence[Obligation], spec: Spec, dims: dict[str, int], deadline: Deadline
) -> Verdict:
    """Return one verdict for all members at these dims."""
    words = set()
    for verdict in _member_verdicts(obligation, chain, spec, dims, deadline):
        if verdict.verdict == "refuted":
            return verdict
        words.add(verdict.verdict)
    if not words or "undecided" in words:
        return undecided("it has no member, or one that is undecided")
    return Verdict(verdict="tested", message="exactly, on random instances of each member")


def _member_verdicts(
    obligation: Obligation, chain: Sequence[Obligation], spec: Spec, dims: dict[str, int], deadline: Deadline
) -> Iterator[Verdict]:
    for indices in unrolling.index_values(obligation.loops, dims):
        unroller = unrolling.Unroller(spec, dims)
        member = unroller.member(obligation, indices)
        steps = [unroller.member(step, indices) for step in chain]
        verdict = IdentityChecker(member, unroller.spec, deadline).decide_unrolled()
        verdict = with_definiteness_checked(verdict, member, steps, unroller.spec, deadline)
        if verdict.counterexample:
            place = dims | {index.name: int(value) for index, value in indices.items()}
            verdict = replace(verdict, counterexample=replace(verdict.counterexample, dims=place, difference=None))
        yield verdict


def _search_counterexample(obligation: Obligation, spec: Spec, deadline: Deadline) -> Verdict | None:
    """Try ever larger dims until one refutes an identity, or a limit on size or time is reached."""
    search_deadline = deadline.fraction(SEARCH_TIME_FRACTION)
    identities_only = replace(obligation, definite=())
    try:
        for dims in unrolling.growing_dims(spec):
            search_deadline.check()
            verdict = _decide_members(identities_only, [], spec, dims, search_deadline)
            if verdict.verdict == "refuted":
                return verdict
    except (OutOfTimeError, limits.LimitError) as error:
        logger.info("the search for a counterexample ended at a limit: %r", error)
    return None


def _undecided_after(passed: Sequence[dict[str, int]]) -> Verdict:
    if not passed:
        return undecided("no instance was found in which its indices are in range and its assumptions hold. Check them")
    places = " and at ".join(", ".join(f"{name} = {size}" for name, size in dims.items()) for dims in passed)
    return undecided(
        f"no proof was found. It holds at {places}, but tests cannot cover all counts, slices and "
        "Kronecker products. Give the sizes as numbers to test those"
    )
