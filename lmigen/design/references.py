"""What a design's expressions compare when all signals are constant."""

import math
from collections.abc import Iterator, Mapping

from .design import Design
from .filters import Filter
from .signals import Filtered, Sample, Sum

_CANCELLED = 1e-14  # of the largest coefficient: what rounding leaves of a sum that is zero, as for a pole at 1
_SAME_WEIGHT = 0.05  # a model to follow may miss a steady gain of 1 by this share, as its coefficients are rounded


def references(design: Design) -> dict[str, str]:
    """Each input that a performance output subtracts a recorded output from, as in r[t] - y[t-1], with that output."""
    found: dict[str, str] = {}
    for expression in () if design.goal == "stabilize" else design.expressions()[1]:
        for terms in sums(expression.terms):
            weights = steady_weights(terms, design.filters)
            if len(outputs := [name for name in design.outputs if weights.get(name)]) == 1:
                for name in design.input_names:
                    if math.isclose(-weights.get(name, 0), weights[outputs[0]], rel_tol=_SAME_WEIGHT):
                        found.setdefault(name, outputs[0])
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
