"""Keep each compiled solver beside the cached modules, so that only its first use needs a compiler."""

import ctypes
import hashlib
import os
import platform
import tempfile
from contextlib import suppress
from pathlib import Path

from lmigen.base.errors import InputError
from lmigen.base.files import write_atomically
from lmigen.lmi.compiler.cache import private_folder

from . import building
from .sources import Sources


def build_solver(sources: Sources) -> bytes:
    """Compile a solver, and return its shared library."""
    prefix = sources.prefix
    return building.build_library(sources.files, [f"{prefix}_solver.c"], f"{prefix}_solve", "the solver c")


def load_library(sources: Sources) -> ctypes.CDLL:
    """Load the compiled solver from the cache, or else build it."""
    toolchain = (*building.FLAGS, os.environ.get("CC", ""), platform.system(), platform.machine(), *platform.libc_ver())
    key, suffix = _digest(repr((toolchain, sources.files)).encode()), building.LIBRARY_SUFFIX
    folder = private_folder()
    # An entry's name ends with its content's hash, since loading a damaged library can crash the process.
    for entry in folder.glob(f"{key}-*{suffix}") if folder else ():
        with suppress(OSError):
            if entry.name == f"{key}-{_digest(entry.read_bytes())}{suffix}":
                return ctypes.CDLL(str(entry))
    content = build_solver(sources)
    name = f"{key}-{_digest(content)}{suffix}"
    if folder:
        with suppress(InputError, OSError):
            write_atomically(folder / name, content)
            return ctypes.CDLL(str(folder / name))
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as scratch:
        Path(scratch, name).write_bytes(content)
        return ctypes.CDLL(str(Path(scratch, name)))


def _digest(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()[:32]
