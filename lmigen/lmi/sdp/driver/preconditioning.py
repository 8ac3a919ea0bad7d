"""Exact preconditioning: a problem in coordinates in which one of its points is well conditioned.

The problem is made homogeneous, with one more unknown τ that multiplies the constants and the last LMI τ > 0. So a
point is a direction. Then two changes are made:

    Fₖ(x, τ) → Tₖ' Fₖ(x, τ) Tₖ    a congruence of each LMI, which makes its value at the point the identity
    (x, τ) = u B                  new unknowns u, whose coefficients are orthonormal, and which meet the equalities.

Tₖ and B are found in floating point but applied in rational arithmetic. So nothing of the problem is lost, however
badly it is conditioned.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import scipy.linalg

from lmigen.base.arrays import Array
from lmigen.lmi.arithmetic import balls, integers, rationals
from lmigen.lmi.arithmetic.rationals import Rational
from lmigen.lmi.sdp.certificates.feasibility import ROUNDING_RTOL
from lmigen.lmi.sdp.problem.equalities import Equalities
from lmigen.lmi.sdp.problem.exact import Exact
from lmigen.lmi.sdp.problem.layout import Layout
from lmigen.lmi.sdp.problem.lmi import Lmi
from lmigen.lmi.sdp.problem.module import Constraint, Declaration
from lmigen.lmi.sdp.problem.program import Program
from lmigen.lmi.sdp.solvers.engine import equilibrate

MAX_ENTRIES = 1_000_000  # unknowns times the LMIs' entries: each coefficient is held as a long integer
MAX_BENIGN_CONDITION = 1e4  # up to this condition number, the rounding of the data cannot hide a real violation
COEFFICIENT_BITS = 320  # that are kept, which is more than all changes of coordinates together can use up


@dataclass(frozen=True, eq=False)
class PreconditionedProblem:
    """A homogeneous problem in the unknowns u."""

    basis: Rational  # B
    congruences: tuple[Rational, ...]  # Tₖ
    coefficients: tuple[Rational, ...]  # for each LMI: row i holds the flattened coefficient of uᵢ
    cost: Rational  # with respect to (x, τ)
    strict: tuple[bool, ...]
    has_cost_in_null_space: bool  # the cost changes along a direction that is in no LMI, and that B leaves out

    @staticmethod
    def fits(problem: Exact) -> bool:
        """Return whether the problem is small enough to precondition."""
        return problem.layout.size * sum(lmi.shape[0] ** 2 for lmi in problem.lmis) <= MAX_ENTRIES

    @classmethod
    def of(cls, problem: Exact) -> "PreconditionedProblem":
        """Return the problem under its first congruences, which only equilibrate the rows."""
        scales = [*equilibrate(problem.rounded())[0], np.ones(1)]
        problem = problem.homogeneous()
        congruences = [rationals.exact(np.diag(np.exp2(np.round(np.log2(scale))))) for scale in scales]
        basis = _equality_basis(problem.equality_coefficients().T)
        coefficients = [
            lmi.congruent(T).coefficients(problem.layout) for lmi, T in zip(problem.lmis, congruences, strict=True)
        ]
        if problem.equalities:
            coefficients = [basis @ block for block in coefficients]
        cost = problem.cost.coefficients(problem.layout)
        kept = integers.independent_mod_prime(rationals.block([coefficients]).numerators)
        has_cost_in_null_space = False
        if len(kept) < basis.shape[0]:
            rank_with_cost = len(
                integers.independent_mod_prime(rationals.block([[*coefficients, basis @ cost]]).numerators)
            )
            has_cost_in_null_space = rank_with_cost > len(kept)
        coefficients = [block[kept] for block in coefficients]
        scaled = cls(
            basis[kept], tuple(congruences), tuple(coefficients), cost[:, 0], problem.strict, has_cost_in_null_space
        )
        return scaled._whitened()

    def around(self, values: Sequence[Array]) -> "PreconditionedProblem":
        """Return the problem in coordinates where these definite matrices, one for each LMI, are the identity."""
        congruences, coefficients = [], []
        for value, congruence, block in zip(values, self.congruences, self.coefficients, strict=True):
            eigenvalues, vectors = np.linalg.eigh(value)
            inverse_root = vectors / np.sqrt(np.maximum(eigenvalues, rationals.SPECTRUM_RTOL * eigenvalues[-1]))
            step = rationals.short(inverse_root.T).T
            count, size = block.shape[0], len(value)
            half = (block.reshape(count * size, size) @ step).reshape(count, size, size)
            half = Rational(half.numerators.transpose(0, 2, 1), half.denominator)
            coefficients.append((half.reshape(count * size, size) @ step).reshape(count, size * size))
            congruences.append(congruence @ step)
        return replace(self, congruences=tuple(congruences), coefficients=tuple(coefficients))._whitened()

    def relaxed(self, amount: float) -> "PreconditionedProblem":
        """Return the problem with amount·I, times the last LMI's value, added to each LMI that is not strict."""
        coefficients = [
            block if strict else block + self.coefficients[-1] * (amount * np.eye(T.shape[0]).reshape(1, -1))
            for block, strict, T in zip(self.coefficients, self.strict, self.congruences, strict=True)
        ]
        return replace(self, coefficients=tuple(coefficients))

    def _whitened(self) -> "PreconditionedProblem":
        """Return the problem in unknowns whose coefficients are orthonormal."""
        change, joined = rationals.whitened(rationals.block([self.coefficients]))
        joined, ends = joined.truncated(COEFFICIENT_BITS), np.cumsum([block.shape[1] for block in self.coefficients])
        coefficients = [
            joined[:, end - block.shape[1] : end] for block, end in zip(self.coefficients, ends, strict=True)
        ]
        return replace(self, basis=change @ self.basis, coefficients=tuple(coefficients))

    def is_well_conditioned(self) -> bool:
        """Return whether scaling alone makes the problem well conditioned. Call this before any `around`."""
        mixing = (self.basis * rationals.row_scales(self.basis.T).T).rounded()
        rows = [stack.reshape(-1, stack.shape[2]) for stack in self.matrices()]
        return all(np.linalg.cond(matrix) < MAX_BENIGN_CONDITION for matrix in (mixing, *rows))

    def matrices(self) -> list[Array]:
        """Return each LMI's coefficients in floating point, stacked by unknown."""
        return [
            block.rounded().reshape(-1, *T.shape) for block, T in zip(self.coefficients, self.congruences, strict=True)
        ]

    def point(self, u: Array) -> Rational:
        """Return the (x, 1) that u stands for."""
        direction = u @ self.basis
        return direction / direction[-1]


