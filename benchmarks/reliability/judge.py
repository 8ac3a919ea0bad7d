"""Independent answers: python-control's norms, SLICOT's H∞ synthesis and Riccati equations."""

import warnings
from collections.abc import Iterator, Mapping

import control
import numpy as np
import slycot
from scipy.linalg import block_diag, matrix_balance, solve_discrete_are

from lmigen import Controller, PlantSet

Matrices = Mapping[str, np.ndarray]
REGULARISATIONS = (1e-2, 1e-3, 1e-4, 1e-5)


def closed_loop_norm(plant: Matrices, k: Controller, kind: str) -> float:
    """The "hinf" or "h2" norm from w to z; zero for "stabilize"; infinite if the loop is unstable."""
    A, B1, B, C1, D1, E, C, F = (plant[key] for key in ("A", "B1", "B", "C1", "D1", "E", "C", "F"))
    dynamics, (scale, _) = matrix_balance(
        np.block([[A + B @ k.D @ C, B @ k.C], [k.B @ C, k.A]]), permute=False, separate=True
    )
    if not abs(np.linalg.eigvals(dynamics)).max() < 1:
        return np.inf
    if kind == "stabilize":
        return 0.0
    entry, exit_ = (
        np.vstack([B1 + B @ k.D @ F, k.B @ F]) / scale[:, None],
        np.hstack([C1 + E @ k.D @ C, E @ k.C]) * scale,
    )
    loop = control.ss(dynamics, entry, exit_, D1 + E @ k.D @ F, True)
    # Norms from frequency responses, which stay accurate where a high-gain loop defeats Lyapunov solvers.
    if kind == "h2":
        return _h2_by_impulse(loop)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        _, peak = control.linfnorm(loop, 1e-8)
        frequencies = np.r_[np.linspace(0, np.pi, 60), np.nan_to_num(peak, posinf=np.pi)]
        response = loop(np.exp(1j * frequencies), squeeze=False)
    return float(np.linalg.norm(response, 2, axis=(0, 1)).max())


def _h2_by_impulse(loop: control.StateSpace) -> float:
    energy, state = np.sum(loop.D**2), loop.B
    for step in range(20_000):
        energy += np.sum((loop.C @ state) ** 2)
        state = loop.A @ state
        if step % 50 == 49 and abs(state).max() < 1e-9 * abs(loop.B).max():
            break
    return float(np.sqrt(energy))


def edge_plants(plants: PlantSet, rng: np.random.Generator, count: int) -> Iterator[Matrices]:
    """Members of the set whose Δ has only singular values of 1."""
    for _ in range(0 if plants.exact else count):
        left, _, right = np.linalg.svd(rng.standard_normal((plants.G.shape[1], len(plants.Wx))), full_matrices=False)
        move, matrices = plants.G @ left @ right, plants.matrices()
        yield matrices | {a: matrices[a] + move @ matrices[w] for a, w in (("A", "Wx"), ("B1", "Ww"), ("B", "Wu"))}


def around_uncertainty(plants: PlantSet) -> Matrices:
    """The plant whose H∞ optimum is below 1 exactly if one storage function can stabilise the set."""
    size = np.sqrt(np.linalg.norm(plants.Wx, 2) / np.linalg.norm(plants.G, 2))
    r = plants.G.shape[1]
    channels = {"B1": plants.G * size, "C1": plants.Wx / size, "E": plants.Wu / size}
    return plants.matrices() | channels | {"D1": np.zeros((len(plants.Wx), r)), "F": np.zeros((len(plants.C), r))}


def best_known(plant: Matrices, kind: str, near: float) -> float:
    """The least norm that a Riccati controller for a slightly regularised plant attains. `near` sets the scale."""
    best = np.inf
    for weight in REGULARISATIONS:
        regular = _regularised(plant, weight)
        try:
            best = min(
                best, _h2_optimum(regular) if kind == "h2" else _hinf_attained(plant, regular, min(best, 4 * near))
            )
        except (np.linalg.LinAlgError, ValueError):
            continue
    return best


def _regularised(p: Matrices, weight: float) -> Matrices:
    """Add a small cost on each control and a small noise on each measurement."""
    (n, m), outputs = p["B"].shape, len(p["C"])
    cost = weight * np.diag(np.linalg.norm(p["B"], axis=0)) * np.linalg.norm(p["C1"], 2)
    noise = weight * np.diag(np.linalg.norm(p["C"], axis=1)) * np.linalg.norm(p["B1"], 2)
    return {
        **p,
        "B1": np.hstack([p["B1"], np.zeros((n, outputs))]),
        "C1": np.vstack([p["C1"], np.zeros((m, n))]),
        "D1": block_diag(p["D1"], np.zeros((m, outputs))),
        "E": np.vstack([p["E"], cost]),
        "F": np.hstack([p["F"], noise]),
    }


def _h2_optimum(p: Matrices) -> float:
    """The full-information cost, and the cost of estimating the full-information control."""
    A, B1, B, C1, D1, E, C, F = (p[key] for key in ("A", "B1", "B", "C1", "D1", "E", "C", "F"))
    P = solve_discrete_are(A, B, C1.T @ C1, E.T @ E, s=C1.T @ E)
    prior = block_diag(solve_discrete_are(A.T, C.T, B1 @ B1.T, F @ F.T, s=B1 @ F.T), np.eye(B1.shape[1]))
    R, seen = E.T @ E + B.T @ P @ B, np.hstack([C, F])
    gain = np.linalg.solve(R, B.T @ P @ np.hstack([A, B1]) + E.T @ np.hstack([C1, D1]))
    posterior = prior - prior @ seen.T @ np.linalg.solve(seen @ prior @ seen.T, seen @ prior)
    on_w = gain[:, len(A) :]
    square = np.trace(D1.T @ D1 + B1.T @ P @ B1 - on_w.T @ R @ on_w) + np.trace(R @ gain @ posterior @ gain.T)
    return float(np.sqrt(square)) if square > 0 else np.inf


def _hinf_attained(plant: Matrices, p: Matrices, high: float) -> float:
    B, C = np.hstack([p["B1"], p["B"]]), np.vstack([p["C1"], p["C"]])
    D = np.block([[p["D1"], p["E"]], [p["F"], np.zeros((len(p["C"]), p["B"].shape[1]))]])
    low, best = high / 16, np.inf
    for _ in range(12):
        level = np.sqrt(low * high)
        try:
            _, *matrices, _, _, _ = slycot.sb10dd(
                len(B), B.shape[1], len(C), p["B"].shape[1], len(p["C"]), level, p["A"], B, C, D
            )
            attained = closed_loop_norm(plant, Controller(*matrices), "hinf")
        except (slycot.exceptions.SlycotError, ValueError):
            attained = np.inf
        best = min(best, attained)
        low, high = (low, level) if attained <= level * 1.001 else (level, high)
    return best
