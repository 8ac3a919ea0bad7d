"""Check a spec's claims, and each step of its chains.

Each is proved for all sizes, tested in exact arithmetic at sizes that suffice for all, refuted with a counterexample,
or undecided. A step that cites a lemma is assumed. Each chain ends with what its last inequality is to its first.
Exits with 0 if all hold, 1 if one is refuted, 2 on bad input, and 3 if one is undecided or a chain does not show what
it requires.

Examples:
    lmigen verify specs/paper/theorem_1.lmi
    lmigen verify specs/derivations/robust_state_feedback.lmi --latex > appendix.tex
"""

import argparse

from lmigen.api.specs import verify
from lmigen.base.errors import InputError
from lmigen.base.terminal.options import add_json_option, print_answer
from lmigen.lmi.compiler.limits import VERIFY_SECONDS

EXIT_CODES = {"verified": 0, "refuted": 1, "undecided": 3}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("spec", metavar="SPEC", help="a .lmi file, or the name of a spec in the library")
    parser.add_argument(
        "--only", nargs="+", action="extend", default=[], metavar="NAME", help="just these claims, steps or chains"
    )
    parser.add_argument(
        "--time-limit", type=float, default=VERIFY_SECONDS, metavar="SECONDS", help="for all claims (%(default)g)"
    )
    add_json_option(parser)
    parser.add_argument("--latex", action="store_true", help="write the derivation as the appendix of a LaTeX document")


def run(options: argparse.Namespace) -> int:
    if options.latex and options.json:
        raise InputError("--latex and --json both write the answer. Give one of them.")
    verification = verify(options.spec, only=options.only, time_limit=options.time_limit)
    if options.latex:
        print(verification.latex, end="")
    else:
        print_answer(verification, options)
    return EXIT_CODES[verification.status]
