"""The signal-flow network from the present signals to the controller's inputs: a design's delays, filters and sums."""

from collections.abc import Collection
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from lmigen.base.arrays import Array
from lmigen.base.errors import InputError, suggestion
from lmigen.control.design.design import Design, errors_of
from lmigen.control.design.signals import Filtered, Sample, Sum, Term
from lmigen.control.lti.state_space import StateSpace
from lmigen.control.results.gains import setpoint_weights
from lmigen.control.synthesis.controller import Controller


class AppliedFilter(NamedTuple):
    """One use of a filter: its input, and its realisation with one input and one output."""

    argument: Sum
    system: StateSpace


@dataclass(frozen=True, eq=False)
class Network:
    """The measures, in an order in which they can be computed. With set-point weights, the set points follow them.

    Attributes
    ----------
    depths
        The longest delay of each signal that is read: outputs, then controls, disturbances and unrecorded inputs.
    filters
        Each distinct filtered term, after those that its argument holds. Equal terms share their states, as they do
        in the set of plants.
    """

    controls: tuple[str, ...]
    depths: dict[str, int]
    filters: dict[Filtered, AppliedFilter]
    measures: tuple[Sum, ...]

    @property
    def signals(self) -> tuple[str, ...]:
        """The signals that the caller must supply."""
        return tuple(name for name in self.depths if name not in self.controls)

    @classmethod
    def of(cls, design: Design, sample_time: float | None, zero: Collection[str] = ()) -> "Network":
        """Build a design's network. The unrecorded inputs in `zero` are held at zero, and their terms left out."""
        expressions = design.expressions()[0]
        read = {term.name for expression in expressions for term in expression.walk()}
        unrecorded = [name for name in design.input_names if name in read and name not in design.columns]
        for name in zero:
            if name not in unrecorded:
                raise InputError(
                    f"{name} cannot be held at zero: it is not an unrecorded input that the measures read."
                    f"{suggestion(name, unrecorded)} Those are: {', '.join(unrecorded) or 'none'}."
                )
        depths: dict[str, int] = {}
        filters: dict[Filtered, AppliedFilter] = {}

        def register(term: Term) -> bool:
            """Record the delay or the filter that a term needs. Return False if the term is zero."""
            if isinstance(term, Sample):
                if term.name not in zero:
                    depths[term.name] = max(term.delay, depths.get(term.name, 0))
                return term.name not in zero
            argument = pruned(term.argument)
            if argument and term not in filters:
                filters[term] = AppliedFilter(argument, design.filters[term.name].state_space(sample_time))
            return term in filters

        def pruned(terms: Sum) -> Sum:
            return tuple((term, weight) for term, weight in terms if register(term))

        sums = [expression.terms for expression in expressions]
        if setpoint_weights(design):
            sums += [((Sample(error.setpoint, 0), error.unit),) for error in errors_of(design)]
        measures = tuple(map(pruned, sums))
        ordered = {name: depths[name] for name in (*design.columns, *unrecorded) if name in depths}
        return cls(tuple(design.controls), ordered, filters, measures)

    def interconnect(self, controller: StateSpace) -> StateSpace:
        """Interconnect the network and the controller, as one system from the present `signals` to the controls.

        Its state is the controller's, then the past samples, then the filters'.
        """
        past = [Sample(name, delay) for name, depth in self.depths.items() for delay in range(1, depth + 1)]
        order = controller.order + len(past) + sum(each.system.order for each in self.filters.values())
        width = order + len(self.signals)
        # Each quantity is a row of coefficients on (state, present signals).
        splits = [controller.order, controller.order + len(past), order]
        x, delayed, filter_states, present = np.split(np.eye(width), splits)
        rows: dict[Term, Array] = dict(zip(past, delayed, strict=True))
        rows.update(zip((Sample(name, 0) for name in self.signals), present, strict=True))

        def total(terms: Sum) -> Array:
            return sum((weight * rows[term] for term, weight in terms), np.zeros(width))

        next_filter_states = []
        for term, (argument, (A, B, C, D)) in self.filters.items():
            state, filter_states = np.split(filter_states, [len(A)])
            v = total(argument)[None]
            rows[term] = (C @ state + D @ v)[0]
            next_filter_states.append(A @ state + B @ v)
        y = np.array([total(terms) for terms in self.measures])
        u = controller.C @ x + controller.D @ y
        rows.update(zip((Sample(name, 0) for name in self.controls), u, strict=True))
        next_past = [rows[Sample(entry.name, entry.delay - 1)] for entry in past]
        next_state = np.vstack([controller.A @ x + controller.B @ y, *next_past, *next_filter_states])
        return StateSpace.partition(next_state, u)


def network_controller(design: Design, feedback: Controller) -> Controller:
    """Return the controller that reads a design's network: the certified feedback, and any set-point path beside it."""
    weights = setpoint_weights(design)
    return weights.applied_to(feedback) if weights else feedback


def format_sum(terms: Sum) -> str:
    """Format a sum as a design writes it.

    >>> from lmigen.control.design.signals import parse
    >>> format_sum(parse("measures", "-(y[t-1] - f(r[t])/2)").terms)
    '-y[t-1] + 0.5*f(r[t])'
    """
    parts = []
    for term, weight in terms:
        text = str(term) if isinstance(term, Sample) else f"{term.name}({format_sum(term.argument)})"
        parts.append(("- " if weight < 0 else "+ ") + (text if abs(weight) == 1 else f"{abs(weight):.12g}*{text}"))
    return signed_sum(parts, "0")


def signed_sum(parts: list[str], empty: str) -> str:
    """Join parts that each begin with "+ " or "- "."""
    if not parts:
        return empty
    return " ".join([("-" if parts[0][0] == "-" else "") + parts[0][2:], *parts[1:]])
