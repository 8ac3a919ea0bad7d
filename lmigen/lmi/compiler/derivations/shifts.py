"""Finding where a claim cuts one range of rows in two ways that do not line up, as (n, 1) and (1, n) do.

Without such a place every matrix splits into blocks of single dims, and I into identities, so that large sizes stand
for all. With one, blocks of I and 0 move rows, and the claim's truth can depend on the sizes in any way.
"""

from collections.abc import Iterable
from dataclasses import dataclass, field
from functools import cache

from lmigen.lmi.compiler.parse.tree import Expression, Size, is_nonnegative


@dataclass(eq=False)
class _Range:
    """The rows or the columns of some matrices, and the parts that they are cut into."""

    size: Size
    parts: list["_Range"] = field(default_factory=list)
    merged: "_Range | None" = None

    @property
    def root(self) -> "_Range":
        found = self
        while found.merged:
            found = found.merged
        return found


def shifted_sizes(roots: Iterable[Expression]) -> set[Size]:
    """The sizes of the ranges whose cuts do not line up."""
    meetings: list[tuple[_Range, _Range]] = []
    named: dict[str, tuple[_Range, _Range]] = {}

    @cache
    def ranges(expression: Expression) -> tuple[_Range, _Range]:
        inner = [ranges(operand) for operand in expression.operands]
        rows, columns = map(_Range, expression.shape)
        match expression.operation:
            case "name":
                return named.setdefault(expression.name, (rows, columns))
            case "identity":
                return rows, rows
            case "block":
                width = len(expression.columns)
                rows.parts, columns.parts = [each[0] for each in inner[::width]], [each[1] for each in inner[:width]]
                for index, (height, breadth) in enumerate(inner):
                    meetings.extend([(height, rows.parts[index // width]), (breadth, columns.parts[index % width])])
                rows, columns = (side.parts[0] if len(side.parts) == 1 else side for side in (rows, columns))
            case "product" if not any(operand.is_scalar for operand in expression.operands):
                meetings.append((inner[0][1], inner[1][0]))
                return inner[0][0], inner[1][1]
            case "transpose" | "inverse":
                return inner[0][::-1]
            case "trace" | "he":
                meetings.append(inner[0])
        if expression.operation in ("let", "sum", "negate", "he", "product", "quotient"):
            for operand, sides in zip(expression.operands, inner, strict=True):
                if operand.shape == expression.shape:
                    meetings.extend(zip((rows, columns), sides, strict=True))
        return rows, columns

    for root in roots:
        ranges(root)
    # A square name may be symmetric or diagonal.
    meetings += [(rows, columns) for rows, columns in named.values() if rows.size == columns.size]
    return _misaligned(meetings)


def _misaligned(meetings: list[tuple[_Range, _Range]]) -> set[Size]:
    """Merge each pair of ranges, and cut their parts further where that makes them line up."""
    found = set()
    while meetings:
        one, other = (each.root for each in meetings.pop())
        if one is other or one.size.is_number:
            continue
        other.merged = one
        first, second = ([part for part in each.parts if part.size != 0] for each in (one, other))
        one.parts = first or second
        while first and second:
            first, second = (first, second) if is_nonnegative(first[-1].size - second[-1].size) else (second, first)
            long, short = first.pop(), second.pop()
            if not is_nonnegative(rest := long.size - short.size):
                found.add(one.size)
                break
            if rest != 0:
                first.append(_Range(rest))
                short = _Range(long.size, [first[-1], short])
            meetings.append((long, short))
    return found
