"""Literals and constant folding, in exact rational arithmetic."""

import operator
import sys
from collections.abc import Callable
from dataclasses import replace
from fractions import Fraction

from lmigen.lmi.compiler import limits

from .syntax import Node
from .terms import unwrapped
from .tree import Expression

_FOLDING_RULES: dict[str, Callable[..., Fraction]] = {
    "sum": lambda *terms: sum(terms, Fraction(0)),
    "negate": operator.neg,
    "product": operator.mul,
    "quotient": operator.truediv,
    "inverse": lambda number: 1 / number,
    "he": lambda number: 2 * number,
}


def is_representable(number: Fraction) -> bool:
    """Return whether the number is zero or in the range of normal floats, and short enough for exact arithmetic."""
    if max(number.numerator.bit_length(), number.denominator.bit_length()) > limits.MAX_BITS:
        return False
    return number == 0 or sys.float_info.min <= abs(number) <= sys.float_info.max


def representable(number: Fraction) -> Fraction:
    """Return a computed coefficient, or raise LimitError if it is not representable."""
    if not is_representable(number):
        raise limits.LimitError("has a coefficient outside the range of floating point")
    return number


def literal(token: Node) -> Fraction:
    """Return the exact value of a numeric literal."""
    text = token.text.rstrip("ij")
    exponent = text.lower().partition("e")[2]
    is_too_long = len(token.text) > limits.MAX_NUMERAL_LENGTH or abs(int(exponent or 0)) > limits.MAX_DECIMAL_EXPONENT
    if is_too_long or not is_representable(Fraction(text)):
        raise token.where.error("this number is too long, or outside the range of floating point. Rescale the problem.")
    return Fraction(text)


def value(expression: Expression) -> Fraction | None:
    """Return the value of a folded expression, or None if it is not a constant."""
    expression = unwrapped(expression)
    return expression.number if expression.operation == "number" else None


def fold(expression: Expression) -> Expression:
    """Replace an operation on constants by its exact result, so that generated code rounds only once."""
    numbers = [number for number in map(value, expression.operands) if number is not None]
    if len(numbers) < len(expression.operands) or expression.operation not in (*_FOLDING_RULES, "power"):
        return expression
    try:
        if expression.operation == "power":
            number = numbers[0] ** int(expression.number)
        else:
            number = _FOLDING_RULES[expression.operation](*numbers)
    except ZeroDivisionError:
        raise expression.where.error(f"{expression.where.text} divides by zero. Change the divisor.") from None
    if not is_representable(number):
        raise expression.where.error("this number is outside the range of floating point. Rescale the problem.")
    return replace(expression, operation="number", operands=(), number=number)
