"""Proving identities for all sizes, by block-wise expansion into noncommutative polynomials and by rewriting.

The prover is sound but not complete: a true identity may be left unproved.
"""

import logging
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property

from lmigen.base.errors import InputError
from lmigen.lmi.compiler import limits
from lmigen.lmi.compiler.derivations.deadline import Deadline
from lmigen.lmi.compiler.derivations.instances.hypotheses import Hypotheses, inverse_pair
from lmigen.lmi.compiler.derivations.obligations import Obligation
from lmigen.lmi.compiler.parse import terms
from lmigen.lmi.compiler.parse.tree import Claim, Expression, Spec
from lmigen.lmi.compiler.prove import algebra
from lmigen.lmi.compiler.prove.algebra import Polynomial
from lmigen.lmi.compiler.prove.blocks import Blocks
from lmigen.lmi.compiler.prove.expand import Expander

from .relations import Relation, cancels, derivation_fault, free_scalars
from .rewriting import RewriteSystem, Simplifier

logger = logging.getLogger(__name__)


@dataclass
class _Facts:
    """What the hypotheses say, in the forms that expansion uses."""

    rules: Simplifier
    relations: list[Relation] = field(default_factory=list)
    values: dict[str, Expression] = field(default_factory=dict)  # of the defined names
    inverses: list[tuple[Blocks, Blocks]] = field(default_factory=list)  # pairs of a matrix and its inverse


class _SubstitutingExpander(Expander):
    """An expander that writes out defined names and known inverses."""

    def __init__(self, spec: Spec, facts: _Facts, deadline: Deadline) -> None:
        super().__init__(spec)
        self._facts = facts
        self._deadline = deadline

    def _apply(self, expression: Expression, *operands: Blocks) -> Blocks:
        self._deadline.check()
        if expression.operation == "name" and expression.name in self._facts.values:
            return self.expand(self._facts.values[expression.name])
        if expression.operation == "inverse":
            for matrix, inverse in self._facts.inverses:
                if matrix == operands[0]:
                    return inverse
        return super()._apply(expression, *operands)


class _ReducingExpander(_SubstitutingExpander):
    """One that also reduces each product at once. That finds M*inv(M) early, but can spoil a later cancellation."""

    def _apply(self, expression: Expression, *operands: Blocks) -> Blocks:
        result = super()._apply(expression, *operands)
        return result.apply(self._facts.rules.reduce) if expression.operation == "product" else result


class Prover:
    """Proves that expressions are zero under some hypotheses, and the `lemmas` that have been proved from them.

    `derivations` collects the certificates of the proofs that needed completion.
    """

    def __init__(self, spec: Spec, hypotheses: Hypotheses, deadline: Deadline, lemmas: Sequence[Claim] = ()) -> None:
        self._spec = spec
        self._hypotheses = hypotheses
        self._lemmas = lemmas
        self._deadline = deadline
        self._expanders: dict[type[_SubstitutingExpander], Expander] = {}
        self.derivations: list[Relation] = []

    def proves_zero(self, difference: Expression) -> bool:
        """Return whether the expression was shown to be zero.

        It is reduced at the end, or else after each product, or else by rules that completion adds.
        """
        unreduced = self._unreduced(difference, _SubstitutingExpander)
        if unreduced == [] or self._unreduced(difference, _ReducingExpander) == []:
            return True
        try:
            return unreduced is not None and all(map(self.is_zero, unreduced))
        except limits.LimitError as error:
            logger.info("a completion was abandoned: it %s", error)
            return False

    def _unreduced(self, difference: Expression, strategy: type[_SubstitutingExpander]) -> list[Polynomial] | None:
        """List the blocks that the rules do not reduce to zero, or return None if the expansion fails."""
        try:
            entries = self._expander(strategy).expand(difference).entries.values()
            unreduced = [entry for entry in entries if not (cancels(entry) or cancels(self.reduce(entry)))]
        except (InputError, limits.LimitError) as error:  # too large, or a division by zero
            logger.info("an expansion was abandoned: %s", error)
            unreduced = None
        if unreduced != []:
            self._expanders.pop(strategy, None)  # a new one starts with the full budget of terms
        return unreduced

    def is_zero(self, polynomial: Polynomial) -> bool:
        """Return whether the polynomial cancels, or has a checked derivation. Its inverses must exist."""
        if cancels(polynomial):
            return True
        hypotheses = self._facts.relations
        scalars = [
            algebra.symbol(each)
            for each in self._spec.declared.values()
            if each.kind == "scalar" and each.role != "dim" and not each.loops
        ]
        system = RewriteSystem(self._spec.declared, self._deadline, free_scalars(polynomial, hypotheses, scalars))
        derivation = system.derive(polynomial, hypotheses)
        if derivation is None:
            return False
        fault = derivation_fault(derivation, hypotheses, scalars)
        if fault:
            logger.info("a derivation was rejected: %s", fault)
            return False
        self.derivations.append(derivation)
        return True

    def expand(self, expression: Expression) -> Blocks:
        """Return the expression's blocks, with the defined names written out."""
        return self._expander(_SubstitutingExpander).expand(expression)

    def reduce(self, polynomial: Polynomial) -> Polynomial:
        """Return an equal polynomial, reduced by the rules that the hypotheses and the inverses give."""
        return self._facts.rules.reduce(polynomial)

    @property
    def relations(self) -> list[Relation]:
        """The blocks of the hypotheses and lemmas, other than those that only define a name."""
        return self._facts.relations

    @property
    def invertible(self) -> list[Blocks]:
        """The matrices that a hypothesis gives an inverse."""
        return [matrix for matrix, _ in self._facts.inverses]

    def _expander(self, strategy: type[_SubstitutingExpander]) -> Expander:
        if strategy not in self._expanders:
            self._expanders[strategy] = strategy(self._spec, self._facts, self._deadline)
        return self._expanders[strategy]

    @cached_property
    def _facts(self) -> _Facts:
        facts = _Facts(Simplifier(self._spec.declared, self._deadline))
        for definition in self._hypotheses.definitions:
            target = terms.unwrapped(definition.target)
            if target.operation == "name":
                facts.values[target.name] = definition.value
        expander = _SubstitutingExpander(self._spec, facts, self._deadline)
        try:
            for hypothesis in (*self._hypotheses.given, *self._lemmas):
                _add_hypothesis(hypothesis, facts, expander)
        except (InputError, limits.LimitError) as error:
            logger.info("not all hypotheses could be expanded into rules: %s", error)
        return facts


def new_prover(obligation: Obligation, spec: Spec, deadline: Deadline) -> Prover:
    """Create the prover for an obligation, which knows the identities among its hypotheses and lemmas."""
    lemmas = [each for each in obligation.lemmas if each.relation == "=="]
    return Prover(spec, Hypotheses(obligation.given, spec.declared), deadline, lemmas)


def _add_hypothesis(hypothesis: Claim, facts: _Facts, expander: Expander) -> None:
    """Add a relation for each block of the hypothesis, and its transpose. For square M, M*N = I gives N*M = I."""
    differences = [terms.minus(hypothesis.left, hypothesis.right)]
    pair = inverse_pair(hypothesis)
    if pair:
        first, second = map(expander.expand, pair)
        facts.inverses += [(first, second), (second, first)]
        differences.append(terms.minus(terms.times(*pair[::-1]), terms.times(*pair)))
    for difference in differences:
        for entry in expander.expand(difference).entries.values():
            for zero in (entry, algebra.transpose(entry)):
                facts.relations.append(Relation(zero, hypothesis.name))
                facts.rules.add(facts.relations[-1])
