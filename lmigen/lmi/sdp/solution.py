"""The solution of a spec as users see it, and the wording of what it claims."""

from dataclasses import dataclass, field
from itertools import groupby
from typing import Any

import numpy as np

from lmigen.base import display
from lmigen.base.budget import Budget
from lmigen.base.errors import InputError
from lmigen.base.threads import solver_settings

from .certificates.feasibility import ConstraintCheck
from .driver.points import Answer, Status
from .driver.routing import shapes
from .driver.scalars import solve_module
from .driver.written import as_written
from .problem.flat import Flat, flattened
from .problem.module import Module, Values
from .problem.recorded import Recorded
from .solvers.choice import Solvers

FORMAT_VERSION = 1
SUBOPTIMAL = "The objective may be far from optimal."


@dataclass(frozen=True, eq=False, kw_only=True)
class Solution:
    """The checked result of `solve`.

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
        proof. It is None where there is no such point, and then the message says that the objective may be far from
        optimal. A spec with `search` has no gap.
    unchecked_objective
        If the status is "undecided", the best objective among the solver's iterates. Its point passed no check and may
        be infeasible, so it bounds nothing.
    constraints
        Each constraint's least eigenvalue, or minus its largest residual, at the certified point, and the tolerance
        that it needed. That is zero where it holds exactly.
    solver, solves, iterations
        The solver that gave the answer, and the runs and iterations of all solvers.
    dims, evidence
        The sizes, and the Farkas certificate or the ray behind "infeasible" or "unbounded", or the auxiliary variables
        of norms and logdets. `certify` reads them.

    Examples
    --------
    >>> import lmigen
    >>> solution = lmigen.solve("hinf_norm_discrete", {"A": 0.5, "B": 1, "C": 1, "D": 0})
    >>> solution.status, round(solution.objective, 4), solution.gap < 1e-4
    ('certified', 2.0, True)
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
        """Return the solution as a dict of types that JSON can hold, as `solve --json` prints it."""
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

    def _summary(self) -> list[str]:
        """Return the headline, the message and the lines on the objective."""
        lines = [f"{self.name}: {self.status}", self.message]
        before, warning, after = self.message.partition(SUBOPTIMAL)
        if warning:
            lines = [f"{lines[0]}, but the objective may be far from optimal", before + after.lstrip()]
        if self.unchecked_objective is not None:
            lines.append(f"best objective seen = {self.unchecked_objective:.8g} (unchecked: it may be infeasible)")
        if self.objective is not None:
            gap = "" if self.gap is None else f" (estimated gap {self.gap:.0e})"
            lines.append(f"objective = {self.objective:.8g}{gap}")
        return lines

    def __str__(self) -> str:
        lines = self._summary()
        width = max((len(check.name) for check in self.constraints), default=0)
        lines += [
            f"  {check.name:{width}}  {check.relation:>2} 0   {_margin_text(check)}" for check in self.constraints
        ]
        lines += [f"{name} = {_shown(value, len(name) + 3)}" for name, value in self.values.items()]
        return "\n".join(lines)

    def _repr_html_(self) -> str:
        """Return the summary with tables of the constraints and the values, for a notebook."""
        checks = ((check.name, f"{check.relation} 0", _margin_text(check)) for check in self.constraints)
        margins = display.table(("Constraint", "Relation", "Margin"), checks)
        return display.card(*self._summary(), margins, display.value_table(self.values))


def _margin_text(check: ConstraintCheck) -> str:
    if check.relation == "==":
        return f"largest misfit {abs(check.margin):.3g}"
    least = "least entry" if check.relation.startswith(".") else "least eigenvalue"
    return f"{least} {check.margin:.3g}"


def _shown(value: Any, indent: int) -> str:
    """Return a matrix, or a family of them, as text whose later lines are indented."""
    if isinstance(value, list):
        return "[" + (",\n " + " " * indent).join(_shown(member, indent + 1) for member in value) + "]"
    return np.array2string(np.asarray(value), precision=6, threshold=100, prefix=" " * indent)


def _plain(value: Any) -> Any:
    """Return the value in JSON's types. A complex one becomes its real and imaginary parts."""
    if isinstance(value, dict):
        return {name: _plain(each) for name, each in value.items()}
    if isinstance(value, list):
        return list(map(_plain, value))
    if np.iscomplexobj(value):
        return _plain({"re": value.real, "im": value.imag})
    return np.asarray(value).tolist()


def solve_checked(module: Module, data: Values, solvers: Solvers, budget: Budget) -> Solution:
    """Solve a module's problem for data of its sizes."""
    module, data = flattened(module, data)
    with solver_settings():
        _require_defined(module, data)
        with budget.running():
            answer = solve_module(module, data, solvers, budget)
        return solution_of(module, as_written(module, data, answer), budget)


