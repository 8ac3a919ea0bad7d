"""The objective of a synthesis: all that the synthesis sees of a design."""

from dataclasses import dataclass

from lmigen.base.arrays import Array

from .design import Design, Goal


@dataclass(frozen=True, eq=False)
class Objective:
    """A goal, and for "dissipative" the supply rate's Q, S and R."""

    goal: Goal
    supply: tuple[Array, Array, Array] | None = None

    @classmethod
    def of(cls, design: Design) -> "Objective":
        """Extract the objective from a design."""
        if design.supply is None:
            return cls(design.goal)

        return cls(design.goal, (design.supply.Q, design.supply.S, design.supply.R))

    @property
    def is_norm(self) -> bool:
        """Whether the goal is to minimise a bound on the H∞ or H2 norm."""
        return self.goal in ("hinf", "h2")
