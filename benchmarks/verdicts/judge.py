"""Whether an answer is true, in exact arithmetic and in the plain coordinates. It shares no code with lmigen."""

import math
from dataclasses import dataclass, field
from fractions import Fraction
from types import SimpleNamespace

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


def falsehood(problem: Problem, answer: Answer) -> str:
    """Return what is false in the answer, or an empty string."""
    truth = KINDS[problem.kind][0]
    # An unbounded problem has feasible points, so it is false only to say that one is near the optimum.
    if answer.status not in (truth, "undecided") and (truth, answer.status) != ("unbounded", "certified"):
        return f"called {answer.status}"
    if answer.status != "certified":
        return ""
    return _violation(problem, answer.point, answer.rounding_error) or _false_objective(problem, answer)


def is_loose(problem: Problem, answer: Answer) -> bool:
    if answer.status != "certified" or answer.objective is None:
        return False
    if problem.optimum is None:
        return problem.kind == "unbounded"
    return answer.objective - problem.optimum > LOOSE_RTOL * abs(problem.optimum)


def _violation(problem: Problem, point: dict[str, Matrix], rounding_error: dict[str, Matrix]) -> str:
    form, at = problem.form, SimpleNamespace(**problem.data, **point)
    origin = SimpleNamespace(**problem.data, **{name: 0 * value for name, value in point.items()})
    for cone, constant in zip(form.cones(at), form.cones(origin), strict=True):
        if not is_positive_definite(cone if form.strict else cone + _allowance(constant) * eye(len(cone))):
            return "misses a strict LMI" if form.strict else "misses an LMI"
    sizes = {name: abs(matrix) for name, matrix in problem.data.items()}
    still, moved = (form.zeros(SimpleNamespace(**vars(origin) | sizes | step)) for step in ({}, rounding_error))
    for residual, constant, a, b in zip(form.zeros(at), form.zeros(origin), still, moved, strict=True):
        if (abs(residual) > _allowance(constant) + abs(b - a)).any():
            return "misses an equality"
    return ""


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
    if (excess := problem.optimum - min(reached, Fraction(answer.objective))) > OBJECTIVE_RTOL * size:
        return f"beats the optimum by a relative {float(excess / size):.1e}"
    distance = Fraction(answer.objective) - problem.optimum
    if (
        answer.gap is not None
        and distance > ZERO_DISTANCE_RTOL * size
        and MAX_GAP_UNDERESTIMATE * answer.gap < distance
    ):
        return f"a gap of {answer.gap:.1e} at a distance of {float(distance):.1e}"
    return ""
