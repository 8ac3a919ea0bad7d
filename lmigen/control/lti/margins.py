"""How much gain, phase and delay a loop can take at the plant's input, and the classical margins of one plant.

Throughout, R is the closed loop's response from a load on a control to that control: R = S - 1 = -T.
"""

import math
from dataclasses import dataclass

import numpy as np

from lmigen.base.arrays import Array

from .state_space import ComplexArray

_NO_LIMIT = 1e-7  # a factor this near zero, or its inverse, is rounding: an integrator puts one there


@dataclass(frozen=True)
class Margins:
    """None is a figure that is not known.

    Attributes
    ----------
    least_gain, most_gain
        The loop is stable for each factor between these.
    phase, delay
        It is stable for less of a shift in degrees, and for less of a delay in samples.
    disk
        1 / ‖S - 1/2‖∞.
    sensitivity
        ‖S‖∞.
    crossover
        The highest frequency at which the loop's gain falls to 1, in radians a sample. Zero if it never exceeds 1.
    """

    least_gain: float | None = None
    most_gain: float | None = None
    phase: float | None = None
    delay: float | None = None
    disk: float | None = None
    sensitivity: float | None = None
    crossover: float | None = None


def classical(angles: Array, R: ComplexArray) -> Margins:
    """Of one stable loop, from its response on a grid from 0 to π.

    A factor f puts a pole on the unit circle where f = 1 + 1/R. That is real where R is, and of size 1 where R's real
    part is -1/2.
    """
    real = np.r_[R[[0, -1]].real, crossings(angles[1:-1], R[1:-1], R[1:-1].imag)[1].real]
    factors = 1 + 1 / real[abs(real) > _NO_LIMIT]
    at, values = crossings(angles, R, R.real + 0.5)
    lags = -np.angle(1 + 1 / values)
    return Margins(
        least_gain=factors[(factors > _NO_LIMIT) & (factors < 1)].max(initial=0),
        most_gain=factors[factors > 1].min(initial=math.inf),
        phase=np.degrees(abs(lags).min(initial=math.inf)),
        # A gain above 1 at the Nyquist frequency meets half a turn after one sample.
        delay=(lags % (2 * np.pi) / at).min(initial=1 if R[-1].real < -0.5 else math.inf),
        disk=1 / abs(R + 0.5).max(),
        sensitivity=abs(R + 1).max(),
        crossover=np.pi if R[-1].real < -0.5 else at.max(initial=0),
    )


def worst_of(margins: list[Margins]) -> Margins:
    """Each figure at its worst, which may be for a different plant each."""
    largest = ("least_gain", "sensitivity")
    return Margins(**{key: (max if key in largest else min)(vars(m)[key] for m in margins) for key in vars(margins[0])})


def implied(disk_peak: float | None, sensitivity: float | None) -> Margins:
    """The margins that follow, by the small-gain theorem, from strict bounds on ‖S - 1/2‖∞ and ‖S‖∞.

    The first leaves the loop stable for each factor (1 + δ/2)/(1 - δ/2) with |δ| ≤ 1/bound, the second for each
    1/(1 - δ).

    >>> found = implied(1.5, None)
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
    """The whole samples of delay up to this leave a loop stable, if ‖W T‖∞ < `peak` for W = (z - 1)/(z - pole).

    With x = |z - 1|, a delay of up to k samples differs from none by at most min(k x, 2), and |W|² is
    x²/((1 - pole)² + pole x²). Their ratio is largest at x = 2/k. A sampled model does not show what a part of a
    sample would do.

    >>> implied_delay(0.25, 0)
    4.0
    """
    return math.sqrt(max(0, peak**-2 - 4 * pole)) / (1 - pole)


def crossings(angles: Array, values: ComplexArray, level: Array) -> tuple[Array, ComplexArray]:
    """Where `level` changes its sign, and the values there, by linear interpolation."""
    before = np.flatnonzero((level[:-1] > 0) != (level[1:] > 0))
    share = level[before] / (level[before] - level[before + 1])
    return angles[before] + share * np.diff(angles)[before], values[before] + share * np.diff(values)[before]
