"""Writing an affine block matrix as a constant, few products L V R', and multiples of fixed matrices.

The terms in a variable V are Σ c[a, b]·a V b', where a and b each place one word in one block row. Each product is
a part of rank one of the table c (of rank two where V and the matrix are symmetric), so Gaussian elimination on c
finds few of them.
"""

from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import sympy

from lmigen.lmi.compiler.parse.tree import Size
from lmigen.lmi.compiler.prove import algebra
from lmigen.lmi.compiler.prove.algebra import IDENTITY, ZERO, Named, Polynomial, Trace, Word
from lmigen.lmi.compiler.prove.blocks import Index

_Slot = tuple[int, Word]
_Vector = dict[_Slot, Any]
_Table = dict[tuple[_Slot, _Slot], Any]
_HALF = sympy.S.Half


class Variable(NamedTuple):
    """A variable, or a member of a family of them."""

    name: str
    indices: tuple[Size, ...]


@dataclass(frozen=True)
class Product:
    """left V right', or left V' right' if `transposed`. Each factor is a column of blocks, by block number."""

    variable: Variable
    transposed: bool
    left: Mapping[int, Polynomial]
    right: Mapping[int, Polynomial]


@dataclass(frozen=True)
class Multiple:
    """sum(weight * V) times a block matrix."""

    variable: Variable
    weight: Polynomial
    matrix: Mapping[Index, Polynomial]


@dataclass(frozen=True)
class Affine:
    """constant + products + multiples."""

    constant: Mapping[Index, Polynomial]
    products: tuple[Product, ...]
    multiples: tuple[Multiple, ...]


def merge(entries: Mapping[Index, Polynomial], *, symmetric: bool) -> Affine:
    """The matrix's terms. In a symmetric matrix each product stands for itself plus its transpose."""
    constant: dict[Index, Polynomial] = defaultdict(lambda: ZERO)
    scaled: dict[Any, dict[Index, Polynomial]] = defaultdict(lambda: defaultdict(lambda: ZERO))
    tables: dict[tuple[Variable, bool, bool], _Table] = defaultdict(lambda: defaultdict(lambda: ZERO))
    for (i, j), entry in entries.items():
        for coefficient, word in algebra.terms(entry):
            scalar = next((factor for factor in sympy.Mul.make_args(coefficient) if algebra.variables(factor)), None)
            position = _variable_position(word)
            if scalar is not None:
                scaled[scalar][i, j] += coefficient / scalar * algebra.monomial(word)
            elif position is None:
                constant[i, j] += coefficient * algebra.monomial(word)
            else:
                variable = word[position]
                name = Variable(variable.name, variable.indices)
                a, b = (i, word[:position]), (j, algebra.transpose_word(word[position + 1 :]))
                if not symmetric:
                    tables[name, variable.transposed, False][a, b] += coefficient
                    continue
                paired = variable.is_symmetric
                for slots in [(a, b), (b, a)] if paired else [(b, a) if variable.transposed else (a, b)]:
                    tables[name, False, paired][slots] += coefficient / 2
    products = tuple(
        Product(name, transposed, _column(left), _column(right))
        for (name, transposed, paired), table in tables.items()
        for left, right in _factorise(table, paired)
    )
    return Affine(dict(constant), products, tuple(Multiple(*_weight(s), dict(matrix)) for s, matrix in scaled.items()))


def _variable_position(word: Word) -> int | None:
    return next((index for index, factor in enumerate(word) if isinstance(factor, Named) and factor.is_variable), None)


def _weight(scalar: Any) -> tuple[Variable, Polynomial]:
    """The variable and the weight W for which the scalar is sum(W * V): trace(V M) has W = M'."""
    position = _variable_position(scalar.args) if isinstance(scalar, Trace) else None
    if position is None:
        return Variable(scalar.name, scalar.indices), IDENTITY
    variable, rest = scalar.args[position], scalar.args[position + 1 :] + scalar.args[:position]
    weight = algebra.monomial(rest if variable.transposed else algebra.transpose_word(rest))
    return Variable(variable.name, variable.indices), weight


def _column(vector: _Vector) -> dict[int, Polynomial]:
    column: dict[int, Polynomial] = defaultdict(lambda: ZERO)
    for (block, word), coefficient in vector.items():
        column[block] += algebra.multiply(coefficient, algebra.monomial(word))
    return dict(sorted(column.items()))


def _factorise(table: _Table, paired: bool) -> Iterator[tuple[_Vector, _Vector]]:
    """Vectors u and w whose products u w' add up to the table; if `paired`, whose u w' + w u' do."""
    table = dict(table)
    while table := {slots: value for slots, value in table.items() if value != 0}:
        left, right = _step(table, paired)
        yield left, right
        for a, one in left.items():
            for b, other in right.items():
                for slots in [(a, b), (b, a)] if paired else [(a, b)]:
                    table[slots] = table.get(slots, ZERO) - algebra.multiply(one, other)


def _step(table: _Table, paired: bool) -> tuple[_Vector, _Vector]:
    """A product that clears at least one row of the table."""
    in_row, in_column = Counter(a for a, _ in table), Counter(b for _, b in table)

    def row(slot: _Slot) -> _Vector:
        return {b: value for (a, b), value in table.items() if a == slot}

    # Only a number is a safe pivot: any other coefficient may be zero for some data.
    pivots = [slots for slots, value in table.items() if value.is_Rational]
    if paired:
        pivots = [(a, b) for a, b in pivots if (b, b) not in table] or [(a, b) for a, b in pivots if a == b]
    if not pivots:
        a = in_row.most_common(1)[0][0]
        return {a: IDENTITY}, {b: value * _HALF if paired and b == a else value for b, value in row(a).items()}
    a, b = min(pivots, key=lambda slots: (in_column[slots[1]], -in_row[slots[0]], len(slots[0][1])))
    left = {slot: value / table[a, b] for (slot, column), value in table.items() if column == b}
    right = row(a)
    if paired and (a, a) in table:
        for slot, value in left.items():
            right[slot] = right.get(slot, ZERO) - algebra.multiply(table[a, a] * _HALF, value)
    return left, {slot: value for slot, value in right.items() if value != 0}
