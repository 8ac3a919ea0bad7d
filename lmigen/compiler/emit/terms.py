"""Code that builds the terms which the structured solver works on."""

from collections.abc import Mapping, Sequence

from ..lower.conditions import Condition
from ..lower.merge import Product, merge
from ..parse.tree import Size, Spec
from ..prove import algebra
from ..prove.algebra import ZERO, Polynomial
from ..prove.blocks import Index
from . import code
from .code import Code
from .names import Names
from .polynomials import PolynomialWriter


def block_sizes(sizes: Mapping[int, Size], names: Names) -> Code:
    """The size of each block by its number."""
    return code.mapping((str(number), names.size(size)) for number, size in sizes.items())


def terms_body(spec: Spec, names: Names, objective: Polynomial, conditions: Sequence[Condition]) -> list[Code]:
    """The statements of a function from `data` to Terms."""
    writer = _TermWriter(spec, names)
    statements = [statement for condition in conditions for statement in writer.constraint(condition)]
    result = code.call("Terms", **writer.objective(objective), constraints="constraints")
    start = "constraints: list[Constraint] = []"
    return [*names.unpack(writer.polynomials.used), start, *statements, "", code.labelled("return ", result)]


class _TermWriter:
    def __init__(self, spec: Spec, names: Names) -> None:
        self._spec, self._names = spec, names
        self.polynomials = PolynomialWriter(names)

    def objective(self, objective: Polynomial) -> dict[str, Code]:
        affine = merge({(1, 1): objective}, symmetric=False)
        costs: dict[str, Polynomial] = {}
        for multiple in affine.multiples:
            cost = algebra.multiply(multiple.matrix[1, 1], multiple.weight)
            costs[multiple.variable] = costs.get(multiple.variable, ZERO) + cost
        return {
            "offset": code.as_float(self.polynomials.scalar(affine.constant.get((1, 1), ZERO))),
            "costs": code.mapping((code.string(name), self._weight(name, cost)) for name, cost in costs.items()),
        }

    def constraint(self, condition: Condition) -> list[Code]:
        is_equality = condition.relation == "=="
        affine = merge(condition.entries, symmetric=not is_equality)
        products, multiples = [], []
        for product in affine.products:
            arguments = (code.string(product.variable), *self._factors(product, condition))
            if product.transposed:
                multiples.append(code.call("*_transposed", *arguments))
            else:
                products.append(code.call("Product", *arguments))
        for multiple in affine.multiples:
            weight, matrix = self._weight(multiple.variable, multiple.weight), self._matrix(multiple.matrix, condition)
            multiples.append(code.call("Multiple", code.string(multiple.variable), weight, matrix))
        constraint = code.call(
            "Constraint",
            name=code.string(condition.name),
            relation=code.string(condition.relation),
            constant=self._matrix(affine.constant, condition),
            products=code.sequence(products),
            multiples=code.sequence(multiples),
        )
        sides = {"rows": condition.rows, "columns": condition.columns} if is_equality else {"rows": condition.rows}
        sizes = [code.labelled(f"{side} = ", block_sizes(parts, self._names)) for side, parts in sides.items()]
        return ["", *sizes, code.call("constraints.append", constraint)]

    def _weight(self, variable: str, weight: Polynomial) -> Code:
        return self.polynomials.matrix(weight, *self._spec.declared[variable].shape)

    def _factors(self, product: Product, condition: Condition) -> list[Code]:
        widths = self._spec.declared[product.variable].shape[:: -1 if product.transposed else 1]
        sides = [
            ("rows", condition.rows, product.left),
            ("columns" if condition.relation == "==" else "rows", condition.columns, product.right),
        ]
        factors = []
        for (side, sizes, column), width in zip(sides, widths, strict=True):
            blocks = {str(i): self.polynomials.matrix(block, sizes[i], width) for i, block in column.items()}
            factors.append(code.call("_column", side, code.mapping(blocks.items())))
        return factors

    def _matrix(self, entries: Mapping[Index, Polynomial], condition: Condition) -> Code:
        is_equality = condition.relation == "=="
        blocks = code.mapping(
            (str((i, j)), self.polynomials.matrix(entry, condition.rows[i], condition.columns[j]))
            for (i, j), entry in entries.items()
            if is_equality or i >= j
        )
        return (
            code.call("_matrix", "rows", "columns", blocks) if is_equality else code.call("_symmetric", "rows", blocks)
        )
