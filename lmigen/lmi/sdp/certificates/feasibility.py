"""The check of primal feasibility: a point against the constraints as the spec writes them, in the user's units.

Each constraint is a matrix F, evaluated at the point, with one of the relations F ≻ 0, F ⪰ 0 and F = 0. It is first
evaluated in ball arithmetic, which bounds every rounding error. If that does not decide it, rational arithmetic does.

A strict inequality has to hold exactly. Floats seldom lie on an equality or on an LMI that has no interior, so those
may have a tolerance matrix E ≥ 0:

    F = 0    passes if |F| ≤ E in each entry.
    F ⪰ 0    passes if |F| ≤ E in each row whose diagonal entry has no term, since such a row is a row of equalities,
             and the rest is semidefinite. With a `loose` allowance, diag(E) is added to the rest first.

E is computed from the data, so that no point can gain a tolerance by a large entry elsewhere.
"""

import logging
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np
from scipy.linalg import lapack

from lmigen.base.arrays import Array
from lmigen.lmi.arithmetic import balls, rationals
from lmigen.lmi.arithmetic.balls import Ball
from lmigen.lmi.arithmetic.rationals import Rational
from lmigen.lmi.sdp.problem.module import Module, Relation, Values

logger = logging.getLogger(__name__)

# An entry may miss by this fraction of its terms, with the variables at the sizes that the data suggests,
TERMS_RTOL = 1e-9
# but never by more than this fraction of its constant term, which large data elsewhere would otherwise hide.
CONSTANT_RTOL = 1e-6
# The fraction of its terms by which rounding alone can make an entry miss.
ROUNDING_RTOL = 256 * balls.EPS

Relations = dict[str, tuple[Relation, Any]]
# Evaluates the matrices, given an arithmetic `xp` and the function that converts an array of floats to it.
Evaluate = Callable[[Any, Callable[[Any], Any]], Relations]


@dataclass(frozen=True)
class ConstraintCheck:
    """The result of checking one constraint at a point.

    Attributes
    ----------
    name
        The constraint's name in the spec.
    relation
        How its matrix relates to zero: ">", ">=" or "==", or entry by entry ".>" or ".>=".
    holds
        Whether the point passed.
    margin
        An LMI's least eigenvalue, or minus an equality's largest residual.
    tolerance
        The most by which an entry was allowed to miss. It is zero if the constraint holds exactly.

    Examples
    --------
    >>> import lmigen
    >>> solution = lmigen.solve("lyapunov_continuous", {"A": [[-1.0]]})
    >>> all(check.holds and check.margin > 0 for check in solution.constraints)
    True
    """

    name: str
    relation: Relation
    holds: bool
    margin: float
    tolerance: float = 0.0


@dataclass(frozen=True, eq=False)
class Allowance:
    """The tolerance matrix E of each constraint. Unless it is `loose`, it applies only to entries that must be zero."""

    entries: Mapping[str, Array]
    loose: bool = False

    @classmethod
    def of(cls, module: Module, data: Values, sizes: Values, loose: bool = False) -> "Allowance":
        """Compute the tolerances from the `sizes` that the data suggests for the variables' entries."""
        constants = _ranges(module, data, {name: np.zeros_like(size) for name, size in sizes.items()})
        entries = {}
        for name, terms in _ranges(module, data, sizes).items():
            constant = abs(constants[name].middle)
            tolerance = TERMS_RTOL * terms.magnitude
            # A smaller constant may itself be the rounding error of a zero.
            is_significant = constant > ROUNDING_RTOL * terms.magnitude
            entries[name] = np.where(is_significant, np.minimum(tolerance, CONSTANT_RTOL * constant), tolerance)
        return cls(entries, loose)

    def within_rounding(self, module: Module, data: Values, sizes: Values) -> "Allowance":
        """Lower the tolerances to what rounding explains, where the variables' entries have these sizes."""
        terms = _ranges(module, data, sizes)
        entries = {name: np.minimum(E, ROUNDING_RTOL * terms[name].magnitude) for name, E in self.entries.items()}
        return Allowance(entries, self.loose)


def _ranges(module: Module, data: Values, sizes: Values) -> dict[str, Ball]:
    """Enclose each constraint's values over the points whose entries have at most these sizes."""
    points = {name: Ball(np.zeros_like(size), size) for name, size in sizes.items()}
    constraints = module.constraints({name: Ball(value) for name, value in data.items()}, points, balls)
    return {name: balls.block([[matrix]]) for name, (_, matrix) in constraints.items()}


def check_point(
    module: Module, data: Values, values: Values, allowance: Allowance | None = None, rational: bool = True
) -> tuple[ConstraintCheck, ...]:
    """Check every constraint of a module at a point. Raise LinAlgError if the spec inverts a singular matrix."""

    def evaluate(xp: Any, convert: Callable[[Any], Any]) -> Relations:
        converted_data = {name: convert(value) for name, value in data.items()}
        converted_values = {name: convert(value) for name, value in values.items()}
        return module.constraints(converted_data, converted_values, xp)

    return check_relations(evaluate, allowance, rational)


