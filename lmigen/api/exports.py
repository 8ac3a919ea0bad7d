"""The functions behind the commands that write something to take away. Each imports what it needs when called."""

import os
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal

from ..compiler.cache import load_module
from ..compiler.resources import SPECS, library, locate
from ..design.design import Design
from ..design.design_file import read_design
from ..recordings.recording import Data
from ..results.result import Result
from ..results.summary import promise
from ..runtime.data_files import read_data
from ..runtime.errors import InputError, suggestion
from ..runtime.files import read_bytes, write_atomically
from .designs import File, synthesis_module

if TYPE_CHECKING:
    from ..deploy.systems import Systems

Format = Literal["c", "mat", "npz", "sdpa"]
STRICT_MARGIN = 1e-7
_OPTIONS = {
    "c": ("prefix", "precision", "offsets", "zero"),
    "mat": ("offsets", "zero"),
    "npz": ("offsets", "zero"),
    "sdpa": ("data", "dims", "margin"),
}
_ENDINGS = {"mat": (".mat",), "npz": (".npz",), "sdpa": (".dat-s", ".sdpa")}


@dataclass(frozen=True)
class Written:
    """The files that a command wrote, and sentences on what their user must know."""

    files: tuple[Path, ...]
    notes: tuple[str, ...] = ()


def export_as(
    source: Result | File,
    to: Format,
    out: File,
    *,
    prefix: str | None = None,
    precision: Literal["double", "float"] | None = None,
    offsets: Mapping[str, float] | None = None,
    zero: Collection[str] | None = None,
    data: Mapping[str, Any] | File | None = None,
    dims: Mapping[str, int] | None = None,
    margin: float | None = None,
) -> Written:
    """Write a certified controller as C or as arrays, or a spec with its data for another solver.

    Parameters
    ----------
    source
        A result, or the path of a saved one. It must pass `certify`. For "sdpa", a spec.
    to, out
        The format, and the file to write. For "c", a folder.
    prefix, precision
        For "c": what each name begins with, by default "controller", and the type, by default "double".
    offsets, zero
        For unrecorded inputs: their values at the operating point, where the design does not show them, and those
        to leave out, such as a sensor's noise.
    data, dims, margin
        For "sdpa": as in `solve`, with the searched scalars among the data. M ≻ 0 becomes M ⪰ margin·I, by default
        with 1e-7.
    """
    if to not in _OPTIONS:
        raise InputError(f"there is no format {to!r}. Choose one of {', '.join(_OPTIONS)}.")
    given = {"prefix": prefix, "precision": precision, "offsets": offsets, "zero": zero}
    for key, value in (given | {"data": data, "dims": dims, "margin": margin}).items():
        if value is not None and key not in _OPTIONS[to]:
            raise InputError(f"the format {to} takes no {key}. Leave that option out.")
    if to == "sdpa":
        if isinstance(source, Result) or Path(source).suffix == ".json" or os.path.isdir(source):
            raise InputError("the format sdpa is for a spec, not a result. Give a .lmi file and its data.")
        return _export_spec(locate(source), Path(out), data, dims or {}, STRICT_MARGIN if margin is None else margin)

    from ..deploy.network import Network
    from ..deploy.offsets import operating_point

    result, warnings = _certified(source)
    network = Network.of(result.design, result.sample_time, [zero] if isinstance(zero, str) else zero or ())
    levels = operating_point(result, network, offsets or {})
    notes = tuple(
        f"The input {name} is taken to be {levels[name]:.9g} at the operating point."
        for name in network.signals
        if name not in result.design.columns and any(levels.values())
    )
    if to == "c":
        from ..deploy.c_code import c_export
        from ..deploy.folders import write_folder

        prefix = "controller" if prefix is None else prefix
        files, (claim, *more) = c_export(result, network, levels, prefix, precision or "double", notes)
        return Written(write_folder(Path(out), files, owner=f"c-{prefix}"), (claim, *warnings, *more))

    from ..deploy.arrays import mat_bytes, named_arrays, npz_bytes

    recordings = result.design.file if isinstance(result.design.file, tuple) else (result.design.file,)
    _require_replaceable(Path(out), to, (*recordings, result.design.noise.phi))
    write_atomically(Path(out), (mat_bytes if to == "mat" else npz_bytes)(named_arrays(result, network, levels)))
    return Written((Path(out),), (f"The closed loop {promise(result.design, result.bound)}.", *warnings, *notes))


