"""Keeps what other solvers print out of standard output, which may hold a JSON document.

Compiled code writes to file descriptor 1 and knows nothing of `sys.stdout`, so both are redirected. They belong to the
whole process: the first thread to enter redirects them, and the last to leave restores them.
"""

import ctypes
import os
import sys
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, redirect_stdout, suppress

STDOUT, STDERR = 1, 2

_lock = threading.Lock()
_restorers = ExitStack()
_users = 0


@contextmanager
def stdout_to_stderr() -> Iterator[None]:
    """Send to standard error all that Python or compiled code writes to standard output."""
    global _users
    with _lock:
        if _users == 0:
            _restorers.enter_context(_redirected_descriptor())
            _restorers.enter_context(redirect_stdout(sys.stderr))
        _users += 1
    try:
        yield
    finally:
        with _lock:
            _users -= 1
            if _users == 0:
                _restorers.close()


@contextmanager
def _redirected_descriptor() -> Iterator[None]:
    _flush()
    with ExitStack() as stack:
        with suppress(OSError):  # standard output is closed, so there is nothing to protect
            target = _open_target()
            stack.callback(os.close, target)
            saved = os.dup(STDOUT)
            stack.callback(os.close, saved)
            stack.callback(os.dup2, saved, STDOUT)
            os.dup2(target, STDOUT)
        stack.callback(_flush)
        yield


def _open_target() -> int:
    """Return a new descriptor of standard error, or of the null device if that is closed."""
    try:
        return os.dup(STDERR)
    except OSError:
        return os.open(os.devnull, os.O_WRONLY)


def _flush() -> None:
    """Empty the buffers of Python and of the C library, so that their text goes where it was written to."""
    for stream in (sys.stdout, sys.__stdout__):
        with suppress(OSError, ValueError):
            if stream is not None:
                stream.flush()
    with suppress(OSError):
        ctypes.CDLL("ucrtbase" if os.name == "nt" else None).fflush(None)
