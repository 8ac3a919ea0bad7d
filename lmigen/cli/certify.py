"""Check a saved result again, with no solver.

Exits with 0 if the controller is certified, 1 if the result is rejected or proves infeasibility, 2 on bad input,
and 3 if the result claims nothing.

Example:
    lmigen certify suspension/result.json --exact
"""

import argparse
from pathlib import Path

from ..terminal.options import EXIT_CODES, add_json_option, print_answer


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("result", type=Path, metavar="RESULT", help="a result.json, or its folder")
    parser.add_argument("--exact", action="store_true", help="check the evidence in rational arithmetic")
    add_json_option(parser)


def run(options: argparse.Namespace) -> int:
    from ..api.designs import certify

    audit = certify(options.result, exact=options.exact)
    print_answer(audit, options)
    return EXIT_CODES[audit.status]
