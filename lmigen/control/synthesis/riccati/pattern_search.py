"""Minimise γ over α with a feasibility oracle: a pattern search in (log α, log γ).

The oracle tells only whether γ lies above the least level γ*(α). At the current α, bisection (the γ-iteration) brackets
log γ* between `lower` and `upper`. The neighbours log α ± `step` are then polled at `lower`, so that one test shows
whether a neighbour is better. If none is, the step and the bracket shrink. The search assumes one minimum over α.
It finds γ to 0.02% in about 40 tests.
"""

from collections.abc import Callable
from dataclasses import dataclass

INITIAL_STEP, INITIAL_WIDTH = 1.0, 0.1  # in log α, and of the bracket in log γ
STEP_CONTRACTION, WIDTH_CONTRACTION = 2.0, 8.0  # after a poll that fails
MAX_LOG = 24.0  # neither logarithm is followed further from zero
# The search ends once both neighbours are feasible this many widths above `upper`. A convex log γ* can then fall by no
# more than that between them.
FLATNESS_WIDTHS = 3.0


@dataclass
class PatternSearch:
    """The state of the search. `feasible(log_alpha, upper)` always holds, and the test at `lower` has failed."""

    feasible: Callable[[float, float], bool]
    log_alpha: float
    upper: float
    step: float = INITIAL_STEP  # zero if α does not matter, which leaves a bisection of γ
    width: float = INITIAL_WIDTH
    lower: float = -MAX_LOG
    direction: int = 1  # that of the last move, which is polled first

    def minimise(self, tolerance: float, target: float = -MAX_LOG) -> None:
        """Search until the least log γ is known to `tolerance`, or until `upper` is at or below `target`."""
        self.width = max(self.width, tolerance)
        self._bracket(self.width * 4)
        while self.upper > target:
            self._bisect()
            if self.step and self._poll():
                continue
            if self.width <= tolerance and self._is_flat():
                return
            self.step /= STEP_CONTRACTION
            self.width = max(self.width / WIDTH_CONTRACTION, tolerance)

    def stencil(self) -> list[float]:
        """List the current log α, and then its two neighbours if α matters."""
        if not self.step:
            return [self.log_alpha]
        return [self.log_alpha, self.log_alpha - self.step, self.log_alpha + self.step]

    def _bracket(self, decrement: float) -> None:
        """Lower `upper` by doubling decrements until a test fails, which sets `lower`."""
        while self.upper > -MAX_LOG and self.feasible(self.log_alpha, self.upper - decrement):
            self.upper -= decrement
            decrement *= 2
        self.lower = self.upper - decrement if self.upper > -MAX_LOG else self.upper

    def _bisect(self) -> None:
        """Narrow the bracket to `width`, give or take rounding."""
        while self.upper - self.lower > 1.01 * self.width:
            middle = (self.lower + self.upper) / 2
            if self.feasible(self.log_alpha, middle):
                self.upper = middle
            else:
                self.lower = middle

    def _poll(self) -> bool:
        """Move to a better neighbour, and on in doubling steps. Return whether there was one."""
        for direction in (self.direction, -self.direction):
            if self._try_move(direction * self.step):
                self.direction = direction
                while self._try_move(2 * direction * self.step):
                    self.step *= 2
                return True
        return False

    def _try_move(self, change: float) -> bool:
        """Change log α if `lower` is feasible there, and return whether it is."""
        log_alpha = self.log_alpha + change
        in_range = abs(log_alpha) < MAX_LOG and self.upper > -MAX_LOG
        if not (in_range and self.feasible(log_alpha, self.lower)):
            return False
        self.log_alpha, self.upper = log_alpha, self.lower
        self._bracket(self.width)
        return True

    def _is_flat(self) -> bool:
        """Test whether a smaller step could gain no more than a few widths."""
        if self.step < self.width:
            return True
        level = self.upper + FLATNESS_WIDTHS * self.width
        return all(self.feasible(neighbour, level) for neighbour in self.stencil()[1:])
