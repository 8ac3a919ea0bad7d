"""The families of controllers with integral action that tuning ranges over, and guesses in each.

PI and PID loops are those of the fixed-structure search. The family of full order is LQG with a disturbance observer:
the nominal plant is driven by a random walk l and by white noise at its controls, a Kalman filter estimates x and l
from the errors, and

    u = F x̂ - l̂,        with F the LQ gain for the cost Σ |e|² + |u/scale|².

Every member stabilises the nominal plant, compensates its dead time and integrates each error. The parameters are the
logarithms of three numbers for each control: `scale`, the size of the white noise, and the walk's rate over that size.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import product
from typing import NamedTuple, Protocol

import numpy as np

from lmigen.base.arrays import Array
from lmigen.control.lti.riccati import hinf_dare
from lmigen.control.lti.state_space import StateSpace
from lmigen.control.synthesis.controller import Controller
from lmigen.control.synthesis.fixed_structure.parametrisations import MIN_N, MIN_TD, MIN_TI, PidLoops
from lmigen.control.synthesis.pid import pid_gains

from .robust_loop import TrackingPlant

CROSSOVERS = np.geomspace(1e-4, 1.0, 17)  # of the guesses, in radians per sample
INTEGRAL_TIMES = (0.1, 1.5, 8.0)  # of the guesses, each times its crossover
MAX_N = 10.0  # the usual limit on the derivative's gain over the proportional gain
INITIAL_N = 5.0
_REGULARISATION = 1e-14
_LOW_FREQUENCY = 1e-3  # at which the directions of the loads are chosen, where there are more controls than errors


class Family(Protocol):
    """Controllers as a function of a vector x of logarithms."""

    @property
    def bounds(self) -> tuple[Array, Array]:
        """The lower and the upper bounds on x."""

    def controller(self, x: Array) -> Controller:
        """Build the controller with these parameters. Raises LinAlgError if there is none."""


class Candidate(NamedTuple):
    """A controller, as a member of a family."""

    family: Family
    x: Array


class TunedLoops(PidLoops):
    """PI or PID loops whose N is one that an industrial controller accepts."""

    @property
    def bounds(self) -> tuple[Array, Array]:
        lower = [-np.inf, *np.log([MIN_TI, MIN_TD, MIN_N])]
        upper = [np.inf, np.inf, np.inf, np.log(MAX_N)]
        count = 4 if self.derivative else 2
        return np.tile(lower[:count], len(self.signs)), np.tile(upper[:count], len(self.signs))


def pi_guesses(plant: TrackingPlant) -> Iterator[Candidate]:
    """Yield PI loops whose gain is 1 at a crossover, the fastest first, for each choice of signs and of ti."""
    # With u = +K e, a stable path needs the sign opposite to its steady gain. An unstable one may need either, so the
    # signs are also tried with each one flipped, and with all flipped.
    usual = np.where(np.diag(plant.gain_at(CROSSOVERS[0])) > 0, -1.0, 1.0)
    flips = np.unique(np.vstack([np.ones(plant.loops), -np.ones(plant.loops), 1 - 2 * np.eye(plant.loops)]), axis=0)
    for crossover, flip, ti in product(CROSSOVERS[::-1], flips, INTEGRAL_TIMES):
        response = plant.P[abs(np.log(plant.frequencies / crossover)).argmin()]
        gains = abs(np.diag(response) * (1 - 1j / ti))
        gains = np.where(gains > 0, gains, gains.max() or 1.0)  # a control may act only through another loop
        rows = [[1 / gain, max(ti / crossover, MIN_TI)] for gain in gains * plant.units]
        yield Candidate(TunedLoops(tuple(flip * usual), derivative=False), np.log(rows).ravel())


def pid_guesses(plant: TrackingPlant) -> Iterator[Candidate]:
    """Yield each PI guess with a derivative, for plants that need phase lead."""
    for guess in pi_guesses(plant):
        yield with_derivative(guess, 0.15)


def with_derivative(pi: Candidate, td_ratio: float) -> Candidate:
    """Turn PI loops into PID loops with td = td_ratio·ti, or the least td that is allowed."""
    assert isinstance(pi.family, TunedLoops)
    rows = [(kp, ti, max(td_ratio * ti, MIN_TD), INITIAL_N) for kp, ti in np.exp(pi.x).reshape(-1, 2)]
    return Candidate(TunedLoops(pi.family.signs, derivative=True), np.log(rows).ravel())


def as_candidate(controller: Controller, *, derivative: bool) -> Candidate | None:
    """Find the parameters of PI or PID loops. Return None for a controller of another form."""
    loops = pid_gains(controller)
    if not loops or not all(loop.kp * loop.ki > 0 for loop in loops):
        return None
    family = TunedLoops(tuple(np.sign([loop.kp for loop in loops])), derivative)
    rows = [[abs(loop.kp), loop.ti, max(loop.td, MIN_TD), loop.n][: 4 if derivative else 2] for loop in loops]
    return Candidate(family, np.log(rows).ravel().clip(*family.bounds))


@dataclass(frozen=True, eq=False)
class ObserverBased:
    """LQG controllers for the plant `model`, whose errors are in `units`. The loads act along `directions`."""

    model: StateSpace
    units: Array
    directions: Array

    @classmethod
    def of(cls, plant: TrackingPlant) -> "ObserverBased":
        """Set up the family, on the states that the controls reach."""
        A, B, C, D = plant.nominal
        reached = B.any(axis=1)
        while (A[:, reached].any(axis=1) & ~reached).any():
            reached |= A[:, reached].any(axis=1)
        directions: Array = np.eye(plant.controls)
        if plant.controls > plant.loops:
            gain = plant.gain_at(_LOW_FREQUENCY)
            directions = np.asarray(np.linalg.pinv(gain / _column_sizes(gain)), float)
        return cls(StateSpace(A[reached][:, reached], B[reached], C[:, reached], D), plant.units, directions)

    @property
    def bounds(self) -> tuple[Array, Array]:
        count = 3 * self.model.B.shape[1]
        return np.full(count, -np.inf), np.full(count, np.inf)

    def controller(self, x: Array) -> Controller:
        (A, B, C, _), (scale, noise, rate) = self.model, np.exp(x).reshape(-1, 3).T
        n, (p, m) = len(A), self.model.D.shape
        F = scale[:, None] * _lq_solution(A, B * scale, C)[1]
        loads = (noise * rate)[:, None] * self.directions
        augmented_A = np.block([[A, B @ loads], [np.zeros((p, n)), np.eye(p)]])
        augmented_C = np.hstack([C, np.zeros((p, p))])
        disturbances = np.block([[B * noise, np.zeros((n, p))], [np.zeros((p, m)), np.eye(p)]])
        covariance = _lq_solution(augmented_A.T, augmented_C.T, disturbances.T)[0]
        L = np.linalg.solve(augmented_C @ covariance @ augmented_C.T + np.eye(p), augmented_C @ covariance).T
        # The state is the prediction of (x, l). The control cancels l̂, so that stays out of the prediction of x.
        advance = np.block([[A + B @ F, np.zeros((n, p))], [np.zeros((p, n)), np.eye(p)]])
        output, update = np.hstack([F, -loads]), np.eye(n + p) - L @ augmented_C
        return Controller(advance @ update, advance @ L / self.units, output @ update, output @ L / self.units)

    def guesses(self, plant: TrackingPlant, ratio: float) -> Iterator[Candidate]:
        """Yield controllers whose observer acts up to a crossover, the fastest first. The LQ scale is `ratio` more."""
        for crossover, rate in product(CROSSOVERS[::-2], (0.5, 0.05)):
            sizes = _column_sizes(plant.gain_at(crossover))
            yield Candidate(self, np.log([[ratio / size, 1 / size, rate * crossover] for size in sizes]).ravel())


def _lq_solution(A: Array, B: Array, C: Array) -> tuple[Array, Array]:
    """Solve the LQ regulator for the cost Σ |C x|² + |u|². Return the DARE's solution and the gain."""
    m = B.shape[1]
    outputs = np.vstack([C, np.zeros((m, len(A)))])
    solution = hinf_dare(StateSpace(A, B, outputs, np.eye(len(outputs), m, -len(C))), m, _REGULARISATION)
    if solution is None:
        raise np.linalg.LinAlgError("the regulator's Riccati equation has no stabilising solution")
    return solution.X, solution.gain


def _column_sizes(gain: Array) -> Array:
    sizes = np.linalg.norm(gain, axis=0)
    return np.where(sizes > 0, sizes, 1.0)
