"""Brings the terms of one LMI in a symmetric variable P to the single product He(L P R') of the KYP form.

The terms Σⱼ He(Lⱼ P Rⱼ') are a quadratic form Σ Φₐᵦ Uₐ P Uᵦ' in a basis Uₐ of the span of their factors. They are one
product if Φ has rank two and is indefinite. In discrete time, for instance,

    E P E' - A P A' = He((E + A) P (E - A)') / 2.

A block row that holds nothing but P X' and c P on the diagonal, with c > 0, is first removed by a Schur complement:

    [F, X P; P X', c P] ≻ 0    if and only if    P ≻ 0    and    F - X P X'/c ≻ 0.
"""

from collections.abc import Sequence
from itertools import combinations, combinations_with_replacement
from typing import NamedTuple

import numpy as np
import scipy.linalg
from numpy.typing import NDArray

from lmigen.base.arrays import Array
from lmigen.lmi.sdp.problem.module import Constraint, Multiple, Product

RANK_RTOL = 1e-12  # factors, or rows of Φ, that are independent only to this relative accuracy count as dependent
MAX_FUNCTIONAL_ROWS = 6  # each of their entries costs a few matrix products in each iteration


class SingleProduct(NamedTuple):
    """An LMI whose first product is its only one in P. It is lift' F lift for the LMI F that was given."""

    constraint: Constraint
    lift: Array


def as_single_product(constraint: Constraint, variable: str) -> SingleProduct | None:
    """Return the LMI, or a Schur complement of it, with one product in the variable. Return None if there is none."""
    lift = np.eye(len(constraint.constant))
    while True:
        own, others = _split(constraint, variable)
        if len(constraint.constant) < own[0].left.shape[1]:
            return None
        product = _merged(own)
        if product is not None:
            return SingleProduct(constraint._replace(products=[product, *others]), lift)
        complement = _schur_complement(constraint, variable)
        if complement is None:
            return None
        constraint, lift = complement[0], lift @ complement[1]


def is_bound(constraint: Constraint, variable: str) -> bool:
    """Test whether an LMI only bounds the variable by a constant, as P ≻ 0 and P ⪯ I do."""
    own, others = _split(constraint, variable)
    if others or constraint.multiples or own[0].left.shape[0] != own[0].left.shape[1]:
        return False
    return len(_quadratic_form(own)[0]) <= 1


def as_functionals(constraint: Constraint, variable: str) -> Constraint | None:
    """Return an LMI that has the variable in a few rows only, as C P C' is, with a functional for each entry."""
    own, others = _split(constraint, variable)
    rows = np.flatnonzero(np.any([factor.any(axis=1) for p in own for factor in (p.left, p.right)], axis=0))
    if len(rows) > MAX_FUNCTIONAL_ROWS or len(rows) >= own[0].left.shape[1]:
        return None
    multiples = list(constraint.multiples)
    for i, j in combinations_with_replacement(rows, 2):
        weight = np.sum([np.outer(p.left[i], p.right[j]) + np.outer(p.left[j], p.right[i]) for p in own], axis=0)
        matrix = np.zeros_like(constraint.constant)
        matrix[i, j] = matrix[j, i] = 1.0
        multiples.append(Multiple(variable, weight, matrix))
    return constraint._replace(products=others, multiples=multiples)


def _split(constraint: Constraint, variable: str) -> tuple[list[Product], list[Product]]:
    """Return the products in the variable, and the others."""
    products = constraint.products
    return [p for p in products if p.variable == variable], [p for p in products if p.variable != variable]


