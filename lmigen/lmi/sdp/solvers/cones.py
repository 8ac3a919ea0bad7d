"""The cheapest cones that state a sparse program's LMI, in the form that Clarabel takes.

F falls into the connected components of its pattern, and each becomes one cone:

| Component                                   | Cone                                                         |
| ------------------------------------------- | ------------------------------------------------------------ |
| One row                                     | Nonnegative                                                  |
| An arrow [a, v'; v, bI], as a norm gives it | Second-order: (a + b, a - b, 2v), which is ab ≥ ‖v‖², a, b ≥ 0 |
| Any other                                   | Semidefinite, as svec: the triangle, off the diagonal times √2 |

The slack in the cones is a linear map of F's stored entries, and the dual Z comes back by the adjoint of that map.
"""

from collections.abc import Iterator
from functools import cached_property
from typing import Any

import numpy as np
from scipy.sparse import csc_array, csr_array
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import splu

from lmigen.base.arrays import Array
from lmigen.lmi.sdp.problem.layout import Indices
from lmigen.lmi.sdp.problem.sparse import SparseProgram

from .engine import semidefinite_factor
from .small import FAST_SPEEDUP, MIN_FAST_ROWS

MAX_DENSE_ROWS = 12  # a semidefinite cone up to this size counts as full, whatever its pattern
Coordinates = tuple[Indices, Indices, Array]  # the rows, columns and values of a sparse matrix


