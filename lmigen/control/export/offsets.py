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

OFFSET_RTOL = 1e-9  # offsets that agree this closely differ only by the rounding of the sums that gave them


def operating_point(result: Result, network: Network, given: Mapping[str, float]) -> dict[str, float]:
    """Find the offset of each of the network's signals and controls. `given` sets those of unrecorded inputs."""
    design = result.design
    unrecorded = [name for name in network.signals if name not in design.columns]
    _require_valid(given, unrecorded)
    known = {name: float(result.offsets[name]) for name in design.columns} | {k: float(v) for k, v in given.items()}
    implied = _implied_offsets(design, known, unrecorded)
    for name, found in implied.items():
        if not all(math.isclose(value, found[0], rel_tol=OFFSET_RTOL) for value in found):
            raise InputError(
                f"the recorded signals have offsets, and the design does not show what to subtract from {name}. "
                f"Give its value at the operating point, as in --offset {name}=0."
            )
    known |= {name: found[0] for name, found in implied.items()}
    return {name: known.get(name, 0.0) for name in (*network.signals, *network.controls)}


def _require_valid(given: Mapping[str, float], unrecorded: list[str]) -> None:
    for name, value in given.items():
        if name not in unrecorded:
            raise InputError(
                f"{name} takes no offset of yours: it is not an unrecorded input that the measures read."
                f"{suggestion(name, unrecorded)} Those are: {', '.join(unrecorded) or 'none'}."
            )
        if not (isinstance(value, int | float | np.floating) and math.isfinite(value)):
            raise InputError(f"the offset of {name} is {value!r}. Give a finite number.")


def _implied_offsets(design: Design, known: Mapping[str, float], unrecorded: list[str]) -> dict[str, list[float]]:
    """List, for each reference, the offsets that make its tracking errors vanish at the operating point.

    The offset is NaN for a reference that only occurs together with another, since the split is then ambiguous.
    """
    measures, performance = design.expressions()
    # A reference occurs in the performance outputs, and a sensor noise does not. Without any, the measures must do.
    errors = measures if design.goal == "stabilize" else performance
    unknown = [name for name in unrecorded if name not in known]
    implied: dict[str, list[float]] = {}
    ambiguous = set()
    for terms in (inner for expression in errors for inner in sums(expression.terms)):
        weights = steady_weights(terms, design.filters)
        known_part = sum(weight * known[name] for name, weight in weights.items() if name in known)
        references = _references(weights, design, unknown)
        if len(references) == 1:
            offset = -known_part / weights[references[0]] + 0.0  # adding zero turns -0.0 into 0.0
            implied.setdefault(references[0], []).append(offset)
        elif known_part:
            ambiguous.update(references)
    return implied | {name: [math.nan] for name in unknown if name in ambiguous and name not in implied}


def _references(weights: Mapping[str, float], design: Design, candidates: list[str]) -> list[str]:
    """Return the candidates whose static gain in a sum has the opposite sign to that of a recorded signal."""
    recorded = [weight for name, weight in weights.items() if name in design.columns]
    return [name for name in candidates if any(weights.get(name, 0.0) * other < 0 for other in recorded)]
