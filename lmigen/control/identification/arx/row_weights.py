"""Weights for the rows of a recording whose outputs grow by orders of magnitude."""

import numpy as np

from lmigen.base.arrays import Array
from lmigen.control.identification.models import Structure
from lmigen.control.identification.precision import ARITHMETIC
from lmigen.control.recordings.recording import Recording, Rows

# Outputs grow if their largest window is this many times the size of the smallest tenth.
_GROWTH = 100.0
# A row whose rounding is below this share of the noise, or within this factor of the finest rows', counts in full.
# A weight below 1 widens the set, so it must buy something.
_QUIET, _ALIKE = 1e-3, 10.0


def levelling_weights(structure: Structure, recording: Recording, times: Rows) -> Array | None:
    """Weights that bring all windows to one size, if the outputs grow by orders of magnitude while inputs act."""
    outputs, weights, ends = len(structure.outputs), np.ones(len(times)), times[:, 0]
    driven = (recording.values[ends, outputs:] != recording.values[ends - 1, outputs:]).any(axis=1)
    for column in recording.values.T[:outputs]:
        sizes, level = np.zeros(len(ends)), column[ends] if structure.constant else 0
        for delay in range(structure.lag + 1):
            np.maximum(sizes, np.abs(column[ends - delay] - level), out=sizes)
        ranked = np.sort(sizes[driven & (sizes > 0)])
        if len(ranked) and sizes.max() > _GROWTH * ranked[len(ranked) // 10]:
            small = _among_least(structure, ranked)
            weights = np.minimum(weights, small / np.maximum(sizes, small))
    return weights if weights.min() < 1 else None


def discount_weights(structure: Structure, recording: Recording, steps: list[Array], times: Rows) -> Array | None:
    """Weights up to 1 that keep the rounding of large rows from swamping the small ones, if it would."""
    if structure.noise.relative or structure.noise.phi is not None:
        return None
    enters, weights = structure.noise.directions(len(structure.outputs)), np.ones(len(times))
    energies = np.diag(enters @ structure.noise.bound(enters.T @ enters, len(times)) @ enters.T)
    for column, step, energy in zip(recording.values.T, steps, energies, strict=False):
        errors = np.maximum(step, ARITHMETIC * np.abs(column))[times - np.arange(structure.lag + 1)].max(axis=1)
        ranked = np.sort(errors[errors > 0])
        if len(ranked):
            full = max(_ALIKE * _among_least(structure, ranked), _QUIET * np.sqrt(energy / len(times)))
            weights = np.minimum(weights, full / np.maximum(errors, full))
    return weights if weights.min() < 1 else None


def _among_least(structure: Structure, ranked: Array) -> float:
    """A low one of these sorted values, with about as many rows below it as a fit needs."""
    return float(ranked[min(len(ranked) // 4, len(structure.names) * (structure.lag + 1))])
