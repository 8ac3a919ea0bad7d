"""How often a bound with a dynamic multiplier breaks. Run ``python -m benchmarks.multipliers --logs 1000``.

Each seed simulates a log of a random plant, and designs a tracking loop for its 95% confidence region. The bound is
compared with the closed loop's norm on the true plant, and on plants of the stored set. Those norms are computed here,
by a frequency sweep that shares no code with lmigen. The command fails if more than 5% of the bounds break on the true
plant, or any on a plant of the set.
"""

import argparse
import statistics
import sys
import time
from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from itertools import product
from typing import Any, NamedTuple

import numpy as np
from scipy.signal import lfilter

import lmigen
from lmigen.base.arrays import Array

KINDS = list(product(("equation noise", "sensor noise"), ("pi", "full order")))
SAMPLES, DRAWS, CONFIDENCE = 500, 10, 0.95
EFFORT_WEIGHT = 0.1
CIRCLE = np.exp(1j * np.r_[0, np.geomspace(1e-4, np.pi, 300), np.linspace(0.01, np.pi, 100)])


class Trial(NamedTuple):
    """One log's outcome. The two norms are fractions of the bound, so one above 1 breaks it."""

    seed: int
    seconds: float
    certified: bool
    has_filter: bool = False
    true_plant: float = 0.0
    worst_in_set: float = 0.0


class Bench(NamedTuple):
    """A plant and the weight on its tracking error, as polynomials in 1/z."""

    num: Array
    den: Array
    weight_num: Array
    weight_den: Array


def draw_bench(rng: np.random.Generator) -> Bench:
    """Draw two lags behind a dead time, and a weight that asks for a moderate bandwidth."""
    lags, delay = np.array([rng.uniform(6, 20), rng.uniform(1.5, 4)]), rng.integers(1, 4)
    den, bandwidth = np.poly(np.exp(-1 / lags)), rng.uniform(0.2, 0.5) / (delay + lags[1])
    num = np.r_[np.zeros(delay), rng.choice([-1, 1]) * rng.uniform(0.7, 2) * den.sum()]
    return Bench(num, den, np.array([0.6, bandwidth - 0.6]), np.array([1, bandwidth / 50 - 1]))


