"""Expand indexed sums, slices, Kronecker and entrywise products, and functions. A linear one goes term by term."""

from collections.abc import Sequence
from itertools import takewhile

import sympy

from lmigen.lmi.compiler.parse.tree import ONE, Expression, Loop, Size, total

from . import algebra, blocks
from .algebra import IDENTITY, ZERO, Call, Polynomial
from .blocks import Blocks


def apply(expression: Expression, *operands: Blocks) -> Blocks:
    """Expand an expression of one of these forms, given the expansions of its operands."""
    shape = expression.shape
    match expression.operation:
        case "index":
            entry = expression.indices[0]
        case "total":
            return operands[0].apply(lambda block: summed(block, Loop(*expression.indices)))
        case "imaginary":  # only to be shown: all proofs are about the real form
            entry = sympy.I
        case "slice":
            wholes = expression.operands[0].shape
            left, right = map(algebra.selector, expression.indices, shape, wholes)
            entry = algebra.multiply(algebra.transpose(left), operands[0].whole(), right)
        case "ones":
            entry = IDENTITY if expression.is_scalar else algebra.call("ones", shape, (), ())
        case "kron":
            return _kron(*operands)
        case "entrywise":
            entry = entrywise(operands[0].whole(), operands[1].whole(), shape)
        case "function":
            entry = _function(expression, [operand.whole() for operand in operands])
        case _:
            raise AssertionError(
                f"{expression.operation} belongs to a complex spec, which is expanded in its real form"
            )
    return Blocks.single(*shape, entry)


def _function(expression: Expression, arguments: Sequence[Polynomial]) -> Polynomial:
    """Return a function's value as an opaque factor. Sine and cosine lose the sign of their argument."""
    name, sizes = expression.name, [size for operand in expression.operands for size in operand.shape]
    if name in ("sin", "cos") and arguments[0].could_extract_minus_sign():
        value = algebra.call(name, expression.shape, [algebra.negate(arguments[0])], sizes)
        return -value if name == "sin" else value
    return algebra.call(name, expression.shape, arguments, sizes)


def summed(polynomial: Polynomial, loop: Loop) -> Polynomial:
    """Sum over a loop, with the factors that do not depend on its index outside the sum."""

    def is_fixed(factor: Polynomial) -> bool:
        return not factor.has(loop.symbol)

    parts = []
    for coefficient, word in algebra.terms(polynomial):
        before = tuple(takewhile(is_fixed, word))
        after = tuple(takewhile(is_fixed, word[len(before) :][::-1]))[::-1]
        inner = word[len(before) : len(word) - len(after)]
        if inner and sympy.Tuple(inner[0].shape[0], inner[-1].shape[1]).has(loop.symbol):
            before, inner, after = (), word, ()
        fixed = sympy.Mul(*filter(is_fixed, sympy.Mul.make_args(coefficient)))
        shape = (inner[0].shape[0], inner[-1].shape[1]) if inner else (ONE, ONE)
        core = algebra.call("sum", shape, [coefficient / fixed * algebra.monomial(inner)], loop)
        parts.append(algebra.multiply(fixed * algebra.monomial(before), core, algebra.monomial(after)))
    return algebra.add(parts)


def entrywise(left: Polynomial, right: Polynomial, shape: Sequence[Size]) -> Polynomial:
    """Expand the entrywise (Hadamard) product."""

    def product(*factors: Polynomial) -> Polynomial:
        kept = [each for each in factors if not (isinstance(each, Call) and each.name == "ones")] or [factors[0]]
        if len(kept) == 1:
            return kept[0]
        return algebra.call("entrywise", shape, sorted(kept, key=algebra.describe), [*shape] * 2)

    if tuple(shape) == (1, 1):
        return algebra.multiply(left, right)
    return algebra.add(
        a * b * product(algebra.monomial(one), algebra.monomial(other))
        for a, one in algebra.terms(left)
        for b, other in algebra.terms(right)
    )


def _kron(left: Blocks, right: Blocks) -> Blocks:
    """Expand a Kronecker product by the blocks of its left factor. A scalar there keeps the right one's blocks."""
    shape = total(right.rows), total(right.columns)

    def block(entry: Polynomial, rows: Size, columns: Size) -> Blocks:
        if rows == columns == 1:
            return right.scale(entry)
        product = algebra.kron(entry, right.whole(), (rows, columns, *shape)) if entry != 0 else ZERO
        return Blocks.single(sympy.expand(rows * shape[0]), sympy.expand(columns * shape[1]), product)

    return blocks.assemble(
        [
            [block(left[i, j], rows, columns) for j, columns in enumerate(left.columns)]
            for i, rows in enumerate(left.rows)
        ]
    )
