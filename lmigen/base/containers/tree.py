"""What every format is turned into: a tree with arrays and texts as its leaves."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

NUMERIC = "biufcmM"  # numpy's kinds, with dates and durations
MAX_PARTS = 1_000  # of a cell or a struct array. A longer one holds single samples, and is passed over.

# For a field of samples, the field beside it that names them: in dSPACE's files, Simulink's, and iddata.
_NAMED_BY = {".Data": ".Name", ".values": ".label", ".OutputData": ".OutputName", ".InputData": ".InputName"}
_UNIT_IN = {".Data": ".Unit", ".SamplingInstants": ".TimeUnit"}


@dataclass(frozen=True)
class Entry:
    """An array that has not been read yet. `labels` are the names that the file gives to its columns."""

    shape: tuple[int, ...]
    load: Callable[[], NDArray[Any]]
    labels: tuple[str, ...] = ()
    unit: str = ""


# A branch's keys are written as MATLAB writes them: .field, (2) or {2}. None is what cannot be read.
Node = Entry | str | dict[str, "Node"] | None
Variables = dict[str, Callable[[], Node]]


class Cells(dict[str, Node]):
    """A cell array: a branch with its cells in column-major order, and its shape."""

    def __init__(self, parts: Sequence[Node], shape: tuple[int, ...]) -> None:
        super().__init__({f"{{{place}}}": part for place, part in enumerate(parts, 1)})
        self.shape = shape


def structs(parts: Sequence[Node]) -> Node:
    """Make the node of a struct array. One of a single element is that element."""
    return parts[0] if len(parts) == 1 else {f"({place})": part for place, part in enumerate(parts, 1)}


def from_numpy(array: Any) -> Node:
    """Make the node of an array. A structured one is a branch, with a leaf for each field."""
    if not isinstance(array, np.ndarray):
        return None
    if array.dtype.names:
        return {f".{field}": from_numpy(array[field]) for field in array.dtype.names}
    return Entry(array.shape, lambda: array) if array.dtype.kind in NUMERIC else None


def entries(name: str, node: Node, labels: tuple[str, ...] = (), unit: str = "") -> Iterator[tuple[str, Entry]]:
    """Yield the arrays under a node, by their full names."""
    if isinstance(node, Entry):
        yield name, replace(node, labels=labels, unit=node.unit or unit)
    elif isinstance(node, dict):
        for key, child in node.items():
            if key.startswith("."):
                labels = tuple(_texts(node.get(_NAMED_BY.get(key, ""))))
                unit = " ".join(_texts(node.get(_UNIT_IN.get(key, ""))))
            yield from entries(name + key, child, labels, unit)


def _texts(node: Node) -> list[str]:
    if isinstance(node, dict):
        return [text for child in node.values() for text in _texts(child)]
    return [node.strip()] if isinstance(node, str) else []
