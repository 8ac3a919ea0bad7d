"""Text that is not yet a plain table: labelled serial captures, LabVIEW files with no time column, and cut lines.

Each function takes a file's lines and returns as many, so that messages keep their line numbers.
"""

import re
from collections import Counter
from pathlib import Path

from lmigen.base.errors import InputError

from .cells import is_number

_MAX_PROBED_LINES = 200
_VALUE = r"[-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?|(?i:-?nan|-?inf|ovf)"
_PAIR = re.compile(rf"([^\W\d][^:=,;\t|]*?)\s*[:=]\s*({_VALUE})(?:[,;|\s]+|$)")
_MONITOR_STAMP = re.compile(r"(\d\d:\d\d:\d\d\.\d+) -> ")  # what the Arduino IDE puts before each line


def labelled_table(lines: list[str]) -> tuple[list[str], list[str]] | None:
    """Read a capture whose lines label their values, as in `u:1.5,y:2.5`. Return None for any other text.

    The result is the labels, and the lines as values separated by tabs. A line that lacks a label is cut or garbled.
    Before the first whole line and after the last it becomes a comment, and between them its values are missing.
    """
    labels = _usual_labels(lines[-_MAX_PROBED_LINES:])
    if len(labels) < 2:
        return None
    parsed = [_pairs(line) for line in lines]
    whole = [place for place, pairs in enumerate(parsed) if pairs.keys() >= set(labels)]
    table = []
    for place, (line, pairs) in enumerate(zip(lines, parsed, strict=True)):
        is_sample = whole[0] <= place <= whole[-1] and any(label in line for label in labels) and re.search(r"\d", line)
        if is_sample:
            table.append("\t".join(pairs.get(label, "nan") for label in labels))
        else:
            table.append("#" if line.strip() else "")
    return list(labels), table


def _usual_labels(lines: list[str]) -> tuple[str, ...]:
    """Return the labels that most lines with numbers have, or none."""
    probed = [tuple(_pairs(line)) for line in lines if re.search(r"\d", line)]
    labels, count = Counter(probed).most_common(1)[0] if probed else ((), 0)
    return labels if 2 * count > len(probed) else ()


def _pairs(line: str) -> dict[str, str]:
    """Parse a line that consists of labelled values alone. Any other gives none."""
    line = _MONITOR_STAMP.sub("", line.strip(), count=1)
    matches = list(_PAIR.finditer(line))
    if sum(len(match[0]) for match in matches) != len(line):
        return {}
    return {match[1]: match[2] for match in matches}


def with_labview_times(path: Path, lines: list[str]) -> list[str]:
    """Fill the empty X_Value column of a LabVIEW measurement file with `X_Columns No`, from each segment's Delta_X."""
    if not lines[0].startswith("LabVIEW Measurement"):
        return lines
    separator = "\t" if "\t" in lines[0] else ","
    if not any(line.split(separator)[:2] == ["X_Columns", "No"] for line in lines[:_MAX_PROBED_LINES]):
        return lines
    filled, time, step = [], 0.0, None
    decimal_comma = f"Decimal_Separator{separator}," in "\n".join(lines[:_MAX_PROBED_LINES])
    for number, line in enumerate(lines, 1):
        first, *rest = line.split(separator)
        if first == "Delta_X":
            step = _labview_step(path, number, rest)
        elif step and not first and any(map(is_number, rest)):
            stamp = f"{time:.9f}"
            line, time = (stamp.replace(".", ",") if decimal_comma else stamp) + line, time + step
        filled.append(line)
    return filled


def _labview_step(path: Path, number: int, cells: list[str]) -> float | None:
    steps = {float(cell.replace(",", ".")) for cell in cells if is_number(cell)}
    if len(steps) > 1:
        raise InputError(f"{path}, line {number}: the channels differ in Delta_X. Resample them to one rate.")
    return steps.pop() if steps else None


def is_cut(last: list[str], above: list[list[str]], is_terminated: bool) -> bool:
    """Tell whether a file's last row is only the beginning of a sample, from the cells of the samples above it.

    It is if it has too few cells. With no line end after it, it also is if its last value has fewer decimals than that
    column always has.
    """
    widths = {len(cells) for cells in above}
    if len(widths) != 1 or not re.match(r"[-+.\d]", last[0]) or re.search(r"[^\W\deET]", "".join(last)):
        return False
    if not all(is_number(cells[-1]) for cells in above):
        return False
    if len(last) != widths.pop():
        return len(last) < len(above[0])
    if is_terminated:
        return False
    tails = {len(_tail(cells[-1])) for cells in above}
    return not is_number(last[-1]) or (len(tails) == 1 and len(_tail(last[-1])) < tails.pop())


def _tail(number: str) -> str:
    """Return what follows a number's integer part."""
    return re.sub(r"^[-+]?\d*", "", number)
