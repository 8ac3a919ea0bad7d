"""The search for a certified controller of low order, from the full-order controller that the synthesis gives.

Balanced truncation proposes candidates, a local search may improve them, and each gets a certificate of its own.
"""

import logging
import math
from collections.abc import Iterable
from dataclasses import dataclass, replace
from numbers import Integral, Real

import numpy as np

from lmigen.base.budget import Budget
from lmigen.base.errors import InputError
from lmigen.control.synthesis.certificates.closed_loop import Certified, holds
from lmigen.control.synthesis.controller import Controller
from lmigen.control.synthesis.dissipativity.bounded_real import DissipationInequality
from lmigen.control.synthesis.dissipativity.least_bound import AnyBoundSearch, bound_search, certify_controller
from lmigen.control.synthesis.fixed_structure.gradients import pole_radius
from lmigen.control.synthesis.fixed_structure.multistart import optimise_entries, optimise_pid
from lmigen.control.synthesis.task import Task

from .balanced_truncation import BalancedRealisation, Truncations

logger = logging.getLogger(__name__)

NEGLIGIBLE_HANKEL_VALUES = (1e-5, 1e-8)  # by default, the states below the first go, or failing that the second
MAX_DEFAULT_LOSS = 8e-5  # the relative increase of the bound that this may cost
RANKING_RTOL = 1e-2  # the accuracy in log α of the estimates by which candidates are ranked
MAX_RANKING_ERROR = 1.2  # the factor by which such an estimate may overstate a bound
MIN_LOSS_TO_OPTIMISE = 1e-3  # a truncation that raises the bound by less than this fraction is left as it is
MAX_STARTS = 2  # the truncations of one order from which the local search starts


@dataclass(frozen=True)
class ControllerStructure:
    """What the user asked of the controller: at most one of the fields. With none, only negligible states go.

    Attributes
    ----------
    order
        The most states that it may have.
    max_loss
        The percentage by which its bound may exceed the full-order bound. The least such order is sought.
    structure
        "pi" or "pid".
    """

    order: int | None = None
    max_loss: float | None = None
    structure: str | None = None

    def __post_init__(self) -> None:
        order, loss = self.order, self.max_loss
        if self.structure and (order is not None or loss is not None):
            raise InputError(f'the structure "{self.structure}" fixes the order. Leave out the order or largest loss.')
        if order is not None and loss is not None:
            raise InputError("both an order and a largest loss were given, but each decides the other. Give only one.")
        if order is not None and not (isinstance(order, Integral) and _is_nonnegative(order)):
            raise InputError(f"the order is {order!r}. Give a whole number of states, 0 or more.")
        if loss is not None and not _is_nonnegative(loss):
            raise InputError(f"the largest loss is {loss!r}. Give a percentage of the bound, 0 or more, such as 1.")


def impose_structure(
    task: Task,
    full: Certified | None,
    structure: ControllerStructure,
    budget: Budget,
    with_constant: Certified | None = None,
) -> Certified | None:
    """Find a controller of the structure asked for. PI and PID gains are sought afresh, so they need no `full`.

    `with_constant` is the full-order controller for a constant multiplier, if `full` is for a dynamic one. It is then
    reduced too, so that the answer is never worse than a constant multiplier's.
    """
    if structure.structure:
        return optimise_pid(task, budget, derivative=structure.structure == "pid")
    if full is None:
        return None
    reduced = Reducer(task, full, budget).reduce(structure)
    if with_constant and (structure.order is not None or (reduced.bound or 0.0) > (with_constant.bound or 0.0)):
        other = Reducer(task.with_multiplier("constant"), with_constant, budget).reduce(structure)
        candidates = filter(None, (reduced, other, certify_controller(task, other.controller)))
        max_order = math.inf if structure.order is None else structure.order
        reduced = min(candidates, key=lambda found: (max(found.controller.order, max_order), found.bound))
    logger.info("Reduction ended at order %d of %d", reduced.controller.order, full.controller.order)
    return reduced


