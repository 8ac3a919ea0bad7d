"""Affine matrix expressions as sparse lists of their coefficients, in floating point.

An expression is a list of triplets (entry, unknown, value): F(x)[entry] = Σ value·x[unknown], where the entries are
numbered row by row. The unknown `CONSTANT` stands for the number 1.

This module is an arithmetic, in which `graph.evaluate` gives a problem's sparse coefficients. Data stay numpy arrays
until they meet a variable. It feeds a solver only, so it may round.
"""

from collections.abc import Sequence
from types import SimpleNamespace
from typing import Any, NamedTuple

import numpy as np
from scipy.sparse import csr_array

from lmigen.base.arrays import Array
from lmigen.base.errors import TooCostlyError

from .layout import Indices, Slot

CONSTANT = 0  # the others count from 1
MAX_COEFFICIENTS = 20_000_000  # in one expression
MAX_DENSE_ENTRIES = 4096  # of a constant that is formed as an array, and of a product that is


class Triplets(NamedTuple):
    """Coefficients, of which several may belong to one entry and unknown."""

    entries: Indices
    unknowns: Indices
    values: Array


class Sparse:
    """An affine expression of a given shape. Multiplying two variables raises LinAlgError."""

    __array_ufunc__ = None  # makes numpy leave mixed operations to this class

    def __init__(self, shape: tuple[int, ...], *parts: "Triplets | Sparse") -> None:
        self.shape, self._parts = shape, parts

    @classmethod
    def of(cls, value: Any) -> "Sparse":
        """Return the value as an expression."""
        if isinstance(value, Sparse):
            return value
        array = np.asarray(value, float)
        entries = np.flatnonzero(array)
        return cls(array.shape, Triplets(entries, np.full(len(entries), CONSTANT), array.ravel()[entries]))

    @classmethod
    def variable(cls, slot: Slot) -> "Sparse":
        """Return the expression that is one variable."""
        kind, shape = slot.declaration
        unknowns = np.arange(slot.span.start, slot.span.stop) + 1
        parts = (Triplets(i * shape[1] + j, unknowns, np.ones(len(i))) for i, j in slot.images)
        return cls(() if kind == "scalar" else shape, *parts)

    @property
    def triplets(self) -> Triplets:
        """The coefficients. A sum is gathered only here, so that a long one takes linear time."""
        if len(self._parts) > 1 or isinstance(self._parts[0], Sparse):
            found, waiting = [], list(self._parts)
            while waiting:
                part = waiting.pop()
                if isinstance(part, Sparse):
                    waiting += part._parts
                else:
                    found.append(part)
            self._parts = (_merged(Triplets(*map(np.concatenate, zip(*found, strict=True)))),)
        return self._parts[0]  # type: ignore[return-value]

    @property
    def is_constant(self) -> bool:
        return not self.triplets.unknowns.any()

    @property
    def T(self) -> "Sparse":
        if not self.shape:
            return self
        entries, unknowns, values = self.triplets
        rows, columns = np.divmod(entries, self.shape[1])
        return Sparse(self.shape[::-1], Triplets(columns * self.shape[0] + rows, unknowns, values))

    def __getitem__(self, index: tuple[Any, Any]) -> "Sparse":
        """Return a block for two slices, and a scalar for two integers."""
        is_block = isinstance(index[0], slice)
        spans = index if is_block else [slice(k, k + 1) for k in index]
        down, across = (range(size)[span] for size, span in zip(self.shape, spans, strict=True))
        entries, unknowns, values = self.triplets
        rows, columns = np.divmod(entries, self.shape[1])
        kept = (down.start <= rows) & (rows < down.stop) & (across.start <= columns) & (columns < across.stop)
        entries = (rows[kept] - down.start) * len(across) + columns[kept] - across.start
        return Sparse((len(down), len(across)) if is_block else (), Triplets(entries, unknowns[kept], values[kept]))

    def __neg__(self) -> "Sparse":
        return self * -1.0

    def __add__(self, other: Any) -> "Sparse":
        other = Sparse.of(other)
        if other.shape != self.shape:
            raise np.linalg.LinAlgError("the terms of a sum differ in shape")
        return Sparse(self.shape, self, other.triplets)

    def __sub__(self, other: Any) -> "Sparse":
        return self + -other

    def __rsub__(self, other: Any) -> "Sparse":
        return -self + other

    def __mul__(self, other: Any) -> "Sparse":
        if not isinstance(other, Sparse) and not np.ndim(other):
            entries, unknowns, values = self.triplets
            return Sparse(self.shape, Triplets(entries, unknowns, values * other))
        other = Sparse.of(other)
        if self.shape and other.shape:
            return multiply(self, other)
        one, two = _paired(self, other)
        return Sparse(self.shape or other.shape, _outer(one, two, one.entries, two.entries))

    __radd__, __rmul__ = __add__, __mul__

    def __truediv__(self, other: Any) -> "Sparse":
        return self * (1 / _array(other))

    def __rtruediv__(self, other: Any) -> Any:
        return other / _array(self)

    def __pow__(self, power: int) -> Any:
        return self if power == 1 else _array(self) ** power

    def __matmul__(self, other: Any) -> "Sparse":
        if isinstance(other, Sparse) and not other.is_constant:
            return other._times(_factor(self))
        return self.T._times(_factor(other).T).T

    def __rmatmul__(self, other: Any) -> "Sparse":
        return self._times(_factor(other))

    def _times(self, matrix: Any) -> "Sparse":
        """Multiply from the left by a dense or a sparse array. Each pair of a column and an unknown is one column."""
        entries, unknowns, values = self.triplets
        width, stride = self.shape[1], unknowns.max(initial=0) + 1
        rows, columns = np.divmod(entries, width)
        pairs, places = np.unique(columns * stride + unknowns, return_inverse=True)
        shape = self.shape[0], len(pairs)
        product: Any
        if isinstance(matrix, np.ndarray):
            _require_few(matrix.shape[0] * len(pairs))
            if shape[0] * shape[1] <= max(MAX_DENSE_ENTRIES, 4 * len(values)):
                product = matrix @ np.bincount(rows * shape[1] + places, values, shape[0] * shape[1]).reshape(shape)
            else:
                product = matrix @ csr_array((values, (rows, places)), shape)
            rows, places = np.nonzero(product)
            values = product[rows, places]
        else:
            _require_few(min(np.diff(matrix.tocsc().indptr)[rows].sum(), matrix.shape[0] * len(pairs)))
            product = (matrix @ csr_array((values, (rows, places)), shape)).tocoo()
            rows, places, values = product.row.astype(np.intp), product.col, product.data
        columns, unknowns = np.divmod(pairs, stride)
        return Sparse((matrix.shape[0], width), Triplets(rows * width + columns[places], unknowns[places], values))


