"""What became of one run."""

from dataclasses import dataclass
from typing import Literal

Status = Literal["certified", "infeasible", "undecided", "refused", "failed"]


@dataclass(frozen=True)
class Outcome:
    """The measured columns of a row. "refused" is bad input; "failed" is a crash, which a later start tries again."""

    status: Status
    bound: float | None = None
    true: float | None = None
    holds: bool | None = None
    redraws: int | None = None
    lower_bound: float | None = None
    gap: float | None = None
    alpha: float | None = None
    order: int | None = None
    samples: int | None = None
    iterations: int | None = None
    message: str = ""
