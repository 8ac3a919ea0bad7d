"""Logs as a bench gives them, of sampled continuous plants, each with a tracking design and the plant that made it."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from scipy.linalg import block_diag, expm, solve_discrete_are
from scipy.signal import lfilter, tf2ss

from lmigen import Design

Random = np.random.Generator
ROWS = 1000
EFFORT, HISS = 0.1, 0.002  # the goal's weights on each control, and on each sensor's noise


class System(NamedTuple):
    """x⁺ = A x + B u and y = C x."""

    A: np.ndarray
    B: np.ndarray
    C: np.ndarray


@dataclass(frozen=True)
class Bench:
    """A log, the plant on which the controller will run, and the bandwidth to ask for in radians a sample."""

    plant: System
    u: np.ndarray
    y: np.ndarray
    bandwidth: float

    @property
    def roles(self) -> dict[str, list[str]]:
        places = range(1, self.y.shape[1] + 1)
        return {"outputs": [f"y{i}" for i in places], "controls": [f"u{i}" for i in places]}

    @property
    def log(self) -> dict[str, np.ndarray]:
        return dict(zip([*self.roles["outputs"], *self.roles["controls"]], [*self.y.T, *self.u.T], strict=True))

    def design(self, tables: dict[str, Any], goal: str = "hinf") -> Design:
        """These tables, with a goal of tracking in place of theirs."""
        pairs = list(zip(*self.roles.values(), strict=True))
        errors = [f"r_{y}[t] - {y}[t-1]" for y, _ in pairs]
        weight = {"num": [0.5, self.bandwidth - 0.5], "den": [1, self.bandwidth / 100 - 1]}
        aims = {
            "goal": goal,
            "inputs": [f"{kind}_{y}" for kind in "rn" for y, _ in pairs],
            "outputs": [*(f"tight({error})" for error in errors), *(f"{EFFORT}*{u}[t]" for _, u in pairs)],
        }
        measures = [f"{error} + {HISS}*n_{y}[t]" for error, (y, _) in zip(errors, pairs, strict=True)]
        ours = {"filters": {"tight": weight}, "controller": {"measures": measures}, "performance": aims}
        return Design.from_dict(tables | ours)

    def truth(self) -> dict[str, np.ndarray]:
        """The true plant with that design's channels. Its state is x, then y(t-1), then the weight's."""
        (A, B, C), pole = self.plant, 1 - self.bandwidth / 100
        (n, p), gain = B.shape, self.bandwidth - 0.5 + 0.5 * pole
        unit, rows = np.eye(p), np.eye(n + 2 * p)
        late, weight, reference = rows[n : n + p], rows[n + p :], np.eye(p, 2 * p)
        return {
            "A": np.vstack([A @ rows[:n], C @ rows[:n], pole * weight - late]),
            "B1": weight.T @ reference,
            "B": rows[:n].T @ B,
            "C1": np.vstack([gain * weight - 0.5 * late, 0 * late]),
            "D1": np.vstack([0.5 * reference, 0 * reference]),
            "E": np.vstack([0 * unit, EFFORT * unit]),
            "C": -late,
            "F": np.hstack([unit, HISS * unit]),
        }


def sampled(poles: np.ndarray, dead_time: float = 0.0, gain: float = 1.0, zeros: Sequence[complex] = ()) -> System:
    """gain Π (1 - s/zero) / Π (1 - s/pole) behind a hold, with time in samples. A pole of zero gives 1/s."""
    numerator = np.atleast_1d(np.poly(zeros).real)
    A, B, C, _ = tf2ss(gain * np.prod(np.abs(poles[poles != 0])) * numerator / numerator[-1], np.poly(poles).real)
    n, whole = len(A), int(dead_time)
    rates = np.block([[A, B], [np.zeros((1, n + 1))]])
    step, late = expm(rates)[:n], expm((1 + whole - dead_time) * rates)[:n, n]
    # Over (x, u(t), u(t-1), ...): the hold passes from one sample to the next within the step.
    moves = np.zeros((n + whole + 1, n + whole + 2))
    moves[:n, :n], moves[:n, n + whole], moves[:n, n + whole + 1] = step[:, :n], late, step[:, n] - late
    moves[n:, n:-1] = np.eye(whole + 1)
    return System(np.delete(moves, n, axis=1), moves[:, [n]], np.pad(C, ((0, 0), (0, whole + 1))))


def respond(plant: System, u: np.ndarray, state: np.ndarray | None = None) -> np.ndarray:
    state, y = np.zeros(len(plant.A)) if state is None else state, np.empty((len(u), len(plant.C)))
    for t, now in enumerate(u):
        y[t], state = plant.C @ state, plant.A @ state + plant.B @ now
    return y


def levels(rng: Random, hold: float, count: int = 1) -> np.ndarray:
    """Random levels between -1 and 1, each held for about so many samples."""
    changes = np.cumsum(rng.random((ROWS, count)) < 1 / hold, axis=0)
    return np.take_along_axis(rng.uniform(-1, 1, (ROWS + 1, count)), changes, axis=0)


def _lags(rng: Random, slowest: float, most: int = 3) -> np.ndarray:
    poles = -1 / (slowest * np.r_[1, rng.uniform(0.1, 0.6, 2)][: rng.integers(1, most + 1)]) + 0j
    if len(poles) > 1 and rng.random() < 0.25:
        poles[:2] = (-rng.uniform(0.3, 0.7) + np.array([1j, -1j])) * 2 / slowest
    return poles


def _open_loop(rng: Random, dead_time: float, noise: float) -> Bench:
    """The log begins in mid-motion, about an operating point."""
    slowest = rng.uniform(4, 25)
    plant, u = sampled(_lags(rng, slowest), dead_time), levels(rng, slowest)
    moving = np.linalg.solve(np.eye(len(plant.A)) - plant.A, plant.B[:, 0]) * rng.uniform(-1, 1)
    y = respond(plant, u, moving)
    y += noise * y.std() * rng.standard_normal(y.shape)
    return Bench(plant, u + rng.uniform(0, 50), y + rng.uniform(0, 50), 0.6 / (slowest + 3 * dead_time + 3))


def sensor_noise(rng: Random) -> Bench:
    return _open_loop(rng, 0, 10 ** rng.uniform(-2, -0.7))


def coloured_noise(rng: Random) -> Bench:
    bench = _open_loop(rng, rng.uniform(0, 2), 0.02)
    slow = lfilter([1], [1, -rng.uniform(0.7, 0.97)], rng.standard_normal(ROWS + 200))[200:, None]
    return replace(bench, y=bench.y + 0.1 * bench.y.std() * slow / slow.std())


def dead_time(rng: Random) -> Bench:
    return _open_loop(rng, rng.uniform(2, 12), 10 ** rng.uniform(-2, -1))


def with_zeros(rng: Random) -> Bench:
    """Two lags with an inverse response or an overshoot, or with a resonance above an antiresonance."""
    slowest, dead, kind = rng.uniform(4, 25), rng.uniform(0, 8), rng.integers(3)
    poles, pair = -1 / (slowest * np.r_[1, rng.uniform(0.2, 0.7)]), rng.uniform(0.2, 1) * (-0.06 + np.array([1j, -1j]))
    inverse, lead = slowest * rng.uniform(0.2, 1), slowest * rng.uniform(1.5, 3)
    zeros = ([1 / inverse], [-1 / lead], list(pair * rng.uniform(0.5, 0.8)))[kind]
    plant, u = sampled(np.r_[poles, pair] if kind == 2 else poles, dead, zeros=zeros), levels(rng, slowest / 2)
    y = respond(plant, u)
    y += 10 ** rng.uniform(-2, -1) * y.std() * rng.standard_normal(y.shape)
    return Bench(plant, u, y, 0.6 / (slowest + 3 * dead + 3 + 3 * inverse * (kind == 0)))


def _closed_loop(rng: Random, plant: System, bandwidth: float, push: float) -> Bench:
    """An observer's estimate is fed back in the very row of its measurement, with a stepped signal added."""
    A, B, C = plant
    unit = np.eye(len(A))
    P = solve_discrete_are(A, B, C.T @ C + 1e-9 * unit, np.eye(1))
    S = solve_discrete_are(A.T, C.T, 30 * B @ B.T + 1e-9 * unit, np.eye(1))
    gain, trust = (B.T @ P @ A)[0] / (1 + B.T @ P @ B).item(), (S @ C.T)[:, 0] / (1 + C @ S @ C.T).item()
    noise, added = 10 ** rng.uniform(-2.3, -1.5) * rng.standard_normal(ROWS), levels(rng, push)
    state, estimate, u, y = np.zeros(len(A)), np.zeros(len(A)), np.empty((ROWS, 1)), np.empty((ROWS, 1))
    for t in range(ROWS):
        y[t] = C @ state + noise[t]
        estimate = estimate + trust * (y[t] - C @ estimate)
        u[t] = added[t] - gain @ estimate
        state, estimate = A @ state + B @ u[t], A @ estimate + B @ u[t]
    return Bench(plant, u, y, bandwidth)


