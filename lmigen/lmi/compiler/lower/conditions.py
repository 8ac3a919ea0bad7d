"""Lower a checked spec for given sizes: drop the empty blocks, and eliminate free variables.

Elimination is a special case of the elimination (projection) lemma. Let a full variable be all of the off-diagonal
block (i, j) of a symmetric M, and occur nowhere else. Then some value of it gives M ≻ 0 if and only if M is positive
definite both without block row and column i, and without block row and column j. The generated module's `recover`
finds that value.
"""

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

from .sums import as_loops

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
        """The blocks by the loops that they are summed over, which are none for `entries`."""
        return {(): self.entries, **self.sums}

    @property
    def polynomials(self) -> list[Polynomial]:
        return [entry for part in self.parts.values() for entry in part.values()]

    @property
    def variables(self) -> set[str]:
        return {name for entry in self.polynomials for name in algebra.variables(entry)}

    def map_blocks(self, change: Callable[[Index, Polynomial], Polynomial]) -> "Condition":
        """Apply a function to each block of each part, and drop the blocks that become zero."""
        parts = {}
        for loops, part in self.parts.items():
            blocks = {index: change(index, entry) for index, entry in part.items()}
            parts[loops] = {index: block for index, block in blocks.items() if block != 0}
        return replace(self, entries=parts.pop(()), sums={loops: part for loops, part in parts.items() if part})

    def without(self, block: int) -> "Condition":
        """Return the inequality without one block row and column."""
        sizes = {number: size for number, size in self.rows.items() if number != block}
        smaller = self.map_blocks(lambda index, entry: ZERO if block in index else entry)
        return replace(smaller, name=f"{self.name} without block {block}", rows=sizes, columns=sizes)

    def differentiate(self, scalar: str) -> "Condition":
        """Differentiate by a searched scalar."""
        return self.map_blocks(lambda _, entry: differentiate(entry, sympy.Symbol(scalar)))


@dataclass(frozen=True)
class Elimination:
    """An eliminated variable: `factor` times it is the whole of block (row, column) of the condition."""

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
    """Lower the spec at these sizes. Raises InputError if an index is then out of range."""
    require_within(checked.core.bounds, dims)
    objective = _condition("the objective", "==", Blocks.single(ONE, ONE, checked.objective), (), dims)
    written = [
        _condition(each.name, each.relation, checked.matrices[each.name], each.loops, dims)
        for each in checked.core.constraints
    ]
    written = [condition for condition in written if condition.rows and condition.columns]
    conditions, eliminations = [], []
    for condition in written:
        found = _elimination(condition, [objective, *written])
        if found:
            eliminations.append(found)
            conditions += [condition.without(found.row), condition.without(found.column)]
        else:
            conditions.append(condition)
    return Lowered(checked, dims, objective, tuple(conditions), tuple(eliminations))


def _condition(name: str, relation: Relation, matrix: Blocks, loops: Loops, dims: Mapping[str, int]) -> Condition:
    """Turn an expanded matrix into a Condition without empty blocks or terms."""
    rows, columns = (
        {number: size for number, size in enumerate(side, 1) if not is_empty(size, dims)}
        for side in (matrix.rows, matrix.columns)
    )
    entries = {(i + 1, j + 1): entry for (i, j), entry in matrix.entries.items() if i + 1 in rows and j + 1 in columns}
    parts = as_loops(entries, symmetric=relation in ORDERINGS)
    condition = Condition(name, relation, rows, columns, parts.pop((), {}), parts, loops)
    return condition.map_blocks(lambda _, entry: _without_empty(entry, dims, name))


def homogeneous_conditions(lowered: Lowered) -> set[str]:
    """Return the names of the conditions whose variables can be scaled by any positive number, with no other effect."""

    def is_homogeneous(condition: Condition) -> bool:
        return all(algebra.variables(term) for entry in condition.polynomials for term in sympy.Add.make_args(entry))

    with_scale = lowered.objective.variables
    free = list(lowered.conditions)
    while True:
        scaled = [each for each in free if not is_homogeneous(each) or each.variables & with_scale]
        if not scaled:
            return {each.name for each in free}
        with_scale = with_scale.union(*(each.variables for each in scaled))
        free = [each for each in free if each not in scaled]


def _without_empty(polynomial: Polynomial, dims: Mapping[str, int], owner: str) -> Polynomial:
    """Drop the terms that pass through a size of zero."""

    def is_empty_product(word: algebra.Word) -> bool:
        return any(is_empty(size, dims) for factor in word for size in factor.shape)

    zeros = {found: ZERO for found in polynomial.atoms(Trace) if is_empty_product(found.args)}
    zeros |= {sympy.Symbol(name): ZERO for name, value in dims.items() if value == 0}
    kept = []
    for coefficient, word in algebra.terms(polynomial):
        if not is_empty_product(word):
            # These are mapped to themselves, so that the dims in their shapes and indices stay.
            opaque = coefficient.atoms(Trace, ScalarCall, Member)
            value = coefficient.xreplace({found: found for found in opaque} | zeros)
            if value.has(sympy.zoo, sympy.nan):
                raise InputError(f"{owner} divides by zero at these sizes, in {coefficient}. Use sizes above zero.")
            kept.append(algebra.multiply(value, algebra.monomial(word)))
    return algebra.add(kept)


def _elimination(condition: Condition, problem: Sequence[Condition]) -> Elimination | None:
    """Find a full variable that is alone in an off-diagonal block of a strict LMI, and occurs nowhere else."""
    if condition.relation != ">" or condition.loops:
        return None
    for (i, j), entry in condition.entries.items():
        factor, variable = entry.as_coeff_Mul()
        if i == j or not _is_full_variable(variable):
            continue
        rest = replace(condition, entries={k: x for k, x in condition.entries.items() if k not in ((i, j), (j, i))})
        others = [rest if each is condition else each for each in problem]
        if not any(variable.name in each.variables for each in others):
            return Elimination(variable.name, condition, i, j, factor)
    return None


def _is_full_variable(factor: Any) -> bool:
    """Return whether this is an unstructured variable that `recover` can set: not a member or a complex part."""
    if not (isinstance(factor, Named) and factor.is_variable and factor.kind == "matrix"):
        return False
    return not factor.transposed and not factor.indices and factor.name.isidentifier()
