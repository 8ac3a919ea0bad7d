"""The workflow of `tune`: write a design with `[tuning]` for the model that `inspect` chose, and run it."""

import logging
import math
import os
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

from lmigen.base.budget import Budget
from lmigen.base.errors import InputError
from lmigen.base.threads import solver_settings
from lmigen.control.design import settings
from lmigen.control.design.design import Design, errors_of
from lmigen.control.design.tracking import DEFAULT_PEAK, TuningGoal
from lmigen.control.identification.identify import Identification, identify, identify_from
from lmigen.control.identification.inspection.findings import ARX_KIND, Inspection
from lmigen.control.identification.model_selection import other_models
from lmigen.control.recordings.recording import Data
from lmigen.control.results import claims
from lmigen.control.results.checksums import with_checksums
from lmigen.control.results.result import Result
from lmigen.control.results.summary import Facts, loop_summary
from lmigen.control.synthesis.methods.interface import SolverOptions
from lmigen.control.workflows.synthesize.tuned import TunedLoop, tuned_loop, without_loop

from .goal import COMMENTS, TrackingGoal
from .overview import loop_facts, plant_facts

logger = logging.getLogger(__name__)

_CUT_SHORT = "The time limit cut the search for a model short, so the model may be wrong. Raise the limit."
_RESIDUAL_TESTS = {"inputs", "residual"}  # the doubts that say the model has the wrong form
Inspector = Callable[[str], Inspection]  # inspects the same recording for one kind of model


@dataclass(frozen=True)
class Request:
    """The options of `lmigen.tune`. Raises InputError if they are invalid."""

    structure: str
    peak: float | None
    bandwidth: float | None
    settling_time: float | None
    limits: Mapping[str, tuple[float, float]] | None
    derivative: str | None
    setpoint_weight: float | None

    def __post_init__(self) -> None:
        settings.choice("the structure", self.structure, ("pi", "pid", "full"))
        self.goal()

    def goal(self) -> TuningGoal:
        """Return what was asked of the loop, as the table `[tuning]`."""
        peak = DEFAULT_PEAK if self.peak is None else self.peak
        return TuningGoal(peak=peak, bandwidth=self.bandwidth, settling_time=self.settling_time)


@dataclass(frozen=True, eq=False, repr=False)
class Tuning:
    """The result of `tune`. Printing it gives the plant, the gains, the margins and the step figures.

    Attributes
    ----------
    status
        That of the result, but "undecided" if a speed or a peak that was asked for was not reached, or time ran out.
    message
        What was sought and what was reached. The result has it as its first note, or as its first advice if a limit or
        the speed was missed.
    result
        That of `synthesize` for the design that was written. If the request was out of reach, the nearest to it.
    bandwidth, peak
        Certified for the whole set: the sensitivity is below -3 dB up to this frequency, and nowhere above the peak.
        Like `settling_time`, they are None if there is no controller.
    settling_time
        To within 2% of a step, simulated on the best-fitting plant and not certified.
    inspection
        The models that were compared, with that design.

    Examples
    --------
    >>> tuning = lmigen.tune("log.csv", outputs="y", controls="u", peak=1.4)  # doctest: +SKIP
    >>> tuning.status, tuning.peak, tuning.result.gains  # doctest: +SKIP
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
        """Return the figures, the printed table under "summary", and the result, in types that JSON can hold."""
        figures = {key: getattr(self, key) for key in ("status", "message", "bandwidth", "peak", "settling_time")}
        return figures | {"summary": self._facts, "result": self.result.to_dict()}

    @cached_property
    def _facts(self) -> Facts:
        return plant_facts(self.result) | loop_facts(self.result, self.bandwidth)

    def __repr__(self) -> str:
        title = claims.status_line(self.result)
        if self.status != self.result.status:
            title = f"{self.status}: the request was not met. The nearest loop is {title}"
        return loop_summary(self.result, self._facts, title, self.message if self.result.controller else "")


class _Attempt(NamedTuple):
    """One model, connected to the design that `tune` writes, and its loop if one was certified."""

    inspection: Inspection
    identified: Identification
    loop: TunedLoop | None

    @property
    def failed_tests(self) -> set[str]:
        return set(claims.failed_tests(self.loop.result)) if self.loop else set()


def inspect_in_time(inspect: Callable[[], Inspection], budget: Budget) -> Inspection:
    """Run an inspection within the time limit. If that cuts its search short, its model comes with a warning."""
    try:
        with budget.running():
            inspection = inspect()
    except InputError:
        if budget.reached:
            raise InputError(f"no model was found within {budget.reached}. Raise the limit.") from None
        raise
    return replace(inspection, warnings=(_CUT_SHORT, *inspection.warnings)) if budget.reached else inspection


def tune_loop(
    inspection: Inspection, data: Data, request: Request, options: SolverOptions, inspect_kind: Inspector | None
) -> Tuning:
    """Tune a loop for the model that `inspect` chose. With `inspect_kind`, other models are tried if that one fails."""
    with solver_settings():
        attempt = _attempt(inspection, data, request, options)
        if inspect_kind and _CUT_SHORT not in inspection.warnings:
            attempt = _better_attempt(attempt, data, request, options, inspect_kind)
        inspection, identified, loop = attempt
        result = loop.result if loop else without_loop(identified, options)
    remarks = [*_unit_notes(result.design), *(note for note in inspection.notes if note not in result.notes)]
    warnings = tuple(dict.fromkeys((*result.warnings, *inspection.warnings)))
    result = with_checksums(replace(result, notes=(*result.notes, *remarks), warnings=warnings))
    written = replace(inspection, design=identified.design, reasons=(inspection.reasons or {}) | COMMENTS)
    if loop is None:
        return Tuning(result.status, result.message, result, written)
    if _CUT_SHORT in warnings:
        return Tuning("undecided", f"{_CUT_SHORT} {loop.outcome}", result, written, loop.bandwidth, result.bound)
    status = "certified" if _meets(attempt, request) else "undecided"
    settling = loop.settling_time if loop.settling_time < math.inf else None
    return Tuning(status, loop.outcome, result, written, loop.bandwidth, result.bound, settling)


def _meets(attempt: _Attempt, request: Request) -> bool:
    """Tell whether a loop has the speed and the peak that were asked for. The default peak may be eased."""
    loop = attempt.loop
    return loop is not None and loop.has_speed and (loop.has_peak or request.peak is None)


def _unit_notes(design: Design) -> list[str]:
    """Explain each set point that is not in its output's unit."""
    return [
        f"The outputs differ in size, so {setpoint} is the set point of {output} divided by {unit:g}."
        for setpoint, output, unit in errors_of(design)
        if unit > 1
    ]


