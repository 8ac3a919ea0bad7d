"""A generated module's own cvxpy problem, rescaled for one call of a general solver.

`build_problem` states the objective and the constraints Fₖ(V) ⪰ 0 in the spec's matrix variables V. A general solver
needs them well scaled, so V is replaced by an affine expression in scaled unknowns, and each LMI becomes

    D (Fₖ(V) + diag(shift)) D ⪰ 0,

where D is diagonal. The shift takes off the margin, and puts on what a Program changes in the module's LMIs: the terms
in a multiplier α. The rows that a Program leaves out, for facial reduction or an unbounded α, are left out here too.

The functions import cvxpy themselves, because a bundle may not have it.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import islice
from typing import Any

import numpy as np
import scipy.sparse

from lmigen.base.arrays import Array
from lmigen.lmi.sdp.problem.layout import Slot
from lmigen.lmi.sdp.problem.lmi import Lmi
from lmigen.lmi.sdp.problem.program import Program


@dataclass(frozen=True, eq=False)
class _Inequality:
    """One inequality of the module. An entrywise one is a vector, and the Program has an LMI for each entry."""

    expression: Any
    diagonal_at_zero: Array
    places: list[int]  # among the Program's LMIs


class ModuleProblem:
    """The cvxpy problem of the module that a Program was made from."""

    def __init__(self, program: Program) -> None:
        import cvxpy as cp

        assert program.statement and program.statement.build_problem
        self._program, self._statement = program, program.statement
        self._problem = program.statement.build_problem()
        for variable in self._problem.variables():
            variable.value = np.zeros(variable.shape)
        constraints = [each for each in self._problem.constraints if each.size]
        self._equalities = [each.expr for each in constraints if isinstance(each, cp.constraints.Equality)]
        self._inequalities = list(self._matched(constraints))

    def _matched(self, constraints: Sequence[Any]) -> Iterator[_Inequality]:
        """Pair the module's inequalities with the Program's LMIs. `terms` names them in the same order."""
        import cvxpy as cp

        places = {lmi.name: place for place, lmi in enumerate(self._program.lmis)}
        names = (each.name for each in self._statement.terms.constraints if each.relation != "==")
        for constraint in constraints:
            if isinstance(constraint, cp.constraints.PSD):
                name, matrix = next(names), constraint.expr
                if name in places:
                    rows = self._program.lmis[places[name]].rows
                    matrix = matrix if rows is None else matrix[rows, :][:, rows]
                    yield _Inequality(matrix, np.diag(matrix.value), [places[name]])
            elif isinstance(constraint, cp.constraints.Inequality):  # which cvxpy stores as expr ≤ 0
                kept = {k: places[name] for k, name in enumerate(islice(names, constraint.size)) if name in places}
                if kept:
                    entries = -constraint.expr.flatten(order="C")[list(kept)]
                    yield _Inequality(entries, entries.value, list(kept.values()))

    def objective(self, x: Any, cost: Array) -> Any:
        """Return the module's objective at x, to be minimised, and corrected where a tangent has changed the cost."""
        sign = self._statement.sign
        correction = cost - sign * self._program.layout.gradient(self._statement.terms.costs)
        return sign * self._problem.objective.expr.tree_copy(self._substitution(x)) + correction @ x

    def equalities(self, x: Any) -> list[Any]:
        """Return the module's equalities at x, and those that facial reduction has added."""
        substitution, equalities = self._substitution(x), self._program.equalities
        constraints = [each.tree_copy(substitution) == 0 for each in self._equalities]
        own = sum(each.size for each in self._equalities)
        if len(equalities.target) > own:
            constraints.append(equalities.matrix[own:] @ x == equalities.target[own:])
        return constraints

    def inequalities(
        self, x: Any, lmis: Sequence[Lmi], scales: Sequence[Array], margin: Any, weights: Sequence[Array]
    ) -> list[Any]:
        """Return the constraints D (F(x) - margin·diag(weights)) D ⪰ 0, with D = diag(scales).

        `lmis` are the Program's, or their tangents, in which the last unknown multiplies a diagonal matrix.
        """
        import cvxpy as cp

        substitution, constraints = self._substitution(x), []
        for inequality in self._inequalities:
            own = [lmis[place] for place in inequality.places]
            scale = np.concatenate([scales[place] for place in inequality.places])
            weight = np.concatenate([weights[place] for place in inequality.places])
            constant = np.concatenate([lmi.constant.diagonal() for lmi in own])
            shift = constant - inequality.diagonal_at_zero - margin * weight
            if self._program.tangent:
                shift = shift + x[-1] * np.concatenate([lmi.matrices[-1].diagonal() for lmi in own])
            expression = inequality.expression.tree_copy(substitution)
            if expression.ndim == 1:
                constraints.append(cp.multiply(scale**2, expression + shift) >= 0)
            else:
                diagonal = cp.multiply(np.eye(len(scale)), cp.reshape(shift, (1, len(scale)), order="C"))
                constraints.append(cp.multiply(np.outer(scale, scale), expression + diagonal) >> 0)
        return constraints

    def duals(self, constraints: Sequence[Any], scales: Sequence[Array]) -> list[Array]:
        """Return the dual of each of the Program's LMIs, unscaled, after a solve with these `inequalities`."""
        duals = [np.eye(len(scale)) for scale in scales]
        for inequality, constraint in zip(self._inequalities, constraints, strict=True):
            if constraint.dual_value is not None:
                parts = np.split(np.reshape(constraint.dual_value, -1), len(inequality.places))
                for place, part in zip(inequality.places, parts, strict=True):
                    duals[place] = np.outer(scales[place], scales[place]) * part.reshape(duals[place].shape)
        return duals

    def _substitution(self, x: Any) -> dict[int, Any]:
        """Return each of the module's variables as an expression in x, by its id, as `tree_copy` takes them."""
        slots = self._program.layout.slots
        return {id(each): _unpacked(x, slots[each.name()], each.shape) for each in self._problem.variables()}


def _unpacked(x: Any, slot: Slot, shape: tuple[int, ...]) -> Any:
    """Do what `Slot.unpack` does, in cvxpy. There a diagonal variable is the vector of its diagonal."""
    import cvxpy as cp

    height, width = slot.declaration.shape
    entries = np.concatenate([rows * width + columns for rows, columns in slot.images])
    unknowns = np.tile(np.arange(slot.span.start, slot.span.stop), len(slot.images))
    selection = scipy.sparse.csr_array((np.ones(len(entries)), (entries, unknowns)), shape=(height * width, x.size))
    if slot.declaration.kind == "diagonal":
        selection = selection[:: width + 1]
    return cp.reshape(selection @ x, shape, order="C")
