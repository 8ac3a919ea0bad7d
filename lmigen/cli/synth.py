"""Design a certified controller from a recording.

Exits with 0 if certified, 1 if infeasible, 2 on bad input and 3 if undecided.

Example:
    lmigen synth examples/suspension/design.toml --out suspension
"""

import argparse
import sys
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING

from lmigen.base.files import require_folder
from lmigen.base.terminal.options import EXIT_CODES, add_solver_options, print_answer, solver_arguments

if TYPE_CHECKING:
    from lmigen.control.results.result import Result
    from lmigen.control.workflows.judge.judging import Judgement


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("design", type=Path, metavar="DESIGN", help="the design file")
    parser.add_argument("--data", type=Path, metavar="FILE", help="a recording to use in place of the design's")
    parser.add_argument("--out", type=Path, metavar="DIR", help="the folder for result.json and report.html")
    parser.add_argument("--order", type=int, metavar="N", help="reduce the controller to at most N states")
    parser.add_argument("--max-loss", type=float, metavar="PERCENT", help="reduce it until the bound rises this much")
    parser.add_argument("--prove-optimal", action="store_true", help="also prove a lower bound, for every alpha")
    add_solver_options(parser)


def run(options: argparse.Namespace) -> int:
    from lmigen.api.designs import synthesize

    if options.out:
        require_folder(options.out)
    with solver_arguments(options) as arguments:
        arguments |= {"order": options.order, "max_loss": options.max_loss}
        result = synthesize(options.design, options.data, prove_optimal=options.prove_optimal, **arguments)
    try:
        if result.design.tuning and not options.json:
            print(_as_tuned_loop(result))
        else:
            print_answer(result, options)
        print_computation(result, options)
    finally:  # a closed pipe must not lose the result
        if options.out:
            write_result(result, options.out, quiet=options.json)
    return EXIT_CODES[result.status]


def print_computation(result: "Result", options: argparse.Namespace) -> None:
    """Print the solver's work and the multiplier, under --verbose."""
    from lmigen.control.results.summary import computation_lines

    if options.verbose and not options.json:
        print("\n".join(["", "Computation", *computation_lines(result)]))


def _as_tuned_loop(result: "Result") -> str:
    from lmigen.control.results.claims import status_line
    from lmigen.control.results.summary import loop_summary
    from lmigen.control.workflows.tune.overview import loop_facts, plant_facts

    return loop_summary(result, plant_facts(result) | loop_facts(result), status_line(result))


def write_result(result: "Result", folder: Path, quiet: bool, shown: "Judgement | None" = None) -> None:
    """Write result.json, and then report.html, which is of `shown` if that is given."""
    result.save(folder / "result.json")
    if not quiet:
        with suppress(BrokenPipeError):
            print(f"wrote {folder / 'result.json'}")
    _write_report(shown or result, folder / "report.html", quiet)


def _write_report(result: "Result | Judgement", path: Path, quiet: bool) -> None:
    """Write the report. The result is saved by now, so no failure here may change the exit code."""
    from lmigen.api.designs import report

    with suppress(OSError):
        path.unlink(missing_ok=True)  # an earlier report describes another result
    try:
        report(result, path)
    except Exception as error:
        print(f"warning: the result is saved, but there is no report: {str(error) or repr(error)}", file=sys.stderr)
    else:
        if not quiet:
            print(f"wrote {path}")
