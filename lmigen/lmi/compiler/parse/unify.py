"""Size inference by unification: it proves that shapes agree for all dims, and gives each bare I and 0 its size.

A size is a polynomial in the dims. An unknown size is a `sympy.Dummy`. An equation that is linear in its one unknown is
solved at once, and one with several unknowns is deferred until others have determined all but one.
"""

from collections.abc import Callable
from enum import Enum, auto

import sympy

from lmigen.base.errors import InputError

from .tree import Expression, Partition, Size, is_nonnegative, total

MakeError = Callable[[], InputError]  # makes the error for an equation that has no solution


class _Outcome(Enum):
    SOLVED = auto()
    DEFERRED = auto()
    CONFLICT = auto()


class Unifier:
    """The equations between sizes in one statement, and their solution so far."""

    def __init__(self) -> None:
        self._solution: dict[Size, Size] = {}
        self._deferred: list[tuple[Size, Size, MakeError]] = []

    @staticmethod
    def unknown() -> Size:
        """Return a new unknown size."""
        return sympy.Dummy()

    def resolve(self, size: Size) -> Size:
        """Substitute the solved unknowns into the size."""
        while True:
            resolved = size.xreplace(self._solution)
            if resolved == size:
                return size
            size = resolved if resolved.is_Atom else sympy.expand(resolved)

    def is_scalar(self, expression: Expression) -> bool:
        """Return whether the expression is known to be 1 by 1."""
        return all(self.resolve(size) == 1 for size in expression.shape)

    def unknowns(self, size: Size) -> set[Size]:
        """Return the unsolved unknowns in the size."""
        return self.resolve(size).atoms(sympy.Dummy)

    def describe(self, size: Size) -> str:
        """Write the size for a message, with ? if it is unknown."""
        return "?" if self.unknowns(size) else str(self.resolve(size))

    def equate(self, first: Partition, second: Partition, make_error: MakeError) -> None:
        """Require that two partitions have the same total. If they can agree part by part, make them agree so."""
        if len(first) == len(second) > 1:
            before = dict(self._solution)
            if all(self._solve(one, other) is _Outcome.SOLVED for one, other in zip(first, second, strict=True)):
                return
            self._solution = before
        self._require(total(first), total(second), make_error)

    def solve_deferred(self) -> None:
        """Retry the deferred equations until no more of them can be solved."""
        while self._deferred:
            deferred, self._deferred = self._deferred, []
            for equation in deferred:
                self._require(*equation)
            if len(self._deferred) == len(deferred):
                return

    def _require(self, first: Size, second: Size, make_error: MakeError) -> None:
        outcome = self._solve(first, second)
        if outcome is _Outcome.DEFERRED:
            self._deferred.append((first, second, make_error))
        elif outcome is _Outcome.CONFLICT:
            raise make_error()

    def _solve(self, first: Size, second: Size) -> _Outcome:
        """Try to make two sizes equal by solving for one unknown."""
        first, second = self.resolve(first), self.resolve(second)
        if first == second:
            return _Outcome.SOLVED
        for one, other in ((first, second), (second, first)):
            if one.is_Dummy and not other.has(one):
                self._solution[one] = other
                return _Outcome.SOLVED
        difference = first - second
        unknowns = difference.atoms(sympy.Dummy)
        if not unknowns:
            return _Outcome.CONFLICT
        unknown, *others = unknowns
        if others or sympy.degree(difference, unknown) > 1:
            return _Outcome.DEFERRED
        size = sympy.expand(unknown - difference / difference.coeff(unknown))
        if not _is_valid_size(size):
            return _Outcome.CONFLICT
        self._solution[unknown] = size
        return _Outcome.SOLVED


def _is_valid_size(size: Size) -> bool:
    """Return whether it is a polynomial with nonnegative integer coefficients."""
    if not size.is_polynomial():
        return False
    return is_nonnegative(size) and all(coefficient.is_Integer for coefficient in size.as_coefficients_dict().values())
