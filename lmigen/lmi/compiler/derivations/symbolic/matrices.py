"""Small constructions on block matrices of polynomials, which the searches and the checker have in common."""

from collections.abc import Sequence
from functools import lru_cache

from lmigen.lmi.compiler.parse.tree import Partition, Size, total
from lmigen.lmi.compiler.prove import algebra, blocks
from lmigen.lmi.compiler.prove.algebra import IDENTITY, Factor, Inverse, Polynomial
from lmigen.lmi.compiler.prove.blocks import Blocks


def height(matrix: Blocks) -> Size:
    return total(matrix.rows)


def width(matrix: Blocks) -> Size:
    return total(matrix.columns)


def selection(parts: Partition, chosen: Sequence[int]) -> Blocks:
    """Return the chosen block columns of an identity with this partition."""
    return Blocks.of(parts, tuple(parts[i] for i in chosen), (((i, k), IDENTITY) for k, i in enumerate(chosen)))


def identity(parts: Partition) -> Blocks:
    return selection(parts, range(len(parts)))


def shaped_like(factor: Factor, entry: Polynomial) -> Blocks:
    """Return a matrix of one block that has the factor's shape."""
    rows, columns = factor.shape
    return Blocks.single(rows, columns, entry)


def negated(matrix: Blocks) -> Blocks:
    return matrix.apply(algebra.negate)


def minus(left: Blocks, right: Blocks) -> Blocks:
    return blocks.add([left, negated(right)])


def he(matrix: Blocks) -> Blocks:
    """Return M + M'."""
    return blocks.add([matrix, matrix.transpose()])


def congruent(weight: Blocks | None, factor: Blocks) -> Blocks:
    """Return factor' * weight * factor. No weight is the identity."""
    return blocks.multiply(factor.transpose(), blocks.multiply(weight, factor) if weight else factor)


def is_single(matrix: Blocks) -> bool:
    """Return whether the matrix has one block."""
    return len(matrix.rows) == len(matrix.columns) == 1


def key(matrix: Blocks) -> tuple[object, ...]:
    """Return a hashable value that equal matrices in equal partitions share."""
    return matrix.rows, matrix.columns, tuple(matrix.entries.items())


def term_count(matrix: Blocks) -> int:
    return sum(map(algebra.length, matrix.entries.values()))


def complexity(matrix: Blocks) -> int:
    """Count the terms, with those inside each inverse as often as it is written."""
    return sum(map(_complexity, matrix.entries.values()))


@lru_cache(maxsize=1024)
def _complexity(polynomial: Polynomial) -> int:
    inverses = [factor for _, word in algebra.terms(polynomial) for factor in word if isinstance(factor, Inverse)]
    return algebra.length(polynomial) + sum(_complexity(inverse.inner) - 1 for inverse in inverses)
