"""Newton's equations: the Schur matrix, factorised."""

from collections.abc import Sequence

import numpy as np
from scipy.linalg import blas, lapack

from lmigen.base.arrays import Array
from lmigen.base.threads import MIN_UNKNOWNS_FOR_BLAS_THREADS, ThreadPool
from lmigen.lmi.sdp.problem.lmi import Lmi
from lmigen.lmi.sdp.problem.program import Program

from .axes import Axes
from .gram import Gram

# From the first pivot this far below its diagonal entry on, the variables are turned to better axes.
SMALL_PIVOT = 1e-11
# A large matrix is formed and factorised in single precision, at half the cost, until a pivot falls below this.
SINGLE_PIVOT = 2e-4
IDLE = 1e-20  # the diagonal entry of an unknown that no LMI holds, so that a cost on it runs away
LEAST_SHIFT, GREATEST_SHIFT = 1e-15, 1e-6


class Schur:
    """Solves with the Schur matrix of a program, for any congruences of its LMIs."""

    def __init__(self, program: Program) -> None:
        self.team = ThreadPool(program.layout.size)
        self._layout, self._equalities, self._gram = program.layout, program.equalities, Gram(program, self.team)
        self._factor: Array = np.zeros((0, 0))
        self._shift, self._turning = LEAST_SHIFT, False
        self._axes: Axes | None = None
        self._single = program.layout.size >= MIN_UNKNOWNS_FOR_BLAS_THREADS and not len(self._equalities.bound)

    def factorise(self, lmis: Sequence[Lmi], damping: Array | None = None) -> None:
        """Prepare `solve`. Where rounding or idle unknowns make the matrix singular, its diagonal is raised a little.

        `damping` is added to the diagonal, in the variables' own axes. Raises LinAlgError if that does not help.
        """
        if self._single and damping is None and self._factorise_in_single(lmis):
            return
        self._shift = max(LEAST_SHIFT, self._shift / 3)
        while self._shift <= GREATEST_SHIFT:
            self._axes = Axes(self._layout, lmis) if self._turning else None
            matrix = self._gram.form([self._axes.turn(lmi) for lmi in lmis] if self._axes else lmis)
            if damping is not None:
                np.fill_diagonal(matrix, matrix.diagonal() + damping)
            if len(self._equalities.bound):
                matrix = self._equalities.reduce(self._equalities.reduce(np.triu(matrix) + np.triu(matrix, 1).T).T)
            diagonal = matrix.diagonal() * (1 + self._shift)
            diagonal[~(diagonal > 0)] = IDLE * (diagonal.max(initial=0) or 1.0)
            np.fill_diagonal(matrix, diagonal)
            with self.team.blas(cost=2):
                # The transpose is the same memory in LAPACK's order, so nothing is copied.
                self._factor, failed = lapack.dpotrf(matrix.T, lower=True, clean=False, overwrite_a=True)
            could_turn = damping is None and not self._turning and not len(self._equalities.bound)
            if could_turn and (failed or (self._factor.diagonal() ** 2 < SMALL_PIVOT * diagonal).any()):
                self._turning = True
            elif failed:
                self._shift *= 30
            if not failed:
                return
        raise np.linalg.LinAlgError("the Schur matrix is not positive definite")

    def _factorise_in_single(self, lmis: Sequence[Lmi]) -> bool:
        """The error in a step is not carried on: the next one's right side is computed afresh, in double."""
        self._axes = Axes(self._layout, lmis)
        matrix = self._gram.form([self._axes.turn(lmi) for lmi in lmis], single=True)
        diagonal = matrix.diagonal().copy()
        self._single = False
        if not ((diagonal > 1e-25) & (diagonal < 1e25)).all():
            return False
        with self.team.blas(cost=1):
            self._factor, failed = lapack.spotrf(matrix.T, lower=True, clean=False, overwrite_a=True)
        pivot = 0.0 if failed else float((self._factor.diagonal() ** 2 / diagonal).min())
        self._single = pivot > SINGLE_PIVOT
        return pivot > SINGLE_PIVOT / 30

    def solve(self, gradient: Array, reach: float = np.inf) -> Array:
        """The step x with M x = gradient, within the equalities' null space. The last unknown moves at most `reach`."""
        step = self._axes.gradient(gradient) if self._axes else self._equalities.reduce(gradient)
        if len(step):
            substitute = blas.strsv if self._factor.dtype == np.float32 else blas.dtrsv
            step = substitute(self._factor, step, lower=True)
            limit = reach * float(self._factor[-1, -1])
            step[-1] = min(max(step[-1], -limit), limit)
            step = substitute(self._factor, step, lower=True, trans=1).astype(float, copy=False)
        return self._axes.step(step) if self._axes else self._equalities.expand(step)
