"""The repeated factor of a quadratic form, as papers print it: (*)'*H*M and M'*H*(*) are M'*H*M."""

from collections.abc import Sequence

from .syntax import Node

ALONE_ADVICE = "(*) repeats a factor of a product, as in (*)'*H*M. For a term plus its transpose, write He(M)."


def is_placeholder(factor: Node) -> bool:
    """Return whether a factor is (*) or (*)', with or without a sign."""
    inner = split_sign(factor)[1]
    return (inner.parts[0] if inner.kind == "transpose" else inner).kind == "repeated"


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
    factors, operators = product.parts[::2], [operator.text for operator in product.parts[1::2]]
    holes = [place for place, factor in enumerate(factors) if is_placeholder(factor)]
    first = factors[holes[0]]
    if ".*" in operators or any(place and operators[place - 1] == "/" for place in holes):
        raise first.where.error(ALONE_ADVICE)
    if not matrices:
        matrices = [k for k in range(len(factors)) if k not in holes and (k == 0 or operators[k - 1] == "*")]
    if len(matrices) < len(holes):
        raise first.where.error(ALONE_ADVICE)
    is_at_an_end = holes[-1] < matrices[0] or holes[0] > matrices[-1]
    if not is_at_an_end or len(matrices) > len(holes) + 1:
        raise product.where.error(
            "it is not clear what (*) repeats here. Put the repeated factor in parentheses, and the middle one too: "
            "(*)'*(H1*H2)*(M1*M2)"
        )
    outermost_first = matrices[::-1] if holes[-1] < matrices[0] else matrices
    ordered_holes = holes if holes[-1] < matrices[0] else holes[::-1]
    return dict(zip(ordered_holes, outermost_first, strict=False))
