"""A spec's data, from a .json, .npz or .mat file."""

import io
import json
from pathlib import Path
from typing import Any

import numpy as np

from .errors import InputError
from .files import read_bytes, read_text


def read_data(path: Path) -> dict[str, Any]:
    """The file's values by name. Its content, not its ending, decides the format."""
    raw = read_bytes(path)
    if raw.startswith((b"MATLAB 7.3", b"\x89HDF")):
        raise InputError(f"{path} is in MATLAB's format 7.3. Save it with save(..., '-v7').")
    if raw.startswith((b"PK", b"MATLAB")) or path.suffix.lower() in (".npz", ".mat"):
        return _arrays(path, raw)
    try:
        values = json.loads(read_text(path), object_pairs_hook=_without_repeats)
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path} cannot be read as JSON: {error}. Give a .json, .npz or .mat file.") from None
    if not isinstance(values, dict):
        raise InputError(f'{path} must name each datum, as in {{"A": [[1, 0], [0, 1]]}}.')
    return values


def _arrays(path: Path, raw: bytes) -> dict[str, Any]:
    import scipy.io
    import scipy.sparse

    try:
        arrays = dict(np.load(io.BytesIO(raw))) if raw.startswith(b"PK") else scipy.io.loadmat(io.BytesIO(raw))
    except Exception as error:  # the readers raise many kinds on a damaged file
        raise InputError(
            f"{path} is damaged, or holds more than numeric arrays ({type(error).__name__}). "
            "Save it again with numpy.savez, or with MATLAB's save."
        ) from None
    return {name: a.toarray() if scipy.sparse.issparse(a) else a for name, a in arrays.items() if name[:2] != "__"}


def _without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    values = dict(pairs)
    if len(values) < len(pairs):
        names = [name for name, _ in pairs]
        raise ValueError(f"{next(name for name in names if names.count(name) > 1)} is given twice")
    return values
