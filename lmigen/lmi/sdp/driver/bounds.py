"""Refines a solver's dual until `certificates/optimality.py` accepts it as a lower bound on the optimum.

A solver meets the dual equation F*(Z) + A'y = c to about eight digits in norm. The Gauss-Newton method on the factors
R of Z = R R' makes it hold entry by entry. With the residual r, and D the diagonal matrix of R's row norms, a step is

    ΔR = D U / 2,    where U is the least solution of    ⟨D Fᵢ R, U⟩ = rᵢ    for each unknown xᵢ.

That is the least change of R, relative to each row's norm, that removes r to first order, so it does not depend on
units. The method converges slowly where the exact Z is singular, which is usual. There are two remedies:

- If Z is clearly of low rank, as for an H∞ norm, R is first truncated to that rank. The equations are then
  overdetermined but consistent, and the convergence is quadratic.
- Rows of R that halve in a step are set to zero, if that helps. They belong to inactive constraints, or to an optimum
  at infinity.
"""

import logging
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import block_diag, lapack

from lmigen.base.arrays import Array
from lmigen.base.budget import Budget
from lmigen.lmi.sdp.certificates.optimality import TOLERANCE, DualSolution, LowerBound
from lmigen.lmi.sdp.problem.lmi import Lmi
from lmigen.lmi.sdp.problem.program import Program
from lmigen.lmi.sdp.solvers.batches import batched_duals
from lmigen.lmi.sdp.solvers.schur import SchurComplement

logger = logging.getLogger(__name__)

MAX_DENSE_ENTRIES = 200_000  # unknowns times the LMIs' entries, up to which a program counts as small
# A large program has only the normal equations, which resolve half the digits and cost several iterations each.
LARGE_TOLERANCE = 1e-7
UNCERTAINTY_RTOL = 1e-6  # of the cost: a bound that is this certain needs no more steps

MAX_STEPS = 30
MAX_STALLED_STEPS, MAX_COSTLY_STALLED_STEPS = 6, 1  # in a row, in which the backward error does not halve
STEP_LENGTHS = (1.0, 1.9, 0.3)  # where Z must become singular, the full step goes half the way
MAX_VANISHING_RATIO = 0.6  # a row whose norm falls below this fraction in one step may be on its way to zero
MIN_TRIMMING_GAIN = 30  # the factor by which setting those rows to zero must lower the backward error
MIN_PIVOT = 1e-5  # of the normal equations' Cholesky factor. Below it, a QR factorisation is used
QR_DAMPING, LOW_RANK_DAMPING, STRUCTURED_DAMPING = 1e-13, 1e-13, 1e-17
MULTIPLIER_RTOL = 1e-13  # of the largest multiplier of an equality: a smaller one may be mere rounding

MIN_EIGENVALUE_GAP = 1e3  # the ratio of two successive eigenvalues of Z at which it is truncated
MAX_LOW_RANK_ENTRIES = 1500  # of the truncated factors
MAX_TRUNCATION_ERROR = 1e-4  # a greater backward error shows that the truncation dropped a part that is needed

Step = Callable[[DualSolution], list[Array]]  # returns the ΔR of each LMI


def lower_bound(program: Program, x: Array, factors: Sequence[Array], budget: Budget) -> LowerBound | None:
    """Return the bound of a checked dual point near the one with these factors, or None. x is the primal point."""
    program, factors = batched_duals(program, factors)
    is_small = program.layout.size * sum(lmi.size**2 for lmi in program.lmis) <= MAX_DENSE_ENTRIES
    refinement = _Refinement(x, TOLERANCE if is_small else LARGE_TOLERANCE, budget)
    dual = with_multipliers(program, factors)
    if not refinement.is_done(dual):
        dual = refinement.at_low_rank(dual) or dual
    if not refinement.is_done(dual):
        if is_small:
            dual = refinement.refine(dual, _dense_step(program), MAX_STALLED_STEPS)
        else:
            dual = refinement.refine(dual, _structured_step(program), MAX_COSTLY_STALLED_STEPS)
    bound = dual.lower_bound(x, refinement.tolerance)
    logger.info("the dual point has a backward error of %.0e, and gives %s", dual.backward_error, bound or "no bound")
    return bound


def refined_factors(program: Program, x: Array, factors: Sequence[Array], budget: Budget) -> Sequence[Array]:
    """Return the unchecked factors of a dual point near the given one, for a small program."""
    if not program.lmis:
        return factors
    dual = with_multipliers(program, factors)
    return _Refinement(x, TOLERANCE, budget).refine(dual, _dense_step(program), MAX_STALLED_STEPS).factors