class Reducer:
    """The reduction of one controller. Every controller that it returns is certified for the whole set."""

    def __init__(self, task: Task, full: Certified, budget: Budget) -> None:
        self.task, self.plants, self.objective, self.full, self.budget = task, task.plants, task.objective, full, budget
        self.truncations: Truncations | None = None
        try:
            self.truncations = Truncations(task, full)
        except np.linalg.LinAlgError as error:
            logger.info("No reduction, since the closed loop cannot be balanced: %s", error)

    def reduce(self, structure: ControllerStructure) -> Certified:
        """Reduce as far as asked. If no controller of that order is certified, return the smallest one that is."""
        minimal = self._drop_negligible_states()
        if structure.max_loss is not None:
            return self._reduce_within_loss(minimal, structure.max_loss)
        if structure.order is None or structure.order >= minimal.controller.order:
            return minimal
        found = self._reduce_to_order(structure.order)
        if found:
            return found
        logger.info("No controller of order %d was certified, so higher orders are tried", structure.order)
        higher_orders = range(structure.order + 1, minimal.controller.order)
        smallest = self._first_truncation(higher_orders, math.inf) or minimal
        return self._optimise_downwards(smallest, structure.order + 1, math.inf)

    def _reduce_within_loss(self, minimal: Certified, max_loss: float) -> Certified:
        """Find the least order whose bound is within `max_loss` percent of the full-order bound."""
        max_bound = _bound_to_beat(self.full) * (1 + max_loss / 100)
        fallback = minimal if _is_within(minimal, max_bound) else self.full
        smallest = self._first_truncation(range(fallback.controller.order), max_bound) or fallback
        return self._optimise_downwards(smallest, 0, max_bound)

    def _reduce_to_order(self, order: int) -> Certified | None:
        """Find the best truncation with at most this order, and optimise it unless it loses next to nothing."""
        truncated = self._best_truncation_up_to(order)
        if truncated and _is_within(truncated, (self.full.bound or 0.0) * (1 + MIN_LOSS_TO_OPTIMISE)):
            return truncated
        return self._optimise(order, _bound_to_beat(truncated)) or truncated

    def _optimise_downwards(self, found: Certified, min_order: int, max_bound: float) -> Certified:
        """Remove one state at a time, for as long as the local search keeps the bound within `max_bound`."""
        while found.controller.order > min_order:
            smaller = self._optimise(found.controller.order - 1, max_bound)
            if smaller is None:
                break
            found = smaller
        return found

    def _optimise(self, order: int, max_bound: float) -> Certified | None:
        """Run the local search from the best truncations of this order. None unless it ends within `max_bound`."""

        def rank(controller: Controller) -> tuple[float, float]:
            search = bound_search(self.task, controller)
            bound = search.estimate(RANKING_RTOL) if search else math.inf
            return bound, pole_radius(self.plants, controller)

        if self.truncations is None or self.budget.expired:
            return None
        starts = sorted(self.truncations.of_order(order), key=rank)[:MAX_STARTS]
        found = optimise_entries(self.task, starts, self.budget, max_bound)
        _log_attempt("Local search", order, found)
        return found

    def _drop_negligible_states(self) -> Certified:
        """Truncate the states with negligible Hankel singular values, if the result is certified."""
        if self.truncations is None:
            return self.full
        joint = self.truncations.joint
        orders = {int((joint.hankel_values > threshold).sum()) for threshold in NEGLIGIBLE_HANKEL_VALUES}
        for order in sorted(orders - {self.full.controller.order}):
            found = self._certify_at_same_alpha(joint.truncate(order))
            _log_attempt("Dropping negligible states", order, found)
            if found:
                return found
        return self._change_basis(joint) or self.full

    def _certify_at_same_alpha(self, controller: Controller) -> Certified | None:
        """Certify a controller that is nearly the full one, with no search over α."""
        alpha, level = self.full.certificate.alpha, self.full.bound or 1.0
        if self.objective.is_norm:
            level *= 1 + MAX_DEFAULT_LOSS
            # As in `BoundSearch`, α moves from the edge of the feasible ones into their interior.
            alpha *= (1 + MAX_DEFAULT_LOSS / 4) if self.objective.goal == "h2" else 1 / (1 + MAX_DEFAULT_LOSS)
        try:
            inequality = DissipationInequality(self.task, controller, self.full.certificate.filter)
            inequality.balance(alpha, level)
            return inequality.certified(alpha, level)
        except np.linalg.LinAlgError as error:
            logger.debug("No storage function for the truncated controller: %s", error)
            return None

    def _change_basis(self, realisation: BalancedRealisation) -> Certified | None:
        """Carry the full controller's certificate into the balanced basis. None if it fails its check there."""
        controller, certificate, bound = realisation.controller, self.full.certificate, self.full.bound
        on_plant, on_controller = np.split(certificate.storage, [len(certificate.storage) - controller.order], axis=1)
        certificate = replace(certificate, storage=np.hstack([on_plant, on_controller @ realisation.basis]))
        if not holds(self.plants, controller, self.objective, bound, certificate):
            return None
        return Certified(controller, certificate, bound)

    def _first_truncation(self, orders: Iterable[int], max_bound: float) -> Certified | None:
        """Return the best truncation of the first of these orders that has one within `max_bound`."""
        return next(filter(None, (self._best_truncation(order, max_bound) for order in orders)), None)

    def _best_truncation_up_to(self, max_order: int) -> Certified | None:
        """Find the least bound with at most this many states. Fewer are tried for as long as they do better."""
        best = None
        for order in range(max_order, -1, -1):
            found = self._best_truncation(order, _bound_to_beat(best))
            if best and not found:
                break
            best = found
            if best and not self.objective.is_norm:
                break
        return best

    def _best_truncation(self, order: int, max_bound: float) -> Certified | None:
        """Find the truncation of this order with the least certified bound, if that is within `max_bound`."""
        best = None
        for estimate, search in self._rank_truncations(order):
            if estimate > MAX_RANKING_ERROR * max_bound:
                break
            if best and (self.budget.expired or not self.objective.is_norm):
                break
            found = search.certify() if search.estimate() <= max_bound else None
            if found and _is_within(found, max_bound):
                best, max_bound = found, found.bound or max_bound
        _log_attempt("Balanced truncation", order, best)
        return best

    def _rank_truncations(self, order: int) -> list[tuple[float, AnyBoundSearch]]:
        """Estimate the bound of each truncation that stabilises the set, and sort them by it."""
        if self.truncations is None:
            return []
        ranked = []
        for controller in self.truncations.of_order(order):
            if self.budget.expired:
                break
            if self.budget.progress:
                self.budget.progress(f"trying a controller of order {order}")
            search = bound_search(self.task, controller)
            if search:
                ranked.append((search.estimate(RANKING_RTOL), search))
        return sorted(ranked, key=lambda entry: entry[0])


def _bound_to_beat(found: Certified | None) -> float:
    """Return a controller's bound, or ∞ if there is no controller or its goal has no bound."""
    return found.bound if found and found.bound else math.inf


def _is_within(found: Certified, max_bound: float) -> bool:
    """Test whether a controller's bound is at most `max_bound`. A goal without a bound always is."""
    return (found.bound or 0.0) <= max_bound


def _is_nonnegative(value: object) -> bool:
    return isinstance(value, Real) and not isinstance(value, bool) and not value < 0 and value < math.inf


def _log_attempt(method: str, order: int, found: Certified | None) -> None:
    if found is None:
        logger.info("%s, order %d: no certificate within the bound allowed", method, order)
    else:
        logger.info("%s, order %d: certified, with the bound %s", method, order, found.bound)
