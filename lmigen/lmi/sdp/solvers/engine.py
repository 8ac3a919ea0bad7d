"""The interface of a solver: from a program and a starting point to a sequence of unchecked iterates.

The symbols are those of `interior`. Starting points rest on an equilibration of the program, so that they do not
depend on the units of its rows and unknowns.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy.linalg import lapack

from lmigen.base.arrays import Array
from lmigen.lmi.sdp.problem.lmi import Lmi
from lmigen.lmi.sdp.problem.program import Program

# The Schur complement squares the condition number, so no solver resolves less than this fraction of the cost's terms.
SOLVER_RTOL = 1e-8
MIN_SIZE_RATIO = 1e-9  # where a point sets the scaling, no unknown counts as smaller than this fraction of the largest
MIN_EIGENVALUE_RATIO = 1e-10  # of the largest, in the factor of an indefinite matrix
EQUILIBRATION_ROUNDS = 12


@dataclass(frozen=True, eq=False)
class Start:
    """The first S and Z, which are diagonal. For each LMI, with G = diag(scales), G'SG = G⁻¹ZG⁻ᵀ = level·I."""

    scales: tuple[Array, ...]
    level: float

    @classmethod
    def uniform(cls, program: Program, slack: float, dual: float) -> "Start":
        """Return S = slack·I and Z = dual·I, for a program that is well scaled but for large diagonal constants."""
        return cls._of([np.maximum(1, lmi.constant.diagonal()) ** -0.5 for lmi in program.lmis], slack, dual)

    @classmethod
    def equilibrated(cls, program: Program, slack: float, dual: float, x: Array | None = None) -> "Start":
        """Return S = slack·I and Z = dual·I in units where the coefficients are near 1, or else the terms at x."""
        if x is None:
            rows, sizes = equilibrate(program)
        else:
            sizes = abs(x) + MIN_SIZE_RATIO * abs(x).max(initial=0)
            rows = [_row_scales(lmi.magnitude().value(sizes)) for lmi in program.lmis]
        cost_scale = float(abs(program.cost * sizes).max(initial=0)) or 1.0
        return cls._of(rows, slack, dual * cost_scale)

    @classmethod
    def _of(cls, rows: Sequence[Array], slack: float, dual: float) -> "Start":
        return cls(tuple(row * (dual / slack) ** 0.25 for row in rows), (slack * dual) ** 0.5)


@dataclass(frozen=True, eq=False)
class Iterate:
    """A point that a solver offers. Nothing in it has been checked."""

    x: Array
    objective: float
    interior: bool  # every LMI was positive definite in floating point
    infeasibility: float  # the fraction of the start's primal residual that is left
    gap: float  # an estimate of the objective's distance from the optimum
    farkas_ratio: float  # ⟨S - F(x), Z⟩ over ⟨S, Z⟩, which grows large where no point is feasible
    duals: Sequence[Array]  # factors R of the duals Z = R R'


Engine = Callable[[Program, Start], Iterator[Iterate]]


def is_interior(matrices: Sequence[Array]) -> bool:
    """Return whether each matrix has a Cholesky factor in floating point. This is a hint, and proves nothing."""
    return all(lapack.dpotrf(matrix, lower=True, clean=False)[1] == 0 for matrix in matrices)


def semidefinite_factor(matrix: Array) -> Array:
    """Return an R for which R R' is the symmetric matrix, or is near it if that is indefinite."""
    factor, failed = lapack.dpotrf(matrix, lower=True)
    if not failed:
        return factor
    eigenvalues, vectors = np.linalg.eigh(np.nan_to_num(matrix))
    return vectors * np.sqrt(np.maximum(eigenvalues, MIN_EIGENVALUE_RATIO * abs(eigenvalues).max()))


@lru_cache(maxsize=1)  # a job asks several times
def equilibrate(program: Program) -> tuple[list[Array], Array]:
    """Return scales of each LMI's rows, and sizes of the unknowns, at which the nonzero coefficients average 1.

    Rows and columns are scaled in turn, as in the Sinkhorn-Knopp iteration. The constants count as the column of one
    more unknown. Sums in place of averages would have no fixed point.
    """
    lmis, equalities = [lmi.magnitude() for lmi in program.lmis], program.equalities
    matrix, target = abs(equalities.matrix), abs(equalities.target)
    rows, sizes, constant_size = [np.ones(lmi.size) for lmi in lmis], np.ones(program.layout.size), 1.0

    patterns = [lmi.magnitude(pattern=True) for lmi in lmis]
    row_counts = _row_sums(patterns, rows, sizes, constant_size)
    equality_counts = (matrix > 0).sum(axis=1) + (target > 0)
    column_counts, constant_count = _column_sums(patterns, rows, len(sizes))
    column_counts, constant_count = column_counts + (matrix > 0).sum(axis=0), constant_count + (target > 0).sum()

    for _ in range(EQUILIBRATION_ROUNDS):
        sums = _row_sums(lmis, rows, sizes, constant_size)
        rows = [row * np.sqrt(_or_one(n / total)) for row, n, total in zip(rows, row_counts, sums, strict=True)]
        equality_scales = _or_one(equality_counts / (matrix @ sizes + target * constant_size))
        column_sums, constant_sum = _column_sums(lmis, rows, len(sizes))
        sizes = _or_one(column_counts / (column_sums + equality_scales @ matrix))
        constant_size = float(_or_one(constant_count / (constant_sum + equality_scales @ target)))
    return [row * constant_size**0.5 for row in rows], sizes / constant_size


def _row_sums(lmis: Sequence[Lmi], rows: Sequence[Array], sizes: Array, constant_size: float) -> list[Array]:
    """Return the sum of the scaled coefficients in each row of each LMI."""
    pairs = zip(lmis, rows, strict=True)
    return [row * ((constant_size * lmi.constant + lmi.linear(sizes)) @ row) for lmi, row in pairs]


def _column_sums(lmis: Sequence[Lmi], rows: Sequence[Array], unknowns: int) -> tuple[Array, float]:
    """Return the sum of each unknown's coefficients, and that of the constants, with the rows scaled."""
    pairs = list(zip(lmis, rows, strict=True))
    constants = sum(float(row @ lmi.constant @ row) for lmi, row in pairs)
    return sum((lmi.adjoint(np.outer(row, row)) for lmi, row in pairs), np.zeros(unknowns)), constants


def _row_scales(magnitudes: Array) -> Array:
    """Return the d for which each row of diag(d) magnitudes diag(d) sums to about 1."""
    row = np.ones(len(magnitudes))
    for _ in range(EQUILIBRATION_ROUNDS):
        row = row / np.sqrt(_or_one(row * (magnitudes @ row)))
    return row


def _or_one(sizes: Array) -> Array:
    """Return the sizes, with 1 in place of each that is not positive and finite."""
    return np.where((sizes > 0) & np.isfinite(sizes), sizes, 1.0)
