"""Midpoint-radius arithmetic on matrices: every result encloses the exact one, whatever the rounding.

This module can stand in for numpy in a generated module's `constraints`. The error bounds are the standard ones
for sums of products in any order (Higham, Accuracy and Stability of Numerical Algorithms, chapters 3 and 10), and
assume that nothing underflows.
"""

from collections.abc import Sequence
from types import SimpleNamespace
from typing import Any

import numpy as np
from scipy.linalg import lapack

from ..module import Array

# Twice the unit roundoff, which leaves room for the rounding of the bounds themselves.
EPS = float(np.finfo(float).eps)
SMALLEST = 1e-250


class Ball:
    """All matrices, or scalars, within `radius` of `middle`, entry by entry."""

    __array_ufunc__ = None  # makes numpy leave mixed operations to this class

    def __init__(self, middle: Any, radius: Any = None) -> None:
        self.middle: Array = np.asarray(middle, float)
        self.radius: Array = np.zeros(self.middle.shape) if radius is None else np.asarray(radius, float)

    @property
    def shape(self) -> tuple[int, ...]:
        return self.middle.shape

    @property
    def T(self) -> "Ball":
        return Ball(self.middle.T, self.radius.T)

    @property
    def reach(self) -> Array:
        """An upper bound on each entry's absolute value."""
        return (abs(self.middle) + self.radius) * (1 + EPS)

    def __getitem__(self, index: Any) -> "Ball":
        return Ball(self.middle[index], self.radius[index])

    def reshape(self, *shape: int) -> "Ball":
        return Ball(self.middle.reshape(shape), self.radius.reshape(shape))

    def __neg__(self) -> "Ball":
        return Ball(-self.middle, self.radius)

    def __add__(self, other: Any) -> "Ball":
        other = _ball(other)
        middle = self.middle + other.middle
        return Ball(middle, (self.radius + other.radius + EPS / 2 * abs(middle)) * (1 + 2 * EPS))

    def __sub__(self, other: Any) -> "Ball":
        return self + -_ball(other)

    def __rsub__(self, other: Any) -> "Ball":
        return -self + other

    def __mul__(self, other: Any) -> "Ball":
        other = _ball(other)
        middle = self.middle * other.middle
        spread = abs(self.middle) * other.radius + self.radius * other.reach
        return Ball(middle, (spread + EPS / 2 * abs(middle)) * (1 + 4 * EPS))

    __radd__, __rmul__ = __add__, __mul__

    def __truediv__(self, other: Any) -> "Ball":
        return self * _ball(other) ** -1

    def __rtruediv__(self, other: Any) -> "Ball":
        return self**-1 * other

    def __pow__(self, power: int) -> "Ball":
        base, result = self, Ball(np.ones(self.shape))
        if power < 0:
            least = (abs(self.middle) - self.radius) * (1 - EPS)
            if not np.all(least > 0):
                raise np.linalg.LinAlgError("division by a number that may be zero")
            base = Ball(1 / self.middle, (self.radius / least + EPS) / abs(self.middle) * (1 + 4 * EPS))
        for _ in range(abs(power)):
            result = result * base
        return result

    def __matmul__(self, other: Any) -> "Ball":
        other = _ball(other)
        rounding = (self.shape[-1] + 2) * EPS / 2
        spread = abs(self.middle) @ (other.radius + rounding * abs(other.middle))
        if self.radius.any():
            spread += self.radius @ other.reach
        return Ball(self.middle @ other.middle, spread * (1 + 4 * rounding))

    def __rmatmul__(self, other: Any) -> "Ball":
        return _ball(other) @ self


def _ball(value: Any) -> Ball:
    """Arrays are exact. A Python number may be a rounded literal, such as 0.1 or 1/3."""
    if isinstance(value, Ball):
        return value
    return Ball(value) if isinstance(value, np.ndarray) else Ball(value, EPS * abs(value))


def ratio(numerator: int, denominator: int) -> Ball:
    return _ball(numerator / denominator)


