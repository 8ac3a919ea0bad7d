"""The workflow of `tune`: write a tracking goal, search its loop shape, and synthesise it as any other design."""

import logging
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
from lmigen.control.results.checksums import with_checksums
from lmigen.control.results.formatting import frequency
from lmigen.control.results.result import Result
from lmigen.control.synthesis.methods.interface import SolverOptions
from lmigen.control.workflows.synthesize.main_job import synthesize_with

from .bandwidth_search import MAX_BANDWIDTH, BandwidthSearch, tracking_settling_time
from .weights import DEFAULT_PEAK, LoopShape, TrackingGoal

logger = logging.getLogger(__name__)

_MIN_BANDWIDTH = 1e-5  # radians per sample. A slower weight's pole keeps too few digits
_RICHER_STRUCTURES = {"pi": ' Try the structure "pid" or "full".', "pid": ' Try the structure "full".', "full": ""}


@dataclass(frozen=True)
class Request:
    """The options of `lmigen.tune`. Raises InputError if they are invalid."""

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
    """The result of `tune`. Printing it gives a summary. The figures are None if there is no controller.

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

    Examples
    --------
    >>> tuning = lmigen.tune("log.csv", outputs="y", controls="u", structure="pi")  # doctest: +SKIP
    >>> tuning.status, tuning.bandwidth, tuning.result.gains  # doctest: +SKIP
    >>> tuning.save_design("design.toml")  # doctest: +SKIP
    """

    status: str
    message: str
    result: Result
    inspection: Inspection
    bandwidth: float | None = None
    peak: float | None = None
    settling_time: float | None = None

    def save_design(self, path: str | os.PathLike[str], *, overwrite: bool = False) -> None:
        """Write the design as a commented file.

        Parameters
        ----------
        path
            The TOML file to write.
        overwrite
            Whether to replace an existing file. By default it is kept.
        """
        self.inspection.save_design(path, overwrite=overwrite)

    def to_dict(self) -> dict[str, Any]:
        """Return the figures and the result, in types that JSON can hold."""
        figures = {key: getattr(self, key) for key in ("status", "message", "bandwidth", "peak", "settling_time")}
        return figures | {"result": self.result.to_dict()}

    def __repr__(self) -> str:
        return f"{textwrap.fill(self.message, 100)}\n\n{replace(self.result, notes=self.result.notes[1:])}"


def tune_loop(inspection: Inspection, data: Data, request: Request, options: SolverOptions) -> Tuning:
    """Tune a tracking loop for the model that `inspect` chose."""
    with solver_settings():
        goal = TrackingGoal.of(identify(_with_structure(inspection.design, request), data))
        shape = _search_shape(goal, request, options)
        result = synthesize_with(goal.design(shape), data, options)
        final = result.identification
        if (result.bound or 0) > 1 and final and not np.array_equal(final.fit.left, goal.identified.fit.left):
            logger.info("The set was widened to cover other models, so the loop shape is sought again")
            goal = replace(goal, identified=replace(goal.identified, estimate=final.estimate))
            shape = _search_shape(goal, request, options)
            result = synthesize_with(goal.design(shape), data, options)
        comments = (inspection.reasons or {}) | goal.comments(shape)
        written = replace(inspection, design=goal.design(shape), reasons=comments)
        tuning = _summarise(goal, shape, request, result, written, options.budget.expired)
    # What `inspect` said of the recording belongs with the result. What it said of its own goal does not.
    remarks = (note for note in inspection.notes if note not in goal.identified.notes)
    notes = (tuning.message, *_unit_notes(goal), *result.notes, *remarks)
    warnings = tuple(dict.fromkeys((*result.warnings, *inspection.warnings)))
    return replace(tuning, result=with_checksums(replace(result, notes=notes, warnings=warnings)))


def _with_structure(design: Design | None, request: Request) -> Design:
    """Check that the design suits the structure asked for, and add that structure and the limits to it."""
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


