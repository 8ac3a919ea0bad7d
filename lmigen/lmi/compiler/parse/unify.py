"""Equations between sizes: they prove that shapes agree, and give each bare I and 0 its size."""

from collections.abc import Callable

import sympy

from lmigen.base.errors import InputError

from .tree import Partition, Size, is_nonnegative, total

Complaint = Callable[[], InputError]


class Unifier:
    """The sizes found so far in one statement."""

    def __init__(self) -> None:
        self._found: dict[Size, Size] = {}
        self._waiting: list[tuple[Size, Size, Complaint]] = []

    @staticmethod
    def unknown() -> Size:
        """A size that is still to be found."""
        return sympy.Dummy()

    def resolve(self, size: Size) -> Size:
        """The size, with all that has been found put in."""
        while (resolved := size.xreplace(self._found)) != size:
            size = resolved if resolved.is_Atom else sympy.expand(resolved)
        return size

    def unknowns(self, size: Size) -> set[Size]:
        """What is still to be found of the size."""
        return self.resolve(size).atoms(sympy.Dummy)

    def show(self, size: Size) -> str:
        """The size in a message."""
        return "?" if self.unknowns(size) else str(self.resolve(size))

    def equate(self, first: Partition, second: Partition, complaint: Complaint) -> None:
        """Require equal totals. Two partitions that can agree part by part are taken to."""
        if len(first) == len(second) > 1:
            before = dict(self._found)
            if all(self._solve(one, other) for one, other in zip(first, second, strict=True)):
                return
            self._found = before
        self._require(total(first), total(second), complaint)

    def finish(self) -> None:
        """Return to the equations that had several unknowns, for as long as that helps."""
        while self._waiting:
            waiting, self._waiting = self._waiting, []
            for equation in waiting:
                self._require(*equation)
            if len(self._waiting) == len(waiting):
                return

    def _require(self, first: Size, second: Size, complaint: Complaint) -> None:
        solved = self._solve(first, second)
        if solved is None:
            self._waiting.append((first, second, complaint))
        elif not solved:
            raise complaint()

    def _solve(self, first: Size, second: Size) -> bool | None:
        """True if the sizes are now equal, False if they cannot be, and None if it is too early to say."""
        first, second = self.resolve(first), self.resolve(second)
        if first == second:
            return True
        for one, other in ((first, second), (second, first)):
            if one.is_Dummy and not other.has(one):
                self._found[one] = other
                return True
        difference = first - second
        unknowns = difference.atoms(sympy.Dummy)
        if len(unknowns) != 1:
            return None if unknowns else False
        (unknown,) = unknowns
        if sympy.degree(difference, unknown) > 1:
            return None
        size = sympy.expand(unknown - difference / difference.coeff(unknown))
        if not size.is_polynomial():
            return False
        if not is_nonnegative(size) or not all(count.is_Integer for count in size.as_coefficients_dict().values()):
            return False
        self._found[unknown] = size
        return True
