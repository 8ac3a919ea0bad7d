"""Write a design with its recording, ready to run.

Without a name, it lists the examples.

Example:
    lmigen example suspension
"""

import argparse
import shlex
from pathlib import Path


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("name", nargs="?", metavar="NAME", help="which example")
    parser.add_argument("--out", type=Path, metavar="DIR", help="the folder to write (default: NAME)")


def run(options: argparse.Namespace) -> int:
    from lmigen.api.examples import examples
    from lmigen.api.exports import example
    from lmigen.base.files import read_text

    if options.name is None:
        for name, folder in examples().items():
            print(f"{name:12}", read_text(folder / "design.toml").partition("\n")[0].lstrip("# "))
        return 0
    folder = example(options.name, options.out).files[0].parent
    print(f"wrote {folder}. Next: lmigen synth {shlex.quote(str(folder / 'design.toml'))}")
    return 0
