"""Go from a log to a certified controller that follows a set point.

It chooses a model as inspect does, writes the weights and designs. With neither --bandwidth nor --settling-time, the
loop is the fastest that can be certified with a peak sensitivity of 2. Exits with 0 if certified, 1 if infeasible,
2 on bad input, and 3 if undecided or if the speed that was asked for was not reached.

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
from .synth import write_result


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_reading_options(parser)
    parser.add_argument("--structure", choices=("pi", "pid", "full"), default="pi", help="of the controller (pi)")
    parser.add_argument("--bandwidth", type=float, metavar="HZ", help="up to which errors are cut by 3 dB")
    parser.add_argument("--settling-time", type=float, metavar="SECONDS", help="to within 2%% of a step")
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
    arguments = {key: getattr(options, key) for key in ("structure", "bandwidth", "settling_time", "time_limit")}
    with progress() as show:
        found = tune(
            options.recording, limits=limits(options), progress=show, **arguments, **reading_arguments(options)
        )
    try:
        print_answer(found, options)
    finally:  # a closed pipe must not lose the result
        if options.out:
            found.save_design(options.out / "design.toml", overwrite=options.force)
            if not options.json:
                with suppress(BrokenPipeError):
                    print(f"wrote {options.out / 'design.toml'}")
            write_result(found.result, options.out, quiet=options.json)
    return EXIT_CODES[found.status]
