"""Control problems in matrix unknowns. The data are small integers over powers of two."""

import math
from dataclasses import replace
from fractions import Fraction
from typing import Any

import numpy as np
from numpy.random import Generator

from . import forms
from .exact import exact, eye, solve
from .problem import Problem

ORDER = 4
MAX_STIFFNESS_BITS = 20  # the slowest mode of a stiff plant is up to 2 to this power times slower than the fastest
_I = np.eye(ORDER)


class Plants:
    """Draws the problems of one kind of time and of ordering."""

    def __init__(self, rng: Generator) -> None:
        self.rng = rng
        self.strict, self.discrete, self.stiff = (bool(rng.random() < chance) for chance in (0.5, 0.4, 0.3))

    def lyapunov(self) -> Problem:
        A, Q, kind = self._stable(), _I, "feasible"
        case = self.rng.choice(["stable", "unstable", "marginal", "double pole"], p=[0.4, 0.3, 0.15, 0.15])
        if case == "unstable":
            A, kind = self._unstable(), "strongly infeasible"
        elif case != "stable":
            A, Q = self._triangular(), 0 * _I
            A[:2, :2] = [[0, 1], [-1, 0]] if case == "marginal" else np.eye(2, k=1) + self.discrete * np.eye(2)
            kind = "no interior" if case == "marginal" else "weakly infeasible"
            kind = "barely infeasible" if self.strict else kind
        data = {"A": A} if self.strict else {"A": A, "R": _I, "Q": Q}
        return _problem("Lyapunov", kind, forms.lyapunov(self.strict, self.discrete), data)

    def gramian(self) -> Problem:
        """Draw a problem in which the least P solves the Lyapunov equation, and there is no greatest."""
        A, B, C = exact(self._stable()), self._column(), self._column().T
        data, form = {"A": A, "Q": C.T @ C, "W": B @ B.T + _I}, forms.gramian(self.strict, self.discrete)
        if self.rng.random() < 0.3:
            return _problem("Gramian", "unbounded", form, data | {"W": -data["W"]})
        one = eye(ORDER)
        change = np.kron(A.T, A.T) - np.kron(one, one) if self.discrete else np.kron(A.T, one) + np.kron(one, A.T)
        P = solve(change, -exact(data["Q"]).reshape(-1, 1)).reshape(ORDER, ORDER)
        return _problem("Gramian", "optimum", form, data, np.trace(exact(data["W"]) @ P))

    def bounded_real(self) -> Problem:
        if self.discrete or self.rng.random() < 0.6:
            data = self._positive_plant() | {"D": self.rng.integers(3)}
            norm = _response(data, int(self.discrete))
        else:  # a lossless ladder H in a loop, H / (1 + H), whose gain reaches 1 at the poles of H
            ladder, B = (
                np.diag(self.rng.integers(1, 4, ORDER - 1), 1),
                _I[:, :1] / 2 ** self._slowness(MAX_STIFFNESS_BITS // 2),
            )
            norm = Fraction(int(self.rng.integers(1, 8)))
            data = {"A": ladder - ladder.T - B @ B.T, "B": B, "C": int(norm) * B.T, "D": 0}
        kind = str(self.rng.choice(["optimum", "feasible", "strongly infeasible"], p=[0.6, 0.15, 0.25]))
        form = forms.bounded_real(self.strict, self.discrete, kind == "optimum")
        if kind == "optimum":
            return _problem("bounded real", kind, form, data, norm)
        distance = (1 if kind == "feasible" else -1) * 2.0 ** -self.rng.integers(1, 8)
        return _problem("bounded real", kind, form, data | {"gamma": float(norm) * (1 + distance)})

    def passivity(self) -> Problem:
        form, case = forms.passivity(self.strict, self.discrete), self.rng.random()
        if case < 0.35:
            return _problem("passivity", "strongly infeasible", form, self._active_plant())
        if self.discrete or case < 0.6:  # the feedthrough exceeds the gain of the rest
            data = self._positive_plant()
            D = math.ceil(_response(data | {"D": 0}, int(self.discrete)) * Fraction(9, 8))
            return _problem("passivity", "feasible", form, data | {"C": -data["C"], "D": D})
        skew, B = np.triu(self.rng.integers(-2, 3, (ORDER, ORDER)), 1), self._column()
        data = {"A": np.diag(self._poles()) + skew - skew.T, "B": B, "C": B.T}  # P = I is a storage
        if case < 0.85:
            return _problem("passivity", "feasible", forms.positive_real(self.strict), data)
        return _problem("passivity", "barely infeasible" if self.strict else "no interior", form, data | {"D": 0})

    def stabilisability(self) -> Problem:
        B, form = self._column(), forms.feedback(self.discrete)
        if self.rng.random() < 0.7:
            return _problem("stabilisability", "feasible", form, {"A": self._stable() + B @ self._column().T, "B": B})
        B[-1] = 0
        return _problem("stabilisability", "barely infeasible", form, {"A": self._unstable(), "B": B})

    def _slowness(self, max_bits: int) -> int:
        return int(self.rng.integers(max_bits // 3, max_bits + 1)) * self.stiff

    def _poles(self) -> np.ndarray:
        """Draw stable, real poles. In discrete time they are positive."""
        spread = 2.0 ** np.linspace(0, self._slowness(MAX_STIFFNESS_BITS), ORDER).round()
        rates = self.rng.integers(1, 8, ORDER)
        return self.rng.permutation(1 - rates / spread / 8 if self.discrete else -rates * spread)

    def _triangular(self, least: int = -2) -> np.ndarray:
        above = np.triu(self.rng.integers(least, 3, (ORDER, ORDER)), 1)
        poles = self._poles()
        # In discrete time a slow mode is driven slowly, as when a plant is sampled fast.
        return np.diag(poles) + (above * (1 - poles)[:, None] if self.discrete else above)

    def _stable(self) -> np.ndarray:
        A, case = self._triangular(), self.rng.random()
        if case < 0.3 and not self.stiff:  # the companion form; these products are exact
            A = np.vstack([_I[1:], -np.poly(np.diag(A))[:0:-1]])
        elif case < 0.6:  # an oscillation
            a = A[0, 0]
            A[:2, :2] = [[0, a], [-a, 0]] if self.discrete else [[a, 4], [-4, a]]
        return A

    def _unstable(self) -> np.ndarray:
        """Draw an A whose last mode is unstable, and is driven by no other state."""
        A = self._triangular()
        A[-1, -1] = 2 * self.discrete - A[-1, -1]
        return A

    def _column(self) -> np.ndarray:
        return self.rng.choice([-2, -1, 1, 2], (ORDER, 1))

    def _positive_plant(self) -> dict[str, Any]:
        """Draw a plant with a positive impulse response, whose gain is therefore greatest at zero frequency."""
        return {"A": self._triangular(least=0), "B": abs(self._column()), "C": abs(self._column()).T}

    def _active_plant(self) -> dict[str, Any]:
        """Draw an unstable plant with a negative response beside that pole, which no passive plant has."""
        while True:
            data = {"A": self._unstable(), "B": self._column(), "C": self._column().T, "D": 1}
            pole = Fraction(data["A"][-1, -1])
            if any(_response(data, pole + (pole - self.discrete) * Fraction(side, 64)) < 0 for side in (-1, 1)):
                return data


FAMILIES = (Plants.lyapunov, Plants.gramian, Plants.bounded_real, Plants.passivity, Plants.stabilisability)


def control(rng: Generator) -> Problem:
    plants = Plants(rng)
    problem = FAMILIES[rng.choice(len(FAMILIES), p=[0.25, 0.15, 0.3, 0.2, 0.1])](plants)
    time = "discrete" if plants.discrete else "continuous"
    return replace(problem, remark=f"{time}, stiff" if plants.stiff else time)


def _response(plant: dict[str, Any], point: Fraction | int) -> Fraction:
    A, B, C, D = (exact(plant[name]) for name in "ABCD")
    return (C @ solve(point * eye(ORDER) - A, B) + D).item()


def _problem(
    family: str, kind: str, form: forms.Form, data: dict[str, Any], optimum: Fraction | None = None
) -> Problem:
    return Problem(family, kind, form, {name: exact(value) for name, value in data.items()}, optimum)
