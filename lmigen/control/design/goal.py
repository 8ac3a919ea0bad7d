"""The objective of a synthesis: all that the synthesis sees of a design."""

from dataclasses import dataclass

from lmigen.base.arrays import Array

from .design import Design, Goal, Multiplier


@dataclass(frozen=True, eq=False)
class Objective:
    """A goal, for "dissipative" the supply rate's Q, S and R, and the kind of multiplier that may certify it."""

    goal: Goal
    supply: tuple[Array, Array, Array] | None = None
    multiplier: Multiplier = "constant"

    @classmethod
    def of(cls, design: Design) -> "Objective":
        """Extract the objective from a design."""
        supply = None if design.supply is None else (design.supply.Q, design.supply.S, design.supply.R)
        return cls(design.goal, supply, design.multiplier)

    @property
    def is_norm(self) -> bool:
        """Whether the goal is to minimise a bound on the H∞ or H2 norm."""
        return self.goal in ("hinf", "h2")
