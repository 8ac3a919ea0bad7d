"""The parser of signal expressions such as ``slow(r[t] - y[t-1]) + 0.1*u[t]``.

::

    sum     = product {("+" | "-") product}
    product = factor {("*" | "/") factor}
    factor  = {"+" | "-"} (number | name "[" "t" ["-" integer] "]" | name "(" sum ")" | "(" sum ")")

An expression must be linear in the signals, so it parses to a weighted sum of terms.
"""

import math
import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

from lmigen.base.errors import InputError

NAME = re.compile(r"[^\W\d]\w*")
_TOKEN = re.compile(rf"(?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?)|(?P<name>{NAME.pattern})|\S")
# What was probably meant by a token that stands where an operator should.
_HINTS = {
    **dict.fromkeys(("name", "number", "(", "×", "·", "⋅"), "To multiply, write *, as in 0.1*u[t]."),
    **dict.fromkeys((",", ";"), "Write numbers with a decimal point, and each expression as a string of its own."),
    **dict.fromkeys(("–", "—"), "Write a plain minus (-)."),
    "^": "There are no powers: write 1e-3 for a power of ten. The goal squares the outputs itself.",
    "=": "Write only the right-hand side.",
    ")": "This bracket closes nothing: remove it.",
    "[": "A time belongs to a signal, inside any filter, as in slow(y[t-1]).",
}
_MAX_NESTING = 50
_MAX_DELAY = 999


class ExpressionError(InputError):
    """A fault in an expression, with the parts from which a design file's reader points into the file."""

    source: "Expression"
    column: int
    cause: str


@dataclass(frozen=True)
class Sample:
    """A delayed signal, name[t - delay]."""

    name: str
    delay: int
    column: int = field(default=0, compare=False)

    def __str__(self) -> str:
        return f"{self.name}[t-{self.delay}]" if self.delay else f"{self.name}[t]"


@dataclass(frozen=True)
class Filtered:
    """A filtered sum, name(argument). Equal terms share the filter's states."""

    name: str
    argument: "Sum"
    column: int = field(default=0, compare=False)


Term = Sample | Filtered
Sum = tuple[tuple[Term, float], ...]


@dataclass(frozen=True)
class Expression:
    """A parsed expression, with the setting that it came from."""

    key: str
    text: str
    terms: Sum

    def walk(self) -> Iterator[Term]:
        """Yield every term, with those inside filters."""
        pending = [term for term, _ in self.terms]
        while pending:
            term = pending.pop(0)
            yield term
            if isinstance(term, Filtered):
                pending += [inner for inner, _ in term.argument]

    def error(self, column: int, cause: str) -> InputError:
        """Build an error that points at a column, counted from 1."""
        error = ExpressionError(f"{self.key}, column {column}: {cause}\n{underlined(self.text, column)}")
        error.source, error.column, error.cause = self, column, cause
        return error


def underlined(line: str, column: int) -> str:
    """Return the line with marks under the sample or the token that begins at a column."""
    piece = re.match(rf"{NAME.pattern}\[[^][]*]|{_TOKEN.pattern}", line[column - 1 :])
    shown = re.sub(r"\s", " ", line)
    return f"    {shown}\n    {' ' * (column - 1)}{'^' * (piece.end() if piece else 1)}"


def parse(key: str, text: str) -> Expression:
    """Parse one expression. `key` names it in errors.

    >>> [(str(term), weight) for term, weight in parse("outputs", "(y[t-1] - 3*u[t]) / 2").terms]
    [('y[t-1]', 0.5), ('u[t]', -1.5)]
    """
    parser = _Parser(Expression(key, text, ()))
    value = parser.sum()
    if parser.next.kind != "end":
        raise parser.expected("+, -, * or /", operator=True)
    return Expression(key, text, parser.finish(value, 1))


class _Token(NamedTuple):
    kind: str
    text: str
    column: int


_Value = float | dict[Term, float]


def _times(value: _Value, factor: float) -> _Value:
    return {term: factor * weight for term, weight in value.items()} if isinstance(value, dict) else factor * value


