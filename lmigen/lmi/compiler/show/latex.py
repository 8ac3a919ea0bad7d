"""Typesetting names, polynomials and block matrices in LaTeX, for amsmath and for MathJax."""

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
CALLS = {
    "kron": r"\left({} \otimes {}\right)",
    "entrywise": r"\left({} \circ {}\right)",
    "expm": "e^{{{}}}",
    "sqrt": r"\sqrt{{{}}}",
    "sqrtm": r"\left({}\right)^{{1/2}}",
    "pinv": r"\left({}\right)^{{+}}",
    "null": r"\operatorname{{null}}\left({}\right)",
    "null'": r"\operatorname{{null}}\left({}\right)^{{\top}}",
    "power": r"\left({}\right)^{{{}}}",
    "lambda_max": r"\lambda_{{\max}}\left({}\right)",
    "lambda_min": r"\lambda_{{\min}}\left({}\right)",
    "norm": r"\left\|{}\right\|_2",
    "fro": r"\left\|{}\right\|_F",
    "logdet": r"\log\det\left({}\right)",
    "complex logdet": r"\log\det\left({}\right)",
}
IMAGINARY_UNIT = Symbol("1i")  # sympy would write its own as I, like the identity
_GREEK = re.compile(
    "alpha|beta|[gG]amma|[dD]elta|epsilon|zeta|eta|[tT]heta|iota|kappa|[lL]ambda|mu|nu|[xX]i|[pP]i|rho|[sS]igma|tau"
    "|[uU]psilon|[pP]hi|chi|[pP]si|[oO]mega"
)
# Greek letters that look Latin or have two forms in LaTeX, and symbols that Unicode counts as letters.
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
    """Wrap a formula in an unnumbered equation."""
    return f"\\begin{{equation*}}\n{formula}\n\\end{{equation*}}"


def matrix(cells: Sequence[Sequence[str]], *, always: bool = False) -> str:
    """Typeset blocks in brackets: a single one only if `always`. It uses array, as bmatrix allows only ten columns."""
    if len(cells) == len(cells[0]) == 1 and not always:
        return cells[0][0]
    body = " \\\\\n".join("  " + " & ".join(line) for line in cells)
    return f"\\left[\\begin{{array}}{{{'c' * len(cells[0])}}}\n{body}\n\\end{{array}}\\right]"


def label(text: str) -> str:
    """Typeset the name of a statement or a rule, upright."""
    return rf"\mathrm{{{_letters(text)}}}"


def ranges(loops: Loops) -> str:
    """Typeset the ranges of the indices, to follow a formula that holds for each member."""
    return "".join(rf", \quad {_size(index)} = {_size(low)}, \dots, {_size(high)}" for index, low, high in loops)


def _size(size: Size) -> str:
    return _Printer().doprint(size)


def _member(text: str, indices: Sequence[Size]) -> str:
    """Typeset a name with its indices. M.re and M.im are the parts of a complex M."""
    whole, _, part = text.partition(".")
    symbol = f"{{{name(whole)}}}_{{{','.join(map(_size, indices))}}}" if indices else name(whole)
    return rf"\left(\operatorname{{{part.capitalize()}}} {symbol}\right)" if part else symbol


def name(text: str) -> str:
    r"""Typeset a name. Digits, and what follows an underscore or a single capital, become a subscript.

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
    return rf"\mathit{{{_letters(text)}}}"


def _letters(text: str) -> str:
    # Braces keep a command such as \Delta apart from the letter after it.
    return "".join(f"{{{letter}}}" if len(letter) > 2 else letter for letter in map(_character, text))


def _character(character: str) -> str:
    if character.isascii():
        return character.replace("_", r"\_")
    return (
        _SYMBOLS.get(character) or _greek_letter(character) or _composed_letter(character) or rf"\text{{{character}}}"
    )


def _greek_letter(character: str) -> str | None:
    match = re.fullmatch(r"GREEK (SMALL|CAPITAL) LETTER (\w+)", unicodedata.name(character, ""))
    if not match:
        return None
    letter = match[2].lower().replace("lamda", "lambda")  # Unicode's spelling
    if match[1] == "CAPITAL":
        letter = letter.capitalize()
    return "\\" + letter if _GREEK.fullmatch(letter) else None


def _composed_letter(character: str) -> str | None:
    """Typeset an accented or styled letter, such as a PDF's italic alpha, from its Unicode decomposition."""
    parts = [chr(int(code, 16)) for code in unicodedata.decomposition(character).split() if code[0] != "<"]
    if len(parts) == 2 and parts[1] in _ACCENTS:
        return rf"\{_ACCENTS[parts[1]]}{{{_character(parts[0])}}}"
    if len(parts) == 1:
        font = next((_FONTS[word] for word in unicodedata.name(character).split() if word in _FONTS), None)
        return rf"\{font}{{{_character(parts[0])}}}" if font else _character(parts[0])
    return None


