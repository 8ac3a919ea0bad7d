"""Deciding the identities of an obligation that has no indices, slices or functions.

1. Evaluate a few small instances. They refute most false claims, and show that the assumptions are not vacuous.
2. Look for a symbolic proof.
3. If the identities are testable, test them at the sizes that `size_bound` shows to suffice.
4. Otherwise search many sizes for a counterexample. Without one the verdict is `undecided`.
"""

import logging
from collections.abc import Iterable
from dataclasses import replace
from itertools import chain

from lmigen.lmi.compiler import limits
from lmigen.lmi.compiler.derivations.deadline import Deadline
from lmigen.lmi.compiler.derivations.instances.hypotheses import Hypotheses
from lmigen.lmi.compiler.derivations.instances.instance import Instance
from lmigen.lmi.compiler.derivations.instances.sampling import Sampler
from lmigen.lmi.compiler.derivations.obligations import Identity, Obligation
from lmigen.lmi.compiler.derivations.size_bound import NotTestableError, sufficient_dims
from lmigen.lmi.compiler.derivations.symbolic.prover import new_prover
from lmigen.lmi.compiler.derivations.verdicts import Verdict, undecided
from lmigen.lmi.compiler.parse import terms
from lmigen.lmi.compiler.parse.tree import Spec

from .counterexamples import counterexample, search_instances

logger = logging.getLogger(__name__)

_TEST_INSTANCES = 4  # independent ones, each over its own prime field, that `tested` needs
_VACUOUS = (
    "no instance with unequal sizes was found in which its hypotheses hold and its inverses exist. "
    "Check them, and give sizes that must be equal one dim"
)


class IdentityChecker:
    """Decides the identities of one obligation."""

    def __init__(self, obligation: Obligation, spec: Spec, deadline: Deadline) -> None:
        self._obligation = obligation
        self._spec = spec
        self._deadline = deadline
        self._hypotheses = Hypotheses(obligation.given, spec.declared)
        self._sampler = Sampler(obligation, self._hypotheses, spec, deadline)
        self._prover = new_prover(obligation, spec, deadline)

    def decide(self) -> Verdict:
        """Return the verdict for all sizes."""
        return self._check_small_instances() or self._prove() or self._check_medium_instance() or self._test_or_refute()

    def decide_unrolled(self) -> Verdict:
        """Return the verdict on one member of a family at fixed sizes, where a test is cheaper than a proof."""
        if self._hypotheses.implicit or self._sampler.largest_size({}) > limits.MAX_MODULAR_SIDE:
            return self.decide()
        return self._test_or_refute()

    def _check_small_instances(self) -> Verdict | None:
        """Return a verdict if a small instance fails, or if none satisfies the assumptions."""
        try:
            admissible = list(self._sampler.with_distinct_dims(smallest=2, count=2))
            failure = self._first_failure(chain(admissible, self._sampler.with_equal_dims()))
        except limits.LimitError as error:
            if self._obligation.is_conditional:
                raise
            logger.info("a small instance %s, which leaves only a proof", error)
            return None
        if failure:
            return failure
        if self._obligation.is_conditional and not admissible:
            return undecided(_VACUOUS)
        return None

    def _prove(self) -> Verdict | None:
        if all(map(self._prover.proves_zero, self._obligation.differences)):
            return Verdict(verdict="proved", message="for all sizes", evidence=tuple(self._prover.derivations))
        logger.info("expansion and rewriting found no proof")
        return None

    def _check_medium_instance(self) -> Verdict | None:
        """Return a verdict if one more instance fails, which is much cheaper than a test at the sufficient sizes."""
        return self._first_failure(self._sampler.with_distinct_dims(smallest=6, count=1))

    def _test_or_refute(self) -> Verdict:
        try:
            return self._test_with_diagonals_relaxed()
        except NotTestableError as error:
            reason = str(error)
        logger.info("searching for a counterexample, since %s", reason)
        if self._hypotheses.implicit:  # solving those is slow, so only small sizes are tried
            instances = self._sampler.with_distinct_dims(smallest=3, count=8)
        else:
            instances = search_instances(self._sampler, self._deadline)
        return self._first_failure(instances) or undecided(f"no proof was found, and {reason}")

    def _test_with_diagonals_relaxed(self) -> Verdict:
        """Test with each diagonal matrix taken as symmetric. A pass covers diagonal ones, but a failure does not."""
        declared = self._spec.declared
        used = (declared[name] for name in sorted(terms.names(*self._obligation.roots)))
        diagonals = [each for each in used if each.kind == "diagonal" and not each.shape[0].is_number]
        if not diagonals:
            return self._test()
        relaxed = {**declared, **{each.name: replace(each, kind="symmetric") for each in diagonals}}
        verdict = IdentityChecker(self._obligation, replace(self._spec, declared=relaxed), self._deadline)._test()
        if not verdict.holds:
            raise NotTestableError(
                f"no test covers all sizes, because it needs {diagonals[0].name} to be diagonal. "
                "Give the sizes as numbers to test those"
            )
        return verdict

    def _test(self) -> Verdict:
        """Test at dims that suffice for all sizes. Raises NotTestableError if there are none within the limits."""
        differences, declared = self._obligation.differences, self._spec.declared
        bounds = sufficient_dims(differences, self._hypotheses, declared, self._sampler, self._deadline)
        dims = {name: max(bound, 1) for name, bound in bounds.items()}
        if self._sampler.largest_size(dims) > limits.MAX_MODULAR_SIDE:
            raise NotTestableError(
                f"a test needs matrices with more than {limits.MAX_MODULAR_SIDE} rows. Split it into smaller claims"
            )
        logger.info("testing at the dims %s", dims)
        draws = (self._sampler.modular(dims) for _ in range(2 * _TEST_INSTANCES))
        for passed, instance in enumerate(filter(None, draws), 1):
            failure = self._first_failure([instance])
            if failure:
                return failure
            if passed == _TEST_INSTANCES:
                return Verdict(verdict="tested", message=f"exactly, on {passed} random instances{_at_dims(dims)}")
        raise NotTestableError("too few large instances meet its assumptions. Check them")

    def _first_failure(self, instances: Iterable[Instance]) -> Verdict | None:
        """Return the verdict for the first instance at which an identity fails, if there is one."""
        for instance in instances:
            for identity in self._obligation.identities:
                if instance.value(identity.difference).any():
                    return self._refute(identity, instance)
        return None

    def _refute(self, identity: Identity, failing: Instance) -> Verdict:
        found = counterexample(identity.difference, failing, self._sampler, self._prover)
        if found is None:
            return undecided(f"{identity.failure} modulo a prime, but no rational counterexample was found")
        return Verdict(verdict="refuted", message=identity.failure, counterexample=found)


def _at_dims(dims: dict[str, int]) -> str:
    if not dims:
        return ""
    return f" at {', '.join(f'{name} = {size}' for name, size in dims.items())}, which suffices for all sizes"
