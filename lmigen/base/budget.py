"""Limits on iterations and time."""

import time
from collections.abc import Callable
from dataclasses import dataclass, field

from .errors import InputError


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
        if self.seconds > self.time_limit:
            self.reached = f"the time limit of {self.time_limit:g} s"
        return self.seconds > self.time_limit

    def termination_reason(self) -> str:
        """Give the reason why a job ended with no answer, as a sentence."""
        if self.reached:
            return f"The solver reached {self.reached}. Raise the limit."
        return "No answer passed its check: the problem is badly conditioned, or on the edge of feasibility."
