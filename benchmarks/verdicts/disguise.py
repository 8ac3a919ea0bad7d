"""Changes of coordinates that round nothing, so that the known answer is true of the very floats that lmigen gets."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.random import Generator

from .exact import Matrix, exact, eye, fits_floats
from .forms import UNKNOWNS
from .problem import Problem

DECADES = 12


@dataclass(frozen=True)
class Change:
    """An integer matrix with an integer inverse, times a diagonal of powers of two."""

    matrix: Matrix
    inverse: Matrix

    @property
    def condition(self) -> float:
        return float(np.linalg.norm(self.matrix.astype(float), 2) * np.linalg.norm(self.inverse.astype(float), 2))

    @staticmethod
    def mixing(rng: Generator, size: int, max_condition: float) -> "Change":
        """Add columns to one another for as long as the condition number stays within `max_condition`."""
        change = Change(np.eye(size, dtype=int).astype(object), np.eye(size, dtype=int).astype(object))
        while True:
            (i, j), factor = rng.choice(size, 2, replace=False), int(rng.choice([-2, -1, 1, 2]))
            further = Change(change.matrix.copy(), change.inverse.copy())
            further.matrix[:, j] += factor * further.matrix[:, i]
            further.inverse[i] -= factor * further.inverse[j]
            if further.condition > max_condition:
                return change
            change = further

    def scaled(self, rng: Generator, max_condition: float) -> "Change":
        """Spread the columns' sizes for as long as the condition number stays within `max_condition`."""
        size = len(self.matrix)
        shares = rng.permutation(np.r_[0, rng.random(size - 2), 1]) - rng.random()
        scales = np.ones(size)
        for bits in range(1, 8 * DECADES):
            further = 2.0 ** np.round(bits * shares)
            if Change(self.matrix * further, self.inverse / further[:, None]).condition > max_condition:
                break
            scales = further
        return Change(self.matrix * exact(scales), self.inverse / exact(scales).T)


@dataclass(frozen=True)
class Disguise:
    """`rows` is the congruence of a general LMI, or the change of state. `unknowns` changes a general LMI's."""

    rows: Change
    unknowns: Change
    unscaled: float  # the condition number without the powers of two

    @property
    def condition(self) -> float:
        return max(self.rows.condition, self.unknowns.condition)

    @property
    def mixing(self) -> float:
        """The part of the condition number that is due to mixing. Scaling can happen to undo a little of it."""
        return min(self.unscaled, self.condition)

    def hide(self, data: Mapping[str, Matrix]) -> dict[str, Matrix]:
        """Return the data in the new coordinates."""
        T, T_inv, S = self.rows.matrix, self.rows.inverse, self.unknowns.matrix
        sides = {"A": (T_inv, T), "B": (T_inv, eye(1)), "C": (eye(1), T), "W": (T_inv, T_inv.T), "c": (eye(1), S)}
        sides |= dict.fromkeys(["Q", "R", *(f"F{i}" for i in range(UNKNOWNS + 1))], (T.T, T))
        hidden = {name: sides[name][0] @ M @ sides[name][1] if name in sides else M for name, M in data.items()}
        if "E" in data:
            terms = [hidden[f"F{i + 1}"] for i in range(UNKNOWNS)]
            hidden |= {f"F{j + 1}": sum(s * F for s, F in zip(S[:, j], terms, strict=True)) for j in range(UNKNOWNS)}
            hidden["E"] = data["E"] @ S
        return hidden

    def rounding_error(self, values: Mapping[str, Any]) -> dict[str, Matrix]:
        """Return how far each entry of the plain point can move when the disguised one is rounded to floats."""
        rows, unknowns = (Change(abs(change.matrix), abs(change.inverse)) for change in (self.rows, self.unknowns))
        return Disguise(rows, unknowns, 1.0).reveal({name: np.spacing(abs(value)) for name, value in values.items()})

    def reveal(self, values: Mapping[str, Any]) -> dict[str, Matrix]:
        """Return a point of the disguised problem as a point of the plain one."""
        if "x1" in values:
            return {"x": self.unknowns.matrix @ np.vstack([exact(values[f"x{i + 1}"]) for i in range(UNKNOWNS)])}
        T, T_inv = self.rows.matrix, self.rows.inverse
        sides = {"P": (T_inv.T, T_inv), "X": (T, T.T), "L": (eye(1), T.T), "gamma": (eye(1), eye(1))}
        return {name: left @ exact(values[name]) @ right for name, (left, right) in sides.items() if name in values}


def disguise(rng: Generator, problem: Problem) -> Disguise:
    """Draw a disguise. A third only scale, a third mix as far as 53 bits allow, and a third lie between."""
    condition = 10 ** rng.uniform(0, DECADES)
    mixing = condition ** rng.choice([0, rng.random(), 1])
    is_general = "E" in problem.data
    sizes = len(problem.data["F0" if is_general else "A"]), UNKNOWNS
    powers = [(1, 0), (0, 1), (1, 1)][rng.integers(3) if is_general else 0]  # the rows, the unknowns, or both
    while True:
        mixed = [Change.mixing(rng, size, mixing**power) for size, power in zip(sizes, powers, strict=True)]
        rows, unknowns = (change.scaled(rng, condition**power) for change, power in zip(mixed, powers, strict=True))
        found = Disguise(rows, unknowns, max(change.condition for change in mixed))
        if all(map(fits_floats, found.hide(problem.data).values())):
            return found
        assert mixing > 1, "the plain data must fit floats"
        mixing = max(mixing / 4, 1)
