"""The report's sentences and tables, as plain text."""

from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from lmigen.control.design.design import Design
from lmigen.control.identification.models import percent
from lmigen.control.lti.state_space import spectral_radius
from lmigen.control.results.gains import gain_forms
from lmigen.control.results.result import Result
from lmigen.control.results.summary import NORMS, rounded, structure_cost

# Each heading's lines. A heading with no lines is left out.
Facts = dict[str, list[str]]

_GOALS = {
    "hinf": "the least H∞ bound",
    "h2": "the least H2 bound",
    "dissipative": "a supply rate",
    "stabilize": "stability alone",
}


class Matrix(NamedTuple):
    name: str
    columns: Sequence[str]
    rows: list[tuple[str, list[str]]]


def headline(result: Result) -> str:
    return _claim(result) + (", on assumptions that failed their tests" if result.doubts else "")


def _claim(result: Result) -> str:
    if result.status == "infeasible":
        return "No controller can be certified for this design"
    if result.status == "refuted":
        return "A plant in the set breaks this controller"
    if result.status == "undecided" and result.given:
        return "This controller was not certified, and no plant was found that breaks it"
    if result.status == "undecided":
        return "No controller was found, and none was ruled out"
    kind = f"A {result.design.structure.upper()} controller" if result.design.structure else "A controller"
    kind += " of your own" * result.given
    if result.bound is not None:
        return f"{kind} with an {NORMS[result.design.goal]} norm below {rounded(result.bound)}"
    return f"{kind} that " + ("meets the supply rate" if result.design.supply else "stabilises the plant")


def guarantee(result: Result) -> list[str]:
    """What holds for every plant of the set."""
    if result.controller is None:
        return []
    claims, goal = ["The closed loop is stable."], result.design.goal
    if goal == "hinf" and result.bound is not None:
        claims.append(
            f"From rest, the rms of the performance outputs is less than {rounded(result.bound)} times the rms of the "
            "performance inputs, whatever those inputs are."
        )
    elif goal == "h2" and result.bound is not None:
        claims.append(
            "If the performance inputs are independent white noises of variance 1, the performance outputs together "
            f"have an rms below {rounded(result.bound)}."
        )
    elif goal == "dissipative":
        claims.append(
            "From rest, the supply [w; z]ᵀ [Q S; Sᵀ R] [w; z] sums to less than zero over time, for any performance "
            "inputs w but zero and their performance outputs z."
        )
    return claims


def assumptions(result: Result) -> list[str]:
    """What puts the real plant into the set."""
    design, noise = result.design, result.design.noise
    lines = [
        f"The real plant is linear and does not change, and its outputs depend on at most {design.lag} past "
        f"sample{'s' * (design.lag != 1)} of each signal."
    ]
    if design.model:
        lines = ["The real plant is linear and does not change, and has the orders and dead times of the model."]
        lines.append(
            "The noise in the recording had the model's form, and the recording is long. The set then holds the real "
            f"plant in about {percent(noise.confidence or 0)} of experiments, so the guarantee is statistical."
        )
    elif result.plants.exact:
        lines.append("The recording has no noise.")
    elif noise.confidence is not None:
        lines.append(
            "The noise in the recording was white and Gaussian. The set then holds the real plant in about "
            f"{percent(noise.confidence)} of experiments, so the guarantee is statistical."
        )
    else:
        lines.append(f"The noise in the recording kept within its bound, {_noise(design)[0]}.")
        if result.confidence is not None:
            lines[-1] += (
                " Were the noise white and Gaussian, a set of this size would hold the real plant with a probability "
                f"of {percent(result.confidence)}."
            )
    if any(result.offsets.values()):
        lines.append("The plant can rest at the operating point. If it rests elsewhere, the gap is a constant load.")
    return lines


def design_facts(result: Result) -> Facts:
    design, channel = result.design, result.design.goal != "stabilize"
    supply = design.supply.to_dict() if design.supply else {}
    return _filled(
        {
            "Goal": [_GOALS[design.goal]],
            "Performance inputs w": _joined(result.inputs),
            "Performance outputs z": list(design.performance) if channel else [],
            "Supply rate": [f"{name} = {_numbers(value)}" for name, value in supply.items()],
            "Filters": [
                f"{name}: " + ", ".join(f"{key} = {_numbers(value)}" for key, value in entry.to_dict().items())
                for name, entry in design.filters.items()
            ],
            "Recorded outputs": _joined(design.outputs),
            "Recorded controls": _joined(design.controls),
            "Recorded disturbances": _joined(design.disturbances),
            "Rows": [f"{design.rows[0]:,} to {design.rows[1]:,}"] if design.rows else [],
            "Decimated by": [str(design.decimate)] if design.decimate else [],
            "Model": [f"{name}: {model}" for name, model in (design.model or {}).items()],
            "Lag": [] if design.model else [str(design.lag)],
            "Noise bound": _noise(design),
        }
    )


