"""What stands between the signals and the controller: the delays, filters and sums of a design's measures."""

from collections.abc import Collection
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from lmigen.base.arrays import Array
from lmigen.base.errors import InputError, suggestion
from lmigen.control.design.design import Design
from lmigen.control.design.signals import Filtered, Sample, Sum, Term
from lmigen.control.synthesis.controller import Controller


class Stage(NamedTuple):
    """One use of a filter: s⁺ = A s + b v with the output c s + d v, where v is the argument."""

    argument: Sum
    A: Array
    b: Array
    c: Array
    d: float


@dataclass(frozen=True, eq=False)
class Network:
    """The measures, in an order in which they can be computed.

    Attributes
    ----------
    depths
        The longest delay of each signal that is read: outputs, then controls, disturbances and new names.
    stages
        Each distinct filtered term, after those that its argument holds. Equal terms share their states, as they do
        in the set of plants.
    """

    controls: tuple[str, ...]
    depths: dict[str, int]
    stages: dict[Filtered, Stage]
    measures: tuple[Sum, ...]

    @property
    def signals(self) -> tuple[str, ...]:
        """What the caller must supply."""
        return tuple(name for name in self.depths if name not in self.controls)

    @classmethod
    def of(cls, design: Design, sample_time: float | None, zero: Collection[str] = ()) -> "Network":
        """The new names in `zero` are held at zero, and their terms left out."""
        expressions = design.expressions()[0]
        read = {term.name for expression in expressions for term in expression.walk()}
        new = [name for name in design.input_names if name in read and name not in design.columns]
        for name in zero:
            if name not in new:
                raise InputError(
                    f"{name} cannot be held at zero: it is not an unrecorded input that the measures read."
                    f"{suggestion(name, new)} Those are: {', '.join(new) or 'none'}."
                )
        depths: dict[str, int] = {}
        stages: dict[Filtered, Stage] = {}

        def kept(term: Term) -> bool:
            if isinstance(term, Sample):
                if term.name not in zero:
                    depths[term.name] = max(term.delay, depths.get(term.name, 0))
                return term.name not in zero
            if term not in stages and (argument := pruned(term.argument)):
                stages[term] = Stage(argument, *design.filters[term.name].realization(sample_time))
            return term in stages

        def pruned(terms: Sum) -> Sum:
            return tuple((term, weight) for term, weight in terms if kept(term))

        measures = tuple(pruned(expression.terms) for expression in expressions)
        ordered = {name: depths[name] for name in (*design.columns, *new) if name in depths}
        return cls(tuple(design.controls), ordered, stages, measures)

    def around(self, k: Controller) -> Controller:
        """The network and the controller as one system, from the present `signals` to the controls.

        Its state is the controller's, then the past samples, then the filters'.
        """
        past = [Sample(name, delay) for name, depth in self.depths.items() for delay in range(1, depth + 1)]
        order = k.order + len(past) + sum(len(stage.A) for stage in self.stages.values())
        width = order + len(self.signals)
        own, delayed, filtering, present = np.split(np.eye(width), [k.order, k.order + len(past), order])
        rows: dict[Term, Array] = dict(zip(past, delayed, strict=True))
        rows.update(zip((Sample(name, 0) for name in self.signals), present, strict=True))

        def total(terms: Sum) -> Array:
            return sum((weight * rows[term] for term, weight in terms), np.zeros(width))

        filters = []
        for term, (argument, A, b, c, d) in self.stages.items():
            state, filtering = np.split(filtering, [len(A)])
            rows[term] = c @ state + d * total(argument)
            filters.append(A @ state + np.outer(b, total(argument)))
        y = np.array([total(terms) for terms in self.measures])
        u = k.C @ own + k.D @ y
        rows.update(zip((Sample(name, 0) for name in self.controls), u, strict=True))
        shifts = [rows[Sample(entry.name, entry.delay - 1)] for entry in past]
        following = np.vstack([k.A @ own + k.B @ y, *shifts, *filters])
        return Controller(following[:, :order], following[:, order:], u[:, :order], u[:, order:])


def written(terms: Sum) -> str:
    """A sum as a design writes it.

    >>> from lmigen.control.design.signals import parse
    >>> written(parse("measures", "-(y[t-1] - f(r[t])/2)").terms)
    '-y[t-1] + 0.5*f(r[t])'
    """
    parts = []
    for term, weight in terms:
        text = str(term) if isinstance(term, Sample) else f"{term.name}({written(term.argument)})"
        parts.append(("- " if weight < 0 else "+ ") + (text if abs(weight) == 1 else f"{abs(weight):.12g}*{text}"))
    return signed_sum(parts, "0")


def signed_sum(parts: list[str], empty: str) -> str:
    """Join parts that each begin with "+ " or "- "."""
    if not parts:
        return empty
    return " ".join([("-" if parts[0][0] == "-" else "") + parts[0][2:], *parts[1:]])
