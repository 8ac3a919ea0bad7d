"""Refines the dual of a sparse program until `certificates/sparse_duals.py` accepts it as a lower bound.

The method is that of `bounds.py`: Gauss-Newton steps on the factor R of Z = R R', each the least change of R, relative
to its rows' norms, that removes the residual of the dual equation to first order. Here the Jacobian is sparse.
"""

import logging
from typing import Any

import numpy as np
from scipy.sparse import csr_array, diags_array, hstack
from scipy.sparse.linalg import lsqr

from lmigen.base.arrays import Array
from lmigen.base.budget import Budget
from lmigen.lmi.sdp.certificates.optimality import TOLERANCE, LowerBound
from lmigen.lmi.sdp.certificates.sparse_duals import SparseDual
from lmigen.lmi.sdp.problem.module import ORDERINGS
from lmigen.lmi.sdp.problem.sparse import SparseProgram

from .bounds import LARGE_TOLERANCE, MAX_DENSE_ENTRIES, UNCERTAINTY_RTOL

logger = logging.getLogger(__name__)

MAX_STEPS = 12
MAX_STALLED_STEPS = 2  # in a row, in which the backward error does not halve
MAX_DENSE_WORK = 2e8  # multiplications, up to which a step is solved by a dense factorisation and not by LSQR
MAX_LSQR_ITERATIONS = 200
DAMPING = 1e-14


def lower_bound(dual: SparseDual, x: Array, budget: Budget) -> tuple[SparseDual, LowerBound] | None:
    """Return a checked dual point near this one, with its bound, or None. x is the primal point."""
    program, best, stalled = dual.program, dual, 0
    tolerance, cost = _tolerance(program), program.offset + float(program.cost @ x)
    for _ in range(MAX_STEPS):
        bound = best.lower_bound(x, tolerance)
        is_certain = bound and bound.uncertainty <= max(cost - bound.value, UNCERTAINTY_RTOL * abs(cost))
        if is_certain or best.backward_error <= TOLERANCE or stalled > MAX_STALLED_STEPS or budget.expired:
            break
        try:
            dual = _step(dual)
        except np.linalg.LinAlgError as error:
            logger.debug("no Gauss-Newton step on the dual: %s", error)
            break
        logger.debug("Gauss-Newton step on the dual: backward error %.0e", dual.backward_error)
        stalled = 0 if dual.backward_error < best.backward_error / 2 else stalled + 1
        best = min(best, dual, key=lambda each: each.backward_error)
    bound = best.lower_bound(x, tolerance)
    logger.info("the dual point has a backward error of %.0e, and gives %s", best.backward_error, bound or "no bound")
    return (best, bound) if bound else None


def _tolerance(program: SparseProgram) -> float:
    """Return the backward error that `bounds.py` allows a program of this size."""
    inequalities = [place for place in program.places.values() if place.relation != "=="]
    entries = sum(each.shape[0] ** 2 if each.relation in ORDERINGS else np.prod(each.shape) for each in inequalities)
    return TOLERANCE if program.layout.size * entries <= MAX_DENSE_ENTRIES else LARGE_TOLERANCE


def _step(dual: SparseDual) -> SparseDual:
    """Take one step. Each equation is divided by the size of its terms."""
    program, R = dual.program, dual.factor
    weights = 1 / np.where(dual.terms > 0, dual.terms, np.inf)
    norms = np.repeat(dual.row_norms, np.diff(R.indptr))
    by_factor = diags_array(weights) @ (program.coefficients.T @ _entry_jacobian(program, R, norms))
    by_multiplier = diags_array(weights) @ program.equalities.T
    lengths = np.sqrt(by_multiplier.multiply(by_multiplier).sum(axis=0))
    units = 1 / np.where(lengths > 0, lengths, np.inf)
    u = _least_norm(hstack([by_factor, by_multiplier.multiply(units)], format="csr"), weights * dual.residual)
    factor = csr_array((R.data + norms * u[: R.nnz], R.indices, R.indptr), R.shape)
    return SparseDual(program, factor, dual.multipliers + units * u[R.nnz :])


def _entry_jacobian(program: SparseProgram, R: Any, units: Array) -> Any:
    """Return the derivative of Z's entries that meet an unknown, by the stored entries of R in these units."""
    entries = np.flatnonzero(np.diff(program.coefficients.indptr))
    own = np.r_[program.rows[entries], program.columns[entries]]
    other = np.r_[program.columns[entries], program.rows[entries]]
    counts = np.minimum(np.diff(R.indptr)[own], np.diff(R.indptr)[other])  # each row fills R's first columns
    columns = np.arange(counts.sum()) - np.repeat(np.cumsum(counts) - counts, counts)
    changed, partner = (np.repeat(R.indptr[rows], counts) + columns for rows in (own, other))
    entries = np.repeat(np.tile(entries, 2), counts)
    values = program.multiplicity[entries] * R.data[partner] * units[changed]
    return csr_array((values, (entries, changed)), (len(program.rows), R.nnz))


def _least_norm(jacobian: Any, residual: Array) -> Array:
    """Return the shortest u that minimises ‖J u - r‖."""
    height, width = jacobian.shape
    if height * width * min(height, width) > MAX_DENSE_WORK:
        return np.asarray(lsqr(jacobian, residual, atol=0, btol=1e-6, iter_lim=MAX_LSQR_ITERATIONS)[0])
    J = jacobian.toarray()
    if height <= width:
        return np.asarray(np.linalg.solve(J @ J.T + DAMPING * np.eye(height), residual) @ J)
    return np.asarray(np.linalg.solve(J.T @ J + DAMPING * np.eye(width), residual @ J))
