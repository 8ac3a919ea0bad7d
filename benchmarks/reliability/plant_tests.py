"""The tests that engineers run on a loop, crossed with kinds of plant and with flaws of the log. Time is in samples."""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import product

import numpy as np
from scipy.signal import lfilter, ss2tf

from .benches import Random, sampled

ROWS = 1000
FREQUENCIES = np.geomspace(1e-4, np.pi, 1500)
LEAD_IN = 300  # rows that are simulated, but not logged, before a log that begins in motion


@dataclass(frozen=True)
class Plant:
    """y = num/den u in powers of q⁻¹. `span` is the time of its response, and `sign` the direction."""

    num: np.ndarray
    den: np.ndarray
    span: int
    sign: float
    description: str


@dataclass(frozen=True)
class PlantTest:
    """A log, and what made it."""

    kind: str
    test: str
    flaw: str
    plant: Plant
    log: dict[str, np.ndarray]


def peak_sensitivity(num: np.ndarray, den: np.ndarray, kp: float, ki: float) -> float:
    """Compute the peak of |S| under a PI controller that acts on the previous reading. It is infinite if unstable."""
    open_loop, closed_loop = _loop_polynomials(num, den, kp, ki)
    if np.abs(np.roots(closed_loop)).max() >= 1:
        return np.inf
    delay = np.exp(-1j * FREQUENCIES)
    return float(np.abs(np.polyval(open_loop[::-1], delay) / np.polyval(closed_loop[::-1], delay)).max())


def _loop_polynomials(num: np.ndarray, den: np.ndarray, kp: float, ki: float) -> tuple[np.ndarray, np.ndarray]:
    open_loop = np.convolve(den, [1, -1])
    return open_loop, np.polynomial.polynomial.polyadd(open_loop, np.convolve(num, [0, kp, ki - kp]))


def _plant(rng: Random, kind: str) -> Plant:
    """Draw a sampled continuous plant of either sign, with a dead time that is no whole number of samples."""
    lag, gain = rng.uniform(10, 40), rng.choice([-1, 1]) * rng.uniform(0.5, 3)
    dead_time, zeros = lag * rng.uniform(0.03, 0.4), []
    poles = -1 / (lag * np.r_[1, rng.uniform(0.1, 0.5, 2)]) + 0j
    if kind == "lags":
        poles = poles[: rng.integers(1, 4)]
    elif kind == "inverse response":
        poles, zeros = poles[:2], [1 / (lag * rng.uniform(0.1, 0.4))]
    elif kind == "resonant":
        damping = rng.uniform(0.15, 0.5)
        poles = 3 / lag * (-damping + np.array([1j, -1j]) * np.sqrt(1 - damping**2))
    elif kind == "integrating":
        poles, gain = np.r_[0, poles[1 : rng.integers(1, 3)]], gain / lag
    else:
        poles, dead_time = np.r_[0.25 / lag, 3 * poles[1 : rng.integers(1, 3)]], dead_time / 3
    system = sampled(poles, dead_time, gain, zeros)
    # The states of the dead time would only add rounding to the denominator.
    den = np.poly(np.exp(poles)).real
    num = ss2tf(*system, np.zeros((1, 1)))[0][0]
    num[: int(dead_time) + 1] = 0
    described = f"gain {gain:.3g}, poles {np.round(poles, 4).tolist()}, zeros {zeros}, dead time {dead_time:.3g}"
    return Plant(num, den, int(lag + dead_time), float(np.sign(gain)), described)


