"""Exact linear algebra, in rational numbers and modulo a prime.

Rational numbers give counterexamples and decide definiteness. A prime keeps the numbers short, so that a test can
afford large matrices.
"""

import random
import time
from dataclasses import dataclass
from fractions import Fraction
from typing import Any, TypeAlias

import numpy as np
import sympy

from lmigen.lmi.compiler import limits

Matrix: TypeAlias = np.ndarray[Any, Any]

_PRIME_BITS = 26  # a sum of limits.MODULAR_SIDE products of two such numbers fits in 64 bits


class OutOfTimeError(Exception):
    """The time for all claims is used up."""


@dataclass(frozen=True)
class Clock:
    """A deadline on `time.monotonic`."""

    deadline: float

    def check(self) -> None:
        if time.monotonic() > self.deadline:
            raise OutOfTimeError


@dataclass(frozen=True)
class Field:
    """The integers modulo `prime`, or the rational numbers where it is zero."""

    clock: Clock
    prime: int = 0

    @classmethod
    def modular(cls, clock: Clock, chance: random.Random) -> "Field":
        """A field with a random prime, small enough that a matrix product fits in 64 bits."""
        return cls(clock, int(sympy.prevprime(chance.randrange(2 ** (_PRIME_BITS - 1), 2**_PRIME_BITS))))

    def zeros(self, rows: int, columns: int) -> Matrix:
        self.require_room(rows, columns)
        return np.zeros((rows, columns), np.int64 if self.prime else object)

    def require_room(self, *sizes: int) -> None:
        if max(sizes) > (side := limits.MODULAR_SIDE if self.prime else limits.RATIONAL_SIDE):
            raise limits.LimitError(f"needs matrices with more than {side} rows")

    def require_short(self, matrix: Matrix) -> None:
        numbers = () if self.prime else (part for entry in matrix.flat for part in entry.as_integer_ratio())
        if any(number.bit_length() > limits.RATIONAL_BITS for number in numbers):
            raise limits.LimitError(f"needs numbers of more than {limits.RATIONAL_BITS} bits")

    def identity(self, rows: int, columns: int) -> Matrix:
        matrix = self.zeros(rows, columns)
        np.fill_diagonal(matrix, 1)
        return matrix

    def number(self, value: Fraction) -> Matrix:
        """The number as a matrix of 1 by 1."""
        if not self.prime:
            return np.array([[value]], object)
        return np.array([[value.numerator * self.reciprocal(value.denominator) % self.prime]], np.int64)

    def reciprocal(self, value: Any) -> Any:
        if not self.prime:
            return 1 / Fraction(value)
        if int(value) % self.prime == 0:
            raise ZeroDivisionError
        return pow(int(value), -1, self.prime)

    def reduce(self, matrix: Matrix) -> Matrix:
        self.clock.check()
        return matrix % self.prime if self.prime else matrix

    def multiply(self, left: Matrix, right: Matrix) -> Matrix:
        if self.prime:
            return self.reduce(left @ right)
        product = self.zeros(len(left), right.shape[1])
        for row, line in zip(product, left, strict=True):
            self.clock.check()
            if (used := np.flatnonzero(line)).size:
                row[:] = line[used] @ right[used]
        return product

    def invert(self, matrix: Matrix) -> Matrix:
        """The inverse. Raises ZeroDivisionError if there is none."""
        size = len(matrix)
        reduced, pivots = self.echelon(np.hstack([matrix, self.identity(size, size)]))
        if pivots != list(range(size)):
            raise ZeroDivisionError
        return reduced[:, size:]

    def echelon(self, matrix: Matrix) -> tuple[Matrix, list[int]]:
        """The reduced row echelon form, and the columns of its pivots."""
        matrix = matrix.copy()
        pivots: list[int] = []
        for column in range(matrix.shape[1]):
            row = len(pivots)
            if (below := np.flatnonzero(matrix[row:, column])).size:
                matrix[[row, row + below[0]]] = matrix[[row + below[0], row]]
                line = self.reduce(matrix[row] * self.reciprocal(matrix[row, column]))
                used = np.flatnonzero(matrix[:, column])
                matrix[used] = self.reduce(matrix[used] - np.outer(matrix[used, column], line))
                matrix[row] = line
                pivots.append(column)
        return matrix, pivots

    def is_positive(self, matrix: Matrix, strictly: bool) -> bool:
        """Whether a rational matrix is symmetric and positive (semi)definite."""
        if (matrix != matrix.T).any():
            return False
        while len(matrix):
            corner, edge, matrix = matrix[0, 0], matrix[0, 1:], matrix[1:, 1:]
            if corner < 0 or (corner == 0 and (strictly or edge.any())):
                return False
            if corner:
                matrix = self.reduce(matrix - np.outer(edge, edge * self.reciprocal(corner)))
        return True
