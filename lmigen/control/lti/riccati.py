"""Discrete algebraic Riccati equations (DAREs) of H∞ control, by the structure-preserving doubling algorithm (SDA).

SDA solves X = H + Aᵀ X (I + G X)⁻¹ A, for symmetric G and H, by the iteration

    A ← A (I + G H)⁻¹ A,      G ← G + A (I + G H)⁻¹ G Aᵀ,      H ← H + Aᵀ H (I + G H)⁻¹ A.

After k steps H is the value of the Riccati recursion over a horizon of 2ᵏ samples. If a stabilising solution exists, H
tends to it and A to zero, quadratically. A step costs O(n³), and needs no eigenvalues.

The step has two forms. Where G is indefinite, as in synthesis, it needs an LU factorisation. In the bounded-real
equation G ⪯ 0 and H ≻ 0, so it is done in Cholesky factors, whose existence is also the test that the gain over that
horizon is below 1. `bounded_real_dare` takes minus that G, which is B Bᵀ.

Both forms stop once the entries of A are small, so the caller must scale or balance the states first.
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from lmigen.base.arrays import Array

from .gramians import MAX_DOUBLINGS, NEGLIGIBLE_POWER
from .state_space import StateSpace

_MAX_LU_DOUBLINGS = 32  # enough for a closed-loop pole within 10⁻⁸ of the unit circle
_CONVERGED = 1e-6  # once A is this small, X is off by about the square of it
_SEMIDEFINITE_RTOL = 1e-9  # of X's largest entry: an eigenvalue no more negative than this counts as zero
# The iterates rise if a solution exists. One that is negative by this fraction of its largest entry has passed through
# infinity. One that falls by as much, in more steps than the decay of the terminal cost explains, oscillates.
_DIVERGENCE_RTOL, _MAX_DECREASES = 1e-4, 5


class HinfSolution(NamedTuple):
    """The solution X of the H∞ DARE, with the factors that complete the squares in w and u:

        |z|² - |w|² + x⁺ᵀ X x⁺ = xᵀ X x + |ũ|² - |w̃|²,

        ũ = coupling·(x, w) + u_scaling⁻¹·u,        w = worst_case_gain·x + w_scaling·w̃.

    `u_scaling` and `w_scaling` are the inverse Cholesky factors of the weight on u, and of minus the weight on w that
    is left once u is optimal.
    """

    X: Array
    worst_case_gain: Array
    w_scaling: Array
    coupling: Array
    u_scaling: Array

    @property
    def gain(self) -> Array:
        """The full-information gain: u = gain·(x, w) makes ũ zero."""
        return -self.u_scaling @ self.coupling


def hinf_dare(system: StateSpace, controls: int, regularisation: float) -> HinfSolution | None:
    """Find the stabilising solution X ⪰ 0 of the full-information H∞ DARE at the level 1, or None.

    For x⁺ = A x + B (w, u) and z = C x + D (w, u), with J = diag(I, 0) on (w, u), the equation is

        X = Aᵀ X A + Cᵀ C - (Aᵀ X B + Cᵀ D) (Dᵀ D - J + Bᵀ X B)⁻¹ (Bᵀ X A + Dᵀ C).

    With no w it is the equation of the LQ regulator, and for the transposed system that of the H∞ filter.

    Parameters
    ----------
    system
        (A, B, C, D), with the inputs (w, u) and the output z.
    controls
        The number of inputs in u. They are the last ones.
    regularisation
        This times |x|² + |u|² is added to |z|², so that a singular problem has a solution. X loses about half as many
        digits as 1/regularisation has, and more where a closed-loop pole nears the unit circle.

    Returns
    -------
    None if the iteration diverges or the weight on (w, u) has the wrong inertia. That suggests that no u keeps the gain
    from w to z below 1, but does not prove it.
    """
    A, B, C, D = system
    n, disturbances = system.order, B.shape[1] - controls
    dynamics, outputs, identity = np.hstack([A, B]), np.hstack([C, D]), np.eye(n)
    cost = outputs.T @ outputs
    # SDA inverts the weight on u, which may be as small as the regularisation. Solving for X - shift·I, which is a
    # recursion from that terminal cost, halves the digits so lost.
    shift = float(np.sqrt(regularisation * cost.diagonal()[:n].max(initial=regularisation)))
    cost.flat[:: len(cost) + 1] += np.repeat([regularisation, -1.0, regularisation], [n, disturbances, controls])

    # One step of the recursion removes the cross terms, and gives the A, G and H of SDA.
    first = _complete_squares(cost + shift * (dynamics.T @ dynamics), n, disturbances)
    if first is None or not n:
        return first
    Bu = B[:, disturbances:] @ first.u_scaling
    controlled = dynamics[:, : n + disturbances] - Bu @ first.coupling
    Bw = controlled[:, n:] @ first.w_scaling
    closed_loop = controlled[:, :n] + controlled[:, n:] @ first.worst_case_gain
    shifted = _doubling(closed_loop, Bu @ Bu.T - Bw @ Bw.T, first.X - shift * identity, shift)
    if shifted is None:
        return None

    X = shifted + shift * identity
    tolerance = _SEMIDEFINITE_RTOL * X.diagonal().max() + regularisation
    _, indefinite = lapack.dpotrf(X + tolerance * identity, lower=True)
    if indefinite:
        return None
    return _complete_squares(cost + dynamics.T @ (X @ dynamics), n, disturbances)


@np.errstate(over="ignore", invalid="ignore")
def bounded_real_dare(A: Array, G: Array, H: Array) -> Array | None:
    """Find the lower Cholesky factor of the least solution of X = H + Aᵀ X (I - G X)⁻¹ A, for H ≻ 0 and G ⪰ 0.

    With G = B Bᵀ and H = Cᵀ C, it exists if A is stable and (A, B, C, 0) has an H∞ norm below 1. Otherwise the result
    is None.

    >>> bounded_real_dare(np.array([[0.5]]), np.array([[0.1]]), np.array([[1.0]])).round(3)
    array([[1.188]])
    """
    if not len(A):
        return H
    identity = np.eye(len(A))
    for _ in range(MAX_DOUBLINGS):
        # With H = L Lᵀ and I - Lᵀ G L = M Mᵀ, the inverse (I - G H)⁻¹ is I + G L M⁻ᵀ M⁻¹ Lᵀ.
        L, failed = lapack.dpotrf(H, lower=True)
        if failed or not np.isfinite(L[-1, -1]):
            return None
        LtG = L.T @ G
        M, failed = lapack.dpotrf(identity - LtG @ L, lower=True)
        if failed:
            return None
        if abs(A).max() < NEGLIGIBLE_POWER:
            return L
        M_inverse = lapack.dtrtri(M, lower=True)[0]
        right, left = M_inverse @ (L.T @ A), A @ (M_inverse @ LtG).T
        A, G, H = A @ A + left @ right, G + A @ G @ A.T + left @ left.T, H + right.T @ right
    return None


def _complete_squares(cost: Array, n: int, disturbances: int) -> HinfSolution | None:
    """Minimise a quadratic form in (x, w, u) over u, then maximise it over w. None unless both optima exist."""
    known = n + disturbances  # the length of (x, w), which u may depend on
    u_scaling = _inverse_cholesky(cost[known:, known:])
    if u_scaling is None:
        return None
    coupling = u_scaling.T @ cost[known:, :known]
    schur_complement = cost[:known, :known] - coupling.T @ coupling
    w_scaling = _inverse_cholesky(-schur_complement[n:, n:])
    if w_scaling is None:
        return None
    w_coupling = w_scaling.T @ schur_complement[n:, :n]
    X = schur_complement[:n, :n] + w_coupling.T @ w_coupling
    return HinfSolution(X, w_scaling @ w_coupling, w_scaling, coupling, u_scaling)


def _inverse_cholesky(matrix: Array) -> Array | None:
    """Compute the triangular U with Uᵀ·matrix·U = I, or None unless the matrix is positive definite."""
    if not len(matrix):
        return matrix
    factor, failed = lapack.dpotrf(matrix)
    if failed or not np.isfinite(factor[-1, -1]):
        return None
    return lapack.dtrtri(factor, overwrite_c=True)[0]


@np.errstate(over="ignore", invalid="ignore")
def _doubling(A: Array, G: Array, H: Array, shift: float) -> Array | None:
    """Run SDA for an indefinite G. None if it diverges. The solution plus shift·I is expected to be semidefinite."""
    identity, decreases = np.eye(len(A)), 0
    for _ in range(_MAX_LU_DOUBLINGS):
        factors, pivots, singular = lapack.dgetrf((H @ G + identity).T, overwrite_a=True)  # I + GH, in column order
        if singular:
            return None
        inverse = lapack.dgetri(factors, pivots, lwork=64 * len(A), overwrite_lu=True)[0]
        inverse_A = inverse @ A
        increment = A.T @ (H @ inverse_A)
        H = _symmetric_part(H + increment)
        tolerance = _DIVERGENCE_RTOL * H.diagonal().max() + 2 * shift
        if increment.diagonal().min() < -tolerance:
            decreases += 1
        if decreases > _MAX_DECREASES or not H.diagonal().min() >= -abs(tolerance) - shift:
            return None
        next_A = A @ inverse_A
        if abs(next_A).max() < _CONVERGED:
            return H
        A, G = next_A, _symmetric_part(G + A @ (inverse @ G) @ A.T)
    return None


def _symmetric_part(matrix: Array) -> Array:
    return 0.5 * (matrix + matrix.T)
