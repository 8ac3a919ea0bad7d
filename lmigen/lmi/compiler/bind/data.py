"""Binding data to a spec: the sizes that the data give, and the data as a generated module takes them."""

from collections.abc import Iterable, Mapping
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
import sympy

from lmigen.base.arrays import Array
from lmigen.base.errors import InputError, suggestion
from lmigen.lmi.compiler.matlab_families import has_vector_form, with_vector_families
from lmigen.lmi.compiler.parse.tree import Declared, Size, Spec, evaluate
from lmigen.lmi.compiler.values import as_array, as_declared, as_family, as_members, described, is_vector_of_diagonal

from .dims import require_known, whole_numbers


class _Given(NamedTuple):
    """A datum's counts, as far as it has members to tell them, and those members by name."""

    counts: tuple[int, ...]
    members: dict[str, Array]


def bind(spec: Spec, raw: Mapping[str, Any], dims: Mapping[str, int]) -> tuple[dict[str, int], dict[str, Any]]:
    """Return every dim's value, and the checked data as two-dimensional arrays and floats, and lists of those.

    `dims`, or an entry of `raw` with a dim's name, gives a size that the data leave open. A flat list is a row or a
    column, whichever fits, and `[]` is any empty matrix. Entries that the spec does not declare are ignored.
    The width of a null space may stay open: `bind.widths` finds it.
    """
    families = {name: entry for name, entry in spec.having("data").items() if len(entry.loops) == 1}
    vectors = [name for name, entry in families.items() if has_vector_form(entry.kind, entry.shape)]
    return with_vector_families(lambda data: _bind(spec, data, dims), raw, vectors)


def _bind(spec: Spec, raw: Mapping[str, Any], dims: Mapping[str, int]) -> tuple[dict[str, int], dict[str, Any]]:
    declared, names = spec.having("data"), spec.having("dim")
    given = whole_numbers(dims)
    require_known(given, names)
    given = {name: _size(name, raw[name]) for name in names if name in raw} | given
    _require_present(spec, raw)
    arrays = {name: _Given(*as_members(name, raw[name], each.kind, len(each.loops))) for name, each in declared.items()}
    found = _infer(declared, arrays, given, list(names))
    widths = {each.dim for each in spec.null_spaces} - _dims_of(declared.values())
    missing = next((name for name in names if name not in found and name not in widths), None)
    if missing:
        raise InputError(f'the shapes of the data do not give the dim {missing}. Add it to them, as in "{missing}": 3.')
    return {name: found[name] for name in names if name in found}, {
        name: _fitted(entry, arrays[name], found) for name, entry in declared.items()
    }


def _dims_of(declarations: Iterable[Declared]) -> set[str]:
    """Return the dims in the shapes and the counts of these declarations."""
    sizes = (size for each in declarations for size in (*each.shape, *(loop.high for loop in each.loops)))
    return {dim.name for size in sizes for dim in size.free_symbols}


def _require_present(spec: Spec, raw: Mapping[str, Any]) -> None:
    spare = [str(name) for name in raw if name not in spec.declared]
    for name, entry in spec.having("data").items():
        if name not in raw:
            near = suggestion(name, spare).removeprefix(" Did you mean ").removesuffix("?")
            advice = f"They have {near}: rename it." if near else f"Add it, as {_described(entry)}."
            raise InputError(f"the data have no {name}. {advice}")


def _described(entry: Declared) -> str:
    member = "a number" if entry.kind == "scalar" else f"a matrix of {entry.shape[0]} by {entry.shape[1]}"
    return (
        f"a list of {' by '.join(str(loop.high) for loop in entry.loops)} members, each {member}"
        if entry.loops
        else member
    )


def _size(name: str, value: Any) -> int:
    array = as_array(name, value)
    if array.size != 1 or not array.item().is_integer():
        raise InputError(f"{name} is a dim, but the data do not give it as one whole number. Correct it, or remove it.")
    return whole_numbers({name: int(array.item())})[name]


def _readings(entry: Declared, given: _Given) -> list[list[tuple[Size, int]]]:
    """List the ways to read a datum, each as the values that it gives to sizes."""
    counts = [(loop.high, count) for loop, count in zip(entry.loops, given.counts, strict=False)]
    shapes = _shapes(entry, next(iter(given.members.values()))) if given.members else [[]]
    return [counts + shape for shape in shapes]


def _shapes(entry: Declared, array: Array) -> list[list[tuple[Size, int]]]:
    rows, columns = entry.shape
    if is_vector_of_diagonal(entry.kind, array):
        return [[(rows, array.size)]]
    if array.shape in ((0,), (0, 0)):
        return [[(rows, 0)], [(columns, 0)]]
    # A .mat file makes a row of every flat list, so a declared vector may come either way up.
    if array.ndim == 2 and not (1 in entry.shape and 1 in array.shape):
        return [[(rows, array.shape[0]), (columns, array.shape[1])]]
    return [[(rows, array.size), (columns, 1)], [(rows, 1), (columns, array.size)]]