def check_relations(
    evaluate: Evaluate, allowance: Allowance | None = None, rational: bool = True
) -> tuple[ConstraintCheck, ...]:
    """Check each matrix that is not empty against its relation to zero.

    Once one has failed, the point is rejected. Those that would need rational arithmetic then count as failed too.
    Without `rational` they always do, except for an equality whose whole enclosure lies within its tolerance.
    """
    exact = cache(lambda: evaluate(rationals, rationals.exact))
    try:
        enclosures = evaluate(balls, Ball)
    except np.linalg.LinAlgError as error:
        if not rational:
            raise
        logger.debug("Ball arithmetic failed, so the constraints are evaluated exactly: %s", error)
        enclosures = {name: (relation, rationals.exact(F).enclosed()) for name, (relation, F) in exact().items()}
    loose = allowance is not None and allowance.loose
    checks, rejected = [], False
    for name, (relation, matrix) in enclosures.items():
        enclosure = balls.block([[matrix]])
        if not enclosure.middle.size:
            continue
        tolerance = np.zeros(enclosure.shape)
        if allowance is not None and relation != ">":
            tolerance = allowance.entries[name]
        check = _check_enclosure(name, relation, enclosure, tolerance)
        if check is None and not rational:
            check = _check_within_tolerance(name, relation, enclosure, tolerance)
        if check is None and rejected:
            check = ConstraintCheck(name, relation, False, _margin(relation, enclosure.middle))
        if check is None:
            check = _check_exactly(name, relation, rationals.block([[exact()[name][1]]]), tolerance, loose)
        checks.append(check)
        rejected = rejected or not check.holds
    return tuple(checks)


def _check_enclosure(name: str, relation: Relation, enclosure: Ball, tolerance: Array) -> ConstraintCheck | None:
    """Check a constraint in ball arithmetic. Return None if that does not decide it."""
    if relation != "==" and balls.definite(enclosure):
        return ConstraintCheck(name, relation, True, _least_eigenvalue(enclosure.middle))
    if not np.isfinite(enclosure.magnitude).all():
        return ConstraintCheck(name, relation, False, -np.inf)
    if _clearly_fails(relation, Ball(enclosure.middle, enclosure.radius + tolerance)):
        return ConstraintCheck(name, relation, False, _margin(relation, enclosure.middle))
    return None


def _check_within_tolerance(name: str, relation: Relation, enclosure: Ball, tolerance: Array) -> ConstraintCheck:
    """Decide a doubtful constraint without rational arithmetic. Only an equality can pass."""
    holds = relation == "==" and bool((enclosure.magnitude <= tolerance).all())
    used = float(tolerance.max()) if holds and enclosure.magnitude.any() else 0.0
    return ConstraintCheck(name, relation, holds, _margin(relation, enclosure.middle), used)


def _clearly_fails(relation: Relation, matrix: Ball) -> bool:
    """Test in floating point whether no matrix in the ball meets the relation. This only saves rational arithmetic."""
    if relation == "==":
        return bool((abs(matrix.middle) > matrix.radius).any())
    diagonal = matrix.magnitude.diagonal()
    scale = np.where(diagonal > 0, diagonal, np.inf) ** -0.5
    middle, radius = (scale[:, None] * part * scale for part in (matrix.middle, matrix.radius))
    return bool(np.linalg.eigvalsh(middle)[0] < -np.linalg.norm(radius) - ROUNDING_RTOL * len(scale))


def _check_exactly(name: str, relation: Relation, matrix: Rational, tolerance: Array, loose: bool) -> ConstraintCheck:
    """Check a constraint in rational arithmetic: without the tolerance, and then with it."""
    rounded = matrix.rounded()
    margin = _margin(relation, rounded)
    if _holds_exactly(relation, matrix):  # then a negative eigenvalue is the error of its own computation
        return ConstraintCheck(name, relation, True, max(margin, 0.0))
    if not tolerance.any():
        return ConstraintCheck(name, relation, False, margin)
    if relation == "==":
        return ConstraintCheck(name, relation, bool((abs(rounded) <= tolerance).all()), margin, float(tolerance.max()))
    zero_rows = tolerance.diagonal() == 0
    shift = tolerance.diagonal() if loose else np.zeros(len(tolerance))
    rest = (matrix + np.diag(shift))[np.ix_(~zero_rows, ~zero_rows)]
    holds = bool((abs(rounded[zero_rows]) <= tolerance[zero_rows]).all()) and rationals.semidefinite(rest)
    used = max(tolerance[zero_rows].max(initial=0), shift.max())
    return ConstraintCheck(name, relation, holds, margin, float(used))


def _holds_exactly(relation: Relation, matrix: Rational) -> bool:
    if relation == "==":
        return not matrix.any()
    if relation == ">":
        return rationals.definite(matrix)
    return rationals.semidefinite(matrix)


def _margin(relation: Relation, matrix: Array) -> float:
    if relation == "==":
        return float(-abs(matrix).max())
    return _least_eigenvalue(matrix)


def _least_eigenvalue(matrix: Array) -> float:
    """Compute λmin as ‖L⁻¹‖⁻² if there is a Cholesky factor L. That keeps the sign right when rows differ in scale."""
    cholesky, failed = lapack.dpotrf(matrix, lower=True)
    if not failed:
        inverse = lapack.dtrtri(cholesky, lower=True)[0]
        if np.isfinite(inverse.sum()):
            return float(lapack.dgesdd(inverse, compute_uv=False)[1][0] ** -2)
    return float(np.linalg.eigvalsh(matrix)[0])
