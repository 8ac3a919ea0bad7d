"""Write a spec's Python module, or a solver in C, for given sizes.

The module needs only numpy and scipy, and cvxpy for `build_problem`. The C99 solver needs only math.h.

Example:
    lmigen generate lqr.lmi --dim n=4 m=1 p=2 --out lqr.py
    lmigen generate lqr.lmi --dim n=4 m=1 p=2 --to c --out solver
"""

import argparse
import sys
from pathlib import Path

from lmigen.base.errors import InputError
from lmigen.base.resources import locate
from lmigen.base.terminal.options import add_dim_option, dims


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("spec", metavar="SPEC", help="a .lmi file, or the name of a spec in the library")
    add_dim_option(parser, "the value of each of its dims")
    parser.add_argument("--to", choices=("python", "c"), default="python", help="the language (%(default)s)")
    parser.add_argument("--out", type=Path, metavar="PATH", help="a file (default: standard output), or for C a folder")


def run(options: argparse.Namespace) -> int:
    return _write_c(options) if options.to == "c" else _write_module(options)


def _write_c(options: argparse.Namespace) -> int:
    from lmigen.api.specs import generate_c

    if options.out is None:
        raise InputError("--to c writes several files. Name a folder for them with --out.")
    written = generate_c(options.spec, dims(options), options.out)
    print(f"wrote {', '.join(file.name for file in written.files)} into {options.out}.", *written.notes)
    return 0


def _write_module(options: argparse.Namespace) -> int:
    from lmigen.base.files import write_atomically
    from lmigen.lmi.compiler.parse.sources import canonical_path, reachable
    from lmigen.lmi.compiler.pipeline import generate_source

    spec = locate(options.spec)
    source = generate_source(spec, dims(options))
    if options.out is None:
        sys.stdout.buffer.write(source.encode())
        return 0
    if canonical_path(options.out) in {canonical_path(each.path) for each in reachable(spec)}:
        raise InputError(f"--out {options.out} would overwrite the spec. Name a .py file.")
    write_atomically(options.out, source)
    print(f"wrote {options.out}")
    return 0
