"""Polynomials in LaTeX, for amsmath and for MathJax."""

import re
import unicodedata
from collections.abc import Sequence
from typing import Any

from sympy import Symbol
from sympy.printing.latex import LatexPrinter

from lmigen.lmi.compiler.parse.tree import Index, Loops, Size, is_nonnegative
from lmigen.lmi.compiler.prove import algebra
from lmigen.lmi.compiler.prove.algebra import Call, Inverse, Named, Polynomial, Word

RELATIONS = {">": r"\succ", ">=": r"\succeq", "<": r"\prec", "<=": r"\preceq", "==": "="}
RELATIONS |= {".>": ">", ".>=": r"\geq", ".<": "<", ".<=": r"\leq"}
_CALLS = {
    "kron": r"\left({} \otimes {}\right)",
    "entrywise": r"\left({} \circ {}\right)",
    "expm": "e^{{{}}}",
    "sqrt": r"\sqrt{{{}}}",
    "sqrtm": r"\left({}\right)^{{1/2}}",
    "pinv": r"\left({}\right)^{{+}}",
    "norm": r"\left\|{}\right\|_2",
    "fro": r"\left\|{}\right\|_F",
    "logdet": r"\log\det\left({}\right)",
}
UNIT = Symbol("1i")  # the imaginary one, which sympy would write as I
_GREEK = re.compile(
    "alpha|beta|[gG]amma|[dD]elta|epsilon|zeta|eta|[tT]heta|iota|kappa|[lL]ambda|mu|nu|[xX]i|[pP]i|rho|[sS]igma|tau"
    "|[uU]psilon|[pP]hi|chi|[pP]si|[oO]mega"
)
# LaTeX's two forms of a letter, its letters that look Latin, and signs that pass for letters.
_SYMBOLS = dict(zip("ΑΒΕΖΗΙΚΜΝΟΡΤΧο", (rf"\mathrm{{{latin}}}" for latin in "ABEZHIKMNOPTXo"), strict=True)) | {
    "ε": r"\varepsilon",
    "φ": r"\varphi",
    "ϑ": r"\vartheta",
    "ϱ": r"\varrho",
    "ϖ": r"\varpi",
    "ς": r"\varsigma",
    "ϵ": r"\epsilon",
    "ϕ": r"\phi",
    "ℓ": r"\ell",
    "ℏ": r"\hbar",
}
_ACCENTS = {"\u0300": "grave", "\u0301": "acute", "\u0302": "hat", "\u0303": "tilde", "\u0304": "bar", "\u0307": "dot"}
_ACCENTS |= {"\u0306": "breve", "\u0308": "ddot", "\u030c": "check"}
_FONTS = {"BOLD": "boldsymbol", "SCRIPT": "mathcal", "DOUBLE-STRUCK": "mathbb", "FRAKTUR": "mathfrak"}


def display(formula: str) -> str:
    return f"\\begin{{equation*}}\n{formula}\n\\end{{equation*}}"


def matrix(cells: Sequence[Sequence[str]]) -> str:
    """One block as it is, and several in brackets. An array has no limit on its columns, as bmatrix has."""
    if len(cells) == len(cells[0]) == 1:
        return cells[0][0]
    body = " \\\\\n".join("  " + " & ".join(line) for line in cells)
    return f"\\left[\\begin{{array}}{{{'c' * len(cells[0])}}}\n{body}\n\\end{{array}}\\right]"


def ranges(loops: Loops) -> str:
    """What follows a formula that holds for each member."""
    return "".join(rf", \quad {_size(index)} = {_size(low)}, \dots, {_size(high)}" for index, low, high in loops)


def _size(size: Size) -> str:
    return _Printer().doprint(size)


def _member(text: str, indices: Sequence[Size]) -> str:
    whole, _, part = text.partition(".")
    symbol = f"{{{name(whole)}}}_{{{','.join(map(_size, indices))}}}" if indices else name(whole)
    return rf"\left(\operatorname{{{part.capitalize()}}} {symbol}\right)" if part else symbol


def name(text: str) -> str:
    r"""A name as one symbol. Digits, and what follows an underscore or a single capital, become a subscript.

    >>> print(*map(name, ["B1", "Dc", "gamma_w", "next_x_", "Γ"]))
    B_{1} D_{c} \gamma_{w} \mathit{next\_x\_} \Gamma
    """
    match = re.fullmatch(r"([^\W_]+)_([^\W_]+)|([^\W\d_]+)([0-9]+)", text)
    if not match and not _GREEK.fullmatch(text):
        match = re.fullmatch(r"([A-Z])([a-z][0-9]*)", text)
    if match:
        base, index = filter(None, match.groups())
        return f"{_word(base)}_{{{_word(index)}}}"
    return _word(text)


