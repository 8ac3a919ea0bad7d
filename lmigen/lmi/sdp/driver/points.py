"""From a solver's points to the best one that passes every check, with the outputs that it hands over."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, Literal, NamedTuple

import numpy as np

from lmigen.base.arrays import Array
from lmigen.base.budget import Budget
from lmigen.lmi.arithmetic.balls import SMALLEST
from lmigen.lmi.sdp.certificates.feasibility import Allowance, ConstraintCheck, check_point
from lmigen.lmi.sdp.certificates.handover import hand_over, objective_at
from lmigen.lmi.sdp.certificates.witnesses import Ray, Refutation
from lmigen.lmi.sdp.problem.module import Module, Values
from lmigen.lmi.sdp.problem.program import Program
from lmigen.lmi.sdp.solvers.engine import equilibrium

from .frames import PLAIN

Status = Literal["certified", "infeasible", "unbounded", "undecided"]
# How far a point may miss the LMIs that are not strict: not at all, by rounding, or by the data's tolerance.
Slack = Literal["none", "rounding", "tolerance"]

GOOD_GAP = 1e-5  # relative: a point this near the optimum is not worth improving on
SETTLED_GAP = 1e-4  # an estimate within this is not worth another run: it is mostly far above the true distance
WIDE_GAP = 1e-3  # beyond this a run's estimate is not trusted, and the user is told that the objective is loose
RESOLVED = 1e6  # a condition number at which rounding is still below 1e-7 of the least eigenvalue
BLURRED = 1e11  # beyond this one, an LMI's row that misses zero by rounding is a real violation in better coordinates
BISECTIONS = 6  # between the best point that fails its checks and the next that passes
SNAPS = (0.0, 1e-12, 1e-8)


class Unchecked(NamedTuple):
    """An iterate that passed no check. The best is the least infeasible, and among those the one of least cost."""

    infeasibility: float
    cost: float


@dataclass(frozen=True, eq=False)
class Answer:
    """`values` and `checks` are those of a certified point, and `gap` estimates its distance from the optimum."""

    status: Status
    values: dict[str, Any] = field(default_factory=dict)
    checks: tuple[ConstraintCheck, ...] = ()
    objective: float | None = None
    gap: float = np.inf
    witness: Refutation | Ray | None = None
    solver: str = ""
    duals: Callable[[], dict[str, Any]] | None = None  # computes the estimated multipliers, by constraint
    remark: str = ""  # for the user: a sentence on what else was found
    suboptimal: bool = False  # the point is certified, but its objective may be far from the optimum
    unchecked: Unchecked | None = None  # the best iterate, if the answer is undecided

    def cost(self, module: Module) -> float:
        """What to minimise among answers. It is infinite unless the answer is certified."""
        if self.status != "certified":
            return np.inf
        return (self.objective or 0.0) * (-1 if module.SENSE == "maximize" else 1)


class Judge:
    """Checks the points of one problem."""

    def __init__(self, module: Module, data: Values, program: Program) -> None:
        self.module, self.data, self.program = module, data, program
        self.outputs_failed = False  # a point met the constraints, but its outputs missed what the spec ensures
        self.best_unchecked: Unchecked | None = None

    def saw(self, cost: float, infeasibility: float = 0.0) -> None:
        """Note an iterate, in case no point passes the checks."""
        if self.module.SENSE and np.isfinite(cost):
            seen = Unchecked(infeasibility, float(cost))
            self.best_unchecked = min(seen, self.best_unchecked or seen)

    @cached_property
    def sizes(self) -> dict[str, Any]:
        """The variables' entries as the data suggests them."""
        nothing = {name: np.zeros(self.module.VARIABLES[name][1]) for name in self.module.ELIMINATED}
        return nothing | self.program.layout.unpack(equilibrium(self.program)[1])

    def touches(self, values: Values, plain: bool) -> bool:
        """Whether the point misses by rounding alone, and is so well conditioned that this hides no real violation.

        A `plain` point is well conditioned at the data's scale, and any other at its own.
        """
        if (checks := self.checked(values, "rounding")) is None:
            return False
        exact = not any(check.tolerance for check in checks)
        return exact or self._resolved(values, self.sizes if plain else values, PLAIN if plain else RESOLVED)

    def _resolved(self, values: Values, sizes: Values, limit: float) -> bool:
        """Whether each symmetric variable, scaled by the diagonal of `sizes`, has a lower condition number."""
        for name, (kind, shape) in self.module.VARIABLES.items():
            if kind == "symmetric" and all(shape):
                scale = np.maximum(abs(sizes[name].diagonal()), SMALLEST) ** -0.5
                if not np.linalg.cond(scale[:, None] * values[name] * scale) < limit:
                    return False
        return True

    def checked(self, values: Values, slack: Slack = "none") -> tuple[ConstraintCheck, ...] | None:
        """The checks of the constraints, if all hold."""
        module, data, allowance = self.module, self.data, None
        try:
            if slack != "none" or len(self.program.equalities.target):
                allowance = Allowance.of(module, data, self.sizes, loose=slack != "none")
            if allowance and slack != "tolerance":
                sizes = {name: abs(values[name]) + size for name, size in self.sizes.items()}
                allowance = allowance.within_rounding(module, data, sizes)
            checks = check_point(module, data, values, allowance)
        except np.linalg.LinAlgError:
            return None
        return checks if all(check.holds for check in checks) else None

    def certified(self, values: Values, slack: Slack = "none") -> Answer | None:
        """The answer that the point gives, if it and its outputs pass."""
        if (checks := self.checked(values, slack)) is None:
            return None
        missed = slack == "none" and any(check.tolerance and check.relation != "==" for check in checks)
        if missed and not self._resolved(values, values, BLURRED):
            return None
        outputs, promises = hand_over(self.module, self.data, values)
        if not all(promise.holds for promise in promises):
            self.outputs_failed = True
            return None
        objective = objective_at(self.module, self.data, values)
        return Answer("certified", {**values, **outputs}, checks + promises, objective)


def best_of(
    points: Sequence[Array], costs: Sequence[float], certified: Callable[[Array], Answer | None], budget: Budget
) -> Answer | None:
    """The cheapest answer among the points of a path, backing off from its end only as far as the checks need."""
    order = sorted(range(len(points)), key=lambda k: (costs[k], -k))
    for place, k in enumerate(order):
        if not (answer := certified(points[k])):
            continue
        failed, low, high = order[max(place - 1, 0)], 0.0, 1.0
        for _ in range(BISECTIONS):
            if (high - low) * (costs[k] - costs[failed]) <= GOOD_GAP * abs(costs[k]) or budget.expired:
                break
            share = (low * high) ** 0.5 if low else high / 4
            better = certified(share * points[k] + (1 - share) * points[failed])
            answer, low, high = (better, low, share) if better else (answer, share, high)
        return answer
    return None


def snapped(x: Array) -> Iterator[Array]:
    """x, and x with its tiny entries set to zero: where there is no interior, they may have to vanish."""
    counts = set()
    for share in SNAPS:
        kept = abs(x) > share * abs(x).max(initial=0)
        if (count := int(kept.sum())) not in counts:
            counts.add(count)
            yield x * kept
