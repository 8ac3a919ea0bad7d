"""Clarabel, called directly, for programs so small that numpy's calls cost more than their arithmetic.

It gets one try, with a margin that keeps its point strictly inside. Like any other, the point is then checked.
"""

from dataclasses import replace
from functools import cache, lru_cache
from importlib.util import find_spec
from typing import Any, NamedTuple

import numpy as np

from lmigen.base.arrays import Array
from lmigen.lmi.arithmetic.balls import EPS
from lmigen.lmi.sdp.problem.layout import Indices
from lmigen.lmi.sdp.problem.lmi import Lmi
from lmigen.lmi.sdp.problem.program import Program

from .engine import BLIND, semidefinite_factor

MARGIN = 3e-8  # of the largest constant: above what Clarabel leaves of its residual, below the gap that is aimed at
TOLERANCE = 2e-8
ROUGH = 1e-2  # with no objective, any point well inside will do
MOST_ITERATIONS = 30  # a problem that needs more is badly scaled, or infeasible
# An iteration's cost, in multiplications of Clarabel's factorisation: ours, and more for each row of the LMIs.
OUR_ITERATION, OUR_ROW = 1.5e6, 5e4
MOST_JOINED_ROWS = 48


class Shot(NamedTuple):
    """An unchecked point, and an estimate of its objective's distance from the optimum."""

    x: Array
    gap: float
    iterations: int
    dual: Array  # the LMIs' triangles, one after another
    lines: Array  # the coefficients of those entries,
    constants: Array  # and their constants

    def dual_factors(self, program: Program) -> tuple[Program, list[Array]]:
        """Factors of the duals, and the program that they belong to. For speed, few rows become one dense LMI."""
        sizes, unknowns = tuple(lmi.size for lmi in program.lmis), len(self.x)
        if (order := sum(sizes)) > MOST_JOINED_ROWS:
            return program, [semidefinite_factor(dual) for dual in self.duals(program)]
        places, weights = _block_diagonal(sizes)
        entries = np.zeros((unknowns + 2, len(self.dual) + 1))
        entries[:-2, :-1], entries[-2, :-1], entries[-1, :-1] = self.lines.T, self.constants, self.dual
        stack = (entries / weights).take(places, axis=1)
        none = np.zeros(0, np.intp)
        lmi = Lmi("", False, stack[-2], np.zeros((order, 0)), 0, none, none, {}, np.eye(unknowns), stack[:-2])
        return replace(program, lmis=(lmi,)), [semidefinite_factor(stack[-1])]

    def duals(self, program: Program) -> list[Array]:
        matrices, start = [], 0
        for lmi in program.lmis:
            rows, columns, weights = _triangle(lmi.size)
            matrices.append(matrix := np.empty((lmi.size, lmi.size)))
            matrix[rows, columns] = matrix[columns, rows] = self.dual[start : start + len(rows)] / weights
            start += len(rows)
        return matrices


