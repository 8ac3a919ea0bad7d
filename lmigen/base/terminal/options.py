"""What several commands share: options, progress and exit codes."""

import argparse
import json
import re
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

from lmigen.base.budget import Budget
from lmigen.base.errors import InputError

from .verbosity import is_logging

EXIT_CODES = {"certified": 0, "infeasible": 1, "unbounded": 1, "refuted": 1, "rejected": 1, "undecided": 3}
QUIET_SECONDS = 1.0  # a job shorter than this shows no progress
LOG_SECONDS = 10.0  # between lines, where standard error is no terminal


def add_solver_options(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--solver",
        metavar="NAME",
        help="structured, riccati (designs), c (specs), clarabel or another of cvxpy's (default: lmigen chooses)",
    )
    parser.add_argument(
        "--max-iterations", type=int, default=Budget.max_iterations, metavar="N", help="in each solve (%(default)s)"
    )
    parser.add_argument(
        "--time-limit", type=float, default=Budget.time_limit, metavar="SECONDS", help="for all solves (%(default)g)"
    )
    add_json_option(parser)


def add_json_option(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--json", action="store_true", help="print the whole answer as JSON")


def add_dim_option(parser: argparse.ArgumentParser, about: str) -> None:
    parser.add_argument("--dim", nargs="+", action="extend", default=[], metavar="NAME=SIZE", help=about)


def dims(options: argparse.Namespace) -> dict[str, int]:
    """Read the sizes given with --dim."""
    sizes: dict[str, int] = {}
    for item in re.sub(r"\s*=\s*", "=", " ".join(options.dim)).replace(",", " ").split():
        match = re.fullmatch(r"(\w+)=([0-9]{1,12})", item)
        if not match:
            raise InputError(f"--dim {item} is not a size. Write a name and a whole number, as in --dim n=4.")
        if sizes.setdefault(match[1], int(match[2])) != int(match[2]):
            raise InputError(f"--dim gives two values for {match[1]}. Keep one.")
    return sizes


def add_limit_option(parser: argparse.ArgumentParser, about: str) -> None:
    parser.add_argument("--limit", nargs="+", action="extend", default=[], metavar="NAME=LOW:HIGH", help=about)


def limits(options: argparse.Namespace) -> dict[str, tuple[float, float]] | None:
    """Read the ranges given with --limit."""
    ranges: dict[str, tuple[float, float]] = {}
    for item in options.limit:
        name, _, ends = item.partition("=")
        try:
            low, high = map(float, ends.split(":"))
        except ValueError:
            raise InputError(f"--limit {item} is not a range. Write a control and both ends: heater=0:100.") from None
        if ranges.setdefault(name.strip(), (low, high)) != (low, high):
            raise InputError(f"--limit gives two ranges for {name}. Keep one.")
    return ranges or None


@contextmanager
def solver_arguments(options: argparse.Namespace) -> Iterator[dict[str, Any]]:
    """Yield the keyword arguments of `synthesize` and `solve`, and show progress while the block runs."""
    with progress() as show:
        limits = {"max_iterations": options.max_iterations, "time_limit": options.time_limit}
        yield {"solver": options.solver, "progress": show, **limits}


def print_answer(answer: Any, options: argparse.Namespace) -> None:
    """Print an answer as text, or as JSON if that was asked for."""
    print(json.dumps(answer.to_dict()) if options.json else answer)


@contextmanager
def progress() -> Iterator[Callable[[str], None]]:
    """Yield a function that shows a line on standard error, once the block has run for a while."""
    terminal = sys.stderr.isatty() and not is_logging()  # a line that is overwritten would garble the log
    started, width = time.monotonic(), 0
    due = QUIET_SECONDS if terminal else LOG_SECONDS

    def show(text: str) -> None:
        nonlocal due, width
        seconds = time.monotonic() - started
        if seconds >= due:
            line = f"{seconds:.0f} s  {text}"
            print(f"\r{line:{width}}" if terminal else line, end="" if terminal else "\n", file=sys.stderr, flush=True)
            due, width = seconds + (0.1 if terminal else LOG_SECONDS), max(width, len(line))

    try:
        yield show
    finally:
        if terminal and width:
            print(f"\r{'':{width}}\r", end="", file=sys.stderr, flush=True)
