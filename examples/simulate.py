"""Simulated experiments whose true plant is known: the paper's two examples, an air heater, and random plants.

Run ``python -m examples.simulate`` from the project's root to write the examples' recordings again.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from scipy.linalg import block_diag, expm

from lmigen.base.arrays import Array
from lmigen.base.errors import InputError
from lmigen.base.files import write_atomically
from lmigen.control.design.design import Design, Goal
from lmigen.control.design.noise import Noise
from lmigen.control.identification.plants import PlantSet

# The noise bound allows this many times the noise's expected energy, as in the paper.
SLACK = 1.35
# For each order of the data: the numbers of outputs, controls and disturbances, and the lag.
SIZES = {
    4: (2, 1, 1, 1),
    8: (2, 1, 1, 2),
    12: (2, 1, 1, 3),
    18: (3, 2, 1, 3),
    20: (2, 2, 1, 4),
    40: (4, 3, 3, 4),
    60: (5, 4, 3, 5),
    100: (8, 6, 6, 5),
    200: (20, 12, 8, 5),
    500: (60, 25, 15, 5),
}


@dataclass(frozen=True, eq=False)
class Experiment:
    """A design, a recording for it, and the plant that made the recording.

    `plant` is a set of one, with the design's channels. Its state χ(t) holds y(t-1) to y(t-lag), then the same
    samples of u, then of w. `coefficients` is θ in y(t) = θ·(χ(t), u(t), w(t)) + enters·d(t).
    """

    design: Design
    recording: dict[str, Array]
    plant: PlantSet
    coefficients: Array


def academic(sigma: float = 0.1, *, goal: Goal = "hinf", samples: int = 1000, seed: int = 0) -> Experiment:
    """The paper's first example: an unstable plant of order 3, whose first output must track w."""
    design = Design(
        outputs=["y1", "y2"],
        controls=["u1", "u2"],
        disturbances=["w"],
        lag=2,
        noise=Noise(rms=sigma * SLACK**0.5, enters=[[0], [1]]),
        measures=["y1[t-1]", "y2[t-1]"],
        goal=goal,
        performance=["y1[t-1] - w[t-1]"],
    )
    on_y = [[0, 1, 0, 0], [-1, 1, 1, 0]]
    on_u = [[2, 0, 0, 0], [1, 1, 1, -1]]
    on_w = [[2, 0], [2, 0]]
    coefficients = np.hstack([on_y, on_u, on_w, np.zeros((2, 3))])
    rng = np.random.default_rng(seed)
    inputs, noise = rng.standard_normal((samples, 3)), sigma * rng.standard_normal((samples, 1))
    entry = np.eye(13)
    return _run(design, coefficients, inputs, noise, measured=entry[:2], judged=entry[[0]] - entry[[8]])


def suspension(sigma: float = 0.001, *, goal: Goal = "hinf", samples: int = 2000, seed: int = 0) -> Experiment:
    """The paper's second example: a quarter car sampled at 100 Hz, in metres and kilonewtons."""
    design = Design(
        outputs=["body", "deflection"],
        controls=["force"],
        disturbances=["road"],
        lag=2,
        sample_time=0.01,
        noise=Noise(rms=sigma * SLACK**0.5, enters=[[1], [1]]),
        measures=["deflection[t-1]"],
        goal=goal,
        performance=["body[t-1]", "deflection[t-1]"],
    )
    rng = np.random.default_rng(seed)
    inputs, noise = rng.uniform(-1, 1, (samples, 2)) * [10, 0.1], sigma * rng.standard_normal((samples, 1))
    entry = np.eye(10)
    return _run(design, _quarter_car(0.01), inputs, noise, measured=entry[[1]], judged=entry[:2])


def random_plant(
    order: int, sigma: float = 0.02, *, goal: Goal = "hinf", samples: int = 2000, seed: int = 0
) -> Experiment:
    """A stable plant whose data has this order, one of `SIZES`. The design weighs outputs against effort."""
    if order not in SIZES:
        raise InputError(f"there is no random plant of order {order}. Choose one of {', '.join(map(str, SIZES))}.")
    p, m, m_w, lag = SIZES[order]
    outputs, controls = [f"y{i + 1}" for i in range(p)], [f"u{i + 1}" for i in range(m)]
    measures = [f"{name}[t-1]" for name in outputs]
    design = Design(
        outputs=outputs,
        controls=controls,
        disturbances=[f"w{i + 1}" for i in range(m_w)],
        lag=lag,
        noise=Noise(rms=sigma * SLACK**0.5),
        measures=measures,
        goal=goal,
        performance=[*measures, *(f"0.3*{name}[t]" for name in controls)],
    )
    rng = np.random.default_rng(seed)
    on_y = rng.standard_normal((p, p * lag)) / np.sqrt(p * lag)
    radius = np.abs(np.linalg.eigvals(np.vstack([on_y, np.eye(p * (lag - 1), p * lag)]))).max()
    on_y *= np.repeat((0.85 / radius) ** np.arange(1, lag + 1), p)
    on_inputs = rng.standard_normal((p, (m + m_w) * lag)) / np.sqrt((m + m_w) * lag)
    coefficients = np.hstack([on_y, on_inputs, np.zeros((p, m + m_w))])
    inputs, noise = rng.standard_normal((samples, m + m_w)), sigma * rng.standard_normal((samples, p))
    entry = np.eye(order + m + m_w)
    judged = np.vstack([entry[:p], 0.3 * entry[order : order + m]])
    return _run(design, coefficients, inputs, noise, measured=entry[:p], judged=judged)


