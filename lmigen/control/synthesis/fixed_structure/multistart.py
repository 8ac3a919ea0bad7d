"""Multistart local search: choose initial controllers, search from each, and certify the best local minimum."""

import logging
from collections.abc import Iterable, Iterator
from dataclasses import replace
from enum import IntEnum
from itertools import product
from typing import NamedTuple

import numpy as np

from lmigen.base.arrays import Array
from lmigen.base.budget import Budget
from lmigen.control.identification.plants import PlantSet
from lmigen.control.synthesis.certificates.closed_loop import Certified
from lmigen.control.synthesis.controller import Controller, closed_loop_system
from lmigen.control.synthesis.dissipativity.least_bound import certify_controller, least_of
from lmigen.control.synthesis.pid import pid_gains
from lmigen.control.synthesis.task import Task

from .gradients import pole_radius
from .local_search import START_RTOL, TARGET_LEVEL, LocalSearch, norm_to_minimise
from .parametrisations import MIN_TD, MIN_TI, FreeEntries, Parametrisation, PidLoops, system_matrix
from .sampled_loop import SampledPlant

logger = logging.getLogger(__name__)

MAX_FREE_ENTRIES = 400  # of a controller whose entries are all optimised. Each step costs their cube
CROSSOVERS = np.geomspace(1e-4, 1.0, 13)  # of the initial guesses, in radians per sample
INTEGRAL_TIMES, DERIVATIVE_TIMES = (0.2, 1.5, 8.0), (0.3, 1.5)  # of the guesses, each times its crossover
INITIAL_TD_RATIO, INITIAL_N = 0.1, 8.0  # td/ti and n, for the derivative that is added to the best PI
SAME_MINIMUM_RTOL = 1e-3  # bounds that differ by less than this are taken for the same local minimum
MAX_STARTS = 3  # the guesses that are searched from
RANKING_FREQUENCIES = np.geomspace(1e-6, 3.14, 130)  # at which guesses are compared


class Candidate(NamedTuple):
    """A controller, as a member of a family."""

    family: Parametrisation
    x: Array


class LocalMinimum(NamedTuple):
    """The end of a local search, with its uncertified bound."""

    bound: float
    candidate: Candidate


class _Stability(IntEnum):
    """How much a guess stabilises, the best first."""

    WHOLE_SET = 0
    NOMINAL_PLANT = 1
    UNSTABLE = 2
    WRONG_SIGN = 3  # a real pole lies beyond 1. A tiny gain of the wrong sign is nearly stable, but leads nowhere


def optimise_entries(task: Task, starts: Iterable[Controller], budget: Budget, max_bound: float) -> Certified | None:
    """Optimise all entries of these controllers, which need not stabilise. Return the best if within `max_bound`."""
    candidates = [Candidate(FreeEntries(k), system_matrix(k).ravel()) for k in starts]
    minima = _local_minima(task, [start for start in candidates if start.x.size <= MAX_FREE_ENTRIES], budget)
    found = _certify_first(task, [minimum for minimum in minima if minimum.bound <= (1 + START_RTOL) * max_bound])
    return found if found and (found.bound or 0.0) <= max_bound else None


def optimise_pid(
    task: Task, budget: Budget, *, derivative: bool, warm_start: Controller | None = None
) -> Certified | None:
    """Find the best PI or PID loops. None shows nothing, since the search is local.

    `warm_start` is this function's answer to a similar task. It is the only start, unless it leads to no certificate.
    """
    norm_task = norm_to_minimise(task)
    if norm_task is None:
        logger.info("No search for gains: the supply rate cannot be restated as a norm")
        return None
    start = _pid_candidate(warm_start, derivative=derivative) if warm_start else None
    if start:
        logger.info("Searching for gains, from those of a similar task")
        found = _certify_first(task, _local_minima(task, [start], budget))
        if found:
            return found
    found = _pid_from_guesses(task, norm_task, budget, derivative=derivative)
    if not task.is_dynamic or (found and found.bound is None):
        return found
    # Both searches are local, so only this makes sure that allowing a dynamic multiplier never costs anything.
    with_constant = optimise_pid(task.with_multiplier("constant"), budget, derivative=derivative)
    if with_constant is None or least_of(found, with_constant) is found:
        return found
    start = _pid_candidate(with_constant.controller, derivative=derivative)
    return least_of(with_constant, _certify_first(task, _local_minima(task, [start] if start else [], budget)))


def _pid_from_guesses(task: Task, norm_task: Task, budget: Budget, *, derivative: bool) -> Certified | None:
    logger.info("Searching for PI gains")
    minima = _local_minima(task, _best_pid_guesses(norm_task, derivative=False), budget)
    if derivative:
        logger.info("Searching for PID gains")
        minima = _pid_minima(task, minima[0] if minima else None, _best_pid_guesses(norm_task, derivative=True), budget)
    return _certify_first(task, minima)


def _pid_minima(
    task: Task, best_pi: LocalMinimum | None, guesses: list[Candidate], budget: Budget
) -> list[LocalMinimum]:
    """Search from the best PI with a derivative added, and from the guesses. The PI comes first unless it is beaten."""
    if best_pi is None:
        return _local_minima(task, guesses, budget)
    minima = _local_minima(task, [_add_derivative(best_pi.candidate, INITIAL_TD_RATIO), *guesses], budget)
    if minima and minima[0].bound < best_pi.bound:
        return minima
    return [LocalMinimum(best_pi.bound, _add_derivative(best_pi.candidate, 0.0)), *minima]


