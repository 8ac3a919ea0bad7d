"""The modal form of a KYP term K(P) = He(L P R'), and a basis of the null space of its adjoint.

L and R have n columns and n + m rows. A congruence T with L'T = [V, 0] and R'T = [V A, V B] gives

    T'K(P)T = [A'P̂ + P̂A, P̂B; B'P̂, 0],    P̂ = V'P V,

and V is chosen so that A is the real form of diag(λ). A dual matrix T Z T' has K*(T Z T') = 0 if

    A Z₁₁ + Z₁₁A' + B Z₂₁ + Z₁₂B' = 0.

So Z₁₂ and Z₂₂ are free, and their nm + m(m + 1)/2 entries are the coordinates y of the null space. In complex modal
coordinates, entry (i, k) of Z₁₂ belongs to the matrix He(eᵢ gᵢₖ') of rank two, with gᵢₖ = (-bₖ ⊘ (λ + λᵢ), eₖ). The
Gram matrix of these, under any congruence, is then made of Hadamard products and costs O(n³m²).

Where two eigenvalues sum to zero or V is ill-conditioned, so is the basis. T is unique only up to a state feedback,
which turns A into A + B K, so several gains K are tried. They are taken in coordinates that are orthonormal under the
solver's scaling, in which A is close to normal near the central path. No feedback moves an uncontrollable
Jordan block. A small random perturbation of A splits it, and iterative refinement removes the error that this makes.
"""

import logging
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy.linalg
from numpy.typing import NDArray
from scipy.linalg import lapack

from lmigen.base.arrays import Array
from lmigen.base.budget import Budget
from lmigen.lmi.arithmetic.balls import EPS, SAFE_MIN

logger = logging.getLogger(__name__)

Complex = NDArray[np.complex128]

GOOD_CONDITION = 1e7  # of the basis's Gram matrix: no further feedback is tried below this
RANDOM_GAINS = (1.0, 0.1, 10.0, 1.0)  # the norms of the rows of K, in those coordinates
PERTURBATIONS = (1e-8, 1e-6, 1e-4)  # relative to A
HALF_ROOT = 0.5**0.5


