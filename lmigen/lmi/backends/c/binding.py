"""Call a compiled C solver through ctypes, and fall back on the default solvers where it does not settle.

The C code checks its own point and supports its own gap with a dual point, so Python mostly converts arrays.
This file is copied into bundles, so it may need only numpy and scipy.
"""

import ctypes
import logging
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from lmigen.base.budget import Budget
from lmigen.lmi.sdp.certificates.feasibility import ConstraintCheck
from lmigen.lmi.sdp.certificates.outputs import checked_outputs, objective_at
from lmigen.lmi.sdp.driver.direct import TARGET_GAP_RTOL
from lmigen.lmi.sdp.driver.points import Answer
from lmigen.lmi.sdp.driver.written import as_written
from lmigen.lmi.sdp.problem.flat import Flat, flattened
from lmigen.lmi.sdp.problem.module import Module, Relation, Values
from lmigen.lmi.sdp.rechecking import AGREEMENT_RTOL
from lmigen.lmi.sdp.solution import Solution, solution_of, solve_checked
from lmigen.lmi.sdp.solvers.choice import Solvers

logger = logging.getLogger(__name__)

NAME = "c"
# In the order of the header's enum.
STATUSES = ("CERTIFIED", "ITERATION_LIMIT", "UNDECIDED", "NOT_FINITE", "BAD_STRUCTURE", "BAD_ARITHMETIC")
MAX_C_INT = 2**31 - 1
OUTPUT_RTOL = AGREEMENT_RTOL / 100  # an output with a larger error could disagree with the one that `certify` computes


class Settings(ctypes.Structure):
    """The header's `settings` struct."""

    _fields_ = (("max_iterations", ctypes.c_int), ("gap", ctypes.c_double))


class Outcome(NamedTuple):
    """The result of one call: the status by its name in the header, the `report` struct, and the point if checked."""

    status: str
    report: Any
    answer: Answer


@dataclass(frozen=True)
class Interface:
    """What a caller must know of a compiled solver. It survives a round trip through JSON.

    `data`, `results` (with their shapes) and `conditions` are in the order of the header's structs. The first
    `constraints` of the conditions are constraints, and the others postconditions. `data_size` counts doubles.
    """

    function: str
    workspace_bytes: int
    data: Sequence[str]
    data_size: int
    results: Sequence[tuple[str, Sequence[int]]]
    conditions: Sequence[tuple[str, Relation]]
    constraints: int
    has_objective: bool


