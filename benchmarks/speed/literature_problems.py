"""Seeded data for LMIs from the control literature, by the names of their specs in the library."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np

Data = dict[str, Any]
Rng = np.random.Generator
VERTICES = 4


class Problem(NamedTuple):
    """A maker of data for n states, and the two numbers of states to time."""

    data: Callable[[Rng, int], Data]
    sizes: tuple[int, int]


def dynamics(rng: Rng, n: int, discrete: bool, stable: bool = True) -> Any:
    """A random matrix whose slowest mode decays, or grows, by a tenth in each step or unit of time."""
    A = rng.standard_normal((n, n)) / n**0.5
    poles, rate = np.linalg.eigvals(A), -0.1 if stable else 0.1
    return A * (1 + rate) / abs(poles).max() if discrete else A + (rate - poles.real.max()) * np.eye(n)


def gains(rng: Rng, rows: int, columns: int) -> Any:
    return rng.standard_normal((rows, columns)) / max(rows, columns) ** 0.5


def system(discrete: bool, rng: Rng, n: int) -> Data:
    return {"A": dynamics(rng, n, discrete), "B": gains(rng, n, 2), "C": gains(rng, 2, n), "D": np.zeros((2, 2))}


def passive(discrete: bool, rng: Rng, n: int) -> Data:
    return system(discrete, rng, n) | {"D": 20 * np.eye(2)}


def generalised_plant(discrete: bool, rng: Rng, n: int) -> Data:
    """Regular: z weighs each control, and w holds a noise on each measurement."""
    m = max(1, n // 4)
    zero, unit = np.zeros((m, m)), np.eye(m)
    return {
        "A": dynamics(rng, n, discrete, stable=False),
        "B1": np.hstack([gains(rng, n, m), np.zeros((n, m))]),
        "B": gains(rng, n, m),
        "C1": np.vstack([gains(rng, m, n), np.zeros((m, n))]),
        "C": gains(rng, m, n),
        "D11": np.zeros((2 * m, 2 * m)),
        "D12": np.vstack([zero, unit]),
        "D21": np.hstack([zero, unit]),
    }


def polytope(discrete: bool, stable: bool, rng: Rng, n: int) -> Data:
    A, B = dynamics(rng, n, discrete, stable), gains(rng, n, max(1, n // 2))
    return {key: [M + 0.01 * gains(rng, *M.shape) for _ in range(VERTICES)] for key, M in (("A", A), ("B", B))}


def observed(discrete: bool, rng: Rng, n: int) -> Data:
    p = max(1, n // 4)
    B, D = np.hstack([gains(rng, n, n), np.zeros((n, p))]), np.eye(p, n + p, n)
    return {"A": dynamics(rng, n, discrete, stable=False), "B": B, "C": gains(rng, p, n), "D": D}


def actuated(discrete: bool, rng: Rng, n: int) -> Data:
    return {"A": dynamics(rng, n, discrete, stable=False), "B": gains(rng, n, max(1, n // 2))}


def pole_region(rng: Rng, n: int) -> Data:
    """The disc of radius 2 around -2.5."""
    return actuated(False, rng, n) | {"L": [[-2, 2.5], [2.5, -2]], "M": [[0, 1], [0, 0]]}


def mixed(rng: Rng, n: int) -> Data:
    data = actuated(False, rng, n)
    m = data["B"].shape[1]
    hinf = {"B1": gains(rng, n, n), "C1": gains(rng, 2, n), "D11": np.zeros((2, n)), "D12": np.zeros((2, m))}
    return data | hinf | {"C2": np.eye(n + m, n), "D22": np.eye(n + m, m, -n), "gamma": 5.0}


def limited(rng: Rng, n: int) -> Data:
    data = actuated(True, rng, n)
    return data | {"F": np.eye(n), "most": np.ones(data["B"].shape[1])}


def predictive(rng: Rng, n: int) -> Data:
    data = polytope(True, False, rng, n)
    m = data["B"][0].shape[1]
    return data | {"W": np.eye(n), "R": np.eye(m), "F": np.eye(2, n), "most": np.ones(m), "x": 0.3 * gains(rng, n, 1)}


def recorded(rng: Rng, n: int) -> Data:
    A, B = actuated(True, rng, n).values()
    X, U, noise = (rng.standard_normal((rows, 10 * n)) for rows in (n, B.shape[1], n))
    return {"X": X, "U": U, "Xnext": A @ X + B @ U + 0.01 * noise, "energy": 2e-4 * noise @ noise.T}


def _both_domains(name: str, data: Callable[..., Data], sizes: tuple[int, int], *more: Any) -> dict[str, Problem]:
    domains = {"discrete": True, "continuous": False}
    return {f"{name}_{word}": Problem(partial(data, discrete, *more), sizes) for word, discrete in domains.items()}


PROBLEMS = {
    **_both_domains("lyapunov", system, (4, 40)),
    **_both_domains("passivity", passive, (4, 40)),
    **_both_domains("hinf_norm", system, (4, 40)),
    **_both_domains("h2_norm", system, (4, 40)),
    **_both_domains("hinf_output_feedback", generalised_plant, (4, 20)),
    **_both_domains("h2_output_feedback", generalised_plant, (4, 20)),
    **_both_domains("observer", observed, (4, 24)),
    **_both_domains("polytopic_stability_common", polytope, (4, 30), True),
    **_both_domains("polytopic_stability_dependent", polytope, (4, 16), True),
    **_both_domains("polytopic_feedback_common", polytope, (4, 24), False),
    "polytopic_feedback_dependent_discrete": Problem(partial(polytope, True, False), (4, 16)),
    "pole_region_feedback": Problem(pole_region, (4, 24)),
    "mixed_h2_hinf_feedback": Problem(mixed, (4, 20)),
    "largest_invariant_ellipsoid": Problem(limited, (4, 16)),
    "robust_predictive_control": Problem(predictive, (4, 16)),
    "noisy_state_feedback": Problem(recorded, (4, 20)),
}
