"""Checking one datum. This needs only numpy, so that a bundle can carry it."""

import numbers
from collections.abc import Container, Mapping
from decimal import Decimal
from fractions import Fraction
from itertools import pairwise
from typing import Any

import numpy as np

from lmigen.base.arrays import Array
from lmigen.base.data_files import MatlabArray
from lmigen.base.errors import InputError
from lmigen.base.systems import is_system
from lmigen.lmi.sdp.problem.module import PARTS, Module

from .matlab_families import nested

# How far from symmetric or diagonal rounding may have left an entry, against the size of its row and column.
STRUCTURE_RTOL = 1e-9


def as_members(name: str, value: Any, kind: str, depth: int) -> tuple[tuple[int, ...], dict[str, Array]]:
    """Return the counts of a family with `depth` indices, and its members by name. A plain datum is its only member."""
    if isinstance(value, MatlabArray):
        value = nested(name, value, kind, depth)
    level: dict[tuple[int, ...], Any] = {(): value}
    counts = []

    def label(place: tuple[int, ...]) -> str:
        return f"{name}[{', '.join(str(k + 1) for k in place)}]" if place else name

    for left in range(depth, 0, -1):
        if not level:
            break
        lists = {place: _listed(label(place), each, left == 1, kind) for place, each in level.items()}
        counts.append(len(next(iter(lists.values()))))
        if odd := next((place for place, each in lists.items() if len(each) != counts[-1]), None):
            leader = label((0,) * len(odd))
            raise InputError(
                f"{label(odd)} has {len(lists[odd])} members, but {leader} has {counts[-1]}. Give each as many."
            )
        level = {(*place, k): member for place, each in lists.items() for k, member in enumerate(each)}
    members = {label(place): as_array(label(place), each, kind in PARTS) for place, each in level.items()}
    for (one, first), (other, second) in pairwise(members.items()):
        if first.shape != second.shape and not first.size == second.size == 1:
            raise InputError(
                f"{other} is {described(second)}, but {one} is {described(first)}. The members of a family have one "
                "size: correct the data."
            )
    return tuple(counts), members


def _listed(name: str, value: Any, is_last: bool, kind: str) -> list[Any]:
    if isinstance(value, Mapping) and set(value) == {"re", "im"}:
        real, imag = (_listed(name, value[part], is_last, kind) for part in ("re", "im"))
        if len(real) == len(imag):
            return [{"re": one, "im": other} for one, other in zip(real, imag, strict=True)]
    if getattr(value, "is_Matrix", False):  # sympy's
        value = _numeric(name, value)
    if isinstance(value, np.ndarray) and value.ndim:
        # scipy's loadmat makes a row or a column of every list.
        is_row = is_last and value.ndim == 2 and 1 in value.shape and (kind == "scalar" or value.dtype == object)
        return list(value.ravel() if is_row else value)
    if not isinstance(value, list | tuple):
        raise InputError(f"{name} is a family. Give a list of its members.")
    return list(value)


def unused_note(module: Module, given: Container[str]) -> str:
    """Say which searched scalars and variables have a value in the data, since that fixes none of them."""
    kinds = dict.fromkeys(module.VARIABLES, "a variable") | dict.fromkeys(module.SEARCH, "a searched scalar")
    return " ".join(
        f"The value of {name} in the data was not used, because {name} is {kind}. To fix it, declare it as data."
        for name, kind in kinds.items()
        if name in given
    )


def described(array: Array) -> str:
    """Describe an array's shape in words."""
    shape = " by ".join(map(str, array.shape))
    return ("one number", f"a list of {shape} numbers", shape)[array.ndim]


def as_family(members: list[Any], counts: tuple[int, ...]) -> Any:
    """Arrange the members in lists, one level for each count."""
    if not counts:
        return members[0]
    step = len(members) // max(counts[0], 1)
    return [as_family(members[k * step : (k + 1) * step], counts[1:]) for k in range(counts[0])]


def as_array(name: str, value: Any, is_complex: bool = False) -> Array:
    """Convert a value to finite floats, or complex numbers, in at most two dimensions."""
    if isinstance(value, Mapping) and set(value) == {"re", "im"}:
        value = _from_parts(name, value)
    elif isinstance(value, Mapping) and is_complex:
        raise InputError(f'{name} has the keys {", ".join(map(str, value))}. Write it as {{"re": ..., "im": ...}}.')
    array = _numeric(name, value)
    if array.dtype.kind == "c" and not is_complex:
        if array.imag.any():
            raise InputError(f"{name} is complex. Give real data, or declare it as complex(rows, columns).")
        array = array.real
    if array.ndim > 2:
        raise InputError(f"{name} has {array.ndim} dimensions. Give a matrix as a list of rows, or declare a family.")
    array = np.array(array, dtype=complex if is_complex else float, order="C")
    if not np.isfinite(array).all():
        index = tuple(np.argwhere(~np.isfinite(np.atleast_2d(array)))[0])
        place = f"({index[0] + 1}, {index[1] + 1})"
        raise InputError(f"entry {place} of {name} is {np.atleast_2d(array)[index]}. Give finite numbers.")
    return array


