"""Evaluating expressions exactly, for one choice of sizes and values."""

from collections.abc import Mapping
from fractions import Fraction
from itertools import accumulate

import numpy as np

from lmigen.lmi.compiler.parse.tree import Expression, Partition, Size, evaluate

from .fields import Field, Matrix


class Instance:
    """Values of a spec's names. A scalar is a matrix of 1 by 1."""

    def __init__(self, field: Field, dims: Mapping[str, int], values: Mapping[str, Matrix]) -> None:
        self.field, self.dims, self.values = field, dims, values
        self._done: dict[Expression, Matrix] = {}
        self._sizes: dict[Size, int] = {}

    def changed(self, values: Mapping[str, Matrix]) -> "Instance":
        return Instance(self.field, self.dims, {**self.values, **values})

    def size(self, size: Size) -> int:
        if size not in self._sizes:
            self._sizes[size] = evaluate(size, self.dims)
        return self._sizes[size]

    def slices(self, parts: Partition) -> list[slice]:
        """Where each part of a partition lies."""
        ends = list(accumulate(map(self.size, parts)))
        return [slice(start, end) for start, end in zip([0, *ends], ends, strict=False)]

    def value(self, expression: Expression) -> Matrix:
        """The expression's value. Raises ZeroDivisionError where it inverts something singular."""
        if expression not in self._done:
            operands = list(map(self.value, expression.operands))
            self._done[expression] = self.field.reduce(self._apply(expression, operands))
            self.field.require_short(self._done[expression])
        return self._done[expression]

    def _apply(self, expression: Expression, operands: list[Matrix]) -> Matrix:
        field = self.field
        match expression.operation:
            case "name":
                name = expression.name
                return self.values[name] if name in self.values else field.number(Fraction(self.dims[name]))
            case "let":
                return operands[0]
            case "number":
                return field.number(expression.number)
            case "identity":
                return field.identity(*map(self.size, expression.shape))
            case "zero":
                return field.zeros(*map(self.size, expression.shape))
            case "sum":
                return sum(operands[1:], operands[0])
            case "negate":
                return -operands[0]
            case "product":
                scales = any(factor.is_scalar for factor in expression.operands)
                return operands[0] * operands[1] if scales else field.multiply(*operands)
            case "quotient":
                return operands[0] * field.invert(operands[1])
            case "power":
                base = field.invert(operands[0]) if expression.number < 0 else operands[0]
                result = field.identity(1, 1)
                for _ in range(abs(int(expression.number))):
                    result = field.reduce(result * base)
                return result
            case "transpose":
                return operands[0].T
            case "he":
                return operands[0] + operands[0].T
            case "trace":
                return field.zeros(1, 1) + operands[0].trace()
            case "inverse":
                return field.invert(operands[0])
            case "block":
                field.require_room(*map(self.size, expression.shape))
                return np.vstack([np.hstack([self._done[entry] for entry in row]) for row in expression.grid])
            case "ones":
                return field.zeros(*map(self.size, expression.shape)) + 1
            case "kron":
                field.require_room(*map(self.size, expression.shape))
                return np.kron(*operands)
            case "entrywise":
                return operands[0] * operands[1]
        raise AssertionError(f"{expression.operation} has no value before it is unrolled")
