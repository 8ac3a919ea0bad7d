"""A sound but incomplete zero test for polynomials: True holds for all sizes and data, and False proves nothing."""

import math
from collections.abc import Iterator
from itertools import count, groupby, permutations

import sympy

from lmigen.lmi.compiler.limits import LimitError
from lmigen.lmi.compiler.parse.tree import Index, Loop

from . import algebra
from .algebra import Call, Polynomial, Trace

_MAX_NESTED_SUMS = 4  # in one term, for which each order is tried


def vanishes(polynomial: Polynomial) -> bool:
    """Return whether the terms cancel as they stand, or after the order of summation is exchanged."""
    if _cancels(polynomial):
        return True
    try:
        has_sums = any(found.name == "sum" for found in polynomial.atoms(Call))
        return has_sums and _cancels(algebra.add(map(_symmetrised_sum, sympy.Add.make_args(polynomial))))
    except LimitError:
        return False


def _cancels(polynomial: Polynomial) -> bool:
    """Return whether each word's coefficient, over a common denominator, has the numerator zero."""
    by_word = groupby(algebra.terms(polynomial), key=lambda term: term[1])
    sums = (sympy.Add(*(coefficient for coefficient, _ in group)) for _, group in by_word)
    return all(sympy.expand(each.as_numer_denom()[0]) == 0 for each in sums)


def _symmetrised_sum(term: Polynomial) -> Polynomial:
    """Rewrite a term as one multiple sum, averaged over all permutations of its indices' names.

    That form does not depend on the order of summation. A symbol named after the ranges stands for the Σ.
    """
    loops: list[Loop] = []
    _summand(term, count(), loops)
    if not 0 < len(loops) <= _MAX_NESTED_SUMS:
        return term
    named = []
    for order in permutations(range(len(loops))):
        loops = []
        summand = _summand(term, iter(order), loops)
        summation = sympy.Symbol(" and ".join(sorted(map(str, loops))))
        named.append(algebra.multiply(summation / math.factorial(len(order)), summand))
    return algebra.add(named)


def _summand(term: Polynomial, numbers: Iterator[int], loops: list[Loop]) -> Polynomial:
    """Strip the sums in which the term is linear, and append their loops to `loops`, with numbered indices."""

    def each(parts: tuple[Polynomial, ...]) -> list[Polynomial]:
        return [_summand(part, numbers, loops) for part in parts]

    if term.is_Mul:
        return algebra.multiply(*each(term.args))
    if term.is_Pow and term.exp > 0:
        return algebra.multiply(*each((term.base,) * int(term.exp)))
    if isinstance(term, Trace):
        return algebra.trace(algebra.multiply(*each(term.args)), term.args[0].shape[0])
    if isinstance(term, Call) and term.name == "sum":
        own, low, high = term.sizes
        loops.append(Loop(index := Index(f"index {next(numbers)}"), low, high))
        return _summand(term.operands[0].xreplace({own: index}), numbers, loops)
    if isinstance(term, Call) and term.name == "kron":
        left, right = each(term.operands)
        return algebra.kron(left, right, term.sizes)
    return term
