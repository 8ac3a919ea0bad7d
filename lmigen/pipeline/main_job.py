"""The main job: recording → set of plants → controller → result."""

from dataclasses import replace

from ..design.design import Design
from ..design.goal import Aim
from ..identification.identify import Identification, identify
from ..recordings.recording import Data
from ..results.recheck import seal
from ..results.result import Result
from ..results.summary import too_few_states, verdict
from ..runtime.budget import Budget
from ..runtime.errors import InputError
from ..runtime.solvers import Solvers
from ..runtime.threads import solver_settings
from ..synthesis.lmi.attempts import Outcome, design_controller
from ..synthesis.lmi.formulation import Certified, Loader
from ..synthesis.reduction.order_search import Reducer, Wish
from .remedies import what_would_help


def synthesize_with(
    load: Loader,
    design: Design,
    data: Data | None,
    solvers: Solvers,
    budget: Budget,
    *,
    order: int | None = None,
    max_loss: float | None = None,
    prove_optimal: bool = False,
) -> Result:
    """`load` gives the generated modules, from the compiler's cache or from a bundle."""
    aim, wish = Aim.of(design), Wish(order, max_loss)
    advice: tuple[str, ...] = ()
    if prove_optimal and not aim.is_norm:
        raise InputError(
            f'the goal "{design.goal}" has no bound to prove optimal. Use "hinf" or "h2", or drop the option.'
        )
    with solver_settings():
        identified = identify(design, data)
        plants, sizes = identified.plants, identified.scales
        outcome = design_controller(plants, sizes, aim, load, solvers, budget, prove_optimal=prove_optimal)
        if identified.fit.core and not outcome.found:
            identified, outcome = _without_rounding(identified, outcome, load, solvers, budget)
        solves, iterations = budget.solves, budget.iterations
        if outcome.proof and not outcome.found:
            advice = what_would_help(identified, aim, outcome.proof, load, solvers, budget)
        if full := outcome.found:
            outcome = _with_controller(outcome, Reducer(plants, sizes, aim, full, budget).granted(wish))
    message = verdict(design, outcome, budget)
    if outcome.found and order is not None and outcome.found.controller.order > order:
        message = too_few_states(order, outcome.found, budget)
        outcome = replace(outcome, found=None, proof=None)
    found, notes = outcome.found, identified.notes
    if found and budget.reached and (aim.is_norm or max_loss is not None):
        notes += (f"The solver reached {budget.reached}, so a better controller may exist.",)
    if found and prove_optimal and not outcome.proof:
        notes += ("No lower bound could be proved. The certified bound holds all the same.",)
    result = Result(
        status=outcome.status,
        message=message,
        design=design,
        plants=identified.plants,
        bound=found.bound if found else None,
        controller=found.controller if found else None,
        gap=float(outcome.gap) if found and aim.is_norm else None,
        full_bound=full.bound if full and found else None,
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


def _without_rounding(
    wide: Identification, outcome: Outcome, load: Loader, solvers: Solvers, budget: Budget
) -> tuple[Identification, Outcome]:
    """A set that was widened to cover rounding has no controller. Its core shows whether the rounding is to blame."""
    core = wide.core()
    second = design_controller(core.plants, core.scales, Aim.of(wide.design), load, solvers, budget)
    if outcome.proof and second.found:
        raise wide.estimate.too_coarse()
    if not second.proof:
        return wide, replace(outcome, proof=None)
    # A core of one plant is not the true one, so what is said of it must not pass for a fact about the user's plant.
    return (wide, outcome) if core.plants.exact else (core, second)


def _with_controller(outcome: Outcome, reduced: Certified) -> Outcome:
    """The method's best bound has not moved, so the gap takes up what the reduction cost."""
    before, after, gap = outcome.found and outcome.found.bound, reduced.bound, outcome.gap
    if before and after and after > before:
        gap = 1 - (1 - gap) * before / after
    return replace(outcome, found=reduced, gap=gap)
