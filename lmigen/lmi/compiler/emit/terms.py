"""Emit the bodies of `terms` and `derivative`: the problem in the factored form that the structured solver uses.

An inequality is C + Σ He(L V R') + Σ ⟨W, V⟩ M, where V runs over the variables and He(X) = X + X'. An equality has
L V R' in place of He(L V R').
"""

from collections.abc import Mapping, Sequence

from lmigen.lmi.compiler.lower.conditions import Condition
from lmigen.lmi.compiler.lower.merge import Product, Variable, merge
from lmigen.lmi.compiler.parse.tree import Size, Spec
from lmigen.lmi.compiler.prove import algebra
from lmigen.lmi.compiler.prove.algebra import ZERO, Polynomial
from lmigen.lmi.compiler.prove.blocks import Index
from lmigen.lmi.sdp.problem.module import ORDERINGS

from . import code
from .code import Code
from .names import Names
from .polynomials import PolynomialWriter


def block_sizes(sizes: Mapping[int, Size], names: Names) -> Code:
    """Write a dict from each block's number to its size."""
    return code.mapping((str(number), names.size(size)) for number, size in sizes.items())


def terms_body(spec: Spec, names: Names, objective: Condition, conditions: Sequence[Condition]) -> list[Code]:
    """Write the statements of a function from `data` to Terms."""
    writer = _TermWriter(spec, names)
    statements = [statement for condition in conditions for statement in writer.constraint(condition)]
    result = code.call("Terms", **writer.objective(objective), constraints="constraints")
    start = "constraints: list[Constraint] = []"
    return [*names.unpack(writer.polynomials.used), start, *statements, "", code.labelled("return ", result)]


def _unpacked(items: Code, clauses: code.Clauses) -> Code:
    """Write a list's items into another list, once for each turn of the loops."""
    if not clauses:
        return code.labelled("*", items)
    return code.each("_term", [*clauses, f"for _term in {code.flat(items)}"])


class _TermWriter:
    """Writes the objective and the constraints of one function."""

    def __init__(self, spec: Spec, names: Names) -> None:
        self._spec, self._names = spec, names
        self.polynomials = PolynomialWriter(names)

    def objective(self, objective: Condition) -> dict[str, Code]:
        """Write the arguments `offset` and `costs` of Terms."""
        offset, pairs = ZERO, []
        for loops, part in objective.parts.items():
            affine = merge(part, symmetric=False)
            offset += affine.constant.get((1, 1), ZERO)
            costs: dict[Variable, Polynomial] = {}
            for multiple in affine.multiples:
                cost = algebra.multiply(multiple.matrix[1, 1], multiple.weight)
                costs[multiple.variable] = costs.get(multiple.variable, ZERO) + cost
            pairs += [(loops, variable, self._weight(variable, cost)) for variable, cost in costs.items()]
        if any(loops or variable.indices for loops, variable, _ in pairs):  # then a variable may come more than once
            items = (
                code.each(code.sequence([self._names.key(*variable), cost], "()"), self._names.clauses(loops))
                for loops, variable, cost in pairs
            )
            total = code.call("_gathered", code.sequence(items))
        else:
            total = code.mapping((code.string(variable.name), cost) for _, variable, cost in pairs)
        return {"offset": code.as_float(self.polynomials.scalar(offset)), "costs": total}

    def constraint(self, condition: Condition) -> list[Code]:
        """Write the statements that append one Constraint, or one for each member of a family."""
        is_ordering, names = condition.relation in ORDERINGS, self._names
        affines = {loops: merge(part, symmetric=is_ordering) for loops, part in condition.parts.items()}
        products, multiples = [], []
        for loops, affine in affines.items():
            clauses = names.clauses(loops)
            for product in affine.products:
                arguments = (names.key(*product.variable), *self._factors(product, condition))
                if product.transposed:
                    multiples.append(_unpacked(code.call("_transposed", *arguments), clauses))
                else:
                    products.append(code.each(code.call("Product", *arguments), clauses))
            for multiple in affine.multiples:
                weight = self._weight(multiple.variable, multiple.weight)
                arguments = (names.key(*multiple.variable), weight, self._matrix(multiple.matrix, condition))
                multiples.append(code.each(code.call("Multiple", *arguments), clauses))
        constraint = code.call(
            "Constraint",
            name=names.key(condition.name, [loop.symbol for loop in condition.loops]),
            relation=code.string(condition.relation),
            constant=self._matrix(affines[()].constant, condition),
            products=code.sequence(products),
            multiples=code.sequence(multiples),
        )
        sides = {"rows": condition.rows} if is_ordering else {"rows": condition.rows, "columns": condition.columns}
        sizes = [code.labelled(f"{side} = ", block_sizes(parts, names)) for side, parts in sides.items()]
        return ["", *code.looped([*sizes, code.call("constraints.append", constraint)], names.clauses(condition.loops))]

    def _weight(self, variable: Variable, weight: Polynomial) -> Code:
        return self.polynomials.matrix(weight, *self._spec.declared[variable.name].shape)

    def _factors(self, product: Product, condition: Condition) -> list[Code]:
        """Write L and R, each as a column of blocks."""
        shape = self._spec.declared[product.variable.name].shape
        widths = shape[::-1] if product.transposed else shape
        sides = [
            ("rows", condition.rows, product.left),
            ("rows" if condition.relation in ORDERINGS else "columns", condition.columns, product.right),
        ]
        factors = []
        for (side, sizes, column), width in zip(sides, widths, strict=True):
            blocks = {str(i): self.polynomials.matrix(block, sizes[i], width) for i, block in column.items()}
            factors.append(code.call("_column", side, code.mapping(blocks.items())))
        return factors

    def _matrix(self, entries: Mapping[Index, Polynomial], condition: Condition) -> Code:
        is_ordering = condition.relation in ORDERINGS
        blocks = code.mapping(
            (str((i, j)), self.polynomials.matrix(entry, condition.rows[i], condition.columns[j]))
            for (i, j), entry in entries.items()
            if i >= j or not is_ordering
        )
        if is_ordering:
            return code.call("_symmetric", "rows", blocks)
        return code.call("_matrix", "rows", "columns", blocks)
