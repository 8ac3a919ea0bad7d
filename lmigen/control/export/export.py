"""The export of a result or a spec to the files of a format."""

import os
from collections.abc import Collection, Mapping
from pathlib import Path
from typing import Any, Literal

from lmigen.base.data_files import given_data
from lmigen.base.errors import InputError
from lmigen.base.files import write_atomically
from lmigen.base.resources import SpecText, locate
from lmigen.base.writing.c_text import arduino_warnings, members
from lmigen.base.writing.folders import Written, write_folder
from lmigen.control.design.actuators import read_limits
from lmigen.control.design.design import File
from lmigen.control.results.claims import closed_loop_property
from lmigen.control.results.result import Result, opened
from lmigen.control.workflows.synthesize.modules import synthesis_module
from lmigen.lmi.backends.sdpa import sdpa_text, searched_values
from lmigen.lmi.compiler.cache import load_for_data
from lmigen.lmi.compiler.values import unused_note
from lmigen.lmi.sdp.problem.flat import flattened

from .arrays import mat_bytes, named_arrays, npz_bytes
from .checked import for_export
from .network import Network
from .offsets import operating_point

STRICT_MARGIN = 1e-7  # SDPA's format has no strict inequality; this is above a solver's usual tolerance
_OPTIONS = {
    "c": ("prefix", "precision", "offsets", "zero", "limits"),
    "fmu": ("prefix", "precision", "offsets", "zero", "limits"),
    "mat": ("offsets", "zero"),
    "npz": ("offsets", "zero"),
    "sdpa": ("data", "dims", "margin"),
}
_ENDINGS = {"fmu": (".fmu",), "mat": (".mat",), "npz": (".npz",), "sdpa": (".dat-s", ".sdpa")}


def require_options(to: str, given: Mapping[str, object]) -> None:
    """Raise InputError unless the format exists and takes each option that is not None."""
    if to not in _OPTIONS:
        raise InputError(f"there is no format {to!r}. Choose one of {', '.join(_OPTIONS)}.")
    for key, value in given.items():
        if value is not None and key not in _OPTIONS[to]:
            raise InputError(f"the format {to} takes no {key}. Leave that option out.")


def certified(source: Result | File) -> tuple[Result, tuple[str, ...]]:
    """Return the rechecked result, and its stored warnings, which are shown to the user but go into no file."""
    if not isinstance(source, Result) and Path(source).suffix.lower() in (".toml", ".lmi"):
        raise InputError(f"{source} is not a result. Give the folder that lmigen synth --out wrote.")
    result = opened(source)
    return for_export(result, synthesis_module), tuple(f"Stored warning: {text}" for text in result.warnings)


def write_controller(
    source: Result | File,
    to: str,
    out: Path,
    prefix: str | None,
    precision: Literal["double", "float"] | None,
    offsets: Mapping[str, float] | None,
    zero: Collection[str] | None,
    limits: Mapping[str, tuple[float, float]] | None,
) -> Written:
    """Write a certified controller as C, as an FMU or as arrays."""
    result, warnings = certified(source)
    network = Network.of(result.design, result.sample_time, [zero] if isinstance(zero, str) else zero or ())
    levels = operating_point(result, network, offsets or {})
    notes = _operating_point_notes(result, network, levels)
    if to != "c":
        recordings = result.design.file if isinstance(result.design.file, tuple) else (result.design.file,)
        _require_replaceable(out, to, (*recordings, result.design.noise.phi))
    if to in ("c", "fmu"):
        from .c_code import c_export  # only these need jinja2
        from .fmu import fmu_export

        prefix = "controller" if prefix is None else prefix
        ranges = {**(result.design.limits or {}), **read_limits(limits or {}, network.controls)}
        files, (claim, *more) = c_export(result, network, levels, ranges, prefix, precision or "double", notes)
        if to == "c":
            clashes = arduino_warnings(members((*network.signals, *network.controls)).values())
            return Written(write_folder(out, files, owner=f"c-{prefix}"), (claim, *warnings, *more, *clashes))
        archive, usage = fmu_export(result, network, levels, files, prefix, precision or "double", more)
        write_atomically(out, archive)
        return Written((out,), (claim, *warnings, *more, *usage))

    write_atomically(out, (mat_bytes if to == "mat" else npz_bytes)(named_arrays(result, network, levels)))
    return Written((out,), (f"The closed loop {closed_loop_property(result)}.", *warnings, *notes))


def _operating_point_notes(result: Result, network: Network, levels: Mapping[str, float]) -> tuple[str, ...]:
    """State the value that each unrecorded input is taken to have, unless all offsets are zero."""
    return tuple(
        f"The input {name} is taken to be {levels[name]:.9g} at the operating point."
        for name in network.signals
        if name not in result.design.columns and any(levels.values())
    )


def write_spec(
    source: Result | File | SpecText,
    out: Path,
    data: Mapping[str, Any] | File | None,
    dims: Mapping[str, int],
    margin: float | None,
) -> Written:
    """Write a spec with its data in SDPA's format."""
    is_saved_result = isinstance(source, str | os.PathLike) and (
        Path(source).suffix == ".json" or os.path.isdir(source)
    )
    if isinstance(source, Result) or is_saved_result:
        raise InputError("the format sdpa is for a spec, not a result. Give a .lmi file and its data.")
    spec, margin = locate(source), STRICT_MARGIN if margin is None else margin
    _require_replaceable(out, "sdpa", (spec, data))
    given = given_data(data)
    module, values = load_for_data(spec, given, dims)
    text, notes = sdpa_text(*flattened(module, {**values, **searched_values(module, values, given)}), margin)
    write_atomically(out, text)
    unused = unused_note(module, set(given) - set(module.SEARCH))
    return Written((out,), (*notes, unused) if unused else notes)


def _require_replaceable(out: Path, to: str, inputs: tuple[object, ...]) -> None:
    """Raise InputError if `out` exists and is an input or a file of another kind. An earlier export may be replaced."""
    if not os.path.exists(out):
        return
    read = any(isinstance(path, str | os.PathLike) and os.path.exists(path) and out.samefile(path) for path in inputs)
    if read or out.is_dir() or out.suffix.lower() not in _ENDINGS[to]:
        raise InputError(f"{out} exists, and is no earlier export. Name a new file that ends in {_ENDINGS[to][0]}.")
