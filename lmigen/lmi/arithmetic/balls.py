"""Ball (midpoint-radius interval) arithmetic on matrices: every result encloses the exact one, whatever the rounding.

This module can stand in for numpy in a generated module's `constraints`. The error bounds are the standard ones
for sums of products in any order (Higham, Accuracy and Stability of Numerical Algorithms, chapters 3 and 10), in
IEEE arithmetic with gradual underflow. With u the unit roundoff and TINY the least normal number,

    fl(a + b) = (a + b)(1 + δ),    fl(ab) = ab(1 + δ) + η,    |δ| ≤ u,  |η| ≤ u·TINY.

Underflow. Each product of nonzero numbers contributes at least TINY to a radius. So η is one more relative error u
of that radius, and the factor that rounds the radius up covers it. A product with an exact zero contributes nothing:
structural zeros stay exact, and matrices of ordinary size get no subnormal radii, which would slow BLAS down.

Overflow. An entry whose midpoint or radius is not finite stands for any number. Nothing is proved from it.
"""

from collections.abc import Sequence
from types import SimpleNamespace
from typing import Any

import numpy as np
from scipy.linalg import lapack

from lmigen.base.arrays import Array
from lmigen.base.budget import checkpoint

# Twice the unit roundoff, which leaves a margin for the rounding of the bounds themselves.
EPS = float(np.finfo(float).eps)
TINY = float(np.finfo(float).tiny)
SAFE_MIN = 1e-250  # a lower bound for scale factors, whose reciprocal is still far from overflow


_quietly = np.errstate(all="ignore")  # underflow is bounded, and overflow shows in the result


class Ball:
    """All matrices, or scalars, within `radius` of the midpoint `middle`, entry by entry."""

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
    @_quietly
    def magnitude(self) -> Array:
        """Return an upper bound on each entry's absolute value."""
        return (abs(self.middle) + self.radius) * (1 + EPS)

    @property
    def nonzero(self) -> Any:
        """Return a mask of the entries that are not exactly zero."""
        return (self.middle != 0) | (self.radius != 0)

    def __getitem__(self, index: Any) -> "Ball":
        return Ball(self.middle[index], self.radius[index])

    def reshape(self, *shape: int) -> "Ball":
        return Ball(self.middle.reshape(shape), self.radius.reshape(shape))

    def __neg__(self) -> "Ball":
        return Ball(-self.middle, self.radius)

    @_quietly
    def __add__(self, other: Any) -> "Ball":
        checkpoint()
        other = _ball(other)
        middle = self.middle + other.middle
        return Ball(middle, (self.radius + other.radius + EPS / 2 * abs(middle)) * (1 + 2 * EPS))

    def __sub__(self, other: Any) -> "Ball":
        return self + -_ball(other)

    def __rsub__(self, other: Any) -> "Ball":
        return -self + other

    @_quietly
    def __mul__(self, other: Any) -> "Ball":
        other = _ball(other)
        middle = self.middle * other.middle
        spread = abs(self.middle) * other.radius + self.radius * other.magnitude
        underflow = np.where(self.nonzero & other.nonzero, TINY, 0.0)
        return Ball(middle, (spread + EPS / 2 * abs(middle) + underflow) * (1 + 4 * EPS))

    __radd__, __rmul__ = __add__, __mul__

    def __truediv__(self, other: Any) -> "Ball":
        return self * _ball(other) ** -1

    def __rtruediv__(self, other: Any) -> "Ball":
        return self**-1 * other

    @_quietly
    def __pow__(self, power: int) -> "Ball":
        base = self._reciprocal() if power < 0 else self
        result = Ball(np.ones(self.shape))
        for _ in range(abs(power)):
            result = result * base
        return result

    def _reciprocal(self) -> "Ball":
        """Enclose 1/x entry by entry, by |1/x - 1/m| ≤ r/(|m|(|m| - r)). The radius takes six roundings."""
        least = abs(self.middle) - self.radius
        if not np.isfinite(least).all():
            raise np.linalg.LinAlgError("division by a number that is too large for floating point")
        if not np.all(least > 0):
            raise np.linalg.LinAlgError("division by a number that may be zero")
        return Ball(1 / self.middle, ((self.radius / least + EPS) / abs(self.middle) + TINY) * (1 + 4 * EPS))

    @_quietly
    def __matmul__(self, other: Any) -> "Ball":
        """Enclose the product. With midpoints A, B and radii R, S, its radius is |A|(S + γₙ|B|) + R(|B| + S)."""
        other = _ball(other)
        gamma = (self.shape[-1] + 2) * EPS / 2
        error = other.radius + gamma * abs(other.middle) + np.where(other.middle != 0, TINY, 0.0)
        spread = _bound_product(abs(self.middle), error)
        if self.radius.any():
            spread += _bound_product(self.radius, other.magnitude)
        return Ball(self.middle @ other.middle, spread * (1 + 4 * gamma))

    def __rmatmul__(self, other: Any) -> "Ball":
        return _ball(other) @ self


