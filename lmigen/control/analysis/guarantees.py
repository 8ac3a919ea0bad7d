"""Margins for every plant of the set. Each rests on a certificate like the design's own, checked in the same way.

The frequency response only proposes a bound and a multiplier, which saves the search over both.
"""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from lmigen.base.arrays import Array
from lmigen.control.design.goal import Aim
from lmigen.control.identification.plants import PlantSet
from lmigen.control.lti.margins import Margins, implied, implied_delay
from lmigen.control.lti.state_space import ComplexArray
from lmigen.control.synthesis.analysis.bounded_real import Inequality
from lmigen.control.synthesis.controller import Controller
from lmigen.control.synthesis.task import Task

from .responses import Spectrum
from .rig import Rig, padded

# The shares by which a bound may exceed the proposal, which can miss a peak between two frequencies.
ROOMS = (1e-3, 1e-2, 1e-1, 1.0)
_LEAST_PEAK = 1e-4  # stands in where there is no feedback, since a bound must be positive
_LEAST_SPREAD = 1e-6  # of |L|² |R|²: keeps α finite where Δ does not reach the controls
_LOGITS = (-18.0, 6.0)  # the range of log(s / (1 - s)), where s is α's share of the largest that works
_POLES = tuple(1 - 0.5**power for power in range(20))  # for the delay's weight; 1 - pole is exact
_ZOOMS, _POINTS, _SWEEPS = 4, 7, 10
_ROUNDING = 1e-12  # added to a bound, for the rounding of the weights and of the formulas that follow


class _Spread(NamedTuple):
    """Over all complex Δ, the responses at a frequency are centre + L Δ' R with ‖Δ'‖ ≤ 1. This holds LLᴴ and RᴴR."""

    centre: ComplexArray
    left: ComplexArray
    right: ComplexArray

    def part(self, loops: list[int]) -> "_Spread":
        return _Spread(*(matrix[:, loops][:, :, loops] for matrix in self))

    def weighted(self, weights: Array) -> "_Spread":
        outer = np.outer(weights, weights)
        return _Spread(self.centre * weights[:, None] / weights, self.left * outer, self.right / outer)


class Prover:
    """Certifies margins at the controls of a rig, whose closed loop has this spectrum."""

    def __init__(self, rig: Rig, controller: Controller, angles: Array, spectrum: Spectrum) -> None:
        self.rig, self.controller, self.angles = rig, controller, angles
        w, z = len(rig.inputs), len(rig.outputs)
        zw, zd, qw, qd = spectrum.zw[:, z:, w:], spectrum.zd[:, z:], spectrum.qw[..., w:], spectrum.qd
        back = qd.conj().mT
        mixed = back @ qw
        solved = np.linalg.solve(np.eye(qd.shape[2]) - back @ qd, np.concatenate([mixed, zd.conj().mT], axis=2))
        on_w, on_z = np.split(solved, 2, axis=2)
        self.spread = _Spread(zw + zd @ on_w, zd @ on_z, qw.conj().mT @ qw + mixed.conj().mT @ on_w)

    def margins(self, loops: list[int]) -> Margins:
        """For changes in all these loops at once, each its own, while the other loops stay as they are."""
        plants, spread, unit = self.rig.at_controls(loops), self.spread.part(loops), np.eye(len(loops))
        weights = _balance(spread)
        spread = spread.weighted(weights)

        def peak(share: float) -> float | None:
            shifted = spread._replace(centre=spread.centre + share * unit)
            return self._bound(replace(plants, D1=share * unit), shifted, weights)

        found = implied(peak(0.5), peak(1.0) if len(loops) == 1 else None)
        return replace(found, delay=self._delay(plants, spread, weights))

    def _delay(self, plants: PlantSet, spread: _Spread, weights: Array) -> int | None:
        """In whole samples, with the weight that promises the most."""
        centre, left, right = (np.linalg.norm(part, 2, axis=(1, 2)) for part in spread)
        gains, points = np.maximum(centre + np.sqrt(left * right), _LEAST_PEAK), np.exp(1j * self.angles)
        shapes = {pole: abs((points - 1) / (points - pole)) for pole in _POLES}
        promised, pole = max((implied_delay((shape * gains).max(), pole), pole) for pole, shape in shapes.items())
        if promised < 1:
            return None
        p, unit, shape = padded(plants, len(weights)), np.eye(len(weights)), shapes[pole][:, None, None]
        new = slice(plants.order, None)
        p.A[new, new], p.B[new], p.C1[:, new] = pole * unit, (1 - pole) * plants.E, -unit
        bound = self._bound(p, _Spread(shape * spread.centre, shape**2 * spread.left, spread.right), weights)
        return math.floor(implied_delay(bound, pole)) if bound else None

    def _bound(self, plants: PlantSet, spread: _Spread, weights: Array) -> float | None:
        """A certified bound on the H∞ norm from weights·w to weights·z, or None if none was found."""
        square = np.diag(weights**2)
        try:
            alpha, level = _proposal(spread)
            for room in ROOMS:
                bound = level * (1 + room)
                # The weights stand in a supply rate, so the plants' numbers are not rounded.
                aim = Aim("dissipative", (-(bound**2) * square, 0 * square, square))
                task = Task(plants, aim, {"w": 1 / weights, "z": bound / weights})
                inequality = Inequality(task, self.controller)
                inequality.balance(alpha / (1 + room), 1.0)
                if inequality.certified(alpha / (1 + room), 1.0):
                    return bound * (1 + _ROUNDING)
        except np.linalg.LinAlgError:
            pass
        return None


def _proposal(spread: _Spread) -> tuple[float, float]:
    """The α with the least bound on the grid of frequencies, and that bound."""
    sizes, axes = np.linalg.eigh(spread.left)
    centre = axes.conj().mT @ spread.centre
    most = 1 / max(sizes.max(), _LEAST_SPREAD / (abs(spread.right).max() or _LEAST_SPREAD))

    def squared(alpha: float) -> float:
        form = spread.right / alpha + centre.conj().mT @ (centre / (1 - alpha * sizes[..., None]))
        return float(np.linalg.eigvalsh(form).max())

    logit = _least(lambda logit: squared(most / (1 + math.exp(-logit))), *_LOGITS)
    alpha = most / (1 + math.exp(-logit))
    return alpha, max(math.sqrt(abs(squared(alpha))), _LEAST_PEAK)


def _least(function: Callable[[float], float], low: float, high: float) -> float:
    """Near the one minimum between these ends."""
    for _ in range(_ZOOMS):
        points = np.linspace(low, high, _POINTS + 2)
        best = 1 + int(np.argmin([function(point) for point in points[1:-1]]))
        low, high = points[best - 1], points[best + 1]
    return (low + high) / 2


def _balance(spread: _Spread) -> Array:
    """A weight for each loop that evens out the couplings, so that the controls' units do not matter."""
    left, right = (np.sqrt(abs(np.diagonal(part, axis1=1, axis2=2))) for part in (spread.left, spread.right))
    peaks = (abs(spread.centre) + left[:, :, None] * right[:, None]).max(axis=0)
    # A diagonal of at least 1 keeps a coupling that goes one way from being weighted away without end.
    np.fill_diagonal(peaks, np.maximum(peaks.diagonal(), 1))
    weights = np.ones(len(peaks))
    for loop in list(range(len(peaks))) * _SWEEPS:
        weights[loop] *= np.sqrt(weights @ peaks[:, loop] / (peaks[loop] @ (weights[loop] ** 2 / weights)))
    return weights
