"""The report's lists of facts about a design, its controller and its computation, as plain text."""

from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np

from lmigen.control.lti.state_space import spectral_radius
from lmigen.control.results import claims
from lmigen.control.results.claims import headline, noise_settings
from lmigen.control.results.formatting import rounded, setting
from lmigen.control.results.gains import gain_forms
from lmigen.control.results.result import Result
from lmigen.control.results.summary import Facts, structure_cost
from lmigen.control.workflows.tune.overview import is_tracking, loop_facts, plant_facts

_GOALS = {
    "hinf": "the least H∞ bound",
    "h2": "the least H2 bound",
    "dissipative": "a supply rate",
    "stabilize": "stability alone",
}


class Matrix(NamedTuple):
    """A matrix of the controller, with a name for each row and column."""

    name: str
    columns: Sequence[str]
    rows: list[tuple[str, list[str]]]


def overview(result: Result) -> Facts:
    """List the plant, and for a tracking loop the gains and figures that the terminal shows."""
    found = plant_facts(result) | (loop_facts(result) if is_tracking(result) else {})
    found.pop("controller", None)
    if result.gains:
        found["gains"] = [f"{loop}: {'; '.join(_brief(forms))}" for loop, forms in gain_forms(result)]
    headings = {"set point": "Set-point step", "load": "Load step", "best fit": "The best fit"}
    return {headings.get(key, key.capitalize()): lines for key, lines in found.items()}


def _brief(forms: dict[str, str]) -> list[str]:
    return [forms[key] for key in ("standard form", "set point") if key in forms]


def design_facts(result: Result) -> Facts:
    """List the design's settings."""
    design, channel = result.design, result.design.goal != "stabilize"
    supply = design.supply.to_dict() if design.supply else {}
    return _filled(
        {
            "Goal": ["the best tuning within a limit on the H∞ bound" if design.tuning else _GOALS[design.goal]],
            "Performance inputs w": _joined(result.inputs),
            "Performance outputs z": list(design.performance) if channel else [],
            "Supply rate": [f"{name} = {setting(value)}" for name, value in supply.items()],
            "Tuning": _tuning(design.tuning.to_dict() if design.tuning else {}),
            "Filters": [
                f"{name}: " + ", ".join(f"{key} = {setting(value)}" for key, value in entry.to_dict().items())
                for name, entry in design.filters.items()
            ],
            "Recorded outputs": _joined(design.outputs),
            "Recorded controls": _joined(design.controls),
            "Recorded disturbances": _joined(design.disturbances),
            "Rows": [f"{design.rows[0]:,} to {design.rows[1]:,}"] if design.rows else [],
            "Decimated by": [str(design.decimate)] if design.decimate else [],
            "Model": [f"{name}: {model}" for name, model in (design.model or {}).items()],
            "Lag": [] if design.model else [str(design.lag)],
            "Noise bound": noise_settings(design),
        }
    )


def computation_facts(result: Result) -> Facts:
    """List the sizes, the solver's work and the estimates of optimality."""
    gap = None if result.design.tuning else result.gap
    return _filled(
        {
            "Set of plants": [f"order {result.plants.order}, from {result.samples:,} samples"],
            "Solver": [result.solver] if result.solver else [],
            "Solves, iterations": [] if result.given else [f"{result.solves}, {result.iterations}"],
            "Multiplier α": [f"{result.alpha:.4g}"] if result.alpha and result.design.goal != "stabilize" else [],
            "Multiplier": _joined([claims.multiplier_fact(result)]),
            "Worst plant": _joined([claims.worst_plant_fact(result)]),
            "Lower bound": _joined([claims.lower_bound_fact(result)]),
            "Gap": [] if gap is None else [f"the method's best bound is about {100 * gap:.2g}% lower (an estimate)"],
        }
    )


