"""From the method's controller, which has the order of the data, to a smaller one with its own certificate."""

import math
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass, replace
from numbers import Integral, Real

import numpy as np

from lmigen.base.budget import Budget
from lmigen.base.errors import InputError
from lmigen.control.synthesis.analysis.bounded_real import Inequality
from lmigen.control.synthesis.analysis.least_bound import Analysis
from lmigen.control.synthesis.certificates.closed_loop import Certified, holds
from lmigen.control.synthesis.controller import Controller
from lmigen.control.synthesis.fixed_structure.multistart import retuned, tuned_pid
from lmigen.control.synthesis.fixed_structure.slopes import pole_radius
from lmigen.control.synthesis.task import Task

from .balanced_truncation import Realisation, Truncations

DEAD = (1e-5, 1e-8)  # a state's weight is tried against each in turn
FREE_LOSS = 8e-5  # the share of the bound that dropping dead states may cost
ROUGH, ROUGH_ERROR = 1e-2, 1.2  # a first look's precision, and the factor by which it may overstate a bound
WORTH_TUNING = 1e-3  # a truncation that costs less than this share of the bound is left as it is
STARTS = 2  # the truncations of one order from which the local search starts


@dataclass(frozen=True)
class Wish:
    """At most `order` states, or the fewest within `max_loss` percent, or a `structure`, or only no dead states."""

    order: int | None = None
    max_loss: float | None = None
    structure: str | None = None

    def __post_init__(self) -> None:
        order, loss = self.order, self.max_loss
        if self.structure and (order is not None or loss is not None):
            raise InputError(f'the structure "{self.structure}" fixes the order. Leave out the order or largest loss.')
        if order is not None and loss is not None:
            raise InputError("both an order and a largest loss were given, but each decides the other. Give only one.")
        if order is not None and (isinstance(order, bool) or not isinstance(order, Integral) or order < 0):
            raise InputError(f"the order is {order!r}. Give a whole number of states, 0 or more.")
        if loss is not None and (isinstance(loss, bool) or not isinstance(loss, Real) or not 0 <= loss < math.inf):
            raise InputError(f"the largest loss is {loss!r}. Give a percentage of the bound, 0 or more, such as 1.")


def simplified(task: Task, full: Certified | None, wish: Wish, budget: Budget) -> Certified | None:
    """The controller that was wished for. PI and PID gains are sought afresh, so they need no full controller."""
    if wish.structure:
        return tuned_pid(task, budget, derivative=wish.structure == "pid")
    return Reducer(task, full, budget).granted(wish) if full else None


class Reducer:
    """Every controller that it returns is certified for the whole set."""

    def __init__(self, task: Task, full: Certified, budget: Budget) -> None:
        self.task, self.plants, self.aim, self.full, self.budget = task, task.plants, task.aim, full, budget
        self.truncations: Truncations | None = None
        with suppress(np.linalg.LinAlgError):
            self.truncations = Truncations(task, full)

    def granted(self, wish: Wish) -> Certified:
        """If no controller of the order wished for is certified, this is the smallest one that is."""
        alive = self._without_dead_states()
        if wish.max_loss is not None:
            limit = (self.full.bound or math.inf) * (1 + wish.max_loss / 100)
            enough = alive if (alive.bound or 0.0) <= limit else self.full
            return self._tuned_down(self._smallest(range(enough.controller.order), limit) or enough, 0, limit)
        if wish.order is None or wish.order >= alive.controller.order:
            return alive
        best = self._best(wish.order)
        if best and (best.bound or 0.0) <= (self.full.bound or 0.0) * (1 + WORTH_TUNING):
            return best
        if found := self._tuned(wish.order, best.bound if best and best.bound else math.inf) or best:
            return found
        smallest = self._smallest(range(wish.order + 1, alive.controller.order), math.inf) or alive
        return self._tuned_down(smallest, wish.order + 1, math.inf)

    def _tuned_down(self, found: Certified, least: int, limit: float) -> Certified:
        """One state fewer, for as long as tuning keeps the bound within the limit."""
        while found.controller.order > least and (smaller := self._tuned(found.controller.order - 1, limit)):
            found = smaller
        return found

    def _tuned(self, order: int, limit: float) -> Certified | None:
        """The best that the local search makes of the most promising truncations, if that is within the limit."""

        def promise(controller: Controller) -> tuple[float, float]:
            analysis = Analysis.of(self.task, controller)
            return analysis.estimate(ROUGH) if analysis else math.inf, pole_radius(self.plants, controller)

        if self.truncations is None or self.budget.expired:
            return None
        return retuned(self.task, sorted(self.truncations.of_order(order), key=promise)[:STARTS], self.budget, limit)

    def _without_dead_states(self) -> Certified:
        if self.truncations is None:
            return self.full
        joint = self.truncations.joint
        orders = {int((joint.weights > dead).sum()) for dead in DEAD} - {self.full.controller.order}
        for order in sorted(orders):
            with suppress(np.linalg.LinAlgError):
                if found := self._at_the_same_alpha(joint.truncated(order)):
                    return found
        return self._rebased(joint) or self.full

    def _at_the_same_alpha(self, controller: Controller) -> Certified | None:
        """A certificate for a controller that is all but the full one, with no search."""
        alpha, level = self.full.certificate.alpha, self.full.bound or 1.0
        if self.aim.is_norm:
            # As in `Analysis.certified`, α moves away from the edge of those that work.
            level *= 1 + FREE_LOSS
            alpha *= (1 + FREE_LOSS / 4) if self.aim.goal == "h2" else 1 / (1 + FREE_LOSS)
        inequality = Inequality(self.task, controller)
        inequality.balance(alpha, level)
        return inequality.certified(alpha, level)

    def _rebased(self, realisation: Realisation) -> Certified | None:
        """The full controller in the balanced basis, with the certificate carried along."""
        controller, proof, bound = realisation.controller, self.full.certificate, self.full.bound
        on_plant, on_controller = np.split(proof.storage, [self.plants.order], axis=1)
        proof = replace(proof, storage=np.hstack([on_plant, on_controller @ realisation.basis]))
        return Certified(controller, proof, bound) if holds(self.plants, controller, self.aim, bound, proof) else None

    def _smallest(self, orders: Iterable[int], limit: float) -> Certified | None:
        return next(filter(None, (self._of_order(order, limit) for order in orders)), None)

    def _best(self, most: int) -> Certified | None:
        """The least bound with at most this many states. Fewer are tried for as long as they do better."""
        best = None
        for order in range(most, -1, -1):
            found = self._of_order(order, best.bound if best and best.bound else math.inf)
            if best and not found:
                break
            best = found
            if best and not self.aim.is_norm:
                break
        return best

    def _of_order(self, order: int, limit: float) -> Certified | None:
        """The candidate with the least certified bound, if that is within the limit."""
        ranked = []
        for controller in self.truncations.of_order(order) if self.truncations else ():
            if self.budget.expired:
                break
            if self.budget.progress:
                self.budget.progress(f"trying a controller of order {order}")
            if analysis := Analysis.of(self.task, controller):
                ranked.append((analysis.estimate(ROUGH), analysis))
        best = None
        for rough, analysis in sorted(ranked, key=lambda entry: entry[0]):
            if rough > ROUGH_ERROR * limit or (best and (self.budget.expired or not self.aim.is_norm)):
                break
            if analysis.estimate() <= limit and (found := analysis.certified()) and (found.bound or 0.0) <= limit:
                best, limit = found, found.bound or limit
        return best
