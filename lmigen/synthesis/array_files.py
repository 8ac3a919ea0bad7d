"""Reading numeric arrays from numpy's and MATLAB's files."""

import io
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..runtime.errors import InputError
from ..runtime.files import read_bytes

SUFFIXES = (".npy", ".npz", ".mat")


def read_arrays(path: Path) -> dict[str, NDArray[Any]]:
    """The file's numeric arrays by name. The one array of a .npy file has the file's name."""
    content, matlab = io.BytesIO(read_bytes(path)), path.suffix.lower() == ".mat"
    try:
        if matlab:
            from scipy.io import loadmat

            stored = loadmat(content)
        else:
            loaded = np.load(content)
            stored = {path.stem: loaded} if isinstance(loaded, np.ndarray) else dict(loaded)
    except Exception:  # on a damaged file these readers raise errors of a dozen kinds
        fix = "Save it with save -v7" if matlab else "Save arrays of numbers with numpy.save or numpy.savez"
        raise InputError(f"{path} is damaged, or in a form that cannot be read. {fix}, or as CSV.") from None
    arrays = {
        name: value
        for name, value in stored.items()
        if isinstance(value, np.ndarray) and value.dtype.kind in "biufc" and not name.startswith("__")
    }
    if not arrays:
        raise InputError(f"{path} holds no arrays of numbers. Save plain vectors or a matrix, not structs or tables.")
    return arrays


def only_matrix(path: Path, arrays: dict[str, NDArray[Any]]) -> NDArray[Any]:
    """The one array of a file that has several rows and several columns."""
    names = [name for name, value in arrays.items() if value.ndim == 2 and min(value.shape) > 1]
    if len(names) != 1:
        held = ", ".join(f"{name} of shape {value.shape}" for name, value in arrays.items())
        raise InputError(f"{path} must hold exactly one matrix for this use, but it holds {held}. Save just that one.")
    return arrays[names[0]]
