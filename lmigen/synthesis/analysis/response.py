"""A system's frequency response."""

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import lapack, matrix_balance, schur

from ...runtime.module import Array

Complex = NDArray[np.complex128]


def frequency_response(A: Array, B: Array, C: Array, D: Array, angles: Array) -> Complex:
    """C (e^{jω} I - A)⁻¹ B + D, as (frequency, output, input). It is NaN on a pole."""
    values = np.tile(D.astype(complex), (len(angles), 1, 1))
    if not (len(A) and D.size):
        return values
    # In a triangular basis each frequency needs no factorisation of its own.
    A, (scale, _) = matrix_balance(A, permute=False, separate=True)
    triangle, basis = schur(-A, output="complex")
    B, C, poles = basis.conj().T @ (B / scale[:, None]), C * scale @ basis, triangle.diagonal().copy()
    for place, point in enumerate(np.exp(1j * angles)):
        np.fill_diagonal(triangle, poles + point)
        state, singular = lapack.ztrtrs(triangle, B)
        values[place] += np.nan if singular else C @ state
    return values
