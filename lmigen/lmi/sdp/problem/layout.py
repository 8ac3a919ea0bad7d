"""The vectorisation of the matrix variables into one vector x of unknowns.

A general matrix has an unknown for each entry, row by row. A symmetric or diagonal variable is V = U + U', with the
unknowns in the upper triangle or on the diagonal of U. So a diagonal unknown is half of its entry, and there is no
factor of √2 as in svec.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from lmigen.base.arrays import Array

from .module import Declaration, Values

Indices = NDArray[np.intp]


@dataclass(frozen=True, eq=False)
class Slot:
    """One variable's part of x: `span` is its range in x, and `rows` and `columns` are the unknowns' positions in U."""

    declaration: Declaration
    span: slice
    rows: Indices
    columns: Indices

    @property
    def mirrored(self) -> bool:
        """Whether the variable is U + U', and not U."""
        return self.declaration.kind in ("symmetric", "diagonal")

    @property
    def images(self) -> list[tuple[Indices, Indices]]:
        """The positions in the variable to which the unknowns add: those in U, and if it is mirrored those in U'."""
        if self.mirrored:
            return [(self.rows, self.columns), (self.columns, self.rows)]
        return [(self.rows, self.columns)]

    def gradient(self, weight: Array) -> Array:
        """Return the gradient of sum(weight * V) with respect to the variable's unknowns."""
        weight = np.reshape(weight, self.declaration.shape)
        return (weight + weight.T if self.mirrored else weight)[self.rows, self.columns]

    def unpack(self, x: Array) -> Array:
        """Return the variable's value, from the vector of all unknowns."""
        matrix = np.zeros(self.declaration.shape)
        matrix[self.rows, self.columns] = x[self.span]
        return matrix + matrix.T if self.mirrored else matrix

    def pack(self, value: Any) -> Array:
        """Return the variable's unknowns, from its value."""
        entries = np.reshape(value, self.declaration.shape)[self.rows, self.columns]
        return np.where(self.rows == self.columns, entries / 2, entries) if self.mirrored else entries


class Layout:
    """The slots of all variables, in the order of their declarations."""

    def __init__(self, declarations: Mapping[str, Declaration]) -> None:
        self.slots: dict[str, Slot] = {}
        self.size = 0
        for name, declaration in declarations.items():
            height, width = declaration.shape
            if declaration.kind == "symmetric":
                rows, columns = np.nonzero(np.arange(height)[:, None] <= np.arange(height))
            elif declaration.kind == "diagonal":
                rows = columns = np.arange(height)
            else:
                rows, columns = np.divmod(np.arange(height * width), width or 1)
            self.slots[name] = Slot(declaration, slice(self.size, self.size + len(rows)), rows, columns)
            self.size += len(rows)

    def unpack(self, x: Array) -> dict[str, Any]:
        """Return the variables' values at x. A scalar is a float."""
        return {
            name: float(x[slot.span.start]) if slot.declaration.kind == "scalar" else slot.unpack(x)
            for name, slot in self.slots.items()
        }

    def pack(self, values: Values) -> Array:
        """Return x for the variables' values."""
        return np.concatenate([np.zeros(0), *(slot.pack(values[name]) for name, slot in self.slots.items())])

    def gradient(self, weights: Mapping[str, Array]) -> Array:
        """Return the gradient of Σ sum(weight * V) with respect to x."""
        vector = np.zeros(self.size)
        for name, weight in weights.items():
            vector[self.slots[name].span] = self.slots[name].gradient(weight)
        return vector


def count_unknowns(declarations: Mapping[str, Declaration]) -> int:
    """Return the length of x, without building the layout."""
    counts = (
        {"symmetric": height * (height + 1) // 2, "diagonal": height}.get(kind, height * width)
        for kind, (height, width) in declarations.values()
    )
    return sum(counts)
