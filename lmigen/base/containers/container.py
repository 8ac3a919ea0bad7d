"""A file of named arrays, whatever its format."""

import math
import os
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from lmigen.base.errors import InputError
from lmigen.base.files import read_bytes
from lmigen.base.memory import require_bytes

from . import hdf5
from .tree import Entry, Node, Variables, entries, from_numpy

SUFFIXES = (".npy", ".npz", ".mat", ".h5", ".hdf5")
OBJECTS_HINT = (
    "MATLAB's tables, timeseries and newer objects cannot be read: save their arrays, as in y = z.OutputData."
)
_NPY, _ZIP = b"\x93NUMPY", b"PK\3\4"
_SIGNATURE_BYTES = 8


def is_container(path: Path) -> bool:
    """Tell a file of arrays by its ending or its first bytes. A pipe can be read only once, so it is not opened."""
    if path.suffix.lower() in SUFFIXES:
        return True
    if not os.path.isfile(path):
        return False
    start = read_bytes(path, _SIGNATURE_BYTES)
    return start.startswith((_NPY, _ZIP, b"MATLAB 5", b"MATLAB 7")) or hdf5.has_signature(path)


class Container:
    """An open file of arrays, each named by its path: run.speed, rec.Y(2).Data, z.OutputData{1} or raw.ch0."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self._trees: dict[str, Node] = {}
        self._walked: dict[str, dict[str, Entry]] = {}
        self._loaded: dict[str, NDArray[Any]] = {}
        start = read_bytes(path, _SIGNATURE_BYTES)
        is_hdf5 = not start.startswith((_NPY, _ZIP)) and hdf5.has_signature(path)
        self.is_matlab = start.startswith(b"MATLAB") or not (is_hdf5 or start.startswith((_NPY, _ZIP)))
        with self._reading():
            self.variables = hdf5.variables(path) if is_hdf5 else _variables(path, start)

    def tree(self, variable: str) -> Node:
        """Describe one variable at the top of the file, without reading its arrays."""
        if variable not in self._trees:
            with self._reading():
                self._trees[variable] = self.variables[variable]()
        return self._trees[variable]

    def under(self, variable: str) -> dict[str, Entry]:
        """List the arrays of one variable at the top of the file."""
        if variable not in self._walked:
            tree = self.tree(variable)
            with self._reading():
                self._walked[variable] = dict(entries(variable, tree))
        return self._walked[variable]

    def entries(self) -> dict[str, Entry]:
        """List all arrays of numbers."""
        return {name: entry for variable in self.variables for name, entry in self.under(variable).items()}

    def find(self, name: str) -> Entry | None:
        """Look up an array. This opens no variable but the one that the name begins with."""
        starts = (name[:end] for end in range(len(name), 0, -1) if name[end : end + 1] in ".({")
        return next(
            (self.under(top)[name] for top in starts if top in self.variables and name in self.under(top)), None
        )

    def load(self, name: str) -> NDArray[Any]:
        """Read an array, once."""
        if name not in self._loaded:
            if (entry := self.find(name)) is None:
                raise InputError(f"{name} in {self.path} is not an array of numbers. Save it as a plain matrix.")
            require_bytes(8 * math.prod(entry.shape), f"{name} in {self.path}", "Save the part of it that you need.")
            with self._reading():
                self._loaded[name] = entry.load()
        return self._loaded[name]

    @contextmanager
    def _reading(self) -> Iterator[None]:
        try:
            with warnings.catch_warnings(action="ignore"):  # about variables that hold no arrays
                yield
        except MemoryError:
            raise
        except ImportError:  # as in a bundle
            raise InputError(f"reading {self.path} needs h5py. Run pip install h5py, or use save -v7.") from None
        except Exception:  # on a damaged file these readers raise errors of a dozen kinds
            fix = "with save -v7" if self.path.suffix.lower() == ".mat" else "as plain arrays of numbers"
            raise InputError(f"{self.path} is damaged, or in a form that cannot be read. Save it {fix}.") from None


def _variables(path: Path, start: bytes) -> Variables:
    if start.startswith(_ZIP):
        with np.load(path) as archive:
            return {name: partial(_member, path, name) for name in archive.files}
    if start.startswith(_NPY):
        array = np.load(path)
        named = {field: array[field] for field in array.dtype.names or ()} or {path.stem: array}
        return {name: partial(from_numpy, value) for name, value in named.items()}
    from . import matlab

    return matlab.variables(path)


def _member(path: Path, name: str) -> Node:
    with np.load(path) as archive:
        try:
            return from_numpy(archive[name])
        except ValueError as error:
            if "pickle" in str(error):  # Python objects, which are never loaded
                return None
            raise
