"""Whether a polynomial is zero for all sizes and data. A no may be wrong, and a yes never is."""

import math
from collections.abc import Iterator
from itertools import count, groupby, permutations

import sympy

from lmigen.lmi.compiler.limits import LimitError
from lmigen.lmi.compiler.parse.tree import Index, Loop

from . import algebra
from .algebra import Call, Polynomial, Trace

_MOST_SUMS = 4  # in one term, for which each order is tried


def vanishes(polynomial: Polynomial) -> bool:
    """Whether its terms cancel as they stand, or once their sums are taken in another order."""
    if _cancels(polynomial):
        return True
    try:
        has_sums = any(found.name == "sum" for found in polynomial.atoms(Call))
        return has_sums and _cancels(algebra.add(map(_in_every_order, sympy.Add.make_args(polynomial))))
    except LimitError:
        return False


def _cancels(polynomial: Polynomial) -> bool:
    """Each word's coefficient is put over one denominator."""
    by_word = groupby(algebra.terms(polynomial), key=lambda term: term[1])
    sums = (sympy.Add(*(coefficient for coefficient, _ in group)) for _, group in by_word)
    return all(sympy.expand(each.as_numer_denom()[0]) == 0 for each in sums)


def _in_every_order(term: Polynomial) -> Polynomial:
    """The term as one sum over all its indices, in the mean over all ways to name them.

    A symbol that is named after the ranges stands for the sign of that sum.
    """
    loops: list[Loop] = []
    _summand(term, count(), loops)
    if not 0 < len(loops) <= _MOST_SUMS:
        return term
    named = []
    for order in permutations(range(len(loops))):
        summand = _summand(term, iter(order), loops := [])
        sign = sympy.Symbol(" and ".join(sorted(map(str, loops))))
        named.append(algebra.multiply(sign / math.factorial(len(order)), summand))
    return algebra.add(named)


def _summand(term: Polynomial, numbers: Iterator[int], loops: list[Loop]) -> Polynomial:
    """The term without the sums in which it is linear. Their loops are added to `loops`, with numbered indices."""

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