def eye(size: int) -> Ball:
    return Ball(np.eye(size))


def zeros(shape: tuple[int, int]) -> Ball:
    return Ball(np.zeros(shape))


def ones(shape: tuple[int, int]) -> Ball:
    return Ball(np.ones(shape))


def exact(floats: Any) -> Ball:
    return Ball(floats)


def block(rows: Sequence[Sequence[Any]]) -> Ball:
    balls = [[_ball(entry) for entry in row] for row in rows]
    if len(balls) == len(balls[0]) == 1 and len(balls[0][0].shape) == 2:
        return balls[0][0]
    return Ball(stack([[b.middle for b in row] for row in balls]), stack([[b.radius for b in row] for row in balls]))


def stack(rows: Sequence[Sequence[Any]]) -> Any:
    """np.block for rows of arrays, at a fraction of its cost for small ones."""
    lines = [[part if part.ndim == 2 else part.reshape(1, -1) for part in row] for row in rows]
    joined = [np.concatenate(line, axis=1) if len(line) > 1 else line[0] for line in lines]
    return np.concatenate(joined) if len(joined) > 1 else joined[0]


def kron(left: Any, right: Any) -> Ball:
    one, other = _ball(left), _ball(right)
    rows, columns = (a * b for a, b in zip(one.shape, other.shape, strict=True))
    return (one[:, None, :, None] * other[None, :, None, :]).reshape(rows, columns)


def multiply(left: Any, right: Any) -> Ball:
    return _ball(left) * right


def trace(matrix: Any) -> Ball:
    matrix = _ball(matrix)
    return (Ball(np.diag(matrix.middle), np.diag(matrix.radius))[None] @ np.ones((matrix.shape[0], 1)))[0, 0]


def inv(matrix: Any) -> Ball:
    """With K near the inverse and E = I - KM, the inverse is K + EK + E²K + …"""
    matrix = _ball(matrix)
    guess = np.linalg.inv(matrix.middle)
    if not guess.size:
        return Ball(guess)
    error = (eye(len(guess)) - guess @ matrix).reach
    # A weighted maximum norm, so that the units of rows and columns do not matter.
    weight = abs(guess) @ (1 / abs(matrix.middle).max(axis=1))
    for _ in range(2):
        weight = weight * EPS + error @ weight if (error @ weight > weight / 2).any() else weight
    room = 1 + 4 * (len(guess) + 2) * EPS
    contraction = float((error @ weight / weight).max()) * room
    if not contraction < 0.5:
        raise np.linalg.LinAlgError("the matrix may be singular")
    first = error @ abs(guess)
    rest = np.outer(error @ weight, (first / weight[:, None]).max(axis=0)) / (1 - contraction)
    return Ball(guess, (first + rest) * room**2)


linalg = SimpleNamespace(inv=inv)


def definite(matrix: Ball) -> bool:
    """Whether every symmetric matrix in the ball is positive definite. True is a proof, and False proves nothing."""
    diagonal = matrix.middle.diagonal()
    if not diagonal.size:
        return True
    if not (diagonal.min() > SMALLEST and np.isfinite(matrix.middle.sum() + matrix.radius.sum())):
        return False
    scale = np.exp2(-np.rint(np.log2(diagonal) / 2))  # powers of two scale without rounding
    middle, radius = scale[:, None] * matrix.middle * scale, scale[:, None] * matrix.radius * scale
    # Only the lower triangle is factorised. The radius is below the diagonal of its row sums. A Cholesky factorisation
    # that ends is exact for a matrix within (n + 1)·u·trace of the one given.
    spread = np.maximum(radius, radius.T).sum(axis=0)
    middle.flat[:: len(middle) + 1] -= (spread + (len(middle) + 3) * EPS / 2 * middle.trace()) * 1.001
    root, failed = lapack.dpotrf(middle, lower=True)
    return not failed and bool(np.isfinite(root.sum()))
