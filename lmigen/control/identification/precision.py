"""The quantisation of a recorded signal, inferred from its digits, and the tolerances on floating-point error."""

import numpy as np

from lmigen.base.arrays import Array

# Relative to a signal's size: what arithmetic in doubles may have cost, in its simulation and in the fit. It is about
# 450 times the machine's precision, and the other tolerances on arithmetic are multiples of it.
ARITHMETIC_RTOL = 1e-13
# Stands in for a zero divisor, and leaves the quotient of an ordinary number finite.
TINY = 1e-300
# Steps coarser than this fraction of a signal's variation decide no rank: they may be levels, as of an on-off input.
MAX_QUANTISATION_RTOL = 1e-3
_MAX_LEVELS = 16  # an input with no more values than this was set to them
_MAX_PROBES = 4000  # digits are counted on so many samples, since that is slow


def rounding_bounds(samples: Array) -> Array:
    """Bound each sample's rounding error by half a unit in its last place, or by 0 if none looks rounded.

    Recognises a fixed number of significant digits, a fixed number of decimals, and single precision.

    >>> rounding_bounds(np.array([1.25, 31.5, 478.0])).tolist(), rounding_bounds(np.array([0.0, 1.0, 1.0])).tolist()
    ([0.005, 0.05, 0.5], [0.0, 0.0, 0.0])
    """
    sizes = np.abs(np.nan_to_num(samples))
    nonzero = samples[sizes > 0]
    probes = nonzero[:: len(nonzero) // _MAX_PROBES + 1]
    if len(np.unique(probes)) < 3 or _has_full_precision(probes):
        return np.broadcast_to(0.0, samples.shape)
    # repr gives the fewest digits that name a double, which are the digits that a file held.
    written = [np.format_float_scientific(value, trim="-").lstrip("-").split("e") for value in probes]
    digits = np.array([len(mantissa.replace(".", "")) for mantissa, _ in written])
    finest = (np.array([int(exponent) for _, exponent in written]) - digits + 1).min()
    exponents = np.floor(np.log10(np.maximum(sizes, np.finfo(float).tiny)))
    steps = 10.0 ** np.maximum(exponents - digits.max() + 1, finest)
    if sizes.max() < np.finfo(np.float32).max and (probes.astype(np.float32) == probes).all():
        steps = np.maximum(steps, np.spacing(sizes.astype(np.float32)))
    return np.asarray(steps / 2)


def is_multilevel(samples: Array) -> bool:
    """Tell whether a coarse input was set to exactly these values: whole numbers, or a few that recur."""
    return bool((samples == np.round(samples)).all()) or len(np.unique(samples)) <= min(_MAX_LEVELS, len(samples) / 2)


def _has_full_precision(probes: Array) -> bool:
    """Tell from a few values whether they need all the digits of a double. Counting all is slow."""
    few = probes[:: len(probes) // 16 + 1]
    single = np.abs(few).max() < np.finfo(np.float32).max and (few.astype(np.float32) == few).all()
    return not single and 4 * sum(float(f"{value:.15g}") != value for value in few) > 3 * len(few)
