"""What a solver is: a source of unchecked iterates, from a start."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy.linalg import lapack

from lmigen.base.arrays import Array
from lmigen.lmi.sdp.problem.lmi import Lmi
from lmigen.lmi.sdp.problem.program import Program

# A solver's equations square the condition number, so it is blind to what lies below this share of the cost's terms.
BLIND = 1e-8
EQUILIBRATION_ROUNDS = 12


@dataclass(frozen=True, eq=False)
class Start:
    """A scale for each row of each LMI. So scaled, the first slack and the first dual are `level` times I."""

    scales: tuple[Array, ...]
    level: float

    @classmethod
    def uniform(cls, program: Program, slack: float, dual: float) -> "Start":
        """S = slack·I and Z = dual·I, for a program that is well scaled but for large constants on its diagonal."""
        return cls._of([np.maximum(1, lmi.constant.diagonal()) ** -0.5 for lmi in program.lmis], slack, dual)

    @classmethod
    def equilibrated(cls, program: Program, slack: float, dual: float, x: Array | None = None) -> "Start":
        """The same, after scaling the rows until all coefficients are near 1, or else all terms at x."""
        if x is None:
            rows, sizes = equilibrium(program)
        else:
            sizes = abs(x) + 1e-9 * abs(x).max(initial=0)
            rows = [_row_scales(lmi.magnitude().value(sizes)) for lmi in program.lmis]
        return cls._of(rows, slack, dual * (float(abs(program.cost * sizes).max(initial=0)) or 1.0))

    @classmethod
    def _of(cls, rows: Sequence[Array], slack: float, dual: float) -> "Start":
        return cls(tuple(row * (dual / slack) ** 0.25 for row in rows), (slack * dual) ** 0.5)


@dataclass(frozen=True, eq=False)
class Iterate:
    """A point that a solver offers. Nothing in it has been checked."""

    x: Array
    objective: float
    interior: bool  # every LMI was positive definite in floating point
    infeasibility: float  # the share of the start's primal residual that is left
    gap: float  # an estimate of the objective's distance from the optimum
    conflict: float  # ⟨S - F(x), Z⟩ over ⟨S, Z⟩, which grows large where no point is feasible
    duals: Sequence[Array]  # factors R of the duals Z = R R'


Engine = Callable[[Program, Start], Iterator[Iterate]]


def is_interior(matrices: Sequence[Array]) -> bool:
    """Whether all seem positive definite. This is a hint, and proves nothing."""
    return all(lapack.dpotrf(matrix, lower=True, clean=False)[1] == 0 for matrix in matrices)


def semidefinite_factor(matrix: Array) -> Array:
    """An R for which R R' is the symmetric matrix, or is near it if that is indefinite."""
    factor, failed = lapack.dpotrf(matrix, lower=True)
    if not failed:
        return factor
    eigenvalues, vectors = np.linalg.eigh(np.nan_to_num(matrix))
    return vectors * np.sqrt(np.maximum(eigenvalues, 1e-10 * abs(eigenvalues).max()))


@lru_cache(maxsize=1)  # a job asks several times
def equilibrium(program: Program) -> tuple[list[Array], Array]:
    """Scales of the rows and sizes of the unknowns at which each one's coefficients are 1 on average.

    Sums in place of averages would have no fixed point, and drift. The constants count as one more unknown.
    """
    lmis, equalities = [lmi.magnitude() for lmi in program.lmis], program.equalities
    matrix, target = abs(equalities.matrix), abs(equalities.target)

    def row_sums(lmis: Sequence[Lmi], rows: Sequence[Array], sizes: Array, unit: float) -> list[Array]:
        return [row * ((unit * lmi.constant + lmi.linear(sizes)) @ row) for lmi, row in zip(lmis, rows, strict=True)]

    def column_sums(lmis: Sequence[Lmi], rows: Sequence[Array]) -> tuple[Array, float]:
        pairs = list(zip(lmis, rows, strict=True))
        constants = sum(float(row @ lmi.constant @ row) for lmi, row in pairs)
        return sum((lmi.adjoint(np.outer(row, row)) for lmi, row in pairs), np.zeros(program.layout.size)), constants

    patterns = [lmi.magnitude(pattern=True) for lmi in lmis]
    rows, sizes, unit = [np.ones(lmi.size) for lmi in lmis], np.ones(program.layout.size), 1.0
    row_counts, (counts, constant_count) = row_sums(patterns, rows, sizes, unit), column_sums(patterns, rows)
    for _ in range(EQUILIBRATION_ROUNDS):
        sums = row_sums(lmis, rows, sizes, unit)
        rows = [row * np.sqrt(_or_one(n / total)) for row, n, total in zip(rows, row_counts, sums, strict=True)]
        lines = _or_one(((matrix > 0).sum(axis=1) + (target > 0)) / (matrix @ sizes + target * unit))
        reaches, constants = column_sums(lmis, rows)
        sizes = _or_one((counts + (matrix > 0).sum(axis=0)) / (reaches + lines @ matrix))
        unit = float(_or_one((constant_count + (target > 0).sum()) / (constants + lines @ target)))
    return [row * unit**0.5 for row in rows], sizes / unit


def _row_scales(magnitudes: Array) -> Array:
    row = np.ones(len(magnitudes))
    for _ in range(EQUILIBRATION_ROUNDS):
        row = row / np.sqrt(_or_one(row * (magnitudes @ row)))
    return row


def _or_one(sizes: Array) -> Array:
    return np.where((sizes > 0) & np.isfinite(sizes), sizes, 1.0)
