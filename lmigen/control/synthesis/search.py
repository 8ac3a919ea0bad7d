"""The entry point of the synthesis: try each method in turn on a task."""

import logging

from .methods import dk_iteration, lmi_solver, riccati
from .methods.interface import Method, Outcome, SolverOptions
from .task import Task

logger = logging.getLogger(__name__)

METHODS: tuple[Method, ...] = (riccati.search, lmi_solver.search)


def design_controller(
    task: Task, options: SolverOptions, *, prove_optimal: bool = False, quick: bool = False
) -> Outcome:
    """Try each method until a controller is certified near the optimum, or the task is shown to be infeasible.

    The methods design for a constant multiplier. If the task allows a dynamic one, a D-K iteration goes on from there.

    Parameters
    ----------
    prove_optimal
        Also seek a certified lower bound on the norm, for constant multipliers.
    quick
        Make one attempt, and accept any certified controller. There is no D-K iteration.
    """
    logger.info("Synthesis for the goal %s, at order %d", task.objective.goal, task.plants.order)
    outcome = Outcome()
    for method in METHODS:
        method(task, options, outcome, quick=quick)
        if outcome.settled or outcome.final or (quick and outcome.found) or options.budget.expired:
            break
    if prove_optimal and task.objective.is_norm and outcome.found:
        lmi_solver.prove_lower_bound(task, options, outcome)
    if task.is_dynamic and not quick:
        dk_iteration.improve(task, options, outcome, design_controller)
    logger.info("Synthesis ended: %s", outcome)
    return outcome
