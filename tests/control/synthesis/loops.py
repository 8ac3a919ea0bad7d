"""Closed loops and their norms, by means that share no code with the certificate."""

import numpy as np
from scipy.linalg import solve_discrete_lyapunov

CIRCLE = np.exp(1j * np.r_[np.linspace(0, np.pi, 500), np.geomspace(1e-4, 0.5, 300)])


def closed(p, k):
    """A, B, C and D from w to z, for a mapping of the plant's matrices. Fails if the loop is unstable."""
    A = np.block([[p["A"] + p["B"] @ k.D @ p["C"], p["B"] @ k.C], [k.B @ p["C"], k.A]])
    assert abs(np.linalg.eigvals(A)).max() < 1
    B = np.vstack([p["B1"] + p["B"] @ k.D @ p["F"], k.B @ p["F"]])
    return A, B, np.hstack([p["C1"] + p["E"] @ k.D @ p["C"], p["E"] @ k.C]), p["D1"] + p["E"] @ k.D @ p["F"]


def response(p, k):
    A, B, C, D = closed(p, k)
    return C @ np.linalg.solve(CIRCLE[:, None, None] * np.eye(len(A)) - A, B[None]) + D


def norm(p, k, goal):
    if goal == "hinf":
        return np.linalg.norm(response(p, k), 2, axis=(1, 2)).max()
    A, B, C, D = closed(p, k)
    return np.sqrt(np.trace(C @ solve_discrete_lyapunov(A, B @ B.T) @ C.T + D @ D.T))


def members(plants, count, seed=0):
    """Plants on the edge of the set."""
    rng, p = np.random.default_rng(seed), plants.matrices()
    for _ in range(count):
        left, _, right = np.linalg.svd(rng.standard_normal((plants.G.shape[1], len(plants.Wx))), full_matrices=False)
        yield p | {a: p[a] + plants.G @ left @ right @ p[w] for a, w in (("A", "Wx"), ("B1", "Ww"), ("B", "Wu"))}