def computation_facts(result: Result) -> Facts:
    lower, gap = result.lower_bound, result.gap
    return _filled(
        {
            "Set of plants": [f"order {result.plants.order}, from {result.samples:,} samples"],
            "Solver": [result.solver] if result.solver else [],
            "Solves, iterations": [] if result.given else [f"{result.solves}, {result.iterations}"],
            "Multiplier α": [f"{result.alpha:.4g}"] if result.alpha and result.design.goal != "stabilize" else [],
            "Lower bound": [] if lower is None else [f"{rounded(lower, up=False)}, proved for every α"],
            "Gap": [] if gap is None else [f"the method's best bound is about {100 * gap:.2g}% lower (an estimate)"],
        }
    )


def controller_facts(result: Result) -> Facts:
    if (k := result.controller) is None:
        return {}
    radius = spectral_radius(k.A)
    order = str(k.order) + (f", reduced from {result.plants.order}" if k.order < result.plants.order else "")
    if result.gains or result.given:
        order = str(k.order)
    elif result.full_bound and (result.loss or 0) > 0:
        order += f", where the bound was {rounded(result.full_bound)}{_stored(result)}"
    alone = "stable" if radius < 1 else "not stable, so it can run away if the loop opens or a control saturates"
    if result.gains:
        alone = "it integrates, so it winds up if the loop opens or a control saturates with no anti-windup"
    return _filled(
        {
            "Reads y": list(result.design.measures),
            "Sets u": _joined(result.design.controls),
            "Order": [order],
            "Limits": [
                f"{name} from {low:g} to {high:g}" for name, (low, high) in (result.design.limits or {}).items()
            ],
            "Runs every": [f"{result.sample_time:.6g} s" if result.sample_time else "sample of the recording"],
            "By itself": [f"{alone} (largest pole modulus {radius:.6g})"],
            "Signals are deviations from": [f"{name} = {mean:.6g}" for name, mean in result.offsets.items() if mean],
        }
    )


def gains(result: Result) -> dict[str, Facts]:
    """For each loop of a PI or PID controller, its gains in both forms."""
    return {
        loop: {f"{form.capitalize()} form": text.split(", ") for form, text in forms.items()}
        for loop, forms in gain_forms(result)
    }


def sides(yours: Result, ours: Result | None) -> Facts:
    """The verdict on a user's controller, and lmigen's own, each with any gains."""
    if ours is None:
        return {}
    facts = {
        owner: [headline(result), *(f"{loop}: {forms['standard']}" for loop, forms in gain_forms(result))]
        for owner, result in (("Yours", yours), ("lmigen's", ours))
    }
    same = np.array_equal(yours.plants.G, ours.plants.G)
    return (
        facts
        if same
        else facts | {"Caution": ["The two sets of plants differ in width, so they do not compare exactly."]}
    )


def price(result: Result) -> str:
    """What a PI or PID structure costs."""
    if not (result.gains and result.full_bound and result.bound):
        return ""
    bounds = f"{rounded(result.bound)}, against {rounded(result.full_bound)} at full order{_stored(result)}"
    return f"The bound is {bounds}, so the structure costs {structure_cost(result)}."


def matrices(result: Result) -> list[Matrix]:
    if (k := result.controller) is None:
        return []
    x, u = [f"x{place + 1}" for place in range(k.order)], list(result.design.controls)
    y = result.design.measures
    return [
        Matrix(name, columns, [(row, [f"{v:.6g}" for v in line]) for row, line in zip(rows, values, strict=True)])
        for name, values, rows, columns in (("A", k.A, x, x), ("B", k.B, x, y), ("C", k.C, u, x), ("D", k.D, u, y))
        if values.size
    ]


def _stored(result: Result) -> str:
    return "" if result.identification else " (as stored, and not checked again)"


def _noise(design: Design) -> list[str]:
    """The bound, and then where the noise enters if that is given."""
    given = design.noise.to_dict()
    return [
        f"{key} = {Path(given[key]).name if key == 'phi' else _numbers(given[key])}"
        for key in sorted(given, key=lambda key: key == "enters")
    ]


def _numbers(value: Any) -> str:
    if isinstance(value, list | tuple):
        return f"[{', '.join(map(_numbers, value))}]"
    return value if isinstance(value, str) else f"{value:.10g}"


def _joined(names: Iterable[str]) -> list[str]:
    return [text] if (text := ", ".join(names)) else []


def _filled(facts: Facts) -> Facts:
    return {heading: lines for heading, lines in facts.items() if lines}
