"""Write a spec's Python module for given sizes.

The module needs only numpy and scipy, and cvxpy for `build_problem`.

Example:
    lmigen generate lqr.lmi --dim n=4 m=1 p=2 --out lqr.py
"""

import argparse
import re
import sys
from pathlib import Path

from ..runtime.errors import InputError


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("spec", type=Path, metavar="SPEC", help="the .lmi file")
    parser.add_argument(
        "--dim", nargs="+", action="extend", default=[], metavar="NAME=SIZE", help="the value of each of its dims"
    )
    parser.add_argument("--out", type=Path, metavar="FILE", help="where to write it (default: standard output)")


def run(options: argparse.Namespace) -> int:
    from ..compiler.pipeline import generate_source
    from ..compiler.sources import identity, reachable
    from ..runtime.files import write_atomically

    source = generate_source(options.spec, _dims(options.dim))
    if options.out is None:
        sys.stdout.buffer.write(source.encode())
        return 0
    if identity(options.out) in {identity(each.path) for each in reachable(options.spec)}:
        raise InputError(f"--out {options.out} would overwrite the spec. Name a .py file.")
    write_atomically(options.out, source)
    print(f"wrote {options.out}")
    return 0


def _dims(arguments: list[str]) -> dict[str, int]:
    dims: dict[str, int] = {}
    for item in re.sub(r"\s*=\s*", "=", " ".join(arguments)).replace(",", " ").split():
        match = re.fullmatch(r"(\w+)=([0-9]{1,12})", item)
        if not match:
            raise InputError(f"--dim {item} is not a size. Write a name and a whole number, as in --dim n=4.")
        if dims.setdefault(match[1], int(match[2])) != int(match[2]):
            raise InputError(f"--dim gives two values for {match[1]}. Keep one.")
    return dims