def simulate(bench: Bench, noise: str, rng: np.random.Generator) -> dict[str, Array]:
    """Record the response to random steps."""
    u, white = np.repeat(rng.choice([-1.0, 1.0], SAMPLES // 10), 10), rng.standard_normal(SAMPLES)
    shaped = white if noise == "sensor noise" else lfilter([1], bench.den, white)
    clean = lfilter(bench.num, bench.den, u)
    return {"u": u, "y": clean + rng.uniform(0.03, 0.15) * clean.std() * shaped / shaped.std()}


def design_for(bench: Bench, noise: str, structure: str) -> lmigen.Design:
    """State a mixed-sensitivity goal, on a model with the true plant's orders."""
    paths = {"u": {"delay": len(bench.num) - 1}}
    tables: dict[str, Any] = {
        "data": {"outputs": ["y"], "controls": ["u"]},
        "model": {"y": {"kind": "oe" if noise == "sensor noise" else "arx", "poles": 2, "paths": paths}},
        "noise": {"confidence": CONFIDENCE},
        "filters": {"weight": {"num": bench.weight_num.tolist(), "den": bench.weight_den.tolist()}},
        "controller": {"measures": ["r[t] - y[t-1]"]} | ({"structure": "pi"} if structure == "pi" else {}),
        "performance": {"goal": "hinf", "inputs": ["r"], "outputs": ["weight(r[t] - y[t-1])", f"{EFFORT_WEIGHT}*u[t]"]},
        "certificate": {"multiplier": "dynamic"},
    }
    return lmigen.Design.from_dict(tables)


def true_norm(bench: Bench, k: lmigen.Controller) -> float:
    """Compute the loop's norm on the true plant, from its transfer functions. It is infinite if that is unstable."""
    k_den = np.atleast_1d(np.poly(k.A)) if k.order else np.ones(1)
    k_num = (np.poly(k.A - k.B @ k.C) if k.order else k_den) + (k.D.item() - 1) * k_den
    through, around = np.convolve(np.r_[0, bench.num], k_num), np.convolve(bench.den, k_den)
    if abs(np.roots(np.polynomial.polynomial.polyadd(through, around))).max() >= 1:
        return np.inf

    def at(polynomial: Array) -> Array:
        return np.polynomial.polynomial.polyval(1 / CIRCLE, polynomial)

    characteristic = at(through) + at(around)
    error, effort = at(around) / characteristic, at(bench.den) * at(k_num) / characteristic
    return float(np.hypot(abs(at(bench.weight_num) / at(bench.weight_den) * error), EFFORT_WEIGHT * abs(effort)).max())


def norm_in_set(p: lmigen.PlantSet, k: lmigen.Controller, delta: Array) -> float:
    """Compute the loop's norm on the plant with this Δ. It is infinite if that loop is unstable."""
    A, B1, B = (nominal + p.G @ delta @ W for nominal, W in ((p.A, p.Wx), (p.B1, p.Ww), (p.B, p.Wu)))
    A, B = np.block([[A + B @ k.D @ p.C, B @ k.C], [k.B @ p.C, k.A]]), np.vstack([B1 + B @ k.D @ p.F, k.B @ p.F])
    if abs(np.linalg.eigvals(A)).max() >= 1:
        return np.inf
    C, D = np.hstack([p.C1 + p.E @ k.D @ p.C, p.E @ k.C]), p.D1 + p.E @ k.D @ p.F
    response = C @ np.linalg.solve(CIRCLE[:, None, None] * np.eye(len(A)) - A, B[None]) + D
    return float(np.linalg.norm(response, axis=(1, 2)).max())


def trial(seed: int) -> Trial:
    """Simulate one log, design for it, and test the bound."""
    started, rng = time.process_time(), np.random.default_rng(seed)
    (noise, structure), bench = KINDS[seed % len(KINDS)], draw_bench(rng)
    result = lmigen.synthesize(design_for(bench, noise, structure), simulate(bench, noise, rng))
    k, plants, bound, certificate = result.controller, result.plants, result.bound, result.certificate
    if not (k and bound and certificate and result.worst_plant):
        return Trial(seed, time.process_time() - started, certified=False)
    deltas = [*rng.standard_normal((DRAWS, *result.worst_plant.delta.shape)), result.worst_plant.delta]
    worst = max(norm_in_set(plants, k, delta / np.linalg.norm(delta, 2)) for delta in deltas)
    ratios = true_norm(bench, k) / bound, worst / bound
    return Trial(seed, time.process_time() - started, True, certificate.filter is not None, *ratios)


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.multipliers", description=__doc__)
    parser.add_argument("--logs", type=int, default=40, help="to simulate (%(default)s)")
    parser.add_argument("--first-seed", type=int, default=0, help="of the first log (%(default)s)")
    parser.add_argument("--workers", type=int, default=1, help="processes (%(default)s)")
    options = parser.parse_args()
    if min(options.logs, options.workers) < 1 or options.first_seed < 0:
        parser.error("--logs and --workers must be at least 1, and --first-seed at least 0")
    with ProcessPoolExecutor(options.workers) as pool:
        trials = list(pool.map(trial, range(options.first_seed, options.first_seed + options.logs)))
    certified = [each for each in trials if each.certified]
    if not certified:
        sys.exit("no log gave a certified bound")
    on_true = [each.seed for each in certified if each.true_plant > 1]
    on_set = [each.seed for each in certified if each.worst_in_set > 1]
    by_kind = Counter(", ".join(KINDS[seed % len(KINDS)]) for seed in on_true)
    slacks = [1 / each.worst_in_set for each in certified if each.worst_in_set <= 1] or [np.nan]
    print(f"{len(trials)} logs, {len(certified)} certified, {sum(each.has_filter for each in trials)} with a filter")
    print(f"broken on the true plant: {len(on_true)} ({len(on_true) / len(certified):.1%}) {dict(by_kind)} {on_true}")
    print(f"broken on a plant of the set, of {DRAWS} random ones and the worst found: {len(on_set)} {on_set}")
    print(f"bound over the worst plant's norm: median {statistics.median(slacks):.4f}, largest {max(slacks):.4f}")
    print(f"processor time: {statistics.mean(each.seconds for each in trials):.2f} s for each log")
    sys.exit(1 if on_set or len(on_true) > (1 - CONFIDENCE) * len(certified) else 0)


if __name__ == "__main__":
    main()
