"""The main job: recording → set of plants → controller → fewer states → result."""

from dataclasses import replace

from lmigen.base.errors import InputError
from lmigen.base.threads import solver_settings
from lmigen.control.design.design import Design
from lmigen.control.design.goal import Aim
from lmigen.control.identification.identify import Identification, identify
from lmigen.control.recordings.recording import Data
from lmigen.control.results.result import Result
from lmigen.control.synthesis.certificates.closed_loop import Certified
from lmigen.control.synthesis.methods.interface import Outcome, Tools
from lmigen.control.synthesis.reduction.order_search import Wish, simplified
from lmigen.control.synthesis.search import design_controller
from lmigen.control.synthesis.task import Task

from .assembly import Search, assemble
from .challenges import beside_nothing, challenge, challenged
from .remedies import models_that_work, what_would_help

# A set that leaves out a rival is widened by each of these in turn, for as long as its bound rises by less than this.
_WIDENINGS, _DEAREST = (1.5, 2.5, 4.0), 1.25
# One plant can be too singular to decide. This share of a set that covers rounding is regular, and still far smaller
# than the distance from its centre to the true plant.
_SPECK = 1e-4


def synthesize_with(
    design: Design,
    data: Data | None,
    tools: Tools,
    *,
    order: int | None = None,
    max_loss: float | None = None,
    prove_optimal: bool = False,
) -> Result:
    """`lmigen.synthesize`, for lmigen itself, a bundle and a study's workers."""
    aim, wish, budget = Aim.of(design), Wish(order, max_loss, design.structure), tools.budget
    if prove_optimal and not aim.is_norm:
        raise InputError(
            f'the goal "{aim.goal}" has no bound to prove optimal. Use "hinf" or "h2", or drop the option.'
        )
    with solver_settings():
        identified = identify(design, data)
        outcome = design_controller(task_for(identified), tools, prove_optimal=prove_optimal)
        if identified.fit.core and not outcome.found:
            identified, outcome = _without_rounding(identified, outcome, tools)
        reduced = (
            None
            if outcome.proof and not outcome.found
            else simplified(task_for(identified), outcome.found, wish, budget)
        )
        if reduced and (covered := _covering_rivals(identified, reduced, wish, tools, prove_optimal)):
            identified, outcome, reduced = covered
        task, search = task_for(identified), Search(outcome, budget.solves, budget.iterations, prove_optimal)
        advice = what_would_help(identified, task, outcome.proof, tools) if outcome.proof and not reduced else ()
        if reduced:
            identified, advice = challenged(identified, reduced), beside_nothing(identified, reduced)
        elif not outcome.found:
            advice = (*models_that_work(identified, tools), *advice)
    return assemble(identified, search, reduced, advice, wish, budget)


def task_for(identified: Identification) -> Task:
    """All that passes from the identification to the synthesis."""
    return Task(identified.plants, Aim.of(identified.design), identified.scales)


def _covering_rivals(
    identified: Identification, found: Certified, wish: Wish, tools: Tools, prove_optimal: bool
) -> tuple[Identification, Outcome, Certified] | None:
    """Where the only doubt is which of several structures is right, a wider set may keep its bound on them all.

    The paper's set is defined by its noise bound, and stays as it is.
    """
    if not identified.design.model or identified.doubts or list(challenge(identified, found)) != ["rivals"]:
        return None
    for factor in _WIDENINGS:
        wider = identified.widened(factor)
        again = design_controller(task_for(wider), tools, prove_optimal=prove_optimal)
        wished = again.found and simplified(task_for(wider), again.found, wish, tools.budget)
        if not wished or (wished.bound or 0) > _DEAREST * (found.bound or 0):
            break
        if wish.order is not None and wished.controller.order > wish.order:
            break
        if not challenge(identified, wished):
            return wider, again, wished
    return None


def _without_rounding(wide: Identification, outcome: Outcome, tools: Tools) -> tuple[Identification, Outcome]:
    """A set that was widened to cover rounding has no controller. Its core shows whether the rounding is to blame."""
    core = wide.core()
    second = design_controller(task_for(core), tools)
    if outcome.proof and core.plants.exact and not (second.found or second.proof):
        second = design_controller(task_for(wide.widened(_SPECK)), tools)
    if second.found and (outcome.proof or not (outcome.doubt or tools.budget.reached)):
        raise wide.estimate.too_coarse()
    if not second.proof:
        return wide, replace(outcome, proof=None)
    # A core of one plant is not the true one, so what is said of it must not pass for a fact about the user's plant.
    return (wide, outcome) if core.plants.exact else (core, second)
