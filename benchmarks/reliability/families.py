"""Random plants of the kinds that are hard for LMI solvers, and plants from COMPleib."""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np
from scipy.linalg import block_diag, expm

Random = np.random.Generator


class Plant(NamedTuple):
    """x⁺ = A x + B (u, w) and y = C x + D (u, w), where u has `controls` entries."""

    A: np.ndarray
    B: np.ndarray
    C: np.ndarray
    D: np.ndarray
    controls: int


def _modal(rng: Random, radii: tuple[float, float], angles: tuple[float, float], *, short: bool = False) -> Plant:
    """Pairs of poles in a sector. With `short`, the order is no multiple of the number of outputs."""
    p, m, mw = 2 if short else int(rng.integers(1, 3)), int(rng.integers(1, 3)), int(rng.integers(1, 3))
    modes = []
    for _ in range(rng.integers(1, 4 if p == 2 else 3)):
        radius, angle = rng.uniform(*radii), rng.uniform(*angles)
        modes.append(radius * np.array([[np.cos(angle), np.sin(angle)], [-np.sin(angle), np.cos(angle)]]))
    A = block_diag(*modes, *([[rng.uniform(-0.9, 0.9)]] if short else []))
    return Plant(A, rng.standard_normal((len(A), m + mw)), rng.standard_normal((p, len(A))), np.zeros((p, m + mw)), m)


def _non_minimum_phase(rng: Random) -> Plant:
    """One control and one output, with a zero outside the unit circle."""
    order = int(rng.integers(2, 5))
    denominator = np.poly(rng.uniform(-0.6, 0.95, order))
    zeros = [rng.choice([-1, 1]) * rng.uniform(1.05, 3), *rng.uniform(-0.8, 0.8, order - 2)]
    A = np.column_stack([-denominator[1:], np.eye(order, order - 1)])
    return Plant(
        A, np.column_stack([np.poly(zeros), rng.standard_normal(order)]), np.eye(1, order), np.zeros((1, 2)), 1
    )


def _fast(rng: Random) -> Plant:
    """Poles that turn by a hundredth to a tenth of a radian in a sample."""
    plant = _modal(rng, (0.98, 0.9999), (0.01, 0.1))
    return plant._replace(B=0.03 * plant.B)


FAMILIES: dict[str, Callable[[Random], Plant]] = {
    "unstable": lambda rng: _modal(rng, (0.9, 1.4), (0.1, 3.0)),
    "lightly damped": lambda rng: _modal(rng, (0.99, 0.9999), (0.1, 3.0)),
    "non-minimum-phase": _non_minimum_phase,
    "n < p·l": lambda rng: _modal(rng, (0.3, 1.05), (0.1, 3.0), short=True),
    "fast sampling": _fast,
    "mixed units": lambda rng: _modal(rng, (0.3, 1.1), (0.1, 3.0)),
}


def sampled(entry: Mapping[str, Any], rng: Random) -> Plant:
    """A COMPleib plant under a zero-order hold, with at most two of the disturbances that reach its state."""
    A, B1, B, C, D21 = (np.array(entry[key], float) for key in ("A", "B1", "B", "C", "D21"))
    chosen = rng.permutation(np.flatnonzero(B1.any(axis=0)))[:2]
    inputs, rates = np.hstack([B, B1[:, chosen]]), abs(np.linalg.eigvals(A))
    moving = rates[rates > 1e-6 * rates.max(initial=0)]
    typical = np.exp(np.log(moving).mean()) if len(moving) else 1.0
    growth = max(np.linalg.eigvals(A).real.max(), 1e-9)
    period = min(rng.uniform(0.2, 1.0) / typical, 0.5 / growth)
    step = expm(period * np.block([[A, inputs], [np.zeros((inputs.shape[1], len(A) + inputs.shape[1]))]]))[: len(A)]
    direct = np.hstack([np.zeros((len(C), B.shape[1])), D21[:, chosen]])
    return Plant(step[:, : len(A)], step[:, len(A) :], C, direct, B.shape[1])