@dataclass(frozen=True, eq=False)
class ModalForm:
    """The congruence T, the inverse of V, the matrix B, and the eigenvalues λ.

    The real eigenvalues come first, then one of each of the complex `pairs`, and then their conjugates. The real
    coordinates have the pairs' real and imaginary parts in those places.
    """

    congruence: Array
    inverse_modes: Array
    B: Array
    eigenvalues: Complex
    pairs: int

    def solve_primal(self, matrix: Array) -> Array:
        """Return the X with A'X + X A = matrix."""
        return self._to_real(self._to_complex(matrix) * self._cauchy)

    def solve_dual(self, matrix: Array) -> Array:
        """Return the X with A X + X A' = matrix."""
        return self._to_real(self._to_complex(matrix) * self._cauchy.conj())

    def null_matrix(self, y: Array) -> Array:
        """Return the Z in the null space that has the coordinates y."""
        n, m = self.B.shape
        half = np.zeros((n + m, n + m))
        half[n:, :n] = y[: n * m].reshape(m, n)
        half[n:, n:][np.triu_indices(m)] = y[n * m :]
        coupling = self.B @ half[n:, :n]
        Z = half + half.T
        Z[:n, :n] = -self.solve_dual(coupling + coupling.T)
        return Z

    def null_products(self, S: Array) -> Array:
        """Return the inner product of a symmetric matrix with each matrix of the basis."""
        n, m = self.B.shape
        coupling = S[n:, :n] - self.B.T @ self.solve_primal(S[:n, :n])
        return 2 * np.concatenate([coupling.ravel(), S[n:, n:][np.triu_indices(m)]])

    def gram(self, U: Array) -> Array:
        """Return the upper triangle of the Gram matrix of the basis, after the congruence Z ↦ U Z U'."""
        n, m = self.B.shape
        first, second = np.triu_indices(m)
        E, inputs = U[:, :n], U[:, n:]
        G = [E @ vectors + np.outer(inputs[:, k], self._real_ones) for k, vectors in enumerate(self._state_vectors)]
        ee, eg = self._to_complex(E.T @ E), [self._to_complex(E.T @ each) for each in G]
        et, tt = self._rows_to_complex(E.T @ inputs), inputs.T @ inputs
        gram = np.zeros((n * m + len(first),) * 2, order="F")
        for k in range(m):
            rows = slice(k * n, (k + 1) * n)
            for j in range(k, m):
                block = ee * self._to_complex(G[k].T @ G[j]) + eg[j] * eg[k].T
                gram[rows, j * n : (j + 1) * n] = self._to_real(block)
            gt = self._rows_to_complex(G[k].T @ inputs)
            gram[rows, n * m :] = self._rows_to_real(et[:, first] * gt[:, second] + et[:, second] * gt[:, first]).real
        gram[n * m :, n * m :] = (
            tt[first][:, first] * tt[second][:, second] + tt[first][:, second] * tt[second][:, first]
        )
        gram *= 2
        return gram

    @cached_property
    def _cauchy(self) -> Complex:
        return 1 / (self.eigenvalues[:, None] + self.eigenvalues)

    @cached_property
    def _state_vectors(self) -> list[Array]:
        """For each input k, the real form of the matrix whose columns are the first n entries of the gᵢₖ."""
        cauchy = 1 / (self.eigenvalues.conj()[:, None] + self.eigenvalues)
        return [self._to_real(-b[:, None] * cauchy) for b in self._rows_to_complex(self.B).T]

    @cached_property
    def _real_ones(self) -> Array:
        return self._rows_to_real(np.ones(len(self.eigenvalues), complex)).real

    @property
    def _halves(self) -> tuple[slice, slice]:
        n = len(self.eigenvalues)
        return slice(n - 2 * self.pairs, n - self.pairs), slice(n - self.pairs, n)

    def _rows_to_complex(self, matrix: Array | Complex) -> Complex:
        """Replace the rows a and b of each pair by (a ± ib)/√2."""
        (first, second), result = self._halves, matrix.astype(complex)
        a, b = HALF_ROOT * matrix[first], 1j * HALF_ROOT * matrix[second]
        np.add(a, b, out=result[first])
        np.subtract(a, b, out=result[second])
        return result

    def _rows_to_real(self, matrix: Complex) -> Complex:
        """Undo `_rows_to_complex`."""
        (first, second), result = self._halves, matrix.copy(order="K")
        np.multiply(matrix[first] + matrix[second], HALF_ROOT, out=result[first])
        np.multiply(matrix[first] - matrix[second], -1j * HALF_ROOT, out=result[second])
        return result

    def _to_complex(self, matrix: Array) -> Complex:
        return self._rows_to_complex(self._rows_to_complex(matrix).T).T

    def _to_real(self, matrix: Complex) -> Array:
        return np.ascontiguousarray(self._rows_to_real(self._rows_to_real(matrix).T).T.real)


def modal_form(left: Array, right: Array, scaling: Array, budget: Budget) -> ModalForm:
    """Return the modal form whose basis is best conditioned under the congruence `scaling`, among a few gains K.

    Raises LinAlgError if no gain gives a basis.
    """
    pencil = _Pencil(left, right, scaling)
    best, least = None, np.inf
    for name, gain, perturbation in _candidates(pencil.B):
        if perturbation / EPS > least:
            break
        try:
            form, condition = pencil.diagonalised(gain, perturbation)
        except np.linalg.LinAlgError as error:
            logger.debug("no modal form with %s: %s", name, error)
            continue
        logger.debug("with %s the dual basis has the condition number %.0e", name, condition)
        loss = condition + perturbation / EPS  # the relative error of a Newton direction, in rounding units
        if loss < least:
            best, least = form, loss
        if least < GOOD_CONDITION or budget.expired:
            break
    if best is None:
        raise np.linalg.LinAlgError("no feedback makes the state matrix diagonalisable with λᵢ + λⱼ ≠ 0")
    return best


