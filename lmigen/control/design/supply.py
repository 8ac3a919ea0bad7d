"""The quadratic supply rate of the goal "dissipative"."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from lmigen.base.arrays import Array
from lmigen.base.errors import InputError

from . import settings


@dataclass(frozen=True, init=False, eq=False)
class Supply:
    """A quadratic supply rate. The closed loop must make [w; z]ᵀ [Q S; Sᵀ R] [w; z] sum to less than zero.

    Parameters
    ----------
    Q
        Symmetric, with a row for each performance input w.
    R
        Positive semidefinite, with a row for each performance output z. It may be singular or zero.
    S
        The cross term. The default is zero.

    Examples
    --------
    Passivity of a single channel:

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
        """Return the matrices as a design file writes them."""
        return {"Q": self.Q.tolist(), "S": self.S.tolist(), "R": self.R.tolist()}
