"""Proofs of identities for all sizes, by expansion and rewriting.

Every rewrite replaces a word by something equal to it, so a difference that reaches zero is zero. The converse
fails: a true identity may be left unproved.
"""

from collections.abc import Iterator
from typing import Any

import sympy

from lmigen.base.errors import InputError
from lmigen.lmi.compiler import limits
from lmigen.lmi.compiler.parse import terms
from lmigen.lmi.compiler.parse.tree import Expression, Spec
from lmigen.lmi.compiler.prove import algebra
from lmigen.lmi.compiler.prove.algebra import IDENTITY, Inverse, Named, Polynomial, Word
from lmigen.lmi.compiler.prove.blocks import Blocks
from lmigen.lmi.compiler.prove.expand import Expander
from lmigen.lmi.compiler.prove.zeros import vanishes

from .fields import Clock
from .hypotheses import Hypotheses, inverse_pair


class Prover(Expander):
    """An expander that knows some hypotheses, and that a matrix times its inverse is the identity."""

    def __init__(self, spec: Spec, hypotheses: Hypotheses, clock: Clock) -> None:
        super().__init__(spec)
        self._hypotheses, self._clock = hypotheses, clock
        self._ranks = {name: rank for rank, name in enumerate(spec.declared)}
        self._values: dict[str, Expression] = {}
        for definition in hypotheses.definitions:
            if (target := terms.unwrapped(definition.target)).operation == "name":
                self._values[target.name] = definition.value
        self._rules: dict[Word, Polynomial] = {}
        self._inverses: list[tuple[Blocks, Blocks]] = []
        self._studied: set[Any] = set()
        self._is_eager = self._is_ready = False

    def proves(self, difference: Expression) -> bool:
        """Whether the expression was shown to be zero."""
        # Rewriting each product at once finds M*inv(M) in a long word, but can also spoil a later cancellation.
        for self._is_eager in (False, True):
            try:
                entries = self.blocks(difference).entries.values()
                if all(vanishes(entry) or vanishes(self.rewritten(entry)) for entry in entries):
                    return True
            except (InputError, limits.LimitError):
                pass  # too large, or a division by zero: the tests take over
            self._done, self._terms = {}, 0
        self._is_eager = False
        return False

    def blocks(self, expression: Expression) -> Blocks:
        """The expression's blocks, with the defined names written out."""
        if not self._is_ready:
            self._is_ready = True
            self._learn_hypotheses()
        return self.expand(expression)

    def rewritten(self, polynomial: Polynomial) -> Polynomial:
        """An equal polynomial, with the rules applied until none fits."""
        for _ in range(limits.REWRITES):
            result = algebra.add(self._rewritten_term(*term) for term in algebra.terms(polynomial))
            if result == polynomial:
                break
            polynomial = result
        return polynomial

    def _apply(self, expression: Expression, *operands: Blocks) -> Blocks:
        self._clock.check()
        if expression.operation == "name" and expression.name in self._values:
            return self.expand(self._values[expression.name])
        if expression.operation == "inverse":
            for matrix, inverse in self._inverses:
                if matrix == operands[0]:
                    return inverse
        result = super()._apply(expression, *operands)
        return result.apply(self.rewritten) if self._is_eager and expression.operation == "product" else result

    def _learn_hypotheses(self) -> None:
        for hypothesis in self._hypotheses.given:
            zeros = [terms.minus(hypothesis.left, hypothesis.right)]
            if pair := inverse_pair(hypothesis):
                first, second = map(self.expand, pair)
                self._inverses += [(first, second), (second, first)]
                zeros.append(terms.minus(terms.times(*pair[::-1]), terms.times(*pair)))
            for zero in zeros:
                for entry in self.expand(zero).entries.values():
                    self._learn(self.rewritten(entry))
                    self._learn(self.rewritten(algebra.transpose(entry)))
        self._done = {}

    def _learn(self, zero: Polynomial) -> None:
        """Make a rule that replaces the greatest word of a polynomial that is zero."""
        if lead := self._lead(zero):
            coefficient, word = lead
            rest = algebra.multiply(-1 / coefficient, zero)
            self._rules.setdefault(word, algebra.add([algebra.monomial(word), rest]))

    def _lead(self, polynomial: Polynomial) -> tuple[Any, Word] | None:
        """The greatest word with its coefficient, if that is a number: any other might be zero."""
        found = algebra.terms(polynomial)
        word = max((word for _, word in found), key=self._order, default=())
        coefficient = sympy.Add(*(each for each, other in found if other == word))
        return (coefficient, word) if word and coefficient.is_Rational and coefficient != 0 else None

    def _order(self, word: Word) -> tuple[int, list[tuple[int, str]]]:
        last = len(self._ranks)
        ranks = [(self._ranks[f.name] if isinstance(f, Named) else last, algebra.describe(f)) for f in word]
        return len(word), ranks

    def _study(self, inverse: Any) -> None:
        """Learn the rules of the inverse of a sum."""
        self._studied.add(inverse)
        lead = self._lead(inverse.inner)
        if lead and lead[0] != 1:
            scaled = algebra.multiply(1 / lead[0], inverse.inner)
            self._rules.setdefault((inverse,), Inverse(*inverse.shape, scaled) / lead[0])
        elif lead:
            for product in (algebra.multiply(inverse, inverse.inner), algebra.multiply(inverse.inner, inverse)):
                self._learn(algebra.add([product, -IDENTITY]))

    def _rewritten_term(self, coefficient: Any, word: Word) -> Polynomial:
        self._clock.check()
        for factor in word:
            if isinstance(factor, Inverse) and factor not in self._studied:
                self._study(factor)
        for start, end in self._matches(word):
            before, after = algebra.monomial(word[:start]), algebra.monomial(word[end:])
            return algebra.multiply(coefficient, before, self._rules[word[start:end]], after)
        return coefficient * algebra.monomial(word)

    def _matches(self, word: Word) -> Iterator[tuple[int, int]]:
        for length in sorted(set(map(len, self._rules))):
            for start in range(len(word) - length + 1):
                if word[start : start + length] in self._rules:
                    yield start, start + length
