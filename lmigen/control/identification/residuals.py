"""One-step prediction errors, and the test of their whiteness.

The test is Hosking's multivariate portmanteau test, which for one output is close to that of Ljung and Box. Let C_k be
the autocorrelation matrix at delay k of N errors with p channels, after whitening across the channels, and N_k the
number of pairs k samples apart. For white errors, approximately,

    Q = N² Σ_{k=1..K} ‖C_k‖²_F / N_k  ~  χ²(K p²).
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from lmigen.base.arrays import Array
from lmigen.control.design.signals import Sample
from lmigen.control.recordings.recording import Recording, Rows

_CHUNK_ROWS = 16384  # rows in memory at once
# A test on a long recording uses so many blocks of so many rows.
_BLOCK_COUNT, _BLOCK_ROWS = 10, 5000
_MAX_DELAY = 20
SIGNIFICANCE_LEVEL = 1e-3  # the fraction of white residuals that get a false warning
# A direction of the errors below this fraction of the largest is rounding, whose correlations say nothing of the noise.
_RANK_RTOL = 1e-4
# In a long recording even a harmless correlation is significant.
NEGLIGIBLE_CORRELATION = 0.05


@dataclass(frozen=True)
class Whiteness:
    """The largest autocorrelation of a residual, its delay, and the portmanteau test's p-value."""

    correlation: float
    delay: int
    p_value: float

    @property
    def white(self) -> bool:
        """Whether the test passes, or the correlation is too small to matter."""
        return self.p_value >= SIGNIFICANCE_LEVEL or self.correlation <= NEGLIGIBLE_CORRELATION


def prediction_errors(
    recording: Recording, means: Array, regressors: Sequence[Sample], coefficients: Array, rows: Rows
) -> Array:
    """Compute y(t) - coefficients·r(t) at these rows, after subtracting `means` from (r(t), y(t))."""
    signal = np.array([recording.names.index(entry.name) for entry in regressors])
    delays = np.array([entry.delay for entry in regressors])
    outputs = len(coefficients)
    errors = recording.values[rows, :outputs] - means[-outputs:]
    for start in range(0, len(rows), _CHUNK_ROWS):
        part = slice(start, start + _CHUNK_ROWS)
        errors[part] -= (recording.values[rows[part, None] - delays, signal] - means[:-outputs]) @ coefficients.T
    return errors


def subsample(rows: Rows, block: int = _BLOCK_ROWS) -> Rows:
    """Return all the rows or, if they are many, evenly spaced blocks of consecutive ones."""
    if len(rows) <= _BLOCK_COUNT * block:
        return rows
    starts = np.linspace(0, len(rows) - block, _BLOCK_COUNT).astype(int)
    return rows[(starts[:, None] + np.arange(block)).ravel()]


def whiteness(errors: Array, rows: Rows) -> Whiteness | None:
    """Run the portmanteau test on errors with columns of comparable size. Return None if they are too few."""
    delays = min(_MAX_DELAY, len(errors) // 5)
    if not delays or not errors.any():
        return None
    axes, sizes, _ = np.linalg.svd(errors, full_matrices=False)
    whitened = axes[:, sizes > _RANK_RTOL * sizes[0]]
    statistic, dof, largest = 0.0, 0, (0.0, 1)
    for delay in range(1, delays + 1):
        paired = rows[delay:] - rows[:-delay] == delay
        if paired.any():
            correlations = (whitened[delay:] * paired[:, None]).T @ whitened[:-delay]
            statistic += len(whitened) ** 2 / paired.sum() * float(np.sum(correlations**2))
            dof += correlations.size
            largest = max(largest, (float(np.linalg.norm(correlations, 2)), delay))
    return Whiteness(*largest, chi_square_tail(statistic, dof)) if dof else None


def chi_square_tail(statistic: float, dof: int) -> float:
    """Approximate P(χ² > statistic) by Wilson and Hilferty's rule: the cube root of χ² is nearly normal."""
    variance = 2 / (9 * dof)
    return math.erfc(((statistic / dof) ** (1 / 3) - 1 + variance) / math.sqrt(2 * variance)) / 2
