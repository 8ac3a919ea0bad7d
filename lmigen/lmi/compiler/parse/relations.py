"""Resolving a statement LEFT SIGN RIGHT into one expression that is related to zero."""

from collections.abc import Iterator, Sequence
from itertools import pairwise
from typing import NamedTuple

from lmigen.lmi.sdp.problem.module import Relation

from .forms import Builder
from .sources import Span
from .syntax import Node
from .tree import Constraint, Expression


class _Sign(NamedTuple):
    relation: Relation  # of the greater side minus the lesser side to zero
    right_is_greater: bool


_SIGNS = {
    "==": _Sign("==", False),
    **dict.fromkeys([">", "≻"], _Sign(">", False)),
    **dict.fromkeys(["<", "≺"], _Sign(">", True)),
    **dict.fromkeys([">=", "≥", "⪰"], _Sign(">=", False)),
    **dict.fromkeys(["<=", "≤", "⪯"], _Sign(">=", True)),
    ".>": _Sign(".>", False),
    ".<": _Sign(".>", True),
    **dict.fromkeys([".>=", ".≥"], _Sign(".>=", False)),
    **dict.fromkeys([".<=", ".≤"], _Sign(".>=", True)),
}


def written_relation(sign: Node) -> str:
    """Return the sign in ASCII, as it relates the left side to the right."""
    relation, right_is_greater = _SIGNS[sign.text]
    return relation.replace(">", "<") if right_is_greater else relation


def constraint(statement: Node, builder: Builder) -> Constraint:
    """Return the statement as its greater side minus its lesser side, related to zero."""
    name, _, sign, *_ = statement.parts
    return _related_to_zero(name.text, sign, *build_sides(statement, builder), builder)


def constraints(statement: Node, builder: Builder) -> list[Constraint]:
    """Return a constraint for each relation in the statement. Several, as in 0 < P < I, are NAME_1, NAME_2, ..."""
    name, *parts = (part for part in statement.parts if part.kind != "loops")
    nodes, signs = parts[::2], parts[1::2]
    if len(signs) == 1:
        return [constraint(statement, builder)]
    inequalities = [sign for sign in signs if sign.text != "=="]
    for before, sign in pairwise(inequalities):
        if _SIGNS[before.text].right_is_greater != _SIGNS[sign.text].right_is_greater:
            raise sign.where.error("these inequalities point in opposite directions. Write two statements.")
    # All shapes are unified first, since a bare I may get its size from any side: 0 < t*I < P.
    sides = _neighbouring_sides(nodes, builder)
    pairs = [_comparable(*pair, sign, builder) for pair, sign in zip(sides, signs, strict=True)]
    spans = (_covering(*pair) for pair in pairwise(nodes))
    return [
        _related_to_zero(f"{name.text}_{number}", sign, left, right, where, builder)
        for number, (sign, (left, right), where) in enumerate(zip(signs, pairs, spans, strict=True), 1)
    ]


def _neighbouring_sides(nodes: Sequence[Node], builder: Builder) -> Iterator[tuple[Expression, Expression]]:
    """Build the two sides of each relation. A 0 between two, as in M < 0 < P, may have another size for each."""
    left = builder.build(nodes[0])
    for node in nodes[1:]:
        right = builder.build(node)
        yield left, right
        is_shared_zero = node is not nodes[-1] and node.kind == "NUMBER" and right.operation == "zero"
        left = builder.build(node) if is_shared_zero else right


def _related_to_zero(
    name: str, sign: Node, left: Expression, right: Expression, where: Span, builder: Builder
) -> Constraint:
    relation, right_is_greater = _SIGNS[sign.text]
    if relation in (">", ">="):
        entrywise = "." + relation.replace(">", "<" if right_is_greater else ">")
        reason = (
            f"{sign.text} is the semidefinite ordering, which needs a square matrix. Entry by entry, it is {entrywise}"
        )
        builder.require_square(right if left.operation == "zero" else left, reason)
    greater, lesser = (right, left) if right_is_greater else (left, right)
    if lesser.operation == "zero":
        difference = greater
    elif greater.operation == "zero":
        difference = builder.negate(lesser, lesser.where)
    else:
        difference = builder.add([greater, builder.negate(lesser, lesser.where)], where)
    return Constraint(name, relation, builder.finalise(difference), builder.indices.loops)


def build_sides(statement: Node, builder: Builder) -> tuple[Expression, Expression, Span]:
    """Build the two sides with one shape, and return them with the span that covers both."""
    _, left_node, sign, right_node, *_ = statement.parts
    left, right = _comparable(builder.build(left_node), builder.build(right_node), sign, builder)
    return left, right, _covering(left_node, right_node)


def _comparable(left: Expression, right: Expression, sign: Node, builder: Builder) -> tuple[Expression, Expression]:
    """Give two sides one shape. In an entrywise relation a scalar stands for each entry."""
    if sign.text.startswith("."):
        builder.reject_ambiguous_diag()
        left, right = builder.broadcast(left, right), builder.broadcast(right, left)
    builder.require_same_shape([left, right], "compare")
    return left, right


def _covering(left: Node, right: Node) -> Span:
    return Span(left.extent.source, left.extent.start, right.extent.end)
