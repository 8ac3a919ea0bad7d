"""Certificates that a noncommutative polynomial is zero, and their checker.

A *relation* is a polynomial that is known to be zero. An axiom is a block of a hypothesis, or a defining identity of an
inverse or a function that occurs in the claim or the hypotheses:

    inv(S) S = S inv(S) = I        sqrtm(M)^2 = M        A X A = A, X A X = X, A X and X A symmetric, for X = pinv(A)
    A N = 0 and N' N = I, for N = null(A)

Any other relation is a sum of multiples c u r v of earlier relations r, with words u and v, which expansion confirms.

A coefficient c may divide by a polynomial in the *free* scalars: those that no hypothesis and no function holds. The
result then holds wherever that is not zero, and by continuity wherever it is defined.
"""

from collections.abc import Collection, Iterable, Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import sympy

from lmigen.lmi.compiler.derivations.obligations import ROOTS
from lmigen.lmi.compiler.prove import algebra
from lmigen.lmi.compiler.prove.algebra import (
    IDENTITY,
    ZERO,
    Call,
    Inverse,
    MatrixCall,
    Member,
    Polynomial,
    ScalarCall,
    Trace,
    Word,
)
from lmigen.lmi.compiler.prove.zeros import vanishes


class Multiple(NamedTuple):
    """coefficient * left * relation * right."""

    coefficient: Any
    left: Word
    relation: "Relation"
    right: Word


@dataclass(frozen=True, eq=False)
class Relation:
    """The statement that `zero` is zero: an axiom with its `reason`, or the sum of `multiples`."""

    zero: Polynomial
    reason: str = ""
    multiples: tuple[Multiple, ...] = ()


def subtract(left: Polynomial, right: Polynomial) -> Polynomial:
    return algebra.add([left, algebra.negate(right)])


def expand_multiple(multiple: Multiple) -> Polynomial:
    coefficient, left, relation, right = multiple
    return algebra.multiply(coefficient, algebra.monomial(left), relation.zero, algebra.monomial(right))


def defined_factors(polynomials: Iterable[Polynomial]) -> list[Any]:
    """List the inverses and matrix functions in the polynomials, with their transposes, in a fixed order."""
    found = {factor for polynomial in polynomials for factor in polynomial.atoms(Inverse, MatrixCall)}
    return sorted(found | set(map(algebra.transpose, found)), key=algebra.describe)


def defining_relations(factor: Any) -> list[Relation]:
    """List the identities that define an inverse, a square root, a pseudoinverse or a null-space basis."""
    times = algebra.multiply
    pairs = []
    if isinstance(factor, Inverse):
        pairs = [(times(factor, factor.inner), IDENTITY), (times(factor.inner, factor), IDENTITY)]
    elif isinstance(factor, Call) and factor.name == "sqrtm":
        pairs = [(times(factor, factor), factor.operands[0])]
    elif isinstance(factor, Call) and factor.name == "pinv":
        (matrix,) = factor.operands
        pairs = [(times(matrix, factor, matrix), matrix), (times(factor, matrix, factor), factor)]
        pairs += [(each, algebra.transpose(each)) for each in (times(matrix, factor), times(factor, matrix))]
    elif isinstance(factor, Call) and factor.name == "null":
        product = times(factor.operands[0], factor)
        pairs = [(product, ZERO), (algebra.transpose(product), ZERO)]
        pairs.append((times(algebra.transpose(factor), factor), IDENTITY))
    zeros = (subtract(left, right) for left, right in pairs)
    return [Relation(zero, f"the definition of {algebra.describe(factor)}") for zero in zeros if zero != 0]


