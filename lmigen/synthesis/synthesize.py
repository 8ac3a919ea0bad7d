"""The main job: recording → set of plants → controller → result."""

from dataclasses import replace

from ..runtime.budget import Budget
from ..runtime.errors import InputError
from ..runtime.solvers import Solvers
from ..runtime.threads import solver_settings
from .audit import seal
from .design import Design
from .driver import design_controller
from .goal import Aim
from .identify import identify
from .problem import Loader
from .recording import Data
from .result import Result
from .shrink import what_would_help
from .summary import verdict


def synthesize_with(
    load: Loader, design: Design, data: Data | None, solvers: Solvers, budget: Budget, *, prove_optimal: bool = False
) -> Result:
    """`load` gives the generated modules, from the compiler's cache or from a bundle."""
    aim = Aim.of(design)
    advice: tuple[str, ...] = ()
    if prove_optimal and not aim.is_norm:
        raise InputError(
            f'the goal "{design.goal}" has no bound to prove optimal. Use "hinf" or "h2", or drop the option.'
        )
    with solver_settings():
        identified = identify(design, data)
        plants, sizes = identified.plants, identified.scales
        outcome = design_controller(plants, sizes, aim, load, solvers, budget, prove_optimal=prove_optimal)
        solves, iterations = budget.solves, budget.iterations
        if outcome.proof and not outcome.found:
            advice = what_would_help(identified, aim, outcome.proof, load, solvers, budget)
    found, notes = outcome.found, identified.notes
    if found and budget.reached and aim.is_norm:
        notes += (f"The solver reached {budget.reached}, so a better controller may exist.",)
    if found and prove_optimal and not outcome.proof:
        notes += ("No lower bound could be proved. The certified bound holds all the same.",)
    result = Result(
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
        solves=solves,
        iterations=iterations,
        warnings=identified.warnings,
        advice=advice,
        sample_time=identified.sample_time,
        confidence=identified.confidence,
        identification=identified,
    )
    return replace(result, seal=seal(result))
