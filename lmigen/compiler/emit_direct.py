"""Code that evaluates expressions just as the spec writes them, with no expansion and no pass."""

from . import code
from .code import Code
from .names import Names
from .tree import Expression, Spec


class DirectWriter:
    """Writes the body of one function. Scalars are numbers there, and everything else is an array of `library`."""

    def __init__(self, spec: Spec, names: Names, library: str) -> None:
        self._spec, self._names, self._library = spec, names, library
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

    def definition(self, name: str) -> Code:
        """The value of a let or an output."""
        if name not in self._definitions:
            self._definitions[name] = self.value(self._spec.definitions[name])
        return self._names[name]

    def value(self, expression: Expression) -> Code:
        """The expression as a number or an array."""
        operation, is_scalar = expression.operation, expression.is_scalar
        if operation == "let":
            return self.definition(expression.name)
        if operation == "block":
            return self._narrowed(self._block(expression.grid), expression)
        operands = [self.value(operand) for operand in expression.operands]
        match operation:
            case "name":
                self._used.add(expression.name)
                name = self._names[expression.name]
                return (
                    name if self._spec.declared[expression.name].kind == "scalar" else self._narrowed(name, expression)
                )
            case "number":
                return code.number(expression.number)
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

    def _block(self, grid: list[tuple[Expression, ...]]) -> Code:
        rows = code.sequence(code.sequence("..." if x.is_mirror else self.matrix(x) for x in row) for row in grid)
        is_mirrored = any(entry.is_mirror for row in grid for entry in row)
        return code.call("_mirrored", self._library, rows) if is_mirrored else self._call("block", rows)

    def _narrowed(self, array: Code, expression: Expression) -> Code:
        return self._call("trace", array) if expression.is_scalar else array

    def _call(self, function: str, argument: Code) -> Code:
        return code.call(f"{self._library}.{function}", argument)
