"""Time the KYP method on large H-infinity norms, and compare each answer with a bisection on the Hamiltonian matrix.

Times are processor seconds on one thread, with every check included. The unit is one `solve_discrete_are` of the size.
"""

import argparse
import sys
import time
from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.linalg
from threadpoolctl import threadpool_limits

import lmigen
from lmigen.base.arrays import Array

Plant = dict[str, Array]


def _plant(A: Array, B: Array, C: Array) -> Plant:
    return {"A": A, "B": B, "C": C, "D": np.zeros((len(C), B.shape[1]))}


def dense(n: int, seed: int = 0) -> Plant:
    """Return a random, well damped plant with two inputs and two outputs."""
    random = np.random.default_rng(seed)
    A = random.normal(size=(n, n)) / np.sqrt(n) - 1.3 * np.eye(n)
    return _plant(A, random.normal(size=(n, 2)), random.normal(size=(2, n)))


def masses(n: int, seed: int = 0, damping: float = 0.02) -> Plant:
    """Return a chain of springs and n/2 unequal masses, with a force and a sensor at each end."""
    count = n // 2
    springs = scipy.linalg.toeplitz(np.r_[2.0, -1.0, np.zeros(count - 2)])
    inverse_mass = np.diag(np.random.default_rng(seed).uniform(0.5, 2, count))
    A = np.block([[0 * springs, np.eye(count)], [-inverse_mass @ springs, -damping * inverse_mass]])
    return _plant(A, np.eye(2 * count)[:, [count, -1]], np.eye(2 * count)[[0, count - 1]])


def resonant(n: int, seed: int = 0) -> Plant:
    """Return the chain of masses with damping ratios down to 10⁻⁵."""
    return masses(n, seed, damping=1e-4)


def lags(n: int, seed: int = 0) -> Plant:
    """Return n equal lags in series, which is one Jordan block, with a random output."""
    return _plant(np.eye(n, k=-1) - np.eye(n), np.eye(n, 1), np.random.default_rng(seed).normal(size=(1, n)))


def heat(n: int, seed: int = 0) -> Plant:
    """Return a rod that is heated at one end and measured in the middle. Its time constants span a factor of n²."""
    return _plant(n**2 * scipy.linalg.toeplitz(np.r_[-2.0, 1.0, np.zeros(n - 2)]), np.eye(n, 1), np.eye(1, n, n // 2))


def units(n: int, seed: int = 0) -> Plant:
    """Return the dense plant with its states in units over eight decades, and time in other units."""
    plant, scales = dense(n, seed), 10 ** np.random.default_rng(seed).uniform(-4, 4, (n, 1))
    return _plant(1e3 * scales * plant["A"] / scales.T, scales * plant["B"], plant["C"] / scales.T)


def sampled(plant: Plant) -> Plant:
    """Return the plant in discrete time by Tustin's method, which keeps the H-infinity norm."""
    A, B, C, D = plant.values()
    rate = abs(np.linalg.eigvals(A)).mean()
    inverse = np.linalg.inv(rate * np.eye(len(A)) - A)
    root = np.sqrt(2 * rate)
    return {
        "A": 2 * rate * inverse - np.eye(len(A)),
        "B": root * inverse @ B,
        "C": root * C @ inverse,
        "D": D + C @ inverse @ B,
    }


def peak_gain(plant: Plant) -> float:
    """Return the greatest gain over frequency in continuous time, for D = 0.

    A level is exceeded between imaginary eigenvalues of its Hamiltonian matrix, so the midpoints give a higher level.
    """
    A, B, C, _ = plant.values()
    A, (scales, _) = scipy.linalg.matrix_balance(A, permute=False, separate=True)
    B, C = B / scales[:, None], C * scales

    def gain(frequency: float) -> float:
        return float(np.linalg.norm(C @ np.linalg.solve(1j * frequency * np.eye(len(A)) - A, B), 2))

    poles = np.linalg.eigvals(A)
    level = max(gain(0.0), gain(abs(poles[np.argmin(abs(poles.real / abs(poles)))])))
    while True:
        roots = np.linalg.eigvals(np.block([[A, B @ B.T / level], [-C.T @ C / level, -A.T]]))
        crossings = np.sort(np.r_[0.0, roots.imag[(abs(roots.real) < 1e-6 * abs(roots)) & (roots.imag > 0)]])
        higher = max(map(gain, (crossings[1:] + crossings[:-1]) / 2), default=0.0)
        if higher <= (1 + 1e-10) * level:
            return level
        level = higher


FAMILIES: dict[str, Callable[[int], Plant]] = {
    each.__name__: each for each in (dense, masses, resonant, lags, heat, units)
}


def _timed(job: Callable[..., Any], *arguments: Any, **options: Any) -> tuple[float, Any]:
    started = time.process_time()
    result = job(*arguments, **options)
    return time.process_time() - started, result


def _row(family: str, n: int, domain: str, solver: str | None) -> bool:
    """Print one line of the table, and return whether the answer contradicts the reference."""
    plant, random = FAMILIES[family](n), np.random.default_rng(0)
    norm = peak_gain(plant)
    riccati = random.normal(size=(n, n)) / np.sqrt(n), np.eye(n, 2), np.eye(n), np.eye(2)
    unit, _ = _timed(scipy.linalg.solve_discrete_are, *riccati)
    data = sampled(plant) if domain == "discrete" else plant
    seconds, found = _timed(lmigen.solve, f"hinf_norm_{domain}", data, solver=solver, time_limit=600)
    excess = np.nan if found.objective is None else found.objective / norm - 1
    gap = np.nan if found.gap is None else found.gap / norm
    cells = family, domain, n, f"{found.status} by {found.solver}", found.iterations, f"{seconds:.2f}"
    print("|", *(f"{cell} |" for cell in (*cells, f"{seconds / unit:.1f}", f"{excess:.0e}", f"{gap:.0e}")), flush=True)
    return found.status in ("infeasible", "unbounded") or excess < -1e-9 or excess > gap + 1e-9


def main() -> int:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.kyp", description=__doc__)
    parser.add_argument("--states", type=int, nargs="+", default=[100, 200], help="the sizes (%(default)s)")
    parser.add_argument("--families", nargs="+", choices=FAMILIES, default=list(FAMILIES))
    parser.add_argument("--domains", nargs="+", choices=["continuous", "discrete"], default=["continuous", "discrete"])
    parser.add_argument("--solver", help="as in lmigen solve")
    options = parser.parse_args()
    print("| Plant | Time | States | Status | Iterations | Seconds | Riccati equations | Above the norm | Gap |")
    print("| --- " * 9 + "|")
    with threadpool_limits(1):
        for domain in options.domains:  # so that no row pays for the imports and the spec's proof
            lmigen.solve(f"hinf_norm_{domain}", {"A": -0.5, "B": 1, "C": 1, "D": 0})
        wrong = [
            _row(family, n, domain, options.solver)
            for n in options.states
            for family in options.families
            for domain in options.domains
        ]
    return int(any(wrong))


if __name__ == "__main__":
    sys.exit(main())