def _quadratic_form(products: Sequence[Product]) -> tuple[list[Array], Array, Array]:
    """Return a basis U among the factors, the matrix Φ, and the size of the terms in each entry of Φ."""
    factors = [*(p.left for p in products), *(p.right for p in products)]
    vectors = np.stack([factor.ravel() for factor in factors], axis=1)
    vectors = vectors[vectors.any(axis=1)]
    if not vectors.size:
        return [], np.zeros((0, 0)), np.zeros((0, 0))
    vectors = vectors / abs(vectors).max(axis=1, keepdims=True)  # so that the units of the states do not matter
    norms = np.where(vectors.any(axis=0), abs(vectors).max(axis=0), 1.0)
    triangle, order = scipy.linalg.qr(vectors / norms, mode="raw", pivoting=True)[1:]
    rank = int(np.sum(abs(triangle.diagonal()) > RANK_RTOL * abs(triangle[0, 0])))
    coordinates = np.zeros((rank, len(factors)))
    coordinates[:, order] = scipy.linalg.solve_triangular(triangle[:rank, :rank], triangle[:rank])
    coordinates[abs(coordinates) < RANK_RTOL] = 0.0
    left, right = np.split(coordinates * norms / norms[order[:rank], None], 2, axis=1)
    form, terms = left @ right.T, abs(left) @ abs(right).T
    return [factors[k] for k in order[:rank]], form + form.T, terms + terms.T


def _merged(products: Sequence[Product]) -> Product | None:
    """Return one product that equals the sum of these, if Φ has rank two and is indefinite."""
    basis, form, terms = _quadratic_form(products)
    if len(basis) < 2:
        return None
    if len(products) == 1:
        return products[0]

    def relative_determinant(pair: tuple[int, int]) -> float:
        i, j = pair
        size = terms[i, i] * terms[j, j] + terms[i, j] ** 2
        return float((form[i, i] * form[j, j] - form[i, j] ** 2) / size) if size else 0.0

    pair = min(combinations(range(len(basis)), 2), key=relative_determinant)
    if not relative_determinant(pair) < -RANK_RTOL:
        return None
    pivot = form[np.ix_(pair, pair)]
    weights = np.linalg.solve(pivot, form[list(pair)])
    allowed = RANK_RTOL * (terms + abs(weights).T @ abs(pivot) @ abs(weights))
    if (abs(form - weights.T @ pivot @ weights) > allowed).any():
        return None
    u, v = np.tensordot(weights, np.array(basis), 1)
    (a, b), (_, c) = pivot
    root = -(b + np.copysign(np.sqrt(b * b - a * c), b))  # a u² + 2b uv + c v² = (a u - root v)(u - c v/root)
    return Product(products[0].variable, (a * u - root * v) / 2, u - c / root * v)


def _schur_complement(constraint: Constraint, variable: str) -> tuple[Constraint, Array] | None:
    """Remove a block row [P X', c P]. Return the rest, and the congruence that gives it, or None if there is none."""
    own, others = _split(constraint, variable)
    size, states = own[0].left.shape
    if size < 2 * states:
        return None
    occupied = np.asarray(constraint.constant.any(axis=1))
    for matrix in [*(m.matrix for m in constraint.multiples), *(f for p in others for f in (p.left, p.right))]:
        occupied |= matrix.any(axis=1)
    for start in range(size - states, -1, -1):
        block = slice(start, start + states)
        if occupied[block].any() or not all(_is_scalar(f[block]) for p in own for f in (p.left, p.right)):
            continue
        pivot = 2 * sum(p.left[start, 0] * p.right[start, 0] for p in own)
        if pivot > 0:
            kept = np.ones(size, bool)
            kept[block] = False
            column = np.sum([p.left[start, 0] * p.right + p.right[start, 0] * p.left for p in own], axis=0)[kept]
            lift = np.eye(size)[:, kept]
            lift[block] = -column.T / pivot
            rest = _restricted(constraint, kept)
            return rest._replace(products=[*rest.products, Product(variable, column, -column / (2 * pivot))]), lift
    return None


def _is_scalar(matrix: Array) -> bool:
    """Test whether a square matrix is a multiple of the identity."""
    diagonal = matrix.diagonal()
    return bool((diagonal == diagonal[0]).all()) and np.count_nonzero(matrix) == np.count_nonzero(diagonal)


def _restricted(constraint: Constraint, kept: NDArray[np.bool_]) -> Constraint:
    """Return the principal submatrix on the kept rows."""
    square = np.ix_(kept, kept)
    return constraint._replace(
        constant=constraint.constant[square],
        products=[Product(p.variable, p.left[kept], p.right[kept]) for p in constraint.products],
        multiples=[Multiple(m.variable, m.weight, m.matrix[square]) for m in constraint.multiples],
    )
