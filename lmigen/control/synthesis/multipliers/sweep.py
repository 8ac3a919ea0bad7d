"""The robust performance of a loop at each frequency, as a function of the S-lemma multiplier 1/α there.

Let M be the loop's response from (w, d) to (z, q), with ‖M_qd‖ < 1. Completing the square in d turns |q|² - |d|² into
|Rw|² - |d'|², and z into Cw + Ld'. So the responses over all complex Δ form the matrix ball {C + L Δ' R : ‖Δ'‖ ≤ 1}.
For a supply rate (Q, S, R_z), the maximum over d' of the supply plus (|q|² - |d|²)/α is a quadratic form in w, whose
largest eigenvalue is

    f(α) = λmax(Π + RᴴR/α + Hᴴ (I/α - E)⁻¹ H),        0 < α < 1/max E.

Π is the Popov function of C, Lᴴ R_z L = V E Vᴴ, and H = Vᴴ Lᴴ (Sᵀ + R_z C). The supply rate is met where f < 0, and for
the rate |z|² the value f is the squared bound on the gain. It is convex in log α, so each level has an interval of α.
The searches run over the logit t = -log(1/α - max E), which covers the admissible α as it runs over the real line.
"""

import logging
from collections.abc import Callable
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from lmigen.base.arrays import Array
from lmigen.control.lti.frequency import COARSE, frequency_grid, frequency_response, popov_function
from lmigen.control.lti.norms import Supply, gain_supply
from lmigen.control.lti.state_space import ComplexArray
from lmigen.control.synthesis.controller import Controller, closed_loop_system
from lmigen.control.synthesis.task import Task

logger = logging.getLogger(__name__)

GOLDEN_FRACTION = (3 - 5**0.5) / 2
MINIMUM_RADIUS, MINIMUM_STEPS = 8.0, 18  # of the golden-section search for each frequency's best logit
CONSTANT_RADIUS, CONSTANT_STEPS = 40.0, 30  # the same for the best constant α
INTERVAL_RADIUS, INTERVAL_STEPS = 20.0, 12  # of the bisection for an interval's ends
MIN_SLACK_RTOL = 1e-5  # where H vanishes, the best α is the limit 1/max E. It is kept this far below
MIN_TERM_RTOL = 1e-16  # of its peak over the frequencies: a term that vanishes would put the best α at 0 or ∞


class ResponseBall(NamedTuple):
    """The matrix ball of responses at each frequency, as C, LLᴴ and RᴴR."""

    centre: ComplexArray
    left: ComplexArray
    right: ComplexArray

    @classmethod
    def of(cls, zw: ComplexArray, zd: ComplexArray, qw: ComplexArray, qd: ComplexArray) -> Self:
        """Build the ball from the blocks of M. Raises LinAlgError unless ‖M_qd‖ < 1 at every frequency."""
        adjoint = qd.conj().mT
        cross, pivot = adjoint @ qw, np.eye(qd.shape[2]) - adjoint @ qd
        np.linalg.cholesky(pivot)  # the small-gain condition
        solved = np.linalg.solve(pivot, np.concatenate([cross, zd.conj().mT], axis=2))
        on_w, on_z = np.split(solved, [zw.shape[2]], axis=2)
        return cls(zw + zd @ on_w, zd @ on_z, qw.conj().mT @ qw + cross.conj().mT @ on_w)

    @classmethod
    def of_response(cls, M: ComplexArray, outputs: int, inputs: int) -> Self:
        """Build the ball from M itself, whose z and w have these lengths. Raises LinAlgError as `of` does."""
        if not np.isfinite(M).all():
            raise np.linalg.LinAlgError("the loop has a pole on the unit circle")
        z, q = M[:, :outputs], M[:, outputs:]
        return cls.of(z[..., :inputs], z[..., inputs:], q[..., :inputs], q[..., inputs:])

    def part(self, loops: list[int]) -> Self:
        """Keep these entries of both w and z."""
        return type(self)(*(matrix[:, loops][:, :, loops] for matrix in self))

    def scaled(self, scales: Array) -> Self:
        """Multiply each entry of w, and the same entry of z, by its scale."""
        outer = np.outer(scales, scales)
        return type(self)(self.centre * scales[:, None] / scales, self.left * outer, self.right / outer)


