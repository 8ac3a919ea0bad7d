"""Turns a solver's points into the best answer that passes every check, with the outputs that go with it."""

import logging
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, Literal, NamedTuple

import numpy as np

from lmigen.base.arrays import Array
from lmigen.base.budget import Budget
from lmigen.base.errors import TooCostlyError
from lmigen.lmi.arithmetic.balls import SAFE_MIN
from lmigen.lmi.sdp.certificates.evidence import FarkasCertificate, ImprovingRay
from lmigen.lmi.sdp.certificates.feasibility import Allowance, ConstraintCheck, check_point
from lmigen.lmi.sdp.certificates.outputs import checked_outputs, objective_at
from lmigen.lmi.sdp.problem.module import Module, Values
from lmigen.lmi.sdp.problem.program import Program
from lmigen.lmi.sdp.solvers.engine import equilibrate

from .preconditioning import MAX_BENIGN_CONDITION

Status = Literal["certified", "infeasible", "unbounded", "undecided"]
# How far a point may miss the LMIs that are not strict: not at all, by rounding, or by the data's tolerance.
Slack = Literal["none", "rounding", "tolerance"]

logger = logging.getLogger(__name__)

# Gaps, relative to the objective.
OPTIMAL_GAP_RTOL = 1e-5  # a point this near the optimum is not worth improving on
FINAL_GAP_RTOL = 1e-4  # a gap within this is not worth another attempt: it is mostly far above the true distance
LOOSE_GAP_RTOL = 1e-3  # beyond this a run's estimate is not trusted, and the user is told that the objective is loose
# Condition numbers of a symmetric variable.
MAX_BOUNDARY_CONDITION = 1e6  # up to this, rounding is below 1e-7 of the least eigenvalue
MAX_ZERO_ROW_CONDITION = 1e11  # beyond this, a row that misses zero by rounding is a violation in better coordinates
MAX_BISECTIONS = 6  # between the best point that fails its checks and the next that passes
ZERO_RTOLS = (0.0, 1e-12, 1e-8)  # of the largest unknown: those below each of these are in turn set to zero


class Unchecked(NamedTuple):
    """An iterate that passed no check. The best is the least infeasible, and among those the one of least cost."""

    infeasibility: float
    cost: float


@dataclass(frozen=True, eq=False)
class Answer:
    """The result of an attempt: a certified point, a Farkas certificate or a ray in `witness`, or nothing.

    `gap` is the objective's distance from a bound that a dual point supports, and infinite where there is none.
    """

    status: Status
    values: dict[str, Any] = field(default_factory=dict)
    checks: tuple[ConstraintCheck, ...] = ()
    objective: float | None = None
    gap: float = np.inf
    witness: FarkasCertificate | ImprovingRay | None = None
    solver: str = ""
    duals: Callable[[], dict[str, Any]] | None = None  # computes the estimated multipliers, by constraint
    remark: str = ""  # for the user: a sentence on what else was found
    suboptimal: bool = False  # the point is certified, but its objective may be far from the optimum
    unchecked: Unchecked | None = None  # the best iterate, if the answer is undecided

    def cost(self, module: Module) -> float:
        """Return the objective as a cost to minimise. It is infinite unless the answer is certified."""
        if self.status != "certified":
            return np.inf
        objective = self.objective or 0.0
        return -objective if module.SENSE == "maximize" else objective

    @property
    def has_gap(self) -> bool:
        return bool(np.isfinite(self.gap))

    def has_gap_within(self, rtol: float, atol: float = 0.0) -> bool:
        return self.status == "certified" and self.gap <= rtol * abs(self.objective or 0.0) + atol


