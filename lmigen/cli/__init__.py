"""The `lmigen` command. Each subcommand is a thin file with `add_arguments` and `run`."""

import argparse
import importlib
from collections.abc import Mapping, Sequence

from lmigen.base.terminal.guard import guarded
from lmigen.base.terminal.verbosity import add_verbose_option, log_shown
from lmigen.version import __version__

GROUPS = {
    "commands for specs": ("check", "show", "verify", "generate", "solve"),
    "commands for controllers": ("inspect", "tune", "synth", "judge", "study", "example"),
    "commands for both": ("certify", "export", "bundle"),
}
COMMANDS = tuple(name for names in GROUPS.values() for name in names)


def main(arguments: Sequence[str] | None = None) -> int:
    """Run one command and return its exit code."""
    return guarded(lambda: _run(arguments))


def _run(arguments: Sequence[str] | None) -> int:
    options = _parsers()[0].parse_args(arguments)
    with log_shown(options.verbose):
        return options.run(options)


def command_parsers() -> dict[str, argparse.ArgumentParser]:
    """Build each command's parser, for the manual's reference."""
    return _parsers()[1]


def _parsers() -> tuple[argparse.ArgumentParser, dict[str, argparse.ArgumentParser]]:
    """Build the parser of `lmigen`, and within it that of each command."""
    modules = {name: importlib.import_module(f"{__name__}.{name}") for name in COMMANDS}
    parser = argparse.ArgumentParser(
        prog="lmigen",
        description=_overview({name: module.__doc__ or "" for name, module in modules.items()}),
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    parser.add_argument("--version", action="version", version=f"lmigen {__version__}")
    commands = parser.add_subparsers(required=True, metavar="COMMAND", help="one of the above; each has its own --help")
    for name, module in modules.items():
        subparser = commands.add_parser(
            name, description=module.__doc__, formatter_class=argparse.RawDescriptionHelpFormatter, allow_abbrev=False
        )
        module.add_arguments(subparser)
        add_verbose_option(subparser)
        subparser.set_defaults(run=module.run)
    return parser, dict(commands.choices)


def _overview(descriptions: Mapping[str, str]) -> str:
    """List the commands in their groups, each with the first line of its description."""
    lines = ["Compile LMIs, and design certified controllers."]
    for title, names in GROUPS.items():
        lines += ["", f"{title}:", *(f"  {name:10}{descriptions[name].splitlines()[0]}" for name in names)]
    return "\n".join(lines)
