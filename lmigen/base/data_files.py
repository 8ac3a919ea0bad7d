"""A spec's data, from JSON or from a file of named arrays."""

import json
from collections.abc import Iterator, Mapping
from itertools import count, takewhile
from pathlib import Path
from typing import Any

import numpy as np

from .containers.container import Container, is_container
from .errors import InputError
from .files import read_text


def read_data(path: Path) -> Mapping[str, Any]:
    """The file's values by name."""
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
        self.container, self.names = container, {name: name for name in container.variables}
        if len(self.names) == 1 and container.find(only := next(iter(self.names))) is None:
            self.names = {name.removeprefix(f"{only}."): name for name in container.under(only)} or self.names

    def __getitem__(self, name: str) -> Any:
        """A family is a cell array in MATLAB, or an array whose last indices count its members."""
        stored, container = self.names[name], self.container
        if container.find(stored) is None and container.find(f"{stored}{{1}}"):
            cells = takewhile(container.find, (f"{stored}{{{place}}}" for place in count(1)))
            return list(map(container.load, cells))
        array = container.load(stored)
        return np.moveaxis(array, (0, 1), (-2, -1)) if array.ndim > 2 and container.is_matlab else array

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
