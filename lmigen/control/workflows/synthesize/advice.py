"""Advice on what the user could change, where there is no controller or its bound is poor."""

import logging

import numpy as np

from lmigen.base.errors import InputError
from lmigen.control.design.design import Design
from lmigen.control.design.goal import Objective
from lmigen.control.identification.identify import Identification, identify_from
from lmigen.control.identification.model_selection import other_models
from lmigen.control.identification.models import DOUBTS
from lmigen.control.recordings.recording import Recording
from lmigen.control.results.formatting import rounded
from lmigen.control.synthesis.certificates.closed_loop import Certified
from lmigen.control.synthesis.controller import Controller
from lmigen.control.synthesis.lmi.infeasibility import Proof
from lmigen.control.synthesis.methods.interface import SolverOptions
from lmigen.control.synthesis.search import design_controller
from lmigen.control.synthesis.uncertainty_radius import feasible_fraction, stabilisable_fraction

from .attempts import Attempt, task_for
from .cross_validation import closed_loop_value, cross_validated
from .multiplier_advice import feasible_when_dynamic, tighter_bound

logger = logging.getLogger(__name__)

MAX_USEFUL_RATIO = 0.99  # a bound above this fraction of the open loop's norm has gained nothing
_HIDDEN_MODE = (
    "Even the best-fitting plant cannot be stabilised: it has an unstable mode that the controls do not move or the "
    "measures do not show. Measure more outputs, or add a control."
)
_TOO_STRICT = (
    "The supply rate was not met even for the best-fitting plant alone, so less noise would not help. "
    'Ask for less, or measure more. The goal "hinf" shows what gain can be had.'
)


def advice_for(attempt: Attempt, solver_options: SolverOptions) -> tuple[str, ...]:
    """Collect the advice on an attempt. Where there is no controller, that takes further solves."""
    identified, outcome = attempt.identified, attempt.outcome
    if attempt.final:
        return (*_comparison_with_open_loop(identified, attempt.final), *tighter_bound(attempt, solver_options))
    on_noise = infeasibility_advice(identified, outcome.proof, solver_options) if outcome.proof else ()
    on_models = () if outcome.found else _models_that_work(identified, solver_options)
    return (*on_models, *on_noise, *feasible_when_dynamic(attempt, solver_options))


def infeasibility_advice(identified: Identification, proof: Proof, solver_options: SolverOptions) -> tuple[str, ...]:
    """Name the largest noise bound that has a certified controller, and what the recording determines least."""
    task, unstabilisable = task_for(identified), proof.level == np.inf
    if task.plants.exact:
        return (_HIDDEN_MODE if unstabilisable else _TOO_STRICT,)
    logger.info("The design is infeasible. Searching for a smaller set that has a controller.")
    fraction = 1.0
    if unstabilisable:
        stabilised, outcome = stabilisable_fraction(task, solver_options)
        if stabilised is None:
            return (_HIDDEN_MODE,) if outcome.proof else identified.estimate.weak_spots()
        fraction = stabilised
    if task.objective.goal == "dissipative":
        met = feasible_fraction(task, solver_options, fraction)
        if met is None:
            return () if solver_options.budget.expired else (_TOO_STRICT,)
        fraction = met
    smaller_bound = [identified.estimate.smaller_bound(fraction).sentence] if fraction else []
    return (*smaller_bound, *identified.estimate.weak_spots())


def _comparison_with_open_loop(identified: Identification, found: Certified) -> tuple[str, ...]:
    """Say so if the best-fitting plant meets the bound with no controller."""
    if found.bound is None:
        return ()
    no_feedback, limit = Controller.static(np.zeros_like(found.controller.D)), found.bound / MAX_USEFUL_RATIO
    norm = closed_loop_value(identified.plants.centre(), no_feedback, Objective.of(identified.design), limit)
    if norm > limit:
        return ()
    return (
        f"This bound is no better than doing nothing: with no controller, the best-fitting plant has a norm of about "
        f"{norm:.4g}. Either the set is too wide, or feedback cannot help with this goal.",
    )


def _models_that_work(identified: Identification, solver_options: SolverOptions) -> list[str]:
    """Try other models, and name those that have a controller, up to the first that passes every test."""
    sentences: list[str] = []
    if identified.plants.exact or solver_options.budget.expired:
        return sentences
    for change, design in other_models(identified.design, identified.recording):
        logger.info("Trying %s.", change)
        if trial := _trial(design, identified.recording, solver_options):
            found, doubts = trial
            bound = "" if found.bound is None else f", with the bound {rounded(found.bound)}"
            caveat = f" But then {DOUBTS[doubts[0]]}." if doubts else ""
            sentences.append(f"A controller of full order was certified{bound}, for {change}.{caveat}")
            if not doubts:
                break
        if solver_options.budget.expired:
            break
    return sentences


def _trial(
    design: Design, recording: Recording, solver_options: SolverOptions
) -> tuple[Certified, tuple[str, ...]] | None:
    """Design for another model. Return the controller and its doubts, or None."""
    try:
        identified = identify_from(design, recording)
        found = design_controller(task_for(identified), solver_options).found
        return (found, cross_validated(identified, found).doubts) if found else None
    except InputError as error:  # the recording may not suit that model, and a bundle holds no module of its size
        logger.info("That model cannot be used: %s", error)
        return None
