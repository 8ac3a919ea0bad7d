"""The analysis plant: a result's plants without their weights, from set points and loads to outputs and controls."""

from dataclasses import dataclass, replace

import numpy as np

from lmigen.base.arrays import Array
from lmigen.control.design.goal import Multiplier
from lmigen.control.design.references import references
from lmigen.control.design.signals import Filtered, Sample
from lmigen.control.identification.plants import PlantSet
from lmigen.control.results.result import Result


@dataclass(frozen=True, eq=False)
class AnalysisPlant:
    """A set of plants whose w is `inputs` and then a load at each control, and whose z is `outputs` and `controls`.

    The outputs are those of the sample before. The controls are as the controller sets them, without the load.
    `follows` gives the output that is to follow an input, which is then in that output's unit. Unless `has_loads`, a
    measure mistakes the loads for controls, and they must not be used. `multiplier` is the kind that may
    certify its margins.
    """

    plants: PlantSet
    inputs: tuple[str, ...]
    outputs: tuple[str, ...]
    controls: tuple[str, ...]
    follows: dict[str, str]
    set_points: frozenset[str]
    has_loads: bool
    multiplier: Multiplier = "constant"

    @classmethod
    def of(cls, result: Result) -> "AnalysisPlant":
        """Build the analysis plant of a result."""
        p, design, rows = result.plants, result.design, _output_rows(result)
        asked = references(design)
        follows = {name: entry.output for name, entry in asked.items()}
        inputs = [name for name in result.inputs if name in follows or name in design.disturbances]
        w, m, seen = [result.inputs.index(name) for name in inputs], p.B.shape[1], len(rows)
        gains = np.array([asked[name].gain if name in asked else 1.0 for name in inputs])
        plants = replace(
            p,
            B1=np.hstack([p.B1[:, w] / gains, p.B]),
            Ww=np.hstack([p.Ww[:, w] / gains, p.Wu]),
            F=np.hstack([p.F[:, w] / gains, np.zeros((len(p.C), m))]),
            C1=np.vstack([*rows.values(), np.zeros((m, p.order))]),
            D1=np.zeros((seen + m, len(w) + m)),
            E=np.eye(seen + m, m, -seen),
        )
        # The state holds the past controls with their loads, but a controller remembers what it set.
        has_loads, controls = True, tuple(design.controls)
        for place, expression in enumerate(design.expressions()[0]):
            for term, weight in expression.terms:
                if isinstance(term, Filtered):
                    has_loads &= not any(inner.name in controls for inner in _walk(term))
                elif term.name in controls:
                    plants = _less_load(plants, place, len(w) + controls.index(term.name), term.delay, weight)
        set_points = frozenset(follows).difference(design.disturbances)
        return cls(
            pruned(plants), tuple(inputs), tuple(rows), controls, follows, set_points, has_loads, design.multiplier
        )

    def follower(self, column: int) -> int | None:
        """Return the index of the output that is to follow an entry of w, if there is one and it is known."""
        name = self.follows.get(self.inputs[column]) if column < len(self.inputs) else None
        return self.outputs.index(name) if name in self.outputs else None

    def is_set_point(self, column: int) -> bool:
        """Tell whether an entry of w is to be followed, and is no recorded disturbance."""
        return column < len(self.inputs) and self.inputs[column] in self.set_points

    def step_name(self, column: int) -> str:
        """Describe a step in an entry of w."""
        if column >= len(self.inputs):
            return f"step added to {self.controls[column - len(self.inputs)]}"
        name = self.inputs[column]
        return f"step in the set point of {self.follows[name]}" if name in self.set_points else f"step in {name}"

    def at_controls(self, loops: list[int]) -> PlantSet:
        """Select the plants from the loads on these controls to the same controls. In a loop that map is S - I."""
        p = self.plants
        w, z = [len(self.inputs) + loop for loop in loops], [len(self.outputs) + loop for loop in loops]
        return replace(p, B1=p.B1[:, w], Ww=p.Ww[:, w], F=p.F[:, w], C1=p.C1[z], D1=p.D1[z][:, w], E=p.E[z])


def _output_rows(result: Result) -> dict[str, Array]:
    """Find, for each recorded output, the row that reads its last sample from the state.

    A saved result lacks the fit. It shows those outputs that some expression holds with no other part of the state.
    """
    p, design, rows = result.plants, result.design, {}
    if found := result.identification:
        for name in design.outputs:
            row = found.fit.from_state[found.fit.regressors.index(Sample(name, 1))]
            rows[name] = np.pad(row, (0, p.order - len(row)))
        return rows
    measures, performance = design.expressions()
    for expression, row in zip((*measures, *performance), (*p.C, *p.C1), strict=False):
        past = [(term, weight) for term, weight in expression.terms if isinstance(term, Filtered) or term.delay]
        if len(past) == 1 and past[0][1] and past[0][0] == Sample(past[0][0].name, 1):
            rows[past[0][0].name] = row / past[0][1]
    return {name: rows[name] for name in design.outputs if name in rows}


def pruned(p: PlantSet) -> PlantSet:
    """Remove the states that have no path to z, to the measures or to Δ."""
    kept = np.vstack([p.C1, p.C, p.Wx]).any(axis=0)
    while (p.A[kept].any(axis=0) & ~kept).any():
        kept |= p.A[kept].any(axis=0)
    rows = {name: getattr(p, name)[kept] for name in ("B1", "B", "G")}
    return replace(p, A=p.A[kept][:, kept], C1=p.C1[:, kept], C=p.C[:, kept], Wx=p.Wx[:, kept], **rows)


def unmeasured(p: PlantSet) -> PlantSet:
    """Return the open loop. A filter in the measures, such as an integrator, is no part of it."""
    return pruned(replace(p, C=np.zeros_like(p.C)))


def padded(p: PlantSet, count: int) -> PlantSet:
    """Append states that are connected to nothing yet."""
    rows = {name: np.pad(getattr(p, name), ((0, count), (0, 0))) for name in ("B1", "B", "G")}
    columns = {name: np.pad(getattr(p, name), ((0, 0), (0, count))) for name in ("C1", "C", "Wx")}
    return replace(p, A=np.pad(p.A, (0, count)), **rows, **columns)


def _less_load(plants: PlantSet, measure: int, load: int, delay: int, weight: float) -> PlantSet:
    """Subtract a delayed load from a measure, so that the measure holds the control as it was set."""
    p, first = padded(plants, delay), plants.order
    p.A[first:, first:], p.B1[first, load], p.C[measure, -1] = np.eye(delay, k=-1), 1, -weight
    return p


def _walk(term: Filtered) -> list[Sample]:
    """List the samples that a filter reads, through any inner filters."""
    return [leaf for inner, _ in term.argument for leaf in (_walk(inner) if isinstance(inner, Filtered) else [inner])]
