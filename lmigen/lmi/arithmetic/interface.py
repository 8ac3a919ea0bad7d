"""The operations that a checker needs of an arithmetic. The modules `balls` and `rationals` both provide them."""

from collections.abc import Sequence
from typing import Any, Protocol


class Arithmetic(Protocol):
    """A stand-in for numpy whose results account for all rounding.

    Its matrices have numpy's operators, indexing, `shape`, `T` and `reshape`, and mix with arrays, which count as
    exact. An operation whose result cannot be enclosed raises LinAlgError, and one that would take too long raises
    TooCostlyError.
    """

    @property
    def linalg(self) -> Any:
        """Return a namespace that holds `inv`."""

    def exact(self, value: Any, /) -> Any:
        """Convert a float or an array without error."""

    def ratio(self, numerator: int, denominator: int, /) -> Any: ...

    def eye(self, size: int, /) -> Any: ...

    def zeros(self, shape: tuple[int, int], /) -> Any: ...

    def ones(self, shape: tuple[int, int], /) -> Any: ...

    def block(self, rows: Sequence[Sequence[Any]], /) -> Any: ...

    def kron(self, left: Any, right: Any, /) -> Any: ...

    def multiply(self, left: Any, right: Any, /) -> Any: ...

    def trace(self, matrix: Any, /) -> Any: ...

    def definite(self, matrix: Any, /) -> bool:
        """Test whether a symmetric matrix is positive definite. True is a proof, and False proves nothing."""