def solution_of(module: Module, answer: Answer, budget: Budget) -> Solution:
    """Return a checked answer as a solution. That of a flattened module must have been through `as_written`."""
    certified = answer.status == "certified"
    duals = answer.duals() if answer.duals and certified else {}
    auxiliary = module.written.AUXILIARY if isinstance(module, Flat) and certified else ()
    hidden = {name: answer.values[name] for name in auxiliary}
    has_gap = certified and module.SENSE and answer.has_gap
    return Solution(
        name=module.NAME,
        status=answer.status,
        message=_message(module, answer, budget),
        objective=None if answer.objective is None else float(answer.objective),
        values={name: value for name, value in answer.values.items() if name not in hidden},
        duals=duals,
        gap=float(answer.gap) if has_gap else None,
        unchecked_objective=_unchecked_objective(module, answer),
        constraints=answer.checks,
        solver=answer.solver,
        solves=budget.solves,
        iterations=budget.iterations,
        dims=dict(module.DIMS),
        evidence=_evidence(answer, hidden),
    )


def _evidence(answer: Answer, auxiliary: Values) -> dict[str, Any] | None:
    """Return what `certify` needs besides the values."""
    if answer.witness:
        return answer.witness.to_dict()
    return {"auxiliary": _plain(auxiliary)} if auxiliary else None


def _unchecked_objective(module: Module, answer: Answer) -> float | None:
    if answer.status != "undecided" or answer.unchecked is None:
        return None
    return -answer.unchecked.cost if module.SENSE == "maximize" else answer.unchecked.cost


def _require_defined(module: Module, data: Values) -> None:
    """Raise InputError if a function of the data has no value. With searched scalars it may have one elsewhere."""
    if isinstance(module, Flat) and not module.SEARCH and (module.written.ROUNDED or module.written.AUXILIARY):
        try:
            if shapes(module, data).is_small:
                module.terms(data)
            else:
                Recorded.of(module, data)
        except (np.linalg.LinAlgError, ZeroDivisionError) as error:
            raise InputError(f"the spec cannot be evaluated for these data: {error}. Correct the data.") from None


def claim(module: Module, answer: Answer) -> str:
    """Return the sentences that state what an answer has shown. It must not be undecided."""
    written: Any = module.written if isinstance(module, Flat) else module
    rounded = getattr(written, "ROUNDED", ())
    if not rounded:
        return _claim(written, answer)
    return f"{_claim(written, answer)} This is about the values that floating point gives for {', '.join(rounded)}."


def _claim(module: Module, answer: Answer) -> str:
    if answer.status == "infeasible":
        return "A dual point, verified with all rounding accounted for, rules out solutions of every size."
    if answer.status == "unbounded":
        return "From a feasible point the objective improves without end along a ray. Both were checked exactly."
    loose = groupby((check for check in answer.checks if check.tolerance), lambda check: check.name.partition("[")[0])
    missed = [f"{name} to within {max(check.tolerance for check in members):.1e}" for name, members in loose]
    exceptions = f" except {', '.join(missed)}" if missed else ""
    text = f"Each constraint holds exactly at these values{exceptions}."
    if set(module.OUTPUTS) - answer.values.keys():
        return f"{text} The outputs are left out, because an inverse or a function in them has no value at this point."
    if module.GUARANTEES:
        return f"{text} The outputs, as rounded, meet what the spec ensures."
    if module.OUTPUTS:
        return f"{text} The spec ensures nothing of its outputs, so they were not checked."
    return text


def _message(module: Module, answer: Answer, budget: Budget) -> str:
    """Return the claim with its remarks. A doubt about the objective comes first."""
    if answer.status == "undecided":
        return _undecided_message(module, answer, budget)
    remark = answer.remark
    if answer.status == "certified" and budget.reached:
        remark = f"The solver reached {budget.reached}, so a better point may exist."
    sentences = [claim(module, answer), remark]
    if _may_be_far_from_optimal(module, answer, budget):
        sentences = [SUBOPTIMAL, remark, claim(module, answer)]
    return " ".join(filter(None, sentences))


def _may_be_far_from_optimal(module: Module, answer: Answer, budget: Budget) -> bool:
    if answer.status != "certified" or not module.SENSE:
        return False
    is_finished_search = bool(module.SEARCH) and not budget.reached  # which has no gap, and needs no warning for it
    return answer.suboptimal or not (answer.has_gap or is_finished_search)


def _undecided_message(module: Module, answer: Answer, budget: Budget) -> str:
    if module.SEARCH and not budget.reached:
        return (
            f"No value of {', '.join(module.SEARCH)} that was tried gave a certified point, which proves nothing "
            "about the others. If you expect one, narrow the range."
        )
    if answer.remark and not budget.reached:
        return answer.remark
    return budget.termination_reason()
