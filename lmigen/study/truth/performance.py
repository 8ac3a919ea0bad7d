"""What a controller achieves on the true plant. No LMI and no certificate is used."""

import math

import numpy as np
from scipy.linalg import eigvals

from ...design.design import Design
from ...identification.plants import PlantSet
from ...reports.responses import Loops, supply_form
from ...runtime.module import Array
from ...synthesis.analysis.response import frequency_response
from ...synthesis.controller import Controller

_ROUNDS = 30
_ABOVE_PEAK = 1e-9  # each level lies this share above the peak so far, which so does not count as a crossing


def true_performance(
    design: Design, plant: PlantSet, controller: Controller, bound: float | None
) -> tuple[float, bool]:
    """The goal's figure on this loop, and whether the claim holds.

    The figure is the norm, or the supply's peak for "dissipative", and is infinite on an unstable loop.
    For "stabilize" it is the spectral radius.
    """
    loop = Loops(plant, controller)
    radius = float(np.abs(loop.poles(loop.centre)).max())
    if design.goal == "stabilize":
        return radius, radius < 1
    if radius >= 1:
        return math.inf, False
    if supply := design.supply:
        peak = supply_peak(*loop.system(loop.centre), supply.Q, supply.S, supply.R)
        return peak, peak < 0
    norm = loop.h2_norm(loop.centre) if design.goal == "h2" else hinf_norm(*loop.system(loop.centre))
    return norm, bound is not None and norm <= bound


def hinf_norm(A: Array, B: Array, C: Array, D: Array) -> float:
    """For a stable system."""
    p, m = D.shape
    return math.sqrt(max(supply_peak(A, B, C, D, np.zeros((m, m)), np.zeros((m, p)), np.eye(p)), 0))


def supply_peak(A: Array, B: Array, C: Array, D: Array, Q: Array, S: Array, R: Array) -> float:
    """The largest eigenvalue of [I; T]ᴴ [Q S; Sᵀ R] [I; T] over all frequencies, by the level-set iteration.

    The frequencies at which a level is crossed are eigenvalues of a pencil, and between them lies the next level.
    The angles of all its eigenvalues are tried, so no tolerance has to tell which are on the unit circle.
    """

    def highest(angles: Array) -> float:
        return float(np.linalg.eigvalsh(supply_form(frequency_response(A, B, C, D, angles), Q, S, R)).max())

    n, m = B.shape
    signals = np.block([[np.zeros((m, n)), np.eye(m)], [C, D]])
    M, zero, unit = signals.T @ np.block([[Q, S], [S.T, R]]) @ signals, np.zeros((n, n)), np.eye(n)
    peak = highest(np.unique(np.append(np.abs(np.angle(np.linalg.eigvals(A))), np.linspace(0, np.pi, 16))))
    for _ in range(_ROUNDS):
        level, size = peak + _ABOVE_PEAK * abs(peak), abs(peak) or 1.0
        N = M / size
        left = np.block([[A, zero, B], [zero, unit, 0 * B], [N[n:, :n], B.T, N[n:, n:] - level / size * np.eye(m)]])
        right = np.block([[unit, zero, 0 * B], [N[:n, :n], A.T, N[:n, n:]], [np.zeros((m, 2 * n + m))]])
        top, bottom = eigvals(left, right, homogeneous_eigvals=True)
        edges = np.unique(np.append(np.abs(np.angle(top * bottom.conj())), [0, np.pi]))
        peak = max(peak, highest((edges[1:] + edges[:-1]) / 2))
        if peak <= level:
            break
    return peak
