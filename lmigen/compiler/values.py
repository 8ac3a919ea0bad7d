"""Checking one datum. This needs only numpy, so that a bundle can carry it."""

from typing import Any

import numpy as np

from ..runtime.errors import InputError
from ..runtime.module import Array

# How far from symmetric or diagonal rounding may have left an entry, against the size of its row and column.
_STRUCTURE_ROUNDING = 1e-9


def as_array(name: str, value: Any) -> Array:
    """The value as finite floats, in at most two dimensions."""
    try:
        array = np.asarray(value.toarray() if hasattr(value, "toarray") else value)
        if array.dtype == object and all(type(entry) in (int, float) for entry in array.flat):
            array = array.astype(float)  # integers beyond 64 bits
    except ValueError:
        raise InputError(f"the rows of {name} differ in length. Give each row as many numbers.") from None
    except OverflowError:
        raise InputError(f"{name} holds a number that is too large for floating point. Rescale it.") from None
    if array.dtype.kind == "c":
        if array.imag.any():
            raise InputError(f"{name} is complex. Give real data: a complex M becomes [re, -im; im, re].")
        array = array.real
    if array.dtype.kind not in "biuf":
        raise InputError(f"{name} holds something that is not a number. Give numbers only, without quotes or gaps.")
    if array.ndim > 2:
        raise InputError(f"{name} has {array.ndim} dimensions. Give a matrix, as a list of rows.")
    array = np.array(array, dtype=float, order="C")
    if not np.isfinite(array).all():
        index = tuple(np.argwhere(~np.isfinite(np.atleast_2d(array)))[0])
        place = f"({index[0] + 1}, {index[1] + 1})"
        raise InputError(f"entry {place} of {name} is {np.atleast_2d(array)[index]}. Give finite numbers.")
    return array


def is_vector_of_diagonal(kind: str, array: Array) -> bool:
    return kind == "diagonal" and array.size > 1 and (array.ndim == 1 or 1 in array.shape)


def as_declared(name: str, kind: str, array: Array, shape: tuple[int, ...], general: str) -> Array | float:
    """An array that fits the shape, as a module takes it. `general` is the type of any matrix of that shape."""
    if kind == "scalar":
        return float(array.item())
    if is_vector_of_diagonal(kind, array):
        return np.diag(array.ravel())
    matrix = array.reshape(shape)
    if kind == "matrix":
        return matrix
    exact = np.diag(np.diag(matrix)) if kind == "diagonal" else matrix + (matrix.T / 2 - matrix / 2)
    reach = np.sqrt(abs(matrix).max(axis=1, initial=0))
    if (faults := np.argwhere(abs(matrix - exact) > _STRUCTURE_ROUNDING * np.outer(reach, reach))).size:
        i, j = faults[0]
        mirror = f", and entry ({j + 1}, {i + 1}) is {matrix[j, i]}" * (kind == "symmetric")
        raise InputError(
            f"{name} is not {kind}: entry ({i + 1}, {j + 1}) is {matrix[i, j]}{mirror}. "
            f"Correct the data, or declare it as {general}."
        )
    return np.tril(exact) + np.tril(exact, -1).T
