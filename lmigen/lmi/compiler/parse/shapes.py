"""Building typed expressions from syntax trees, with shape inference: names, arithmetic and block matrices.

A *bare* I or 0 is one that is written without a size. It gets unknown sizes, which `unify` solves from its context.
"""

from collections.abc import Collection, Mapping
from dataclasses import replace
from fractions import Fraction
from functools import partial, reduce

from lmigen.base.errors import suggestion
from lmigen.lmi.compiler import limits

from . import constants, repeated
from .foreign import advice_on_name
from .shape_errors import BlockIndex, ShapeErrors
from .sources import Span
from .syntax import Node
from .tree import ONE, Declared, Expression, Operation, Partition
from .unify import Unifier

SCALAR = (ONE,)
TRANSPOSE_LETTERS = ("T", "H")


class ArithmeticBuilder:
    """Builds the expressions of one statement. `forms.Builder` adds members, sums over an index, slices and calls.

    A definition is an Expression, or the syntax tree of a let whose sizes are inferred anew at each use.
    """

    def __init__(self, statement: str, declared: Mapping[str, Declared], definitions: Mapping[str, Expression | Node]):
        self._declared = declared
        self._definitions = definitions
        self._sizes = Unifier()
        self._errors = ShapeErrors(statement, self._sizes)
        self._bare_constants: list[Expression] = []
        self._zeros_among_scalars: list[Expression] = []  # those in matrices whose other blocks are all scalars
        self._depth = 0
        self.node_count = 0

    def build(self, node: Node) -> Expression:
        """Build an expression. Some of its sizes may be unknown until `finalise`."""
        self._depth += 1
        self.node_count += 1
        if self._depth > limits.MAX_DEPTH or self.node_count > limits.MAX_OPERATIONS:
            raise self._errors.too_large(node.where)
        expression = self._dispatch(node)
        self._depth -= 1
        return expression

    def add(self, terms: list[Expression], where: Span, verb: str = "add") -> Expression:
        """Return the sum of terms of one shape, in the finest of their partitions."""
        if len(terms) > limits.MAX_OPERANDS:
            raise self._errors.too_large(where)
        rows, columns = self.require_same_shape(terms, verb)
        return self._make("sum", rows, columns, where, *terms)

    def require_same_shape(self, operands: list[Expression], verb: str) -> tuple[Partition, Partition]:
        """Unify the operands' shapes, and return their finest partitions. The error says "cannot `verb`"."""
        rows, columns = operands[0].rows, operands[0].columns
        for operand in operands[1:]:
            make_error = partial(self._errors.different_shapes, verb, operands[0], operand)
            self._sizes.equate(rows, operand.rows, make_error)
            self._sizes.equate(columns, operand.columns, make_error)
            rows, columns = max(rows, operand.rows, key=len), max(columns, operand.columns, key=len)
        return rows, columns

    def negate(self, operand: Expression, where: Span) -> Expression:
        return self._make("negate", operand.rows, operand.columns, where, operand)

    def require_square(self, operand: Expression, reason: str) -> None:
        self._sizes.equate(operand.rows, operand.columns, partial(self._errors.wrong_shape, operand, reason))

    def require_scalar(self, operand: Expression, reason: str) -> None:
        for side in (operand.rows, operand.columns):
            self._sizes.equate(side, SCALAR, partial(self._errors.wrong_shape, operand, reason))

    def unsized_constant(self) -> Expression | None:
        """Return the first bare I or 0 whose size the statement does not determine, if there is one."""
        self._sizes.solve_deferred()
        return next((bare for bare in self._bare_constants if any(map(self._sizes.unknowns, bare.shape))), None)

    def finalise(self, expression: Expression) -> Expression:
        """Return the expression with every size solved, or raise an InputError if one is undetermined."""
        self._default_zeros_to_scalars()
        bare = self.unsized_constant()
        if bare:
            written = "I(n)" if bare.operation == "identity" else "zeros(rows, columns)"
            raise self._errors.at(bare.where, f"nothing gives the size of this {bare.where.text}. Write {written}.")
        return self._with_solved_sizes(expression, {}) if self._bare_constants else expression

    def _default_zeros_to_scalars(self) -> None:
        """Make each zero in a matrix such as [0, 1; 0, 0] a scalar, unless the statement gives it another size."""
        self._sizes.solve_deferred()
        for zero in self._zeros_among_scalars:
            for size in zero.shape:
                if self._sizes.resolve(size).is_Dummy:
                    self._sizes.equate(
                        (size,), SCALAR, partial(self._errors.wrong_shape, zero, "it stands among scalars.")
                    )

    def _with_solved_sizes(self, expression: Expression, done: dict[Expression, Expression]) -> Expression:
        if expression.operation != "let" and expression not in done:
            done[expression] = replace(
                expression,
                rows=tuple(map(self._sizes.resolve, expression.rows)),
                columns=tuple(map(self._sizes.resolve, expression.columns)),
                operands=tuple(self._with_solved_sizes(operand, done) for operand in expression.operands),
            )
        return done.get(expression, expression)

    def _dispatch(self, node: Node) -> Expression:
        match node.kind:
            case "NAME":
                return self._name(node)
            case "NUMBER":
                return self._number(node) if constants.literal(node) else self._bare("zero", node.where)
            case "signed":
                operand = self.build(node.parts[1])
                return self.negate(operand, node.where) if node.parts[0].text == "-" else operand
            case "sum":
                return self._sum(node)
            case "product":
                return self._product(node)
            case "transpose":
                return self._transpose(self.build(node.parts[0]), node.where)
            case "power":
                return self._power(node)
            case "repeated":
                raise self._errors.at(node.where, repeated.ALONE_ADVICE)
        return self._block_matrix(node)

    def _make(
        self,
        operation: Operation,
        rows: Partition,
        columns: Partition,
        where: Span,
        *operands: Expression,
        power: int = 0,
    ) -> Expression:
        """Create a node, fold it if it is constant, and enforce the limits on depth and size."""
        expression = constants.fold(Expression(operation, rows, columns, where, operands, number=Fraction(power)))
        if expression.depth > 2 * limits.MAX_DEPTH or expression.operations > limits.MAX_OPERATIONS:
            raise self._errors.too_large(where)
        return expression

    def _name(self, node: Node) -> Expression:
        name = node.text
        if name in self._declared:
            rows, columns = self._declared[name].shape
            return Expression("name", (rows,), (columns,), node.where, name=name)
        definition = self._definitions.get(name)
        if isinstance(definition, Node):
            return self.build(definition)
        if definition:
            return Expression("let", definition.rows, definition.columns, node.where, (definition,), name)
        if name == "I":
            return self._bare("identity", node.where)
        known = [*self._declared, *self._definitions]
        advice = advice_on_name(name, known) or suggestion(name, known) or " Declare it above, with data, var or let."
        raise self._errors.at(node.where, f"{name} is not declared.{advice}")

    def _number(self, node: Node) -> Expression:
        return Expression("number", SCALAR, SCALAR, node.where, number=constants.literal(node))

    def _factor(self, node: Node) -> Expression:
        """Build a factor or an exponent, where 0 is the number and not a bare zero matrix."""
        return self._number(node) if node.kind == "NUMBER" else self.build(node)

    def _bare(self, operation: Operation, where: Span) -> Expression:
        """Create an identity or a zero matrix of unknown size."""
        rows = (self._sizes.unknown(),)
        columns = rows if operation == "identity" else (self._sizes.unknown(),)
        self._bare_constants.append(Expression(operation, rows, columns, where))
        return self._bare_constants[-1]

    def is_scalar(self, operand: Expression) -> bool:
        return self._sizes.is_scalar(operand)

    def _sum(self, node: Node) -> Expression:
        terms = [self.build(node.parts[0])]
        for sign, part in zip(node.parts[1::2], node.parts[2::2], strict=True):
            term = self.build(part)
            terms.append(self.negate(term, part.extent) if sign.text == "-" else term)
        return self.add(terms, node.where)

    def _product(self, node: Node) -> Expression:
        left, *others = self._factors(node)
        for operator, part, right in zip(node.parts[1::2], node.parts[2::2], others, strict=True):
            where = node.where if part is node.parts[-1] else replace(node.where, end=part.extent.end)
            if operator.text == "*":
                left = self._multiply(left, right, where)
            elif operator.text == ".*":
                left = self._entrywise(left, right, where)
            else:
                self.require_scalar(right, f"only a scalar can divide. Multiply by inv({right.where.text}).")
                left = self._make("quotient", left.rows, left.columns, where, left, right)
        return left

    def _factors(self, product: Node) -> list[Expression]:
        """Build the factors of a product, with each (*) as the transpose of its partner."""
        nodes = product.parts[::2]
        if not any(map(repeated.is_placeholder, nodes)):
            return list(map(self._factor, nodes))
        signs, unsigned = zip(*map(repeated.split_sign, nodes), strict=True)  # -M*H*(*)' is the negative of M*H*M'
        built = {place: self._factor(node) for place, node in enumerate(unsigned) if not repeated.is_placeholder(node)}
        matrices = [place for place, factor in built.items() if not self.is_scalar(factor)]
        for hole, partner in repeated.partners(product, matrices).items():
            built[hole] = self._transpose(built[partner], nodes[hole].where)
        return [
            self.negate(built[place], node.where) if signs[place] < 0 else built[place]
            for place, node in enumerate(nodes)
        ]

    def _multiply(self, left: Expression, right: Expression, where: Span) -> Expression:
        for scalar, other in ((left, right), (right, left)):
            if self.is_scalar(scalar):
                return self._make("product", other.rows, other.columns, where, left, right)
        self._sizes.equate(left.columns, right.rows, partial(self._errors.cannot_multiply, left, right, where))
        return self._make("product", left.rows, right.columns, where, left, right)

    def _entrywise(self, left: Expression, right: Expression, where: Span) -> Expression:
        if self.is_scalar(left) or self.is_scalar(right):
            return self._multiply(left, right, where)
        return replace(self.add([left, right], where, "multiply, entry by entry,"), operation="entrywise")

    def _transpose(self, operand: Expression, where: Span) -> Expression:
        return self._make("transpose", operand.columns, operand.rows, where, operand)

    def _reject_transpose_as_exponent(self, power: Node) -> None:
        """Raise an InputError for A^T, A^H and A^-T, unless the letter is a let."""
        sign, letter = repeated.split_sign(power.parts[1])
        if letter.text in TRANSPOSE_LETTERS and letter.text not in self._definitions:
            base = power.parts[0].extent.text
            written = f"inv({base})'" if sign < 0 else f"{base}'"
            raise self._errors.at(power.where, f"an exponent is a number. Write a transpose as {written}")

    def _power(self, node: Node) -> Expression:
        self._reject_transpose_as_exponent(node)
        base, written = self._factor(node.parts[0]), node.parts[1]
        exponent = constants.value(self._factor(written))
        if exponent is None or exponent.denominator != 1 or abs(exponent) > limits.MAX_EXPONENT:
            message = f"write a whole number of size at most {limits.MAX_EXPONENT} as the exponent, an index or a dim."
            if exponent is not None and exponent.denominator == 2:
                message += f" A square root is {'sqrt' if self.is_scalar(base) else 'sqrtm'}(...)."
            raise self._errors.at(written.where, message)
        if self.is_scalar(base):
            return self._make("power", SCALAR, SCALAR, node.where, base, power=int(exponent))
        self.require_square(base, "only a square matrix has powers.")
        if exponent == 0:
            return Expression("identity", base.rows, base.rows, node.where)
        if exponent < 0:
            base = self._make("inverse", base.columns, base.rows, node.where, base)
        return reduce(partial(self._multiply, where=node.where), [base] * abs(int(exponent)))

    def _block_diagonal(self, blocks: list[Expression], where: Span) -> Expression:
        if len(blocks) > limits.MAX_BLOCKS:
            raise self._errors.too_large(where)
        rows, columns = zip(*(block.shape for block in blocks), strict=True)
        entries = [
            blocks[i] if i == j else Expression("zero", (height,), (width,), where)
            for i, height in enumerate(rows)
            for j, width in enumerate(columns)
        ]
        return self._make("block", rows, columns, where, *entries)

    def _block_matrix(self, node: Node) -> Expression:
        height, width = self._grid_shape(node)
        cells = {(i, j): cell for i, row in enumerate(node.parts) for j, cell in enumerate(row.parts)}
        blocks = self._blocks(cells, is_square=height == width)
        for i, j in cells:
            for axis, first in enumerate([(i, 0), (0, j)]):
                make_error = partial(self._errors.misaligned_block, blocks, (i, j), axis, self._has_own_size)
                self._sizes.equate((blocks[first].shape[axis],), (blocks[i, j].shape[axis],), make_error)
        self._note_zeros_among_scalars(blocks.values())
        rows = tuple(blocks[i, 0].shape[0] for i in range(height))
        columns = tuple(blocks[0, j].shape[1] for j in range(width))
        return self._make("block", rows, columns, node.where, *(blocks[index] for index in cells))

    def _grid_shape(self, node: Node) -> tuple[int, int]:
        """Return the numbers of block rows and block columns, after checking that all rows are equally long."""
        height, width = len(node.parts), len(node.parts[0].parts)
        if max(height, width) > limits.MAX_BLOCKS:
            raise self._errors.too_large(node.where)
        for number, row in enumerate(node.parts, 1):
            if len(row.parts) != width:
                message = f"row 1 has {width} blocks, but row {number} has {len(row.parts)}. Give each row as many."
                raise self._errors.at(row.where, message)
        return height, width

    def _blocks(self, cells: Mapping[BlockIndex, Node], *, is_square: bool) -> dict[BlockIndex, Expression]:
        """Build the written blocks, and then each * as the transpose of the block opposite."""
        blocks = {}
        for index, cell in cells.items():
            if cell.kind != "STAR":
                with self._errors.in_block(index):
                    blocks[index] = self.build(cell)
        for (i, j), cell in cells.items():
            if cell.kind == "STAR":
                if not is_square or cells[j, i].kind == "STAR":
                    message = f"the * in block ({i + 1}, {j + 1}) has no block to mirror. Write the block out."
                    raise self._errors.at(cell.where, message)
                blocks[i, j] = self._transpose(blocks[j, i], cell.where)
        return blocks

    def _note_zeros_among_scalars(self, blocks: Collection[Expression]) -> None:
        nonzero = [block for block in blocks if block.operation != "zero" and not block.is_mirror]
        if nonzero and all(map(self.is_scalar, nonzero)):
            self._zeros_among_scalars += [block for block in blocks if block.operation == "zero"]

    def _has_own_size(self, operand: Expression, axis: int) -> bool:
        """Return whether its height (axis 0) or width (axis 1) is written, and not that of a bare I or 0."""
        unknowns = [size for bare in self._bare_constants for size in bare.shape]
        return bool(operand.shape[axis].free_symbols.isdisjoint(unknowns))
