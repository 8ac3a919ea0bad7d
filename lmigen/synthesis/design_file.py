"""Reading a design from a TOML file."""

import os
import re
import tomllib
from pathlib import Path
from typing import Any

from ..runtime.errors import InputError
from ..runtime.files import read_text
from .design import Design

# What a line that TOML refuses most likely needs, in the order to try.
_FIXES = (
    (r"^\s*```", "Delete this line, which is Markdown."),
    (r"[“”‘’„«»]", 'Replace the typographic quotes with plain ones (").'),
    (r"[−–—]", "Replace the typographic dash with a plain minus (-)."),
    (r"\\", "Write paths with forward slashes."),
    (r"=\s*[-+]?\d+,\d", "Write numbers with a decimal point."),
    (r"(?<![\w.])\.\d|\d\.(?!\d)", "Write a digit on both sides of a decimal point, as in 0.5 or 1.0."),
    (r"^\s*(;|//|%)", "Begin a comment with #."),
    (r"^\s*\w+\s*:", "Write key = value."),
    (r"=\s*\[?\s*[^\W\d]", 'Put words and names in quotes, as in goal = "hinf".'),
)


def read_design(path: str | os.PathLike[str]) -> Design:
    """The design in a file. The paths in it are taken relative to that file."""
    path = Path(path)
    tables = _parse(path)
    for table, key in ((tables.get("data"), "file"), (tables.get("noise"), "phi")):
        if isinstance(table, dict) and isinstance(file := table.get(key), str) and file:
            if not file.isprintable():
                raise InputError(f"{path}: {key} = {file!r} holds a backslash escape. Write forward slashes.")
            table[key] = path.parent / file.replace("\\", "/")
    try:
        return Design.from_dict(tables)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def _parse(path: Path) -> dict[str, Any]:
    # Text pasted from a web page or a word processor brings spaces that nobody can see.
    text = re.sub("[\u00a0\u202f]", " ", read_text(path)).replace("\u200b", "")
    try:
        return tomllib.loads(text)
    except RecursionError:
        raise InputError(f"{path}: brackets are nested too deeply. A matrix needs two levels.") from None
    except ValueError as error:
        place = re.fullmatch(r"(.*) \(at line (\d+), column (\d+)\)", str(error), re.DOTALL)
        if place is None:
            raise InputError(f"{path} is not valid TOML: {error}. Close every bracket and quote.") from None
        cause, number, column = place[1], int(place[2]), int(place[3])
        line = text.split("\n")[number - 1].replace("\t", " ")
        fix = next((fix for pattern, fix in _FIXES if re.search(pattern, line)), "Correct the line.")
        if re.search("overwrite|twice", cause):
            fix = "Give each key and each heading once."
        raise InputError(
            f"{path}:{number}:{column}: this is not valid TOML: {cause}. {fix}\n    {line}\n    {'^':>{column}}"
        ) from None
