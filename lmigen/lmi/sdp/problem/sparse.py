"""The semidefinite program with sparse coefficients, as one block-diagonal LMI:

    minimise offset + c·x    subject to    F(x) ⪰ 0,    A x = b.

Each LMI of the spec is a block of F, and each entry of an entrywise inequality is a block of one row. Only the entries
of F's lower triangle that have a term are stored.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy.sparse import csr_array

from lmigen.base.arrays import Array

from . import graph, triplets
from .layout import Indices, Layout
from .module import ORDERINGS, Relation
from .recorded import Recorded
from .triplets import CONSTANT, Sparse, Triplets

EQUILIBRATION_ROUNDS = 12


class Place(NamedTuple):
    """Where a constraint is: its rows of F, or of A if it is an equality."""

    relation: Relation
    shape: tuple[int, ...]
    rows: slice


@dataclass(frozen=True, eq=False)
class SparseProgram:
    """A program with F(x)[rows, columns] = constants + coefficients @ x, of `order` rows, and A = `equalities`."""

    layout: Layout
    cost: Array
    offset: float
    order: int
    rows: Indices
    columns: Indices
    coefficients: Any
    constants: Array
    equalities: Any
    target: Array  # b
    places: dict[str, Place]

    @classmethod
    def of(cls, recorded: Recorded, sign: float) -> "SparseProgram":
        """Expand a recorded problem, whose objective times `sign` is the cost. May raise TooCostlyError."""
        layout = Layout(recorded.variables)
        variables = {name: Sparse.variable(slot) for name, slot in layout.slots.items()}
        nodes = [*recorded.matrices, recorded.objective or graph.exact(0.0)]
        *matrices, objective = map(Sparse.of, graph.evaluate(nodes, variables, triplets))
        places = _places(recorded)
        order = max((each.rows.stop for each in places.values() if each.relation != "=="), default=0)
        count = max((each.rows.stop for each in places.values() if each.relation == "=="), default=0)
        pairs = list(zip(places.values(), matrices, strict=True))
        cells = _joined([_in_triangle(place, F.triplets, order) for place, F in pairs if place.relation != "=="])
        used, entries = np.unique(cells.entries, return_inverse=True)
        coefficients, constants = _split(cells._replace(entries=entries), len(used), layout.size)
        equal = _joined([_shifted(F.triplets, place.rows.start) for place, F in pairs if place.relation == "=="])
        A, minus_b = _split(equal, count, layout.size)
        cost: Any = sign * np.bincount(objective.triplets.unknowns, objective.triplets.values, layout.size + 1)
        rows, columns = np.divmod(used, max(order, 1))
        return cls(layout, cost[1:], cost[0], order, rows, columns, coefficients, constants, A, -minus_b, places)

    @property
    def finite(self) -> bool:
        """Whether no coefficient has overflowed."""
        parts = self.cost, self.offset, self.coefficients.data, self.constants, self.equalities.data, self.target
        return all(np.isfinite(part).all() for part in parts)

    @cached_property
    def multiplicity(self) -> Array:
        """How often each stored entry occurs in F: once on the diagonal, and otherwise twice."""
        return np.where(self.rows == self.columns, 1.0, 2.0)

    @cached_property
    def magnitudes(self) -> Any:
        """The absolute values of the coefficients."""
        return abs(self.coefficients)

    def sizes(self) -> Array:
        """Return the sizes of the unknowns at which the coefficients average 1, as `engine.equilibrate` does."""
        F, constants, A, b = self.magnitudes, abs(self.constants), abs(self.equalities), abs(self.target)
        in_entry, in_equality = np.diff(F.indptr) + (constants > 0), np.diff(A.indptr) + (b > 0)
        row_counts = self._row_sums(in_entry)
        column_counts = self.multiplicity @ F.sign() + np.ones(len(b)) @ A.sign()
        constant_count = self.multiplicity @ (constants > 0) + np.count_nonzero(b)
        scales, sizes, constant_size = np.ones(self.order), np.ones(self.layout.size), 1.0
        for _ in range(EQUILIBRATION_ROUNDS):
            entries = (F @ sizes + constant_size * constants) * scales[self.rows] * scales[self.columns]
            scales = scales * np.sqrt(_quotient(row_counts, self._row_sums(entries)))
            equality_scales = _quotient(in_equality, A @ sizes + constant_size * b)
            weights = self.multiplicity * scales[self.rows] * scales[self.columns]
            sizes = _quotient(column_counts, weights @ F + equality_scales @ A)
            constant_size = float(_quotient(constant_count, weights @ constants + equality_scales @ b))
        return sizes / constant_size

    def _row_sums(self, entries: Array) -> Any:
        """Return the row sums of the symmetric matrix that has these stored entries."""
        halves = entries * self.multiplicity / 2
        return np.bincount(self.rows, halves, self.order) + np.bincount(self.columns, halves, self.order)


def _quotient(counts: Any, sums: Any) -> Array:
    """Return counts / sums, with 1 where that is not positive and finite."""
    with np.errstate(all="ignore"):
        ratio = np.divide(counts, sums)
    return np.where((ratio > 0) & np.isfinite(ratio), ratio, 1.0)


def _places(recorded: Recorded) -> dict[str, Place]:
    places, next_row = {}, {True: 0, False: 0}
    for name, (relation, matrix) in recorded.relations.items():
        height, width = matrix.shape
        start = next_row[relation == "=="]
        stop = next_row[relation == "=="] = start + (height if relation in ORDERINGS else height * width)
        places[name] = Place(relation, matrix.shape, slice(start, stop))
    return places


def _in_triangle(place: Place, own: Triplets, order: int) -> Triplets:
    """Return an inequality's coefficients, with the entries numbered as those of F's lower triangle."""
    entries, unknowns, values = own
    if place.relation not in ORDERINGS:
        return Triplets((place.rows.start + entries) * (order + 1), unknowns, values)
    i, j = np.divmod(entries, place.shape[1])
    kept = (i >= j) & (values != 0)
    return Triplets(place.rows.start * (order + 1) + i[kept] * order + j[kept], unknowns[kept], values[kept])


def _shifted(own: Triplets, start: int) -> Triplets:
    return own._replace(entries=own.entries + start)


def _joined(parts: list[Triplets]) -> Triplets:
    return Triplets(*map(np.concatenate, zip(Sparse.of(0.0).triplets, *parts, strict=True)))


def _split(own: Triplets, entries: int, unknowns: int) -> tuple[Any, Array]:
    """Return the sparse matrix of the linear part, and the vector of constants."""
    fixed = own.unknowns == CONSTANT
    linear = csr_array((own.values[~fixed], (own.entries[~fixed], own.unknowns[~fixed] - 1)), (entries, unknowns))
    linear.eliminate_zeros()
    return linear, np.bincount(own.entries[fixed], own.values[fixed], entries).astype(float, copy=False)
