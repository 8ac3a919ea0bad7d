"""From an inspected recording to a tracking controller: write a goal → search its weights → run it as any design."""

import math
import os
import textwrap
from collections.abc import Mapping
from dataclasses import dataclass, replace
from decimal import ROUND_CEILING, ROUND_FLOOR, Context, Decimal
from typing import Any

import numpy as np

from lmigen.base.errors import InputError
from lmigen.base.threads import solver_settings
from lmigen.control.design import settings
from lmigen.control.design.design import Design
from lmigen.control.identification.identify import identify
from lmigen.control.identification.inspection.findings import Inspection
from lmigen.control.recordings.recording import Data
from lmigen.control.results.result import Result
from lmigen.control.results.seals import sealed
from lmigen.control.results.summary import frequency
from lmigen.control.synthesis.methods.interface import Tools
from lmigen.control.workflows.synthesize.main_job import synthesize_with

from .bandwidth_search import FASTEST, Pace, tracking_settling_time
from .weights import PEAK, Spec, Tracking

_SLOWEST = 1e-5  # radians a sample; a slower weight's pole keeps too few digits


@dataclass(frozen=True)
class Request:
    """The options of `lmigen.tune`. It checks itself."""

    structure: str
    bandwidth: float | None
    settling_time: float | None
    limits: Mapping[str, tuple[float, float]] | None

    def __post_init__(self) -> None:
        settings.choice("the structure", self.structure, ("pi", "pid", "full"))
        if self.bandwidth is not None and self.settling_time is not None:
            raise InputError("both a bandwidth and a settling time were given, but each decides the other. Give one.")
        for key, value in (("the bandwidth", self.bandwidth), ("the settling time", self.settling_time)):
            if value is not None and settings.number(key, value) <= 0:
                raise InputError(f"{key} must be positive, but it is {value:g}.")


@dataclass(frozen=True, eq=False, repr=False)
class Tuning:
    """What `tune` found. Printing it gives a summary. The figures are None if there is no controller.

    Attributes
    ----------
    status
        That of the result, but "undecided" if the speed that was asked for was not reached, or the time ran out.
    message
        What was sought and what was reached. The result has it as its first note.
    result
        That of `synthesize` for the design that was written. If the request was out of reach, the nearest to it.
    bandwidth, peak
        Certified for the whole set: the sensitivity is below -3 dB up to this frequency, and nowhere above the peak.
    settling_time
        To within 2% of a step, simulated on the best-fitting plant and not certified.
    inspection
        The models that were compared, with that design.
    """

    status: str
    message: str
    result: Result
    inspection: Inspection
    bandwidth: float | None = None
    peak: float | None = None
    settling_time: float | None = None

    def save_design(self, path: str | os.PathLike[str], *, overwrite: bool = False) -> None:
        """Write the design as a commented file. An existing file is kept, unless `overwrite` is set."""
        self.inspection.save_design(path, overwrite=overwrite)

    def to_dict(self) -> dict[str, Any]:
        """The figures and the result, in types that JSON can hold."""
        figures = {key: getattr(self, key) for key in ("status", "message", "bandwidth", "peak", "settling_time")}
        return figures | {"result": self.result.to_dict()}

    def __repr__(self) -> str:
        return f"{textwrap.fill(self.message, 100)}\n\n{replace(self.result, notes=self.result.notes[1:])}"


def tune_loop(inspection: Inspection, data: Data, request: Request, tools: Tools) -> Tuning:
    """`lmigen.tune`, from the model that `inspect` chose."""
    with solver_settings():
        goal = Tracking.of(identify(_with_structure(inspection.design, request), data))
        spec = _sought(goal, request, tools)
        result = synthesize_with(goal.design(spec), data, tools)
        final = result.identification
        if (result.bound or 0) > 1 and final and not np.array_equal(final.fit.left, goal.identified.fit.left):
            # The set was widened to cover other models, so the weights are sought again for the wider one.
            goal = replace(goal, identified=replace(goal.identified, estimate=final.estimate))
            spec = _sought(goal, request, tools)
            result = synthesize_with(goal.design(spec), data, tools)
        reasons = (inspection.reasons or {}) | goal.comments(spec)
        written = replace(inspection, design=goal.design(spec), reasons=reasons)
        found = _concluded(goal, spec, request, result, written, tools.budget.expired)
    # What `inspect` said of the recording belongs with the result. What it said of its own goal does not.
    remarks = (note for note in inspection.notes if note not in goal.identified.notes)
    notes = (found.message, *_units(goal), *result.notes, *remarks)
    warnings = tuple(dict.fromkeys((*result.warnings, *inspection.warnings)))
    return replace(found, result=sealed(replace(result, notes=notes, warnings=warnings)))


