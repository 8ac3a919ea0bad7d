"""Affine matrix expressions with exact rational coefficients.

An expression is

    F(V) = F₀ + Σ L V R' + Σ ⟨W, V⟩ M,

where V runs over the variables, L V R' is a product (or its transpose), and ⟨W, V⟩ M = sum(W * V) M is a multiple.

This module is an arithmetic: passed as `xp` to a generated module's `constraints`, it expands them into such terms by
operator overloading. So no compiler pass and no rounding lies between the spec and the coefficients.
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
    """The term left V right', or its transpose."""

    variable: str
    left: Rational
    right: Rational
    transposed: bool = False


class Multiple(NamedTuple):
    """The term sum(weight * V) times `matrix`, which may be a scalar."""

    variable: str
    weight: Rational
    matrix: Rational


@dataclass(frozen=True, eq=False)
class Affine:
    """The expression constant + products + multiples. Multiplying two variables raises LinAlgError."""

    constant: Rational
    products: tuple[Product, ...] = ()
    multiples: tuple[Multiple, ...] = ()

    __array_ufunc__ = None  # makes numpy leave mixed operations to this class

    @classmethod
    def of(cls, value: Any) -> "Affine":
        """Return the value as an expression."""
        return value if isinstance(value, Affine) else cls(exact(value))

    @classmethod
    def variable(cls, name: str, declaration: Declaration) -> "Affine":
        """Return the expression that is one variable."""
        kind, (height, width) = declaration
        if kind == "scalar":
            return cls(exact(0), multiples=(Multiple(name, eye(1), exact(1)),))
        return cls(zeros((height, width)), (Product(name, eye(height), eye(width)),))

    @property
    def shape(self) -> tuple[int, ...]:
        return self.constant.shape

    @property
    def variables(self) -> set[str]:
        """The names of the variables that have a term."""
        return {p.variable for p in self.products} | {m.variable for m in self.multiples}

    @property
    def T(self) -> "Affine":
        return self._mapped(lambda matrix: matrix.T, lambda p: p._replace(transposed=not p.transposed))

    def __getitem__(self, index: tuple[Any, Any]) -> Any:
        """Return a block for two slices, and a scalar for two integers."""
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
        """Apply a linear map, such as a left multiplication or a selection, to the rows."""

        def change_product(product: Product) -> Product:
            if product.transposed:
                return product._replace(right=change(product.right))
            return product._replace(left=change(product.left))

        return self._mapped(change, change_product)

    def congruent(self, basis: Rational) -> "Affine":
        """Return basis' F basis."""
        return basis.T @ self @ basis

    def _mapped(self, matrix: Callable[[Rational], Rational], product: Callable[[Product], Product]) -> "Affine":
        """Apply one linear map, given by its action on a matrix and on a product. Drop the terms that become zero."""
        products = map(product, self.products)
        multiples = (m._replace(matrix=matrix(m.matrix)) for m in self.multiples)
        return Affine(
            matrix(self.constant),
            tuple(p for p in products if p.left.any() and p.right.any()),
            tuple(m for m in multiples if m.matrix.any() and m.weight.any()),
        )

    def value(self, values: Values) -> Rational:
        """Evaluate the expression exactly."""
        total = self.constant
        for variable, left, right, transposed in self.products:
            term = left @ values[variable] @ right.T
            total = total + (term.T if transposed else term)
        for variable, weight, matrix in self.multiples:
            total = total + matrix * (weight.reshape(-1) @ exact(values[variable]).reshape(-1))
        return total

    def adjoint(self, dual: Rational, layout: Layout) -> Rational:
        """Return F*(dual), the gradient of ⟨dual, F⟩ with respect to the unknowns."""
        parts = {name: zeros(slot.declaration.shape) for name, slot in layout.slots.items()}
        for variable, left, right, transposed in self.products:
            parts[variable] += left.T @ (dual.T if transposed else dual) @ right
        for variable, weight, matrix in self.multiples:
            parts[variable] += weight * (matrix.reshape(-1) @ dual.reshape(-1))
        gradients = [_gradient(parts[name], slot) for name, slot in layout.slots.items()]
        return rationals.block([[zeros((0,)), *gradients]])[0]

    def coefficients(self, layout: Layout, xp: Any = rationals) -> Any:
        """Return the coefficient matrix of the linear part, with a row for each unknown and a column for each entry.

        With `balls` as `xp`, it is enclosed and not exact, which is faster.
        """

        def convert(matrix: Rational) -> Any:
            return matrix if xp is rationals else matrix.enclosed()

        entries = self.constant.numerators.size
        parts = {name: xp.zeros((len(slot.rows), entries)) for name, slot in layout.slots.items()}
        for variable, left, right, transposed in self.products:
            for rows, columns in layout.slots[variable].images:
                first, second = convert(left.T)[rows], convert(right.T)[columns]
                if transposed:
                    first, second = second, first
                parts[variable] += (first[:, :, None] * second[:, None, :]).reshape(len(rows), entries)
        gradients, matrices = defaultdict(list), defaultdict(list)
        for variable, weight, matrix in self.multiples:
            gradient = _gradient(weight, layout.slots[variable])
            gradients[variable].append(convert(gradient)[:, None])
            matrices[variable].append(convert(matrix).reshape(1, entries))
        for variable, own in gradients.items():
            parts[variable] += xp.block([own]) @ xp.block([[row] for row in matrices[variable]])
        return xp.block([[xp.zeros((0, entries))], *([part] for part in parts.values())])


