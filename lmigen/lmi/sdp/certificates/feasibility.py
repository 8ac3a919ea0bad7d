"""Checking a point against the constraints as the spec writes them, in the user's units.

An inequality has to hold exactly. Only equalities, and LMIs that leave no interior, can be missed, since floats seldom
lie on them. The data says by how much, so that no point can buy a violation with a large entry elsewhere.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np
from scipy.linalg import lapack

from lmigen.base.arrays import Array
from lmigen.lmi.arithmetic import balls, rationals
from lmigen.lmi.arithmetic.balls import Ball
from lmigen.lmi.sdp.problem.module import Module, Relation, Values

# An entry may miss by this share of its terms, with the variables at the sizes that the data suggests,
TOLERANCE = 1e-9
# but never by more than this share of its constant term, which large data elsewhere would otherwise drown.
CONSTANT_TOLERANCE = 1e-6
# The share of its terms at the point itself by which rounding alone can make an entry miss.
ROUNDING = 256 * balls.EPS

Relations = dict[str, tuple[Relation, Any]]
Evaluate = Callable[[Any, Callable[[Any], Any]], Relations]  # from an arithmetic, and its way to take in an array


@dataclass(frozen=True)
class ConstraintCheck:
    """One constraint at a point.

    `margin` is an LMI's least eigenvalue, or minus an equality's largest misfit. `tolerance` is the most by which an
    entry was allowed to miss, and zero if the constraint holds exactly.
    """

    name: str
    relation: Relation
    holds: bool
    margin: float
    tolerance: float = 0.0


@dataclass(frozen=True, eq=False)
class Allowance:
    """How far each constraint's entries may miss. Unless it is `loose`, it serves only for those that must vanish."""

    entries: Mapping[str, Array]
    loose: bool = False

    @classmethod
    def of(cls, module: Module, data: Values, sizes: Values, loose: bool = False) -> "Allowance":
        """`sizes` are the variables' entries as the data suggests them."""
        constants = _terms(module, data, {name: 0 * size for name, size in sizes.items()})
        entries = {}
        for name, terms in _terms(module, data, sizes).items():
            constant, allowed = abs(constants[name].middle), TOLERANCE * terms.reach
            significant = constant > ROUNDING * terms.reach
            entries[name] = np.where(significant, np.minimum(allowed, CONSTANT_TOLERANCE * constant), allowed)
        return cls(entries, loose)

    def within_rounding(self, module: Module, data: Values, sizes: Values) -> "Allowance":
        """No more than rounding explains, where the variables' entries have these sizes."""
        terms = _terms(module, data, sizes)
        return Allowance({n: np.minimum(a, ROUNDING * terms[n].reach) for n, a in self.entries.items()}, self.loose)


def _terms(module: Module, data: Values, sizes: Values) -> dict[str, Ball]:
    """Each constraint's range over the points whose entries have at most these sizes."""
    points = {name: Ball(0 * size, size) for name, size in sizes.items()}
    constraints = module.constraints({name: Ball(value) for name, value in data.items()}, points, balls)
    return {name: balls.block([[matrix]]) for name, (_, matrix) in constraints.items()}


def check_point(
    module: Module, data: Values, values: Values, allowance: Allowance | None = None
) -> tuple[ConstraintCheck, ...]:
    """Check every constraint. Raises LinAlgError where the spec inverts a matrix that may be singular."""

    def evaluate(xp: Any, take: Callable[[Any], Any]) -> Relations:
        return module.constraints({n: take(v) for n, v in data.items()}, {n: take(v) for n, v in values.items()}, xp)

    return check_relations(evaluate, allowance)


def check_relations(evaluate: Evaluate, allowance: Allowance | None = None) -> tuple[ConstraintCheck, ...]:
    """Check matrices that are related to zero: with bounds on the rounding, and exactly where those cannot tell."""
    exactly = cache(lambda: evaluate(rationals, rationals.exact))
    try:
        enclosed = evaluate(balls, Ball)
    except np.linalg.LinAlgError:
        enclosed = {name: (relation, rationals.exact(m).enclosed()) for name, (relation, m) in exactly().items()}
    checks, failed = [], False
    for name, (relation, matrix) in enclosed.items():
        matrix = balls.block([[matrix]])
        if not matrix.middle.size:
            continue
        if relation != "==" and balls.definite(matrix):
            check = ConstraintCheck(name, relation, True, _least_eigenvalue(matrix.middle))
        elif not np.isfinite(matrix.reach).all():
            check = ConstraintCheck(name, relation, False, -np.inf)
        else:
            allowed = allowance.entries[name] if allowance and relation != ">" else np.zeros(matrix.shape)
            if failed or _plainly_fails(relation, Ball(matrix.middle, matrix.radius + allowed)):
                check = ConstraintCheck(name, relation, False, _margin(relation, matrix.middle))
            else:
                loose = allowance is not None and allowance.loose
                check = _exact_check(name, relation, rationals.block([[exactly()[name][1]]]), allowed, loose)
        checks.append(check)
        failed = failed or not check.holds
    return tuple(checks)


def _plainly_fails(relation: Relation, matrix: Ball) -> bool:
    """A hint that saves exact arithmetic: no matrix in the ball meets the relation."""
    if relation == "==":
        return bool((abs(matrix.middle) > matrix.radius).any())
    diagonal = matrix.reach.diagonal()
    scale = np.where(diagonal > 0, diagonal, np.inf) ** -0.5
    middle, radius = (scale[:, None] * part * scale for part in (matrix.middle, matrix.radius))
    return bool(np.linalg.eigvalsh(middle)[0] < -np.linalg.norm(radius) - ROUNDING * len(scale))


def _exact_check(
    name: str, relation: Relation, matrix: rationals.Rational, allowed: Array, loose: bool
) -> ConstraintCheck:
    near = matrix.rounded()
    margin = _margin(relation, near)
    if relation == "==":
        holds = not matrix.any()
    else:
        holds = rationals.definite(matrix) if relation == ">" else rationals.semidefinite(matrix)
    if holds:  # then a negative eigenvalue is the error of its own computation
        return ConstraintCheck(name, relation, True, max(margin, 0.0))
    if not allowed.any():
        return ConstraintCheck(name, relation, False, margin)
    # An LMI's row with no term on its diagonal is a row of equalities.
    kept = np.zeros(len(near), bool) if relation == "==" else allowed.diagonal() > 0
    holds = bool((abs(near[~kept]) <= allowed[~kept]).all())
    if kept.any():
        rest = matrix + np.diag(allowed.diagonal() * loose)
        holds = holds and rationals.semidefinite(rest[np.ix_(kept, kept)])
    used = max(allowed[~kept].max(initial=0), allowed.diagonal().max() * loose)
    return ConstraintCheck(name, relation, holds, margin, float(used))


def _margin(relation: Relation, matrix: Array) -> float:
    return float(-abs(matrix).max()) if relation == "==" else _least_eigenvalue(matrix)


def _least_eigenvalue(matrix: Array) -> float:
    """Through the Cholesky factor where there is one, which keeps the sign right when rows differ in scale."""
    root, failed = lapack.dpotrf(matrix, lower=True)
    if failed or not np.isfinite((inverse := lapack.dtrtri(root, lower=True)[0]).sum()):
        return float(np.linalg.eigvalsh(matrix)[0])
    return float(lapack.dgesdd(inverse, compute_uv=False)[1][0] ** -2)
