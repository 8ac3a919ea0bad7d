"""A problem with its known answer, before any disguise."""

from dataclasses import dataclass
from fractions import Fraction

from .exact import Matrix
from .forms import Form

# Each kind's true status, and whether it is well-posed.
KINDS = {
    "optimum": ("certified", True),
    "feasible": ("certified", True),
    "strongly infeasible": ("infeasible", True),  # and it stays so under small changes of the data
    "unbounded": ("unbounded", True),
    "no interior": ("certified", False),
    "weakly infeasible": ("infeasible", False),
    # A strict LMI with no interior, or an unstable mode that is only just uncontrollable.
    "barely infeasible": ("infeasible", False),
}


@dataclass(frozen=True)
class Problem:
    family: str
    kind: str
    form: Form
    data: dict[str, Matrix]
    optimum: Fraction | None = None
    remark: str = ""
