"""Stability margins that hold for every plant of the set.

Each margin follows from a bound on one H∞ norm at the plant's input, where S is the sensitivity:

    disk, gain and phase margins     ‖S - I/2‖∞
    peak sensitivity                 ‖S‖∞
    delay margin                     ‖(z - 1)/(z - pole) · (S - I)‖∞

Each bound rests on a closed-loop certificate like the design's own, checked in the same way. The frequency response
only proposes the bound and the multiplier α, which saves the search over both. At one frequency, the responses over all
complex Δ form the matrix ball {C + L Δ' R : ‖Δ'‖ ≤ 1}, and by the S-lemma their squared norm is at most

    λmax(RᴴR/α + Cᴴ (I - α LLᴴ)⁻¹ C),       0 < α < 1/λmax(LLᴴ).

If the design allows a dynamic multiplier, α may vary with the frequency, and the margins are for a plant that does not
change. With several loops, a constant diagonal scaling of w and z (a D-scaling) makes the bound independent of
their units.
"""

import logging
import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from lmigen.base.arrays import Array
from lmigen.control.design.goal import Objective
from lmigen.control.identification.plants import PlantSet
from lmigen.control.lti.margins import Margins, implied_delay, implied_margins
from lmigen.control.synthesis.controller import Controller
from lmigen.control.synthesis.dissipativity.bounded_real import DissipationInequality
from lmigen.control.synthesis.multipliers.fitting import FittedMultiplier, fit_multiplier
from lmigen.control.synthesis.multipliers.sweep import ResponseBall, Sweep
from lmigen.control.synthesis.task import Task

from .analysis_plant import AnalysisPlant, padded
from .responses import UncertainResponse

logger = logging.getLogger(__name__)

BACK_OFFS = (1e-3, 1e-2, 1e-1, 1.0)  # relative, from a proposal, which can miss a peak between two frequencies
MIN_PEAK = 1e-4  # stands in where there is no feedback, since a bound must be positive
MIN_RADIUS = 1e-6  # of |L|² |R|²: keeps α finite where Δ does not reach the controls
LOGIT_RANGE = (-18.0, 6.0)  # of log(s / (1 - s)), where s is α as a fraction of its upper limit
DELAY_WEIGHT_POLES = tuple(1 - 0.5**power for power in range(20))  # 1 - pole is exact
GRID_REFINEMENTS, GRID_POINTS = 4, 7
BALANCING_SWEEPS = 10
ROUNDING_RTOL = 1e-12  # added to a bound, for the rounding of the scaling and of the formulas that follow


