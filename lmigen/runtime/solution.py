"""The checked solution of a spec."""

import html
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from .budget import Budget
from .evidence import DUAL_TOLERANCE
from .feasibility import TOLERANCE, ConstraintCheck
from .module import Module, Values
from .search import solve_module
from .solvers import Solvers
from .solving import Answer, Status
from .threads import solver_settings

FORMAT_VERSION = 1


@dataclass(frozen=True, eq=False, kw_only=True)
class Solution:
    """What `solve` found.

    Attributes
    ----------
    status
        "certified", "infeasible", "unbounded" or "undecided".
    message
        What was checked, or why there is no answer.
    objective
        Its value at the certified point.
    values
        The variables, the searched scalars and the outputs, by name.
    gap
        An estimate, not a bound, of the objective's distance from the optimum. None where it is unknown.
    constraints
        Each constraint's least eigenvalue, or minus its largest misfit, at the certified point.
    """

    name: str
    status: Status
    message: str
    objective: float | None = None
    values: dict[str, Any] = field(default_factory=dict)
    gap: float | None = None
    constraints: tuple[ConstraintCheck, ...] = ()
    solver: str = ""
    solves: int = 0
    iterations: int = 0

    def to_dict(self) -> dict[str, Any]:
        """The solution in types that JSON can hold."""
        plain = ("name", "status", "message", "objective", "gap", "solver", "solves", "iterations")
        return {
            "format_version": FORMAT_VERSION,
            **{key: getattr(self, key) for key in plain},
            "values": {name: np.asarray(value).tolist() for name, value in self.values.items()},
            "constraints": {
                check.name: {"relation": check.relation, "margin": check.margin} for check in self.constraints
            },
        }

    def __str__(self) -> str:
        lines = [f"{self.name}: {self.status}", self.message]
        if self.objective is not None:
            gap = "" if self.gap is None else f" (estimated gap {self.gap:.0e})"
            lines.append(f"objective = {self.objective:.8g}{gap}")
        width = max((len(check.name) for check in self.constraints), default=0)
        for check in self.constraints:
            kind, size = (
                ("largest misfit", abs(check.margin)) if check.relation == "==" else ("least eigenvalue", check.margin)
            )
            lines.append(f"  {check.name:{width}}  {check.relation:>2} 0   {kind} {size:.3g}")
        for name, value in self.values.items():
            shown = np.array2string(np.asarray(value), precision=6, threshold=100, prefix=f"{name} = ")
            lines.append(f"{name} = {shown}")
        return "\n".join(lines)

    def _repr_html_(self) -> str:
        """The summary, for a notebook."""
        headline, _, rest = html.escape(str(self)).partition("\n")
        return f'<strong>{headline}</strong><pre style="white-space: pre-wrap">{rest}</pre>'


def solve_checked(module: Module, data: Values, solvers: Solvers, budget: Budget) -> Solution:
    """Solve a module's problem for data of its sizes."""
    with solver_settings():
        answer = solve_module(module, data, solvers, budget)
        values, message = dict(answer.values), _message(module, answer, budget)
        if answer.status == "certified":
            outputs = _outputs(module, {**data, **{name: values[name] for name in module.SEARCH}}, values)
            values |= outputs or {}
            if outputs is None:
                message += " The outputs are left out, because they invert a matrix that is singular at this point."
    certified = answer.status == "certified"
    return Solution(
        name=module.NAME,
        status=answer.status,
        message=message,
        objective=None if answer.objective is None else float(answer.objective),
        values=values,
        gap=float(answer.gap) if certified and module.SENSE and np.isfinite(answer.gap) else None,
        constraints=answer.checks,
        solver=answer.solver,
        solves=budget.solves,
        iterations=budget.iterations,
    )


def _outputs(module: Module, data: Values, values: Values) -> dict[str, Any] | None:
    try:
        outputs = module.outputs(data, values)
    except (np.linalg.LinAlgError, ZeroDivisionError):
        return None
    return outputs if all(np.isfinite(value).all() for value in outputs.values()) else None


def _message(module: Module, answer: Answer, budget: Budget) -> str:
    if answer.status == "infeasible":
        return f"A dual point, checked to a relative {DUAL_TOLERANCE:g}, shows that no point meets the constraints."
    if answer.status == "unbounded":
        return "From a certified point, the objective improves without end along a checked ray."
    if answer.status == "undecided":
        if module.SEARCH and not budget.reached:
            return (
                f"No value of {', '.join(module.SEARCH)} that was tried gave a certified point, which proves nothing "
                "about the others. If you expect one, narrow the range."
            )
        return budget.excuse()
    message = f"Strict LMIs hold beyond rounding error, and the other constraints to a relative {TOLERANCE:g}."
    if not budget.reached and np.isfinite(answer.gap) and answer.gap > 0.01 * abs(answer.objective or 0.0) + 1e-6:
        message += " The solver stalled, so the point may be far from the optimum."
    return message + (f" The solver reached {budget.reached}, so a better point may exist." if budget.reached else "")
