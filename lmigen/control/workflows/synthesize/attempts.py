"""The steps from a set of plants to a certified controller of the requested order or structure."""

import logging
from dataclasses import dataclass, replace
from functools import cached_property

from lmigen.control.analysis.worst_norm import find_worst_plant
from lmigen.control.design.goal import Objective
from lmigen.control.identification.identify import Identification
from lmigen.control.results.worst_plant import WorstPlant
from lmigen.control.synthesis.certificates.closed_loop import Certified
from lmigen.control.synthesis.methods.interface import Outcome, SolverOptions
from lmigen.control.synthesis.reduction.order_search import ControllerStructure, impose_structure
from lmigen.control.synthesis.search import design_controller
from lmigen.control.synthesis.task import Task

from .cross_validation import failures

logger = logging.getLogger(__name__)

WIDENING_FACTORS = (1.5, 2.5, 4.0)  # on the radius of a set that leaves out an alternative structure
MAX_BOUND_INCREASE = 1.25  # the factor by which such widening may raise the bound
# The problem of a single plant can be too singular to decide. A set with this fraction of the radius that covers
# rounding is regular, and still far smaller than the distance from its nominal plant to the true one.
REGULARISING_FRACTION = 1e-4


@dataclass(frozen=True, eq=False)
class Attempt:
    """A set of plants, the outcome of its full-order synthesis, and the controller of the requested form, if any."""

    identified: Identification
    outcome: Outcome
    final: Certified | None = None

    @cached_property
    def worst_plant(self) -> WorstPlant | None:
        """The worst plant that a search finds for the final controller, if that has a bound."""
        if self.final is None:
            return None
        return find_worst_plant(self.identified.plants, Objective.of(self.identified.design), self.final.controller)


def task_for(identified: Identification) -> Task:
    """Extract all that passes from the identification to the synthesis."""
    return Task(identified.plants, Objective.of(identified.design), identified.scales)


@dataclass(frozen=True)
class Designer:
    """The steps of the main job, with the options that they share. Each returns the attempt that stands after it."""

    options: SolverOptions
    requested: ControllerStructure
    prove_optimal: bool

    def full_order(self, identified: Identification) -> Attempt:
        """Design a controller with as many states as the plants have."""
        return Attempt(
            identified, design_controller(task_for(identified), self.options, prove_optimal=self.prove_optimal)
        )

    def with_rounding_ruled_out(self, attempt: Attempt) -> Attempt:
        """Find out whether the rounding of the samples is why there is no controller.

        Exact data are exact only to their last digit, so their set was widened to cover that. Its core is the set of
        the samples as they are written. Raises InputError if the core has a controller and the widened set has none.
        """
        widened, outcome = attempt.identified, attempt.outcome
        if outcome.found or not widened.fit.core:
            return attempt
        logger.info("No controller for the set that covers rounding. Trying the samples as they are written.")
        core = widened.core()
        on_core = design_controller(task_for(core), self.options)
        if outcome.proof and core.plants.exact and not (on_core.found or on_core.proof):
            on_core = design_controller(task_for(widened.widened(REGULARISING_FRACTION)), self.options)
        ran_its_course = not (outcome.termination_reason or self.options.budget.reached)
        if on_core.found and (outcome.proof or ran_its_course):
            raise widened.estimate.too_coarse()
        if not on_core.proof:
            return Attempt(widened, replace(outcome, proof=None))
        # A core of one plant is not the true one, so a proof about it must not pass for a fact about the user's plant.
        return attempt if core.plants.exact else Attempt(core, on_core)

    def reduced(self, attempt: Attempt) -> Attempt:
        """Reduce the controller to the requested order, or search for gains of the requested structure."""
        outcome = attempt.outcome
        if outcome.proof and not outcome.found:
            return attempt
        task, budget = task_for(attempt.identified), self.options.budget
        final = impose_structure(task, outcome.found, self.requested, budget, outcome.with_constant)
        return replace(attempt, final=final)

    def covering_alternatives(self, attempt: Attempt) -> Attempt:
        """Widen the set until the controller keeps its bound on the model structures that fit about as well.

        That is tried only where those structures are the one doubt, and kept only if it costs little. An ARX set is
        defined by its noise bound, and stays as it is.
        """
        identified, first = attempt.identified, attempt.final
        if not first or not identified.design.model or identified.doubts:
            return attempt
        if list(failures(identified, first)) != ["rivals"]:
            return attempt
        for factor in WIDENING_FACTORS:
            logger.info("The controller fails on another model structure. Widening the set by %g.", factor)
            wider = self.full_order(identified.widened(factor))
            if wider.outcome.found:
                wider = self.reduced(wider)
            if not wider.final or not self._is_acceptable(wider.final, first):
                logger.info("The wider set has no controller with a similar bound, so the first set is kept.")
                break
            if not failures(identified, wider.final):
                return wider
        return attempt

    def _is_acceptable(self, candidate: Certified, first: Certified) -> bool:
        if self.requested.order is not None and candidate.controller.order > self.requested.order:
            return False
        return (candidate.bound or 0) <= MAX_BOUND_INCREASE * (first.bound or 0)
