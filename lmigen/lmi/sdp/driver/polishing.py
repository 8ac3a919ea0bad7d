"""From a solver's rough dual point to one that passes its check."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np
from scipy.linalg import block_diag

from lmigen.base.arrays import Array
from lmigen.base.budget import Budget
from lmigen.lmi.sdp.certificates.dual_points import DUAL_TOLERANCE, DualPoint, dual_equation, farthest, measure
from lmigen.lmi.sdp.problem.program import Program
from lmigen.lmi.sdp.solvers.schur import Schur

STEPS = 50
PATIENCE = 12  # steps in which the error does not halve
STALL = 4  # steps with little gain, after which the factors' rank is cut
HOPELESS = 1e-6  # a value this far below zero, for its size, is not worth polishing
DAMPING = 1e-17  # for the unknowns that a face leaves with no effect
STEP_SIZES = (1.9, 1.0)  # where Z must become singular, Newton's step goes half the way
CUTS = (0.0, 1e-12, 1e-8, 1e-5, 1e-3)


def refutation(
    program: Program,
    factors: Sequence[Array],
    budget: Budget,
    *,
    faces: Sequence[Array] | None = None,
    units: Sequence[Array] | None = None,
    tolerance: float = DUAL_TOLERANCE,
    reach: float = 0.0,
) -> DualPoint | None:
    """A checked proof of infeasibility near the given dual point, if one is found.

    `faces` are projectors within which the factors stay, and `units` the usual lengths of their rows. Where a
    `reach` is asked for, the point has at least that, and is polished for as long as its reach keeps doubling.
    """
    faces = faces or [np.eye(lmi.size) for lmi in program.lmis]
    units = units or [np.ones(lmi.size) for lmi in program.lmis]
    least, idle = np.inf, 0
    best, best_reach = None, 0.0
    for points in _polished(program, [face @ f for face, f in zip(faces, factors, strict=True)], faces, units):
        passed, earlier = [point for point in points if point.refutes(tolerance)], best_reach
        if passed and not reach:
            return passed[0]
        for point in passed:
            if (far := farthest(program, point).reach) >= max(reach, best_reach):
                best, best_reach = point, far
        if earlier and best_reach <= 2 * earlier:
            break
        error = min(point.error for point in points)
        least, idle = (error, 0) if error < least / 2 else (least, idle + 1)
        if idle > PATIENCE or budget.expired or max(point.value + HOPELESS * point.size for point in points) < 0:
            break
    return best


def _polished(
    program: Program, factors: Sequence[Array], faces: Sequence[Array], units: Sequence[Array]
) -> Iterator[list[DualPoint]]:
    """Dual points that meet the dual equation ever better.

    Each step is Newton's for the factors, of least size relative to each row's length. A step in Z itself would
    square the condition number, and stall near 1e-8.
    """
    doubled = replace(program, lmis=tuple(lmi.doubled() for lmi in program.lmis))
    schur = Schur(doubled)
    errors: list[float] = []
    for _ in range(STEPS):
        if not all(np.isfinite(factor).all() for factor in factors):
            return
        points = list(_trimmed(program, factors, units))
        yield points
        factors = next((p for p in points if p.error < points[0].error / 30 and p.value >= 0), points[0]).factors
        errors.append(points[0].error)
        if len(errors) > STALL and errors[-1] < 1e-9 and min(errors[-STALL:]) > errors[-STALL - 1] / 2:
            factors, errors = _of_lower_rank(factors, units, 30 * np.sqrt(errors[-1])), []
        sides = [face * np.linalg.norm(factor, axis=1) for face, factor in zip(faces, factors, strict=True)]
        scaled = [lmi.congruent(block_diag(*pair)) for lmi, *pair in zip(doubled.lmis, sides, factors, strict=True)]
        residual, yardstick = dual_equation(program, factors)
        try:
            schur.factorise(scaled, damping=DAMPING * yardstick**2)
        except np.linalg.LinAlgError:
            return
        step = schur.solve(residual)
        changes = [side @ lmi.linear(step)[: len(side), len(side) :] for lmi, side in zip(scaled, sides, strict=True)]
        tries = [[f + size * change for f, change in zip(factors, changes, strict=True)] for size in STEP_SIZES]
        factors = min(tries, key=lambda tried: _misfit(program, tried, yardstick))


def _misfit(program: Program, factors: Sequence[Array], yardstick: Array) -> float:
    residual = program.equalities.reduce(dual_equation(program, factors)[0])
    sizes = yardstick[program.equalities.free] if len(program.equalities.bound) else yardstick
    return float(np.linalg.norm(residual / np.where(sizes > 0, sizes, np.inf)))


def _of_lower_rank(factors: Sequence[Array], units: Sequence[Array], cut: float) -> list[Array]:
    """Without the directions that are vanishing, in which Newton's method only wanders."""
    spectra = [np.linalg.svd(factor / unit[:, None])[1:] for factor, unit in zip(factors, units, strict=True)]
    largest = max(sizes.max(initial=0) for sizes, _ in spectra)
    return [f @ right.T * (sizes > cut * largest) for f, (sizes, right) in zip(factors, spectra, strict=True)]


def _trimmed(program: Program, factors: Sequence[Array], units: Sequence[Array]) -> Iterator[DualPoint]:
    """The point, and the same with the rows that have all but vanished set to zero."""
    shares = [np.linalg.norm(factor, axis=1) / unit for factor, unit in zip(factors, units, strict=True)]
    largest, counts = max(share.max(initial=0) for share in shares), set()
    for cut in CUTS:
        kept = [share > cut * largest for share in shares]
        if (count := sum(int(rows.sum()) for rows in kept)) not in counts:
            counts.add(count)
            yield measure(program, [f * rows[:, None] for f, rows in zip(factors, kept, strict=True)])