def _require_few(coefficients: int) -> None:
    if coefficients > MAX_COEFFICIENTS:
        raise TooCostlyError("the coefficients are not sparse")


def _merged(triplets: Triplets) -> Triplets:
    """Add up the coefficients that share an entry and an unknown, and drop the zeros."""
    entries, unknowns, values = triplets
    _require_few(len(values))
    stride = unknowns.max(initial=0) + 1
    pairs, places = np.unique(entries * stride + unknowns, return_inverse=True)
    sums = np.bincount(places, values, len(pairs)).astype(float, copy=False)
    entries, unknowns = np.divmod(pairs[sums != 0], stride)
    return Triplets(entries, unknowns, sums[sums != 0])


def _paired(left: Sparse, right: Sparse) -> tuple[Triplets, Triplets]:
    """Return the coefficients of two factors, if one is constant and all their products can be formed."""
    if not (left.is_constant or right.is_constant):
        raise np.linalg.LinAlgError("the expression is affine only after terms have cancelled")
    _require_few(len(left.triplets.values) * len(right.triplets.values))
    return left.triplets, right.triplets


def _outer(one: Triplets, two: Triplets, first: Indices, second: Indices) -> Triplets:
    """Multiply each coefficient of one factor by each of the other. The product's entry is first + second."""
    entries, unknowns = np.add.outer(first, second), np.add.outer(one.unknowns, two.unknowns)
    return Triplets(entries.ravel(), unknowns.ravel(), np.outer(one.values, two.values).ravel())


def _constants(value: Sparse) -> Triplets:
    if not value.is_constant:
        raise np.linalg.LinAlgError("the expression is affine only after terms have cancelled")
    return value.triplets


def _array(value: Any) -> Array:
    """Return a constant as an array. Raise LinAlgError for an expression that has a variable."""
    if not isinstance(value, Sparse):
        return np.asarray(value, float)
    entries, _, values = _constants(value)
    return np.bincount(entries, values, int(np.prod(value.shape))).astype(float, copy=False).reshape(value.shape)


