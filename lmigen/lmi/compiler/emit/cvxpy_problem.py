"""Code that builds the cvxpy problem, block by block.

cvxpy can reuse its work for new data only if no parameter multiplies another (its DPP rules). So each function of the
data is computed in numpy and is a parameter of its own, and L V R' with data on both sides is kron(L, R) vec(V).
"""

import re
from dataclasses import dataclass

from lmigen.lmi.compiler.lower.conditions import Condition, Lowered, scale_free
from lmigen.lmi.compiler.lower.merge import Multiple, Product, merge
from lmigen.lmi.compiler.parse.tree import Declared, Loops, Size
from lmigen.lmi.compiler.prove import algebra
from lmigen.lmi.compiler.prove.algebra import IDENTITY, Polynomial
from lmigen.lmi.compiler.prove.blocks import Index
from lmigen.lmi.sdp.problem.module import ORDERINGS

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
    spec = lowered.checked.core
    writer, normalised = _ProblemWriter(lowered, names), scale_free(lowered)
    statements = [line for each in lowered.conditions for line in writer.constraint(each, each.name in normalised)]
    cost = code.call("cp.sum", writer.block(lowered.objective, (1, 1))) if lowered.objective.polynomials else "0"
    objective = code.call("cp.Maximize" if spec.sense == "maximize" else "cp.Minimize", cost)
    used = lowered.objective.variables.union(*(each.variables for each in lowered.conditions))
    variables = [writer.variable(entry) for name, entry in spec.declared.items() if name in used]
    parameters = (code.entries(key, value, names.clauses(loops)) for (value, loops), key in writer.parameters.items())
    result = code.labelled("return ", code.call("cp.Problem", objective, "constraints"))
    return CvxpyCode(
        coefficients=[
            *names.unpack(writer.polynomials.used),
            code.labelled("return ", code.sequence(parameters, "{}")),
        ],
        problem=[*variables, "constraints: list[Any] = []", *statements, "", result],
        has_parameters=bool(writer.parameters),
    )


