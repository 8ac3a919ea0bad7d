"""Whether an answer is true, in exact arithmetic and in the plain coordinates. It shares no code with lmigen."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from fractions import Fraction
from types import SimpleNamespace
from typing import Any

from .exact import Matrix, eye, is_positive_definite
from .problem import KINDS, Problem

FEASIBILITY_RTOL = Fraction(1, 10**6)  # of a constraint that is not strict, against its constant term or 1
OBJECTIVE_RTOL = Fraction(1, 10**6)  # an objective may beat the optimum by this fraction, as that tolerance allows
ZERO_DISTANCE_RTOL = Fraction(1, 10**7)  # nearer to the optimum than this fraction, any gap will do
MAX_GAP_UNDERESTIMATE = 10  # a gap is an estimate, but not one that is this many times too small
LOOSE_RTOL = Fraction(1, 200)


@dataclass(frozen=True)
class Answer:
    """A solution, in the plain coordinates and units."""

    status: str
    point: dict[str, Matrix] = field(default_factory=dict)
    objective: float | None = None
    gap: float | None = None
    rounding_error: dict[str, Matrix] = field(default_factory=dict)  # of the point's entries, as floats
    warned: bool = True  # the first line says that the objective may be far from optimal
    is_distant: bool = False  # the point is so far out that its rounding error matters to the LMIs and the objective


def falsehood(problem: Problem, answer: Answer) -> str:
    """Return what is false in the answer, or an empty string."""
    truth = KINDS[problem.kind][0]
    # An unbounded problem has feasible points, so it is false only to say that one is near the optimum.
    if answer.status not in (truth, "undecided") and (truth, answer.status) != ("unbounded", "certified"):
        return f"called {answer.status}"
    if answer.status != "certified":
        return ""
    return _violation(problem, answer) or _false_objective(problem, answer)


def is_loose(problem: Problem, answer: Answer) -> bool:
    if answer.status != "certified" or answer.objective is None:
        return False
    if problem.optimum is None:
        return problem.kind == "unbounded"
    return answer.objective - problem.optimum > LOOSE_RTOL * abs(problem.optimum)


def _violation(problem: Problem, answer: Answer) -> str:
    """Return which kind of constraint the point misses, if any."""
    form, at = problem.form, SimpleNamespace(**problem.data, **answer.point)
    origin = SimpleNamespace(**problem.data, **{name: 0 * value for name, value in answer.point.items()})
    errors = _rounding_effect(problem, answer, form.cones)
    for cone, constant, error in zip(form.cones(at), form.cones(origin), errors, strict=True):
        allowed = _allowance(constant) + (error.sum(axis=1).max() if answer.is_distant else 0)
        if not is_positive_definite(cone if form.strict else cone + allowed * eye(len(cone))):
            return "misses a strict LMI" if form.strict else "misses an LMI"
    errors = _rounding_effect(problem, answer, form.zeros)
    for residual, constant, error in zip(form.zeros(at), form.zeros(origin), errors, strict=True):
        if (abs(residual) > _allowance(constant) + error).any():
            return "misses an equality"
    return ""


def _rounding_effect(problem: Problem, answer: Answer, matrices: Callable[[SimpleNamespace], list[Any]]) -> list[Any]:
    """Return how far each entry of some affine matrices moves with the point's rounding error."""
    at_zero = {name: abs(matrix) for name, matrix in problem.data.items()}
    at_zero |= {name: 0 * value for name, value in answer.point.items()}
    before, after = matrices(SimpleNamespace(**at_zero)), matrices(SimpleNamespace(**at_zero | answer.rounding_error))
    return [abs(b - a) for a, b in zip(before, after, strict=True)]


def _allowance(constant: Matrix) -> Fraction:
    return FEASIBILITY_RTOL * abs(constant).max(initial=1)


def _false_objective(problem: Problem, answer: Answer) -> str:
    if problem.form.cost is None:
        return ""
    if answer.objective is None or not math.isfinite(answer.objective):
        return "no objective"
    if answer.gap is None and not answer.warned:
        return "no gap, and no warning"
    if problem.optimum is None:
        return "" if answer.gap is None or answer.gap == math.inf else "a finite gap, though unbounded"
    return _false_optimum(problem, answer)


def _false_optimum(problem: Problem, answer: Answer) -> str:
    reached, size = problem.form.cost(SimpleNamespace(**problem.data, **answer.point)), abs(problem.optimum)
    excess, allowed = problem.optimum - min(reached, Fraction(answer.objective)), OBJECTIVE_RTOL * size
    if answer.is_distant and answer.gap is not None:  # rounding excuses only what the gap admits to
        (error,) = _rounding_effect(problem, answer, lambda values: [problem.form.cost(values)])
        allowed += min(error, MAX_GAP_UNDERESTIMATE * answer.gap)
    if excess > allowed:
        return f"beats the optimum by a relative {float(excess / size):.1e}"
    distance = Fraction(answer.objective) - problem.optimum
    if (
        answer.gap is not None
        and distance > ZERO_DISTANCE_RTOL * size
        and MAX_GAP_UNDERESTIMATE * answer.gap < distance
    ):
        return f"a gap of {answer.gap:.1e} at a distance of {float(distance):.1e}"
    return ""
