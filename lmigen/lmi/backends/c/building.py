"""Compile a C solver with the system's compiler, and cache the shared library beside the generated modules."""

import ctypes
import hashlib
import logging
import os
import platform
import shlex
import shutil
import subprocess
import tempfile
from contextlib import suppress
from pathlib import Path

from lmigen.base.errors import InputError
from lmigen.base.files import write_atomically
from lmigen.lmi.compiler.cache import private_folder

from .sources import Sources

logger = logging.getLogger(__name__)

# No flag names a processor, since a home folder may be shared between machines.
FLAGS = ("-std=c99", "-O2", "-fno-math-errno", "-fPIC", "-shared")
COMPILERS = ("cc", "gcc", "clang")
MAX_BUILD_SECONDS = 600


def load_library(sources: Sources) -> ctypes.CDLL:
    """Load the compiled solver from the cache, or else build it. Only the latter needs a compiler."""
    toolchain = (*FLAGS, os.environ.get("CC", ""), platform.system(), platform.machine(), *platform.libc_ver())
    key = _digest(repr((toolchain, sources.files)).encode())
    folder = private_folder()
    # An entry's name ends with its content's hash, since loading a damaged library can crash the process.
    for entry in folder.glob(f"{key}-*.so") if folder else ():
        with suppress(OSError):
            if entry.name == f"{key}-{_digest(entry.read_bytes())}.so":
                return ctypes.CDLL(str(entry))
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as scratch:
        built = _build(sources, Path(scratch))
        if folder:
            with suppress(InputError, OSError):
                entry = folder / f"{key}-{_digest(built.read_bytes())}.so"
                write_atomically(entry, built.read_bytes())
                return ctypes.CDLL(str(entry))
        try:
            return ctypes.CDLL(str(built))
        except OSError as error:
            raise InputError(f"the C solver was built but cannot be loaded: {error}. Check CC.") from None


def compiler() -> list[str]:
    """Return the command in CC, or else the first compiler that is installed."""
    try:
        named = shlex.split(os.environ.get("CC", ""))
    except ValueError as error:
        raise InputError(f"CC is not a command: {error}. Correct it, or unset it.") from None
    for command in [named] if named else [[name] for name in COMPILERS]:
        found = shutil.which(command[0])
        if found:
            return [os.path.abspath(found), *command[1:]]
    missing = f"CC names {named[0]}, which was not found" if named else f"none of {', '.join(COMPILERS)} was found"
    raise InputError(f"the solver c needs a C compiler, and {missing}. Install one, set CC, or use another solver.")


def _build(sources: Sources, folder: Path) -> Path:
    """Compile the sources in a scratch folder, and return the shared library's path."""
    for name, content in sources.files.items():
        (folder / name).write_bytes(content)
    command = [*compiler(), *FLAGS, f"{sources.prefix}_solver.c", "-o", "solver.so", "-lm"]
    logger.info("building the C solver: %s", shlex.join(command))
    try:
        ran = subprocess.run(
            command, cwd=folder, capture_output=True, text=True, errors="replace", timeout=MAX_BUILD_SECONDS
        )
    except (OSError, subprocess.TimeoutExpired) as error:
        raise InputError(f"the C compiler did not finish: {error}. Set CC to another, or use another solver.") from None
    if ran.returncode or not (folder / "solver.so").is_file():
        diagnostics = "\n".join(ran.stderr.splitlines()[:8])
        raise InputError(f"{command[0]} could not build the C solver. Set CC to a C99 compiler.\n{diagnostics}".strip())
    return folder / "solver.so"


def _digest(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()[:32]
