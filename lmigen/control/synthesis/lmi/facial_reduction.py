"""Facial reduction of the synthesis LMIs' dual, from the plant's geometry.

The problem is singular, so X and Y have recession directions, along which they can grow and leave the LMIs feasible:

- Y along the stabilisable output-nulling subspace: the states that some control brings to rest with z and q at zero.
- X along that subspace of the transposed plant: the states that the controller can know exactly, such as past controls.

Every Farkas certificate vanishes in these directions, so it lies on a face of the semidefinite cone. Newton's method
finds it to full accuracy only within that face. A wrong rank decision here can cost a certificate, but cannot make a
false one, since each is checked afterwards.
"""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import schur

from lmigen.base.arrays import Array
from lmigen.control.identification.plants import PlantSet
from lmigen.lmi.sdp.problem.program import Program

RANK_TOLERANCE = 1e-11  # for the scaled plants, whose entries are near 1
# For zeros that the rounding of a recording has perturbed, and for couplings that are real but very weak.
FALLBACK_RANK_TOLERANCES = (1e-6, 1e-13)
MAX_STABLE_RADIUS = 1 - 1e-9  # a pole on the unit circle may be computed just inside it


def dual_faces(
    program: Program,
    p: PlantSet,
    z_combinations: Array | None,
    active_rows: Sequence[NDArray[np.bool_]],
    low: float,
    high: float,
    tolerance: float,
) -> list[Array]:
    """Compute, for each LMI, the projector onto the face that holds its dual for α from `low` to `high`.

    Parameters
    ----------
    z_combinations
        The combinations of z that the goal weighs, as rows. None if only stability counts, which also leaves out w.
    active_rows
        For each LMI, the rows in which the dual may be nonzero at all.
    """
    # An interval that reaches α = 0 loses the input d, and one that reaches α = ∞ the output q.
    G = p.G if low > 0 else p.G[:, :0]
    disturbances = np.block([[p.B1, G], [p.F, np.zeros((len(p.C), G.shape[1]))]])
    outputs = np.hstack([p.Wx, p.Wu]) if high < np.inf else np.zeros((0, p.order + p.B.shape[1]))
    if z_combinations is None:
        disturbances = disturbances[:, p.B1.shape[1] :]
    else:
        outputs = np.vstack([outputs, z_combinations @ np.hstack([p.C1, p.E])])
    recession_spaces = {
        "X": _stabilisable_nulling_subspace(p.A.T, p.C.T, disturbances.T, tolerance),
        "Y": _stabilisable_nulling_subspace(p.A, p.B, outputs, tolerance),
    }
    projectors = [np.diag(rows.astype(float)) for rows in active_rows]
    for name, space in recession_spaces.items():
        # Setting the variable to I shows which diagonal blocks of each LMI hold it.
        x, slot = np.zeros(program.layout.size), program.layout.slots[name]
        x[slot.span] = slot.pack(np.eye(p.order))
        for lmi, projector in zip(program.lmis, projectors, strict=True):
            for block in np.flatnonzero(np.diag(lmi.linear(x))).reshape(-1, p.order):
                projector[np.ix_(block, block)] -= space @ space.T
    return projectors


def _stabilisable_nulling_subspace(A: Array, B: Array, output: Array, tolerance: float) -> Array:
    """Compute an orthonormal basis of the states that some input brings to rest while output·(x, u) stays zero.

    Within the largest output-nulling subspace V*, these are the reachable subspace R* and the stable zeros' directions.
    """
    n, dynamics = len(A), np.hstack([A, B])
    states, pairs = _output_nulling_subspace(dynamics, output, tolerance)
    if not states.shape[1]:
        return states
    # The dynamics within V*, and the inputs that are still free there.
    current, following = states.T @ pairs[:n], states.T @ dynamics @ pairs
    A_nulling = following @ np.linalg.pinv(current)
    B_nulling = following @ _range_and_complement(current.T, tolerance)[1]
    reachable, unreachable = _reachable_subspace(A_nulling, B_nulling, tolerance)
    if not unreachable.shape[1]:
        return states @ reachable
    _, vectors, stable_count = schur(
        unreachable.T @ A_nulling @ unreachable,
        sort=lambda real, imaginary: np.hypot(real, imaginary) < MAX_STABLE_RADIUS,
    )
    return states @ np.hstack([reachable, unreachable @ vectors[:, :stable_count]])


def _output_nulling_subspace(dynamics: Array, output: Array, tolerance: float) -> tuple[Array, Array]:
    """Run the invariant subspace algorithm. Return bases of V*, and of the (x, u) with zero output that stay in it."""
    n = len(dynamics)
    excluded = np.zeros((n, 0))
    while True:
        _, pairs = _range_and_complement(np.vstack([output, excluded.T @ dynamics]).T, tolerance)
        states, complement = _range_and_complement(pairs[:n], tolerance)
        if complement.shape[1] <= excluded.shape[1]:
            return states, pairs
        excluded = complement


def _reachable_subspace(A: Array, B: Array, tolerance: float) -> tuple[Array, Array]:
    """Compute orthonormal bases of the reachable subspace of (A, B) and of its complement."""
    reachable, complement = _range_and_complement(B, tolerance)
    while complement.shape[1]:
        larger, its_complement = _range_and_complement(np.hstack([reachable, A @ reachable]), tolerance)
        if larger.shape[1] <= reachable.shape[1]:
            break
        reachable, complement = larger, its_complement
    return reachable, complement


def _range_and_complement(matrix: Array, tolerance: float) -> tuple[Array, Array]:
    """Compute orthonormal bases of a matrix's range and of its orthogonal complement."""
    vectors, singular_values, _ = np.linalg.svd(matrix)
    rank = int((singular_values > tolerance * max(1.0, singular_values.max(initial=0))).sum())
    return vectors[:, :rank], vectors[:, rank:]
