"""The checker of sums of squares. Only what it accepts is `proved`.

A matrix is positive semidefinite if it is a premise, or equals a sum of terms s * T' * W * T in which each scalar s is
nonnegative and each weight W is the identity or has such a certificate itself. It is definite if, besides, the factors
T of the terms with s > 0 and a definite W have full column rank when they are stacked, or if it is known to have an
inverse. The trace of a term is a nonnegative scalar. The equality is confirmed by expansion, which holds only where
every inverse in the terms exists.
"""

from collections.abc import Iterator, Sequence
from functools import partial
from itertools import pairwise
from typing import Any

from lmigen.lmi.compiler.prove import algebra, blocks
from lmigen.lmi.compiler.prove.algebra import Inverse, Polynomial
from lmigen.lmi.compiler.prove.blocks import Blocks

from . import matrices
from .context import Context, Positive, Square
from .rank import Rank
from .signs import Sign


def certificate_fault(certificate: Positive, matrix: Blocks, strictly: bool, context: Context) -> str | None:
    """Check that a certificate shows this matrix to be semidefinite, or definite. Return what is wrong, or None."""
    if not _are_alike(certificate.matrix, matrix):
        return "it is about another matrix"
    if strictly and not certificate.strictly:
        return "it shows only that the matrix is semidefinite"
    return next(filter(None, (_own_fault(each, context) for each in in_order(certificate))), None)


def has_full_column_rank(matrix: Blocks, support: Sequence[Positive], context: Context) -> bool:
    """Check that the `support` is sound, and shows the matrix to have full column rank."""
    is_sound = not any(_own_fault(each, context) for positive in support for each in in_order(positive))
    return is_sound and Rank(context, partial(_is_supported, support)).is_full([matrix])


def in_order(certificate: Positive) -> Iterator[Positive]:
    """Yield each statement of a certificate once, after those that it rests on."""
    seen: set[Positive] = set()

    def visit(positive: Positive) -> Iterator[Positive]:
        if positive not in seen:
            seen.add(positive)
            for used in (*positive.support, *filter(None, (square.weight for square in positive.squares))):
                yield from visit(used)
            yield positive

    return visit(certificate)


def _own_fault(positive: Positive, context: Context) -> str | None:
    """Check one statement, given those that it rests on."""
    if positive in context.premises:
        return None
    squares = positive.squares
    rank = Rank(context, partial(_is_supported, positive.support))
    if not all(_fits(square, positive.matrix) for square in squares):
        return "the shapes of a term do not fit"
    if not all(context.signs.of(square.scalar) for square in squares):
        return "a scalar may be negative"
    if not all(map(context.signs.is_defined, _polynomials(positive))):
        return "it divides by a scalar that may be zero"
    if not inverses_exist(positive, context, rank):
        return "an inverse may not exist"
    difference = blocks.add([matrices.negated(positive.matrix), *(square.expand() for square in squares)])
    if not all(map(context.prover.is_zero, difference.entries.values())):
        return "the terms do not add up to the matrix"
    if positive.strictly and not is_definite_sum(positive, context, rank):
        return "the terms may have a common null vector"
    return None


def inverses_exist(positive: Positive, context: Context, rank: Rank) -> bool:
    """Return whether each inverse in a statement and its terms is stated, or is that of an injective matrix."""
    found = {inverse for polynomial in _polynomials(positive) for inverse in polynomial.atoms(Inverse)}
    new = sorted(found - context.inverses, key=algebra.describe)
    return all(rank.is_injective(inverse.inner, *inverse.shape) for inverse in new)


def is_definite_sum(positive: Positive, context: Context, rank: Rank) -> bool:
    """Return whether a semidefinite sum has an inverse, or its definite terms have no null vector in common."""
    if matrices.is_single(positive.matrix) and context.has_inverse(positive.matrix[0, 0]):
        return True
    factors = [
        square.factor
        for square in positive.squares
        if context.signs.of(square.scalar) is Sign.POSITIVE
        and (square.weight is None or square.weight.strictly)
        and not square.is_traced
    ]
    return rank.is_full(factors) if factors else matrices.height(positive.matrix) == 0


def _is_supported(support: Sequence[Positive], matrix: Blocks) -> bool:
    return any(each.strictly and _are_alike(each.matrix, matrix) for each in support)


def _are_alike(first: Blocks, second: Blocks) -> bool:
    return matrices.height(first) == matrices.height(second) and matrices.minus(first, second).vanishes()


def _polynomials(positive: Positive) -> Iterator[Polynomial]:
    yield from positive.matrix.entries.values()
    for square in positive.squares:
        yield square.scalar
        yield from square.factor.entries.values()


def _fits(square: Square, matrix: Blocks) -> bool:
    """Return whether the term is well formed and has the matrix's shape."""
    factor = square.factor
    size = 1 if square.is_traced else matrices.width(factor)
    if size != matrices.height(matrix) or not square.scalar.is_commutative:
        return False
    if square.weight and matrices.height(square.weight.matrix) != matrices.height(factor):
        return False
    return all(_has_shape(entry, factor.rows[i], factor.columns[j]) for (i, j), entry in factor.entries.items())


def _has_shape(polynomial: Polynomial, rows: Any, columns: Any) -> bool:
    shapes = (
        [(rows, rows), *(each.shape for each in word), (columns, columns)] for _, word in algebra.terms(polynomial)
    )
    return all(left[1] == right[0] for chain in shapes for left, right in pairwise(chain))
