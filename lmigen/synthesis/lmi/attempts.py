"""From a set of plants to a certified controller, or to a proof that the method has none."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from typing import Any, Literal, NamedTuple

import numpy as np

from ...design.goal import Aim
from ...identification.plants import PlantSet
from ...runtime.budget import Budget
from ...runtime.cover import TOLERANCE, Coverer, Piece, Reached
from ...runtime.engine import Engine, Iterate, Start
from ...runtime.evidence import DualPoint
from ...runtime.module import Array
from ...runtime.polishing import refutation
from ...runtime.program import Program
from ...runtime.runs import run
from ...runtime.solvers import Solvers
from ..scaling import Scaling, balance
from .dual_points import Proof, least_reach
from .formulation import Certified, Loader, Problem

# Nearer the optimum, I - XY is all but singular and the controller is fragile.
GAP = 2e-4
GOOD_GAP = 2e-3  # a certified bound this near the optimum ends the attempts
PROVED_GAP = 1.0049  # the bound over a proved lower bound
NO_GAP = 1e-9  # for an optimum of zero, in the scaled problem
# The first slack and dual of the scaled problem. They must exceed the solution's, or the steps are short.
FIRST, SECOND, THIRD = (1e3, 1e0), (1e4, 1e2), (1e8, 1e4)


class Step(NamedTuple):
    """A feasible point of the search. Its value, a bound or a supply rate's shortfall, has not been certified."""

    alpha: float
    value: float


@dataclass
class Outcome:
    """What the attempts have shown so far."""

    found: Certified | None = None
    proof: Proof | None = None
    gap: float = np.inf
    solver: str = ""
    trace: list[Step] = field(default_factory=list)

    @property
    def status(self) -> Literal["certified", "infeasible", "undecided"]:
        return "certified" if self.found else "infeasible" if self.proof else "undecided"


def design_controller(
    plants: PlantSet,
    sizes: Mapping[str, Array],
    aim: Aim,
    load: Loader,
    solvers: Solvers,
    budget: Budget,
    *,
    prove_optimal: bool = False,
    quick: bool = False,
) -> Outcome:
    """Try each scaling and solver in turn, until a controller is certified near the optimum or none can be.

    A `quick` design makes one solve, and does not try to rule out a supply rate.
    """
    driver = _Driver(Problem(plants, aim, Scaling.fitted(plants, sizes, aim), load), load, budget)
    outcome = driver.outcome
    for attempt in driver.attempts(solvers):
        attempt.solve(thorough=not quick)
        if quick or outcome.proof or outcome.gap <= GOOD_GAP or budget.expired:
            break
    if prove_optimal and aim.is_norm and outcome.found:
        for attempt in driver.attempts(solvers):
            attempt.prove_floor()
            if outcome.proof or budget.expired:
                break
    return outcome


class _Driver:
    def __init__(self, problem: Problem, load: Loader, budget: Budget) -> None:
        self.problem, self.load, self.budget = problem, load, budget
        self.outcome = Outcome()
        self.last: dict[str, Any] | None = None  # the values at which the last attempt ended
        self.estimates: list[tuple[float, float]] = []  # for each attempt: its gap, and the least bound within it

    def attempts(self, solvers: Solvers) -> Iterator["_Attempt"]:
        first = self.problem
        if solvers.own:
            yield _Attempt(self, first, *solvers.own, FIRST)
            if rebalanced := self.rebalanced():
                yield _Attempt(self, rebalanced, *solvers.own, SECOND)
            yield _Attempt(self, first, *solvers.own, THIRD)
        if external := solvers.external(first.multiplier.at(1.0), self.budget):
            yield _Attempt(self, first, *external, FIRST)
            if not solvers.own and (rebalanced := self.rebalanced()):
                yield _Attempt(self, rebalanced, *external, FIRST)

    def rebalanced(self) -> Problem | None:
        """The first problem in coordinates where the last X and Y are equal and diagonal."""
        if self.last is None:
            return None
        try:
            basis, inverse, _ = balance(_positive(self.last["X"]), _positive(self.last["Y"]))
        except np.linalg.LinAlgError:
            return None
        problem = self.problem
        return Problem(problem.plants, problem.aim, problem.scaling.rebased(basis, inverse), self.load)


