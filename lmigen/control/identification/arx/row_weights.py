"""Row weights for weighted least squares, where the outputs grow by orders of magnitude as an unstable plant's do."""

import numpy as np

from lmigen.base.arrays import Array
from lmigen.control.identification.models import Structure
from lmigen.control.identification.precision import ARITHMETIC_RTOL
from lmigen.control.recordings.recording import Recording, Rows

# Outputs grow if their largest regression row is this many times the size of the smallest tenth.
_MIN_GROWTH_RATIO = 100.0
# A row whose rounding is below this fraction of the noise, or within this factor of the finest rows', counts in full.
# A weight below 1 widens the set, so it must buy something.
_NEGLIGIBLE_ROUNDING, _FULL_WEIGHT_RATIO = 1e-3, 10.0


def levelling_weights(structure: Structure, recording: Recording, times: Rows) -> Array | None:
    """Return weights that bring all rows to one size, or None unless the outputs grow while inputs act."""
    outputs, weights, ends = len(structure.outputs), np.ones(len(times)), times[:, 0]
    driven = (recording.values[ends, outputs:] != recording.values[ends - 1, outputs:]).any(axis=1)
    for column in recording.values.T[:outputs]:
        sizes, level = np.zeros(len(ends)), column[ends] if structure.constant else 0
        for delay in range(structure.lag + 1):
            np.maximum(sizes, np.abs(column[ends - delay] - level), out=sizes)
        ranked = np.sort(sizes[driven & (sizes > 0)])
        if len(ranked) and sizes.max() > _MIN_GROWTH_RATIO * ranked[len(ranked) // 10]:
            small = _low_quantile(structure, ranked)
            weights = np.minimum(weights, small / np.maximum(sizes, small))
    return weights if weights.min() < 1 else None


def rounding_weights(structure: Structure, recording: Recording, steps: list[Array], times: Rows) -> Array | None:
    """Return weights up to 1 that keep the rounding of large rows from swamping small ones, or None."""
    if structure.noise.relative or structure.noise.phi is not None:
        return None
    enters, weights = structure.noise.directions(len(structure.outputs)), np.ones(len(times))
    energies = np.diag(enters @ structure.noise.bound(enters.T @ enters, len(times)) @ enters.T)
    for column, step, energy in zip(recording.values.T, steps, energies, strict=False):
        errors = np.maximum(step, ARITHMETIC_RTOL * np.abs(column))[times - np.arange(structure.lag + 1)].max(axis=1)
        ranked = np.sort(errors[errors > 0])
        if len(ranked):
            full = max(
                _FULL_WEIGHT_RATIO * _low_quantile(structure, ranked),
                _NEGLIGIBLE_ROUNDING * np.sqrt(energy / len(times)),
            )
            weights = np.minimum(weights, full / np.maximum(errors, full))
    return weights if weights.min() < 1 else None


def _low_quantile(structure: Structure, ranked: Array) -> float:
    """Pick a low one of these sorted values, with about as many rows below it as a fit needs."""
    return float(ranked[min(len(ranked) // 4, len(structure.names) * (structure.lag + 1))])
