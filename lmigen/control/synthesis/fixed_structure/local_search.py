"""Local minimisation of a controller's bound over its parameters x, by sequential quadratic programming (SLSQP).

There are three phases, of which the first two are skipped where they are not needed:

1. Minimise the nominal loop's spectral radius, until it is below 1.
2. Minimise the H∞ norm from d to q, until the whole set is stabilised.
3. Minimise the bound. For H∞, minimise log γ over (x, log α, log γ), subject to singular values of at most 1 on a grid
   of frequencies. For H2, minimise the bound's logarithm over (x, log α).

Each step solves such a smooth problem within a box, the trust region. The grid can miss a peak, so a step is accepted
only if the Riccati equations of `BoundSearch` confirm a lower bound. Otherwise the trust radius shrinks.

With a dynamic multiplier, each frequency takes its own best α, and a finer sweep confirms a step. The filter is fitted
only once, when the answer is certified.
"""

import logging
import warnings
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy.optimize import Bounds, minimize

from lmigen.base.arrays import Array
from lmigen.base.budget import Budget
from lmigen.control.lti.frequency import FINE
from lmigen.control.synthesis.controller import Controller
from lmigen.control.synthesis.dissipativity.least_bound import BoundSearch
from lmigen.control.synthesis.multipliers.sweep import Sweep
from lmigen.control.synthesis.task import Task, robust_stability_task, supply_as_hinf

from .gradients import log_h2_bound, pole_radius, pole_radius_gradient
from .parametrisations import Parametrisation
from .sampled_loop import SampledPlant

logger = logging.getLogger(__name__)

MAX_STEPS = 12  # trust-region steps in each phase
MAX_SQP_ITERATIONS = 40  # in each step
START_RTOL, STEP_RTOL = 3e-2, 1e-3  # of α, for the bound at a start and after a step. γ is good to a tenth of that
CONVERGENCE_RTOL = 2e-4  # a step that changes the bound by less than this fraction ends the search
INITIAL_TRUST_RADIUS, MIN_TRUST_RADIUS = 1.5, 0.05  # half the box's width, in the parameters' scales
WEIGHT_TRUST_RADIUS = 4.0  # the same for log α and log γ
TARGET_LEVEL = 0.7  # where a gain or a spectral radius need only be below 1, this leaves all the margin that is needed
UNSTABLE_PENALTY = 1e3  # stands in for an infinite gain or logarithm, so that a line search turns back
SUPPLY_REGULARISATION = 1e-2  # of a supply rate's S: added to its R, where the rate is no bound on a gain

# These are functions of the parameters x and of the weights, which are (log α, log γ), one of those, or none.
Cost = Callable[[Array, Array], tuple[float, Array]]  # gives the value, and the gradient by (x, weights)


class Constraints(NamedTuple):
    """Functions of (x, weights) that must stay at or below 1, and their Jacobian."""

    values: Callable[[Array, Array], Array]
    jacobian: Callable[[Array, Array], Array]


class Iterate(NamedTuple):
    """Parameters whose controller seems to stabilise the set, with its uncertified bound and the best log α."""

    x: Array
    bound: float
    log_alpha: float = 0.0


def norm_to_minimise(task: Task) -> Task | None:
    """Restate any goal as a norm, if possible. For "stabilize" and a supply rate, a norm below 1 meets the goal."""
    if task.objective.goal == "stabilize":
        return robust_stability_task(task)
    norm_task = supply_as_hinf(task)
    if norm_task or task.objective.supply is None:
        return norm_task
    # A slightly larger R is a stricter goal, and turns a rate such as passivity into a bound on a gain.
    Q, S, R = task.objective.supply
    w, z = task.signal_sizes["w"], task.signal_sizes["z"]
    increase = SUPPLY_REGULARISATION * abs(np.outer(w, z) * S).max() * np.diag(z**-2.0)
    return supply_as_hinf(replace(task, objective=replace(task.objective, supply=(Q, S, R + increase))))


