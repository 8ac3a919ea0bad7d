"""The `lmigen` command. Each subcommand is a thin file with `add_arguments` and `run`."""

import argparse
import importlib
import io
import sys
from collections.abc import Sequence

from ..runtime.errors import InputError
from ..version import __version__

COMMANDS = ("synth", "certify", "inspect", "check", "verify", "show", "generate", "solve")
BAD_INPUT, INTERRUPTED = 2, 130


def main(arguments: Sequence[str] | None = None) -> int:
    """Run one command and return its exit code."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # a legacy terminal lacks ∞, and some headers' symbols
    parser = argparse.ArgumentParser(prog="lmigen", description="Compile LMIs, and design certified controllers.")
    parser.add_argument("--version", action="version", version=f"lmigen {__version__}")
    commands = parser.add_subparsers(required=True, metavar="COMMAND")
    for name in COMMANDS:
        command = importlib.import_module(f"{__name__}.{name}")
        about = command.__doc__ or ""
        subparser = commands.add_parser(
            name,
            help=about.partition("\n")[0],
            description=about,
            formatter_class=argparse.RawDescriptionHelpFormatter,
            allow_abbrev=False,
        )
        command.add_arguments(subparser)
        subparser.set_defaults(run=command.run)
    options = parser.parse_args(arguments)
    try:
        return options.run(options)
    except InputError as error:
        print(f"error: {error}", file=sys.stderr)
        return BAD_INPUT
    except KeyboardInterrupt:
        print("interrupted", file=sys.stderr)
        return INTERRUPTED
