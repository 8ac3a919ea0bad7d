"""HDF5 files, and MATLAB's format 7.3, which is one. Nothing outside the file itself is followed."""

from collections.abc import Callable
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from .tree import MAX_PARTS, NUMERIC, Cells, Entry, Node, Variables, structs

SIGNATURE = b"\x89HDF\r\n\x1a\n"
MIN_USER_BLOCK = 512
MAX_DEPTH = 32


def has_signature(path: Path) -> bool:
    """Look for HDF5's signature, which lies at 0 or, after a user's block, at 512, 1024, 2048 and so on."""
    with suppress(OSError), path.open("rb") as file:
        offset = 0
        while found := file.read(len(SIGNATURE)):
            if found == SIGNATURE:
                return True
            offset = file.seek(max(2 * offset, MIN_USER_BLOCK))
    return False


def variables(path: Path) -> Variables:
    """List the file's top-level variables, each with a function that describes it."""
    with _open(path) as file:
        return {name: partial(_variable, path, name) for name in file if not name.startswith("#")}


def _open(path: Path) -> Any:
    import h5py

    try:
        return h5py.File(path, "r", locking=False)  # locks fail on network drives
    except OSError:  # a file that this process has open must be opened with the same setting
        return h5py.File(path, "r")


def _variable(path: Path, name: str) -> Node:
    with _open(path) as file:
        return _Walk(path, file).member(file, name, 0)


class _Walk:
    """Describes objects without reading their samples. Each is walked once, so links in a circle end."""

    def __init__(self, path: Path, file: Any) -> None:
        self.path, self.file = path, file
        self.walked: set[Any] = {file["/"].id}

    def member(self, group: Any, name: str, depth: int) -> Node:
        import h5py

        if isinstance(group.get(name, getlink=True), h5py.ExternalLink):
            return None
        return self.node(group.get(name), depth + 1)

    def node(self, item: Any, depth: int) -> Node:
        import h5py

        if item is None or depth > MAX_DEPTH or item.id.fileno != self.file.id.fileno:
            return None
        kind = _text(item.attrs.get("MATLAB_class"))
        if "MATLAB_sparse" in item.attrs:
            shape = (int(item.attrs["MATLAB_sparse"]), len(item["jc"]) - 1)
            return Entry(shape, partial(_read_sparse, self.path, item.ref, shape))
        if isinstance(item, h5py.Dataset) and not h5py.check_ref_dtype(item.dtype):
            return self.dataset(item, kind)
        if item.id in self.walked or kind == "function_handle":
            return None
        self.walked.add(item.id)
        if isinstance(item, h5py.Group):
            return self.group(item, kind, depth)
        if kind == "cell" and item.size <= MAX_PARTS:
            return Cells(self.referred(item, depth), item.shape[::-1])
        return None

    def group(self, item: Any, kind: str, depth: int) -> Node:
        """Describe an HDF5 group, a struct, or an array of structs."""
        if kind and len(item) and all(map(_is_field_of_array, item.values())):
            fields = {f".{name}": self.referred(field, depth) for name, field in item.items()}
            return structs([dict(zip(fields, parts, strict=True)) for parts in zip(*fields.values(), strict=False)])
        return {f".{name}": self.member(item, name, depth) for name in item}

    def referred(self, item: Any, depth: int) -> list[Node]:
        return [] if item.size > MAX_PARTS else [self.node(self.file[ref], depth + 1) for ref in item[()].flat]

    def dataset(self, item: Any, kind: str) -> Node:
        """Describe a dataset that the file itself holds."""
        if item.external or item.is_virtual or item.shape is None or "MATLAB_object_decode" in item.attrs:
            return None
        # MATLAB stores text and the sizes of empty arrays as integers, and every array transposed.
        if "MATLAB_empty" in item.attrs:
            shape = tuple(item[()].ravel().tolist())
            if kind == "cell":
                return Cells([], shape)
            return "" if kind == "char" else Entry(shape, partial(np.zeros, shape))
        if kind == "char":
            return item[()].astype("<u2").tobytes().decode("utf-16-le", "replace")
        read = partial(_read, self.path, item.ref)
        if kind:
            return Entry(item.shape[::-1], lambda: _complex(read(())).T)
        return _plain_dataset(item, read)


def _plain_dataset(item: Any, read: Callable[[Any], Any]) -> Node:
    """Describe an array or a table that MATLAB did not write."""
    if item.dtype.names:
        fields = {name: item.dtype[name] for name in item.dtype.names if item.dtype[name].base.kind in NUMERIC}
        return {f".{name}": Entry(item.shape + field.shape, partial(read, name)) for name, field in fields.items()}
    unit = next((_text(item.attrs[key]) for key in item.attrs if key.lower() in ("unit", "units")), "")
    return Entry(item.shape, partial(read, ()), unit=unit) if item.dtype.kind in NUMERIC else None


def _is_field_of_array(item: Any) -> bool:
    """Tell a struct array's field, which is a list of references with no class of its own."""
    return getattr(item, "dtype", None) == np.dtype(object) and "MATLAB_class" not in item.attrs


def _text(attribute: Any) -> str:
    value = attribute.flat[0] if isinstance(attribute, np.ndarray) and attribute.size else attribute
    if isinstance(value, bytes):
        return value.decode(errors="replace")
    return value if isinstance(value, str) else ""


def _complex(array: Any) -> Any:
    return array["real"] + 1j * array["imag"] if array.dtype.names else array


def _read(path: Path, reference: Any, part: Any) -> Any:
    with _open(path) as file:
        return np.asarray(file[reference][part])


def _read_sparse(path: Path, reference: Any, shape: tuple[int, int]) -> Any:
    with _open(path) as file:
        group = file[reference]
        values, rows = (_complex(group["data"][()]), group["ir"][()]) if "data" in group else (np.zeros(0), [])
        dense = np.zeros(shape, values.dtype)
        dense[rows, np.repeat(np.arange(shape[1]), np.diff(group["jc"][()].astype(int)))] = values
        return dense