class Binding:
    """A compiled solver, loaded at its first call. Its data and its solution hold only doubles, so arrays serve."""

    def __init__(self, interface: Interface, load: Callable[[], ctypes.CDLL]) -> None:
        self.interface, self._load = interface, load
        self._results = [(name, shape, math.prod(shape)) for name, shape in interface.results]
        figures = ctypes.c_double * len(interface.conditions)
        fields = [
            *((name, ctypes.c_int) for name in ("checked", "settled", "iterations")),
            *((name, ctypes.c_double) for name in ("objective", "gap", "output_error")),
            *((name, figures) for name in ("margin", "tolerance")),
        ]
        self._report = type("Report", (ctypes.Structure,), {"_fields_": fields})

    def __call__(self, data: Values, max_iterations: int = Budget.max_iterations) -> Outcome:
        """Solve for data in the form that the module's functions take."""
        padding = [0.0]  # a struct with no data still has one member
        given = np.concatenate([*(np.ravel(data[name]) for name in self.interface.data), padding])
        if len(given) != self.interface.data_size + 1:
            raise ValueError("the data do not have the module's sizes")
        found = np.empty(sum(size for _, _, size in self._results))
        settings, report = Settings(int(min(max_iterations, MAX_C_INT)), TARGET_GAP_RTOL), self._report()
        code = self.run(given, settings, found, report)
        answer = self._answer(found, report) if report.checked else Answer("undecided", solver=NAME)
        return Outcome(STATUSES[code], report, answer)

    def run(self, data: Any, settings: Settings, solution: Any, report: Any) -> int:
        """Call the C function. Each call has a workspace of its own, so threads may share a solver."""
        workspace = np.empty(self.interface.workspace_bytes // 8)
        return self._function(
            data.ctypes.data, ctypes.byref(settings), workspace.ctypes.data, solution.ctypes.data, ctypes.byref(report)
        )

    @cached_property
    def _function(self) -> Any:
        function = getattr(self._load(), self.interface.function)
        function.argtypes = [ctypes.c_void_p] * 5
        return function

    def _answer(self, found: Any, report: Any) -> Answer:
        """Unpack the `solution` and `report` structs of a checked point."""
        values, start = {}, 0
        for name, shape, size in self._results:
            values[name] = found[start : start + size].reshape(shape) if shape else float(found[start])
            start += size
        checks = tuple(
            ConstraintCheck(name, relation, True, report.margin[k], report.tolerance[k])
            for k, (name, relation) in enumerate(self.interface.conditions)
        )
        objective = report.objective if self.interface.has_objective else None
        return Answer("certified", values, checks, objective, report.gap, solver=NAME, suboptimal=not report.settled)


def solve_with(solver: Binding, module: Module, data: Values, budget: Budget) -> Solution:
    """Solve in C. If that finds no point or does not settle, try the default solvers, which can also refute."""
    status, report, answer = solver(data, budget.max_iterations)
    logger.info("C solver: %s after %d iterations, with a gap of %.1e", status, report.iterations, report.gap)
    budget.solves, budget.iterations = 1, report.iterations
    flat, given = flattened(module, data)
    if report.checked and isinstance(flat, Flat):
        answer = replace(answer, values=flat.packed(answer.values))
    if report.checked and report.output_error > OUTPUT_RTOL:
        logger.info("C solver: the outputs may be off by %.1e, so they are computed exactly", report.output_error)
        answer = _with_exact_outputs(flat, given, answer, solver.interface.constraints)
    answer = as_written(flat, given, answer)
    is_feasible = answer.status == "certified"
    if is_feasible and status == "ITERATION_LIMIT":
        budget.reached = f"the limit of {budget.max_iterations} iterations"
    if (is_feasible and not answer.suboptimal) or budget.reached:
        return solution_of(flat, answer, budget)

    cause = "did not settle" if is_feasible else "found no point that passed its check"
    logger.info("C solver: %s, so the default solvers take over", cause)
    fallback = solve_checked(module, data, Solvers(), budget)
    if is_feasible and not _is_better(fallback, answer, module):
        remark = f"The C solver {cause}, and the default solvers found no better point. There may be no optimum."
        return solution_of(flat, replace(answer, remark=remark), budget)
    return replace(fallback, message=f"{fallback.message} The C solver {cause}, so the default solvers took over.")


def _is_better(fallback: Solution, answer: Answer, module: Module) -> bool:
    """Test whether the default solvers' result should replace a feasible point on which the C solver did not settle."""
    if fallback.status != "certified":
        return fallback.status == "unbounded"
    if fallback.objective is None or answer.objective is None:
        return True
    excess = fallback.objective - answer.objective
    if module.SENSE == "maximize":
        excess = -excess
    return excess <= (fallback.gap or 0.0)


def _with_exact_outputs(module: Module, data: Values, answer: Answer, constraints: int) -> Answer:
    """Recompute the outputs and the objective exactly. The first `constraints` checks do not depend on them."""
    values = {name: answer.values[name] for name in module.VARIABLES}
    outputs, postconditions = checked_outputs(module, data, values)
    if not all(check.holds for check in postconditions):
        return Answer("undecided", solver=NAME)
    checks = answer.checks[:constraints] + postconditions
    return replace(answer, values=values | outputs, checks=checks, objective=objective_at(module, data, values))
