"""Finding terms s * T' * H * T of a known semidefinite matrix H in a quadratic form, by matching words."""

from collections.abc import Iterator, Sequence
from itertools import islice, product
from typing import Any, NamedTuple

import sympy

from lmigen.lmi.compiler.prove import algebra
from lmigen.lmi.compiler.prove.algebra import IDENTITY, Inverse
from lmigen.lmi.compiler.prove.blocks import Blocks

from . import matrices
from .context import Context, Positive, Square
from .gram import Border, QuadraticForm, polynomial
from .signs import Sign, Signs

_MAX_PLACEMENTS = 12  # of one block matrix in one form
_MAX_CONSEQUENCE_TERMS = 30  # in a matrix of which consequences are drawn


class _Placed(NamedTuple):
    """Block row `block` of T is `scalar` times the border."""

    block: int
    border: Border
    scalar: Any


def consequences(context: Context) -> list[Positive]:
    """List the premises, and those of their consequences that matching alone would miss."""
    known = list(context.premises)
    known += [each for premise in context.premises for each in _diagonal_blocks(premise)]
    small = [each for each in known if matrices.term_count(each.matrix) <= _MAX_CONSEQUENCE_TERMS]
    known += [each for positive in small for each in _congruences_by_inverses(positive, context)]
    known += [each for positive in small for each in _rewritten(positive, context)]
    known += [each for positive in small for each in _traced(positive)]
    known += _symmetric_identities(context)
    unique: dict[object, Positive] = {}
    for positive in sorted(known, key=lambda each: not each.strictly):
        unique.setdefault(matrices.key(positive.matrix), positive)
    return list(unique.values())


def _congruent(positive: Positive, factor: Blocks) -> Positive:
    """Return the congruence by a factor of full column rank."""
    square = Square(IDENTITY, factor, positive)
    return Positive(square.expand(), positive.strictly, squares=(square,))


def _diagonal_blocks(positive: Positive) -> Iterator[Positive]:
    parts = positive.matrix.rows
    for i in range(len(parts) if len(parts) > 1 else 0):
        if positive.matrix[i, i] != 0:
            square = Square(IDENTITY, matrices.selection(parts, [i]), positive)
            yield Positive(
                Blocks.single(parts[i], parts[i], positive.matrix[i, i]), positive.strictly, squares=(square,)
            )


def _congruences_by_inverses(positive: Positive, context: Context) -> Iterator[Positive]:
    """Yield the congruences that cancel a factor, as inv(P) turns He(P*A) into He(A*inv(P))."""
    if not matrices.is_single(positive.matrix):
        return
    last_factors = {word[-1] for _, word in algebra.terms(positive.matrix[0, 0]) if word}
    for inverse in sorted(context.inverses, key=algebra.describe):
        for factor, opposite in ((inverse, inverse.inner), (inverse.inner, inverse)):
            if factor in last_factors and not opposite.is_Add:
                yield _congruent(positive, matrices.shaped_like(inverse, opposite))
    entry = positive.matrix[0, 0]
    if isinstance(entry, Inverse) and entry.inner.is_Add:
        inner = matrices.shaped_like(entry, entry.inner)
        yield Positive(inner, positive.strictly, squares=(Square(IDENTITY, inner, positive),))


def _rewritten(positive: Positive, context: Context) -> Iterator[Positive]:
    matrix = rewritten(positive.matrix, context)
    if matrix != positive.matrix:
        yield Positive(matrix, positive.strictly, squares=(Square(IDENTITY, matrices.identity(matrix.rows), positive),))


def rewritten(matrix: Blocks, context: Context) -> Blocks:
    """Reduce a symmetric matrix by the hypotheses that are identities, and restore its symmetric form."""
    reduced = matrix.apply(context.prover.reduce)
    return matrix if reduced == matrix else matrices.he(reduced).scale(sympy.S.Half)


def _symmetric_identities(context: Context) -> Iterator[Positive]:
    """Yield each symmetric block of an identity that is given, such as U'*U - I, with both signs: both are zero."""
    for relation in context.prover.relations:
        zero = relation.zero
        _, longest = algebra.terms(zero)[-1]
        if longest and zero == algebra.transpose(zero) and algebra.length(zero) <= _MAX_CONSEQUENCE_TERMS:
            matrix = Blocks.single(longest[0].shape[0], longest[-1].shape[1], zero)
            yield from (Positive(each, False) for each in (matrix, matrices.negated(matrix)))


