"""What a design's expressions compare when all signals are constant."""

import math
from collections.abc import Iterator, Mapping
from typing import NamedTuple

from .design import Design
from .filters import Filter
from .signals import Filtered, Sample, Sum

_CANCELLED = 1e-14  # of the largest coefficient: what rounding leaves of a sum that is zero, as for a pole at 1


class Reference(NamedTuple):
    """An input asks for `gain` times its own value of an output."""

    output: str
    gain: float


def references(design: Design) -> dict[str, Reference]:
    """The inputs that a performance output compares with one recorded output, as in r[t] - y[t-1].

    Of several in one sum, it is the one with the largest weight: the others are a sensor's noise.
    """
    found: dict[str, Reference] = {}
    for expression in () if design.goal == "stabilize" else design.expressions()[1]:
        for terms in sums(expression.terms):
            weights = steady_weights(terms, design.filters)
            if len(outputs := [name for name in design.outputs if weights.get(name)]) == 1:
                gain, name = max((-weights.get(name, 0) / weights[outputs[0]], name) for name in design.input_names)
                if math.isclose(gain, 1) if name in design.disturbances else gain > 0:
                    found.setdefault(name, Reference(outputs[0], gain))
    return found


def sums(terms: Sum) -> Iterator[Sum]:
    """A sum, and each that stands inside its filters."""
    yield terms
    for term, _ in terms:
        if isinstance(term, Filtered):
            yield from sums(term.argument)


def steady_weights(terms: Sum, filters: Mapping[str, Filter]) -> dict[str, float]:
    """Each signal's weight in the sum when all are constant. An integrator counts only as a sum of its own."""
    weights: dict[str, float] = {}
    for term, weight in terms:
        if isinstance(term, Sample):
            parts = {term.name: 1.0}
        else:
            gain = _steady_gain(filters[term.name])
            parts = {name: gain * part for name, part in steady_weights(term.argument, filters).items()}
        for name, part in parts.items():
            weights[name] = weights.get(name, 0.0) + weight * part
    return weights


def _steady_gain(entry: Filter) -> float:
    """Zero where it is infinite."""
    if entry.domain == "s":
        return entry.num[-1] / entry.den[-1] if entry.den[-1] else 0.0
    cancels = any(abs(math.fsum(part)) <= _CANCELLED * max(map(abs, part)) for part in (entry.num, entry.den))
    return 0.0 if cancels else math.fsum(entry.num) / math.fsum(entry.den)