def polynomial(value: Polynomial, is_scalar: bool) -> str:
    """Typeset a polynomial. Unless it is a scalar, its empty word is written as I."""
    identity = "" if is_scalar else "I"
    texts = [_term(coefficient, _product(word) or identity) for coefficient, word in algebra.terms(value)]
    return " + ".join(texts).replace("+ -", "- ") or "0"


def _term(coefficient: Any, factors: str) -> str:
    scalar = _Printer().doprint(coefficient).replace("- ", "-")
    if not factors:
        return scalar
    return {"1": "", "-1": "-"}.get(scalar, scalar + " ") + factors


def _product(word: Word) -> str:
    return " ".join(map(_factor, word))


def _factor(factor: Any) -> str:
    if isinstance(factor, Inverse):
        return _inverse(factor.inner)
    if isinstance(factor, Call):
        return _call(factor)
    if isinstance(factor, Named):
        symbol = _member(factor.name, factor.indices)
        return f"{symbol}^{{{_adjoint_mark(factor)}}}" if factor.transposed else symbol
    return _selector(factor)


def _adjoint_mark(matrix: Named) -> str:
    return "*" if matrix.kind == "complex" else r"\top"


def _inverse(inner: Polynomial) -> str:
    if isinstance(inner, Named):
        mark = _adjoint_mark(inner) if inner.transposed else "1"
        return f"{_member(inner.name, inner.indices)}^{{-{mark}}}"
    return rf"\left({polynomial(inner, is_scalar=False)}\right)^{{-1}}"


def _selector(selector: Any) -> str:
    """Typeset columns of an identity: as a unit vector if one is picked by an index, and otherwise as [0; I; 0]."""
    whole, size = selector.shape[::-1] if selector.transposed else selector.shape
    remainder = whole - size - selector.offset
    if size == 1 and (selector.offset.has(Index) or not is_nonnegative(remainder)):
        vector = f"e_{{{_size(selector.offset + 1)}}}"
        return vector + r"^{\top}" if selector.transposed else vector
    parts = [(selector.offset, "0"), (size, "I"), (remainder, "0")]
    cells = [f"{symbol}_{{{_size(height)}}}" for height, symbol in parts if height != 0]
    separator = " & " if selector.transposed else r" \\ "
    return rf"\begin{{bmatrix}} {separator.join(cells)} \end{{bmatrix}}"


def _call(call: Any) -> str:
    if call.name == "ones":
        return rf"\mathbf{{1}}_{{{_size(call.shape[0])} \times {_size(call.shape[1])}}}"
    if call.name == "sum":
        index, low, high = map(_size, call.sizes)
        return rf"\left(\sum_{{{index}={low}}}^{{{high}}} {polynomial(call.operands[0], is_scalar=True)}\right)"
    operands = [polynomial(each, shape == (1, 1)) for each, shape in zip(call.operands, call.shapes, strict=True)]
    return CALLS.get(call.name, rf"\{call.name}\left({{}}\right)").format(*operands)


class _Printer(LatexPrinter):  # type: ignore[misc]
    """sympy's LaTeX printer, extended to the scalars that occur in coefficients."""

    def _print_Symbol(self, symbol: Any, style: str = "plain") -> str:
        return r"\mathrm{i}" if symbol == IMAGINARY_UNIT else name(symbol.name)

    def _print_Member(self, member: Any) -> str:
        return _member(member.name, member.indices)

    def _print_Call(self, call: Any) -> str:
        return _call(call)

    def _print_Trace(self, trace: Any) -> str:
        entry = algebra.entry_of(trace)
        if entry:
            word, row, column = entry
            return rf"\left[{_product(word)}\right]_{{{_size(row)},{_size(column)}}}"
        return rf"\operatorname{{tr}}\left({_product(trace.args)}\right)"

    def _print_Pow(self, power: Any) -> str:
        if power.base.is_Symbol and power.exp.is_positive:
            return f"{name(power.base.name)}^{{{self._print(power.exp)}}}"
        return super()._print_Pow(power)
