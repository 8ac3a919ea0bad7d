"""A problem that is given by its sparse coefficients, as in an SDPA file, behind the interface of a generated module:

minimise c'x    subject to    constant + Σ xᵢ Fᵢ related to zero, for each constraint.
"""

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from lmigen.base.arrays import Array
from lmigen.base.budget import checkpoint
from lmigen.base.memory import require_bytes

from .module import ORDERINGS, Constraint, Declaration, Multiple, Product, Range, Relation, Terms, Values

DENSE_COPIES = 6  # of the coefficients, that the structured solver holds at once


class SparseConstraint(NamedTuple):
    """An LMI, or a column of entries. Column i of the sparse `linear`, in coordinate form, is Fᵢ row by row."""

    name: str
    relation: Relation
    constant: Array
    linear: Any

    def coefficients(self) -> Iterator[tuple[int, Array]]:
        """Yield each unknown that the constraint holds, with its dense Fᵢ."""
        columns = self.linear.tocsc()
        for unknown in np.flatnonzero(np.diff(columns.indptr)).tolist():
            checkpoint()
            span, matrix = slice(*columns.indptr[unknown : unknown + 2]), np.zeros(self.constant.shape)
            matrix.flat[columns.indices[span]] = columns.data[span]
            yield unknown, matrix

    def value(self, x: Any, xp: Any) -> Any:
        """Evaluate the constraint's matrix in the arithmetic `xp`."""
        constant = _exact(xp, self.constant)
        if "sparse_product" in dir(xp):
            return xp.sparse_product(self.linear, x, self.constant.shape) + constant
        if self.relation not in ORDERINGS:
            return _exact(xp, self.linear.toarray()) @ x + constant
        return sum((x[unknown, 0] * _exact(xp, matrix) for unknown, matrix in self.coefficients()), constant)


class SparseModule:
    """A module of format version 2 with no data, and the one variable x."""

    FORMAT_VERSION, SENSE = 2, "minimize"
    ELIMINATED = OUTPUTS = CONSTRAINT_FAMILIES = COMPLEX_OUTPUTS = AUXILIARY = RESTRICTED = ROUNDED = ()

    def __init__(self, name: str, cost: Array, constraints: Sequence[SparseConstraint]) -> None:
        self._cost, self._constraints = cost[:, None], constraints
        self.NAME, self.VARIABLES = name, {"x": Declaration("matrix", (len(cost), 1))}
        self.DIMS: dict[str, int] = {}
        self.DATA: dict[str, Declaration] = {}
        self.SEARCH: dict[str, Range] = {}
        self.FAMILIES: dict[str, list[Any]] = {}
        self.GUARANTEES: dict[str, Relation] = {}
        self.COMPLEX_CONSTRAINTS: dict[str, Relation] = {}

    def constraints(self, data: Values, values: Values, xp: Any = np) -> dict[str, tuple[Relation, Any]]:
        return {each.name: (each.relation, each.value(values["x"], xp)) for each in self._constraints}

    def objective(self, data: Values, values: Values, xp: Any = np) -> Any:
        return xp.trace(_exact(xp, self._cost.T) @ values["x"])

    surrogate = objective

    def outputs(self, data: Values, values: Values, xp: Any = np) -> dict[str, Any]:
        return {}

    guarantees = outputs

    def terms(self, data: Values) -> Terms:
        """Return the problem with its coefficients dense. Raises InputError if they do not fit in memory."""
        entries = sum(len(np.unique(each.linear.col)) * each.constant.size for each in self._constraints)
        require_bytes(8 * DENSE_COPIES * entries, f"{self.NAME}, with its matrices dense,", "Use a sparse solver.")
        return Terms(0.0, {"x": self._cost}, [self._dense(each) for each in self._constraints])

    def _dense(self, constraint: SparseConstraint) -> Constraint:
        name, relation, constant, linear = constraint
        if relation not in ORDERINGS:
            return Constraint(name, relation, constant, [Product("x", linear.toarray(), np.ones((1, 1)))], [])
        multiples = [Multiple("x", np.eye(len(self._cost), 1, -k), F) for k, F in constraint.coefficients()]
        return Constraint(name, relation, constant, [], multiples)

    def build_problem(self, data: Values, margin: float = 1e-7) -> Any:
        """Return the cvxpy problem. No constraint is strict, so the margin has no effect."""
        import cvxpy as cp

        x, constraints = cp.Variable(self._cost.shape, name="x"), []
        for _, relation, constant, linear in self._constraints:
            matrix = cp.reshape(linear.tocsc() @ x, constant.shape, order="C") + constant
            if relation in ORDERINGS:
                constraints.append(matrix >> 0)
            else:
                constraints.append(matrix == 0 if relation == "==" else matrix >= 0)
        return cp.Problem(cp.Minimize(cp.sum(cp.multiply(self._cost, x))), constraints)


def _exact(xp: Any, matrix: Array) -> Any:
    """Convert a matrix without error. An arithmetic that takes only numbers gets it entry by entry."""
    if xp is np:
        return matrix
    if "exact" in dir(xp):
        return xp.exact(matrix)
    return xp.block([[entry * xp.eye(1) for entry in row] for row in matrix.tolist()])
