"""Building typed expressions from syntax trees: members of families, sums over an index, slices and calls."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from fractions import Fraction

import sympy

from lmigen.base.errors import suggestion
from lmigen.lmi.compiler import limits

from .foreign import advice_on_function
from .indices import Indices
from .nullspaces import NullSpaces
from .repeated import split_sign
from .shapes import SCALAR, TRANSPOSE_LETTERS, ArithmeticBuilder
from .sources import Span
from .syntax import Node, descendants
from .syntax_errors import QUOTES_ADVICE
from .terms import names, reindexed, times, transposed, unwrapped
from .tree import ONE, Bound, Declared, Expression, Loop, Loops, Operation, Size, is_nonnegative

_SCALAR_FUNCTIONS = ("exp", "log", "sqrt", "sin", "cos", "abs")
_SQUARE_MATRIX_FUNCTIONS = ("He", "trace", "inv", "expm", "sqrtm", "logdet", "lambda_max", "lambda_min")
_EXTREMES = ("max", "min")
_COMPLEX_PARTS = ("real", "imag", "conj")
_CONSTANT_MATRICES: dict[str, Operation] = {"I": "identity", "zeros": "zero", "ones": "ones"}
_MATRIX_ANALOGUES = {"exp": "expm", "sqrt": "sqrtm", "log": "logdet", "abs": "norm"}
_NORMS = {"2": "norm", '"fro"': "fro"}  # by the second argument of norm
_ARITIES = {
    **dict.fromkeys((*_SQUARE_MATRIX_FUNCTIONS, "I", "pinv", "norm", *_SCALAR_FUNCTIONS, *_COMPLEX_PARTS), 1),
    **dict.fromkeys(("zeros", "ones", "kron"), 2),
    **dict.fromkeys(("diag", "null", *_EXTREMES)),
}
_USAGE = {
    "zeros": "two arguments: zeros(rows, columns)",
    "ones": "two arguments: ones(rows, columns)",
    "null": "a matrix of data, and perhaps a dim that names its width: null(B') or null(B', k)",
    "kron": "two arguments: kron(A, B)",
    "norm": 'a matrix, as in norm(M) for the spectral norm and norm(M, "fro") for Frobenius\'s. '
    "A 1-norm is sum(abs(x[i]) for i in 1..n).",
}
_REDUCTIONS = ("sum", "diag", "hstack", "vstack", *_EXTREMES)
_DIAG_ADVICE = (
    "With one argument, diag(M) is M itself. Write diag(x[i] for i in 1..n) for a diagonal matrix, and "
    "vstack(X[i, i] for i in 1..n) for the entries of a diagonal."
)
_SUM_ADVICE = "Write a sum as sum(A[i] for i in 1..N)"


class Builder(ArithmeticBuilder):
    """Builds every form of expression. `families` gives the loops of the definitions that have members."""

    def __init__(
        self,
        statement: str,
        declared: Mapping[str, Declared],
        definitions: Mapping[str, Expression | Node],
        families: Mapping[str, Loops],
        indices: Indices,
        null_spaces: NullSpaces | None = None,
    ) -> None:
        super().__init__(statement, declared, definitions)
        self._families = families
        self.indices = indices
        self._null_spaces = null_spaces or NullSpaces({}, frozenset())
        self._ambiguous_diag: Span | None = None  # a diag(M) with one matrix argument

    def reject_ambiguous_diag(self) -> None:
        """Raise an InputError if the statement has diag(M). Call it where MATLAB's meaning of that would fit too."""
        if self._ambiguous_diag:
            raise self._ambiguous_diag.error(_DIAG_ADVICE)

    def broadcast(self, operand: Expression, other: Expression) -> Expression:
        """Expand a scalar to a matrix of the other's shape. A matrix is returned as it is."""
        if not self.is_scalar(operand) or self.is_scalar(other):
            return operand
        if other.operation == "zero" and self._sizes.unknowns(other.shape[0]):
            return operand
        ones = Expression("ones", other.shape[:1], other.shape[1:], operand.where)
        return self._multiply(operand, ones, operand.where)

    def _dispatch(self, node: Node) -> Expression:
        match node.kind:
            case "IMAGINARY":
                unit = Expression("imaginary", SCALAR, SCALAR, node.where)
                return self._multiply(self._number(node), unit, node.where)
            case "call":
                return self._call(node)
            case "total":
                return self._reduction(node)
            case "indexed" if self._family_loops(node.parts[0]):
                return self._member(node)
            case "indexed":
                return self._slice(node)
            case "power" if self._is_index_exponent(node.parts[1]):
                return self._index_power(node)
        return super()._dispatch(node)

    def require_data(self, expression: Expression, reason: str) -> None:
        """Raise an InputError if the expression holds a variable or a searched scalar."""
        unknowns = sorted(name for name in names(expression) if self._declared[name].role in ("var", "search"))
        if unknowns:
            raise self._errors.at(expression.where, f"{unknowns[0]} is no datum, and {reason}")

    def _is_index_exponent(self, exponent: Node) -> bool:
        """Return whether an exponent holds an index or a dim. A bare T or H is more likely meant as a transpose."""
        letter = split_sign(exponent)[1]
        if letter.text in TRANSPOSE_LETTERS and letter.parentheses is None:
            return False
        return any(self._is_dim(node.text) or node.text in self.indices.named for node in descendants([exponent]))

    def _is_dim(self, name: str) -> bool:
        return name in self._declared and self._declared[name].role == "dim"

    def _index_power(self, node: Node) -> Expression:
        """Build A^i. The exponent must not be negative, unless it is so throughout, as in A^-i."""
        base, written = self._factor(node.parts[0]), node.parts[1]
        self.require_square(base, "only a square matrix has powers.")
        exponent = self.indices.integer(written)
        if exponent != 0 and is_nonnegative(-exponent):
            base, exponent = self._make("inverse", base.columns, base.rows, node.where, base), -exponent
        most = sympy.Integer(limits.MAX_INDEX_EXPONENT)
        self.indices.require(written.where, "an exponent has values", exponent, sympy.S.Zero, most)
        index = Expression("index", SCALAR, SCALAR, written.where, indices=(exponent,))
        return replace(self._make("function", base.shape[:1], base.shape[1:], node.where, base, index), name="power")

    def _family_loops(self, name: Node) -> Loops:
        """Return the loops of the family with this name, or () if it is no family."""
        if name.kind != "NAME" or name.text in self.indices.named:
            return ()
        if name.text in self._declared:
            return self._declared[name.text].loops
        return self._families.get(name.text, ())

    def _name(self, node: Node) -> Expression:
        if node.text in self.indices.named:
            return Expression("index", SCALAR, SCALAR, node.where, indices=(self.indices.named[node.text],))
        loops = self._family_loops(node)
        if loops:
            member = _example_member(node.text, loops)
            raise self._errors.at(node.where, f"{node.text} is a family. Name a member, as in {member}.")
        in_scope = self.indices.named
        self.indices.named = {}  # a let that is rebuilt here must not see this statement's indices
        expression = super()._name(node)
        self.indices.named = in_scope
        return expression

    def _member(self, node: Node) -> Expression:
        """Build A[i, j], for a declared or a defined family."""
        family, *subscripts = node.parts
        name, loops = family.text, self._family_loops(family)
        if len(subscripts) != len(loops) or any(each.kind in ("span", "all") for each in subscripts):
            member = _example_member(name, loops)
            raise self._errors.at(node.where, f"a member of {name} is {member}, and an entry of it {member}[1, 2].")
        values: dict[Size, Size] = {}
        for (index, low, high), subscript in zip(loops, subscripts, strict=True):
            value = self.indices.integer(subscript)
            self.indices.require(node.where, f"{name} has members", value, low.xreplace(values), high.xreplace(values))
            values[index] = value
        indices = tuple(values.values())
        definition = self._definitions.get(name)
        if isinstance(definition, Expression) and name not in self._declared:
            body = reindexed(definition, values)
            return Expression("let", body.rows, body.columns, node.where, (body,), name, indices=indices)
        rows, columns = self._declared[name].shape
        return Expression("member", (rows,), (columns,), node.where, name=name, indices=indices)

    def _reduction(self, node: Node) -> Expression:
        """Build sum, diag, hstack, vstack, max or min over a `for`. Each is built on a sum over an index."""
        function, term, clause = node.parts
        if function.text not in _REDUCTIONS:
            message = f"only {', '.join(_REDUCTIONS)} take a for inside their brackets. {_SUM_ADVICE}"
            raise self._errors.at(function.where, message)
        if function.text not in ("sum", *_EXTREMES) and len(clause.parts) > 1:
            raise self._errors.at(clause.where, f"{function.text} takes one index. For two, put one inside another.")
        outer_loops, outer_names = self.indices.loops, self.indices.named
        for written in clause.parts:
            self.indices.open_loop(written, limits.MAX_SUMMANDS, {*self._declared, *self._definitions})
        body = self._with_solved_sizes(self.build(term), {})
        if function.text in _EXTREMES:
            self._require_scalar_for_extreme(function.text, body)
        for loop in reversed(self.indices.loops[len(outer_loops) :]):
            if any(size.has(loop.symbol) for size in body.shape):
                reason = f"the terms of a {function.text} have one shape. Make it the same for each index."
                raise self._errors.wrong_shape(body, reason)
            if function.text != "sum":
                body = self._embedded(function, body, loop)
            body = self._sum_over(body, loop, node.where)
            self.indices.loops = self.indices.loops[:-1]
            if function.text in _EXTREMES:
                body = self._extreme(function.text, body, node.where)
        self.indices.named = outer_names
        return body

    def _sum_over(self, term: Expression, loop: Loop, where: Span) -> Expression:
        """Sum the term over the loop, with its index renamed to the canonical bound variable."""
        if term.sum_depth >= limits.MAX_DEPTH:
            raise self._errors.too_large(where)
        index = self.indices.sum_index(term.sum_depth)
        term = reindexed(term, {loop.symbol: index})
        # A partition that depends on the index is merged into one block.
        rows, columns = ((sum(side),) if sympy.Tuple(*side).has(index) else side for side in (term.rows, term.columns))
        return replace(self._make("total", rows, columns, where, term), indices=(index, loop.low, loop.high))

    def _embedded(self, function: Node, block: Expression, loop: Loop) -> Expression:
        """Put one block of a diag or a stack in its place among zeros, so that the whole is the sum of these."""
        self._require_sized(block)
        index, low, high = loop
        outer_loops = self.indices.loops[:-1]
        self.indices.bounds.append(
            Bound(function.where, outer_loops, limits.MAX_SUMMANDS, "its range can end", high, low - 1, sympy.oo)
        )

        def selector(size: Size) -> Expression:
            """Return the block column of the identity that belongs to this iteration."""
            whole, offset = sympy.expand(size * (high - low + 1)), sympy.expand(size * (index - low))
            identity = Expression("identity", (whole,), (whole,), block.where)
            return Expression("slice", (whole,), (size,), block.where, (identity,), indices=(sympy.S.Zero, offset))

        left, right = map(selector, block.shape)
        if function.text == "hstack":
            return times(block, transposed(right))
        if function.text in ("vstack", *_EXTREMES):
            return times(left, block)
        return times(left, block, transposed(right))

    def _require_sized(self, operand: Expression) -> None:
        if any(map(self._sizes.unknowns, operand.shape)):
            self._default_zeros_to_scalars()
        if any(map(self._sizes.unknowns, operand.shape)):
            raise self._errors.at(operand.where, "nothing gives the size of this. Write I(n), or zeros(rows, columns).")

    def _slice(self, node: Node) -> Expression:
        """Build M[rows, columns]. A vector may have one subscript."""
        operand = self.build(node.parts[0])
        self._require_sized(operand)
        shape = [self._sizes.resolve(size) for size in operand.shape]
        subscripts = list(node.parts[1:])
        if len(subscripts) == 1 and shape[1] == 1:
            subscripts.append(Node("all", node.where))
        elif len(subscripts) == 1 and shape[0] == 1:
            subscripts.insert(0, Node("all", node.where))
        if len(subscripts) != 2:
            reason = f"not a family, so it takes a row and a column: {operand.where.text}[i, j]"
            raise self._errors.wrong_shape(operand, reason)
        top, height = self._subscript_range(subscripts[0], shape[0], "rows", operand, node.where)
        left, width = self._subscript_range(subscripts[1], shape[1], "columns", operand, node.where)
        if [height, width] == shape:
            return operand
        return replace(self._make("slice", (height,), (width,), node.where, operand), indices=(top, left))

    def _subscript_range(
        self, subscript: Node, size: Size, side: str, operand: Expression, where: Span
    ) -> tuple[Size, Size]:
        """Return the offset and the length of `i`, `i..j` or `:` along a side of this size, and record its checks."""
        if subscript.kind == "all":
            return sympy.S.Zero, size
        ends = subscript.parts if subscript.kind == "span" else (subscript, subscript)
        first, last = map(self.indices.integer, ends)
        subject = f"{operand.where.text} has {side}"
        if first == last:
            self.indices.require(where, subject, first, ONE, size)
        else:
            self.indices.require(where, subject, first, ONE)
            self.indices.require(where, f"this range of {side} can end", last, first - 1, size)
        return first - 1, last - first + 1

    def _call(self, node: Node) -> Expression:
        function, *arguments = node.parts
        name, where = function.text, node.where
        if name == "norm" and len(arguments) == 2 and arguments[1].text in _NORMS:
            return self._function(_NORMS[arguments[1].text], self.build(arguments[0]), where)
        if name == "log" and len(arguments) == 1 and _is_call(arguments[0], "det"):
            name, arguments = "logdet", list(arguments[0].parts[1:])
        self._check_call(name, arguments, node)
        if name == "null":
            return self._null(arguments, where)
        if name in _EXTREMES:
            return self._extreme(name, self._stacked_scalars(name, arguments, where), where)
        if name in _CONSTANT_MATRICES:
            sizes = [self.indices.size(argument) for argument in arguments]
            return Expression(_CONSTANT_MATRICES[name], (sizes[0],), (sizes[-1],), where)
        build = self._factor if name in (*_SCALAR_FUNCTIONS, *_COMPLEX_PARTS) else self.build
        operands = list(map(build, arguments))
        if name == "diag":
            return self._diag(operands, where)
        if name == "kron":
            return self._kron(*operands, where=where)
        return self._unary_call(name, operands[0], where)

    def _null(self, arguments: Sequence[Node], where: Span) -> Expression:
        """Build null(M), or null(M, k) with a dim k for its width."""
        written, *widths = arguments
        if len(widths) > 1 or not all(self._is_dim(width.text) for width in widths):
            raise self._errors.at(where, f"null takes {_USAGE['null']}")
        matrix = self.build(written)
        self._require_sized(matrix)
        matrix = self._with_solved_sizes(matrix, {})
        self.require_data(matrix, "the width of a null space must be known before the solve. Take null of data only.")
        self._reject_ambiguous_diag_in(where)
        columns = self._null_spaces.width(written, matrix, self.indices.loops, widths[0].text if widths else None)
        return replace(self._make("function", matrix.shape[1:], (columns,), where, matrix), name="null")

    def _stacked_scalars(self, name: str, arguments: Sequence[Node], where: Span) -> Expression:
        """Build the arguments of max or min as one vector. A single one may be a vector itself."""
        operands = list(map(self._factor, arguments))
        if len(operands) == 1 and 1 in map(self._sizes.resolve, operands[0].shape):
            return operands[0]
        for operand in operands:
            self._require_scalar_for_extreme(name, operand)
        return self._make("block", SCALAR * len(operands), SCALAR, where, *operands)

    def _require_scalar_for_extreme(self, name: str, operand: Expression) -> None:
        self.require_scalar(operand, f"{name} takes scalars, or one vector. For an eigenvalue there is lambda_{name}.")

    def _extreme(self, name: str, operand: Expression, where: Span) -> Expression:
        """Build the largest or the least entry or eigenvalue, of which there must be one."""
        self._require_sized(operand)
        for size in dict.fromkeys(map(self._sizes.resolve, operand.shape)):
            self.indices.require(where, f"{name} takes sizes", size, ONE)
        return self._function(name, operand, where)

    def _check_call(self, name: str, arguments: Sequence[Node], call: Node) -> None:
        """Raise an InputError unless the function exists and takes such arguments."""
        strings = [argument for argument in arguments if argument.kind == "STRING"]
        if strings and name != "norm":
            raise self._errors.at(strings[0].where, QUOTES_ADVICE)
        if name not in _ARITIES:
            raise self._errors.at(call.parts[0].where, self._unknown_function_message(name))
        if _ARITIES[name] not in (None, len(arguments)) or arguments[0].kind == "STRING":
            raise self._errors.at(call.where, f"{name} takes {_USAGE.get(name, 'one argument.')}")

    def _unknown_function_message(self, name: str) -> str:
        if name in _REDUCTIONS:
            return f"{name} needs a for, as in {name}(A[i] for i in 1..N)"
        if name in self._declared or name in self._definitions:
            advice = f" Write a product as {name}*(...), and a member or an entry with square brackets."
        else:
            advice = advice_on_function(name) or suggestion(name, _ARITIES)
            advice = advice or f" The functions are {', '.join(_ARITIES)}."
        return f"{name} is not a function.{advice}"

    def _diag(self, operands: list[Expression], where: Span) -> Expression:
        if len(operands) == 1 and not self.is_scalar(operands[0]):
            self._ambiguous_diag = where
            self._errors.note = f" {_DIAG_ADVICE}"
        return self._block_diagonal(operands, where)

    def _unary_call(self, name: str, operand: Expression, where: Span) -> Expression:
        if name in _SCALAR_FUNCTIONS:
            advice = f" For a matrix there is {_MATRIX_ANALOGUES[name]}." if name in _MATRIX_ANALOGUES else ""
            self.require_scalar(operand, f"{name} takes a scalar.{advice}")
        if name in _SQUARE_MATRIX_FUNCTIONS:
            self.require_square(operand, f"{name} needs a square matrix.")
        match name:
            case "real" | "imag" | "conj":
                return replace(self._make("part", operand.rows, operand.columns, where, operand), name=name)
            case "trace":
                return self._make("trace", SCALAR, SCALAR, where, operand)
            case "He":
                return self._make("he", operand.columns, operand.rows, where, operand)
            case "inv":
                return self._make("inverse", operand.columns, operand.rows, where, operand)
            case "lambda_max" | "lambda_min":
                return self._extreme(name, operand, where)
            case "abs":
                return self._function("norm", operand, where)
            case "logdet" if unwrapped(operand).operation == "inverse":  # logdet(inv(M)) = -logdet(M)
                logdet = self._function(name, unwrapped(operand).operands[0], where)
                return self.negate(replace(logdet, number=Fraction(-1)), where)
        return self._function(name, operand, where)

    def _reject_ambiguous_diag_in(self, where: Span) -> None:
        diag = self._ambiguous_diag
        if diag and where.source == diag.source and where.start < diag.start < where.end:
            self.reject_ambiguous_diag()

    def _function(self, name: str, operand: Expression, where: Span) -> Expression:
        self._reject_ambiguous_diag_in(where)
        columns, rows = operand.shape if name in ("expm", "sqrtm", "pinv") else (ONE, ONE)
        return replace(self._make("function", (rows,), (columns,), where, operand), name=name)

    def _kron(self, left: Expression, right: Expression, *, where: Span) -> Expression:
        if self.is_scalar(left) or self.is_scalar(right):
            return self._multiply(left, right, where)
        rows, columns = (sympy.expand(one * other) for one, other in zip(left.shape, right.shape, strict=True))
        return self._make("kron", (rows,), (columns,), where, left, right)


def _is_call(node: Node, name: str) -> bool:
    return node.kind == "call" and node.parts[0].text == name


def _example_member(family: str, loops: Loops) -> str:
    return f"{family}[{', '.join('ijklmn'[: len(loops)])}]"
