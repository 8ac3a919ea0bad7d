"""Check a saved result again, with no solver.

Exits with 0 if it is certified, 1 if it is rejected or shown infeasible, unbounded or refuted, 2 on bad input, and 3
if it claims nothing.

Examples:
    lmigen certify suspension/result.json --exact
    lmigen certify solution.json --spec lqr.lmi --data plant.json
"""

import argparse
from pathlib import Path

from lmigen.base.terminal.options import EXIT_CODES, add_json_option, print_answer


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("result", type=Path, metavar="RESULT", help="a result.json, or its folder; or a solution")
    parser.add_argument("--exact", action="store_true", help="check the evidence in rational arithmetic")
    parser.add_argument("--spec", type=Path, metavar="SPEC", help="for what `solve --json` printed: the spec")
    parser.add_argument("--data", type=Path, metavar="FILE", help="and its data")
    add_json_option(parser)


def run(options: argparse.Namespace) -> int:
    from lmigen.api.audits import certify

    audit = certify(options.result, exact=options.exact, spec=options.spec, data=options.data)
    print_answer(audit, options)
    return EXIT_CODES[audit.status]
