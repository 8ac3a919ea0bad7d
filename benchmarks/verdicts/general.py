"""One LMI in scalar unknowns, with an equality or none. The data are small integers."""

from fractions import Fraction

import numpy as np
from numpy.random import Generator

from . import forms
from .exact import exact
from .forms import UNKNOWNS
from .problem import Problem

SIZE = 5
KINDS = ("optimum", "optimum", "feasible", "strongly infeasible", "weakly infeasible", "unbounded", "no interior")


def general(rng: Generator) -> Problem:
    """Draw a problem. It is built about x = 0, and then shifted. F[0] is the constant."""
    kind, strict, remark = str(rng.choice(KINDS)), bool(rng.integers(2)), ""
    objective = kind in ("optimum", "unbounded") or (kind != "feasible" and bool(rng.integers(2)))
    F, c = _symmetric(rng, SIZE, UNKNOWNS + 1), rng.integers(-3, 4, UNKNOWNS)
    E = np.zeros((int(rng.random() < 0.3), UNKNOWNS), int)
    E[:, -1] = 1
    if kind in ("weakly infeasible", "no interior"):
        degree = int(rng.integers(1, 4 if kind == "weakly infeasible" else 3))
        F, c = (_weakly_infeasible if kind == "weakly infeasible" else _no_interior)(rng, degree)
        remark = f"degree {degree}"
    else:
        F, c = _well_posed(rng, kind, F, c, E)
    if strict and kind == "no interior":
        kind = "barely infeasible"
    c = c + rng.integers(-3, 4, len(E)) @ E
    shift = rng.integers(-3, 4, UNKNOWNS)
    if not c @ shift or np.linalg.matrix_rank(F[1:].reshape(UNKNOWNS, -1)) < UNKNOWNS:
        return general(rng)  # errors are relative to the optimum, and a dependent unknown is not well-posed
    F[0] -= np.tensordot(shift, F[1:], 1)
    data = {f"F{i}": matrix for i, matrix in enumerate(F)} | {"E": E, "f": E @ shift[:, None]}
    data |= {"c": c} if objective else {}
    optimum = Fraction(int(c @ shift)) if objective and kind in ("optimum", "no interior") else None
    form = forms.general(strict, objective)
    return Problem("general", kind, form, {name: exact(value) for name, value in data.items()}, optimum, remark)


def _well_posed(
    rng: Generator, kind: str, F: np.ndarray, c: np.ndarray, E: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Turn random coefficients and a random cost into those of a problem of this kind."""
    if kind == "optimum":
        return _optimal_at_zero(rng, SIZE, UNKNOWNS)
    if kind == "feasible":
        F[0] = _positive(rng, SIZE)
    elif kind == "unbounded":
        F[1], c[0] = _positive(rng, SIZE), -rng.integers(1, 4)
    else:  # strongly infeasible: the trace is negative wherever the equality holds
        traces = np.r_[-rng.integers(1, 6), rng.integers(-3, 4, len(E)) @ E]
        F[:, 0, 0] += traces - np.trace(F, axis1=1, axis2=2)
    return F, c


def _symmetric(rng: Generator, size: int, count: int) -> np.ndarray:
    halves = rng.integers(-2, 3, (count, size, size))
    return np.triu(halves) + np.triu(halves, 1).transpose(0, 2, 1)


def _positive(rng: Generator, size: int) -> np.ndarray:
    root = rng.integers(-1, 2, (size, size))
    return root @ root.T + np.eye(size, dtype=int)


def _optimal_at_zero(rng: Generator, size: int, unknowns: int) -> tuple[np.ndarray, np.ndarray]:
    """Return an LMI and a cost for which F[0] and a dual point are complementary. The first unknown leads inside."""
    F, rank = _symmetric(rng, size, unknowns + 1), rng.integers(1, size)
    F[0] = 0
    F[0, :rank, :rank], F[1, rank:, rank:] = _positive(rng, rank), _positive(rng, size - rank)
    return F, np.tensordot(F[1:, rank:, rank:], _positive(rng, size - rank))


def _chain(degree: int) -> np.ndarray:
    """Return an LMI of this singularity degree: each zero on the diagonal forces its row, and so the next, to zero."""
    F = np.zeros((UNKNOWNS + 1, SIZE, SIZE), int)
    for j in range(1, degree):
        F[j, j - 1, -1] = F[j, -1, j - 1] = F[j, j, j] = 1
    return F


def _weakly_infeasible(rng: Generator, degree: int) -> tuple[np.ndarray, np.ndarray]:
    """Put a constant in a row that must be zero. A huge last entry of the diagonal makes the violation tiny."""
    F, rest = _chain(degree), SIZE - degree
    F[0, degree - 1, -1] = F[0, -1, degree - 1] = F[degree, -1, -1] = 1
    F[0, degree:, degree:] = _positive(rng, rest)
    F[degree + 1 :, degree:, degree:] = _symmetric(rng, rest, UNKNOWNS - degree)
    return F, rng.integers(-3, 4, UNKNOWNS)


def _no_interior(rng: Generator, degree: int) -> tuple[np.ndarray, np.ndarray]:
    """Return an LMI whose facial reduction takes `degree` steps, and leaves a problem with an optimum."""
    F = _chain(degree)
    F[degree, degree - 1, -1] = F[degree, -1, degree - 1] = 1
    inner, c = _optimal_at_zero(rng, SIZE - degree, UNKNOWNS - degree)
    F[0, degree:, degree:], F[degree + 1 :, degree:, degree:] = inner[0], inner[1:]
    return F, np.r_[rng.integers(-3, 4, degree) * rng.integers(2), c]
