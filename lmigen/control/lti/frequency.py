"""Frequency responses G(e^{jω}) = C (e^{jω} I - A)⁻¹ B + D, and the grids on which they are evaluated."""

import numpy as np
from scipy.linalg import schur

from lmigen.base.arrays import Array

from .state_space import ComplexArray, StateSpace

FINE, COARSE = 120, 50  # points per decade: for an optimisation over the grid, and for a plot or an estimate
LOWEST_FREQUENCY = 1e-9  # a pole nearer to 1 than this is an integrator, and sets no corner frequency
_BELOW_SLOWEST_POLE = 30  # a grid starts at the lowest corner frequency over this
_HIGHEST_START = 1e-2
_MAX_RESONANCE_DAMPING = 0.1  # the logarithmic grid resolves a pole that is damped more than this
_HALF_WIDTHS = np.array([-2, -1, -0.75, -0.5, -0.25, 0, 0.25, 0.5, 0.75, 1, 2])  # the points around a resonance


def frequency_response(system: StateSpace, frequencies: Array) -> ComplexArray:
    """Evaluate G(e^{jω}), as an array of (frequency, output, input). It is NaN at a pole.

    With A in complex Schur form, each frequency costs one back-substitution, O(n²). All are done together, row by row.
    """
    if not (system.order and system.D.size):
        return np.tile(system.D.astype(complex), (len(frequencies), 1, 1))
    A, B, C, D = system.equilibrated()
    triangle, basis = schur(A, output="complex")
    B, C, points = basis.conj().T @ B, C @ basis, np.exp(1j * frequencies)
    states = np.zeros((len(A), len(points), B.shape[1]), complex)
    flat = states.reshape(len(A), -1)
    with np.errstate(all="ignore"):
        for row in reversed(range(len(A))):
            coupling = (triangle[row, row + 1 :] @ flat[row + 1 :]).reshape(states.shape[1:])
            states[row] = (B[row] + coupling) / (points - triangle[row, row])[:, None]
        response = np.ascontiguousarray((C @ flat).reshape(len(C), *states.shape[1:]).swapaxes(0, 1)) + D
    response[~np.isfinite(response).all(axis=(1, 2))] = np.nan
    return response


def frequency_grid(poles: ComplexArray, per_decade: int = COARSE) -> Array:
    """Choose increasing frequencies in (0, π] that resolve a response with these poles.

    The grid joins a logarithmic one from below the slowest pole, a linear one for the ripple of a dead time, and points
    within two half-widths of each lightly damped pole.
    """
    corners = abs(poles - 1)
    slowest = corners[corners > LOWEST_FREQUENCY].min(initial=1.0)
    lowest = np.clip(slowest / _BELOW_SLOWEST_POLE, LOWEST_FREQUENCY, _HIGHEST_START)
    logarithmic = np.geomspace(lowest, np.pi, int(per_decade * np.log10(np.pi / lowest)))
    linear = np.linspace(lowest, np.pi, 2 * per_decade)
    peaks, half_widths = np.angle(poles), abs(1 - abs(poles))
    resonant = (half_widths > LOWEST_FREQUENCY) & (half_widths < _MAX_RESONANCE_DAMPING * peaks)
    around_resonances = peaks[resonant, None] + half_widths[resonant, None] * _HALF_WIDTHS
    return np.unique(np.r_[logarithmic, linear, around_resonances.ravel()].clip(lowest, np.pi))


def singular_values(response: ComplexArray) -> Array:
    """Compute the singular values at each frequency, the largest first. They are NaN where the response is."""
    finite = np.isfinite(response).all(axis=(1, 2))
    values = np.full((len(response), min(response.shape[1:])), np.nan)
    values[finite] = np.linalg.svd(response[finite], compute_uv=False)
    return values


def popov_function(response: ComplexArray, Q: Array, S: Array, R: Array) -> ComplexArray:
    """Evaluate [I; G]ᴴ [Q S; Sᵀ R] [I; G] at each frequency.

    By the Kalman-Yakubovich-Popov lemma, a stable system meets the supply rate (Q, S, R) if this is negative definite
    at every frequency.
    """
    cross = S @ response
    return Q + cross + cross.conj().mT + response.conj().mT @ R @ response