class _Parser:
    """A recursive-descent parser, with a method for each rule of the grammar. It folds constants as it goes."""

    def __init__(self, source: Expression) -> None:
        self.error = source.error
        text = source.text.replace("\N{MINUS SIGN}", "-")
        found = [_Token(match.lastgroup or match[0], match[0], match.start() + 1) for match in _TOKEN.finditer(text)]
        self.pending = [_Token("end", "", len(text) + 1), *reversed(found)]
        self.depth = 0

    @property
    def next(self) -> _Token:
        return self.pending[-1]

    def take(self, *kinds: str) -> _Token | None:
        return self.pending.pop() if self.next.kind in kinds else None

    def expected(self, what: str, *, operator: bool = False) -> InputError:
        found = "the expression ends" if self.next.kind == "end" else f"found {self.next.text}"
        hint = _HINTS.get(self.next.kind, "") if operator else ""
        return self.error(self.next.column, f"expected {what}, but {found}. {hint}".rstrip())

    def finish(self, value: _Value, column: int) -> Sum:
        if not isinstance(value, dict):
            raise self.error(column, "this is a number, not a signal. Multiply a signal by it, as in 2*y[t-1].")
        if not all(math.isfinite(weight) and abs(weight) < 1e150 for weight in value.values()):
            raise self.error(column, "a weight here is too large. Keep weights below 1e150.")
        terms = tuple((term, weight) for term, weight in value.items() if weight)
        if not terms:
            raise self.error(column, "this is always zero. Remove it, or correct its weights.")
        return terms

    def sum(self) -> _Value:
        total = self.product()
        while sign := self.take("+", "-"):
            part = _times(self.product(), 1.0 if sign.kind == "+" else -1.0)
            # In "a[t] + 0.1 b[t]" the fault is the lacking *, and not the constant before it.
            if self.next.kind not in ("+", "-", ")", "end"):
                raise self.expected("+, -, * or /", operator=True)
            if isinstance(total, dict) and isinstance(part, dict):
                total |= {term: total.get(term, 0.0) + weight for term, weight in part.items()}
            elif isinstance(total, dict) or isinstance(part, dict):
                cause = "a constant cannot be added to a signal. For a set point, add a name to inputs and use that."
                raise self.error(sign.column, cause)
            else:
                total += part
        return total

    def product(self) -> _Value:
        value = self.factor()
        while operator := self.take("*", "/"):
            other = self.factor()
            if not isinstance(other, dict):
                if operator.kind == "/" and other == 0:
                    raise self.error(operator.column, "this divides by zero. Correct the divisor.")
                value = _times(value, other if operator.kind == "*" else 1 / other)
            elif operator.kind == "*" and not isinstance(value, dict):
                value = _times(other, value)
            else:
                raise self.error(operator.column, "this is not linear. Multiply or divide a signal by numbers only.")
        return value

    def factor(self) -> _Value:
        sign = 1.0
        while mark := self.take("+", "-"):
            sign = -sign if mark.kind == "-" else sign
        number = self.take("number")
        if number:
            return sign * float(number.text)
        if self.next.kind == "(":
            return _times(self.bracketed(), sign)
        name = self.take("name")
        if name is None:
            raise self.expected("a number or a signal such as y[t-1]")
        if self.take("["):
            return {Sample(name.text, self.delay(), name.column): sign}
        timed = f"{name.text}[t-1] or {name.text}[t]"
        if self.next.kind != "(":
            raise self.error(name.column, f"{name.text} needs a time. Write {timed}; or, for a filter, {name.text}(…).")
        if self.pending[-2].text == "t" and self.pending[-3].kind not in ("[", "("):
            raise self.error(self.next.column, f"a time goes in square brackets. Write {timed}.")
        column = self.next.column + 1
        return {Filtered(name.text, self.finish(self.bracketed(), column), name.column): sign}

    def bracketed(self) -> _Value:
        opening = self.pending.pop()
        self.depth += 1
        if self.depth > _MAX_NESTING:
            raise self.error(opening.column, f"brackets are nested more than {_MAX_NESTING} deep. Multiply some out.")
        value = self.sum()
        if not self.take(")"):
            raise self.expected(f") to close the bracket at column {opening.column}", operator=True)
        self.depth -= 1
        return value

    def delay(self) -> int:
        if self.next.text != "t":
            raise self.expected("a time such as t or t-1")
        self.pending.pop()
        if self.next.kind == "+":
            raise self.error(self.next.column, "future samples are not available. Write t, or t-1 for the past.")
        delay = 0
        if self.take("-"):
            if not re.fullmatch("[0-9]{1,9}", self.next.text) or int(self.next.text) > _MAX_DELAY:
                raise self.expected(f"a whole number of samples, at most {_MAX_DELAY}")
            delay = int(self.pending.pop().text)
        if not self.take("]"):
            raise self.expected("]")
        return delay
