"""Clarabel on a sparse program, called without cvxpy.

Clarabel minimises q·x subject to Ax + s = b, with s in the cones of `cones.py`. It is asked for F(x) ⪰ δI with a small
margin δ, so that its point lies strictly inside. With no objective, it maximises that margin up to 1.
"""

from typing import Any, NamedTuple

import numpy as np
from scipy.sparse import csc_matrix, hstack, vstack

from lmigen.base.arrays import Array
from lmigen.base.budget import Budget

from .cones import Cones
from .small import FEASIBILITY_TOLERANCE, ByColumns, call_clarabel

GAP_FACTOR = 10  # the tolerance of the gap, over that of the residuals


class ConicResult(NamedTuple):
    """An unchecked point, a sparse factor R of the LMI's dual R R', and the multipliers y of c = F*(Z) + A'y."""

    x: Array
    factor: Any
    multipliers: Array


def solve(cones: Cones, margin: float, tolerance: float, budget: Budget) -> ConicResult | None:
    """Return Clarabel's last point if it converged or reached a limit, and otherwise None."""
    import clarabel

    program, slack_map = cones.program, cones.slack_map
    identity = slack_map @ (program.rows == program.columns).astype(float)
    A = vstack([-(slack_map @ program.coefficients), program.equalities], format="csr")
    q, b = program.cost, np.r_[slack_map @ program.constants - margin * identity, program.target]
    kinds = [
        clarabel.NonnegativeConeT(cones.nonnegative),
        *map(clarabel.SecondOrderConeT, cones.second_order.tolist()),
        *(clarabel.PSDTriangleConeT(len(rows)) for rows in cones.semidefinite),
        clarabel.ZeroConeT(len(program.target)),
    ]
    settings = clarabel.DefaultSettings()
    settings.verbose, settings.max_iter, settings.max_threads = False, min(budget.max_iterations, 2**31), 1
    settings.tol_feas = tolerance
    settings.tol_gap_abs = settings.tol_gap_rel = GAP_FACTOR * tolerance
    settings.chordal_decomposition_merge_method = "parent_child"  # the default can take minutes, with no time limit
    if not program.cost.any():
        A = vstack([A, csc_matrix((1, len(q)))])
        A = hstack([A, csc_matrix(np.r_[identity, 0 * program.target, 1.0][:, None])])
        q, b, kinds = np.r_[q, -1.0], np.r_[b, 1.0], [*kinds, clarabel.NonnegativeConeT(1)]
        settings.tol_gap_abs = settings.tol_gap_rel = FEASIBILITY_TOLERANCE
    # Clarabel's tolerances are absolute below 1, so a small cost or constant is scaled up.
    primal_unit, dual_unit = (min(abs(vector).max(), 1.0) or 1.0 for vector in (b, q))
    A = csc_matrix(A)
    A.sum_duplicates()
    by_columns = ByColumns(A.data.tolist(), A.indices.tolist(), A.indptr.tolist(), A.shape)
    found = call_clarabel(q / dual_unit, by_columns, b / primal_unit, kinds, settings, budget)
    if found is None:
        return None
    budget.solves += 1
    budget.iterations += found.iterations
    if str(found.status) == "MaxIterations":
        budget.reached = f"the limit of {budget.max_iterations} iterations"
    x, z = primal_unit * np.array(found.x[: program.layout.size]), dual_unit * np.array(found.z)
    if "Infeasible" in str(found.status) or not (np.isfinite(x).all() and np.isfinite(z).all()):
        return None
    return ConicResult(x, cones.dual_factor(z), -z[len(identity) : len(identity) + len(program.target)])
