"""Write an example, such as a design with its recording, ready to run.

Without a name, it lists the examples.

Example:
    lmigen example suspension
"""

import argparse
from pathlib import Path


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("name", nargs="?", metavar="NAME", help="which example")
    parser.add_argument("--out", type=Path, metavar="DIR", help="the folder to write (default: NAME)")


def run(options: argparse.Namespace) -> int:
    from lmigen.api.examples import next_command, summaries
    from lmigen.api.exports import example

    if options.name is None:
        for name, summary in summaries().items():
            print(f"{name:12}", summary)
        return 0
    folder = example(options.name, options.out).files[0].parent
    print(f"wrote {folder}. Next: {next_command(options.name, folder)}")
    return 0
