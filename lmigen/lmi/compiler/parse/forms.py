"""The shapes of members, sums, slices and calls."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from fractions import Fraction

import sympy

from lmigen.base.errors import InputError, suggestion
from lmigen.lmi.compiler import limits

from .indices import Indices
from .shapes import SCALAR, Shaper
from .sources import Span
from .syntax import QUOTES, Node
from .terms import reindexed, times, transposed, unwrapped
from .tree import ONE, Bound, Declared, Expression, Loop, Loops, Operation, Size

_OF_SCALARS = ("exp", "log", "sqrt", "sin", "cos", "abs")
_OF_SQUARES = ("He", "trace", "inv", "expm", "sqrtm", "logdet")
_PARTS = ("real", "imag", "conj")
_FILLED: dict[str, Operation] = {"I": "identity", "zeros": "zero", "ones": "ones"}
_ARGUMENTS = {
    **dict.fromkeys((*_OF_SQUARES, "I", "pinv", "norm", *_OF_SCALARS, *_PARTS), 1),
    **dict.fromkeys(("zeros", "ones", "kron"), 2),
    "diag": None,
}
_USAGE = {
    "zeros": "two arguments: zeros(rows, columns)",
    "ones": "two arguments: ones(rows, columns)",
    "kron": "two arguments: kron(A, B)",
    "norm": 'a matrix, as in norm(M) for the spectral norm and norm(M, "fro") for Frobenius\'s. '
    "A 1-norm is sum(abs(x[i]) for i in 1..n).",
}
_GATHERERS = ("sum", "diag", "hstack", "vstack")
_LONE_DIAG = (
    "With one argument, diag(M) is M itself. Write diag(x[i] for i in 1..n) for a diagonal matrix, and "
    "vstack(X[i, i] for i in 1..n) for the entries of a diagonal."
)
_SUM = "Write a sum as sum(A[i] for i in 1..N)"


class Builder(Shaper):
    """Builds every form of expression. `families` gives the loops of the definitions that have members."""

    def __init__(
        self,
        owner: str,
        declared: Mapping[str, Declared],
        definitions: Mapping[str, Expression | Node],
        families: Mapping[str, Loops],
        indices: Indices,
    ) -> None:
        super().__init__(owner, declared, definitions)
        self._families, self.indices = families, indices
        self._lone_diag: Span | None = None

    def refuse_lone_diag(self) -> None:
        """Where MATLAB's meaning of diag(M) would fit as well as ours, and give another problem."""
        if self._lone_diag:
            raise self._lone_diag.error(_LONE_DIAG)

    def _error(self, where: Span, message: str) -> InputError:
        return super()._error(where, message + f" {_LONE_DIAG}" * bool(self._lone_diag))

    def spread(self, operand: Expression, other: Expression) -> Expression:
        """A scalar in each entry of the other's shape. A matrix stays as it is."""
        if not self.is_scalar(operand) or self.is_scalar(other):
            return operand
        if other.operation == "zero" and self._sizes.unknowns(other.shape[0]):
            return operand
        ones = Expression("ones", other.shape[:1], other.shape[1:], operand.where)
        return self._multiply(operand, ones, operand.where)

    def _dispatch(self, node: Node) -> Expression:
        match node.kind:
            case "IMAGINARY":
                return self._multiply(
                    self._number(node), Expression("imaginary", SCALAR, SCALAR, node.where), node.where
                )
            case "call":
                return self._call(node)
            case "total":
                return self._total(node)
            case "indexed" if self._loops(node.parts[0]):
                return self._member(node)
            case "indexed":
                return self._slice(node)
        return super()._dispatch(node)

    def _loops(self, name: Node) -> Loops:
        """Those of the family with this name, if there is one."""
        if name.kind != "NAME" or name.text in self.indices.named:
            return ()
        return self._declared[name.text].loops if name.text in self._declared else self._families.get(name.text, ())

    def _name(self, node: Node) -> Expression:
        if node.text in self.indices.named:
            return Expression("index", SCALAR, SCALAR, node.where, indices=(self.indices.named[node.text],))
        if loops := self._loops(node):
            member = f"{node.text}[{', '.join('ijklmn'[: len(loops)])}]"
            raise self._error(node.where, f"{node.text} is a family. Name a member, as in {member}.")
        named, self.indices.named = self.indices.named, {}  # a let that is built anew sees no index of this statement
        expression = super()._name(node)
        self.indices.named = named
        return expression

    def _member(self, node: Node) -> Expression:
        family, *written = node.parts
        name, loops = family.text, self._loops(family)
        if len(written) != len(loops) or any(each.kind in ("span", "all") for each in written):
            member = f"{name}[{', '.join('ijklmn'[: len(loops)])}]"
            raise self._error(node.where, f"a member of {name} is {member}, and an entry of it {member}[1, 2].")
        values: dict[Size, Size] = {}
        for (index, low, high), each in zip(loops, written, strict=True):
            low, high, values[index] = low.xreplace(values), high.xreplace(values), self.indices.whole(each)
            self.indices.require(node.where, f"{name} has members", values[index], low, high)
        indices = tuple(values.values())
        if isinstance(definition := self._definitions.get(name), Expression) and name not in self._declared:
            body = reindexed(definition, values)
            return Expression("let", body.rows, body.columns, node.where, (body,), name, indices=indices)
        rows, columns = self._declared[name].shape
        return Expression("member", (rows,), (columns,), node.where, name=name, indices=indices)

    def _total(self, node: Node) -> Expression:
        function, written, loops = node.parts
        if function.text not in _GATHERERS:
            raise self._error(function.where, f"only {', '.join(_GATHERERS)} take a for inside their brackets. {_SUM}")
        if function.text != "sum" and len(loops.parts) > 1:
            raise self._error(loops.where, f"{function.text} takes one index. For two, put one inside another.")
        indices, outer = self.indices, (self.indices.loops, self.indices.named)
        for loop in loops.parts:
            indices.enter(loop, limits.SUMMANDS, {*self._declared, *self._definitions})
        body = self._settled(self.build(written), {})
        for index, low, high in indices.loops[len(outer[0]) :][::-1]:
            if any(size.has(index) for size in body.shape):
                reason = f"the terms of a {function.text} have one shape. Make it the same for each index."
                raise self._misshapen(body, reason)
            if function.text != "sum":
                body = self._placed(function, body, Loop(index, low, high))
            if body.sums >= limits.DEPTH:
                raise self._too_large(node.where)
            own = indices.of_sum(body.sums)
            body = reindexed(body, {index: own})
            rows, columns = (
                side if not sympy.Tuple(*side).has(own) else (sum(side),) for side in (body.rows, body.columns)
            )
            body = replace(self._make("total", rows, columns, node.where, body), indices=(own, low, high))
        indices.loops, indices.named = outer
        return body

    def _placed(self, function: Node, block: Expression, loop: Loop) -> Expression:
        """One block of a diag or a stack in its place among zeros, so that the whole is the sum of these."""
        self._require_sized(block)
        (index, low, high), where = loop, block.where
        outside = Bound(
            function.where, self.indices.loops[:-1], limits.SUMMANDS, "its range can end", high, low - 1, sympy.oo
        )
        self.indices.bounds.append(outside)

        def columns(size: Size) -> Expression:
            whole, start = (sympy.expand(size * count) for count in (high - low + 1, index - low))
            identity = Expression("identity", (whole,), (whole,), where)
            return Expression("slice", (whole,), (size,), where, (identity,), indices=(sympy.S.Zero, start))

        left, right = map(columns, block.shape)
        return times(*[left] * (function.text != "hstack"), block, *[transposed(right)] * (function.text != "vstack"))

    def _require_sized(self, operand: Expression) -> None:
        if any(map(self._sizes.unknowns, operand.shape)):
            self._default_to_numbers()
        if any(map(self._sizes.unknowns, operand.shape)):
            raise self._error(operand.where, "nothing gives the size of this. Write I(n), or zeros(rows, columns).")

    def _slice(self, node: Node) -> Expression:
        operand = self.build(node.parts[0])
        self._require_sized(operand)
        shape, written = [self._sizes.resolve(size) for size in operand.shape], list(node.parts[1:])
        if len(written) == 1 and ONE in shape:
            written.insert(int(shape[1] == 1), Node("all", node.where))
        if len(written) != 2:
            raise self._misshapen(operand, f"not a family, so it takes a row and a column: {operand.where.text}[i, j]")
        starts, sizes = [], []
        for side, whole, each in zip(("rows", "columns"), shape, written, strict=True):
            ends = each.parts if each.kind == "span" else () if each.kind == "all" else (each, each)
            first, last = map(self.indices.whole, ends) if ends else (ONE, whole)
            subject = f"{operand.where.text} has {side}"
            if first == last:
                self.indices.require(node.where, subject, first, ONE, whole)
            elif ends:
                self.indices.require(node.where, subject, first, ONE)
                self.indices.require(node.where, f"this range of {side} can end", last, first - 1, whole)
            starts.append(first - 1)
            sizes.append(last - first + 1)
        if sizes == shape:
            return operand
        return replace(self._make("slice", (sizes[0],), (sizes[1],), node.where, operand), indices=tuple(starts))

    def _call(self, node: Node) -> Expression:
        function, *arguments = node.parts
        name, where = function.text, node.where
        if name == "norm" and len(arguments) == 2 and arguments[1].text in ('"fro"', "2"):
            return self._function("norm" if arguments[1].text == "2" else "fro", self.build(arguments[0]), where)
        if name == "log" and len(arguments) == 1 and _is_call(arguments[0], "det"):
            name, arguments = "logdet", list(arguments[0].parts[1:])
        if name != "norm" and (text := next((each for each in arguments if each.kind == "STRING"), None)):
            raise self._error(text.where, QUOTES)
        if name not in _ARGUMENTS:
            advice = suggestion(name, _ARGUMENTS) or f" The functions are {', '.join(_ARGUMENTS)}."
            if name in self._declared or name in self._definitions:
                advice = f" Write a product as {name}*(...), and a member or an entry with square brackets."
            usage = f"{name} needs a for, as in {name}(A[i] for i in 1..N)"
            raise self._error(function.where, usage if name in _GATHERERS else f"{name} is not a function.{advice}")
        if _ARGUMENTS[name] not in (None, len(arguments)) or arguments[0].kind == "STRING":
            raise self._error(where, f"{name} takes {_USAGE.get(name, 'one argument.')}")
        if name in _FILLED:
            sizes = [self.indices.size(argument) for argument in arguments]
            return Expression(_FILLED[name], (sizes[0],), (sizes[-1],), where)
        build = self._factor if name in (*_OF_SCALARS, *_PARTS) else self.build
        return self._applied(name, [build(argument) for argument in arguments], where)

    def _applied(self, name: str, operands: Sequence[Expression], where: Span) -> Expression:
        if name == "diag":
            self._lone_diag = where if len(operands) == 1 and not self.is_scalar(operands[0]) else self._lone_diag
            return self._diagonal(list(operands), where)
        if name == "kron":
            return self._kron(*operands, where=where)
        (operand,) = operands
        if name in _PARTS:
            return replace(self._make("part", operand.rows, operand.columns, where, operand), name=name)
        if name in _OF_SCALARS:
            other = {"exp": "expm", "sqrt": "sqrtm", "log": "logdet", "abs": "norm"}.get(name)
            self.require_scalar(operand, f"{name} takes a scalar." + f" For a matrix there is {other}." * bool(other))
        if name in _OF_SQUARES:
            self.require_square(operand, f"{name} needs a square matrix.")
        if name == "trace":
            return self._make("trace", SCALAR, SCALAR, where, operand)
        if name in ("He", "inv"):
            return self._make("he" if name == "He" else "inverse", operand.columns, operand.rows, where, operand)
        if name == "logdet" and (inverse := unwrapped(operand)).operation == "inverse":
            return self.negate(replace(self._function(name, inverse.operands[0], where), number=Fraction(-1)), where)
        return self._function("norm" if name == "abs" else name, operand, where)

    def _function(self, name: str, operand: Expression, where: Span) -> Expression:
        if (
            self._lone_diag
            and where.source == self._lone_diag.source
            and where.start < self._lone_diag.start < where.end
        ):
            self.refuse_lone_diag()
        columns, rows = operand.shape if name in ("expm", "sqrtm", "pinv") else (ONE, ONE)
        return replace(self._make("function", (rows,), (columns,), where, operand), name=name)

    def _kron(self, left: Expression, right: Expression, *, where: Span) -> Expression:
        if self.is_scalar(left) or self.is_scalar(right):
            return self._multiply(left, right, where)
        rows, columns = (sympy.expand(one * other) for one, other in zip(left.shape, right.shape, strict=True))
        return self._make("kron", (rows,), (columns,), where, left, right)


def _is_call(node: Node, name: str) -> bool:
    return node.kind == "call" and node.parts[0].text == name
