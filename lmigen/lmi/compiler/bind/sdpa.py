"""A file in SDPA's sparse format as a module: minimise c'x where x₁F₁ + … + xₘFₘ - F₀ is semidefinite."""

import math
import re
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from scipy.sparse import coo_array

from lmigen.base.budget import checkpoint
from lmigen.base.errors import InputError
from lmigen.base.files import read_text
from lmigen.base.memory import require_bytes
from lmigen.lmi.compiler import limits
from lmigen.lmi.sdp.problem.module import Relation
from lmigen.lmi.sdp.problem.sparse_module import SparseConstraint, SparseModule

SUFFIX = ".dat-s"
_NUMBER = re.compile(r"[+-]?([0-9]+\.?[0-9]*|\.[0-9]+)([eEdD][+-]?[0-9]+)?")
# Extensions hide in comments: a heading such as *INTEGER, and under it a line *k for each unknown or block.
_SECTION = re.compile(
    r"^[ \t]*\*(?:[ \t]*(?P<known>(?i:INTEGERS?|BINARY|RANK-?1))[ \t*:]*(?:\d[\d ,]*)?$"
    r"|(?P<other>[A-Z][A-Z0-9_]+)[ \t*]*(?=\n\s*\*[ \t]*\d[\d \t]*$))",
    re.MULTILINE,
)
_HEADER_LINES = 3  # the numbers of unknowns and of blocks, and the sizes; each may end in any text
_COPIES = 12  # of each block, as a dense matrix, that a check holds at once

_Row = tuple[tuple[int, float], ...]  # of a diagonal block: each matrix's number with its entry
_Entries = dict[tuple[int, int, int], float]  # of one block, by the matrix's number, the row and the column


def read_sdpa(path: Path) -> SparseModule:
    """Read the file as a module that holds its own data. The unknowns are the column x, and block k is `blockk`."""
    lines = _lines(path)
    count = _whole(path, *_take(path, lines, 1, "the number of unknowns", is_header=True), least=1)[0]
    blocks = _whole(path, *_take(path, lines, 1, "the number of blocks", is_header=True), least=1)[0]
    line, written = _take(path, lines, blocks, "the sizes of the blocks", is_header=True)
    if 0 in (sizes := _whole(path, line, written, least=-limits.MAX_SIZE)):
        raise InputError(f"{path}:{line}: a block has the size 0. Remove it.")
    costs = _take(path, lines, count, "the costs")[1]
    dense = sum(size**2 if size > 0 else -size for size in sizes)
    require_bytes(8 * _COPIES * dense, f"{path}, to check a point,", "Use a solver that checks nothing.")
    entries: list[_Entries] = [{} for _ in sizes]
    for line, numbers in lines:
        _enter(path, line, numbers, count, sizes, entries)
    constraints = []
    for number, (size, own) in enumerate(zip(sizes, entries, strict=True), 1):
        state = _block if size > 0 else _diagonal
        constraints += state(f"block{number}", abs(size), count, own)
    name = re.sub(r"\W|^(?=\d)", "_", path.name.removesuffix(SUFFIX), flags=re.ASCII) or "sdpa"
    return SparseModule(name, np.array(costs), constraints)


def _block(name: str, size: int, count: int, entries: _Entries) -> list[SparseConstraint]:
    cells = [(i * size + j, number, value) for (number, i, j), value in entries.items()]
    return [_constraint(name, ">=", (size, size), count, cells)]


def _diagonal(name: str, size: int, count: int, entries: _Entries) -> list[SparseConstraint]:
    """State a diagonal block as a column of inequalities, and one of equalities."""
    terms: list[list[tuple[int, float]]] = [[] for _ in range(size)]
    for (number, row, _), value in sorted(entries.items()):
        if value:
            terms[row].append((number, value))
    others, equal = _split_equalities(list(map(tuple, terms)))
    parts: list[tuple[str, Relation, list[_Row]]] = [(name, ".>=", others), (f"{name}_equal", "==", equal)]
    constraints = []
    for label, relation, rows in parts:
        cells = [(place, number, value) for place, row in enumerate(rows) for number, value in row]
        if rows:
            constraints.append(_constraint(label, relation, (len(rows), 1), count, cells))
    return constraints


def _split_equalities(rows: list[_Row]) -> tuple[list[_Row], list[_Row]]:
    """Return the inequalities and the equalities. The format writes an equality as two opposite rows."""
    distinct = dict.fromkeys(rows)
    paired = {row for row in distinct if tuple((number, -value) for number, value in row) in distinct}
    equal = [row for row in distinct if row in paired and row and row[0][1] > 0]
    if not equal:
        return rows, []
    return [row for row in distinct if row not in paired], equal


