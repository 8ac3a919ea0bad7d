"""The operating point: what to subtract from each signal, so that a caller can work in the recording's own units.

A recorded signal's offset is in the result. A reference was never recorded, so it takes the offset that makes its
error the same in deviations as in absolute values: in r[t] - y[t-1], that of y. A sensor noise has none.
"""

import math
from collections.abc import Mapping

import numpy as np

from lmigen.base.errors import InputError, suggestion
from lmigen.control.design.design import Design
from lmigen.control.design.references import steady_weights, sums
from lmigen.control.results.result import Result

from .network import Network

_SAME_OFFSET = 1e-9  # offsets that agree to this share differ only by the rounding of the sums that gave them


def operating_point(result: Result, network: Network, given: Mapping[str, float]) -> dict[str, float]:
    """The offset of each of the network's signals and controls. `given` sets those of unrecorded inputs."""
    design = result.design
    new = [name for name in network.signals if name not in design.columns]
    for name, value in given.items():
        if name not in new:
            raise InputError(
                f"{name} takes no offset of yours: it is not an unrecorded input that the measures read."
                f"{suggestion(name, new)} Those are: {', '.join(new) or 'none'}."
            )
        if not (isinstance(value, int | float | np.floating) and math.isfinite(value)):
            raise InputError(f"the offset of {name} is {value!r}. Give a finite number.")
    known = {name: float(result.offsets[name]) for name in design.columns} | {k: float(v) for k, v in given.items()}
    votes = _votes(design, known, new)
    for name, found in votes.items():
        if not all(math.isclose(value, found[0], rel_tol=_SAME_OFFSET) for value in found):
            raise InputError(
                f"the recorded signals have offsets, and the design does not show what to subtract from {name}. "
                f"Give its value at the operating point, as in --offset {name}=0."
            )
    known |= {name: found[0] for name, found in votes.items()}
    return {name: known.get(name, 0.0) for name in (*network.signals, *network.controls)}


def _votes(design: Design, known: Mapping[str, float], new: list[str]) -> dict[str, list[float]]:
    """The offset that each comparison of an input with recorded signals asks for. NaN where it leaves that open."""
    measures, performance = design.expressions()
    # Only a reference is both measured and judged. With nothing judged, the measures alone must show it.
    judged = measures if design.goal == "stabilize" else performance
    votes: dict[str, list[float]] = {}
    shared = set()
    for terms in (inner for expression in judged for inner in sums(expression.terms)):
        weights = steady_weights(terms, design.filters)
        recorded = [weight for name, weight in weights.items() if name in design.columns]
        level = sum(weight * known[name] for name, weight in weights.items() if name in known)
        opposed = [
            name
            for name, weight in weights.items()
            if name in new and name not in known and any(weight * other < 0 for other in recorded)
        ]
        if len(opposed) == 1:
            votes.setdefault(opposed[0], []).append(-level / weights[opposed[0]] + 0.0)
        elif level:
            shared.update(opposed)
    return votes | {name: [math.nan] for name in new if name in shared and name not in votes}
