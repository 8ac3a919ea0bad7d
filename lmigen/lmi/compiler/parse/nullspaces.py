"""The widths of a spec's null spaces. Each is a dim, whose value the data give through the rank of a matrix."""

from collections.abc import Hashable
from itertools import count

import sympy

from .syntax import Node
from .tree import Declared, Expression, Loops, NullSpace, Size


class NullSpaces:
    """Collects the null spaces in `found`, and adds a dim to `declared` for each whose width the spec does not name."""

    def __init__(self, declared: dict[str, Declared], taken: frozenset[str]) -> None:
        self._declared, self._taken = declared, taken
        self._by_text: dict[Hashable, NullSpace] = {}

    @property
    def found(self) -> tuple[NullSpace, ...]:
        return tuple(self._by_text.values())

    def width(self, written: Node, matrix: Expression, loops: Loops, dim: str | None) -> Size:
        """Return the width of null(matrix). Matrices that are written alike share it."""
        loops = loops if matrix.free_indices else ()
        key = (_structure(written), loops, dim)
        if key not in self._by_text:
            self._by_text[key] = NullSpace(dim or self._new_dim(), matrix, loops)
        return sympy.Symbol(self._by_text[key].dim)

    def _new_dim(self) -> str:
        names = (f"nullity{number}" for number in count(1))
        name = next(name for name in names if name not in self._taken and name not in self._declared)
        self._declared[name] = Declared(name, "dim")
        return name


def _structure(node: Node) -> Hashable:
    return node.kind, node.text, tuple(map(_structure, node.parts))
