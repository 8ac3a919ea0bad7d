"""Detection of a design's reference inputs, from the DC gains of its performance outputs."""

import math
from collections.abc import Iterator, Mapping
from typing import NamedTuple

from .design import Design
from .filters import Filter
from .signals import Filtered, Sample, Sum

_CANCELLATION_RTOL = 1e-14  # of the largest coefficient: what rounding leaves of a sum that is zero, as for a pole at 1


class Reference(NamedTuple):
    """A reference input: `output` should settle at `gain` times its value."""

    output: str
    gain: float


def references(design: Design) -> dict[str, Reference]:
    """Find the inputs that a performance output compares with one recorded output, as in r[t] - y[t-1].

    Of several in one sum, it is the one with the largest weight: the others are a sensor's noise.
    """
    found: dict[str, Reference] = {}
    for expression in () if design.goal == "stabilize" else design.expressions()[1]:
        for terms in sums(expression.terms):
            weights = steady_weights(terms, design.filters)
            outputs = [name for name in design.outputs if weights.get(name)]
            if len(outputs) != 1:
                continue
            gain, name = max((-weights.get(name, 0) / weights[outputs[0]], name) for name in design.input_names)
            is_reference = math.isclose(gain, 1) if name in design.disturbances else gain > 0
            if is_reference:
                found.setdefault(name, Reference(outputs[0], gain))
    return found


def sums(terms: Sum) -> Iterator[Sum]:
    """Yield a sum, and each that stands inside its filters."""
    yield terms
    for term, _ in terms:
        if isinstance(term, Filtered):
            yield from sums(term.argument)


def steady_weights(terms: Sum, filters: Mapping[str, Filter]) -> dict[str, float]:
    """Return the DC gain from each signal to the sum. An integrator counts only as a sum of its own."""
    weights: dict[str, float] = {}
    for term, weight in terms:
        if isinstance(term, Sample):
            parts = {term.name: 1.0}
        else:
            gain = _dc_gain(filters[term.name])
            parts = {name: gain * part for name, part in steady_weights(term.argument, filters).items()}
        for name, part in parts.items():
            weights[name] = weights.get(name, 0.0) + weight * part
    return weights


def _dc_gain(entry: Filter) -> float:
    """Return a filter's DC gain, or 0 where that is infinite."""
    if entry.domain == "s":
        return entry.num[-1] / entry.den[-1] if entry.den[-1] else 0.0
    cancels = any(abs(math.fsum(part)) <= _CANCELLATION_RTOL * max(map(abs, part)) for part in (entry.num, entry.den))
    return 0.0 if cancels else math.fsum(entry.num) / math.fsum(entry.den)
