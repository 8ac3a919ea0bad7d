"""The quadratic supply rate of the goal "dissipative"."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from lmigen.base.arrays import Array
from lmigen.base.errors import InputError

from . import settings


@dataclass(frozen=True, init=False, eq=False)
class Supply:
    """Asks that [w; z]ᵀ [Q S; Sᵀ R] [w; z] sums to less than zero over time.

    Q is symmetric, with a row for each performance input. R is positive semidefinite, with a row for each
    performance output; it may be singular or zero. S is zero unless given. Passivity of a single channel is:

    >>> Supply(Q=0, S=-1, R=0).S
    array([[-1.]])
    """

    Q: Array
    S: Array
    R: Array

    def __init__(self, *, Q: ArrayLike, R: ArrayLike, S: ArrayLike | None = None) -> None:
        on_inputs = settings.symmetric("supply Q", Q)
        on_outputs = settings.symmetric("supply R", R, semidefinite=True)
        shape = (len(on_inputs), len(on_outputs))
        cross = np.zeros(shape) if S is None else settings.matrix("supply S", S)
        if cross.shape != shape:
            raise InputError(
                f"supply S is {cross.shape[0]} by {cross.shape[1]}, but must be {shape[0]} by {shape[1]}: "
                "as many rows as Q, and as many columns as R."
            )
        for name, value in (("Q", on_inputs), ("S", cross), ("R", on_outputs)):
            value.flags.writeable = False
            object.__setattr__(self, name, value)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Supply) and self.to_dict() == other.to_dict()

    def to_dict(self) -> dict[str, list[list[float]]]:
        """The matrices as a design file writes them."""
        return {"Q": self.Q.tolist(), "S": self.S.tolist(), "R": self.R.tolist()}
