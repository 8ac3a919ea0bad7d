"""The route that solves the paper's LMIs, with α as one more unknown. It serves every goal, and can deny one."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from lmigen.base.arrays import Array
from lmigen.control.lti.gramians import balance
from lmigen.control.synthesis.lmi.dual_points import Proof, least_reach
from lmigen.control.synthesis.lmi.facial_reduction import OTHER_RANK_TOLERANCES
from lmigen.control.synthesis.lmi.formulation import Problem
from lmigen.control.synthesis.task import Task
from lmigen.lmi.sdp.certificates.dual_points import DualPoint
from lmigen.lmi.sdp.driver.cover import TOLERANCE, Coverer, Piece, Reached
from lmigen.lmi.sdp.driver.polishing import refutation
from lmigen.lmi.sdp.driver.runs import run
from lmigen.lmi.sdp.problem.program import Program
from lmigen.lmi.sdp.solvers.engine import Engine, Iterate, Start

from .interface import Outcome, Step, Tools

# Nearer the optimum, I - XY is all but singular and the controller is fragile.
GAP = 2e-4
PROVED_GAP = 1.0049  # the bound over a proved lower bound
FLOOR_SHARE = 0.998  # less the gap: a floor is sought below the optimum, where dual points have room
SHORTFALL_GAP = 0.01  # a supply rate's shortfall that is known to this share will not turn negative
LEAST_EIGENVALUE = 1e-12  # of the largest: keeps X and Y of an unfinished solve definite beyond rounding
NO_GAP = 1e-9  # for an optimum of zero, in the scaled problem
# The first slack and dual of the scaled problem. They must exceed the solution's, or the steps are short.
FIRST, SECOND, THIRD = (1e3, 1e0), (1e4, 1e2), (1e8, 1e4)


def search(task: Task, tools: Tools, outcome: Outcome, *, quick: bool) -> None:
    """A `Route`. A quick search makes one solve, and does not try to rule out a supply rate."""
    for attempt in _Attempts(task, tools, outcome):
        attempt.solve(thorough=not quick)
        if quick or outcome.settled or tools.budget.expired:
            break


def prove_floor(task: Task, tools: Tools, outcome: Outcome) -> None:
    """Add a lower bound to an outcome that has a certified bound, whichever route found it."""
    for attempt in _Attempts(task, tools, outcome):
        attempt.prove_floor()
        if outcome.proof or tools.budget.expired:
            break


class _Attempts:
    """Each scaling, start and solver in turn."""

    def __init__(self, task: Task, tools: Tools, outcome: Outcome) -> None:
        self.problem = Problem(task.plants, task.aim, task.scaling(), tools.load)
        self.load, self.solvers, self.budget, self.outcome = tools.load, tools.solvers, tools.budget, outcome

    def __iter__(self) -> Iterator["_Attempt"]:
        first, solvers = self.problem, self.solvers
        if solvers.own:
            yield _Attempt(self, first, *solvers.own, FIRST)
            for tolerance in OTHER_RANK_TOLERANCES if first.aim.goal == "dissipative" else ():
                other = Problem(first.plants, first.aim, first.scaling, self.load, tolerance)
                yield _Attempt(self, other, *solvers.own, FIRST)
            if rebalanced := self.rebalanced():
                yield _Attempt(self, rebalanced, *solvers.own, SECOND)
            yield _Attempt(self, first, *solvers.own, THIRD)
        if external := solvers.external(first.multiplier.at(1.0), self.budget):
            yield _Attempt(self, first, *external, FIRST)
            if not solvers.own and (rebalanced := self.rebalanced()):
                yield _Attempt(self, rebalanced, *external, FIRST)

    def rebalanced(self) -> Problem | None:
        """The first problem in coordinates where the last X and Y are equal and diagonal."""
        if self.outcome.last is None:
            return None
        try:
            basis, inverse, _ = balance(_positive(self.outcome.last["Y"]), _positive(self.outcome.last["X"]))
        except np.linalg.LinAlgError:
            return None
        problem = self.problem
        return Problem(problem.plants, problem.aim, problem.scaling.rebased(basis, inverse), self.load)


class _Attempt:
    """One solve over all α, and the checks of what it gives."""

    def __init__(
        self, series: _Attempts, problem: Problem, solver: str, engine: Engine, sizes: tuple[float, float]
    ) -> None:
        self.series, self.problem, self.solver, self.engine, self.sizes = series, problem, solver, engine, sizes
        self.outcome, self.budget, self.program = series.outcome, series.budget, problem.program()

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
        if ran.last and problem is self.series.problem:
            self.outcome.last = problem.values(program, (feasible or [ran.last])[-1].x)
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
            return iterate.gap <= SHORTFALL_GAP * iterate.objective + NO_GAP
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
        outcome.estimates.append((gain * sharpest.gap, least))
        if outcome.found and outcome.found.bound:
            spread, least = min(outcome.estimates)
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
        level = found.bound / problem.gain * min(1 / PROVED_GAP, FLOOR_SHARE - self.outcome.gap)
        if level <= 0:
            return
        coverer = Coverer(problem, level, self.engine, self.start, self.budget, lambda *_: True)
        pieces = coverer.cover(problem.scaled_alpha(found))
        if isinstance(pieces, Reached):
            moved = replace(problem.scaling, d=problem.scaling.d * np.sqrt(pieces.alpha))
            there = Problem(problem.plants, problem.aim, moved, self.series.load)
            attempt = _Attempt(self.series, there, self.solver, self.engine, self.sizes)
            attempt.solve()
            if restarts and self.outcome.found is not found:
                attempt.prove_floor(restarts - 1)
        elif pieces:
            self.outcome.proof = Proof.of(problem, level, pieces)

    def refuted(self, level: float, pieces: list[Piece]) -> None:
        self.outcome.proof, self.outcome.solver = Proof.of(self.problem, level, pieces), self.solver


def _positive(matrix: Array) -> Array:
    eigenvalues, vectors = np.linalg.eigh(matrix)
    return vectors * np.maximum(abs(eigenvalues), LEAST_EIGENVALUE * abs(eigenvalues).max()) @ vectors.T