def _constraint(
    name: str, relation: Relation, shape: tuple[int, int], count: int, cells: list[tuple[int, int, float]]
) -> SparseConstraint:
    """Make a constraint of its cells: an entry, the number of a matrix, and a value. The matrix 0 is the constant."""
    entries, numbers, values = np.array(cells, float).reshape(-1, 3).T
    entries, numbers = entries.astype(np.intp), numbers.astype(np.intp)
    constant, is_linear = np.zeros(shape), (numbers > 0) & (values != 0)
    constant.flat[entries[numbers == 0]] = -values[numbers == 0]
    linear = coo_array((values[is_linear], (entries[is_linear], numbers[is_linear] - 1)), (constant.size, count))
    return SparseConstraint(name, relation, constant, linear)


def _lines(path: Path) -> Iterator[tuple[int, list[float]]]:
    """Yield the numbers that each line starts with. What follows them is a comment, such as `= mDIM`."""
    text = read_text(path)
    _refuse_extensions(path, text)
    data = [pair for pair in enumerate(text.split("\n"), 1) if not pair[1].lstrip().startswith(('"', "*"))]
    spaced = ((number, re.sub(r"[,(){}]", " ", line).replace("=", " = ").split()) for number, line in data)
    for place, (number, words) in enumerate(pair for pair in spaced if pair[1]):
        checkpoint()
        count = next((k for k, word in enumerate(words) if not _NUMBER.fullmatch(word)), len(words))
        numbers = [float(word.lower().replace("d", "e")) for word in words[:count]]
        joined = re.match(r"[+-]?\d+(?![\d.])", words[count]) if place < _HEADER_LINES and count < len(words) else None
        if joined:  # in a header, the text may follow with no space
            numbers.append(float(joined[0]))
        if not numbers or not all(map(math.isfinite, numbers)):
            raise InputError(
                f"{path}:{number}: this line must hold finite numbers. A comment starts with * or a quote."
            )
        yield number, numbers


def _refuse_extensions(path: Path, text: str) -> None:
    if section := _SECTION.search(text):
        line = text.count("\n", 0, section.start()) + 1
        raise InputError(
            f"{path}:{line}: the section *{section['known'] or section['other']} adds conditions to the semidefinite "
            "program, which lmigen cannot impose. Remove the section to solve the relaxation without them."
        )


def _take(
    path: Path, lines: Iterator[tuple[int, list[float]]], count: int, what: str, is_header: bool = False
) -> tuple[int, list[float]]:
    """Take so many numbers, which may go on over several lines. A header's line may hold further numbers."""
    found: list[float] = []
    for line, numbers in lines:
        found += numbers[: count - len(found)] if is_header else numbers
        if len(found) > count:
            expected = "1 number" if count == 1 else f"{count} numbers"
            raise InputError(f"{path}:{line}: {what} should be {expected}. Check the header.")
        if len(found) == count:
            return line, found
    raise InputError(f"{path} ends before {what}. Give a whole file in SDPA's sparse format.")


def _whole(path: Path, line: int, numbers: list[float], least: int) -> list[int]:
    if not all(number.is_integer() and least <= number <= limits.MAX_SIZE for number in numbers):
        raise InputError(f"{path}:{line}: this needs whole numbers from {least} to {limits.MAX_SIZE}. Correct it.")
    return [int(number) for number in numbers]


def _enter(path: Path, line: int, numbers: list[float], count: int, sizes: list[int], entries: list[_Entries]) -> None:
    if len(numbers) != 5:
        raise InputError(f"{path}:{line}: an entry is five numbers. Give its matrix, block, row, column and value.")
    (number, block, row, column), value = _whole(path, line, numbers[:4], least=0), numbers[4]
    size = sizes[block - 1] if 1 <= block <= len(sizes) else 0
    if number > count or not 1 <= min(row, column) <= max(row, column) <= abs(size):
        raise InputError(f"{path}:{line}: the header has no such matrix, block, row or column. Correct the entry.")
    if size < 0 and row != column:
        raise InputError(f"{path}:{line}: block {block} is diagonal, and this entry is not. Correct one of them.")
    own = entries[block - 1]
    if own.setdefault((number, row - 1, column - 1), value) != value:
        raise InputError(f"{path}:{line}: this entry, or its mirror image, already has another value. Give it once.")
    own[number, column - 1, row - 1] = value