def _equality_basis(equalities: Rational) -> Rational:
    """Return a basis of the equalities' null space. If τ = 0 in it, drop those that repeat others up to rounding.

    P B = C' needs C B to be symmetric, which rounded data never is. The check of the point sees every equality.
    """
    basis = rationals.kernel(equalities)
    if basis[:, -1].any():
        return basis
    scaled = (equalities * rationals.row_scales(equalities)).rounded()
    scaled /= np.maximum(abs(scaled).max(axis=0), balls.SAFE_MIN)
    triangle, order = scipy.linalg.qr(scaled.T, mode="r", pivoting=True)
    pivots = abs(triangle.diagonal() / triangle[0, 0])
    rank = int((pivots > ROUNDING_RTOL).sum())
    has_clear_rank = pivots[rank - 1] > 1 / MAX_BENIGN_CONDITION
    return rationals.kernel(equalities[order[:rank]]) if has_clear_rank else basis


def dense_program(constants: Sequence[Array], matrices: Sequence[Array], cost: Array) -> Program:
    """Return the program that minimises cost·u where each constant + Σ uᵢ matricesᵢ is positive definite."""
    size = len(cost)
    layout = Layout({"u": Declaration("matrix", (size, 1))})
    lmis = [
        replace(Lmi.of(Constraint("", ">", constant, [], []), layout), weights=np.eye(size), matrices=stack)
        for constant, stack in zip(constants, matrices, strict=True)
    ]
    return Program(layout, cost, 0.0, tuple(lmis), Equalities(np.zeros((0, size)), np.zeros(0)))
