"""From a solver's duals to a lower bound on the optimum that `certificates/optimality.py` accepts.

A solver meets the dual equation F*(R R') + A'y = c to about eight digits in norm. The Gauss-Newton method on the
factors R makes it hold componentwise. With D the diagonal of R's row norms, a step is

    ΔR = D² F(s) R / 2,    where    Σⱼ ⟨D Fᵢ R, D Fⱼ R⟩ sⱼ = rᵢ,

which is the least change of R, relative to each row's norm, that removes the residual r to first order. So the steps
do not depend on units. Where the optimum lies at infinity or a constraint is inactive, rows of R must vanish. They
halve in each step, and are then set to zero.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np
from scipy.linalg import block_diag, lapack

from lmigen.base.arrays import Array
from lmigen.base.budget import Budget
from lmigen.lmi.sdp.certificates.optimality import TOLERANCE, DualSolution, LowerBound
from lmigen.lmi.sdp.problem.lmi import Lmi
from lmigen.lmi.sdp.problem.program import Program
from lmigen.lmi.sdp.solvers.batches import batched_duals
from lmigen.lmi.sdp.solvers.schur import Schur

MAX_STEPS = 30
MAX_STALLED_STEPS = 6  # in which the backward error does not halve
STEP_LENGTHS = (1.0, 1.9, 0.3)  # where Z must become singular, the full step goes half the way
VANISHING = 0.6  # a row whose norm falls below this fraction in one step may be on its way to zero
MAX_DENSE_ENTRIES = 2_000_000  # unknowns times the LMIs' entries, up to which the Jacobian is formed
# A larger program has only the normal equations, which resolve half the digits and cost an iteration each.
LARGE_TOLERANCE = 1e-7
MIN_PIVOT = 1e-5  # of the scaled normal equations' Cholesky factor. Below it, the Jacobian's QR factor is used
DAMPING, LARGE_DAMPING = 1e-13, 1e-17
MULTIPLIER_NOISE = 1e-13  # of the largest multiplier of an equality

# From a dual solution to the change of each of its factors.
Step = Callable[[DualSolution], list[Array]]


def lower_bound(program: Program, x: Array, factors: Sequence[Array], budget: Budget) -> LowerBound | None:
    """The bound of a checked dual point near the one with these factors, if one is found. x is the primal point."""
    program, factors = batched_duals(program, factors)
    is_dense = program.layout.size * sum(lmi.size**2 for lmi in program.lmis) <= MAX_DENSE_ENTRIES
    tolerance = TOLERANCE if is_dense else LARGE_TOLERANCE
    dual = _with_multipliers(program, factors)
    if dual.backward_error > tolerance:
        step = _dense_step(program) if is_dense else _structured_step(program)
        dual = _refined(dual, step, tolerance, budget)
    return dual.lower_bound(x, tolerance)


def _refined(dual: DualSolution, step: Step, tolerance: float, budget: Budget) -> DualSolution:
    least, stalled = dual.backward_error, 0
    for _ in range(MAX_STEPS):
        try:
            dual = _line_search(dual, step(dual), tolerance)
        except np.linalg.LinAlgError:
            break
        stalled += 1
        if dual.backward_error < least / 2:
            least, stalled = dual.backward_error, 0
        if not dual.backward_error > tolerance or stalled > MAX_STALLED_STEPS or budget.expired:
            break
    return dual


def _line_search(dual: DualSolution, changes: Sequence[Array], tolerance: float) -> DualSolution:
    """The point along the step with the least residual, without its vanishing rows if that is much better."""
    program, tried = dual.program, []
    for length in STEP_LENGTHS:
        factors = [factor + length * change for factor, change in zip(dual.factors, changes, strict=True)]
        tried.append(_with_multipliers(program, factors))
        if tried[-1].backward_error <= tolerance:
            return tried[-1]
    scales = np.where(dual.terms > 0, dual.terms, np.inf)
    best = min(tried, key=lambda each: float(np.linalg.norm(each.residual / scales)))
    kept = [new >= VANISHING * old for new, old in zip(tried[0].row_norms, dual.row_norms, strict=True)]
    if all(rows.all() for rows in kept):
        return best
    trimmed = _with_multipliers(program, [R * rows[:, None] for R, rows in zip(tried[0].factors, kept, strict=True)])
    return trimmed if trimmed.backward_error < best.backward_error / 30 else best


def _with_multipliers(program: Program, factors: Sequence[Array]) -> DualSolution:
    """With the multipliers of the equalities that fit best. Those that are mere rounding may have to be zero."""
    equalities = program.equalities
    if not len(equalities.bound):
        return DualSolution(program, factors, np.zeros(len(equalities.target)))
    residual = program.cost - sum(lmi.adjoint(R @ R.T) for lmi, R in zip(program.lmis, factors, strict=True))
    y = equalities.multipliers(residual)
    y = y + equalities.multipliers(residual - y @ equalities.matrix)
    sizes = abs(y) * abs(equalities.matrix).max(axis=1)
    candidates = (y, y * (sizes > MULTIPLIER_NOISE * sizes.max()))
    return min((DualSolution(program, factors, each) for each in candidates), key=lambda dual: dual.backward_error)


def _dense_step(program: Program) -> Step:
    stacks, equalities = [_coefficients(lmi) for lmi in program.lmis], program.equalities

    def step(dual: DualSolution) -> list[Array]:
        parts = list(zip(stacks, dual.factors, dual.row_norms, strict=True))
        blocks = [(norms[:, None] * (stack @ R)).reshape(len(stack), -1) for stack, R, norms in parts]
        scales = _reduced_terms(dual)
        jacobian = equalities.reduce(np.hstack(blocks)) / scales[:, None]
        change = _least_norm(jacobian, equalities.reduce(dual.residual) / scales) / 2
        changes, start = [], 0
        for _, R, norms in parts:
            changes.append(norms[:, None] * change[start : start + R.size].reshape(R.shape))
            start += R.size
        return changes

    return step


def _coefficients(lmi: Lmi) -> Array:
    """The matrix Fᵢ of each unknown."""
    if not len(lmi.cells):
        return (lmi.weights.T @ lmi.matrices.reshape(-1, lmi.size**2)).reshape(-1, lmi.size, lmi.size)
    return lmi.entries(*np.divmod(np.arange(lmi.size**2), lmi.size)).T.reshape(-1, lmi.size, lmi.size)


def _reduced_terms(dual: DualSolution) -> Array:
    """The size of the dual equation's terms, for each unknown that the equalities leave free."""
    equalities, terms = dual.program.equalities, dual.terms
    if len(equalities.bound):
        terms = terms[equalities.free] + terms[equalities.bound] @ abs(equalities.coupling)
    return np.where(terms > 0, terms, 1.0)