def controller_facts(result: Result) -> Facts:
    """List what is needed to run the controller."""
    k = result.controller
    if k is None:
        return {}
    radius = spectral_radius(k.A)
    alone = "stable" if radius < 1 else "not stable, so it can run away if the loop opens or a control saturates"
    if result.gains or (result.design.tuning and not result.given):
        alone = "it integrates, so it winds up if the loop opens or a control saturates with no anti-windup"
    return _filled(
        {
            "Reads y": list(result.design.measures),
            "Sets u": _joined(result.design.controls),
            "Order": [_order(result, k.order)],
            "Set-point weight b": [setting(result.design.setpoint_weight)] if result.design.setpoint_weight else [],
            "Limits": [
                f"{name} from {low:g} to {high:g}" for name, (low, high) in (result.design.limits or {}).items()
            ],
            "Runs every": [f"{result.sample_time:.6g} s" if result.sample_time else "sample of the recording"],
            "By itself": [f"{alone} (largest pole modulus {radius:.6g})"],
            "Signals are deviations from": [f"{name} = {mean:.6g}" for name, mean in result.offsets.items() if mean],
        }
    )


def gains(result: Result) -> dict[str, Facts]:
    """List the gains of each loop of a PI or PID controller, in each form."""
    return {
        loop: {form.capitalize(): text.split(", ") for form, text in forms.items()}
        for loop, forms in gain_forms(result)
    }


def comparison(yours: Result, ours: Result | None) -> Facts:
    """List the verdict on a user's controller and lmigen's own, each with any gains."""
    if ours is None:
        return {}
    facts = {
        owner: [headline(result), *(f"{loop}: {forms['standard form']}" for loop, forms in gain_forms(result))]
        for owner, result in (("Yours", yours), ("lmigen's", ours))
    }
    if not np.array_equal(yours.plants.G, ours.plants.G):
        facts["Caution"] = ["The two sets of plants differ in width, so they do not compare exactly."]
    return facts


def structure_cost_sentence(result: Result) -> str:
    """Say what a PI or PID structure costs in the bound."""
    if not (result.gains and result.full_bound and result.bound) or result.design.tuning:
        return ""
    bounds = f"{rounded(result.bound)}, against {rounded(result.full_bound)} at full order{_stored(result)}"
    return f"The bound is {bounds}, so the structure costs {structure_cost(result)}."


def matrices(result: Result) -> list[Matrix]:
    """Format the controller's matrices for reading."""
    k = result.controller
    if k is None:
        return []
    x, u = [f"x{place + 1}" for place in range(k.order)], list(result.design.controls)
    y = result.design.measures
    return [
        Matrix(name, columns, [(row, [f"{v:.6g}" for v in line]) for row, line in zip(rows, values, strict=True)])
        for name, values, rows, columns in (("A", k.A, x, x), ("B", k.B, x, y), ("C", k.C, u, x), ("D", k.D, u, y))
        if values.size
    ]


def _order(result: Result, order: int) -> str:
    """Give a controller's order, and what its reduction cost."""
    if result.gains or result.given or result.design.tuning:
        return str(order)
    text = f"{order}, reduced from {result.plants.order}" if order < result.plants.order else str(order)
    if result.full_bound and (result.loss or 0) > 0:
        text += f", where the bound was {rounded(result.full_bound)}{_stored(result)}"
    return text


def _tuning(table: dict[str, Any]) -> list[str]:
    lines = []
    for key, value in table.items():
        if isinstance(value, dict):
            lines += [f"{key} of {name} = {setting(limit)}" for name, limit in value.items()]
        else:
            lines.append(f"{key} = {setting(value)}")
    return lines


def _stored(result: Result) -> str:
    return "" if result.identification else " (as stored, and not checked again)"


def _joined(names: Iterable[str]) -> list[str]:
    text = ", ".join(names)
    return [text] if text else []


def _filled(facts: Facts) -> Facts:
    return {heading: lines for heading, lines in facts.items() if lines}
