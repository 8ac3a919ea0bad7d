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
    a level is crossed are eigenvalues of a pencil, and the midpoints between them give the next level. The result is
    infinite if a pole on the unit circle is hit.

    Parameters
    ----------
    stop_above
        Return as soon as a value above this is found.
    refine
        If false, return the grid's value. That can be slightly low, but saves a QZ decomposition for each level.
    """

    def highest(frequencies: Array) -> float:
        response = frequency_response(system, frequencies)
        if np.isnan(response).any():
            return math.inf
        return float(np.linalg.eigvalsh(popov_function(response, *supply)).max(initial=-math.inf))

    system = system.equilibrated()
    poles = system.poles()
    likeliest = np.r_[0, np.pi, abs(np.angle(poles[np.argsort(-abs(poles))[:_LEAST_DAMPED]]))]
    peak = highest(likeliest) if stop_above < math.inf else -math.inf
    if peak <= stop_above:
        peak = highest(np.r_[likeliest, frequency_grid(poles)])
    for _ in range(_MAX_LEVELS if refine else 0):
        level = peak + _LEVEL_RTOL * abs(peak)
        if peak > stop_above or not math.isfinite(peak):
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
    Q, S, R = supply
    scale = max(abs(level), abs(Q).max()) or 1.0
    weighted_C = np.vstack([math.sqrt(abs(R).max(initial=0) / scale) * system.C, S @ system.C / scale])
    A, B, C, D = _with_balanced_states(system, weighted_C)
    n, m = B.shape
    signals = np.block([[np.zeros((m, n)), np.eye(m)], [C, D]])
    cost = signals.T @ np.block([[Q - level * np.eye(m), S], [S.T, R]]) @ signals / scale
    zero, identity = np.zeros((n, n)), np.eye(n)
    left = np.block([[A, zero, B], [zero, identity, 0 * B], [cost[n:, :n], B.T, cost[n:, n:]]])
    right = np.block([[identity, zero, 0 * B], [cost[:n, :n], A.T, cost[:n, n:]], [np.zeros((m, 2 * n + m))]])
    numerators, denominators = eigvals(left, right, homogeneous_eigvals=True)
    return np.unique(np.append(abs(np.angle(numerators * denominators.conj())), [0, np.pi]))


def _with_balanced_states(system: StateSpace, weighted_C: Array) -> StateSpace:
    """Scale each state so that it is as controllable from B as it is observable from `weighted_C`.

    The QZ algorithm does not balance a pencil, and loses its eigenvalues where B and C differ widely in size. A state
    that no input or no output touches is dropped.
    """
    A, B, C, D = system
    controllable, observable = _krylov_row_norms(A, B), _krylov_row_norms(A.T, weighted_C.T)
    if not np.isfinite([controllable, observable]).all():
        return system
    kept = (controllable > 0) & (observable > 0)
    scales = np.exp2(np.rint((np.log2(controllable[kept]) - np.log2(observable[kept])) / 2))
    return StateSpace(
        A[np.ix_(kept, kept)] * scales / scales[:, None], B[kept] / scales[:, None], C[:, kept] * scales, D
    )


@np.errstate(over="ignore", invalid="ignore")
def _krylov_row_norms(A: Array, B: Array) -> Array:
    """Compute the largest modulus in each row of the controllability matrix [B, AB, ..., Aⁿ⁻¹B]."""
    largest = np.zeros(len(A))
    for _ in range(len(A)):
        largest = np.maximum(largest, abs(B).max(axis=1, initial=0))
        B = A @ B
    return largest
