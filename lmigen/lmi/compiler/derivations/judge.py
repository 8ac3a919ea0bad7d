"""From a spec to its verdicts.

Only a counterexample in rational numbers refutes. Only a proof or tests that cover all instances pass a claim, and
only if its assumptions can be met.
"""

import contextlib
import time
from collections.abc import Collection, Iterable, Iterator
from dataclasses import replace
from decimal import Decimal
from fractions import Fraction
from itertools import chain

from lmigen.base.errors import InputError, suggestion
from lmigen.lmi.compiler import limits
from lmigen.lmi.compiler.parse import terms
from lmigen.lmi.compiler.parse.tree import Spec, Step
from lmigen.lmi.compiler.prove import algebra
from lmigen.lmi.compiler.prove.expand import Expander

from . import unrolling
from .coverage import Coverage, OutOfReachError
from .fields import Clock, Matrix, OutOfTimeError
from .hypotheses import Hypotheses
from .instance import Instance
from .obligations import Identity, Obligation, Positive, obligation
from .prover import Prover
from .trials import Trials
from .verdicts import Counterexample, Rationals, Verdict, Verification

_SIZES = 3  # that are tried, for a claim that has to be unrolled
_DIFFERENCE = 400  # characters that are shown


def judge(spec: Spec, only: Collection[str], seconds: float) -> Verification:
    """The verdicts on all claims and steps, or on those that `only` names, by their own name or their chain's."""
    if not seconds > 0:
        raise InputError(f"the time limit cannot be {seconds}. Give a positive number of seconds.")
    clock = Clock(time.monotonic() + seconds)
    known = [name for each in spec.claims for name in (each.name, *([each.chain] if isinstance(each, Step) else []))]
    for name in only:
        if name not in known:
            advice = suggestion(name, known) or f" It has: {', '.join(dict.fromkeys(known)) or 'none'}."
            raise InputError(f"the spec has no claim, step or chain {name}.{advice}")
    expander, verdicts = Expander(spec), {}
    earlier: dict[str, list[Obligation]] = {}
    for claim in spec.claims:
        step = claim if isinstance(claim, Step) else None
        if only and claim.name not in only and not (step and step.chain in only):
            continue
        owed = obligation(claim, spec, expander)
        # A chain's pivots must be definite together. A substitution gives its names a new meaning.
        so_far = earlier.setdefault(step.chain, []) if step else []
        so_far[:] = [] if step and step.rule == "substitution" else [*so_far, owed]
        verdict = replace(_verdict(owed, so_far, spec, clock), assumes=owed.assumes)
        verdicts[claim.name] = _of_step(verdict, step) if step else verdict
    return Verification(spec.name, verdicts)


def _of_step(verdict: Verdict, step: Step) -> Verdict:
    if step.rule == "slemma" and verdict.verdict in ("proved", "tested"):
        verdict = replace(verdict, verdict="assumed", message=f"the lemma is cited, and its form is {verdict.verdict}")
    if verdict.verdict not in ("refuted", "undecided"):
        is_one_way = step.rule == "substitution" and not step.backward
        verdict = replace(verdict, direction="implies" if is_one_way else "equivalent")
    return replace(verdict, chain=step.chain, rule=step.rule)


def _verdict(owed: Obligation, so_far: list[Obligation], spec: Spec, clock: Clock) -> Verdict:
    try:
        clock.check()
        if any(map(unrolling.has_forms, [owed, *so_far])):
            return _over_members(owed, so_far, spec, clock)
        verdict = _Judge(owed, spec, clock).decide()
        if verdict.verdict in ("proved", "tested") and owed.positives:
            return _unmet_positives(owed, so_far, spec, clock) or verdict
    except OutOfTimeError:
        return _undecided("the time ran out. Raise the time limit, or verify fewer claims at once")
    except limits.LimitError as error:
        return _undecided(f"a test {error}. Split it into smaller claims")
    except RecursionError:
        return _undecided("it is nested too deeply. Split it into smaller claims")
    return verdict