def _bound_product(left: Array, right: Array) -> Array:
    """Return left @ right for nonnegative factors, with at least TINY for each nonzero term."""
    product = left @ right
    if _least_positive(left) * _least_positive(right) < TINY:
        return product + TINY * (np.sign(left) @ np.sign(right))
    return product


def _least_positive(array: Array) -> float:
    return float(np.where(array > 0, array, np.inf).min(initial=np.inf))


def _ball(value: Any) -> Ball:
    """Convert an operand. Arrays are exact, but a Python number may be a rounded literal, such as 0.1 or 1/3."""
    if isinstance(value, Ball):
        return value
    if isinstance(value, np.ndarray):
        return Ball(value)
    return ratio(value, 1)


def ratio(numerator: int, denominator: int) -> Ball:
    """Enclose a quotient. Raises LinAlgError where it is too large for floating point."""
    try:
        middle = numerator / denominator
    except OverflowError:
        raise np.linalg.LinAlgError("a number is too large for floating point") from None
    return Ball(middle, EPS * abs(middle) + TINY if numerator else 0.0)


def eye(size: int) -> Ball:
    return Ball(np.eye(size))


def zeros(shape: tuple[int, int]) -> Ball:
    return Ball(np.zeros(shape))


def ones(shape: tuple[int, int]) -> Ball:
    return Ball(np.ones(shape))


def exact(floats: Any) -> Ball:
    """Return the ball of radius zero."""
    return Ball(floats)


def block(rows: Sequence[Sequence[Any]]) -> Ball:
    """Assemble a block matrix."""
    balls = [[_ball(entry) for entry in row] for row in rows]
    if len(balls) == len(balls[0]) == 1 and len(balls[0][0].shape) == 2:
        return balls[0][0]
    return Ball(stack([[b.middle for b in row] for row in balls]), stack([[b.radius for b in row] for row in balls]))


def stack(rows: Sequence[Sequence[Any]]) -> Any:
    """Join rows of arrays as np.block does, at a fraction of its cost for small ones."""
    lines = [[part if part.ndim == 2 else part.reshape(1, -1) for part in row] for row in rows]
    joined = [np.concatenate(line, axis=1) if len(line) > 1 else line[0] for line in lines]
    return np.concatenate(joined) if len(joined) > 1 else joined[0]


def kron(left: Any, right: Any) -> Ball:
    """Enclose the Kronecker product."""
    one, other = _ball(left), _ball(right)
    rows, columns = (a * b for a, b in zip(one.shape, other.shape, strict=True))
    return (one[:, None, :, None] * other[None, :, None, :]).reshape(rows, columns)


def multiply(left: Any, right: Any) -> Ball:
    """Enclose the entrywise product."""
    return _ball(left) * right


