"""The checked solution of a spec."""

import html
from dataclasses import dataclass, field
from itertools import groupby
from typing import Any

import numpy as np

from lmigen.base.budget import Budget
from lmigen.base.errors import InputError
from lmigen.base.threads import solver_settings

from .certificates.feasibility import ConstraintCheck
from .driver.points import Answer, Status
from .driver.scalars import solve_module
from .driver.written import as_written
from .problem.flat import Flat, flattened
from .problem.module import Module, Values
from .solvers.choice import Solvers

FORMAT_VERSION = 1
SUBOPTIMAL = "The objective may be far from optimal."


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
        The variables, the searched scalars and the outputs, by name. A family is a list.
    duals
        The solver's estimates of the multipliers by constraint, with cvxpy's signs. They are not checked. A family has
        a list, in the order of its loops. Empty unless the solver came near an optimum.
    gap
        The objective's distance from a bound on the optimum, which a dual point supports to a tolerance. It is not a
        proof. None where there is no such point, and then the message begins by saying so, or with a search.
    unchecked_objective
        If the status is "undecided", the best objective among the solver's iterates. Its point passed no check and may
        be infeasible, so it bounds nothing.
    constraints
        Each constraint's least eigenvalue, or minus its largest misfit, at the certified point, and the tolerance that
        it needed. That is zero where it holds exactly.
    dims, evidence
        The sizes, and the dual point or the ray behind "infeasible" or "unbounded", or the auxiliary variables of
        norms and logdets. `certify` reads them.
    """

    name: str
    status: Status
    message: str
    objective: float | None = None
    values: dict[str, Any] = field(default_factory=dict)
    duals: dict[str, Any] = field(default_factory=dict, repr=False)
    gap: float | None = None
    unchecked_objective: float | None = None
    constraints: tuple[ConstraintCheck, ...] = ()
    solver: str = ""
    solves: int = 0
    iterations: int = 0
    dims: dict[str, int] = field(default_factory=dict)
    evidence: dict[str, Any] | None = field(default=None, repr=False)

    def to_dict(self) -> dict[str, Any]:
        """The solution in types that JSON can hold."""
        plain = ("name", "status", "message", "objective", "gap", "solver", "solves", "iterations", "dims")
        return {
            "format_version": FORMAT_VERSION,
            **{key: getattr(self, key) for key in plain},
            "unchecked_objective": self.unchecked_objective,
            "values": _plain(self.values),
            "duals": _plain(self.duals),
            "constraints": {
                check.name: {"relation": check.relation, "margin": check.margin, "tolerance": check.tolerance}
                for check in self.constraints
            },
            "evidence": self.evidence,
        }

    def __str__(self) -> str:
        lines = [f"{self.name}: {self.status}", self.message]
        if self.message.startswith(SUBOPTIMAL):
            lines = [f"{lines[0]}, but the objective may be far from optimal", self.message[len(SUBOPTIMAL) :].strip()]
        if self.unchecked_objective is not None:
            lines.append(f"best objective seen = {self.unchecked_objective:.8g} (unchecked: it may be infeasible)")
        if self.objective is not None:
            gap = "" if self.gap is None else f" (estimated gap {self.gap:.0e})"
            lines.append(f"objective = {self.objective:.8g}{gap}")
        width = max((len(check.name) for check in self.constraints), default=0)
        for check in self.constraints:
            least = "least entry" if check.relation.startswith(".") else "least eigenvalue"
            kind, size = ("largest misfit", abs(check.margin)) if check.relation == "==" else (least, check.margin)
            lines.append(f"  {check.name:{width}}  {check.relation:>2} 0   {kind} {size:.3g}")
        lines += [f"{name} = {_shown(value, len(name) + 3)}" for name, value in self.values.items()]
        return "\n".join(lines)

    def _repr_html_(self) -> str:
        """The summary, for a notebook."""
        headline, _, rest = html.escape(str(self)).partition("\n")
        return f'<strong>{headline}</strong><pre style="white-space: pre-wrap">{rest}</pre>'


def _shown(value: Any, indent: int) -> str:
    if isinstance(value, list):
        return "[" + (",\n " + " " * indent).join(_shown(member, indent + 1) for member in value) + "]"
    return np.array2string(np.asarray(value), precision=6, threshold=100, prefix=" " * indent)


def _plain(value: Any) -> Any:
    if isinstance(value, dict):
        return {name: _plain(each) for name, each in value.items()}
    if isinstance(value, list):
        return list(map(_plain, value))
    return _plain({"re": value.real, "im": value.imag}) if np.iscomplexobj(value) else np.asarray(value).tolist()


def solve_checked(module: Module, data: Values, solvers: Solvers, budget: Budget) -> Solution:
    """Solve a module's problem for data of its sizes."""
    module, data = flattened(module, data)
    with solver_settings():
        _require_defined(module, data)
        return solution_of(module, as_written(module, data, solve_module(module, data, solvers, budget)), budget)


