"""Design a certified controller from a recording.

Exits with 0 if certified, 1 if infeasible, 2 on bad input and 3 if undecided.

Example:
    lmigen synth examples/suspension/design.toml --out suspension
"""

import argparse
from pathlib import Path

from ..runtime.files import require_folder
from .common import EXIT_CODES, add_solver_options, print_answer, solver_arguments


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("design", type=Path, metavar="DESIGN", help="the design file")
    parser.add_argument("--data", type=Path, metavar="FILE", help="a recording to use in place of the design's")
    parser.add_argument("--out", type=Path, metavar="DIR", help="the folder for result.json")
    parser.add_argument("--prove-optimal", action="store_true", help="also prove a lower bound, for every alpha")
    add_solver_options(parser)


def run(options: argparse.Namespace) -> int:
    from ..api import synthesize

    if options.out:
        require_folder(options.out)
    with solver_arguments(options) as arguments:
        result = synthesize(options.design, options.data, prove_optimal=options.prove_optimal, **arguments)
    print_answer(result, options)
    if options.out:
        result.save(options.out / "result.json")
        if not options.json:
            print(f"wrote {options.out / 'result.json'}")
    return EXIT_CODES[result.status]
