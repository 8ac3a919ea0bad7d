"""The search for a sum of squares: a block LDL' factorisation in the noncommutative algebra, with backtracking.

Each step subtracts one term s * T' * W * T from the matrix, and the remainder with the fewest terms is continued first.
A step takes a known matrix whose words match (`matching`), or a pivot that a nested search shows to be semidefinite
(`gram`). A matrix R - T' V T with V > 0 is also tried as the Schur complement of [R, T'; T, inv(V)]. The number of
steps is fixed. The search only proposes: `certificates` decides.
"""

import heapq
import math
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from functools import cache
from itertools import count
from typing import Any, NamedTuple

import sympy

from lmigen.lmi.compiler.derivations.deadline import Deadline
from lmigen.lmi.compiler.prove import algebra, blocks
from lmigen.lmi.compiler.prove.algebra import IDENTITY, Inverse, MatrixCall, Word
from lmigen.lmi.compiler.prove.blocks import Blocks

from . import gram, matching, matrices
from .certificates import inverses_exist, is_definite_sum
from .context import Context, Positive, Square
from .gram import Border, Pivot, QuadraticForm, Terms
from .rank import Rank
from .relations import cancels, coefficients
from .signs import Sign

_MAX_NESTING = 4  # of searches for the weights of other searches
_NESTED_STEPS_FRACTION = 1 / 2  # of the steps that are left, for one nested search
_FIRST_STEPS_FRACTION = 1 / 8  # of a search's steps, before it tries the special forms


class _Step(NamedTuple):
    square: Square
    value: Blocks  # the square, expanded


class _Node(NamedTuple):
    """A remainder, the squares that have been subtracted to reach it, and the steps from it that are still to try."""

    remainder: Blocks
    squares: tuple[Square, ...]
    steps: Iterator[_Step]


