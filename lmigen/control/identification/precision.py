"""How finely a signal was written down, judged from its values."""

import numpy as np

from lmigen.base.arrays import Array

# Relative to a signal's size: what arithmetic in doubles may have cost, in its simulation and in the fit. It is about
# 450 times the machine's precision, and the other tolerances on arithmetic are multiples of it.
ARITHMETIC = 1e-13
# Stands in for a zero divisor, and leaves the quotient of an ordinary number finite.
NONZERO = 1e-300
# Steps coarser than this share of a signal's variation decide no rank: they may be levels, as of an on-off input.
COARSEST = 1e-3
_LEVELS = 16  # an input with no more values than this was set to them
_PROBES = 4000  # digits are counted on so many samples, since that is slow


def half_steps(samples: Array) -> Array:
    """Half a unit in each sample's last place; zero if the samples do not look rounded.

    Recognises a fixed number of significant digits, a fixed number of decimals, and single precision.

    >>> half_steps(np.array([1.25, 31.5, 478.0])).tolist(), half_steps(np.array([0.0, 1.0, 1.0])).tolist()
    ([0.005, 0.05, 0.5], [0.0, 0.0, 0.0])
    """
    sizes = np.abs(np.nan_to_num(samples))
    nonzero = samples[sizes > 0]
    probes = nonzero[:: len(nonzero) // _PROBES + 1]
    if len(np.unique(probes)) < 3 or _has_every_digit(probes):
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


def are_levels(samples: Array) -> bool:
    """Whether an input with coarse steps was set to these very values: whole numbers, or a few that recur."""
    return bool((samples == np.round(samples)).all()) or len(np.unique(samples)) <= min(_LEVELS, len(samples) / 2)


def _has_every_digit(probes: Array) -> bool:
    """A quick look for values that were never written down, or never rounded. Counting all digits is slow."""
    few = probes[:: len(probes) // 16 + 1]
    single = np.abs(few).max() < np.finfo(np.float32).max and (few.astype(np.float32) == few).all()
    return not single and 4 * sum(float(f"{value:.15g}") != value for value in few) > 3 * len(few)