def to_control(result: Result | File, *, samples: int = 0, seed: int = 0) -> "Systems":
    """A certified result's controller, its centre plant and `samples` plants of its set, for python-control."""
    from ..deploy.systems import systems

    return systems(_certified(result)[0], samples, seed)


def bundle(
    source: Design | File,
    out: File,
    *,
    name: str | None = None,
    data: Data | None = None,
    dims: Mapping[str, int] | None = None,
) -> Written:
    """Write a package that solves one design or spec at fixed sizes, with only numpy and scipy.

    Parameters
    ----------
    source
        A `Design` or a design file; or a .lmi file or the name of a spec in the library.
    out, name
        The folder, and the package's name. The default is the source's name followed by "_solver".
    data
        For a design: a typical recording, which fixes the sizes. The default is the design's file.
    dims
        For a spec: its sizes.
    """
    from ..deploy.bundles.packing import design_bundle, package_name, spec_bundle
    from ..deploy.folders import write_folder

    name = package_name(name, "design" if isinstance(source, Design) else Path(source).stem)
    if not isinstance(source, Design) and _is_spec(source):
        if data is not None:
            raise InputError("a spec's bundle takes its data later, when it runs. Give only the sizes, with --dim.")
        files = spec_bundle(locate(source), dims or {}, name)
    elif dims:
        raise InputError("a design's sizes come from its recording. Leave --dim out, or give a .lmi file.")
    else:
        files = design_bundle(source if isinstance(source, Design) else read_design(source), data, name)
    return Written(write_folder(Path(out), files, owner="bundle"), (f"The package is called {name}.",))


def example(name: str, out: File | None = None) -> Written:
    """Write a design with its recording into a folder, by default one of the same name. No file is replaced."""
    from ..deploy.folders import write_folder

    known = examples()
    if name not in known:
        raise InputError(f"there is no example {name}.{suggestion(name, known)} The examples are: {', '.join(known)}.")
    files = {path.name: read_bytes(path) for path in sorted(known[name].glob("[!.]*")) if path.is_file()}
    return Written(write_folder(Path(name if out is None else out), files))


def examples() -> dict[str, Path]:
    """The folder of each example that ships."""
    return {path.parent.name: path.parent for path in sorted((SPECS.parent / "examples").glob("*/design.toml"))}


def _certified(source: Result | File) -> tuple[Result, tuple[str, ...]]:
    """What may be exported, and the stored warnings, which are for the user but go into no file."""
    from ..deploy.checked import for_export

    if not isinstance(source, Result) and Path(source).suffix.lower() in (".toml", ".lmi"):
        raise InputError(f"{source} is not a result. Give the folder that lmigen synth --out wrote.")
    result = source if isinstance(source, Result) else Result.load(source)
    return for_export(result, synthesis_module), tuple(f"Stored warning: {text}" for text in result.warnings)


def _is_spec(source: File) -> bool:
    path = Path(source)
    return path.suffix.lower() == ".lmi" or os.fspath(source) in library() or not (path.suffix or os.path.exists(path))


def _export_spec(
    spec: Path, out: Path, data: Mapping[str, Any] | File | None, dims: Mapping[str, int], margin: float
) -> Written:
    from ..compiler.pipeline import bind_data
    from ..deploy.sdpa import sdpa_text, searched_values

    _require_replaceable(out, "sdpa", (spec, data))
    given = {} if data is None else data if isinstance(data, Mapping) else read_data(Path(data))
    sizes, values = bind_data(spec, given, dims)
    module = load_module(spec, sizes)
    text, notes = sdpa_text(module, values | searched_values(module, given), margin)
    write_atomically(out, text)
    return Written((out,), notes)


def _require_replaceable(out: Path, to: str, inputs: tuple[object, ...]) -> None:
    """An earlier export may be replaced, but no file that was read and none of another kind."""
    if not os.path.exists(out):
        return
    read = any(isinstance(path, str | os.PathLike) and os.path.exists(path) and out.samefile(path) for path in inputs)
    if read or out.is_dir() or out.suffix.lower() not in _ENDINGS[to]:
        raise InputError(f"{out} exists, and is no earlier export. Name a new file that ends in {_ENDINGS[to][0]}.")
