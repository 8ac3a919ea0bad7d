"""Write a path into a command that the user can paste into this system's shell."""

import os
import re
import shlex

ON_WINDOWS = os.name == "nt"


def quoted(path: str | os.PathLike[str]) -> str:
    """Quote a path for a POSIX shell, or on Windows for cmd.exe. A plain path stays as it is.

    >>> quoted("design.toml"), quoted("-1.toml")
    ('design.toml', './-1.toml')
    """
    text = os.fspath(path)
    if text.startswith("-"):  # it would be taken for an option
        text = f"./{text}"
    if not ON_WINDOWS:
        return shlex.quote(text)
    if re.fullmatch(r"[\w.:/\\-]+", text):
        return text
    # No path on Windows holds a double quote. A backslash before the closing one would escape it.
    return '"' + re.sub(r"(\\+)$", r"\1\1", text) + '"'