def _with_structure(design: Design | None, request: Request) -> Design:
    if design is None:
        raise InputError("tuning needs the columns' roles. Give the outputs and the controls; inspect lists them.")
    outputs, controls = len(design.outputs), len(design.controls)
    if outputs > controls:
        raise InputError(
            f"each output needs a control to follow its set point, but there are {outputs} outputs and only "
            f"{controls} in controls. Leave out the outputs that have no set point."
        )
    if outputs < controls and request.structure != "full":
        raise InputError(
            f"{request.structure.upper()} loops have one control for each output, but there are {controls} for "
            f'{outputs}. List the others as disturbances, or ask for the structure "full".'
        )
    structure: Any = None if request.structure == "full" else request.structure
    return replace(design, structure=structure, limits=request.limits)


def _sought(goal: Tracking, request: Request, tools: Tools) -> Spec:
    pace, period = Pace(goal, tools), goal.identified.sample_time
    if request.bandwidth is not None:
        angle = 2 * math.pi * request.bandwidth * (period or 1.0)
        if not _SLOWEST <= angle < math.pi:
            raise InputError(
                f"the bandwidth is {frequency(angle, period)}, but at this sample rate it must lie between "
                f"{frequency(_SLOWEST, period)} and {frequency(math.pi, period)}. Check its unit and the sample time."
            )
        return pace.with_bandwidth(min(angle, FASTEST))
    if request.settling_time is not None:
        if not 1 <= (samples := request.settling_time / (period or 1.0)) <= 1 / _SLOWEST:
            raise InputError(
                f"the settling time is {samples:.3g} samples, but must lie between 1 and {1 / _SLOWEST:,.0f}. "
                "Check its unit and the sample time."
            )
        return pace.with_settling_time(samples)
    return pace.fastest()


def _concluded(
    goal: Tracking, spec: Spec, request: Request, result: Result, inspection: Inspection, cut_short: bool
) -> Tuning:
    """The figures come from the final bound and the weights as written, whatever the search aimed at."""
    if not (result.controller and result.bound):
        more = {"pi": ' Try the structure "pid" or "full".', "pid": ' Try the structure "full".', "full": ""}
        hint = more[request.structure] * (result.status == "undecided" and not cut_short)
        return Tuning(result.status, f"No tracking controller was certified.{hint}", result, inspection)
    period, shown = result.sample_time or 1.0, goal.promised(result.design, result.bound)
    hertz, seconds = ("Hz", "s") if result.sample_time else ("cycles a sample", "samples")
    bandwidth, peak = shown.bandwidth / (2 * math.pi * period), shown.peak
    settling = period * tracking_settling_time(result.plants, result.controller, spec)
    if request.bandwidth is not None:
        asked, met = f"a bandwidth of {request.bandwidth:g} {hertz}", bandwidth >= request.bandwidth
    else:
        asked = f"a settling time of {request.settling_time or 0:g} {seconds}"
        met = settling <= (request.settling_time or math.inf) * (1 + 1e-9)
    if cut_short:
        lead, met = "The time limit cut the search short, so this loop may be far from the one that was sought.", False
    elif not met:
        lead = f"Not reached: {asked}. This is the nearest loop that was found."
    elif request.bandwidth or request.settling_time:
        lead = f"This is the loop with the least peak sensitivity that was found for {asked}."
    else:
        lead = (
            "No speed was asked for, so this is the fastest loop that was found within the limits on peak and effort."
        )
    settles = f"settles to 2% in {settling:.3g} {seconds}" if settling < math.inf else "does not settle to 2%"
    sentences = [
        lead,
        f"For every plant in the set, the sensitivity is below -3 dB up to {_digits(bandwidth, ROUND_FLOOR)} {hertz}, "
        f"and its peak is below {_digits(peak, ROUND_CEILING)}.",
        f"Simulated on the best-fitting plant, and not certified: a step {settles}.",
    ]
    if spec.ease > 1:
        sentences.append(f"No loop was found with the usual peak of {PEAK:g} and effort, so both limits were eased.")
    if result.doubts:
        sentences.append("The real plant may not be in the set: see the warnings.")
    figures = bandwidth, peak, settling if settling < math.inf else None
    return Tuning("certified" if met else "undecided", " ".join(sentences), result, inspection, *figures)


def _units(goal: Tracking) -> list[str]:
    return [
        f"The outputs differ in size, so {setpoint} is the set point of {name} divided by {unit:g}."
        for name, setpoint, unit in zip(goal.identified.design.outputs, goal.setpoints, goal.units, strict=True)
        if unit > 1
    ]


def _digits(number: float, rounding: str) -> str:
    return f"{float(Context(prec=3, rounding=rounding).plus(Decimal(number))):.3g}"
