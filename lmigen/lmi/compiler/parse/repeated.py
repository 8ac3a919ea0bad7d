"""The repeated factor of a quadratic form, as papers print it: (*)'*H*M and M'*H*(*) are M'*H*M."""

from collections.abc import Sequence

from .syntax import Node

ALONE_ADVICE = "(*) repeats a factor of a product, as in (*)'*H*M. For a term plus its transpose, write He(M)."


def is_placeholder(factor: Node) -> bool:
    """Return whether a factor is (*) or [*], with or without a sign and a transpose."""
    inner = split_sign(factor)[1]
    return is_star(inner.parts[0] if inner.kind == "transpose" else inner)


def is_star(node: Node) -> bool:
    """Return whether the node is (*) or [*]."""
    is_lone_block = node.kind == "block" and [[cell.kind for cell in row.parts] for row in node.parts] == [["STAR"]]
    return node.kind == "repeated" or is_lone_block


def split_sign(factor: Node) -> tuple[int, Node]:
    """Return the sign that stands before a factor, outside any parentheses, and the factor without it."""
    if factor.kind != "signed" or factor.parentheses:
        return 1, factor
    sign, inner = split_sign(factor.parts[1])
    return -sign if factor.parts[0].text == "-" else sign, inner


def partners(product: Node, matrices: Sequence[int]) -> dict[int, int]:
    """Map the place of each placeholder among the factors to that of the factor whose transpose it is.

    `matrices` are the places of the factors that are no scalars. The placeholders must stand at one end of those, and
    at most one matrix may lie between them and their partners. Anything else has several readings, and is refused.
    """
    holes = [place for place, factor in enumerate(product.parts[::2]) if is_placeholder(factor)]
    operators = ["*", *(operator.text for operator in product.parts[1::2])]  # the one before each factor
    multiplied = {place for place, operator in enumerate(operators) if operator == "*"}
    matrices = matrices or sorted(multiplied.difference(holes))
    if not multiplied.issuperset([*holes, *matrices]) or len(matrices) < len(holes):
        raise product.parts[2 * holes[0]].where.error(ALONE_ADVICE)
    is_leading, is_trailing = holes[-1] < matrices[0], holes[0] > matrices[-1]
    if not (is_leading or is_trailing) or len(matrices) > len(holes) + 1:
        raise product.where.error(
            "it is not clear what (*) repeats here. Put the repeated factor in parentheses, and the middle one too: "
            "(*)'*(H1*H2)*(M1*M2)"
        )
    if is_leading:
        return dict(zip(holes, reversed(matrices), strict=False))
    return dict(zip(reversed(holes), matrices, strict=False))