def _random_steps(rng: Random, span: int, quiet: int, rows: int) -> np.ndarray:
    holds = rng.integers(span // 4, 2 * span, rows)
    return np.r_[np.zeros(quiet), np.repeat(rng.choice([-1.0, 1.0], rows), holds)][:rows]


def _square_wave(rng: Random, span: int, quiet: int, rows: int) -> np.ndarray:
    half_period = int(span * rng.uniform(0.3, 1.5))
    return np.r_[np.zeros(quiet), 1.0 - 2 * (np.arange(rows - quiet) // half_period % 2)]


def _single_step(rng: Random, span: int, quiet: int, rows: int) -> np.ndarray:
    return np.repeat([0, 2.0], [max(quiet, 1), span * rng.integers(6, 13)])


def _doublet(rng: Random, span: int, quiet: int, rows: int) -> np.ndarray:
    return np.repeat([0, 1.5, -1.5, 0], [quiet, *(span * np.array([2, 2, 5]))])


SIGNALS: dict[str, Callable[[Random, int, int, int], np.ndarray]] = {
    "random steps": _random_steps,
    "square wave": _square_wave,
    "single step": _single_step,
    "doublet": _doublet,
}
KINDS = ("lags", "inverse response", "resonant", "integrating", "unstable")
TESTS = (*SIGNALS, "relay", "in automatic")
FLAWS = ("none", "no quiet rows", "begins in motion", "load step", "wandering load", "coarse sensor", "gap")
FIXED_SET_POINT, _FIXED_SET_POINT_RATE = "fixed set point", 1 / 16
_CROSSED = list(product(TESTS, KINDS))


def plant_test(seed: int) -> PlantTest:
    """Make a log. Any 210 seeds in a row cross every kind, test and flaw.

    An unstable plant is always in automatic or under the relay, so its test signal is the set point.
    """
    rng = np.random.default_rng(seed)
    (test, kind), flaw = _CROSSED[seed % len(_CROSSED)], FLAWS[seed % len(FLAWS)]
    if test == "in automatic" and rng.random() < _FIXED_SET_POINT_RATE:
        flaw = FIXED_SET_POINT
    plant = _plant(rng, kind)
    in_motion, lasting = flaw == "begins in motion", test not in ("single step", "doublet")
    unlogged = LEAD_IN if in_motion else 0
    quiet = 0 if flaw == "no quiet rows" else int(rng.integers(10, 60))
    span = plant.span * (3 if test == "in automatic" else 1)
    signal = SIGNALS.get(test, _random_steps)(rng, span, quiet, ROWS + unlogged)
    if in_motion and not lasting:
        # The operator moved the input shortly before the log began.
        signal = np.r_[np.full(unlogged - plant.span, -0.5), np.zeros(plant.span), signal]
    size = np.abs(lfilter(plant.num, plant.den, np.ones(2 * plant.span))).max()
    noise = size * 10 ** rng.uniform(-2.5, -1.7) * rng.standard_normal(len(signal))
    load = _load(rng, flaw, len(signal))
    if test == "relay":
        u, y = _under_relay(plant, quiet if kind != "unstable" else 0, 0.08 * size, load, noise)
    elif test == "in automatic" or kind == "unstable":
        u, y = _in_automatic(plant, 0 * signal if flaw == FIXED_SET_POINT else size * signal, load, noise)
    else:
        u, y = signal, lfilter(plant.num, plant.den, signal + load) + noise
    return PlantTest(kind, test, flaw, plant, _logged(rng, flaw, u[unlogged:], y[unlogged:], noise.std()))


def _load(rng: Random, flaw: str, rows: int) -> np.ndarray:
    """Draw what is added to the control, unrecorded."""
    if flaw == "load step":
        return rng.choice([-1, 1]) * rng.uniform(0.15, 0.6) * (np.arange(rows) > rows * rng.uniform(0.3, 0.8))
    if flaw in ("wandering load", FIXED_SET_POINT):
        return lfilter([0.008], [1, -0.99], rng.standard_normal(rows))
    return np.zeros(rows)


def _under_relay(
    plant: Plant, quiet: int, hysteresis: float, load: np.ndarray, noise: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    u, y, state = np.zeros(len(noise)), np.zeros(len(noise)), np.zeros(max(len(plant.num), len(plant.den)) - 1)
    for t in range(len(noise)):
        if t >= quiet:
            switches = t > 0 and abs(y[t - 1]) > hysteresis
            u[t] = -plant.sign * np.sign(y[t - 1]) if switches else u[t - 1] or 1.0
        (response,), state = lfilter(plant.num, plant.den, [u[t] + load[t]], zi=state)
        y[t] = response + noise[t]
    return u, y


def _in_automatic(
    plant: Plant, set_point: np.ndarray, load: np.ndarray, noise: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Run a cautious PI: the largest integral gain on a coarse grid whose peak sensitivity is nearly the least."""
    scale = plant.sign / np.abs(lfilter(plant.num, plant.den, np.ones(2 * plant.span))).max()
    grid = [(scale * kp, scale * kp / (ti * plant.span)) for kp in 0.05 * 2.0 ** np.arange(9) for ti in (0.5, 2, 8)]
    peaks = np.array([peak_sensitivity(plant.num, plant.den, *gains) for gains in grid])
    cautious = [gains for gains, peak in zip(grid, peaks, strict=True) if peak <= max(1.4, 1.05 * peaks.min())]
    kp, ki = max(cautious, key=lambda gains: abs(gains[1]))
    open_loop, closed_loop = _loop_polynomials(plant.num, plant.den, kp, ki)
    error = set_point - np.r_[0, noise[:-1]]
    pushed = np.convolve([kp, ki - kp], plant.den), open_loop
    responding = np.convolve([kp, ki - kp], plant.num), np.convolve([1, -1], plant.num)
    # Each signal comes through the closed loop, since an unstable plant cannot be simulated alone.
    u, y = (
        lfilter(of_error, closed_loop, error) + lfilter(of_load, closed_loop, load)
        for of_error, of_load in (pushed, responding)
    )
    return u - load, y + noise


def _logged(rng: Random, flaw: str, u: np.ndarray, y: np.ndarray, deviation: float) -> dict[str, np.ndarray]:
    """Add the operating point and the clock, and round as a logger does."""
    if flaw == "coarse sensor":
        y = 2.5 * deviation * np.round(y / (2.5 * deviation))
    kept = np.ones(len(u), bool)
    if flaw == "gap":
        first = int(len(u) * rng.uniform(0.3, 0.8))
        kept[first : first + len(u) // 30] = False
    return {"time": np.flatnonzero(kept) * 1.0, "u": np.round(50 + 5 * u[kept], 3), "y": np.round(20 + 5 * y[kept], 3)}
