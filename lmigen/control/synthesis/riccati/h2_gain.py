"""Minimisation of the robust H2 bound at one α, over the gain u = K (x̂, ν), by L-BFGS.

This is a mixed H2/H∞ problem, which no single Riccati equation solves. The filter (`hinf_filter.py`) leaves the system

    x̂⁺ = A x̂ + Bν ν + B u,        q̂ = Cq x̂ + Dqν ν + Dqu u,        ẑ = C1 x̂ + Dzν ν + E u.

Its A and B include the filter's injection, and q̂ is the filter's weighted estimate V ê. Here K is the controller's
gain, not the filter's. With the loop closed by K, the squared bound is

    J(K) = J₀ + trace(Z_K Σ Z_Kᵀ),        Σ = diag(P, I),        Z_K = [C1 Dzν] + E K,

where J₀ is the variance of z - ẑ, and P solves the bounded-real DARE from ν to q̂ in its filter form. P exists only if
that H∞ norm is below 1. Equivalently, J(K) is the maximum, over injections L, of the LQ cost of the system with
L q̂ added to x̂⁺, less the penalty trace(LᵀXL). X is that closed loop's observability Gramian of ẑ. This min-max form
gives the two things that the search needs:

- The gradient of J is that of the LQ cost at the maximising L (Danskin's theorem).
- For any fixed L, the LQ regulator minimises over K, so its cost is a lower bound on J (weak duality).

The search is L-BFGS with Armijo backtracking. Its initial Hessian is the LQ problem's, 2 (BᵀXB + EᵀE) ⊗ Σ.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from lmigen.base.arrays import Array
from lmigen.control.identification.plants import PlantSet
from lmigen.control.lti.gramians import gramian
from lmigen.control.lti.riccati import hinf_dare
from lmigen.control.lti.state_space import StateSpace

from .hinf_filter import HinfFilter

GAP_RTOL = 1e-4  # the search stops once J is this near its lower bound
MAX_ITERATIONS = 200
LBFGS_MEMORY = 30
# With no cost on u, the dual bound can stay far below the minimum. The decrease still to come is then estimated as the
# factor times the decrease over the last so many iterations.
EXTRAPOLATION_FACTOR, EXTRAPOLATION_WINDOW = 10.0, 5
ARMIJO_FRACTION, MIN_STEP_LENGTH = 1e-2, 1e-8
COVARIANCE_RIDGE = 1e-9  # of Σ's trace: keeps the initial Hessian invertible where states are uncontrollable

CurvaturePair = tuple[Array, Array]  # BFGS's s and y: a step in K, and the change of the gradient over it


class Iterate(NamedTuple):
    """J(K), with K, the maximising injection L, and the covariance Σ of (x̂, ν)."""

    cost: float
    gain: Array
    injection: Array
    covariance: Array


class H2GainSearch:
    """A minimisation of J that can be paused and resumed. `regularisation` times |x̂|² + |u|² is added to |ẑ|²."""

    best: Iterate  # set by `start`

    def __init__(self, p: PlantSet, hinf_filter: HinfFilter, regularisation: float) -> None:
        self.filter, self.regularisation, self.controls = hinf_filter, regularisation, p.B.shape[1]
        (A, B, C, D), Y = hinf_filter.system, hinf_filter.dare.X
        z_innovation = (p.C1 @ Y @ p.C.T + p.D1 @ p.F.T) @ hinf_filter.whitening.T
        self.estimation_cost = float(np.sum(p.C1 @ Y * p.C1) + np.sum(p.D1**2) - np.sum(z_innovation**2))  # J₀
        # The rows that give x̂⁺, q̂ and ẑ from (x̂, ν, u).
        self.state_rows, self.q_rows = np.hstack([A, B]), np.hstack([C, D])
        self.z_rows = np.hstack([p.C1, z_innovation, p.E])
        self.dual_bound = 0.0
        self.extrapolated_cost = 0.0
        self._progress = self._iterate()

    @property
    def least_cost(self) -> float:
        """An estimate of the minimum of J: the dual bound, or the extrapolated limit of the iteration if higher."""
        return max(self.dual_bound, self.extrapolated_cost)

    def start(self, neighbour: "H2GainSearch | None") -> bool:
        """Look for a gain with a finite cost, and return whether one was found."""
        for gain in self._initial_gains(neighbour):
            iterate = self._evaluate(gain)
            if iterate is not None:
                self.best = iterate
                return True
        return False

    def reaches(self, cost: float) -> bool:
        """Test whether some gain has J below `cost`, iterating only until that is decided."""
        while self.least_cost < min(cost, (1 - GAP_RTOL) * self.best.cost) and cost <= self.best.cost:
            if not next(self._progress, False):
                break
        return self.best.cost < cost

    def _initial_gains(self, neighbour: "H2GainSearch | None") -> Iterator[Array]:
        """Yield the gain from a neighbouring α, or else the nominal LQ gain, and then the central H∞ gain for q̂."""
        system = self.filter.system
        if neighbour:
            state_gain, innovation_gain = np.hsplit(neighbour.best.gain, [system.order])
            to_neighbours_innovation = np.linalg.solve(self.filter.whitening.T, neighbour.filter.whitening.T).T
            yield np.hstack([state_gain, innovation_gain @ to_neighbours_innovation])
        else:
            nominal = self._lq_regulator(np.zeros(system.C.T.shape))
            if nominal is not None:
                yield nominal
        if len(system.C):
            central = hinf_dare(system, self.controls, self.regularisation * float(np.sum(system.C**2)) / system.order)
            if central is not None:
                yield central.gain

    def _iterate(self) -> Iterator[bool]:
        """Run L-BFGS, yielding after each update of the dual bound and after each step."""
        pairs: list[CurvaturePair] = []
        previous: tuple[Array, Array] | None = None  # the last gain and its gradient
        costs: list[float] = []
        for iteration in range(MAX_ITERATIONS):
            current = self.best
            lq_gain = self._lq_regulator(current.injection)
            yield True

            gradient, input_hessian = self._gradient(current)
            if previous is not None:
                s, y = current.gain - previous[0], gradient - previous[1]
                if np.vdot(s, y) > 0:
                    pairs = [*pairs[-LBFGS_MEMORY:], (s, y)]
            previous = current.gain, gradient
            direction = -_two_loop_recursion(gradient, input_hessian, current.covariance, pairs)

            costs.append(current.cost)
            if len(costs) > EXTRAPOLATION_WINDOW:
                decrease = costs[-1 - EXTRAPOLATION_WINDOW] - current.cost - np.vdot(direction, gradient)
                self.extrapolated_cost = current.cost - EXTRAPOLATION_FACTOR * decrease

            # For a small set, the LQ regulator is nearly optimal, so it is tried as the first step.
            if iteration == 0 and lq_gain is not None and self._accept(lq_gain, current.cost):
                previous = None
            elif not self._line_search(direction, gradient):
                if not pairs:
                    return
                pairs = []  # restart from the initial Hessian
            yield True

    def _line_search(self, direction: Array, gradient: Array) -> bool:
        """Backtrack until the Armijo condition holds, and return whether a step was taken."""
        current, length = self.best, 1.0
        derivative = float(np.vdot(direction, gradient))
        while length > MIN_STEP_LENGTH:
            if self._accept(current.gain + length * direction, current.cost + ARMIJO_FRACTION * length * derivative):
                return True
            length /= 4
        return False

    def _accept(self, gain: Array, max_cost: float) -> bool:
        """Move to this gain if its cost is below `max_cost`, and return whether it is."""
        iterate = self._evaluate(gain)
        if iterate is None or not iterate.cost < max_cost:
            return False
        self.best = iterate
        return True

    def _close(self, rows: Array, gain: Array) -> Array:
        """Substitute u = gain·(x̂, ν) in rows that act on (x̂, ν, u)."""
        return rows[:, : -self.controls] + rows[:, -self.controls :] @ gain

    def _evaluate(self, gain: Array) -> Iterate | None:
        """Compute J, or return None if the bounded-real DARE has no solution."""
        state_rows, q_rows, z_rows = (self._close(rows, gain) for rows in (self.state_rows, self.q_rows, self.z_rows))
        dare = hinf_dare(StateSpace.partition(state_rows, q_rows).transposed(), controls=0, regularisation=0.0)
        if dare is None:
            return None
        n, P = len(state_rows), dare.X
        covariance = np.eye(gain.shape[1])
        covariance[:n, :n] = P
        u_and_state_variance = np.sum(gain @ covariance * gain) + P.trace()
        cost = self.estimation_cost + np.sum(z_rows @ covariance * z_rows) + self.regularisation * u_and_state_variance
        return Iterate(float(cost), gain, dare.worst_case_gain.T, covariance)

    def _gradient(self, iterate: Iterate) -> tuple[Array, Array]:
        """Compute the gradient of J, and the factor 2 (BᵀXB + EᵀE) of the LQ problem's Hessian."""
        n, m, K = len(self.state_rows), self.controls, iterate.gain
        perturbed = self.state_rows + iterate.injection @ self.q_rows
        B, E = perturbed[:, -m:], self.z_rows[:, -m:]
        state_rows, z_rows = self._close(perturbed, K), self._close(self.z_rows, K)
        state_weight = z_rows[:, :n].T @ z_rows[:, :n] + self.regularisation * (np.eye(n) + K[:, :n].T @ K[:, :n])
        BtX = B.T @ gramian(state_rows[:, :n].T, state_weight)
        gradient = 2 * (BtX @ state_rows + E.T @ z_rows + self.regularisation * K) @ iterate.covariance
        return gradient, 2 * (BtX @ B + E.T @ E + self.regularisation * np.eye(m))

    def _lq_regulator(self, injection: Array) -> Array | None:
        """Compute the optimal gain against a fixed injection L, and raise `dual_bound` to its cost."""
        columns = [len(self.state_rows), -self.controls]
        A, B_innovation, B = np.hsplit(self.state_rows + injection @ self.q_rows, columns)
        C, D_innovation, E = np.hsplit(self.z_rows, columns)
        dare = hinf_dare(StateSpace(A, B, C, E), self.controls, self.regularisation)
        if dare is None:
            return None
        feedforward = dare.u_scaling.T @ (B.T @ dare.X @ B_innovation + E.T @ D_innovation)
        lq_cost = np.sum(dare.X @ B_innovation * B_innovation) + np.sum(D_innovation**2) - np.sum(feedforward**2)
        penalty = np.sum(dare.X @ injection * injection)
        self.dual_bound = max(self.dual_bound, self.estimation_cost + float(lq_cost - penalty))
        return np.hstack([dare.gain, -dare.u_scaling @ feedforward])


def _two_loop_recursion(gradient: Array, input_hessian: Array, covariance: Array, pairs: list[CurvaturePair]) -> Array:
    """Apply the L-BFGS inverse Hessian to the gradient. The initial Hessian maps K to input_hessian·K·covariance."""
    coefficients = []
    for s, y in reversed(pairs):
        coefficients.append(np.vdot(s, gradient) / np.vdot(s, y))
        gradient = gradient - coefficients[-1] * y
    covariance = covariance + COVARIANCE_RIDGE * covariance.trace() * np.eye(len(covariance))
    direction = np.linalg.solve(input_hessian, np.linalg.solve(covariance, gradient.T).T)
    for (s, y), coefficient in zip(pairs, reversed(coefficients), strict=True):
        direction = direction + (coefficient - np.vdot(y, direction) / np.vdot(s, y)) * s
    return np.asarray(direction, float)
