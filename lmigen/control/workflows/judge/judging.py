"""A verdict on the user's own controller, beside the one that lmigen designs for the same goal."""

import textwrap
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from lmigen.base.budget import Budget
from lmigen.base.threads import solver_settings
from lmigen.control.design.design import Design
from lmigen.control.identification.identify import Identification, identify
from lmigen.control.recordings.recording import Data
from lmigen.control.results.checksums import with_checksums
from lmigen.control.results.claims import against_the_peak, short_verdict, statement, status_line
from lmigen.control.results.gains import gain_lines
from lmigen.control.results.result import Result
from lmigen.control.results.summary import WIDTH, fact_lines, loop_summary
from lmigen.control.synthesis.certificates.counterexample import Counterexample
from lmigen.control.synthesis.controller import Controller
from lmigen.control.synthesis.dissipativity.least_bound import certify_controller
from lmigen.control.synthesis.fixed_structure.gradients import pole_radius
from lmigen.control.synthesis.methods.interface import Outcome, SolverOptions
from lmigen.control.synthesis.reduction.order_search import ControllerStructure
from lmigen.control.workflows.synthesize.assembly import Effort, assemble
from lmigen.control.workflows.synthesize.attempts import Attempt, task_for
from lmigen.control.workflows.synthesize.cross_validation import cross_validated
from lmigen.control.workflows.synthesize.main_job import synthesize_with
from lmigen.control.workflows.synthesize.multiplier_advice import certified_when_dynamic, tighter_bound
from lmigen.control.workflows.tune.overview import is_tracking, loop_facts, plant_facts

from .given import Given, read_controller
from .worst_case import counterexample

_NEITHER = (
    "No certificate was found for this controller, and no plant in the set that breaks it. A certificate must also "
    "cover plants that move about in the set, so a loop with little margin can have neither."
)
_SIGN = (
    "With the opposite sign, this controller stabilises the best-fitting plant. The feedback is u = +K·measures: "
    "if yours subtracts, negate it, or measure the set point less the output."
)


@dataclass(frozen=True, eq=False, repr=False)
class Judgement:
    """What `judge` found. Printing it sets the two side by side, for a tracking loop with their figures.

    Attributes
    ----------
    yours
        "certified", with a bound; "refuted", with a `counterexample`; or "undecided". It can be saved, checked
        again, reported and, if certified, exported, like any result.
    ours
        What `synthesize` gives for the same design.

    Examples
    --------
    See `judge`.
    """

    yours: Result
    ours: Result

    @property
    def status(self) -> str:
        """The status of `yours`."""
        return self.yours.status

    def to_dict(self) -> dict[str, Any]:
        """Return both results in types that JSON can hold."""
        return {"status": self.status, "yours": self.yours.to_dict(), "ours": self.ours.to_dict()}

    def __repr__(self) -> str:
        yours, ours = self.yours, self.ours
        if is_tracking(yours):
            facts = plant_facts(yours) | loop_facts(yours)
            first = loop_summary(yours, facts, f"Your controller: {status_line(yours)}", against_the_peak(yours))
            theirs = loop_facts(ours)
        else:
            first, theirs = f"Your controller: {yours}", {"gains": gain_lines(ours)}
        theirs.pop("best fit", None)
        sides = {"yours": [short_verdict(yours)], "lmigen's": [short_verdict(ours)]}
        lines = [first, "", "Side by side", *fact_lines(sides)]
        if any(theirs.values()):
            lines += ["", "lmigen's controller", *fact_lines(theirs)]
        return "\n".join([*lines, *textwrap.wrap("" if ours.controller else ours.message, WIDTH)])


def judge_controller(design: Design, controller: object, data: Data | None, solver_options: SolverOptions) -> Judgement:
    """Judge a controller and design one beside it: `lmigen.judge`."""
    with solver_settings():
        identified = identify(design, data)
        given = read_controller(controller, design, identified.sample_time)
        yours = _judged(replace(identified, design=given.in_design(design)), given)
    ours = synthesize_with(design, data, solver_options)
    beside = f"For the same design, lmigen's own result is {short_verdict(ours)}."
    if not np.array_equal(ours.plants.G, yours.plants.G):
        beside += " Its set of plants has another width, so the two do not compare exactly."
    notes = filter(None, (against_the_peak(yours), *yours.notes, beside))
    return Judgement(replace(yours, notes=tuple(notes)), ours)


def _judged(identified: Identification, given: Given) -> Result:
    """Certify the controller, or else search for a plant that breaks it."""
    task, k = task_for(identified), given.controller
    with np.errstate(all="ignore"):
        found = certify_controller(task, k)
    identified = cross_validated(identified, found) if found else identified
    attempt = Attempt(identified, Outcome(), found)
    advice = tighter_bound(attempt) if found else certified_when_dynamic(attempt, k)
    result = assemble(attempt, ControllerStructure(), Budget(), Effort(0, 0), advice)
    result = replace(result, given=True, message=_NEITHER, notes=(given.note, *result.notes))
    example = None if found else counterexample(task.plants, task.objective, k)
    if example:
        negated = Controller(k.A, k.B, -k.C, -k.D)
        advice = (_SIGN,) if pole_radius(task.plants, negated) < 1 <= pole_radius(task.plants, k) else ()
        notes = (*_describe_counterexample(identified, example), *result.notes)
        result = replace(result, status="refuted", counterexample=example, advice=advice, notes=notes)
    return with_checksums(replace(result, message=statement(result)))


def _describe_counterexample(identified: Identification, example: Counterexample) -> list[str]:
    """Write the plant as difference equations, and say how fast its loop diverges."""
    fit, equations = identified.fit, []
    rows = fit.coefficients + fit.left @ example.delta @ fit.right
    for name, row in zip(identified.design.outputs, rows, strict=True):
        terms = " + ".join(f"{weight:.9g}*{term}" for weight, term in zip(row, fit.regressors, strict=True) if weight)
        equations.append(f"{name}[t] = {terms.replace('+ -', '- ') or 0}")
    sentences = [f"The plant that breaks it, in deviations from the operating point: {'; '.join(equations)}."]
    radius = pole_radius(example.plant(identified.plants), example.controller)
    if example.angle is None and radius > 1:
        doubling = (identified.sample_time or 1.0) / np.log2(radius)
        unit = "s" if identified.sample_time else "samples"
        sentences.append(f"Its loop has a pole of modulus {radius:.6g}: an error doubles every {doubling:.3g} {unit}.")
    return sentences
