"""Proving that an expression is semidefinite, with the help of the way that it is written and of the user's hints.

Expansion hides the factor F in F'*Q*F - F'*P*F if F is a sum or a block matrix. So the terms of an expression are first
grouped by their outer factors, and each group whose middle is semidefinite is suggested to the search.
"""

import logging
from collections.abc import Iterator, Sequence
from fractions import Fraction
from functools import reduce
from typing import NamedTuple

from lmigen.lmi.compiler.parse import terms
from lmigen.lmi.compiler.parse.tree import ONE, Expression
from lmigen.lmi.compiler.prove import blocks
from lmigen.lmi.compiler.prove.algebra import IDENTITY
from lmigen.lmi.compiler.prove.blocks import Blocks

from . import matrices
from .certificates import certificate_fault
from .context import Positive, Square
from .squares import SquareSearch, congruence

logger = logging.getLogger(__name__)

_MAX_SUMMANDS = 40  # of an expression whose terms are grouped


class _Summand(NamedTuple):
    """A product of scalars and of matrices."""

    scalars: tuple[Expression, ...]
    factors: tuple[Expression, ...]


def prove_positive(
    matrix: Expression, strictly: bool, search: SquareSearch, hints: Sequence[Expression] = ()
) -> Positive | None:
    """Return a checked certificate that the matrix is positive semidefinite, or `strictly` definite, or None."""
    expanded = search.context.prover.expand(matrix)
    found = _from_hints(expanded, strictly, search, hints) if hints else None
    found = found or _find(matrix, strictly, search)
    if found is None:
        return None
    fault = certificate_fault(found, expanded, strictly, search.context)
    if fault:
        logger.info("a sum of squares was rejected: %s", fault)
        return None
    return found


def _find(matrix: Expression, strictly: bool, search: SquareSearch) -> Positive | None:
    summands = list(_summands(matrix))
    suggested = [*_congruences(summands, strictly, search), *_traces(summands, search)]
    return search.find(search.context.prover.expand(matrix), strictly, suggested)


def _from_hints(matrix: Blocks, strictly: bool, search: SquareSearch, hints: Sequence[Expression]) -> Positive | None:
    """Show that each hint is semidefinite, and that what they leave of the matrix is so too."""
    squares: list[Square] = []
    for hint in hints:
        found = _find(hint, False, search)
        if found is None:
            logger.info("the hint %s was not shown to be semidefinite", hint.where.text)
            return None
        squares += _squares_of(found)
    prover = search.context.prover
    rest = reduce(matrices.minus, map(prover.expand, hints), matrix)
    if not all(map(prover.is_zero, rest.entries.values())):
        found = search.find(rest, strictly) or search.find(rest, False)
        if found is None:
            logger.info("what the hints leave was not shown to be semidefinite")
            return None
        squares += _squares_of(found)
    certificate = search.certificate(matrix, squares)
    return certificate if certificate and certificate.strictly >= strictly else None


def _squares_of(positive: Positive) -> Sequence[Square]:
    return positive.squares or [Square(IDENTITY, matrices.identity(positive.matrix.rows), positive)]


def _congruences(summands: Sequence[_Summand], strictly: bool, search: SquareSearch) -> Iterator[Square]:
    """Yield a square for each outer factor F of the terms F'*M*F, if the sum of their middles M is semidefinite."""
    expand = search.context.prover.expand
    groups: dict[object, tuple[Blocks, list[Expression]]] = {}
    for scalars, factors in summands if len(summands) <= _MAX_SUMMANDS else ():
        if len(factors) > 1 and expand(factors[0]).transpose() == expand(factors[-1]):
            outer = factors[-1]
            middle = factors[1:-1] or (Expression("identity", outer.rows, outer.rows, outer.where),)
            _, middles = groups.setdefault(matrices.key(expand(outer)), (expand(outer), []))
            middles.append(terms.times(*scalars, *middle))
    for factor, middles in groups.values():
        total = reduce(terms.plus, middles)
        found = _find(total, False, search)
        if found and strictly and not found.strictly:
            found = _find(total, True, search) or found
        if found:
            yield congruence(found, factor)


def _traces(summands: Sequence[_Summand], search: SquareSearch) -> Iterator[Square]:
    """Yield a square for each size of the terms trace(M), if the sum of their matrices M is semidefinite."""
    groups: dict[object, list[Expression]] = {}
    for scalars, factors in summands:
        traces = [each for each in scalars if each.operation == "trace"]
        if len(traces) == 1 and not factors:
            (inner,) = traces[0].operands
            others = (each for each in scalars if each is not traces[0])
            groups.setdefault(inner.shape, []).append(terms.times(*others, inner))
    for inners in groups.values():
        total = reduce(terms.plus, inners)
        expanded = search.context.prover.expand(total).square()
        is_symmetric = blocks.add([expanded, matrices.negated(expanded.transpose())]).vanishes()
        found = _find(total if is_symmetric else _symmetric_part(total), False, search)
        if found:
            yield Square(IDENTITY, matrices.identity(found.matrix.rows), found, is_traced=True)


def _symmetric_part(matrix: Expression) -> Expression:
    return terms.times(_number(Fraction(1, 2), matrix), terms.plus(matrix, terms.transposed(matrix)))


def _number(value: Fraction, like: Expression) -> Expression:
    return Expression("number", (ONE,), (ONE,), like.where, number=value)


def _summands(expression: Expression) -> Iterator[_Summand]:
    """Split an expression at its outermost sums. A scalar factor is distributed over a sum."""
    expression = terms.unwrapped(expression)
    if expression.operation == "sum":
        for operand in expression.operands:
            yield from _summands(operand)
    elif expression.operation != "zero":
        scalars, factors = _product(expression)
        if len(factors) == 1 and terms.unwrapped(factors[0]).operation == "sum":
            yield from (_Summand(scalars + each.scalars, each.factors) for each in _summands(factors[0]))
        else:
            yield _Summand(scalars, factors)


def _product(expression: Expression, is_outermost: bool = True) -> _Summand:
    """Split a product into its scalars and its matrices, in order. A name that stands for a factor stays whole."""
    inner = terms.unwrapped(expression) if is_outermost else expression
    if inner.operation == "negate":
        scalars, factors = _product(inner.operands[0], is_outermost)
        return _Summand((_number(Fraction(-1), inner), *scalars), factors)
    if inner.operation == "quotient":
        scalars, factors = _product(inner.operands[0], is_outermost)
        return _Summand((terms.inverted(inner.operands[1]), *scalars), factors)
    if inner.operation == "product" and (is_outermost or not _is_inner_product(inner)):
        first, second = inner.operands
        left = _product(first, is_outermost and second.is_scalar and not first.is_scalar)
        right = _product(second, is_outermost and first.is_scalar)
        return _Summand(left.scalars + right.scalars, left.factors + right.factors)
    is_factor = not inner.is_scalar or (is_outermost and inner.operation == "sum")
    return _Summand((), (inner,)) if is_factor else _Summand((inner,), ())


def _is_inner_product(product: Expression) -> bool:
    return product.is_scalar and not product.operands[0].is_scalar
