"""The fit of a dynamic multiplier α|φ|² to a sweep, by nonlinear least squares (Levenberg-Marquardt).

φ is a cascade of second-order sections in the bilinear variable s = (z - 1)/(z + 1), which is j·tan(ω/2) on the unit
circle. Each section is a ratio of two factors s² + 2ζνs + ν², with a corner ν and a damping ζ. Both are positive, so φ
and its inverse are stable.

The residual at a frequency is the distance of log α|φ|² from the interval that meets a level. A second, weaker residual
is its distance from a narrow interval around that frequency's own best α, which gives the next controller room to
improve. The level starts just above the least possible peak, and is raised if the filter cannot meet it.
"""

import logging
from collections.abc import Iterator
from functools import reduce
from typing import NamedTuple

import numpy as np
from scipy.optimize import leastsq

from lmigen.base.arrays import Array
from lmigen.control.synthesis.certificates.filtered_set import MultiplierFilter

from .sweep import Sweep

logger = logging.getLogger(__name__)

MAX_SECTIONS = 3
PEAK_RTOL = 4e-3  # of the least possible peak of f: a multiplier within this needs no further section
SUPPLY_PEAK_RTOL = 0.5  # the same for a supply rate, whose peak need only be negative
MAX_LEVELS = 3  # tried for each number of sections
PULL_RTOL, PULL_WEIGHT = 1e-2, 1e-2  # the excess that defines the narrow intervals, and the weight of their residuals
DESIGN_SECTIONS, DESIGN_PULL_WEIGHT = 2, 0.3  # for a K step, whose controller gets the filter's states
RIDGE_WEIGHT = 2e-3  # on the parameters' change from their start, which keeps idle ones from drifting
MAX_EVALUATIONS = 40  # in each least-squares fit
INTERVAL_MARGIN = 0.1  # the fit aims this far inside an interval of log α, or at the middle half of a narrow one
MIN_DAMPING, MAX_DAMPING, MAX_CORNER = 0.02, 20.0, 20.0
START_DAMPINGS = (1.5, 0.3)
START_CORNERS = 3  # spread over the frequencies, besides the one where the multiplier so far is worst


class FittedMultiplier(NamedTuple):
    """The multiplier 1/(α|φ|²), and the peak of f that it gives on the sweep's frequencies."""

    filter: MultiplierFilter | None
    alpha: float
    peak: float


class _Fit(NamedTuple):
    """The gain's logarithm and then each factor's two parameters, numerators first in each section; and the peak."""

    parameters: Array
    peak: float


