"""Exact evaluation of expressions, for one choice of dims and values."""

from collections.abc import Callable, Mapping
from fractions import Fraction
from itertools import accumulate, pairwise

import numpy as np

from lmigen.lmi.compiler.parse.tree import Expression, Partition, Size, evaluate

from .fields import Field, Matrix
from .functions import function_value

# The operations that are the same in every field, up to a reduction of the result.
_ENTRYWISE_RULES: dict[str, Callable[..., Matrix]] = {
    "let": lambda operand: operand,
    "sum": lambda first, *others: sum(others, first),
    "negate": lambda operand: -operand,
    "transpose": lambda operand: operand.T,
    "he": lambda operand: operand + operand.T,
    "entrywise": lambda left, right: left * right,
}


class Instance:
    """Values for a spec's dims and names, in one field. A scalar is a 1 by 1 matrix."""

    def __init__(self, field: Field, dims: Mapping[str, int], values: Mapping[str, Matrix]) -> None:
        self.field = field
        self.dims = dims
        self.values = values
        self._evaluated: dict[Expression, Matrix] = {}
        self._sizes: dict[Size, int] = {}

    def with_values(self, values: Mapping[str, Matrix]) -> "Instance":
        """Return a copy in which these names have new values."""
        return Instance(self.field, self.dims, {**self.values, **values})

    def size(self, size: Size) -> int:
        """Evaluate a symbolic size."""
        if size not in self._sizes:
            self._sizes[size] = evaluate(size, self.dims)
        return self._sizes[size]

    def slices(self, parts: Partition) -> list[slice]:
        """Return the index range of each part of a partition."""
        offsets = [0, *accumulate(map(self.size, parts))]
        return [slice(start, end) for start, end in pairwise(offsets)]

    def value(self, expression: Expression) -> Matrix:
        """Evaluate the expression. Raises ZeroDivisionError where it inverts something singular."""
        if expression not in self._evaluated:
            operands = list(map(self.value, expression.operands))
            result = self._apply(expression, operands) if operands else self._leaf(expression)
            self._evaluated[expression] = self.field.reduce(result)
            self.field.require_bit_length(self._evaluated[expression])
        return self._evaluated[expression]

    def _leaf(self, expression: Expression) -> Matrix:
        field, shape = self.field, map(self.size, expression.shape)
        match expression.operation:
            case "name" if expression.name in self.values:
                return self.values[expression.name]
            case "name":
                return field.number(Fraction(self.dims[expression.name]))
            case "number":
                return field.number(expression.number)
            case "identity":
                return field.identity(*shape)
            case "zero":
                return field.zeros(*shape)
            case "ones":
                return field.zeros(*shape) + 1
        raise AssertionError(f"{expression.operation} has no value before it is unrolled")

    def _apply(self, expression: Expression, operands: list[Matrix]) -> Matrix:
        field = self.field
        match expression.operation:
            case "product" if any(factor.is_scalar for factor in expression.operands):
                return operands[0] * operands[1]
            case "product":
                return field.multiply(*operands)
            case "quotient":
                return operands[0] * field.invert(operands[1])
            case "power":
                return self._scalar_power(operands[0], int(expression.number))
            case "trace":
                return field.zeros(1, 1) + operands[0].trace()
            case "inverse":
                return field.invert(operands[0])
            case "function":
                return function_value(expression.name, operands[0], field)
            case "block":
                field.require_size(*map(self.size, expression.shape))
                return np.vstack([np.hstack([self._evaluated[entry] for entry in row]) for row in expression.grid])
            case "kron":
                field.require_size(*map(self.size, expression.shape))
                return np.kron(*operands)
        return _ENTRYWISE_RULES[expression.operation](*operands)

    def _scalar_power(self, base: Matrix, exponent: int) -> Matrix:
        if exponent < 0:
            base = self.field.invert(base)
        result = self.field.identity(1, 1)
        for _ in range(abs(exponent)):
            result = self.field.reduce(result * base)
        return result
