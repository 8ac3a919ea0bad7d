"""Pack the exported C as an FMI 2.0 co-simulation unit (FMU), with its sources and this platform's binary."""

import hashlib
import io
import json
import struct
import sys
import uuid
import zipfile
from collections.abc import Mapping, Sequence

from lmigen.base.errors import InputError
from lmigen.base.writing.c_text import literal, members
from lmigen.base.writing.rendering import render
from lmigen.control.results.result import Result
from lmigen.lmi.backends.c.building import LIBRARY_SUFFIX, build_library

from .fmu_description import COMPENSATION, TIMING, Variable, model_description
from .network import Network

_INCLUDED_HEADERS = ("stdarg", "stddef", "stdio", "stdlib", "string", "fmi2functions")
_FIXED_DATE = (1980, 1, 1, 0, 0, 0)  # so that one result and one compiler give the same bytes


def fmu_export(
    result: Result,
    network: Network,
    offsets: Mapping[str, float],
    c_files: Mapping[str, bytes],
    prefix: str,
    real: str,
    notes: Sequence[str],
) -> tuple[bytes, tuple[str, ...]]:
    """Build an FMU around the files and the notes of `c_export`. Return the archive, and notes on its use."""
    if not result.sample_time:
        raise InputError("an FMU needs the sample time. State sample_time or time in the design, and run it again.")
    if prefix.lower() in _INCLUDED_HEADERS:
        raise InputError(f"the prefix {prefix} would hide the standard header {prefix}.h. Choose another.")
    sample_time = float(result.sample_time)
    names = members((*network.signals, *network.controls))
    inputs, outputs = (
        [Variable(name, names[name], float(offsets[name]), _about(result, name)) for name in group]
        for group in (network.signals, network.controls)
    )
    guid = _guid(c_files)
    values = {
        "prefix": prefix,
        "real": real,
        "guid": guid,
        "parameter": COMPENSATION,
        "sample_time": repr(sample_time),
        "inputs": [_for_template(each) for each in inputs],
        "outputs": [_for_template(each) for each in outputs],
    }
    sources = {
        **c_files,
        f"{prefix}_fmi2.h": render("fmu/interface.h", **values),
        f"{prefix}_fmu.c": render("fmu/unit.c", **values),
    }
    units = [f"{prefix}.c", f"{prefix}_fmu.c"]
    rounded = json.loads(c_files[f"{prefix}.json"])  # in float, its bound may be above that of `result`
    guarantee = [rounded["message"], *notes, *result.warnings]
    files = {
        "modelDescription.xml": model_description(prefix, guid, sample_time, guarantee, inputs, outputs, units),
        f"binaries/{_platform()}/{prefix}{LIBRARY_SUFFIX}": build_library(sources, units, "fmi2DoStep", "the FMU"),
        **{f"sources/{name}": content for name, content in sources.items()},
    }
    return _zipped(files), (f"Its binary is for {_platform()}, and its step size must be {sample_time:.9g} s.", TIMING)


def _about(result: Result, name: str) -> str:
    """Describe a variable: its role, and the recording's column, which often states the unit."""
    design = result.design
    roles = {"Sensor": design.outputs, "Control": design.controls, "Measured disturbance": design.disturbances}
    for role, names in roles.items():
        if name in names:
            return f"{role}, in the units of the recording's column {design.columns[name]}"
    return "Reference; or sensor noise, which is to be left at zero"


def _for_template(variable: Variable) -> dict[str, str]:
    return {"member": variable.member, "offset": literal(variable.offset, "double")}


def _guid(files: Mapping[str, bytes]) -> str:
    """Derive the identifier by which the binary recognises its own model description."""
    digest = hashlib.sha256(b"".join(files.values())).digest()
    return f"{{{uuid.UUID(bytes=digest[:16])}}}"


def _platform() -> str:
    """Return FMI 2.0's name for this platform, such as win64."""
    system = {"win32": "win", "darwin": "darwin"}.get(sys.platform, "linux")
    return f"{system}{8 * struct.calcsize('P')}"


def _zipped(files: Mapping[str, bytes]) -> bytes:
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w") as archive:
        for name, content in files.items():
            entry = zipfile.ZipInfo(name, _FIXED_DATE)
            entry.external_attr = 0o100644 << 16  # a regular file that all may read
            archive.writestr(entry, content, zipfile.ZIP_DEFLATED)
    return buffer.getvalue()
