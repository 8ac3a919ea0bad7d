"""Reading a design from a TOML file."""

import os
import re
import tomllib
from pathlib import Path
from typing import Any

from ..runtime.errors import InputError
from ..runtime.files import read_text
from .design import Design
from .signals import ExpressionError, underlined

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
    # Text pasted from a web page or a word processor brings spaces that nobody can see.
    text = re.sub("[\u00a0\u202f]", " ", read_text(path)).replace("\u200b", "")
    tables = _parse(path, text)
    for table, key in ((tables.get("data"), "file"), (tables.get("noise"), "phi")):
        if isinstance(table, dict) and key in table:
            table[key] = _beside(path, key, table[key])
    try:
        return Design.from_dict(tables)
    except InputError as error:
        placed = _place_in_file(text, error) if isinstance(error, ExpressionError) else None
        raise InputError(f"{path}:{placed}" if placed else f"{path}: {error}") from None


def _beside(path: Path, key: str, file: object) -> object:
    if isinstance(file, list):
        return [_beside(path, key, entry) for entry in file]
    if not isinstance(file, str) or not file:
        return file
    if not file.isprintable():
        raise InputError(f"{path}: {key} = {file!r} holds a backslash escape. Write forward slashes.")
    return path.parent / file.replace("\\", "/")


def _place_in_file(text: str, error: ExpressionError) -> str | None:
    """The error with its line and column in the file, unless escapes or line breaks hide the expression."""
    key = r"\bmeasures\s*=" if "measures" in error.source.key else r"\bperformance\b"
    inside = False
    # Comments and strings are matched whole, so that nothing in them is taken for the key.
    for match in re.finditer(rf"""#.*|"[^"\n]*"|'[^'\n]*'|(?P<key>{key})""", text):
        inside = inside or bool(match["key"])
        if inside and match[0][0] in "\"'" and match[0][1:-1].strip() == error.source.text:
            before = text[: match.start() + match[0].index(error.source.text, 1)].split("\n")
            number, column = len(before), len(before[-1]) + error.column
            line = text.split("\n")[number - 1]
            return f"{number}:{column}: {error.source.key}: {error.cause}\n{underlined(line, column)}"
    return None


def _parse(path: Path, text: str) -> dict[str, Any]:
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
