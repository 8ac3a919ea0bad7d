"""What a solver is: a source of unchecked iterates, from a start."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.linalg import lapack

from .module import Array
from .program import Program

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
        magnitudes, equalities = [lmi.magnitude() for lmi in program.lmis], program.equalities
        sizes = np.ones(program.layout.size) if x is None else abs(x) + 1e-9 * abs(x).max(initial=0)
        rows = [np.ones(lmi.size) for lmi in magnitudes]
        for _ in range(EQUILIBRATION_ROUNDS):
            terms = [lmi.value(sizes) for lmi in magnitudes]
            rows = [row / np.sqrt(_or_one(row * (term @ row))) for row, term in zip(rows, terms, strict=True)]
            if x is None:
                lines = 1 / _or_one(abs(equalities.matrix) @ sizes + abs(equalities.target))
                reaches = (lmi.adjoint(np.outer(row, row)) for lmi, row in zip(magnitudes, rows, strict=True))
                sizes = 1 / _or_one(sum(reaches, lines @ abs(equalities.matrix)))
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
    duals: tuple[Array, ...]  # factors R of the duals Z = R R'


Engine = Callable[[Program, Start], Iterator[Iterate]]


def is_interior(matrices: Sequence[Array]) -> bool:
    """Whether all seem positive definite. This is a hint, and proves nothing."""
    return all(lapack.dpotrf(matrix, lower=True, clean=False)[1] == 0 for matrix in matrices)


def _or_one(sizes: Array) -> Array:
    return np.where((sizes > 0) & np.isfinite(sizes), sizes, 1.0)