def suits(program: Program) -> bool:
    """Whether Clarabel is installed and likely the faster. It factorises a dense block for each LMI's entries."""
    unknowns, entries = program.layout.size, [lmi.size * (lmi.size + 1) // 2 for lmi in program.lmis]
    theirs = sum(count * (count**2 / 3 + count * unknowns + unknowns**2) for count in entries)
    ours = OUR_ITERATION + OUR_ROW * sum(lmi.size for lmi in program.lmis)
    return bool(entries and unknowns and theirs < ours) and _installed()


def solved(program: Program) -> Shot | None:
    """Clarabel's last point. With no objective it seeks the greatest margin, up to 1."""
    import clarabel
    from scipy.sparse import csc_matrix

    lmis, equalities, size = program.lmis, program.equalities, program.layout.size
    triangles = [_triangle(lmi.size) for lmi in lmis]
    lines = np.vstack([lmi.entries(i, j) * w[:, None] for lmi, (i, j, w) in zip(lmis, triangles, strict=True)])
    constants = np.concatenate([lmi.constant[i, j] * w for lmi, (i, j, w) in zip(lmis, triangles, strict=True)])
    identity = np.concatenate([i == j for i, j, _ in triangles])
    margin, cost = MARGIN * (abs(constants).max() or 1.0), program.cost
    cones = [clarabel.PSDTriangleConeT(lmi.size) if lmi.size > 1 else clarabel.NonnegativeConeT(1) for lmi in lmis]
    matrix = np.vstack([-lines, equalities.matrix])
    target = np.concatenate([constants - margin * identity, equalities.target])
    if len(equalities.target):
        cones.append(clarabel.ZeroConeT(len(equalities.target)))
    if rough := not cost.any():
        whole = np.zeros((len(matrix) + 1, size + 1))
        whole[:-1, :-1], whole[: len(identity), -1], whole[-1, -1] = matrix, identity, 1.0
        matrix, target, cost = whole, np.append(target, 1.0), np.append(cost, -1.0)
        cones.append(clarabel.NonnegativeConeT(1))
    columns, rows = np.nonzero(matrix.T)
    sparse = csc_matrix((matrix[rows, columns], rows, columns.searchsorted(np.arange(len(cost) + 1))), matrix.shape)
    try:
        found = clarabel.DefaultSolver(_no_square(len(cost)), cost, sparse, target, cones, _settings(rough)).solve()
    except (KeyboardInterrupt, SystemExit):
        raise
    except BaseException:  # a panic in Clarabel is no Exception
        return None
    x, z = equalities.project(np.array(found.x[:size])), np.array(found.z)
    if str(found.status) not in ("Solved", "AlmostSolved"):
        return None
    dual, spare = z[: len(lines)], z[len(lines) : len(lines) + len(equalities.target)]
    # Besides the duality gap: the dual's residual, and the rounding at the point, either of which can mislead.
    residual = program.cost - dual @ lines + spare @ equalities.matrix
    residual = abs(residual) + BLIND * abs(program.cost)
    doubt = residual @ abs(x) + EPS * abs(dual) @ (abs(constants) + abs(lines) @ abs(x))
    return Shot(
        x,
        0.0 if rough else float(abs(dual @ (constants + lines @ x)) + doubt),
        found.iterations,
        dual,
        lines,
        constants,
    )


@cache
def _triangle(size: int) -> tuple[Indices, Indices, Array]:
    """The entries in Clarabel's order, and the weights that keep inner products."""
    rows, columns = np.tril_indices(size)
    return rows, columns, np.where(rows == columns, 1.0, 2**0.5)


@lru_cache(maxsize=64)
def _block_diagonal(sizes: tuple[int, ...]) -> tuple[Indices, Array]:
    """Each entry's place among the triangles, or the place after them if it is outside the blocks; and the weights."""
    weights = np.concatenate([*(_triangle(size)[2] for size in sizes), [1.0]])
    places, top, start = np.full((sum(sizes), sum(sizes)), len(weights) - 1), 0, 0
    for size in sizes:
        rows, columns, _ = _triangle(size)
        places[top + rows, top + columns] = places[top + columns, top + rows] = start + np.arange(len(rows))
        top, start = top + size, start + len(rows)
    return places, weights


@cache
def _installed() -> bool:
    return find_spec("clarabel") is not None


@cache
def _no_square(size: int) -> Any:
    from scipy.sparse import csc_matrix

    return csc_matrix((size, size))


@cache
def _settings(rough: bool) -> Any:
    import clarabel

    settings = clarabel.DefaultSettings()
    settings.verbose, settings.max_iter, settings.iterative_refinement_enable = False, MOST_ITERATIONS, False
    settings.tol_gap_abs = settings.tol_feas = ROUGH if rough else TOLERANCE
    settings.tol_gap_rel = 10 * settings.tol_gap_abs
    return settings