def without_squared_roots(scalar: Any) -> Any:
    """Replace sqrt(x)^2 by x throughout an expanded scalar."""

    def is_power_of_root(part: Any) -> bool:
        return part.is_Pow and isinstance(part.base, ScalarCall) and part.base.name in ROOTS and part.exp >= 2

    while True:
        powers = filter(is_power_of_root, scalar.atoms(sympy.Pow))
        values = {each: each.base ** (each.exp % 2) * each.base.operands[0] ** (each.exp // 2) for each in powers}
        if not values:
            return scalar
        scalar = sympy.expand(scalar.xreplace(values))


def cancels(polynomial: Polynomial) -> bool:
    """Return whether the terms cancel, where the square of a scalar's root is that scalar."""
    if vanishes(polynomial):
        return True
    if not any(call.name in ROOTS for call in polynomial.atoms(ScalarCall)):
        return False
    numerators = (sympy.expand(each.as_numer_denom()[0]) for each in coefficients(polynomial).values())
    return all(vanishes(without_squared_roots(each)) for each in numerators)


def coefficients(polynomial: Polynomial) -> dict[Word, Any]:
    """Return the whole coefficient of each word."""
    found: dict[Word, Any] = {}
    for coefficient, word in algebra.terms(polynomial):
        found[word] = found.get(word, 0) + coefficient
    return found


def denominators(polynomial: Polynomial) -> set[Any]:
    """Return the scalars that the polynomial divides by."""
    return {power.base for power in polynomial.atoms(sympy.Pow) if power.exp.is_negative}


def free_scalars(target: Polynomial, hypotheses: Collection[Relation], scalars: Collection[Any]) -> set[Any]:
    """Return those of the declared `scalars` that no hypothesis and no function holds."""
    held = [*(each.zero for each in hypotheses), *target.atoms(Call)]
    return {scalar for scalar in scalars if not any(each.has(scalar) for each in held)}


def is_generically_nonzero(scalar: Any, free: Collection[Any]) -> bool:
    """Return whether a scalar is a rational function of the free scalars alone, and not the zero function."""
    if scalar.is_Rational:
        return bool(scalar != 0)
    is_free = not scalar.atoms(Call, Trace, Member) and all(each in free for each in scalar.free_symbols)
    return is_free and not vanishes(scalar)


def in_order(conclusion: Relation) -> Iterator[Relation]:
    """Yield each relation of a derivation once, after those that it uses."""
    seen: set[Relation] = set()

    def visit(relation: Relation) -> Iterator[Relation]:
        if relation not in seen:
            seen.add(relation)
            for multiple in relation.multiples:
                yield from visit(multiple.relation)
            yield relation

    return visit(conclusion)


def derivation_fault(conclusion: Relation, hypotheses: Collection[Relation], scalars: Collection[Any]) -> str | None:
    """Check that the conclusion follows from the hypotheses. Return what is wrong, or None."""
    stated = [conclusion.zero, *(each.zero for each in hypotheses)]
    factors = defined_factors(stated)
    axioms = {each.zero for each in hypotheses}
    axioms |= {relation.zero for factor in factors for relation in defining_relations(factor)}
    free = free_scalars(conclusion.zero, hypotheses, scalars)
    nonzero = {divisor for each in stated for divisor in denominators(each)}
    derived = (relation for relation in in_order(conclusion) if relation.zero not in axioms)
    return next(filter(None, (_sum_fault(relation, factors, nonzero, free) for relation in derived)), None)


def _sum_fault(
    relation: Relation, factors: Collection[Any], nonzero: Collection[Any], free: Collection[Any]
) -> str | None:
    """Check that a relation is the sum of its multiples, in which only these `factors` are taken to exist."""
    divisors = {divisor for each in relation.multiples for divisor in denominators(each.coefficient)}
    if not all(_is_safe_divisor(divisor, nonzero, free) for divisor in divisors):
        return "it divides by a scalar that may be zero"
    words = (algebra.monomial(word) for each in relation.multiples for word in (each.left, each.right))
    if not set(defined_factors(words)) <= set(factors):
        return "it multiplies by an inverse that may not exist"
    if not cancels(subtract(relation.zero, algebra.add(map(expand_multiple, relation.multiples)))):
        return "a relation is not the sum of its multiples"
    return None


def _is_safe_divisor(divisor: Any, nonzero: Collection[Any], free: Collection[Any]) -> bool:
    """Return whether the claim or a hypothesis divides by this scalar too, or continuity covers its zeros."""
    return divisor in nonzero or is_generically_nonzero(divisor, free)