def _least_norm(jacobian: Array, residual: Array) -> Array:
    """The shortest u with J u = r, for a J whose rows have norms up to about 1."""
    if not len(residual):
        raise np.linalg.LinAlgError("the equalities leave no unknown free")
    triangle, failed = lapack.dpotrf(jacobian @ jacobian.T)
    if failed or not triangle.diagonal().min() > MIN_PIVOT:
        basis, triangle = np.linalg.qr(np.vstack([jacobian.T, DAMPING * np.eye(len(residual))]))
        return basis[: jacobian.shape[1]] @ lapack.dtrtrs(triangle, residual, trans=1)[0]
    return lapack.dpotrs(triangle, residual)[0] @ jacobian


def _structured_step(program: Program) -> Step:
    """The normal equations are the Schur matrix of [0, F; F, 0] under the congruence diag(D, R), halved."""
    doubled = replace(program, lmis=tuple(lmi.doubled() for lmi in program.lmis))
    schur = Schur(doubled)

    def step(dual: DualSolution) -> list[Array]:
        parts = zip(doubled.lmis, dual.row_norms, dual.factors, strict=True)
        scaled = [lmi.scaled(block_diag(np.diag(norms), R)) for lmi, norms, R in parts]
        schur.factorise(scaled, damping=LARGE_DAMPING * dual.terms**2)
        direction = schur.solve(dual.residual)
        pairs = zip(scaled, dual.row_norms, strict=True)
        return [norms[:, None] * lmi.linear(direction)[: len(norms), len(norms) :] for lmi, norms in pairs]

    return step
