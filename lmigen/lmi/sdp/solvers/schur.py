"""The Schur complement equations of the interior-point method, solved by Cholesky factorisation.

    M Δx = h,    Mᵢⱼ = Σ ⟨G'FᵢG, G'FⱼG⟩,

where the sum is over the LMIs, Fᵢ is the coefficient of the unknown xᵢ, and G is the LMI's scaling. `gram` forms M.
Linear equalities are eliminated by the null-space method: with Δx = N u, the equations are N'MN u = N'h.

M nears singularity at the optimum. The remedies are a change of basis of the matrix variables (`axes`), which is kept
from the first small pivot on, and a relative shift of the diagonal, which is raised until the factorisation succeeds.
"""

import logging
from collections.abc import Sequence

import numpy as np
from scipy.linalg import blas, lapack

from lmigen.base.arrays import Array
from lmigen.base.threads import MIN_UNKNOWNS_FOR_BLAS_THREADS, ThreadPool
from lmigen.lmi.sdp.problem.lmi import Lmi
from lmigen.lmi.sdp.problem.program import Program

from .axes import WhiteningBasis
from .gram import SchurAssembler

logger = logging.getLogger(__name__)

# A relative pivot is a squared diagonal entry of the Cholesky factor, over the matrix's own.
MIN_PIVOT = 1e-11  # below this the variables are whitened
MIN_SINGLE_PIVOT = 2e-4  # below this, single precision is given up after the present step,
MIN_USABLE_SINGLE_PIVOT = MIN_SINGLE_PIVOT / 30  # and below this at once
MAX_SINGLE_DIAGONAL = 1e25  # and its inverse: the range that is safe in single precision
UNCONSTRAINED_DIAGONAL = 1e-20  # of the largest, for an unknown that is in no LMI: a cost on it makes it diverge
MIN_SHIFT, MAX_SHIFT = 1e-15, 1e-6
SHIFT_INCREASE, SHIFT_DECREASE = 30, 3  # the factors after a failure, and before each new matrix


class SchurComplement:
    """Factorises the Schur complement matrix of one program, for any scalings of its LMIs, and solves with it."""

    def __init__(self, program: Program) -> None:
        self.threads = ThreadPool(program.layout.size)
        self._layout, self._equalities = program.layout, program.equalities
        self._has_equalities = len(program.equalities.basic) > 0
        self._assembler = SchurAssembler(program, self.threads)
        self._factor: Array = np.zeros((0, 0))
        self._basis: WhiteningBasis | None = None  # of the present factor
        self._shift = MIN_SHIFT
        self._whitens = False
        self._tries_single = program.layout.size >= MIN_UNKNOWNS_FOR_BLAS_THREADS and not self._has_equalities

    def factorise(self, lmis: Sequence[Lmi], damping: Array | None = None) -> None:
        """Factorise M for these scaled LMIs, with `damping` added to its diagonal. Raises LinAlgError on failure."""
        if self._tries_single and damping is None and self._factorise_in_single(lmis):
            return
        may_whiten = damping is None and not self._has_equalities  # both are stated in the variables' own basis
        self._shift = max(MIN_SHIFT, self._shift / SHIFT_DECREASE)
        while self._shift <= MAX_SHIFT:
            pivot = self._factorise_in_double(lmis, damping)
            if pivot < MIN_PIVOT and may_whiten and not self._whitens:
                logger.debug("relative pivot %.0e: the variables are whitened from now on", pivot)
                self._whitens = True
            elif pivot == 0:
                self._shift *= SHIFT_INCREASE
            if pivot != 0:
                return
        raise np.linalg.LinAlgError("the Schur complement matrix is not positive definite")

    def _factorise_in_double(self, lmis: Sequence[Lmi], damping: Array | None) -> float:
        """Factorise with the present shift. Return the least relative pivot, or 0 on failure."""
        self._basis = WhiteningBasis(self._layout, lmis) if self._whitens else None
        matrix = self._assembler.assemble([self._basis.transform(lmi) for lmi in lmis] if self._basis else lmis)
        if damping is not None:
            np.fill_diagonal(matrix, matrix.diagonal() + damping)
        if self._has_equalities:
            symmetric = np.triu(matrix) + np.triu(matrix, 1).T
            matrix = self._equalities.reduce(self._equalities.reduce(symmetric).T)
        diagonal = matrix.diagonal() * (1 + self._shift)
        diagonal[~(diagonal > 0)] = UNCONSTRAINED_DIAGONAL * (diagonal.max(initial=0) or 1.0)
        np.fill_diagonal(matrix, diagonal)
        with self.threads.blas(cost=2):
            # The transpose is the same memory in LAPACK's order, so nothing is copied.
            self._factor, failed = lapack.dpotrf(matrix.T, lower=True, clean=False, overwrite_a=True)
        return 0.0 if failed else self._least_pivot(diagonal)

    def _factorise_in_single(self, lmis: Sequence[Lmi]) -> bool:
        """Factorise in single precision, at half the cost. Return whether the factor is accurate enough.

        The error of a step does not accumulate, since the next right-hand side is computed afresh in double precision.
        """
        self._basis = WhiteningBasis(self._layout, lmis)
        matrix = self._assembler.assemble([self._basis.transform(lmi) for lmi in lmis], single=True)
        diagonal, pivot = matrix.diagonal().copy(), 0.0
        if ((diagonal > 1 / MAX_SINGLE_DIAGONAL) & (diagonal < MAX_SINGLE_DIAGONAL)).all():
            with self.threads.blas(cost=1):
                self._factor, failed = lapack.spotrf(matrix.T, lower=True, clean=False, overwrite_a=True)
            pivot = 0.0 if failed else self._least_pivot(diagonal)
        self._tries_single = pivot > MIN_SINGLE_PIVOT
        if not self._tries_single:
            logger.debug("relative pivot %.0e: double precision from now on", pivot)
        return pivot > MIN_USABLE_SINGLE_PIVOT

    def _least_pivot(self, diagonal: Array) -> float:
        return float((self._factor.diagonal() ** 2 / diagonal).min(initial=1))

    def solve(self, rhs: Array, trust_radius: float = np.inf) -> Array:
        """Return the Δx with M Δx = rhs in the equalities' null space.

        If the last unknown would move further than the trust radius, it is fixed there and the others are solved for.
        """
        step = self._basis.transform_gradient(rhs) if self._basis else self._equalities.reduce(rhs)
        if len(step):
            substitute = blas.strsv if self._factor.dtype == np.float32 else blas.dtrsv
            step = substitute(self._factor, step, lower=True)
            limit = trust_radius * float(self._factor[-1, -1])
            step[-1] = min(max(step[-1], -limit), limit)
            step = substitute(self._factor, step, lower=True, trans=1).astype(float, copy=False)
        return self._basis.restore_step(step) if self._basis else self._equalities.expand(step)
