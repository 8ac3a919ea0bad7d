"""Solves a sparse program by Clarabel, and turns its result into a checked point with a supported gap."""

import logging
from contextlib import suppress
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from lmigen.base.arrays import Array
from lmigen.base.budget import Budget, TimeUp
from lmigen.lmi.sdp.certificates.feasibility import ROUNDING_RTOL, ConstraintCheck
from lmigen.lmi.sdp.certificates.outputs import checked_outputs, objective_at
from lmigen.lmi.sdp.certificates.sparse_duals import SparseDual
from lmigen.lmi.sdp.certificates.sparse_points import check_interior
from lmigen.lmi.sdp.problem.equalities import Equalities
from lmigen.lmi.sdp.problem.frobenius import with_matrices
from lmigen.lmi.sdp.problem.module import ORDERINGS, Module, Values
from lmigen.lmi.sdp.problem.recorded import Recorded
from lmigen.lmi.sdp.problem.sparse_equalities import SparseEqualities, factorised
from lmigen.lmi.sdp.solvers import conic
from lmigen.lmi.sdp.solvers.choice import FALLBACK
from lmigen.lmi.sdp.solvers.cones import Cones
from lmigen.lmi.sdp.solvers.conic import ConicResult

from .points import OPTIMAL_GAP_RTOL, Answer, best_certified
from .sparse_bounds import lower_bound

logger = logging.getLogger(__name__)

FIRST_MARGIN, WIDE_MARGIN, NARROW_MARGIN = 3e-8, 2e-6, 1e-13  # δ over the largest constant
TOLERANCE, NARROW_TOLERANCE = 1e-9, 1e-13  # of Clarabel's residuals


