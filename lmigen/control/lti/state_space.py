"""The state-space model that every linear system in lmigen is held in."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import matrix_balance

from lmigen.base.arrays import Array

ComplexArray = NDArray[np.complex128]


@dataclass(frozen=True, eq=False)
class StateSpace:
    """The system x(t+1) = A x(t) + B u(t), y(t) = C x(t) + D u(t). It unpacks as `A, B, C, D = system`."""

    A: Array
    B: Array
    C: Array
    D: Array

    def __iter__(self) -> Iterator[Array]:
        return iter((self.A, self.B, self.C, self.D))

    @classmethod
    def static(cls, gain: Array) -> Self:
        """Build the system y = gain·u, which has no states."""
        outputs, inputs = gain.shape
        return cls(np.zeros((0, 0)), np.zeros((0, inputs)), np.zeros((outputs, 0)), gain)

    @classmethod
    def partition(cls, state_rows: Array, output_rows: Array) -> Self:
        """Build the system from [A B] and [C D]."""
        order = len(state_rows)
        return cls(state_rows[:, :order], state_rows[:, order:], output_rows[:, :order], output_rows[:, order:])

    @property
    def order(self) -> int:
        """The number of states."""
        return len(self.A)

    def poles(self) -> ComplexArray:
        """Compute the eigenvalues of A."""
        return np.linalg.eigvals(self.A).astype(complex)

    def transposed(self) -> Self:
        """Return the dual system (Aᵀ, Cᵀ, Bᵀ, Dᵀ)."""
        return type(self)(self.A.T, self.C.T, self.B.T, self.D.T)

    def transformed(self, basis: Array, inverse: Array) -> Self:
        """Apply the similarity transformation x = basis·x̃, given with its inverse."""
        return type(self)(inverse @ self.A @ basis, inverse @ self.B, self.C @ basis, self.D)

    def equilibrated(self) -> Self:
        """Scale the states by powers of two, so that each row of A has about the norm of its column."""
        if not self.order:
            return self
        with np.errstate(all="ignore"):
            A, (scale, _) = matrix_balance(self.A, permute=False, separate=True)
        return type(self)(A, self.B / scale[:, None], self.C * scale, self.D)


def spectral_radius(A: Array) -> float:
    """Compute the largest modulus of an eigenvalue: 0 for an empty matrix, and ∞ if an entry is not finite."""
    if not np.isfinite(A).all():
        return np.inf
    return float(abs(np.linalg.eigvals(A)).max(initial=0))
