"""The choice of set-point weights that keep a loop's overshoot moderate on the nominal plant."""

import numpy as np

from lmigen.control.lti.steps import settling_time

from .robust_loop import RobustLoop
from .setpoints import SetpointWeights

MAX_OVERSHOOT = 0.1
OVERSHOOT_ATOL = 0.02  # so little less overshoot is not worth a slower response
WEIGHTS = tuple(step / 20 for step in range(20, -1, -1))  # the values of b that are tried, the largest first


def choose_weights(loop: RobustLoop, c: float, settle_within: float | None) -> SetpointWeights:
    """Choose each loop's largest b with a moderate overshoot, or else with about the least.

    A weight that would break the settling time `settle_within` is passed over. The response is affine in b, so two
    simulations serve for all weights.
    """
    ends = (SetpointWeights((b,) * loop.plant.loops, c) for b in (1.0, 0.0))
    with_one, with_zero = (RobustLoop(loop.plant, loop.controller, weights) for weights in ends)
    times, chosen = with_one.steps.times, []
    for error_at_one, error_at_zero in zip(with_one.own_errors.T, with_zero.own_errors.T, strict=True):
        resampled = np.interp(times, with_zero.steps.times, error_at_zero)
        errors = {b: b * error_at_one + (1 - b) * resampled for b in WEIGHTS}
        if settle_within is not None:
            settled = {b: settling_time(times, e[:, None], np.ones(1), target=0.0) - 1 for b, e in errors.items()}
            errors = {b: e for b, e in errors.items() if settled[b] <= max(settle_within, settled[1.0])}
        overshoots = {b: -e.min() for b, e in errors.items()}
        allowed = max(MAX_OVERSHOOT, min(overshoots.values()) + OVERSHOOT_ATOL)
        chosen.append(max(b for b, overshoot in overshoots.items() if overshoot <= allowed))
    return SetpointWeights(tuple(chosen), c)