@dataclass(frozen=True)
class _Refinement:
    """The Gauss-Newton iteration, for the primal point x."""

    x: Array
    tolerance: float
    budget: Budget

    def is_done(self, dual: DualSolution) -> bool:
        """Return whether the dual point passes, with a residual that does not dominate the gap."""
        if dual.backward_error <= TOLERANCE:
            return True
        bound = dual.lower_bound(self.x, self.tolerance)
        if bound is None:
            return False
        cost = dual.program.offset + float(dual.program.cost @ self.x)
        return bound.uncertainty <= max(cost - bound.value, UNCERTAINTY_RTOL * abs(cost))

    def at_low_rank(self, dual: DualSolution) -> DualSolution | None:
        """Return a dual point of lower rank that passes, if one is found."""
        try:
            truncated = _truncated(dual)
        except np.linalg.LinAlgError as error:
            logger.debug("the dual's rank is unknown: %s", error)
            return None
        if truncated is None:
            return None
        refined = self.refine(truncated, _low_rank_step, MAX_COSTLY_STALLED_STEPS)
        return refined if refined.backward_error <= self.tolerance else None

    def refine(self, dual: DualSolution, step: Step, max_stalled: int) -> DualSolution:
        """Return the iterate with the least backward error."""
        best, record, stalled = dual, dual.backward_error, 0
        for _ in range(MAX_STEPS):
            if self.is_done(dual):
                return dual
            if stalled > max_stalled or self.budget.expired:
                break
            try:
                dual = _line_search(dual, step(dual))
            except np.linalg.LinAlgError as error:
                logger.debug("no Gauss-Newton step on the dual: %s", error)
                break
            logger.debug("Gauss-Newton step on the dual: backward error %.0e", dual.backward_error)
            best = min(best, dual, key=_backward_error)
            stalled += 1
            if dual.backward_error < record / 2:
                record, stalled = dual.backward_error, 0
        return best


def _backward_error(dual: DualSolution) -> float:
    return dual.backward_error


def _truncated(dual: DualSolution) -> DualSolution | None:
    """Return the dual without the eigenvalues below their widest gap, or None if it has no clear, low rank.

    Each row is weighted by its part in the terms of the dual equation, so the eigenvalues do not depend on units.
    """
    inverse_terms = 1 / np.where(dual.terms > 0, dual.terms, np.inf)
    spectra = []
    for lmi, R, norms in zip(dual.program.lmis, dual.factors, dual.row_norms, strict=True):
        weights = lmi.magnitude().linear(inverse_terms) @ norms / np.where(norms > 0, norms, np.inf)
        spectra.append(np.linalg.eigh(R.T @ (weights[:, None] * R)))
    eigenvalues = np.sort(np.concatenate([np.zeros(0), *(values for values, _ in spectra)]))
    if len(eigenvalues) < 2 or not eigenvalues[-1] > 0:
        return None
    eigenvalues = np.maximum(eigenvalues, LARGE_TOLERANCE * eigenvalues[-1])  # a solver does not resolve the rest
    ratios = eigenvalues[1:] / eigenvalues[:-1]
    if not ratios.max() >= MIN_EIGENVALUE_GAP:
        return None
    threshold = eigenvalues[ratios.argmax()]
    factors = [R @ vectors[:, values > threshold] for R, (values, vectors) in zip(dual.factors, spectra, strict=True)]
    if sum(R.size for R in factors) > MAX_LOW_RANK_ENTRIES:
        return None
    truncated = with_multipliers(dual.program, factors)
    return truncated if truncated.backward_error <= MAX_TRUNCATION_ERROR else None


def _line_search(dual: DualSolution, changes: Sequence[Array]) -> DualSolution:
    """Return the point along the step with the least residual, without its vanishing rows if that is much better."""
    program, tried = dual.program, []
    for length in STEP_LENGTHS:
        factors = [factor + length * change for factor, change in zip(dual.factors, changes, strict=True)]
        tried.append(with_multipliers(program, factors))
        if tried[-1].backward_error <= TOLERANCE:
            return tried[-1]
    scales = np.where(dual.terms > 0, dual.terms, np.inf)
    best, full_step = min(tried, key=lambda each: float(np.linalg.norm(each.residual / scales))), tried[0]
    kept = [new >= MAX_VANISHING_RATIO * old for new, old in zip(full_step.row_norms, dual.row_norms, strict=True)]
    if all(rows.all() for rows in kept):
        return best
    trimmed = with_multipliers(program, [R * rows[:, None] for R, rows in zip(full_step.factors, kept, strict=True)])
    return trimmed if trimmed.backward_error < best.backward_error / MIN_TRIMMING_GAIN else best


def with_multipliers(program: Program, factors: Sequence[Array]) -> DualSolution:
    """Return the dual solution with these factors, and the multipliers y of the equalities that fit best."""
    equalities = program.equalities
    if not len(equalities.basic):
        return DualSolution(program, factors, np.zeros(len(equalities.target)))
    residual = program.cost - sum(lmi.adjoint(R @ R.T) for lmi, R in zip(program.lmis, factors, strict=True))
    y = equalities.multipliers(residual)
    y = y + equalities.multipliers(residual - y @ equalities.matrix)  # a step of iterative refinement
    sizes = abs(y) * abs(equalities.matrix).max(axis=1)
    without_rounding = np.where(sizes > MULTIPLIER_RTOL * sizes.max(), y, 0.0)
    return min(DualSolution(program, factors, y), DualSolution(program, factors, without_rounding), key=_backward_error)


