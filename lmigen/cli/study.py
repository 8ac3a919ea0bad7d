"""Run many syntheses from one file, and write a table and a report.

Starting the same study again makes only the runs that are missing. Exits with 0 if every run is certified or
infeasible, 1 if a simulated plant breaks its claim, 2 on bad input and 3 if a run has no answer.

Example:
    lmigen study examples/paper/academic.toml --out academic
"""

import argparse
import sys
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

from lmigen.base.terminal.options import EXIT_CODES, LOG_SECONDS, QUIET_SECONDS, add_json_option, print_answer


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("study", type=Path, metavar="STUDY", help="the study file")
    parser.add_argument("--out", type=Path, metavar="DIR", help="the folder (default: STUDY-results, beside the file)")
    parser.add_argument("--workers", type=int, metavar="N", help="local processes (default: one for each core)")
    parser.add_argument("--scheduler", metavar="ADDRESS", help="use a Dask cluster, such as tcp://HOST:8786")
    add_json_option(parser)


def run(options: argparse.Namespace) -> int:
    from lmigen.api.studies import run_study
    from lmigen.control.workflows.study.table import REPORT, TABLE

    try:
        with progress_bar() as show:
            result = run_study(
                options.study, options.out, workers=options.workers, scheduler=options.scheduler, progress=show
            )
    except KeyboardInterrupt:
        print("The finished runs are kept. Give the same command to go on.", file=sys.stderr)
        raise
    print_answer(result, options)
    if not options.json:
        print(f"\nwrote {result.folder / TABLE} and {result.folder / REPORT}")
    return EXIT_CODES["rejected" if result.broken else "undecided" if result.unanswered else "certified"]


@contextmanager
def progress_bar() -> Iterator[Callable[[int, int], None]]:
    """A bar on standard error. Where that is no terminal, it is drawn seldom."""
    from tqdm import tqdm

    delay, interval = (QUIET_SECONDS, 0.1) if sys.stderr.isatty() else (LOG_SECONDS, LOG_SECONDS)
    bar: Any = None

    def show(done: int, total: int) -> None:
        nonlocal bar
        if bar is None:
            bar = stack.enter_context(tqdm(initial=done, total=total, unit="run", delay=delay, mininterval=interval))
        bar.update(done - bar.n)

    with ExitStack() as stack:
        yield show
