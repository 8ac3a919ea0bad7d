"""Exact arithmetic on matrices, as integers over one denominator. It stands in for `balls`, and rounds nothing."""

from collections.abc import Sequence
from math import lcm
from types import SimpleNamespace
from typing import Any

import numpy as np

from lmigen.base.arrays import Array

from . import integers
from .balls import EPS, SMALLEST, Ball, stack

ROUNDS = 6  # of a congruence or a whitening found in floating point; each takes up to 1e13 off the condition number
RESOLVED = 1e-13  # the share of the largest eigenvalue or singular value that floating point still gets roughly right


class Rational:
    """numerators / denominator: an array, or a scalar."""

    __array_ufunc__ = None  # makes numpy leave mixed operations to this class

    def __init__(self, numerators: Any, denominator: int = 1) -> None:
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
        """The numerators for a multiple of the denominator."""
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
        if not (top := self.numerators.item()):
            raise np.linalg.LinAlgError("division by zero")
        return Rational(self.denominator * (1 if top > 0 else -1), abs(top)) ** -power

    def __matmul__(self, other: Any) -> Any:
        if not _is_number(other):
            return NotImplemented
        other = exact(other)
        return Rational(integers.product(self.numerators, other.numerators), self.denominator * other.denominator)

    def __rmatmul__(self, other: Any) -> "Rational":
        return exact(other) @ self

    def rounded(self) -> Array:
        """The nearest floats. Raises LinAlgError where there are none."""
        try:
            return np.asarray(self.numerators / self.denominator, float)
        except OverflowError:
            raise np.linalg.LinAlgError("a number is too large for floating point") from None

    def enclosed(self) -> Ball:
        middle = self.rounded()
        return Ball(middle, EPS * abs(middle) + SMALLEST * (self.numerators != 0))

    def truncated(self, bits: int) -> "Rational":
        """With only this many bits after the point."""
        return Rational(self.numerators * 2**bits // self.denominator, 2**bits)


def _is_number(value: Any) -> bool:
    return isinstance(value, Rational | np.ndarray | np.number | int | float)


def exact(value: Any) -> Rational:
    """The very numbers that finite floats stand for."""
    if isinstance(value, Rational):
        return value
    if isinstance(value, int):
        return Rational(value)
    value = np.asarray(value, float)
    try:
        ratios = list(map(float.as_integer_ratio, value.ravel().tolist()))
    except (OverflowError, ValueError):
        raise np.linalg.LinAlgError("a number is not finite") from None
    common = max((bottom for _, bottom in ratios), default=1)
    numerators = np.array([top * (common // bottom) for top, bottom in ratios], object)
    return Rational(numerators.reshape(value.shape), common)


def short(matrix: Array) -> Rational:
    """The matrix without the bits that lie below the last one of its row's largest entry. They only cost time."""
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
    parts = [[exact(entry) for entry in row] for row in rows]
    common = lcm(*(part.denominator for row in parts for part in row))
    return Rational(stack([[part.over(common) for part in row] for row in parts]), common)


def kron(left: Any, right: Any) -> Rational:
    one, other = exact(left), exact(right)
    rows, columns = (a * b for a, b in zip(one.shape, other.shape, strict=True))
    return (one[:, None, :, None] * other[None, :, None, :]).reshape(rows, columns)


def multiply(left: Any, right: Any) -> Rational:
    return exact(left) * right


def trace(matrix: Any) -> Rational:
    matrix = exact(matrix)
    return Rational(sum(matrix.numerators.diagonal()), matrix.denominator)


def reduced(matrix: Rational) -> tuple[list[int], Rational]:
    """The pivots' columns, and the reduced row echelon form without its zero rows."""
    pivots, rows = integers.echelon(matrix.numerators)
    heads = rows[range(len(pivots)), pivots]
    common = lcm(*heads)
    return pivots, Rational(rows * (common // heads)[:, None], common)


def inv(matrix: Any) -> Rational:
    matrix = exact(matrix)
    size = matrix.shape[0]
    pivots, rows = reduced(block([[matrix, eye(size)]]))
    if pivots != list(range(size)):
        raise np.linalg.LinAlgError("the matrix is singular")
    return rows[:, size:]


linalg = SimpleNamespace(inv=inv)


def kernel(matrix: Rational) -> Rational:
    """Independent rows that span the vectors which the matrix takes to zero."""
    pivots, rows = reduced(matrix)
    free = np.setdiff1d(np.arange(matrix.shape[1]), pivots)
    basis = eye(matrix.shape[1])[free].over(rows.denominator)
    basis[:, pivots] = -rows.numerators[:, free].T
    return Rational(basis, rows.denominator)


def unit_rows(matrix: Rational) -> Rational:
    """A column of powers of two that bring each row's largest entry near 1."""
    bits = [max(map(int.bit_length, row), default=0) for row in matrix.numerators.tolist()]
    most, unit = max(bits, default=0), matrix.denominator.bit_length()
    shifts = [unit + most - count if count else most for count in bits]
    least = min([*shifts, most])
    return Rational([1 << (shift - least) for shift in shifts], 1 << (most - least))[:, None]


def whitened(rows: Rational) -> tuple[Rational, Rational]:
    """W and W @ rows, whose rows are nearly orthonormal. The given ones must be independent, however barely."""
    scales = unit_rows(rows)
    change, rows = eye(rows.shape[0]) * scales, rows * scales
    for _ in range(ROUNDS if rows.shape[0] else 0):
        vectors, sizes, _ = np.linalg.svd(np.transpose(np.linalg.qr(rows.rounded().T, mode="r")))
        step = short((vectors / np.maximum(sizes, RESOLVED * sizes[0])).T)
        change, rows = step @ change, step @ rows
        if sizes[-1] > RESOLVED * sizes[0]:
            break
    return change, rows


def definite(matrix: Rational) -> bool:
    """Whether a symmetric matrix is positive definite. True is a proof.

    Floating point suggests a congruence that brings it nearer to the identity. The result, computed exactly, must in
    the end have a dominant diagonal.
    """
    if (matrix.numerators != matrix.numerators.T).any():
        return False
    for _ in range(ROUNDS):
        entries = matrix.numerators
        if (2 * entries.diagonal() > abs(entries).sum(axis=1)).all():
            return True
        if not (entries.diagonal() > 0).all():
            return False
        halves = [entry.bit_length() // 2 for entry in entries.diagonal()]
        scales = Rational([1 << (max(halves) - half) for half in halves], 1 << max(halves))
        matrix = Rational(entries) * scales[:, None] * scales
        try:
            sizes, vectors = np.linalg.eigh(matrix.rounded())
        except np.linalg.LinAlgError:
            return False
        if sizes[0] < -RESOLVED * sizes[-1]:
            return False
        change = short((vectors / np.sqrt(np.maximum(sizes, RESOLVED * sizes[-1]))).T)
        matrix = change @ matrix @ change.T
    return False


def semidefinite(matrix: Rational) -> bool:
    """Whether a symmetric matrix is positive semidefinite: it is if it is definite on rows that span the others."""
    if (matrix.numerators != matrix.numerators.T).any():
        return False
    sure = integers.surely_independent(matrix.numerators)
    try:
        return definite(matrix[np.ix_(sure, sure)]) and len(integers.independent(matrix.numerators)) == len(sure)
    except integers.TooCostly:
        return False
