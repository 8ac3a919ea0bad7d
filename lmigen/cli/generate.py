"""Write a spec's Python module for given sizes.

The module needs only numpy and scipy, and cvxpy for `build_problem`.

Example:
    lmigen generate lqr.lmi --dim n=4 m=1 p=2 --out lqr.py
"""

import argparse
import sys
from pathlib import Path

from ..compiler.resources import locate
from ..runtime.errors import InputError
from ..terminal.options import add_dim_option, dims


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("spec", metavar="SPEC", help="a .lmi file, or the name of a spec in the library")
    add_dim_option(parser, "the value of each of its dims")
    parser.add_argument("--out", type=Path, metavar="FILE", help="where to write it (default: standard output)")


def run(options: argparse.Namespace) -> int:
    from ..compiler.parse.sources import identity, reachable
    from ..compiler.pipeline import generate_source
    from ..runtime.files import write_atomically

    spec = locate(options.spec)
    source = generate_source(spec, dims(options))
    if options.out is None:
        sys.stdout.buffer.write(source.encode())
        return 0
    if identity(options.out) in {identity(each.path) for each in reachable(spec)}:
        raise InputError(f"--out {options.out} would overwrite the spec. Name a .py file.")
    write_atomically(options.out, source)
    print(f"wrote {options.out}")
    return 0
