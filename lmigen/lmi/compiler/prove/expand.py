"""Expand a spec's expressions into block matrices of polynomials."""

from collections.abc import Callable, Sequence
from fractions import Fraction

import sympy

from lmigen.lmi.compiler.limits import MAX_TOTAL_TERMS, LimitError
from lmigen.lmi.compiler.parse import constants
from lmigen.lmi.compiler.parse.tree import ONE, Declared, Expression, Spec

from . import algebra, blocks, calls
from .algebra import IDENTITY, ZERO, Polynomial
from .blocks import Blocks

_CONSTANTS = {"identity": IDENTITY, "zero": ZERO}


class Expander:
    """Expands the expressions of one spec, each of them once.

    With `rounded`, an output is not replaced by its definition. It is a new matrix, which that function declares.
    """

    def __init__(self, spec: Spec, rounded: Callable[[str], Declared] | None = None) -> None:
        self._declared, self._outputs, self._rounded = spec.declared, spec.outputs, rounded
        self._done: dict[Expression, Blocks] = {}
        self._terms = 0

    def expand(self, expression: Expression) -> Blocks:
        """Expand an expression. Raises InputError where it divides by zero or exceeds a limit."""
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
                if self._terms > MAX_TOTAL_TERMS:
                    raise LimitError(f"takes the spec's expansion past {MAX_TOTAL_TERMS} terms")
            except ZeroDivisionError:
                raise where.error(f"{where.text} divides by zero. Change what it divides by or inverts.") from None
            except LimitError as error:
                raise where.error(f"this expression {error}. Compute a part of it as data.") from None
            self._done[expression] = result
        return self._done[expression]

    def _apply(self, expression: Expression, *operands: Blocks) -> Blocks:
        """Apply the expression's operation to the expansions of its operands."""
        match expression.operation:
            case "name" | "member":
                declared = self._declared[expression.name]
                return Blocks.single(*expression.shape, algebra.symbol(declared, expression.indices))
            case "let":
                return operands[0]
            case "number":
                return _scalar(sympy.Rational(expression.number.numerator, expression.number.denominator))
            case "identity" | "zero":
                return Blocks.single(*expression.shape, _CONSTANTS[expression.operation])
            case "sum":
                return blocks.add(operands)
            case "negate":
                return operands[0].apply(algebra.negate)
            case "product" | "quotient" | "power":
                return _multiplicative(expression, operands)
            case "transpose":
                return operands[0].transpose()
            case "he":
                return blocks.add([operands[0], operands[0].transpose()])
            case "trace":
                return _scalar(operands[0].trace())
            case "inverse":
                return operands[0].invert()
            case "block":
                return blocks.assemble(self._grid(expression))
        return calls.apply(expression, *operands)

    def _grid(self, block: Expression) -> list[list[Blocks]]:
        return [[self._done[entry] for entry in row] for row in block.grid]


def _multiplicative(expression: Expression, operands: Sequence[Blocks]) -> Blocks:
    """Expand a product, a quotient by a scalar, or an integer power of a scalar."""
    if expression.operation == "power":
        base = operands[0].whole() if expression.number >= 0 else algebra.invert(operands[0].whole(), ONE)
        return _scalar(algebra.multiply(IDENTITY, *[base] * abs(int(expression.number))))
    left, right = operands
    if expression.operation == "quotient":
        return left.scale(algebra.invert(right.whole(), ONE))
    if expression.operands[0].is_scalar:
        return right.scale(left.whole())
    if expression.operands[1].is_scalar:
        return left.scale(right.whole())
    return blocks.multiply(left, right)


def _scalar(value: Polynomial) -> Blocks:
    return Blocks.single(ONE, ONE, value)


def _require_representable(matrix: Blocks) -> None:
    numbers = (term.as_coeff_Mul()[0] for entry in matrix.entries.values() for term in sympy.Add.make_args(entry))
    for number in numbers:
        constants.representable(Fraction(number.p, number.q))
