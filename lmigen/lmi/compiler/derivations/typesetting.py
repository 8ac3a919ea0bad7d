"""LaTeX for expressions as the spec writes them, for proofs, and for text that must stay text."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from enum import IntEnum
from fractions import Fraction

from lmigen.lmi.compiler.parse.tree import Expression, Spec
from lmigen.lmi.compiler.prove.algebra import Polynomial
from lmigen.lmi.compiler.prove.expand import Expander
from lmigen.lmi.compiler.show import latex

from .symbolic.explanation import Notation

TRANSPOSE = r"^{\top}"
_ESCAPES = {character: "\\" + character for character in "#$%&_{}"} | {
    "\\": r"\textbackslash{}",
    "^": r"\textasciicircum{}",
    "~": r"\textasciitilde{}",
    "<": "$<$",
    ">": "$>$",
    "|": "$|$",
    "'": "$'$",
    "*": r"${\ast}$\allowbreak{}",
    "-": "{-}",
    "[": "{[}",
    "]": "{]}",
    '"': "''",
}
_FUNCTIONS = {
    "sqrt": r"\sqrt{{{}}}",
    "norm": r"\left\|{}\right\|_2",
    "fro": r"\left\|{}\right\|_F",
}
_EXPONENTS = {"inverse": "^{-1}", "transpose": TRANSPOSE, "sqrtm": "^{1/2}", "pinv": "^{+}"}
_INFIXES = {"kron": r" \otimes ", "entrywise": r" \circ "}


class _Binding(IntEnum):
    """How tightly a formula holds together."""

    SUM = 0
    PRODUCT = 1
    POWER = 2
    ATOM = 3


def text(words: str) -> str:
    """Escape text. A letter outside ASCII is set as in a formula."""
    words = " ".join(words.split())
    return "".join(_ESCAPES.get(each, each) if each.isascii() else f"${latex.name(each)}$" for each in words)


def in_ascii(document: str) -> str:
    """Replace each character for which plain LaTeX has no command by its code point."""
    return re.sub(r"[^\x00-\x7f]", lambda match: f"[U+{ord(match[0]):04X}]", document)


def group(formula: str) -> str:
    return rf"\left({formula}\right)"


def number(value: Fraction) -> str:
    sign = "-" if value < 0 else ""
    return str(value) if value.denominator == 1 else rf"{sign}\tfrac{{{abs(value.numerator)}}}{{{value.denominator}}}"


@dataclass(frozen=True)
class LatexNotation(Notation):
    """The notation of a proof in the appendix."""

    times: str = " "
    transpose: str = TRANSPOSE
    difference: str = r"\text{the difference}"

    def polynomial(self, value: Polynomial, is_scalar: bool) -> str:
        return latex.polynomial(value, is_scalar)

    def grid(self, cells: Sequence[Sequence[str]]) -> str:
        return latex.matrix(cells)

    def group(self, formula: str) -> str:
        return group(formula)

    def trace(self, formula: str) -> str:
        return r"\operatorname{tr}" + group(formula)

    def label(self, letter: str, number: int) -> str:
        return rf"\mathcal{{{letter}}}_{{{number}}}"


class Typesetter:
    """Sets expressions as they are written. `definitions` collects the lets that they use, each after its own."""

    def __init__(self, spec: Spec) -> None:
        self._expander = Expander(spec)
        self.definitions: dict[str, str] = {}

    def formula(self, expression: Expression, binding: _Binding = _Binding.SUM) -> str:
        """Return the expression, in parentheses if it holds together less tightly than this."""
        formula, own = self._set(expression)
        return formula if own >= binding else group(formula)

    def inequality(self, matrix: Expression, relation: str) -> str:
        """Return matrix > 0 or >= 0, where a negated matrix stands on the lesser side."""
        left, right = matrix, None
        if matrix.operation == "negate":
            left, relation = matrix.operands[0], relation.replace(">", "<")
        elif matrix.operation == "sum" and len(matrix.operands) == 2 and matrix.operands[1].operation == "negate":
            left, right = matrix.operands[0], matrix.operands[1].operands[0]
        return f"{self.formula(left)} {self.sign(relation, matrix)} {self.formula(right) if right else 0}"

    @staticmethod
    def sign(relation: str, side: Expression) -> str:
        """Return the sign for a relation between scalars, or between matrices."""
        return latex.RELATIONS["." + relation if side.is_scalar and relation != "==" else relation]

    def _set(self, expression: Expression) -> tuple[str, _Binding]:
        operands, operation = expression.operands, expression.operation
        kind = expression.name if operation == "function" else operation
        if kind in _EXPONENTS:
            return self.formula(operands[0], _Binding.ATOM) + _EXPONENTS[kind], _Binding.POWER
        if operation in _INFIXES:
            return _INFIXES[operation].join(self.formula(each, _Binding.POWER) for each in operands), _Binding.SUM
        match operation:
            case "sum":
                return self._sum(operands), _Binding.SUM
            case "negate":
                return "-" + self.formula(operands[0], _Binding.PRODUCT), _Binding.SUM
            case "product":
                return self._product(*operands)
            case "quotient":
                return self._quotient(*operands), _Binding.PRODUCT
            case "power":
                return f"{self.formula(operands[0], _Binding.ATOM)}^{{{expression.number}}}", _Binding.POWER
            case "number":
                is_whole = expression.number >= 0 and expression.number.denominator == 1
                binding = _Binding.PRODUCT if expression.number >= 0 else _Binding.SUM
                return number(expression.number), _Binding.ATOM if is_whole else binding
        return self._atom(expression), _Binding.ATOM

    def _sum(self, operands: Sequence[Expression]) -> str:
        first, *others = map(self.formula, operands)
        return first + "".join(f" {each}" if each.startswith("-") else f" + {each}" for each in others)

    def _block(self, matrix: Expression) -> str:
        if len(matrix.operands) == 1:
            return self.formula(matrix.operands[0], _Binding.ATOM)
        return latex.matrix(
            [[r"\star" if each.is_mirror else self.formula(each) for each in row] for row in matrix.grid]
        )

    def _product(self, left: Expression, right: Expression) -> tuple[str, _Binding]:
        first, binding = self._set(left)
        if binding < _Binding.PRODUCT and left.operation not in ("negate", "number", "product"):
            first, binding = group(first), _Binding.PRODUCT
        second = self.formula(right, _Binding.PRODUCT)
        is_numeral = second[0].isdigit() or second.startswith((r"\tfrac", r"\frac"))
        return first + (r" \cdot " if is_numeral else r"\,") + second, min(binding, _Binding.PRODUCT)

    def _quotient(self, dividend: Expression, divisor: Expression) -> str:
        if dividend.is_scalar:
            return rf"\frac{{{self.formula(dividend)}}}{{{self.formula(divisor)}}}"
        return rf"\tfrac{{1}}{{{self.formula(divisor)}}}\," + self.formula(dividend, _Binding.PRODUCT)

    def _atom(self, expression: Expression) -> str:
        operands = expression.operands
        match expression.operation:
            case "let" if not expression.indices and "." not in expression.name:
                if expression.name not in self.definitions:
                    self.definitions[expression.name] = self.formula(operands[0])
                return latex.name(expression.name)
            case "let":
                return self.formula(operands[0], _Binding.ATOM)
            case "block":
                return self._block(expression)
            case "he" | "trace":
                name = "He" if expression.operation == "he" else "tr"
                return rf"\operatorname{{{name}}}" + group(self.formula(operands[0]))
            case "function":
                default = rf"\operatorname{{{{{text(expression.name)}}}}}" + group("{}")
                return _FUNCTIONS.get(expression.name, default).format(", ".join(map(self.formula, operands)))
            case "name" if "." not in expression.name:
                return latex.name(expression.name)
        expanded = latex.polynomial(self._expander.expand(expression).whole(), expression.is_scalar)
        return group(expanded) if operands or " " in expanded else expanded
