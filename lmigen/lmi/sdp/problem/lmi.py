"""One LMI as an affine map of the vector of unknowns, kept in factors."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from lmigen.base.arrays import Array

from .layout import Indices, Layout
from .module import Constraint

SPARSE_ROWS = 60  # from here on it pays to skip the rows that a multiple leaves empty


@dataclass(frozen=True, eq=False)
class Lmi:
    """F(x) = constant + He(L B(x) R') + Σ (weights x)ₖ matricesₖ, with factors = [L R].

    B(x) is block diagonal, with one block for each product. So the map and its adjoint each take two matrix
    products, however many terms there are.
    """

    name: str
    strict: bool
    constant: Array
    factors: Array
    split: int  # the number of columns of L
    cells: Indices  # the flat positions in B that hold an unknown,
    unknowns: Indices  # and which one each holds
    columns: dict[str, tuple[Indices, Indices]]  # by variable: each product's columns of `factors`, left and right
    weights: Array
    matrices: Array

    @classmethod
    def of(cls, constraint: Constraint, layout: Layout) -> "Lmi":
        """Stack a constraint's terms."""
        size, products = len(constraint.constant), constraint.products
        split, width = sum(p.left.shape[1] for p in products), sum(p.right.shape[1] for p in products)
        cells, unknowns = [np.zeros(0, np.intp)], [np.zeros(0, np.intp)]
        pairs: dict[str, list[tuple[Indices, Indices]]] = {}
        top = side = 0
        for variable, left, right in products:
            slot = layout.slots[variable]
            lefts, rights = top + np.arange(left.shape[1]), split + side + np.arange(right.shape[1])
            images = [(slot.rows, slot.columns, lefts, rights), (slot.columns, slot.rows, rights, lefts)]
            for rows, columns, first, second in images[: 1 + slot.mirrored]:
                cells.append((top + rows) * width + side + columns)
                unknowns.append(np.arange(slot.span.start, slot.span.stop))
                pairs.setdefault(variable, []).append((first, second))
            top, side = top + len(lefts), side + len(rights)
        multiples = constraint.multiples
        weights = [layout.gradient({multiple.variable: multiple.weight}) for multiple in multiples]
        return cls(
            name=constraint.name,
            strict=constraint.relation == ">",
            constant=np.asarray(constraint.constant, float),
            factors=np.concatenate([np.zeros((size, 0)), *(p.left for p in products), *(p.right for p in products)], 1),
            split=split,
            cells=np.concatenate(cells),
            unknowns=np.concatenate(unknowns),
            columns={name: (np.array([a for a, _ in of]), np.array([b for _, b in of])) for name, of in pairs.items()},
            weights=np.array(weights, float).reshape(len(multiples), layout.size),
            matrices=np.array([m.matrix for m in multiples], float).reshape(len(multiples), size, size),
        )

    @property
    def size(self) -> int:
        return len(self.constant)

    def value(self, x: Array) -> Array:
        """F(x)."""
        return self.constant + self.linear(x)

    def linear(self, x: Array) -> Array:
        """F(x) - F(0)."""
        left, right = self.factors[:, : self.split], self.factors[:, self.split :]
        blocks = np.bincount(self.cells, x[self.unknowns], self.split * right.shape[1])
        half = left @ blocks.reshape(self.split, right.shape[1]) @ right.T
        total = half + half.T
        if len(self.weights):
            total += ((self.weights @ x) @ self.matrices.reshape(len(self.weights), -1)).reshape(total.shape)
        return total

    def adjoint(self, dual: Array) -> Array:
        """The gradient of ⟨dual, F(x)⟩, for a symmetric dual."""
        gradient = self.adjoint_of_products(dual)
        if len(self.weights):
            gradient += (self.matrices.reshape(len(self.weights), -1) @ dual.ravel()) @ self.weights
        return gradient

    def adjoint_of_products(self, dual: Array) -> Array:
        """The products' share of `adjoint`."""
        blocks = self.factors[:, : self.split].T @ dual @ self.factors[:, self.split :]
        return np.bincount(self.unknowns, 2 * blocks.take(self.cells), self.weights.shape[1]).astype(float, copy=False)

    def congruent(self, basis: Array) -> "Lmi":
        """basis' F(x) basis."""
        return replace(self.scaled(basis), constant=basis.T @ self.constant @ basis)

    def scaled(self, basis: Array) -> "Lmi":
        """`congruent` for those who need only the linear part. The constant is left as it is."""
        if self.size < SPARSE_ROWS:
            matrices = basis.T @ self.matrices @ basis
        else:
            matrices = np.empty((len(self.matrices), basis.shape[1], basis.shape[1]))
            for matrix, out in zip(self.matrices, matrices, strict=True):
                used = matrix.any(axis=0)
                np.matmul(basis[used].T, matrix[used][:, used] @ basis[used], out=out)
        fixed = self.split, self.cells, self.unknowns, self.columns, self.weights
        return Lmi(self.name, self.strict, self.constant, basis.T @ self.factors, *fixed, matrices)

    def restricted(self, kept: NDArray[np.bool_]) -> "Lmi":
        """The principal submatrix on the kept rows."""
        constant, matrices = self.constant[kept][:, kept], self.matrices[:, kept][:, :, kept]
        return replace(self, constant=constant, factors=self.factors[kept], matrices=np.ascontiguousarray(matrices))

    def doubled(self) -> "Lmi":
        """[0, F(x); F(x), 0]. A block-diagonal congruence of it scales F's rows and columns differently."""
        swap, split, width = np.array([[0.0, 1.0], [1.0, 0.0]]), self.split, self.factors.shape[1] - self.split
        rows, columns = np.divmod(self.cells, max(width, 1))
        cells = rows * 2 * width + columns

        def twice(indices: Indices) -> Indices:
            right = indices >= split
            return np.vstack([indices + split * right, indices + split + width * right])

        return replace(
            self,
            constant=np.kron(swap, self.constant),
            factors=np.hstack([np.kron(np.eye(2), self.factors[:, :split]), np.kron(swap, self.factors[:, split:])]),
            split=2 * split,
            cells=np.r_[cells, cells + (2 * split + 1) * width],
            unknowns=np.tile(self.unknowns, 2),
            columns={name: (twice(first), twice(second)) for name, (first, second) in self.columns.items()},
            matrices=np.kron(swap, self.matrices),
        )

    def magnitude(self, pattern: bool = False) -> "Lmi":
        """The map with each coefficient's absolute value, or 1 for a `pattern`: the yardstick for relative errors."""
        parts: tuple[Any, ...] = (self.constant, self.factors, self.weights, self.matrices)
        constant, factors, weights, matrices = (abs(np.sign(part) if pattern else part) for part in parts)
        return replace(self, constant=constant, factors=factors, weights=weights, matrices=matrices)

    def empty_rows(self) -> NDArray[np.bool_]:
        """Those whose diagonal entry has no term."""
        rows, columns = np.divmod(self.cells, max(self.factors.shape[1] - self.split, 1))
        present = self.factors != 0
        used = (present[:, rows] & present[:, self.split + columns]).any(axis=1) | (self.constant.diagonal() != 0)
        return ~(used | self.matrices[self.weights.any(axis=1)].diagonal(axis1=1, axis2=2).any(axis=0))

    def row(self, index: int) -> Array:
        """The coefficients of one row of F."""
        return self.entries(np.full(self.size, index), np.arange(self.size))

    def entries(self, i: Indices, j: Indices) -> Array:
        """The coefficients of these entries of F: a line for each, and a column for each unknown."""
        coefficients = self.matrices[:, i, j].T @ self.weights
        if len(self.cells):
            rows, columns = np.divmod(self.cells, self.factors.shape[1] - self.split)
            left, right = self.factors[:, rows], self.factors[:, self.split + columns]
            places = np.arange(0, coefficients.size, coefficients.shape[1])[:, None] + self.unknowns
            shares = left[i] * right[j] + left[j] * right[i]
            coefficients += np.bincount(places.ravel(), shares.ravel(), coefficients.size).reshape(coefficients.shape)
        return coefficients
