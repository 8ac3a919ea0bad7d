"""The time limit of a verification, and the count of steps by which each search limits its own effort."""

import time
from dataclasses import dataclass


class OutOfTimeError(Exception):
    """The time limit for all claims has passed."""


@dataclass
class Deadline:
    """A point in time, on `time.monotonic`.

    `steps` counts the checks, of which there is one for each small operation. A search that stops after a number of
    steps gives the same verdict on every machine.
    """

    end: float
    steps: int = 0

    @classmethod
    def after(cls, seconds: float) -> "Deadline":
        """Return the deadline that lies this many seconds from now."""
        return cls(time.monotonic() + seconds)

    def check(self) -> None:
        """Count a step, and raise OutOfTimeError if the deadline has passed."""
        self.steps += 1
        if time.monotonic() > self.end:
            raise OutOfTimeError
