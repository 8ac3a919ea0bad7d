"""Reduction of noncommutative polynomials by rewrite rules.

A relation c*w + r = 0, with leading word w in the degree-lexicographic order and a rational c, gives the rule
w -> -r/c. Relations come from hypotheses, and from S*inv(S) = inv(S)*S = I for each inverse that a reduction meets.
Every rule is an equality, so a polynomial that reduces to zero is zero. The rules are not completed to a Gröbner basis,
so the converse fails.
"""

from collections.abc import Iterable
from typing import Any, NamedTuple

import sympy

from lmigen.lmi.compiler import limits
from lmigen.lmi.compiler.prove import algebra
from lmigen.lmi.compiler.prove.algebra import IDENTITY, Inverse, Named, Polynomial, Word

from .deadline import Deadline


class _Term(NamedTuple):
    coefficient: Any
    word: Word


class RewriteSystem:
    """A growing set of rules. Among words of one length, those with later `names` are rewritten first."""

    def __init__(self, names: Iterable[str], deadline: Deadline) -> None:
        self._ranks = {name: rank for rank, name in enumerate(names)}
        self._deadline = deadline
        self._rules: dict[Word, Polynomial] = {}
        self._known_inverses: set[Inverse] = set()

    def add_relation(self, zero: Polynomial) -> None:
        """Add the rule that eliminates the leading word of a polynomial which is known to be zero."""
        leading = self._leading_term(zero)
        if leading:
            scaled = algebra.multiply(-1 / leading.coefficient, zero)
            self._rules.setdefault(leading.word, algebra.add([algebra.monomial(leading.word), scaled]))

    def reduce(self, polynomial: Polynomial) -> Polynomial:
        """Apply the rules until none fits, or for at most `limits.MAX_REWRITES` rounds."""
        for _ in range(limits.MAX_REWRITES):
            result = algebra.add(self._rewrite_term(*term) for term in algebra.terms(polynomial))
            if result == polynomial:
                break
            polynomial = result
        return polynomial

    def _leading_term(self, polynomial: Polynomial) -> _Term | None:
        """Return the leading term, unless it is constant or its coefficient is symbolic and so might be zero."""
        terms = algebra.terms(polynomial)
        word = max((word for _, word in terms), key=self._order, default=())
        coefficient = sympy.Add(*(each for each, other in terms if other == word))
        if word and coefficient.is_Rational and coefficient != 0:
            return _Term(coefficient, word)
        return None

    def _order(self, word: Word) -> tuple[int, list[tuple[int, str]]]:
        """Return the word's sort key. Inverses and other compound factors rank above all names."""

        def rank(factor: Any) -> int:
            return self._ranks[factor.name] if isinstance(factor, Named) else len(self._ranks)

        return len(word), [(rank(factor), algebra.describe(factor)) for factor in word]

    def _add_inverse(self, inverse: Inverse) -> None:
        """Add the rules for inv(S): make S monic if it is not, and otherwise cancel inv(S) against S."""
        self._known_inverses.add(inverse)
        leading = self._leading_term(inverse.inner)
        if leading is None:
            return
        if leading.coefficient != 1:
            monic = algebra.multiply(1 / leading.coefficient, inverse.inner)
            self._rules.setdefault((inverse,), Inverse(*inverse.shape, monic) / leading.coefficient)
        else:
            for product in (algebra.multiply(inverse, inverse.inner), algebra.multiply(inverse.inner, inverse)):
                self.add_relation(algebra.add([product, -IDENTITY]))

    def _rewrite_term(self, coefficient: Any, word: Word) -> Polynomial:
        """Apply one rule to the shortest, leftmost subword that has one."""
        self._deadline.check()
        for factor in word:
            if isinstance(factor, Inverse) and factor not in self._known_inverses:
                self._add_inverse(factor)
        for length in sorted(set(map(len, self._rules))):
            for start in range(len(word) - length + 1):
                end = start + length
                if word[start:end] in self._rules:
                    prefix, suffix = algebra.monomial(word[:start]), algebra.monomial(word[end:])
                    return algebra.multiply(coefficient, prefix, self._rules[word[start:end]], suffix)
        return coefficient * algebra.monomial(word)