def _factor(value: Any) -> Any:
    """Return a constant matrix as a sparse array if it is large and mostly zero, and otherwise as a dense one."""
    if not isinstance(value, Sparse):
        is_sparse = value.size > MAX_DENSE_ENTRIES and 10 * np.count_nonzero(value) < value.size
        return csr_array(value) if is_sparse else value
    entries, _, values = _constants(value)
    if value.shape[0] * value.shape[1] <= max(MAX_DENSE_ENTRIES, 10 * len(values)):
        return _array(value)
    return csr_array((values, np.divmod(entries, value.shape[1])), value.shape)


def exact(floats: Any) -> Array:
    return np.asarray(floats, float)


def ratio(numerator: int, denominator: int) -> Any:
    return np.float64(numerator / denominator)


def eye(size: int) -> Any:
    if size**2 <= MAX_DENSE_ENTRIES:
        return np.eye(size)
    return Sparse((size, size), Triplets(np.arange(size) * (size + 1), np.full(size, CONSTANT), np.ones(size)))


def zeros(shape: tuple[int, ...]) -> Any:
    if np.prod(shape) <= MAX_DENSE_ENTRIES:
        return np.zeros(shape)
    return Sparse(shape, Sparse.of(0.0).triplets)


ones = np.ones


def block(rows: Sequence[Sequence[Any]]) -> Any:
    """Assemble a block matrix."""
    if not any(isinstance(each, Sparse) for row in rows for each in row):
        return np.block([list(row) for row in rows])
    width, top, parts = sum(each.shape[1] for each in rows[0]), 0, []
    for row in rows:
        corner = top * width
        for each in row:
            entries, unknowns, values = Sparse.of(each).triplets
            i, j = np.divmod(entries, max(each.shape[1], 1))
            parts.append((corner + i * width + j, unknowns, values))
            corner += each.shape[1]
        top += row[0].shape[0]
    return Sparse((top, width), Triplets(*map(np.concatenate, zip(*parts, strict=True))))


def kron(left: Any, right: Any) -> Any:
    """Return the Kronecker product."""
    if not isinstance(left, Sparse) and not isinstance(right, Sparse):
        return np.kron(left, right)
    one, two = _paired(Sparse.of(left), Sparse.of(right))
    (height, width), total_width = right.shape, left.shape[1] * right.shape[1]
    (a, b), (i, j) = np.divmod(one.entries, left.shape[1]), np.divmod(two.entries, width)
    triplets = _outer(one, two, a * height * total_width + b * width, i * total_width + j)
    return Sparse((left.shape[0] * height, total_width), triplets)


def multiply(left: Any, right: Any) -> Any:
    """Return the entrywise product."""
    if not isinstance(left, Sparse) and not isinstance(right, Sparse):
        return left * right
    varying, fixed = (right, left) if Sparse.of(left).is_constant else (left, right)
    entries, unknowns, values = Sparse.of(varying).triplets
    return Sparse(varying.shape, _merged(Triplets(entries, unknowns, values * _array(fixed).ravel()[entries])))


def trace(matrix: Any) -> Any:
    if not isinstance(matrix, Sparse):
        return np.trace(matrix)
    entries, unknowns, values = matrix.triplets
    kept = entries % (matrix.shape[1] + 1) == 0
    return Sparse((), Triplets(0 * entries[kept], unknowns[kept], values[kept]))


def vec(matrix: Any) -> Sparse:
    return Sparse((matrix.shape[0] * matrix.shape[1], 1), Sparse.of(matrix).triplets)


def sparse_product(matrix: Any, column: Sparse, shape: tuple[int, ...]) -> Sparse:
    """Multiply a column by a sparse matrix in coordinate form, and lay the entries out row by row."""
    entries, unknowns, values = column.triplets
    if np.array_equal(entries, np.arange(matrix.shape[1])):  # one term in each entry, as in a variable
        return Sparse(
            shape, Triplets(matrix.row.astype(np.intp), unknowns[matrix.col], matrix.data * values[matrix.col])
        )
    return Sparse(shape, column._times(matrix.tocsr()).triplets)


linalg = SimpleNamespace(inv=lambda matrix: np.linalg.inv(_array(matrix)))