def feedback(rng: Random) -> Bench:
    slowest = rng.uniform(4, 25)
    return _closed_loop(rng, sampled(_lags(rng, slowest), rng.uniform(0, 2)), 0.6 / (slowest + 9), slowest)


def unstable(rng: Random) -> Bench:
    """One in three is an integrator."""
    time, integrates = rng.uniform(10, 40), rng.random() < 1 / 3
    poles = np.r_[0 if integrates else 1 / time, -1 / (time * rng.uniform(0.1, 0.3, rng.integers(0, 2)))]
    return _closed_loop(rng, sampled(poles, rng.uniform(0, 1), 1 / time if integrates else 1), 0.5 / time, time / 2)


def two_by_two(rng: Random) -> Bench:
    """Each of the four paths has a lag and a dead time of its own."""
    gains = np.eye(2) + np.fliplr(np.diag(rng.uniform(-0.5, 0.5, 2)))
    paths = [sampled(_lags(rng, rng.uniform(5, 20), 1), rng.integers(0, 4), gain) for gain in gains.flat]
    A, B, C = (block_diag(*parts) for parts in zip(*paths, strict=True))
    plant, u = System(A, B @ np.tile(np.eye(2), (2, 1)), np.kron(np.eye(2), [1, 1]) @ C), levels(rng, 10, 2)
    y = respond(plant, u)
    return Bench(plant, u, y + 0.05 * y.std(axis=0) * rng.standard_normal(y.shape), 0.02)


def outside_every_model(rng: Random) -> Bench:
    """The actuator saturates, or the gain drifts. The true plant is the one for small signals, as the log ends."""
    slowest, dead = rng.uniform(4, 25), rng.uniform(0, 3)
    plant, u = sampled(_lags(rng, slowest), dead), levels(rng, slowest)
    limit, drift = rng.uniform(0.5, 0.95), np.linspace(1 + rng.choice([-1, 1]) * rng.uniform(0.03, 0.4), 1, ROWS)
    y = respond(plant, u.clip(-limit, limit) if rng.random() < 0.5 else u * drift[:, None])
    return Bench(plant, u, y + 0.05 * y.std() * rng.standard_normal(y.shape), 0.6 / (slowest + 3 * dead + 3))


INSIDE: dict[str, Callable[[Random], Bench]] = {
    "Sensor noise": sensor_noise,
    "Coloured noise": coloured_noise,
    "Dead time": dead_time,
    "Zeros and resonances": with_zeros,
    "Feedback": feedback,
    "Unstable, under feedback": unstable,
    "2 by 2": two_by_two,
}
BENCHES = INSIDE | {"Saturation or drift": outside_every_model}
