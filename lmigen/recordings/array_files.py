"""Reading numeric arrays from numpy's and MATLAB's files."""

import io
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..runtime.errors import InputError
from ..runtime.files import read_bytes

SUFFIXES = (".npy", ".npz", ".mat", ".h5", ".hdf5")
_HDF5 = b"\x89HDF"


def read_arrays(path: Path) -> dict[str, NDArray[Any]]:
    """The file's numeric arrays by name. A struct's field is struct.field, and a .npy file's array has its name."""
    raw, matlab = read_bytes(path), path.suffix.lower() == ".mat"
    content = io.BytesIO(raw)
    try:
        if raw.startswith(_HDF5) or raw.startswith(_HDF5, 512):  # MATLAB's format 7.3 has a preamble
            stored = _hdf5(content)
        elif matlab:
            from scipy.io import loadmat

            stored = dict(pair for name, value in loadmat(content).items() for pair in _fields(name, value))
        else:
            loaded = np.load(content)
            stored = {path.stem: loaded} if isinstance(loaded, np.ndarray) else dict(loaded)
    except ImportError:
        raise InputError(f"reading {path} needs h5py. Run pip install h5py, or save it with save -v7.") from None
    except Exception:  # on a damaged file these readers raise errors of a dozen kinds
        fix = "Save it with save -v7" if matlab else "Save arrays of numbers with numpy.save or numpy.savez"
        raise InputError(f"{path} is damaged, or in a form that cannot be read. {fix}, or as CSV.") from None
    arrays = {
        name: value
        for name, value in stored.items()
        if isinstance(value, np.ndarray) and value.dtype.kind in "biufc" and not name.startswith("__")
    }
    if not arrays:
        raise InputError(f"{path} holds no arrays of numbers. Save plain vectors or a matrix, not cells or tables.")
    return arrays


def _fields(name: str, value: Any) -> Iterator[tuple[str, Any]]:
    if isinstance(value, np.ndarray) and value.dtype.names and value.size == 1:
        for field in value.dtype.names:
            yield from _fields(f"{name}.{field}", value[field].item())
    else:
        yield name, value


def _hdf5(content: io.BytesIO) -> dict[str, Any]:
    import h5py

    stored = {}

    def keep(name: str, item: Any) -> None:
        if not isinstance(item, h5py.Dataset) or name.startswith("#") or item.external or item.is_virtual:
            return
        kind = item.attrs.get("MATLAB_class")
        # MATLAB stores text, empty arrays and references to objects as integers, and every array transposed.
        if kind not in (b"char", "char") and not {"MATLAB_empty", "MATLAB_object_decode"} & set(item.attrs):
            stored[name.replace("/", ".")] = np.asarray(item[()]) if kind is None else np.asarray(item[()]).T

    with h5py.File(content, "r") as file:
        file.visititems(keep)
    return stored


def only_matrix(path: Path, arrays: dict[str, NDArray[Any]]) -> NDArray[Any]:
    """The one array of a file that has several rows and several columns."""
    names = [name for name, value in arrays.items() if value.ndim == 2 and min(value.shape) > 1]
    if len(names) != 1:
        held = ", ".join(f"{name} of shape {value.shape}" for name, value in arrays.items())
        raise InputError(f"{path} must hold exactly one matrix for this use, but it holds {held}. Save just that one.")
    return arrays[names[0]]
