"""MATLAB's formats up to 7, which scipy reads a variable at a time."""

from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import scipy.sparse

from .tree import MAX_PARTS, Cells, Entry, Node, Variables, from_numpy, structs

_PLAIN = ("double", "single", "int", "uint", "logical", "sparse")


def variables(path: Path) -> Variables:
    """List the file's variables, each with a function that describes it."""
    from scipy.io import whosmat

    try:
        with path.open("rb") as file:
            listed = whosmat(file)
    except TypeError:  # scipy cannot list a file that holds an object of a newer class, but can load the rest of it
        return {name: partial(_node, value) for name, value in _load(path, None).items() if name[:2] != "__"}
    return {name: partial(_variable, path, name, shape, kind) for name, shape, kind in listed if name[:2] != "__"}


def _load(path: Path, names: list[str] | None) -> dict[str, Any]:
    from scipy.io import loadmat

    with path.open("rb") as file:
        return loadmat(file, variable_names=names)


def _variable(path: Path, name: str, shape: tuple[int, ...], kind: str) -> Node:
    if kind.startswith(_PLAIN):
        return Entry(tuple(map(int, shape)), lambda: _dense(_load(path, [name])[name]))
    return None if kind in ("char", "function", "opaque") else _node(_load(path, [name])[name])


def _dense(value: Any) -> Any:
    return value.toarray() if scipy.sparse.issparse(value) else value


def _node(value: Any) -> Node:
    from scipy.io.matlab import MatlabFunction, MatlabOpaque

    if scipy.sparse.issparse(value):
        return Entry(value.shape, value.toarray)
    if not isinstance(value, np.ndarray) or isinstance(value, MatlabFunction | MatlabOpaque):
        return None
    if value.dtype.kind == "U":
        return " ".join(value.flat)
    if not value.dtype.hasobject:
        return from_numpy(value)
    if value.size > MAX_PARTS:
        return None
    parts = np.asarray(value).ravel(order="F")
    if fields := value.dtype.names:
        return structs([{f".{field}": _node(part[field]) for field in fields} for part in parts])
    return Cells([_node(part) for part in parts], value.shape)