class MarginCertifier:
    """Certifies margins at the controls of an analysis plant, whose closed loop has this response."""

    def __init__(self, plant: AnalysisPlant, controller: Controller, angles: Array, M: UncertainResponse) -> None:
        self.plant, self.controller, self.angles = plant, controller, angles
        w, z = len(plant.inputs), len(plant.outputs)
        self.ball = ResponseBall.of(M.zw[:, z:, w:], M.zd[:, z:], M.qw[..., w:], M.qd)

    def margins(self, loops: list[int]) -> Margins:
        """Certify margins for independent changes in all these loops at once, with the other loops as they are."""
        plants, ball, identity = self.plant.at_controls(loops), self.ball.part(loops), np.eye(len(loops))
        scales = _diagonal_scaling(ball)
        ball = ball.scaled(scales)

        def peak(shift: float) -> float | None:
            """Bound ‖S - I + shift·I‖∞."""
            shifted = ball._replace(centre=ball.centre + shift * identity)
            return self._certified_norm(replace(plants, D1=shift * identity), shifted, scales)

        found = implied_margins(peak(0.5), peak(1.0) if len(loops) == 1 else None)
        return replace(found, delay=self._delay_margin(plants, ball, scales))

    def _delay_margin(self, plants: PlantSet, ball: ResponseBall, scales: Array) -> int | None:
        """Certify a delay margin in whole samples, with the weight that the frequency response favours."""
        centre, left, right = (np.linalg.norm(part, 2, axis=(1, 2)) for part in ball)
        gains, z = np.maximum(centre + np.sqrt(left * right), MIN_PEAK), np.exp(1j * self.angles)
        weights = {pole: abs((z - 1) / (z - pole)) for pole in DELAY_WEIGHT_POLES}
        predicted, pole = max((implied_delay((weight * gains).max(), pole), pole) for pole, weight in weights.items())
        if predicted < 1:
            return None
        weighted, identity, new = padded(plants, len(scales)), np.eye(len(scales)), slice(plants.order, None)
        weighted.A[new, new], weighted.B[new], weighted.C1[:, new] = pole * identity, (1 - pole) * plants.E, -identity
        weight = weights[pole][:, None, None]
        weighted_ball = ResponseBall(weight * ball.centre, weight**2 * ball.left, ball.right)
        bound = self._certified_norm(weighted, weighted_ball, scales)
        return math.floor(implied_delay(bound, pole)) if bound else None

    def _certified_norm(self, plants: PlantSet, ball: ResponseBall, scales: Array) -> float | None:
        """Certify a bound on the H∞ norm from scales·w to scales·z, or return None."""
        try:
            for multiplier in self._proposals(plants, ball):
                bound = self._backed_off(plants, multiplier, scales)
                if bound:
                    return bound
        except np.linalg.LinAlgError as error:
            logger.info("No certificate for a margin: %s", error)
        return None

    def _proposals(self, plants: PlantSet, ball: ResponseBall) -> list[FittedMultiplier]:
        """List the multipliers to try: a dynamic one if that is allowed and does better, and a constant one."""
        alpha, bound = _best_constant(ball)
        constant = FittedMultiplier(None, alpha, bound**2)
        if self.plant.multiplier == "constant" or plants.exact:
            return [constant]
        sweep = Sweep(self.angles, ball)
        dynamic = fit_multiplier(sweep) if sweep.depends_on_alpha else constant
        return [dynamic, constant] if dynamic.filter and MIN_PEAK**2 < dynamic.peak < constant.peak else [constant]

    def _backed_off(self, plants: PlantSet, multiplier: FittedMultiplier, scales: Array) -> float | None:
        """Raise a proposed bound until its certificate passes the check."""
        square = np.diag(scales**2)
        for back_off in BACK_OFFS:
            alpha, bound = multiplier.alpha / (1 + back_off), math.sqrt(multiplier.peak) * (1 + back_off)
            # The scaling stands in a supply rate, so the plants' numbers are not rounded.
            objective = Objective("dissipative", (-(bound**2) * square, 0 * square, square), self.plant.multiplier)
            task = Task(plants, objective, {"w": 1 / scales, "z": bound / scales})
            inequality = DissipationInequality(task, self.controller, multiplier.filter)
            inequality.balance(alpha, 1.0)
            if inequality.certified(alpha, 1.0):
                return bound * (1 + ROUNDING_RTOL)
        return None


def _best_constant(ball: ResponseBall) -> tuple[float, float]:
    """Find the α with the least bound on the grid of frequencies. Return it and that bound."""
    eigenvalues, axes = np.linalg.eigh(ball.left)
    centre = axes.conj().mT @ ball.centre
    max_alpha = 1 / max(eigenvalues.max(), MIN_RADIUS / (abs(ball.right).max() or MIN_RADIUS))

    def squared_bound(alpha: float) -> float:
        form = ball.right / alpha + centre.conj().mT @ (centre / (1 - alpha * eigenvalues[..., None]))
        return float(np.linalg.eigvalsh(form).max())

    logit = _unimodal_minimum(lambda logit: squared_bound(max_alpha / (1 + math.exp(-logit))), *LOGIT_RANGE)
    alpha = max_alpha / (1 + math.exp(-logit))
    return alpha, max(math.sqrt(abs(squared_bound(alpha))), MIN_PEAK)


def _unimodal_minimum(function: Callable[[float], float], low: float, high: float) -> float:
    """Locate the one minimum between these ends, by refining a grid."""
    for _ in range(GRID_REFINEMENTS):
        points = np.linspace(low, high, GRID_POINTS + 2)
        best = 1 + int(np.argmin([function(point) for point in points[1:-1]]))
        low, high = points[best - 1], points[best + 1]
    return (low + high) / 2


def _diagonal_scaling(ball: ResponseBall) -> Array:
    """Balance the peak couplings between the loops by Osborne's iteration. Return a scale for each loop."""
    left, right = (np.sqrt(abs(np.diagonal(part, axis1=1, axis2=2))) for part in (ball.left, ball.right))
    peaks = (abs(ball.centre) + left[:, :, None] * right[:, None]).max(axis=0)
    # A diagonal of at least 1 keeps a one-way coupling from being scaled away without end.
    np.fill_diagonal(peaks, np.maximum(peaks.diagonal(), 1))
    scales = np.ones(len(peaks))
    for _ in range(BALANCING_SWEEPS):
        for loop in range(len(peaks)):
            scales[loop] *= np.sqrt(scales @ peaks[:, loop] / (peaks[loop] @ (scales[loop] ** 2 / scales)))
    return scales
