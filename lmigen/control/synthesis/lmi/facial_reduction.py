"""The directions in which every dual point must vanish.

X can grow without end along the states that the controller can know exactly, such as past controls, and Y along the
states that it can bring to rest unnoticed. A dual point is zero there, and Newton's method finds it to full accuracy
only if it is told so. A wrong guess can cost a proof, but cannot make a false one: the point is checked afterwards.
"""

from collections.abc import Sequence
from functools import partial

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import schur

from lmigen.base.arrays import Array
from lmigen.control.identification.plants import PlantSet
from lmigen.lmi.sdp.problem.program import Program

RANK_TOLERANCE = 1e-11  # for the scaled plants, whose entries are near 1
# Later guesses: for zeros that the rounding of a recording has blurred, and for couplings that are real but very weak.
OTHER_RANK_TOLERANCES = (1e-6, 1e-13)
STABLE = 1 - 1e-9  # a pole on the unit circle may be computed just inside it


def dual_faces(
    program: Program,
    p: PlantSet,
    judged: Array | None,
    kept: Sequence[NDArray[np.bool_]],
    low: float,
    high: float,
    tolerance: float,
) -> list[Array]:
    """A projector for each LMI, onto the part of its kept rows where the dual may live for α from low to high.

    `judged` has the combinations of z that the goal weighs, and is None where only stability counts.
    """
    G = p.G if low > 0 else p.G[:, :0]
    entering = np.block([[p.B1, G], [p.F, np.zeros((len(p.C), G.shape[1]))]])[:, p.B1.shape[1] * (judged is None) :]
    leaving = [np.hstack([p.Wx, p.Wu])[: None if high < np.inf else 0]]
    if judged is not None:
        leaving.append(judged @ np.hstack([p.C1, p.E]))
    spaces = {
        "X": _silent_states(p.A.T, p.C.T, entering.T, tolerance),
        "Y": _silent_states(p.A, p.B, np.vstack(leaving), tolerance),
    }
    projectors = [np.diag(rows.astype(float)) for rows in kept]
    for name, space in spaces.items():
        x, slot = np.zeros(program.layout.size), program.layout.slots[name]
        x[slot.span] = slot.pack(np.eye(p.order))
        for lmi, projector in zip(program.lmis, projectors, strict=True):
            for block in np.flatnonzero(np.diag(lmi.linear(x))).reshape(-1, p.order):
                projector[np.ix_(block, block)] -= space @ space.T
    return projectors


def _silent_states(A: Array, B: Array, output: Array, tolerance: float) -> Array:
    """An orthonormal basis of the states that some input brings to rest while output·(x, u) stays zero."""
    n, dynamics, split = len(A), np.hstack([A, B]), partial(_split, tolerance=tolerance)
    outside = np.zeros((n, 0))
    while True:
        pairs = split(np.vstack([output, outside.T @ dynamics]).T)[1]  # each (x, u) that stays silent for a step
        states, beyond = split(pairs[:n])
        if beyond.shape[1] <= outside.shape[1]:
            break
        outside = beyond
    if not states.shape[1]:
        return states
    position, moved = states.T @ pairs[:n], states.T @ dynamics @ pairs
    drift, steered = moved @ np.linalg.pinv(position), moved @ split(position.T)[1]
    reached, rest = split(steered)
    while rest.shape[1] and (wider := split(np.hstack([reached, drift @ reached])))[0].shape[1] > reached.shape[1]:
        reached, rest = wider
    if rest.shape[1]:
        _, vectors, stable = schur(
            rest.T @ drift @ rest, sort=lambda real, imaginary: np.hypot(real, imaginary) < STABLE
        )
        reached = np.hstack([reached, rest @ vectors[:, :stable]])
    return states @ reached


def _split(matrix: Array, tolerance: float) -> tuple[Array, Array]:
    """Orthonormal bases of the columns' span and of its complement."""
    vectors, sizes, _ = np.linalg.svd(matrix)
    rank = int((sizes > tolerance * max(1.0, sizes.max(initial=0))).sum())
    return vectors[:, :rank], vectors[:, rank:]
