"""The main job: recording → set of plants → controller → result."""

from ..runtime.budget import Budget
from ..runtime.solvers import Solvers
from ..runtime.threads import solver_settings
from .design import Design
from .driver import design_controller
from .goal import Aim
from .identify import identify
from .problem import Loader
from .recording import Data
from .result import Result
from .summary import verdict


def synthesize_with(load: Loader, design: Design, data: Data | None, solvers: Solvers, budget: Budget) -> Result:
    """`load` gives the generated modules, from the compiler's cache or from a bundle."""
    aim = Aim.of(design)
    with solver_settings():
        identified = identify(design, data)
        outcome = design_controller(identified.plants, identified.scales, aim, load, solvers, budget)
    found, notes = outcome.found, identified.notes
    if found and budget.reached and aim.is_norm:
        notes += (f"The solver reached {budget.reached}, so a better controller may exist.",)
    return Result(
        status=outcome.status,
        message=verdict(design, outcome, budget),
        design=design,
        plants=identified.plants,
        bound=found.bound if found else None,
        controller=found.controller if found else None,
        gap=float(outcome.gap) if found and aim.is_norm else None,
        certificate=found.certificate if found else None,
        proof=outcome.proof,
        trace=tuple(outcome.trace),
        inputs=identified.inputs,
        offsets=identified.offsets,
        notes=notes,
        samples=identified.samples,
        solver=outcome.solver,
        solves=budget.solves,
        iterations=budget.iterations,
    )