def air_heater(samples: int = 1500, seed: int = 0) -> dict[str, Array]:
    """An air heater near 40% power and 55 °C, as its logger writes it: with a clock, and with 6 s lost halfway.

    The outlet follows the power through a dead time of 1.5 s and time constants of about 10 s and 1.4 s, at 0.8 °C
    for each percent. Its sensor adds white noise of 0.05 °C.
    """
    rng = np.random.default_rng(seed)
    power = np.repeat(rng.uniform(-15, 15, samples), 4)[:samples].round(1)
    outlet = np.zeros(samples)
    for t in range(5, samples):
        outlet[t] = 1.65 * outlet[t - 1] - 0.665 * outlet[t - 2] + 0.007 * power[t - 4] + 0.005 * power[t - 5]
    outlet += 0.05 * rng.standard_normal(samples)
    log = {"Time (s)": 0.5 * np.arange(samples), "Power (%)": 40 + power, "Outlet (°C)": (55 + outlet).round(3)}
    return {name: np.delete(values, slice(samples // 2, samples // 2 + 12)) for name, values in log.items()}


def write_recording(path: Path, recording: Mapping[str, Array], digits: int = 17) -> None:
    """Save a recording as CSV with a header, to this many significant digits."""
    rows = (",".join(f"{value:.{digits}g}" for value in row) for row in zip(*recording.values(), strict=True))
    write_atomically(path, "\n".join([",".join(recording), *rows, ""]))


def example_recordings() -> dict[str, dict[str, Array]]:
    """The recordings that the examples' design files read, by their paths in this folder."""
    return {
        "academic/recording.csv": academic().recording,
        "suspension/recording.csv": suspension().recording,
        "suspension/exact.csv": suspension(0.0, samples=200).recording,
        "tracking/recording.csv": air_heater(),
    }


def _quarter_car(sample_time: float) -> Array:
    """θ for the car under a zero-order hold. Its state is the body's and the wheel's height and speed."""
    body, wheel, spring, damper, tyre = 300.0, 60.0, 1.6e4, 1e3, 1.9e5
    # Forces over (state, force, road). The paper prints the road's gain without the division by the wheel's mass.
    strut = np.array([-spring, -damper, spring, damper, 1e3, 0])
    ground = np.array([0, 0, -tyre, 0, 0, tyre])
    rates = np.zeros((6, 6))
    rates[0, 1] = rates[2, 3] = 1
    rates[1], rates[3] = strut / body, (ground - strut) / wheel
    step = expm(sample_time * rates)
    A, B, C = step[:4, :4], step[:4, 4:], np.array([[1.0, 0, 0, 0], [1, 0, -1, 0]])
    # y(t-1) and y(t-2) fix the state at t-2, once the input at t-2 is taken out of the first.
    on_y = C @ A @ A @ np.linalg.inv(np.vstack([C @ A, C]))
    newer, older = C @ B, C @ A @ B - on_y[:, :2] @ C @ B
    return np.column_stack([on_y, newer[:, 0], older[:, 0], newer[:, 1], older[:, 1], np.zeros((2, 2))])


def _run(
    design: Design, coefficients: Array, inputs: Array, noise: Array, *, measured: Array, judged: Array
) -> Experiment:
    """Drive the plant from rest with rows (u, w) and d. `measured` and `judged` are rows over (χ, u, w)."""
    p, m, lag = len(design.outputs), len(design.controls), design.lag
    sizes = (p, m, len(design.disturbances))
    order = lag * sum(sizes)
    shift = block_diag(*(np.eye(size * lag, k=-size) for size in sizes))
    newest = block_diag(*(np.eye(size * lag, size) for size in sizes))
    dynamics = np.hstack([shift, newest[:, p:]]) + newest[:, :p] @ coefficients

    enters = design.noise.directions(p)
    rows, state = np.zeros((lag + len(inputs), sum(sizes))), np.zeros(order)
    for row, present, d in zip(rows[lag:], inputs, noise, strict=True):
        row[:p], row[p:] = coefficients @ np.concatenate([state, present]) + enters @ d, present
        state = shift @ state + newest @ row

    x, u, w = slice(order), slice(order, order + m), slice(order + m, None)
    if design.goal == "stabilize":
        judged, w = judged[:0], slice(0)
    certain = np.zeros((0, dynamics.shape[1]))
    plant = PlantSet(
        A=dynamics[:, x],
        B1=dynamics[:, w],
        B=dynamics[:, u],
        C1=judged[:, x],
        D1=judged[:, w],
        E=judged[:, u],
        C=measured[:, x],
        F=measured[:, w],
        G=np.zeros((order, 0)),
        Wx=certain[:, x],
        Ww=certain[:, w],
        Wu=certain[:, u],
    )
    return Experiment(design, dict(zip(design.columns, rows.T, strict=True)), plant, coefficients)


if __name__ == "__main__":
    for name, signals in example_recordings().items():
        write_recording(Path(__file__).parent / name, signals, digits=12)
