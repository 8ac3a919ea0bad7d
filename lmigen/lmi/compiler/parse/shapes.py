"""Giving each expression of one statement its shape, and refusing those whose shapes do not agree."""

from collections.abc import Mapping
from dataclasses import replace
from fractions import Fraction
from functools import partial, reduce

from lmigen.base.errors import InputError, suggestion
from lmigen.lmi.compiler import limits

from . import constants
from .sources import Span
from .syntax import Node, enclosed
from .tree import ONE, Declared, Expression, Operation, Partition
from .unify import Unifier

SCALAR = (ONE,)


class Shaper:
    """Builds the arithmetic and the blocks of the statement called `owner`. `forms.Builder` adds all other forms.

    A definition is an Expression, or the syntax of a let that finds its sizes anew at each use.
    """

    def __init__(self, owner: str, declared: Mapping[str, Declared], definitions: Mapping[str, Expression | Node]):
        self._owner, self._declared, self._definitions = owner, declared, definitions
        self._place = owner
        self._sizes = Unifier()
        self._flexible: list[Expression] = []
        self._among_scalars: list[Expression] = []  # the bare zeros of matrices whose other blocks are scalars
        self._depth = self.built = 0

    def build(self, node: Node) -> Expression:
        """The expression, in which some sizes may be unknown until `settle`."""
        self._depth += 1
        self.built += 1
        if self._depth > limits.DEPTH or self.built > limits.OPERATIONS:
            raise self._too_large(node.where)
        expression = self._dispatch(node)
        self._depth -= 1
        return expression

    def add(self, terms: list[Expression], where: Span, verb: str = "add") -> Expression:
        """The sum of terms of one shape."""
        rows, columns = terms[0].rows, terms[0].columns
        if len(terms) > limits.OPERANDS:
            raise self._too_large(where)
        for term in terms[1:]:
            complaint = partial(self._unequal, verb, terms[0], term)
            self._sizes.equate(rows, term.rows, complaint)
            self._sizes.equate(columns, term.columns, complaint)
            rows, columns = max(rows, term.rows, key=len), max(columns, term.columns, key=len)
        return self._make("sum", rows, columns, where, *terms)

    def negate(self, operand: Expression, where: Span) -> Expression:
        return self._make("negate", operand.rows, operand.columns, where, operand)

    def require_square(self, operand: Expression, reason: str) -> None:
        self._sizes.equate(operand.rows, operand.columns, partial(self._misshapen, operand, reason))

    def require_scalar(self, operand: Expression, reason: str) -> None:
        for side in (operand.rows, operand.columns):
            self._sizes.equate(side, SCALAR, partial(self._misshapen, operand, reason))

    def unsized(self) -> Expression | None:
        """The first bare I or 0 whose size nothing in the statement gives."""
        self._sizes.finish()
        return next((bare for bare in self._flexible if any(map(self._sizes.unknowns, bare.shape))), None)

    def settle(self, expression: Expression) -> Expression:
        """The expression with every size known."""
        self._default_to_numbers()
        if bare := self.unsized():
            written = "I(n)" if bare.operation == "identity" else "zeros(rows, columns)"
            raise self._error(bare.where, f"nothing gives the size of this {bare.where.text}. Write {written}.")
        return self._settled(expression, {}) if self._flexible else expression

    def _default_to_numbers(self) -> None:
        """In a matrix such as [0, 1; 0, 0], a zero is a number unless the statement gives it another size."""
        self._sizes.finish()
        for zero in self._among_scalars:
            for size in zero.shape:
                if self._sizes.resolve(size).is_Dummy:
                    self._sizes.equate((size,), SCALAR, partial(self._misshapen, zero, "it stands among scalars."))

    def _settled(self, expression: Expression, done: dict[Expression, Expression]) -> Expression:
        if expression.operation != "let" and expression not in done:
            done[expression] = replace(
                expression,
                rows=tuple(map(self._sizes.resolve, expression.rows)),
                columns=tuple(map(self._sizes.resolve, expression.columns)),
                operands=tuple(self._settled(operand, done) for operand in expression.operands),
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
                terms = [self.build(node.parts[0])]
                for sign, part in zip(node.parts[1::2], node.parts[2::2], strict=True):
                    terms.append(self.negate(self.build(part), part.extent) if sign.text == "-" else self.build(part))
                return self.add(terms, node.where)
            case "product":
                return self._product(node)
            case "transpose":
                return self._transpose(self.build(node.parts[0]), node.where)
            case "power":
                return self._power(node)
        return self._block(node)

    def _make(
        self,
        operation: Operation,
        rows: Partition,
        columns: Partition,
        where: Span,
        *operands: Expression,
        power: int = 0,
    ) -> Expression:
        expression = constants.fold(Expression(operation, rows, columns, where, operands, number=Fraction(power)))
        if expression.depth > 2 * limits.DEPTH or expression.operations > limits.OPERATIONS:
            raise self._too_large(where)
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
        advice = suggestion(name, [*self._declared, *self._definitions]) or " Declare it above, with data, var or let."
        raise self._error(node.where, f"{name} is not declared.{advice}")

    def _number(self, node: Node) -> Expression:
        return Expression("number", SCALAR, SCALAR, node.where, number=constants.literal(node))

    def _factor(self, node: Node) -> Expression:
        """A factor or an exponent, where 0 is the number and not a block."""
        return self._number(node) if node.kind == "NUMBER" else self.build(node)

    def _bare(self, operation: Operation, where: Span) -> Expression:
        rows = (self._sizes.unknown(),)
        columns = rows if operation == "identity" else (self._sizes.unknown(),)
        self._flexible.append(Expression(operation, rows, columns, where))
        return self._flexible[-1]

    def is_scalar(self, operand: Expression) -> bool:
        return all(self._sizes.resolve(size) == 1 for size in operand.shape)

    def _product(self, node: Node) -> Expression:
        left = self._factor(node.parts[0])
        for operator, part in zip(node.parts[1::2], node.parts[2::2], strict=True):
            right = self._factor(part)
            where = node.where if part is node.parts[-1] else replace(node.where, end=part.extent.end)
            if operator.text == "*":
                left = self._multiply(left, right, where)
            elif operator.text == ".*":
                left = self._entrywise(left, right, where)
            else:
                self.require_scalar(right, f"only a scalar can divide. Multiply by inv({right.where.text}).")
                left = self._make("quotient", left.rows, left.columns, where, left, right)
        return left

    def _multiply(self, left: Expression, right: Expression, where: Span) -> Expression:
        for scalar, other in ((left, right), (right, left)):
            if self.is_scalar(scalar):
                return self._make("product", other.rows, other.columns, where, left, right)
        self._sizes.equate(left.columns, right.rows, partial(self._unmultipliable, left, right, where))
        return self._make("product", left.rows, right.columns, where, left, right)

    def _entrywise(self, left: Expression, right: Expression, where: Span) -> Expression:
        if self.is_scalar(left) or self.is_scalar(right):
            return self._multiply(left, right, where)
        return replace(self.add([left, right], where, "multiply, entry by entry,"), operation="entrywise")

    def _transpose(self, operand: Expression, where: Span) -> Expression:
        return self._make("transpose", operand.columns, operand.rows, where, operand)

    def _power(self, node: Node) -> Expression:
        base, written = self._factor(node.parts[0]), node.parts[1]
        if written.text == "T" and "T" not in self._definitions:
            raise self._error(node.where, f"an exponent is a number. Write a transpose as {node.parts[0].extent.text}'")
        exponent = constants.value(self._factor(written))
        if exponent is None or exponent.denominator != 1 or abs(exponent) > limits.EXPONENT:
            raise self._error(written.where, f"write a whole number of size at most {limits.EXPONENT} as the exponent.")
        if self.is_scalar(base):
            return self._make("power", SCALAR, SCALAR, node.where, base, power=int(exponent))
        self.require_square(base, "only a square matrix has powers.")
        if exponent == 0:
            return Expression("identity", base.rows, base.rows, node.where)
        if exponent < 0:
            base = self._make("inverse", base.columns, base.rows, node.where, base)
        return reduce(partial(self._multiply, where=node.where), [base] * abs(int(exponent)))

    def _diagonal(self, blocks: list[Expression], where: Span) -> Expression:
        if len(blocks) > limits.BLOCKS:
            raise self._too_large(where)
        rows, columns = zip(*(block.shape for block in blocks), strict=True)
        entries = [
            blocks[i] if i == j else Expression("zero", (height,), (width,), where)
            for i, height in enumerate(rows)
            for j, width in enumerate(columns)
        ]
        return self._make("block", rows, columns, where, *entries)

    def _block(self, node: Node) -> Expression:
        height, width = len(node.parts), len(node.parts[0].parts)
        if max(height, width) > limits.BLOCKS:
            raise self._too_large(node.where)
        for number, row in enumerate(node.parts, 1):
            if len(row.parts) != width:
                message = f"row 1 has {width} blocks, but row {number} has {len(row.parts)}. Give each row as many."
                raise self._error(row.where, message)
        cells = {(i, j): cell for i, row in enumerate(node.parts) for j, cell in enumerate(row.parts)}
        entries, outer = {}, self._place
        for (i, j), cell in cells.items():
            if cell.kind != "STAR":
                self._place = f"block ({i + 1}, {j + 1}) of {outer}"
                entries[i, j] = self.build(cell)
        self._place = outer
        for (i, j), cell in cells.items():
            if cell.kind == "STAR":
                if height != width or cells[j, i].kind == "STAR":
                    message = f"the * in block ({i + 1}, {j + 1}) has no block to mirror. Write the block out."
                    raise self._error(cell.where, message)
                entries[i, j] = self._transpose(entries[j, i], cell.where)
        for i, j in cells:
            for axis, first in enumerate([(i, 0), (0, j)]):
                complaint = partial(self._misaligned, entries, (i, j), axis)
                self._sizes.equate((entries[first].shape[axis],), (entries[i, j].shape[axis],), complaint)
        zeros = [entry for entry in entries.values() if entry.operation == "zero"]
        others = [entry for entry in entries.values() if entry.operation != "zero" and not entry.is_mirror]
        self._among_scalars += zeros if others and all(map(self.is_scalar, others)) else []
        rows = tuple(entries[i, 0].shape[0] for i in range(height))
        columns = tuple(entries[0, j].shape[1] for j in range(width))
        return self._make("block", rows, columns, node.where, *(entries[index] for index in cells))

    def _error(self, where: Span, message: str) -> InputError:
        return where.error(f"in {self._place}, {message}")

    def _too_large(self, where: Span) -> InputError:
        return where.error(f"{self._owner} is too large or too deeply nested. Compute a part of it as data.")

    def _described(self, operand: Expression) -> str:
        rows, columns = map(self._sizes.show, operand.shape)
        return f"{operand.where.text} is " + ("a scalar" if self.is_scalar(operand) else f"{rows} by {columns}")

    def _misshapen(self, operand: Expression, reason: str) -> InputError:
        return self._error(operand.where, f"{self._described(operand)}, but {reason}")

    def _misfit(self, blamed: Expression, against: Expression, cause: str) -> InputError:
        """Points at `blamed`, unless the other is a scalar that may lack an I."""
        for scalar, other in ((blamed, against), (against, blamed)):
            if self.is_scalar(scalar) and not self.is_scalar(other):
                where = (scalar.operands[0] if scalar.is_mirror else scalar).where
                text = "I" if where.text == "1" else f"{enclosed(where, '+-')}*I"
                return self._error(where, f"{cause}. For a multiple of the identity, write {text}.")
        return self._error(blamed.where, f"{cause}. Check the declared sizes, and whether a transpose is missing.")

    def _unequal(self, verb: str, first: Expression, second: Expression) -> InputError:
        shapes = f"{self._described(first)}, but {self._described(second)}"
        sides = [tuple(map(self._sizes.show, term.shape)) for term in (first, second)]
        are_square = all(rows == columns or "?" in (rows, columns) for rows, columns in sides)
        return self._misfit(second, first if are_square else second, f"cannot {verb} different shapes: {shapes}")

    def _unmultipliable(self, left: Expression, right: Expression, where: Span) -> InputError:
        (a, b), (c, d) = (map(self._sizes.resolve, factor.shape) for factor in (left, right))
        one, other = (enclosed(factor.where, "+-") for factor in (left, right))
        one_turned, other_turned = (f"{enclosed(x.where, '+-*/')}'".removesuffix("''") for x in (left, right))
        repairs = [(d == a, f"{other}*{one}"), (a == c, f"{one_turned}*{other}"), (b == d, f"{one}*{other_turned}")]
        fitting = [text for fits, text in repairs if fits]
        advice = where.hint(*fitting) if fitting else "Check the declared sizes."
        return self._error(where, f"cannot multiply: {self._described(left)}, but {self._described(right)}. {advice}")

    def _misaligned(self, entries: dict[tuple[int, int], Expression], index: tuple[int, int], axis: int) -> InputError:
        """Blames the block at `index`, against the first one of its row or column that has a size of its own."""
        line = sorted(other for other in entries if other[axis] == index[axis] and other != index)
        sized = (other for other in line if entries[other].shape[axis].free_symbols.isdisjoint(self._bare_sizes()))
        other = next((other for other in sized if other < index), line[0])
        blocks = [
            f"block ({i + 1}, {j + 1}) has {('height', 'width')[axis]} {self._sizes.show(entries[i, j].shape[axis])}"
            for i, j in (index, other)
        ]
        return self._misfit(entries[index], entries[other], f"{blocks[0]}, but {blocks[1]}")

    def _bare_sizes(self) -> Partition:
        return tuple(size for bare in self._flexible for size in bare.shape)
