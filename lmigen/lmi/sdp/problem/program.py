"""The semidefinite program that the solvers take, in floating point:

    minimise offset + c·x    subject to    Fₖ(x) ⪰ 0 (≻ 0 if strict),    A x = b.

x is the vector of unknowns (`layout.py`), each Fₖ is an `Lmi`, and A and b are in `Equalities`.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from lmigen.base.arrays import Array

from .equalities import Equalities
from .layout import Layout
from .lmi import Lmi
from .module import Constraint, Module, Values
from .statement import Statement

Tangent = tuple[tuple[Lmi, ...], Array]


@dataclass(frozen=True, eq=False)
class Program:
    """A program with the `cost` vector c, the `lmis` Fₖ and the `equalities` A x = b."""

    layout: Layout
    cost: Array
    offset: float
    lmis: tuple[Lmi, ...]
    equalities: Equalities
    # Where the LMIs are convex in the last unknown, or the cost is concave: the tangents of both at a feasible x.
    tangent: Callable[[Array], Tangent] | None = None
    statement: Statement | None = None  # what it was made from, for a solver that takes the module's cvxpy problem

    @classmethod
    def of(cls, module: Module, data: Values) -> "Program":
        """Build a module's program for these data and searched scalars. A maximised objective is negated."""
        return cls.stated(Statement.of(module, data))

    @classmethod
    def stated(cls, statement: Statement) -> "Program":
        """Build the program of a statement, by stacking its terms."""
        layout, terms, sign = Layout(statement.variables), statement.terms, statement.sign
        equal = [constraint for constraint in terms.constraints if constraint.relation == "=="]
        return cls(
            statement=statement,
            layout=layout,
            cost=sign * layout.gradient(terms.costs),
            offset=sign * float(terms.offset),
            lmis=tuple(Lmi.of(constraint, layout) for constraint in terms.constraints if constraint.relation != "=="),
            equalities=Equalities(
                np.vstack([np.zeros((0, layout.size)), *(_coefficients(constraint, layout) for constraint in equal)]),
                np.concatenate([np.zeros(0), *(-constraint.constant.ravel() for constraint in equal)]),
            ),
        )

    @cached_property
    def finite(self) -> bool:
        """Whether no coefficient has overflowed."""
        parts = [part for lmi in self.lmis for part in (lmi.constant, lmi.factors, lmi.weights, lmi.matrices)]
        parts += [self.cost, self.equalities.matrix, self.equalities.target]
        return all(math.isfinite(part.sum()) or np.isfinite(part).all() for part in parts if part.size)

    def trace_gradient(self, weights: Sequence[Array]) -> Array:
        """Return the gradient of Σ trace(diag(weightsₖ) Fₖ(x)), with zero for the unknown that `tangent` linearises."""
        gradient = np.zeros(self.layout.size)
        for lmi, weight in zip(self.lmis, weights, strict=True):
            gradient += lmi.adjoint(np.diag(weight))
        if self.tangent:
            gradient[-1] = 0
        return gradient

    def bounded(self, level: float) -> "Program":
        """Return the feasibility problem of a sublevel set. Its last LMI is objective ≤ level."""
        limit = Constraint("objective", ">=", np.array([[level - self.offset]]), [], [])
        lmi = replace(Lmi.of(limit, self.layout), weights=-self.cost[None], matrices=np.ones((1, 1, 1)))
        return replace(self, cost=np.zeros_like(self.cost), offset=0.0, lmis=(*self.lmis, lmi))

    def facially_reduced(self) -> "Program":
        """Apply facial reduction to the diagonal entries that have no term. The feasible set stays the same.

        Such an entry leaves its LMI no interior, as in passivity without feedthrough. Its row becomes equalities.
        """
        lmis, matrix, target = [], [self.equalities.matrix], [self.equalities.target]
        for lmi in self.lmis:
            empty = _forced_zero_rows(lmi)
            if not empty.any():
                lmis.append(lmi)
                continue
            matrix += [lmi.row(int(index)) for index in np.flatnonzero(empty)]
            target.append(-lmi.constant[empty].ravel())
            if not empty.all():
                lmis.append(lmi.restricted(~empty))
        if len(matrix) == 1:
            return self
        return replace(self, lmis=tuple(lmis), equalities=Equalities(np.vstack(matrix), np.concatenate(target)))


def _forced_zero_rows(lmi: Lmi) -> NDArray[np.bool_]:
    """Return a mask of the rows of a non-strict LMI whose diagonal entry has no term."""
    if lmi.strict or lmi.constant.diagonal().all():
        return np.zeros(lmi.size, bool)
    return lmi.empty_rows()


def _coefficients(equality: Constraint, layout: Layout) -> Array:
    """Return an equality's linear part, with a row for each entry and a column for each unknown."""
    matrix = np.zeros((equality.constant.size, layout.size))
    for variable, left, right in equality.products:
        slot = layout.slots[variable]
        for rows, columns in slot.images:
            matrix[:, slot.span] += (left[:, None, rows] * right[None, :, columns]).reshape(len(matrix), -1)
    for variable, weight, block in equality.multiples:
        matrix += np.outer(block.ravel(), layout.gradient({variable: weight}))
    return matrix