def _local_minima(task: Task, starts: Iterable[Candidate], budget: Budget) -> list[LocalMinimum]:
    """Search from each start, until two lead to the same least bound. Return the minima, the best first."""
    norm_task = norm_to_minimise(task)
    if norm_task is None:
        return []
    target = 0.0 if task.objective.is_norm else TARGET_LEVEL
    minima: list[LocalMinimum] = []
    for family, x in starts:
        end = LocalSearch(norm_task, family, budget, target).run(x)
        if end is None:
            continue
        minima.append(LocalMinimum(end.bound, Candidate(family, end.x)))
        minima.sort(key=lambda minimum: minimum.bound)
        confirmed = len(minima) > 1 and minima[1].bound < (1 + SAME_MINIMUM_RTOL) * minima[0].bound
        if end.bound <= target or confirmed:
            break
    return minima


def _certify_first(task: Task, minima: list[LocalMinimum]) -> Certified | None:
    """Return the first of the minima that is certified."""
    for _, (family, x) in minima:
        found = certify_controller(task, family.controller(x))
        if found:
            return found
    return None


def _pid_candidate(controller: Controller, *, derivative: bool) -> Candidate | None:
    """Find the parameters of a PI or PID controller. None for a controller of another form."""
    loops = pid_gains(controller)
    if not loops:
        return None
    family = PidLoops(tuple(np.sign([loop.kp for loop in loops])), derivative)
    rows = [[abs(loop.kp), loop.ti, loop.td, loop.n] if derivative else [abs(loop.kp), loop.ti] for loop in loops]
    return Candidate(family, np.log(rows).ravel().clip(*family.bounds))


def _add_derivative(pi: Candidate, td_ratio: float) -> Candidate:
    """Turn PI loops into PID loops with td = td_ratio·ti, or the least td that is allowed."""
    assert isinstance(pi.family, PidLoops)
    rows = [(kp, ti, max(td_ratio * ti, MIN_TD), INITIAL_N) for kp, ti in np.exp(pi.x).reshape(-1, 2)]
    return Candidate(replace(pi.family, derivative=True), np.log(rows).ravel())


def _best_pid_guesses(task: Task, *, derivative: bool) -> list[Candidate]:
    """Rank the initial guesses, and return the best few."""
    sampled = SampledPlant(task.plants, RANKING_FREQUENCIES)
    guesses = _pid_guesses(task.plants, derivative=derivative)
    return sorted(guesses, key=lambda guess: _rank(sampled, guess.family.controller(guess.x)))[:MAX_STARTS]


def _pid_guesses(plants: PlantSet, *, derivative: bool) -> Iterator[Candidate]:
    """Yield loops whose gain is 1 at a crossover, for each choice of signs, crossover, ti and td."""
    loops = plants.B.shape[1]
    responses = np.diagonal(SampledPlant(plants, CROSSOVERS).response[:, -loops:, -loops:], axis1=1, axis2=2)
    # With u = +K y_c, a stable path needs the sign opposite to its steady gain. An unstable one may need either, so
    # the signs are also tried with each one flipped, and with all flipped.
    usual_signs = np.where(responses[0].real - responses[0].imag > 0, -1.0, 1.0)
    flips = np.unique(np.vstack([np.ones(loops), -np.ones(loops), 1 - 2 * np.eye(loops)]), axis=0)
    times = list(product(INTEGRAL_TIMES, DERIVATIVE_TIMES if derivative else [0.0]))
    for flip, (crossover, response), (ti, td) in product(flips, zip(CROSSOVERS, responses, strict=True), times):
        gains = abs(response * (1 + 1j * (td - 1 / ti)))
        gains = np.where(gains > 0, gains, gains.max() or 1.0)  # a control may act only through another loop
        others = [max(ti / crossover, MIN_TI)]
        if derivative:
            others += [td / crossover, INITIAL_N]
        x = np.log([[1 / gain, *others] for gain in gains]).ravel()
        yield Candidate(PidLoops(tuple(flip * usual_signs), derivative), x)


def _rank(sampled: SampledPlant, k: Controller) -> tuple[_Stability, float]:
    """Rank a guess by what it stabilises, and then by the figure that its first phase of the search would minimise."""
    plants = sampled.plants
    radius = pole_radius(plants, k)
    if radius >= 1:
        A = closed_loop_system(plants, k).A
        if np.linalg.slogdet(np.eye(len(A)) - A)[0] <= 0:
            return _Stability.WRONG_SIGN, radius
        return _Stability.UNSTABLE, radius
    to_z, to_q = np.split(sampled.close(k, 0.0, 0.0).N, [len(plants.C1)], axis=1)
    blocks = (block for rows in (to_z, to_q) for block in np.split(rows, [plants.B1.shape[1]], axis=2))
    w_to_z, d_to_z, w_to_q, d_to_q = (np.linalg.norm(block, axis=(1, 2)) for block in blocks)
    if d_to_q.max() >= 1:
        return _Stability.NOMINAL_PLANT, float(d_to_q.max())
    return _Stability.WHOLE_SET, float((w_to_z + d_to_z * w_to_q / (1 - d_to_q)).max())
