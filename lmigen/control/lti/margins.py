"""Stability margins at the plant's input: the classical margins of one loop, and those that norm bounds imply.

Throughout, S is the input sensitivity, and R = S - 1 = -T the response from a load on a control to that control.
"""

import math
from dataclasses import dataclass

import numpy as np

from lmigen.base.arrays import Array

from .state_space import ComplexArray

_ZERO_FACTOR = 1e-7  # a factor this near zero, or its inverse, is rounding: an integrator puts one there


@dataclass(frozen=True)
class Margins:
    """The stability margins of a loop. None is a figure that is not known.

    Attributes
    ----------
    least_gain, most_gain
        The gain margins: the loop is stable for each factor between these.
    phase, delay
        The phase margin in degrees, and the delay margin in samples.
    disk
        The symmetric disk margin, 1 / ‖S - 1/2‖∞.
    sensitivity
        The peak sensitivity, ‖S‖∞.
    crossover
        The highest frequency at which the loop's gain falls to 1, in radians per sample. Zero if it never exceeds 1.
    """

    least_gain: float | None = None
    most_gain: float | None = None
    phase: float | None = None
    delay: float | None = None
    disk: float | None = None
    sensitivity: float | None = None
    crossover: float | None = None


def classical_margins(frequencies: Array, R: ComplexArray) -> Margins:
    """Compute the margins of one stable loop, from its response on a grid from 0 to π.

    A factor f in the loop puts a pole on the unit circle where f = 1 + 1/R. That is real where R is (a phase
    crossover), and of modulus 1 where R's real part is -1/2 (a gain crossover).
    """
    _, at_phase_crossovers = zero_crossings(frequencies[1:-1], R[1:-1], R[1:-1].imag)
    real = np.r_[R[[0, -1]].real, at_phase_crossovers.real]
    factors = 1 + 1 / real[abs(real) > _ZERO_FACTOR]
    gain_crossovers, at_gain_crossovers = zero_crossings(frequencies, R, R.real + 0.5)
    lags = -np.angle(1 + 1 / at_gain_crossovers)
    # A loop gain above 1 at the Nyquist frequency meets half a turn after one sample of delay.
    high_at_nyquist = R[-1].real < -0.5
    return Margins(
        least_gain=factors[(factors > _ZERO_FACTOR) & (factors < 1)].max(initial=0),
        most_gain=factors[factors > 1].min(initial=math.inf),
        phase=np.degrees(abs(lags).min(initial=math.inf)),
        delay=(lags % (2 * np.pi) / gain_crossovers).min(initial=1 if high_at_nyquist else math.inf),
        disk=1 / abs(R + 0.5).max(),
        sensitivity=abs(R + 1).max(),
        crossover=np.pi if high_at_nyquist else gain_crossovers.max(initial=0),
    )


def worst_of(margins: list[Margins]) -> Margins:
    """Take each figure at its worst, which may be for a different plant each."""
    worst = {}
    for key in vars(margins[0]):
        values = [getattr(each, key) for each in margins]
        worst[key] = max(values) if key in ("least_gain", "sensitivity") else min(values)
    return Margins(**worst)


def implied_margins(disk_peak: float | None, sensitivity: float | None) -> Margins:
    """Compute the margins that follow, by the small-gain theorem, from strict bounds on ‖S - 1/2‖∞ and ‖S‖∞.

    The first leaves the loop stable for each factor (1 + δ/2)/(1 - δ/2) with |δ| ≤ 1/bound, the second for each
    1/(1 - δ).

    >>> found = implied_margins(1.5, None)
    >>> found.least_gain, found.most_gain, round(found.phase, 2)
    (0.5, 2.0, 36.87)
    """
    ranges = []
    if disk_peak:
        least = (disk_peak - 0.5) / (disk_peak + 0.5)
        ranges.append((least, 1 / least, 2 * math.atan(0.5 / disk_peak)))
    if sensitivity:
        ranges.append((1 / (1 + 1 / sensitivity), 1 / (1 - 1 / sensitivity), 2 * math.asin(0.5 / sensitivity)))
    return Margins(
        least_gain=min((entry[0] for entry in ranges), default=None),
        most_gain=max((entry[1] for entry in ranges), default=None),
        phase=max((math.degrees(entry[2]) for entry in ranges), default=None),
        disk=1 / disk_peak if disk_peak else None,
        sensitivity=sensitivity or (disk_peak and disk_peak + 0.5),
    )


def implied_delay(peak: float, pole: float) -> float:
    """Compute the delay margin, for whole samples, that follows from ‖W T‖∞ < `peak` with W = (z - 1)/(z - pole).

    With x = |z - 1|, a delay of up to k samples differs from none by at most min(k x, 2), and |W|² is
    x²/((1 - pole)² + pole x²). Their ratio is largest at x = 2/k. A sampled model does not show what a part of a
    sample would do.

    >>> implied_delay(0.25, 0)
    4.0
    """
    return math.sqrt(max(0, peak**-2 - 4 * pole)) / (1 - pole)


def zero_crossings(frequencies: Array, values: ComplexArray, signal: Array) -> tuple[Array, ComplexArray]:
    """Find the frequencies at which `signal` changes its sign, and `values` there, by linear interpolation."""
    before = np.flatnonzero((signal[:-1] > 0) != (signal[1:] > 0))
    fraction = signal[before] / (signal[before] - signal[before + 1])
    crossing_frequencies = frequencies[before] + fraction * np.diff(frequencies)[before]
    return crossing_frequencies, values[before] + fraction * np.diff(values)[before]