class PointChecker:
    """Checks the points of one problem against the spec's own expressions, and remembers the near misses.

    Unless it may use `rational` arithmetic, it rejects a point that ball arithmetic leaves in doubt.
    """

    def __init__(self, module: Module, data: Values, program: Program, rational: bool = True) -> None:
        self.module, self.data, self.program, self.rational = module, data, program, rational
        self.outputs_failed = False  # a point met the constraints, but its outputs missed what the spec ensures
        self.best_unchecked: Unchecked | None = None

    def note_unchecked(self, cost: float, infeasibility: float = 0.0) -> None:
        """Note an iterate, in case no point passes the checks."""
        if self.module.SENSE and np.isfinite(cost):
            seen = Unchecked(infeasibility, float(cost))
            self.best_unchecked = min(seen, self.best_unchecked or seen)

    @cached_property
    def sizes(self) -> dict[str, Any]:
        """The sizes of the variables' entries that equilibration suggests. Tolerances are relative to them."""
        eliminated = {name: np.zeros(self.module.VARIABLES[name][1]) for name in self.module.ELIMINATED}
        return eliminated | self.program.layout.unpack(equilibrate(self.program)[1])

    def misses_by_rounding(self, values: Values, well_conditioned: bool) -> bool:
        """Return whether the point misses by rounding alone, and is conditioned so well that this hides no violation.

        If the problem is `well_conditioned`, the point must be so at the data's scale, and otherwise at its own.
        """
        checks = self.checked(values, "rounding")
        if checks is None:
            return False
        if not any(check.tolerance for check in checks):
            return True
        if well_conditioned:
            return self._is_conditioned_within(values, self.sizes, MAX_BENIGN_CONDITION)
        return self._is_conditioned_within(values, values, MAX_BOUNDARY_CONDITION)

    def may_hide_violation(self, values: Values) -> bool:
        """Return whether the point is badly conditioned, and needs a tolerance in an LMI that mixes its entries.

        A variable may be singular, as a Gram matrix often is. But once data multiply it, as in A'P + PA, a miss by
        rounding can be a real violation in better coordinates.
        """
        if self._is_conditioned_within(values, values, MAX_BOUNDARY_CONDITION):
            return False
        missed = {check.name for check in self.checked(values, "rounding") or () if check.tolerance}
        coefficients = (lmi.entries(*np.triu_indices(lmi.size)) for lmi in self.program.lmis if lmi.name in missed)
        return any(np.count_nonzero(entries, axis=1).max() > 1 for entries in coefficients)

    def _is_conditioned_within(self, values: Values, sizes: Values, limit: float) -> bool:
        """Return whether each symmetric variable, scaled by the diagonal of `sizes`, has a lower condition number."""
        for name, (kind, shape) in self.module.VARIABLES.items():
            if kind == "symmetric" and all(shape):
                scale = np.maximum(abs(sizes[name].diagonal()), SAFE_MIN) ** -0.5
                if not np.linalg.cond(scale[:, None] * values[name] * scale) < limit:
                    return False
        return True

    def checked(self, values: Values, slack: Slack = "none") -> tuple[ConstraintCheck, ...] | None:
        """Return the checks of the constraints if all hold, and otherwise None."""
        module, data, allowance = self.module, self.data, None
        try:
            if slack != "none" or len(self.program.equalities.target):
                allowance = Allowance.of(module, data, self.sizes, loose=slack != "none")
            if allowance and slack != "tolerance":
                sizes = {name: abs(values[name]) + size for name, size in self.sizes.items()}
                allowance = allowance.within_rounding(module, data, sizes)
            checks = check_point(module, data, values, allowance, self.rational)
        except (np.linalg.LinAlgError, TooCostlyError) as error:
            logger.debug("the constraints cannot be checked at a point: %s", error)
            return None
        return checks if all(check.holds for check in checks) else None

    def certify(self, values: Values, slack: Slack = "none") -> Answer | None:
        """Return the answer that the point gives, if it and its outputs pass, and otherwise None."""
        checks = self.checked(values, slack)
        if checks is None:
            return None
        misses_zero_row = slack == "none" and any(check.tolerance and check.relation != "==" for check in checks)
        if misses_zero_row and not self._is_conditioned_within(values, values, MAX_ZERO_ROW_CONDITION):
            return None
        outputs, guarantees = checked_outputs(self.module, self.data, values)
        if not all(guarantee.holds for guarantee in guarantees):
            self.outputs_failed = True
            return None
        objective = objective_at(self.module, self.data, values)
        return Answer("certified", {**values, **outputs}, checks + guarantees, objective)


Certify = Callable[[Array], Answer | None]


def best_certified(points: Sequence[Array], costs: Sequence[float], certify: Certify, budget: Budget) -> Answer | None:
    """Return the cheapest answer among the points of a path, backing off only as far as the checks need."""
    order = sorted(range(len(points)), key=lambda k: (costs[k], -k))
    failed = None
    for k in order:
        answer = certify(points[k])
        if answer is None:
            failed = k
        elif failed is None:
            return answer
        else:
            cost_range = costs[k] - costs[failed]
            return _bisect(points[failed], points[k], cost_range, abs(costs[k]), certify, budget) or answer
    return None


def _bisect(
    failed: Array, passed: Array, cost_range: float, cost_scale: float, certify: Certify, budget: Budget
) -> Answer | None:
    """Return the certified point nearest to `failed` that a geometric bisection of the segment finds, if any."""
    best, low, high = None, 0.0, 1.0
    for _ in range(MAX_BISECTIONS):
        if (high - low) * cost_range <= OPTIMAL_GAP_RTOL * cost_scale or budget.expired:
            break
        fraction = (low * high) ** 0.5 if low > 0 else high / 4
        answer = certify(fraction * passed + (1 - fraction) * failed)
        if answer:
            best, high = answer, fraction
        else:
            low = fraction
    return best


def sparsified(x: Array) -> Iterator[Array]:
    """Yield x, and x with its tiny entries set to zero: where there is no interior, they may have to vanish."""
    counts = set()
    for rtol in ZERO_RTOLS:
        kept = abs(x) > rtol * abs(x).max(initial=0)
        count = int(kept.sum())
        if count not in counts:
            counts.add(count)
            yield np.where(kept, x, 0 * x)
