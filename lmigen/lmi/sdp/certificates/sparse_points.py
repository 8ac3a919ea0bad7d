"""The check of an interior point of a large problem, which uses the structure of each constraint.

The constraints are those that the spec writes, evaluated in ball arithmetic. An inequality gets no tolerance:

- An entrywise inequality, or a diagonal LMI, holds if the lower end of each entry's ball does.
- [A, B'; B, sI] with a large identity is definite if s > 0 and the Schur complement A - B'B/s is. So the identity is
  never formed, and the norm of a long vector costs its length.
- Any other LMI must be definite, but for the rows of a non-strict one that are exactly zero.

The equalities are checked as in `feasibility.py`. A point that fails here may still pass there, in rational arithmetic.
"""

from collections.abc import Callable
from typing import Any, NamedTuple, cast

import numpy as np

from lmigen.lmi.arithmetic import balls
from lmigen.lmi.arithmetic.balls import Ball
from lmigen.lmi.sdp.problem import graph
from lmigen.lmi.sdp.problem.graph import Node
from lmigen.lmi.sdp.problem.module import ORDERINGS, Module, Relation, Values
from lmigen.lmi.sdp.problem.recorded import Recorded

from .feasibility import Allowance, ConstraintCheck, _least_eigenvalue, check_point

MIN_IDENTITY_ROWS = 30  # from which on the Schur complement is the cheaper test


class _Test(NamedTuple):
    """The nodes that a test reads, and the function from their balls to the margin, or to None if it fails."""

    nodes: list[Node]
    margin: Callable[..., float | None]


def check_interior(
    recorded: Recorded, values: Values, sizes: Callable[[], Values], radii: Values | None = None
) -> tuple[ConstraintCheck, ...] | None:
    """Return the check of each constraint if all hold, and otherwise None.

    `sizes` gives those that the data suggests for the variables' entries. The inequalities must hold for all points
    within the `radii` of this one. Raises LinAlgError if a constraint cannot be enclosed.
    """
    tests = {name: _test(*each) for name, each in recorded.relations.items() if each[0] != "=="}
    point = {name: Ball(values[name], (radii or {}).get(name)) for name in recorded.variables}
    enclosures = iter(graph.evaluate([node for test in tests.values() for node in test.nodes], point, balls))
    checks = {}
    for name, test in tests.items():
        margin = test.margin(*(next(enclosures) for _ in test.nodes))
        if margin is None:
            return None
        checks[name] = ConstraintCheck(name, recorded.relations[name][0], True, margin)
    if len(tests) < len(recorded.relations):
        checks |= {check.name: check for check in _check_equalities(recorded.equalities(), values, sizes())}
    if not all(check.holds for check in checks.values()):
        return None
    return tuple(checks[name] for name in recorded.relations)


def _check_equalities(equalities: Recorded, values: Values, sizes: Values) -> tuple[ConstraintCheck, ...]:
    """Check the equalities to the rounding of their terms, and never more loosely than the data's tolerance."""
    module, names = cast(Module, equalities), equalities.variables
    allowance = Allowance.of(module, {}, {name: sizes[name] for name in names})
    allowance = allowance.within_rounding(module, {}, {name: abs(values[name]) + sizes[name] for name in names})
    return check_point(module, {}, {name: values[name] for name in names}, allowance)


def _test(relation: Relation, matrix: Node) -> _Test:
    is_strict = not relation.endswith("=")
    if relation not in ORDERINGS:
        return _Test([matrix], lambda entries: _least_entry(entries, is_strict))
    bordered = _bordered_identity(matrix)
    if bordered:
        return _Test(bordered, _bordered_margin)
    return _Test([matrix], lambda enclosure: _lmi_margin(enclosure, is_strict))


def _least_entry(entries: Ball, is_strict: bool) -> float | None:
    middle, radius = entries.middle, entries.radius
    holds = (middle > radius) if is_strict else (middle >= radius)
    return float(middle.min()) if (holds & np.isfinite(middle)).all() else None


def _lmi_margin(matrix: Ball, is_strict: bool) -> float | None:
    nonzero = matrix.nonzero
    if np.count_nonzero(nonzero) == np.count_nonzero(nonzero.diagonal()):
        return _least_entry(Ball(matrix.middle.diagonal(), matrix.radius.diagonal()), is_strict)
    used = nonzero.any(axis=0) | nonzero.any(axis=1)
    if used.all():
        return _least_eigenvalue(matrix.middle) if balls.definite(matrix) else None
    return 0.0 if not is_strict and balls.definite(matrix[np.ix_(used, used)]) else None


def _bordered_identity(matrix: Node) -> list[Node] | None:
    """Return A, B and s if the matrix is written as [A, B'; B, sI] or as [sI, B; B', A], with a large identity."""
    if matrix.operation != "block" or matrix.operands[0] != (2, 2):
        return None
    first, upper, lower, last = matrix.operands[1:]
    for corner, border, identity in ((first, lower, last), (last, upper, first)):
        scale = graph.identity_scale(identity)
        is_large = identity.shape[0] >= max(MIN_IDENTITY_ROWS, corner.shape[0])
        if scale and is_large and corner.shape[0] == corner.shape[1] == border.shape[1] > 0:
            return [corner, border, scale]
    return None


def _bordered_margin(A: Ball, B: Ball, s: Any) -> float | None:
    """Test [A, B'; B, sI]. With B = QR, its least eigenvalue is that of [A, R'; R, sI]."""
    if _least_entry(s, is_strict=True) is None or not balls.definite(A - B.T @ B / s):
        return None
    R = np.asarray(np.linalg.qr(B.middle, mode="r"))
    return max(_least_eigenvalue(np.block([[A.middle, R.T], [R, s.middle * np.eye(len(R))]])), 0.0)
