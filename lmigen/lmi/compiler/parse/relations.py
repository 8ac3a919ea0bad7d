"""Resolving a statement LEFT SIGN RIGHT into one expression that is related to zero."""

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
    relation, right_is_greater = _SIGNS[sign.text]
    left, right, where = build_sides(statement, builder)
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
    return Constraint(name.text, relation, builder.finalise(difference), builder.indices.loops)


def build_sides(statement: Node, builder: Builder) -> tuple[Expression, Expression, Span]:
    """Build the two sides with one shape, and return them with the span that covers both."""
    _, left_node, sign, right_node, *_ = statement.parts
    left, right = builder.build(left_node), builder.build(right_node)
    if sign.text.startswith("."):
        builder.reject_ambiguous_diag()
        left, right = builder.broadcast(left, right), builder.broadcast(right, left)
    builder.require_same_shape([left, right], "compare")
    return left, right, Span(left_node.where.source, left_node.where.start, right_node.where.end)
