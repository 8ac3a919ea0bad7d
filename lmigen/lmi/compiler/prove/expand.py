"""Expanding a spec's expressions into blocks of polynomials."""

from collections.abc import Callable
from fractions import Fraction

import sympy

from lmigen.lmi.compiler.limits import ALL_TERMS, LimitError
from lmigen.lmi.compiler.parse import constants
from lmigen.lmi.compiler.parse.tree import ONE, Declared, Expression, Spec

from . import algebra, blocks, calls
from .algebra import IDENTITY, ZERO, Polynomial
from .blocks import Blocks


class Expander:
    """Expands the expressions of one spec, each of them once.

    With `rounded`, an output is not written out: it is a matrix of its own, which that function declares.
    """

    def __init__(self, spec: Spec, rounded: Callable[[str], Declared] | None = None) -> None:
        self._declared, self._outputs, self._rounded = spec.declared, spec.outputs, rounded
        self._done: dict[Expression, Blocks] = {}
        self._terms = 0

    def expand(self, expression: Expression) -> Blocks:
        """The expression's blocks."""
        if self._rounded and expression.operation == "let" and expression.name in self._outputs:
            output = algebra.symbol(self._rounded(expression.name), expression.indices)
            self._done[expression] = Blocks.single(*expression.shape, output)
        if expression not in self._done:
            where = expression.where
            try:
                result = self._apply(expression, *[self.expand(operand) for operand in expression.operands])
                if expression.operation in ("product", "quotient", "power", "inverse"):
                    _require_representable(result)
                self._terms += sum(map(algebra.length, result.entries.values()))
                if self._terms > ALL_TERMS:
                    raise LimitError(f"takes the spec's expansion past {ALL_TERMS} terms")
            except ZeroDivisionError:
                raise where.error(f"{where.text} divides by zero. Change what it divides by or inverts.") from None
            except LimitError as error:
                raise where.error(f"this expression {error}. Compute a part of it as data.") from None
            self._done[expression] = result
        return self._done[expression]

    def _apply(self, expression: Expression, *operands: Blocks) -> Blocks:
        match expression.operation:
            case "name" | "member":
                declared = self._declared[expression.name]
                return Blocks.single(*expression.shape, algebra.symbol(declared, expression.indices))
            case "let":
                return operands[0]
            case "number":
                return _scalar(sympy.Rational(expression.number.numerator, expression.number.denominator))
            case "identity":
                return Blocks.single(*expression.shape, IDENTITY)
            case "zero":
                return Blocks.single(*expression.shape, ZERO)
            case "sum":
                return blocks.add(operands)
            case "negate":
                return operands[0].apply(algebra.negate)
            case "product":
                for index, factor in enumerate(expression.operands):
                    if factor.is_scalar:
                        return operands[1 - index].scale(operands[index].whole())
                return blocks.multiply(*operands)
            case "quotient":
                return operands[0].scale(algebra.invert(operands[1].whole(), ONE))
            case "power":
                base = operands[0].whole() if expression.number >= 0 else algebra.invert(operands[0].whole(), ONE)
                return _scalar(algebra.multiply(IDENTITY, *[base] * abs(int(expression.number))))
            case "transpose":
                return operands[0].transpose()
            case "he":
                return blocks.add([operands[0], operands[0].transpose()])
            case "trace":
                return _scalar(operands[0].trace())
            case "inverse":
                return operands[0].invert()
            case "block":
                return blocks.assemble([[self._done[entry] for entry in row] for row in expression.grid])
        return calls.apply(expression, *operands)


def _scalar(value: Polynomial) -> Blocks:
    return Blocks.single(ONE, ONE, value)


def _require_representable(matrix: Blocks) -> None:
    numbers = (term.as_coeff_Mul()[0] for entry in matrix.entries.values() for term in sympy.Add.make_args(entry))
    for number in numbers:
        constants.representable(Fraction(number.p, number.q))
