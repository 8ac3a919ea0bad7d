"""Printing a spec as it is written, from its syntax trees: as text, and as LaTeX."""

import re
from collections.abc import Iterator, Sequence
from fractions import Fraction
from itertools import groupby

from lmigen.lmi.compiler.parse.listed import written_loops
from lmigen.lmi.compiler.parse.syntax import Node, descendants
from lmigen.lmi.compiler.parse.tree import Constraint, Spec
from lmigen.lmi.sdp.problem.module import PARTS

from . import latex

_DECLARATIONS_PER_LINE = 4
_SIGNS = str.maketrans({"≻": ">", "≺": "<", "⪰": ">=", "≥": ">=", "⪯": "<=", "≤": "<="})
_SETS = {
    "symmetric": r"\mathbb{{S}}^{{{}}}",
    "hermitian": r"\mathbb{{H}}^{{{}}}",
    "complex": r"\mathbb{{C}}^{{{} \times {}}}",
    "shape": r"\mathbb{{R}}^{{{} \times {}}}",
    "diagonal": r"\mathbb{{R}}^{{{0} \times {0}}} \text{{ diagonal}}",
    "skew": r"\mathbb{{R}}^{{{0} \times {0}}} \text{{ skew}}",
    "scalar": r"\mathbb{{R}}",
}
_CALLS = {
    **{name: latex.CALLS[name] for name in ("kron", "expm", "sqrt", "logdet", "lambda_max", "lambda_min")},
    "I": "I_{{{}}}",
    "zeros": r"0_{{{} \times {}}}",
    "ones": r"\mathbf{{1}}_{{{} \times {}}}",
    "abs": r"\left|{}\right|",
    "conj": r"\overline{{{}}}",
}
_SUPERSCRIPTS = {"inv": "-1", "pinv": "+", "sqrtm": "1/2"}
_OPERATOR_NAMES = {"trace": "tr", "real": "Re", "imag": "Im"}


def text(statement: Node, spec: Spec) -> str:
    """Return a statement's source without its comments. A constraint gets its size as one."""
    where = statement.where
    lines = (line.rstrip() for line in re.sub(r"#.*", "", where.source.text[where.start : where.end]).split("\n"))
    written = "\n".join(filter(None, lines))
    constraint = _constraint(statement, spec)
    if constraint is None:
        return written
    rows, columns = constraint.expression.shape
    return f"{written}    # {rows} by {columns}"


def latex_lines(statements: Sequence[Node], spec: Spec) -> Iterator[str]:
    """Typeset each statement that has a formula, under a comment with its label."""
    printer = _Printer(spec, statements)
    for label, group in groupby(statements, _label):
        formulas = list(filter(None, map(printer.statement, group)))
        step = _DECLARATIONS_PER_LINE if label in ("data", "var") else 1
        for start in range(0, len(formulas), step):
            yield f"% {label}"
            yield latex.display(r", \quad ".join(formulas[start : start + step]))


def _is_relation(statement: Node) -> bool:
    return any(part.kind == "RELATION" for part in statement.parts)


def _label(statement: Node) -> str:
    return f"{statement.kind} {statement.parts[0].text}" if _is_relation(statement) else statement.kind


def _constraint(statement: Node, spec: Spec) -> Constraint | None:
    """Find the constraint that an lmi or an ensure states, or the first of several."""
    stated = {"lmi": spec.constraints, "ensure": spec.guarantees}.get(statement.kind, ())
    by_name = {each.name: each for each in stated}
    name = statement.parts[0].text
    return by_name.get(name) or by_name.get(f"{name}_1") or by_name.get(f"{name}_1_1")


