"""Lowering a checked spec for given sizes: drop what is empty, eliminate free variables, and differentiate."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import sympy

from lmigen.base.errors import InputError
from lmigen.lmi.compiler.parse.indices import require_within
from lmigen.lmi.compiler.parse.tree import ONE, Loops, Size, is_empty
from lmigen.lmi.compiler.prove import algebra
from lmigen.lmi.compiler.prove.algebra import ZERO, Member, Named, Polynomial, ScalarCall, Trace
from lmigen.lmi.compiler.prove.blocks import Blocks, Index
from lmigen.lmi.compiler.prove.derivatives import differentiate
from lmigen.lmi.compiler.prove.proofs import Checked
from lmigen.lmi.sdp.problem.module import ORDERINGS, Relation

from .sums import opened

Entries = Mapping[Index, Polynomial]


@dataclass(frozen=True)
class Condition:
    """A block matrix related to zero, for each turn of `loops`.

    It is `entries`, plus each of `sums` for each turn of its own loops. Every variable in them is a plain factor, or
    one of a trace. Blocks keep the spec's numbers, from 1; empty and zero ones are left out.
    """

    name: str
    relation: Relation
    rows: Mapping[int, Size]
    columns: Mapping[int, Size]
    entries: Entries
    sums: Mapping[Loops, Entries] = field(default_factory=dict)
    loops: Loops = ()

    @property
    def parts(self) -> dict[Loops, Entries]:
        return {(): self.entries, **self.sums}

    @property
    def polynomials(self) -> list[Polynomial]:
        return [entry for part in self.parts.values() for entry in part.values()]

    @property
    def variables(self) -> set[str]:
        return {name for entry in self.polynomials for name in algebra.variables(entry)}

    def changed(self, change: Callable[[Index, Polynomial], Polynomial]) -> "Condition":
        """With each block of each part changed."""
        parts = {
            loops: {index: new for index, entry in part.items() if (new := change(index, entry)) != 0}
            for loops, part in self.parts.items()
        }
        return replace(self, entries=parts.pop(()), sums={loops: part for loops, part in parts.items() if part})

    def without(self, block: int) -> "Condition":
        """The inequality without one block row and column."""
        sizes = {number: size for number, size in self.rows.items() if number != block}
        smaller = self.changed(lambda index, entry: ZERO if block in index else entry)
        return replace(smaller, name=f"{self.name} without block {block}", rows=sizes, columns=sizes)

    def differentiate(self, scalar: str) -> "Condition":
        """The derivative by a searched scalar."""
        return self.changed(lambda _, entry: differentiate(entry, sympy.Symbol(scalar)))


@dataclass(frozen=True)
class Elimination:
    """`factor` times the variable is the whole of block (row, column) of the condition."""

    variable: str
    condition: Condition
    row: int
    column: int
    factor: Any


@dataclass(frozen=True)
class Lowered:
    """The problem that a solver gets. Its names are those of `checked.core`. The objective is a condition of 1 by 1."""

    checked: Checked
    dims: Mapping[str, int]
    objective: Condition
    conditions: tuple[Condition, ...]
    eliminations: tuple[Elimination, ...]


def lower(checked: Checked, dims: Mapping[str, int]) -> Lowered:
    """The spec's problem at these sizes."""
    require_within(checked.core.bounds, dims)
    objective = _condition("the objective", "==", Blocks.single(ONE, ONE, checked.objective), (), dims)
    written = [
        _condition(each.name, each.relation, checked.matrices[each.name], each.loops, dims)
        for each in checked.core.constraints
    ]
    written = [condition for condition in written if condition.rows and condition.columns]
    conditions, eliminations = [], []
    for condition in written:
        if found := _free_variable(condition, [objective, *written]):
            eliminations.append(found)
            conditions += [condition.without(found.row), condition.without(found.column)]
        else:
            conditions.append(condition)
    return Lowered(checked, dims, objective, tuple(conditions), tuple(eliminations))


def _condition(name: str, relation: Relation, matrix: Blocks, loops: Loops, dims: Mapping[str, int]) -> Condition:
    rows, columns = (
        {number: size for number, size in enumerate(side, 1) if not is_empty(size, dims)}
        for side in (matrix.rows, matrix.columns)
    )
    entries = {(i + 1, j + 1): entry for (i, j), entry in matrix.entries.items() if i + 1 in rows and j + 1 in columns}
    parts = opened(entries, symmetric=relation in ORDERINGS)
    condition = Condition(name, relation, rows, columns, parts.pop((), {}), parts, loops)
    return condition.changed(lambda _, entry: _without_empty(entry, dims, name))


def homogeneous_conditions(lowered: Lowered) -> set[str]:
    """The conditions whose variables can be multiplied by any positive number, with no other effect."""

    def is_homogeneous(condition: Condition) -> bool:
        return all(algebra.variables(term) for entry in condition.polynomials for term in sympy.Add.make_args(entry))

    held = lowered.objective.variables
    free = list(lowered.conditions)
    while tied := [each for each in free if not is_homogeneous(each) or each.variables & held]:
        held = held.union(*(each.variables for each in tied))
        free = [each for each in free if each not in tied]
    return {each.name for each in free}


def _without_empty(polynomial: Polynomial, dims: Mapping[str, int], owner: str) -> Polynomial:
    """The polynomial without the terms that pass through a size of zero."""

    def has_gap(word: algebra.Word) -> bool:
        return any(is_empty(size, dims) for factor in word for size in factor.shape)

    zeros = {found: ZERO for found in polynomial.atoms(Trace) if has_gap(found.args)}
    zeros |= {sympy.Symbol(name): ZERO for name, value in dims.items() if value == 0}
    kept = []
    for coefficient, word in algebra.terms(polynomial):
        if not has_gap(word):
            # What remains is shielded, because its shapes and indices hold dims too.
            shielded = coefficient.atoms(Trace, ScalarCall, Member)
            value = coefficient.xreplace({found: found for found in shielded} | zeros)
            if value.has(sympy.zoo, sympy.nan):
                raise InputError(f"{owner} divides by zero at these sizes, in {coefficient}. Use sizes above zero.")
            kept.append(algebra.multiply(value, algebra.monomial(word)))
    return algebra.add(kept)


def _free_variable(condition: Condition, everything: Sequence[Condition]) -> Elimination | None:
    """A full variable that is alone in an off-diagonal block (i, j) of a strict LMI, and occurs nowhere else.

    Some value of it makes the matrix definite exactly when the matrix is definite both without block i and without
    block j. The generated module's `recover` finds that value.
    """
    for (i, j), entry in condition.entries.items() if condition.relation == ">" and not condition.loops else ():
        factor, lone = entry.as_coeff_Mul()
        if i == j or not (isinstance(lone, Named) and lone.is_variable and lone.kind == "matrix") or lone.transposed:
            continue
        if lone.indices or not lone.name.isidentifier():  # only a whole variable of the spec can be recovered
            continue
        elsewhere = [
            other
            for each in everything
            for loops, part in each.parts.items()
            for index, other in part.items()
            if each is not condition or loops or index not in ((i, j), (j, i))
        ]
        if not any(lone.name in algebra.variables(other) for other in elsewhere):
            return Elimination(lone.name, condition, i, j, factor)
    return None
