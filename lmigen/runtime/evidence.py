"""Dual points and rays: the evidence for `infeasible` and `unbounded`, and its checks.

For Z ⪰ 0 with F*(Z) + A'y = 0, any feasible x gives 0 ≥ b·y - ⟨F(0), Z⟩. So where the right side is positive, no x is
feasible. Each Z is kept as a factor R, so that it is semidefinite by construction. The equation is checked to a
relative tolerance for each unknown.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import block_diag

from .budget import Budget
from .feasibility import semidefinite
from .module import Array
from .program import Program
from .schur import Schur

DUAL_TOLERANCE = RAY_TOLERANCE = 1e-12
HOPELESS = 1e-6  # a dual value this far below zero, for its size, is not worth polishing
POLISHING_STEPS = 40
DAMPING = 1e-17
STEP_SIZES = (1.0, 1.9)
_CUTS = (0.0, 1e-12, 1e-8, 1e-5, 1e-3)


@dataclass(frozen=True, eq=False)
class DualPoint:
    """A factor of each LMI's dual, and what follows from them."""

    factors: tuple[Array, ...]
    value: float  # b·y - ⟨F(0), Z⟩
    size: float  # the sum of that expression's terms, without their signs
    error: float  # the largest relative residual of the dual equation
    strict: bool  # whether a strict LMI takes part

    def refutes(self) -> bool:
        """Whether the point shows that nothing is feasible."""
        contradiction = self.value > 10 * DUAL_TOLERANCE * self.size or (self.strict and self.value >= 0)
        return self.error <= DUAL_TOLERANCE and contradiction


def measure(program: Program, factors: Sequence[Array], y: Array | None = None) -> DualPoint:
    """Evaluate a dual point. By default the equalities' multipliers are the best ones."""
    residual, yardstick = _equation(program, factors)
    value = size = 0.0
    for lmi, factor in zip(program.lmis, factors, strict=True):
        lengths = np.linalg.norm(factor, axis=1)
        value -= float(np.vdot(lmi.constant @ factor, factor))
        size += float(lengths @ abs(lmi.constant) @ lengths)
    equalities = program.equalities
    y = equalities.multipliers(residual) if y is None else y
    residual, yardstick = residual - y @ equalities.matrix, yardstick + abs(y) @ abs(equalities.matrix)
    return DualPoint(
        factors=tuple(factors),
        value=value + float(equalities.target @ y),
        size=size + float(abs(equalities.target) @ abs(y)),
        error=float((abs(residual) / np.where(yardstick == 0, 1.0, yardstick)).max(initial=0)),
        strict=any(lmi.strict and (f * f).any() for lmi, f in zip(program.lmis, factors, strict=True)),
    )


def _equation(program: Program, factors: Sequence[Array]) -> tuple[Array, Array]:
    """-F*(Z), and for each unknown a bound on the terms that it sums."""
    residual = yardstick = np.zeros_like(program.cost)
    for lmi, factor in zip(program.lmis, factors, strict=True):
        lengths = np.linalg.norm(factor, axis=1)
        residual = residual - lmi.adjoint(factor @ factor.T)
        yardstick = yardstick + lmi.magnitude().adjoint(np.outer(lengths, lengths))
    return residual, yardstick


def polished(program: Program, factors: Sequence[Array], faces: Sequence[Array]) -> Iterator[list[DualPoint]]:
    """Dual points near the given one that meet the dual equation ever better, within the faces' projectors.

    Each step is Newton's for the factors, of least size relative to each row's length. A step in Z itself would
    square the condition number, and stall near 1e-8. Rows that have all but vanished are also tried as exact zeros.
    """
    doubled = replace(program, lmis=tuple(lmi.doubled() for lmi in program.lmis))
    schur, factors = Schur(doubled), [face @ factor for face, factor in zip(faces, factors, strict=True)]
    first = [np.linalg.norm(factor, axis=1) for factor in factors]
    for _ in range(POLISHING_STEPS):
        points = list(_trimmed(program, factors, first))
        yield points
        sides = [face * np.linalg.norm(factor, axis=1) for face, factor in zip(faces, factors, strict=True)]
        scaled = [lmi.congruent(block_diag(*pair)) for lmi, *pair in zip(doubled.lmis, sides, factors, strict=True)]
        residual, yardstick = _equation(program, factors)
        try:
            schur.factorise(scaled, damping=DAMPING * yardstick**2)
        except np.linalg.LinAlgError:
            return
        step = schur.solve(residual)
        changes = [side @ lmi.linear(step)[: len(side), len(side) :] for lmi, side in zip(scaled, sides, strict=True)]
        # Where Z must become singular, Newton's step goes half the way.
        tries = [[f + size * change for f, change in zip(factors, changes, strict=True)] for size in STEP_SIZES]
        factors = min(tries, key=lambda tried: measure(program, tried).error)
        if not all(np.isfinite(factor).all() for factor in factors):
            return


def _trimmed(program: Program, factors: list[Array], first: list[Array]) -> Iterator[DualPoint]:
    shares = [np.linalg.norm(f, axis=1) / np.maximum(f0, 1e-300) for f, f0 in zip(factors, first, strict=True)]
    largest, counts = max(share.max() for share in shares), set()
    for cut in _CUTS:
        kept = [share > cut * largest for share in shares]
        if (count := sum(int(rows.sum()) for rows in kept)) not in counts:
            counts.add(count)
            yield measure(program, [f * rows[:, None] for f, rows in zip(factors, kept, strict=True)])


def refutation(
    program: Program, factors: Sequence[Array], budget: Budget, faces: Sequence[Array] | None = None
) -> DualPoint | None:
    """A checked proof of infeasibility near the given dual point, if one is found."""
    if not all(np.isfinite(factor).all() for factor in factors):
        return None
    for points in polished(program, factors, faces or [np.eye(lmi.size) for lmi in program.lmis]):
        if found := next((point for point in points if point.refutes()), None):
            return found
        if budget.expired or max(point.value + HOPELESS * point.size for point in points) < 0:
            break
    return None


def plain_refutation(program: Program) -> DualPoint | None:
    """A proof that needs no solve: equalities that clash, or a constant diagonal entry of the wrong sign."""
    nothing = [np.zeros((lmi.size, 1)) for lmi in program.lmis]
    if len(program.equalities.target):
        point = measure(program, nothing, y=program.equalities.contradiction())
        if point.refutes() and point.value > 1e-9 * point.size:
            return point
    for k, lmi in enumerate(program.lmis):
        fixed = np.diag(lmi.magnitude().linear(np.ones(program.layout.size))) == 0
        for row in np.flatnonzero(fixed & (np.diag(lmi.constant) <= 0)):
            point = measure(program, [*nothing[:k], np.eye(lmi.size)[:, [row]], *nothing[k + 1 :]])
            if point.refutes():
                return point
    return None


def is_ray(program: Program, direction: Array) -> bool:
    """Whether every constraint keeps holding along the direction, while the objective falls."""
    size, matrix = abs(direction), program.equalities.matrix
    return bool(
        program.cost @ direction < -1e3 * RAY_TOLERANCE * (abs(program.cost) @ size)
        and (abs(matrix @ direction) <= RAY_TOLERANCE * (abs(matrix) @ size)).all()
        and all(semidefinite(f.linear(direction), RAY_TOLERANCE * f.magnitude().linear(size)) for f in program.lmis)
    )
