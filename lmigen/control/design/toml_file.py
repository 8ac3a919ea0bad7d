"""TOML as people save it, for design files and studies."""

import re
import tomllib
from pathlib import Path
from typing import Any

from lmigen.base.errors import InputError
from lmigen.base.files import read_text

MAX_NESTING = 20  # parts of a dotted key, and tables or lists inside one another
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


def read_toml(path: Path) -> tuple[str, dict[str, Any]]:
    """Read a file's text and its tables. A syntax error names its line and a likely fix."""
    # Text pasted from a web page or a word processor brings spaces that nobody can see.
    text = re.sub("[\u00a0\u202f]", " ", read_text(path)).replace("\u200b", "")
    # The parser's time is quadratic in a key's parts, so the longest keys must not reach it.
    if re.search(rf"(?m)^[ \t\[]*+(?:[\w-]++ *+\. *+){{{MAX_NESTING}}}", text):
        raise _too_deep(path)
    tables = _parse(path, text)
    _check_depth(path, tables, 0)
    return text, tables


def _check_depth(path: Path, value: object, depth: int) -> None:
    if depth > MAX_NESTING:
        raise _too_deep(path)
    if isinstance(value, dict):
        for key, entry in value.items():
            _check_depth(path, entry, depth + 1 + key.count("."))  # a study splits a quoted key at its dots
    elif isinstance(value, list):
        for entry in value:
            _check_depth(path, entry, depth + 1)


def _too_deep(path: Path) -> InputError:
    return InputError(
        f"{path}: keys or brackets are nested too deeply, beyond {MAX_NESTING} levels. A matrix needs two levels, "
        "and a key looks like data.lag."
    )


def beside(path: Path, key: str, file: object) -> object:
    """Resolve a path, or a list of them, relative to the TOML file."""
    if isinstance(file, list):
        return [beside(path, key, entry) for entry in file]
    if not isinstance(file, str) or not file:
        return file
    if re.search(r"[\x00-\x1f]", file):
        raise InputError(f"{path}: {key} = {file!r} holds a backslash escape. Write forward slashes.")
    return path.parent / file.replace("\\", "/")


def _parse(path: Path, text: str) -> dict[str, Any]:
    try:
        return tomllib.loads(text)
    except RecursionError:
        raise _too_deep(path) from None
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
