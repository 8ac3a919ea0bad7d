"""Checks on the plain values that a design is made of, whether they come from a file or from Python."""

import numbers
import os
from collections.abc import Collection, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from lmigen.base.arrays import Array
from lmigen.base.errors import InputError, suggestion

Rows = tuple[tuple[float, ...], ...]

# Eigenvalues and asymmetries this small, on a matrix scaled to a unit diagonal, come from typing it in decimals.
_DECIMAL_RTOL = 1e-9


def number(key: str, value: object) -> float:
    """Check that the value of `key` is a finite real number, and return it."""
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        hint = " Write it without quotes, with a decimal point." if isinstance(value, str) else ""
        raise InputError(f"{key} must be a number, but it is {value!r}.{hint}")
    size: Any = abs(value)  # an int may be too large to become a float
    if not size < 1e150:
        raise InputError(f"{key} must be a finite number below 1e150 in size, but it is {value}.")
    return float(value)


def count(key: str, value: object) -> int:
    """Check for a whole number from 1 up."""
    size = number(key, value)
    if size < 1 or not size.is_integer():
        raise InputError(f"{key} must be a whole number from 1 up, but it is {value}.")
    return int(size)


def span(key: str, value: object) -> tuple[int, int]:
    """Check for a first and a last position, counted from 1."""
    if not isinstance(value, list | tuple) or len(value) != 2:
        raise InputError(f"{key} must be the first and the last, such as [1, 500], but it is {value!r}.")
    first, last = (count(f"each end of {key}", end) for end in value)
    if last < first:
        raise InputError(f"{key} ends at {last}, before it begins at {first}. Swap them.")
    return first, last


def choice(key: str, value: object, known: Collection[str]) -> str:
    """Check for one of the known words."""
    if not isinstance(value, str) or value not in known:
        options = " or ".join(", ".join(f'"{word}"' for word in known).rsplit(", ", 1))
        raise InputError(f"{key} must be {options}, but it is {value!r}.{suggestion(str(value), known)}")
    return value


def texts(key: str, value: object) -> tuple[str, ...]:
    """Check for a list of strings. One string stands for a list of one."""
    items = [value] if isinstance(value, str) else value
    if not isinstance(items, Sequence) or not all(isinstance(item, str) for item in items):
        raise InputError(f'{key} must be a list of strings, such as ["a", "b"], but it is {value!r}.')
    return tuple(item.strip() for item in items)


def path(key: str, value: object) -> Path:
    """Check for the name of a file."""
    if not isinstance(value, str | os.PathLike) or value == "":
        raise InputError(f"{key} must be the path of a file, in quotes, but it is {value!r}.")
    return Path(value)


def table(key: str, value: object, known: Collection[str], required: Collection[str] = ()) -> dict[str, Any]:
    """Check for a mapping with all the required keys, and with known keys only."""
    if not isinstance(value, Mapping):
        raise InputError(f"{key} must be a table with keys among {', '.join(known)}, but it is {value!r}.")
    for name in value:
        if name not in known:
            raise InputError(
                f"unknown key {name} in {key}.{suggestion(str(name), known)} The keys are {', '.join(known)}."
            )
    for name in required:
        if name not in value:
            raise InputError(f"{key} lacks the key {name}. Add it.")
    return dict(value)


def matrix(key: str, value: object) -> Array:
    """Check for a matrix given by rows. A number is a 1 by 1 matrix, and a flat list is one row."""
    if isinstance(value, np.ndarray) and value.dtype.kind in "iuf" and value.ndim == 2 and value.size:
        number(f"each entry of {key}", float(np.abs(value).max()))
        return np.array(value, float)
    given = value.tolist() if isinstance(value, np.ndarray) else value
    given = given if isinstance(given, list | tuple) else [given]
    rows = given if all(isinstance(row, list | tuple | np.ndarray) for row in given) else [given]
    if not rows or len({len(row) for row in rows}) != 1 or not len(rows[0]):
        raise InputError(f"{key} must be a matrix with rows of equal length, such as [[1, 0], [0, 1]].")
    return np.array([[number(f"each entry of {key}", entry) for entry in row] for row in rows])


def symmetric(key: str, value: object, *, semidefinite: bool = False) -> Array:
    """Check for a symmetric matrix, with a tolerance that does not depend on the units of its rows."""
    given = matrix(key, value)
    if given.shape[0] != given.shape[1]:
        raise InputError(f"{key} must be square, but it is {given.shape[0]} by {given.shape[1]}.")
    roots = np.sqrt(np.abs(np.diag(given)))
    sizes = np.outer(roots, roots)
    asymmetric = np.argwhere(np.abs(given - given.T) > _DECIMAL_RTOL * np.maximum(sizes, np.abs(given)))
    if len(asymmetric):
        row, column = asymmetric[0] + 1
        raise InputError(f"{key} must be symmetric. Make its entries ({row}, {column}) and ({column}, {row}) equal.")
    given = (given + given.T) / 2
    if semidefinite:
        bounded = (np.abs(given) <= (1 + _DECIMAL_RTOL) * sizes).all()
        if not bounded or np.linalg.eigvalsh(given / np.where(sizes > 0, sizes, 1))[0] < -_DECIMAL_RTOL:
            raise InputError(
                f"{key} must be positive semidefinite, but it has the eigenvalue {np.linalg.eigvalsh(given)[0]:.3g}. "
                "Check its signs, or give its entries with more digits."
            )
    return given


def frozen(array: Array) -> Rows:
    """Convert a matrix to tuples, which compare by value and cannot change."""
    return tuple(tuple(row) for row in array.tolist())
