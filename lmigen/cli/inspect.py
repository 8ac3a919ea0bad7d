"""Look at a recording, and recommend a design for it.

Without roles, it lists the columns. With them, it compares models of each kind. A COLUMN is a header or a number
from 1, and NAME=COLUMN also names the signal. Several files are several experiments on one plant.

Example:
    lmigen inspect log.csv --outputs air="Outlet (°C)" --controls heater=2 --out design.toml
"""

import argparse
from pathlib import Path
from typing import Any

from lmigen.base.terminal.options import add_json_option, print_answer, progress
from lmigen.base.terminal.quoting import quoted

_ROLES = {
    "outputs": "what the plant puts out",
    "controls": "the inputs that the controller will set",
    "disturbances": "other recorded inputs",
}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_reading_options(parser)
    parser.add_argument("--out", type=Path, metavar="FILE", help="write the recommended design here")
    parser.add_argument("--force", action="store_true", help="replace that file if it exists")
    add_json_option(parser)


def add_reading_options(parser: argparse.ArgumentParser) -> None:
    """Add the options for the recording, the roles of its columns, and the models to try."""
    parser.add_argument("recording", type=Path, nargs="+", metavar="RECORDING", help="text, .xlsx, .mat, .npz or .h5")
    for role, about in _ROLES.items():
        parser.add_argument(f"--{role}", nargs="+", action="extend", default=[], metavar="COLUMN", help=about)
    parser.add_argument("--time", type=_column, metavar="COLUMN", help="the time column (default: one headed so)")
    parser.add_argument("--sample-time", type=float, metavar="SECONDS", help="where there is no time column")
    parser.add_argument("--offset", choices=("auto", "mean", "none"), default="auto", help="what to subtract (auto)")
    parser.add_argument("--missing", choices=("drop",), help="leave out regression rows with a missing value")
    parser.add_argument("--sheet", metavar="NAME", help="the sheet of a workbook that has several")
    parser.add_argument("--decimal", choices=("point", "comma"), help="the decimal mark, where it is ambiguous")
    parser.add_argument("--resample", type=float, metavar="SECONDS", help="for rows that were logged on change")
    parser.add_argument("--rows", type=int, nargs=2, metavar=("FIRST", "LAST"), help="use only these, counted from 1")
    parser.add_argument("--decimate", type=int, metavar="N", help="keep one row in N, and design for that rate")
    parser.add_argument("--model", metavar="KIND", help="arx, output-error, box-jenkins or armax (default: the best)")
    parser.add_argument("--max-lag", type=int, metavar="N", help="the longest lag of the ARX model (10)")
    parser.add_argument("--confidence", type=float, metavar="P", help="of the recommended noise bound (0.95)")
    known = parser.add_argument_group("what you know of the plant")
    known.add_argument("--gain-sign", choices=("positive", "negative"), help="which way the control moves the output")
    known.add_argument("--dead-time", type=float, nargs=2, metavar=("LEAST", "LARGEST"), help="in seconds, or samples")
    known.add_argument("--integrating", action="store_true", help="the output ramps under a constant control")
    known.add_argument(
        "--at-rest", action=argparse.BooleanOptionalAction, help="before the first row (as the log shows)"
    )


def reading_arguments(options: argparse.Namespace) -> dict[str, Any]:
    """Convert those options to the keyword arguments of `inspect`."""
    keys = ["time", "sample_time", "missing", "sheet", "decimal", "resample", "rows", "decimate"]
    keys += ["max_lag", "confidence", "model", "gain_sign", "dead_time", "integrating", "at_rest"]
    arguments = {key: getattr(options, key) for key in keys if getattr(options, key) is not None}
    arguments |= {role: [_named(item) for item in getattr(options, role)] for role in _ROLES}
    arguments["offset"] = None if options.offset == "none" else options.offset
    return arguments


def run(options: argparse.Namespace) -> int:
    from lmigen.control.identification.inspection.inspect import inspect

    with progress() as show:
        found = inspect(options.recording, progress=show, **reading_arguments(options))
    if options.out:
        found.save_design(options.out, overwrite=options.force)
    print_answer(found, options)
    if found.design and not options.json:
        wrote = f"wrote {options.out}. Next: lmigen synth {quoted(options.out)}"
        print(f"\n{wrote if options.out else 'Add --out design.toml to write this design.'}")
    return 0


def _column(text: str) -> str | int:
    """Parse a header or a column number."""
    # Under an ASCII locale, a header's other characters arrive as escaped bytes.
    text = text.encode(errors="surrogateescape").decode(errors="replace")
    return int(text) if text.isascii() and text.isdigit() and len(text) < 10 else text


def _named(item: str) -> str | int | dict[str, str | int]:
    """Parse COLUMN or NAME=COLUMN."""
    name, _, column = item.partition("=")
    return {name: _column(column)} if name.isidentifier() and column else _column(item)
