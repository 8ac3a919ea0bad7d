"""Solving in one frame after another, each fitted to the last iterate of the one before.

A run in floating point resolves about eight digits. A frame around its end makes those the new unit, so that the next
run resolves eight more, whatever the condition of the problem as it was given.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy.linalg import null_space

from lmigen.base.arrays import Array
from lmigen.base.budget import Budget
from lmigen.lmi.arithmetic.rationals import Rational
from lmigen.lmi.sdp.solvers.engine import Engine, Iterate, Start, is_interior

from .frames import Frame, dense_program
from .runs import run

STAGES = 8
DEPTH = 1e-8  # by how much one run shrinks the gap, or lets the point grow
VANISHED = 1e-3  # at a run's end, an eigenvalue below this share of the largest is on its way to zero
STEADY = 0.2  # and one above this share is not moving
INFLATION = 30.0  # how far inside a descent starts anew, so that it can leave a boundary that it came too near


@dataclass(frozen=True, eq=False)
class Stage:
    """The end of one search for the point that lies deepest in all LMIs, for their total trace.

    The LMIs' values there are `slacks` plus `margin` times I. `duals` meet the dual equation as nearly as it got.
    """

    frame: Frame
    point: Array
    margin: float
    slacks: list[Array]
    duals: list[Array]

    @property
    def inside(self) -> bool:
        return self.margin > DEPTH / 100

    @property
    def values(self) -> list[Array]:
        return [slack + max(self.margin, 0) * np.eye(len(slack)) for slack in self.slacks]

    def firmness(self) -> float:
        """The strict LMIs' least eigenvalue over the largest of all. It stays near 1 if only others lose rank."""
        spectra = [np.linalg.eigvalsh(slack) for slack in self.slacks]
        least = min(spectrum[0] for spectrum, strict in zip(spectra, self.frame.strict, strict=True) if strict)
        return float(least / max(spectrum[-1] for spectrum in spectra))

    def dual_factors(self) -> list[Array]:
        """Factors of the duals, without the directions that are vanishing."""
        spectra = [np.linalg.eigh(dual) for dual in self.duals]
        least = 0 if self.margin < -DEPTH else VANISHED * max(sizes[-1] for sizes, _ in spectra)
        return [vectors[:, sizes > least] * np.sqrt(sizes[sizes > least]) for sizes, vectors in spectra]


def stages(frame: Frame, engine: Engine, budget: Budget) -> Iterator[Stage]:
    """Look for a point inside the LMIs, in ever finer frames. The search ends with the first one found."""
    for _ in range(STAGES):
        if (stage := _deepest(frame, engine, budget)) is None:
            return
        yield stage
        if stage.inside or budget.expired:
            return
        frame = frame.around(stage.slacks)


def _deepest(frame: Frame, engine: Engine, budget: Budget) -> Stage | None:
    """This problem has a bounded solution and an interior on both sides, whatever the given one is like."""
    matrices = frame.matrices()
    units = [np.eye(stack.shape[1]) for stack in matrices]
    order, traces = sum(map(len, units)), _identity(matrices)
    shadows = [np.tensordot(traces, stack, 1) for stack in matrices]
    if (margin := min(np.linalg.eigvalsh(shadow)[0] for shadow in shadows)) > 0.5:
        return Stage(frame, traces, margin, [s - margin * I for s, I in zip(shadows, units, strict=True)], units)
    if traces @ traces < 0.25:  # I is all but a dual point already
        return Stage(frame, 0 * traces, -1.0, units, [I - s for s, I in zip(shadows, units, strict=True)])
    level = [stack - np.multiply.outer(traces / order, I) for stack, I in zip(matrices, units, strict=True)]
    program = dense_program(units, level, -traces)

    def enough(iterate: Iterate) -> bool:
        return iterate.interior and iterate.gap < max(0.3 * abs(iterate.objective + order), DEPTH / 10 * order)

    start = Start(tuple(np.ones(len(I)) for I in units), 1.0)
    if not (found := [i for i in run(engine, program, start, budget, enough, _never).candidates if i.interior]):
        return None
    last = found[-1]
    margin, shift = -last.objective / order - 1, 1 - sum(np.vdot(R, R) for R in last.duals) / order
    duals = [R @ R.T + shift * I for R, I in zip(last.duals, units, strict=True)]
    slacks = [lmi.value(last.x) for lmi in program.lmis]
    return Stage(frame, last.x, margin, slacks, duals) if is_interior(slacks) else None


@dataclass(frozen=True, eq=False)
class Descent:
    """One run towards the optimum: its points inside the LMIs, their costs, and the last one's estimated gap."""

    points: list[Rational]
    costs: list[float]
    gap: float
    duals: list[Array]  # factors of the last one's, for the LMIs as they were before any frame


def descents(frame: Frame, values: list[Array], engine: Engine, budget: Budget, aim: float) -> Iterator[Descent]:
    """Minimise the cost from a point at which the LMIs have these values, towards a relative gap of `aim`."""
    for _ in range(STAGES):
        frame = frame.around(values)
        matrices = frame.matrices()
        origin, across = _identity(matrices), null_space(matrices[-1].reshape(1, -1)).T
        base = frame.point(origin) @ frame.cost
        slope = across @ ((frame.basis @ frame.cost - frame.basis[:, -1] * base) / (origin @ frame.basis)[-1]).rounded()
        unit, level = float(np.linalg.norm(slope)), float(base.rounded())
        if not unit:
            yield Descent(
                [frame.point(origin)], [level], 0.0, [np.zeros((T.shape[0], 0)) for T in frame.congruences[:-1]]
            )
            return
        constants = [np.tensordot(origin, stack, 1) for stack in matrices[:-1]]
        program = dense_program(constants, [np.tensordot(across, stack, 1) for stack in matrices[:-1]], slope / unit)

        def enough(iterate: Iterate, unit: float = unit, level: float = level) -> bool:
            goal = max(DEPTH * (1 - iterate.objective), min(aim * abs(level / unit + iterate.objective), 1e-2))
            return iterate.interior and (iterate.gap < goal or abs(iterate.x).max() > 1 / DEPTH)

        outcome = run(engine, program, Start.uniform(program, INFLATION, INFLATION), budget, enough, _never)
        if not (found := [iterate for iterate in outcome.candidates if iterate.interior]):
            return
        points = [origin + iterate.x @ across for iterate in found]
        gap = found[-1].gap * unit if abs(found[-1].x).max() <= 1 / DEPTH else np.inf
        scale = abs(unit * (origin @ frame.basis)[-1].rounded()) ** 0.5
        duals = [scale * T.rounded() @ R for T, R in zip(frame.congruences, found[-1].duals, strict=False)]
        yield Descent(list(map(frame.point, points)), [level + unit * each.objective for each in found], gap, duals)
        values = [np.tensordot(points[-1], stack, 1) for stack in matrices]
        if budget.expired:
            return


def _identity(matrices: list[Array]) -> Array:
    """The coordinates at which the LMIs are nearest to I."""
    return np.sum([np.trace(stack, axis1=1, axis2=2) for stack in matrices], axis=0)


def _never(iterate: Iterate) -> None:
    """These programs are feasible."""
