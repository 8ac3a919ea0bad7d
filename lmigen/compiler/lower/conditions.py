"""Lowering a checked spec for given sizes: drop what is empty, eliminate free variables, and differentiate."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import sympy

from ...runtime.errors import InputError
from ...runtime.module import Relation
from ..parse.tree import Size, Spec, evaluate
from ..prove import algebra
from ..prove.algebra import ZERO, Named, Polynomial, Trace
from ..prove.blocks import Index
from ..prove.proofs import Checked


@dataclass(frozen=True)
class Condition:
    """A block matrix related to zero. Blocks keep the spec's numbers, from 1; empty and zero ones are left out."""

    name: str
    relation: Relation
    rows: Mapping[int, Size]
    columns: Mapping[int, Size]
    entries: Mapping[Index, Polynomial]

    @property
    def variables(self) -> set[str]:
        return {name for entry in self.entries.values() for name in algebra.variables(entry)}

    def without(self, block: int) -> "Condition":
        """The inequality without one block row and column."""
        sizes = {number: size for number, size in self.rows.items() if number != block}
        entries = {index: entry for index, entry in self.entries.items() if block not in index}
        return Condition(f"{self.name} without block {block}", self.relation, sizes, sizes, entries)

    def differentiate(self, scalar: str) -> "Condition":
        """The derivative by a searched scalar."""
        rates = {index: algebra.differentiate(entry, sympy.Symbol(scalar)) for index, entry in self.entries.items()}
        return replace(self, entries={index: rate for index, rate in rates.items() if rate != 0})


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
    """The problem that a solver gets."""

    spec: Spec
    dims: Mapping[str, int]
    objective: Polynomial
    conditions: tuple[Condition, ...]
    eliminations: tuple[Elimination, ...]


def lower(checked: Checked, dims: Mapping[str, int]) -> Lowered:
    """The spec's problem at these sizes."""
    objective = _without_empty(checked.objective, dims, "the objective")
    written = []
    for constraint in checked.spec.constraints:
        matrix = checked.matrices[constraint.name]
        rows, columns = (
            {number: size for number, size in enumerate(side, 1) if evaluate(size, dims)}
            for side in (matrix.rows, matrix.columns)
        )
        entries = {
            (i + 1, j + 1): kept
            for (i, j), entry in matrix.entries.items()
            if i + 1 in rows and j + 1 in columns and (kept := _without_empty(entry, dims, constraint.name)) != 0
        }
        if rows and columns:
            written.append(Condition(constraint.name, constraint.relation, rows, columns, entries))
    conditions, eliminations = [], []
    for condition in written:
        if found := _free_variable(condition, written, objective):
            eliminations.append(found)
            conditions += [condition.without(found.row), condition.without(found.column)]
        else:
            conditions.append(condition)
    return Lowered(checked.spec, dims, objective, tuple(conditions), tuple(eliminations))


def scale_free(lowered: Lowered) -> set[str]:
    """The conditions whose variables can be multiplied by any positive number, with no other effect."""

    def is_homogeneous(condition: Condition) -> bool:
        return all(
            algebra.variables(term) for entry in condition.entries.values() for term in sympy.Add.make_args(entry)
        )

    held = algebra.variables(lowered.objective)
    free = list(lowered.conditions)
    while tied := [each for each in free if not is_homogeneous(each) or each.variables & held]:
        held = held.union(*(each.variables for each in tied))
        free = [each for each in free if each not in tied]
    return {each.name for each in free}


def _without_empty(polynomial: Polynomial, dims: Mapping[str, int], owner: str) -> Polynomial:
    """The polynomial without the terms that pass through a size of zero."""

    def is_empty(word: algebra.Word) -> bool:
        return any(evaluate(size, dims) == 0 for factor in word for size in factor.shape)

    zeros = {found: ZERO for found in polynomial.atoms(Trace) if is_empty(found.args)}
    zeros |= {sympy.Symbol(name): ZERO for name, value in dims.items() if value == 0}
    kept = []
    for coefficient, word in algebra.terms(polynomial):
        if not is_empty(word):
            # The traces that remain are shielded, because their factors' shapes hold dims too.
            value = coefficient.xreplace({found: found for found in coefficient.atoms(Trace)} | zeros)
            if value.has(sympy.zoo, sympy.nan):
                raise InputError(f"{owner} divides by zero at these sizes, in {coefficient}. Use sizes above zero.")
            kept.append(algebra.multiply(value, algebra.monomial(word)))
    return algebra.add(kept)


def _free_variable(condition: Condition, everything: Sequence[Condition], objective: Polynomial) -> Elimination | None:
    """A full variable that is alone in an off-diagonal block (i, j) of a strict LMI, and occurs nowhere else.

    Some value of it makes the matrix definite exactly when the matrix is definite both without block i and without
    block j. The generated module's `recover` finds that value.
    """
    for (i, j), entry in condition.entries.items() if condition.relation == ">" else ():
        factor, lone = entry.as_coeff_Mul()
        if i == j or not (isinstance(lone, Named) and lone.is_variable and lone.kind == "matrix") or lone.transposed:
            continue
        elsewhere = [
            other
            for each in everything
            for index, other in each.entries.items()
            if each is not condition or index not in ((i, j), (j, i))
        ]
        if not any(lone.name in algebra.variables(other) for other in (objective, *elsewhere)):
            return Elimination(lone.name, condition, i, j, factor)
    return None
