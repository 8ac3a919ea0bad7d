"""A spec with its data in SDPA sparse format: minimise c·x where F₁x₁ + … + Fₘxₘ - F₀ is positive semidefinite."""

import math
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from lmigen.base.arrays import Array
from lmigen.base.errors import InputError
from lmigen.lmi.sdp.problem.flat import Flat
from lmigen.lmi.sdp.problem.module import Module
from lmigen.lmi.sdp.problem.program import Program
from lmigen.lmi.sdp.problem.ranges import search_ranges
from lmigen.version import __version__

_ENTRIES = {
    "scalar": "a scalar",
    "matrix": "row by row",
    "symmetric": "upper triangle, row by row",
    "diagonal": "the diagonal",
}


def searched_values(module: Module, data: Mapping[str, Any], given: Mapping[str, Any]) -> dict[str, float]:
    """Read each searched scalar from the data, since the format has no search."""
    values = {}
    for name, (low, high, includes_low, includes_high) in search_ranges(module, data).items():
        try:
            value = values[name] = float(np.asarray(given[name], float).item())
        except (KeyError, TypeError, ValueError):
            raise InputError(f"SDPA has no search over {name}. Give it in the data, as one number.") from None
        if not (low < value < high or (value == low and includes_low) or (value == high and includes_high)):
            raise InputError(f"{name} is {value:g} in the data. Give a value in its range, from {low:g} to {high:g}.")
    return values


def sdpa_text(module: Module, data: Mapping[str, Any], margin: float) -> tuple[str, tuple[str, ...]]:
    """Write the file, and sentences on how its problem differs from the spec's. M ≻ 0 becomes M ⪰ margin·I."""
    if not 0 <= margin < math.inf:
        raise InputError(f"the margin is {margin}. Give zero or a small positive number.")
    with np.errstate(all="ignore"):
        program = Program.of(module, data)
    if not program.finite:
        raise InputError("a coefficient overflows for these data. Rescale them.")
    count, equalities = program.layout.size, len(program.equalities.target)
    blocks = [lmi.size for lmi in program.lmis]
    if equalities:
        blocks.append(-2 * equalities)  # a negative size marks a diagonal block
    if not (count and blocks):
        raise InputError("SDPA needs a variable and a constraint, and none is left at these sizes. Use lmigen solve.")
    # The solver's unknown for a diagonal entry of a symmetric matrix is half of that entry.
    slots = program.layout.slots.values()
    units = np.concatenate([np.where(slot.mirrored & (slot.rows == slot.columns), 0.5, 1.0) for slot in slots])
    notes = tuple(_notes(module, program, margin))
    titles = (f"{module.NAME}, written by lmigen {__version__}", *notes, *_legend(program))
    lines = ["* " + title.encode("unicode_escape").decode() for title in titles]  # one line of ASCII each
    lines += [str(count), str(len(blocks)), " ".join(map(str, blocks))]
    lines.append(" ".join(map(repr, (units * program.cost + 0.0).tolist())))
    for number in range(count + 1):
        for block, (rows, columns, values) in enumerate(_matrices(program, number, units, margin), 1):
            entries = zip(rows.tolist(), columns.tolist(), values.tolist(), strict=True)
            lines += [f"{number} {block} {row + 1} {column + 1} {value!r}" for row, column, value in entries]
    return "\n".join(lines) + "\n", notes


def _matrices(program: Program, number: int, units: Array, margin: float) -> Iterator[tuple[Any, Any, Array]]:
    """Yield the nonzero entries of the upper triangle of each block of the F with this number."""
    x = np.where(np.arange(1, len(units) + 1) == number, units, 0.0)
    for lmi in program.lmis:
        matrix = lmi.linear(x) if number else margin * lmi.strict * np.eye(lmi.size) - lmi.constant
        rows, columns = np.nonzero(np.triu(matrix))
        yield rows, columns, matrix[rows, columns]
    side = program.equalities.matrix @ x if number else program.equalities.target
    diagonal = np.r_[side, -side]
    places = np.flatnonzero(diagonal)
    yield places, places, diagonal[places]


def _notes(module: Module, program: Program, margin: float) -> Iterator[str]:
    if module.SENSE:
        sign = -1 if module.SENSE == "maximize" else 1
        offset = f" plus {sign * program.offset!r}" if program.offset else ""
        yield f"The spec's objective is {'minus ' if sign < 0 else ''}the file's{offset}."
    if any(lmi.strict for lmi in program.lmis):
        yield f"Each strict inequality M > 0 is written as M >= {margin:g}*I."
    if isinstance(module, Flat) and any(name.startswith("logdet") for name in module.written.AUXILIARY):
        yield "Each logdet is written as a rational lower bound."
    if module.ELIMINATED:
        yield f"Eliminated, with the same optimum: {', '.join(module.ELIMINATED)}."


def _legend(program: Program) -> Iterator[str]:
    for name, slot in program.layout.slots.items():
        if slot.span.stop > slot.span.start:
            kind, (rows, columns) = slot.declaration
            yield f"x{slot.span.start + 1} to x{slot.span.stop}: {name}, {rows} by {columns}, {_ENTRIES[kind]}"
    for block, lmi in enumerate(program.lmis, 1):
        yield f"block {block}: {lmi.name}"
    if len(program.equalities.target):
        yield f"block {len(program.lmis) + 1}: the equalities, each as two inequalities"
