"""A second disguise, after the change of coordinates: other units, and an optimum far from the origin.

Each unit is a power of two between 1e-15 and 1e15, and each shift is an integer, so nothing is rounded.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field
from fractions import Fraction
from typing import Any

import numpy as np
from numpy.random import Generator

from .exact import Matrix, exact, fits_floats
from .forms import UNKNOWNS
from .problem import Problem

MAX_EXPONENT = 50  # 2^50 is 1.1e15
SAME, OTHER_UNITS, DISTANT = "none", "other units", "distant optimum"
_UNKNOWN_NAMES = [f"x{i + 1}" for i in range(UNKNOWNS)]


@dataclass(frozen=True)
class Units:
    """The factors by which the data, the variables and the objective grow, and the shifts of a general LMI's unknowns.

    A constant in the objective undoes the shift, so the optimal value stays while the optimal point moves away.
    """

    data: dict[str, Any] = field(default_factory=dict)
    variables: dict[str, Fraction] = field(default_factory=dict)
    objective: Fraction = Fraction(1)
    shifts: dict[str, int] = field(default_factory=dict)

    @property
    def kind(self) -> str:
        if self.shifts:
            return DISTANT
        return OTHER_UNITS if self.data else SAME

    def spec(self, text: str) -> str:
        """Return the spec, with the objective's constant if there is a shift."""
        return text.replace("minimize c*x", "data c0: scalar\nminimize c*x + c0") if self.shifts else text

    def hide(self, data: Mapping[str, Matrix]) -> dict[str, Matrix]:
        """Return the data in these units."""
        hidden = {name: matrix * self.data.get(name, 1) for name, matrix in data.items()}
        if self.shifts:
            shift = exact([self.shifts[name] for name in _UNKNOWN_NAMES]).T
            hidden["F0"] = hidden["F0"] - sum(shift[i, 0] * hidden[f"F{i + 1}"] for i in range(UNKNOWNS))
            hidden["f"] = hidden["f"] + hidden["E"] @ shift
            hidden["c0"] = -hidden["c"] @ shift
        return hidden

    def unscaled(self, values: Mapping[str, Any]) -> dict[str, Any]:
        """Return the variables in the first units, still as floats and still shifted."""
        return {name: value / float(self.variables.get(name, 1)) for name, value in values.items()}

    def reveal(self, values: Mapping[str, Any]) -> dict[str, Matrix]:
        """Return the variables as they were before this disguise."""
        return {name: exact(value) - self.shifts.get(name, 0) for name, value in self.unscaled(values).items()}

    def reveal_objective(self, value: float | None) -> float | None:
        """Return an objective or a gap in the first units."""
        return None if value is None else value / float(self.objective)


def draw_units(rng: Generator, problem: Problem, data: Mapping[str, Matrix]) -> Units:
    """Change the units of half the problems. Of the general LMIs with an optimum, move a third far away instead."""
    is_general = "E" in data
    if is_general and problem.kind == "optimum" and rng.random() < 1 / 3:
        return _distant(rng, data)
    if rng.random() < 0.5:
        return Units()
    if is_general:
        return _general_units(rng, len(data["F0"]))
    return _control_units(rng, problem)


def _unit(rng: Generator) -> Fraction:
    """Return 1 half of the time, since one odd unit among ordinary ones is the common case."""
    exponent = int(rng.integers(-MAX_EXPONENT, MAX_EXPONENT + 1))
    return Fraction(2) ** exponent if rng.random() < 0.5 else Fraction(1)


def _distant(rng: Generator, data: Mapping[str, Matrix]) -> Units:
    """Shift the unknowns by up to 1e15, or as far as the data still fit floats."""
    direction = rng.permutation([1, *rng.integers(-1, 2, UNKNOWNS - 1)])
    for exponent in range(int(rng.integers(10, MAX_EXPONENT + 1)), 0, -1):
        units = Units(shifts={name: int(d) << exponent for name, d in zip(_UNKNOWN_NAMES, direction, strict=True)})
        if all(map(fits_floats, units.hide(data).values())):
            return units
    return Units()


def _general_units(rng: Generator, size: int) -> Units:
    """Draw a unit for the LMI, for one of its rows, for the equality, for the objective and for each unknown."""
    lmi, equality, objective = _unit(rng), _unit(rng), _unit(rng)
    rows = exact(np.ones(size))
    rows[0, rng.integers(size)] = _unit(rng)
    entries, unknowns = lmi * rows.T @ rows, exact([_unit(rng) for _ in _UNKNOWN_NAMES])
    data = {"F0": entries, "E": equality / unknowns, "f": equality, "c": objective / unknowns}
    data |= {f"F{i + 1}": entries / unknowns[0, i] for i in range(UNKNOWNS)}
    return Units(data, dict(zip(_UNKNOWN_NAMES, unknowns[0], strict=True)), objective)


def _control_units(rng: Generator, problem: Problem) -> Units:
    """Draw a unit for the input, for the output and, in continuous time, for the time."""
    b, c = _unit(rng), _unit(rng)
    rate = _unit(rng) if "continuous" in problem.remark else Fraction(1)
    if problem.family == "stabilisability":
        return Units({"A": rate, "B": rate * b}, {"L": 1 / b})
    if "B" not in problem.data:  # there are no ports, so b is the unit of the weight and c that of P
        return Units({"A": rate, "Q": rate * c, "R": c, "W": b}, {"P": c}, b * c)
    data = {"A": rate, "B": rate * b, "C": c, "D": b * c, "gamma": b * c}
    return Units(data, {"P": c / (b * rate), "gamma": b * c}, b * c)
