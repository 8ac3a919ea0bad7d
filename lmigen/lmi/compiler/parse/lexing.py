"""Normalising a spec's text for the parser: comments are blanked, and each statement is put on one line.

A statement continues inside brackets, and across a line break that has an operator before or after it, or a clause
such as `by` after it. Every character keeps its offset, so that the parser's positions hold for the original text.
"""

import re
import unicodedata
from collections.abc import Iterator
from dataclasses import dataclass

from .sources import STRING, Source, Span

OPERATORS = frozenset("+-*/^=<>,:≤≥≺≻⪯⪰")
_CONTINUATIONS = OPERATORS | {"by", "undo", "given", "require", "for", "."}  # these start no statement
# The typographic characters that word processors and PDF files put in the place of the language's signs.
_TO_ASCII = str.maketrans("’‘′−–—·⋅×∗⋆•“”", "'''---******\"\"")
_LEXEME = re.compile(rf"#.*|{STRING}|\w+|[\s\S]")


@dataclass(frozen=True)
class _Lexeme:
    """A word, a string or one other character, in ASCII signs. `line_break` is the first one since the last lexeme."""

    text: str
    where: Span
    line_break: int | None


def normalised_text(source: Source) -> str:
    """Return the text with a line break only at the end of each statement, and blanks for comments."""
    characters = [" "] * len(source.text)
    open_brackets: list[Span] = []
    previous = ""
    for lexeme in _lexemes(source):
        text = lexeme.text
        continues = bool(open_brackets) or previous in OPERATORS or text in _CONTINUATIONS
        if lexeme.line_break is not None and not continues:
            characters[lexeme.line_break] = "\n"
        if text in ("(", "[", "{"):
            open_brackets.append(lexeme.where)
        elif text in (")", "]", "}") and open_brackets:
            open_brackets.pop()
        characters[lexeme.where.start : lexeme.where.end] = "\n" if text == ";" and not open_brackets else text
        previous = text
    if open_brackets:
        raise open_brackets[-1].error("this bracket is never closed. Close it.")
    return "".join(characters).rstrip() + "\n"


def _lexemes(source: Source) -> Iterator[_Lexeme]:
    """Yield everything but comments, white space and invisible formatting characters."""
    line_break = None
    for match in _LEXEME.finditer(source.text):
        text = match[0]
        if text == "\n" and line_break is None:
            line_break = match.start()
        if text[0] == "#" or text.isspace() or unicodedata.category(text[0]) == "Cf":
            continue
        text = f'"{text[1:-1]}"' if re.fullmatch(STRING, text) else text.translate(_TO_ASCII)
        where = Span(source, match.start(), match.end())
        if not text.isprintable():
            raise where.error(f"{text!a} holds a character that does not print, such as a colour code. Remove it.")
        yield _Lexeme(text, where, line_break)
        line_break = None


def parenthesised(where: Span, operators: str) -> str:
    """Return the span's text, in parentheses if one of these binary operators occurs outside all brackets."""
    depth = 0
    previous = "("
    for token in re.findall(r"[0-9.]+[eE][+-][0-9]+|\w+|\S", where.text.translate(_TO_ASCII)):
        if token in ("(", "["):
            depth += 1
        elif token in (")", "]"):
            depth -= 1
        is_unary = previous == "(" or previous in OPERATORS
        if depth == 0 and token in operators and not is_unary:
            return f"({where.text})"
        previous = token
    return where.text
