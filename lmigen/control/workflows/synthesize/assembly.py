"""From what each stage found to one sealed result."""

from dataclasses import replace
from typing import NamedTuple

from lmigen.base.budget import Budget
from lmigen.control.identification.identify import Identification
from lmigen.control.results.result import Result
from lmigen.control.results.seals import sealed
from lmigen.control.results.summary import no_gains, statement, too_few_states
from lmigen.control.synthesis.certificates.closed_loop import Certified
from lmigen.control.synthesis.methods.interface import Outcome
from lmigen.control.synthesis.reduction.order_search import Wish


class Search(NamedTuple):
    """The search for the full controller, what it cost, and whether it was to prove a lower bound."""

    outcome: Outcome
    solves: int
    iterations: int
    prove_optimal: bool


def assemble(
    identified: Identification,
    search: Search,
    reduced: Certified | None,
    advice: tuple[str, ...],
    wish: Wish,
    budget: Budget,
) -> Result:
    """A controller with more states than were wished for is no answer."""
    outcome = search.outcome
    result = Result(
        status="undecided",
        message=budget.excuse() if budget.reached else outcome.doubt or budget.excuse(),
        design=identified.design,
        plants=identified.plants,
        trace=tuple(outcome.trace),
        inputs=identified.inputs,
        offsets=identified.offsets,
        notes=identified.notes,
        samples=identified.samples,
        solver=outcome.solver,
        solves=search.solves,
        iterations=search.iterations,
        warnings=identified.warnings,
        doubts=identified.doubts,
        advice=advice,
        sample_time=identified.sample_time,
        confidence=identified.confidence,
        identification=identified,
    )
    if reduced and wish.order is not None and reduced.controller.order > wish.order:
        result = replace(result, message=too_few_states(wish.order, reduced, budget))
    elif reduced:
        result = _certified(result, search, reduced, wish, budget)
    elif outcome.proof:
        result = replace(result, status="infeasible", proof=outcome.proof)
    elif wish.structure:
        result = replace(result, message=no_gains(wish.structure, outcome.found, budget))
    return sealed(replace(result, message=statement(result)))


def _certified(result: Result, search: Search, reduced: Certified, wish: Wish, budget: Budget) -> Result:
    outcome, notes = search.outcome, result.notes
    before, after, gap = outcome.found.bound if outcome.found else None, reduced.bound, outcome.gap
    if before and after and after > before:
        # The method's best bound has not moved, so the gap takes up what the reduction cost.
        gap = 1 - (1 - gap) * before / after
    if budget.reached and (after is not None or wish.max_loss is not None):
        notes += (f"The solver reached {budget.reached}, so a better controller may exist.",)
    elif outcome.doubt:
        notes += (outcome.doubt,)
    if search.prove_optimal and not outcome.proof:
        notes += ("No lower bound could be proved. The certified bound holds all the same.",)
    return replace(
        result,
        status="certified",
        controller=reduced.controller,
        certificate=reduced.certificate,
        bound=after,
        full_bound=before,
        gap=None if after is None or before is None else float(gap),
        proof=outcome.proof,
        notes=notes,
    )
