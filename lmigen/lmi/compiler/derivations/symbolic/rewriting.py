"""Reduction of noncommutative polynomials by rewrite rules, and their bounded completion.

A relation c*w + r = 0, with leading word w in the degree-lexicographic order, gives the rule w -> -r/c. Every rule is
an equality, so a polynomial that reduces to zero is zero. The converse needs a Gröbner basis, which may be infinite.
Completion (Buchberger's algorithm for words) approaches one: where two leading words overlap, the two reductions of the
overlap differ by a new relation. Overlaps are taken shortest first, up to a fixed number.
"""

import heapq
import logging
from collections.abc import Collection, Iterable, Iterator
from itertools import count, product
from typing import Any, NamedTuple

from lmigen.lmi.compiler import limits
from lmigen.lmi.compiler.derivations.deadline import Deadline
from lmigen.lmi.compiler.prove import algebra
from lmigen.lmi.compiler.prove.algebra import IDENTITY, Factor, Inverse, Named, Polynomial, Selector, Word

from .gram import lowest_terms
from .relations import (
    Multiple,
    Relation,
    cancels,
    coefficients,
    defined_factors,
    defining_relations,
    expand_multiple,
    is_generically_nonzero,
    subtract,
)
from .signs import Signs

logger = logging.getLogger(__name__)

_MAX_OVERLAPS = 400  # that one completion reduces
_MAX_COMPLETION_STEPS = 40_000  # terms that it rewrites
_MAX_RULE_TERMS = 40  # in a rule that it adds
_MAX_OVERLAP_LENGTH = 12


class _Rule(NamedTuple):
    """A relation, and the coefficient of its leading word."""

    relation: Relation
    coefficient: Any


class RewriteSystem:
    """A growing set of rules. Among words of one length, those with later `names` are rewritten first.

    A leading coefficient must be a number, or a function of the `free` scalars.
    """

    def __init__(self, names: Iterable[str], deadline: Deadline, free: Collection[Any] = ()) -> None:
        self._ranks = {name: rank for rank, name in enumerate(names)}
        self._deadline = deadline
        self._free = free
        self._signs = Signs((), ())
        self._rules: dict[Word, _Rule] = {}
        self._lengths: list[int] = []  # of the leading words

    def add(self, relation: Relation) -> Word | None:
        """Reduce a relation and make it a rule. Return its leading word, or None if it gives no rule."""
        remainder, multiples = self.divide(relation.zero)
        if multiples:
            removed = (each._replace(coefficient=-each.coefficient) for each in multiples)
            relation = Relation(remainder, multiples=(Multiple(IDENTITY, (), relation, ()), *removed))
        leading = self.leading_term(remainder)
        if leading is None or leading[0] in self._rules:
            return None
        self.add_rule(relation, *leading)
        return leading[0]

    def add_rule(self, relation: Relation, word: Word, coefficient: Any) -> None:
        """Make the relation the rule for one of its words, unless that word has a rule."""
        self._rules.setdefault(word, _Rule(relation, coefficient))
        self._lengths = sorted({*self._lengths, len(word)})

    def divide(self, polynomial: Polynomial) -> tuple[Polynomial, list[Multiple]]:
        """Apply the rules until none fits, within a limit. Return the remainder, and the multiples taken away."""
        multiples: list[Multiple] = []
        for _ in range(limits.MAX_REWRITES):
            found = list(filter(None, (self._match(*term) for term in algebra.terms(polynomial))))
            if not found:
                break
            multiples += found
            polynomial = self._simplified(subtract(polynomial, algebra.add(map(expand_multiple, found))))
        return polynomial, multiples

    def leading_term(self, polynomial: Polynomial) -> tuple[Word, Any] | None:
        """Return the leading word and its coefficient, unless the word is empty or the coefficient might be zero."""
        found = coefficients(polynomial)
        word = max(found, key=self._order, default=())
        if not word:
            return None
        return (word, found[word]) if is_generically_nonzero(found[word], self._free) else None

    def derive(self, target: Polynomial, hypotheses: Collection[Relation]) -> Relation | None:
        """Complete the axioms until the target reduces to zero, and return it as a sum of their multiples."""
        factors = defined_factors([target, *(each.zero for each in hypotheses)])
        cancelling = _cancelling_pairs(factors, [target, *(each.zero for each in hypotheses)])
        axioms = [*hypotheses, *(relation for factor in factors for relation in defining_relations(factor))]
        order = count()
        pending: list[tuple[int, int, Relation | list[Multiple]]] = [(0, next(order), axiom) for axiom in axioms]
        remainder, multiples = target, []
        last_step = self._deadline.steps + _MAX_COMPLETION_STEPS
        for _ in range(len(axioms) + _MAX_OVERLAPS):
            if not pending or self._deadline.steps > last_step:
                break
            word = self._add_pending(heapq.heappop(pending)[2])
            if word is None:
                continue
            remainder, more = self.divide(remainder)
            multiples += more
            if more and cancels(remainder):
                return Relation(target, multiples=tuple(multiples))
            for length, overlap in self._overlaps(word, cancelling):
                if length <= _MAX_OVERLAP_LENGTH:
                    heapq.heappush(pending, (length, next(order), overlap))
        logger.info("completion ended with %d rules and no proof", len(self._rules))
        return None

    def _simplified(self, polynomial: Polynomial) -> Polynomial:
        return lowest_terms(polynomial, self._signs) if self._free else polynomial

    def _add_pending(self, pending: Relation | list[Multiple]) -> Word | None:
        if isinstance(pending, Relation):
            return self.add(pending)
        zero = self._simplified(algebra.add(map(expand_multiple, pending)))
        if algebra.length(zero) > _MAX_RULE_TERMS:
            return None
        return self.add(Relation(zero, multiples=tuple(pending)))

    def _overlaps(self, word: Word, cancelling: Collection[Word]) -> Iterator[tuple[int, list[Multiple]]]:
        """Yield the length of each overlap of a new leading word, and the difference of its two reductions."""
        for other in self._rules:
            yield from self._suffix_overlaps(word, other)
            if other != word:
                yield from self._suffix_overlaps(other, word)
                if _contains(other, word):  # the new rule reduces the older one
                    yield len(word), [self._monic((), other, ())]
        for left, right in cancelling:
            if word[-1] == left:
                yield len(word) + 1, [self._monic((), word, (right,))]
            if word[0] == right:
                yield len(word) + 1, [self._monic((left,), word, ())]

    def _suffix_overlaps(self, first: Word, second: Word) -> Iterator[tuple[int, list[Multiple]]]:
        for shared in range(1, min(len(first), len(second))):
            if first[-shared:] == second[:shared]:
                difference = [self._monic((), first, second[shared:]), self._monic(first[:-shared], second, (), -1)]
                yield len(first) + len(second) - shared, difference

    def _monic(self, left: Word, word: Word, right: Word, coefficient: Any = IDENTITY) -> Multiple:
        """Return the multiple of a rule whose leading term is coefficient * left * word * right."""
        rule = self._rules[word]
        return Multiple(coefficient / rule.coefficient, left, rule.relation, right)

    def _order(self, word: Word) -> tuple[int, list[tuple[int, str]]]:
        """Return the word's sort key. Inverses and other compound factors rank above all names."""

        def rank(factor: Any) -> int:
            return self._ranks[factor.name] if isinstance(factor, Named) else len(self._ranks)

        return len(word), [(rank(factor), algebra.describe(factor)) for factor in word]

    def _match(self, coefficient: Any, word: Word) -> Multiple | None:
        """Return the multiple of a rule that removes this term, for the shortest, leftmost subword that has one."""
        self._deadline.check()
        for length in self._lengths:
            for start in range(len(word) - length + 1):
                end = start + length
                if word[start:end] in self._rules:
                    return self._monic(word[:start], word[start:end], word[end:], coefficient)
        return None


