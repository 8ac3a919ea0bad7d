"""The time limit of a verification."""

import time
from dataclasses import dataclass


class OutOfTimeError(Exception):
    """The time limit for all claims has passed."""


@dataclass(frozen=True)
class Deadline:
    """A point in time, on `time.monotonic`."""

    end: float

    @classmethod
    def after(cls, seconds: float) -> "Deadline":
        """Return the deadline that lies this many seconds from now."""
        return cls(time.monotonic() + seconds)

    @property
    def has_passed(self) -> bool:
        return time.monotonic() > self.end

    def check(self) -> None:
        """Raise OutOfTimeError if the deadline has passed."""
        if self.has_passed:
            raise OutOfTimeError

    def fraction(self, fraction: float) -> "Deadline":
        """Return the earlier deadline that allows this fraction of the remaining time."""
        return Deadline.after(fraction * (self.end - time.monotonic()))
