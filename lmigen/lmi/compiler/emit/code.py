"""A small pretty-printer: Python expressions as trees, with operator precedence and line breaking."""

import json
import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from fractions import Fraction
from typing import TypeAlias

WIDTH = 120
_INDENT = "    "
_MAX_INTEGER_LITERAL = 10**9  # a larger number is written as a float, not as an integer or a quotient of two
_MAX_SUMMANDS = 200  # without parentheses, since Python's own compiler recurses once for each
_SUM, _PRODUCT, _UNARY, _POWER, _ATOM = range(1, 6)
_LEVELS = {"+": _SUM, "-": _SUM, "*": _PRODUCT, "/": _PRODUCT, "@": _PRODUCT}


@dataclass(frozen=True)
class _Bracket:
    """Items between brackets. In a list, each gets a trailing comma when they are broken into lines."""

    opening: str
    items: tuple["Code", ...]
    closing: str
    is_list: bool = True


@dataclass(frozen=True)
class _Chain:
    """Operands joined by operators of one precedence level."""

    level: int
    links: tuple[tuple[str, "Code"], ...]  # each operand with the operator before it


@dataclass(frozen=True)
class _Affixed:
    """Code with text before or after it, such as a sign or an attribute."""

    level: int
    before: str
    inner: "Code"
    after: str = ""


@dataclass(frozen=True)
class _Loop:
    """A for statement."""

    head: str
    body: tuple["Code", ...]


Code: TypeAlias = str | _Bracket | _Chain | _Affixed | _Loop
Clauses: TypeAlias = Sequence[str]  # such as "for i in _range(1, N)"


def string(text: str) -> str:
    """Write a string literal that is safe for any text."""
    return json.dumps(text, ensure_ascii=False) if text.isprintable() else ascii(text)


def number(value: Fraction) -> Code:
    """Write a literal, or a quotient of integers, that rounds the exact value once."""
    if value < 0:
        return negate(number(-value))
    if value.denominator == 1 and value < _MAX_INTEGER_LITERAL:
        return str(value)
    decimal = repr(float(value))
    if Fraction(decimal) == value or max(value.numerator, value.denominator) >= _MAX_INTEGER_LITERAL:
        return decimal.replace("e+", "e")
    return binary(str(value.numerator), "/", str(value.denominator))


def integer(value: int) -> Code:
    """Write an integer of any size, with a long run of zeros as a power of ten."""
    digits = str(value).rstrip("0")
    zeros = len(str(value)) - len(digits)
    if zeros < 5:
        return str(value)
    return power("10", zeros) if digits == "1" else binary(digits, "*", power("10", zeros))


def as_float(value: Code) -> Code:
    """Write a scalar's conversion to a Python float."""
    text = flat(value)
    return repr(float(text)) if re.fullmatch(r"-?[0-9][0-9.]*(e-?[0-9]+)?", text) else call("float", value)


def call(function: str, *arguments: Code, **keywords: Code) -> Code:
    """Write a function call."""
    return _Bracket(f"{function}(", (*arguments, *(labelled(f"{k}=", v) for k, v in keywords.items())), ")")


def sequence(items: Iterable[Code], brackets: str = "[]") -> Code:
    """Write a list, a tuple or a dict's entries, according to the brackets."""
    items = tuple(items)
    if brackets == "()" and len(items) == 1:
        return _Affixed(_ATOM, "(", items[0], ",)")
    return _Bracket(brackets[0], items, brackets[1])


def mapping(items: Iterable[tuple[str, Code]]) -> Code:
    """Write a dict from pairs of a key and a value."""
    return sequence((labelled(f"{key}: ", value) for key, value in items), "{}")


def comprehension(item: Code, clauses: Clauses, brackets: str = "()") -> Code:
    """Write a generator expression or, with other brackets, a comprehension."""
    links = (("", item), *(("for ", clause.removeprefix("for ")) for clause in clauses))
    return _Bracket(brackets[0], (_Chain(0, links),), brackets[1], is_list=False)


def each(item: Code, clauses: Clauses) -> Code:
    """Write a list's item, repeated by unpacking if there are loops."""
    return labelled("*", comprehension(item, clauses)) if clauses else item


def entries(key: str, value: Code, clauses: Clauses) -> Code:
    """Write a dict's entry, repeated by unpacking if there are loops."""
    entry = labelled(f"{key}: ", value)
    return labelled("**", comprehension(entry, clauses, "{}")) if clauses else entry


def nested(item: Code, clauses: Clauses) -> Code:
    """Write nested list comprehensions, one for each loop."""
    return comprehension(nested(item, clauses[1:]), clauses[:1], "[]") if clauses else item


def looped(body: Sequence[Code], clauses: Clauses) -> list[Code]:
    """Put the statements inside nested for loops."""
    return [_Loop(f"{clauses[0]}:", tuple(looped(body, clauses[1:])))] if clauses else list(body)


def labelled(label: str, inner: Code) -> Code:
    """Put the code after a label, such as a keyword, a key or the start of a statement."""
    return _Affixed(0, label, inner)


