"""Emit code that evaluates expressions as the spec writes them, with no expansion and no compiler pass.

The checker runs this code in its own arithmetic, `xp` (balls, rationals, or a trace for C), so Python's floats must do
no arithmetic in it. Two rules ensure that:

1. A number is a Python literal only if a float holds it exactly. Any other is `_ratio(xp, numerator, denominator)`.
2. Every operation has at most one literal operand, and at least one operand that is a value of `xp`.

By induction every intermediate result is then a value of `xp`.
"""

from collections.abc import Sequence
from fractions import Fraction

from lmigen.lmi.compiler.parse import constants
from lmigen.lmi.compiler.parse.tree import Expression, Loop, Spec

from . import code
from .code import Code
from .names import Names

_SCALAR_CONSTANTS = {"identity": Fraction(1), "ones": Fraction(1), "zero": Fraction(0)}


class DirectWriter:
    """Writes the body of one function, in which a scalar has no dimensions and a matrix has two.

    The outputs named in `given` are not computed. They are read from the function's argument `values`.
    """

    def __init__(self, spec: Spec, names: Names, given: tuple[str, ...] = ()) -> None:
        self._spec, self._names, self._given = spec, names, given
        self._used: set[str] = set()
        self._definitions: dict[str, Code] = {}

    def body(self, result: Code) -> list[Code]:
        """Return the statements that unpack the arguments, compute the definitions in use, and return `result`."""
        definitions = [
            code.labelled(f"{self._names[name]} = ", self._definitions[name])
            for name in self._spec.definitions
            if name in self._definitions
        ]
        return [*self._names.unpack(self._used), *definitions, code.labelled("return ", result)]

    def matrix(self, expression: Expression) -> Code:
        """Write the expression as a matrix, even if it is a scalar."""
        if not expression.is_scalar:
            return self.value(expression)
        return code.binary(self.value(expression), "*", code.call("xp.eye", "1"))

    def result(self, expression: Expression, value: Code) -> Code:
        """Wrap a value that the function returns, so that with numpy a scalar is a Python float."""
        return code.call("_scalar", "xp", value) if expression.is_scalar else value

    def definition(self, name: str) -> Code:
        """Return the Python name of a let or an output, and note that the body must define it."""
        if name in self._given:
            self._used.add(name)
        elif name not in self._definitions:
            self._definitions[name] = self.value(self._spec.definitions[name])
        return self._names[name]

    def value(self, expression: Expression) -> Code:
        """Write the expression as a scalar or a matrix, according to its shape."""
        match expression.operation:
            case "let":
                return self._let(expression)
            case "name" | "member":
                return self._declared(expression)
            case "index":
                return code.call("_ratio", "xp", self._names.size(expression.indices[0]), "1")
            case "number" | "identity" | "zero" | "ones":
                return self._constant(expression)
            case "slice":
                return self._slice(expression)
            case "block":
                return _scalar_if_needed(self._block(expression.grid), expression)
            case "sum":
                return self._sum(expression.operands)
            case "total":
                return self._indexed_sum(expression)
            case "product" | "quotient" | "kron" | "entrywise":
                return self._binary(expression)
            case "function" if expression.name in ("power", "null"):
                return self._sized_function(expression)
        return self._unary(expression)

    def _let(self, expression: Expression) -> Code:
        if not expression.indices:
            return self.definition(expression.name)
        if expression.name in self._given:
            self._used.add(expression.name)
            return self._names.member(expression.name, expression.indices)
        definition = self._spec.definitions.get(expression.name)
        if definition is None or definition.is_scalar != expression.is_scalar:  # a size may depend on an index
            return self.value(expression.operands[0])
        return code.call(self._family(expression.name), *map(self._names.size, expression.indices))

    def _family(self, name: str) -> str:
        """Return the Python name of a family of lets: a function of the indices, which computes each member once."""
        if name not in self._definitions:
            indices = ", ".join(self._names[loop.symbol.name] for loop in self._spec.families[name])
            member = self.value(self._spec.definitions[name])
            self._definitions[name] = code.call("_once", code.labelled(f"lambda {indices}: ", member))
        return self._names[name]

    def _declared(self, expression: Expression) -> Code:
        self._used.add(expression.name)
        declared = self._spec.declared[expression.name]
        name = self._names.member(expression.name, expression.indices)
        if declared.role == "dim":
            return code.call("_ratio", "xp", name, "1")
        return name if declared.kind == "scalar" else _scalar_if_needed(name, expression)

    def _constant(self, expression: Expression) -> Code:
        number = self._literal(expression)
        if number is not None:
            return _number(number)
        if expression.operation == "identity":
            return code.call("xp.eye", self._names.size(expression.shape[0]))
        function = "xp.zeros" if expression.operation == "zero" else "xp.ones"
        return code.call(function, self._names.shape(expression.shape))

    def _sum(self, summands: Sequence[Expression]) -> Code:
        """Write a sum with its numbers added up exactly, so that they cancel even when `xp` is numpy."""
        literals = [self._literal(summand) for summand in summands]
        others = [summand for summand, number in zip(summands, literals, strict=True) if number is None]
        constant = sum(filter(None, literals), Fraction(0))
        if len(summands) - len(others) < 2 or not constants.is_representable(constant):
            return code.add(self._operands(summands))
        if not others:
            return _ratio(constant)
        return code.add([*map(self.value, others), _number(constant)])

    def _indexed_sum(self, expression: Expression) -> Code:
        (summand,) = self._operands(expression.operands)
        summands = code.comprehension(summand, self._names.clauses((Loop(*expression.indices),)))
        shape = () if expression.is_scalar else expression.shape
        return code.call("sum", summands, code.call("xp.zeros", self._names.shape(shape)))

    def _binary(self, expression: Expression) -> Code:
        left, right = self._operands(expression.operands)
        if expression.operation == "quotient":
            return code.binary(left, "/", right)
        if any(operand.is_scalar for operand in expression.operands):
            return code.binary(left, "*", right)
        if expression.operation == "product":
            return _scalar_if_needed(code.binary(left, "@", right), expression)
        return code.call("xp.kron" if expression.operation == "kron" else "xp.multiply", left, right)

    def _sized_function(self, expression: Expression) -> Code:
        """Write a power of an index, which `xp` computes itself, or a null space of a stated width."""
        matrix = self.matrix(expression.operands[0])
        if expression.name == "null":
            basis = code.call("_function", "xp", code.string("null"), matrix)
            return code.call("_with_width", basis, self._names.size(expression.shape[1]))
        exponent = self._names.size(expression.operands[1].indices[0])
        return _scalar_if_needed(code.call("_power", "xp", matrix, exponent), expression)

    def _unary(self, expression: Expression) -> Code:
        (operand,) = self._operands(expression.operands)
        of_scalar = expression.operands[0].is_scalar
        match expression.operation:
            case "function":
                return code.call("_function", "xp", code.string(expression.name), operand)
            case "negate":
                return code.negate(operand)
            case "power":
                return code.power(operand, int(expression.number))
            case "transpose":
                return operand if of_scalar else code.suffixed(operand, ".T")
            case "he":
                return code.binary("2", "*", operand) if of_scalar else code.call("_he", operand)
            case "trace":
                return operand if of_scalar else code.call("xp.trace", operand)
            case "inverse":
                return code.binary("1", "/", operand) if of_scalar else code.call("xp.linalg.inv", operand)
        raise AssertionError(f"{expression.operation} belongs to a complex spec, which is written in its real form")

    def _operands(self, operands: Sequence[Expression]) -> list[Code]:
        """Write the operands of one operation, with as many literals turned into `_ratio` as rule 2 needs."""
        numbers = [self._literal(operand) for operand in operands]
        is_only_literal = len(operands) > 1 and sum(number is not None for number in numbers) == 1
        return [
            self.value(operand) if number is None or is_only_literal else _ratio(number)
            for operand, number in zip(operands, numbers, strict=True)
        ]

    def _literal(self, expression: Expression) -> Fraction | None:
        """Return the value of an expression that may be written as a Python literal, and None for any other."""
        if not expression.is_scalar:
            return None
        if expression.operation == "let" and expression.name not in self._given:
            return self._literal(expression.operands[0])
        if expression.operation == "number":
            return expression.number
        return _SCALAR_CONSTANTS.get(expression.operation)

    def _slice(self, expression: Expression) -> Code:
        (operand,) = expression.operands
        spans = []
        for start, size, whole in zip(expression.indices, expression.shape, operand.shape, strict=True):
            first, end = (code.flat(self._names.size(place)) for place in (start, start + size))
            if expression.is_scalar:
                spans.append(first)
            else:
                spans.append(":" if size == whole else f"{first} : {end}")
        return code.suffixed(self.matrix(operand), f"[{', '.join(spans)}]")

    def _block(self, grid: list[tuple[Expression, ...]]) -> Code:
        rows = code.sequence(code.sequence("..." if x.is_mirror else self.matrix(x) for x in row) for row in grid)
        is_mirrored = any(entry.is_mirror for row in grid for entry in row)
        return code.call("_mirrored", "xp", rows) if is_mirrored else code.call("xp.block", rows)


def _scalar_if_needed(matrix: Code, expression: Expression) -> Code:
    """Turn a 1 by 1 matrix into a scalar. Every arithmetic has a trace."""
    return code.call("xp.trace", matrix) if expression.is_scalar else matrix


def _number(number: Fraction) -> Code:
    return code.number(number) if float(number) == number else _ratio(number)


def _ratio(number: Fraction) -> Code:
    return code.call("_ratio", "xp", code.integer(number.numerator), code.integer(number.denominator))
