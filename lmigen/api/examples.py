"""The examples that ship: designs, each with its recording, and a program around a solver in C."""

from pathlib import Path

from lmigen.base.errors import InputError, suggestion
from lmigen.base.files import read_bytes, read_text
from lmigen.base.resources import SPECS, library
from lmigen.base.terminal.quoting import quoted
from lmigen.base.writing.folders import Written, write_folder

_FOLDER = SPECS.parent / "examples"
_PREDICTIVE = "predictive"
_PREDICTIVE_DIMS = {"n": 2, "m": 1, "p": 1, "N": 2}


def examples() -> dict[str, Path]:
    """Find the folder of each design that ships."""
    return {path.parent.name: path.parent for path in sorted(_FOLDER.glob("*/design.toml"))}


def summaries() -> dict[str, str]:
    """Describe each example in a line, which is the first of its main file."""
    main_files = {name: folder / "design.toml" for name, folder in examples().items()}
    main_files[_PREDICTIVE] = _FOLDER / _PREDICTIVE / "CMakeLists.txt"
    return {name: read_text(main_files[name]).partition("\n")[0].lstrip("# ") for name in sorted(main_files)}


def write_example(name: str, out: Path) -> Written:
    """Copy an example's files into a folder, and generate its solver if it has one."""
    known = summaries()
    if name not in known:
        raise InputError(f"there is no example {name}.{suggestion(name, known)} The examples are: {', '.join(known)}.")
    files = {path.name: read_bytes(path) for path in sorted((_FOLDER / name).glob("[!.]*")) if path.is_file()}
    written = write_folder(out, files)
    if name == _PREDICTIVE:
        written += _write_predictive_solver(out / "solver")
    return Written(written)


def next_command(name: str, out: Path) -> str:
    """Return the command that runs or builds an example that was written to this folder."""
    if name == _PREDICTIVE:
        return f"cmake -S {quoted(out)} -B {quoted(out / 'build')} && cmake --build {quoted(out / 'build')}"
    return f"lmigen synth {quoted(out / 'design.toml')}"


def _write_predictive_solver(out: Path) -> tuple[Path, ...]:
    from lmigen.lmi.backends.c.sources import write_solver
    from lmigen.lmi.compiler.cache import load_module

    return write_solver(load_module(library()["robust_predictive_control"], _PREDICTIVE_DIMS), out).files
