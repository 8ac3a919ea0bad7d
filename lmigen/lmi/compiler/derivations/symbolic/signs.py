"""The sign of a scalar rational function, given that some others are positive. It is sound but not complete.

The function is factored. An irreducible factor f is nonnegative if it is a sum of nonnegative terms, if f - c*g is
nonnegative for a known g >= 0 and a number c > 0, or if it is a quadratic in one scalar with a positive leading
coefficient and a discriminant that is not positive. Traces, members and function values count as independent scalars.
"""

from collections.abc import Iterable, Iterator
from enum import IntEnum
from functools import cache
from typing import Any

import sympy

from lmigen.lmi.compiler.derivations.obligations import ROOTS
from lmigen.lmi.compiler.prove.algebra import Member, ScalarCall, Trace

from .relations import denominators, without_squared_roots

_MAX_DEPTH = 3  # of nested uses of a known sign or of a discriminant
_MAX_OPERATIONS = 200  # in a function whose sign is sought


class Sign(IntEnum):
    """What is known of a scalar. The sign of a product is the least of its factors' signs."""

    UNKNOWN = 0
    NONNEGATIVE = 1
    POSITIVE = 2


class Signs:
    """Decides signs from the `known` ones, and from scalars that are `nonzero`."""

    def __init__(self, known: Iterable[tuple[Any, Sign]], nonzero: Iterable[Any]) -> None:
        self._symbols: dict[Any, Any] = {}  # that stand for traces, members and function values
        self._opaque: dict[Any, Any] = {}  # the reverse
        self._sign = cache(self._factored_sign)
        self.simplify = cache(self._simplify)
        self._known: list[tuple[Any, Sign]] = []
        for scalar, sign in known:
            numerator, denominator = sympy.fraction(sympy.cancel(self._plain(scalar)))
            self._known.append((sympy.expand(numerator * denominator), sign))
        definite = [scalar for scalar, sign in self._known if sign is Sign.POSITIVE]
        self._nonzero = {factor for each in (*map(self._plain, nonzero), *definite) for factor, _ in _factors(each)[1]}

    def of(self, scalar: Any) -> Sign:
        """Return the sign of a scalar wherever it is defined."""
        if not scalar.is_Rational:
            scalar = self._plain(without_squared_roots(scalar))
        return self._sign(scalar, _MAX_DEPTH)

    def is_nonzero(self, scalar: Any) -> bool:
        """Return whether the scalar is not zero wherever it is defined."""
        number, factors = _factors(self._plain(scalar))
        return number != 0 and all(exponent < 0 or self._is_nonzero(factor) for factor, exponent in factors)

    def is_defined(self, polynomial: Any) -> bool:
        """Return whether no scalar that the polynomial divides by can be zero."""
        return all(map(self.is_nonzero, denominators(polynomial)))

    def _simplify(self, scalar: Any) -> Any:
        """Return the scalar in lowest terms, as a sum of terms over one denominator."""
        if scalar.is_Rational:
            return scalar
        numerator, denominator = sympy.fraction(sympy.cancel(self._plain(scalar)))
        parts = (term / denominator for term in sympy.Add.make_args(numerator))
        return sympy.Add(*parts).xreplace(self._opaque)

    def _plain(self, scalar: Any) -> Any:
        """Replace traces, members and function values by symbols."""
        for atom in sorted(scalar.atoms(Trace, Member, ScalarCall) - self._symbols.keys(), key=str):
            self._symbols[atom] = sympy.Symbol(f"scalar {len(self._symbols)}")
            self._opaque[self._symbols[atom]] = atom
        return scalar.xreplace(self._symbols)

    def _is_nonzero(self, factor: Any) -> bool:
        signs = (self._polynomial_sign(each, _MAX_DEPTH) for each in (factor, -factor))
        return factor in self._nonzero or Sign.POSITIVE in signs

    def _factored_sign(self, scalar: Any, depth: int) -> Sign:
        if scalar.is_Rational:
            return _number_sign(scalar)
        if sympy.count_ops(scalar) > _MAX_OPERATIONS:
            return Sign.UNKNOWN
        number, factors = _factors(scalar)
        signs = []
        for factor, exponent in factors:
            sign = self._polynomial_sign(factor, depth)
            if not sign:
                sign = self._polynomial_sign(-factor, depth)
                number *= (-1) ** exponent
            if not sign and exponent % 2:
                return self._multiple_of_known(scalar, depth)
            is_nonzero = exponent < 0 or factor in self._nonzero
            signs.append(Sign.POSITIVE if is_nonzero else max(sign, Sign.NONNEGATIVE))
        return min([_number_sign(number), *signs])

    def _multiple_of_known(self, scalar: Any, depth: int) -> Sign:
        """Return the sign of a scalar that a known one divides, as a*b divides 2*a*b*c."""
        numerator, denominator = sympy.fraction(sympy.cancel(scalar))
        best = Sign.UNKNOWN
        for known, sign in self._known if depth else ():
            quotient = sympy.cancel(numerator * denominator / known)
            if not known.is_Rational and quotient.is_polynomial():
                best = max(best, min(sign, self._sign(quotient, depth - 1)))
        return best

    def _polynomial_sign(self, polynomial: Any, depth: int) -> Sign:
        best = Sign.UNKNOWN
        for sign in self._lower_bounds(polynomial, depth):
            best = max(best, sign)
            if best is Sign.POSITIVE:
                break
        return best

    def _lower_bounds(self, polynomial: Any, depth: int) -> Iterator[Sign]:
        """Yield the sign that each argument gives an expanded polynomial."""
        yield self._function_sign(polynomial)
        own = polynomial.as_coefficients_dict()
        for known, sign in self._known:
            for monomial, coefficient in known.as_coefficients_dict().items():
                if monomial != 1 and own.get(monomial, 0) * coefficient > 0:
                    rest = sympy.expand(polynomial - own[monomial] / coefficient * known)
                    if depth or rest.is_Rational:
                        yield _sum_sign([sign, self._sign(rest, depth - 1)])
        if polynomial.is_Add and depth:
            yield _sum_sign([self._sign(term, depth - 1) for term in polynomial.args])
            yield from self._quadratic_signs(polynomial, depth)

    def _quadratic_signs(self, polynomial: Any, depth: int) -> Iterator[Sign]:
        for scalar in sorted(polynomial.free_symbols, key=str):
            if sympy.degree(polynomial, scalar) == 2:
                a, b, c = sympy.Poly(polynomial, scalar).all_coeffs()
                if self._sign(a, depth - 1) is Sign.POSITIVE:
                    yield self._sign(sympy.expand(4 * a * c - b**2), depth - 1)
                    return

    def _function_sign(self, symbol: Any) -> Sign:
        call = self._opaque.get(symbol)
        if not isinstance(call, ScalarCall):
            return Sign.UNKNOWN
        if call.name in ROOTS:
            return max(Sign.NONNEGATIVE, self.of(call.operands[0]))
        return {"exp": Sign.POSITIVE, "norm": Sign.NONNEGATIVE, "fro": Sign.NONNEGATIVE}.get(call.name, Sign.UNKNOWN)


def _number_sign(number: Any) -> Sign:
    if number == 0:
        return Sign.NONNEGATIVE
    return Sign.POSITIVE if number > 0 else Sign.UNKNOWN


def _sum_sign(signs: list[Sign]) -> Sign:
    return max(signs) if all(signs) else Sign.UNKNOWN


def _factors(scalar: Any) -> tuple[Any, list[tuple[Any, int]]]:
    """Return a number and irreducible polynomials with exponents, negative in the denominator, whose product it is."""
    if scalar.is_Rational:
        return scalar, []
    if scalar.is_Symbol:
        return sympy.S.One, [(scalar, 1)]
    (top, above), (bottom, below) = map(sympy.factor_list, sympy.fraction(sympy.cancel(scalar)))
    return top / bottom, [*above, *((factor, -exponent) for factor, exponent in below)]