def _over_members(owed: Obligation, so_far: list[Obligation], spec: Spec, clock: Clock) -> Verdict:
    """A proof holds for every count and member. Instances at a few sizes can refute, but do not stand for all."""
    prover = Prover(spec, Hypotheses(owed.given, spec.declared), clock)
    is_proved = all(prover.proves(identity.difference) for identity in owed.identities)
    parts = list(terms.walk(root for each in (owed, *so_far) for root in each.roots))
    if is_proved and not (owed.given or owed.positives or any(map(terms.divisor, terms.walk(owed.roots)))):
        return Verdict(verdict="proved", message="for all sizes and members")
    if function := next((each for each in parts if each.operation == "function"), None):
        cause = "no instance can show that its assumptions can be met" if is_proved else "no proof was found"
        return _undecided(f"{cause}, and {function.where.text} has no exact value to test. Give it a name as data")
    passed = []
    for dims in unrolling.sizes(spec, _SIZES):
        verdicts = list(_members(owed, so_far, spec, dims, clock))
        if refuted := next((each for each in verdicts if each.verdict == "refuted"), None):
            return refuted
        if verdicts and all(each.verdict in ("proved", "tested") for each in verdicts):
            passed.append(", ".join(f"{name} = {size}" for name, size in dims.items()))
            if is_proved:
                return Verdict(verdict="proved", message="for all sizes and members")
            if not dims:
                return Verdict(verdict="tested", message="exactly, on random instances of each member")
    if not passed:
        return _undecided(
            "no instance was found in which its indices are in range and its assumptions hold. Check them"
        )
    return _undecided(
        f"no proof was found. It holds at {' and at '.join(passed)}, but tests cannot cover all counts, slices and "
        "Kronecker products. Give the sizes as numbers to test those"
    )


def _members(
    owed: Obligation, so_far: list[Obligation], spec: Spec, dims: dict[str, int], clock: Clock
) -> Iterator[Verdict]:
    """The verdict on each member at these sizes, up to the first that is refuted."""
    for turn in unrolling.turns(owed.loops, dims):
        unroller = unrolling.Unroller(spec, dims)
        own, *earlier = (unroller.obligation(each, turn) for each in (owed, *so_far))
        verdict = _Judge(own, unroller.spec, clock).decide(is_unrolled=True)
        if verdict.verdict in ("proved", "tested") and own.positives:
            verdict = _unmet_positives(own, earlier, unroller.spec, clock) or verdict
        if found := verdict.counterexample:
            at = dims | {index.name: int(value) for index, value in turn.items()}
            yield replace(verdict, counterexample=replace(found, dims=at, difference=None))
            return
        yield verdict


def _undecided(message: str) -> Verdict:
    return Verdict(verdict="undecided", message=message)


def _unmet_positives(owed: Obligation, so_far: list[Obligation], spec: Spec, clock: Clock) -> Verdict | None:
    """The verdict on a step whose assumptions of definiteness may be empty."""
    for positive in owed.positives:
        if _is_never(positive, spec, clock):
            return Verdict(verdict="refuted", message=f"it needs that {positive.text}, which is false")
    given = tuple({each.name: each for one in so_far for each in one.given}.values())
    joint = Obligation((), given, positives=tuple(each for one in so_far for each in one.positives))
    if Trials(joint, Hypotheses(given, spec.declared), spec, clock).can_be_positive():
        return None
    return _undecided(
        "the identities hold, but no instance was found in which all that the chain assumes definite so far is so. "
        "Check the signs of the pivots"
    )


def _is_never(positive: Positive, spec: Spec, clock: Clock) -> bool:
    """Whether a diagonal block of the matrix is a negative number times the identity."""
    try:
        matrix = Prover(spec, Hypotheses((), spec.declared), clock).blocks(positive.matrix).square()
    except InputError:
        return False
    return any(i == j and entry.is_Rational and entry < 0 for (i, j), entry in matrix.entries.items())


