"""Where each matrix variable lies in one vector of unknowns."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .module import Array, Declaration, Values

Indices = NDArray[np.intp]


@dataclass(frozen=True, eq=False)
class Slot:
    """A variable's unknowns, row by row. They fill a matrix U, and a mirrored variable is U + U'."""

    declaration: Declaration
    span: slice
    rows: Indices
    columns: Indices

    @property
    def mirrored(self) -> bool:
        return self.declaration.kind in ("symmetric", "diagonal")

    def gradient(self, weight: Array) -> Array:
        """The gradient of sum(weight * V) by the unknowns."""
        weight = np.reshape(weight, self.declaration.shape)
        return (weight + weight.T if self.mirrored else weight)[self.rows, self.columns]


class Layout:
    """The slots of all variables, in the order of their declarations."""

    def __init__(self, declarations: Mapping[str, Declaration]) -> None:
        self.slots: dict[str, Slot] = {}
        self.size = 0
        for name, declaration in declarations.items():
            height, width = declaration.shape
            if declaration.kind == "symmetric":
                rows, columns = np.triu_indices(height)
            elif declaration.kind == "diagonal":
                rows = columns = np.arange(height)
            else:
                rows, columns = np.indices((height, width)).reshape(2, -1)
            self.slots[name] = Slot(declaration, slice(self.size, self.size + len(rows)), rows, columns)
            self.size += len(rows)

    def unpack(self, x: Array) -> dict[str, Any]:
        """The variables' values."""
        values: dict[str, Any] = {}
        for name, slot in self.slots.items():
            matrix = np.zeros(slot.declaration.shape)
            matrix[slot.rows, slot.columns] = x[slot.span]
            if slot.declaration.kind == "scalar":
                values[name] = float(matrix[0, 0])
            else:
                values[name] = matrix + matrix.T if slot.mirrored else matrix
        return values

    def pack(self, values: Values) -> Array:
        """The inverse of `unpack`."""
        x = np.zeros(self.size)
        for name, slot in self.slots.items():
            entries = np.reshape(values[name], slot.declaration.shape)[slot.rows, slot.columns]
            x[slot.span] = np.where(slot.mirrored & (slot.rows == slot.columns), entries / 2, entries)
        return x

    def gradient(self, weights: Mapping[str, Array]) -> Array:
        """The gradient of Σ sum(weight * V) by all unknowns."""
        vector = np.zeros(self.size)
        for name, weight in weights.items():
            vector[self.slots[name].span] = self.slots[name].gradient(weight)
        return vector


def count_unknowns(declarations: Mapping[str, Declaration]) -> int:
    """The size that a layout would have, without building it."""
    counts = (
        {"symmetric": height * (height + 1) // 2, "diagonal": height}.get(kind, height * width)
        for kind, (height, width) in declarations.values()
    )
    return sum(counts)
