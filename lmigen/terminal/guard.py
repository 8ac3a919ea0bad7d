"""How a command ends when something goes wrong: with a message and an exit code, and no traceback."""

import errno
import io
import os
import sys
from collections.abc import Callable

from ..runtime.errors import InputError

BAD_INPUT, INTERRUPTED, CLOSED_PIPE = 2, 130, 141  # the last two as a shell reports SIGINT and SIGPIPE


def guarded(command: Callable[[], int]) -> int:
    """Run a command, and return its exit code."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # a legacy terminal lacks ∞, and some headers' symbols
    try:
        try:
            return command()
        finally:
            if sys.stdout:
                sys.stdout.flush()
    except InputError as error:
        print(f"error: {error}", file=sys.stderr)
        return BAD_INPUT
    except KeyboardInterrupt:
        print("interrupted", file=sys.stderr)
        return INTERRUPTED
    except BrokenPipeError:
        _abandon_output()
        return CLOSED_PIPE
    except OSError as error:
        if error.errno not in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG):
            raise
        _abandon_output()
        print(f"error: cannot write the output: {error.strerror}. Make room.", file=sys.stderr)
        return BAD_INPUT


def _abandon_output() -> None:
    """Python flushes standard output once more as it exits, and would fail again."""
    os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
