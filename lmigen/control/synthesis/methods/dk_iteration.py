"""D-K iteration: alternate between the dynamic multiplier and the controller.

    D step   fit a filter φ to the sweep of the last controller's loop
    K step   design for the filtered set, by the methods for a constant multiplier

It starts from the best controller for a constant multiplier. The joint problem is not convex, and the fit is not exact,
so the bound need not fall at each step. The best certified iterate is kept, and a failure shows nothing.
"""

import logging
import math
from collections.abc import Callable
from dataclasses import replace

from lmigen.base.errors import InputError
from lmigen.control.synthesis.certificates.closed_loop import Certified
from lmigen.control.synthesis.controller import Controller
from lmigen.control.synthesis.dissipativity.least_bound import certify_controller
from lmigen.control.synthesis.fixed_structure.local_search import norm_to_minimise
from lmigen.control.synthesis.multipliers.fitting import fit_for_design
from lmigen.control.synthesis.multipliers.sweep import Sweep
from lmigen.control.synthesis.task import Task

from .interface import Outcome, SolverOptions

logger = logging.getLogger(__name__)

MAX_ITERATIONS = 8
MIN_DECREASE = 3e-3  # of the bound. A K step that ends within this fraction of the best bound has converged
MAX_STALLS = 2  # iterations in a row that do not lower the best bound by that fraction
MAX_FALLBACK_ORDER = 30  # of a filtered set, for which the LMIs are solved if the Riccati equations fail
_NOT_FOUND = (
    "No controller was found with a dynamic multiplier. That search is local, so it does not show that there is none."
)
_CONSTANT_RULED_OUT = "The solver found the supply rate infeasible with a constant multiplier."

ConstantDesign = Callable[[Task, SolverOptions], Outcome]


def improve(task: Task, options: SolverOptions, outcome: Outcome, design: ConstantDesign) -> None:
    """Improve in place the outcome that `design` gave for a constant multiplier."""
    if outcome.proof and outcome.proof.level == math.inf:
        logger.info("No D-K iteration: a scalar filter cannot help to stabilise the set")
    elif task.objective.is_norm:
        _lower_the_bound(task, options, outcome, design)
    elif not outcome.found:
        _meet_the_supply_rate(task, options, outcome, design)


def _lower_the_bound(task: Task, options: SolverOptions, outcome: Outcome, design: ConstantDesign) -> None:
    if outcome.found is None:
        return
    outcome.with_constant, outcome.gap = outcome.found, math.inf  # the gap was that of the convex problem
    iteration = Iteration(task, options, design, outcome.found, outcome.solver)
    iteration.run()
    outcome.found, outcome.solver = iteration.best, iteration.solver


def _meet_the_supply_rate(task: Task, options: SolverOptions, outcome: Outcome, design: ConstantDesign) -> None:
    """Lower the equivalent gain until it is below 1. A proof about constant multipliers does not settle this task."""
    ruled_out, outcome.proof = outcome.proof is not None, None
    outcome.termination_reason = f"{_CONSTANT_RULED_OUT} {_NOT_FOUND}" if ruled_out else _NOT_FOUND
    norm_task = norm_to_minimise(task)
    if norm_task is None:
        logger.info("No D-K iteration: the supply rate cannot be restated as a norm")
        return
    start = _k_step(norm_task.with_multiplier("constant"), options, design)
    if start.found is None:
        return
    iteration = Iteration(norm_task, options, design, start.found, start.solver)
    iteration.run(target=1 - MIN_DECREASE)
    outcome.found = certify_controller(task, iteration.best.controller)
    if outcome.found:
        outcome.gap, outcome.solver, outcome.termination_reason = 0.0, iteration.solver, ""


class Iteration:
    """The iteration for an H∞ task. `best` is the certified controller with the least bound so far."""

    def __init__(
        self, task: Task, options: SolverOptions, design: ConstantDesign, start: Certified, solver: str = ""
    ) -> None:
        self.task, self.options, self.design, self.best, self.solver = task, options, design, start, solver

    def run(self, target: float = 0.0, max_iterations: int = MAX_ITERATIONS) -> None:
        """Iterate until the bound reaches the target or stalls."""
        controller, budget, stalls = self.best.controller, self.options.budget, 0
        self._keep_if_better(controller, self.solver)
        for count in range(1, max_iterations + 1):
            previous = self.best.bound or 0.0
            if previous <= target or stalls == MAX_STALLS or budget.expired:
                break
            if budget.progress:
                budget.progress(f"D-K iteration {count}: {previous:.5g}")
            step = self._step(controller)
            if step.found is None:
                logger.info("D-K iteration %d gave no controller", count)
                break
            controller = step.found.controller
            self._keep_if_better(controller, step.solver)
            logger.info("D-K iteration %d: %.6g, and the best bound is %.6g", count, step.found.bound, self.best.bound)
            if abs((step.found.bound or 0.0) / previous - 1) < MIN_DECREASE:
                break
            stalls = stalls + 1 if (self.best.bound or 0.0) > (1 - MIN_DECREASE) * previous else 0

    def _step(self, controller: Controller) -> Outcome:
        """Take a D step and a K step."""
        sweep = Sweep.of(self.task, controller)
        if sweep is None or not sweep.depends_on_alpha:
            return Outcome()
        return _k_step(self.task.filtered(fit_for_design(sweep)), self.options, self.design)

    def _keep_if_better(self, controller: Controller, solver: str) -> None:
        """Certify a controller with a filter of its own. Its extra states must pay, so a tie keeps the earlier one."""
        found = certify_controller(self.task, controller)
        gain = MIN_DECREASE / 3 if controller.order > self.best.controller.order else 0.0
        if found and (found.bound or 0.0) < (1 - gain) * (self.best.bound or 0.0):
            self.best, self.solver = found, solver


def _k_step(task: Task, options: SolverOptions, design: ConstantDesign) -> Outcome:
    """Design by the solver that the user named. By default prefer the Riccati equations, which need no new module."""
    if options.solver is None:
        outcome = design(task, replace(options, riccati_only=True))
        if outcome.found or task.plants.order > MAX_FALLBACK_ORDER:
            return outcome
    try:
        return design(task, options)
    except InputError as error:  # a bundle holds no module for a filtered set's sizes
        logger.info("The LMIs are not available for this K step: %s", error)
        return design(task, replace(options, riccati_only=True))
