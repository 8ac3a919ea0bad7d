"""Print a spec as it is written, with its includes, its derivations and the size of each LMI.

The LaTeX needs the packages amsmath and amssymb.

Example:
    lmigen show hinf_norm_discrete --latex
"""

import argparse

from lmigen.api.specs import show


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("spec", metavar="SPEC", help="a .lmi file, or the name of a spec in the library")
    parser.add_argument("--expand", action="store_true", help="multiply each LMI out, block by block")
    parser.add_argument("--latex", action="store_true", help="write LaTeX, to paste into a paper")


def run(options: argparse.Namespace) -> int:
    listing = show(options.spec, expand=options.expand)
    print(listing.latex if options.latex else listing.text)
    return 0
