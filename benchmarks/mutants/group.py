"""A group of checker files with their tests, as a file in `groups/` describes it.

    sources = ["folder/file.py", "folder/other.py::Class.method", "folder/file.c"]
    tests = ["tests/folder/test_file.py"]   # arguments of pytest

    [skipped]                               # functions, classes and constants that are not mutated
    name = "Why no change to it can weaken a check."

    [[accepted]]
    reason = "Why these survivors cannot weaken a check."
    mutants = ['''a key, as the report prints it''']

A key names the function and the change with a few tokens around it. It holds no path and no line number.
"""

import tomllib
from dataclasses import dataclass
from pathlib import Path

GROUPS = Path(__file__).parent / "groups"


@dataclass(frozen=True)
class Group:
    sources: dict[str, list[str]]  # for each path the names to mutate; none means the whole file
    tests: list[str]
    skipped: list[str]
    accepted: set[str]

    @classmethod
    def read(cls, path: Path) -> "Group":
        stored = tomllib.loads(path.read_text(encoding="utf-8"))
        if unknown := stored.keys() - {"sources", "tests", "skipped", "accepted"}:
            raise ValueError(f"{path.name} has the unknown key {min(unknown)!r}")
        if not stored.get("sources") or not stored.get("tests"):
            raise ValueError(f"{path.name} must list `sources` and `tests`")
        skipped, accepted = stored.get("skipped", {}), stored.get("accepted", [])
        if not all(skipped.values()) or not all(entry.get("reason") for entry in accepted):
            raise ValueError(f"{path.name} must give a reason for all that it skips or accepts")
        sources: dict[str, list[str]] = {}
        for source in stored["sources"]:
            file, *names = source.split("::")
            sources.setdefault(file, []).extend(names)
        return cls(sources, stored["tests"], list(skipped), {key for entry in accepted for key in entry["mutants"]})

    def selects(self, path: str, scope: str) -> bool:
        """Say whether this function or constant of a source is to be mutated."""
        names = self.sources[path]
        return (not names or is_within(scope, names)) and not is_within(scope, self.skipped)


def is_within(scope: str, names: list[str]) -> bool:
    return any(scope == name or scope.startswith(name + ".") for name in names)