def _cancelling_pairs(factors: Iterable[Any], polynomials: Iterable[Polynomial]) -> list[Word]:
    """List the pairs of factors that the normal form multiplies out by itself, and that so have no rule."""
    inverses = [each for each in factors if isinstance(each, Inverse) and isinstance(each.inner, Factor)]
    found = {each for polynomial in polynomials for each in polynomial.atoms(Selector)}
    selectors = sorted({algebra.transpose(each) if each.transposed else each for each in found}, key=str)
    return [
        *(pair for inverse in inverses for pair in ((inverse, inverse.inner), (inverse.inner, inverse))),
        *((algebra.transpose(a), b) for a, b in product(selectors, repeat=2) if a.shape[0] == b.shape[0]),
    ]


def _contains(word: Word, part: Word) -> bool:
    return any(word[start : start + len(part)] == part for start in range(len(word)))


class Simplifier:
    """Rewrites by the hypotheses and by the definition of each inverse that it meets, without completion."""

    def __init__(self, names: Iterable[str], deadline: Deadline) -> None:
        self._system = RewriteSystem(names, deadline)
        self._known: set[Any] = set()

    def add(self, relation: Relation) -> None:
        self._system.add(Relation(self.reduce(relation.zero), relation.reason))

    def reduce(self, polynomial: Polynomial) -> Polynomial:
        """Return an equal polynomial to which no rule applies, unless a limit is reached."""
        while True:
            self._learn(polynomial)
            polynomial, multiples = self._system.divide(polynomial)
            if not multiples or self._known.issuperset(_factors(polynomial)):
                return polynomial

    def _learn(self, polynomial: Polynomial) -> None:
        for factor in _factors(polynomial):
            if factor not in self._known:
                self._known.add(factor)
                self._define(factor)

    def _define(self, factor: Any) -> None:
        """Add a factor's defining relations. The inverse of a sum that is not monic is rewritten to one that is."""
        inner = self._system.leading_term(factor.inner) if isinstance(factor, Inverse) else None
        if inner and inner[1] != 1:
            monic = Inverse(*factor.shape, algebra.multiply(1 / inner[1], factor.inner))
            self._system.add_rule(Relation(subtract(factor, monic / inner[1])), (factor,), IDENTITY)
            return
        for relation in defining_relations(factor):
            leading = self._system.leading_term(relation.zero)
            if leading:
                self._system.add_rule(relation, *leading)


def _factors(polynomial: Polynomial) -> list[Any]:
    return [factor for _, word in algebra.terms(polynomial) for factor in word]
