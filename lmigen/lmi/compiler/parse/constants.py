"""Exact arithmetic on a spec's numbers."""

import operator
import sys
from collections.abc import Callable
from dataclasses import replace
from fractions import Fraction

from lmigen.lmi.compiler import limits

from .syntax import Node
from .tree import Expression

_RULES: dict[str, Callable[..., Fraction]] = {
    "sum": lambda *terms: sum(terms, Fraction(0)),
    "negate": operator.neg,
    "product": operator.mul,
    "quotient": operator.truediv,
    "inverse": lambda number: 1 / number,
    "he": lambda number: 2 * number,
}


def is_representable(number: Fraction) -> bool:
    """Whether a float holds the number to full precision, and exact arithmetic on it stays quick."""
    if max(number.numerator.bit_length(), number.denominator.bit_length()) > limits.BITS:
        return False
    return number == 0 or sys.float_info.min <= abs(number) <= sys.float_info.max


def representable(number: Fraction) -> Fraction:
    """A coefficient that was computed from the spec's numbers, unless it has left that range."""
    if not is_representable(number):
        raise limits.LimitError("has a coefficient outside the range of floating point")
    return number


def literal(token: Node) -> Fraction:
    """The exact value of a number as it is written."""
    text = token.text.rstrip("ij")
    exponent = text.lower().partition("e")[2]
    is_runaway = len(token.text) > limits.NUMERAL or abs(int(exponent or 0)) > limits.DECIMAL_EXPONENT
    if is_runaway or not is_representable(number := Fraction(text)):
        raise token.where.error("this number is too long, or outside the range of floating point. Rescale the problem.")
    return number


def value(expression: Expression) -> Fraction | None:
    """The number that a folded expression stands for, if it is one."""
    while expression.operation == "let":
        (expression,) = expression.operands
    return expression.number if expression.operation == "number" else None


def fold(expression: Expression) -> Expression:
    """An operation on numbers as one exact number, so that generated code rounds it once. Others are unchanged."""
    numbers = [number for operand in expression.operands if (number := value(operand)) is not None]
    if len(numbers) < len(expression.operands) or expression.operation not in (*_RULES, "power"):
        return expression
    try:
        is_power = expression.operation == "power"
        number = numbers[0] ** int(expression.number) if is_power else _RULES[expression.operation](*numbers)
    except ZeroDivisionError:
        raise expression.where.error(f"{expression.where.text} divides by zero. Change the divisor.") from None
    if not is_representable(number):
        raise expression.where.error("this number is outside the range of floating point. Rescale the problem.")
    return replace(expression, operation="number", operands=(), number=number)
