"""Proving identities for all sizes, by block-wise expansion into noncommutative polynomials and by rewriting.

The prover is sound but not complete: a true identity may be left unproved.
"""

import logging
from dataclasses import dataclass, field
from functools import cached_property

from lmigen.base.errors import InputError
from lmigen.lmi.compiler import limits
from lmigen.lmi.compiler.parse import terms
from lmigen.lmi.compiler.parse.tree import Claim, Expression, Spec
from lmigen.lmi.compiler.prove import algebra
from lmigen.lmi.compiler.prove.algebra import Polynomial
from lmigen.lmi.compiler.prove.blocks import Blocks
from lmigen.lmi.compiler.prove.expand import Expander
from lmigen.lmi.compiler.prove.zeros import vanishes

from .deadline import Deadline
from .hypotheses import Hypotheses, inverse_pair
from .rewriting import RewriteSystem

logger = logging.getLogger(__name__)


@dataclass
class _Facts:
    """What the hypotheses say, in the forms that expansion uses."""

    rules: RewriteSystem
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
    """Proves that expressions are zero under some hypotheses."""

    def __init__(self, spec: Spec, hypotheses: Hypotheses, deadline: Deadline) -> None:
        self._spec = spec
        self._hypotheses = hypotheses
        self._deadline = deadline
        self._expanders: dict[type[_SubstitutingExpander], Expander] = {}

    def proves_zero(self, difference: Expression) -> bool:
        """Return whether the expression was shown to be zero, by reducing it at the end or else after each product."""
        for strategy in (_SubstitutingExpander, _ReducingExpander):
            try:
                entries = self._expander(strategy).expand(difference).entries.values()
                if all(vanishes(entry) or vanishes(self.reduce(entry)) for entry in entries):
                    return True
            except (InputError, limits.LimitError) as error:  # too large, or a division by zero
                logger.info("an expansion was abandoned: %s", error)
            self._expanders.pop(strategy, None)  # a new one starts with the full budget of terms
        return False

    def expand(self, expression: Expression) -> Blocks:
        """Return the expression's blocks, with the defined names written out."""
        return self._expander(_SubstitutingExpander).expand(expression)

    def reduce(self, polynomial: Polynomial) -> Polynomial:
        """Return an equal polynomial, reduced by the rules that the hypotheses and the inverses give."""
        return self._facts.rules.reduce(polynomial)

    def _expander(self, strategy: type[_SubstitutingExpander]) -> Expander:
        if strategy not in self._expanders:
            self._expanders[strategy] = strategy(self._spec, self._facts, self._deadline)
        return self._expanders[strategy]

    @cached_property
    def _facts(self) -> _Facts:
        facts = _Facts(RewriteSystem(self._spec.declared, self._deadline))
        for definition in self._hypotheses.definitions:
            target = terms.unwrapped(definition.target)
            if target.operation == "name":
                facts.values[target.name] = definition.value
        expander = _SubstitutingExpander(self._spec, facts, self._deadline)
        try:
            for hypothesis in self._hypotheses.given:
                _add_hypothesis(hypothesis, facts, expander)
        except (InputError, limits.LimitError) as error:
            logger.info("not all hypotheses could be expanded into rules: %s", error)
        return facts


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
            facts.rules.add_relation(facts.rules.reduce(entry))
            facts.rules.add_relation(facts.rules.reduce(algebra.transpose(entry)))
