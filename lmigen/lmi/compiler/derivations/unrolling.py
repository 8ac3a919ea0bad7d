"""A claim about families, slices or Kronecker products at one choice of sizes, where it has none of those forms."""

import random
from collections.abc import Iterator, Mapping
from dataclasses import replace
from fractions import Fraction
from functools import cache

import sympy

from lmigen.base.errors import InputError
from lmigen.lmi.compiler import limits
from lmigen.lmi.compiler.parse import terms
from lmigen.lmi.compiler.parse.indices import require_within
from lmigen.lmi.compiler.parse.tree import ONE, Claim, Declared, Expression, Index, Loop, Loops, Size, Spec, evaluate

from .obligations import Obligation

FORMS = ("member", "index", "total", "slice", "ones", "kron", "entrywise", "function")
_ATTEMPTS = 200  # at sizes for which every index is in its range
_MOST_PARTS = 20_000  # of an unrolled claim


def has_forms(owed: Obligation) -> bool:
    return bool(owed.loops) or any(each.operation in FORMS for each in terms.walk(owed.roots))


def sizes(spec: Spec, count: int) -> Iterator[dict[str, int]]:
    """Up to `count` choices of small dims at which every index is in its range. Unequal ones come first."""
    chance, names = random.Random(0), list(spec.having("dim"))
    seen: list[dict[str, int]] = []
    for attempt in range(_ATTEMPTS):
        values = range(2, 3 + len(names) + attempt // 10)
        drawn = chance.sample(values, len(names)) if attempt < _ATTEMPTS / 2 else chance.choices(values, k=len(names))
        dims = dict(zip(names, drawn, strict=True))
        try:
            require_within(spec.bounds + spec.claim_bounds, dims)
        except InputError:
            continue
        if dims not in seen and len(seen) < count:
            seen.append(dims)
            yield dims


def turns(loops: Loops, dims: Mapping[str, int]) -> Iterator[dict[Index, Size]]:
    """The values of the indices, turn by turn."""
    if not loops:
        yield {}
        return
    for outer in turns(loops[:-1], dims):
        index, low, high = loops[-1]
        first, last = (evaluate(end.xreplace(outer), dims) for end in (low, high))
        yield from ({**outer, index: sympy.Integer(value)} for value in range(first, last + 1))


class Unroller:
    """Each member becomes a name of its own, such as A[2]."""

    def __init__(self, spec: Spec, dims: Mapping[str, int]) -> None:
        self._spec, self._dims = spec, dims
        self._declared: dict[str, Declared] = {}
        self._unrolled, self._parts = cache(self._unroll), 0

    @property
    def spec(self) -> Spec:
        """It declares what has been unrolled so far."""
        return replace(self._spec, declared=self._declared)

    def obligation(self, owed: Obligation, turn: Mapping[Index, Size]) -> Obligation:
        """For one member of the claim."""

        def put(expression: Expression, at: Mapping[Index, Size] = turn) -> Expression:
            return self._unrolled(terms.reindexed(expression, at))

        given = [
            Claim(each.name, put(each.left, at), put(each.right, at))
            for each in owed.given
            for at in turns(each.loops, self._dims)
        ]
        return Obligation(
            tuple(replace(each, difference=put(each.difference)) for each in owed.identities),
            tuple(given),
            tuple(map(put, owed.inverses)),
            tuple(replace(each, matrix=put(each.matrix)) for each in owed.positives),
        )

    def _numbers(self, sizes: tuple[Size, ...]) -> tuple[Size, ...]:
        return tuple(sympy.Integer(evaluate(size, self._dims)) for size in sizes)

    def _unroll(self, old: Expression) -> Expression:
        self._parts += 1
        if self._parts > _MOST_PARTS:
            raise limits.LimitError(f"has more than {_MOST_PARTS} operations with its sums written out")
        new = Expression(old.operation, self._numbers(old.rows), self._numbers(old.columns), old.where)
        if old.operation == "total":
            members = (terms.reindexed(old.operands[0], at) for at in turns((Loop(*old.indices),), self._dims))
            return replace(new, operation="sum", operands=(terms.zero(new), *map(self._unrolled, members)))
        indices, operands = self._numbers(old.indices), tuple(map(self._unrolled, old.operands))
        if old.operation == "index" or (old.operation == "name" and old.name in self._dims):
            return replace(
                new, operation="number", number=Fraction(int(indices[0]) if indices else self._dims[old.name])
            )
        if old.operation in ("name", "member"):
            name = old.name + f"[{', '.join(map(str, indices))}]" * bool(indices)
            self._declared[name] = replace(self._spec.declared[old.name], name=name, shape=new.shape, loops=())
            return replace(new, operation="name", name=name)
        if old.operation == "slice":
            pickers = [
                terms.picker((start, size, whole - start - size), [1], old.where)
                for start, size, whole in zip(indices, new.shape, operands[0].shape, strict=True)
            ]
            return terms.times(terms.transposed(pickers[0]), operands[0], pickers[1])
        if old.operation in ("kron", "entrywise") and (ONE, ONE) in (each.shape for each in operands):
            return terms.times(*operands)
        return replace(new, operands=operands, name=old.name, number=old.number)
