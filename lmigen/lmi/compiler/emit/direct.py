"""Code that evaluates expressions just as the spec writes them, with no expansion and no pass."""

from fractions import Fraction

from lmigen.lmi.compiler.parse.tree import Expression, Loop, Spec

from . import code
from .code import Code
from .names import Names


class DirectWriter:
    """Writes the body of one function. Scalars are numbers there, and everything else is an array of `xp`.

    The outputs in `given` are not computed: they are taken from the function's `values`.
    """

    def __init__(self, spec: Spec, names: Names, given: tuple[str, ...] = ()) -> None:
        self._spec, self._names, self._given = spec, names, given
        self._used: set[str] = set()
        self._definitions: dict[str, Code] = {}

    def body(self, result: Code) -> list[Code]:
        """The statements that compute what has been asked for, and return `result`."""
        definitions = [
            code.labelled(f"{self._names[name]} = ", self._definitions[name])
            for name in self._spec.definitions
            if name in self._definitions
        ]
        return [*self._names.unpack(self._used), *definitions, code.labelled("return ", result)]

    def matrix(self, expression: Expression) -> Code:
        """The expression as an array, even if it is a scalar."""
        if not expression.is_scalar:
            return self.value(expression)
        return code.binary(self.value(expression), "*", self._call("eye", "1"))

    def result(self, expression: Expression, value: Code) -> Code:
        """The value as a function returns it: with numpy, a scalar is a Python float."""
        return code.call("_scalar", "xp", value) if expression.is_scalar else value

    def definition(self, name: str) -> Code:
        """The value of a let or an output."""
        if name in self._given:
            self._used.add(name)
        elif name not in self._definitions:
            self._definitions[name] = self.value(self._spec.definitions[name])
        return self._names[name]

    def value(self, expression: Expression) -> Code:
        """The expression as a number or an array."""
        operation, is_scalar = expression.operation, expression.is_scalar
        if operation == "let" and not expression.indices:
            return self.definition(expression.name)
        if operation == "let" and expression.name in self._given:
            self._used.add(expression.name)
            return self._names.member(expression.name, expression.indices)
        if operation == "slice":
            return self._slice(expression)
        if operation == "block":
            return self._narrowed(self._block(expression.grid), expression)
        operands = [self.value(operand) for operand in expression.operands]
        # Python itself would round an operation on nothing but its own numbers.
        literals = [number for operand in expression.operands if (number := _literal(operand)) is not None]
        if literals and len(literals) == len(operands) and _literal(expression) is None:
            operands[0] = _ratio(literals[0])
        match operation:
            case "name" | "member":
                self._used.add(expression.name)
                declared, name = (
                    self._spec.declared[expression.name],
                    self._names.member(expression.name, expression.indices),
                )
                if declared.role == "dim":
                    return code.call("_ratio", "xp", name, "1")
                return name if declared.kind == "scalar" else self._narrowed(name, expression)
            case "let":
                return operands[0]
            case "index":
                return code.call("_ratio", "xp", self._names.size(expression.indices[0]), "1")
            case "total":
                terms = code.comprehension(operands[0], self._names.clauses((Loop(*expression.indices),)))
                return code.call(
                    "sum", terms, self._call("zeros", self._names.shape(() if is_scalar else expression.shape))
                )
            case "ones":
                return "1" if is_scalar else self._call("ones", self._names.shape(expression.shape))
            case "kron" | "entrywise" if any(operand.is_scalar for operand in expression.operands):
                return code.binary(operands[0], "*", operands[1])
            case "kron" | "entrywise":
                return code.call("xp.kron" if operation == "kron" else "xp.multiply", *operands)
            case "function":
                return code.call("_function", "xp", code.string(expression.name), operands[0])
            case "number":
                number = expression.number
                return code.number(number) if float(number) == number else _ratio(number)
            case "identity":
                return "1" if is_scalar else self._call("eye", self._names.size(expression.shape[0]))
            case "zero":
                return "0" if is_scalar else self._call("zeros", self._names.shape(expression.shape))
            case "sum":
                return code.add(operands)
            case "negate":
                return code.negate(operands[0])
            case "product":
                if any(operand.is_scalar for operand in expression.operands):
                    return code.binary(operands[0], "*", operands[1])
                return self._narrowed(code.binary(operands[0], "@", operands[1]), expression)
            case "quotient":
                return code.binary(operands[0], "/", operands[1])
            case "power":
                return code.power(operands[0], int(expression.number))
            case "transpose":
                return operands[0] if is_scalar else code.suffixed(operands[0], ".T")
            case "he":
                return code.binary("2", "*", operands[0]) if is_scalar else code.call("_he", operands[0])
            case "trace":
                return operands[0] if expression.operands[0].is_scalar else self._call("trace", operands[0])
            case "inverse":
                return code.binary("1", "/", operands[0]) if is_scalar else self._call("linalg.inv", operands[0])
        raise AssertionError(f"{operation} belongs to a complex spec, which is written in its real form")

    def _slice(self, expression: Expression) -> Code:
        (operand,), spans = expression.operands, []
        for start, size, whole in zip(expression.indices, expression.shape, operand.shape, strict=True):
            first, end = (code.flat(self._names.size(place)) for place in (start, start + size))
            spans.append(first if expression.is_scalar else ":" if size == whole else f"{first} : {end}")
        return code.suffixed(self.matrix(operand), f"[{', '.join(spans)}]")

    def _block(self, grid: list[tuple[Expression, ...]]) -> Code:
        rows = code.sequence(code.sequence("..." if x.is_mirror else self.matrix(x) for x in row) for row in grid)
        is_mirrored = any(entry.is_mirror for row in grid for entry in row)
        return code.call("_mirrored", "xp", rows) if is_mirrored else self._call("block", rows)

    def _narrowed(self, array: Code, expression: Expression) -> Code:
        return self._call("trace", array) if expression.is_scalar else array

    def _call(self, function: str, argument: Code) -> Code:
        return code.call(f"xp.{function}", argument)


def _literal(expression: Expression) -> Fraction | None:
    """The value of a number, or of a scalar I or 0."""
    if not expression.is_scalar:
        return None
    if expression.operation in ("let", "transpose", "trace"):
        return _literal(expression.operands[0])
    numbers = {"number": expression.number, "identity": Fraction(1), "ones": Fraction(1), "zero": Fraction(0)}
    return numbers.get(expression.operation)


def _ratio(number: Fraction) -> Code:
    return code.call("_ratio", "xp", code.integer(number.numerator), code.integer(number.denominator))