def _dense_step(program: Program) -> Step:
    """Return the step for a small program, which forms each coefficient Fᵢ once."""
    stacks = [_coefficients(lmi) for lmi in program.lmis]

    def step(dual: DualSolution) -> list[Array]:
        products = [stack @ R for stack, R in zip(stacks, dual.factors, strict=True)]
        return _gauss_newton_step(dual, products, _least_norm)

    return step


def _low_rank_step(dual: DualSolution) -> list[Array]:
    """Return the step for factors with few columns, at any size of the program."""
    products = [_coefficients_times(lmi, R) for lmi, R in zip(dual.program.lmis, dual.factors, strict=True)]
    return _gauss_newton_step(dual, products, _least_squares)


def _gauss_newton_step(
    dual: DualSolution, products: Sequence[Array], solve: Callable[[Array, Array], Array]
) -> list[Array]:
    """Return each ΔR, from each LMI's products FᵢR. Each equation is divided by the size of its terms."""
    equalities, scales = dual.program.equalities, _reduced_terms(dual)
    if not len(scales):
        raise np.linalg.LinAlgError("the equalities leave no unknown free")
    pairs = zip(products, dual.row_norms, strict=True)
    jacobian = np.hstack([(norms[:, None] * product).reshape(len(product), -1) for product, norms in pairs])
    u = solve(equalities.reduce(jacobian) / scales[:, None], equalities.reduce(dual.residual) / scales)
    changes, start = [], 0
    for R, norms in zip(dual.factors, dual.row_norms, strict=True):
        changes.append(norms[:, None] * u[start : start + R.size].reshape(R.shape) / 2)
        start += R.size
    return changes


def _coefficients(lmi: Lmi) -> Array:
    """Return the matrix Fᵢ of each unknown."""
    if not len(lmi.cells):
        return (lmi.weights.T @ lmi.matrices.reshape(-1, lmi.size**2)).reshape(-1, lmi.size, lmi.size)
    return lmi.entries(*np.divmod(np.arange(lmi.size**2), lmi.size)).T.reshape(-1, lmi.size, lmi.size)


def _coefficients_times(lmi: Lmi, R: Array) -> Array:
    """Return FᵢR for each unknown, without forming all the Fᵢ of a large LMI at once."""
    unknowns = lmi.weights.shape[1]
    if not R.size:
        return np.zeros((unknowns, *R.shape))
    if unknowns * lmi.size**2 <= MAX_DENSE_ENTRIES:
        return _coefficients(lmi) @ R
    return np.stack([lmi.row(index).T @ R for index in range(lmi.size)], axis=1)


def _reduced_terms(dual: DualSolution) -> Array:
    """Return the size of the dual equation's terms, for each unknown that the equalities leave free."""
    equalities, terms = dual.program.equalities, dual.terms
    if len(equalities.basic):
        terms = terms[equalities.free] + terms[equalities.basic] @ abs(equalities.coupling)
    return np.where(terms > 0, terms, 1.0)


def _least_norm(jacobian: Array, residual: Array) -> Array:
    """Return the shortest u with J u = r, for a J whose rows have norms up to about 1."""
    triangle, failed = lapack.dpotrf(jacobian @ jacobian.T)
    if failed or not triangle.diagonal().min() > MIN_PIVOT:
        basis, triangle = np.linalg.qr(np.vstack([jacobian.T, QR_DAMPING * np.eye(len(residual))]))
        return basis[: jacobian.shape[1]] @ lapack.dtrtrs(triangle, residual, trans=1)[0]
    return lapack.dpotrs(triangle, residual)[0] @ jacobian


def _least_squares(jacobian: Array, residual: Array) -> Array:
    """Return the u that minimises ‖J u - r‖. The damping is needed since a rotation of R's columns leaves Z alone."""
    normal = jacobian.T @ jacobian + LOW_RANK_DAMPING * np.eye(jacobian.shape[1])
    return np.asarray(np.linalg.solve(normal, residual @ jacobian), float)


def _structured_step(program: Program) -> Step:
    """Return the step for a large program.

    Its normal equations are half the Schur complement equations of [0, F; F, 0] under the scaling diag(D, R).
    """
    doubled = replace(program, lmis=tuple(lmi.doubled() for lmi in program.lmis))
    schur = SchurComplement(doubled)

    def step(dual: DualSolution) -> list[Array]:
        parts = zip(doubled.lmis, dual.row_norms, dual.factors, strict=True)
        scaled = [lmi.scaled(block_diag(np.diag(norms), R)) for lmi, norms, R in parts]
        schur.factorise(scaled, damping=STRUCTURED_DAMPING * dual.terms**2)
        direction = schur.solve(dual.residual)
        pairs = zip(scaled, dual.row_norms, strict=True)
        return [norms[:, None] * lmi.linear(direction)[: len(norms), len(norms) :] for lmi, norms in pairs]

    return step
