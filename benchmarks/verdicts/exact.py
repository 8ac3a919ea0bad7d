"""Matrices of fractions, as numpy arrays of objects."""

from fractions import Fraction
from typing import Any

import numpy as np

Matrix = np.ndarray


def exact(numbers: Any) -> Matrix:
    rows = np.atleast_2d(numbers)
    return np.array([Fraction(entry) for entry in rows.ravel().tolist()], object).reshape(rows.shape)


def eye(size: int) -> Matrix:
    return exact(np.eye(size))


def fits_floats(matrix: Matrix) -> bool:
    return all(Fraction(float(entry)) == entry for entry in matrix.flat)


def solve(left: Matrix, right: Matrix) -> Matrix:
    rows, size = exact(np.hstack([left, right])), len(left)
    for i in range(size):
        pivot = i + np.flatnonzero(rows[i:, i])[0]
        rows[[i, pivot]] = rows[[pivot, i]]
        rows[i] /= rows[i, i]
        for j in np.flatnonzero(rows[:, i]):
            if j != i:
                rows[j] -= rows[j, i] * rows[i]
    return rows[:, size:]


def is_positive_definite(matrix: Matrix) -> bool:
    rest = exact(matrix)
    while len(rest):
        if rest[0, 0] <= 0:
            return False
        rest = rest[1:, 1:] - rest[1:, :1] @ rest[:1, 1:] / rest[0, 0]
    return True