def _attempt(
    inspection: Inspection, data: Data, request: Request, options: SolverOptions, better: Identification | None = None
) -> _Attempt:
    """Identify the inspection's model, write the design for it, and tune its loop.

    If the model stands in for a `better` one, a loop that fails on that one is in doubt.
    """
    identified = identify(_with_structure(inspection.design, request), data)
    design = TrackingGoal.of(identified).design(request.goal())
    weights: dict[str, Any] = {"derivative": request.derivative, "setpoint_weight": request.setpoint_weight}
    identified = identify_from(replace(design, **weights), identified.recording)
    if better:
        identified = replace(identified, better_fits=(("the model that inspect recommends", better.fit),))
    return _Attempt(inspection, identified, tuned_loop(identified, options))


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


def _better_attempt(
    first: _Attempt, data: Data, request: Request, options: SolverOptions, inspect_kind: Inspector
) -> _Attempt:
    """Try other models, if the first has no loop or fails only the tests of its residual.

    The first loop that fails no test is taken. A loop that fails one is better only than none.
    """
    if first.loop and not (first.failed_tests and first.failed_tests <= _RESIDUAL_TESTS):
        return first
    best, fault = first, "failed the tests of its residual" if first.loop else "had no certified loop"
    better = None if _RESIDUAL_TESTS & set(first.identified.doubts) else first.identified
    for change, inspection in _other_inspections(first, inspect_kind):
        logger.info("The recommended model %s. Trying %s.", fault, change)
        note = f"The model that inspect recommends {fault}, so this loop is for {change}."
        try:
            other = _attempt(replace(inspection, warnings=(note, *inspection.warnings)), data, request, options, better)
        except InputError as error:
            logger.info("That model cannot be used: %s", error)
            continue
        if options.budget.expired:
            break
        gives_up_the_request = _meets(first, request) and not _meets(other, request)
        if other.loop and not other.failed_tests and not gives_up_the_request:
            return other
        if other.loop and best.loop is None:
            best = other
    return best


def _other_inspections(first: _Attempt, inspect_kind: Inspector) -> Iterator[tuple[str, Inspection]]:
    """Yield the other kinds of model by their BIC, and then the models that the main job's advice would try.

    Where there is a loop already, only a kind whose residual was white can improve on it.
    """
    inspection = first.inspection
    for summary in sorted(inspection.models, key=lambda summary: summary.criterion):
        if summary.recommended or (first.loop and not summary.white):
            continue
        kind = "arx" if summary.kind == ARX_KIND else summary.kind
        try:
            yield f"the best {kind} model", inspect_kind(kind)
        except InputError as error:
            logger.info("There is no %s model: %s", kind, error)
    if first.loop is None and inspection.design and not inspection.design.model:
        for change, design in other_models(inspection.design, first.identified.recording):
            yield change, replace(inspection, design=design, reasons={}, warnings=())
