"""A model's prediction errors over a recording, and whether they look like white noise."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from lmigen.base.arrays import Array
from lmigen.control.design.signals import Sample
from lmigen.control.recordings.recording import Recording, Rows

_CHUNK = 16384  # rows in memory at once
_BLOCKS, _BLOCK = 10, 5000  # a test of whiteness on a long recording looks at so many stretches of so many rows
_DELAYS = 20
SIGNIFICANCE = 1e-3  # the share of white residuals that get a false warning
# A direction of the errors below this share of the largest is rounding, whose correlations say nothing of the noise.
_SILENT = 1e-4
# In a long recording even a harmless correlation is significant.
HARMLESS = 0.05


@dataclass(frozen=True)
class Whiteness:
    """The largest correlation between a residual and its past, at which delay, and the portmanteau test's p-value."""

    correlation: float
    delay: int
    p_value: float

    @property
    def white(self) -> bool:
        """Whether white noise could well have given this."""
        return self.p_value >= SIGNIFICANCE or self.correlation <= HARMLESS


def prediction_errors(
    recording: Recording, means: Array, regressors: Sequence[Sample], coefficients: Array, rows: Rows
) -> Array:
    """y(t) - coefficients·r(t) at these rows, after `means` is subtracted from (r(t), y(t))."""
    signal = np.array([recording.names.index(entry.name) for entry in regressors])
    delays = np.array([entry.delay for entry in regressors])
    outputs = len(coefficients)
    errors = recording.values[rows, :outputs] - means[-outputs:]
    for start in range(0, len(rows), _CHUNK):
        part = slice(start, start + _CHUNK)
        errors[part] -= (recording.values[rows[part, None] - delays, signal] - means[:-outputs]) @ coefficients.T
    return errors


def spread_over(rows: Rows, block: int = _BLOCK) -> Rows:
    """All the rows, or enough stretches of them for a test."""
    if len(rows) <= _BLOCKS * block:
        return rows
    starts = np.linspace(0, len(rows) - block, _BLOCKS).astype(int)
    return rows[(starts[:, None] + np.arange(block)).ravel()]


def whiteness(errors: Array, rows: Rows) -> Whiteness | None:
    """Hosking's test on errors whose columns are of comparable size. None if there are too few to tell."""
    delays = min(_DELAYS, len(errors) // 5)
    if not delays or not errors.any():
        return None
    axes, sizes, _ = np.linalg.svd(errors, full_matrices=False)
    unit = axes[:, sizes > _SILENT * sizes[0]]
    statistic, terms, largest = 0.0, 0, (0.0, 1)
    for delay in range(1, delays + 1):
        paired = rows[delay:] - rows[:-delay] == delay
        if paired.any():
            correlations = (unit[delay:] * paired[:, None]).T @ unit[:-delay]
            statistic += len(unit) ** 2 / paired.sum() * float(np.sum(correlations**2))
            terms += correlations.size
            largest = max(largest, (float(np.linalg.norm(correlations, 2)), delay))
    return Whiteness(*largest, chi_square_tail(statistic, terms)) if terms else None


def chi_square_tail(statistic: float, terms: int) -> float:
    """The chance of a larger value. After Wilson and Hilferty, its cube root is nearly normal."""
    spread = 2 / (9 * terms)
    return math.erfc(((statistic / terms) ** (1 / 3) - 1 + spread) / math.sqrt(2 * spread)) / 2
