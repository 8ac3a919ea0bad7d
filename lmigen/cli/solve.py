"""Solve a spec for given data, and check the answer.

Exits with 0 if certified, 1 if infeasible or unbounded, 2 on bad input and 3 if undecided.

Example:
    lmigen solve lqr.lmi --data plant.json
"""

import argparse
from pathlib import Path

from lmigen.base.terminal.options import (
    EXIT_CODES,
    add_dim_option,
    add_solver_options,
    dims,
    print_answer,
    solver_arguments,
)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("spec", metavar="SPEC", help="a .lmi file, a library spec, or SDPA's .dat-s")
    parser.add_argument("--data", type=Path, metavar="FILE", help="its data, as .json, .npz, .mat or .h5")
    add_dim_option(parser, "the sizes that the data leave open")
    add_solver_options(parser)


def run(options: argparse.Namespace) -> int:
    from lmigen.api.specs import solve

    with solver_arguments(options) as arguments:
        solution = solve(options.spec, options.data, dims=dims(options), **arguments)
    print_answer(solution, options)
    return EXIT_CODES[solution.status]
