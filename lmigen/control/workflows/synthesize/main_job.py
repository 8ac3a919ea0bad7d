"""The main job: recording → set of plants → controller → lower order → cross-validation → result."""

import logging
from dataclasses import replace

from lmigen.base.errors import InputError
from lmigen.base.threads import solver_settings
from lmigen.control.design.design import Design
from lmigen.control.design.goal import Objective
from lmigen.control.identification.identify import identify
from lmigen.control.recordings.recording import Data
from lmigen.control.results.result import Result
from lmigen.control.synthesis.methods.interface import SolverOptions
from lmigen.control.synthesis.reduction.order_search import ControllerStructure

from .advice import advice_for
from .assembly import Effort, assemble
from .attempts import Designer
from .cross_validation import cross_validated
from .tuned import refuse_options, tuned_loop, without_loop

logger = logging.getLogger(__name__)


def synthesize_with(
    design: Design,
    data: Data | None,
    options: SolverOptions,
    *,
    order: int | None = None,
    max_loss: float | None = None,
    prove_optimal: bool = False,
) -> Result:
    """Design and certify a controller: `lmigen.synthesize`, as lmigen, a bundle and a study's workers all run it."""
    requested = ControllerStructure(order, max_loss, design.structure)
    if not Objective.of(design).is_norm and prove_optimal:
        raise InputError(
            f'the goal "{design.goal}" has no bound to prove optimal. Use "hinf" or "h2", or drop the option.'
        )
    refuse_options(design, requested, prove_optimal)
    designer = Designer(options, requested, prove_optimal)
    with solver_settings():
        identified = identify(design, data)
        logger.info("The set of plants has order %d, from %d samples.", identified.plants.order, identified.samples)
        if design.tuning:
            loop = tuned_loop(identified, options)
            return loop.result if loop else without_loop(identified, options)
        attempt = designer.full_order(identified)
        attempt = designer.with_rounding_ruled_out(attempt)
        attempt = designer.reduced(attempt)
        attempt = designer.covering_alternatives(attempt)
        effort = Effort(options.budget.solves, options.budget.iterations)  # before the solves that only advice needs
        if attempt.final:
            attempt = replace(attempt, identified=cross_validated(attempt.identified, attempt.final))
        advice = advice_for(attempt, options)
        return assemble(attempt, requested, options.budget, effort, advice, prove_optimal)
