"""A family from a .mat file, as nested lists of its members. This needs only numpy, so that a bundle can carry it.

The members are the cells A{i} or A{i, j}, or the pages A(:, :, i) or A(:, :, i, j). MATLAB drops trailing sizes of 1,
so they are put back: a plain matrix is one member. A family of scalars may also be the entries s(i) or s(i, j).
"""

from collections import ChainMap
from collections.abc import Callable, Mapping
from contextlib import suppress
from typing import Any, TypeVar, cast

import numpy as np

from lmigen.base.data_files import MatlabArray
from lmigen.base.errors import InputError

Bound = TypeVar("Bound")


def nested(name: str, array: Any, kind: str, depth: int) -> Any:
    """Arrange the members of a family with `depth` indices in as many levels of lists."""
    if not depth:
        return array
    if array.dtype == object:
        return _from_cells(name, array, kind, depth)
    if array.shape == (0, 0):
        return []
    if kind == "scalar" and array.ndim <= max(depth, 2):
        if depth == 1 and min(array.shape) > 1:
            raise InputError(f"{name} is {_size(array)} in the data, but is a family of scalars. Give a vector.")
        return (array.ravel() if depth == 1 else _padded(array, depth)).tolist()
    if array.ndim > depth + 2:
        raise InputError(
            f"{name} is {_size(array)} in the data, which is more indices than the spec declares. Correct either."
        )
    return np.moveaxis(_padded(array, depth + 2), (0, 1), (-2, -1))


def _from_cells(name: str, cells: Any, kind: str, depth: int) -> Any:
    holds_families = any(
        cell.dtype == object or cell.ndim > 2 or (kind == "scalar" and cell.size != 1) for cell in cells.flat
    )
    if depth == 1 or holds_families:
        ordered = enumerate(cells.ravel(order="F"), 1)
        return [nested(f"{name}{{{place}}}", cell, kind, depth - 1) for place, cell in ordered]
    if cells.ndim > depth:
        raise InputError(
            f"{name} has {_size(cells)} cells, which is more indices than the spec declares. Correct either."
        )
    return _padded(cells, depth).tolist()


def _padded(array: Any, ndim: int) -> Any:
    return np.asarray(array).reshape(array.shape + (1,) * (ndim - array.ndim))


def _size(array: Any) -> str:
    return " by ".join(map(str, array.shape))


def has_vector_form(kind: str, shape: tuple[Any, Any]) -> bool:
    """Tell whether a datum of this type can be given as a flat list."""
    return kind == "diagonal" or (kind != "scalar" and 1 in shape)


def with_vector_families(
    bind: Callable[[Mapping[str, Any]], Bound], raw: Mapping[str, Any], vector_families: list[str]
) -> Bound:
    """Call `bind` on the data, and try other readings of a family of vectors if that fails.

    Where a plain matrix does not fit as the family's one member, its rows or its columns are the members, if the other
    data leave only one of these two readings.
    """
    try:
        return bind(raw)
    except InputError:
        arrays = {name: raw[name] for name in vector_families if name in raw}
        matrices = {name: np.asarray(array) for name, array in arrays.items() if _is_plain_matrix(array)}
        fitting = []
        for members in (matrices, {name: matrix.T for name, matrix in matrices.items()}) if matrices else ():
            with suppress(InputError):
                fitting.append(bind(ChainMap({name: list(rows) for name, rows in members.items()}, cast(Any, raw))))
        if not fitting:
            raise
    if len(fitting) > 1:
        name, matrix = next(iter(matrices.items()))
        raise InputError(
            f"{name} is {_size(matrix)} in the data, and its members could be its rows or its columns. Save a cell "
            f"array: num2cell({name}, 1) for the columns, or num2cell({name}, 2) for the rows."
        )
    return fitting[0]


def _is_plain_matrix(value: Any) -> bool:
    return isinstance(value, MatlabArray) and value.ndim == 2 and value.dtype != object
