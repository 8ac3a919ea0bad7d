"""Parsing: from a spec file to the syntax trees of its statements, with its includes written out."""

import re
import unicodedata
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from functools import cache
from pathlib import Path

from lark import Lark, Token, Tree, UnexpectedInput

from lmigen.base.errors import InputError, suggestion
from lmigen.base.resources import library_advice
from lmigen.lmi.compiler import limits

from .sources import STRING, Source, Span, identity, is_file

_KEYWORDS = (
    "problem",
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
_CLAUSES = ("by", "undo", "given", "for", ".")
# What word processors and PDF files make of the language's signs.
_TYPOGRAPHY = str.maketrans("’‘′−–—·⋅×∗⋆“”", "'''---*****\"\"")
_PIECE = re.compile(rf"#.*|{STRING}|\w+|[\s\S]")
_OPERATORS = frozenset("+-*/^=<>,:≤≥≺≻⪯⪰")
_FORMS = {
    "problem": "problem NAME",
    "include": 'include "FILE"',
    "dim": "dim n, m",
    "data": "data A: (n, m), with a type that is (rows, columns), symmetric(n), diagonal(n) or scalar",
    "var": "var P: symmetric(n), with a type that is (rows, columns), symmetric(n), diagonal(n) or scalar",
    "search": "search alpha in (0, inf)",
    "let": "let NAME = EXPRESSION",
    "output": "output NAME = EXPRESSION",
    "lmi": "lmi NAME: LEFT > RIGHT, with one of >, >=, <, <= and ==, and for a family: ... for i in 1..N",
    "ensure": "ensure NAME: LEFT > RIGHT, with one of >, >=, < and <=",
    "claim": "claim NAME: LEFT == RIGHT",
    "assume": "assume NAME: LEFT == RIGHT",
    "chain": "chain NAME: LEFT > RIGHT",
    "step": "step NAME: LEFT > RIGHT by RULE, with a rule such as congruence(T) or schur(2)",
}
_SPELLED = {"\n": "end of the line", '"': "quote", ".": "full stop", ",": "comma", ";": "semicolon"}
QUOTES = 'Only include and norm(M, "fro") take text in quotes. A spec is not Python.'
_HINTS = {
    "%": "A comment starts with #.",
    "@": "Write a product with *.",
    ".": "Write a transpose as A', a product with * or .*, and a range as 1..N.",
    '"': QUOTES,
}


@dataclass(frozen=True)
class Node:
    """A rule of the grammar with its parts, or a token (its kind in capitals) with its text."""

    kind: str
    where: Span
    parts: tuple["Node", ...] = ()
    text: str = ""
    parentheses: Span | None = None

    @property
    def extent(self) -> Span:
        """Where it stands, with any parentheses around it."""
        return self.parentheses or self.where


def enclosed(where: Span, operators: str) -> str:
    """What stands there, in parentheses if one of these operators joins its parts."""
    depth, last = 0, "("
    for piece in re.findall(r"[0-9.]+[eE][+-][0-9]+|\w+|\S", where.text.translate(_TYPOGRAPHY)):
        depth += (piece in ("(", "[")) - (piece in (")", "]"))
        if not depth and piece in operators and last not in ("(", *_OPERATORS):
            return f"({where.text})"
        last = piece
    return where.text


def descendants(nodes: Iterable[Node]) -> Iterator[Node]:
    """These nodes and all within them, the inner ones first."""
    for node in nodes:
        yield from descendants(node.parts)
        yield node


def parse_text(text: str) -> list[Node]:
    """The statements of a text that the compiler itself holds."""
    return _statements(Source(Path("lmigen"), text))


def parse(spec: Path) -> tuple[Node, ...]:
    """The spec's statements in order. A file is included once, where it is first named."""
    statements = []
    for statement in _with_includes(Source.read(spec), (identity(spec),), {identity(spec)}):
        statements.append(statement)
        if len(statements) > limits.STATEMENTS:
            raise statement.where.error(f"the spec has more than {limits.STATEMENTS} statements. Split the problem.")
    return tuple(statements)


def _with_includes(source: Source, chain: tuple[str, ...], seen: set[str]) -> Iterator[Node]:
    for statement in _statements(source):
        if statement.kind != "include":
            # The outermost file names the problem.
            if statement.kind != "problem" or len(chain) == 1:
                yield statement
            continue
        (name,) = statement.parts
        path = source.beside(name.text)
        if not is_file(path):
            advice = library_advice(name.text[1:-1])
            unquoted = replace(name.where, start=name.where.start + 1, end=name.where.end - 1)
            raise unquoted.error(f"there is no file {path}. The path is relative to the including file.{advice}")
        if identity(path) in chain:
            cycle = " includes ".join(Path(file).name for file in (*chain, identity(path)))
            raise name.where.error(f"the includes form a cycle: {cycle}. Remove one of them.")
        if identity(path) not in seen:
            if len(seen) >= limits.FILES:
                raise name.where.error(f"the spec includes more than {limits.FILES} files. Join some of them.")
            seen.add(identity(path))
            yield from _with_includes(Source.read(path), (*chain, identity(path)), seen)


@cache
def _parser() -> Lark:
    grammar = Path(__file__).with_name("grammar.lark").read_text(encoding="utf-8")
    return Lark(grammar, parser="lalr", propagate_positions=True, maybe_placeholders=False)


def _statements(source: Source) -> list[Node]:
    text = _one_line_each(source)
    try:
        tree = _parser().parse(text)
    except UnexpectedInput as error:
        raise _syntax_error(source, text, error.pos_in_stream or 0) from None
    return [_node(statement, source, 0) for statement in tree.children]


def _one_line_each(source: Source) -> str:
    """The text with comments blanked and each statement on one line. Every character keeps its offset.

    A statement goes on inside brackets, and across a line end that has an operator before or after it, or a
    clause after it.
    """
    pieces: list[str] = []
    opened: list[int] = []
    last, line_end = "", None
    for match in _PIECE.finditer(source.text):
        piece = match[0]
        if piece == "\n" and not opened and last not in _OPERATORS and line_end is None:
            line_end = len(pieces)
        if piece[0] == "#" or piece.isspace() or unicodedata.category(piece[0]) == "Cf":
            pieces.append(" " * len(piece))
            continue
        piece = f'"{piece[1:-1]}"' if re.fullmatch(STRING, piece) else piece.translate(_TYPOGRAPHY)
        if line_end is not None and piece not in _OPERATORS and piece not in _CLAUSES:
            pieces[line_end] = "\n"
        if not piece.isprintable():
            where = Span(source, match.start(), match.end())
            raise where.error(f"{piece!a} holds a character that does not print, such as a colour code. Remove it.")
        if piece in ("(", "["):
            opened.append(match.start())
        elif piece in (")", "]") and opened:
            opened.pop()
        pieces.append("\n" if piece == ";" and not opened else piece)
        last, line_end = piece, None
    if opened:
        raise Span(source, opened[-1], opened[-1] + 1).error("this bracket is never closed. Close it.")
    return "".join(pieces).rstrip() + "\n"


def _syntax_error(source: Source, text: str, position: int) -> InputError:
    match = re.compile(r"\w+|[<>=!]=|[\s\S]").match(text, position)
    found = match[0] if match else "\n"
    where = Span(source, position, position + len(found))
    before = text[text.rfind("\n", 0, position) + 1 : position].strip()
    shown = _SPELLED.get(found, found)
    if "\ufffd" in found:
        return where.error("this character is in a legacy code page. Save the file in UTF-8.")
    if not before:
        advice = _HINTS.get(found) or suggestion(found, _KEYWORDS).strip() or f"Use one of {', '.join(_KEYWORDS)}."
        return where.error(f"a statement cannot start with {shown}. {advice}")
    keyword = before.split()[0]
    in_expression = keyword.startswith(("min", "max")) or (keyword not in ("data", "var") and re.search("[:=]", before))
    if found == "if" and re.search(r"\bfor\b", before):
        advice = "A for takes no condition. For j ≠ i, write it twice: with j in 1..i-1, and with j in i+1..N."
    elif found == "for" and before.count("[") > before.count("]"):
        advice = "For a row, a column or a diagonal of members, write hstack(A[i] for i in 1..N), vstack or diag."
    elif re.match(r"\.?[<>≤≥≺≻⪯⪰]", text[position:]) and re.search("[<>≤≥≺≻⪯⪰]", before):
        advice = "A statement has one relation. Write two statements."
    elif found == "'" and before.endswith(","):
        advice = 'Text takes double quotes: norm(M, "fro").'
    elif found in _HINTS:
        advice = _HINTS[found]
    elif found == ":" and in_expression and re.search(r"\bfor\b|\[", before):
        advice = "Write a range as 1..N, with both ends."
    elif found == "*" and before.endswith("*"):
        advice = "Write a power with ^."
    elif found in ",;]" and before.endswith("*"):
        advice = "A * that mirrors is a block of its own: put a comma or a semicolon before it."
    elif found in ")]" and before.count("(") + before.count("[") == before.count(")") + before.count("]"):
        advice = "No bracket is open here: remove it."
    elif in_expression and before[-1] in _OPERATORS | set("([;"):
        advice = f"An expression must follow {before[-1]}"
    elif in_expression and re.match(r"[\w(\[]", found):
        advice = "Put * between factors, a comma between blocks, and a semicolon between rows."
    elif in_expression and before.count("(") + before.count("[") > before.count(")") + before.count("]"):
        advice = "Check that the brackets before it match."
    else:
        advice = f"Write {_FORMS.get(keyword, keyword + ' EXPRESSION')}."
    return where.error(f"unexpected {shown}. {advice}")


def _node(item: Tree[Token] | Token, source: Source, depth: int) -> Node:
    if isinstance(item, Token):
        start = item.start_pos or 0
        return Node(item.type, Span(source, start, start + len(item)), text=str(item))
    where = Span(source, item.meta.start_pos, item.meta.end_pos)
    while item.data == "group" and isinstance(inner := item.children[0], Tree) and inner.data == "group":
        item = inner
    if item.data == "group":
        return replace(_node(item.children[0], source, depth), parentheses=where)
    if depth > limits.DEPTH:
        raise where.error(f"this is nested more than {limits.DEPTH} deep. Name a part of it with let.")
    return Node(str(item.data), where, tuple(_node(child, source, depth + 1) for child in item.children))
