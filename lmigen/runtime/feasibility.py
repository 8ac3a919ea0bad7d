"""Checking a point against the constraints as the spec writes them, in the user's units."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from . import balls
from .balls import Ball
from .module import Module, Relation, Values

# `>=` and `==` may miss by what this relative change of the variables' entries could cause,
TOLERANCE = 1e-9
# but never by more than this share of a constant term, which a huge solution would otherwise drown.
CONSTANT_TOLERANCE = 1e-6


@dataclass(frozen=True)
class ConstraintCheck:
    """One constraint at a point. `margin` is an LMI's least eigenvalue, or minus an equality's largest misfit."""

    name: str
    relation: Relation
    holds: bool
    margin: float


def check_point(module: Module, data: Values, values: Values) -> tuple[ConstraintCheck, ...]:
    """Check every constraint. Raises LinAlgError where the spec inverts a matrix that may be singular."""
    exact_data = {name: Ball(value) for name, value in data.items()}

    def evaluate(point: Values) -> dict[str, tuple[Relation, Ball]]:
        constraints = module.constraints(exact_data, point, balls)
        return {name: (relation, balls.block([[matrix]])) for name, (relation, matrix) in constraints.items()}

    exact = loose = constant = evaluate({name: Ball(value) for name, value in values.items()})
    if any(relation != ">" for relation, _ in exact.values()):
        loose = evaluate({name: _widened(value, module.VARIABLES[name][0]) for name, value in values.items()})
        constant = evaluate({name: Ball(np.zeros_like(value)) for name, value in values.items()})
    checks = []
    for name, (relation, matrix) in exact.items():
        if not matrix.middle.size:
            continue
        if not np.isfinite(matrix.reach).all():
            checks.append(ConstraintCheck(name, relation, False, -np.inf))
            continue
        allowed = _allowance(loose[name][1], constant[name][1])
        if relation == "==":
            holds, margin = bool((abs(matrix.middle) <= allowed).all()), -abs(matrix.middle).max()
        else:
            holds = balls.definite(matrix) if relation == ">" else semidefinite(matrix.middle, allowed)
            margin = _least_eigenvalue(matrix.middle)
        checks.append(ConstraintCheck(name, relation, holds, float(margin)))
    return tuple(checks)


def semidefinite(matrix: Any, allowed: Any) -> bool:
    """Whether the matrix is positive semidefinite once its entries may move by the allowed amounts."""
    # A row with nothing on its diagonal must vanish.
    kept = np.diag(allowed) > 0
    if (abs(matrix[~kept]) > allowed[~kept]).any():
        return False
    return balls.definite(Ball((matrix + np.diag(np.diag(allowed)))[np.ix_(kept, kept)]))


def _widened(value: Any, kind: str) -> Ball:
    size = abs(np.asarray(value))
    if kind == "symmetric":
        root = np.sqrt(np.diag(size))
        size = np.maximum(size, np.outer(root, root))
    return Ball(value, TOLERANCE * size)


def _allowance(loose: Ball, constant: Ball) -> Any:
    size = abs(constant.middle)
    significant = size > 4 * constant.radius
    allowed = loose.radius + TOLERANCE * size
    return np.where(significant, np.minimum(allowed, CONSTANT_TOLERANCE * size), allowed)


def _least_eigenvalue(matrix: Any) -> float:
    """Through the Cholesky factor where there is one, which keeps the sign right when rows differ in scale."""
    try:
        return float(np.linalg.norm(np.linalg.inv(np.linalg.cholesky(matrix)), 2) ** -2)
    except np.linalg.LinAlgError:
        return float(np.linalg.eigvalsh(matrix)[0])