class SparseSolver:
    """Solves one problem in its sparse form, and checks its points."""

    def __init__(self, module: Module, data: Values, recorded: Recorded, cones: Cones) -> None:
        self.module, self.data, self.recorded = module, data, recorded
        self.cones, self.program = cones, cones.program

    def solve(self, budget: Budget) -> Answer:
        """Return a certified point, with its gap if a dual point supports one, or else `undecided`.

        If the first point fails its checks, or its margin costs too much of the objective, a second is found with a
        wider or a narrower margin. The answer then lies between the two.
        """
        first = self._attempt(FIRST_MARGIN, TOLERANCE, budget)
        if first is None:
            return Answer("undecided")
        answer = self._certify(first.x)
        if answer:
            answer = self._with_gap(answer, first, budget)
        else:
            logger.info("Clarabel's point failed its checks")
        if budget.reached or not self.program.cost.any():
            return answer or Answer("undecided")
        if answer is None:
            return self._between(first, self._attempt(WIDE_MARGIN, TOLERANCE, budget), budget)
        if answer.has_gap and not answer.has_gap_within(OPTIMAL_GAP_RTOL):
            with suppress(TimeUp):
                second = self._between(self._attempt(NARROW_MARGIN, NARROW_TOLERANCE, budget), first, budget)
                return min(answer, second, key=lambda each: each.gap)
        return answer

    def _attempt(self, margin: float, tolerance: float, budget: Budget) -> ConicResult | None:
        """Call Clarabel, and move its point onto the equalities."""
        program = self.program
        scale = max(abs(program.constants).max(initial=0), abs(program.target).max(initial=0)) or 1.0
        result = None if budget.expired else conic.solve(self.cones, margin * scale, tolerance, budget)
        return result and result._replace(x=self._on_equalities(result.x))

    def _between(self, outer: ConicResult | None, inner: ConicResult | None, budget: Budget) -> Answer:
        """Return the best certified point on the segment between two results, with the gap from the outer one."""
        if outer is None or inner is None:
            return Answer("undecided")
        costs = [self.program.offset + float(self.program.cost @ each.x) for each in (outer, inner)]
        answer = best_certified([outer.x, inner.x], costs, self._certify, budget)
        return self._with_gap(answer, outer, budget) if answer else Answer("undecided")

    def checked(self, values: Values, radii: Values | None = None) -> tuple[ConstraintCheck, ...] | None:
        """Return the checks of the constraints if all hold, and otherwise None."""
        try:
            return check_interior(self.recorded, values, lambda: self._sizes, radii)
        except np.linalg.LinAlgError as error:
            logger.debug("the constraints cannot be checked at a point: %s", error)
            return None

    @cached_property
    def cost_scale(self) -> float:
        """The size of the objective's terms that the data suggests."""
        return float(abs(self.program.cost * self.program.sizes()).max())

    @cached_property
    def _sizes(self) -> dict[str, Any]:
        return self.program.layout.unpack(self.program.sizes())

    @cached_property
    def _equalities(self) -> tuple[Any, Equalities | SparseEqualities]:
        """The unknowns that the equalities hold, and the equalities in those alone."""
        A = self.program.equalities
        held = np.unique(A.indices)
        return held, factorised(A[:, held], self.program.target)

    def _on_equalities(self, x: Array) -> Array:
        if not self.program.equalities.nnz:
            return x
        held, equalities = self._equalities
        x = x.copy()
        x[held] = equalities.project(equalities.project(x[held]))
        return x

    def _equality_radii(self, x: Array) -> Values | None:
        """Bound how far x may lie from the equalities by rounding. The inequalities must hold without that help."""
        if not self.program.equalities.nnz:
            return None
        (held, equalities), radii = self._equalities, np.zeros(len(x))
        terms = abs(equalities.matrix) @ abs(x[held]) + abs(equalities.target)
        radii[held] = equalities.max_correction(ROUNDING_RTOL * terms)
        return {name: radius for name, radius in self.program.layout.unpack(radii).items() if np.any(radius)}

    def _certify(self, x: Array) -> Answer | None:
        """Return the answer that x gives, if it and its outputs pass the checks."""
        values = with_matrices(self.recorded, self.program.layout.unpack(x))
        checks = self.checked(values, self._equality_radii(x))
        if checks is None:
            return None
        outputs, guarantees = checked_outputs(self.module, self.data, values)
        if not all(guarantee.holds for guarantee in guarantees):
            return None
        try:
            objective = objective_at(self.module, self.data, values)
        except np.linalg.LinAlgError as error:
            logger.debug("the objective has no value at a point: %s", error)
            return None
        return Answer("certified", {**values, **outputs}, checks + guarantees, objective, solver=FALLBACK)

    def _with_gap(self, answer: Answer, result: ConicResult, budget: Budget) -> Answer:
        if not self.program.cost.any():
            zero = SparseDual(self.program, 0 * result.factor, 0 * result.multipliers)
            return replace(answer, gap=0.0, duals=lambda: _multipliers(zero))
        try:
            found = lower_bound(SparseDual(self.program, result.factor, result.multipliers), result.x, budget)
        except TimeUp as error:
            logger.info("the dual point was not checked: %s", error)
            return answer
        if found is None:
            return answer
        refined, bound = found
        return replace(answer, gap=bound.gap(answer.cost(self.module)), duals=lambda: _multipliers(refined))


def _multipliers(dual: SparseDual) -> dict[str, Array]:
    """Return the multiplier of each constraint that the spec states, in the signs of `duals.py`."""
    found = {}
    for name, (relation, shape, rows) in dual.program.places.items():
        if " " in name.partition("[")[0]:  # an auxiliary LMI
            continue
        if relation == "==":
            found[name] = -dual.multipliers[rows].reshape(shape)
        elif relation in ORDERINGS:
            found[name] = _block_of_dual(dual, rows)
        else:
            found[name] = dual.row_norms[rows].reshape(shape) ** 2
    return found


def _block_of_dual(dual: SparseDual, rows: slice) -> Array:
    """Return one LMI's Z. That of a diagonal LMI is diagonal."""
    program, R = dual.program, dual.factor
    entries = slice(*program.rows.searchsorted([rows.start, rows.stop]))
    if (program.rows[entries] == program.columns[entries]).all():
        return np.diag(dual.row_norms[rows] ** 2)
    lengths = np.diff(R.indptr[rows.start : rows.stop + 1])
    factor = np.zeros((len(lengths), lengths.max()))
    factor[np.arange(lengths.max()) < lengths[:, None]] = R.data[R.indptr[rows.start] : R.indptr[rows.stop]]
    return factor @ factor.T