@dataclass(frozen=True)
class LocalSearch:
    """The search within one family of controllers, for a task from `norm_to_minimise`. It stops at `target`."""

    task: Task
    family: Parametrisation
    budget: Budget
    target: float = 0.0

    def run(self, x: Array) -> Iterate | None:
        """Search from these parameters. None if no controller was found that stabilises the set."""
        with warnings.catch_warnings(), np.errstate(all="ignore"):
            warnings.filterwarnings("ignore", "Values in x were outside bounds")
            try:
                start = self._stabilise_set(self._stabilise_nominal(x))
                if start is None:
                    logger.info("Local search ended: no controller near this start stabilises the set")
                    return None
                return self._minimise_bound(start)
            except np.linalg.LinAlgError as error:
                logger.info("Local search failed: %s", error)
                return None

    def _evaluate(self, x: Array, log_alpha: float | None = None) -> Iterate | None:
        """Estimate the bound at x: accurately near a given log α, or else roughly over all α. None if it is ∞."""
        k, plants = self.family.controller(x), self.task.plants
        if not plants.D1.size:  # a single plant, and only stability to seek
            return Iterate(x, 0.0) if pole_radius(plants, k) < 1 else None
        if self.task.is_dynamic:
            sweep = Sweep.of(self.task, k, FINE)
            return None if sweep is None else Iterate(x, sweep.least_bound)
        search = BoundSearch.of(self.task, k)
        if search is None:
            return None
        if log_alpha is None:
            bound = search.estimate(START_RTOL)
        else:
            search.restrict(log_alpha, 2 * STEP_RTOL)
            bound = search.estimate(STEP_RTOL)
            if bound == np.inf:
                return self._evaluate(x)
        return None if bound == np.inf else Iterate(x, bound, search.best.log_alpha)

    def _stabilise_nominal(self, x: Array) -> Array:
        """Phase 1: lower the nominal loop's spectral radius until it is below 1, or stops falling."""
        plants, family = self.task.plants, self.family

        def cost(x: Array, _: Array) -> tuple[float, Array]:
            value, by_entries = pole_radius_gradient(plants, family.controller(x))
            return value, family.chain(x, by_entries)

        radius = pole_radius(plants, family.controller(x))
        for _ in range(MAX_STEPS):
            if radius < 1 or self.budget.expired:
                break
            _, by_entries = pole_radius_gradient(plants, family.controller(x))
            scales = family.scales(abs(by_entries) / (radius - TARGET_LEVEL))
            trial, _ = self._solve_subproblem(cost, x, np.zeros(0), scales, INITIAL_TRUST_RADIUS)
            trial_radius = pole_radius(plants, family.controller(trial))
            logger.debug("Stabilising step: spectral radius %.6g to %.6g", radius, trial_radius)
            if not trial_radius < radius - CONVERGENCE_RTOL * (radius - 1):
                break
            x, radius = trial, trial_radius
        return x

    def _stabilise_set(self, x: Array) -> Iterate | None:
        """Phase 2: if x has no finite bound, lower the gain from d to q until it has."""
        iterate = self._evaluate(x)
        if iterate is not None or self.task.plants.exact:
            return iterate
        logger.info("The start does not stabilise the set, so the gain around the uncertainty is minimised first")
        stabilising = replace(self, task=robust_stability_task(self.task), target=TARGET_LEVEL).run(x)
        return None if stabilising is None else self._evaluate(stabilising.x)

    def _minimise_bound(self, iterate: Iterate) -> Iterate:
        """Phase 3: take trust-region steps until the bound converges."""
        trust_radius, initial_bound = INITIAL_TRUST_RADIUS, iterate.bound
        for step in range(1, MAX_STEPS + 1):
            reason = self._reason_to_stop(iterate, trust_radius)
            if reason:
                break
            if self.budget.progress:
                self.budget.progress(f"tuning, round {step}: {iterate.bound:.5g}")
            trial = self._try_step(iterate, trust_radius)
            decrease = 1 - trial.bound / iterate.bound if trial else -np.inf
            logger.debug("Step %d, trust radius %.3g: relative decrease %.3g", step, trust_radius, decrease)
            if trial and decrease > 0:
                iterate = trial
            else:
                trust_radius /= 4
            if abs(decrease) < CONVERGENCE_RTOL:
                reason = "converged"
                break
        logger.info("Local search from %.6g to %.6g: %s", initial_bound, iterate.bound, reason or "limit of steps")
        return iterate

    def _reason_to_stop(self, iterate: Iterate, trust_radius: float) -> str | None:
        if iterate.bound <= self.target:
            return "target reached"
        if trust_radius < MIN_TRUST_RADIUS:
            return "trust region collapsed"
        if self.budget.expired:
            return "time limit"
        return None

    def _try_step(self, iterate: Iterate, trust_radius: float) -> Iterate | None:
        """Solve the smooth problem within the trust region, and evaluate its solution."""
        k, log_gamma = self.family.controller(iterate.x), np.log(iterate.bound)
        weights = np.array([iterate.log_alpha, log_gamma])
        try:
            if self.task.is_dynamic:
                return self._evaluate(self._dynamic_step(iterate, k, trust_radius))
            sampled = SampledPlant.for_controller(self.task.plants, k).thinned(k, *weights)
            if self.task.objective.goal == "h2":
                # The H2 inequality divides z by γ where the sampled loop divides w, so its α is γ² times as large.
                scales = self.family.scales(sampled.sensitivity(k, iterate.log_alpha - 2 * log_gamma, log_gamma))
                x, weights = self._solve_subproblem(self._h2_cost, iterate.x, weights[:1], scales, trust_radius)
            else:
                scales = self.family.scales(sampled.sensitivity(k, *weights))
                constraints = self._hinf_constraints(sampled, len(sampled.gains(k, *weights)))
                x, weights = self._solve_subproblem(_hinf_cost, iterate.x, weights, scales, trust_radius, constraints)
            return self._evaluate(x, weights[0])
        except np.linalg.LinAlgError as error:
            logger.debug("The step failed: %s", error)
            return None

    def _dynamic_step(self, iterate: Iterate, k: Controller, trust_radius: float) -> Array:
        """Minimise log γ within the trust region, subject to each frequency's least gain being at most γ."""
        sampled, log_gamma = SampledPlant.for_controller(self.task.plants, k), np.log(iterate.bound)
        sampled = sampled.around_peaks(sampled.least_gains(k)[1])
        scales = self.family.scales(abs(sampled.least_gains_jacobian(k)[1]).max(axis=0) / iterate.bound)
        weights, constraints = np.array([log_gamma]), self._dynamic_constraints(sampled)
        return self._solve_subproblem(_hinf_cost, iterate.x, weights, scales, trust_radius, constraints)[0]

    def _dynamic_constraints(self, sampled: SampledPlant) -> Constraints:
        """Build the constraints on each frequency's least gain, over γ."""

        def values(x: Array, weights: Array) -> Array:
            k = self.family.controller(x)
            try:
                if pole_radius(self.task.plants, k) < 1:
                    return np.minimum(sampled.least_gains(k)[1] / np.exp(weights[0]), UNSTABLE_PENALTY)
            except np.linalg.LinAlgError as error:
                logger.debug("A trial point does not stabilise the set: %s", error)
            return np.full(len(sampled.frequencies), UNSTABLE_PENALTY)

        def jacobian(x: Array, weights: Array) -> Array:
            gains, by_entries = sampled.least_gains_jacobian(self.family.controller(x))
            return np.column_stack([self.family.chain(x, by_entries), -gains]) / np.exp(weights[0])

        return Constraints(values, jacobian)

    def _h2_cost(self, x: Array, weights: Array) -> tuple[float, Array]:
        """Compute the H2 bound's logarithm, and its gradient by (x, log α)."""
        bound = log_h2_bound(self.task, self.family.controller(x), weights[0])
        if bound is None:
            return UNSTABLE_PENALTY, np.zeros(len(x) + 1)
        return bound.value, np.r_[self.family.chain(x, bound.by_entries), bound.by_log_alpha]

    def _hinf_constraints(self, sampled: SampledPlant, count: int) -> Constraints:
        """Build the `count` constraints on the closed loop's singular values."""

        def values(x: Array, weights: Array) -> Array:
            k = self.family.controller(x)
            if not pole_radius(self.task.plants, k) < 1:
                return np.full(count, UNSTABLE_PENALTY)
            return sampled.gains(k, *weights)

        def jacobian(x: Array, weights: Array) -> Array:
            by_entries, by_weights = sampled.jacobians(self.family.controller(x), *weights)
            return np.hstack([self.family.chain(x, by_entries), by_weights])

        return Constraints(values, jacobian)

    def _solve_subproblem(
        self,
        cost: Cost,
        x: Array,
        weights: Array,
        scales: Array,
        trust_radius: float,
        constraints: Constraints | None = None,
    ) -> tuple[Array, Array]:
        """Minimise over (x, weights) within the trust region. SLSQP's variable is the step, with x in its scales."""
        units, (lower, upper) = np.r_[scales, np.ones(len(weights))], self.family.bounds
        weight_radii = np.full(len(weights), WEIGHT_TRUST_RADIUS)
        box = Bounds(
            np.r_[np.fmax((lower - x) / scales, -trust_radius), -weight_radii],
            np.r_[np.fmin((upper - x) / scales, trust_radius), weight_radii],
        )

        def after(step: Array) -> tuple[Array, Array]:
            if not np.isfinite(step).all():
                raise np.linalg.LinAlgError("the step is not finite")
            return np.clip(x + scales * step[: len(x)], lower, upper), weights + step[len(x) :]

        def objective(step: Array) -> tuple[float, Array]:
            value, gradient = cost(*after(step))
            return value, gradient * units

        slacks = []
        if constraints:
            slacks.append(
                {
                    "type": "ineq",
                    "fun": lambda step: 1 - constraints.values(*after(step)),
                    "jac": lambda step: -constraints.jacobian(*after(step)) * units,
                }
            )
        options = {"maxiter": min(MAX_SQP_ITERATIONS, self.budget.max_iterations), "ftol": CONVERGENCE_RTOL / 100}
        no_step = np.zeros(len(units))
        result = minimize(objective, no_step, jac=True, method="SLSQP", bounds=box, constraints=slacks, options=options)
        return after(result.x)


def _hinf_cost(x: Array, weights: Array) -> tuple[float, Array]:
    """Return log γ, which is the last weight, and its gradient by (x, weights)."""
    return weights[-1], np.r_[np.zeros(len(x) + len(weights) - 1), 1.0]
