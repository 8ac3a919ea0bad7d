"""Limits on a design, far above what can be solved, so that a runaway one is refused before any work."""

from collections import Counter

from lmigen.base.errors import InputError

from .design import Design
from .filters import MAX_STATES
from .signals import Filtered


def require_solvable(design: Design) -> None:
    """Raise InputError if the past samples and the filters in use make too many states."""
    signals = len(design.columns)
    states = Counter({f"lag = {design.lag} with {signals} signals": design.lag * signals})
    measures, performance = design.expressions()
    for term in dict.fromkeys(term for expression in (*measures, *performance) for term in expression.walk()):
        if isinstance(term, Filtered):
            states[f"the filter {term.name}"] += len(design.filters[term.name].den) - 1
    if states.total() > MAX_STATES:
        cause, share = states.most_common(1)[0]
        raise InputError(
            f"the design has {states.total():,} states, but the limit is {MAX_STATES:,}. Of these, {cause} gives "
            f"{share:,}. Shorten it, and sample more slowly if the plant needs so long a memory."
        )
