"""The `lmigen` command. Each subcommand is a thin file with `add_arguments` and `run`."""

import argparse
import importlib
from collections.abc import Sequence

from lmigen.base.terminal.guard import guarded
from lmigen.version import __version__

COMMANDS = (
    "tune",
    "synth",
    "judge",
    "certify",
    "inspect",
    "study",
    "check",
    "verify",
    "show",
    "generate",
    "solve",
    "export",
    "bundle",
    "example",
)


def main(arguments: Sequence[str] | None = None) -> int:
    """Run one command and return its exit code."""
    return guarded(lambda: _run(arguments))


def _run(arguments: Sequence[str] | None) -> int:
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
    return options.run(options)
