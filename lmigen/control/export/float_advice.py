"""Say how to avoid the double arithmetic that remains in an export in float."""

import math
from fractions import Fraction

import numpy as np

from lmigen.base.arrays import Array
from lmigen.control.results.result import Result

from .checked import single
from .network import Network

SUGGESTED_BITS = 8  # a weight that is rounded to so many moves by at most 0.4%


def advice_against_double(result: Result, network: Network) -> str:
    """Name what float cannot hold in the measures, with the change that removes it."""
    unrecorded = _unrecorded_inputs(result)
    held = [name for name in unrecorded if name not in network.signals]
    for name in unrecorded:
        without = Network.of(result.design, result.sample_time, [*held, name])
        if not (_inexact_weights(without) or _inexact_filters(without)):
            return f"If {name} stands for a sensor's noise, --zero {name} avoids that."
    inexact, filters = _inexact_weights(network), _inexact_filters(network)
    changes = [f"write the weight {weight:.12g} as {_short_binary(weight)}" for weight in inexact]
    changes += [f"take the filter {name} out of the measures, and leave its work to the controller" for name in filters]
    return f"To avoid that, run the design again after this change: {'; '.join(changes)}."


def _unrecorded_inputs(result: Result) -> list[str]:
    """List the unrecorded inputs that the measures read, whether or not the export holds them at zero."""
    return [name for name in Network.of(result.design, result.sample_time).signals if name not in result.design.columns]


def _inexact_weights(network: Network) -> list[float]:
    sums = (*network.measures, *(each.argument for each in network.filters.values()))
    weights = {abs(weight) for terms in sums for _, weight in terms}
    return sorted(weight for weight in weights if not _fits(np.array(weight)))


def _inexact_filters(network: Network) -> list[str]:
    return sorted({term.name for term, each in network.filters.items() if not all(map(_fits, each.system))})


def _fits(numbers: Array) -> bool:
    return bool((single(numbers) == numbers).all())


def _short_binary(number: float) -> Fraction:
    """Round to a fraction whose denominator is a power of two.

    >>> str(_short_binary(0.3))
    '77/256'
    """
    mantissa, exponent = math.frexp(number)
    return round(mantissa * 2**SUGGESTED_BITS) * Fraction(2) ** (exponent - SUGGESTED_BITS)
