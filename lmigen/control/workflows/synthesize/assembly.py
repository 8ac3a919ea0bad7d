"""The assembly of a `Result` from what the steps of the main job found."""

import math
from dataclasses import replace
from typing import NamedTuple

from lmigen.base.budget import Budget
from lmigen.control.results.checksums import with_checksums
from lmigen.control.results.claims import statement
from lmigen.control.results.formatting import rounded
from lmigen.control.results.result import Result
from lmigen.control.synthesis.certificates.closed_loop import Certified
from lmigen.control.synthesis.methods.interface import Outcome
from lmigen.control.synthesis.reduction.order_search import ControllerStructure

from .attempts import Attempt


class Effort(NamedTuple):
    """The work that the search for the controller took."""

    solves: int
    iterations: int


def assemble(
    attempt: Attempt,
    requested: ControllerStructure,
    budget: Budget,
    effort: Effort,
    advice: tuple[str, ...] = (),
    prove_optimal: bool = False,
) -> Result:
    """Build the Result. It is undecided if the controller's order exceeds the limit."""
    outcome, final = attempt.outcome, attempt.final
    result = _undecided(attempt, budget, effort, advice)
    if final and requested.order is not None and final.controller.order > requested.order:
        result = replace(result, message=_order_not_reached(requested.order, final, budget))
    elif final:
        notes = _optimality_notes(outcome, final, requested, budget, prove_optimal)
        result = _certified(
            replace(result, notes=(*result.notes, *notes), worst_plant=attempt.worst_plant), outcome, final
        )
    elif outcome.proof:
        result = replace(result, status="infeasible", proof=outcome.proof)
    elif requested.structure:
        result = replace(result, message=_no_gains(requested.structure, outcome.found, budget))
    return with_checksums(replace(result, message=statement(result)))


def _undecided(attempt: Attempt, budget: Budget, effort: Effort, advice: tuple[str, ...]) -> Result:
    """Build a result with everything but a verdict."""
    identified, outcome = attempt.identified, attempt.outcome
    return Result(
        status="undecided",
        message=outcome.termination_reason
        if outcome.termination_reason and not budget.reached
        else budget.termination_reason(),
        design=identified.design,
        plants=identified.plants,
        trace=tuple(outcome.trace),
        inputs=identified.inputs,
        offsets=identified.offsets,
        notes=identified.notes,
        samples=identified.samples,
        solver=outcome.solver,
        solves=effort.solves,
        iterations=effort.iterations,
        warnings=identified.warnings,
        doubts=identified.doubts,
        advice=advice,
        sample_time=identified.sample_time,
        confidence=identified.confidence,
        identification=identified,
    )


def _certified(result: Result, outcome: Outcome, final: Certified) -> Result:
    full_bound = outcome.found.bound if outcome.found else None
    return replace(
        result,
        status="certified",
        controller=final.controller,
        certificate=final.certificate,
        bound=final.bound,
        full_bound=full_bound,
        gap=_gap_after_reduction(outcome.gap, full_bound, final.bound),
        proof=outcome.proof,
    )


def _gap_after_reduction(gap: float, full_bound: float | None, bound: float | None) -> float | None:
    """Add what the reduction cost to the gap, since the method's best bound has not moved."""
    if full_bound is None or bound is None or gap == math.inf:
        return None
    if bound > full_bound > 0:
        return float(1 - (1 - gap) * full_bound / bound)
    return float(gap)


def _optimality_notes(
    outcome: Outcome, final: Certified, requested: ControllerStructure, budget: Budget, prove_optimal: bool
) -> list[str]:
    notes = []
    if budget.reached and (final.bound is not None or requested.max_loss is not None):
        notes.append(f"The solver reached {budget.reached}, so a better controller may exist.")
    elif outcome.termination_reason:
        notes.append(outcome.termination_reason)
    if prove_optimal and not outcome.proof:
        notes.append("No lower bound could be proved. The certified bound holds all the same.")
    return notes


def _order_not_reached(order: int, smallest: Certified, budget: Budget) -> str:
    """Say why there is no controller of the requested order."""
    least = smallest.controller.order
    return (
        f"No controller of order {order} or less was certified, which does not show that there is none. The least "
        f"order that was certified is {least}{_with_bound(smallest)}. Ask for order {least} or more.{_limit(budget)}"
    )


def _no_gains(structure: str, full: Certified | None, budget: Budget) -> str:
    """Say why there is no controller of the requested structure."""
    message = f"No {structure.upper()} gains were certified. The search is local, so that does not show there are none."
    if full:
        message += f" A controller of full order is certified{_with_bound(full)}: leave the structure out to get it."
    return message + _limit(budget)


def _with_bound(found: Certified) -> str:
    return "" if found.bound is None else f", with the bound {rounded(found.bound)}"


def _limit(budget: Budget) -> str:
    return f" {budget.termination_reason()}" if budget.reached else ""
