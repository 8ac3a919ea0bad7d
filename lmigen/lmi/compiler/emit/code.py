"""Python expressions as trees that know their precedence and break into lines of bounded width."""

import json
import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from fractions import Fraction
from typing import TypeAlias

WIDTH = 120
_INDENT = "    "
_LONG_INTEGER = 10**9  # from here on a number is written as a float, not as an integer or a quotient of two
_LINKS = 200  # in one sum, since Python's own compiler recurses once for each
_SUM, _PRODUCT, _UNARY, _POWER, _ATOM = range(1, 6)
_LEVELS = {"+": _SUM, "-": _SUM, "*": _PRODUCT, "/": _PRODUCT, "@": _PRODUCT}


@dataclass(frozen=True)
class _Bracket:
    opening: str
    items: tuple["Code", ...]
    closing: str
    is_list: bool = True


@dataclass(frozen=True)
class _Chain:
    level: int
    links: tuple[tuple[str, "Code"], ...]  # each operand with the operator before it


@dataclass(frozen=True)
class _Affixed:
    level: int
    before: str
    inner: "Code"
    after: str = ""


@dataclass(frozen=True)
class _Loop:
    head: str
    body: tuple["Code", ...]


Code: TypeAlias = str | _Bracket | _Chain | _Affixed | _Loop
Clauses: TypeAlias = Sequence[str]  # such as "for i in _range(1, N)"


def string(text: str) -> str:
    """A literal for the text, whatever it holds."""
    return json.dumps(text, ensure_ascii=False) if text.isprintable() else ascii(text)


def number(value: Fraction) -> Code:
    """A literal, or a quotient of integers, that rounds the exact value once."""
    if value < 0:
        return negate(number(-value))
    if value.denominator == 1 and value < _LONG_INTEGER:
        return str(value)
    decimal = repr(float(value))
    if Fraction(decimal) == value or max(value.numerator, value.denominator) >= _LONG_INTEGER:
        return decimal.replace("e+", "e")
    return binary(str(value.numerator), "/", str(value.denominator))


def integer(value: int) -> Code:
    """A whole number of any size, with a long run of zeros as a power of ten."""
    digits = str(value).rstrip("0")
    zeros = len(str(value)) - len(digits)
    if zeros < 5:
        return str(value)
    return power("10", zeros) if digits == "1" else binary(digits, "*", power("10", zeros))


def as_float(value: Code) -> Code:
    """The scalar as a Python float."""
    text = flat(value)
    return repr(float(text)) if re.fullmatch(r"-?[0-9][0-9.]*(e-?[0-9]+)?", text) else call("float", value)


def call(function: str, *arguments: Code, **keywords: Code) -> Code:
    return _Bracket(f"{function}(", (*arguments, *(labelled(f"{k}=", v) for k, v in keywords.items())), ")")


def sequence(items: Iterable[Code], brackets: str = "[]") -> Code:
    items = tuple(items)
    if brackets == "()" and len(items) == 1:
        return _Affixed(_ATOM, "(", items[0], ",)")
    return _Bracket(brackets[0], items, brackets[1])


def mapping(items: Iterable[tuple[str, Code]]) -> Code:
    return sequence((labelled(f"{key}: ", value) for key, value in items), "{}")


def comprehension(item: Code, clauses: Clauses, brackets: str = "()") -> Code:
    links = (("", item), *(("for ", clause.removeprefix("for ")) for clause in clauses))
    return _Bracket(brackets[0], (_Chain(0, links),), brackets[1], is_list=False)


def each(item: Code, clauses: Clauses) -> Code:
    """The item once for each turn of the loops, among the items of a list."""
    return labelled("*", comprehension(item, clauses)) if clauses else item


def entries(key: str, value: Code, clauses: Clauses) -> Code:
    """The same among the entries of a dict."""
    entry = labelled(f"{key}: ", value)
    return labelled("**", comprehension(entry, clauses, "{}")) if clauses else entry


def nested(item: Code, clauses: Clauses) -> Code:
    """Lists in lists, one level for each loop."""
    return comprehension(nested(item, clauses[1:]), clauses[:1], "[]") if clauses else item


def looped(body: Sequence[Code], clauses: Clauses) -> list[Code]:
    """The statements inside these loops."""
    return [_Loop(f"{clauses[0]}:", tuple(looped(body, clauses[1:])))] if clauses else list(body)


