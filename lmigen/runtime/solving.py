"""From a module and its data to a checked answer, with the searched scalars fixed."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import Any, Literal

import numpy as np

from .budget import Budget
from .engine import Engine, Iterate, Start, equilibrium
from .evidence import DualPoint, is_ray, measure, plain_refutation
from .feasibility import Allowance, ConstraintCheck, check_point
from .module import Array, Module, Values
from .program import Program
from .runs import Run, run
from .solvers import Solvers

Status = Literal["certified", "infeasible", "unbounded", "undecided"]

GAP = 1e-7  # the relative gap that a solve aims at,
GOOD_GAP = 1e-5  # and the one that ends the attempts
ENDLESS = 1e9  # an objective this many times the start's scale suggests a ray
_SNAPS = (0.0, 1e-12, 1e-8)


@dataclass(frozen=True, eq=False)
class Answer:
    """`values` and `checks` are those of a certified point, and `gap` estimates its distance from the optimum."""

    status: Status
    values: dict[str, Any] = field(default_factory=dict)
    checks: tuple[ConstraintCheck, ...] = ()
    objective: float | None = None
    gap: float = np.inf
    refutation: DualPoint | None = None
    solver: str = ""

    def cost(self, module: Module) -> float:
        """What to minimise among answers. It is infinite unless the answer is certified."""
        if self.status != "certified":
            return np.inf
        return (self.objective or 0.0) * (-1 if module.SENSE == "maximize" else 1)


def solve_fixed(module: Module, data: Values, solvers: Solvers, budget: Budget, attempts: int | None = None) -> Answer:
    """Try each start and solver in turn, until an answer has passed its check and is near the optimum."""
    try:
        program = Program.of(module, data)
    except (np.linalg.LinAlgError, ZeroDivisionError, OverflowError):
        return Answer("undecided")
    if not program.finite:
        return Answer("undecided")
    if refuted := plain_refutation(program) or plain_refutation(program := program.with_interior()):
        return Answer("infeasible", refutation=refuted)
    job = _Job(module, data, program, budget)
    if not program.lmis or not len(program.equalities.free):
        return job.without_solver()
    best = Answer("undecided")
    for count, (name, engine, start) in enumerate(job.attempts(solvers), 1):
        answer = job.attempt(name, engine, start)
        if answer.status == "unbounded" or (answer.status == "infeasible" and best.status != "certified"):
            return answer
        if answer.status == "certified" and (best.status != "certified" or answer.cost(module) < best.cost(module)):
            best = answer
        if job.settled(best) or job.settled(answer) or count == attempts or budget.expired:
            break
    return best


class _Job:
    def __init__(self, module: Module, data: Values, program: Program, budget: Budget) -> None:
        self.module, self.data, self.program, self.budget = module, data, program, budget
        self.last: Iterate | None = None
        self.may_have_ray = True
        self.floor = 0.0  # the gap that counts as none where the optimum is zero

    def attempts(self, solvers: Solvers) -> Iterator[tuple[str, Engine, Start]]:
        program = self.program
        plain = Start.equilibrated(program, 1.0, 1.0)
        self.floor = 1e-11 * plain.level**2
        if solvers.own:
            yield *solvers.own, Start.equilibrated(program, 1e3, 1e2)
            if self.last is not None and self.last.x.any():
                yield *solvers.own, Start.equilibrated(program, 1e2, 1e2, self.last.x)
            yield *solvers.own, Start.equilibrated(program, 1e9, 1e6)
        if external := solvers.external(program, self.budget):
            yield *external, plain

    def settled(self, answer: Answer) -> bool:
        return answer.status == "certified" and answer.gap <= GOOD_GAP * abs(answer.objective or 0.0) + 100 * self.floor

    def attempt(self, name: str, engine: Engine, start: Start) -> Answer:
        program = self.program

        def runs_away(iterate: Iterate) -> bool:
            return self.may_have_ray and iterate.objective - program.offset < -ENDLESS * start.level**2

        def enough(iterate: Iterate) -> bool:
            if not program.cost.any():
                return self.certified(iterate.x, 0.0, name) is not None
            if runs_away(iterate):
                return True
            near = iterate.gap <= GAP * abs(iterate.objective) + self.floor
            return near and (iterate.interior or self.certified(iterate.x, 0.0, name) is not None)

        outcome = run(engine, program, start, self.budget, enough)
        self.last = outcome.last
        if outcome.refutation:
            return Answer("infeasible", refutation=outcome.refutation, solver=name)
        answer = self.best_of(outcome, name)
        if outcome.last and runs_away(outcome.last):
            answer = replace(answer, gap=np.inf)
        if answer.status == "certified" and not self.settled(answer) and self.may_have_ray:
            if self.has_ray(engine):
                return Answer("unbounded", solver=name)
            self.may_have_ray = False
        return answer

    def best_of(self, outcome: Run, name: str) -> Answer:
        if not outcome.candidates:
            return Answer("undecided")
        sharpest = min(outcome.candidates, key=lambda iterate: iterate.gap)
        for iterate in sorted(outcome.candidates, key=lambda iterate: (iterate.objective, iterate.gap)):
            gap = abs(iterate.objective - sharpest.objective) + sharpest.gap if self.program.cost.any() else 0.0
            if answer := self.certified(iterate.x, gap, name):
                return answer
        return Answer("undecided")

    def certified(self, x: Array, gap: float, name: str) -> Answer | None:
        for point in _snapped(x):
            try:
                values = self.module.recover(self.data, self.program.layout.unpack(point))
                sizes = {name: np.zeros_like(value) for name, value in values.items()}
                sizes |= self.program.layout.unpack(equilibrium(self.program)[1])
                checks = check_point(self.module, self.data, values, Allowance.of(self.module, self.data, sizes, True))
            except np.linalg.LinAlgError:
                continue
            if all(check.holds for check in checks):
                objective = self.module.objective(self.data, values)
                return Answer("certified", values, checks, objective, gap, solver=name)
        return None

    def has_ray(self, engine: Engine) -> bool:
        program, recession = self.program, self.program.recession().with_interior()

        def shows(x: Array) -> bool:
            return any(is_ray(program, direction) for direction in _snapped(x))

        if shows(recession.equalities.point) or (self.last is not None and shows(self.last.x)):
            return True
        if not recession.lmis or plain_refutation(recession):
            return False
        start = Start.equilibrated(recession, 1e3, 1.0)
        return run(engine, recession, start, self.budget, lambda iterate: shows(iterate.x)).converged

    def without_solver(self) -> Answer:
        """There is no LMI, or the equalities leave one point."""
        program, equalities = self.program, self.program.equalities
        slope = equalities.reduce(program.cost)
        if answer := self.certified(equalities.point, np.inf if slope.any() else 0.0, ""):
            return Answer("unbounded") if is_ray(program, equalities.expand(-slope)) else answer
        for k, lmi in enumerate(program.lmis):
            factors = [np.zeros((other.size, 1)) for other in program.lmis]
            factors[k] = np.linalg.eigh(lmi.value(equalities.point))[1][:, :1]
            if (point := measure(program, factors)).refutes():
                return Answer("infeasible", refutation=point)
        return Answer("undecided")


def _snapped(x: Array) -> Iterator[Array]:
    """x, and x with its tiny entries set to zero: where there is no interior, they may have to vanish."""
    counts = set()
    for share in _SNAPS:
        kept = abs(x) > share * abs(x).max(initial=0)
        if (count := int(kept.sum())) not in counts:
            counts.add(count)
            yield x * kept