class _Judge:
    """Decides the identities of one obligation."""

    def __init__(self, owed: Obligation, spec: Spec, clock: Clock) -> None:
        self._owed, self._hypotheses = owed, Hypotheses(owed.given, spec.declared)
        self._trials = Trials(owed, self._hypotheses, spec, clock)
        self._prover = Prover(spec, self._hypotheses, clock)

    def decide(self, is_unrolled: bool = False) -> Verdict:
        """An unrolled claim has fixed sizes, so any few instances are as good as all."""
        is_conditional = bool(self._owed.given) or any(map(terms.divisor, terms.walk(self._owed.roots)))
        try:
            witnesses = list(self._trials.unequal(2, 2))
            failed = self._failure(chain(witnesses, self._trials.equal()))
        except limits.LimitError:
            if is_conditional:
                raise
            witnesses, failed = [], None  # sizes too large to try may still allow a proof
        if failed:
            return failed
        if is_conditional and not witnesses:
            return _undecided(
                "no instance with unequal sizes was found in which its hypotheses hold and its inverses exist. "
                "Check them, and give sizes that must be equal one dim"
            )
        needs_proof = not is_unrolled or self._hypotheses.others
        if needs_proof and all(self._prover.proves(identity.difference) for identity in self._owed.identities):
            return Verdict(verdict="proved", message="for all sizes")
        if self._hypotheses.others:
            return self._failure(self._trials.unequal(3, 8)) or _undecided(
                f"no proof was found, and tests cannot cover all solutions of {self._hypotheses.others[0].name}. "
                "Write that hypothesis as NAME == EXPRESSION"
            )
        if is_unrolled and witnesses:
            return Verdict(verdict="tested", message="exactly, on random instances")
        return self._failure(self._trials.unequal(6, 1)) or self._test()

    def _test(self) -> Verdict:
        coverage, tried = Coverage(self._owed, self._hypotheses, self._trials), []
        try:
            for instance in coverage.instances():
                if failed := self._failure([instance]):
                    return failed
                tried.append(max(instance.dims.values(), default=0))
        except OutOfReachError as reason:
            return _undecided(f"no proof was found, and {reason}")
        sizes = f", with dims up to {max(tried)}" if self._trials.dims else ""
        return Verdict(verdict="tested", message=f"exactly, on {len(tried)} random instances{sizes}")

    def _failure(self, instances: Iterable[Instance]) -> Verdict | None:
        for instance in instances:
            for identity in self._owed.identities:
                if instance.value(identity.difference).any():
                    return self._refutation(identity, instance)
        return None

    def _refutation(self, identity: Identity, failing: Instance) -> Verdict:
        difference = identity.difference
        try:
            expanded = self._prover.blocks(difference)
        except (InputError, limits.LimitError):
            expanded = None
        rows, columns = (expanded or difference).rows, (expanded or difference).columns

        def block(instance: Instance, i: int, j: int) -> Matrix:
            return instance.value(difference)[instance.slices(rows)[i], instance.slices(columns)[j]]

        i, j = next((i, j) for i in range(len(rows)) for j in range(len(columns)) if block(failing, i, j).any())
        small = self._trials.counterexample(failing.dims, lambda instance: bool(block(instance, i, j).any()))
        if small is None:
            return _undecided(f"{identity.failure} modulo a prime, but no rational counterexample was found")
        text = self._described(expanded[i, j], "" if rows[i] == columns[j] == 1 else "I") if expanded else None
        values = {name: _rationals(value) for name, value in small.values.items()}
        found = Counterexample((i + 1, j + 1), text, dict(small.dims), values, _rationals(block(small, i, j)))
        return Verdict(verdict="refuted", message=identity.failure, counterexample=found)

    def _described(self, entry: algebra.Polynomial, identity: str) -> str:
        forms = [entry]
        with contextlib.suppress(limits.LimitError):
            forms.append(self._prover.rewritten(entry))
        text = min((algebra.describe(form, identity) for form in forms), key=len)
        return text if len(text) <= _DIFFERENCE else text[:_DIFFERENCE] + " ..."


def _rationals(matrix: Matrix) -> Rationals:
    def text(number: Fraction) -> str:
        # Decimal writes out an integer of any length, which str refuses to.
        return f"{Decimal(number.numerator)}/{Decimal(number.denominator)}".removesuffix("/1")

    return [[text(Fraction(entry)) for entry in row] for row in matrix]