def _gradient(weight: Rational, slot: Slot) -> Any:
    """Return the gradient of sum(weight * V) with respect to a variable's unknowns."""
    return sum(weight[image] for image in slot.images)


def _constant(value: Any) -> Rational:
    """Return the value of an expression that has no variable. Raise LinAlgError for any other."""
    value = Affine.of(value)
    if value.products or value.multiples:
        raise np.linalg.LinAlgError("the expression is affine only after terms have cancelled")
    return value.constant


def block(rows: Sequence[Sequence[Any]]) -> Any:
    """Assemble a block matrix, as `numpy.block` does."""
    if not any(isinstance(entry, Affine) for row in rows for entry in row):
        return rationals.block(rows)
    return _stacked([_stacked([Affine.of(entry).T for entry in row]).T for row in rows])


def _stacked(parts: Sequence[Affine]) -> Affine:
    """Stack expressions vertically."""
    heights = [part.shape[0] for part in parts]

    def placed(k: int) -> Affine:
        above, below = sum(heights[:k]), sum(heights[k + 1 :])
        return parts[k].rows(
            lambda m: rationals.block([[zeros((above, m.shape[1]))], [m], [zeros((below, m.shape[1]))]])
        )

    return sum(map(placed, range(1, len(parts))), placed(0))


def kron(left: Any, right: Any) -> Any:
    """Return the Kronecker product. With variables in X, M ⊗ X = Σₖ (M eₖ ⊗ I) X (eₖ ⊗ I)', and X ⊗ M likewise."""
    if not isinstance(left, Affine) and not isinstance(right, Affine):
        return rationals.kron(left, right)
    varies_right = bool(Affine.of(right).variables)
    fixed, varying = (left, right) if varies_right else (right, left)
    fixed = _constant(fixed)
    rows, columns = varying.shape

    def with_identity(column: Rational, size: int) -> Rational:
        return rationals.kron(column, eye(size)) if varies_right else rationals.kron(eye(size), column)

    total = zeros((fixed.shape[0] * rows, fixed.shape[1] * columns))
    for k in range(fixed.shape[1]):
        before = with_identity(fixed[:, [k]], rows)
        after = with_identity(eye(fixed.shape[1])[:, [k]], columns)
        total = total + before @ varying @ after.T
    return total


def multiply(left: Any, right: Any) -> Any:
    """Return the entrywise product. With variables in X, M .* X = Σₖ diag(M eₖ) X eₖ eₖ'."""
    if not isinstance(left, Affine) and not isinstance(right, Affine):
        return rationals.multiply(left, right)
    fixed, varying = (left, right) if Affine.of(right).variables else (right, left)
    fixed, units = _constant(fixed), eye(varying.shape[1])
    columns = ((eye(fixed.shape[0]) * fixed[:, k]) @ varying @ (units * units[k]) for k in range(fixed.shape[1]))
    return sum(columns, zeros(fixed.shape))


def trace(matrix: Any) -> Any:
    """Return the trace, by trace(L V R') = ⟨L'R, V⟩."""
    if not isinstance(matrix, Affine):
        return rationals.trace(matrix)
    multiples = [Multiple(p.variable, p.left.T @ p.right, exact(1)) for p in matrix.products]
    multiples += [m._replace(matrix=rationals.trace(m.matrix)) for m in matrix.multiples]
    return Affine(rationals.trace(matrix.constant), multiples=tuple(multiples))


linalg = SimpleNamespace(inv=lambda matrix: rationals.inv(_constant(matrix)))
