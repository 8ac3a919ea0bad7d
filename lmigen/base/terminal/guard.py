"""How a command ends when something goes wrong: with a message and an exit code, and no traceback."""

import errno
import io
import os
import sys
import traceback
from collections.abc import Callable
from contextlib import suppress
from typing import TextIO

from lmigen.base.errors import InputError
from lmigen.base.memory import SMALLER_HINT

from .encoding import configure_streams

BAD_INPUT = 2
DEFECT = 70  # EX_SOFTWARE. Python's own code for a crash is 1, which here means infeasible.
INTERRUPTED, CLOSED_PIPE = 130, 141  # as a shell reports SIGINT and SIGPIPE
_FULL = ("ENOSPC", "EDQUOT", "EFBIG")


def guarded(command: Callable[[], int]) -> int:
    """Run a command, and return its exit code."""
    configure_streams()
    try:
        try:
            return command()
        finally:
            if sys.stdout:
                sys.stdout.flush()
    except InputError as error:
        return _end(BAD_INPUT, f"error: {error}")
    except KeyboardInterrupt:
        return _end(INTERRUPTED, "interrupted")
    except MemoryError:
        return _end(BAD_INPUT, f"error: the memory ran out. {SMALLER_HINT}")
    except OSError as error:
        return _refused_by_system(error)
    except Exception as error:
        return _defect(error)


def _refused_by_system(error: OSError) -> int:
    name = errno.errorcode.get(error.errno or 0)
    # Windows reports a closed pipe as an invalid argument.
    if isinstance(error, BrokenPipeError) or (os.name == "nt" and name == "EINVAL" and error.filename is None):
        _abandon(sys.stdout)
        return CLOSED_PIPE
    if name in _FULL:
        _abandon(sys.stdout)
        return _end(BAD_INPUT, f"error: cannot write {error.filename or 'the output'}: {error.strerror}. Make room.")
    if name == "ENOMEM":
        return _end(BAD_INPUT, f"error: the memory ran out. {SMALLER_HINT}")
    if error.filename is None:
        return _defect(error)
    return _end(BAD_INPUT, f"error: cannot use {error.filename}: {error.strerror}. Check the path and its permissions.")


def _defect(error: Exception) -> int:
    if os.environ.get("LMIGEN_DEBUG"):
        return _end(DEFECT, "".join(traceback.format_exception(error)).rstrip())
    place = traceback.extract_tb(error.__traceback__)[-1]
    return _end(
        DEFECT,
        f"internal error: {type(error).__name__}: {error} ({os.path.basename(place.filename)}:{place.lineno}). "
        "No verdict was reached. Set LMIGEN_DEBUG=1 to see the calls that led here.",
    )


def _end(code: int, message: str) -> int:
    try:
        print(message, file=sys.stderr, flush=True)
    except OSError:  # standard error may be on the full disk too
        _abandon(sys.stderr)
    return code


def _abandon(stream: TextIO) -> None:
    """Redirect a broken stream to the null device. Python flushes it once more as it exits, and would fail again."""
    with suppress(io.UnsupportedOperation):
        target = stream.fileno()
        os.dup2(os.open(os.devnull, os.O_WRONLY), target)
