"""Arithmetic on expressions that are affine in the variables, with exact coefficients.

As the `xp` of a module's functions, it turns the constraints as the spec writes them into terms. No compiler pass and
no rounding lies between the spec and those.
"""

from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from types import SimpleNamespace
from typing import Any, NamedTuple

import numpy as np

from lmigen.lmi.arithmetic import rationals
from lmigen.lmi.arithmetic.rationals import Rational, exact, eye, ones, ratio, zeros

from .layout import Layout, Slot
from .module import Declaration, Values

__all__ = ["Affine", "block", "exact", "eye", "kron", "linalg", "multiply", "ones", "ratio", "trace", "zeros"]


class Product(NamedTuple):
    """left V right', or that transposed."""

    variable: str
    left: Rational
    right: Rational
    transposed: bool = False


class Multiple(NamedTuple):
    """sum(weight * V) times a matrix or a scalar."""

    variable: str
    weight: Rational
    matrix: Rational


@dataclass(frozen=True, eq=False)
class Affine:
    """constant + products + multiples. A product of two variables raises LinAlgError."""

    constant: Rational
    products: tuple[Product, ...] = ()
    multiples: tuple[Multiple, ...] = ()

    __array_ufunc__ = None  # makes numpy leave mixed operations to this class

    @classmethod
    def of(cls, value: Any) -> "Affine":
        return value if isinstance(value, Affine) else cls(exact(value))

    @classmethod
    def variable(cls, name: str, declaration: Declaration) -> "Affine":
        kind, (height, width) = declaration
        if kind == "scalar":
            return cls(exact(0), multiples=(Multiple(name, eye(1), exact(1)),))
        return cls(zeros((height, width)), (Product(name, eye(height), eye(width)),))

    @property
    def shape(self) -> tuple[int, ...]:
        return self.constant.shape

    @property
    def variables(self) -> set[str]:
        return {p.variable for p in self.products} | {m.variable for m in self.multiples}

    @property
    def T(self) -> "Affine":
        return self._mapped(lambda matrix: matrix.T, lambda p: p._replace(transposed=not p.transposed))

    def __getitem__(self, index: tuple[Any, Any]) -> Any:
        """A block for two slices, and a scalar for two integers."""
        rows, columns = index
        if not isinstance(rows, slice):
            return trace(self[rows : rows + 1, columns : columns + 1])
        return self.rows(lambda matrix: matrix[rows]).T.rows(lambda matrix: matrix[columns]).T

    def __neg__(self) -> "Affine":
        return self * -1

    def __add__(self, other: Any) -> "Affine":
        other = Affine.of(other)
        return Affine(self.constant + other.constant, self.products + other.products, self.multiples + other.multiples)

    def __sub__(self, other: Any) -> "Affine":
        return self + -other

    def __rsub__(self, other: Any) -> "Affine":
        return -self + other

    def __mul__(self, other: Any) -> "Affine":
        factor = _constant(other)
        return self._mapped(lambda matrix: matrix * factor, lambda p: p._replace(right=p.right * factor))

    __radd__, __rmul__ = __add__, __mul__

    def __truediv__(self, scalar: Any) -> "Affine":
        return self * _constant(scalar) ** -1

    def __rtruediv__(self, other: Any) -> Rational:
        return other / _constant(self)

    def __pow__(self, power: int) -> Any:
        return self if power == 1 else _constant(self) ** power

    def __matmul__(self, other: Any) -> "Affine":
        return self.T.rows(lambda matrix: _constant(other).T @ matrix).T

    def __rmatmul__(self, other: Any) -> "Affine":
        return self.rows(lambda matrix: _constant(other) @ matrix)

    def rows(self, change: Callable[[Rational], Rational]) -> "Affine":
        """The expression after a linear map of its rows."""
        return self._mapped(
            change, lambda p: p._replace(right=change(p.right)) if p.transposed else p._replace(left=change(p.left))
        )

    def congruent(self, basis: Rational) -> "Affine":
        return basis.T @ self @ basis

    def _mapped(self, matrix: Callable[[Rational], Rational], product: Callable[[Product], Product]) -> "Affine":
        """Terms that become zero are dropped."""
        products, multiples = map(product, self.products), (m._replace(matrix=matrix(m.matrix)) for m in self.multiples)
        return Affine(
            matrix(self.constant),
            tuple(p for p in products if p.left.any() and p.right.any()),
            tuple(m for m in multiples if m.matrix.any() and m.weight.any()),
        )

    def value(self, values: Values) -> Rational:
        total = self.constant
        for variable, left, right, transposed in self.products:
            term = left @ values[variable] @ right.T
            total = total + (term.T if transposed else term)
        for variable, weight, matrix in self.multiples:
            total = total + matrix * (weight.reshape(-1) @ exact(values[variable]).reshape(-1))
        return total

    def adjoint(self, dual: Rational, layout: Layout) -> Rational:
        """The gradient of ⟨dual, expression⟩ by the unknowns."""
        parts = {name: zeros(slot.declaration.shape) for name, slot in layout.slots.items()}
        for variable, left, right, transposed in self.products:
            parts[variable] += left.T @ (dual.T if transposed else dual) @ right
        for variable, weight, matrix in self.multiples:
            parts[variable] += weight * (matrix.reshape(-1) @ dual.reshape(-1))
        gradients = [_by_unknowns(parts[name], slot) for name, slot in layout.slots.items()]
        return rationals.block([[zeros((0,)), *gradients]])[0]

    def lines(self, layout: Layout, xp: Any = rationals) -> Any:
        """The linear part: a line for each unknown, a column for each entry. `xp` may be `balls`, to save time."""

        def take(matrix: Rational) -> Any:
            return matrix if xp is rationals else matrix.enclosed()

        entries = self.constant.numerators.size
        parts = {name: xp.zeros((len(slot.rows), entries)) for name, slot in layout.slots.items()}
        for variable, left, right, transposed in self.products:
            for rows, columns in layout.slots[variable].images:
                first, second = (take(left.T)[rows], take(right.T)[columns])[:: -1 if transposed else 1]
                parts[variable] += (first[:, :, None] * second[:, None, :]).reshape(len(rows), entries)
        gradients, matrices = defaultdict(list), defaultdict(list)
        for variable, weight, matrix in self.multiples:
            gradient = _by_unknowns(weight, layout.slots[variable])
            gradients[variable].append(take(gradient)[:, None])
            matrices[variable].append(take(matrix).reshape(1, entries))
        for variable, own in gradients.items():
            parts[variable] += xp.block([own]) @ xp.block([[line] for line in matrices[variable]])
        return xp.block([[xp.zeros((0, entries))], *([part] for part in parts.values())])


