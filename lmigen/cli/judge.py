"""Certify a controller of your own, or find a plant that breaks it.

It is set beside the controller that synth finds for the same design. Gains are kp, ki, kd and tf in parallel form, or
kp, ti, td and n in standard form, with times in seconds. Both forms take the set-point weights b and c. Exits with 0
if your controller is certified, 1 if it is refuted, 2 on bad input and 3 if undecided.

Examples:
    lmigen judge heater/design.toml --pid kp=4 ti=12
    lmigen judge heater/design.toml --controller old.mat --out verdict
"""

import argparse
from pathlib import Path
from typing import TYPE_CHECKING

from lmigen.base.errors import InputError
from lmigen.base.files import require_folder
from lmigen.base.terminal.options import EXIT_CODES, add_solver_options, print_answer, solver_arguments

from .synth import print_computation, write_result

if TYPE_CHECKING:
    from lmigen.control.synthesis.pid import Pid

_PARALLEL, _STANDARD = {"kp", "ki", "kd", "tf", "b", "c"}, {"kp", "ti", "td", "n", "b", "c"}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("design", type=Path, metavar="DESIGN", help="the design file")
    yours = parser.add_mutually_exclusive_group(required=True)
    yours.add_argument("--pid", nargs="+", action="append", metavar="NAME=GAIN", help="once for each control")
    yours.add_argument("--controller", type=Path, metavar="FILE", help="A, B, C and D, in .json, .npz or .mat")
    parser.add_argument("--data", type=Path, metavar="FILE", help="a recording to use in place of the design's")
    parser.add_argument("--out", type=Path, metavar="DIR", help="for a result and a report each, in yours/ and ours/")
    add_solver_options(parser)


def run(options: argparse.Namespace) -> int:
    from lmigen.api.designs import judge

    controller = options.controller or [_gains(words) for words in options.pid]
    for name in ("yours", "ours") if options.out else ():
        require_folder(options.out / name)
    with solver_arguments(options) as arguments:
        found = judge(options.design, controller, options.data, **arguments)
    try:
        print_answer(found, options)
        print_computation(found.yours, options)
    finally:  # a closed pipe must not lose the results
        if options.out:
            write_result(found.yours, options.out / "yours", quiet=options.json, shown=found)
            write_result(found.ours, options.out / "ours", quiet=options.json)
    return EXIT_CODES[found.status]


def _gains(words: list[str]) -> "Pid":
    from lmigen.control.synthesis.pid import Pid

    items = " ".join(words).lower().replace(",", " ").split()
    try:
        gains = {name: float(value) for name, _, value in (item.partition("=") for item in items)}
    except ValueError:
        gains = {}
    if len(gains) < len(items) or "kp" not in gains or not (gains.keys() <= _PARALLEL or gains.keys() <= _STANDARD):
        raise InputError(
            f"--pid {' '.join(words)} is not one loop's gains. Give kp, with any of ki, kd and tf, or else with any "
            "of ti, td and n, as in --pid kp=2 ti=30."
        )
    return Pid(**gains) if gains.keys() <= _PARALLEL else Pid.standard(**gains)