class Cones:
    """The cones of one program: first the nonnegative one, then the second-order and the semidefinite ones.

    The program's LMI must have a term on the diagonal of each row that has any.
    """

    def __init__(self, program: SparseProgram) -> None:
        self.program = program
        rows, columns, order = program.rows, program.columns, program.order
        self._diagonal = np.full(order, -1)  # each row's stored diagonal entry
        self._diagonal[rows[rows == columns]] = np.flatnonzero(rows == columns)
        self._edges = np.flatnonzero(rows != columns)
        pattern = csr_array((np.ones(len(rows)), (rows, columns)), (order, order))
        self._labels = connected_components(pattern, directed=False)[1]
        self._sizes = np.bincount(self._labels)
        self._linear = np.flatnonzero((self._sizes[self._labels] == 1) & (self._diagonal >= 0))
        self._find_arrows()
        is_semidefinite = self._sizes > 1
        is_semidefinite[self._labels[self._hubs]] = False
        self.semidefinite = _grouped(self._labels, is_semidefinite)  # each cone's rows of F
        self._semidefinite_entries = _grouped(self._labels[rows], is_semidefinite)

    @property
    def lacks_interior(self) -> bool:
        """Whether a row has terms, but none on the diagonal."""
        return bool(((self._diagonal < 0) & (self._sizes[self._labels] > 1)).any())

    def _find_arrows(self) -> None:
        """Find the components in which one row, the hub, meets all others, and those have one diagonal entry b."""
        program, labels = self.program, self._labels
        i, j = program.rows[self._edges], program.columns[self._edges]
        degrees = np.bincount(np.r_[i, j], minlength=program.order)
        hubs, leaves = np.where(degrees[i] > degrees[j], (i, j), (j, i))
        is_arrow = self._sizes > 1
        is_arrow[labels[leaves[degrees[leaves] > 1]]] = False
        first_leaf = np.zeros(len(is_arrow), np.intp)
        first_leaf[labels[leaves]] = leaves
        candidates = leaves[is_arrow[labels[leaves]]]
        own, first = self._diagonal[candidates], self._diagonal[first_leaf[labels[candidates]]]
        differs = np.diff((program.coefficients[own] != program.coefficients[first]).indptr) > 0
        is_arrow[labels[candidates[differs | (program.constants[own] != program.constants[first])]]] = False
        kept = np.flatnonzero(is_arrow[labels[leaves]])
        kept = kept[np.argsort(hubs[kept], kind="stable")]
        self._leaves, self._spokes = leaves[kept], self._edges[kept]
        self._hubs, self._first_spoke, self._arrow, counts = np.unique(hubs[kept], True, True, True)
        self.second_order = counts + 2  # each cone's length
        self._arrow_starts = len(self._linear) + np.cumsum(self.second_order) - self.second_order
        self._spoke_slots = len(self._linear) + np.arange(len(kept)) + 2 * (self._arrow + 1)

    @property
    def nonnegative(self) -> int:
        return len(self._linear)

    @cached_property
    def _semidefinite_starts(self) -> Indices:
        """Where each semidefinite cone starts in the slack, and at last the slack's length."""
        lengths = [len(rows) * (len(rows) + 1) // 2 for rows in self.semidefinite]
        return np.cumsum([self.nonnegative + self.second_order.sum(), *lengths], dtype=np.intp)

    @cached_property
    def slack_map(self) -> Any:
        """The sparse matrix that takes F's stored entries to the slack."""
        slots, entries, values = map(np.concatenate, zip(*self._slack_coordinates(), strict=True))
        return csr_array((values, (slots, entries)), (self._semidefinite_starts[-1], len(self.program.rows)))

    def _slack_coordinates(self) -> Iterator[Coordinates]:
        program, starts, ones = self.program, self._arrow_starts, np.ones(len(self._hubs))
        yield np.arange(self.nonnegative), self._diagonal[self._linear], np.ones(self.nonnegative)
        a, b = self._diagonal[self._hubs], self._diagonal[self._leaves[self._first_spoke]]
        yield from ((starts, a, ones), (starts, b, ones), (starts + 1, a, ones), (starts + 1, b, -ones))
        yield self._spoke_slots, self._spokes, np.full(len(self._spokes), 2.0)
        cones = zip(self._semidefinite_starts, self.semidefinite, self._semidefinite_entries, strict=False)
        for start, rows, entries in cones:
            i, j = rows.searchsorted(program.rows[entries]), rows.searchsorted(program.columns[entries])
            yield start + i * (i + 1) // 2 + j, entries, np.sqrt(program.multiplicity[entries])

    def dual_factor(self, z: Array) -> Any:
        """Return a sparse R for which Z = R R' is the LMI's dual, from the dual z in the cones."""
        parts = [
            (self._linear, 0 * self._linear, np.sqrt(np.maximum(z[: self.nonnegative], 0))),
            *self._arrow_factors(z),
        ]
        for start, rows in zip(self._semidefinite_starts, self.semidefinite, strict=False):
            size = len(rows)
            i, j = np.tril_indices(size)
            Z = np.empty((size, size))
            Z[i, j] = Z[j, i] = z[start : start + len(i)] / np.where(i == j, 1.0, 2**0.5)
            parts.append((np.repeat(rows, size), np.tile(np.arange(size), size), semidefinite_factor(Z).ravel()))
        rows, columns, values = map(np.concatenate, zip(*parts, strict=True))
        # Different components share the columns, since no entry of F joins them.
        return csr_array((values, (rows, columns)), (self.program.order, columns.max(initial=0) + 1))

    def _arrow_factors(self, z: Array) -> list[Coordinates]:
        """Factor each arrow's dual [p, s'; s, q·uu'], where u = s/‖s‖, as R = [‖s‖/√q, √(p - ‖s‖²/q); √q·u, 0]."""
        first, second, s = z[self._arrow_starts], z[self._arrow_starts + 1], z[self._spoke_slots]
        p, q = np.maximum(first + second, 0), np.maximum(first - second, 0)
        norms = np.sqrt(np.bincount(self._arrow, s * s, len(p)))
        u = s / np.where(norms > 0, norms, 1.0)[self._arrow]
        u[self._first_spoke[norms == 0]] = 1.0
        top = np.minimum(norms / np.sqrt(np.where(q > 0, q, np.inf)), np.sqrt(p))
        zeros = 0 * self._hubs
        return [
            (self._hubs, zeros, top),
            (self._hubs, zeros + 1, np.sqrt(np.maximum(p - top**2, 0))),
            (self._leaves, 0 * self._leaves, np.sqrt(q)[self._arrow] * u),
        ]

    def iteration_cost(self) -> float:
        """Estimate the multiplications in one of Clarabel's factorisations.

        It splits a semidefinite cone into the cliques of a chordal extension, and factorises a dense block for each
        clique's svec. That block is then eliminated into the unknowns that it holds, or they into it.
        """
        counts = np.diff(self.program.coefficients.indptr).astype(float)
        is_semidefinite = np.zeros(len(counts), bool)
        total = 0.0
        for rows, entries in zip(self.semidefinite, self._semidefinite_entries, strict=True):
            is_semidefinite[entries] = True
            cliques = self._clique_sizes(rows, entries)
            block = cliques.max() * (cliques.max() + 1) / 2
            unknowns = min(counts[entries].sum(), self.program.layout.size)
            speedup = FAST_SPEEDUP if cliques.max() == len(rows) >= MIN_FAST_ROWS else 1
            total += ((cliques**5).sum() / 4 + block * unknowns * min(block, unknowns)) / speedup
        others = counts[~is_semidefinite]
        return float(total + min(others @ others, others.sum() * len(others)))

    def _clique_sizes(self, rows: Indices, entries: Indices) -> Array:
        """Return the column counts of a Cholesky factor of one cone's pattern, in a minimum-degree order."""
        size = len(rows)
        if size <= MAX_DENSE_ROWS or 8 * len(entries) > size**2:
            return np.arange(1.0, size + 1)
        i, j = rows.searchsorted(self.program.rows[entries]), rows.searchsorted(self.program.columns[entries])
        lower = csc_array((np.where(i == j, float(size), -1.0), (i, j)), (size, size))
        factors = splu(csc_array(lower + lower.T), "MMD_AT_PLUS_A", 0.0, options={"SymmetricMode": True})
        return np.diff(factors.L.indptr).astype(float)


def _grouped(labels: Indices, is_wanted: Any) -> list[Indices]:
    """Return the ascending positions of each wanted label."""
    wanted = np.flatnonzero(is_wanted[labels])
    wanted = wanted[np.argsort(labels[wanted], kind="stable")]
    return np.split(wanted, np.flatnonzero(np.diff(labels[wanted])) + 1) if len(wanted) else []
