"""Turning the position at which parsing failed into a message with the likely cause and its fix."""

import re

from lmigen.base.errors import InputError, suggestion

from .lexing import OPERATORS
from .sources import Source, Span

_KEYWORDS = (
    "problem",
    "time",
    "include",
    "dim",
    "data",
    "var",
    "search",
    "let",
    "output",
    "minimize",
    "maximize",
    "lmi",
    "ensure",
    "claim",
    "assume",
    "chain",
    "step",
)
_STATEMENT_FORMS = {
    "problem": "problem NAME",
    "time": "time continuous, or time discrete",
    "include": 'include "FILE"',
    "dim": "dim n, m",
    "data": "data A: (n, m), with a type that is (rows, columns), symmetric(n), diagonal(n) or scalar",
    "var": "var P: symmetric(n), with a type that is (rows, columns), symmetric(n), diagonal(n) or scalar",
    "search": "search alpha in (0, inf)",
    "let": "let NAME = EXPRESSION",
    "output": "output NAME = EXPRESSION",
    "lmi": "lmi NAME: LEFT > RIGHT, with one of >, >=, <, <= and ==, and for a family: ... for i in 1..N",
    "ensure": "ensure NAME: LEFT > RIGHT, with one of >, >=, < and <=",
    "claim": "claim NAME: LEFT == RIGHT, or with one of >, >=, < and <=",
    "assume": "assume NAME: LEFT == RIGHT, or with one of >, >=, < and <=",
    "chain": "chain NAME: LEFT > RIGHT, and if wanted: ... given NAME require sufficient",
    "step": "step NAME: LEFT > RIGHT by RULE, with a rule such as congruence(T) or schur(2)",
}
_CHARACTER_NAMES = {"\n": "end of the line", '"': "quote", ".": "full stop", ",": "comma", ";": "semicolon"}
QUOTES_ADVICE = 'Only include and norm(M, "fro") take text in quotes. A spec is not Python.'
_CHARACTER_ADVICE = {
    "%": "A comment starts with #.",
    "\\": "Write A\\B as inv(A)*B.",
    "{": "Braces list the values of a loop: for s in {-1, 1}. A member of a family is A[i].",
    "±": "For both signs, multiply by s, and end the statement with: for s in {-1, 1}",
    "⊗": "Write a Kronecker product as kron(A, B).",
    "⊤": "Write a transpose as A'.",
    "⊥": "Write a basis of the null space as null(M).",
    "⁻": "Write an inverse as inv(A) or A^-1.",
    **dict.fromkeys("‖|", "Write norm(M), or abs(x) for a scalar."),
    "@": "Write a product with *.",
    ".": "Write a transpose as A', a product with * or .*, and a range as 1..N.",
    '"': QUOTES_ADVICE,
}


def syntax_error(source: Source, text: str, position: int) -> InputError:
    """Return the error for an unexpected token at this position of the normalised text."""
    match = re.compile(r"\w+|[<>=!]=|[\s\S]").match(text, position)
    token = match[0] if match else "\n"
    where = Span(source, position, position + len(token))
    before = text[text.rfind("\n", 0, position) + 1 : position].strip()  # the statement up to the token
    shown = _CHARACTER_NAMES.get(token, token)
    if "\ufffd" in token:
        return where.error("this character is in a legacy code page. Save the file in UTF-8.")
    if not before:
        return where.error(f"a statement cannot start with {shown}. {_advice_on_keyword(token)}")
    advice = (
        _advice_on_missing_feature(token, before, text[position:])
        or _advice_on_sign(token, before)
        or _advice_on_expression(token, before)
        or _advice_on_statement(before)
    )
    return where.error(f"unexpected {shown}. {advice}")


def _advice_on_keyword(token: str) -> str:
    if token in ("subject", "s", "st", "such"):
        return "Give each constraint a line and a name: lmi positive: P > 0"
    return _CHARACTER_ADVICE.get(token) or suggestion(token, _KEYWORDS).strip() or f"Use one of {', '.join(_KEYWORDS)}."


def _advice_on_missing_feature(token: str, before: str, rest: str) -> str | None:
    """Recognise constructs of other languages that this one lacks."""
    if token == "if" and re.search(r"\bfor\b", before):
        return "A for takes no condition. For j ≠ i, write it twice: with j in 1..i-1, and with j in i+1..N."
    if token == "for" and before.count("[") > before.count("]"):
        return "For a row, a column or a diagonal of members, write hstack(A[i] for i in 1..N), vstack or diag."
    if token == "{" and before.endswith("^"):
        return "An exponent takes no braces. Write A', A^-1 or A^(i + 1)."
    if token == "*" and before.endswith("+"):
        return "For a term plus its transpose, write He(M)."
    if re.match(r"\.?[<>≤≥≺≻⪯⪰]", rest) and re.search("[<>≤≥≺≻⪯⪰]", before):
        return "Only lmi and ensure take several relations. Write two statements."
    return None


def _advice_on_sign(token: str, before: str) -> str | None:
    """Recognise signs that are misplaced, or used as in Python or MATLAB."""
    if token == "'" and before.endswith(","):
        return 'Text takes double quotes: norm(M, "fro").'
    if token in _CHARACTER_ADVICE:
        return _CHARACTER_ADVICE[token]
    if token == ":" and _is_in_expression(before) and re.search(r"\bfor\b|\[", before):
        return "Write a range as 1..N, with both ends."
    if token == "*" and before.endswith("*"):
        return "Write a power with ^."
    if token in (",", ";", "]") and before.endswith("*"):
        return "A * that mirrors is a block of its own: put a comma or a semicolon before it."
    if token in (")", "]") and _open_brackets(before) == 0:
        return "No bracket is open here: remove it."
    return None


def _advice_on_expression(token: str, before: str) -> str | None:
    """Recognise a missing operand, operator or bracket."""
    if not _is_in_expression(before):
        return None
    if before[-1] in OPERATORS | set("([;"):
        return f"An expression must follow {before[-1]}"
    if re.match(r"[\w(\[]", token):
        return "Put * between factors, a comma between blocks, and a semicolon between rows."
    if _open_brackets(before) > 0:
        return "Check that the brackets before it match."
    return None


def _advice_on_statement(before: str) -> str:
    keyword = before.split()[0]
    return f"Write {_STATEMENT_FORMS.get(keyword, keyword + ' EXPRESSION')}."


def _is_in_expression(before: str) -> bool:
    """Return whether a statement that begins so has reached its expression."""
    keyword = before.split()[0]
    if keyword.startswith(("min", "max")):
        return True
    return keyword not in ("data", "var") and re.search("[:=]", before) is not None


def _open_brackets(text: str) -> int:
    return text.count("(") + text.count("[") - text.count(")") - text.count("]")
