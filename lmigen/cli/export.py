"""Write a certified controller as C, an FMU or arrays, or a spec for another solver.

A result is checked first, and checked again after its coefficients are rounded.

Example:
    lmigen export suspension/result.json --to c --out firmware --prefix strut --precision float
    lmigen export suspension/result.json --to fmu --out strut.fmu
    lmigen export suspension/result.json --to mat --out controller.mat
    lmigen export lqr.lmi --to sdpa --data plant.json --out lqr.dat-s
"""

import argparse
from pathlib import Path

from lmigen.base.errors import InputError
from lmigen.base.terminal.options import add_dim_option, add_limit_option, dims, limits


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("source", metavar="RESULT", help="a result.json or its folder; for sdpa, a spec")
    parser.add_argument("--to", required=True, choices=("c", "fmu", "mat", "npz", "sdpa"), help="the format")
    parser.add_argument("--out", required=True, type=Path, metavar="PATH", help="the file; for c, a folder")
    parser.add_argument("--prefix", metavar="NAME", help="c, fmu: what each name begins with (controller)")
    parser.add_argument("--precision", choices=("double", "float"), help="c, fmu: the type of the numbers (double)")
    parser.add_argument(
        "--offset", nargs="+", action="extend", metavar="NAME=VALUE", help="a reference at the operating point"
    )
    parser.add_argument(
        "--zero", nargs="+", action="extend", metavar="NAME", help="inputs to leave out, such as a sensor's noise"
    )
    add_limit_option(parser, "c, fmu: a control's range, kept with anti-windup (the design's)")
    parser.add_argument("--data", type=Path, metavar="FILE", help="sdpa: the data, and the searched scalars")
    add_dim_option(parser, "sdpa: the sizes that the data leave open")
    parser.add_argument("--margin", type=float, metavar="SIZE", help="sdpa: M > 0 becomes M >= SIZE*I (1e-7)")


def run(options: argparse.Namespace) -> int:
    from lmigen.api.exports import export_as

    passed = {key: getattr(options, key) for key in ("prefix", "precision", "zero", "data", "margin")}
    passed["limits"] = limits(options)
    offsets = options.offset and dict(map(_offset, options.offset))
    written = export_as(options.source, options.to, options.out, offsets=offsets, dims=dims(options) or None, **passed)
    print(*written.notes, *(f"wrote {path}" for path in written.files), sep="\n")
    return 0


def _offset(item: str) -> tuple[str, float]:
    name, _, value = item.partition("=")
    try:
        return name.strip(), float(value)
    except ValueError:
        raise InputError(f"--offset {item} gives no value. Write a name and a number, as in target=40.") from None
