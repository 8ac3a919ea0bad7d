"""Source files, spans of their text, and errors that point at a span."""

import os
import re
from dataclasses import dataclass, field
from pathlib import Path

from lmigen.base.errors import InputError
from lmigen.base.files import read_text
from lmigen.base.resources import Located, SpecText, library, path_of
from lmigen.lmi.compiler import limits

STRING = r'["“”][^"“”\n]*["“”]'
_MAX_EXCERPT_CHARACTERS = 120  # shown on each side of the start of an error's span


@dataclass(frozen=True)
class Source:
    """A spec file and its text. Its includes are relative to `folder`."""

    path: Path
    text: str = field(repr=False)
    folder: Path = Path()

    @classmethod
    def read(cls, spec: Located) -> "Source":
        """Read a text or a regular file of at most `limits.MAX_CHARACTERS` characters, or raise an InputError."""
        if isinstance(spec, SpecText):
            if len(spec.text) > limits.MAX_CHARACTERS:
                raise _too_long(spec.path)
            return cls(spec.path, spec.text, spec.folder)
        path = spec
        if os.path.exists(path) and not (is_file(path) or os.path.isdir(path)):
            raise InputError(f"{path} is a device or a pipe. Save the spec in a file.")
        # A character takes at most four bytes, and a line end two characters.
        is_huge = is_file(path) and path.stat().st_size > 8 * limits.MAX_CHARACTERS
        text = "" if is_huge else read_text(path)
        if is_huge or len(text) > limits.MAX_CHARACTERS:
            raise _too_long(path)
        return cls(path, text, path.parent)

    def include_path(self, quoted: str) -> Path:
        """Resolve the quoted name in an include: relative to this file, or else in the library."""
        name = quoted[1:-1].replace("\\", "/")
        path = self.folder / name
        return path if is_file(path) else library().get(name, path)


@dataclass(frozen=True)
class Span:
    """The characters from `start` up to `end` in a source file."""

    source: Source
    start: int
    end: int

    @property
    def text(self) -> str:
        """Its text, on one line and without comments."""
        return " ".join(re.sub(r"#.*", "", self.source.text[self.start : self.end]).split())

    def __str__(self) -> str:
        before = self.source.text[: self.start]
        line, column = before.count("\n") + 1, self.start - before.rfind("\n")
        return f"{self.source.path}:{line}:{column}"

    def hint(self, *replacements: str) -> str:
        """Suggest replacements for this span, and quote the span if `error` cannot underline all of it."""
        is_cut = self.end - self.start > _MAX_EXCERPT_CHARACTERS or "\n" in self.source.text[self.start : self.end]
        quoted = f" in place of {self.text}" if is_cut else ""
        return f"Did you mean {' or '.join(replacements)}{quoted}?"

    def error(self, message: str) -> InputError:
        """Return an error with the file position, the message, and the source line with this span underlined."""
        text = self.source.text
        first = max(text.rfind("\n", 0, self.start) + 1, self.start - _MAX_EXCERPT_CHARACTERS)
        line = text[first : self.start + _MAX_EXCERPT_CHARACTERS].partition("\n")[0]
        shown = "".join(character if character.isprintable() else " " for character in line)
        indent = self.start - first
        marks = "^" * max(1, min(self.end - self.start, len(line) - indent))
        return InputError(f"{self}: {message}\n    {shown.rstrip()}\n    {' ' * indent}{marks}")


def _too_long(path: Path) -> InputError:
    return InputError(f"{path} has more than {limits.MAX_CHARACTERS} characters. Split it, and use include.")


def canonical_path(path: Path) -> str:
    """Return the same string for every path to one file."""
    return os.path.realpath(path)


def reachable(spec: Located) -> list[Source]:
    """Read the spec and every file that it may include, without parsing them. Missing includes are left out."""
    root = Source.read(spec)
    found = {canonical_path(path_of(spec)): root}
    pending = [root]
    while pending and len(found) <= limits.MAX_FILES:
        source = pending.pop()
        strings = (token for token in re.findall(f"#.*|{STRING}", source.text) if not token.startswith("#"))
        for path in map(source.include_path, strings):
            if is_file(path) and canonical_path(path) not in found:
                included = Source.read(path)
                found[canonical_path(path)] = included
                pending.append(included)
    return list(found.values())


def is_file(path: Path) -> bool:
    """Return whether the path leads to a regular file. Unlike `Path.is_file`, it never raises for a bad path."""
    return os.path.isfile(path)
