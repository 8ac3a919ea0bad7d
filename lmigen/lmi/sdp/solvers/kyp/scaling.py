"""The starting points of the KYP method, which differ in how they scale the rows of the LMIs.

No one scaling suits all data. The geometric one makes the logarithms of all nonzero coefficients least in the sense of
least squares. With dᵢ for row i, δⱼ for state j, τ for the unit of time and sₖ for unknown k, its residuals are

    log|F₀ᵢⱼ| + dᵢ + dⱼ,    log|Mₖᵢⱼ| + dᵢ + dⱼ + sₖ,    log|Lᵢⱼ| + dᵢ + δⱼ + τ,    log|Rᵢⱼ| + dᵢ + δⱼ - τ.

That undoes any change of units exactly, but gives too much weight to tiny entries. The equilibration of the general
method averages the coefficients themselves, but converges slowly. Where entries decay by nature, as in a sampled
cascade, both scale the states so unevenly that the columns of a KYP term become nearly parallel.
"""

from collections.abc import Sequence

import numpy as np

from lmigen.base.arrays import Array
from lmigen.lmi.sdp.problem.layout import Indices
from lmigen.lmi.sdp.solvers.engine import Start

from .pattern import Pattern

FIRST_SLACK, FIRST_DUAL = 1e3, 1e2  # in the scaled program
MIN_LOG_VOLUME_GAIN = 0.1  # by which a start must be better than the one before it, to be tried first
DAMPING = 1e-9  # of the normal equations, which do not fix the scale of a homogeneous LMI


def starts(pattern: Pattern) -> list[Start]:
    """Return the geometric start, the equilibrated one and the one in the user's units, the most promising first."""
    program = pattern.program
    found = [
        _geometric(pattern),
        Start.equilibrated(program, FIRST_SLACK, FIRST_DUAL),
        Start.uniform(program, FIRST_SLACK, FIRST_DUAL),
    ]
    scores = [_log_volume(pattern, start) - MIN_LOG_VOLUME_GAIN * rank for rank, start in enumerate(found)]
    return [found[k] for k in np.argsort(np.negative(scores), kind="stable")]


def _log_volume(pattern: Pattern, start: Start) -> float:
    """Return the least, among the KYP terms, of the mean logarithm of the singular values of the scaled [L; R]."""
    volumes = []
    for lmi, scales in zip(pattern.program.lmis, start.scales, strict=True):
        if lmi.name in pattern.lmis:
            stacked = np.vstack(pattern.lmis[lmi.name].equilibrated(scales))
            volumes.append(np.log(abs(np.diagonal(np.linalg.qr(stacked, mode="r")))).mean())
    return float(min(volumes))


class _LogFit:
    """The normal equations of a least-squares problem in the logarithms of scales."""

    def __init__(self, size: int) -> None:
        self._normal, self._rhs, self._used = DAMPING * np.eye(size), np.zeros(size), 0

    def allot(self, count: int) -> Indices:
        """Return the positions of so many further unknowns."""
        self._used += count
        return np.arange(self._used - count, self._used)

    def add(self, matrix: Array, rows: Indices, columns: Indices, common: Sequence[tuple[int, int]] = ()) -> None:
        """Add a residual for each nonzero entry, in its row's and its column's unknown and the signed `common` ones."""
        i, j = np.nonzero(matrix)
        logs = np.log(abs(matrix[i, j]))
        terms = [(rows[i], 1), (columns[j], 1), *((np.full(len(i), index), sign) for index, sign in common)]
        for first, first_sign in terms:
            np.add.at(self._rhs, first, -first_sign * logs)
            for second, second_sign in terms:
                np.add.at(self._normal, (first, second), first_sign * second_sign)

    def scales(self) -> Array:
        return np.exp(np.linalg.solve(self._normal, self._rhs))


def _geometric(pattern: Pattern) -> Start:
    """Return the start in the geometric scaling."""
    remainder, program = pattern.remainder, pattern.program
    count = remainder.layout.size + sum(lmi.size for lmi in remainder.lmis)
    fit = _LogFit(count + sum(kyp.states + 1 for kyp in pattern.lmis.values()))
    unknowns, rows = fit.allot(remainder.layout.size), {lmi.name: fit.allot(lmi.size) for lmi in remainder.lmis}
    for lmi in remainder.lmis:
        own = rows[lmi.name]
        fit.add(lmi.constant, own, own)
        for unknown, unit in zip(unknowns, np.eye(len(unknowns)), strict=True):
            fit.add(lmi.linear(unit), own, own, [(unknown, 1)])
    states = {}
    for name, kyp in pattern.lmis.items():
        states[kyp.variable], (time,) = fit.allot(kyp.states), fit.allot(1)
        fit.add(kyp.left, rows[name], states[kyp.variable], [(time, 1)])
        fit.add(kyp.right, rows[name], states[kyp.variable], [(time, -1)])
    scales, sizes = fit.scales(), np.empty(program.layout.size)
    sizes[pattern.other_unknowns] = scales[: len(pattern.other_unknowns)]
    for variable, own in states.items():
        slot = program.layout.slots[variable]
        sizes[slot.span] = scales[own][slot.rows] * scales[own][slot.columns]
    dual = FIRST_DUAL * (float(abs(program.cost * sizes).max()) or 1.0)
    return Start(
        tuple(scales[own] * (dual / FIRST_SLACK) ** 0.25 for own in rows.values()), (FIRST_SLACK * dual) ** 0.5
    )
