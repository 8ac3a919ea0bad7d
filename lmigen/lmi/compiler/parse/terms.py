"""Constructors and traversals for expressions. They assume that the shapes agree, and do not check them."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace

import sympy

from .sources import Span
from .tree import Expression, Index, Partition, Size


def transposed(matrix: Expression) -> Expression:
    return Expression("transpose", matrix.columns, matrix.rows, matrix.where, (matrix,))


def negated(matrix: Expression) -> Expression:
    return Expression("negate", matrix.rows, matrix.columns, matrix.where, (matrix,))


def inverted(matrix: Expression) -> Expression:
    return Expression("inverse", matrix.columns, matrix.rows, matrix.where, (matrix,))


def plus(left: Expression, right: Expression) -> Expression:
    return Expression("sum", left.rows, left.columns, left.where, (left, right))


def minus(left: Expression, right: Expression) -> Expression:
    return plus(left, negated(right))


def times(first: Expression, *others: Expression) -> Expression:
    """Return the product, in which a scalar factor scales the other."""
    for other in others:
        rows = other.rows if first.is_scalar else first.rows
        columns = first.columns if other.is_scalar else other.columns
        first = Expression("product", rows, columns, first.where, (first, other))
    return first


def congruent(matrix: Expression, factor: Expression) -> Expression:
    """Return factor' * matrix * factor."""
    return times(transposed(factor), matrix, factor)


def zero(like: Expression) -> Expression:
    """Return the zero matrix with the shape of another."""
    return Expression("zero", like.shape[:1], like.shape[1:], like.where)


def block(grid: Sequence[Sequence[Expression]], where: Span) -> Expression:
    """Return the block matrix with these rows of blocks."""
    rows, columns = tuple(line[0].shape[0] for line in grid), tuple(entry.shape[1] for entry in grid[0])
    return Expression("block", rows, columns, where, tuple(entry for line in grid for entry in line))


def selector(parts: Partition, chosen: Sequence[int], where: Span) -> Expression:
    """Return the chosen block columns, counted from 0, of an identity with this partition."""
    entries = tuple(
        Expression("identity" if i == j else "zero", (size,), (parts[j],), where)
        for i, size in enumerate(parts)
        for j in chosen
    )
    return Expression("block", parts, tuple(parts[j] for j in chosen), where, entries)


def unwrapped(expression: Expression) -> Expression:
    """Return the definition behind any number of lets."""
    while expression.operation == "let":
        (expression,) = expression.operands
    return expression


def walk(roots: Iterable[Expression]) -> Iterator[Expression]:
    """Yield each subexpression once, in pre-order."""
    seen: set[Expression] = set()
    stack = list(roots)[::-1]
    while stack:
        expression = stack.pop()
        if expression not in seen:
            seen.add(expression)
            stack += expression.operands[::-1]
            yield expression


def names(*roots: Expression) -> set[str]:
    """Return the declared names that occur in the expressions."""
    return {each.name for each in walk(roots) if each.operation in ("name", "member")}


def divisor(expression: Expression) -> Expression | None:
    """Return what this operation inverts or divides by, if anything."""
    inverts = expression.operation == "power" and expression.number < 0
    return expression.operands[-1] if inverts or expression.operation in ("inverse", "quotient") else None


def divisors(roots: Iterable[Expression]) -> list[Expression]:
    """List everything that the expressions invert or divide by."""
    return [found for found in map(divisor, walk(roots)) if found]


def arranged_names(expression: Expression) -> set[str]:
    """Return the names in a matrix that is made of names by blocks and transposes alone, and none for any other."""
    arranges = all(each.operation in ("name", "let", "transpose", "block") for each in walk([expression]))
    return names(expression) if arranges else set()


def substituted(root: Expression, values: Mapping[str, Expression]) -> Expression:
    """Replace these names by their values, simultaneously."""
    done: dict[Expression, Expression] = {}

    def visit(expression: Expression) -> Expression:
        if expression.operation == "name":
            return values.get(expression.name, expression)
        if expression not in done:
            operands = tuple(map(visit, expression.operands))
            done[expression] = expression if operands == expression.operands else replace(expression, operands=operands)
        return done[expression]

    return visit(root)


def reindexed(root: Expression, values: Mapping[Index, Size]) -> Expression:
    """Replace these indices by their values."""
    done: dict[Expression, Expression] = {}

    def substitute(sizes: Sequence[Size]) -> tuple[Size, ...]:
        return tuple(sympy.expand(size.xreplace(values)) for size in sizes)

    def visit(old: Expression) -> Expression:
        if old not in done and not old.free_indices.isdisjoint(values):
            operands = tuple(map(visit, old.operands))
            done[old] = replace(
                old,
                rows=substitute(old.rows),
                columns=substitute(old.columns),
                indices=substitute(old.indices),
                operands=operands,
            )
        return done.get(old, old)

    return visit(root)
