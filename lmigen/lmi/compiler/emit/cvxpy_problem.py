"""Emit the body of `build_problem`: the lowered problem in cvxpy, block by block.

cvxpy reuses its compilation for new data only under disciplined parametrised programming (DPP), where no parameter
may multiply another. So a datum is a parameter under its own name, and any product or function of data is computed in
numpy and is a parameter that is named by its formula. With data on both sides of a variable,

    vec(L V R') = kron(L, R) vec(V),

where vec stacks the rows, and kron(L, R) is one parameter.
"""

from dataclasses import dataclass
from typing import Any, NamedTuple

from lmigen.lmi.compiler.lower.conditions import Condition, Lowered, homogeneous_conditions
from lmigen.lmi.compiler.lower.merge import Multiple, Product, merge
from lmigen.lmi.compiler.parse.tree import Declared, Loops, Size, total
from lmigen.lmi.compiler.prove import algebra
from lmigen.lmi.compiler.prove.algebra import IDENTITY, ZERO, Named, Polynomial, Word
from lmigen.lmi.compiler.prove.blocks import Index
from lmigen.lmi.sdp.problem.module import ORDERINGS

from . import code
from .code import Code
from .names import Names
from .polynomials import PolynomialWriter

MAX_FORMULA_LENGTH = 60  # a parameter with a longer formula is named by the block that it stands in

_Term = Product | Multiple
_Shape = tuple[Size, Size]


@dataclass(frozen=True)
class CvxpyCode:
    """The bodies of `_parameter_values`, which is empty if there are no parameters, and of `build_problem`."""

    parameter_values: list[Code]
    problem: list[Code]


class _Coefficient(NamedTuple):
    """A function of the data: numpy code for its value, and its formula in the spec's notation."""

    value: Code
    formula: str


def cvxpy_code(lowered: Lowered, names: Names) -> CvxpyCode:
    """Write the cvxpy problem for a lowered problem."""
    spec = lowered.checked.core
    writer = _ProblemWriter(lowered, names)
    homogeneous = homogeneous_conditions(lowered)
    constraints = [line for each in lowered.conditions for line in writer.constraint(each, each.name in homogeneous)]
    sense = "cp.Maximize" if spec.sense == "maximize" else "cp.Minimize"
    problem = code.call("cp.Problem", code.call(sense, writer.objective(lowered.objective)), "constraints")
    used = lowered.objective.variables.union(*(each.variables for each in lowered.conditions))
    variables = [writer.variable(declared) for name, declared in spec.declared.items() if name in used]
    statements = [*variables, "constraints: list[Any] = []", *constraints, "", code.labelled("return ", problem)]
    parameters = writer.parameters
    return CvxpyCode(parameters.values_body(), [*parameters.bindings(), *statements])


class _Parameters:
    """The parameters of one problem. `loops` and `place` say where in the problem the next one stands."""

    def __init__(self, declared: dict[str, Declared], names: Names) -> None:
        self._declared, self._names = declared, names
        self.in_numpy = PolynomialWriter(names)
        self.in_cvxpy = PolynomialWriter(names)
        self.loops: Loops = ()
        self.place = ""
        self._keys: dict[tuple[Code, Loops], str] = {}
        self._labels = set(declared)

    def matrix(self, polynomial: Polynomial, rows: Size, columns: Size) -> Code:
        """Write a polynomial in the data as a cvxpy expression that is affine in the parameters."""
        if _is_affine_in_data(polynomial):
            return self.in_cvxpy.matrix(polynomial, rows, columns)
        return self.computed(self.coefficient(polynomial, rows, columns))

    def times(self, scalar: Any, factor: Code) -> Code:
        """Write a scalar function of the data times a cvxpy expression."""
        if _is_affine_in_data(scalar):
            return self.in_cvxpy.scaled(scalar, [factor])
        parameter = self.computed(_Coefficient(self.in_numpy.scalar(scalar), algebra.describe(scalar)))
        return code.binary(parameter, "*", factor)

    def coefficient(self, polynomial: Polynomial, rows: Size, columns: Size) -> _Coefficient:
        """Return numpy code for a polynomial, with its formula."""
        return _Coefficient(self.in_numpy.matrix(polynomial, rows, columns), algebra.describe(polynomial, f"I({rows})"))

    def computed(self, coefficient: _Coefficient) -> Code:
        """Write the parameter that holds a coefficient. In a loop there is one for each index that it depends on."""
        words = code.identifiers(coefficient.value)
        depths = [depth for depth, loop in enumerate(self.loops, 1) if self._names[loop.symbol.name] in words]
        loops = self.loops[: max(depths, default=0)]
        if (coefficient.value, loops) not in self._keys:
            self._keys[coefficient.value, loops] = self._new_key(coefficient.formula, loops)
        return f"given[{self._keys[coefficient.value, loops]}]"

    def _new_key(self, formula: str, loops: Loops) -> str:
        stem = formula if len(formula) <= MAX_FORMULA_LENGTH else self.place
        label, count = stem, 1
        while label in self._labels:
            count += 1
            label = f"{stem}, no. {count}"
        self._labels.add(label)
        if not loops:
            return code.string(label)
        indices = (self._names[loop.symbol.name] for loop in loops)
        return "f" + code.string(f"{label} at " + ", ".join(f"{index} = {{{index}}}" for index in indices))

    def _plain_data(self) -> list[str]:
        return [name for name, each in self._declared.items() if name in self.in_cvxpy.used and each.role != "dim"]

    def bindings(self) -> list[Code]:
        """Return the statements that give each datum's parameter the datum's own name."""
        pairs = [(self._names[name], f"given[{code.string(name)}]") for name in self._plain_data()]
        return code.assignments(pairs)

    def values_body(self) -> list[Code]:
        """Return the statements that compute every parameter's value from `data`, or none if there is no parameter."""
        plain = self._plain_data()
        entries = [code.labelled(f"{code.string(name)}: ", self._names[name]) for name in plain]
        entries += [code.entries(key, value, self._names.clauses(loops)) for (value, loops), key in self._keys.items()]
        if not entries:
            return []
        unpacking = self._names.unpack(self.in_numpy.used | set(plain))
        return [*unpacking, code.labelled("return ", code.sequence(entries, "{}"))]