def fit_multiplier(sweep: Sweep) -> FittedMultiplier:
    """Fit the filter of least order that comes near the least possible peak. It is None if a constant does as well."""
    log_alpha, constant_peak = sweep.best_constant
    best = latest = _Fit(np.array([log_alpha]), constant_peak)
    problem = _Problem(sweep, PULL_WEIGHT)
    for _ in range(MAX_SECTIONS):
        if best.peak <= problem.good_enough:
            break
        latest = problem.with_another_section(latest)
        logger.debug("A filter of order %d gives the peak %.6g", len(latest.parameters) // 2, latest.peak)
        if latest.peak < best.peak - PEAK_RTOL / 2 * abs(best.peak):
            best = latest
    if len(best.parameters) == 1:
        return FittedMultiplier(None, float(np.exp(log_alpha)), constant_peak)
    phi, feedthrough = _realise(*problem.corners_and_dampings(best.parameters))
    return FittedMultiplier(phi, float(np.exp(best.parameters[0]) * feedthrough**2), best.peak)


def fit_for_design(sweep: Sweep) -> MultiplierFilter:
    """Fit a filter for a K step. It follows each frequency's best α, even where that does not lower the peak yet."""
    log_alpha, constant_peak = sweep.best_constant
    fit, problem = _Fit(np.array([log_alpha]), constant_peak), _Problem(sweep, DESIGN_PULL_WEIGHT)
    for _ in range(DESIGN_SECTIONS):
        fit = problem.with_another_section(fit)
    return _realise(*problem.corners_and_dampings(fit.parameters))[0]


class _Problem:
    """The least-squares problems for one sweep. A tanh maps each factor's parameters into the ranges of ν and ζ."""

    def __init__(self, sweep: Sweep, pull: float) -> None:
        self.sweep, self.pull = sweep, pull
        self.least_peak = float(sweep.least_values.max())
        self.scale = abs(self.least_peak)
        self.good_enough = self.least_peak + (PEAK_RTOL if sweep.is_gain else SUPPLY_PEAK_RTOL) * self.scale
        self.narrow = np.array(sweep.intervals(sweep.least_values + PULL_RTOL * self.scale))
        self.sines, self.cosines = np.sin(sweep.frequencies / 2), np.cos(sweep.frequencies / 2)
        lowest = sweep.frequencies[sweep.frequencies > 0].min() / 2
        ends = np.log([[lowest, MIN_DAMPING], [MAX_CORNER, MAX_DAMPING]])
        self.middle, self.half_range = ends.mean(axis=0), (ends[1] - ends[0]) / 2

    def corners_and_dampings(self, parameters: Array) -> tuple[Array, Array]:
        """Convert the parameters to ν and ζ, for each factor."""
        corners, dampings = np.exp(self.middle + self.half_range * np.tanh(parameters[1:].reshape(-1, 2))).T
        return corners, dampings

    def with_another_section(self, fit: _Fit) -> _Fit:
        """Add a section, and fit all parameters again. The level is bisected between a miss and the best peak."""
        missed = level = (self.least_peak + self.good_enough) / 2
        intervals, best = self._intervals(level), None
        for start in self._starts(fit):
            trial = self._solve(start, intervals)
            if best is None or self._rank(trial, intervals) < self._rank(best, intervals):
                best = trial
            if best.peak <= self.good_enough:
                return best
        assert best
        for _ in range(MAX_LEVELS - 1):
            reached = min(best.peak, fit.peak, self.sweep.best_constant[1])
            level = self.least_peak + np.sqrt((missed - self.least_peak) * (reached - self.least_peak))
            trial = self._solve(best.parameters, self._intervals(level))
            if trial.peak > level:
                missed = level
            best = min(best, trial, key=lambda candidate: candidate.peak)
        return best

    def _starts(self, fit: _Fit) -> Iterator[Array]:
        """Yield the fit with one more section, whose numerator and denominator cancel."""
        worst = self.sweep.values(self._log_alphas(fit.parameters)[0]).argmax()
        log_worst = np.log(np.tan(self.sweep.frequencies[worst] / 2).clip(min=np.finfo(float).tiny))
        spread = self.middle[0] + self.half_range[0] * np.linspace(-0.4, 0.6, START_CORNERS)
        factors = [(log_worst, np.log(damping)) for damping in START_DAMPINGS] + [(corner, 0.0) for corner in spread]
        for factor in factors:
            parameters = np.arctanh(((factor - self.middle) / self.half_range).clip(-0.8, 0.8))
            yield np.r_[fit.parameters, parameters, parameters]

    def _intervals(self, level: float) -> Array:
        lower, upper = self.sweep.intervals(level)
        margin = np.minimum(INTERVAL_MARGIN, (upper - lower) / 4)
        return np.array([lower + margin, upper - margin])

    def _rank(self, fit: _Fit, intervals: Array) -> tuple[float, float]:
        """Order fits by their peak, and those with an infinite one by their distance from the intervals."""
        log_alphas = self._log_alphas(fit.parameters)[0]
        return fit.peak, float(np.linalg.norm(log_alphas - log_alphas.clip(*intervals)))

    def _solve(self, start: Array, intervals: Array) -> _Fit:
        """Minimise the residuals from a start."""
        lower, upper = np.stack([intervals, self.narrow], axis=1)
        weights, ridge = np.array([[1.0], [self.pull]]), RIDGE_WEIGHT * np.eye(len(start))

        def residuals(parameters: Array) -> Array:
            log_alphas = self._log_alphas(parameters)[0]
            distances = weights * (log_alphas - np.minimum(np.maximum(log_alphas, lower), upper))
            return np.concatenate([distances.ravel(), RIDGE_WEIGHT * (parameters - start)])

        def jacobian(parameters: Array) -> Array:
            log_alphas, gradients = self._log_alphas(parameters)
            active = weights * ((log_alphas < lower) | (log_alphas > upper))
            return np.hstack([gradients * active[0], gradients * active[1], ridge])

        options = {"maxfev": MAX_EVALUATIONS, "ftol": 1e-3, "factor": 1.0, "diag": np.ones(len(start))}
        parameters = leastsq(residuals, start, Dfun=jacobian, col_deriv=True, full_output=True, **options)[0]
        return _Fit(parameters, float(self.sweep.values(self._log_alphas(parameters)[0]).max()))

    def _log_alphas(self, parameters: Array) -> tuple[Array, Array]:
        """Evaluate log α|φ|² at each frequency, and its derivative by each parameter."""
        corners, dampings = (column[:, None] for column in self.corners_and_dampings(parameters))
        signs = np.resize([1.0, -1.0], (len(corners), 1))
        # Each factor is multiplied by cos²(ω/2), which cancels within a section and keeps it finite at π.
        stiffness = (corners * self.cosines) ** 2
        real = stiffness - self.sines**2
        imaginary_squared = stiffness * (2 * dampings * self.sines) ** 2
        squared = real**2 + imaginary_squared
        by_logs = np.stack([4 * real * stiffness + 2 * imaginary_squared, 2 * imaginary_squared], axis=1)
        slopes = signs * self.half_range * (1 - np.tanh(parameters[1:].reshape(-1, 2)) ** 2)
        gradients = (by_logs / squared[:, None] * slopes[..., None]).reshape(-1, len(self.sines))
        return parameters[0] + (signs * np.log(squared)).sum(axis=0), np.vstack([np.ones(len(self.sines)), gradients])


def _realise(corners: Array, dampings: Array) -> tuple[MultiplierFilter, float]:
    """Realise the cascade in discrete time. Return it divided by its feedthrough, and that feedthrough."""
    sections = [_section(*pair) for pair in zip(corners.reshape(-1, 2), dampings.reshape(-1, 2), strict=True)]
    return reduce(_in_series, (phi for phi, _ in sections)), float(np.prod([gain for _, gain in sections]))


def _section(corners: Array, dampings: Array) -> tuple[MultiplierFilter, float]:
    """Apply the bilinear transformation to one section's state-space form, which keeps slow poles accurate."""
    (zero, pole), (zero_damping, pole_damping) = corners, dampings
    A, B = pole * np.array([[0.0, 1.0], [-1.0, -2 * pole_damping]]), np.array([[0.0], [pole]])
    C = np.array([[(zero / pole) ** 2 - 1, 2 * (zero_damping * zero / pole - pole_damping)]])
    resolvent = np.linalg.inv(np.eye(2) - A)
    feedthrough = 1 + (C @ resolvent @ B).item()
    B, C = resolvent @ B, 2 * C @ resolvent / feedthrough
    balance = np.sqrt((np.linalg.norm(C) or 1.0) / np.linalg.norm(B))
    return MultiplierFilter(2 * resolvent - np.eye(2), B * balance, C / balance), feedthrough


def _in_series(first: MultiplierFilter, second: MultiplierFilter) -> MultiplierFilter:
    A = np.block([[first.A, np.zeros((first.order, second.order))], [second.B @ first.C, second.A]])
    return MultiplierFilter(A, np.vstack([first.B, second.B]), np.hstack([first.C, second.C]))
