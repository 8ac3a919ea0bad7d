"""The lowest point of a curve of which one can only ask whether it lies below a given point."""

from collections.abc import Callable
from dataclasses import dataclass

FIRST_STRIDE, FIRST_WIDTH = 1.0, 0.1
SHORTER, NARROWER = 2.0, 8.0  # from one round to the next
SPAN = 24.0  # neither logarithm is followed further from zero
FLAT = 3.0  # widths: neighbours no higher than this leave no more than that to gain between them


@dataclass
class Valley:
    """A pattern search in (log α, log level). `meets(at, high)` is true throughout, and `low` was not met there."""

    meets: Callable[[float, float], bool]
    at: float
    high: float
    stride: float = FIRST_STRIDE  # zero if α does not matter
    width: float = FIRST_WIDTH
    low: float = -SPAN
    side: int = 1

    def descend(self, precision: float, enough: float = -SPAN) -> None:
        """Until the level is known to `precision` and the curve is flat around it, or the level is low enough."""
        self.width = max(self.width, precision)
        self.lower(self.width * 4)
        while self.high > enough:
            self.narrow(self.width)
            if self.stride and self._moved():
                continue
            if self.width <= precision and self._flat():
                return
            self.stride, self.width = self.stride / SHORTER, max(self.width / NARROWER, precision)

    def around(self) -> list[float]:
        """The present point and its neighbours."""
        return [self.at + side * self.stride for side in ((0, -1, 1) if self.stride else (0,))]

    def lower(self, drop: float) -> None:
        """Find a level that is not met, in growing steps."""
        while self.high > -SPAN and self.meets(self.at, self.high - drop):
            self.high, drop = self.high - drop, 2 * drop
        self.low = self.high - drop if self.high > -SPAN else self.high

    def narrow(self, width: float) -> None:
        while self.high - self.low > 1.01 * width:
            middle = (self.low + self.high) / 2
            self.low, self.high = (self.low, middle) if self.meets(self.at, middle) else (middle, self.high)

    def _moved(self) -> bool:
        """To a lower neighbour, and on in ever longer strides."""
        for side in (self.side, -self.side):
            if self._stepped(side * self.stride):
                self.side = side
                while self._stepped(2 * side * self.stride):
                    self.stride *= 2
                return True
        return False

    def _stepped(self, by: float) -> bool:
        if not (abs(self.at + by) < SPAN and self.high > -SPAN and self.meets(self.at + by, self.low)):
            return False
        self.at, self.high = self.at + by, self.low
        self.lower(self.width)
        return True

    def _flat(self) -> bool:
        return self.stride < self.width or all(
            self.meets(at, self.high + FLAT * self.width) for at in self.around()[1:]
        )
