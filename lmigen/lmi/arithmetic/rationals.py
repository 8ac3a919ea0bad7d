"""Exact rational arithmetic on matrices, each kept as integers over one positive denominator.

Like `balls`, this module can stand in for numpy in a generated module's `constraints`. It rounds nothing.

Exact elimination is slow, so definiteness is decided by preconditioning. Floating point proposes a matrix T with TMT'
near the identity, and TMT' is computed exactly. If it is strictly diagonally dominant with a positive diagonal, it is
positive definite by Gershgorin's theorem, and so is M by Sylvester's law of inertia. A poor T can only fail the test.
"""

import logging
from collections.abc import Sequence
from math import lcm
from types import SimpleNamespace
from typing import Any

import numpy as np

from lmigen.base.arrays import Array
from lmigen.base.budget import checkpoint
from lmigen.base.errors import TooCostlyError

from . import integers
from .balls import EPS, SAFE_MIN, Ball, stack

logger = logging.getLogger(__name__)

MAX_ROUNDS = 6  # of preconditioning; each divides the condition number by up to 1/SPECTRUM_RTOL
MAX_LOOPED_ENTRIES = 64  # of an array that is converted entry by entry
SPECTRUM_RTOL = 1e-13  # relative to the largest, the least eigenvalue or singular value that floating point resolves


