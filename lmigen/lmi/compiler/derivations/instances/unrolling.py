"""Unrolling an obligation at fixed dims: members become names, sums are written out, and slices become products."""

import random
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from fractions import Fraction
from functools import cache
from itertools import islice

import sympy

from lmigen.base.errors import InputError
from lmigen.lmi.compiler import limits
from lmigen.lmi.compiler.derivations.obligations import DEFINITENESS, Obligation
from lmigen.lmi.compiler.parse import terms
from lmigen.lmi.compiler.parse.indices import require_within
from lmigen.lmi.compiler.parse.tree import ONE, Claim, Declared, Expression, Index, Loop, Loops, Size, Spec, evaluate

_UNROLLED_OPERATIONS = ("member", "index", "total", "slice", "ones", "kron", "entrywise", "function")
_SMALL_CHOICES = 3  # of dims, at which a claim without a proof is always tried
_MAX_ATTEMPTS = 200  # to find dims at which every index is in its range
_SEARCH_SIZES = (*range(1, 13), 16, 24, 40)  # of a dim, in the search for a counterexample
_MAX_OPERATIONS = 20_000  # in an unrolled obligation


def needs_unrolling(obligation: Obligation) -> bool:
    """Return whether the obligation has indices, or operations that can only be evaluated at fixed sizes."""
    operations = {node.operation for node in terms.walk(obligation.roots)}
    return bool(obligation.loops) or not operations.isdisjoint(_UNROLLED_OPERATIONS)


def small_dims(spec: Spec) -> Iterator[dict[str, int]]:
    """Yield a few choices of small dims at which every index is in its range, those with distinct dims first."""
    rng = random.Random(0)
    names = list(spec.having("dim"))
    chosen: list[dict[str, int]] = []
    for attempt in range(_MAX_ATTEMPTS):
        values = range(2, 3 + len(names) + attempt // 10)
        sizes = rng.sample(values, len(names)) if attempt < _MAX_ATTEMPTS / 2 else rng.choices(values, k=len(names))
        dims = dict(zip(names, sizes, strict=True))
        if dims not in chosen and _is_in_range(spec, dims):
            chosen.append(dims)
            yield dims
        if len(chosen) == _SMALL_CHOICES:
            return


def smallest_dims(spec: Spec) -> Iterator[dict[str, int]]:
    """Yield all dims at 1 and at 2, where every index is in its range, and then the `small_dims`."""
    equal = [dict.fromkeys(spec.having("dim"), size) for size in (1, 2)]
    yield from (dims for dims in equal if dims and _is_in_range(spec, dims))
    yield from small_dims(spec)


def growing_dims(spec: Spec) -> Iterator[dict[str, int]]:
    """Yield ever larger dims at which every index is in its range: each dim alone grows, and the others stay small."""
    for small in islice(small_dims(spec), 1):
        for size in _SEARCH_SIZES:
            candidates = (small | {name: size} for name in small)
            yield from (dims for dims in candidates if _is_in_range(spec, dims))


def _is_in_range(spec: Spec, dims: Mapping[str, int]) -> bool:
    try:
        require_within(spec.bounds + spec.claim_bounds, dims)
    except InputError:
        return False
    return True


def index_values(loops: Loops, dims: Mapping[str, int]) -> Iterator[dict[Index, Size]]:
    """Yield the values of the indices in each iteration of the nested loops."""
    if not loops:
        yield {}
        return
    index, low, high = loops[-1]
    for outer in index_values(loops[:-1], dims):
        first, last = (evaluate(end.xreplace(outer), dims) for end in (low, high))
        for value in range(first, last + 1):
            yield {**outer, index: sympy.Integer(value)}


class Unroller:
    """Unrolls expressions at one choice of dims. Each member becomes a name of its own, such as A[2]."""

    def __init__(self, spec: Spec, dims: Mapping[str, int]) -> None:
        self._spec = spec
        self._dims = dims
        self._declared: dict[str, Declared] = {}
        self._unrolled = cache(self._unroll)
        self._operations = 0

    @property
    def spec(self) -> Spec:
        """The spec that declares the names which have been unrolled so far."""
        return replace(self._spec, declared=self._declared)

    def member(self, obligation: Obligation, indices: Mapping[Index, Size]) -> Obligation:
        """Return the obligation for these values of its indices, with all members of its hypotheses."""

        def unroll(expression: Expression, values: Mapping[Index, Size] = indices) -> Expression:
            return self._unrolled(terms.reindexed(expression, values))

        def members(claims: Sequence[Claim]) -> tuple[Claim, ...]:
            return tuple(
                replace(each, left=unroll(each.left, values), right=unroll(each.right, values), given=(), loops=())
                for each in claims
                for values in index_values(each.loops, self._dims)
            )

        return Obligation(
            identities=tuple(replace(each, difference=unroll(each.difference)) for each in obligation.identities),
            inequalities=tuple(replace(each, matrix=unroll(each.matrix), hints=()) for each in obligation.inequalities),
            given=members(obligation.given),
            premises=members(obligation.premises),
            ranges=members(obligation.ranges),
            must_exist=tuple(map(unroll, obligation.must_exist)),
            conditions=tuple(
                replace(each, matrix=unroll(each.matrix), used_with=())
                for each in obligation.conditions
                if each.need in DEFINITENESS
            ),
        )

    def _evaluate(self, sizes: tuple[Size, ...]) -> tuple[Size, ...]:
        return tuple(sympy.Integer(evaluate(size, self._dims)) for size in sizes)

    def _unroll(self, old: Expression) -> Expression:
        self._operations += 1
        if self._operations > _MAX_OPERATIONS:
            raise limits.LimitError(f"has more than {_MAX_OPERATIONS} operations with its sums written out")
        new = Expression(old.operation, self._evaluate(old.rows), self._evaluate(old.columns), old.where)
        if old.operation == "total":
            iterations = index_values((Loop(*old.indices),), self._dims)
            summands = (self._unrolled(terms.reindexed(old.operands[0], values)) for values in iterations)
            return replace(new, operation="sum", operands=(terms.zero(new), *summands))
        if old.operation in ("index", "name", "member"):
            return self._leaf(old, new)
        operands = tuple(map(self._unrolled, old.operands))
        if old.operation == "slice":
            return _slice_as_product(operands[0], self._evaluate(old.indices), new)
        if old.operation in ("kron", "entrywise") and (ONE, ONE) in (each.shape for each in operands):
            return terms.times(*operands)
        return replace(new, operands=operands, name=old.name, number=old.number)

    def _leaf(self, old: Expression, new: Expression) -> Expression:
        """Turn an index or a dim into a number, and declare any other name or member at its fixed shape."""
        indices = self._evaluate(old.indices)
        if old.operation == "index":
            return replace(new, operation="number", number=Fraction(int(indices[0])))
        if old.name in self._dims:
            return replace(new, operation="number", number=Fraction(self._dims[old.name]))
        name = f"{old.name}[{', '.join(map(str, indices))}]" if indices else old.name
        self._declared[name] = replace(self._spec.declared[old.name], name=name, shape=new.shape, loops=())
        return replace(new, operation="name", name=name)


def _slice_as_product(matrix: Expression, offsets: tuple[Size, ...], part: Expression) -> Expression:
    """Return L' * matrix * R, where L and R select as many rows and columns as `part` has, from these offsets on."""
    left, right = (
        terms.selector((offset, size, whole - offset - size), [1], part.where)
        for offset, size, whole in zip(offsets, part.shape, matrix.shape, strict=True)
    )
    return terms.times(terms.transposed(left), matrix, right)