class SquareSearch:
    """Searches for certificates in one context, for `max_steps` steps in all, on matrices of up to `max_terms`."""

    def __init__(self, context: Context, deadline: Deadline, max_steps: int, max_terms: int) -> None:
        self.context = context
        self._signs = context.signs
        self._deadline = deadline
        self._known = matching.consequences(context)
        self._form_of = cache(lambda known: QuadraticForm(known.matrix))
        self._known_factors = {each.matrix[0, 0] for each in self._known if matrices.is_single(each.matrix)}
        self._results: dict[object, Positive | None] = {}
        self._open: list[object] = []  # the matrices of the searches that are under way
        self._steps = 0
        self._last_step = max_steps
        self._max_terms = max_terms

    def find(self, matrix: Blocks, strictly: bool, suggested: Sequence[Square] = ()) -> Positive | None:
        """Return a certificate for a symmetric matrix, or None. One that need not be strict may still be so."""
        matrix = gram.in_lowest_terms(matrix.square(), self._signs)
        key = matrices.key(matrix)
        if (key, strictly) in self._results and not suggested:
            return self._results[key, strictly]
        known = next((each for each in self._known if each.matrix == matrix), None)
        if known and known.strictly >= strictly:
            return known
        if key in self._open or len(self._open) > _MAX_NESTING:
            return None
        if self._steps >= self._last_step and matrices.complexity(matrix) > 1:
            return None
        with self._limited(_NESTED_STEPS_FRACTION if self._open else 1):
            self._open.append(key)
            found = self._search(matrix, strictly, suggested)
            self._open.pop()
        self._results[key, strictly] = found
        return found

    def certificate(self, matrix: Blocks, squares: Sequence[Square]) -> Positive | None:
        """Return the statement that squares which add up to the matrix prove, or None if an inverse may not exist."""
        support: list[Positive] = []
        rank = self.rank(support)
        positive = Positive(matrix, False, squares=tuple(squares))
        if not inverses_exist(positive, self.context, rank):
            return None
        strictly = is_definite_sum(positive, self.context, rank)
        return replace(positive, strictly=strictly, support=tuple(support))

    def rank(self, support: list[Positive]) -> Rank:
        """Return a test of rank that searches for the definite matrices which it needs, and adds them to `support`."""

        def is_definite(matrix: Blocks) -> bool:
            found = self.find(matrix, strictly=True)
            if found:
                support.append(found)
            return found is not None

        return Rank(self.context, is_definite)

    @contextmanager
    def _limited(self, fraction: float) -> Iterator[None]:
        """Allow only this fraction of the steps that are left."""
        last_step = self._last_step
        self._last_step = self._steps + math.ceil((last_step - self._steps) * fraction)
        yield
        self._last_step = last_step

    def _search(self, matrix: Blocks, strictly: bool, suggested: Sequence[Square]) -> Positive | None:
        """Search briefly, then try the special forms, and then search on if the limit cut the first search short."""
        if matrices.complexity(matrix) > self._max_terms:
            return None
        with self._limited(_FIRST_STEPS_FRACTION):
            found = self._best_first(matrix, strictly, suggested)
            was_cut_short = self._steps >= self._last_step
        found = found or self._by_lifting(matrix, strictly) or self._as_projector(matrix, strictly)
        if not found and was_cut_short:
            return self._best_first(matrix, strictly, suggested)
        return found

    def _as_projector(self, matrix: Blocks, strictly: bool) -> Positive | None:
        """Try D = D' D, for a matrix with a pseudoinverse."""
        calls = (call for entry in matrix.entries.values() for call in entry.atoms(MatrixCall))
        if strictly or len(self._open) > 1 or not any(call.name == "pinv" for call in calls):
            return None
        square = Square(IDENTITY, matrix)
        is_projector = all(map(self.context.prover.is_zero, matrices.minus(square.expand(), matrix).entries.values()))
        return self.certificate(matrix, [square]) if is_projector else None

    def _best_first(self, matrix: Blocks, strictly: bool, suggested: Sequence[Square]) -> Positive | None:
        if not matrix.entries:
            return None if strictly else Positive(matrix, False)
        order = count()
        queue: list[tuple[int, int, _Node]] = []
        seen: set[object] = set()

        def push(remainder: Blocks, squares: tuple[Square, ...]) -> None:
            size = matrices.term_count(remainder)
            key = matrices.key(remainder), strictly and len(squares)
            is_circular = bool(squares) and key[0] in self._open
            if key not in seen and not is_circular and matrices.complexity(remainder) <= self._max_terms:
                seen.add(key)
                unused = [each for each in suggested if each not in squares]
                node = _Node(remainder, squares, self._steps_from(remainder, strictly, unused))
                heapq.heappush(queue, (size + len(squares), -next(order), node))

        push(matrix, ())
        if self._reduces_to_zero(matrix) and not strictly:
            return Positive(matrix, False)
        push(matching.rewritten(matrix, self.context), ())
        while queue and self._steps < self._last_step:
            node = queue[0][2]
            step = next(node.steps, None)
            if step is None:
                heapq.heappop(queue)
                continue
            if any(_is_repeat(step.square, each) for each in node.squares):
                continue
            self._steps += 1
            self._deadline.check()
            remainder = gram.in_lowest_terms(matrices.minus(node.remainder, step.value).square(), self._signs)
            squares = (*node.squares, step.square)
            if not self._reduces_to_zero(remainder):
                push(remainder, squares)
                continue
            found = self.certificate(matrix, squares)
            if found and found.strictly >= strictly:
                return found
        return None

    def _reduces_to_zero(self, matrix: Blocks) -> bool:
        return all(cancels(self.context.prover.reduce(entry)) for entry in matrix.entries.values())

    def _steps_from(self, matrix: Blocks, strictly: bool, suggested: Sequence[Square]) -> Iterator[_Step]:
        """Yield the steps that may lead on from a remainder, the most promising first."""
        yield from (_Step(square, square.expand()) for square in suggested)
        form = QuadraticForm(matrix)
        if self._is_hopeless(form):
            return
        yield from self._whole(matrix)
        yield from self._matches(form, of_one_block=False)
        borders = sorted(form.middles, key=lambda border: (len(form.middles[border]), -len(border.word)))
        for border in borders:
            if border.word or not matrices.is_single(matrix):
                yield from self._eliminate(form.pivot(border, form.middles[border], {}, self._signs), strictly)
        yield from self._matches(form, of_one_block=True)
        for border in borders:
            for pivot in self._partial_pivots(form, border, sign=1):
                yield from self._eliminate(pivot, strictly)

    def _matches(self, form: QuadraticForm, of_one_block: bool) -> Iterator[_Step]:
        """Yield the steps that subtract a known matrix of one block, or one of several."""
        for known in self._known:
            if matrices.is_single(known.matrix) == of_one_block:
                for square in matching.matches(form, known, self._form_of(known), self._signs):
                    yield _Step(square, square.expand())

    def _whole(self, matrix: Blocks) -> Iterator[_Step]:
        """Yield the step that removes a nonnegative multiple of I, or of the inverse of a definite matrix."""
        found = list(coefficients(matrix[0, 0]).items())
        if not matrices.is_single(matrix) or len(found) != 1:
            return
        ((word, scalar),) = found
        if not self._signs.of(scalar):
            return
        if not word:
            yield _Step(Square(scalar, matrices.identity(matrix.rows)), matrix)
        elif len(word) == 1 and isinstance(word[0], Inverse):
            weight = self.find(matrices.shaped_like(word[0], word[0].inner), strictly=False)
            if weight:
                yield _Step(Square(scalar, matrices.shaped_like(word[0], word[0]), weight), matrix)

    def _eliminate(self, pivot: Pivot, strictly: bool) -> Iterator[_Step]:
        """Yield the step that removes a pivot, if it is semidefinite, and definite where it must be inverted."""
        is_inverted = bool(pivot.undivided.entries)
        weight = self.find(pivot.weight, strictly=False)
        if weight and not weight.strictly and (strictly or is_inverted):
            weight = self.find(pivot.weight, strictly=True) or weight
        if weight and (weight.strictly or not is_inverted):
            factor = gram.in_lowest_terms(pivot.factor(), self._signs)
            yield _Step(congruence(weight, factor), pivot.square())

    def _partial_pivots(self, form: QuadraticForm, border: Border, sign: int) -> Iterator[Pivot]:
        """Yield a pivot for each single middle term that is evidently of this sign."""
        middle = form.middles[border]
        parts = [(word, part) for word, each in middle.items() for part in sympy.Add.make_args(each)]
        if sign > 0 and len(parts) == 1:
            return
        for word, part in parts:
            if gram.border_length(word) == 0 and self._is_evident(word, sign * part):
                others: Terms = {
                    other: each
                    for other, each in middle.items()
                    if other != word and not self._is_evident(other, each) and sign > 0
                }
                yield form.pivot(border, {word: part}, others, self._signs)
                if others:
                    yield form.pivot(border, {word: part}, {}, self._signs)
                if sign < 0 and border.word:
                    yield form.uncoupled_pivot(border, {word: part})

    def _is_evident(self, word: Word, coefficient: Any) -> bool:
        """Return whether a term is s u' m u, with s >= 0 and a middle that is empty or one semidefinite factor."""
        length = gram.border_length(word)
        middle = word[length : len(word) - length]
        if len(middle) > 1 or self._signs.of(coefficient) is Sign.UNKNOWN:
            return False
        if not middle or middle[0] in self._known_factors:
            return True
        factor = middle[0]
        is_symmetric = algebra.transpose(factor) == factor
        return is_symmetric and self.find(matrices.shaped_like(factor, factor), strictly=False) is not None

    def _is_hopeless(self, form: QuadraticForm) -> bool:
        """Return whether a block row that is not zero has a diagonal block that is evidently negative semidefinite."""
        rows = sorted({i for i, _ in form.matrix.entries})
        is_one_term = matrices.term_count(form.matrix) == 1
        if is_one_term and not form.matrix[rows[0], rows[0]].could_extract_minus_sign():
            return False
        return any(
            all(len(word) != 1 or word[0] in self._known_factors for word in form.terms(i, i))
            and all(self._is_evident(word, -each) for word, each in form.terms(i, i).items())
            for i in rows
        )

    def _by_lifting(self, matrix: Blocks, strictly: bool) -> Positive | None:
        """Try the matrix R - T' V T as the Schur complement of [R, T'; T, inv(V)]."""
        form = QuadraticForm(matrix)
        for border in form.middles:
            for pivot in self._partial_pivots(form, border, sign=-1):
                weight = matrices.negated(pivot.weight)
                if self._steps >= self._last_step or not self.find(weight, strictly=True):
                    continue
                self._steps += 1
                factor, rest = pivot.factor(), matrices.minus(matrix, pivot.square())
                lifted = blocks.assemble([[rest, factor.transpose()], [factor, weight.invert()]])
                found = self.find(lifted, strictly)
                if found:
                    lower = matrices.negated(blocks.multiply(weight, factor))
                    basis = blocks.assemble([[matrices.identity(matrix.rows)], [lower]])
                    return self.certificate(matrix, [Square(IDENTITY, basis, found)])
        return None


def _is_repeat(square: Square, earlier: Square) -> bool:
    return square.weight is not None and square.weight is earlier.weight and square.factor == earlier.factor


def congruence(weight: Positive, factor: Blocks) -> Square:
    """Return factor' * weight * factor as a square. A weight that is one square with a simple factor is merged."""
    if len(weight.squares) == 1:
        (inner,) = weight.squares
        is_simple = matrices.term_count(inner.factor) == 1 and not inner.is_traced
        keeps_strictness = inner.weight is None or inner.weight.strictly >= weight.strictly
        if is_simple and keeps_strictness:
            return Square(inner.scalar, blocks.multiply(inner.factor, factor), inner.weight)
    return Square(IDENTITY, factor, weight)
