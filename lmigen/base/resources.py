"""Finding a spec, and the specs and templates that ship: inside the package in a wheel, beside it in a checkout."""

import os
import re
from functools import cache
from pathlib import Path
from typing import TypeAlias

from .errors import InputError, suggestion

_PACKAGE = Path(__file__).resolve().parent.parent
_ROOT = _PACKAGE if (_PACKAGE / "templates").is_dir() else _PACKAGE.parent

SPECS = _ROOT / "specs"
TEMPLATES = _ROOT / "templates"
_ONE_LINE_SPEC = re.compile(r'\s*(include\s+"|(problem|time|dim|data|var|search|let|lmi)\s.*[:;])')


class SpecText:
    """A spec that is held in memory. Messages call it `path`, and its includes are relative to `folder`."""

    def __init__(self, text: str, path: Path = Path("spec"), folder: Path = Path()) -> None:
        self.text, self.path, self.folder = text, path, folder

    def __str__(self) -> str:
        return self.text


Located: TypeAlias = Path | SpecText


@cache
def library() -> dict[str, Path]:
    """List the specs that can be used by name."""
    paths = sorted((SPECS / "library").rglob("*.lmi"), key=lambda path: path.name)
    return {path.stem: path for path in paths if path.parent.name != "parts"}


def is_spec_text(spec: object) -> bool:
    """Return whether this is a spec itself, and not a path: it has several lines, or starts as a statement does."""
    if not isinstance(spec, str):
        return isinstance(spec, SpecText)
    return ("\n" in spec or bool(_ONE_LINE_SPEC.match(spec))) and not os.path.isfile(spec)


def path_of(spec: Located) -> Path:
    """Return the spec's path, or what stands for one in messages."""
    return spec.path if isinstance(spec, SpecText) else spec


def locate(spec: str | os.PathLike[str] | SpecText, *, prefer_text: bool = False) -> Located:
    """Find a spec's file, or take its text. A bare name that is no file is that of a spec in the library.

    With `prefer_text`, a string of several words is text, unless it is a file or ends in .lmi.
    """
    if isinstance(spec, SpecText):
        return spec
    if not isinstance(spec, str | os.PathLike):
        raise InputError(f"a {type(spec).__name__} is not a spec. Give its text, its path, or a Spec.")
    name = os.fspath(spec)
    may_be_path = len(name.split()) == 1 or name.endswith(".lmi") or os.path.isfile(name)
    if is_spec_text(spec) or (prefer_text and isinstance(spec, str) and not may_be_path):
        return SpecText(re.sub(r"\r\n?", "\n", name))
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
