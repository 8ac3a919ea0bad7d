"""Reading a design from a TOML file."""

import os
import re
from pathlib import Path

from lmigen.base.errors import InputError

from .design import Design
from .signals import ExpressionError, underlined
from .toml_file import beside, read_toml


def read_design(path: str | os.PathLike[str]) -> Design:
    """Read a design from a TOML file.

    Parameters
    ----------
    path
        The design file. The paths in it are taken relative to its folder.

    Returns
    -------
    Design
        The checked settings. The recording is not read yet.

    Raises
    ------
    InputError
        If the file cannot be read or a setting is invalid. The message names the place and the fix.

    Examples
    --------
    >>> design = read_design("design.toml")  # doctest: +SKIP
    >>> design.goal  # doctest: +SKIP
    'hinf'
    """
    path = Path(path)
    text, tables = read_toml(path)
    for table, key in ((tables.get("data"), "file"), (tables.get("noise"), "phi")):
        if isinstance(table, dict) and key in table:
            table[key] = beside(path, key, table[key])
    try:
        return Design.from_dict(tables)
    except InputError as error:
        placed = _place_in_file(text, error) if isinstance(error, ExpressionError) else None
        raise InputError(f"{path}:{placed}" if placed else f"{path}: {error}") from None


def _place_in_file(text: str, error: ExpressionError) -> str | None:
    """Word the error with its line and column. Return None if escapes or line breaks hide the expression."""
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