@lru_cache(maxsize=1024)  # sympy takes longer over this than a small solve does
def _solve(equations: tuple[tuple[Size, int], ...], names: tuple[str, ...]) -> dict[str, int] | None:
    """Return the dims that the equations determine, or None if no sizes fit. A product waits for its factors."""
    found: dict[str, int] = {}
    while True:
        known = [(sympy.Symbol(name), value) for name, value in found.items()]
        reduced = [(sympy.expand(size.subs(known)), value) for size, value in equations]
        linear = [pair for pair in reduced if all(term.is_Atom for term in pair[0].as_coefficients_dict())]
        more = _solve_linear(known + linear, names) if linear else found
        if more is None or more == found or (len(linear) == len(equations)):
            return more
        found = more


def _solve_linear(equations: list[tuple[Size, int]], names: tuple[str, ...]) -> dict[str, int] | None:
    """Solve linear equations in the dims by row reduction. Return those that they fix, or None if no sizes fit."""
    symbols = [sympy.Symbol(name) for name in names]
    rows = [[*(size.coeff(dim) for dim in symbols), value - size.as_coeff_Add()[0]] for size, value in equations]
    implied = _implied_by_nonnegativity(rows)
    if implied is None:
        return None
    reduced, pivots = sympy.Matrix(rows + implied).rref()
    if len(names) in pivots:
        return None
    found = {}
    for row, pivot in enumerate(pivots):
        *coefficients, value = reduced.row(row)
        if sum(coefficient != 0 for coefficient in coefficients) == 1:
            if not value.is_Integer or value < 0:
                return None
            found[names[pivot]] = int(value)
    return found


def _implied_by_nonnegativity(rows: list[list[Any]]) -> list[list[int]] | None:
    """Add an equation dim = 0 for each term of a sum of sizes that is zero. Return None if such a sum is negative."""
    sums = [row for row in rows if min(row[:-1], default=0) >= 0]
    if any(row[-1] < 0 for row in sums):
        return None
    zeros = {index for *counts, value in sums if value == 0 for index, count in enumerate(counts) if count}
    return [[int(column == index) for column in range(len(rows[0]))] for index in sorted(zeros)]


def _infer(
    declared: Mapping[str, Declared], arrays: Mapping[str, _Given], given: Mapping[str, int], names: list[str]
) -> dict[str, int]:
    """Infer the dims from the data. An array with two readings waits until the others have ruled one out."""
    equations = [(sympy.Symbol(name), value) for name, value in given.items()]
    waiting: dict[str, list[list[tuple[Size, int]]]] = {}
    for name, entry in declared.items():
        readings = _readings(entry, arrays[name])
        if readings not in waiting.values():  # a repeat adds nothing
            waiting[name] = readings
    found, origins = dict(given), dict.fromkeys(given, "as given")
    while waiting:
        before = len(waiting)
        for name in sorted(waiting, key=lambda name: len(waiting[name])):
            solved = [(reading, _solve((*equations, *reading), tuple(names))) for reading in waiting[name]]
            fitting = [(reading, dims) for reading, dims in solved if dims is not None]
            if not fitting:
                raise _misfit(declared[name], arrays[name], found, origins)
            if all(dims == fitting[0][1] for _, dims in fitting):
                equations += fitting[0][0]
                found = fitting[0][1]
                origins = dict.fromkeys(found, f"from {name}") | origins
                del waiting[name]
        if len(waiting) == before:
            name = next(iter(waiting))
            entry = declared[name]
            dims = sorted({dim.name for size in entry.shape for dim in size.free_symbols} - set(found))
            raise InputError(
                f"{name} is {_described(entry)}, and its data can be read in two ways. "
                f"Write it as a list of rows, or give {' and '.join(dims)} in the data."
            )
    return found


def _misfit(entry: Declared, given: _Given, dims: Mapping[str, int], origins: Mapping[str, str]) -> InputError:
    array = next(iter(given.members.values()), np.zeros(0))
    actual = described(array)
    if entry.loops:
        each = f", each {actual}," if given.members else ""
        actual = f"a list of {' by '.join(map(str, given.counts))} members{each}"
    sizes = sympy.Tuple(*entry.shape, *(loop.high for loop in entry.loops))
    involved = [name for name in dims if sizes.has(sympy.Symbol(name))]
    known = "".join(f", with {name} = {dims[name]} {origins[name]}" for name in involved)
    fits_transposed = len(involved) == len(sizes.free_symbols) and array.shape != array.shape[::-1] == tuple(
        evaluate(size, dims) for size in entry.shape
    )
    advice = "Transpose it." if fits_transposed else "Correct the data or the declaration."
    return InputError(f"{entry.name} is {actual} in the data, but the spec has {_described(entry)}{known}. {advice}")


def _fitted(entry: Declared, given: _Given, dims: Mapping[str, int]) -> Any:
    shape = (1, 1) if entry.kind == "scalar" else tuple(evaluate(size, dims) for size in entry.shape)
    members = [
        as_declared(name, entry.kind, array, shape, _written(entry.shape)) for name, array in given.members.items()
    ]
    return as_family(members, given.counts)


@lru_cache(maxsize=1024)
def _written(shape: tuple[Size, Size]) -> str:
    return f"({shape[0]}, {shape[1]})"