def _word(text: str) -> str:
    if _GREEK.fullmatch(text):
        return "\\" + text
    if len(text) == 1 or re.fullmatch("[0-9]+", text):
        return "".join(map(_character, text))
    return rf"\mathit{{{''.join(f'{{{c}}}' if len(c) > 2 else c for c in map(_character, text))}}}"


def _character(character: str) -> str:
    if character.isascii():
        return character.replace("_", r"\_")
    if character in _SYMBOLS:
        return _SYMBOLS[character]
    if match := re.fullmatch(r"GREEK (SMALL|CAPITAL) LETTER (\w+)", unicodedata.name(character, "")):
        letter = match[2].lower().replace("lamda", "lambda")
        letter = letter.capitalize() if match[1] == "CAPITAL" else letter
        if _GREEK.fullmatch(letter):
            return "\\" + letter
    # Unicode says what an accented or a styled letter is made of, such as the micro sign or a PDF's italic alpha.
    parts = [chr(int(code, 16)) for code in unicodedata.decomposition(character).split() if code[0] != "<"]
    if len(parts) == 2 and parts[1] in _ACCENTS:
        return rf"\{_ACCENTS[parts[1]]}{{{_character(parts[0])}}}"
    if len(parts) == 1:
        font = next((_FONTS[word] for word in unicodedata.name(character).split() if word in _FONTS), None)
        return rf"\{font}{{{_character(parts[0])}}}" if font else _character(parts[0])
    return rf"\text{{{character}}}"


def polynomial(value: Polynomial, is_scalar: bool) -> str:
    """The polynomial. Unless it is a scalar, its empty word is written as I."""
    texts = []
    for coefficient, word in algebra.terms(value):
        scalar, factors = (
            _Printer().doprint(coefficient).replace("- ", "-"),
            _product(word) or ("" if is_scalar else "I"),
        )
        texts.append({"1": "", "-1": "-"}.get(scalar, scalar + " ") + factors if factors else scalar)
    return " + ".join(texts).replace("+ -", "- ") or "0"


def _product(word: Word) -> str:
    return " ".join(map(_factor, word))


def _factor(factor: Any) -> str:
    if isinstance(factor, Inverse):
        inner = polynomial(factor.inner, False)
        if isinstance(named := factor.inner, Named):
            mark = ("*" if named.kind == "complex" else r"\top") if named.transposed else "1"
            return f"{_member(named.name, named.indices)}^{{-{mark}}}"
        return rf"\left({inner}\right)^{{-1}}"
    if isinstance(factor, Call):
        return _call(factor)
    mark = r"^{\top}" * factor.transposed
    if isinstance(factor, Named):
        return _member(factor.name, factor.indices) + ("^{*}" if mark and factor.kind == "complex" else mark)
    whole, size = factor.shape[::-1] if factor.transposed else factor.shape
    if size == 1 and (factor.offset.has(Index) or not is_nonnegative(whole - size - factor.offset)):
        return f"e_{{{_size(factor.offset + 1)}}}{mark}"
    parts = [(factor.offset, "0"), (size, "I"), (whole - size - factor.offset, "0")]
    cells = [f"{symbol}_{{{_Printer().doprint(height)}}}" for height, symbol in parts if height != 0]
    return r"\begin{bmatrix} " + (" & " if factor.transposed else r" \\ ").join(cells) + r" \end{bmatrix}"


def _call(call: Any) -> str:
    if call.name == "ones":
        return rf"\mathbf{{1}}_{{{_size(call.shape[0])} \times {_size(call.shape[1])}}}"
    if call.name == "sum":
        index, low, high = map(_size, call.sizes)
        return rf"\left(\sum_{{{index}={low}}}^{{{high}}} {polynomial(call.operands[0], True)}\right)"
    operands = [polynomial(each, shape == (1, 1)) for each, shape in zip(call.operands, call.shapes, strict=True)]
    return _CALLS.get(call.name, rf"\{call.name}\left({{}}\right)").format(*operands)


class _Printer(LatexPrinter):  # type: ignore[misc]
    """sympy's printer, for coefficients."""

    def _print_Symbol(self, symbol: Any, style: str = "plain") -> str:
        return r"\mathrm{i}" if symbol == UNIT else name(symbol.name)

    def _print_Member(self, member: Any) -> str:
        return _member(member.name, member.indices)

    def _print_Call(self, call: Any) -> str:
        return _call(call)

    def _print_Trace(self, trace: Any) -> str:
        if found := algebra.entry_of(trace):
            return rf"\left[{_product(found[0])}\right]_{{{_size(found[1])},{_size(found[2])}}}"
        return rf"\operatorname{{tr}}\left({_product(trace.args)}\right)"

    def _print_Pow(self, power: Any) -> str:
        if power.base.is_Symbol and power.exp.is_positive:
            return f"{name(power.base.name)}^{{{self._print(power.exp)}}}"
        return super()._print_Pow(power)