def solution_of(module: Module, answer: Answer, budget: Budget) -> Solution:
    """A checked answer, with its message. That of a flattened module has been through `as_written`."""
    certified = answer.status == "certified"
    duals = answer.duals() if answer.duals and certified else {}
    auxiliary = module.written.AUXILIARY if isinstance(module, Flat) and certified else ()
    hidden = {name: answer.values[name] for name in auxiliary}
    known = certified and module.SENSE and np.isfinite(answer.gap)
    return Solution(
        name=module.NAME,
        status=answer.status,
        message=_message(module, answer, budget),
        objective=None if answer.objective is None else float(answer.objective),
        values={name: value for name, value in answer.values.items() if name not in hidden},
        duals=duals,
        gap=float(answer.gap) if known else None,
        unchecked_objective=_unchecked_objective(module, answer),
        constraints=answer.checks,
        solver=answer.solver,
        solves=budget.solves,
        iterations=budget.iterations,
        dims=dict(module.DIMS),
        evidence=answer.witness.to_dict() if answer.witness else {"auxiliary": _plain(hidden)} if hidden else None,
    )


def _unchecked_objective(module: Module, answer: Answer) -> float | None:
    if answer.status != "undecided" or answer.unchecked is None:
        return None
    return -answer.unchecked.cost if module.SENSE == "maximize" else answer.unchecked.cost


def _require_defined(module: Module, data: Values) -> None:
    """With searched scalars, a function may have a value at only some of them."""
    if isinstance(module, Flat) and not module.SEARCH and (module.written.ROUNDED or module.written.AUXILIARY):
        try:
            module.terms(data)
        except (np.linalg.LinAlgError, ZeroDivisionError) as error:
            raise InputError(f"the spec cannot be evaluated for these data: {error}. Correct the data.") from None


def claim(module: Module, answer: Answer) -> str:
    """What an answer that is not undecided has shown."""
    written: Any = module.written if isinstance(module, Flat) else module
    if not (rounded := getattr(written, "ROUNDED", ())):
        return _claim(written, answer)
    return f"{_claim(written, answer)} This is about the values that floating point gives for {', '.join(rounded)}."


def _claim(module: Module, answer: Answer) -> str:
    if answer.status == "infeasible":
        return "A dual point, verified with all rounding accounted for, rules out solutions of every size."
    if answer.status == "unbounded":
        return "From a feasible point the objective improves without end along a ray. Both were checked exactly."
    loose = groupby((check for check in answer.checks if check.tolerance), lambda check: check.name.partition("[")[0])
    missed = [f"{name} to within {max(check.tolerance for check in members):.1e}" for name, members in loose]
    text = f"Each constraint holds exactly at these values{' except ' * bool(missed)}{', '.join(missed)}."
    if set(module.OUTPUTS) - answer.values.keys():
        return f"{text} The outputs are left out, because an inverse or a function in them has no value at this point."
    if module.OUTPUTS and not module.GUARANTEES:
        return f"{text} The spec ensures nothing of its outputs, so they were not checked."
    return text + " The outputs, as rounded, meet what the spec ensures." * bool(module.GUARANTEES)


def _message(module: Module, answer: Answer, budget: Budget) -> str:
    if answer.status == "undecided":
        if module.SEARCH and not budget.reached:
            return (
                f"No value of {', '.join(module.SEARCH)} that was tried gave a certified point, which proves nothing "
                "about the others. If you expect one, narrow the range."
            )
        return budget.termination_reason() if budget.reached or not answer.remark else answer.remark
    if answer.status != "certified":
        return f"{claim(module, answer)} {answer.remark}".strip()
    lacks_gap = module.SENSE and np.isinf(answer.gap) and (budget.reached or not module.SEARCH)
    remark = f"The solver reached {budget.reached}, so a better point may exist." if budget.reached else answer.remark
    if module.SENSE and (answer.suboptimal or lacks_gap):
        return " ".join(filter(None, [SUBOPTIMAL, remark, claim(module, answer)]))
    return f"{claim(module, answer)} {remark}".strip()
