"""The mutants of a file: by mutmut's operators for Python, and by universalmutator with `c.rules` for C."""

import contextlib
import io
import re
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import accumulate
from pathlib import Path

import libcst as cst
import libcst.matchers as match
from libcst.metadata import MetadataWrapper, PositionProvider, WhitespaceInclusivePositionProvider
from mutmut.mutation.mutators import mutation_operators
from universalmutator.mutator import mutants_regexp

CONTEXT = 3  # tokens on each side of the change, in a key
# mutmut's other operators change messages or insert None, which raises an exception and accepts nothing.
KINDS = {"number", "name", "assignment.augmented", "operator.unary", "keyword", "operator", "if_expression"}
OPPOSITES = {"any": "all", "min": "max", "minimum": "maximum"}
OPPOSITES |= {second: first for first, second in OPPOSITES.items()}
TOKEN = re.compile(r"\s*(?:\d[\d_.]*(?:e-?\d+)?|\w+|[-+*/<>=!&|:]=|\*\*|//|&&|\|\||->|\S)")


@dataclass(frozen=True)
class Mutant:
    key: str
    path: str
    scope: str  # the function, method or module constant that is changed
    lines: range  # a test reaches the mutant if it runs one of these; empty if any test may
    line: int
    text: str  # of the whole file


def mutants_of(path: str) -> list[Mutant]:
    """Return all mutants of a file. Equal keys are numbered."""
    text = Path(path).read_text(encoding="utf-8")
    found = _python_mutants(path, text) if path.endswith(".py") else _c_mutants(path, text)
    counts, mutants = Counter(), []
    for mutant in {mutant.text: mutant for mutant in found}.values():
        counts[mutant.key] += 1
        count = counts[mutant.key]
        mutants.append(mutant if count == 1 else replace(mutant, key=f"{mutant.key} #{count}"))
    return mutants


def key_of(scope: str, before: str, after: str) -> str:
    """Name a change by its scope and the tokens around it, such as `f: if x «< → <=» 1`."""
    old, new = (TOKEN.findall(" ".join(text.split())) for text in (before, after))
    bare_old, bare_new = ([token.strip() for token in tokens] for tokens in (old, new))
    head = _common_length(bare_old, bare_new)
    tail = _common_length(bare_old[head:][::-1], bare_new[head:][::-1])
    end = len(old) - tail
    parts = old[max(head - CONTEXT, 0) : head], old[head:end], new[head : len(new) - tail], old[end : end + CONTEXT]
    left, removed, added, right = ("".join(part).strip() for part in parts)
    return " ".join(f"{scope}: {left} «{removed} → {added}» {right}".split())


def _common_length(first: list[str], second: list[str]) -> int:
    shorter = min(len(first), len(second))
    return next((k for k in range(shorter) if first[k] != second[k]), shorter)


def _python_mutants(path: str, text: str) -> Iterator[Mutant]:
    wrapper = MetadataWrapper(cst.parse_module(text))
    spans, bare_spans = wrapper.resolve(WhitespaceInclusivePositionProvider), wrapper.resolve(PositionProvider)
    starts = [0, 0, *accumulate(len(line) + 1 for line in text.split("\n"))]

    def offsets(node: cst.CSTNode) -> tuple[int, int]:
        span = spans[node]
        return starts[span.start.line] + span.start.column, starts[span.end.line] + span.end.column

    for scope, body in _scopes(wrapper.module.body):
        for statement, is_condition in _statements(body):
            first, last = offsets(statement)
            lines = range(bare_spans[statement].start.line, bare_spans[statement].end.line + 1)
            if isinstance(body, cst.Assign):
                lines = range(0)
            changes = [(node, new) for node in _nodes(statement) for new in _variants(node)]
            if is_condition:
                changes += [(statement, new) for new in _forced(statement)]
            for node, new in changes:
                start, end = offsets(node)
                code = wrapper.module.code_for_node(new)
                key = key_of(scope, text[first:last], text[first:start] + code + text[end:last])
                yield Mutant(key, path, scope, lines, spans[node].start.line, text[:start] + code + text[end:])