class _Attempt:
    """One solve over all α, and the checks of what it gives."""

    def __init__(
        self, driver: _Driver, problem: Problem, solver: str, engine: Engine, sizes: tuple[float, float]
    ) -> None:
        self.driver, self.problem, self.solver, self.engine, self.sizes = driver, problem, solver, engine, sizes
        self.outcome, self.budget, self.program = driver.outcome, driver.budget, problem.program()

    def start(self, program: Program) -> Start:
        return Start.uniform(program, *self.sizes)

    def solve(self, thorough: bool = True) -> None:
        problem, program = self.problem, self.program

        def refute(iterate: Iterate) -> DualPoint | None:
            if self.outcome.found:
                return None
            lmis, faces = problem.multiplier.at(1.0), problem.faces(1.0, 1.0, stability=True)
            return refutation(
                lmis, iterate.duals, self.budget, faces=faces, tolerance=TOLERANCE, reach=least_reach(np.inf)
            )

        ran = run(self.engine, program, self.start(program), self.budget, self.enough, refute)
        feasible = [iterate for iterate in ran.candidates if iterate.interior]
        if ran.last and problem is self.driver.problem:
            self.driver.last = problem.values(program, (feasible or [ran.last])[-1].x)
        for values in (problem.values(program, iterate.x) for iterate in feasible):
            if (estimate := problem.estimate(values)) is not None:
                self.outcome.trace.append(Step(problem.alpha(values), estimate))
        if ran.refutation:
            self.refuted(np.inf, [Piece(0.0, np.inf, ran.refutation.factors)])
        elif problem.aim.is_norm and feasible:
            self.keep_least_bound(feasible)
        elif problem.aim.goal == "dissipative" and thorough and not self.outcome.found:
            self.try_every_alpha(problem.values(program, feasible[-1].x)["alpha"] if feasible else 1.0)

    def enough(self, iterate: Iterate) -> bool:
        if not iterate.interior:
            return False
        if self.problem.aim.is_norm:
            return iterate.gap <= GAP * iterate.objective + NO_GAP
        if self.problem.aim.goal == "dissipative" and iterate.objective >= 0:
            return iterate.gap <= 0.01 * iterate.objective + NO_GAP
        return self.meets(self.program, iterate)

    def meets(self, program: Program, iterate: Iterate, alpha: float = 1.0) -> bool:
        """For a goal with no bound: keep the iterate's controller if it is certified."""
        if found := self.problem.certify(self.problem.values(program, iterate.x, alpha)):
            self.outcome.found, self.outcome.gap, self.outcome.solver = found, 0.0, self.solver
        return found is not None

    def keep_least_bound(self, feasible: list[Iterate]) -> None:
        """Walk back from the best iterate to the first whose controller is certified."""
        outcome, gain = self.outcome, self.problem.gain
        feasible = sorted(feasible, key=lambda iterate: iterate.objective)
        for iterate in feasible:
            if found := self.problem.certify(self.problem.values(self.program, iterate.x)):
                if not outcome.found or (found.bound or 0.0) < (outcome.found.bound or 0.0):
                    outcome.found, outcome.solver = found, self.solver
                break
        sharpest = min(feasible, key=lambda iterate: iterate.gap)
        least = gain * max(0.0, min(feasible[0].objective, sharpest.objective - sharpest.gap))
        self.driver.estimates.append((gain * sharpest.gap, least))
        if outcome.found and outcome.found.bound:
            spread, least = min(self.driver.estimates)
            outcome.gap = max(outcome.found.bound - least, spread) / max(outcome.found.bound, gain * NO_GAP / GAP)

    def try_every_alpha(self, first: float) -> None:
        """The shortfall stayed positive near one α. Rule out all others, or find one where it is negative."""
        multiplier = self.problem.multiplier

        def reaches(alpha: float, iterate: Iterate) -> bool:
            return self.meets(multiplier.at(alpha), iterate, alpha)

        pieces = Coverer(self.problem, 0.0, self.engine, self.start, self.budget, reaches).cover(first)
        if pieces and not isinstance(pieces, Reached):
            self.refuted(0.0, pieces)

    def prove_floor(self, restarts: int = 3) -> None:
        """Show that no α gives a bound much below the one found. Where one does, search again from there."""
        problem, found = self.problem, self.outcome.found
        assert found and found.bound
        level = found.bound / problem.gain * min(1 / PROVED_GAP, 0.998 - self.outcome.gap)
        if level <= 0:
            return
        coverer = Coverer(problem, level, self.engine, self.start, self.budget, lambda *_: True)
        pieces = coverer.cover(problem.scaled_alpha(found))
        if isinstance(pieces, Reached):
            moved = replace(problem.scaling, d=problem.scaling.d * np.sqrt(pieces.alpha))
            there = Problem(problem.plants, problem.aim, moved, self.driver.load)
            attempt = _Attempt(self.driver, there, self.solver, self.engine, self.sizes)
            attempt.solve()
            if restarts and self.outcome.found is not found:
                attempt.prove_floor(restarts - 1)
        elif pieces:
            self.outcome.proof = Proof.of(problem, level, pieces)

    def refuted(self, level: float, pieces: list[Piece]) -> None:
        self.outcome.proof, self.outcome.solver = Proof.of(self.problem, level, pieces), self.solver


def _positive(matrix: Array) -> Array:
    eigenvalues, vectors = np.linalg.eigh(matrix)
    return vectors * np.maximum(abs(eigenvalues), 1e-12 * abs(eigenvalues).max()) @ vectors.T
