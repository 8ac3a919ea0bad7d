"""The values of sqrt, sqrtm and pinv. Each raises ZeroDivisionError where it has none, as an inverse does."""

from fractions import Fraction

import numpy as np
from scipy import linalg

from .fields import Field, FloatField, Matrix

EVALUATED_FUNCTIONS = ("sqrt", "sqrtm", "pinv")
_MAX_ROOT_DENOMINATOR = 2**16
_ROOT_RTOL = 1e-9


def function_value(name: str, matrix: Matrix, field: Field) -> Matrix:
    """Return the value in floats or in rationals. An exact root is found only if it is symmetric and simple."""
    if not matrix.size:
        return matrix.T
    if isinstance(field, FloatField):
        return np.linalg.pinv(matrix) if name == "pinv" else _rounded_root(matrix)
    return _pseudoinverse(matrix, field) if name == "pinv" else _exact_root(matrix, field)


def _pseudoinverse(matrix: Matrix, field: Field) -> Matrix:
    """Return R' inv(C' A R') C', for the rank factorisation A = C R."""
    reduced, pivots = field.row_reduce(matrix)
    if not pivots:
        return matrix.T
    columns, rows = matrix[:, pivots], reduced[: len(pivots)]
    return field.reduce(rows.T @ field.invert(columns.T @ matrix @ rows.T) @ columns.T)


def _rounded_root(matrix: Matrix) -> Matrix:
    tolerance = _ROOT_RTOL * np.abs(matrix).max()
    if np.abs(matrix - matrix.T).max() > tolerance:
        if np.linalg.eigvals(matrix).real.min() <= tolerance:
            raise ZeroDivisionError
        return np.asarray(linalg.sqrtm(matrix).real)
    eigenvalues, vectors = np.linalg.eigh(matrix)
    if eigenvalues[0] < -tolerance:
        raise ZeroDivisionError
    return np.asarray(vectors * np.sqrt(eigenvalues.clip(0)) @ vectors.T)


def _exact_root(matrix: Matrix, field: Field) -> Matrix:
    """Round the root to simple fractions, and return it if it is semidefinite and its square is the matrix."""
    rounded = _rounded_root(matrix.astype(float))
    root = np.array([[Fraction(each).limit_denominator(_MAX_ROOT_DENOMINATOR) for each in row] for row in rounded])
    if not field.is_positive(root, strictly=False) or (root @ root != matrix).any():
        raise ZeroDivisionError
    return root