def _scopes(body: list[cst.CSTNode], prefix: str = "") -> Iterator[tuple[str, cst.CSTNode]]:
    """Yield each function's body and each module constant's assignment, with its qualified name."""
    for node in body:
        if isinstance(node, cst.FunctionDef):
            yield prefix + node.name.value, node.body
        elif isinstance(node, cst.ClassDef):
            yield from _scopes(node.body.body, f"{prefix}{node.name.value}.")
        elif not prefix and match.matches(node, match.SimpleStatementLine([match.Assign()])):
            target = node.body[0].targets[0].target
            if isinstance(target, cst.Name):
                yield target.value, node.body[0]


def _statements(node: cst.CSTNode) -> Iterator[tuple[cst.CSTNode, bool]]:
    """Yield the simple statements and the heads of compound ones, with whether each is an `if`'s condition."""
    if isinstance(node, cst.BaseSmallStatement | cst.BaseExpression):
        yield node, False
        return
    for child in node.children:
        if isinstance(node, cst.If) and child is node.test:
            yield child, True
        elif not isinstance(child, cst.Annotation):
            yield from _statements(child)


def _nodes(node: cst.CSTNode) -> Iterator[cst.CSTNode]:
    """Yield the node and all below it, but for annotations, error messages and zip's check of lengths."""
    if isinstance(node, cst.Annotation | cst.Raise):
        return
    yield node
    is_zip = match.matches(node, match.Call(match.Name("zip")))
    for child in node.children:
        if not (is_zip and isinstance(child, cst.Arg) and child.keyword):
            yield from _nodes(child)


def _variants(node: cst.CSTNode) -> Iterator[cst.CSTNode]:
    """Yield mutmut's changes to a node, and those that drop a condition or loosen a bound."""
    for node_type, kind, operator in mutation_operators:
        if kind in KINDS and isinstance(node, node_type):
            yield from operator(node)
    if isinstance(node, cst.BooleanOperation):
        for operand in (node.left, node.right):
            yield operand.with_changes(lpar=[*node.lpar, *operand.lpar], rpar=[*operand.rpar, *node.rpar])
    elif isinstance(node, cst.Name) and node.value in OPPOSITES:
        yield node.with_changes(value=OPPOSITES[node.value])
    elif match.matches(node, match.Call(match.Name("abs"))):
        yield node.args[0].value.with_changes(lpar=[cst.LeftParen()], rpar=[cst.RightParen()])


def _forced(condition: cst.BaseExpression) -> Iterator[cst.BaseExpression]:
    """Yield the condition made always false, and always true. A name that it assigns is still assigned."""
    for operator, value in ((cst.And(), "False"), (cst.Or(), "True")):
        if match.findall(condition, match.NamedExpr()):
            enclosed = condition.with_changes(lpar=[cst.LeftParen()], rpar=[cst.RightParen()])
            yield cst.BooleanOperation(enclosed, operator, cst.Name(value))
        else:
            yield cst.Name(value)


def _c_mutants(path: str, text: str) -> Iterator[Mutant]:
    """Yield a C file's mutants. Comments are dropped first, since universalmutator skips a line that has one."""
    text = re.sub(r"/\*.*?\*/", lambda comment: "\n" * comment[0].count("\n"), text, flags=re.DOTALL)
    lines, scopes, scope = text.splitlines(keepends=True), [], Path(path).name
    for line in lines:
        definition = re.match(r"(?:\w+[ *]+)+(\w+)\(", line)
        scope = definition[1] if definition else scope
        scopes.append(scope)
    with contextlib.redirect_stdout(io.StringIO()):
        found = mutants_regexp(lines, [str(Path(__file__).with_name("c.rules"))], ignorePatterns=[])
    for number, new, *_ in found:
        scope, changed = scopes[number - 1], "".join([*lines[: number - 1], new, *lines[number:]])
        yield Mutant(key_of(scope, lines[number - 1], new), path, scope, range(0), number, changed)