class _ProblemWriter:
    def __init__(self, lowered: Lowered, names: Names) -> None:
        self._declared, self._names = lowered.checked.core.declared, names
        self.polynomials = PolynomialWriter(names)
        self.parameters: dict[tuple[Code, Loops], str] = {}
        self._loops: Loops = ()  # around what is being written

    def variable(self, declared: Declared) -> Code:
        name = self._names.key(declared.name, [loop.symbol for loop in declared.loops])
        shape, size = self._names.shape(declared.shape), self._names.size(declared.shape[0])
        variable = {
            "scalar": code.call("cp.Variable", name=name),
            "matrix": code.call("cp.Variable", shape, name=name),
            "symmetric": code.call("cp.Variable", shape, name=name, symmetric="True"),
            "diagonal": code.call("cp.diag", code.call("cp.Variable", size, name=name)),
            "skew": code.call("_triangular", "cp", name, size, skew="True"),
            "lower": code.call("_triangular", "cp", name, size, skew="False"),
        }[declared.kind]
        members = code.nested(variable, self._names.clauses(declared.loops))
        return code.labelled(f"{self._names[declared.name]} = ", members)

    def constraint(self, condition: Condition, normalised: bool) -> list[Code]:
        indices = dict.fromkeys(index for part in condition.parts.values() for index in part)
        is_ordering = condition.relation in ORDERINGS
        blocks = code.mapping(
            (str((i, j)), self.block(condition, (i, j))) for i, j in indices if i >= j or not is_ordering
        )
        rows, columns = (block_sizes(side, self._names) for side in (condition.rows, condition.columns))
        comments = [f"# {condition.name}"]
        margin = "0.0" if condition.relation.endswith("=") else "1.0" if normalised else "margin"
        if margin == "1.0":
            comments.append("# Any multiple of a solution is one too, so a margin of one loses nothing.")
        if is_ordering:
            stated = code.call("_inequality", "cp", rows, blocks, margin=margin)
        else:
            relation = ("==", "0") if condition.relation == "==" else (">=", margin)
            stated = code.binary(code.call("_joined", "cp", rows, columns, blocks), *relation)
        statement = code.call("constraints.append", stated)
        return ["", *comments, *code.looped([statement], self._names.clauses(condition.loops))]

    def block(self, condition: Condition, index: Index) -> Code:
        rows, columns, parts = condition.rows[index[0]], condition.columns[index[1]], []
        for loops, entries in condition.parts.items():
            affine = merge({(1, 1): entries.get(index, algebra.ZERO)}, symmetric=False)
            clauses, self._loops = self._names.clauses(loops), condition.loops + loops
            terms = [self._coefficient(constant, rows, columns) for constant in affine.constant.values()]
            linear: list[Product | Multiple] = [*affine.products, *affine.multiples]
            for term in linear:
                operator, variable = self._operator(term, rows, columns), self._variable(term)
                if operator is None:
                    terms.append(self._plain(term, rows, columns))
                elif loops and not any(each.has(loop.symbol) for each in term.variable.indices for loop in loops):
                    # One parameter for the whole sum: each is as large as the block times the variable.
                    height, width = self._declared[term.variable.name].shape
                    start = self.polynomials.matrix(algebra.ZERO, (rows * columns).expand(), (height * width).expand())
                    self._loops, total = condition.loops, code.call("sum", code.comprehension(operator, clauses), start)
                    parts.append(self._mapped(total, variable, rows, columns))
                    self._loops += loops
                else:
                    terms.append(self._mapped(operator, variable, rows, columns))
            if terms and loops:
                summands = code.comprehension(code.add(terms), clauses)
                terms = [code.call("sum", summands, self.polynomials.matrix(algebra.ZERO, rows, columns))]
            parts += terms
        return code.add(parts)

    def _parameter(self, value: Code) -> Code:
        """The parameter that holds the value. It is named after its formula, where that is short, and its member."""
        formula = code.flat(value)
        words = set(re.findall(r"\w+", formula))
        used = [k for k, loop in enumerate(self._loops) if self._names[loop.symbol.name] in words]
        loops = self._loops[: max(used, default=-1) + 1]
        is_short = len(formula) <= _LONGEST_KEY and '"' not in formula
        name = formula if is_short else f"coefficient {len(self.parameters) + 1}"
        at = ", ".join(f"{index} = {{{index}}}" for index in (self._names[loop.symbol.name] for loop in loops))
        key = "f" + code.string(f"{name} at {at}") if loops else code.string(name)
        return f"given[{self.parameters.setdefault((value, loops), key)}]"

    def _coefficient(self, polynomial: Polynomial, rows: Size, columns: Size) -> Code:
        value = self.polynomials.matrix(polynomial, rows, columns)
        return value if polynomial.is_Rational else self._parameter(value)

    def _variable(self, term: Product | Multiple) -> Code:
        return self._names.member(*term.variable) + ".T" * (isinstance(term, Product) and term.transposed)

    def _shape(self, term: Product | Multiple) -> tuple[Size, ...]:
        return self._declared[term.variable.name].shape[:: -1 if isinstance(term, Product) and term.transposed else 1]

    def _operator(self, term: Product | Multiple, rows: Size, columns: Size) -> Code | None:
        """The term's map of the variable's entries, if there are data on both sides of the variable."""
        matrix, (height, width) = self.polynomials.matrix, self._shape(term)
        if isinstance(term, Multiple):
            if term.weight == IDENTITY:
                return None
            return code.call("np.outer", matrix(term.matrix[1, 1], rows, columns), matrix(term.weight, height, width))
        if term.left[1].is_commutative or term.right[1].is_commutative:
            return None
        return code.call("np.kron", matrix(term.left[1], rows, height), matrix(term.right[1], columns, width))

    def _plain(self, term: Product | Multiple, rows: Size, columns: Size) -> Code:
        variable, (height, width) = self._variable(term), self._shape(term)
        if isinstance(term, Multiple):
            scalar = (
                variable if self._declared[term.variable.name].kind == "scalar" else code.call("cp.trace", variable)
            )
            return code.binary(scalar, "*", self._coefficient(term.matrix[1, 1], rows, columns))
        left, right = term.left[1], term.right[1]
        if left.is_commutative and right.is_commutative:
            factor = algebra.multiply(left, right)
            if factor.is_Rational:
                return self.polynomials.scaled(factor, [variable])
            return code.binary(self._parameter(self.polynomials.scalar(factor)), "*", variable)
        if right.is_commutative:
            return code.binary(self._coefficient(algebra.multiply(left, right), rows, height), "@", variable)
        after = algebra.multiply(left, algebra.transpose(right))
        return code.binary(variable, "@", self._coefficient(after, width, columns))

    def _mapped(self, operator: Code, variable: Code, rows: Size, columns: Size) -> Code:
        return code.call("_apply", self._parameter(operator), variable, self._names.shape((rows, columns)))