def _traced(positive: Positive) -> Iterator[Positive]:
    if matrices.height(positive.matrix) != 1:
        square = Square(IDENTITY, matrices.identity(positive.matrix.rows), positive, is_traced=True)
        yield Positive(Blocks.single(IDENTITY, IDENTITY, positive.matrix.trace()), False, squares=(square,))


def matches(form: QuadraticForm, known: Positive, known_form: QuadraticForm, signs: Signs) -> Iterator[Square]:
    """Yield terms with the known matrix as their weight that cancel some term of the form."""
    if matrices.is_single(known.matrix):
        for border in form.middles:
            for ratio in _ratios(form, border, known_form, 0, signs):
                yield Square(ratio, form.row(border), known)
                if not known.name and not known.squares:  # an identity, as U'*U = I turns 2*I into I + U'*U
                    yield Square(ratio / 2, form.row(border), known)
        return
    yield from _embeddings(form.matrix, known)
    for ratio, placed in islice(_placements(form, known_form, signs), _MAX_PLACEMENTS):
        entries = (((each.block, each.border.column), polynomial({each.border.word: each.scalar})) for each in placed)
        yield Square(ratio, Blocks.of(known.matrix.rows, form.matrix.columns, entries), known)


def _ratios(form: QuadraticForm, border: Border, known: QuadraticForm, block: int, signs: Signs) -> list[Any]:
    """List the scalars s >= 0 for which s u' H[block, block] u has a term of the form."""
    if border.size != known.matrix.rows[block]:
        return []
    middle = form.middles[border]
    found = []
    for word, coefficient in reversed(known.terms(block, block).items()):
        if word in middle:
            found.append(middle[word] / coefficient)
            parts = product(sympy.Add.make_args(middle[word]), sympy.Add.make_args(coefficient))
            found += [own / other for own, other in parts]
    ratios = dict.fromkeys(map(signs.simplify, found))
    return [ratio for ratio in ratios if signs.of(ratio) is not Sign.UNKNOWN and signs.is_defined(ratio)]


def _embeddings(matrix: Blocks, known: Positive) -> Iterator[Square]:
    """Yield the known matrix in the place of the whole, or of consecutive blocks that have its sizes."""
    parts, own = matrix.rows, known.matrix.rows
    if parts != own and matrices.height(matrix) == matrices.height(known.matrix):
        yield Square(IDENTITY, matrices.identity(own), known)
    for start in range(len(parts) - len(own) + 1):
        if parts[start : start + len(own)] == own:
            yield Square(IDENTITY, matrices.selection(parts, range(start, start + len(own))).transpose(), known)


def _placements(form: QuadraticForm, known: QuadraticForm, signs: Signs) -> Iterator[tuple[Any, list[_Placed]]]:
    """Yield scalars s, each with borders for two or more blocks of H at which s T' H T agrees with the form."""
    count = len(known.matrix.rows)
    borders = [[each for each in form.middles if _ratios(form, each, known, i, signs)] for i in range(count)]

    def extended(ratio: Any, placed: list[_Placed], block: int) -> Iterator[list[_Placed]]:
        if block == count:
            yield placed
            return
        for border in borders[block]:
            scalar = _coupled_scalar(form, known, placed, block, border, ratio, signs)
            if scalar is not None and all(each.border != border for each in placed):
                yield from extended(ratio, [*placed, _Placed(block, border, scalar)], block + 1)
        yield from extended(ratio, placed, block + 1)

    for first in range(count - 1):
        for border in borders[first]:
            ratio = _ratios(form, border, known, first, signs)[0]
            found = extended(ratio, [_Placed(first, border, IDENTITY)], first + 1)
            yield from ((ratio, placed) for placed in islice(found, _MAX_PLACEMENTS // 3) if len(placed) > 1)


def _coupled_scalar(
    form: QuadraticForm,
    known: QuadraticForm,
    placed: Sequence[_Placed],
    block: int,
    border: Border,
    ratio: Any,
    signs: Signs,
) -> Any | None:
    """Return the scalar at which a block's coupling to a placed one has a term of the form, or None if it has none."""
    for other in placed:
        for word, coefficient in reversed(known.terms(other.block, block).items()):
            whole = algebra.transpose_word(other.border.word) + word + border.word
            own = form.terms(other.border.column, border.column).get(whole)
            if own is None:
                return None
            scalar = signs.simplify(own / (ratio * other.scalar * coefficient))
            return scalar if signs.is_defined(scalar) else None
    return IDENTITY
