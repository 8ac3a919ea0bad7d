"""Find the system's C compiler, and build a shared library with it."""

import ctypes
import logging
import os
import shlex
import shutil
import subprocess
import sys
import sysconfig
import tempfile
from collections.abc import Mapping, Sequence
from pathlib import Path, PureWindowsPath

from lmigen.base.errors import InputError

logger = logging.getLogger(__name__)

ON_WINDOWS = os.name == "nt"
LIBRARY_SUFFIX = {"win32": ".dll", "darwin": ".dylib"}.get(sys.platform, ".so")
# No flag names a processor, since the library may run on another machine. LMIGEN_SHARED exports the entry points.
FLAGS = ("-std=c99", "-O2", "-fno-math-errno", "-shared", "-DLMIGEN_SHARED")
MSVC_FLAGS = ("/nologo", "/O2", "/fp:precise", "/LD", "/DLMIGEN_SHARED")
MAX_BUILD_SECONDS = 600
MAX_DIAGNOSTIC_LINES = 8


def compiler(purpose: str = "the solver c") -> list[str]:
    """Return the command in CC, or else the first compiler that is installed. `purpose` is for the error."""
    named = _split_command(os.environ.get("CC", ""))
    usual = ["cc", "gcc", "clang", "cl"] if ON_WINDOWS else ["cc", "gcc", "clang"]
    for command in [named] if named else [[name] for name in usual]:
        found = shutil.which(command[0])
        if found:
            return [os.path.abspath(found), *command[1:]]
    missing = f"CC names {named[0]}, which was not found" if named else f"none of {', '.join(usual)} was found"
    hint = " Visual Studio's cl is on the PATH in its x64 Native Tools Command Prompt." if ON_WINDOWS else ""
    raise InputError(f"{purpose} needs a C compiler, and {missing}. Install one, or set CC to its path.{hint}")


def build_library(files: Mapping[str, bytes], units: Sequence[str], entry_point: str, purpose: str) -> bytes:
    """Compile a shared library, check that this process can load it, and return its content.

    `files` are the sources by name, and `units` are those to compile. The library must export `entry_point`.
    """
    output = f"library{LIBRARY_SUFFIX}"
    command = _build_command(compiler(purpose), units, output)
    logger.info("building %s: %s", purpose, " ".join(command))
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as scratch:
        for name, content in files.items():
            Path(scratch, name).write_bytes(content)
        try:
            ran = subprocess.run(
                command, cwd=scratch, capture_output=True, text=True, errors="replace", timeout=MAX_BUILD_SECONDS
            )
        except (OSError, subprocess.TimeoutExpired) as error:
            raise InputError(f"the C compiler did not finish: {error}. Set CC to another.") from None
        library = Path(scratch, output)
        if ran.returncode or not library.is_file():
            diagnostics = (ran.stderr + ran.stdout).splitlines()[:MAX_DIAGNOSTIC_LINES]  # MSVC uses standard output
            cause = f"{command[0]} could not build {purpose}. Set CC to a C99 compiler."
            raise InputError("\n".join([cause, *diagnostics]))
        _require_loadable(library, entry_point, purpose)
        return library.read_bytes()


def _split_command(text: str) -> list[str]:
    """Split CC into a program and its options. A path with spaces needs quotes only if options follow it."""
    if shutil.which(text.strip()):
        return [text.strip()]
    words = shlex.shlex(text, posix=True)
    words.whitespace_split, words.commenters = True, ""
    if ON_WINDOWS:  # backslashes and apostrophes are parts of paths there
        words.escape, words.quotes = "", '"'
    try:
        return list(words)
    except ValueError as error:
        raise InputError(f"CC is not a command: {error}. Correct it, or unset it.") from None


def _build_command(program: Sequence[str], units: Sequence[str], output: str) -> list[str]:
    """Add the options for a shared library, in the dialect of this compiler and this system."""
    if any(PureWindowsPath(word).stem.lower() in ("cl", "clang-cl") for word in program[:2]):  # perhaps after ccache
        return [*program, *MSVC_FLAGS, *units, f"/Fe{output}"]
    if ON_WINDOWS:  # clang for Windows refuses -fPIC, and has no libm to link
        return [*program, *FLAGS, *units, "-o", output]
    return [*program, *FLAGS, "-fPIC", "-fvisibility=hidden", *units, "-o", output, "-lm"]


def _require_loadable(library: Path, entry_point: str, purpose: str) -> None:
    """Raise InputError if the library is for another platform, or does not export its entry point."""
    try:
        loaded = ctypes.CDLL(str(library))
        getattr(loaded, entry_point)
    except (OSError, AttributeError) as error:
        raise InputError(
            f"{purpose} was built but cannot be loaded: {error}. Set CC to a compiler for {sysconfig.get_platform()}."
        ) from None
    if sys.platform == "win32":  # where a loaded library cannot be deleted
        ctypes.windll.kernel32.FreeLibrary(ctypes.c_void_p(loaded._handle))