class _Pencil:
    """The matrices A and B of a KYP term, in coordinates that are orthonormal under a congruence."""

    def __init__(self, left: Array, right: Array, scaling: Array) -> None:
        left, right = scaling.T @ left, scaling.T @ right
        if _column_condition(right) < _column_condition(left):
            left, right = right, left
        n = left.shape[1]
        Q, triangle = np.linalg.qr(left, mode="complete")
        self._scaling, self._Q = scaling, Q
        self._whitening = scipy.linalg.solve_triangular(triangle[:n], np.eye(n), check_finite=False).T
        self.A, self.B = np.split(self._whitening @ right.T @ Q, [n], axis=1)

    def diagonalised(self, gain: Array, perturbation: float) -> tuple[ModalForm, float]:
        """Return the modal form of A + B K with a relative perturbation, and its basis's condition number."""
        A = self.A + self.B @ gain
        if perturbation:
            A += perturbation * np.linalg.norm(A) / len(A) * np.random.default_rng(0).normal(size=A.shape)
        eigenvalues, vectors = np.linalg.eig(A)
        if not (eigenvalues[:, None] + eigenvalues).all():
            raise np.linalg.LinAlgError("two eigenvalues sum to zero")
        is_real, is_upper = eigenvalues.imag == 0, eigenvalues.imag > 0
        upper = vectors[:, is_upper] / HALF_ROOT
        modes = np.hstack([vectors[:, is_real].real, upper.real, upper.imag])
        inverse, (m, n) = np.linalg.inv(modes), gain.shape
        U = self._Q @ np.block([[modes, np.zeros((n, m))], [gain @ modes, np.eye(m)]])
        ordered = np.concatenate([eigenvalues[is_real], eigenvalues[is_upper], eigenvalues[is_upper].conj()]) + 0j
        form = ModalForm(self._scaling @ U, inverse @ self._whitening, inverse @ self.B, ordered, int(is_upper.sum()))
        modes_condition = np.linalg.norm(inverse, axis=1).max() ** 2
        return form, max(DampedCholesky(form.gram(U)).condition(), float(modes_condition))


def _column_condition(matrix: Array) -> float:
    """Estimate the condition number of a tall matrix whose columns are scaled to unit length."""
    norms = np.linalg.norm(matrix, axis=0)
    if not norms.all():
        return np.inf
    reciprocal = lapack.dtrcon(np.linalg.qr(matrix / norms, mode="r"))[0]
    return 1 / reciprocal if reciprocal > 0 else np.inf


def _candidates(B: Array) -> Iterator[tuple[str, Array, float]]:
    """Yield the name, the gain K and the perturbation of each modal form to try."""
    gain = np.zeros(B.T.shape)
    yield "no feedback", gain, 0.0
    if B.any():
        yield "collocated feedback", -B.T / np.linalg.norm(B, 2), 0.0
        random = np.random.default_rng(0)
        for size in RANDOM_GAINS:
            gain = size * random.normal(size=B.T.shape) / np.sqrt(len(B))
            yield f"random feedback of size {size:g}", gain, 0.0
    for perturbation in PERTURBATIONS:
        yield f"a perturbation of {perturbation:g}", gain, perturbation


class DampedCholesky:
    """The factor C of a Gram matrix H ≈ C'C, whose diagonal is raised by as little as rounding needs."""

    DAMPINGS = (1e-15, 1e-13, 1e-11)

    def __init__(self, upper: Array) -> None:
        self._scales = upper.diagonal() ** -0.5
        if not np.isfinite(self._scales).all():
            raise np.linalg.LinAlgError("the Gram matrix is not finite")
        for damping in self.DAMPINGS:
            scaled = upper * self._scales
            scaled *= self._scales[:, None]
            np.fill_diagonal(scaled, 1 + damping)
            self.triangle, failed = lapack.dpotrf(scaled, overwrite_a=True, clean=False)
            if not failed:
                return
        raise np.linalg.LinAlgError("the Gram matrix is not positive definite")

    def condition(self) -> float:
        """Estimate the condition number of H, scaled to a unit diagonal."""
        if not self.triangle.size:
            return 1.0
        return 1 / max(float(lapack.dpocon(self.triangle, 1.0)[0]), SAFE_MIN)

    def forward(self, rhs: Array) -> Array:
        """Return C⁻ᵀ rhs."""
        return scipy.linalg.solve_triangular(self.triangle, (rhs.T * self._scales).T, trans="T", check_finite=False)

    def backward(self, rhs: Array) -> Array:
        """Return C⁻¹ rhs, for a vector."""
        return self._scales * scipy.linalg.solve_triangular(self.triangle, rhs, check_finite=False)