def _search_shape(goal: TrackingGoal, request: Request, options: SolverOptions) -> LoopShape:
    """Convert the request to samples, check its range, and run the search that it asks for."""
    search, period = BandwidthSearch(goal, options), goal.identified.sample_time
    if request.bandwidth is not None:
        bandwidth = 2 * math.pi * request.bandwidth * (period or 1.0)
        if not _MIN_BANDWIDTH <= bandwidth < math.pi:
            raise InputError(
                f"the bandwidth is {frequency(bandwidth, period)}, but at this sample rate it must lie between "
                f"{frequency(_MIN_BANDWIDTH, period)} and {frequency(math.pi, period)}. "
                "Check its unit and the sample time."
            )
        return search.with_bandwidth(min(bandwidth, MAX_BANDWIDTH))
    if request.settling_time is not None:
        samples = request.settling_time / (period or 1.0)
        if not 1 <= samples <= 1 / _MIN_BANDWIDTH:
            raise InputError(
                f"the settling time is {samples:.3g} samples, but must lie between 1 and {1 / _MIN_BANDWIDTH:,.0f}. "
                "Check its unit and the sample time."
            )
        return search.with_settling_time(samples)
    return search.fastest()


@dataclass(frozen=True)
class _Figures:
    """A loop's certified bandwidth and peak, and its simulated settling time, in the user's units."""

    bandwidth: float
    peak: float
    settling_time: float  # infinite if it does not settle
    frequency_unit: str
    time_unit: str

    def meet(self, request: Request) -> bool:
        """Test whether the loop is as fast as was asked."""
        if request.bandwidth is not None:
            return self.bandwidth >= request.bandwidth
        return self.settling_time <= (request.settling_time or math.inf) * (1 + 1e-9)

    def sentences(self) -> list[str]:
        """State the figures, with the certified ones rounded to the safe side."""
        settles = "does not settle to 2%"
        if self.settling_time < math.inf:
            settles = f"settles to 2% in {self.settling_time:.3g} {self.time_unit}"
        return [
            f"For every plant in the set, the sensitivity is below -3 dB up to {_digits(self.bandwidth, ROUND_FLOOR)} "
            f"{self.frequency_unit}, and its peak is below {_digits(self.peak, ROUND_CEILING)}.",
            f"Simulated on the best-fitting plant, and not certified: a step {settles}.",
        ]


def _summarise(
    goal: TrackingGoal, shape: LoopShape, request: Request, result: Result, inspection: Inspection, timed_out: bool
) -> Tuning:
    """Build the Tuning. Its figures come from the final bound and the weights as written, not from `shape`."""
    if not (result.controller and result.bound):
        hint = _RICHER_STRUCTURES[request.structure] if result.status == "undecided" and not timed_out else ""
        return Tuning(result.status, f"No tracking controller was certified.{hint}", result, inspection)
    period, certified = result.sample_time or 1.0, goal.certified_shape(result.design, result.bound)
    units = ("Hz", "s") if result.sample_time else ("cycles a sample", "samples")
    settling = period * tracking_settling_time(result.plants, result.controller, shape)
    figures = _Figures(certified.bandwidth / (2 * math.pi * period), certified.peak, settling, *units)

    sentences = [_opening_sentence(request, figures, timed_out), *figures.sentences()]
    if shape.effort_factor > 1:
        sentences.append(
            f"No loop was found with the usual peak of {DEFAULT_PEAK:g} and effort, so both limits were eased."
        )
    if result.doubts:
        sentences.append("The real plant may not be in the set: see the warnings.")
    return Tuning(
        "certified" if figures.meet(request) and not timed_out else "undecided",
        " ".join(sentences),
        result,
        inspection,
        figures.bandwidth,
        figures.peak,
        settling if settling < math.inf else None,
    )


def _opening_sentence(request: Request, figures: _Figures, timed_out: bool) -> str:
    """Say what was sought, and whether it was reached."""
    if timed_out:
        return "The time limit cut the search short, so this loop may be far from the one that was sought."
    if request.bandwidth is not None:
        asked = f"a bandwidth of {request.bandwidth:g} {figures.frequency_unit}"
    elif request.settling_time is not None:
        asked = f"a settling time of {request.settling_time:g} {figures.time_unit}"
    else:
        return (
            "No speed was asked for, so this is the fastest loop that was found within the limits on peak and effort."
        )
    if not figures.meet(request):
        return f"Not reached: {asked}. This is the nearest loop that was found."
    return f"This is the loop with the least peak sensitivity that was found for {asked}."


def _unit_notes(goal: TrackingGoal) -> list[str]:
    """Explain each set point that is not in its output's unit."""
    return [
        f"The outputs differ in size, so {setpoint} is the set point of {name} divided by {unit:g}."
        for name, setpoint, unit in zip(goal.identified.design.outputs, goal.setpoints, goal.units, strict=True)
        if unit > 1
    ]


def _digits(number: float, rounding: str) -> str:
    """Format a number to three significant digits, with this rounding mode of `decimal`."""
    return f"{float(Context(prec=3, rounding=rounding).plus(Decimal(number))):.3g}"
