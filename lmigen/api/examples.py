"""The designs that ship, each with its recording."""

from pathlib import Path

from lmigen.base.errors import InputError, suggestion
from lmigen.base.files import read_bytes
from lmigen.base.resources import SPECS
from lmigen.base.writing.folders import Written, write_folder


def examples() -> dict[str, Path]:
    """Find the folder of each example that ships."""
    return {path.parent.name: path.parent for path in sorted((SPECS.parent / "examples").glob("*/design.toml"))}


def write_example(name: str, out: Path) -> Written:
    """Copy an example's files into a folder."""
    known = examples()
    if name not in known:
        raise InputError(f"there is no example {name}.{suggestion(name, known)} The examples are: {', '.join(known)}.")
    files = {path.name: read_bytes(path) for path in sorted(known[name].glob("[!.]*")) if path.is_file()}
    return Written(write_folder(out, files))
