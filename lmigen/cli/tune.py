"""Go from a log to a certified controller that follows a set point.

It chooses a model as inspect does, and keeps the peak sensitivity within --peak for every plant that explains the log.
With neither --bandwidth nor --settling-time, the loop has the least error after a load step. Exits with 0 if
certified, 1 if infeasible, 2 on bad input, and 3 if undecided or if a speed or peak that was asked for was not reached.

Example:
    lmigen tune log.csv --outputs outlet=3 --controls power=2 --limit power=0:100 --out heater
"""

import argparse
import os
from contextlib import suppress
from pathlib import Path

from lmigen.base.budget import Budget
from lmigen.base.errors import InputError
from lmigen.base.files import require_folder
from lmigen.base.terminal.options import EXIT_CODES, add_json_option, add_limit_option, limits, print_answer, progress

from .inspect import add_reading_options, reading_arguments
from .synth import print_computation, write_result


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_reading_options(parser)
    parser.add_argument("--structure", choices=("pi", "pid", "full"), default="pi", help="of the controller (pi)")
    parser.add_argument("--peak", type=float, metavar="MS", help="the limit on the peak sensitivity (1.6)")
    parser.add_argument("--bandwidth", type=float, metavar="HZ", help="up to which errors are cut by 3 dB")
    parser.add_argument("--settling-time", type=float, metavar="SECONDS", help="to within 2%% of a step")
    parser.add_argument("--derivative", choices=("error", "measurement"), help="what a PID differentiates (error)")
    parser.add_argument("--setpoint-weight", type=float, metavar="B", help="from 0 to 1 (default: for 10%% overshoot)")
    add_limit_option(parser, "a control's range")
    parser.add_argument("--time-limit", type=float, default=Budget.time_limit, metavar="SECONDS", help="(%(default)g)")
    parser.add_argument(
        "--out", type=Path, metavar="DIR", help="the folder for design.toml, result.json and report.html"
    )
    parser.add_argument("--force", action="store_true", help="replace design.toml if it exists")
    add_json_option(parser)


def run(options: argparse.Namespace) -> int:
    from lmigen.api.designs import tune

    if options.out:
        require_folder(options.out)
        if os.path.lexists(options.out / "design.toml") and not options.force:
            raise InputError(
                f"{options.out / 'design.toml'} exists. Choose another folder, or replace it with --force."
            )
    keys = ("structure", "peak", "bandwidth", "settling_time", "derivative", "setpoint_weight", "time_limit")
    arguments = {key: getattr(options, key) for key in keys}
    with progress() as show:
        found = tune(
            options.recording, limits=limits(options), progress=show, **arguments, **reading_arguments(options)
        )
    try:
        print_answer(found, options)
        print_computation(found.result, options)
    finally:  # a closed pipe must not lose the result
        if options.out:
            found.save_design(options.out / "design.toml", overwrite=options.force)
            if not options.json:
                with suppress(BrokenPipeError):
                    print(f"wrote {options.out / 'design.toml'}")
            write_result(found.result, options.out, quiet=options.json)
    return EXIT_CODES[found.status]