def suffixed(inner: Code, suffix: str) -> Code:
    """Append an attribute or a subscript, such as .T."""
    return _Affixed(_ATOM, "", _grouped(inner, _ATOM), suffix)


def negate(inner: Code) -> Code:
    """Write the negative. Two minus signs cancel, and a product takes the sign on its first factor."""
    if isinstance(inner, _Affixed) and inner.before == "-":
        return inner.inner
    if isinstance(inner, _Chain) and inner.level == _PRODUCT:
        return _Chain(_PRODUCT, (("", negate(inner.links[0][1])), *inner.links[1:]))
    return _Affixed(_UNARY, "-", _grouped(inner, _ATOM))


def power(base: Code, exponent: int) -> Code:
    """Write an integer power."""
    operator = "**" if isinstance(base, str) else " ** "
    return _Affixed(_POWER, "", _grouped(base, _ATOM), f"{operator}{exponent}")


def binary(left: Code, operator: str, right: Code) -> Code:
    """Write an arithmetic operation or a comparison, with the parentheses that it needs."""
    level = _LEVELS.get(operator, 0)
    if isinstance(left, _Chain) and left.level == level:
        links = left.links
    else:
        links = (("", _grouped(left, level or _PRODUCT)),)
    return _Chain(level, (*links, (f"{operator} ", _grouped(right, level + 1 if level else _PRODUCT))))


def signed_product(left: Code, operator: str, right: Code) -> Code:
    """Write a product with the right factor's minus sign in front: -P @ A, and not P @ -A."""
    if _starts_with_minus(right):
        return negate(binary(left, operator, negate(right)))
    return binary(left, operator, right)


def _starts_with_minus(term: Code) -> bool:
    lead = term.links[0][1] if isinstance(term, _Chain) and term.level == _PRODUCT else term
    return isinstance(lead, _Affixed) and lead.before == "-"


def add(terms: Iterable[Code]) -> Code:
    """Write the sum of at least one term, with a subtraction for each term that starts with a minus sign."""
    first, *rest = terms
    links = [("", _grouped(first, _SUM))]
    for term in rest:
        if _starts_with_minus(term):
            links.append(("- ", _grouped(negate(term), _PRODUCT)))
        else:
            links.append(("+ ", _grouped(term, _PRODUCT)))
    if len(links) > _MAX_SUMMANDS:
        parts = ([first, *rest][start : start + _MAX_SUMMANDS] for start in range(0, len(links), _MAX_SUMMANDS))
        return add(map(add, parts))
    return _Chain(_SUM, tuple(links)) if rest else first


def assignments(pairs: Iterable[tuple[str, str]]) -> list[Code]:
    """Write tuple assignments of each value to its name, with as many on a line as fit."""

    def line(group: list[tuple[str, str]]) -> str:
        return " = ".join(", ".join(side) for side in zip(*group, strict=True))

    groups: list[list[tuple[str, str]]] = []
    for pair in pairs:
        if groups and len(line([*groups[-1], pair])) <= WIDTH - 2 * len(_INDENT):
            groups[-1].append(pair)
        else:
            groups.append([pair])
    return [line(group) for group in groups]


def identifiers(code: Code) -> set[str]:
    """Return every word that occurs in the code."""
    return set(re.findall(r"\w+", flat(code)))


def flat(code: Code) -> str:
    """Render the code on one line."""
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
    """Render the code after `before`, indented `depth` times, and broken into lines where it is too wide."""
    if isinstance(code, _Loop):
        return "\n".join([_INDENT * depth + code.head, *(layout(statement, depth + 1) for statement in code.body)])
    return "\n".join(_lines(code, _INDENT * depth, before, "", enclosed=False))


def _lines(code: Code, indent: str, before: str, after: str, *, enclosed: bool) -> list[str]:
    """Break the code at its outermost level. A chain can be broken only where brackets enclose it."""
    line = indent + before + flat(code) + after
    if len(line) <= WIDTH or isinstance(code, str | _Loop):
        return [line]
    if isinstance(code, _Affixed):
        return _lines(code.inner, indent, before + code.before, code.after + after, enclosed=enclosed)
    if isinstance(code, _Chain) and enclosed:
        lines = []
        for place, (operator, operand) in enumerate(code.links, 1):
            ending = after if place == len(code.links) else ""
            lines += _lines(operand, indent, operator or before, ending, enclosed=True)
        return lines
    bracket = _parenthesised(code) if isinstance(code, _Chain) else code
    comma = "," if bracket.is_list else ""
    body = [line for item in bracket.items for line in _lines(item, indent + _INDENT, "", comma, enclosed=True)]
    return [indent + before + bracket.opening, *body, indent + bracket.closing + after]


def _parenthesised(code: Code) -> _Bracket:
    return _Bracket("(", (code,), ")", is_list=False)


def _grouped(code: Code, level: int) -> Code:
    """Put the code in parentheses if it binds less tightly than `level`."""
    return _parenthesised(code) if isinstance(code, _Chain | _Affixed) and code.level < level else code
