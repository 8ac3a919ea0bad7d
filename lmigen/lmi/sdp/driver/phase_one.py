"""Phase I: the search for a point inside the LMIs, and what its optimum says about a problem.

With a last unknown in the place of the constant 1, and one more strict LMI that keeps it positive, phase I is

    maximise t    subject to    Fₖ(x) ⪰ t I,    Σ trace(Fₖ(x) - t I) fixed,    the equalities.

At the optimum t, its dual matrices Wₖ ⪰ 0 have Σ ⟨Wₖ, Fₖ(x)⟩ = t Σ trace Fₖ(x) for all x that meet the equalities. So
Zₖ = Wₖ - t I makes Σ ⟨Zₖ, Fₖ(x)⟩ zero, and is semidefinite if t ≤ 0. There are three cases.

    t > 0    x is strictly feasible: Slater's condition holds.
    t < 0    Z is a Farkas certificate: no point is feasible.
    t = 0    Z is a Farkas certificate if it is not zero on some strict LMI. Otherwise it is a reducing certificate:
             the LMIs have no interior, and `facial_reduction.py` goes on.

Floating point tells t from zero to about eight digits. So phase I is solved in stages, by iterative refinement: each
is preconditioned to magnify what the one before could not resolve. A stage's `margin` is t.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from lmigen.base.arrays import Array
from lmigen.base.budget import Budget
from lmigen.lmi.arithmetic.rationals import Rational
from lmigen.lmi.sdp.problem.exact import Exact
from lmigen.lmi.sdp.solvers.engine import Engine

from .preconditioning import PreconditionedProblem
from .refinement import RUN_RTOL, Stage, stages


def homogenising_value(stage: Stage) -> float:
    """Return the preconditioned value of the LMI that holds the unknown in the place of the constant 1."""
    return float(stage.slacks[-1].item() + stage.margin)


@dataclass(frozen=True, eq=False)
class Located:
    """A start for phase II: the `problem`, its preconditioned form, and a `point` of that with definite LMI `values`.

    A `relaxed` start lies on the boundary of the LMIs as they were given, so its floats may miss the non-strict ones by
    rounding. If it `is_reduced`, `problem` is the result of facial reduction: it has the same feasible set and optimum,
    but its dual solutions are not those of the given problem.
    """

    problem: Exact
    preconditioned: PreconditionedProblem
    point: Array
    values: list[Array]
    relaxed: bool = False
    is_reduced: bool = False

    @classmethod
    def inside(cls, problem: Exact, stage: Stage) -> "Located":
        """Return the strictly feasible point of a stage."""
        return cls(problem, stage.preconditioned, stage.point, stage.values)

    @classmethod
    def on_boundary(cls, problem: Exact, stage: Stage) -> "Located":
        """Return a stage's point, with the non-strict LMIs relaxed by twice as much as it misses them."""
        widened = stage.preconditioned.relaxed(2 * max(-stage.margin, RUN_RTOL / 10) / homogenising_value(stage))
        values = [np.tensordot(stage.point, stack, 1) for stack in widened.matrices()]
        return cls(problem, widened, stage.point, values, relaxed=True)

    @property
    def unknowns(self) -> Rational:
        """The point in the problem's own unknowns."""
        return self.preconditioned.point(self.point)[:-1]


class PhaseOne:
    """The stages of one problem's phase I. Each is solved once, when a loop first reaches it."""

    def __init__(self, problem: Exact, engine: Engine, budget: Budget) -> None:
        self.problem, self.engine, self.budget = problem, engine, budget
        self.scaled = PreconditionedProblem.of(problem)  # the first preconditioner only scales the rows
        self._solved: list[Stage] = []
        self._unsolved = stages(self.scaled, engine, budget)

    def __iter__(self) -> Iterator[Stage]:
        yield from list(self._solved)
        for stage in self._unsolved:
            self._solved.append(stage)
            yield stage

    @property
    def is_empty(self) -> bool:
        """Whether the equalities alone have no solution."""
        return not self.scaled.basis[:, -1].any()

    @cached_property
    def is_well_conditioned(self) -> bool:
        """Whether the problem's coefficients are, once its rows and unknowns are scaled."""
        return self.scaled.is_well_conditioned()

    @cached_property
    def row_scales(self) -> list[Array]:
        """For each LMI the diagonal of a congruence that brings its terms near 1, at the scale of the data."""
        return [T.rounded().diagonal() for T in self.scaled.congruences[:-1]]
