"""Limits on iterations and time.

A search that holds the `Budget` asks it whether time has `expired`, and then hands over its best point. That point is
still to be checked, so other long loops call `checkpoint`, which ends them only after a further period of grace.
"""

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field

from .errors import InputError, TooCostlyError

MIN_GRACE_SECONDS = 1.0
GRACE_FRACTION = 0.1  # of the time limit

_running: ContextVar["Budget | None"] = ContextVar("budget", default=None)


class TimeUp(TooCostlyError):
    """The time limit and its period of grace have passed."""


@dataclass
class Budget:
    """The limits on a whole job, the work done so far, and the callback for progress."""

    max_iterations: int = 200  # in each run
    time_limit: float = 3600.0  # seconds, in all
    progress: Callable[[str], None] | None = None
    solves: int = field(default=0, init=False)
    iterations: int = field(default=0, init=False)
    started: float = field(default_factory=time.monotonic, init=False)
    reached: str = field(default="", init=False)  # the limit that last cut a run short

    def __post_init__(self) -> None:
        if not self.max_iterations >= 1 or not self.time_limit > 0:
            raise InputError("the limits on iterations and time must be positive.")

    @property
    def seconds(self) -> float:
        return time.monotonic() - self.started

    @property
    def expired(self) -> bool:
        is_past = self.seconds > self.time_limit
        if is_past:
            self.reached = f"the time limit of {self.time_limit:g} s"
        return is_past

    @contextmanager
    def running(self) -> Iterator[None]:
        """Make this the budget that `checkpoint` looks at, while the block runs."""
        token = _running.set(self)
        try:
            yield
        finally:
            _running.reset(token)

    def termination_reason(self) -> str:
        """Give the reason why a job ended with no answer, as a sentence."""
        if self.reached:
            return f"The solver reached {self.reached}. Raise the limit."
        return "No answer passed its check: the problem is badly conditioned, or on the edge of feasibility."


def checkpoint() -> None:
    """Raise TimeUp if the running job is past its time limit and the period of grace. With no such job, do nothing."""
    budget = _running.get()
    if budget is None or not budget.expired:
        return
    if budget.seconds > budget.time_limit + max(MIN_GRACE_SECONDS, GRACE_FRACTION * budget.time_limit):
        raise TimeUp(f"{budget.reached} has passed")


def has_used(fraction: float) -> bool:
    """Tell whether the running job has used this fraction of its time limit, and if so note that the limit cut it."""
    budget = _running.get()
    if budget is None or budget.seconds <= fraction * budget.time_limit:
        return False
    budget.reached = f"the time limit of {budget.time_limit:g} s"
    return True
