"""A file in SDPA's sparse format as a spec and its data: minimise c'x where x₁F₁ + … + xₘFₘ - F₀ is semidefinite."""

import math
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from lmigen.base.arrays import Array
from lmigen.base.errors import InputError
from lmigen.base.files import read_text
from lmigen.base.memory import require_bytes
from lmigen.lmi.compiler import limits

SUFFIX = ".dat-s"
_NUMBER = re.compile(r"[+-]?([0-9]+\.?[0-9]*|\.[0-9]+)([eEdD][+-]?[0-9]+)?")
# Extensions hide in comments: a heading such as *INTEGER, and under it a line *k for each unknown or block.
_SECTION = re.compile(
    r"^[ \t]*\*(?:[ \t]*(?P<known>(?i:INTEGERS?|BINARY|RANK-?1))[ \t*:]*(?:\d[\d ,]*)?$"
    r"|(?P<other>[A-Z][A-Z0-9_]+)[ \t*]*(?=\n\s*\*[ \t]*\d[\d \t]*$))",
    re.MULTILINE,
)
_HEADER_LINES = 3  # the numbers of unknowns and of blocks, and the sizes; each may end in any text
_COPIES = 6  # of the dense matrices that a solve holds at once


def read_sdpa(path: Path) -> tuple[str, dict[str, Any]]:
    """Read the file as the text of a spec and its data. The unknowns are the column x, and block k is `blockk`."""
    lines = _lines(path)
    count = _whole(path, *_take(path, lines, 1, "the number of unknowns", is_header=True), least=1)[0]
    blocks = _whole(path, *_take(path, lines, 1, "the number of blocks", is_header=True), least=1)[0]
    if blocks > limits.MAX_STATEMENTS // 4 or count > limits.MAX_MEMBERS:
        raise InputError(
            f"{path} has more than {limits.MAX_STATEMENTS // 4} blocks or {limits.MAX_MEMBERS} unknowns. Split it."
        )
    line, written = _take(path, lines, blocks, "the sizes of the blocks", is_header=True)
    if 0 in (sizes := _whole(path, line, written, least=-limits.MAX_SIZE)):
        raise InputError(f"{path}:{line}: a block has the size 0. Remove it.")
    costs = _take(path, lines, count, "the costs")[1]
    entries = sum(size**2 if size > 0 else -size for size in sizes)
    require_bytes(8 * _COPIES * (count + 1) * entries, f"{path}, with its matrices dense,", "Use a sparse solver.")
    matrices = [np.full((count + 1, size, size) if size > 0 else (count + 1, -size), np.nan) for size in sizes]
    for line, numbers in lines:
        _enter(path, line, numbers, matrices)
    name = re.sub(r"\W|^(?=\d)", "_", path.name.removesuffix(SUFFIX), flags=re.ASCII) or "sdpa"
    statements = [f"problem {name}", f"data c: ({count}, 1)", f"var x: ({count}, 1)", "minimize c'*x"]
    data: dict[str, Any] = {"c": np.array(costs)[:, None]}
    for number, block in enumerate(matrices, 1):
        statements += (_block if block.ndim == 3 else _diagonal)(number, np.nan_to_num(block), data)
    return "\n".join(statements) + "\n", data


def _block(k: int, matrices: Array, data: dict[str, Any]) -> list[str]:
    count, size = len(matrices) - 1, matrices.shape[1]
    data |= {f"C{k}": matrices[0], f"F{k}": matrices[1:]}
    return [
        f"data C{k}, F{k}[{count}]: symmetric({size})",
        f"lmi block{k}: sum(x[i]*F{k}[i] for i in 1..{count}) >= C{k}",
    ]


def _diagonal(k: int, diagonals: Array, data: dict[str, Any]) -> list[str]:
    """State a diagonal block. Two opposite rows, the format's way to write an equality, become that equality."""
    rows = dict.fromkeys(tuple(row) for row in diagonals.T + 0.0)
    paired = [row for row in rows if tuple(-entry for entry in row) in rows]
    equal = [row for row in paired if row > tuple(-entry for entry in row)]
    others = [row for row in rows if row not in set(paired)] if equal else diagonals.T
    statements = []
    for suffix, relation, kept in (("", ".>=", np.array(others)), ("_equal", "==", np.array(equal))):
        if len(kept):
            F, C = f"F{k}{suffix}", f"C{k}{suffix}"
            data |= {C: kept[:, :1], F: kept[:, 1:]}
            statements += [f"data {C}: ({len(kept)}, 1); data {F}: ({len(kept)}, {len(diagonals) - 1})"]
            statements += [f"lmi block{k}{suffix}: {F}*x {relation} {C}"]
    return statements


def _lines(path: Path) -> Iterator[tuple[int, list[float]]]:
    """Yield the numbers that each line starts with. What follows them is a comment, such as `= mDIM`."""
    text = read_text(path)
    _refuse_extensions(path, text)
    data = [pair for pair in enumerate(text.split("\n"), 1) if not pair[1].lstrip().startswith(('"', "*"))]
    spaced = ((number, re.sub(r"[,(){}]", " ", line).replace("=", " = ").split()) for number, line in data)
    for place, (number, words) in enumerate(pair for pair in spaced if pair[1]):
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


def _enter(path: Path, line: int, numbers: list[float], matrices: list[Array]) -> None:
    if len(numbers) != 5:
        raise InputError(f"{path}:{line}: an entry is five numbers. Give its matrix, block, row, column and value.")
    (number, block, row, column), value = _whole(path, line, numbers[:4], least=0), numbers[4]
    stack = matrices[block - 1] if 1 <= block <= len(matrices) else np.zeros((0, 0))
    if number >= len(stack) or not 1 <= min(row, column) <= max(row, column) <= stack.shape[1]:
        raise InputError(f"{path}:{line}: the header has no such matrix, block, row or column. Correct the entry.")
    if stack.ndim == 2 and row != column:
        raise InputError(f"{path}:{line}: block {block} is diagonal, and this entry is not. Correct one of them.")
    places = [(number, row - 1, column - 1)[: stack.ndim], (number, column - 1, row - 1)[: stack.ndim]]
    if not np.isnan(stack[places[0]]) and stack[places[0]] != value:
        raise InputError(f"{path}:{line}: this entry, or its mirror image, already has another value. Give it once.")
    stack[places[0]] = stack[places[1]] = value
