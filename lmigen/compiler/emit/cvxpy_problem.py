"""Code that builds the cvxpy problem, block by block.

cvxpy can reuse its work for new data only if no parameter multiplies another (its DPP rules). So each function of the
data is computed in numpy and is a parameter of its own, and L V R' with data on both sides is kron(L, R) vec(V).
"""

from dataclasses import dataclass

from ..lower.conditions import Condition, Lowered, scale_free
from ..lower.merge import Multiple, Product, merge
from ..parse.tree import ONE, Declared, Size
from ..prove import algebra
from ..prove.algebra import IDENTITY, Polynomial
from . import code
from .code import Code
from .names import Names
from .polynomials import PolynomialWriter
from .terms import block_sizes

_LONGEST_KEY = 48


@dataclass(frozen=True)
class CvxpyCode:
    """The statements that compute the parameters from `data`, and those that build the problem from `given`."""

    coefficients: list[Code]
    problem: list[Code]
    has_parameters: bool


def cvxpy_code(lowered: Lowered, names: Names) -> CvxpyCode:
    """The code for a lowered problem."""
    writer, normalised = _ProblemWriter(lowered, names), scale_free(lowered)
    statements = [line for each in lowered.conditions for line in writer.constraint(each, each.name in normalised)]
    cost = code.call("cp.sum", writer.block(lowered.objective, ONE, ONE)) if lowered.objective != 0 else "0"
    objective = code.call("cp.Maximize" if lowered.spec.sense == "maximize" else "cp.Minimize", cost)
    used = algebra.variables(lowered.objective).union(*(each.variables for each in lowered.conditions))
    variables = [writer.variable(entry) for name, entry in lowered.spec.declared.items() if name in used]
    result = code.labelled("return ", code.call("cp.Problem", objective, "constraints"))
    return CvxpyCode(
        coefficients=[
            *names.unpack(writer.polynomials.used),
            code.labelled("return ", code.mapping((key, value) for value, key in writer.parameters.items())),
        ],
        problem=[*variables, "constraints: list[Any] = []", *statements, "", result],
        has_parameters=bool(writer.parameters),
    )


class _ProblemWriter:
    def __init__(self, lowered: Lowered, names: Names) -> None:
        self._declared, self._names = lowered.spec.declared, names
        self.polynomials = PolynomialWriter(names)
        self.parameters: dict[Code, str] = {}

    def variable(self, declared: Declared) -> Code:
        name, shape = code.string(declared.name), self._names.shape(declared.shape)
        variable = {
            "scalar": code.call("cp.Variable", name=name),
            "matrix": code.call("cp.Variable", shape, name=name),
            "symmetric": code.call("cp.Variable", shape, name=name, symmetric="True"),
            "diagonal": code.call("cp.diag", code.call("cp.Variable", self._names.size(declared.shape[0]), name=name)),
        }[declared.kind]
        return code.labelled(f"{self._names[declared.name]} = ", variable)

    def constraint(self, condition: Condition, normalised: bool) -> list[Code]:
        blocks = code.mapping(
            (str((i, j)), self.block(entry, condition.rows[i], condition.columns[j]))
            for (i, j), entry in condition.entries.items()
            if condition.relation == "==" or i >= j
        )
        rows, columns = (block_sizes(side, self._names) for side in (condition.rows, condition.columns))
        statements: list[Code] = ["", f"# {condition.name}"]
        if condition.relation == "==":
            return [*statements, code.call("constraints.append", code.call("_equality", "cp", rows, columns, blocks))]
        margin = "0.0" if condition.relation == ">=" else "1.0" if normalised else "margin"
        if margin == "1.0":
            statements.append("# Any multiple of a solution is one too, so a margin of one loses nothing.")
        inequality = code.call("_inequality", "cp", rows, blocks, margin=margin)
        return [*statements, code.call("constraints.append", inequality)]

    def block(self, entry: Polynomial, rows: Size, columns: Size) -> Code:
        affine = merge({(1, 1): entry}, symmetric=False)
        return code.add(
            [
                *(self._coefficient(constant, rows, columns) for constant in affine.constant.values()),
                *(self._product(product, rows, columns) for product in affine.products),
                *(self._multiple(multiple, rows, columns) for multiple in affine.multiples),
            ]
        )

    def _parameter(self, value: Code) -> Code:
        """The parameter that holds the value. It is named after its formula, where that is short."""
        formula = code.flat(value)
        name = formula if len(formula) <= _LONGEST_KEY else f"coefficient {len(self.parameters) + 1}"
        return f"given[{self.parameters.setdefault(value, code.string(name))}]"

    def _coefficient(self, polynomial: Polynomial, rows: Size, columns: Size) -> Code:
        value = self.polynomials.matrix(polynomial, rows, columns)
        return value if polynomial.is_Rational else self._parameter(value)

    def _product(self, product: Product, rows: Size, columns: Size) -> Code:
        variable = self._names[product.variable] + ".T" * product.transposed
        height, width = self._declared[product.variable].shape[:: -1 if product.transposed else 1]
        left, right = product.left[1], product.right[1]
        if left.is_commutative and right.is_commutative:
            scalar = algebra.multiply(left, right)
            if scalar.is_Rational:
                return self.polynomials.scaled(scalar, [variable])
            return code.binary(self._parameter(self.polynomials.scalar(scalar)), "*", variable)
        if right.is_commutative:
            return code.binary(self._coefficient(algebra.multiply(left, right), rows, height), "@", variable)
        if left.is_commutative:
            after = algebra.multiply(left, algebra.transpose(right))
            return code.binary(variable, "@", self._coefficient(after, width, columns))
        factors = self.polynomials.matrix(left, rows, height), self.polynomials.matrix(right, columns, width)
        return self._mapped(code.call("np.kron", *factors), variable, rows, columns)

    def _multiple(self, multiple: Multiple, rows: Size, columns: Size) -> Code:
        declared, variable = self._declared[multiple.variable], self._names[multiple.variable]
        if multiple.weight == IDENTITY:
            scalar = variable if declared.kind == "scalar" else code.call("cp.trace", variable)
            return code.binary(scalar, "*", self._coefficient(multiple.matrix[1, 1], rows, columns))
        matrix = self.polynomials.matrix(multiple.matrix[1, 1], rows, columns)
        weight = self.polynomials.matrix(multiple.weight, *declared.shape)
        return self._mapped(code.call("np.outer", matrix, weight), variable, rows, columns)

    def _mapped(self, operator: Code, variable: Code, rows: Size, columns: Size) -> Code:
        return code.call("_apply", self._parameter(operator), variable, self._names.shape((rows, columns)))
