"""The objective of a synthesis: all that the synthesis sees of a design."""

from dataclasses import dataclass

from lmigen.base.arrays import Array
from lmigen.base.errors import InputError

from .design import Design, Goal, Multiplier

__all__ = ["Multiplier", "Objective"]


@dataclass(frozen=True, eq=False)
class Objective:
    """A goal, for "dissipative" the supply rate's Q, S and R, and the kind of multiplier that may certify it."""

    goal: Goal
    supply: tuple[Array, Array, Array] | None = None
    multiplier: Multiplier = "constant"

    def __post_init__(self) -> None:
        if self.goal == "h2" and self.multiplier == "dynamic":
            raise InputError(
                'multiplier = "dynamic" cannot certify the goal "h2": that bound rests on a Gramian, which a filter '
                'in the multiplier changes. Use multiplier = "constant", or the goal "hinf".'
            )

    @classmethod
    def of(cls, design: Design) -> "Objective":
        """Extract the objective from a design."""
        supply = None if design.supply is None else (design.supply.Q, design.supply.S, design.supply.R)
        return cls(design.goal, supply, design.multiplier)

    @property
    def is_norm(self) -> bool:
        """Whether the goal is to minimise a bound on the H∞ or H2 norm."""
        return self.goal in ("hinf", "h2")
