"""The H2 and H∞ norms of a stable system, and the peak of its Popov function for a supply rate."""

import math

import numpy as np
from scipy.linalg import eigvals

from lmigen.base.arrays import Array

from .frequency import frequency_grid, frequency_response, popov_function
from .gramians import gramian_factor
from .state_space import StateSpace

Supply = tuple[Array, Array, Array]

_MAX_LEVELS = 30
_LEVEL_RTOL = 1e-9  # each level lies this far above the peak so far, so that this peak is no crossing
_LEAST_DAMPED = 6  # so many poles' frequencies are tried before the grid


def h2_norm(system: StateSpace) -> float:
    """Compute √trace(C W Cᵀ + D Dᵀ), with W the controllability Gramian. Raises LinAlgError unless A is stable."""
    A, B, C, D = system.equilibrated()
    return float(np.linalg.norm(np.hstack([C @ gramian_factor(A, B), D])))


def hinf_norm(system: StateSpace, *, stop_above: float = math.inf, refine: bool = True) -> float:
    """Compute the largest singular value over all frequencies. The options are those of `supply_peak`."""
    squared = supply_peak(system, gain_supply(*system.D.shape), stop_above=stop_above * stop_above, refine=refine)
    return math.sqrt(max(squared, 0))


def gain_supply(outputs: int, inputs: int) -> Supply:
    """Return the supply rate |y|², whose Popov function is GᴴG."""
    return np.zeros((inputs, inputs)), np.zeros((inputs, outputs)), np.eye(outputs)


def supply_peak(system: StateSpace, supply: Supply, *, stop_above: float = math.inf, refine: bool = True) -> float:
    """Compute the largest eigenvalue of the Popov function [I; G]ᴴ [Q S; Sᵀ R] [I; G] over all frequencies.

    A grid gives a first value, and the level-set iteration of Boyd and Balakrishnan raises it: the frequencies at which
    a level is crossed are eigenvalues of a pencil, and the midpoints between them give the next level.

    Parameters
    ----------
    stop_above
        Return as soon as a value above this is found.
    refine
        If false, return the grid's value. That can be slightly low, but saves a QZ decomposition for each level.
    """

    def highest(frequencies: Array) -> float:
        return float(np.linalg.eigvalsh(popov_function(frequency_response(system, frequencies), *supply)).max())

    system = system.equilibrated()
    poles = system.poles()
    likeliest = np.r_[0, np.pi, abs(np.angle(poles[np.argsort(-abs(poles))[:_LEAST_DAMPED]]))]
    peak = highest(likeliest) if stop_above < math.inf else -math.inf
    if peak <= stop_above:
        peak = highest(np.r_[likeliest, frequency_grid(poles)])
    for _ in range(_MAX_LEVELS if refine else 0):
        level = peak + _LEVEL_RTOL * abs(peak)
        if peak > stop_above:
            break
        crossings = _crossing_candidates(system, supply, level)
        peak = max(peak, highest((crossings[1:] + crossings[:-1]) / 2))
        if peak <= level:
            break
    return peak


def _crossing_candidates(system: StateSpace, supply: Supply, level: float) -> Array:
    """List frequencies, from 0 to π, that include all where `level` is an eigenvalue of the Popov function.

    Those are the angles of the extended symplectic pencil's eigenvalues on the unit circle. The angles of all its
    eigenvalues are returned, so no tolerance has to tell which are on it.
    """
    (A, B, C, D), (Q, S, R) = system, supply
    n, m = B.shape
    signals = np.block([[np.zeros((m, n)), np.eye(m)], [C, D]])
    scale = abs(level) or 1.0
    cost = signals.T @ np.block([[Q - level * np.eye(m), S], [S.T, R]]) @ signals / scale
    zero, identity = np.zeros((n, n)), np.eye(n)
    left = np.block([[A, zero, B], [zero, identity, 0 * B], [cost[n:, :n], B.T, cost[n:, n:]]])
    right = np.block([[identity, zero, 0 * B], [cost[:n, :n], A.T, cost[:n, n:]], [np.zeros((m, 2 * n + m))]])
    numerators, denominators = eigvals(left, right, homogeneous_eigvals=True)
    return np.unique(np.append(abs(np.angle(numerators * denominators.conj())), [0, np.pi]))