class _Printer:
    """Typesets the statements of one spec."""

    def __init__(self, spec: Spec, statements: Sequence[Node]) -> None:
        self._spec = spec
        is_complex = any(each.kind in PARTS for each in spec.declared.values()) or any(
            node.kind == "IMAGINARY" for node in descendants(statements)
        )
        self._adjoint = "*" if is_complex else r"\top"

    def statement(self, statement: Node) -> str:
        """Return a statement's formula, or nothing if it has none."""
        first, *rest = statement.parts
        loops = "".join(rf", \quad {self._loop(loop)}" for loop in written_loops(statement))
        match statement.kind:
            case "data" | "var":
                return self._declaration(first, rest[0])
            case "search":
                ends = rest[0].where.text
                low, high = map(self.expression, rest[0].parts)
                return rf"{latex.name(first.text)} \in \left{ends[0]}{low}, {high}\right{ends[-1]}"
            case "let" | "output":
                return f"{self.expression(first)} = {self.expression(rest[0])}{loops}"
            case "minimize" | "maximize":
                return self.expression(first)
        return self._relation(statement, loops) if _is_relation(statement) else ""

    def _declaration(self, targets: Node, written: Node) -> str:
        if written.kind == "call":
            kind, sizes = written.parts[0].text, written.parts[1:]
        else:
            kind, sizes = written.text or "shape", written.parts
        return (
            rf"{', '.join(map(self._declared, targets.parts))} \in {_SETS[kind].format(*map(self.expression, sizes))}"
        )

    def _declared(self, target: Node) -> str:
        if target.kind == "NAME":
            return latex.name(target.text)
        first = ",".join("1" * (len(target.parts) - 1))
        return rf"{{{latex.name(target.parts[0].text)}}}_{{{first}}}, \dots, {self.expression(target)}"

    def _relation(self, statement: Node, loops: str) -> str:
        constraint = _constraint(statement, self._spec)
        sides, clauses = [], []
        for part in statement.parts[1:]:
            if part.kind == "RELATION":
                sign = part.text.translate(_SIGNS)
                is_scalar = constraint is not None and constraint.expression.is_scalar and sign[0] in "<>"
                sides.append(latex.RELATIONS["." + sign if is_scalar else sign])
            elif part.kind in ("rule", "given", "requirement"):
                clauses.append(rf" \quad {self._clause(part)}")
            elif part.kind != "loops":
                sides.append(self.expression(part))
        return " ".join(sides) + loops + "".join(clauses)

    def _clause(self, clause: Node) -> str:
        """Typeset `by RULE`, `given NAMES` or `require WORD`."""
        first, *argument_lists = clause.parts
        if clause.kind != "rule":
            keyword = "given" if clause.kind == "given" else "require"
            return rf"\text{{{keyword} }} " + ", ".join(latex.label(name.text) for name in first.parts or [first])
        lists = (
            ", ".join(" = ".join(map(self.expression, argument.parts)) for argument in each.parts)
            for each in argument_lists
        )
        arguments = r" \text{ undo} ".join(rf"\left({each}\right)" for each in lists)
        return rf"\text{{by }} {latex.label(first.text)}{arguments}"

    def _loop(self, loop: Node) -> str:
        name, *values = map(self.expression, loop.parts)
        if loop.kind == "listed":
            return rf"{name} \in \left\{{{', '.join(values)}\right\}}"
        return rf"{name} = {values[0]}, \dots, {values[1]}"

    def expression(self, node: Node) -> str:
        """Typeset an expression, with the parentheses that it is written with."""
        return rf"\left({self._bare(node)}\right)" if node.parentheses else self._bare(node)

    def _bare(self, node: Node) -> str:
        parts = node.parts
        match node.kind:
            case "signed":
                return parts[0].text + self.expression(parts[1])
            case "sum":
                return " ".join(part.text if part.kind == "SIGN" else self.expression(part) for part in parts)
            case "product":
                return self._product(node)
            case "transpose":
                return self._transposed(parts[0])
            case "power":
                return f"{self._base(parts[0])}^{{{self._bare(parts[1])}}}"
            case "indexed" | "family":
                return f"{{{self._base(parts[0])}}}_{{{','.join(map(self._bare, parts[1:]))}}}"
            case "span":
                return ":".join(map(self.expression, parts))
            case "block":
                return latex.matrix([[self._bare(entry) for entry in row.parts] for row in parts], always=True)
            case "call":
                return self._call(parts[0].text, parts[1:])
            case "total":
                return self._reduction(node)
        return self._leaf(node)

    def _transposed(self, operand: Node) -> str:
        if operand.kind == "call" and operand.parts[0].text == "inv":
            return f"{self._base(operand.parts[1])}^{{-{self._adjoint}}}"
        return f"{self._base(operand)}^{{{self._adjoint}}}"

    def _leaf(self, node: Node) -> str:
        match node.kind:
            case "NUMBER":
                return _number(node.text)
            case "IMAGINARY":
                return (_number(node.text[:-1]) if Fraction(node.text[:-1]) != 1 else "") + r"\mathrm{i}"
            case "NAME":
                is_infinity = node.text == "inf" and "inf" not in {*self._spec.declared, *self._spec.definitions}
                return r"\infty" if is_infinity else latex.name(node.text)
        return {"STAR": r"\star", "repeated": r"(\star)", "all": ":"}[node.kind]

    def _base(self, node: Node) -> str:
        """Typeset what a superscript or a subscript is put on, in parentheses unless it is one symbol or bracket."""
        has_superscript = node.kind == "call" and node.parts[0].text in (*_SUPERSCRIPTS, "expm")
        is_closed = node.kind in ("NAME", "indexed", "block", "repeated", "call") or node.text.isdigit()
        return self._bare(node) if is_closed and not has_superscript else rf"\left({self._bare(node)}\right)"

    def _product(self, node: Node) -> str:
        result = self._factor(node.parts[0])
        for operator, factor in zip(node.parts[1::2], node.parts[2::2], strict=True):
            typeset = self._base(factor) if factor.kind == "signed" else self._factor(factor)
            if operator.text == "/":
                result = rf"\frac{{{result}}}{{{self._bare(factor)}}}"
            elif operator.text == ".*":
                result = rf"\left({result} \circ {typeset}\right)"
            else:
                result += rf" \cdot {typeset}" if typeset[0].isdigit() else rf"\, {typeset}"
        return result

    def _factor(self, node: Node) -> str:
        return self._base(node) if node.kind == "total" else self.expression(node)

    def _call(self, name: str, arguments: Sequence[Node]) -> str:
        if name in _SUPERSCRIPTS:
            return f"{self._base(arguments[0])}^{{{_SUPERSCRIPTS[name]}}}"
        if name == "norm":
            return latex.CALLS["fro" if arguments[-1].kind == "STRING" else "norm"].format(self._bare(arguments[0]))
        if name == "kron":
            return _CALLS[name].format(*(self._base(each) if each.parts else self._bare(each) for each in arguments))
        typeset = list(map(self._bare, arguments[:1] if name == "null" else arguments))
        if name in _CALLS:
            return _CALLS[name].format(*typeset)
        return rf"\operatorname{{{_OPERATOR_NAMES.get(name, name)}}}\left({', '.join(typeset)}\right)"

    def _reduction(self, node: Node) -> str:
        function, term, clause = node.parts
        ranges = r",\; ".join(map(self._loop, clause.parts))
        if function.text == "sum":
            body = self._base(term) if term.kind in ("sum", "signed") else self.expression(term)
            return rf"\sum_{{{ranges}}} {body}"
        return rf"\operatorname*{{{function.text}}}_{{{ranges}}}\left({self._bare(term)}\right)"


def _number(written: str) -> str:
    digits, _, exponent = written.lower().partition("e")
    if not exponent:
        return digits
    power = f"10^{{{int(exponent)}}}"
    return power if digits == "1" else rf"{digits} \cdot {power}"