def _by_unknowns(weight: Rational, slot: Slot) -> Any:
    """The gradient of sum(weight * V) by a variable's unknowns."""
    return sum(weight[image] for image in slot.images)


def _constant(value: Any) -> Rational:
    value = Affine.of(value)
    if value.products or value.multiples:
        raise np.linalg.LinAlgError("the expression is affine only after terms have cancelled")
    return value.constant


def block(rows: Sequence[Sequence[Any]]) -> Any:
    if not any(isinstance(entry, Affine) for row in rows for entry in row):
        return rationals.block(rows)
    return _stacked([_stacked([Affine.of(entry).T for entry in row]).T for row in rows])


def _stacked(parts: Sequence[Affine]) -> Affine:
    heights = [part.shape[0] for part in parts]

    def placed(k: int) -> Affine:
        above, below = sum(heights[:k]), sum(heights[k + 1 :])
        return parts[k].rows(
            lambda m: rationals.block([[zeros((above, m.shape[1]))], [m], [zeros((below, m.shape[1]))]])
        )

    return sum(map(placed, range(1, len(parts))), placed(0))


def kron(left: Any, right: Any) -> Any:
    """With a variable in X, kron(M, X) is the sum of kron(M eₖ, I) X kron(eₖ, I)' over the columns of M."""
    if not isinstance(left, Affine) and not isinstance(right, Affine):
        return rationals.kron(left, right)
    order = 1 if Affine.of(right).variables else -1
    fixed, varying = (left, right)[::order]
    fixed, (rows, columns) = _constant(fixed), varying.shape
    total = zeros((fixed.shape[0] * rows, fixed.shape[1] * columns))
    for k in range(fixed.shape[1]):
        before = rationals.kron(*(fixed[:, [k]], eye(rows))[::order])
        after = rationals.kron(*(eye(fixed.shape[1])[:, [k]], eye(columns))[::order])
        total = total + before @ varying @ after.T
    return total


def multiply(left: Any, right: Any) -> Any:
    """With a variable in X, M .* X is the sum of diag(M eₖ) X eₖ eₖ'."""
    if not isinstance(left, Affine) and not isinstance(right, Affine):
        return rationals.multiply(left, right)
    fixed, varying = (left, right) if Affine.of(right).variables else (right, left)
    fixed, units = _constant(fixed), eye(varying.shape[1])
    columns = ((eye(fixed.shape[0]) * fixed[:, k]) @ varying @ (units * units[k]) for k in range(fixed.shape[1]))
    return sum(columns, zeros(fixed.shape))


def trace(matrix: Any) -> Any:
    if not isinstance(matrix, Affine):
        return rationals.trace(matrix)
    multiples = [Multiple(p.variable, p.left.T @ p.right, exact(1)) for p in matrix.products]
    multiples += [m._replace(matrix=rationals.trace(m.matrix)) for m in matrix.multiples]
    return Affine(rationals.trace(matrix.constant), multiples=tuple(multiples))


linalg = SimpleNamespace(inv=lambda matrix: rationals.inv(_constant(matrix)))
