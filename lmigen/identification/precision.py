"""How finely a signal was written down, judged from its values."""

import numpy as np

from ..runtime.module import Array

# Relative to a signal's size: what arithmetic in doubles may have cost, in its simulation and in the fit.
ARITHMETIC = 1e-13
# Steps coarser than this share of a signal's variation are levels, as of an on-off input, or else they are noise.
COARSEST = 1e-3
_PROBES = 4000


def rounding_error(samples: Array) -> float:
    """The root mean square of half a unit in the samples' last place; zero if they do not look rounded.

    Recognises a fixed number of significant digits, a fixed number of decimals, and single precision.

    >>> rounding_error(np.round(np.sin(np.arange(100.0)), 5))
    5e-06
    >>> rounding_error(np.array([0.0, 1.0, 1.0, 0.0]))
    0.0
    """
    nonzero = samples[samples != 0]
    probes = nonzero[:: len(nonzero) // _PROBES + 1]
    if len(np.unique(probes)) < 3:
        return 0.0
    if _has_every_digit(probes):
        return float(f"{np.sqrt(np.mean(np.spacing(probes) ** 2)) / 2:.3g}")
    # repr gives the fewest digits that name a double, which are the digits that a file held.
    written = [np.format_float_scientific(value, trim="-").lstrip("-").split("e") for value in probes]
    digits = np.array([len(mantissa.replace(".", "")) for mantissa, _ in written])
    exponents = np.array([int(exponent) for _, exponent in written])
    last_place = np.maximum(exponents - digits.max() + 1, (exponents - digits + 1).min())
    steps = 10.0**last_place
    if np.abs(probes).max() < np.finfo(np.float32).max and (probes.astype(np.float32) == probes).all():
        steps = np.maximum(steps, np.abs(np.spacing(probes.astype(np.float32))))
    error = float(f"{np.sqrt(np.mean(steps**2)) / 2:.3g}")
    return error if error <= COARSEST * samples.std() else 0.0


def _has_every_digit(probes: Array) -> bool:
    """A quick look for values that were never written down, or never rounded. Counting all digits is slow."""
    few = probes[:: len(probes) // 16 + 1]
    single = np.abs(few).max() < np.finfo(np.float32).max and (few.astype(np.float32) == few).all()
    return not single and 4 * sum(float(f"{value:.15g}") != value for value in few) > 3 * len(few)
