"""Checking that the block partitions of some expressions have a common refinement that is valid for all dims.

An *axis* is the row or column range of a matrix. Sums, products and square names identify axes with each other, and a
block matrix places the axes of its blocks at offsets along its own. Each axis collects its *cuts*: the offsets at which
a block starts or ends, passed up and down between a matrix and its blocks until nothing changes.

The blocks are *aligned* if on each axis the cuts have the same order for all dims. Every axis then splits into segments
of the size of one dim or of fixed size, each name into sub-blocks between segments, and each I into identities on
segments. Otherwise I can move rows between segments: [zeros(n, 1), I(n); 0, zeros(1, n)]^2 cuts one axis at n and at 1,
and is the square of a shift matrix.
"""

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass
from itertools import pairwise

from lmigen.lmi.compiler.parse.tree import Expression, Size, is_nonnegative, total

from .deadline import Deadline


@dataclass(eq=False)
class _Axis:
    """A row or column range, as an element of a union-find structure."""

    size: Size
    parent: "_Axis | None" = None

    @property
    def representative(self) -> "_Axis":
        axis = self
        while axis.parent:
            axis = axis.parent
        return axis

    def identify(self, other: "_Axis") -> None:
        if self.representative is not other.representative:
            other.representative.parent = self.representative


@dataclass(frozen=True)
class _Placement:
    """The axis `part` of a block starts at `offset` on the axis `whole` of a block matrix."""

    whole: _Axis
    part: _Axis
    offset: Size


def misaligned_size(roots: Iterable[Expression], deadline: Deadline) -> Size | None:
    """Return the size of an axis whose cuts have no fixed order, or None if all blocks are aligned.

    Every size in the expressions must be linear in the dims, with nonnegative coefficients.
    """
    axes = _Axes()
    for root in roots:
        axes.of(root)
    cuts: dict[_Axis, set[Size]] = defaultdict(set)
    while True:
        count = sum(map(len, cuts.values()))
        for placement in axes.placements:
            deadline.check()
            _exchange_cuts(placement, cuts)
        for axis, offsets in cuts.items():
            if not _is_totally_ordered(offsets):
                return axis.size
        if sum(map(len, cuts.values())) == count:
            return None


def _exchange_cuts(placement: _Placement, cuts: dict[_Axis, set[Size]]) -> None:
    """Copy a block's ends and cuts to the whole axis, and the cuts that fall inside the block back to it."""
    whole, part = cuts[placement.whole.representative], cuts[placement.part.representative]
    start, size = placement.offset, placement.part.size
    whole |= {start, start + size} | {start + cut for cut in part}
    if not size.is_number:  # a segment of fixed size may hold any matrix, so its cuts do not matter
        part |= {cut - start for cut in whole if is_nonnegative(cut - start) and is_nonnegative(start + size - cut)}


def _is_totally_ordered(offsets: set[Size]) -> bool:
    ordered = sorted(offsets, key=lambda offset: sum(offset.as_coefficients_dict().values()))
    return all(is_nonnegative(later - earlier) for earlier, later in pairwise(ordered))


class _Axes:
    """Assigns a row axis and a column axis to each expression, and records the `placements` of blocks."""

    def __init__(self) -> None:
        self.placements: list[_Placement] = []
        self._known: dict[Expression | str, tuple[_Axis, _Axis]] = {}

    def of(self, expression: Expression) -> tuple[_Axis, _Axis]:
        """Return the expression's axes. All uses of a name share theirs."""
        key = expression.name if expression.operation == "name" else expression
        if key not in self._known:
            self._known[key] = self._new(expression, list(map(self.of, expression.operands)))
        return self._known[key]

    def _new(self, expression: Expression, operands: list[tuple[_Axis, _Axis]]) -> tuple[_Axis, _Axis]:
        rows, columns = map(_Axis, expression.shape)
        operation = expression.operation
        if operation in ("transpose", "inverse"):
            return operands[0][::-1]
        if operation == "product" and not any(factor.is_scalar for factor in expression.operands):
            (rows, left_columns), (right_rows, columns) = operands
            left_columns.identify(right_rows)
        elif operation == "block":
            self._place_blocks(expression, rows, columns)
        else:
            for operand, (operand_rows, operand_columns) in zip(expression.operands, operands, strict=True):
                if operand.shape == expression.shape:  # the others are scalar factors, or inside a trace
                    operand_rows.identify(rows)
                    operand_columns.identify(columns)
        # A square name may be symmetric, and is a multiple of I at the base point of `size_bound`.
        if operation in ("identity", "he", "name") and rows.size == columns.size:
            rows.identify(columns)
        return rows, columns

    def _place_blocks(self, matrix: Expression, rows: _Axis, columns: _Axis) -> None:
        for i, block_row in enumerate(matrix.grid):
            for j, block in enumerate(block_row):
                block_rows, block_columns = self.of(block)
                self._place(rows, block_rows, total(matrix.rows[:i]))
                self._place(columns, block_columns, total(matrix.columns[:j]))

    def _place(self, whole: _Axis, part: _Axis, offset: Size) -> None:
        if not whole.size.is_number:
            self.placements.append(_Placement(whole, part, offset))
