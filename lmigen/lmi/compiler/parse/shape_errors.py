"""Wording the errors of expressions whose shapes do not agree."""

from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager

from lmigen.base.errors import InputError

from .lexing import parenthesised
from .sources import Span
from .tree import Expression
from .unify import Unifier

BlockIndex = tuple[int, int]


class ShapeErrors:
    """Makes the errors of one statement. Each says where in the statement it arose, and ends with `note`."""

    def __init__(self, statement: str, sizes: Unifier) -> None:
        self._statement = statement
        self._context = statement
        self._sizes = sizes
        self.note = ""

    @contextmanager
    def in_block(self, index: BlockIndex) -> Iterator[None]:
        """Attribute errors to this block of the matrix that is being built."""
        outer = self._context
        self._context = f"block ({index[0] + 1}, {index[1] + 1}) of {outer}"
        try:
            yield
        finally:
            self._context = outer

    def at(self, where: Span, message: str) -> InputError:
        return where.error(f"in {self._context}, {message}{self.note}")

    def too_large(self, where: Span) -> InputError:
        return where.error(f"{self._statement} is too large or too deeply nested. Compute a part of it as data.")

    def wrong_shape(self, operand: Expression, reason: str) -> InputError:
        return self.at(operand.where, f"{self._describe(operand)}, but {reason}")

    def different_shapes(self, verb: str, first: Expression, second: Expression) -> InputError:
        cause = f"cannot {verb} different shapes: {self._describe(first)}, but {self._describe(second)}"
        shapes = [tuple(map(self._sizes.describe, term.shape)) for term in (first, second)]
        if all(rows == columns or "?" in (rows, columns) for rows, columns in shapes):
            return self._missing_identity(second, first, cause) or self._mismatch(second, cause)
        return self._mismatch(second, cause)

    def cannot_multiply(self, left: Expression, right: Expression, where: Span) -> InputError:
        """Return the error for left*right, with each swap or transpose that would make the sizes agree."""
        left_rows, left_columns = map(self._sizes.resolve, left.shape)
        right_rows, right_columns = map(self._sizes.resolve, right.shape)
        left_text, right_text = parenthesised(left.where, "+-"), parenthesised(right.where, "+-")
        repairs = []
        if right_columns == left_rows:
            repairs.append(f"{right_text}*{left_text}")
        if left_rows == right_rows:
            repairs.append(f"{_transposed_text(left)}*{right_text}")
        if left_columns == right_columns:
            repairs.append(f"{left_text}*{_transposed_text(right)}")
        advice = where.hint(*repairs) if repairs else "Check the declared sizes."
        return self.at(where, f"cannot multiply: {self._describe(left)}, but {self._describe(right)}. {advice}")

    def misaligned_block(
        self,
        blocks: Mapping[BlockIndex, Expression],
        index: BlockIndex,
        axis: int,
        has_own_size: Callable[[Expression, int], bool],
    ) -> InputError:
        """Return the error for a block whose height (axis 0) or width (axis 1) differs from its neighbours'.

        It is compared with the first earlier neighbour that has a size of its own, unlike a bare I or 0.
        """
        neighbours = sorted(other for other in blocks if other[axis] == index[axis] and other != index)
        earlier = (other for other in neighbours if other < index and has_own_size(blocks[other], axis))
        other = next(earlier, neighbours[0])
        cause = ", but ".join(
            f"block ({i + 1}, {j + 1}) has {('height', 'width')[axis]} {self._sizes.describe(blocks[i, j].shape[axis])}"
            for i, j in (index, other)
        )
        return self._missing_identity(blocks[index], blocks[other], cause) or self._mismatch(blocks[index], cause)

    def _missing_identity(self, first: Expression, second: Expression, cause: str) -> InputError | None:
        """Suggest a factor I, if exactly one of the two is a scalar."""
        for scalar, other in ((first, second), (second, first)):
            if self._sizes.is_scalar(scalar) and not self._sizes.is_scalar(other):
                where = (scalar.operands[0] if scalar.is_mirror else scalar).where
                text = "I" if where.text == "1" else f"{parenthesised(where, '+-')}*I"
                return self.at(where, f"{cause}. For a multiple of the identity, write {text}.")
        return None

    def _mismatch(self, operand: Expression, cause: str) -> InputError:
        return self.at(operand.where, f"{cause}. Check the declared sizes, and whether a transpose is missing.")

    def _describe(self, operand: Expression) -> str:
        if self._sizes.is_scalar(operand):
            return f"{operand.where.text} is a scalar"
        rows, columns = map(self._sizes.describe, operand.shape)
        return f"{operand.where.text} is {rows} by {columns}"


def _transposed_text(operand: Expression) -> str:
    return f"{parenthesised(operand.where, '+-*/')}'".removesuffix("''")
