"""A spec's data, from Python, from JSON or from a file of named arrays."""

import json
import os
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from .containers.container import Container, is_container
from .containers.tree import MAX_PARTS, Cells, Node
from .errors import InputError
from .files import read_text
from .systems import is_system


class MatlabArray(np.ndarray[Any, Any]):
    """An array with MATLAB's conventions: A(:, :, i) is a page, and a trailing size of 1 is dropped.

    Which indices count a family's members depends on the declaration. A cell array has the dtype object.
    """


def given_data(data: Any) -> Mapping[str, Any]:
    """Return the values by name, from a mapping, a file or nothing. A system, or a list of them, is named "system"."""
    if data is None:
        return {}
    if isinstance(data, str | os.PathLike):
        return read_data(Path(data))
    if isinstance(data, Mapping):
        if any(not isinstance(key, str) and hasattr(key, "name") for key in data):  # keys that are sympy's symbols
            return {str(getattr(key, "name", key)): value for key, value in data.items()}
        return data
    if is_system(data) or (isinstance(data, list | tuple) and data and all(map(is_system, data))):
        return {"system": data}
    raise InputError(
        f'a {type(data).__name__} names no data. Give a dict such as {{"A": A}}, a file, or a system of '
        "python-control or scipy.signal."
    )


def read_data(path: Path) -> Mapping[str, Any]:
    """Read a file's values by name."""
    if is_container(path):
        return _Arrays(Container(path))
    try:
        values = json.loads(read_text(path), object_pairs_hook=_without_repeats)
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path} cannot be read as JSON: {error}. Give a .json, .npz, .mat or .h5 file.") from None
    if not isinstance(values, dict):
        raise InputError(f'{path} must name each datum, as in {{"A": [[1, 0], [0, 1]]}}.')
    return values


class _Arrays(Mapping[str, Any]):
    """The file's variables, each read when it is asked for. If it has just one struct, then that struct's fields."""

    def __init__(self, container: Container) -> None:
        self.container, self.names = container, list(container.variables)
        self.struct, self.fields = "", dict[str, Node]()
        if len(self.names) == 1 and isinstance(tree := container.tree(self.names[0]), dict):
            self.fields = {key[1:]: node for key, node in tree.items() if key.startswith(".")}
        if self.fields:
            self.struct, self.names = self.names[0], list(self.fields)

    def __getitem__(self, name: str) -> Any:
        if self.fields:
            return self._loaded(f"{self.struct}.{name}", self.fields[name])
        if name not in self.names:
            raise KeyError(name)
        return self._loaded(name, self.container.tree(name))

    def _loaded(self, name: str, node: Node) -> Any:
        if isinstance(node, Cells):
            cells = np.empty(len(node), object)
            for place, (key, cell) in enumerate(node.items()):
                cells[place] = self._loaded(name + key, cell)
            return cells.reshape(node.shape, order="F").view(MatlabArray)
        if self.container.is_matlab and node is None:
            raise InputError(
                f"{name} in {self.container.path} is not an array of numbers, or a cell array of at most "
                f"{MAX_PARTS:,} of them. Save it as a plain matrix, or a family as pages, as in cat(3, A{{:}})."
            )
        array = self.container.load(name)
        return array.view(MatlabArray) if self.container.is_matlab else array

    def __contains__(self, name: object) -> bool:
        return name in self.names

    def __iter__(self) -> Iterator[str]:
        return iter(self.names)

    def __len__(self) -> int:
        return len(self.names)


def _without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    values = dict(pairs)
    if len(values) < len(pairs):
        names = [name for name, _ in pairs]
        raise ValueError(f"{next(name for name in names if names.count(name) > 1)} is given twice")
    return values
