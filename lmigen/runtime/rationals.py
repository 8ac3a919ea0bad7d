"""Exact arithmetic on matrices, as integers over one denominator. It stands in for `balls`, and rounds nothing."""

from collections.abc import Sequence
from math import lcm
from typing import Any

import numpy as np

from .module import Array


class Rational:
    """numerators / denominator: a matrix, or a scalar."""

    __array_ufunc__ = None  # makes numpy leave mixed operations to this class

    def __init__(self, numerators: Any, denominator: int) -> None:
        self.numerators, self.denominator = np.asarray(numerators, object), denominator

    @property
    def T(self) -> "Rational":
        return Rational(self.numerators.T, self.denominator)

    def __getitem__(self, index: Any) -> "Rational":
        return Rational(self.numerators[index], self.denominator)

    def over(self, denominator: int) -> Any:
        """The numerators for a multiple of the denominator."""
        return self.numerators * (denominator // self.denominator)

    def __neg__(self) -> "Rational":
        return Rational(-self.numerators, self.denominator)

    def __add__(self, other: Any) -> "Rational":
        other = exact(other)
        common = lcm(self.denominator, other.denominator)
        return Rational(self.over(common) + other.over(common), common)

    def __sub__(self, other: Any) -> "Rational":
        return self + -exact(other)

    def __mul__(self, other: Any) -> "Rational":
        other = exact(other)
        return Rational(self.numerators * other.numerators, self.denominator * other.denominator)

    def __truediv__(self, scalar: "Rational") -> "Rational":
        top = scalar.numerators.item()
        return Rational(self.numerators * (scalar.denominator * (1 if top > 0 else -1)), self.denominator * abs(top))

    def __matmul__(self, other: Any) -> "Rational":
        other = exact(other)
        return Rational(self.numerators @ other.numerators, self.denominator * other.denominator)

    def __rmatmul__(self, other: Any) -> "Rational":
        return exact(other) @ self

    def rounded(self) -> Array:
        return np.asarray(self.numerators / self.denominator, float)


def exact(value: Any) -> Rational:
    """The very numbers that finite floats stand for."""
    if isinstance(value, Rational):
        return value
    ratios = [number.as_integer_ratio() for number in np.ravel(value).astype(float).tolist()]
    common = max((bottom for _, bottom in ratios), default=1)
    numerators = np.array([top * (common // bottom) for top, bottom in ratios], object)
    return Rational(numerators.reshape(np.shape(value)), common)


def block(rows: Sequence[Sequence[Any]]) -> Rational:
    parts = [[exact(entry) for entry in row] for row in rows]
    common = lcm(*(part.denominator for row in parts for part in row))
    return Rational(np.block([[np.asarray(part.over(common), object) for part in row] for row in parts]), common)


def trace(matrix: Rational) -> Rational:
    return Rational(sum(matrix.numerators.diagonal()), matrix.denominator)


def definite(matrix: Rational) -> bool:
    """Whether a symmetric matrix is positive definite. True is a proof.

    Floating point suggests a congruence that makes it nearly the identity. The result, computed exactly, must have a
    dominant diagonal.
    """
    try:
        near = matrix.rounded()
        scale = near.diagonal() ** -0.5 if (near.diagonal() > 0).all() else np.ones(len(near))
        change = np.linalg.inv(np.linalg.cholesky(scale[:, None] * near * scale)) * scale
    except (np.linalg.LinAlgError, OverflowError):
        return False
    if not np.isfinite(change).all():
        return False
    entries = (change @ matrix @ change.T).numerators
    return bool((entries == entries.T).all() and (2 * entries.diagonal() > abs(entries).sum(axis=1)).all())
