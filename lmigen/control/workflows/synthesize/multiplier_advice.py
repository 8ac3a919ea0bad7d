"""Advice for a design with a constant multiplier: what a dynamic one reaches. The cheapest tests come first."""

import logging
import math
from dataclasses import replace

from lmigen.base.budget import Budget
from lmigen.control.results.claims import dynamic_advice
from lmigen.control.results.formatting import rounded
from lmigen.control.synthesis.certificates.closed_loop import Certified
from lmigen.control.synthesis.controller import Controller
from lmigen.control.synthesis.dissipativity.least_bound import bound_search
from lmigen.control.synthesis.methods import dk_iteration
from lmigen.control.synthesis.methods.interface import Outcome, SolverOptions
from lmigen.control.synthesis.search import design_controller
from lmigen.control.synthesis.task import Task

from .attempts import Attempt, task_for

logger = logging.getLogger(__name__)

MIN_LOOSENESS = 1.2  # a constant multiplier's bound must be this many times a dynamic one's to be worth the advice
MAX_CERTIFIED_ORDER, MAX_DESIGNED_ORDER = 60, 30  # of the plants for which the advice certifies, and designs


def tighter_bound(attempt: Attempt, options: SolverOptions | None = None) -> tuple[str, ...]:
    """Give a much lower bound for the same controller, or with `options` for one that a D-K iteration leads to."""
    task, found, worst = _dynamic_task(attempt), attempt.final, attempt.worst_plant
    if not (task and found and found.bound and worst):
        return ()
    worthwhile = found.bound / MIN_LOOSENESS
    if worst.norm > worthwhile:
        return ()  # the bound is the set's doing, and not the multiplier's
    same_controller = _for_the_same_controller(task, found.controller, worthwhile)
    if same_controller or options is None or attempt.identified.design.structure:
        return same_controller
    return _after_one_iteration(task, found, options, worthwhile)


def certified_when_dynamic(attempt: Attempt, controller: Controller) -> tuple[str, ...]:
    """Say so if a dynamic multiplier certifies a controller that a constant one does not."""
    task = _dynamic_task(attempt)
    return _for_the_same_controller(task, controller, math.inf) if task else ()


def feasible_when_dynamic(attempt: Attempt, options: SolverOptions) -> tuple[str, ...]:
    """Say whether a dynamic multiplier meets a supply rate that a constant one cannot."""
    task, proof = _dynamic_task(attempt), attempt.outcome.proof
    if task is None or proof is None or proof.level == math.inf or options.budget.expired:
        return ()
    if task.plants.order > MAX_DESIGNED_ORDER:
        return (dynamic_advice("there may be a controller. At this order it was not tried"),)
    logger.info("The design is infeasible with a constant multiplier. Trying a dynamic one.")
    outcome = Outcome()
    dk_iteration.improve(task, _with_own_budget(options), outcome, design_controller)
    reached = "a controller of full order was certified" if outcome.found else "a local search found no controller"
    return (dynamic_advice(reached),)


def _dynamic_task(attempt: Attempt) -> Task | None:
    """Return the task with a dynamic multiplier. None if it has one already, or if one cannot help."""
    task = task_for(attempt.identified)
    if task.objective.multiplier == "dynamic" or task.objective.goal == "h2":
        return None
    dynamic = task.with_multiplier("dynamic")
    return dynamic if dynamic.is_dynamic else None


def _for_the_same_controller(task: Task, controller: Controller, max_bound: float) -> tuple[str, ...]:
    search = bound_search(task, controller)
    if search is None or not search.estimate() < max_bound:
        return ()
    if task.plants.order > MAX_CERTIFIED_ORDER:
        figure = f"has a bound near {search.estimate():.3g}" if task.objective.is_norm else "meets the supply rate"
        return (dynamic_advice(f"this same controller {figure}, by a frequency sweep that certifies nothing"),)
    found = search.certify()
    if found is None or (found.bound or 0.0) > max_bound:
        return ()
    bound = f", with the bound {rounded(found.bound)}" if found.bound else ""
    return (dynamic_advice(f"this same controller was certified{bound}"),)


def _after_one_iteration(task: Task, found: Certified, options: SolverOptions, max_bound: float) -> tuple[str, ...]:
    """Design again. A controller that is optimal for a constant multiplier often gains nothing from a filter."""
    if task.plants.order > MAX_DESIGNED_ORDER or options.budget.expired:
        return ()
    logger.info("The bound is far above the worst plant's norm. Trying one D-K iteration.")
    iteration = dk_iteration.Iteration(task, _with_own_budget(options), design_controller, found)
    iteration.run(max_iterations=1)
    best = iteration.best
    if not (best.bound and best.bound <= max_bound):
        return ()
    return (dynamic_advice(f"a controller of full order was certified, with the bound {rounded(best.bound)}"),)


def _with_own_budget(options: SolverOptions) -> SolverOptions:
    """Give the advice the time that is left, so that a limit which it reaches is not blamed on the result."""
    budget = options.budget
    own = Budget(budget.max_iterations, budget.time_limit, budget.progress)
    own.started = budget.started
    return replace(options, budget=own)
