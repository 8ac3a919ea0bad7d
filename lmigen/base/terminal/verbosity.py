"""The option -v, which shows the log on standard error.

Each module logs to the logger of its own name: each attempt and why it ended at INFO, and a solver's iterations at
DEBUG. Nothing is logged above INFO, so a program that has not configured `logging` prints nothing.
"""

import argparse
import logging
import sys
from collections.abc import Iterator
from contextlib import contextmanager

_PACKAGE_LOGGER = logging.getLogger(__name__.removesuffix(".base.terminal.verbosity"))  # a bundle has its own name
_LEVELS = (logging.INFO, logging.DEBUG)


def add_verbose_option(parser: argparse.ArgumentParser) -> None:
    """Add -v, which may be repeated."""
    parser.add_argument(
        "-v", "--verbose", action="count", default=0, help="show each attempt; with -vv, the solver's iterations too"
    )


@contextmanager
def log_shown(verbosity: int) -> Iterator[None]:
    """Show the log on standard error while the block runs, in more detail for each -v."""
    if not verbosity:
        yield
        return
    handler, previous = logging.StreamHandler(sys.stderr), _PACKAGE_LOGGER.level
    handler.setFormatter(logging.Formatter("%(relativeCreated)7.0f ms  %(module)s: %(message)s"))
    _PACKAGE_LOGGER.addHandler(handler)
    _PACKAGE_LOGGER.setLevel(_LEVELS[min(verbosity, len(_LEVELS)) - 1])
    try:
        yield
    finally:
        _PACKAGE_LOGGER.removeHandler(handler)
        _PACKAGE_LOGGER.setLevel(previous)


def is_logging() -> bool:
    """Tell whether the log is being shown."""
    return _PACKAGE_LOGGER.isEnabledFor(logging.INFO)
