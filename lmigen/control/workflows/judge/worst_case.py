"""A search of the set for a plant that breaks a controller. It is local, so finding none shows nothing.

For instability it starts from the smallest real Δ that put a pole on the unit circle, as for the real stability
radius, and raises the closed loop's spectral radius by a conditional gradient ascent. For a supply rate it maximises
the Popov function's peak. Each candidate must pass the counterexample check.
"""

import logging
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from lmigen.base.arrays import Array
from lmigen.control.analysis.analysis_plant import pruned
from lmigen.control.analysis.responses import UncertainLoop, on_boundary, peak_supply, sample_deltas
from lmigen.control.design.goal import Objective
from lmigen.control.identification.plants import PlantSet
from lmigen.control.lti.frequency import frequency_grid, popov_function
from lmigen.control.lti.state_space import ComplexArray
from lmigen.control.synthesis.certificates.counterexample import Counterexample, refutes
from lmigen.control.synthesis.controller import Controller, close_loop
from lmigen.control.synthesis.fixed_structure.gradients import spectral_radius_gradient

logger = logging.getLogger(__name__)

INSIDE = 1 - 1e-9  # this factor keeps a Δ of the boundary in the set, whatever the rounding
MAX_STARTS, ASCENT_STEPS = 4, 12


def counterexample(plants: PlantSet, objective: Objective, controller: Controller) -> Counterexample | None:
    """Return the first candidate that passes the check, or None."""
    try:
        with np.errstate(all="ignore"):
            return next(
                (found for found in _candidates(plants, objective, controller) if refutes(plants, objective, found)),
                None,
            )
    except np.linalg.LinAlgError as error:
        logger.info("The search for a counterexample failed: %s", error)
        return None


def _candidates(plants: PlantSet, objective: Objective, controller: Controller) -> Iterator[Counterexample]:
    loop, samples = UncertainLoop(plants, controller), sample_deltas(plants)
    yield Counterexample(controller, loop.centre)
    angles = np.r_[0.0, frequency_grid(loop.poles(loop.centre))]
    response = loop.response(angles)
    if samples:
        for start in (*_destabilising_directions(response.qd), *samples[:MAX_STARTS]):
            yield Counterexample(controller, INSIDE * _maximise_spectral_radius(plants, controller, start))
    if objective.supply and np.isfinite(response.zw).all():
        worst = [INSIDE * response.worst(samples, peak_supply(*objective.supply))] if samples else []
        for delta in (loop.centre, *worst):
            excess = np.linalg.eigvalsh(popov_function(response.of(delta), *objective.supply))[:, -1]
            yield Counterexample(controller, delta, float(angles[excess.argmax()]))


def _destabilising_directions(response: ComplexArray) -> list[Array]:
    """Find the smallest real Δ with ΔMv = v, over the frequencies and a few vectors v. Return them with unit norm."""
    M = response[np.isfinite(response).all(axis=(1, 2))]
    strongest = np.linalg.svd(M, full_matrices=False)[2][:, :1].conj().mT
    units = [np.broadcast_to(unit[:, None], strongest.shape) for unit in np.eye(M.shape[2])]
    v = np.concatenate([strongest, *units])
    q = np.tile(M, (1 + len(units), 1, 1)) @ v
    deltas = np.concatenate([v.real, v.imag], 2) @ np.linalg.pinv(np.concatenate([q.real, q.imag], 2), 1e-9)
    norms = np.linalg.norm(deltas, 2, axis=(1, 2))
    return [deltas[place] / norms[place] for place in np.argsort(norms)[:MAX_STARTS] if norms[place]]


def _maximise_spectral_radius(plants: PlantSet, controller: Controller, delta: Array) -> Array:
    """Ascend from this Δ, and return the one whose closed loop has the largest spectral radius."""
    # A weight's slow pole would be the largest, and no Δ moves it.
    step, _, q = close_loop(pruned(replace(plants, C1=plants.C1[:0], D1=plants.D1[:0], E=plants.E[:0])), controller)
    n = len(step)
    A, G, W = step[:, :n], step[:, -len(delta) :], q[:, :n]
    radius, gradient = spectral_radius_gradient(A + G @ delta @ W)
    step_size = 1.0
    for _ in range(ASCENT_STEPS):
        candidate = delta + step_size * (on_boundary(G.T @ gradient @ W.T) - delta)
        new_radius, new_gradient = spectral_radius_gradient(A + G @ candidate @ W)
        if new_radius > radius:
            delta, radius, gradient = candidate, new_radius, new_gradient
        else:
            step_size /= 3
    return delta
