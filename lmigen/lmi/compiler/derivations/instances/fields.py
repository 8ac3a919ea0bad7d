"""Exact linear algebra over the rationals and over a prime field GF(p).

Rationals give counterexamples and decide definiteness. In GF(p) entries do not grow, so a random test can afford large
matrices. Inverses use Gauss-Jordan elimination, and definiteness an LDL' factorisation without pivoting.
"""

import random
from dataclasses import dataclass
from fractions import Fraction
from typing import Any, TypeAlias

import numpy as np
import sympy

from lmigen.lmi.compiler import limits
from lmigen.lmi.compiler.derivations.deadline import Deadline

Matrix: TypeAlias = np.ndarray[Any, Any]

_PRIME_BITS = 26
_MAX_CONDITION = 1e10  # of a matrix that is inverted in floats
_DIGIT = 2**13  # a sum of limits.MAX_MODULAR_SIDE products of a residue and a digit is below 2^53


@dataclass(frozen=True)
class Field:
    """GF(prime), or the rationals if `prime` is zero. Long operations check the deadline."""

    deadline: Deadline
    prime: int = 0

    @classmethod
    def modular(cls, deadline: Deadline, rng: random.Random) -> "Field":
        """Return GF(p) for a random prime p between 2^25 and 2^26."""
        return cls(deadline, int(sympy.prevprime(rng.randrange(2 ** (_PRIME_BITS - 1), 2**_PRIME_BITS))))

    def require_size(self, *sizes: int) -> None:
        """Raise LimitError if a matrix with these numbers of rows and columns is too large."""
        max_size = limits.MAX_MODULAR_SIDE if self.prime else limits.MAX_RATIONAL_SIDE
        if max(sizes) > max_size:
            raise limits.LimitError(f"needs matrices with more than {max_size} rows")

    def require_bit_length(self, matrix: Matrix) -> None:
        """Raise LimitError if a numerator or a denominator has grown too long."""
        if self.prime:
            return
        integers = (part for entry in matrix.flat for part in entry.as_integer_ratio())
        if any(integer.bit_length() > limits.MAX_RATIONAL_BITS for integer in integers):
            raise limits.LimitError(f"needs numbers of more than {limits.MAX_RATIONAL_BITS} bits")

    def zeros(self, rows: int, columns: int) -> Matrix:
        self.require_size(rows, columns)
        return np.zeros((rows, columns), np.int64 if self.prime else object)

    def identity(self, rows: int, columns: int) -> Matrix:
        matrix = self.zeros(rows, columns)
        np.fill_diagonal(matrix, 1)
        return matrix

    def number(self, value: Fraction) -> Matrix:
        """Return the number as a 1 by 1 matrix."""
        if not self.prime:
            return np.array([[value]], object)
        return np.array([[value.numerator * self.reciprocal(value.denominator) % self.prime]], np.int64)

    def reciprocal(self, value: Any) -> Any:
        """Return 1/value. Raises ZeroDivisionError if the value is zero in this field."""
        if not self.prime:
            return 1 / Fraction(value)
        if int(value) % self.prime == 0:
            raise ZeroDivisionError
        return pow(int(value), -1, self.prime)

    def reduce(self, matrix: Matrix) -> Matrix:
        """Reduce the entries modulo the prime, if there is one."""
        self.deadline.check()
        return matrix % self.prime if self.prime else matrix

    def multiply(self, left: Matrix, right: Matrix) -> Matrix:
        """Return the matrix product. Rational arithmetic is slow, so it skips the zeros of the left factor."""
        if self.prime:
            return self._multiply_residues(left, right)
        product = self.zeros(len(left), right.shape[1])
        for product_row, left_row in zip(product, left, strict=True):
            self.deadline.check()
            nonzero = np.flatnonzero(left_row)
            if nonzero.size:
                product_row[:] = left_row[nonzero] @ right[nonzero]
        return product

    def _multiply_residues(self, left: Matrix, right: Matrix) -> Matrix:
        """Multiply with BLAS. The right factor is split into two digits, so that floats hold every sum exactly."""
        high, low = ((left.astype(float) @ digit.astype(float)).astype(np.int64) for digit in divmod(right, _DIGIT))
        return self.reduce(self.reduce(high) * _DIGIT + low)

    def invert(self, matrix: Matrix) -> Matrix:
        """Return the inverse. Raises ZeroDivisionError if the matrix is singular."""
        size = len(matrix)
        reduced, pivots = self.row_reduce(np.hstack([matrix, self.identity(size, size)]))
        if pivots != list(range(size)):
            raise ZeroDivisionError
        return reduced[:, size:]

    def row_reduce(self, matrix: Matrix) -> tuple[Matrix, list[int]]:
        """Return the reduced row echelon form and its pivot columns."""
        matrix = matrix.copy()
        pivots: list[int] = []
        for column in range(matrix.shape[1]):
            row = len(pivots)
            candidates = row + np.flatnonzero(matrix[row:, column])
            if not candidates.size:
                continue
            matrix[[row, candidates[0]]] = matrix[[candidates[0], row]]
            pivot_row = self.reduce(matrix[row] * self.reciprocal(matrix[row, column]))
            nonzero = np.flatnonzero(matrix[:, column])
            matrix[nonzero] = self.reduce(matrix[nonzero] - np.outer(matrix[nonzero, column], pivot_row))
            matrix[row] = pivot_row
            pivots.append(column)
        return matrix, pivots

    def is_positive(self, matrix: Matrix, strictly: bool) -> bool:
        """Return whether a rational matrix is symmetric and positive definite, or semidefinite if not `strictly`."""
        return bool((matrix == matrix.T).all()) and self.failing_direction(matrix, strictly) is None

    def failing_direction(self, matrix: Matrix, strictly: bool) -> Matrix | None:
        """Return a column x with x' M x < 0, or = 0 if `strictly`, for a symmetric rational M. Or None if none has."""
        basis = self.identity(*matrix.shape)  # in which `matrix` is the Schur complement that is left
        while len(matrix):
            pivot, row = matrix[0, 0], matrix[0, 1:]
            if pivot < 0 or (pivot == 0 and strictly):
                return basis[:, :1]
            if pivot == 0 and row.any():
                k = 1 + np.flatnonzero(row)[0]
                step = -(abs(matrix[k, k]) + 1) * self.reciprocal(matrix[0, k])
                return np.asarray(step * basis[:, :1] + basis[:, k : k + 1])
            multipliers = row * self.reciprocal(pivot) if pivot else row
            matrix = self.reduce(matrix[1:, 1:] - np.outer(row, multipliers))
            basis = basis[:, 1:] - np.outer(basis[:, 0], multipliers)
        return None


@dataclass(frozen=True)
class FloatField(Field):
    """Floating-point arithmetic behind the same methods, for searches that only propose an instance."""

    def require_bit_length(self, matrix: Matrix) -> None:
        """Do nothing: floats do not grow."""

    def zeros(self, rows: int, columns: int) -> Matrix:
        self.require_size(rows, columns)
        return np.zeros((rows, columns))

    def number(self, value: Fraction) -> Matrix:
        return np.array([[float(value)]])

    def multiply(self, left: Matrix, right: Matrix) -> Matrix:
        return np.asarray(left @ right)

    def invert(self, matrix: Matrix) -> Matrix:
        inverse = np.linalg.inv(matrix)
        if np.abs(inverse).max(initial=0) * np.abs(matrix).max(initial=0) > _MAX_CONDITION:
            raise ZeroDivisionError
        return inverse