def _is_affine_in_data(polynomial: Polynomial) -> bool:
    """Return whether each term is a number, times at most one datum that is no member of a family."""

    def is_plain(coefficient: Any, word: Word) -> bool:
        if not word:
            return bool(coefficient.is_Rational or coefficient.as_coeff_Mul()[1].is_Symbol)
        return bool(coefficient.is_Rational) and len(word) == 1 and isinstance(word[0], Named) and not word[0].indices

    return all(is_plain(*term) for term in algebra.terms(polynomial))


class _ProblemWriter:
    """Writes the variables, constraints and objective of one problem, and collects its parameters."""

    def __init__(self, lowered: Lowered, names: Names) -> None:
        self._declared, self._names = dict(lowered.checked.core.declared), names
        self.parameters = _Parameters(self._declared, names)

    def variable(self, declared: Declared) -> Code:
        """Write the statement that declares a variable, or a family of them as nested lists."""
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

    def objective(self, objective: Condition) -> Code:
        """Write the objective as a scalar expression."""
        affine = merge(objective.entries, symmetric=False)
        offset = affine.constant.get((1, 1), ZERO)
        if objective.sums or not offset.is_Rational or any(term.weight != IDENTITY for term in affine.multiples):
            return code.call("cp.sum", self._block(objective, (1, 1)))
        self.parameters.loops, self.parameters.place = (), "coefficient in the objective"
        terms = [self.parameters.times(term.matrix[1, 1], self._scalar_variable(term)) for term in affine.multiples]
        if offset != 0 or not terms:
            terms.append(self.parameters.in_cvxpy.scalar(offset))
        return code.add(terms)

    def constraint(self, condition: Condition, is_homogeneous: bool) -> list[Code]:
        """Write the statements that append one constraint, or one for each member of a family."""
        comments = [f"# {condition.name}"]
        margin = None if condition.relation.endswith("=") else "margin"
        if margin and is_homogeneous:
            margin = "1.0"
            comments.append("# Any multiple of a solution is one too, so a margin of one loses nothing.")
        preparation, matrix = self._matrix(condition)
        if condition.relation not in ORDERINGS:
            relation = code.binary(matrix, "==" if condition.relation == "==" else ">=", margin or "0")
        elif margin is None:
            relation = code.binary(matrix, ">>", "0")
        else:
            size = "sum(rows)" if preparation else self._names.size(total(condition.rows.values()))
            identity = code.call("np.eye", size)
            relation = code.binary(matrix, ">>", identity if is_homogeneous else code.binary(margin, "*", identity))
        statements = [*preparation, code.call("constraints.append", relation)]
        return ["", *comments, *code.looped(statements, self._names.clauses(condition.loops))]

    def _matrix(self, condition: Condition) -> tuple[list[Code], Code]:
        """Return the statements that list a condition's blocks, and the expression of its whole matrix."""
        rows, columns = condition.rows, condition.columns
        if len(rows) == len(columns) == 1 and any(map(algebra.variables, condition.entries.values())):
            return [], self._block(condition, (min(rows), min(columns)))
        is_symmetric = condition.relation in ORDERINGS
        nonzero = {index for part in condition.parts.values() for index in part}

        def block_row(i: int) -> Code:
            indices = [(i, j) for j in columns if j <= i or not is_symmetric]
            return code.sequence(self._block(condition, index) if index in nonzero else "0" for index in indices)

        sides = {"rows": rows} if is_symmetric else {"rows": rows, "columns": columns}
        statements = [
            code.labelled(f"{side} = ", code.sequence(map(self._names.size, sizes.values())))
            for side, sizes in sides.items()
        ]
        statements.append(code.labelled("blocks = ", code.sequence(map(block_row, rows))))
        return statements, code.call("_symmetric_bmat" if is_symmetric else "_bmat", "cp", "blocks", *sides)

    def _block(self, condition: Condition, index: Index) -> Code:
        """Write one block, which is not zero."""
        shape = condition.rows[index[0]], condition.columns[index[1]]
        self.parameters.place = f"coefficient in block {index} of {condition.name}"
        parts = [(loops, entries[index]) for loops, entries in condition.parts.items() if index in entries]
        return code.add(term for loops, entry in parts for term in self._terms(entry, shape, condition.loops, loops))

    def _terms(self, entry: Polynomial, shape: _Shape, outer: Loops, loops: Loops) -> list[Code]:
        """Write the terms that add up to the sum of `entry` over `loops`, in a constraint that repeats over `outer`."""
        affine, parameters = merge({(1, 1): entry}, symmetric=False), self.parameters
        parameters.loops = outer + loops
        summands = [parameters.matrix(constant, *shape) for constant in affine.constant.values()]
        summed: list[tuple[_Term, _Coefficient]] = []
        linear: list[_Term] = [*affine.products, *affine.multiples]
        for term in linear:
            operator = self._operator(term, shape)
            if operator is None:
                summands.append(self._one_sided(term, shape))
            elif loops and not any(index.has(loop.symbol) for index in term.variable.indices for loop in loops):
                summed.append((term, operator))
            else:
                summands.append(self._applied(operator, term, shape))
        if summands and loops:
            summands = [self._sum(code.add(summands), loops, shape)]
        parameters.loops = outer
        for term, operator in summed:
            summands.append(self._applied(self._summed(term, operator, loops, shape), term, shape))
        return summands

    def _sum(self, summand: Code, loops: Loops, shape: _Shape) -> Code:
        summands = code.comprehension(summand, self._names.clauses(loops))
        return code.call("sum", summands, code.call("np.zeros", self._names.shape(shape)))

    def _summed(self, term: _Term, operator: _Coefficient, loops: Loops, shape: _Shape) -> _Coefficient:
        """Add up the operators of one variable in numpy: each is as large as the block times the variable."""
        height, width = self._variable_shape(term)
        value = self._sum(operator.value, loops, ((shape[0] * shape[1]).expand(), (height * width).expand()))
        return _Coefficient(value, f"sum({operator.formula} for {', '.join(map(str, loops))})")

    def _operator(self, term: _Term, shape: _Shape) -> _Coefficient | None:
        """Return the matrix that maps vec(V) to vec(term), or None if the term has data on at most one side of V."""
        coefficient, (height, width) = self.parameters.coefficient, self._variable_shape(term)
        if isinstance(term, Multiple):
            if term.weight == IDENTITY:
                return None
            function = "outer"
            left, right = coefficient(term.matrix[1, 1], *shape), coefficient(term.weight, height, width)
        elif term.left[1].is_commutative or term.right[1].is_commutative:
            return None
        else:
            function = "kron"
            left, right = coefficient(term.left[1], shape[0], height), coefficient(term.right[1], shape[1], width)
        value = code.call(f"np.{function}", left.value, right.value)
        return _Coefficient(value, f"{function}({left.formula}, {right.formula})")

    def _applied(self, operator: _Coefficient, term: _Term, shape: _Shape) -> Code:
        return code.call("_apply", self.parameters.computed(operator), self._variable(term), self._names.shape(shape))

    def _one_sided(self, term: _Term, shape: _Shape) -> Code:
        """Write a term that has data on at most one side of its variable."""
        parameters = self.parameters
        if isinstance(term, Multiple):
            return code.signed_product(self._scalar_variable(term), "*", parameters.matrix(term.matrix[1, 1], *shape))
        variable, (height, width) = self._variable(term), self._variable_shape(term)
        left, right = term.left[1], term.right[1]
        if left.is_commutative and right.is_commutative:
            return parameters.times(algebra.multiply(left, right), variable)
        if right.is_commutative:
            return code.binary(parameters.matrix(algebra.multiply(left, right), shape[0], height), "@", variable)
        after = algebra.multiply(left, algebra.transpose(right))
        return code.signed_product(variable, "@", parameters.matrix(after, width, shape[1]))

    def _variable(self, term: _Term) -> Code:
        member = self._names.member(*term.variable)
        return f"{member}.T" if _is_transposed(term) else member

    def _scalar_variable(self, term: Multiple) -> Code:
        """Write a scalar variable, or the trace of a matrix variable."""
        is_scalar = self._declared[term.variable.name].kind == "scalar"
        return self._variable(term) if is_scalar else code.call("cp.trace", self._variable(term))

    def _variable_shape(self, term: _Term) -> _Shape:
        height, width = self._declared[term.variable.name].shape
        return (width, height) if _is_transposed(term) else (height, width)


def _is_transposed(term: _Term) -> bool:
    return isinstance(term, Product) and term.transposed
