"""Factor an affine block matrix as C + Σ L V R' + Σ ⟨W, V⟩ M, with few products L V R'.

The structured solver's work grows with the number of products. The terms in a variable V are Σ c[a, b]·a V b', where
a and b each place one product of data (a word) in one block row. A product L V R' is a part of rank one of the table c,
or of rank two where V and the matrix are both symmetric. So a rank factorisation of c, by Gaussian elimination, finds
few of them.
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

_Placement = tuple[int, Word]  # a word in a block row
_Vector = dict[_Placement, Any]
_Table = dict[tuple[_Placement, _Placement], Any]
_HALF = sympy.S.Half


class Variable(NamedTuple):
    """A variable, or a member of a family of them."""

    name: str
    indices: tuple[Size, ...]


_Tables = dict[tuple[Variable, bool, bool], _Table]  # by the variable, `transposed` and `symmetrised`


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
    """Factor the blocks. In a symmetric matrix each product stands for itself plus its transpose."""
    constant: dict[Index, Polynomial] = defaultdict(lambda: ZERO)
    scaled: dict[Any, dict[Index, Polynomial]] = defaultdict(lambda: defaultdict(lambda: ZERO))
    tables: _Tables = defaultdict(lambda: defaultdict(lambda: ZERO))
    for (i, j), entry in entries.items():
        for coefficient, word in algebra.terms(entry):
            scalar = next((factor for factor in sympy.Mul.make_args(coefficient) if algebra.variables(factor)), None)
            position = _variable_position(word)
            if scalar is not None:
                scaled[scalar][i, j] += coefficient / scalar * algebra.monomial(word)
            elif position is None:
                constant[i, j] += coefficient * algebra.monomial(word)
            else:
                _tabulate(tables, (i, j), coefficient, word, position, symmetric=symmetric)
    products = tuple(
        Product(name, transposed, _column(left), _column(right))
        for (name, transposed, symmetrised), table in tables.items()
        for left, right in _factorise(table, symmetrised)
    )
    return Affine(dict(constant), products, tuple(Multiple(*_weight(s), dict(matrix)) for s, matrix in scaled.items()))


def _tabulate(tables: _Tables, index: Index, coefficient: Any, word: Word, position: int, *, symmetric: bool) -> None:
    """Add the term coefficient·a V b' of one block to the table of V, which is word[position]."""
    factor = word[position]
    variable = Variable(factor.name, factor.indices)
    a, b = (index[0], word[:position]), (index[1], algebra.transpose_word(word[position + 1 :]))
    if not symmetric:
        tables[variable, factor.transposed, False][a, b] += coefficient
    elif factor.is_symmetric:
        tables[variable, False, True][a, b] += coefficient / 2
        tables[variable, False, True][b, a] += coefficient / 2
    elif factor.transposed:
        tables[variable, False, False][b, a] += coefficient / 2
    else:
        tables[variable, False, False][a, b] += coefficient / 2


def _variable_position(word: Word) -> int | None:
    return next((index for index, factor in enumerate(word) if isinstance(factor, Named) and factor.is_variable), None)


def _weight(scalar: Any) -> tuple[Variable, Polynomial]:
    """Return the variable V and the weight W for which the scalar is ⟨W, V⟩. So trace(V M) has W = M'."""
    position = _variable_position(scalar.args) if isinstance(scalar, Trace) else None
    if position is None:
        return Variable(scalar.name, scalar.indices), IDENTITY
    variable, rest = scalar.args[position], scalar.args[position + 1 :] + scalar.args[:position]
    weight = algebra.monomial(rest if variable.transposed else algebra.transpose_word(rest))
    return Variable(variable.name, variable.indices), weight


def _column(vector: _Vector) -> dict[int, Polynomial]:
    """Add up a vector of placed words into a column of blocks."""
    column: dict[int, Polynomial] = defaultdict(lambda: ZERO)
    for (block, word), coefficient in vector.items():
        column[block] += algebra.multiply(coefficient, algebra.monomial(word))
    return dict(sorted(column.items()))


def _factorise(table: _Table, symmetrised: bool) -> Iterator[tuple[_Vector, _Vector]]:
    """Yield vectors u and w such that the table is Σ u w', or Σ (u w' + w u') if `symmetrised`."""
    while True:
        table = {pair: value for pair, value in table.items() if value != 0}
        if not table:
            return
        left, right = _eliminate_row(table, symmetrised)
        yield left, right
        for a, one in left.items():
            for b, other in right.items():
                for pair in [(a, b), (b, a)] if symmetrised else [(a, b)]:
                    table[pair] = table.get(pair, ZERO) - algebra.multiply(one, other)


def _eliminate_row(table: _Table, symmetrised: bool) -> tuple[_Vector, _Vector]:
    """Take one step of Gaussian elimination: return a product that clears at least one row of the table."""
    pivot = _pivot(table, symmetrised)
    if pivot is None:
        a = Counter(a for a, _ in table).most_common(1)[0][0]
        return {a: IDENTITY}, {b: x * _HALF if symmetrised and b == a else x for b, x in _row(table, a).items()}
    a, b = pivot
    left = {placement: value / table[a, b] for (placement, column), value in table.items() if column == b}
    right = _row(table, a)
    if symmetrised and (a, a) in table:
        for placement, value in left.items():
            right[placement] = right.get(placement, ZERO) - algebra.multiply(table[a, a] * _HALF, value)
    return left, {placement: value for placement, value in right.items() if value != 0}


def _pivot(table: _Table, symmetrised: bool) -> tuple[_Placement, _Placement] | None:
    """Choose a pivot in a sparse column and a full row. It must be a number: any other may be zero for some data."""
    pivots = [pair for pair, value in table.items() if value.is_Rational]
    if symmetrised:
        pivots = [(a, b) for a, b in pivots if (b, b) not in table] or [(a, b) for a, b in pivots if a == b]
    in_row, in_column = Counter(a for a, _ in table), Counter(b for _, b in table)
    return min(pivots, key=lambda pair: (in_column[pair[1]], -in_row[pair[0]], len(pair[0][1])), default=None)


def _row(table: _Table, row: _Placement) -> _Vector:
    return {b: value for (a, b), value in table.items() if a == row}