def _from_parts(name: str, parts: Mapping[str, Any]) -> Any:
    """Join the real and the imaginary part, as JSON holds a complex matrix."""
    real, imag = as_array(name, parts["re"]), as_array(name, parts["im"])
    if real.shape != imag.shape:
        raise InputError(f"re of {name} is {described(real)}, but im is {described(imag)}. Give both one shape.")
    return real + 1j * imag


def _numeric(name: str, value: Any) -> Any:
    """Convert a value to a dense array of any numeric type."""
    if is_system(value):
        raise InputError(f"{name} is a system. Give one of its matrices, or put it under a name that is no datum's.")
    try:
        array = np.asarray(value.toarray() if hasattr(value, "toarray") else value)
        if array.dtype == object and all(map(_is_number, array.flat)):
            array = np.array([complex(entry) for entry in array.flat]).reshape(array.shape)
    except TypeError:
        array = np.array(None)  # a matrix of symbolic size, or a number with no value
    except ValueError:
        raise InputError(f"the rows of {name} differ in length. Give each row as many numbers.") from None
    except OverflowError:
        raise InputError(f"{name} holds a number that is too large for floating point. Rescale it.") from None
    if array.dtype.kind not in "biufc":
        raise InputError(f"{name} holds something that is not a number. Give numbers, without quotes, symbols or gaps.")
    return array


def _is_number(entry: Any) -> bool:
    """Return whether this is a number of any type: a long integer, a fraction, a decimal or one of sympy's."""
    return isinstance(entry, numbers.Number) or getattr(entry, "is_number", False) is True


def with_data_notes(message: str, module: Module, given: Mapping[str, Any]) -> str:
    """Add to a verdict's message which of the data were rounded, and which were not used."""
    return " ".join(filter(None, [message, _rounding_note(module, given), unused_note(module, given)]))


def _rounding_note(module: Module, given: Mapping[str, Any]) -> str:
    """Say which data hold an exact number, such as 1/3, that no float equals."""
    rounded = [name for name in module.DATA if isinstance(given, dict) and _is_rounded(given.get(name, 0.0))]
    return f"This is about the nearest floats to the numbers in {', '.join(rounded)}." if rounded else ""


def _is_rounded(value: Any) -> bool:
    if isinstance(value, float | complex | np.inexact | Mapping) or hasattr(value, "toarray"):
        return False
    if isinstance(value, list | tuple):
        return any(map(_is_rounded, value))
    if isinstance(value, numbers.Rational):
        return float(value) != Fraction(int(value.numerator), int(value.denominator))
    if isinstance(value, Decimal):
        return float(value) != value
    if _is_number(value):
        return not getattr(value, "is_Float", False)
    array = np.asarray(value)
    return array.dtype == object and array.ndim > 0 and any(map(_is_rounded, array.flat))


def is_vector_of_diagonal(kind: str, array: Array) -> bool:
    """Tell whether a diagonal matrix is given as the vector of its entries."""
    return kind == "diagonal" and array.size > 1 and (array.ndim == 1 or 1 in array.shape)


def as_declared(name: str, kind: str, array: Array, shape: tuple[int, ...], general: str) -> Array | float:
    """Give an array its declared shape and structure. `general` is the type of any matrix of that shape."""
    if kind == "scalar":
        return float(array.item())
    if is_vector_of_diagonal(kind, array):
        return np.diag(array.ravel())
    matrix = array.reshape(shape)
    if kind in ("matrix", "complex"):
        return matrix
    sign = -1 if kind == "skew" else 1
    exact = np.diag(np.diag(matrix)) if kind == "diagonal" else matrix + (sign * matrix.conj().T / 2 - matrix / 2)
    sizes = np.sqrt(abs(matrix).max(axis=1, initial=0))
    faults = np.argwhere(abs(matrix - exact) > STRUCTURE_RTOL * np.outer(sizes, sizes))
    if faults.size:
        i, j = faults[0]
        mirror = "" if kind == "diagonal" or i == j else f", and entry ({j + 1}, {i + 1}) is {matrix[j, i]}"
        declaration = f"complex{general}" if kind == "hermitian" else general
        raise InputError(
            f"{name} is not {kind}: entry ({i + 1}, {j + 1}) is {matrix[i, j]}{mirror}. "
            f"Correct the data, or declare it as {declaration}."
        )
    lower = np.tril(exact, -1)
    diagonal = np.zeros(len(exact)) if kind == "skew" else exact.diagonal().real
    return lower + sign * lower.conj().T + np.diag(diagonal)
