"""One LMI as an affine map of the vector x of unknowns, in floating point and in factored form.

    F(x) = F₀ + He(L B(x) R') + Σₖ (W x)ₖ Mₖ,    with    He(X) = X + X'.

The products He(Lⱼ Vⱼ Rⱼ') are stacked: L = [L₁ L₂ …], R = [R₁ R₂ …], and B(x) is block diagonal with the variables Vⱼ
as its blocks. The sum holds the multiples. So the map and its adjoint F*(Z)ᵢ = ⟨∂F/∂xᵢ, Z⟩ each take two matrix
products, however many terms there are, and the coefficient matrices ∂F/∂xᵢ are never formed.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from lmigen.base.arrays import Array
from lmigen.base.budget import checkpoint

from .gathering import gathered
from .layout import Indices, Layout
from .module import Constraint

MIN_SPARSE_SIZE = 60  # from this many rows on it pays to skip the rows that a multiple leaves empty


@dataclass(frozen=True, eq=False)
class Lmi:
    """The constraint F(x) ⪰ 0, or F(x) ≻ 0 if it is `strict`."""

    name: str
    strict: bool
    constant: Array  # F₀
    factors: Array  # [L R]
    split: int  # the number of columns of L
    cells: Indices  # the flat positions in B that hold an unknown,
    unknowns: Indices  # and which one each holds
    columns: dict[str, tuple[Indices, Indices]]  # by variable: each product's columns of `factors`, left and right
    weights: Array  # W
    matrices: Array  # the stack of the Mₖ
    rows: Indices | None = None  # those of the constraint that `restricted` has kept

    @classmethod
    def of(cls, constraint: Constraint, layout: Layout) -> "Lmi":
        """Stack a constraint's terms."""
        checkpoint()
        constraint = gathered(constraint, layout)
        size, products = len(constraint.constant), constraint.products
        split, width = sum(p.left.shape[1] for p in products), sum(p.right.shape[1] for p in products)
        cells, unknowns = [np.zeros(0, np.intp)], [np.zeros(0, np.intp)]
        pairs: dict[str, list[tuple[Indices, Indices]]] = {}
        top = side = 0
        for variable, left, right in products:
            slot = layout.slots[variable]
            lefts, rights = top + np.arange(left.shape[1]), split + side + np.arange(right.shape[1])
            sides = [(lefts, rights), (rights, lefts)]  # of U, and of U' where the variable is U + U'
            for (rows, columns), (first, second) in zip(slot.images, sides, strict=False):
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
        """Return F(x)."""
        return self.constant + self.linear(x)

    def linear(self, x: Array) -> Array:
        """Return the linear part, F(x) - F(0)."""
        checkpoint()
        left, right = self.factors[:, : self.split], self.factors[:, self.split :]
        blocks = np.bincount(self.cells, x[self.unknowns], self.split * right.shape[1])
        half = left @ blocks.reshape(self.split, right.shape[1]) @ right.T
        total = half + half.T
        if len(self.weights):
            total += ((self.weights @ x) @ self.matrices.reshape(len(self.weights), -1)).reshape(total.shape)
        return total

    def adjoint(self, dual: Array) -> Array:
        """Return F*(dual), the gradient of ⟨dual, F(x)⟩, for a symmetric dual matrix."""
        checkpoint()
        gradient = self.adjoint_of_products(dual)
        if len(self.weights):
            gradient += (self.matrices.reshape(len(self.weights), -1) @ dual.ravel()) @ self.weights
        return gradient

    def adjoint_of_products(self, dual: Array) -> Array:
        """Return the part of `adjoint` that comes from the products."""
        blocks = self.factors[:, : self.split].T @ dual @ self.factors[:, self.split :]
        return np.bincount(self.unknowns, 2 * blocks.take(self.cells), self.weights.shape[1]).astype(float, copy=False)

    def congruent(self, basis: Array) -> "Lmi":
        """Return the LMI basis' F(x) basis."""
        return replace(self.scaled(basis), constant=basis.T @ self.constant @ basis)

    def scaled(self, basis: Array) -> "Lmi":
        """Apply the congruence to the linear part alone, and leave the constant as it is."""
        if self.size < MIN_SPARSE_SIZE:
            matrices = basis.T @ self.matrices @ basis
        else:
            matrices = np.empty((len(self.matrices), basis.shape[1], basis.shape[1]))
            for matrix, out in zip(self.matrices, matrices, strict=True):
                checkpoint()
                used = matrix.any(axis=0)
                np.matmul(basis[used].T, matrix[used][:, used] @ basis[used], out=out)
        fixed = self.split, self.cells, self.unknowns, self.columns, self.weights
        return Lmi(self.name, self.strict, self.constant, basis.T @ self.factors, *fixed, matrices)

    def restricted(self, kept: NDArray[np.bool_]) -> "Lmi":
        """Return the principal submatrix on the kept rows."""
        constant, matrices = self.constant[kept][:, kept], self.matrices[:, kept][:, :, kept]
        rows = np.flatnonzero(kept) if self.rows is None else self.rows[kept]
        return replace(
            self, constant=constant, factors=self.factors[kept], matrices=np.ascontiguousarray(matrices), rows=rows
        )

    def doubled(self) -> "Lmi":
        """Return the dilation [0, F; F, 0]. Its congruence by diag(S, T) holds S'F T off the diagonal."""
        swap, split, width = np.array([[0.0, 1.0], [1.0, 0.0]]), self.split, self.factors.shape[1] - self.split
        rows, columns = np.divmod(self.cells, max(width, 1))
        cells = rows * 2 * width + columns

        def twice(indices: Indices) -> Indices:
            """Return the positions of both copies of these columns in the new factors [L₁ L₂ R₁ R₂]."""
            in_right = indices >= split
            first = np.where(in_right, indices + split, indices)
            return np.vstack([first, first + np.where(in_right, width, split)])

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
        """Return the map with the absolute value of each coefficient, which is the scale of componentwise errors.

        With `pattern`, each coefficient that is not zero becomes 1.
        """
        parts: tuple[Any, ...] = (self.constant, self.factors, self.weights, self.matrices)
        constant, factors, weights, matrices = (abs(np.sign(part) if pattern else part) for part in parts)
        return replace(self, constant=constant, factors=factors, weights=weights, matrices=matrices)

    def empty_rows(self) -> NDArray[np.bool_]:
        """Return a mask of the rows whose diagonal entry has no term."""
        rows, columns = np.divmod(self.cells, max(self.factors.shape[1] - self.split, 1))
        present = self.factors != 0
        has_product = (present[:, rows] & present[:, self.split + columns]).any(axis=1)
        has_multiple = self.matrices[self.weights.any(axis=1)].diagonal(axis1=1, axis2=2).any(axis=0)
        return ~(has_product | has_multiple | (self.constant.diagonal() != 0))

    def row(self, index: int) -> Array:
        """Return the coefficients of one row of F, in the form of `entries`."""
        return self.entries(np.full(self.size, index), np.arange(self.size))

    def entries(self, i: Indices, j: Indices) -> Array:
        """Return the coefficients of the entries F[i, j], with a row for each entry and a column for each unknown."""
        checkpoint()
        coefficients = self.matrices[:, i, j].T @ self.weights
        if len(self.cells):
            rows, columns = np.divmod(self.cells, self.factors.shape[1] - self.split)
            left, right = self.factors[:, rows], self.factors[:, self.split + columns]
            positions = np.arange(0, coefficients.size, coefficients.shape[1])[:, None] + self.unknowns
            terms = left[i] * right[j] + left[j] * right[i]
            coefficients += np.bincount(positions.ravel(), terms.ravel(), coefficients.size).reshape(coefficients.shape)
        return coefficients
