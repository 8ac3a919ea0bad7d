"""From a plant to a recording, a design and the true plant with the design's channels."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.linalg import solve_discrete_are

from lmigen import Design, Noise

from .families import FAMILIES, Plant, Random, sampled

GOALS = ("hinf", "h2", "stabilize", "dissipative")
SAMPLES = 400
FLAWS = ("offset", "digits", "decimals", "short", "growing")
FLAW_RATE = 0.2


@dataclass(frozen=True)
class Case:
    """`truth` has the matrices A, B1, B, C1, D1, E, C and F, in the user's units."""

    family: str
    goal: str
    exact: bool
    design: Design
    recording: dict[str, np.ndarray]
    truth: dict[str, np.ndarray]
    rng: Random
    flaws: tuple[str, ...] = ()


def make_case(seed: int, compleib: Mapping[str, Any], *, flawed: bool = False) -> Case:
    """The seeds go round the families, then the goals. A third of the recordings have no noise.

    A `flawed` case may have each of `FLAWS`. Its noise bound is true all the same.
    """
    rng, names = np.random.default_rng(seed), [*FAMILIES, *(["COMPleib"] * 2 if compleib else [])]
    family, goal = names[seed % len(names)], GOALS[seed // len(names) % len(GOALS)]
    plant = sampled(compleib[rng.choice(sorted(compleib))], rng) if family == "COMPleib" else FAMILIES[family](rng)
    plant, exact = _with_unit_gains(plant), bool(rng.random() < 1 / 3)
    (p, inputs), m = plant.D.shape, plant.controls
    lag, theta = _difference_equation(plant)
    size, past = p + inputs, lag * (p + inputs)
    # The state holds the last `lag` samples of (y, u, w), newest first.
    dynamics = np.vstack([theta, np.eye(inputs, past + inputs, past), np.eye(past - size, past + inputs)])
    A, B = dynamics[:, :past], dynamics[:, past:]

    sigma = 0.0 if exact else 10 ** rng.uniform(-5, -1.3)
    chance = np.random.default_rng([seed, 1])  # apart from rng, so that a seed has one plant with or without flaws
    flaws = [flaw for flaw in FLAWS if flawed and chance.random() < FLAW_RATE]
    least, radius = past + size + 2, abs(np.linalg.eigvals(A)).max()
    samples = int(least * chance.uniform(1.2, 3)) if "short" in flaws else SAMPLES
    if "growing" in flaws and radius > 1.02:
        samples = max(2 * least, int(chance.uniform(3, 14) / np.log10(radius)))
    elif "growing" in flaws:
        flaws.remove("growing")
    noise = sigma * rng.standard_normal((samples, p))
    rows = _record(A, B, m, noise, rng, open_loop="growing" in flaws)
    energy = max(1.35 * samples * sigma**2, 1.01 * np.linalg.norm(noise, 2) ** 2)

    units = 10 ** rng.uniform(-4, 4, size) if family == "mixed units" else np.ones(size)
    signals = [f"{kind}{i + 1}" for kind, count in (("y", p), ("u", m), ("w", inputs - m)) for i in range(count)]
    effort = float(rng.choice([0.0, 0.1, 1.0]))
    measured = p if rng.random() < 0.8 else 1
    performance = [f"{float(1 / unit)!r}*{name}[t-1]" for name, unit in zip(signals[:p], units, strict=False)]
    if effort:
        performance += [f"{float(effort / units[i])!r}*{signals[i]}[t]" for i in range(p, p + m)]
    design = Design(
        outputs=signals[:p],
        controls=signals[p : p + m],
        disturbances=signals[p + m :],
        lag=lag,
        offset="mean" if "offset" in flaws else None,
        noise=Noise(energy=energy, enters=np.diag(units[:p])),
        measures=[f"{name}[t-1]" for name in signals[:measured]],
        goal="hinf" if goal == "dissipative" else goal,
        performance=() if goal == "stabilize" else performance,
    )
    B, outputs = B / units[p:], len(performance)
    truth = {
        "A": A,
        "B1": B[:, m:],
        "B": B[:, :m],
        "C1": np.vstack([np.eye(p, past), np.zeros((outputs - p, past))]),
        "D1": np.zeros((outputs, inputs - m)),
        "E": effort * np.eye(outputs, m, -p) / units[p : p + m],
        "C": units[:measured, None] * np.eye(measured, past),
        "F": np.zeros((measured, inputs - m)),
    }
    levels = chance.uniform(-50, 50, size) if "offset" in flaws else 0.0
    columns = ((np.vstack([np.zeros((lag, size)), rows]) + levels) * units).T
    digits = int(chance.integers(4, 13))
    saved = [_saved(column, unit, digits, flaws) for column, unit in zip(columns, units, strict=True)]
    return Case(family, goal, exact, design, dict(zip(signals, saved, strict=True)), truth, rng, tuple(flaws))


def _saved(column: np.ndarray, unit: float, digits: int, flaws: list[str]) -> np.ndarray:
    """The samples as a file would hold them."""
    if "digits" in flaws:
        return np.array([float(f"{value:.{digits}g}") for value in column])
    if "decimals" in flaws:
        return np.array([round(float(value), digits - 1 - int(np.log10(unit))) for value in column])
    return column


def _with_unit_gains(plant: Plant) -> Plant:
    """Drop the signals that are idle, and scale the others by their first few Markov parameters."""
    A, B, C, D, m = plant
    gains = abs(D) + sum(abs(C @ np.linalg.matrix_power(A, k) @ B) for k in range(len(A)))
    rows = gains.max(axis=1) > 1e-12 * gains.max()
    left = 1 / gains[rows].max(axis=1, keepdims=True)
    columns = (left * gains[rows]).max(axis=0)
    right = 1 / np.where(columns > 1e-9, columns, 1.0)
    return Plant(A, B * right, left * C[rows], left * D[rows] * right, m)


def _difference_equation(plant: Plant) -> tuple[int, np.ndarray]:
    """The least lag, and θ in y(t) = θ·(the last `lag` samples of (y, u, w), newest first; u(t); w(t))."""
    A, B, C, D, _ = plant
    seen = [C @ np.linalg.matrix_power(A, k) for k in range(len(A) + 1)]
    markov = [D, *(row @ B for row in seen)]
    for lag in range(1, len(A) + 1):
        window = np.vstack(seen[lag - 1 :: -1])
        weights = seen[lag] @ np.linalg.pinv(window, rcond=1e-9)
        if np.linalg.norm(weights @ window - seen[lag]) <= 1e-8 * np.linalg.norm(window):
            break
    on_y = np.hsplit(weights, lag)
    on_inputs = [markov[k] - sum(on_y[j - 1] @ markov[k - j] for j in range(1, k + 1)) for k in range(1, lag + 1)]
    return lag, np.hstack([*(np.hstack(pair) for pair in zip(on_y, on_inputs, strict=True)), D])


def _record(A: np.ndarray, B: np.ndarray, m: int, noise: np.ndarray, rng: Random, *, open_loop: bool) -> np.ndarray:
    """Rows (y, u, w) under white inputs. An unstable plant is recorded in closed loop, unless told otherwise."""
    p, inputs = noise.shape[1], B.shape[1]
    gain = np.zeros((inputs, len(A)))
    if not open_loop and abs(np.linalg.eigvals(A)).max() > 0.99995:
        P = solve_discrete_are(A, B, 1e-2 * np.eye(len(A)), np.diag(np.r_[np.ones(m), np.full(inputs - m, 1e4)]))
        gain = -np.linalg.solve(np.diag(np.r_[np.ones(m), np.full(inputs - m, 1e4)]) + B.T @ P @ B, B.T @ P @ A)
    state, rows = np.zeros(len(A)), []
    for d in noise:
        state = A @ state + B @ (gain @ state + rng.standard_normal(inputs))
        state[:p] += d
        rows.append(state[: p + inputs])
    return np.array(rows)
