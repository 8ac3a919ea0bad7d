"""Spec files, places in them, and errors that point at a place."""

import os
import re
from dataclasses import dataclass, field
from pathlib import Path

from lmigen.base.errors import InputError
from lmigen.base.files import read_text
from lmigen.base.resources import library
from lmigen.lmi.compiler import limits

STRING = r'["“”][^"“”\n]*["“”]'
_EXCERPT = 120


@dataclass(frozen=True)
class Source:
    """A spec file as it was read."""

    path: Path
    text: str = field(repr=False)

    @classmethod
    def read(cls, path: Path) -> "Source":
        if os.path.exists(path) and not (is_file(path) or os.path.isdir(path)):
            raise InputError(f"{path} is a device or a pipe. Save the spec in a file.")
        # A character takes at most four bytes, and a line end two characters.
        is_huge = is_file(path) and path.stat().st_size > 8 * limits.CHARACTERS
        text = "" if is_huge else read_text(path)
        if is_huge or len(text) > limits.CHARACTERS:
            raise InputError(f"{path} has more than {limits.CHARACTERS} characters. Split it, and use include.")
        return cls(path, text)

    def beside(self, quoted: str) -> Path:
        """The file that an include in this one names: one beside it, or else one of the library."""
        name = quoted[1:-1].replace("\\", "/")
        path = self.path.parent / name
        return path if is_file(path) else library().get(name, path)


@dataclass(frozen=True)
class Span:
    """A stretch of a spec file."""

    source: Source
    start: int
    end: int

    @property
    def text(self) -> str:
        """What stands there, on one line and without comments."""
        return " ".join(re.sub(r"#.*", "", self.source.text[self.start : self.end]).split())

    def __str__(self) -> str:
        before = self.source.text[: self.start]
        line, column = before.count("\n") + 1, self.start - before.rfind("\n")
        return f"{self.source.path}:{line}:{column}"

    def hint(self, *replacements: str) -> str:
        """A sentence that offers these for this stretch. It names the stretch if `error` cannot underline all of it."""
        is_cut = self.end - self.start > _EXCERPT or "\n" in self.source.text[self.start : self.end]
        return f"Did you mean {' or '.join(replacements)}{f' in place of {self.text}' * is_cut}?"

    def error(self, message: str) -> InputError:
        """An error with the place, the message, and the line with this stretch underlined."""
        text = self.source.text
        first = max(text.rfind("\n", 0, self.start) + 1, self.start - _EXCERPT)
        line = text[first : self.start + _EXCERPT].partition("\n")[0]
        shown = "".join(character if character.isprintable() else " " for character in line)
        indent = self.start - first
        marks = "^" * max(1, min(self.end - self.start, len(line) - indent))
        return InputError(f"{self}: {message}\n    {shown.rstrip()}\n    {' ' * indent}{marks}")


def identity(path: Path) -> str:
    """The same string for every path to one file."""
    return os.path.realpath(path)


def reachable(spec: Path) -> list[Source]:
    """The spec and every file that it may include, found without the parser. Unreadable includes are left out."""
    found = {identity(spec): (root := Source.read(spec))}
    waiting = [root]
    while waiting and len(found) <= limits.FILES:
        source = waiting.pop()
        for token in re.findall(f"#.*|{STRING}", source.text):
            if not token.startswith("#") and identity(path := source.beside(token)) not in found and is_file(path):
                found[identity(path)] = Source.read(path)
                waiting.append(found[identity(path)])
    return list(found.values())


def is_file(path: Path) -> bool:
    """Whether the path leads to a regular file. False too for a path that the system rejects."""
    return os.path.isfile(path)