@_quietly
def sparse_product(matrix: Any, column: Ball, shape: tuple[int, int]) -> Ball:
    """Enclose the product of a sparse matrix in coordinate form and a column, laid out row by row."""
    terms, size = Ball(matrix.data) * column[matrix.col, 0], matrix.shape[0]
    longest = int(np.bincount(matrix.row).max(initial=0))
    errors = terms.radius + longest * EPS * abs(terms.middle)
    middle, radius = np.bincount(matrix.row, terms.middle, size), np.bincount(matrix.row, errors, size)
    return Ball(middle, radius * _round_up(longest + 2)).reshape(*shape)


def trace(matrix: Any) -> Ball:
    """Enclose the trace."""
    matrix = _ball(matrix)
    return (Ball(np.diag(matrix.middle), np.diag(matrix.radius))[None] @ np.ones((matrix.shape[0], 1)))[0, 0]


@_quietly
def inv(matrix: Any) -> Ball:
    """Enclose the inverse of every matrix M in the ball. Raises LinAlgError if one may be singular.

    With K near the inverse and E = I - KM, the inverse is the Neumann series K + EK + E²K + … If |E|w ≤ cw for some
    w > 0 and c < 1, and |E||K| ≤ wv', then the terms after EK add up to at most |E|wv'/(1 - c).
    """
    matrix = _ball(matrix)
    approximate = np.linalg.inv(matrix.middle)
    if not approximate.size:
        return Ball(approximate)
    error = (eye(len(approximate)) - approximate @ matrix).magnitude
    weight = _norm_weights(error, abs(approximate) @ abs(matrix.middle).max(axis=1))
    image = _bound_product(error, weight)
    contraction = float((image / weight).max())
    if not contraction < 0.5:
        raise np.linalg.LinAlgError("the matrix may be singular")
    first = _bound_product(error, abs(approximate))
    columns = (first / weight[:, None]).max(axis=0) + TINY
    rest = (np.outer(image, columns) + TINY) / (1 - contraction)
    return Ball(approximate, (first + rest) * _round_up(3 * len(approximate) + 10))


def _round_up(roundings: int) -> float:
    """Return a factor that covers this many rounding errors in a formula of nonnegative terms, and its own product."""
    return 1 + 2 * (roundings + 1) * EPS


def _norm_weights(error: Array, weight: Array) -> Array:
    """Choose the w > 0 of a weighted maximum norm in which the error is small, whatever the units of the matrix.

    Power iteration moves the given weights towards the error's Perron vector.
    """
    for _ in range(2):
        if (error @ weight > weight / 2).any():
            weight = weight * EPS + error @ weight
    return weight


linalg = SimpleNamespace(inv=inv)


@_quietly
def definite(matrix: Ball) -> bool:
    """Test whether every symmetric matrix in the ball is positive definite. False proves nothing.

    True is a proof: the Cholesky factorisation of the midpoint succeeds after a shift of its diagonal, which
    outweighs both the radius and the factorisation's backward error.
    """
    diagonal = matrix.middle.diagonal()
    if not diagonal.size:
        return True
    if not (diagonal.min() > 0 and np.isfinite(matrix.middle).all() and np.isfinite(matrix.radius).all()):
        return False
    # Powers of two bring the diagonal near 1 without rounding. Underflow, here or in the factorisation, then changes
    # an entry by less than 1e-160, which the last factor of the shift covers.
    scale = np.ldexp(1.0, -(np.frexp(diagonal)[1] // 2))
    middle, radius = scale[:, None] * matrix.middle * scale, scale[:, None] * matrix.radius * scale
    # Only the lower triangle is factorised. By Gershgorin's theorem, the radius's row sums bound its effect. A Cholesky
    # factorisation that succeeds is exact for a matrix within (n + 1)·u·trace of the one given.
    spread = np.maximum(radius, radius.T).sum(axis=0)
    middle.flat[:: len(middle) + 1] -= (spread + (len(middle) + 3) * EPS / 2 * middle.trace()) * 1.001
    cholesky, failed = lapack.dpotrf(middle, lower=True)
    return not failed and bool(np.isfinite(cholesky.sum()))
