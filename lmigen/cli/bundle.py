"""Write a package that solves one design or spec with only numpy and scipy.

Its sizes are fixed: a design's by its recording, and a spec's by --dim.

Example:
    lmigen bundle suspension/design.toml --out build/strut --name strut
    lmigen bundle lyapunov_discrete --dim n=4 --out build/lyapunov --solver c
"""

import argparse
from pathlib import Path

from lmigen.base.terminal.options import add_dim_option, dims
from lmigen.base.terminal.quoting import quoted


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("source", metavar="DESIGN", help="a design file, a .lmi file or a spec of the library")
    parser.add_argument("--out", required=True, type=Path, metavar="DIR", help="the folder to write")
    parser.add_argument("--name", metavar="NAME", help="of the package (default: the file's, with _solver)")
    parser.add_argument("--data", type=Path, metavar="FILE", help="a recording to use in place of the design's")
    add_dim_option(parser, "the value of each of a spec's dims")
    parser.add_argument("--solver", metavar="c", help="compile a spec's solver in C now, and put it into the package")


def run(options: argparse.Namespace) -> int:
    from lmigen.api.exports import bundle

    passed = {key: getattr(options, key) for key in ("name", "data", "solver")}
    written = bundle(options.source, options.out, dims=dims(options), **passed)
    # pip takes a bare word for the name of a package to download.
    folder = str(options.out) if options.out.is_absolute() else f"./{options.out.as_posix()}"
    print(*written.notes, f"wrote {options.out}. Next: pip install {quoted(folder)}", sep="\n")
    return 0
