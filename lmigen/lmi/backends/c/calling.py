"""Solve a module in C: trace it, write and compile its solver, and bind to that."""

from collections.abc import Callable
from functools import lru_cache
from typing import cast

from lmigen.base.budget import Budget
from lmigen.lmi.sdp.problem.module import Module, Values
from lmigen.lmi.sdp.solution import Solution

from .binding import Binding, Interface, solve_with
from .caching import load_library
from .problem import Problem, traced
from .sources import Sources, sources


class Compiled(Binding):
    """One module's solver, which is compiled at its first call."""

    def __init__(self, module: Module) -> None:
        self.problem = traced(module)
        self.sources = sources(self.problem)
        super().__init__(_interface(self.problem, self.sources), lambda: load_library(self.sources))


compiled = cast(Callable[[Module], Compiled], lru_cache(maxsize=128)(Compiled))


def solve_in_c(module: Module, data: Values, budget: Budget) -> Solution:
    """Solve with the module's C solver, and fall back on the default solvers where it does not settle."""
    return solve_with(compiled(module), module, data, budget)


def _interface(problem: Problem, written: Sources) -> Interface:
    results = problem.variables + problem.outputs
    return Interface(
        function=f"{written.prefix}_solve",
        workspace_bytes=written.workspace,
        data=[each.name for each in problem.data],
        data_size=sum(node.size for each in problem.data for node in each.members.values()),
        results=[(name, node.shape) for each in results for name, node in each.members.items()],
        conditions=[(each.name, each.relation) for each in problem.conditions],
        constraints=len(problem.constraints),
        has_objective=bool(problem.sense),
    )