class Sweep:
    """The function f at each of these frequencies, for a supply rate or by default for the squared gain."""

    def __init__(self, frequencies: Array, ball: ResponseBall, supply: Supply | None = None) -> None:
        Q, S, R = supply or gain_supply(*ball.centre.shape[1:])
        squares, axes = np.linalg.eigh(ball.left)
        L = axes * np.sqrt(squares.clip(min=0))[:, None]
        E, V = np.linalg.eigh(L.conj().mT @ R @ L)
        self.frequencies, self.is_gain = frequencies, supply is None
        self._max_E, self._below_max_E = E[:, -1].clip(min=0), E[:, -1:] - E
        self._H = (L @ V).conj().mT @ (S.T + R @ ball.centre)
        self._right = ball.right
        self._constant_term = popov_function(ball.centre, Q, S, R) + self._max_E[:, None, None] * ball.right

    @classmethod
    def of(cls, task: Task, controller: Controller, per_decade: int = COARSE) -> Self | None:
        """Sweep a controller's loop from 0 to π. None if it does not seem to stabilise the set."""
        loop = closed_loop_system(task.plants, controller)
        try:
            poles = loop.poles()
            if abs(poles).max(initial=0) >= 1:
                raise np.linalg.LinAlgError("the nominal loop is unstable")
            frequencies = np.r_[0.0, frequency_grid(poles, per_decade)]
            M, supply = frequency_response(loop, frequencies), task.objective.supply
            if supply:
                # In units of w's typical size, so that the largest eigenvalue does not depend on the user's.
                (Q, S, R), w = supply, task.estimated_sizes()[0]
                M[..., : len(w)] *= w
                supply = np.outer(w, w) * Q, w[:, None] * S, R
            return cls(frequencies, ResponseBall.of_response(M, *task.plants.D1.shape), supply)
        except np.linalg.LinAlgError as error:
            logger.debug("The controller does not stabilise the set: %s", error)
            return None

    @property
    def depends_on_alpha(self) -> bool:
        """Whether w reaches Δ and Δ reaches the supply. If not, no α is best, and no filter can help."""
        return bool(self._right.any() and (self._H.any() or self._max_E.any()))

    def values(self, log_alphas: Array | float) -> Array:
        """Evaluate f at each frequency's log α. It is infinite where α is too large."""
        slack = np.exp(-log_alphas) - self._max_E
        admissible = slack > 0
        return np.where(admissible, self._at(-np.log(np.where(admissible, slack, 1.0))), np.inf)

    @cached_property
    def least_values(self) -> Array:
        """The least f at each frequency. No multiplier gives less."""
        return self._at(self._best_logits)

    @property
    def least_bound(self) -> float:
        """The peak gain with the best α at each frequency."""
        return float(np.sqrt(self.least_values.max(initial=0)))

    @property
    def best_log_alphas(self) -> Array:
        """The log α that gives `least_values`."""
        return self._log_alphas(self._best_logits)

    @cached_property
    def best_constant(self) -> tuple[float, float]:
        """The one log α with the least peak of f, and that peak."""
        limit = self._max_E.max()

        def log_alpha(logit: Array) -> Array:
            return -np.log(limit + np.exp(-logit))

        start = self._best_logits[self.least_values.argmax()]
        logit = _golden_section(lambda t: self.values(log_alpha(t)).max(), start, CONSTANT_RADIUS, CONSTANT_STEPS)
        return float(log_alpha(logit)), float(self.values(log_alpha(logit)).max())

    def intervals(self, levels: Array | float) -> tuple[Array, Array]:
        """Find the least and the largest log α at each frequency for which f is at most its level."""
        inside = np.stack([self._best_logits, self._best_logits])
        step = INTERVAL_RADIUS * np.array([[-1.0], [1.0]])
        for _ in range(INTERVAL_STEPS):
            step = step / 2
            inside = np.where(self._at(inside + step) <= levels, inside + step, inside)
        lower, upper = self._log_alphas(inside)
        return lower, upper

    @cached_property
    def _best_logits(self) -> Array:
        falling = np.trace(self._right, axis1=1, axis2=2).real
        rising = np.maximum((abs(self._H) ** 2).sum(axis=(1, 2)), falling * (MIN_SLACK_RTOL * self._max_E) ** 2)
        falling, rising = (term.clip(min=MIN_TERM_RTOL * (term.max() or 1.0)) for term in (falling, rising))
        balanced = np.log(falling / rising) / 2
        if self._H.shape[1:] == (1, 1):
            return balanced  # f is a constant plus falling·exp(-t) + rising·exp(t)
        return _golden_section(self._at, balanced, MINIMUM_RADIUS, MINIMUM_STEPS)

    @cached_property
    def _outer_products(self) -> ComplexArray:
        """hᴴh for each row h of H, as (frequency, row, entry)."""
        return (self._H.conj()[..., None] * self._H[..., None, :]).reshape(*self._H.shape[:2], -1)

    def _log_alphas(self, logits: Array) -> Array:
        return -np.log(self._max_E + np.exp(-logits))

    def _at(self, logits: Array) -> Array:
        """Evaluate f at logits whose last axis is the frequency."""
        slack = np.exp(-logits)[..., None]
        rising = (self._outer_products / (self._below_max_E + slack)[..., None]).sum(axis=-2)
        form = self._constant_term + slack[..., None] * self._right
        return _largest_eigenvalue(form + rising.reshape(form.shape))


def _largest_eigenvalue(hermitian: ComplexArray) -> Array:
    """Compute λmax of each matrix. The closed forms for the two smallest sizes are many times faster than LAPACK."""
    first, last = hermitian[..., 0, 0].real, hermitian[..., -1, -1].real
    if hermitian.shape[-1] == 1:
        return first
    if hermitian.shape[-1] == 2:
        return (first + last) / 2 + np.hypot((first - last) / 2, abs(hermitian[..., 0, 1]))
    return np.linalg.eigvalsh(hermitian)[..., -1].astype(float)


def _golden_section(function: Callable[[Array], Array], centre: Array, radius: float, steps: int) -> Array:
    """Minimise unimodal functions, one for each entry of `centre`, within a radius of it."""
    near, far, best, least = centre - radius, centre + radius, centre, function(centre)
    for _ in range(steps):
        swap = abs(near - best) > abs(far - best)
        near, far = np.where(swap, far, near), np.where(swap, near, far)
        trial = best + GOLDEN_FRACTION * (far - best)
        value = function(trial)
        better = value < least
        near, far = np.where(better, best, near), np.where(better, far, trial)
        best, least = np.where(better, trial, best), np.where(better, value, least)
    return best
