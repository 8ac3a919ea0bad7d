"""Calling a built solver. Its own check stands: Python mostly carries numbers in and out."""

import ctypes
import math
from collections.abc import Callable
from dataclasses import replace
from functools import cached_property, lru_cache
from typing import Any, NamedTuple, cast

import numpy as np

from lmigen.base.budget import Budget
from lmigen.lmi.sdp.certificates.feasibility import ConstraintCheck
from lmigen.lmi.sdp.certificates.handover import hand_over, objective_at
from lmigen.lmi.sdp.driver.direct import GAP
from lmigen.lmi.sdp.driver.points import Answer
from lmigen.lmi.sdp.driver.written import as_written
from lmigen.lmi.sdp.problem.flat import Flat, flattened
from lmigen.lmi.sdp.problem.module import Module, Values
from lmigen.lmi.sdp.rechecking import AGREEMENT
from lmigen.lmi.sdp.solution import Solution, solution_of, solve_checked
from lmigen.lmi.sdp.solvers.choice import Solvers

from .building import load_library
from .problem import traced
from .sources import STATUSES, sources

NAME = "c"
MOST_ITERATIONS = 2**31 - 1  # what an int holds
ROUGH = AGREEMENT / 100  # an output that may be off by more could disagree with the one that `certify` computes


class Settings(ctypes.Structure):
    _fields_ = (("max_iterations", ctypes.c_int), ("gap", ctypes.c_double))


class Outcome(NamedTuple):
    """A status of the header, the `report` struct, and the point if it was checked, member by member."""

    status: str
    report: Any
    answer: Answer


class Compiled:
    """One module's solver. The structs of data and solution hold only doubles, so they are passed as arrays."""

    def __init__(self, module: Module) -> None:
        self.problem = traced(module)
        self.sources = sources(self.problem)
        results = self.problem.variables + self.problem.outputs
        self._results = [(name, node.shape, node.size) for each in results for name, node in each.members.items()]
        self._given = sum(node.size for each in self.problem.data for node in each.members.values())
        figures = ctypes.c_double * len(self.problem.conditions)
        fields = [
            *((name, ctypes.c_int) for name in ("checked", "settled", "iterations")),
            *((name, ctypes.c_double) for name in ("objective", "gap", "output_error")),
            *((name, figures) for name in ("margin", "tolerance")),
        ]
        self._report = type("Report", (ctypes.Structure,), {"_fields_": fields})

    def __call__(self, data: Values, max_iterations: int = Budget.max_iterations) -> Outcome:
        """`data` are as a module takes them."""
        given = np.concatenate([*(np.ravel(data[each.name]) for each in self.problem.data), [0.0]])
        if len(given) != self._given + 1:
            raise ValueError("the data do not have the module's sizes")
        found = np.empty(sum(size for _, _, size in self._results))
        settings, report = Settings(int(min(max_iterations, MOST_ITERATIONS)), GAP), self._report()
        code = self.run(given, settings, found, report)
        answer = self._answer(found, report) if report.checked else Answer("undecided", solver=NAME)
        return Outcome(STATUSES[code], report, answer)

    def run(self, data: Any, settings: Settings, solution: Any, report: Any) -> int:
        """The C function. Each call has a workspace of its own, so threads may share a solver."""
        workspace = np.empty(self.sources.workspace // 8)
        first, third, fourth = (array.ctypes.data for array in (data, workspace, solution))
        return self._function(first, ctypes.byref(settings), third, fourth, ctypes.byref(report))

    @cached_property
    def _function(self) -> Any:
        function = getattr(load_library(self.sources), f"{self.sources.prefix}_solve")
        function.argtypes = [ctypes.c_void_p] * 5
        return function

    def _answer(self, found: Any, report: Any) -> Answer:
        values, start = {}, 0
        for name, shape, size in self._results:
            values[name] = found[start : start + size].reshape(shape) if shape else float(found[start])
            start += size
        checks = tuple(
            ConstraintCheck(name, relation, True, report.margin[k], report.tolerance[k])
            for k, (name, relation, _) in enumerate(self.problem.conditions)
        )
        objective = report.objective if self.problem.sense else None
        return Answer("certified", values, checks, objective, report.gap, solver=NAME)


compiled = cast(Callable[[Module], Compiled], lru_cache(maxsize=128)(Compiled))


def solve_in_c(module: Module, data: Values, budget: Budget) -> Solution:
    """The C solver's answer. What it cannot settle goes on to the others, which can also show that there is none."""
    solver = compiled(module)
    status, report, answer = solver(data, budget.max_iterations)
    budget.solves, budget.iterations = 1, report.iterations
    flat, given = flattened(module, data)
    if report.checked and isinstance(flat, Flat):
        answer = replace(answer, values=flat.packed(answer.values))
    if report.checked and report.output_error > ROUGH:
        answer = _with_exact_outputs(flat, given, answer, len(solver.problem.constraints))
    answer = as_written(flat, given, answer)
    found = answer.status == "certified"
    if found and status == "ITERATION_LIMIT":
        budget.reached = f"the limit of {budget.max_iterations} iterations"
    if (found and report.settled) or budget.reached:
        return solution_of(flat, answer, budget)
    other = solve_checked(module, data, Solvers(), budget)
    if found and other.status not in ("certified", "unbounded"):
        remark = "The solver did not settle, so the objective may be far from its optimum, or have none."
        return solution_of(flat, replace(answer, gap=math.inf, remark=remark), budget)
    cause = "did not settle" if found else "found no point that passed its check"
    return replace(other, message=f"The C solver {cause}, so the default solvers took over. {other.message}")


def _with_exact_outputs(module: Module, data: Values, answer: Answer, constraints: int) -> Answer:
    values = {name: answer.values[name] for name in module.VARIABLES}
    outputs, promises = hand_over(module, data, values)
    if not all(promise.holds for promise in promises):
        return Answer("undecided", solver=NAME)
    checks = answer.checks[:constraints] + promises
    return replace(answer, values=values | outputs, checks=checks, objective=objective_at(module, data, values))
