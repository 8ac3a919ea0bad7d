"""Parsing a spec file into the syntax trees of its statements, with its includes expanded.

The parser is the LALR(1) one that lark generates from `grammar.lark`.
"""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from functools import cache
from pathlib import Path

from lark import Lark, Token, Tree, UnexpectedInput

from lmigen.base.resources import Located, library_advice, path_of
from lmigen.lmi.compiler import limits

from .lexing import normalised_text
from .sources import Source, Span, canonical_path, is_file
from .syntax_errors import syntax_error


@dataclass(frozen=True)
class Node:
    """A node of a syntax tree: a grammar rule with its `parts`, or a token (`kind` in capitals) with its text."""

    kind: str
    where: Span
    parts: tuple["Node", ...] = ()
    text: str = ""
    parentheses: Span | None = None

    @property
    def extent(self) -> Span:
        """Its span, with any parentheses around it."""
        return self.parentheses or self.where


def descendants(nodes: Iterable[Node]) -> Iterator[Node]:
    """Yield these nodes and all within them, in post-order."""
    for node in nodes:
        yield from descendants(node.parts)
        yield node


def parse(spec: Located) -> tuple[Node, ...]:
    """Parse a spec into its statements. A file is included once, where it is first named."""
    statements = []
    path = canonical_path(path_of(spec))
    for statement in _expand_includes(Source.read(spec), (path,), {path}):
        statements.append(statement)
        if len(statements) > limits.MAX_STATEMENTS:
            raise statement.where.error(
                f"the spec has more than {limits.MAX_STATEMENTS} statements. Split the problem."
            )
    return tuple(statements)


def parse_text(text: str) -> list[Node]:
    """Parse statements that the compiler itself holds as text."""
    return _parse_source(Source(Path("lmigen"), text))


def _expand_includes(source: Source, stack: tuple[str, ...], seen: set[str]) -> Iterator[Node]:
    """Yield a file's statements. `stack` has the files that are being included, and `seen` all that have been."""
    for statement in _parse_source(source):
        if statement.kind == "include":
            yield from _include(statement.parts[0], source, stack, seen)
        elif statement.kind != "problem" or len(stack) == 1:  # only the outermost file names the problem
            yield statement


def _include(name: Node, source: Source, stack: tuple[str, ...], seen: set[str]) -> Iterator[Node]:
    path = source.include_path(name.text)
    if not is_file(path):
        advice = library_advice(name.text[1:-1])
        unquoted = replace(name.where, start=name.where.start + 1, end=name.where.end - 1)
        raise unquoted.error(f"there is no file {path}. The path is relative to the including file.{advice}")
    canonical = canonical_path(path)
    if canonical in stack:
        cycle = " includes ".join(Path(file).name for file in (*stack, canonical))
        raise name.where.error(f"the includes form a cycle: {cycle}. Remove one of them.")
    if canonical in seen:
        return
    if len(seen) >= limits.MAX_FILES:
        raise name.where.error(f"the spec includes more than {limits.MAX_FILES} files. Join some of them.")
    seen.add(canonical)
    yield from _expand_includes(Source.read(path), (*stack, canonical), seen)


@cache
def _parser() -> Lark:
    grammar = Path(__file__).with_name("grammar.lark").read_text(encoding="utf-8")
    return Lark(grammar, parser="lalr", propagate_positions=True, maybe_placeholders=False)


def _parse_source(source: Source) -> list[Node]:
    text = normalised_text(source)
    try:
        tree = _parser().parse(text)
    except UnexpectedInput as error:
        raise syntax_error(source, text, error.pos_in_stream or 0) from None
    return [_to_node(statement, source, 0) for statement in tree.children]


def _to_node(item: Tree[Token] | Token, source: Source, depth: int) -> Node:
    """Convert lark's tree. Parentheses leave no node of their own."""
    if isinstance(item, Token):
        start = item.start_pos or 0
        return Node(item.type, Span(source, start, start + len(item)), text=str(item))
    where = Span(source, item.meta.start_pos, item.meta.end_pos)
    if item.data == "group":
        inner = item.children[0]
        while isinstance(inner, Tree) and inner.data == "group":
            inner = inner.children[0]
        return replace(_to_node(inner, source, depth), parentheses=where)
    if depth > limits.MAX_DEPTH:
        raise where.error(f"this is nested more than {limits.MAX_DEPTH} deep. Name a part of it with let.")
    return Node(str(item.data), where, tuple(_to_node(child, source, depth + 1) for child in item.children))