def labelled(label: str, inner: Code) -> Code:
    """The code after a label, such as a keyword, a key or the start of a statement."""
    return _Affixed(0, label, inner)


def suffixed(inner: Code, suffix: str) -> Code:
    """The code with an attribute, such as .T."""
    return _Affixed(_ATOM, "", _at_least(inner, _ATOM), suffix)


def negate(inner: Code) -> Code:
    if isinstance(inner, _Affixed) and inner.before == "-":
        return inner.inner
    if isinstance(inner, _Chain) and inner.level == _PRODUCT:
        return _Chain(_PRODUCT, (("", negate(inner.links[0][1])), *inner.links[1:]))
    return _Affixed(_UNARY, "-", _at_least(inner, _ATOM))


def power(base: Code, exponent: int) -> Code:
    operator = "**" if isinstance(base, str) else " ** "
    return _Affixed(_POWER, "", _at_least(base, _ATOM), f"{operator}{exponent}")


def binary(left: Code, operator: str, right: Code) -> Code:
    """left operator right, for an arithmetic operator or a comparison."""
    level = _LEVELS.get(operator, 0)
    is_open = isinstance(left, _Chain) and left.level == level
    links = left.links if isinstance(left, _Chain) and is_open else (("", _at_least(left, level or _PRODUCT)),)
    return _Chain(level, (*links, (f"{operator} ", _at_least(right, level + 1 if level else _PRODUCT))))


def add(terms: Iterable[Code]) -> Code:
    """The sum of at least one term, with minus signs where terms start with one."""
    first, *rest = terms
    links = [("", _at_least(first, _SUM))]
    for term in rest:
        lead = term.links[0][1] if isinstance(term, _Chain) and term.level == _PRODUCT else term
        is_negative = isinstance(lead, _Affixed) and lead.before == "-"
        links.append(("- ", _at_least(negate(term), _PRODUCT)) if is_negative else ("+ ", _at_least(term, _PRODUCT)))
    if len(links) > _LINKS:
        parts = ([first, *rest][start : start + _LINKS] for start in range(0, len(links), _LINKS))
        return add(map(add, parts))
    return _Chain(_SUM, tuple(links)) if rest else first


def flat(code: Code) -> str:
    """The code on one line."""
    match code:
        case _Bracket():
            return code.opening + ", ".join(map(flat, code.items)) + code.closing
        case _Chain():
            return " ".join(operator + flat(operand) for operator, operand in code.links)
        case _Affixed():
            return code.before + flat(code.inner) + code.after
        case _Loop():
            return f"{code.head} {'; '.join(map(flat, code.body))}"
    return code


def layout(code: Code, depth: int = 0, before: str = "") -> str:
    """The code after `before`, indented `depth` times, and broken into lines where it is too wide."""
    if isinstance(code, _Loop):
        return "\n".join([_INDENT * depth + code.head, *(layout(statement, depth + 1) for statement in code.body)])
    return "\n".join(_lines(code, _INDENT * depth, before, "", enclosed=False))


def _lines(code: Code, indent: str, before: str, after: str, *, enclosed: bool) -> list[str]:
    line = indent + before + flat(code) + after
    if len(line) <= WIDTH or isinstance(code, str | _Loop):
        return [line]
    if isinstance(code, _Affixed):
        return _lines(code.inner, indent, before + code.before, code.after + after, enclosed=enclosed)
    if isinstance(code, _Chain) and enclosed:
        last = len(code.links) - 1
        return [
            line
            for index, (operator, operand) in enumerate(code.links)
            for line in _lines(operand, indent, operator or before, after * (index == last), enclosed=True)
        ]
    bracket = _parenthesised(code) if isinstance(code, _Chain) else code
    comma = "," * bracket.is_list
    body = [line for item in bracket.items for line in _lines(item, indent + _INDENT, "", comma, enclosed=True)]
    return [indent + before + bracket.opening, *body, indent + bracket.closing + after]


def _parenthesised(code: Code) -> _Bracket:
    return _Bracket("(", (code,), ")", is_list=False)


def _at_least(code: Code, level: int) -> Code:
    return _parenthesised(code) if isinstance(code, _Chain | _Affixed) and code.level < level else code
