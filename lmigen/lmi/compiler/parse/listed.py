"""Unrolling loops over listed values, such as `for s in {-1, 1}`, in the syntax tree.

Each value takes the place of the loop's name, so it may be anything that fits there: a number, an index or a matrix.
A statement becomes one for each value, and a sum or a stack gets one term for each.
"""

from collections.abc import Collection, Iterator, Sequence
from dataclasses import replace

from lmigen.lmi.compiler import limits

from .syntax import Node, descendants

_REPEATABLE = ("lmi", "ensure", "claim")


def unrolled(statement: Node, taken: Collection[str]) -> list[Node]:
    """Return the statement without lists: as NAME_1, NAME_2 and so on if its own `for` has one."""
    lists = [node for node in descendants([statement]) if node.kind == "listed"]
    if not lists:
        return [statement]
    _require_few_copies(statement, lists)
    for loop in lists:
        if loop.parts[0].text in taken:
            raise _name_in_use(loop.parts[0])
    own = [loop for loop in written_loops(statement) if loop.kind == "listed"]
    if not own:
        return [_with_unrolled_reductions(statement)]
    if statement.kind not in _REPEATABLE:
        raise own[0].where.error(f"only {', '.join(_REPEATABLE)} repeat over listed values. Write a range: i in 1..N")
    copies = map(_with_unrolled_reductions, _copies(statement))
    return [numbered(copy, number) for number, copy in enumerate(copies, 1)]


def written_loops(statement: Node) -> list[Node]:
    """List the loops of the `for` clause of a statement or a reduction."""
    return [loop for part in statement.parts if part.kind == "loops" for loop in part.parts]


def numbered(statement: Node, number: int) -> Node:
    """Return the statement under the name NAME_number."""
    name, *rest = statement.parts
    return replace(statement, parts=(replace(name, text=f"{name.text}_{number}"), *rest))


def _require_few_copies(statement: Node, lists: Sequence[Node]) -> None:
    """Raise an InputError if the unrolled statement would be too large, before any of it is built."""

    def size(node: Node, lengths: dict[str, int]) -> int:
        copies = 1
        for loop in written_loops(node):
            if loop.kind == "listed":
                longest = max(size(value, lengths) for value in loop.parts[1:])
                lengths = {**lengths, loop.parts[0].text: longest}
                copies *= len(loop.parts) - 1
        parts = [part for part in node.parts if part.kind != "loops"]
        return copies * (lengths.get(node.text, 1) + sum(size(part, lengths) for part in parts))

    if size(statement, {}) > limits.MAX_OPERATIONS:
        raise lists[0].where.error("this has too many combinations of values. Give them as a family of data.")


def _copies(statement: Node) -> Iterator[Node]:
    """Yield a copy of the statement for each combination of the values that its `for` lists."""
    loops = written_loops(statement)
    first = next((loop for loop in loops if loop.kind == "listed"), None)
    if first is None:
        yield statement
        return
    name, *values = first.parts
    others = tuple(loop for loop in loops if loop is not first)
    parts = [replace(part, parts=others) if part.kind == "loops" else part for part in statement.parts[1:]]
    for value in values:
        copied = (part if part.kind == "given" else _substituted(part, name.text, value) for part in parts)
        yield from _copies(replace(statement, parts=(statement.parts[0], *copied)))


def _with_unrolled_reductions(node: Node) -> Node:
    """Write out each sum, stack or extreme over a list, from the outside in."""
    loops = written_loops(node) if node.kind == "total" else []
    place = next((place for place, loop in enumerate(loops) if loop.kind == "listed"), None)
    if place is not None:
        if len(loops) > 1 and node.parts[0].text in ("diag", "hstack", "vstack"):
            raise node.parts[2].where.error(f"{node.parts[0].text} takes one index. For two, put one inside another.")
        name, *values = loops[place].parts
        inner = _reduction(node, node.parts[1], loops[place + 1 :])
        joined = _joined(node, [_substituted(inner, name.text, value) for value in values])
        node = _reduction(node, joined, loops[:place])
    return replace(node, parts=tuple(map(_with_unrolled_reductions, node.parts)))


def _reduction(like: Node, term: Node, loops: Sequence[Node]) -> Node:
    """Return the same kind of reduction of another term over other loops, or the term if there are none."""
    function, _, clause = like.parts
    return replace(like, parts=(function, term, replace(clause, parts=tuple(loops)))) if loops else term


def _joined(reduction: Node, terms: list[Node]) -> Node:
    """Join the terms as the reduction's function does."""
    function, where = reduction.parts[0], reduction.where
    match function.text:
        case "sum":
            plus = Node("SIGN", where, text="+")
            return Node("sum", where, tuple(part for term in terms for part in (plus, term))[1:])
        case "hstack":
            return Node("block", where, (Node("row", where, tuple(terms)),))
        case "vstack":
            return Node("block", where, tuple(Node("row", where, (term,)) for term in terms))
        case "diag" | "max" | "min":
            return Node("call", where, (function, *terms))
    raise function.where.error("only sum, diag, hstack, vstack, max and min take a for inside their brackets.")


def _substituted(node: Node, name: str, value: Node) -> Node:
    """Put the value in the place of each use of the name."""
    if node.kind == "NAME" and node.text == name:
        return replace(value, parentheses=node.extent)
    if node.kind in ("loop", "listed") and node.parts[0].text == name:
        raise _name_in_use(node.parts[0])
    kept = 1 if node.kind in ("call", "total", "rule") else 0  # a function's name is no use of the loop's
    parts = (*node.parts[:kept], *(_substituted(part, name, value) for part in node.parts[kept:]))
    return replace(node, parts=parts)


def _name_in_use(name: Node) -> Exception:
    return name.where.error(f"the name {name.text} is in use here, so it cannot be an index. Choose another.")
