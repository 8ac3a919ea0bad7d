"""Where the shipped specs and templates are: inside the package in a wheel, beside it in a checkout."""

import os
from functools import cache
from pathlib import Path

from .errors import InputError, suggestion

_PACKAGE = Path(__file__).resolve().parent.parent
_ROOT = _PACKAGE if (_PACKAGE / "templates").is_dir() else _PACKAGE.parent

SPECS = _ROOT / "specs"
TEMPLATES = _ROOT / "templates"


@cache
def library() -> dict[str, Path]:
    """List the specs that can be used by name."""
    paths = sorted((SPECS / "library").rglob("*.lmi"), key=lambda path: path.name)
    return {path.stem: path for path in paths if path.parent.name != "parts"}


def locate(spec: str | os.PathLike[str]) -> Path:
    """Find a spec's file. A bare name that is no file is that of a spec in the library."""
    name = os.fspath(spec)
    if os.path.isfile(name) or not name.replace("-", "_").isidentifier():
        return Path(name)
    if name not in library():
        raise InputError(f"{name} is neither a file nor a spec of the library.{library_advice(name)}")
    return library()[name]


def library_advice(name: str) -> str:
    """Say what the library holds, if the name is a bare one."""
    if not name.replace("-", "_").isidentifier():
        return ""
    return f"{suggestion(name, library())} The library has: {', '.join(library())}."
