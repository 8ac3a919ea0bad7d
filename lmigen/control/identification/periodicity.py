"""Periodic inputs, by the peaks of their autocorrelation.

Half a period later a square wave is its own negative. So in its steady state, a plant with a dead time that is longer
by half a period, and with the opposite gain, gives the same output.
"""

from itertools import pairwise

import numpy as np

from lmigen.base.arrays import Array
from lmigen.control.recordings.recording import Recording

from .models import Structure
from .precision import TINY

# An input repeats itself, or its negative, where |autocorrelation| peaks over the first after a dip under the second.
_PERIODIC_CORRELATION, _DIP_CORRELATION = 0.8, 0.5
_MAX_SHIFT_FRACTION = 1 / 3  # of the rows
_MAX_ROWS = 20_000  # that are looked at for a square wave


def repeating_shifts(signal: Array) -> list[int]:
    """Return the shifts after which a signal repeats itself or its negative, the shortest first."""
    centred, count = signal - signal.mean(), int(_MAX_SHIFT_FRACTION * len(signal))
    products = np.fft.irfft(np.abs(np.fft.rfft(centred, 2 * len(signal))) ** 2)[:count]
    early, late = (np.cumsum(part**2)[::-1][:count] for part in (centred, centred[::-1]))
    sizes = np.abs(products) / (np.sqrt(early * late) + TINY)
    dips = np.flatnonzero(sizes < _DIP_CORRELATION)
    peaks = [int(first + sizes[first:end].argmax()) for first, end in pairwise(dips)]
    return [shift for shift in peaks if sizes[shift] > _PERIODIC_CORRELATION]


def square_wave_controls(recording: Recording, structure: Structure) -> list[str]:
    """Name the controls that move in steps and repeat their negative, as a square wave or a relay does."""
    longest, found = max(recording.segments(), key=lambda span: span.stop - span.start), []
    for name in structure.controls:
        signal = recording.values[longest, recording.names.index(name)][:_MAX_ROWS]
        shifts, centred = repeating_shifts(signal), signal - signal.mean()
        if shifts and np.mean(signal[1:] == signal[:-1]) > 0.5 and centred[shifts[0] :] @ centred[: -shifts[0]] < 0:
            found.append(name)
    return found
