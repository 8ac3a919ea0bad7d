"""A search of the set for a plant that breaks a controller. It is local, so finding none shows nothing."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace

import numpy as np

from lmigen.base.arrays import Array
from lmigen.control.analysis.responses import Loops, on_edge, peak_supply, sample_deltas
from lmigen.control.analysis.rig import pruned
from lmigen.control.design.goal import Aim
from lmigen.control.identification.plants import PlantSet
from lmigen.control.lti.frequency import frequency_grid, popov_function
from lmigen.control.lti.state_space import ComplexArray
from lmigen.control.synthesis.certificates.counterexample import Counterexample, refutes
from lmigen.control.synthesis.controller import Controller, close
from lmigen.control.synthesis.fixed_structure.slopes import radius_slope

INSIDE = 1 - 1e-9  # keeps a Δ of the edge in the set, whatever the rounding
STARTS, CLIMBS = 4, 12


def counterexample(plants: PlantSet, aim: Aim, controller: Controller) -> Counterexample | None:
    """The first candidate that passes the check."""
    with suppress(np.linalg.LinAlgError), np.errstate(all="ignore"):
        return next((found for found in _candidates(plants, aim, controller) if refutes(plants, aim, found)), None)
    return None


def _candidates(plants: PlantSet, aim: Aim, controller: Controller) -> Iterator[Counterexample]:
    loops, samples = Loops(plants, controller), sample_deltas(plants)
    yield Counterexample(controller, loops.centre)
    angles = np.r_[0.0, frequency_grid(loops.poles(loops.centre))]
    spectrum = loops.spectrum(angles)
    if samples:
        for start in (*_crossings(spectrum.qd), *samples[:STARTS]):
            yield Counterexample(controller, INSIDE * _climbed(plants, controller, start))
    if aim.supply and np.isfinite(spectrum.zw).all():
        for delta in [loops.centre, *([INSIDE * spectrum.worst(samples, peak_supply(*aim.supply))] if samples else [])]:
            excess = np.linalg.eigvalsh(popov_function(spectrum.of(delta), *aim.supply))[:, -1]
            yield Counterexample(controller, delta, float(angles[excess.argmax()]))


def _crossings(response: ComplexArray) -> list[Array]:
    """The directions of the least real Δs that put a pole on the unit circle: those with ΔMv = v, for a few v."""
    M = response[np.isfinite(response).all(axis=(1, 2))]
    strongest = np.linalg.svd(M, full_matrices=False)[2][:, :1].conj().mT
    units = [np.broadcast_to(unit[:, None], strongest.shape) for unit in np.eye(M.shape[2])]
    v = np.concatenate([strongest, *units])
    q = np.tile(M, (1 + len(units), 1, 1)) @ v
    deltas = np.concatenate([v.real, v.imag], 2) @ np.linalg.pinv(np.concatenate([q.real, q.imag], 2), 1e-9)
    sizes = np.linalg.norm(deltas, 2, axis=(1, 2))
    return [deltas[place] / sizes[place] for place in np.argsort(sizes)[:STARTS] if sizes[place]]


def _climbed(plants: PlantSet, controller: Controller, delta: Array) -> Array:
    """The Δ with the largest pole radius on a climb from this one."""
    # A weight's slow pole would be the largest, and no Δ moves it.
    step, _, q = close(pruned(replace(plants, C1=plants.C1[:0], D1=plants.D1[:0], E=plants.E[:0])), controller)
    n = len(step)
    A, into, out = step[:, :n], step[:, -len(delta) :], q[:, :n]
    radius, slope = radius_slope(A + into @ delta @ out)
    share = 1.0
    for _ in range(CLIMBS):
        rival = delta + share * (on_edge(into.T @ slope @ out.T) - delta)
        if (found := radius_slope(A + into @ rival @ out))[0] > radius:
            delta, (radius, slope) = rival, found
        else:
            share /= 3
    return delta