class Rational:
    """An array or a scalar of exact fractions, numerators / denominator. The denominator is positive."""

    __array_ufunc__ = None  # makes numpy leave mixed operations to this class

    def __init__(self, numerators: Any, denominator: int = 1) -> None:
        checkpoint()
        self.numerators, self.denominator = np.asarray(numerators, object), denominator

    @property
    def shape(self) -> tuple[int, ...]:
        return self.numerators.shape

    @property
    def T(self) -> "Rational":
        return Rational(self.numerators.T, self.denominator)

    def __getitem__(self, index: Any) -> "Rational":
        return Rational(self.numerators[index], self.denominator)

    def reshape(self, *shape: int) -> "Rational":
        return Rational(self.numerators.reshape(shape), self.denominator)

    def any(self, axis: int | None = None) -> Any:
        return np.any(self.numerators != 0, axis=axis)

    def over(self, denominator: int) -> Any:
        """Return the numerators over another denominator, which must be a multiple of the present one."""
        factor = denominator // self.denominator
        return self.numerators if factor == 1 else np.asarray(self.numerators * factor, object)

    def __neg__(self) -> "Rational":
        return Rational(-self.numerators, self.denominator)

    def __add__(self, other: Any) -> "Rational":
        if not _is_number(other):
            return NotImplemented
        other = exact(other)
        common = lcm(self.denominator, other.denominator)
        return Rational(self.over(common) + other.over(common), common)

    def __sub__(self, other: Any) -> "Rational":
        return self + -other

    def __rsub__(self, other: Any) -> "Rational":
        return -self + other

    def __mul__(self, other: Any) -> "Rational":
        if not _is_number(other):
            return NotImplemented
        other = exact(other)
        return Rational(self.numerators * other.numerators, self.denominator * other.denominator)

    __radd__, __rmul__ = __add__, __mul__

    def __truediv__(self, scalar: Any) -> "Rational":
        return self * exact(scalar) ** -1

    def __rtruediv__(self, other: Any) -> "Rational":
        return self**-1 * other

    def __pow__(self, power: int) -> "Rational":
        if power >= 0:
            return Rational(self.numerators**power, self.denominator**power)
        numerator = self.numerators.item()
        if not numerator:
            raise np.linalg.LinAlgError("division by zero")
        sign = 1 if numerator > 0 else -1
        return Rational(sign * self.denominator, abs(numerator)) ** -power

    def __matmul__(self, other: Any) -> Any:
        if not _is_number(other):
            return NotImplemented
        other = exact(other)
        return Rational(integers.product(self.numerators, other.numerators), self.denominator * other.denominator)

    def __rmatmul__(self, other: Any) -> "Rational":
        return exact(other) @ self

    def rounded(self) -> Array:
        """Return the nearest floats. Raises LinAlgError on overflow."""
        try:
            return np.asarray(self.numerators / self.denominator, float)
        except OverflowError:
            raise np.linalg.LinAlgError("a number is too large for floating point") from None

    def enclosed(self) -> Ball:
        """Return a ball that contains these numbers."""
        middle = self.rounded()
        return Ball(middle, EPS * abs(middle) + np.where(self.numerators != 0, SAFE_MIN, 0.0))

    def truncated(self, bits: int) -> "Rational":
        """Round down to this many bits after the binary point."""
        return Rational(self.numerators * 2**bits // self.denominator, 2**bits)


_NUMBERS = (Rational, np.ndarray, np.number, int, float)


def _is_number(value: Any) -> bool:
    return isinstance(value, _NUMBERS)


def exact(value: Any) -> Rational:
    """Convert integers or floats without error. Raises LinAlgError if one is not finite."""
    if isinstance(value, Rational):
        return value
    if isinstance(value, int):
        return Rational(value)
    value = np.asarray(value, float)
    if value.size > MAX_LOOPED_ENTRIES:
        return _exact_in_bulk(value)
    try:
        ratios = list(map(float.as_integer_ratio, value.ravel().tolist()))
    except (OverflowError, ValueError):
        raise np.linalg.LinAlgError("a number is not finite") from None
    common = max((bottom for _, bottom in ratios), default=1)
    numerators = np.array([top * (common // bottom) for top, bottom in ratios], object)
    return Rational(numerators.reshape(value.shape), common)


def _exact_in_bulk(value: Array) -> Rational:
    """Convert floats over their least common denominator, from their odd mantissas and their exponents."""
    if not np.isfinite(value).all():
        raise np.linalg.LinAlgError("a number is not finite")
    nonzero = value != 0
    fractions, exponents = np.frexp(value[nonzero])
    mantissas = np.ldexp(fractions, 53).astype(np.int64)
    trailing_zeros = np.frexp(mantissas & -mantissas)[1] - 1
    exponents = exponents - 53 + trailing_zeros
    least = int(exponents.min(initial=0))
    numerators = np.zeros(value.shape, object)
    numerators[nonzero] = (mantissas >> trailing_zeros).astype(object) << (exponents - least).astype(object)
    return Rational(numerators, 1 << -least)


def short(matrix: Array) -> Rational:
    """Round each row to 53 bits of its largest entry, and convert it. That keeps the integers short."""
    exponents = np.frexp(abs(matrix).max(axis=-1, keepdims=True, initial=0))[1] - 53
    return exact(np.ldexp(np.round(np.ldexp(matrix, -exponents)), exponents))


def ratio(numerator: int, denominator: int) -> Rational:
    return Rational(numerator, denominator)


def eye(size: int) -> Rational:
    return Rational(np.eye(size, dtype=int))


def zeros(shape: tuple[int, ...]) -> Rational:
    return Rational(np.zeros(shape, int))


def ones(shape: tuple[int, ...]) -> Rational:
    return Rational(np.ones(shape, int))


def block(rows: Sequence[Sequence[Any]]) -> Rational:
    """Assemble a block matrix."""
    parts = [[exact(entry) for entry in row] for row in rows]
    common = lcm(*(part.denominator for row in parts for part in row))
    return Rational(stack([[part.over(common) for part in row] for row in parts]), common)


def kron(left: Any, right: Any) -> Rational:
    """Return the Kronecker product."""
    one, other = exact(left), exact(right)
    rows, columns = (a * b for a, b in zip(one.shape, other.shape, strict=True))
    return (one[:, None, :, None] * other[None, :, None, :]).reshape(rows, columns)


def multiply(left: Any, right: Any) -> Rational:
    """Return the entrywise product."""
    return exact(left) * right


def sparse_product(matrix: Any, column: Rational, shape: tuple[int, int]) -> Rational:
    """Return the product of a sparse matrix in coordinate form and a column, laid out row by row."""
    terms, sums = column[matrix.col, 0] * matrix.data, np.zeros(matrix.shape[0], object)
    np.add.at(sums, matrix.row, terms.numerators)
    return Rational(sums.reshape(shape), terms.denominator)


def trace(matrix: Any) -> Rational:
    matrix = exact(matrix)
    return Rational(sum(matrix.numerators.diagonal()), matrix.denominator)


def rref(matrix: Rational) -> tuple[list[int], Rational]:
    """Return the pivot columns, and the reduced row echelon form without its zero rows."""
    pivots, rows = integers.echelon(matrix.numerators)
    pivot_entries = rows[range(len(pivots)), pivots]
    common = lcm(*pivot_entries)
    return pivots, Rational(rows * (common // pivot_entries)[:, None], common)


def inv(matrix: Any) -> Rational:
    """Invert by Gauss-Jordan elimination. Raises LinAlgError if the matrix is singular, or TooCostlyError."""
    matrix = exact(matrix)
    size = matrix.shape[0]
    pivots, rows = rref(block([[matrix, eye(size)]]))
    if pivots != list(range(size)):
        raise np.linalg.LinAlgError("the matrix is singular")
    return rows[:, size:]


linalg = SimpleNamespace(inv=inv)


def kernel(matrix: Rational) -> Rational:
    """Return a basis of the null space, as rows. May raise TooCostlyError."""
    pivots, rows = rref(matrix)
    free = np.setdiff1d(np.arange(matrix.shape[1]), pivots)
    basis = eye(matrix.shape[1])[free].over(rows.denominator)
    basis[:, pivots] = -rows.numerators[:, free].T
    return Rational(basis, rows.denominator)


def row_scales(matrix: Rational) -> Rational:
    """Return a column of powers of two that bring each row's largest entry near 1."""
    bits = [max(map(int.bit_length, row), default=0) for row in matrix.numerators.tolist()]
    most, unit = max(bits, default=0), matrix.denominator.bit_length()
    shifts = [unit + most - count if count else most for count in bits]
    least = min([*shifts, most])
    return Rational([1 << (shift - least) for shift in shifts], 1 << (most - least))[:, None]


def whitened(rows: Rational) -> tuple[Rational, Rational]:
    """Return a square W, and W @ rows with nearly orthonormal rows. The given ones must be independent."""
    scales = row_scales(rows)
    change, rows = eye(rows.shape[0]) * scales, rows * scales
    for _ in range(MAX_ROUNDS if rows.shape[0] else 0):
        vectors, singular_values, _ = np.linalg.svd(np.transpose(np.linalg.qr(rows.rounded().T, mode="r")))
        cutoff = SPECTRUM_RTOL * singular_values[0]
        step = short((vectors / np.maximum(singular_values, cutoff)).T)
        change, rows = step @ change, step @ rows
        if singular_values[-1] > cutoff:
            break
    return change, rows


def definite(matrix: Rational) -> bool:
    """Test whether a matrix is symmetric and positive definite. True is a proof, and False proves nothing."""
    if not _is_symmetric(matrix):
        return False
    for _ in range(MAX_ROUNDS):
        entries = matrix.numerators
        if (2 * entries.diagonal() > abs(entries).sum(axis=1)).all():
            return True
        try:
            matrix = _preconditioned(entries)
        except np.linalg.LinAlgError as error:
            logger.debug("The matrix is not shown to be definite: %s", error)
            return False
    return False


def _preconditioned(entries: Any) -> Rational:
    """Return an exact congruence TMT' that is nearer to the identity. Raises LinAlgError if M seems indefinite."""
    if not (entries.diagonal() > 0).all():
        raise np.linalg.LinAlgError("a diagonal entry is not positive")
    exponents = [entry.bit_length() // 2 for entry in entries.diagonal()]
    scales = Rational([1 << (max(exponents) - exponent) for exponent in exponents], 1 << max(exponents))
    matrix = Rational(entries) * scales[:, None] * scales
    eigenvalues, vectors = np.linalg.eigh(matrix.rounded())
    cutoff = SPECTRUM_RTOL * eigenvalues[-1]
    if eigenvalues[0] < -cutoff:
        raise np.linalg.LinAlgError("an eigenvalue is negative")
    T = short((vectors / np.sqrt(np.maximum(eigenvalues, cutoff))).T)
    return T @ matrix @ T.T


def semidefinite(matrix: Rational) -> bool:
    """Test whether a matrix is symmetric and positive semidefinite. True is a proof, and False proves nothing.

    A symmetric matrix of rank r is semidefinite if a principal submatrix of size r is definite.
    """
    if not _is_symmetric(matrix):
        return False
    basis = integers.independent_mod_prime(matrix.numerators)
    try:
        return definite(matrix[np.ix_(basis, basis)]) and len(integers.independent(matrix.numerators)) == len(basis)
    except TooCostlyError as error:
        logger.debug("The matrix is not shown to be semidefinite: %s", error)
        return False


def _is_symmetric(matrix: Rational) -> bool:
    return bool((matrix.numerators == matrix.numerators.T).all())
