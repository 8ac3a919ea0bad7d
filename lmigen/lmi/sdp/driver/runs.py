"""One run of a solver: when it stops, and when it looks for a proof that nothing is feasible."""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from lmigen.base.budget import Budget
from lmigen.lmi.sdp.certificates.dual_points import DualPoint
from lmigen.lmi.sdp.problem.program import Program
from lmigen.lmi.sdp.solvers.engine import Engine, Iterate, Start

from .polishing import refutation

FIRST_CONFLICT = 5.0  # see Iterate.conflict; feasible problems that are hard reach about 3
NEARLY_FEASIBLE = 1e-10
SPENT = 1e-32  # an infeasibility far below rounding: if no point is inside by now, the LMIs have no interior
PATIENCE = 15  # iterations in which neither the gap, the infeasibility nor the objective improves


@dataclass
class Run:
    """What a run gave. Only `refutation` has been checked."""

    candidates: list[Iterate] = field(default_factory=list)  # feasible or nearly so, in the order that they came
    last: Iterate | None = None
    converged: bool = False
    refutation: DualPoint | None = None


def run(
    engine: Engine,
    program: Program,
    start: Start,
    budget: Budget,
    enough: Callable[[Iterate], bool],
    refute: Callable[[Iterate], DualPoint | None] | None = None,
) -> Run:
    """Iterate until a candidate is `enough`, the program is refuted, or there is no more progress."""
    outcome = Run()
    if budget.expired:
        return outcome
    budget.solves += 1
    refute = refute or (lambda iterate: refutation(program, iterate.duals, budget, units=start.scales))
    conflict, infeasibility = FIRST_CONFLICT, NEARLY_FEASIBLE
    records, idle, feasible, tried = np.full(3, np.inf), 0, False, None
    for count, iterate in enumerate(engine(program, start)):
        outcome.last, feasible = iterate, feasible or iterate.interior
        budget.iterations += count > 0
        if budget.progress:
            share = iterate.gap / max(abs(iterate.objective), 1e-300)
            state = f"gap {share:.0e}" if feasible else "looking for a feasible point"
            budget.progress(f"solve {budget.solves}, iteration {count}: {state}")
        if iterate.interior or iterate.infeasibility < NEARLY_FEASIBLE:
            outcome.candidates.append(iterate)
            if enough(iterate):
                outcome.converged = True
                return outcome
        if not feasible and (iterate.conflict >= conflict or iterate.infeasibility < infeasibility):
            conflict = max(conflict, 10 * iterate.conflict)
            infeasibility = min(infeasibility, iterate.infeasibility / 1e4)
            outcome.refutation, tried = refute(iterate), iterate
            if outcome.refutation:
                return outcome
        marks = np.array([iterate.gap, iterate.infeasibility, iterate.objective if iterate.interior else np.inf])
        improved = marks + abs(marks) * (0.3, 0.3, 1e-3) < records
        records, idle = np.where(improved, marks, records), 0 if improved.any() else idle + 1
        if count >= budget.max_iterations:
            budget.reached = f"the limit of {budget.max_iterations} iterations"
            return outcome
        if idle > PATIENCE or (not feasible and iterate.infeasibility < SPENT) or budget.expired:
            break
    if not feasible and outcome.last and outcome.last is not tried:
        outcome.refutation = refute(outcome.last)
    return outcome
