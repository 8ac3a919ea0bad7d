"""From a task to a certified controller, or to a proof that the method has none."""

from .methods import lmi_solver, riccati
from .methods.interface import Outcome, Route, Tools
from .task import Task

ROUTES: tuple[Route, ...] = (riccati.search, lmi_solver.search)


def design_controller(task: Task, tools: Tools, *, prove_optimal: bool = False, quick: bool = False) -> Outcome:
    """Try each route in turn, until a controller is certified near the optimum or none can be."""
    outcome = Outcome()
    for route in ROUTES:
        route(task, tools, outcome, quick=quick)
        if outcome.settled or outcome.closed or (quick and outcome.found) or tools.budget.expired:
            break
    if prove_optimal and task.aim.is_norm and outcome.found:
        lmi_solver.prove_floor(task, tools, outcome)
    return outcome
